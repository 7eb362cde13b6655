"""What the trace can tell of how a detector's light changes with wavelength, before any field is propagated.

Between two paths a and b, the delay at the point r of a detector is

    c_ab(r) = c_a − c_b + (θ_a·(r − r_a) + (r − r_a)ᵀC_a(r − r_a)/2 − the same for b)/λ

c is a chief ray's group delay in cycles, θ its slope, r_a its spot and C the curvature of its wavefront. One path has
delays within itself too: between the two ends of an opening, and across a beam that a grating or a lens disperses,
which is the tilt of a pulse's front (Hebling, Opt. Quantum Electron. 28, 1759, 1996). Dispersion is found from a
second trace at another wavelength. All that a spectrum does to a frame follows from such delays, but for the change of
the paths' weights.
"""

import functools
import math
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from wavesim.detect.light import Light
from wavesim.optics.geometry import Plane, inverse
from wavesim.optics.grid import Box
from wavesim.optics.ray import Ray
from wavesim.optics.source_spectrum import FWHM_PER_SIGMA, Spectrum
from wavesim.optics.steps import ray_matrix
from wavesim.parts.base import Part, is_built_in
from wavesim.parts.detectors import Detector
from wavesim.parts.mask import Patterned
from wavesim.parts.stops import Screen
from wavesim.trace.traced import Trace

MOST_RAYS = 200
"""Of the brightest at one part, whose pairs are looked at."""
FEWEST_CYCLES = 1000
"""The delay within a coating, which no beam's width bounds. So many make a band of about 0.3 nm."""
SECOND_OVER_FIRST_ORDER = 10
"""A bound on λ²·d²n/dλ² over n_group − n. For N-BK7 it is 2.4 at 550 nm, and it grows toward the ultraviolet."""
OF_ANY_BEAM = 0.5
"""In cycles. It stands for the growth of a beam's diffraction with wavelength."""
WIDTHS = 3
"""The delay within a dispersed beam is taken out to so many times its RMS."""
SCATTERED = 30
"""Times the edge density: the spatial frequency beyond which edges scatter only 0.2 % of the power."""
CURVED_DISPERSION = 2
"""Dispersion grows toward the blue. Over a spectrum it is taken to stay within twice that at the centre."""
MOST_CURVING = 6
"""The most by which a change at the second wavelength is taken to exceed the mean: a Lorentzian has wide wings."""
PLACES = (-1.0, -0.618, 0.618, 1.0)
"""Where a range of delays is tried. Their ratio is irrational, so that the beats of two lines cannot miss them all."""
_SYMPLECTIC = np.block([[np.zeros((2, 2)), np.eye(2)], [-np.eye(2), np.zeros((2, 2))]])


def error_by_one_trace(traced: Trace, rays: Sequence[Ray], spectrum: Spectrum) -> float:
    """A bound on the error of one wavelength, for which no other is traced.

    No part turns light by more than 2 in the sine of its angle. So none delays one side of a beam by more than twice
    its radius, which for a Gaussian is in effect its standard deviation. Among plain parts the bound is far tighter.
    """
    beams = [ray.beam for at_part in traced.rays_at.values() for ray in at_part.arriving] or [rays[0].beam]
    rays = _brightest(rays)
    wavelength = rays[0].wavelength
    if not (all(beam.is_gaussian for beam in beams) and has_only_plain_parts(traced)):
        widest = max(beam.cone()[0] * (2 / beam.sigmas if beam.is_gaussian else 1) for beam in beams)
        return _loss_of_contrast(rays, spectrum, np.array(max(widest / wavelength, FEWEST_CYCLES)))

    first = rays[0].frame
    angle = 2 * max(math.dist(ray.frame.w, first.w) + ray.beam.cone()[1] for ray in rays)
    reach = max(math.dist(ray.frame.at, first.at) + ray.beam.cone()[0] for ray in rays)
    glass = max(abs(ray.group_path - ray.optical_path) for ray in rays) / wavelength
    chirp = math.pi * SECOND_OVER_FIRST_ORDER * glass * (spectrum.width / FWHM_PER_SIGMA) ** 2
    return chirp + _loss_of_contrast(rays, spectrum, np.array(OF_ANY_BEAM + angle * reach / wavelength))


