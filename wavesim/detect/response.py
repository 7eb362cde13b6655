"""A photodetector's power for many patterns on two modulators, reusing all that the patterns leave unchanged.

    P = Σ_m Σ_ab W_ab a_am a_bm*

a_am is the amplitude that ray a puts into the detector's mode m, and W holds the weights of light.py. A single-mode
fibre has one mode, and a small opening only a few (Saleh and Teich, Fundamentals of Photonics, on fibre coupling).

The paths are planned once, and the modes are carried back to the second modulator once (response_path.py). The light
from the first is carried forward once for each pattern there. A pattern on the second then costs one dot product.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from wavesim.detect.acceptance import wave_within_cone
from wavesim.detect.fibre import Quadrature
from wavesim.detect.light import Light
from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.detect.response_path import MODULATOR_BASIS, LinearPath, NotLinearized, shows_pattern
from wavesim.detect.response_window import through_window
from wavesim.detect.waves import Wave
from wavesim.optics.functions import FunctionAperture
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Step, Stop
from wavesim.propagate.plan import Target
from wavesim.shortcuts import Shortcut

__all__ = ["LINEAR_RESPONSE", "NotLinearized", "Response"]

LINEAR_RESPONSE = Shortcut("linear_response", "each pair of patterns on two modulators is an ordinary run")
PROJECTOR_CACHE = Shortcut("projector_cache", "the second modulator's cells are worked out anew for every state")

CELLS_PER_RADIUS = 8
"""Only the power is read, so the plan is told of cells this coarse. It is a margin: one cell would be the whole."""
TILTS_ACROSS = 15
"""Plane waves along each axis from which the modes are found. Their 225 are over twice MOST_MODES."""
FAINTEST_MODE = 0.01
"""Times `accuracy`: the power, against that of the first mode, below which a mode is left out."""
MOST_MODES = 100
"""Each mode is a 2-D array. With more than this, or more than MOST_NODES points on the detector, runs are used."""
MOST_NODES = 3000
MOST_BASIS_CELLS = 500
"""The basis holds cells² numbers for each mode: 2 MB at this size."""
KEPT_SETS = 20
"""Sets of projectors. The adaptive protocol has one for each slit and one more, and the unbiased bases are one."""
_TOO_WIDE = "the detector is too wide to be taken as a few modes"


class _ModulatedRay(NamedTuple):
    path: int
    """Which of the `LinearPath`s it takes."""
    first: PixelatedAperture
    second: PixelatedAperture

    @property
    def scattering(self) -> float:
        return float((self.first.bandwidth + self.second.bandwidth).sum())


class _Blank(NamedTuple):
    """The first modulator with no pattern."""

    values: np.ndarray
    couplings: np.ndarray


class Response:
    """The power at a photodetector, as a function of what two modulators show.

    Args:
        readout: The detector, on a bench whose modulators show patterns that scatter as widely as any will.
            Its rays have one wavelength: see `MixedResponse`.
        light: What the sources emit.
        names: The modulators, as light meets them.
        uses: How many patterns the first will show. It decides only how much work is done ahead.
        changing: [row, column]: which of the first's wanted phases are ever other than zero. Default: any may be.

    Raises:
        NotLinearized: If the bench does not suit this method.
    """

    def __init__(
        self,
        readout: PhotodetectorReadout,
        light: Light,
        names: tuple[str, str],
        uses: int = 1,
        changing: np.ndarray | None = None,
    ) -> None:
        if not readout.rays:
            raise NotLinearized(f"no path leads to '{readout.name}'")
        self.uses = uses
        self.traced = readout.rays
        self.weights = light.weights(readout.rays)
        self.paths, self.rays = _shared_paths(readout, names)
        if readout.part.fibre and (na := readout.part.fibre.na):
            cutoff = na / max(ray.wavelength for ray in readout.rays)
            if not all(wave_within_cone(path.wave, cutoff) for path in self.paths):
                raise NotLinearized(f"the cone of the fibre of '{readout.name}' cuts the light")
        points, modes = _detector_modes(readout, [path.wave for path in self.paths])
        self.modes = [path.backward(points, modes) for path in self.paths]
        self._projector_sets: dict[Hashable, dict[PixelatedAperture, np.ndarray]] = {}
        self._blanks: dict[tuple[int, PixelatedAperture], _Blank] = {}
        self._changing_cells: dict[int, np.ndarray] = {}
        for index, path in enumerate(self.paths):
            if changing is not None and MODULATOR_BASIS.on and path.follows_real_rays:
                with contextlib.suppress(NotLinearized):
                    if window := self._split_off_window(index, readout, names, changing):
                        self.paths[index], self.modes[index] = window, window.backward(points, modes)

    def _split_off_window(
        self, path: int, readout: PhotodetectorReadout, names: tuple[str, str], changing: np.ndarray
    ) -> LinearPath | None:
        """Carry the blank panel's light along a path, and give that of the window. See response_window.py."""
        own = [(ray, traced) for ray, traced in zip(self.rays, self.traced, strict=True) if ray.path == path]
        blanks = {ray.first: _values(ray.first, np.zeros(changing.shape)) for ray, _ in own}
        cells = np.any([_values(first, changing.astype(float)) != blank for first, blank in blanks.items()], axis=0)
        ray, traced = max(own, key=lambda pair: pair[0].scattering)
        if (narrowed := through_window(traced, ray.first, cells)) is None:
            return None
        window = LinearPath(narrowed, readout, names, _target(readout)._replace(real_rays=True))
        for first, blank in blanks.items():
            self._blanks[path, first] = _Blank(blank, self.paths[path].couplings(blank[None], self.modes[path])[0])
        self._changing_cells[path] = cells
        return window

    def showing(self, wanted: np.ndarray) -> Callable[..., np.ndarray]:
        """With these phases on the first modulator: a function from [pattern, row, column] on the second to watts.

        It may be given another `Light` too.
        """
        couplings = {}
        for ray in self.rays:
            if (ray.path, ray.first) not in couplings:
                couplings[ray.path, ray.first] = self._couplings(ray, _values(ray.first, wanted))

        def powers(patterns: np.ndarray, light: Light | None = None) -> np.ndarray:
            weights = self.weights if light is None else light.weights(self.traced)
            shown = self._on_second(patterns)
            amplitudes = np.array([shown[ray.second] @ couplings[ray.path, ray.first].T for ray in self.rays])
            return np.einsum("ab,apm,bpm->p", weights, amplitudes, amplitudes.conj()).real

        return powers

    @property
    def bytes(self) -> float:
        """About what it holds: its modes, its bases, and its paths' masks and matrices."""
        arrays = [*self.modes, *(basis for basis in self._bases if basis is not None)]
        return 16.0 * sum(math.prod(array.shape) for array in arrays) + sum(path.bytes for path in self.paths)

    def _couplings(self, ray: _ModulatedRay, values: np.ndarray) -> np.ndarray:
        """[mode, cell of the second modulator], for these values in the cells of the first."""
        if blank := self._blanks.get((ray.path, ray.first)):
            return blank.couplings + self._along(ray.path, values - blank.values)
        return self._along(ray.path, values)

    def _along(self, path: int, values: np.ndarray) -> np.ndarray:
        basis = self._bases[path]
        if basis is None:
            return self.paths[path].couplings(values[None], self.modes[path])[0]
        return np.tensordot(values.ravel().astype(basis.dtype), basis, 1)

    @functools.cached_property
    def _bases(self) -> list[np.ndarray | None]:
        """For each path that will see more patterns than the first modulator has cells, each cell propagated once."""
        bases = []
        for index, path in enumerate(self.paths):
            firsts = {ray.first for ray in self.rays if ray.path == index}
            cells = next(iter(firsts)).values.size
            pays = MODULATOR_BASIS.on and cells < min(self.uses * len(firsts), MOST_BASIS_CELLS)
            bases.append(path.basis(self.modes[index], self._changing_cells.get(index)) if pays else None)
        return bases

    def _on_second(self, patterns: np.ndarray) -> dict[PixelatedAperture, np.ndarray]:
        """[pattern, cell], as each ray meets the second modulator. A protocol repeats a few sets, so those are kept."""
        key = patterns.shape, patterns.tobytes()
        if PROJECTOR_CACHE.on and key in self._projector_sets:
            return self._projector_sets[key]
        seconds = {ray.second for ray in self.rays}
        shown = {second: _values(second, patterns).reshape(len(patterns), -1) for second in seconds}
        if PROJECTOR_CACHE.on:
            if len(self._projector_sets) >= KEPT_SETS:
                oldest = next(iter(self._projector_sets))
                del self._projector_sets[oldest]
            self._projector_sets[key] = shown
        return shown


