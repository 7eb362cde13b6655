"""The power of a set of paths, their interference included.

    P = Σ_ab W_ab G_ab,      G_ab = ∫ E_a E_b* d²r

For Gaussian beams the overlap G is a Gaussian integral, in closed form. For diffracted ones it is a sum on a grid.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from wavesim.detect.fibre import overlap
from wavesim.detect.ghosts import SoftOpenings, is_cut_ghost
from wavesim.detect.image import Image
from wavesim.detect.light import Light
from wavesim.detect.real_rays import needs_real_rays
from wavesim.detect.waves import Wave, Waves
from wavesim.optics.apertures import Aperture, Circle, Rectangle
from wavesim.optics.beam import PLANE_WAVE_WAIST, Beam
from wavesim.optics.blemishes import is_blemish, without_specks
from wavesim.optics.curved_faces import SurfaceMap
from wavesim.optics.figure import FigureScreen
from wavesim.optics.gaussian import Gaussian, gaussian_integral
from wavesim.optics.geometry import Plane, dot
from wavesim.optics.grid import Box
from wavesim.optics.orders import orders_taken
from wavesim.optics.ray import Ray
from wavesim.optics.schell_pairs import SchellPairs
from wavesim.optics.specks import Specks
from wavesim.optics.steps import Stop, ThinLens
from wavesim.parts.aberrations import PhaseScreen
from wavesim.propagate.plan import Target
from wavesim.propagate.split_plan import plan_split_step
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

ROUGH_LEDGER = Shortcut("rough_ledger", "the ledger samples every echo in full, and all the light that dirt scatters")

CELLS = 512
"""Across a window that light is integrated over. Only cells on an edge err, and they are 1/500 of the width."""
SAME_DIRECTION = math.cos(0.1)
"""Paraxial beams spread by less than 0.05 rad, so two that differ by 0.1 rad share no plane wave."""
ORDERS_APART = 2
"""Times the sum of two orders' half-angles. Their windows keep apart the light that edges scatter farther."""
MOST_PAIRS = 60
"""Of diffracted paths at one part. Each costs an integral, and weaker ones are left to show in the imbalance."""
WEAK_BESIDE_STRONGEST, WEAK_BESIDE_SOURCE = 1e-4, 1e-7
"""A pair whose interference can move less than either share of the power is far below the grids' own error."""
MANY_RAYS, DARK_AMPLITUDE = 200, 1e-8
"""Among so many, the faintest are left out while their amplitudes add up to less than this share of the largest."""
BULKS = (1.2, 4.0)
"""Times their bulk: the windows that are tried for dirty paths."""


def gaussian_overlaps(rays: Sequence[Ray], plane: Plane) -> np.ndarray:
    """G[a, b] for Gaussian rays that stand on `plane`.

    Each field is exp(−rᵀMr/2 + β·r + γ). So is the product of two, which `gaussian_integral` takes.
    """
    forms, linears, constants, powers = [], [], [], []
    for ray in rays:
        beam = _counted_gaussian(ray.beam_on(plane))
        origin, slope = ray.spot(plane), ray.slope(plane)
        form = -1j * beam.k * beam.matrix
        forms.append(form)
        linears.append(form @ origin + 1j * beam.k * slope)
        phase = ray.phase - beam.k * slope @ origin
        constants.append(np.log(beam.amplitude) + 1j * phase - origin @ form @ origin / 2)
        powers.append(beam.power)

    def of_product(values: Sequence[complex] | np.ndarray) -> np.ndarray:
        """A coefficient in the exponent of E_a E_b*."""
        return np.add.outer(values, np.conj(values))

    m, beta = np.array(forms), np.array(linears)
    xx, xy, yy = of_product(m[:, 0, 0]), of_product(m[:, 0, 1]), of_product(m[:, 1, 1])
    overlaps = np.asarray(
        gaussian_integral(xx, xy, yy, of_product(beta[:, 0]), of_product(beta[:, 1]), of_product(constants))
    )
    np.fill_diagonal(overlaps, powers)
    return overlaps


