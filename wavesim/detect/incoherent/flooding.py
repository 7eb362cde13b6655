"""A short cut for a screen that a lamp floods: its opening is itself an incoherent source.

Suppose that every ray which the later optics take from the screen, traced back, ends on the lamp. The screen then has
the lamp's radiance times |t|², and what came before it no longer matters (Born and Wolf, Principles of Optics, chapter
10, on incoherent illumination). That turns two diffracting planes, such as an object and a lens, into one.

It is not quite so, for the screen's edges diffract, and would bring in light from directions in which the lamp has
none. Let μ be the degree of coherence on the screen, which is the Fourier transform of the lamp's shape. Then

    brightness = Re[t*·(t ⊛ μ)]

holds as long as the directions that are taken are few beside those of the lamp. Its change among them is the error.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.detect.incoherent.openings import FRESNEL_ZONES, NO_LENGTH, WINGS_LEFT_OUT, Opening, narrowed, widened
from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import Circle, Outline, Rectangle, is_plain_shape
from wavesim.optics.grid import HOST, PASSBAND, Axis, Box, Grid
from wavesim.optics.steps import Stop

FEWEST_CELLS = 2
"""Of coherence across the opening, in the lamp's spare directions. With fewer, the lamp's own points are few too."""
FRESNEL_NUMBER = 10
"""The least between an earlier stop and the screen, for that stop to cast a sharp shadow."""
MOST_SAMPLES = 1500
"""Across the grid on which t ⊛ μ is found."""
RINGING = 8
"""Samples around the opening, and cells of coherence around those, in which its band-limited edge and μ die away."""
LAMP_SAMPLES = 100_000
"""Of the lamp's shape. If it spans few frequencies, each is a mean over several places within its bin."""
_SPREAD_EVENLY = np.array([0.7548777, 0.5698403])
"""The multiples of these, less their whole parts, fill a square evenly: the inverse powers of the plastic number."""
_MARGINS = np.geomspace(1e-5, 0.7, 60)
"""The slopes that are tried for the room between the rays that are taken and the lamp's edge."""
_AROUND = np.exp(1j * math.tau * np.arange(16) / 16).view(float).reshape(-1, 2).T

IsLit = Callable[[np.ndarray], np.ndarray]
"""For rays [(x, y, px, py), ...] on the screen: whether each has come from the lamp."""


@dataclass(frozen=True, eq=False)
class SampledShape:
    """A brightness that is even over each cell of a grid."""

    values: np.ndarray
    grid: Grid

    @property
    def box(self) -> Box:
        return Box.of(self.grid)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        across, up = (_overlaps(new, old) for new, old in zip(grid, self.grid, strict=True))
        return up @ self.values @ across.T


def _overlaps(new: Axis, old: Axis) -> np.ndarray:
    """[new, old]: the share of each new cell that lies in each old one."""
    apart = np.abs(new.points[:, None] - old.points)
    return np.clip((new.step + old.step) / 2 - apart, 0, min(new.step, old.step)) / new.step


class Flooded(NamedTuple):
    """A screen as a source."""

    brightness: SampledShape | None
    """None if it is just |t|²."""
    error: float
    """Relative."""
    cells: float
    """About how many cells of coherence lie across it."""


def lit_by(lamp: Outline, screen: Opening, earlier: Sequence[Opening], chief: np.ndarray) -> IsLit | None:
    """The test of a ray on a screen, given the lamp's chief ray there; None if an earlier stop has a pattern."""
    for opening in earlier:
        assert opening.stop is not None
        if type(opening.stop.aperture) not in (Circle, Rectangle):
            return None

    def is_lit(rays: np.ndarray) -> np.ndarray:
        leaving = np.tensordot(np.linalg.inv(screen.matrix), (rays.T - chief).T, 1)
        lit = _inside(lamp, leaving[0], leaving[1]) & (np.hypot(leaving[2], leaving[3]) < 1)
        for opening in earlier:
            assert opening.stop is not None and isinstance(opening.stop.aperture, Outline)
            x, y = np.tensordot(opening.matrix[:2], leaving, 1)
            lit &= _inside(opening.stop.aperture, x + opening.stop.offset[0], y + opening.stop.offset[1])
        return lit

    return is_lit