def has_only_plain_parts(traced: Trace) -> bool:
    """Whether all are known to send every wavelength the same way, and to pass the same share of each."""
    return all(_is_plain(one.part) for one in traced.table.placed.values())


def _is_plain(part: Part) -> bool:
    fields = vars(part)  # asking a part for a field that it lacks is slow
    is_coated = any(fields.get(name) not in (None, "ideal") for name in ("coating", "back_coating", "diagonal_coating"))
    absorbs = getattr(fields.get("material"), "absorbs", False)
    is_known = is_built_in(part) and part.spectrally_plain
    is_a_lens = part.type != "mirror" and any(map(math.isfinite, fields.get("curvature_radius", ())))
    return is_known and not (is_coated or absorbs or is_a_lens or fields.get("wedge"))


class Chromatic:
    """The paths of one source at one part, at the source's `wavelength` and at another.

    Args:
        rays: At the first.
        others: At the second.
        detuning: That of the second.
        plane: The part's.
        window: Where on it the light counts.
    """

    def __init__(self, rays: Sequence[Ray], others: Sequence[Ray], detuning: float, plane: Plane, window: Box) -> None:
        self.detuning = detuning
        self.plane = plane
        self.window = window
        ours, theirs = _by_route(rays), _by_route(others)
        keys = sorted(ours, key=lambda key: -ours[key].strength)[:MOST_RAYS]
        self.rays = [ours[key] for key in keys]
        self.twins = [theirs.get(key, ours[key]) for key in keys]
        lone = [one[key].strength for one, other in ((ours, theirs), (theirs, ours)) for key in one if key not in other]
        self._lone = max(lone, default=0.0)
        """The strength of the brightest path that only one of the two has."""

    def error(self, spectrum: Spectrum, light: Light, reads_polarization: bool) -> float:
        """About the relative error of taking all the light at the first wavelength, and only the chief rays' delays."""
        if not self.rays:
            return 1.0 if self._lone else 0.0
        unforeseen = np.array([self._unforeseen_phase(*pair) for pair in zip(self.rays, self.twins, strict=True)])
        turned = np.exp(1j * np.subtract.outer(unforeseen, unforeseen))
        before, after = light.weights(self.rays), light.weights(self.twins) * turned
        change = np.abs(after - before).max()
        if reads_polarization:
            modes = light.modes[self.rays[0].source]
            ours, theirs = (np.array([ray.field for ray in rays]) @ modes for rays in (self.rays, self.twins))
            change = max(change, np.abs(theirs @ theirs.conj().mT - ours @ ours.conj().mT).max())
        of_weights = change / max(np.abs(before).max(), np.abs(after).max(), 1e-300)
        # What curves changes by s² times its mean, s standard deviations away.
        of_weights /= min((self.detuning * FWHM_PER_SIGMA / spectrum.width) ** 2, MOST_CURVING)
        of_paths = self._lone / max(self.rays[0].strength, self._lone, 1e-300)
        return max(of_weights, of_paths, _loss_of_contrast(self.rays, spectrum, self._spreads))

    def spread(self, spectrum: Spectrum, reach: float) -> float:
        """The most cycles by which a delay that counts is off that of the chief rays, for detunings up to `reach`."""
        if not self.rays:
            return 0.0
        wavelength = self.rays[0].wavelength
        rates = np.array([twin.group_path - ray.group_path for ray, twin in zip(self.rays, self.twins, strict=True)])
        dispersion = np.abs(np.subtract.outer(rates, rates) / wavelength * reach / self.detuning)
        spreads = self._spreads + CURVED_DISPERSION * dispersion
        # A pair that stays far out of step does not count: its coherence is faint, and changes slowly with its delay.
        counts = np.abs(_delays(self.rays)) < 2 * spreads + WIDTHS / spectrum.width
        return float(spreads[counts].max())

    def delays_that_show(self, light: Light, accuracy: float) -> np.ndarray:
        """|c_a − c_b| of the pairs whose fringes, were they in step, would pass `accuracy`."""
        if not self.rays:
            return np.zeros(0)
        weights = np.abs(light.with_coherence(self.rays[0].source, np.ones_like).weights(self.rays))
        return np.abs(_delays(self.rays))[2 * weights > accuracy * weights.max()]

    def _unforeseen_phase(self, ray: Ray, twin: Ray) -> float:
        """The change of a path's phase, less that which its group delay accounts for."""
        path = twin.optical_path - float(twin.slope(self.plane) @ (twin.spot(self.plane) - ray.spot(self.plane)))
        cycles = (path - ray.optical_path) * (1 + self.detuning) + (ray.optical_path - ray.group_path) * self.detuning
        return math.tau * cycles / ray.wavelength

    @functools.cached_property
    def _spreads(self) -> np.ndarray:
        """[a, b]: how far c_ab(r) strays from c_a − c_b, where both paths have light."""
        boxes, spots, slopes, curvatures, own = [], [], [], [], []
        for ray, twin in zip(self.rays, self.twins, strict=True):
            beam, spot = ray.beam_on(self.plane), ray.spot(self.plane)
            centre, covariance = moments = beam.moments()
            box = (moments.box(beam.sigmas) if beam.is_gaussian else beam.lit()).moved(spot) & self.window
            curvature = covariance[2:, :2] @ inverse(covariance[:2, :2])
            boxes.append([box.low, box.high])
            spots.append(spot)
            slopes.append(ray.slope(self.plane) + centre[2:] - curvature @ centre[:2])
            curvatures.append(curvature)
            dispersed = WIDTHS * _change_of_profile(ray, twin, self.plane) / (math.tau * abs(self.detuning))
            own.append(OF_ANY_BEAM + dispersed + _across_openings(ray, box.moved(-spot), self.plane))

        lows, highs = np.array(boxes).swapaxes(0, 1)
        low, high = np.maximum(lows[:, None], lows), np.minimum(highs[:, None], highs)
        half, bends = np.maximum(high - low, 0) / 2, np.array(curvatures)
        offsets = (low + high) / 2 - np.array(spots)[:, None]  # [a, b]: from a's spot to the middle of the overlap
        bent = np.einsum("aij,abj->abi", bends, offsets)
        paths = np.sum((np.array(slopes)[:, None] + bent / 2) * offsets, axis=2)
        gradients = np.array(slopes)[:, None] + bent
        across = np.abs(paths - paths.T) + np.sum(np.abs(gradients - gradients.swapaxes(0, 1)) * half, axis=2)
        across += np.einsum("abi,abij,abj->ab", half, np.abs(bends[:, None] - bends), half) / 2
        return across * (high > low).all(axis=2) / self.rays[0].wavelength + np.maximum.outer(own, own)