def _counted_gaussian(beam: Beam) -> Gaussian:
    """A plane wave has no end, so it counts as a Gaussian with the area of its source."""
    gaussian = beam.gaussian
    if not beam.counted_radius:
        return gaussian
    narrowing = PLANE_WAVE_WAIST**2 / (2 * beam.counted_radius**2)
    xx, xy, yy = (complex(q.real, q.imag * narrowing) for q in (gaussian.xx, gaussian.xy, gaussian.yy))
    return gaussian._replace(xx=xx, xy=xy, yy=yy)


def lit_window(rays: Sequence[Ray], plane: Plane) -> Box:
    """Where on a plane there may be light of the rays that stand on it."""
    return Box.holding([ray.beam_on(plane).lit().moved(ray.spot(plane)) for ray in rays])


def cell_pitch(window: Box) -> np.ndarray:
    """That of the cells on which `power_through` sums."""
    return 2 * window.half / CELLS


def power_through(
    aperture: Aperture, waves: Waves, weights: np.ndarray, window: Box, settings: Settings, signed: bool = False
) -> float:
    """The watts that pass an aperture within a window. See `Light.is_signed`."""
    backend, cells = settings.backend, window.pixels(CELLS)
    passed = Image(waves, cells, settings).irradiance(weights, signed) * aperture.transmittance(cells, backend)
    return float(backend.xp.sum(passed, dtype=backend.xp.float64)) * cells[0].step * cells[1].step


def _are_separate_orders(one: Ray, other: Ray) -> bool:
    """Whether two paths have left patterns by orders that are so far apart in angle that they share no plane wave."""
    if not (orders_taken(one) and orders_taken(other)):
        return False
    return math.dist(one.frame.w, other.frame.w) > ORDERS_APART * (one.beam.cone()[1] + other.beam.cone()[1])


def _whole_of(rays: Sequence[Ray], plane: Plane) -> Target:
    """One cell that holds all their light."""
    window = lit_window(rays, plane)
    return Target(rays[0].last_part, window, 2 * window.half)


def _has_only_plain_stops(beam: Beam) -> bool:
    """Whether it began as a Gaussian beam, and has met only dirt and single openings. Soft ones are then much alike."""
    plain = (is_blemish(stop) or type(stop.aperture) in (Circle, Rectangle) for stop in beam.stops)
    return not beam.counted_radius and all(plain)


def _targets(rays: Sequence[Ray], plane: Plane) -> Iterator[Target]:
    """Where their interference is summed, from the first choice on.

    Specks scatter a little light so widely that a grid for all of it would be huge. So dirty beams are taken near their
    bulk, and the rest of their light is taken to interfere as that does.
    """
    if not (ROUGH_LEDGER.on and any(is_blemish(stop) for ray in rays for stop in ray.beam.stops)):
        yield _whole_of(rays, plane)
        return
    beams = [(ray.beam_on(plane), ray.spot(plane)) for ray in rays]
    for bulks in BULKS:
        window = Box.holding([beam.moments().box(bulks * beam.sigmas).moved(spot) for beam, spot in beams])
        yield Target(rays[0].last_part, window, 2 * window.half, sums_power=True)


def _met_a_curved_face(ray: Ray) -> bool:
    return any(isinstance(step, ThinLens) and isinstance(step.real, SurfaceMap) for step in ray.beam.steps)


