"""A photodetector's power for many patterns on two modulators, reusing all that the patterns leave unchanged.

The paths are planned once. The detector's few modes are carried back to the second modulator once, and the light
from the first is carried forward to it once for each pattern there. What is left for a pattern on the second
modulator is one small contraction. The physics is that of an ordinary run: the same windows, grids and apertures.
"""

import cmath
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.detect.fibre import Quadrature
from wavesim.detect.light import Light
from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.detect.waves import Wave
from wavesim.devices.backend import Array
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.optics.ray import Ray
from wavesim.propagate.banded import interpolation_matrix
from wavesim.propagate.plan import Route, Target, aperture_grid, plan_route
from wavesim.propagate.profiles import SampledProfile
from wavesim.runtime.settings import Settings

_MOST_NODES = 3000
_KEPT_SETS = 20
_BATCH_SAMPLES = 2e6


class NotLinearized(Exception):
    """The bench has no such short cut. Each pattern must be run by itself."""


class _Modulator(NamedTuple):
    station: int
    along_x: Array
    """[column of the table, x]."""
    along_y: Array
    """[y, row of the table]."""


class _Path:
    """One geometry, as matrices between its stations and the fixed masks at each."""

    def __init__(self, ray: Ray, readout: PhotodetectorReadout, names: tuple[str, str], target: Target) -> None:
        self.backend = backend = readout.settings.backend
        origin = ray.spot(readout.plane)
        route = plan_route(
            ray.beam_on(readout.plane), target._replace(box=target.box.moved(-origin)), readout.settings, readout.log
        )
        if not isinstance(route, Route):
            raise NotLinearized
        self.masks, self.hops, found = [], [], {}
        for index, (station, (_, out)) in enumerate(zip(route.stations, route.ends, strict=True)):
            mask = backend.zeros((station.grid[1].size, station.grid[0].size), backend.complex) + cmath.exp(
                1j * station.phase
            )
            for stop, scale in station.stops:
                x, y = aperture_grid(station.grid, stop, scale)
                if stop.part in names and isinstance(stop.aperture, PixelatedAperture):
                    weights = stop.aperture.cells[0].weights(x).T, stop.aperture.cells[1].weights(y)
                    found[stop.part] = _Modulator(index, *(backend.put(one, backend.complex) for one in weights))
                else:
                    mask *= stop.aperture.amplitude((x, y), backend)
            if (matrices := station.hop.matrices(station.grid, out, backend)) is None:
                raise NotLinearized
            self.masks.append(mask)
            self.hops.append(matrices)
        if len(found) < 2 or found[names[0]].station >= found[names[1]].station:
            raise NotLinearized
        self.first, self.second = found[names[0]], found[names[1]]
        self.lit = self._forward(route.origin.envelope(route.stations[0].grid, backend), 0, self.first.station)
        profile = SampledProfile(None, route.ends[-1][1], route.stations[-1].hop.support)
        self.grid = profile.grid
        self.wave = Wave.placed(profile, ray.beam.start.k, origin, ray.slope(readout.plane), ray.phase, target)

    def _forward(self, values: Array, start: int, stop: int) -> Array:
        for mask, (along_x, along_y) in zip(self.masks[start:stop], self.hops[start:stop], strict=True):
            values = along_y @ (values * mask) @ along_x
        return values

    @functools.cached_property
    def _relayed(self) -> tuple[Array, Array] | None:
        """(X, Y) such that a table T lights the second modulator with Y @ T @ X, if nothing between mixes the axes."""
        first, second = self.first.station, self.second.station
        x, y = self.first.along_x, self.first.along_y
        for index in range(first, second):
            mask = self.masks[index] * self.lit if index == first else self.masks[index]
            host = self.backend.get(mask)
            row, column = np.unravel_index(np.argmax(np.abs(host)), host.shape)
            along_x, along_y = host[row] / host[row, column], host[:, column]
            if np.abs(host - np.outer(along_y, along_x)).max() > 1e-5 * abs(host[row, column]):
                return None
            x = (x * self.backend.along(along_x, 0)) @ self.hops[index][0]
            y = self.hops[index][1] @ (y * self.backend.along(along_y, 1))
        return x, y

    def basis(self, modes: Array) -> np.ndarray:
        """`couple` for each table that has a single 1."""
        xp, shape = self.backend.xp, (self.first.along_y.shape[1], self.first.along_x.shape[0])
        if self._relayed is None:
            return self.couple(np.eye(shape[0] * shape[1]).reshape(-1, *shape), modes)
        x, y = self._relayed
        columns = xp.reshape(x[:, None, :] * self.second.along_x, (-1, x.shape[1]))
        rows = xp.reshape(y[:, :, None] * self.second.along_y[:, None, :], (y.shape[0], -1))
        both = self.backend.get(rows.T @ modes @ columns.T).reshape(
            modes.shape[0], shape[0], -1, shape[1], self.second.along_x.shape[0]
        )
        return both.transpose(1, 3, 0, 2, 4).reshape(shape[0] * shape[1], modes.shape[0], -1)

    def backward(self, points: np.ndarray, mixing: np.ndarray) -> Array:
        """[mode, y, x]: what each sample just behind the second modulator adds to Σ_n mixing[mode, n]·E(points[n])."""
        wave, xp = self.wave, self.backend.xp
        x, y = (interpolation_matrix(self.grid[i], points[:, i] - wave.origin[i]) for i in range(2))
        carrier = np.exp(
            1j * (wave.phase + points @ wave.gradient + np.sum(points @ wave.curvature * points, axis=1) / 2)
        )
        values = self.backend.put((y.T * (mixing * carrier)[:, None, :]) @ x)
        for mask, (along_x, along_y) in reversed(list(zip(self.masks, self.hops, strict=True))[self.second.station :]):
            values = xp.matrix_transpose(along_y) @ values @ xp.matrix_transpose(along_x) * mask
        return values

    def couple(self, tables: np.ndarray, modes: Array) -> np.ndarray:
        """[table, mode, cell]: each mode's amplitude for a unit value in each cell of the second modulator."""
        backend, xp, out = self.backend, self.backend.xp, []
        size = max(int(_BATCH_SAMPLES / np.prod(modes.shape)), 1)
        left, right = xp.matrix_transpose(self.second.along_y), xp.matrix_transpose(self.second.along_x)
        for start in range(0, len(tables), size):
            batch = backend.put(tables[start : start + size], backend.complex)
            if self._relayed:
                values = self._relayed[1] @ batch @ self._relayed[0]
            else:
                values = self.first.along_y @ batch @ self.first.along_x
                values = self._forward(values * self.lit, self.first.station, self.second.station)
            out.append(backend.get(left @ (values[:, None, ...] * modes) @ right))
        return np.concatenate(out).reshape(len(tables), modes.shape[0], -1)


