"""The ghosts of lenses, at a detector.

A ghost is strongly curved, so it overfills rims that the beam clears, and its diffraction there can take a huge grid.
But a ghost whose amplitude is ρ times the brightest path's changes a frame by only 2ρ. So it is propagated to the
accuracy ε/2ρ, and when any shape would do, a Gaussian stands in for it. That is the beam which is left when each
opening is replaced by a soft one, exp(−x²/s²), that passes the same power: along an axis where the beam has the
radius w, it passes 1/√(1 + w²/s²).
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from wavesim.detect.light import Light
from wavesim.detect.waves import Wave, Waves
from wavesim.devices.cpu import cpu_backend
from wavesim.errors import LimitError
from wavesim.optics.apertures import Circle
from wavesim.optics.beam import PLANE_WAVE_WAIST, Beam
from wavesim.optics.blemishes import is_blemish
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Box
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Step, Stop
from wavesim.propagate.plan import Target
from wavesim.propagate.profiles import GaussianProfile
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

CELLS = 96
"""Across the lit part of an opening, for the power that it passes."""
COARSEST_ACCURACY = 0.01
"""A ghost that is propagated at all is right to 10 % behind its edges."""
LEFT_OUT = 0.5
"""The share of `accuracy` that is spent on leaving the faintest ghosts out."""
SQUARE_OF_SAME_AREA = math.sqrt(math.pi) / 2
"""Its half-width, over a circle's radius."""
NOTHING = 1e-12
"""The least share of the power that an opening is taken to pass, which keeps the Gaussian finite."""


def is_cut_ghost(ray: Ray) -> bool:
    """Whether a lens has reflected this path, or it has strayed from the beams, and an edge has cut it."""
    return (ray.lens_reflections > 0 or ray.has_strayed) and bool(ray.beam.stops)


def waves_with_ghosts(
    rays: Sequence[Ray],
    plane: Plane,
    target: Target,
    settings: Settings,
    log: Log,
    in_full: Callable[[list[Ray]], Waves],
) -> Waves:
    """A wave for each ray that stands on a plane. `in_full` gives those of the rays that need no special care."""
    if all(ray.ghost == 1 for ray in rays):
        return in_full(list(rays))
    soft = SoftOpenings()
    stand_ins = [soft.gaussian(ray.beam_on(plane)) for ray in rays]
    shares, powers = _shares(rays, stand_ins, plane, target.box)
    kept = _worth_following(rays, shares, powers, settings.accuracy)

    ordinary = [index for index in kept if not is_cut_ghost(rays[index])]
    waves = dict(zip(ordinary, in_full([rays[index] for index in ordinary]), strict=True))
    too_dear = []
    for index in kept:
        ray, share = rays[index], shares[index]
        if index not in waves and share > settings.edge_accuracy:
            try:
                eased = _eased(settings, share)
                waves[index] = Wave.on(plane, ray, target, eased, log if eased.accuracy == settings.accuracy else Log())
            except LimitError:
                too_dear.append((share, ray.beam.stops[-1].part))
        if index not in waves:
            profile = GaussianProfile(stand_ins[index], settings.accuracy)
            waves[index] = Wave.placed(profile, ray.beam.start.k, ray.spot(plane), ray.slope(plane), ray.phase, target)
        if ray.ghost < 1 and (wave := waves[index]):
            waves[index] = None if wave.box.empty else wave._replace(share=share)
    if too_dear:
        share, part = max(too_dear)
        log.warn(
            f"part '{target.name}': a ghost with {share:.0%} of the brightest amplitude here is cut by '{part}', and "
            "is drawn as a Gaussian beam of the same power. Raise memory_limit for its diffraction, or give the lens "
            "a coating that reflects less."
        )
    return [waves.get(index) for index in range(len(rays))]


def _shares(
    rays: Sequence[Ray], gaussians: list[Gaussian], plane: Plane, window: Box
) -> tuple[list[float], list[float]]:
    """Bounds on each path's amplitude ρ and its power in a window, over those of the brightest path there."""
    peaks, powers, reaches = [], [], []
    for ray, gaussian in zip(rays, gaussians, strict=True):
        peaks.append(ray.strength * abs(gaussian.amplitude))
        powers.append(min(ray.strength**2 * gaussian.power, peaks[-1] ** 2 * 4 * window.half.prod()))
        nearest = np.clip(ray.spot(plane), window.low, window.high) - ray.spot(plane)
        reaches.append(math.exp(-gaussian.k * float(nearest @ gaussian.matrix.imag @ nearest) / 2))
    brightest, strongest = np.max(np.multiply(peaks, reaches)), np.max(powers * np.square(reaches))
    if not strongest:
        return [0.0] * len(rays), [0.0] * len(rays)
    return (np.minimum(peaks, brightest) / brightest).tolist(), (np.minimum(powers, strongest) / strongest).tolist()


