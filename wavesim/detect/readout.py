"""What each kind of detector records, as labelled arrays."""

import functools
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from wavesim import units
from wavesim.detect.fibre import fibre_mode, overlap
from wavesim.detect.image import Image, coherent_modes
from wavesim.detect.noise import PLANCK_TIMES_C, Frame, clicks, exposure_for
from wavesim.detect.power import PowerMeter
from wavesim.detect.validity import check_validity
from wavesim.detect.waves import Light, Wave, coherence
from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane, as_array
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.optics.polarization import stokes
from wavesim.optics.ray import Ray
from wavesim.parts.detectors import Camera, Detector, Photodetector, Probe
from wavesim.propagate.plan import Target
from wavesim.settings import Log, Memo, Settings
from wavesim.trace.tracer import Trace

_PROBE_SAMPLES = 256, 1024  # the fewest and the most that a probe is given along an axis


def stream(seed: int, *labels: str | int) -> np.random.SeedSequence:
    """A random stream that depends on the seed and the labels alone."""
    key = tuple(zlib.crc32(label.encode()) if isinstance(label, str) else label for label in labels)
    return np.random.SeedSequence(seed, spawn_key=key)


@functools.lru_cache(maxsize=8)
def coordinates(grid: Grid) -> xr.Coordinates:
    return xr.Coordinates(
        {name: (name, axis.points, {"units": "m"}) for name, axis in zip("yx", grid[::-1], strict=True)}
    )


@functools.lru_cache(maxsize=8)
def _blank_reading(grid: Grid, names: tuple[str, ...]) -> xr.Dataset:
    """A camera's variables with no data. To copy it is ten times as quick as to build a dataset."""
    blank = ("y", "x"), np.broadcast_to(0, (grid[1].size, grid[0].size))
    variables = {
        "irradiance": (*blank, {"units": "W/m²"}),
        "power": ((), 0, {"units": "W"}),
        "counts": (*blank, {"units": "counts"}),
        "exposure": ((), 0, {"units": "s"}),
    }
    return xr.Dataset({name: variables[name] for name in names}, coordinates(grid))


class View:
    """The paths at one detector. It can be read for any state of the sources."""

    def __init__(self, name: str, traced: Trace, settings: Settings, log: Log, memo: Memo) -> None:
        placed = traced.table.placed[name]
        assert isinstance(placed.part, Detector)
        self.name, self.part, self.settings, self.log, self.memo = name, placed.part, settings, log, memo
        self.plane = placed.pose.rolled(placed.part.angle)
        self.rays = traced.traffic[name].recorded
        memo.get("validity", log, functools.partial(check_validity, name, self.part, self.plane, self.rays, settings))

    def read(self, light: Light, seed: int) -> xr.Dataset:
        raise NotImplementedError

    def lit(self, light: Light) -> bool:
        """Whether a beam with any power falls on it, however dark interference may leave it."""
        if not self.rays:
            return False
        aimed = [ray for ray in self.rays if ray.near(self.plane, self.part.sensitive(), ray.beam.sigmas)]
        return bool(np.trace(light.weights(aimed)).real > 1e-24)

    def waves(self, rays: Sequence[Ray], box: Box, pitch: np.ndarray, log: Log | None = None) -> list[Wave | None]:
        target = Target(self.name, box, pitch)
        return [Wave.on(self.plane, ray, target, self.settings, log or self.log) for ray in rays]


def _jitter_instant(ray: Ray) -> int:
    return next((stage for part, stage, _ in ray.instants if not part), 0)


