"""A camera's frames: the irradiance Σ W_ab E_a E_b* averaged over each pixel, and then the sensor's counts."""

import functools
from collections.abc import Hashable

import numpy as np
import xarray as xr

from wavesim import units
from wavesim.detect.broad_gaussians import Beams, of_gaussians
from wavesim.detect.broad_slits import BROAD_SLITS, BehindSlits, are_behind_slits, have_the_same_optics
from wavesim.detect.image import Image
from wavesim.detect.light import Light
from wavesim.detect.noise import MICROMETRE, Frame, exposure_for
from wavesim.detect.readout import BEHIND_STOPS, Reading, Readout, coordinates
from wavesim.detect.refinement import Values, norm
from wavesim.detect.waves import Waves
from wavesim.devices.backend import Array
from wavesim.errors import SceneError
from wavesim.optics.grid import Box, Grid
from wavesim.optics.ray import Ray
from wavesim.parts.detectors import Camera
from wavesim.runtime.log import Log
from wavesim.runtime.seeds import random_stream
from wavesim.shortcuts import Shortcut
from wavesim.trace.jitter import jitter_instant
from wavesim.trace.traced import Emitted

SHARED_PROFILES = Shortcut("shared_profiles", "each path is propagated by itself, even if another has its profile")
BLANK_READINGS = Shortcut("blank_readings", "each reading's labelled dataset is built from nothing")

COPIES_OF_A_FRAME = 3
"""Complex arrays of the frame's size that are alive at once: a pair's product, its pixel means, and the sum."""
_UNITS = {"irradiance": "W/m²", "power": "W", "counts": "counts", "exposure": "s"}