def _worth_following(rays: Sequence[Ray], shares: list[float], powers: list[float], accuracy: float) -> list[int]:
    """The numbers of all the rays but the faintest ghosts, whose fringes and power together stay within `accuracy`."""
    fringes_squared, power = 0.0, 0.0
    kept = []
    for index in sorted(range(len(rays)), key=lambda index: 4 * shares[index] ** 2 / accuracy + powers[index]):
        more_fringes, more_power = fringes_squared + 4 * shares[index] ** 2, power + powers[index]
        if rays[index].ghost < 1 and max(math.sqrt(more_fringes), more_power) < LEFT_OUT * accuracy:
            fringes_squared, power = more_fringes, more_power
        else:
            kept.append(index)
    return sorted(kept)


def _eased(settings: Settings, share: float) -> Settings:
    """For a ghost of this ρ. It gets that share of the memory, too, and so of the time."""
    accuracy = max(settings.accuracy, min(settings.accuracy / (2 * share), COARSEST_ACCURACY))
    return dataclasses.replace(settings, accuracy=accuracy, memory_limit=share * settings.memory_limit)


class SoftOpenings:
    """Gaussians that stand in for cut beams."""

    def __init__(self) -> None:
        self._behind: dict[Stop, Gaussian] = {}
        """A `Stop` belongs to one history, so it is a key."""

    def gaussian(self, beam: Beam) -> Gaussian:
        """The beam, had all its stops been soft."""
        return self.after(beam.start, beam.steps)

    def after(self, gaussian: Gaussian, steps: Sequence[Step]) -> Gaussian:
        """A Gaussian at the end of some steps, had all the stops among them been soft."""
        for step in steps:
            if not isinstance(step, Stop):
                gaussian = step.apply(gaussian)
            elif not (step.rim or is_blemish(step)):
                if step not in self._behind:
                    self._behind[step] = _behind(gaussian, step)
                gaussian = self._behind[step]
        return gaussian

    def power(self, rays: Sequence[Ray], light: Light, total: Callable[[Sequence[Ray]], float]) -> float:
        """The watts of the rays at one part. `total` gives those of any rays among which there is no cut ghost.

        The ghosts' own power, and their interference with the rest, are those of the Gaussians. Ghosts of one route
        differ only in their stops, as the two terms of Babinet's principle do, and share the light of the weaker.
        """
        routes: dict[Hashable, list[Ray]] = {_route(ray): [] for ray in rays if is_cut_ghost(ray)}
        others = [ray for ray in rays if _route(ray) not in routes]
        for ray in rays:
            routes.get(_route(ray), []).append(self._stand_in(ray))
        soft = [self._stand_in(ray) for ray in others]
        power = total(others) + total([*soft, *itertools.chain(*routes.values())]) - total(soft)
        for group in routes.values():
            if len(group) > 1:
                alone = [_counted_power(ray.beam) for ray in group]
                power += float(np.sum(light.weights(group) * np.minimum.outer(alone, alone)).real) - total(group)
        return power

    def _stand_in(self, ray: Ray) -> Ray:
        if not ray.beam.stops:
            return ray
        gaussian = self.gaussian(ray.beam)
        return ray._replace(beam=Beam(start=gaussian, gaussian=gaussian, sigmas=ray.beam.sigmas))


def _route(ray: Ray) -> Hashable:
    """Ghosts that met the same faces in another order have the same optical path, but not the same curvature."""
    uncut = ray.beam.gaussian
    return ray.frame, ray.optical_path, f"{uncut.xx.real:.6e} {uncut.yy.real:.6e}"


def _counted_power(beam: Beam) -> float:
    """A plane wave counts only within its source's diameter."""
    return beam.gaussian.power * (2 * (beam.counted_radius / PLANE_WAVE_WAIST) ** 2 if beam.counted_radius else 1)


def _behind(gaussian: Gaussian, stop: Stop) -> Gaussian:
    """Behind a soft opening that passes as much as the stop. An offset or a pattern dims the beam evenly."""
    x, y = cells = stop.box.pixels(CELLS)
    decay = gaussian.k * gaussian.matrix.imag
    across, up = x.points, y.points[:, None]
    irradiance = np.exp(-(decay[0, 0] * across**2 + 2 * decay[0, 1] * across * up + decay[1, 1] * up**2))
    on_aperture = cells[0].mapped(1, stop.offset[0]), cells[1].mapped(1, stop.offset[1])
    transmittance = stop.aperture.transmittance(on_aperture, cpu_backend())
    watts = abs(gaussian.amplitude) ** 2 * float(np.sum(irradiance * transmittance)) * x.step * y.step

    sigma = np.sqrt(gaussian.moments().diagonal()[:2])
    half = stop.box.half * (SQUARE_OF_SAME_AREA if isinstance(stop.aperture, Circle) else 1)
    passed = np.array([math.erf(ratio) for ratio in half / (math.sqrt(2) * sigma)])
    watts = max(watts, NOTHING * passed.prod() * gaussian.power)
    narrowing = 1j * (1 / passed**2 - 1) / (2 * gaussian.k * sigma**2)
    narrowed = gaussian._replace(xx=gaussian.xx + complex(narrowing[0]), yy=gaussian.yy + complex(narrowing[1]))
    return narrowed._replace(amplitude=narrowed.amplitude * math.sqrt(watts / narrowed.power))
