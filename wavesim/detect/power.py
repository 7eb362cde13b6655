"""The power of a set of paths, their interference included."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from wavesim.detect.fibre import overlap
from wavesim.detect.image import Image
from wavesim.detect.waves import Light, Wave
from wavesim.optics.apertures import Aperture
from wavesim.optics.beam import PLANE_WAVE_WAIST, Beam
from wavesim.optics.geometry import Plane, dot
from wavesim.optics.grid import Box
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop
from wavesim.propagate.plan import Target
from wavesim.settings import Log, Settings

_CELLS = 512
_MOST_PAIRS = 60  # of diffracted paths at one part; weaker ones are left to show in the imbalance
_SAME_WAY = math.cos(0.1)  # paraxial beams further apart in direction than this do not overlap


def gaussian_overlaps(rays: Sequence[Ray], plane: Plane) -> np.ndarray:
    """G[a, b] = ∫E_a E_b* d²r in closed form, for Gaussian rays that stand on `plane`."""
    forms, linears, constants, powers = [], [], [], []
    for ray in rays:
        beam = ray.beam_on(plane).guide
        if radius := ray.beam.counted_radius:  # a plane wave counts as a Gaussian of the same area
            narrowing = PLANE_WAVE_WAIST**2 / (2 * radius**2)
            qxx, qxy, qyy = (complex(q.real, q.imag * narrowing) for q in beam[:3])
            beam = beam._replace(xx=qxx, xy=qxy, yy=qyy)
        origin, slope = ray.spot(plane), ray.slope(plane)
        form = -1j * beam.k * beam.matrix
        forms.append(form)
        linears.append(form @ origin + 1j * beam.k * slope)
        constants.append(
            np.log(beam.amplitude) + 1j * (ray.phase - beam.k * slope @ origin) - origin @ form @ origin / 2
        )
        powers.append(beam.power)

    def paired(values: Sequence[complex] | np.ndarray) -> np.ndarray:
        return np.add.outer(values, np.conj(values))

    # ∫exp(−rᵀMr/2 + β·r + γ) d²r = 2π/√det M · exp(βᵀM⁻¹β/2 + γ)
    m, beta = np.array(forms), np.array(linears)
    xx, xy, yy, bx, by = map(paired, (m[:, 0, 0], m[:, 0, 1], m[:, 1, 1], beta[:, 0], beta[:, 1]))
    det = xx * yy - xy * xy
    overlaps = (
        math.tau
        / np.sqrt(det)
        * np.exp((yy * bx * bx - 2 * xy * bx * by + xx * by * by) / (2 * det) + paired(constants))
    )
    np.fill_diagonal(overlaps, powers)
    return overlaps


class PowerMeter:
    """Exact for Gaussian paths. Diffracted ones are integrated on grids, to a few parts in a thousand."""

    def __init__(self, light: Light, settings: Settings, log: Log) -> None:
        self.light, self.settings, self.log = light, dataclasses.replace(settings, engine="auto"), log
        self._passed: dict[Stop, float] = {}

    def total(self, rays: Sequence[Ray]) -> float:
        """The power, over the whole plane, of rays that are at one part."""
        power = 0.0
        while rays:
            lead = rays[0]
            along = [ray.source == lead.source and dot(ray.frame.w, lead.frame.w) > _SAME_WAY for ray in rays]
            plane = lead.frame
            group = [ray.to(plane) for ray in itertools.compress(rays, along)]
            weights = self.light.weights(group)
            power += float(np.sum(weights * self._overlaps(group, plane, weights)).real)
            rays = [ray for ray, taken in zip(rays, along, strict=True) if not taken]
        return power

    def through(self, rays: Sequence[Ray], plane: Plane, aperture: Aperture, name: str) -> float:
        """The power that passes an aperture, of rays that stand on its plane."""
        lit = [ray.beam_on(plane).lit().moved(ray.spot(plane)) for ray in rays]
        window = Box.holding(lit) & aperture.box
        if window.empty:
            return 0.0
        target = Target(name, window, 2 * window.half / _CELLS)
        waves = [Wave.on(plane, ray, target, self.settings, self.log) for ray in rays]
        return self._integral(waves, self.light.weights(rays), window, aperture)

    def _integral(self, waves: Sequence[Wave | None], weights: np.ndarray, window: Box, aperture: Aperture) -> float:
        backend, cells = self.settings.backend, window.pixels(_CELLS)
        passed = Image(waves, cells, self.settings).irradiance(weights) * aperture.transmittance(cells, backend)
        return float(backend.xp.sum(passed, dtype=backend.xp.float64)) * cells[0].step * cells[1].step

    def _diffracted_power(self, beam: Beam) -> float:
        """∫|E|², which has not changed since the last stop."""
        stop = beam.stops[-1]
        if stop not in self._passed:
            window = stop.box.moved(stop.offset)
            target = Target(stop.part, window, 2 * window.half / _CELLS)
            wave = Wave.of(beam.before(stop), stop.offset, np.zeros(2), 0.0, target, self.settings, self.log)
            self._passed[stop] = self._integral([wave], np.ones((1, 1)), window, stop.aperture)
        return self._passed[stop]

    def _overlaps(self, rays: list[Ray], plane: Plane, weights: np.ndarray) -> np.ndarray:
        overlaps = np.zeros((len(rays), len(rays)), complex)
        smooth = [i for i, ray in enumerate(rays) if ray.beam.diffracted is None]
        cut = [i for i, ray in enumerate(rays) if ray.beam.diffracted is not None]
        if smooth:
            overlaps[np.ix_(smooth, smooth)] = gaussian_overlaps([rays[i] for i in smooth], plane)
        for i in cut:
            overlaps[i, i] = self._diffracted_power(rays[i].beam)
        sizes = np.sqrt(np.abs(np.diag(overlaps)))
        most = np.abs(weights) * np.outer(sizes, sizes)
        most[np.ix_(smooth, smooth)] = 0
        pairs = [
            (a, b)
            for a, b in np.argwhere(np.triu(most, 1) > 1e-4 * most.max()).tolist()
            if most[a, b] > 1e-7 * self.light.power
        ]
        pairs = sorted(pairs, key=lambda pair: -most[pair])[:_MOST_PAIRS]
        if not pairs:
            return overlaps

        window = Box.holding([rays[i].beam_on(plane).lit().moved(rays[i].spot(plane)) for i in cut])
        target = Target(rays[0].trail.last, window, 2 * window.half)
        waves = {i: Wave.on(plane, rays[i], target, self.settings, self.log) for i in set(itertools.chain(*pairs))}

        def integral(a: int, b: int) -> complex:
            return overlap(waves[a], waves[b], self.settings)

        # Grids leave out the faintest scattered light. Scaling to each path's known power keeps dark ports dark.
        scale = {i: math.sqrt(overlaps[i, i].real / (integral(i, i).real or math.inf)) for i in cut if i in waves}
        for a, b in pairs:
            overlaps[a, b] = integral(a, b) * (scale[a] * scale[b] if a in cut and b in cut else 1)
            overlaps[b, a] = overlaps[a, b].conjugate()
        return overlaps