class CameraReadout(Readout):
    """The paths at a camera."""

    part: Camera

    def read(self, light: Light, seed: int) -> xr.Dataset:
        frame = self.frame(light)
        data = {"irradiance": frame.irradiance, "power": np.array(frame.power)}
        if self.part.sensor is not None:
            exposure = exposure_for(self.part, frame.peak_rate)
            data["counts"] = self.counts(frame, exposure, random_stream(seed, self.name))
            data["exposure"] = np.array(exposure)
        return _labelled(data, self.part.grid)

    def frame(self, light: Light) -> Frame:
        """The noiseless frame when the sources emit `light`."""
        if self.mixture is None:
            return self.interfere(light.weights(self.rays), light.is_signed)
        (name, source), *others = light.sources.items()
        is_one_coherent_source = not others and source.is_spatially_coherent
        if is_one_coherent_source and self.is_one_wavelength(light):
            return self.of(Emitted(name), self.log).frame(light)
        measure = self._in_closed_form if self._slits_have_a_closed_form(light) else _irradiance
        measurement = self.measurement(measure, sensed=True)._replace(
            over_spectrum=functools.partial(of_gaussians, self, CameraReadout._beams, self.part.grid),
            reading=Reading("irradiance", self.part.grid),
            is_broad=is_one_coherent_source,
        )
        return self._summed_frame(self.mixture.mean(measurement, light), light)

    def interfere(self, weights: np.ndarray, signed: bool = False) -> Frame:
        """The noiseless frame of `rays`, which have one wavelength, for any weights W[a, b]. See `Light.is_signed`."""
        waves = self.propagate()
        image = self.cache.get("image", self.log, lambda _: Image(waves, self.part.grid, self.settings))
        if len(waves) < len(self.rays):
            weights = _summed(weights, self._propagated_together)
        irradiance, total = image.irradiance_and_sum(weights, signed)
        return Frame(self.part, irradiance, self.rays[0].wavelength if self.rays else 1.0, self.settings.backend, total)

    def response(self, wavelength: float) -> float | None:
        return self.part.sensor.efficiency_at(wavelength) * wavelength / MICROMETRE if self.part.sensor else None

    def _beams(self, light: Light) -> Beams | None:
        groups = self._propagated_together
        rays = [self.rays[group[0]] for group in groups]
        lag = max(abs(self.rays[i].group_path - self.rays[group[0]].group_path) for group in groups for i in group)
        return Beams(rays, self.propagate(), _summed(light.weights(self.rays), groups), lag / rays[0].wavelength)

    def _slits_have_a_closed_form(self, light: Light) -> bool:
        """Whether the light of one source with a spectrum has passed slits, and `broad_slits.py` gives its frame."""
        (name, source), *others = light.sources.items()
        if others or not (BROAD_SLITS.on and source.is_spatially_coherent and are_behind_slits(self.rays)):
            return False
        log, backend, in_step = Log(), self.settings.backend, light.with_coherence(name, np.ones_like)
        nominal = self.of(Emitted(name), log)
        if (slits := nominal._behind_slits) is None or self.mixture is None:
            return False
        closed, general = slits.irradiance(in_step.weights(self.rays), backend), nominal.frame(in_step).on_device
        self.mixture.pass_on(log, with_notes=True)
        closed -= general
        return norm(closed, backend) < BEHIND_STOPS * self.settings.accuracy * norm(general, backend)

    def _in_closed_form(self, part: "CameraReadout", light: Light) -> Array:
        if have_the_same_optics(part.rays, self.rays) and (slits := part._behind_slits):
            return slits.irradiance(light.weights(part.rays), self.settings.backend)
        return _irradiance(part, light)

    @property
    def _behind_slits(self) -> BehindSlits | None:
        return self.cache.get("slits", self.log, lambda _: BehindSlits.of(self.rays, self.plane, self.part.grid))

    def _summed_frame(self, values: Values, light: Light) -> Frame:
        backend = self.settings.backend
        irradiance, *sensed = (backend.at_least_zero(one) for one in values)
        wavelength = light.sources[self.rays[0].source if self.rays else next(iter(light.sources))].wavelength
        return Frame(self.part, irradiance, wavelength, backend, sensed=sensed[0] if sensed else None)

    def counts(self, frame: Frame, exposure: float, seed: np.random.SeedSequence) -> np.ndarray:
        """One recorded frame, with a warning if it saturates. `exposure` is in seconds."""
        if frame.peak_rate * exposure > frame.sensor.saturation:
            self.log.warn(
                f"part '{self.name}': pixels saturate at an exposure of {units.pretty(exposure, 'time')}. "
                "Shorten it, or lower the power."
            )
        return frame.counts(exposure, seed)

    def _propagate(self, log: Log) -> Waves:
        x, y = self.part.pixels
        size = float(COPIES_OF_A_FRAME) * x * y * self.settings.backend.complex_bytes
        self.settings.require_memory(size, f"a frame of {x} × {y} pixels", "Use fewer pixels")
        rays = [self.rays[group[0]] for group in self._propagated_together]
        return self._waves(rays, Box.of(self.part.grid), np.array(self.part.pitch), log)

    @functools.cached_property
    def _same_profile(self) -> list[list[int]]:
        """The numbers of the rays, in groups that differ only in polarization or in the stage of a part's motion."""
        if len({ray.optical_path for ray in self.rays}) == len(self.rays):
            return [[index] for index in range(len(self.rays))]
        groups: dict[Hashable, list[int]] = {}
        for index, ray in enumerate(self.rays):
            groups.setdefault((ray.profile_key(), jitter_instant(ray)), []).append(index)
        return list(groups.values())

    @property
    def _propagated_together(self) -> list[list[int]]:
        """The rays that each wave stands for."""
        return self._same_profile if SHARED_PROFILES.on else [[index] for index in range(len(self.rays))]

    # Path tomography takes each distinct profile at the camera as one basis state, and calls it a path.
    # A ghost is stray light, and is not one.

    @functools.cached_property
    def _paths_at_each_instant(self) -> list[list[list[int]]]:
        """[instant of the bench's jitter, path]: the numbers of that path's rays."""
        by_instant: dict[int, list[list[int]]] = {}
        for group in self._same_profile:
            if self.rays[group[0]].ghost == 1:
                by_instant.setdefault(jitter_instant(self.rays[group[0]]), []).append(group)
        count = min(map(len, by_instant.values()), default=0)
        return [paths[:count] for paths in by_instant.values()]

    def paths(self) -> list[Ray]:
        """One ray for each path."""
        return [self.rays[group[0]] for paths in self._paths_at_each_instant[:1] for group in paths]

    def path_state(self, light: Light) -> np.ndarray:
        """The density matrix of the `paths`. Its trace is the share of the source's power that they carry."""

        def of_part(readout: CameraReadout, light: Light) -> np.ndarray:
            weights = light.weights(readout.rays)
            state = np.sum([_summed(weights, paths) for paths in readout._paths_at_each_instant], axis=0)
            return state * self._phases_in(readout)

        return self.mean(of_part, light)[0]

    def of_paths(self, state: np.ndarray, light: Light) -> Frame:
        """The frame if the `paths` had any density matrix of trace 1, with the power and spectrum that they have."""

        def of_part(readout: CameraReadout, light: Light) -> Frame:
            weights = light.weights(readout.rays)
            carried = sum(np.trace(_summed(weights, paths)).real for paths in readout._paths_at_each_instant)
            return self._with_paths(readout, carried * state, light.is_signed)

        if self.mixture is None:
            return of_part(self, light)
        return self._summed_frame(self.mean(lambda *part: of_part(*part).on_device, light, sensed=True), light)

    def of_paths_at(self, state: np.ndarray, emitted: Emitted) -> Frame:
        """The frame for any `path_state`, in one coherent part of the light alone."""
        return self._with_paths(self.at(emitted), state)

    def _with_paths(self, readout: "CameraReadout", state: np.ndarray, signed: bool = False) -> Frame:
        """The frame of one coherent part's readout. The state's phases are relative to those of this one's paths."""
        state, rays = state * self._phases_in(readout).conj(), readout.rays
        instants = readout._paths_at_each_instant
        shares = np.array([sum(rays[i].strength ** 2 for path in paths for i in path) for paths in instants])
        if not shares.any():  # a filter stops this wavelength
            shares = np.ones(len(instants))
        weights = np.zeros((len(rays), len(rays)), complex)
        for paths, share in zip(instants, shares / shares.sum(), strict=True):
            firsts = [path[0] for path in paths]
            weights[np.ix_(firsts, firsts)] = share * state
        return readout.interfere(weights, signed)

    def _phases_in(self, other: "CameraReadout") -> np.ndarray:
        """[a, b]: the phase factor of each pair of `paths` at another wavelength, over that which it has here."""
        ours, theirs = self.paths(), other.paths()
        if len(ours) != len(theirs):
            raise SceneError(f"part '{self.name}': not all the wavelengths of its light reach it by the same paths.")
        gained = np.exp(1j * np.array([two.phase - one.phase for one, two in zip(ours, theirs, strict=True)]))
        return np.outer(gained, gained.conj())