class CameraView(View):
    part: Camera

    def _image(self, log: Log) -> Image:
        x, y = self.part.pixels
        self.settings.afford(
            3.0 * x * y * self.settings.backend.complex_bytes,
            f"a frame of {x} × {y} pixels",
            "Use fewer pixels",
        )
        grid = self.part.grid
        return Image(self.waves(self.beams, Box.of(grid), np.array(self.part.pitch), log), grid, self.settings)

    @functools.cached_property
    def _twins(self) -> list[list[int]]:
        """The rays, in groups that differ only in polarization or in time, and so have one profile."""
        if len({ray.optical_path for ray in self.rays}) == len(self.rays):
            return [[index] for index in range(len(self.rays))]
        groups: dict[tuple[object, ...], list[int]] = {}
        for index, ray in enumerate(self.rays):
            stops = tuple(stop.aperture for stop in ray.beam.stops)
            key = ray.route, ray.frame, ray.optical_path, ray.beam.guide, stops, _jitter_instant(ray)
            groups.setdefault(key, []).append(index)
        return list(groups.values())

    @property
    def beams(self) -> list[Ray]:
        """One ray for each distinct profile."""
        return [self.rays[group[0]] for group in self._twins]

    def weights(self, light: Light) -> np.ndarray:
        """`Light.weights` among `beams`."""
        weights = light.weights(self.rays)
        if len(self._twins) == len(self.rays):
            return weights
        members = np.array([np.isin(range(len(self.rays)), group) for group in self._twins], float)
        return members @ weights @ members.T

    def weighted(self, weights: np.ndarray) -> Frame:
        """The frame for any weights among `beams`."""
        image = self.memo.get("image", self.log, self._image)
        colours = sorted({ray.wavelength for ray in self.rays}) or [1.0]
        if len(colours) == 1:
            values, total = image.with_sum(weights)
            return Frame(self.part, {colours[0]: values}, self.settings.backend, total)
        wavelengths = np.array([ray.wavelength for ray in self.beams])
        by_wavelength = {colour: image.irradiance(weights * (wavelengths == colour)) for colour in colours}
        return Frame(self.part, by_wavelength, self.settings.backend)

    def paths(self) -> list[list[int]]:
        """The `beams`, in groups that are one path at different instants of the bench's jitter."""
        by_instant: dict[int, list[int]] = {}
        for index, ray in enumerate(self.beams):
            by_instant.setdefault(_jitter_instant(ray), []).append(index)
        return [list(group) for group in zip(*by_instant.values(), strict=False)]

    def path_state(self, light: Light) -> np.ndarray:
        """`weights` among `paths`."""
        weights = self.weights(light)
        return np.sum([weights[np.ix_(at, at)] for at in np.transpose(self.paths())], axis=0)

    def of_paths(self, state: np.ndarray) -> Frame:
        """The frame for any weights among `paths`."""
        weights, instants = np.zeros((len(self.beams),) * 2, complex), np.transpose(self.paths())
        shares = np.array(
            [sum(self.rays[i].strength ** 2 for beam in at for i in self._twins[beam]) for at in instants]
        )
        for at, share in zip(instants, shares / shares.sum(), strict=True):
            weights[np.ix_(at, at)] = share * state
        return self.weighted(weights)

    def frame(self, light: Light) -> Frame:
        return self.weighted(self.weights(light))

    def counts(self, frame: Frame, exposure: float, seed: np.random.SeedSequence) -> np.ndarray:
        if frame.peak_rate * exposure > frame.sensor.saturation:
            self.log.warn(
                f"part '{self.name}': pixels saturate at an exposure of {units.pretty(exposure, 'time')}. "
                "Shorten it, or lower the power."
            )
        return frame.counts(exposure, seed)

    def read(self, light: Light, seed: int) -> xr.Dataset:
        frame = self.frame(light)
        data = {"irradiance": frame.irradiance, "power": np.array(frame.power)}
        if self.part.sensor is not None:
            exposure = exposure_for(self.part, frame.peak_rate)
            data |= {"counts": self.counts(frame, exposure, stream(seed, self.name)), "exposure": np.array(exposure)}
        reading = _blank_reading(self.part.grid, tuple(data)).drop_encoding()  # the one copy that keeps the indexes
        for name, values in data.items():
            reading.variables[name].data = values
        return reading


class PhotodetectorView(View):
    part: Photodetector

    def power(self, light: Light) -> float:
        if self.part.fibre and (radius := self.part.fibre.mode_radius):
            waves = self.waves(self.rays, self.part.sensitive().box, np.full(2, radius / 4))
            modes = (fibre_mode(radius, ray.wavelength, self.settings) for ray in self.rays)
            coupled = np.array([overlap(wave, mode, self.settings) for wave, mode in zip(waves, modes, strict=True)])
            return max(float((coupled @ light.weights(self.rays) @ coupled.conj()).real), 0.0)
        meter, area = PowerMeter(light, self.settings, self.log), self.part.sensitive()
        smooth = all(ray.beam.diffracted is None and not ray.beam.unbounded for ray in self.rays)
        if smooth and all(ray.clearance(self.plane, area) > ray.beam.sigmas for ray in self.rays):
            return max(meter.total(self.rays), 0.0)
        return meter.through(self.rays, self.plane, area, self.name)

    def read(self, light: Light, seed: int) -> xr.Dataset:
        power, counting = self.power(light), self.part.counting
        data: dict[str, Any] = {"power": ((), power, {"units": "W"})}
        if counting:
            if len({ray.wavelength for ray in self.rays}) > 1:
                raise SceneError("field 'counting': it counts light of one wavelength, and several reach it.")
            photon = PLANCK_TIMES_C / self.rays[0].wavelength if self.rays else 1.0
            photons = np.array(counting.efficiency * power / (counting.repetition_rate * photon))
            data["counts"] = (
                (),
                clicks(photons, counting, np.random.default_rng(stream(seed, self.name))),
                {"units": "counts"},
            )
        return xr.Dataset(data)


