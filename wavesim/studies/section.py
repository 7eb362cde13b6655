"""The irradiance in a plane along the beam, from one line of a camera's pixels that is moved along it.

Each line is an ordinary reading, so a section holds all that a frame does: diffraction, interference, a spectrum.
"""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from wavesim import units
from wavesim.errors import DeviceError, LimitError, SceneError, WavesimError, about, check_choice
from wavesim.experiments.simulation import Simulation
from wavesim.optics.geometry import Plane, dot, minus
from wavesim.optics.ray import Ray
from wavesim.parts.addresses import Quantity
from wavesim.parts.detectors import Camera
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.scene.scene import Scene, work_of_a_run
from wavesim.schema.model import pick, plain
from wavesim.studies.metrics import Evaluation, troubles
from wavesim.studies.sweep import parse_values
from wavesim.studies.workers import Workers
from wavesim.trace.traced import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLANES = 100
"""Unless the user gives them. They make a smooth picture of a focus."""
MOST_VALUES = 100_000_000
"""Planes times pixels, which are held in memory."""
MOST_PATHS = 20
"""That are traced back from the camera, to see how far it can go. The first have met the fewest parts."""
STRAIGHT_ON = math.cos(math.radians(10))
"""The cosine with the camera's normal below which a beam has been turned aside."""
CLEAR_OF_A_PART = 1e-9
"""In m. A plane that is asked for on a thin part stands so far behind it."""


@dataclasses.dataclass(frozen=True)
class Section:
    """The irradiance in a plane that holds the beam's axis.

    Attributes:
        irradiance: [z, x] or [z, y], in W/m², each value the mean over a pixel. It is NaN within a thick part. z is
            the distance in m from where the beam leaves the last part before the camera.
        parts: The name of each part on that straight stretch of the beam, with the z at which the light leaves it.
        warnings: Those of all the planes.
    """

    irradiance: xr.DataArray
    parts: tuple[tuple[str, float], ...]
    warnings: tuple[str, ...]

    def show(self, scale: str = "linear") -> "Figure":
        """A picture, as a Matplotlib figure.

        Args:
            scale: "linear" (the default); "log", over four decades; or "each", which divides each plane by its own
                peak, so that a beam stays visible far from its focus.
        """
        from wavesim.report.along_the_beam import section_figure

        check_choice("scale", scale, ("linear", "log", "each"))
        return section_figure(self.irradiance, self.parts, scale)


class _OnTheLine(NamedTuple):
    """A part on the straight stretch that ends at the camera. Its places are along the camera's normal, from it."""

    name: str
    entered: float
    left: float


def section(bench: Scene, camera: str | None, z: Any, axis: str, workers: Workers, options: dict[str, Any]) -> Section:
    """`Bench.section` describes the arguments."""
    check_choice("axis", axis := plain(axis), ("x", "y"))
    name, part = _camera_of(bench, camera)
    pixels = [part.pixels[0], 1] if axis == "x" else [1, part.pixels[1]]
    bare = {"pixels": pixels, "sensor": None, "dust": None, "tilt": 0}
    bench = Scene(bench.parts, jitter=bench.jitter).set({f"{name}.{field}": value for field, value in bare.items()})

    Settings.from_options(**options, device="cpu")  # to refuse a bad one at once
    traced = Simulation(bench.parts, Settings(), Log()).traced
    line = _parts_on_the_line(traced, name)
    origin = line[-1].left
    with about("z"):
        planes = _planes(z, line, math.prod(pixels))
    in_air = [index for index, at in enumerate(planes + origin) if not _is_in_glass(at, line)]
    shifts = [part.shift[2] + _beside_parts(float(planes[index] + origin), line) for index in in_air]

    options = options | {"device": workers.settle_device(work_of_a_run(bench) * len(shifts))}
    found = list(workers.map(functools.partial(_read_line, bench, name, options), shifts, "Moving the camera"))
    if found and all(one.error for one in found):
        raise WavesimError(f"every plane of the section failed: {found[0].error}")
    values = np.full((len(planes), math.prod(pixels)), np.nan)
    for index, one in zip(in_air, found, strict=True):
        values[index] = one.values.get("line", np.nan)
    across = part.grid["xy".index(axis)].points
    coordinates = {"z": ("z", planes, {"units": "m"}), axis: (axis, across, {"units": "m"})}
    irradiance = xr.DataArray(values, coordinates, ("z", axis), "irradiance", {"units": "W/m²"})
    return Section(irradiance, tuple((one.name, one.left - origin) for one in line), tuple(troubles(found)))


