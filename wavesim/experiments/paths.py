"""Path tomography on any bench whose paths reach a lens one focal length before a camera."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
import xarray as xr

from wavesim.detect.camera import CameraReadout
from wavesim.errors import ReconstructionError, SceneError
from wavesim.experiments.base import Analysis, Comparison, Outcome, Recorder, named_part, one_source
from wavesim.experiments.simulation import Simulation
from wavesim.optics.geometry import Point
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.parts.detectors import Camera
from wavesim.parts.lenses import CylindricalLens, Lens
from wavesim.reconstruct.metrics import purity
from wavesim.reconstruct.path_geometry import PathGeometry
from wavesim.reconstruct.paths import PathCalibration, calibrate_paths, reconstruct_paths


class PathAnalysis(Analysis):
    method: ClassVar = "path_tomography"

    detector: str
    lens: str
    """Turned to each angle, or taken out, as the geometry needs."""

    def check(self, parts: Mapping[str, Part]) -> None:
        named_part(parts, "detector", self.detector, Camera)
        named_part(parts, "lens", self.lens, CylindricalLens, Lens)
        one_source(parts, self.method)

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        detector, name = (named_part(simulation.parts, key, getattr(self, key)) for key in ("detector", "lens"))
        simulation, lens = simulation.with_dark_paths(), simulation.parts[name]
        assert isinstance(lens, Lens)

        # What a lab measures with the lens taken out: where the paths are, and how wide.
        bare = simulation.calibrated.changed(name, present=False).camera(detector)
        paths = bare.paths()
        geometry, size = _survey(bare, paths, lens), len(paths)
        settings = geometry.settings()
        simulation.settings.require_memory(
            12.0 * math.prod(bare.part.pixels) * len(settings), f"{len(settings)} frames", "Use fewer pixels"
        )

        def readouts_in(one: Simulation) -> list[CameraReadout]:
            pose = one.calibrated.traced.table.placed[name].pose
            turned = [
                one.changed(name, present=False)
                if setting.angle is None
                else _turned(one, name, pose.components(bare.plane.along(setting.angle)))
                for setting in settings
            ]
            if any(len(each.camera(detector).paths()) != size for each in turned):
                raise ReconstructionError(
                    f"some paths miss '{name}' or '{detector}' at some lens angles. Centre both on the paths."
                )
            return [each.camera(detector) for each in turned]

        earlier = readouts_in(simulation.calibrated)
        readouts = earlier if simulation.before_drift is None else readouts_in(simulation)
        prepared = readouts[0].path_state(simulation.light)
        if not (power := float(np.trace(prepared).real)) > 1e-12:
            raise ReconstructionError(f"no light reaches '{detector}', so there is no state to reconstruct.")

        def frames_of(label: str, ket: np.ndarray | None) -> Iterator[np.ndarray]:
            """Each frame is normalized by itself, so each can have its own exposure."""
            for readout, setting in zip(readouts if ket is None else earlier, settings, strict=True):
                scene = (
                    readout.frame(simulation.light)
                    if ket is None
                    else readout.of_paths(power / size * np.outer(ket, ket.conj()))
                )
                yield Recorder(readout, [scene], seed).take(f"{label} {setting.label}", scene)[0]

        kets = {"reference_1": np.ones(size), "reference_2": np.exp(1j * np.arange(size) ** 2 * math.pi / 3.5)}
        calibration = calibrate_paths(geometry, [(ket, frames_of(label, ket)) for label, ket in kets.items()])
        frames = np.stack(list(frames_of("measurement", None)))
        estimate = reconstruct_paths(frames, calibration)
        for warning in estimate.warnings:
            simulation.log.warn(f"analysis: {warning}")

        prepared /= power
        comparison = [Comparison("purity", purity(prepared), None, estimate.purity)]
        comparison += [
            Comparison(f"population {i}", float(prepared[i, i].real), None, float(estimate.rho[i, i].real))
            for i in range(size)
        ]
        figures = {
            "angles_deg": [None if setting.angle is None else math.degrees(setting.angle) for setting in settings],
            "positions": [list(position) for position in geometry.positions],
            "linear_real": estimate.linear.real.tolist(),
            "linear_imag": estimate.linear.imag.tolist(),
            "element_error": estimate.error,
        }
        return Outcome(
            self.method,
            estimate.rho,
            prepared,
            tuple(map(str, range(size))),
            figures,
            tuple(comparison),
            _band(frames, calibration, estimate.linear, bare.part),
            {"measurement": frames},
            calibration.to_json(),
        )


def _turned(simulation: Simulation, lens: str, direction: Point) -> Simulation:
    """With the lens set to focus along a direction. If its mount has slipped since calibration, it is off by that."""
    slip = getattr(simulation.parts[lens], "angle", 0.0) - getattr(simulation.calibrated.parts[lens], "angle", 0.0)
    return simulation.changed(lens, angle=math.atan2(direction[1], direction[0]) + slip, present=True)


def _survey(readout: CameraReadout, beams: list[Ray], lens: Lens) -> PathGeometry:
    """From one beam for each path."""
    if not beams:
        raise ReconstructionError(f"no light reaches '{readout.name}', so there is no state to reconstruct.")
    spots = np.array([ray.spot(readout.plane) for ray in beams])
    waist = _radius(beams[0])
    if len(np.unique(np.round((spots - spots[0]) / (0.1 * waist)), axis=0)) < len(spots):
        raise SceneError(
            "two different beams land on one path, or an edge cuts one. Keep the beams clear of all edges."
        )
    spread = max(float(np.linalg.norm(ray.direction - beams[0].direction)) for ray in beams)
    wavelength = beams[0].wavelength
    if spread > 0.3 * wavelength / (math.pi * waist):
        raise SceneError("the paths are not parallel when they reach the lens. Make the relay afocal.")
    return PathGeometry(
        positions=tuple((x, y) for x, y in spots.tolist()),
        waist=waist,
        wavelength=wavelength,
        focal_length=lens.focal_length,
        pitch=readout.part.pitch,
        lens="cylindrical" if isinstance(lens, CylindricalLens) else "spherical",
    )


def _radius(ray: Ray) -> float:
    moments = ray.beam.gaussian.moments()
    return math.sqrt(2 * (moments[0, 0] + moments[1, 1]))


def _band(frames: np.ndarray, calibration: PathCalibration, rho: np.ndarray, camera: Camera) -> xr.Dataset:
    """A line of pixels along the band with the strongest coherence, and what the linear estimate predicts there."""
    geometry = calibration.geometry
    i, j = (
        int(index)
        for index in np.unravel_index(
            np.argmax(np.abs(np.triu(rho, 1)) + np.triu(np.full(rho.shape, 1e-12), 1)), rho.shape
        )
    )
    index, setting = next((n, one) for n, one in enumerate(geometry.settings()) if (i, j) in one.pairs)
    spot, focused, places = calibration.spots[index], geometry.focused(setting), geometry.centred
    direction = (places[j] - places[i]) / math.dist(places[i], places[j])
    middle = np.array(spot[:2]) + places[i] - focused @ places[i]
    pitch, half = np.array(camera.pitch), (np.array(camera.pixels) - 1) / 2
    cells = np.rint(
        (middle + np.outer(np.arange(-2 * spot.along, 2 * spot.along, pitch.min()), direction)) / pitch + half
    )
    cells = cells[np.all((cells >= 0) & (cells <= 2 * half), axis=1)].astype(int)
    offsets = (cells - half) * pitch - middle
    band = next(band for band in geometry.bands(setting) if i in band)
    phases = np.array(calibration.phases)
    raw = rho * np.exp(1j * (phases - phases.T))
    waves = np.exp(-2j * math.pi * offsets @ focused @ places[band].T / (geometry.wavelength * geometry.focal_length))
    shape = np.einsum(
        "ni,ij,nj->n", waves, (raw.conj() if calibration.mirrored else raw)[np.ix_(band, band)], waves.conj()
    ).real
    shape *= np.exp(-2 * (offsets @ direction / spot.along) ** 2)
    data = frames[index][cells[:, 1], cells[:, 0]].astype(float)
    return xr.Dataset(
        {
            "data": ("position", data, {"units": "counts" if camera.sensor else "W/m²"}),
            "model": ("position", np.polyval(np.polyfit(shape, data, 1), shape)),
        },
        {"position": ("position", offsets @ direction, {"units": "m"})},
    )
