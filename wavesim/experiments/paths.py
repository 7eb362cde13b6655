"""Path tomography on any bench whose paths reach a lens one focal length before a camera.

    I(r) = Σ_ij ρ_ij E_i(r) E_j*(r)

where E_i is the field of path i on the camera. A frame is taken at each angle of the lens that the geometry needs
(Curic, Giner and Lundeen, arXiv:1906.04122), and `reconstruct.paths` finds ρ.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from wavesim.detect.camera import CameraReadout
from wavesim.detect.light import Light
from wavesim.detect.noise import Frame
from wavesim.errors import ReconstructionError, SceneError, about
from wavesim.experiments.base import Analysis, Changes, named_part, no_light, one_source, warn
from wavesim.experiments.cuts import band_cut
from wavesim.experiments.outcome import Comparison, Outcome, numbered_basis
from wavesim.experiments.path_plane import PathPlane, at_rest
from wavesim.experiments.path_references import (
    Traced,
    known_state,
    rescaled_frames,
    set_for_reference,
    usual_references,
)
from wavesim.experiments.recorder import BYTES_PER_PIXEL, MEASUREMENT, Recorder
from wavesim.experiments.simulation import Simulation
from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.parts.addresses import with_changes
from wavesim.parts.base import Part
from wavesim.parts.cardinal_points import cardinal_points
from wavesim.parts.detectors import Camera
from wavesim.parts.lenses import CylindricalLens, Lens
from wavesim.parts.sources import Source
from wavesim.parts.thick_lens import ThickLens
from wavesim.reconstruct.metrics import purity
from wavesim.reconstruct.path_geometry import PathGeometry, Setting
from wavesim.reconstruct.paths import PathCalibration, PathEstimate, calibrate_paths, fixes_the_sign, reconstruct_paths
from wavesim.schema.quantities import LIST, OrNone
from wavesim.trace.layout import lay_out

NO_LIGHT = 1e-12
"""A share of the source's power that only rounding leaves."""
SAME_PLACE = 0.1
"""In waists. Two beams that land this close together are not two paths."""
PARALLEL = 0.3
"""The most that the paths' directions may differ, as a share of a beam's divergence λ/πw. Their foci then lie that
share of a focal radius apart, and overlap by exp(−0.3²/2), or 0.96."""