class ProbeView(View):
    part: Probe

    def read(self, light: Light, seed: int) -> xr.Dataset:
        grid, waves = self._sampled()
        backend, (x, y) = self.settings.backend, grid
        shares = self._shares(light)
        self.settings.afford(
            4.0 * shares[0].size * x.size * y.size * backend.complex_bytes if len(shares) else 0,
            f"a field of {x.size} × {y.size} samples",
            "Use fewer pixels",
        )
        fields = backend.zeros((shares.shape[1], 2, y.size, x.size), backend.complex)
        for wave, share in zip(waves, shares, strict=True):
            if wave is not None and not wave.box.empty:
                rows, columns, part = wave.crop(grid)
                fields[..., rows, columns] += backend.put(share[:, :, None, None]) * wave.field(part, backend)
        modes = backend.get(fields)
        vector = functools.reduce(np.add, map(stokes, modes))
        data = {
            "stokes": (("component", "y", "x"), vector, {"units": "W/m²"}),
            "irradiance": (("y", "x"), vector[0], {"units": "W/m²"}),
            "power": ((), float(vector[0].sum(dtype=float)) * x.step * y.step, {"units": "W"}),
        }
        dims = ("mode", "polarization", "y", "x")
        data["field"] = (dims[1:], modes[0], {"units": "√W/m"}) if len(modes) == 1 else (dims, modes, {"units": "√W/m"})
        return xr.Dataset(data, coordinates(grid)).assign_coords(
            polarization=["H", "V"], component=["S0", "S1", "S2", "S3"]
        )

    def _shares(self, light: Light) -> np.ndarray:
        """[ray, mode, (H, V)]: each ray's Jones vector, along x′ and y′, in each mutually incoherent mode."""
        blocks = [np.zeros((len(self.rays), 0, 2), complex)]
        for name in light.sources:
            own = [i for i, ray in enumerate(self.rays) if ray.source == name]
            if own:
                spectral = coherent_modes(coherence([self.rays[i] for i in own]) + 0j)
                jones = np.array([_square_on(self.rays[i], self.plane) @ light.modes[name] for i in own])
                block = np.zeros((len(self.rays), spectral.shape[1] * jones.shape[2], 2), complex)
                block[own] = np.einsum("as,apm->asmp", spectral, jones).reshape(len(own), -1, 2)
                blocks.append(block)
        return np.concatenate(blocks, axis=1) if len(blocks) > 1 else np.zeros((len(self.rays), 1, 2), complex)

    def _sampled(self) -> tuple[Grid, Sequence[Wave | None]]:
        fewest, most = _PROBE_SAMPLES
        if self.part.pixels and self.part.pitch:
            grid = (
                Axis(self.part.pixels[0], self.part.pitch[0]),
                Axis(self.part.pixels[1], self.part.pitch[1]),
            )
            return grid, self.waves(self.rays, Box.of(grid), np.array(self.part.pitch) / 2)
        window = self.part.sensitive().box
        if self.rays:
            spots = [
                ray.beam_on(self.plane)
                .envelope()
                .box(ray.beam.sigmas * (1.5 if ray.beam.diffracted else 1.1))
                .moved(ray.spot(self.plane))
                for ray in self.rays
            ]
            window = window if (window & Box.holding(spots)).empty else window & Box.holding(spots)
        waves = self.waves(self.rays, window, window.half / fewest)
        lit = [wave for wave in waves if wave is not None and not wave.box.empty]
        band = np.max([np.zeros(2), *(wave.profile.support.core + wave.beat(lit[0], wave.box) for wave in lit)], axis=0)
        wanted = np.ceil(8 * band * window.half).astype(int)
        if wanted.max() > 2 * most:
            self.log.warn(
                f"part '{self.name}': its {most} samples across do not resolve the pattern. "
                "Give it 'pixels' and 'pitch'."
            )
        x, y = (window.pixels(int(count) | 1)[i] for i, count in enumerate(np.clip(wanted, fewest, most)))
        return (x, y), waves


def _square_on(ray: Ray, plane: Plane) -> np.ndarray:
    """A ray's field, turned the shortest way to face a plane, along that plane's axes."""
    return as_array(ray.frame.rotation(plane)) @ ray.jones


def view_of(name: str, traced: Trace, settings: Settings, log: Log, memo: Memo) -> View:
    part = traced.table.placed[name].part
    kind = CameraView if isinstance(part, Camera) else ProbeView if isinstance(part, Probe) else PhotodetectorView
    return kind(name, traced, settings, log, memo)