def _tiles(ray: Ray, name: str) -> PixelatedAperture:
    found = [
        step.aperture for step in ray.beam.stops if step.part == name and isinstance(step.aperture, PixelatedAperture)
    ]
    if len(found) != 1:
        raise NotLinearized
    return found[0]


class Response:
    """`names` are the modulators, as light meets them. `uses` is how many patterns the first will show."""

    def __init__(self, readout: PhotodetectorReadout, light: Light, names: tuple[str, str], uses: int = 1) -> None:
        self.rays, self.weights, self.uses = readout.rays, light.weights(readout.rays), uses
        self._shown: dict[bytes, dict[PixelatedAperture, np.ndarray]] = {}
        alike: dict[tuple[str, bytes], PixelatedAperture] = {}
        found = ([(name, _tiles(ray, name)) for name in names] for ray in self.rays)
        self.tiles = [[alike.setdefault((name, one.values.tobytes()), one) for name, one in pair] for pair in found]
        area = readout.part.sensitive()
        target = Target(readout.name, area.box, area.box.half / 8)
        keys = [(ray.route, ray.frame, ray.optical_path, ray.beam.key(any_pattern=True)) for ray in self.rays]
        # Of paths that differ only in what the modulators do, the one that scatters most sets the grids.
        order = sorted(range(len(keys)), key=lambda i: sum(float(tiles.bandwidth.sum()) for tiles in self.tiles[i]))
        leaders = {keys[i]: self.rays[i] for i in order}
        if not leaders:
            raise NotLinearized
        self.paths = [_Path(ray, readout, names, target) for ray in leaders.values()]
        self.path_of = [list(leaders).index(key) for key in keys]
        self.modes = self._modes(readout, area.radius, readout.settings)

    def _modes(self, readout: PhotodetectorReadout, radius: float, settings: Settings) -> list[Array]:
        waves = [path.wave for path in self.paths]
        flat = waves[0]._replace(gradient=np.zeros(2), curvature=np.zeros((2, 2)))
        mode_radius = readout.part.fibre and readout.part.fibre.mode_radius
        bandwidth = max(
            float(np.hypot(*(wave.profile.support.bandwidth + wave.beat(flat if mode_radius else waves[0], wave.box))))
            for wave in waves
        )
        points, weights = Quadrature.over_disc(radius, bandwidth + 1 / mode_radius if mode_radius else 2 * bandwidth)
        if len(points) > _MOST_NODES:
            raise NotLinearized
        if mode_radius:
            mixing = weights * np.exp(-np.sum(points**2, axis=1) / mode_radius**2) * np.sqrt(2 / np.pi) / mode_radius
            return [path.backward(points, mixing[None]) for path in self.paths]
        # A small opening tells only a few modes apart. They are found among the plane waves that can reach it.
        frequencies = np.linspace(-1, 1, 15)[:, None] * np.max(
            [wave.profile.support.bandwidth for wave in waves], axis=0
        )
        tilts = 2 * np.pi * np.stack(np.meshgrid(*frequencies.T), axis=-1).reshape(-1, 2)
        fields = [
            np.exp(
                1j
                * (points @ (wave.gradient + tilts).T + np.sum(points @ wave.curvature * points, axis=1)[:, None] / 2)
            )
            for wave in waves
        ]
        vectors, sizes, _ = np.linalg.svd(np.sqrt(weights)[:, None] * np.hstack(fields), full_matrices=False)
        kept = sizes**2 > settings.accuracy / 100 * sizes[0] ** 2
        if kept.sum() > 100:
            raise NotLinearized
        return [path.backward(points, vectors[:, kept].conj().T * np.sqrt(weights)) for path in self.paths]

    @functools.cached_property
    def _bases(self) -> list[np.ndarray | None]:
        """The light is linear in the first modulator's table. If that is small, each cell is propagated once."""
        shape = self.tiles[0][0].values.shape
        cells = shape[0] * shape[1]
        worth = self.uses * len({id(pair[0]) for pair in self.tiles}) > cells and cells < 500
        return [path.basis(modes) if worth else None for path, modes in zip(self.paths, self.modes, strict=True)]

    def _second_values(self, tables: np.ndarray) -> dict[PixelatedAperture, np.ndarray]:
        """A protocol shows the same few sets of projectors again and again, so those are kept."""
        key = tables.tobytes()
        if key not in self._shown:
            if len(self._shown) >= _KEPT_SETS:
                del self._shown[next(iter(self._shown))]
            seconds = {second for _, second in self.tiles}
            self._shown[key] = {one: one.revalue(tables).reshape(len(tables), -1) for one in seconds if one.revalue}
        return self._shown[key]

    def showing(self, wanted: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """With these phases on the first modulator: the powers for [pattern, row, column] on the second."""
        couplings: dict[tuple[int, PixelatedAperture], np.ndarray] = {}
        for path, (tiles, _) in zip(self.path_of, self.tiles, strict=True):
            if (path, tiles) not in couplings and tiles.revalue:
                values, basis = tiles.revalue(wanted), self._bases[path]
                coupled = (
                    self.paths[path].couple(values[None], self.modes[path])[0]
                    if basis is None
                    else np.tensordot(values.ravel().astype(basis.dtype), basis, 1)
                )
                couplings[path, tiles] = coupled

        def powers(tables: np.ndarray) -> np.ndarray:
            shown = self._second_values(tables)
            pairs = zip(self.path_of, self.tiles, strict=True)
            amplitudes = np.array([shown[second] @ couplings[path, first].T for path, (first, second) in pairs])
            return np.einsum("ab,apm,bpm->p", self.weights, amplitudes, amplitudes.conj()).real

        return powers