def nodes_to_miss_nothing(traced: Trace, other: Trace, detuning: float) -> float:
    """For each unit of detuning: so many that a dispersed beam cannot step over an opening or a detector."""
    most = 0.0
    for name, at_part in traced.rays_at.items():
        _, part, pose, _ = traced.table.placed[name]
        if not isinstance(part, Screen | Detector | Patterned) or name not in other.rays_at:
            continue
        opening = part.narrowest / 2 if isinstance(part, Screen) else 0.0
        if isinstance(part, Detector):
            opening = float(part.sensitive().box.half.min())
        twins = _by_route(other.rays_at[name].arriving)
        for key, ray in _by_route(at_part.arriving).items():
            if key in twins and ray.ghost == 1 and (step := twins[key].spot(pose) - ray.spot(pose)).any():
                moved = float(np.linalg.norm(step))
                sigma = math.sqrt(step @ ray.footprint(pose)[1] @ step) / moved
                most = max(most, moved / abs(detuning) / (opening + 2 * sigma))
    return most


def _brightest(rays: Sequence[Ray]) -> list[Ray]:
    return sorted(rays, key=lambda ray: -ray.strength)[:MOST_RAYS]


def _by_route(rays: Sequence[Ray]) -> dict[Hashable, Ray]:
    """Paths that have met the same parts, such as those behind a crystal, are told apart by their order."""
    found: dict[Hashable, Ray] = {}
    seen: Counter[Hashable] = Counter()
    for ray in rays:
        key = ray.route, ray.instants, ray.emission.beam
        found[key, seen[key]] = ray
        seen[key] += 1
    return found


