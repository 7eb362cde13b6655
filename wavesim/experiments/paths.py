"""Path tomography on any bench whose paths reach a lens one focal length before a camera.

    I(r) = Σ_ij ρ_ij E_i(r) E_j*(r)

where E_i is the field of path i on the camera. A frame is taken at each angle of the lens that the geometry needs
(Curic, Giner and Lundeen, arXiv:1906.04122), and `reconstruct.paths` finds ρ.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from wavesim.detect.arriving import arriving
from wavesim.detect.camera import CameraReadout
from wavesim.detect.noise import Frame
from wavesim.errors import ReconstructionError, SceneError
from wavesim.experiments.base import Analysis, named_part, no_light, one_source, warn
from wavesim.experiments.cuts import band_cut
from wavesim.experiments.outcome import Comparison, Outcome, numbered_basis
from wavesim.experiments.recorder import BYTES_PER_PIXEL, MEASUREMENT, Recorder
from wavesim.experiments.simulation import Simulation
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.parts.cardinal_points import cardinal_points
from wavesim.parts.detectors import Camera
from wavesim.parts.lenses import CylindricalLens, Lens
from wavesim.parts.thick_lens import ThickLens
from wavesim.reconstruct.metrics import purity
from wavesim.reconstruct.path_geometry import PathGeometry, Setting
from wavesim.reconstruct.paths import PathEstimate, calibrate_paths, reconstruct_paths
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import Emitted

NO_LIGHT = 1e-12
"""A share of the source's power that only rounding leaves."""
SAME_PLACE = 0.1
"""In waists. Two beams that land this close together are not two paths."""
PARALLEL = 0.3
"""The most that the paths' directions may differ, as a share of a beam's divergence λ/πw. Their foci then lie that
share of a focal radius apart, and overlap by exp(−0.3²/2), or 0.96."""
REFERENCE_PHASE = math.pi / 3.5
"""Path k of the second reference has k² times this phase, a seventh of a turn. No coherence then has the phase π, and
most are far from real, so that they fix the sign."""


class PathAnalysis(Analysis):
    """`method = "path_tomography"`: the density matrix of parallel paths, from a frame at each angle of a lens.

    Args:
        detector: The name of a camera, on which the paths are imaged when the lens is out. Required.
        lens: The name of a cylindrical or spherical lens, ideal or thick, one focal length before the camera. It is
            turned to each angle, or taken out, as the geometry needs. Required.
    """

    method: ClassVar = "path_tomography"

    detector: str
    lens: str

    def check(self, parts: Mapping[str, Part]) -> None:
        named_part(parts, "detector", self.detector, Camera)
        named_part(parts, "lens", self.lens, CylindricalLens, Lens, ThickLens)
        one_source(parts, self.method)

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        detector = named_part(simulation.parts, "detector", self.detector)
        lens = named_part(simulation.parts, "lens", self.lens)
        simulation = simulation.with_dark_paths()

        # What a lab measures with the lens taken out: where the paths are, and how wide.
        source = one_source(simulation.parts, self.method)
        turning = _for_turning(simulation.calibrated, lens)
        lens_out = turning.changed(lens, present=False).camera(detector)
        central = arriving(turning.camera(detector), turning.light, source).central
        geometry = _survey(lens_out.at(central), simulation.parts[lens])
        settings, size = geometry.settings(), len(geometry.positions)
        memory = BYTES_PER_PIXEL * math.prod(lens_out.part.pixels) * len(settings)
        simulation.settings.require_memory(memory, f"{len(settings)} frames", "Use fewer pixels")

        # The camera at each setting, before any drift and after it.
        before = after = _at_each_setting(turning, lens, lens_out, settings)
        if simulation.before_drift is not None:
            after = _at_each_setting(_for_turning(simulation, lens), lens, lens_out, settings)
        state = after[0].path_state(simulation.light)
        power = float(np.trace(state).real)
        if not power > NO_LIGHT:
            raise no_light(detector)

        # The references have one wavelength, as from a laser that is tuned to the middle of the light's spectrum.
        references = []
        for label, ket in _reference_kets(size).items():
            scenes = _scenes_of(power / size * np.outer(ket, ket.conj()), before, central)
            references.append((ket, _recorded(label, scenes, before, settings, seed)))
        calibration = calibrate_paths(geometry, references)
        scenes = (readout.frame(simulation.light) for readout in after)
        frames = np.stack(list(_recorded(MEASUREMENT, scenes, after, settings, seed)))
        estimate = reconstruct_paths(frames, calibration)
        warn(simulation, estimate.warnings)

        prepared = state / power
        return Outcome(
            method=self.method,
            rho=estimate.rho,
            prepared=prepared,
            basis=numbered_basis(size),
            figures=_figures(estimate, geometry),
            comparison=_compare(prepared, estimate),
            fit=band_cut(frames, calibration, estimate.linear, lens_out.part),
            frames={MEASUREMENT: frames},
            calibration=calibration.to_json(),
        )