def _values(pixels: PixelatedAperture, wanted: np.ndarray) -> np.ndarray:
    """The transmission of a modulator's cells, were it sent these phases."""
    assert pixels.revalue is not None
    return pixels.revalue(wanted)


def _pixels_met(ray: Ray, name: str) -> PixelatedAperture:
    """A modulator's pixels, which the ray must have met just once."""
    met = [stop.aperture for stop in ray.beam.stops if shows_pattern(stop, (name,))]
    if len(met) != 1 or not isinstance(met[0], PixelatedAperture) or met[0].revalue is None:
        raise NotLinearized(f"a path misses '{name}', meets it twice, or leaves it by a steep order")
    return met[0]


def _target(readout: PhotodetectorReadout) -> Target:
    window = readout.part.sensitive().box
    return Target(name=readout.name, box=window, pitch=window.half / CELLS_PER_RADIUS, sums_power=readout.sums_power)


def _shared_paths(
    readout: PhotodetectorReadout, names: tuple[str, str]
) -> tuple[list[LinearPath], list[_ModulatedRay]]:
    """Rays share a path if they differ only in the values of the modulators' cells, as the stages of flicker do."""
    target = _target(readout)
    pixels = [[_pixels_met(ray, name) for name in names] for ray in readout.rays]
    scattering = [_ModulatedRay(0, *met).scattering for met in pixels]

    paths: list[LinearPath] = []
    by_geometry: dict[Hashable, list[int]] = {}
    rays = {}
    for index in reversed(np.argsort(scattering, kind="stable")):  # the ray that scatters most sets a path's grids
        ray = readout.rays[index]
        similar = by_geometry.setdefault(_geometry(ray, names), [])
        path = next((known for known in similar if paths[known].has_functions_of(ray)), None)
        if path is None:
            path = len(paths)
            paths.append(LinearPath(ray, readout, names, target))
            similar.append(path)
        first, second = pixels[index]
        rays[index] = _ModulatedRay(path=path, first=first, second=second)
    return paths, [rays[index] for index in sorted(rays)]