def _delays(rays: Sequence[Ray]) -> np.ndarray:
    """c_a − c_b."""
    cycles = np.array([ray.group_path for ray in rays]) / rays[0].wavelength
    return cycles[:, None] - cycles


def _loss_of_contrast(rays: Sequence[Ray], spectrum: Spectrum, spreads: np.ndarray) -> float:
    """The most that a term of the frame changes if its delay is off by its spread. The brightest ray is the first."""
    delays = _delays(rays)
    tried = [delays, np.sign(delays) * np.maximum(np.abs(delays) - spreads, 0)]
    gamma = spectrum.coherence(np.array(tried + [delays + place * spreads for place in PLACES]))
    strengths = np.array([ray.strength for ray in rays]) / (rays[0].strength or 1.0)
    return float((np.abs(gamma - gamma[0]) * np.outer(strengths, strengths)).max())


def _change_of_profile(ray: Ray, twin: Ray, plane: Plane) -> float:
    """The RMS phase, in rad, that would take one beam to the other.

    A small change δz = d + εz of its rays z = (r, p) is made by the phase k·(zᵀΩd + zᵀΩεz/2), where Ω is the
    symplectic matrix. The variance of that follows from the beam's covariance Σ.
    """
    beam, other = ray.beam_on(plane), twin.beam_on(plane)
    covariance = beam.moments().covariance
    if not beam.is_gaussian:  # an evenly lit width has σ = half of it over √3
        covariance = covariance * beam.sigmas**2 / 3
    shift = _SYMPLECTIC @ np.concatenate([twin.spot(plane) - ray.spot(plane), twin.slope(plane) - ray.slope(plane)])
    undone = -_SYMPLECTIC @ ray_matrix(beam.steps).T @ _SYMPLECTIC  # the inverse of a symplectic matrix
    bend = _SYMPLECTIC @ (ray_matrix(other.steps) @ undone - np.eye(4)) @ covariance
    return beam.start.k * math.sqrt(abs(shift @ covariance @ shift) + abs(np.trace(bend @ bend)) / 2)


def _across_openings(ray: Ray, lit: Box, plane: Plane) -> float:
    """The cycles between the two ends of a path's stops, as seen from the farthest point of `lit`."""
    beam, cycles = ray.beam_on(plane), 0.0
    farthest = np.abs(lit.centre) + np.maximum(lit.half, 0)
    for stop in beam.stops:
        onward = beam.matrix_from(stop)
        a, b = np.abs(onward[:2]).max(axis=0).reshape(2, 2)
        half = np.minimum(stop.box.half, beam.before(stop)._replace(diffracted=None, halo=None).lit().half)
        seen = (farthest.max() + a * (np.abs(stop.box.centre) + half)) / (ray.wavelength * np.maximum(b, 1e-15))
        frequency = stop.aperture.bandwidth + np.minimum(seen, SCATTERED * stop.edge_density)
        cycles += float(np.max(2 * (half if stop is beam.stops[0] else stop.box.half) * frequency))
    return cycles