def _survey(lens_out: CameraReadout, lens: Part) -> PathGeometry:
    """The geometry, from the traced beams."""
    beams = lens_out.paths()
    if not beams:
        raise no_light(lens_out.name)
    spots = np.array([ray.spot(lens_out.plane) for ray in beams])
    waist, wavelength = _radius(beams[0]), beams[0].wavelength
    places = np.unique(np.round((spots - spots[0]) / (SAME_PLACE * waist)), axis=0)
    if len(places) < len(spots):
        raise SceneError(
            "two different beams land on one path, or an edge cuts one. Keep the beams clear of all edges."
        )
    spread = max(float(np.linalg.norm(ray.direction - beams[0].direction)) for ray in beams)
    if spread > PARALLEL * wavelength / (math.pi * waist):
        raise SceneError("the paths are not parallel when they reach the lens. Make the relay afocal.")
    if isinstance(lens, ThickLens):
        focal_length, cylindrical = cardinal_points(lens, wavelength).focal_length, lens.cylindrical
    else:
        assert isinstance(lens, Lens)
        focal_length, cylindrical = lens.focal_length, isinstance(lens, CylindricalLens)
    return PathGeometry(
        positions=tuple((x, y) for x, y in spots.tolist()),
        waist=waist,
        wavelength=wavelength,
        focal_length=focal_length,
        pitch=lens_out.part.pitch,
        lens="cylindrical" if cylindrical else "spherical",
    )


def _radius(ray: Ray) -> float:
    """At 1/e², in m: twice the root of the mean of the variances along x and y."""
    moments = ray.beam.gaussian.moments()
    return math.sqrt(2 * (moments[0, 0] + moments[1, 1]))


def _for_turning(simulation: Simulation, lens: str) -> Simulation:
    """With the lens in, so that it can be turned without tracing the light up to it again."""
    return simulation.changed(lens, present=True).for_turning(lens)


def _at_each_setting(
    simulation: Simulation, lens: str, lens_out: CameraReadout, settings: list[Setting]
) -> list[CameraReadout]:
    """The camera with the lens turned or taken out. If its mount has slipped since calibration, it is off by that."""
    calibrated = simulation.calibrated
    slip = getattr(simulation.parts[lens], "angle", 0.0) - getattr(calibrated.parts[lens], "angle", 0.0)
    pose = lay_out(calibrated.parts).placed[lens].pose
    readouts = []
    for setting in settings:
        if setting.angle is None:
            changed = simulation.changed(lens, present=False)
        else:
            x, y = pose.components(lens_out.plane.along(setting.angle))  # from the camera's axes to the lens's
            changed = simulation.changed(lens, angle=math.atan2(y, x) + slip)
        readouts.append(changed.camera(lens_out.name))
    if any(len(readout.paths()) != len(lens_out.paths()) for readout in readouts):
        raise ReconstructionError(
            f"some paths miss '{lens}' or '{lens_out.name}' at some lens angles. Centre both on the paths."
        )
    return readouts


def _reference_kets(size: int) -> dict[str, np.ndarray]:
    """By label. Each amplitude has the modulus 1."""
    return {"reference_1": np.ones(size), "reference_2": np.exp(1j * np.arange(size) ** 2 * REFERENCE_PHASE)}


def _scenes_of(state: np.ndarray, readouts: list[CameraReadout], emitted: Emitted) -> Iterator[Frame]:
    """The noiseless frames of a state of the paths, one at a time, since they are large."""
    return (readout.of_paths_at(state, emitted) for readout in readouts)


def _recorded(
    label: str, scenes: Iterable[Frame], readouts: list[CameraReadout], settings: list[Setting], seed: int
) -> Iterator[np.ndarray]:
    """A frame [y, x] at each setting. Each is normalized by itself, so each can have its own exposure."""
    for scene, readout, setting in zip(scenes, readouts, settings, strict=True):
        yield Recorder(readout, [scene], seed).take(f"{label} {setting.label}", scene)[0]


def _figures(estimate: PathEstimate, geometry: PathGeometry) -> dict[str, Any]:
    angles = [setting.angle for setting in geometry.settings()]
    return {
        "angles_deg": [None if angle is None else math.degrees(angle) for angle in angles],
        "positions": [list(position) for position in geometry.positions],
        "linear_real": estimate.linear.real.tolist(),
        "linear_imag": estimate.linear.imag.tolist(),
        "element_error": estimate.error,
    }


def _compare(prepared: np.ndarray, estimate: PathEstimate) -> tuple[Comparison, ...]:
    rows = [Comparison("purity", purity(prepared), None, estimate.purity)]
    for i in range(len(prepared)):
        rows.append(Comparison(f"population {i}", float(prepared[i, i].real), None, float(estimate.rho[i, i].real)))
    return tuple(rows)