def casts_sharp_shadow(opening: Opening, screen: Opening, wavelength: float) -> bool:
    """Whether an earlier stop does, by its own Fresnel number on the way to the screen."""
    distance = float(np.linalg.norm(opening.to(screen)[:2, 2:], 2))
    return float(opening.box.half.min()) ** 2 > FRESNEL_NUMBER * wavelength * distance


def rays_taken(
    seen: Box, is_round: bool, path: Sequence[Opening], wavelength: float, accuracy: float
) -> Iterator[np.ndarray]:
    """For each later opening, [(x, y, px, py), ray]: the outermost rays from the part `seen` of a screen through it.

    All the light that counts goes through any one of these, unless an earlier one has scattered it there.
    """
    starts = _border(seen, is_round)
    for index, opening in enumerate(path):
        if opening.least_b > NO_LENGTH:
            used = _part_used(seen, opening, path[index + 1 :], wavelength, accuracy)
            is_disc = opening.stop is not None and type(opening.stop.aperture) is Circle and used == opening.box
            ends = _border(used, is_disc)
            slopes = np.linalg.solve(opening.b, (ends[:, None] - (opening.a @ starts)[..., None]).reshape(2, -1))
            yield np.concatenate([np.repeat(starts, ends.shape[1], axis=1), slopes])
        if not opening.is_mount:
            return


def _part_used(seen: Box, opening: Opening, later: Sequence[Opening], wavelength: float, accuracy: float) -> Box:
    """The part of an opening through which light from the screen reaches the next one that is no mere rim."""
    onto = next((one for one in later if not one.is_mount), None)
    if onto is None or opening.stop is None or not is_plain_shape(opening.stop.aperture):
        return opening.box
    from_opening = onto.b @ np.linalg.inv(opening.b)
    lever = np.abs(opening.to(onto)[:2, 2:])
    of_edges = opening.stop.edge_density / (2 * math.pi**2 * WINGS_LEFT_OUT * accuracy)
    frequency = opening.stop.aperture.bandwidth + of_edges
    fresnel_zone = np.sqrt(wavelength * lever.sum(axis=1) * np.abs(from_opening).sum(axis=1))
    blur = wavelength * lever @ frequency + FRESNEL_ZONES * fresnel_zone
    target = widened(Box.around(onto.box.centre, onto.box.half + blur), seen.mapped(from_opening @ opening.a - onto.a))
    used = narrowed(opening.box, from_opening, target)
    return opening.box if used.empty else used


def flooded(
    stop: Stop, seen: Box, rays: np.ndarray, is_lit: IsLit, wavelength: float, allowed: float
) -> Flooded | None:
    """The screen as a source; None if the lamp does not light all these rays, with room to spare.

    Args:
        stop: The screen.
        seen: The part of it that counts.
        rays: From `rays_taken`.
        is_lit: From `lit_by`.
        wavelength: In m.
        allowed: A relative error.
    """
    has_room = np.asarray(_lit_around(rays, is_lit).all(axis=(1, 2)))
    if not has_room[0]:
        return None
    room = float(_MARGINS[np.argmin(np.append(has_room, False)) - 1]) / wavelength
    cells = 2 * float(seen.half.min()) * room
    if cells < FEWEST_CELLS:
        return None
    # The density of edges is given twice over. A pattern's own band is not counted in it.
    lost = float(stop.edge_density.sum()) / (4 * math.pi**2 * room)
    if not is_plain_shape(stop.aperture) and stop.aperture.bandwidth.max() > room:
        lost = 1.0
    if lost <= allowed / 6:
        return Flooded(None, lost, cells)
    return _with_diffraction(stop, seen, rays, is_lit, wavelength, room) or Flooded(None, min(lost, 1.0), cells)