def _irradiance(readout: CameraReadout, light: Light) -> Array:
    return readout.frame(light).on_device


def _summed(weights: np.ndarray, groups: list[list[int]]) -> np.ndarray:
    """The weights among groups of rays: Σ W[a, b] over the rays a of one group and b of another."""
    members = np.zeros((len(groups), len(weights)))
    for row, group in zip(members, groups, strict=True):
        row[group] = 1
    return members @ weights @ members.T


def _labelled(data: dict[str, np.ndarray], grid: Grid) -> xr.Dataset:
    """Frames and single numbers as a dataset, with their units and the pixels' coordinates."""
    if not BLANK_READINGS.on:
        return _dataset(data, grid)
    reading = _blank_reading(grid, tuple(data)).drop_encoding()  # the one kind of copy that keeps the indexes
    for name, values in data.items():
        reading.variables[name].data = values
    return reading


@functools.lru_cache(maxsize=8)
def _blank_reading(grid: Grid, names: tuple[str, ...]) -> xr.Dataset:
    """A reading with no data. To copy it is ten times as quick as to build one."""
    frame = np.broadcast_to(0, (grid[1].size, grid[0].size))
    return _dataset({name: frame if name in ("irradiance", "counts") else np.array(0) for name in names}, grid)


def _dataset(data: dict[str, np.ndarray], grid: Grid) -> xr.Dataset:
    variables = {name: (("y", "x")[: values.ndim], values, {"units": _UNITS[name]}) for name, values in data.items()}
    return xr.Dataset(variables, coordinates(grid))