class PathAnalysis(Analysis):
    """`method = "path_tomography"`: the density matrix of parallel paths, from a frame at each angle of a lens.

    Args:
        detector: The name of a camera, on which the paths are imaged when the lens is out. Required.
        lens: The name of a cylindrical or spherical lens, ideal or thick, one focal length before the camera. It is
            turned to each angle, or taken out, as the geometry needs. Required.
        prepared_after: The name of the last part that prepares the state. The true state is that of the paths behind
            it. Default: the first part behind which they run side by side, or any beam block that follows it directly.
        references: For each known state of the calibration, the changes by address that make it, such as
            {"hwp.angle": "22.5 deg"}. The first should light every path. Default: two that are found by turning the
            plates up to `prepared_after`, or by setting a beam array's amplitudes.
    """

    method: ClassVar = "path_tomography"

    detector: str
    lens: str
    prepared_after: OrNone[str] = None
    references: Annotated[tuple[Changes, ...], LIST] = ()

    def check(self, parts: Mapping[str, Part]) -> None:
        detector = named_part(parts, "detector", self.detector, Camera)
        lens = named_part(parts, "lens", self.lens, CylindricalLens, Lens, ThickLens)
        one_source(parts, self.method)
        if self.prepared_after and named_part(parts, "prepared_after", self.prepared_after) in (lens, detector):
            raise SceneError("field 'prepared_after': the lens and the camera measure the state. Name an earlier part.")
        with about("field 'references'"):
            for changes in self.references:
                with_changes(parts, changes)

    def plane(self, simulation: Simulation) -> PathPlane:
        """Where the true state is taken.

        Args:
            simulation: The bench before any drift, with its dark paths.
        """
        parts = simulation.parts
        lens = named_part(parts, "lens", self.lens)
        return PathPlane(
            simulation if parts[lens].present else simulation.changed(lens, present=True),
            self.prepared_after and named_part(parts, "prepared_after", self.prepared_after),
            lens,
            named_part(parts, "detector", self.detector),
        )

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        detector = named_part(simulation.parts, "detector", self.detector)
        lens = named_part(simulation.parts, "lens", self.lens)
        simulation = simulation.with_dark_paths()
        before = after = _for_turning(simulation.calibrated, lens)
        if simulation.before_drift is not None:
            after = _for_turning(simulation, lens)

        # The truth. Nothing behind this plane can change it.
        plane = self.plane(before)
        state = plane.state(after)
        if not np.trace(state).real > NO_LIGHT:
            raise no_light(detector)
        prepared = state / np.trace(state).real

        # What a lab measures with the lens taken out: where the paths are, and how wide.
        without_lens = at_rest(before).changed(lens, present=False)
        lens_out = without_lens.camera(detector).at(plane.central)
        beams = _separate_beams(lens_out)
        by_number = dict(sorted(zip(plane.numbers(without_lens), beams, strict=True), key=lambda pair: pair[0]))
        geometry = _survey(list(by_number.values()), lens_out, before.parts, self.nominal_parts(before.parts), lens)
        settings = geometry.settings()
        memory = BYTES_PER_PIXEL * math.prod(lens_out.part.pixels) * len(settings)
        simulation.settings.require_memory(memory, f"{len(settings)} frames", "Use fewer pixels")
        mount = _Mount(lens, lens_out, settings, lay_out(before.parts).placed[lens].pose)

        made = list(self.references) or usual_references(plane)
        readouts = mount.at_each_setting(before, self.mount_error(before, lens))
        calibration = self._calibrate(plane, geometry, mount, Traced(before, readouts), made, seed)
        if after is not before:
            readouts = mount.at_each_setting(after, self.mount_error(simulation, lens))
        scenes = (readout.frame(simulation.light) for readout in readouts)
        frames = np.stack(list(_recorded(MEASUREMENT, scenes, readouts, settings, seed)))
        estimate = reconstruct_paths(frames, calibration)
        warn(simulation, estimate.warnings)

        seen, size = list(by_number), len(prepared)
        if lost := sorted(set(range(size)) - set(seen)):
            simulation.log.warn(
                f"analysis: the paths {lost} of the {size} {plane.name} never reach '{detector}', and are found empty. "
                "If they are blocked on purpose, name the block in 'prepared_after'."
            )
        rho = _among_all(estimate.rho, seen, size)
        return Outcome(
            method=self.method,
            rho=rho,
            prepared=prepared,
            basis=numbered_basis(size),
            figures=_figures(estimate, geometry, seen, size) | {"references": [_in_words(one) for one in made]},
            comparison=_compare(prepared, rho),
            fit=band_cut(frames, calibration, estimate.linear, lens_out.part),
            frames={MEASUREMENT: frames},
            calibration=calibration.to_json(),
            plane=plane.name,
        )

    def _calibrate(
        self,
        plane: PathPlane,
        geometry: PathGeometry,
        mount: "_Mount",
        own: Traced,
        made: Sequence[Mapping[str, Any]],
        seed: int,
    ) -> PathCalibration:
        """From references in the light of a laser, which is tuned to the middle of the source's spectrum."""
        mount.check_paths([readout.at(plane.central) for readout in own.readouts])
        traced, references = [own], []
        for number, changes in enumerate(made, 1):
            bench = set_for_reference(own.simulation, changes)
            if not (state := known_state(plane, bench)).any():
                raise SceneError(f"field 'references': number {number} lights none of the paths. Turn its plates.")
            scenes = rescaled_frames(plane, bench, traced)
            if scenes is None:
                turning = _for_turning(bench, mount.lens)
                readouts = mount.at_each_setting(turning, self.mount_error(own.simulation, mount.lens))
                traced.append(Traced(bench, readouts))
                scenes = _scenes_of(plane.laser_light(bench), [readout.at(plane.central) for readout in readouts])
            references.append((state, _recorded(f"reference_{number}", scenes, own.readouts, mount.settings, seed)))
        # The geometry is surveyed on the same camera, so its frames are known not to be mirrored.
        mirrored = None if fixes_the_sign([state for state, _ in references]) else False
        return calibrate_paths(geometry, references, mirrored)