class PowerMeter:
    """Exact for Gaussian paths. Diffracted ones are integrated on grids, to a few parts in a thousand."""

    def __init__(self, light: Light, settings: Settings, log: Log) -> None:
        self.light = light
        self.settings = dataclasses.replace(settings, engine="auto")
        self.log = log
        self._power_behind: dict[Stop, float] = {}
        self._soft_openings = SoftOpenings()

    def total(self, rays: Sequence[Ray]) -> float:
        """The watts, over the whole plane, of rays that are at one part."""
        if any(map(is_cut_ghost, rays)):
            return self._soft_openings.power(rays, self.light, self.total)
        power, rays = 0.0, self._lit(rays)
        while rays:
            lead, plane = rays[0], rays[0].frame
            overlapping = [ray.source == lead.source and dot(ray.frame.w, plane.w) > SAME_DIRECTION for ray in rays]
            group = [ray.to(plane) for ray in itertools.compress(rays, overlapping)]
            weights = self.light.weights(group)
            power += float(np.sum(weights * self._overlaps(group, plane, weights)).real)
            rays = [ray for ray, taken in zip(rays, overlapping, strict=True) if not taken]
        return power

    def _lit(self, rays: Sequence[Ray]) -> Sequence[Ray]:
        """Of many rays, those that this state lights. It may leave most dark, as p light does at a Brewster window."""
        if len(rays) < MANY_RAYS or not ROUGH_LEDGER.on or self.light.is_signed or any(ray.train for ray in rays):
            return rays
        powers = [self.light.weights([ray]).item().real * _counted_gaussian(ray.beam).power for ray in rays]
        amplitudes = np.sqrt(np.abs(powers))
        order = np.argsort(amplitudes)
        is_lit = np.cumsum(amplitudes[order]) > DARK_AMPLITUDE * amplitudes.max()
        return [rays[index] for index in np.sort(order[is_lit])]

    def _faint_echoes(self, rays: list[Ray], weights: np.ndarray) -> set[int]:
        """Those of some cut beams whose power is below `accuracy` beside the strongest path's, were they not cut."""
        uncut = weights.diagonal().real * [ray.beam.gaussian.power for ray in rays]
        echoes = [i for i, ray in enumerate(rays) if uncut[i] < self.settings.accuracy * uncut.max()]
        echoes = [i for i in echoes if rays[i].beam.stops and _has_only_plain_stops(rays[i].beam)]
        if not (ROUGH_LEDGER.on and echoes):
            return set()
        strongest = int(uncut.argmax())
        power = weights[strongest, strongest].real * self._diffracted_power(rays[strongest].beam)
        return {i for i in echoes if uncut[i] < self.settings.accuracy * power}

    def _diffracted_power(self, beam: Beam) -> float:
        """∫|E|² d²r, which has not changed since the last stop. A `Stop` belongs to one history, so it is a key."""
        stops = [stop for stop in beam.stops if not isinstance(stop.aperture, FigureScreen)]
        if not stops:
            return beam.gaussian.power
        *earlier, stop = stops
        if isinstance(stop.aperture, PhaseScreen) and earlier and earlier[-1].part == stop.part:
            stop = earlier[-1]
        if stop not in self._power_behind:
            window = stop.box.moved(stop.offset)
            target = Target(stop.part, window, cell_pitch(window), keeps_phase=False, sums_power=True)
            arriving, passed = self._affordable(beam.before(stop), target._replace(box=stop.box))
            wave = Wave.of(arriving, stop.offset, np.zeros(2), 0.0, target, self.settings, self.log)
            self._power_behind[stop] = power_through(
                stop.aperture, [wave], np.full((1, 1), passed), window, self.settings
            )
        return self._power_behind[stop]

    def _affordable(self, beam: Beam, target: Target) -> tuple[Beam, float]:
        """A beam to propagate in place of this, and a factor on its power.

        Where the light of specks would need a fine grid on each later stop, they are taken only to dim the beam.
        """
        specks = [stop for stop in beam.stops if isinstance(stop.aperture, Specks)]
        if not specks or len(specks) == len(beam.stops) or plan_split_step(beam, target, self.settings, Log()):
            return beam, 1.0
        passed = 1.0
        for stop in specks:
            before = beam.before(stop)
            behind = beam.first_steps(len(before.steps) + 1)
            passed *= self._diffracted_power(behind) / (self._diffracted_power(before) or math.inf)
        return without_specks(beam), passed

    def _wave(self, ray: Ray, plane: Plane, target: Target) -> Wave | None:
        """Its size is not to be relied on."""
        spot = ray.spot(plane)
        beam, _ = self._affordable(ray.beam_on(plane), target._replace(box=target.box.moved(-spot)))
        return Wave.of(beam, spot, ray.slope(plane), ray.phase, target, self.settings, self.log)

    def _aberrated(self, rays: list[Ray], plane: Plane) -> list[int]:
        """The rays that interfere otherwise than paraxial beams would, by the aberrations of curved faces."""
        beams = [i for i, ray in enumerate(rays) if ray.ghost == 1]
        if len({rays[i].route for i in beams}) < 2 or not any(_met_a_curved_face(rays[i]) for i in beams):
            return []
        chosen = [rays[i] for i in beams]
        needed = needs_real_rays(chosen, plane, _whole_of(chosen, plane), self.settings, reads_phase=False)
        return list(itertools.compress(beams, needed))

    def _overlaps(self, rays: list[Ray], plane: Plane, weights: np.ndarray) -> np.ndarray:
        """G[a, b], but for pairs with a diffracted beam whose interference is too weak to matter."""
        overlaps = np.zeros((len(rays), len(rays)), complex)
        gaussians = [i for i, ray in enumerate(rays) if ray.beam.diffracted is None]
        diffracted = [i for i, ray in enumerate(rays) if ray.beam.diffracted is not None]
        if not diffracted and all(ray.beam.spread is not None for ray in rays):
            return SchellPairs(rays, plane).overlaps()
        if gaussians:
            overlaps[np.ix_(gaussians, gaussians)] = gaussian_overlaps([rays[i] for i in gaussians], plane)
        faint = self._faint_echoes(rays, weights)
        for i in diffracted:
            beam = rays[i].beam
            overlaps[i, i] = self._soft_openings.gaussian(beam).power if i in faint else self._diffracted_power(beam)
        aberrated = self._aberrated(rays, plane)
        gaussians = [i for i in gaussians if i not in aberrated]
        sampled = sorted({*diffracted, *aberrated})

        norms = np.sqrt(np.abs(np.diag(overlaps)))
        bounds = np.abs(weights) * np.outer(norms, norms)  # by the Cauchy-Schwarz inequality
        bounds[np.ix_(gaussians, gaussians)] = 0
        weak = max(WEAK_BESIDE_STRONGEST * bounds.max(), WEAK_BESIDE_SOURCE * self.light.power)
        pairs = [(a, b) for a, b in np.argwhere(np.triu(bounds, 1) > weak).tolist()]
        pairs = [(a, b) for a, b in pairs if not _are_separate_orders(rays[a], rays[b])]
        pairs = sorted(pairs, key=lambda pair: -bounds[pair])[:MOST_PAIRS]
        if not pairs:
            return overlaps

        involved = sorted(set(itertools.chain(*pairs)))
        for target in _targets([rays[i] for i in sampled], plane):
            waves = {i: self._wave(rays[i], plane, target._replace(real_rays=i in aberrated)) for i in involved}
            held = {i: overlap(waves[i], waves[i], self.settings).real for i in involved if i in sampled}
            lost = {i: max(overlaps[i, i].real - held.get(i, math.inf), 0.0) for i in involved}
            at_stake = sum(abs(weights[a, b]) * math.sqrt(lost[a] * lost[b]) for a, b in pairs)
            if at_stake < self.settings.accuracy * np.abs(weights.diagonal()) @ norms**2:
                break

        # Grids leave out the faintest scattered light. Scaling to each path's known power keeps dark ports dark.
        scale = {i: math.sqrt(overlaps[i, i].real / (power or math.inf)) for i, power in held.items()}
        for a, b in pairs:
            integral = overlap(waves[a], waves[b], self.settings)
            overlaps[a, b] = integral * (scale[a] * scale[b] if a in scale and b in scale else 1)
            overlaps[b, a] = overlaps[a, b].conjugate()
        return overlaps