def _geometry(ray: Ray, names: tuple[str, str]) -> Hashable:
    """All that fixes a ray's scalar field, except the values of the modulators' cells and of smooth functions."""

    def key(step: Step) -> Hashable:
        if isinstance(step, Stop) and isinstance(step.aperture, FunctionAperture):
            return "function", step.key(any_pattern=True)
        if isinstance(step, Stop) and isinstance(step.aperture, PixelatedAperture) and step.part in names:
            cells = tuple(array.tobytes() for along in step.aperture.cells for array in along)
            return cells, step.key(any_pattern=True)
        return step.key()

    return ray.route, ray.frame, ray.optical_path, ray.n, ray.beam.start, *map(key, ray.beam.steps)


def _detector_modes(readout: PhotodetectorReadout, waves: list[Wave]) -> tuple[np.ndarray, np.ndarray]:
    """Points on the detector, and [mode, point] such that a mode's amplitude is Σ_n modes[mode, n]·E(points[n])."""
    radius = readout.part.sensitive().radius
    mode_radius = readout.part.fibre.mode_radius if readout.part.fibre else None
    if mode_radius:
        flat = waves[0]._replace(gradient=np.zeros(2), curvature=np.zeros((2, 2)))
        rule = _quadrature(radius, _highest_frequency(waves, against=flat) + 1 / mode_radius)
        gaussian = math.sqrt(2 / math.pi) / mode_radius * np.exp(-np.sum(rule.points**2, axis=1) / mode_radius**2)
        return rule.points, (rule.weights * gaussian)[None]
    rule = _quadrature(radius, 2 * _highest_frequency(waves, against=waves[0]))  # |E|² has twice the band
    return rule.points, _modes_of_opening(rule, waves, readout.settings.accuracy)


def _highest_frequency(waves: list[Wave], against: Wave) -> float:
    """In any of the waves, once the carrier of `against` is taken out."""
    return max(math.hypot(*(wave.profile.support.bandwidth + wave.beat(against, wave.box))) for wave in waves)


def _quadrature(radius: float, frequency: float) -> Quadrature:
    rule = Quadrature.over_disc(radius, frequency)
    if len(rule.points) > MOST_NODES:
        raise NotLinearized(_TOO_WIDE)
    return rule


def _modes_of_opening(rule: Quadrature, waves: list[Wave], accuracy: float) -> np.ndarray:
    """An orthonormal basis, over a small opening, for all the plane waves that can reach it."""
    band_x, band_y = np.max([wave.profile.support.bandwidth for wave in waves], axis=0)
    across = np.linspace(-1, 1, TILTS_ACROSS)
    tilts = math.tau * np.stack(np.meshgrid(band_x * across, band_y * across), axis=-1).reshape(-1, 2)
    fields = []
    for wave in waves:
        curved = np.sum(rule.points @ wave.curvature * rule.points, axis=1) / 2
        fields.append(np.exp(1j * (rule.points @ (wave.gradient + tilts).T + curved[:, None])))

    root_weights = np.sqrt(rule.weights)
    vectors, sizes, _ = np.linalg.svd(root_weights[:, None] * np.hstack(fields), full_matrices=False)
    kept = sizes**2 > FAINTEST_MODE * accuracy * sizes[0] ** 2
    if kept.sum() > MOST_MODES:
        raise NotLinearized(_TOO_WIDE)
    return vectors[:, kept].conj().T * root_weights