class _Mount(NamedTuple):
    """The lens's rotation mount, and the settings that it is turned to."""

    lens: str
    lens_out: CameraReadout
    settings: list[Setting]
    pose: Plane
    """The lens's, at calibration."""

    def at_each_setting(self, simulation: Simulation, mount_error: float) -> list[CameraReadout]:
        """The camera with the lens taken out, or turned to each angle and by `mount_error` radians more."""
        readouts = []
        for setting in self.settings:
            if setting.angle is None:
                changed = simulation.changed(self.lens, present=False)
            else:
                x, y = self.pose.components(self.lens_out.plane.along(setting.angle))  # from the camera's axes
                changed = simulation.changed(self.lens, angle=math.atan2(y, x) + mount_error)
            readouts.append(changed.camera(self.lens_out.name))
        return readouts

    def check_paths(self, readouts: list[CameraReadout]) -> None:
        """Refuse settings that lose a path."""
        if any(len(readout.paths()) != len(self.lens_out.paths()) for readout in readouts):
            raise ReconstructionError(
                f"some paths miss '{self.lens}' or '{self.lens_out.name}' at some lens angles. "
                "Centre both on the paths."
            )


def _separate_beams(lens_out: CameraReadout) -> list[Ray]:
    """One ray for each path on the camera. They must be apart, and parallel."""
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
    return beams


def _survey(
    beams: list[Ray], lens_out: CameraReadout, parts: Mapping[str, Part], nominal: Mapping[str, Part], lens_name: str
) -> PathGeometry:
    """The geometry. Places and widths are measured, in pixels; the pitch, the wavelength and the lens are nominal."""
    camera, lens = nominal[lens_out.name], nominal[lens_name]
    source, nominal_source = parts[beams[0].source], nominal[beams[0].source]
    assert isinstance(camera, Camera) and isinstance(source, Source) and isinstance(nominal_source, Source)
    scale = np.divide(camera.pitch, lens_out.part.pitch)
    spots = scale * [ray.spot(lens_out.plane) for ray in beams]
    waist = _radius(beams[0]) * float(scale.mean())
    wavelength = beams[0].wavelength * (nominal_source.wavelength / source.wavelength)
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
        pitch=camera.pitch,
        lens="cylindrical" if cylindrical else "spherical",
    )


def _radius(ray: Ray) -> float:
    """At 1/e², in m: twice the root of the mean of the variances along x and y."""
    moments = ray.beam.gaussian.moments()
    return math.sqrt(2 * (moments[0, 0] + moments[1, 1]))


def _for_turning(simulation: Simulation, lens: str) -> Simulation:
    """With the lens in, so that it can be turned without tracing the light up to it again."""
    return simulation.changed(lens, present=True).for_turning(lens)


def _scenes_of(light: Light, readouts: list[CameraReadout]) -> Iterator[Frame]:
    """The noiseless frames of one wavelength, one at a time, since they are large."""
    return (readout.interfere(light.weights(readout.rays)) for readout in readouts)


def _recorded(
    label: str, scenes: Iterable[Frame], readouts: list[CameraReadout], settings: list[Setting], seed: int
) -> Iterator[np.ndarray]:
    """A frame [y, x] at each setting. Each is normalized by itself, so each can have its own exposure."""
    for scene, readout, setting in zip(scenes, readouts, settings, strict=True):
        yield Recorder(readout, [scene], seed).take(f"{label} {setting.label}", scene)[0]


def _among_all(matrix: np.ndarray, seen: list[int], size: int) -> np.ndarray:
    """With an empty row and column for each path that does not reach the camera."""
    whole = np.zeros((size, size), complex)
    whole[np.ix_(seen, seen)] = matrix
    return whole


def _in_words(changes: Mapping[str, Any]) -> str:
    return ", ".join(f"{address} = {value}" for address, value in changes.items()) or "the bench as it stands"


def _figures(estimate: PathEstimate, geometry: PathGeometry, seen: list[int], size: int) -> dict[str, Any]:
    angles = [setting.angle for setting in geometry.settings()]
    linear = _among_all(estimate.linear, seen, size)
    return {
        "angles_deg": [None if angle is None else math.degrees(angle) for angle in angles],
        "paths": seen,
        "positions": [list(position) for position in geometry.positions],
        "linear_real": linear.real.tolist(),
        "linear_imag": linear.imag.tolist(),
        "element_error": estimate.error,
    }


def _compare(prepared: np.ndarray, rho: np.ndarray) -> tuple[Comparison, ...]:
    rows = [Comparison("purity", purity(prepared), None, purity(rho))]
    for i in range(len(prepared)):
        rows.append(Comparison(f"population {i}", float(prepared[i, i].real), None, float(rho[i, i].real)))
    return tuple(rows)