def _camera_of(bench: Scene, given: str | None) -> tuple[str, Camera]:
    cameras = {name: (name, part) for name, part in bench.parts.items() if isinstance(part, Camera) and part.present}
    if not cameras:
        raise SceneError("a section needs a camera, whose pixels set its width and its resolution. Add one.")
    return pick(cameras, given or next(iter(cameras)), "camera")


def _parts_on_the_line(traced: Trace, camera: str) -> list[_OnTheLine]:
    """In order, as far back as the camera can go and still get the same beams."""
    pose = traced.table.placed[camera].pose
    rays = [ray for ray in traced.rays_at[camera].arriving if ray.ghost == 1 and dot(ray.frame.w, pose.w) > 0]
    rays = rays or traced.rays_at[camera].recorded
    if not rays:
        raise SceneError(f"part '{camera}': no beam reaches its front. `show` draws where the beams go.")
    if max(dot(ray.frame.w, pose.w) for ray in rays) < STRAIGHT_ON:
        raise SceneError(f"part '{camera}': a section runs along its normal, which is not along the beam. Turn it.")
    return min((_line_of(ray, traced, pose) for ray in rays[:MOST_PATHS]), key=len)


def _line_of(ray: Ray, traced: Trace, pose: Plane) -> list[_OnTheLine]:
    def along(one: Ray) -> float:
        return dot(minus(one.frame.at, pose.at), pose.w)

    line: list[_OnTheLine] = []
    link = ray.parts_met.before
    while link is not None:
        rays_at = traced.rays_at[link.last]
        # Faint light that is aimed from a pattern has a trace of its own, so any ray at that part stands for it.
        onward = [one for one in rays_at.leaving if one.parts_met is link] or rays_at.leaving or rays_at.arriving
        if not onward:
            centre = dot(minus(traced.table.placed[link.last].pose.at, pose.at), pose.w)
            return [_OnTheLine(link.last, centre, centre), *line]
        left = max(onward, key=lambda one: dot(one.frame.w, pose.w))
        arrived = next((one for one in rays_at.arriving if one.parts_met is link), left)
        is_straight = dot(arrived.frame.w, pose.w) > STRAIGHT_ON and ray.route.count(link.last) == 1
        line.insert(0, _OnTheLine(link.last, along(arrived if is_straight else left), along(left)))
        link = link.before if is_straight else None
    return line


def _planes(z: Any, line: list[_OnTheLine], pixels: int) -> np.ndarray:
    """From the last part, in m."""
    last = line[-1]
    if z is None:
        if last.left > -CLEAR_OF_A_PART:
            raise SceneError(f"the camera stands on '{last.name}'. Give the planes, such as '0 cm:10 cm:100'.")
        return np.linspace(0, -last.left, PLANES + 1)[1:]
    given = parse_values(z) if isinstance(z, str) else z if np.iterable(z) else [z]
    planes = np.array([units.parse(value, "length") for value in given])
    if not len(planes):
        raise SceneError("there are no planes. Give a list, or text such as '0 cm:10 cm:100'.")
    if len(planes) * pixels > MOST_VALUES:
        raise LimitError(f"{len(planes):,} planes of {pixels:,} pixels pass the limit of {MOST_VALUES:,} values.")
    first = line[0].left - last.left
    if planes.min() < first - CLEAR_OF_A_PART:
        raise SceneError(
            f"the beam is straight only from '{line[0].name}' on, which is at {units.pretty(first, 'length')} from "
            f"'{last.name}'. Start there, or put a camera on the earlier stretch."
        )
    return planes


def _is_in_glass(place: float, line: list[_OnTheLine]) -> bool:
    return any(one.entered - CLEAR_OF_A_PART < place < one.left - CLEAR_OF_A_PART for one in line)


def _beside_parts(place: float, line: list[_OnTheLine]) -> float:
    return next((one.left + CLEAR_OF_A_PART for one in line if abs(place - one.left) <= CLEAR_OF_A_PART), place)


def _read_line(bench: Scene, camera: str, options: dict[str, Any], shift: float) -> Evaluation:
    log = Log()
    try:
        moved = bench.set({f"{camera}.shift.z": Quantity(shift, "length").written})
        simulation = moved.simulation(Settings.from_options(**options), log)
        with about(f"part '{camera}'"):
            line = simulation.camera(camera).frame(simulation.light).irradiance
    except DeviceError:
        raise
    except WavesimError as error:
        return Evaluation({}, error=str(error))
    # The parts that the camera has moved in front of are hidden by it, as they should be.
    warnings = [warning for warning in log.warnings if f"hidden behind '{camera}'" not in warning]
    return Evaluation({"line": np.ravel(line)}, tuple(warnings))
