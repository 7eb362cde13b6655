"""A probe's complex Jones field, E(r) = Σ_a J_a E_a(r), at the points of a grid.

Mixed light has no single field. It is given as coherent modes, whose Stokes vectors add (Mandel and Wolf, Optical
Coherence and Quantum Optics, on the coherent-mode representation). Only the Stokes vector is summed over a spectrum
or the points of a source: the field is that of each source at its own `wavelength`.
"""

import functools

import numpy as np
import xarray as xr

from wavesim.detect.light import Light, coherent_modes, signed_modes
from wavesim.detect.readout import Reading, Readout, coordinates
from wavesim.detect.waves import Waves, crop
from wavesim.optics.geometry import as_array
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.optics.polarization import stokes
from wavesim.parts.detectors import Probe
from wavesim.runtime.log import Log

FEWEST_SAMPLES, MOST_SAMPLES = 256, 1024
"""Along each axis of a grid that is chosen for the user: enough for a smooth picture, and few enough to store."""
SAMPLES_PER_PERIOD = 4
"""Of the finest detail. That is twice what Nyquist asks, so up to half of them may be left out without a warning."""
GAUSSIAN_MARGIN, DIFFRACTED_MARGIN = 1.1, 1.5
"""The window over the bulk of a beam. A diffracted one gets more, to show its first side lobes."""
COPIES_OF_THE_FIELD = 4
"""Alive at once: the sum, one wave's field, that times its Jones vectors, and the copy on the host."""


class ProbeReadout(Readout):
    """The paths at a probe."""

    part: Probe

    @property
    def reads_phase(self) -> bool:
        return True

    def read(self, light: Light, seed: int) -> xr.Dataset:
        waves = self.propagate()
        x, y = grid = self._given_grid or self._chosen_grid(waves)
        modes = self._fields(waves, self._jones_vectors(light), grid)
        if self.mixture is None:
            vector = functools.reduce(np.add, map(stokes, modes))
        else:
            [vector] = self.mean(
                lambda readout, light: readout._stokes(light, grid), light, reading=Reading("stokes", grid)
            )
            vector[0] = np.maximum(vector[0], 0)
        dims = ("mode", "polarization", "y", "x")
        data = {
            "stokes": (("component", "y", "x"), vector, {"units": "W/m²"}),
            "irradiance": (("y", "x"), vector[0], {"units": "W/m²"}),
            "power": ((), float(vector[0].sum(dtype=float)) * x.step * y.step, {"units": "W"}),
            "field": (dims[1:], modes[0], {"units": "√W/m"}) if len(modes) == 1 else (dims, modes, {"units": "√W/m"}),
        }
        reading = xr.Dataset(data, coordinates(grid))
        return reading.assign_coords(polarization=["H", "V"], component=["S0", "S1", "S2", "S3"])

    def _stokes(self, light: Light, grid: Grid) -> np.ndarray:
        """On a grid that another readout may have chosen."""
        x, y = grid
        pitch = np.array([x.step, y.step]) / 2
        waves = self.cache.get(grid, self.log, lambda log: self._waves(self.rays, Box.of(grid), pitch, log))
        added, taken = (self._fields(waves, self._jones_vectors(light, sign), grid) for sign in (0, 1))
        return functools.reduce(np.subtract, map(stokes, taken), functools.reduce(np.add, map(stokes, added)))

    def _propagate(self, log: Log) -> Waves:
        # Points are not averaged as pixels are, so the detail asked for is that of half the pitch.
        if grid := self._given_grid:
            return self._waves(self.rays, Box.of(grid), np.array(self.part.pitch) / 2, log)
        return self._waves(self.rays, self._window, self._window.half / FEWEST_SAMPLES, log)

    def _fields(self, waves: Waves, vectors: np.ndarray, grid: Grid) -> np.ndarray:
        """[mode, (H, V), y, x], on the host."""
        backend, (x, y) = self.settings.backend, grid
        shape = (vectors.shape[1], 2, y.size, x.size)
        if waves:
            size = COPIES_OF_THE_FIELD * float(np.prod(shape, dtype=float)) * backend.complex_bytes
            self.settings.require_memory(size, f"a field of {x.size} × {y.size} samples", "Use fewer pixels")
        fields = backend.zeros(shape, backend.complex)
        for wave, vector in zip(waves, vectors, strict=True):
            if wave is not None and not wave.box.empty:
                rows, columns, lit = crop(grid, wave.box)
                fields[..., rows, columns] += backend.put(vector[:, :, None, None]) * wave.field(lit, backend)
        return backend.get(fields)

    def _jones_vectors(self, light: Light, sign: int | None = None) -> np.ndarray:
        """[ray, mode, (H, V)]: each ray's Jones vector, along x′ and y′, in each mutually incoherent mode.

        With `sign`, those are the modes that add (0) or are taken away (1), as `signed_modes` gives them.
        """
        blocks = []
        for name, state in light.modes.items():
            own = [i for i, ray in enumerate(self.rays) if ray.source == name]
            if not own:
                continue
            rays = [self.rays[i] for i in own]
            gamma = light.coherence(rays) + 0j
            temporal = coherent_modes(gamma) if sign is None else signed_modes(gamma)[sign]
            # Each ray's field is turned the shortest way to face the probe.
            jones = np.array([as_array(ray.frame.rotation(self.plane)) @ ray.jones @ state for ray in rays])
            block = np.zeros((len(self.rays), temporal.shape[1] * state.shape[1], 2), complex)
            block[own] = np.einsum("at,apm->atmp", temporal, jones).reshape(block[own].shape)
            blocks.append(block)
        return np.concatenate(blocks, axis=1) if blocks else np.zeros((len(self.rays), 1, 2), complex)

    @property
    def _given_grid(self) -> Grid | None:
        pixels, pitch = self.part.pixels, self.part.pitch
        return (Axis(pixels[0], pitch[0]), Axis(pixels[1], pitch[1])) if pixels and pitch else None

    @functools.cached_property
    def _window(self) -> Box:
        """The part of the probe that holds the bulk of every beam; or all of it, if none falls on it."""
        whole = self.part.sensitive().box
        if not self.rays:
            return whole
        spots = []
        for ray in self.rays:
            sigmas = ray.beam.sigmas * (DIFFRACTED_MARGIN if ray.beam.diffracted else GAUSSIAN_MARGIN)
            spots.append(ray.beam_on(self.plane).moments().box(sigmas).moved(ray.spot(self.plane)))
        lit = whole & Box.holding(spots)
        return whole if lit.empty else lit

    def _chosen_grid(self, waves: Waves) -> Grid:
        """One that resolves the waves and their fringes. Its sizes are odd, so that a point lies at its centre."""
        lit = [wave for wave in waves if wave is not None and not wave.box.empty]
        bandwidth = np.zeros(2)
        for wave in lit:
            bandwidth = np.maximum(bandwidth, wave.profile.support.bulk_bandwidth + wave.beat(lit[0], wave.box))
        wanted = np.ceil(2 * SAMPLES_PER_PERIOD * bandwidth * self._window.half).astype(int)
        if wanted.max() > 2 * MOST_SAMPLES:
            self.log.warn(
                f"part '{self.name}': its {MOST_SAMPLES} samples across do not resolve the pattern. "
                "Give it 'pixels' and 'pitch'."
            )
        columns, rows = (int(count) | 1 for count in np.clip(wanted, FEWEST_SAMPLES, MOST_SAMPLES))
        return self._window.pixels(columns)[0], self._window.pixels(rows)[1]