def _lit_around(rays: np.ndarray, is_lit: IsLit) -> np.ndarray:
    """[margin, direction, ray]: whether each ray is lit, once it is turned by each of `_MARGINS`."""
    turns = np.zeros((4, len(_MARGINS), _AROUND.shape[1], 1))
    turns[2:, ..., 0] = _AROUND[:, None] * _MARGINS[:, None]
    return is_lit(rays[:, None, None] + turns)


def _with_diffraction(
    stop: Stop, seen: Box, rays: np.ndarray, is_lit: IsLit, wavelength: float, room: float
) -> Flooded | None:
    """By the module's equation; None if that takes too large a grid."""
    lit_at_all = np.flatnonzero(_lit_around(rays, is_lit).any(axis=(1, 2)))
    band = float(_MARGINS[min(lit_at_all[-1] + 1, len(_MARGINS) - 1)]) / wavelength
    pitch = PASSBAND / np.maximum(band, stop.aperture.min_bandwidth)
    inner = seen.grid(pitch, RINGING)
    sizes = [scipy.fft.next_fast_len(axis.size + math.ceil(RINGING / (room * axis.step))) for axis in inner]
    if max(sizes) > MOST_SAMPLES:
        return None
    t = stop.aperture.amplitude(inner, HOST)
    spectrum = scipy.fft.fft2(t, sizes[::-1])
    fx, fy = np.meshgrid(*(scipy.fft.fftfreq(size, axis.step) for size, axis in zip(sizes, inner, strict=True)))
    in_band = np.hypot(fx, fy) <= band + math.hypot(fx[0, 1], fy[1, 0])
    count = max(LAMP_SAMPLES // int(in_band.sum()), 1)
    within_bin = ((np.outer(np.arange(count), _SPREAD_EVENLY) + 0.5) % 1 - 0.5) * (fx[0, 1], fy[1, 0])

    def brightness(chosen: np.ndarray) -> np.ndarray:
        """For light that leaves along these rays. The frequency f brings it from the slope p − λf."""
        lamp = np.zeros(fx.shape)
        for (x, y, px, py), (across, up) in itertools.product(chosen.T, within_bin):
            slopes = px - wavelength * (fx[in_band] + across), py - wavelength * (fy[in_band] + up)
            lamp[in_band] += is_lit(np.array(np.broadcast_arrays(x, y, *slopes))) / (chosen.shape[1] * len(within_bin))
        return (t.conj() * scipy.fft.ifft2(spectrum * lamp)[: t.shape[0], : t.shape[1]]).real

    middle = (rays.max(axis=1) + rays.min(axis=1)) / 2
    outermost = rays[:, [*rays[2:].argmin(axis=1), *rays[2:].argmax(axis=1)]]
    at_middle, at_edge = brightness(middle[:, None]), brightness(outermost)
    # Over a disc of directions, a change of the second order has half the mean that it has on the rim.
    mean = (at_middle + at_edge) / 2
    passed = np.hypot(fx, fy) <= max(float(np.ptp(rays[2:], axis=1).max()) / wavelength, 1 / (2 * seen.half.max()))
    change, whole = (np.linalg.norm(scipy.fft.fft2(one, sizes[::-1])[passed]) for one in (at_edge - mean, mean))
    return Flooded(SampledShape(mean, inner), float(change / (whole or 1)), 2 * float(seen.half.min()) * room)


def _border(box: Box, is_round: bool) -> np.ndarray:
    """[(x, y), point]: points around a box, or around the ellipse within it."""
    outward = _AROUND if is_round else _AROUND / np.abs(_AROUND).max(axis=0)
    return box.centre[:, None] + box.half[:, None] * outward


def _inside(outline: Outline, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    if isinstance(outline, Rectangle):
        return (np.abs(x) < outline.width / 2) & (np.abs(y) < outline.height / 2)
    return np.hypot(x, y) < outline.outer
