"""A beam's radius along one path, and its waists. `wavesim.trace.widths` has the equation."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wavesim import units
from wavesim.errors import SceneError
from wavesim.experiments.simulation import Simulation
from wavesim.optics.apertures import is_plain_shape
from wavesim.optics.beam import Beam, Moments
from wavesim.optics.ray import Ray
from wavesim.optics.steps import FreeSpace, Step
from wavesim.parts.crystals import Crystal
from wavesim.parts.detectors import Detector, Probe
from wavesim.schema.model import exact_name
from wavesim.trace.traced import Trace
from wavesim.trace.widths import Spread, Widths, after_step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AXES = {"x": np.array([1.0, 0.0]), "y": np.array([0.0, 1.0])}
POINTS = 41
"""On each stretch between two faces, and as many again about each waist."""
SAME_PLACE = 1e-9
"""In m. Waists that are nearer together are one, which lies on a face."""
STRONG = 0.5
"""The share of the greatest amplitude at a part above which a path is taken before any that arrives later."""
LIT_EDGE = 0.03
"""The relative amplitude on a stop's edge above which it changes the beam's focus by a per cent or more."""
ABERRATED = 1.02
"""The factor on M², and so on the radius of a focus, above which aberrations are warned of."""


class Waist(NamedTuple):
    """A place where the beam is narrowest along one axis. Lengths are in m.

    Attributes:
        axis: "x" or "y".
        distance: From the source, along the path.
        radius: The radius there.
        rayleigh_range: How far on, in the same medium, the radius would be √2 times as large.
        after: The name of the last part before it.
    """

    axis: str
    distance: float
    radius: float
    rayleigh_range: float
    after: str


class _Stretch(NamedTuple):
    """A length of one medium."""

    start: float
    length: float
    spreads: dict[str, Spread]


@dataclasses.dataclass(frozen=True, repr=False)
class Caustic:
    """The radius w = 2σ of a beam, which for a Gaussian one is where the irradiance falls to 1/e². Lengths are in m.

    x is level and y is upward, across the beam wherever it goes.

    Attributes:
        distance: From the source along the path, rising. In glass it is the true length, and not the optical path.
        radius_x: The radius along x at each distance.
        radius_y: The same along y.
        waists: Each `Waist` on the path, in order, with that along x before that along y.
        parts: The name of each part on the path, with the distance at which the beam meets it.
    """

    distance: np.ndarray
    radius_x: np.ndarray
    radius_y: np.ndarray
    waists: tuple[Waist, ...]
    parts: tuple[tuple[str, float], ...]
    _stretches: tuple[_Stretch, ...]

    def __repr__(self) -> str:
        lines = [f"Caustic of {' → '.join(name for name, _ in self.parts)}, {_length(self.distance[-1])} long"]
        for axis, distance, radius, _, after in self.waists:
            lines.append(f"  a waist of {_length(radius)} along {axis} at {_length(distance)}, after '{after}'")
        return "\n".join(lines)

    def at(self, distance: Any) -> tuple[float, float]:
        """The radii along x and y, in m, at any distance from the source, such as "25 cm"."""
        z = units.parse(distance, "length")
        if not -SAME_PLACE <= z <= self.distance[-1] + SAME_PLACE:
            raise SceneError(f"{_length(z)} is off the path, which runs from 0 to {_length(self.distance[-1])}.")
        stretch = next((one for one in self._stretches if z <= one.start + one.length), self._stretches[-1])
        x, y = (float(stretch.spreads[axis].radius(z - stretch.start)) for axis in AXES)
        return x, y

    def show(self) -> "Figure":
        """The radii against the distance, with the parts and the waists marked, as a Matplotlib figure."""
        from wavesim.report.along_the_beam import caustic_figure

        waists = [(one.axis, one.distance, one.radius) for one in self.waists]
        return caustic_figure(self.distance, {"x": self.radius_x, "y": self.radius_y}, waists, self.parts)


def caustic(simulation: Simulation, to: str | None, via: str | None) -> Caustic:
    """`Bench.caustic` describes the arguments. Warnings go to the simulation's log."""
    traced = simulation.traced
    ray = _chosen_path(simulation, to, via)
    launched = Widths(traced.table).launched(ray)
    if launched is None:
        raise SceneError(f"part '{ray.source}': its light goes every way, so it has no radius. Use `section`.")
    meetings = _meetings(ray, traced)
    stretches, lengths = _stretches(ray, *launched, _in_crystals(ray.beam.steps, meetings, traced))
    if not stretches:
        raise SceneError(f"part '{ray.last_part}': it stands on the source, so the path has no length. Name another.")
    for warning in _doubts(ray, traced):
        simulation.log.warn(warning)

    parts = ((ray.source, 0.0), *((one.last_part, lengths[_steps_taken(one)]) for one in meetings))
    distances, radii = [], []
    for start, length, spreads in stretches:
        z = np.union1d(*(spread.samples(length, POINTS) for spread in spreads.values()))
        distances.append(start + z)
        radii.append([spread.radius(z) for spread in spreads.values()])
    radius_x, radius_y = np.concatenate(radii, axis=1)
    distance = np.maximum.accumulate(np.concatenate(distances))  # rounding must not take it backward at a face
    return Caustic(distance, radius_x, radius_y, _waists(stretches, parts), parts, tuple(stretches))


def _chosen_path(simulation: Simulation, to: str | None, via: str | None) -> Ray:
    """The ray that arrives at its end."""
    placed = simulation.traced.table.placed
    if to is None:
        detectors = [name for name, one in placed.items() if isinstance(one.part, Detector)]
        ends = [name for name in detectors if not isinstance(placed[name].part, Probe)]
        to = ends[0] if ends else list(placed)[-1]
    to = exact_name(placed, to, "part on the table")
    rays = [ray for ray in simulation.traced.rays_at[to].arriving if ray.ghost == 1]
    if via is not None:
        via = exact_name(placed, via, "part on the table")
        rays = [ray for ray in rays if via in ray.route[:-1]]
    if not rays:
        by_way_of = f" by way of '{via}'" if via else ""
        raise SceneError(f"part '{to}': no beam reaches it{by_way_of}. `show` draws where the beams go.")
    rays = [ray for ray in rays if not ray.cavity_error] or rays  # a cavity's sum of round trips has no one path
    amplitudes = [float(np.linalg.norm(ray.field @ simulation.light.modes[ray.source])) for ray in rays]
    return next(ray for ray, amplitude in zip(rays, amplitudes, strict=True) if amplitude >= STRONG * max(amplitudes))


def _meetings(ray: Ray, traced: Trace) -> list[Ray]:
    """The path as it arrives at each part, in order."""
    met, link = [], ray.parts_met
    while link.before is not None:
        met += [one for one in traced.rays_at[link.last].arriving if one.parts_met is link][:1]
        link = link.before
    return met[::-1]


def _steps_taken(ray: Ray) -> int:
    return ray.beam.history.size if ray.beam.history else 0


def _in_crystals(steps: tuple[Step, ...], meetings: list[Ray], traced: Trace) -> dict[int, float]:
    """The true length, over that of the step, for each step within a crystal.

    An extraordinary wave is followed in a space that is stretched across the optic axis, as `optics.crystal_ray` says.
    """
    scales: dict[int, float] = {}
    for arrived, later in itertools.pairwise(meetings):
        if isinstance(traced.table.placed[arrived.last_part].part, Crystal):
            between = enumerate(steps[_steps_taken(arrived) : _steps_taken(later)], _steps_taken(arrived))
            spaces = {index: step for index, step in between if isinstance(step, FreeSpace)}
            inside = {index: step.length for index, step in spaces.items() if step.n != 1}
            in_air = sum(step.length for step in spaces.values() if step.n == 1)
            true_length = math.dist(arrived.position, later.position - in_air * later.direction)
            scales |= {index: true_length / sum(inside.values()) for index in inside}
    return scales


def _stretches(
    ray: Ray, own_steps: int, moments: Moments, in_crystals: dict[int, float]
) -> tuple[list[_Stretch], list[float]]:
    """Those of a path that has these moments after its source's own steps; and its length after each count of steps."""
    stretches: list[_Stretch] = []
    distances = [0.0] * (own_steps + 1)
    for index, step in enumerate(ray.beam.steps[own_steps:], own_steps):
        start = distances[-1]
        length = step.length * in_crystals.get(index, 1.0) if isinstance(step, FreeSpace) else 0.0
        distances.append(start + length)
        if length > 0 and isinstance(step, FreeSpace):
            spreads = {axis: Spread.of(moments, across, step.n) for axis, across in AXES.items()}
            if index in in_crystals and stretches:
                spreads = {axis: _unstretched(spreads[axis], in_crystals[index], stretches[-1], axis) for axis in AXES}
            stretches.append(_Stretch(start, length, spreads))
        elif length < 0:  # a plate that is thin on the table steps back over its own glass
            kept = [one for one in stretches if one.start < distances[-1] - SAME_PLACE]
            stretches = [one._replace(length=min(one.length, distances[-1] - one.start)) for one in kept]
        moments = after_step(moments, step, ray.wavelength)
    return stretches, distances


def _unstretched(spread: Spread, scale: float, before: _Stretch, axis: str) -> Spread:
    """Within a crystal: against the true distance, and starting as wide as the beam that entered."""
    factor = float(before.spreads[axis].radius(before.length) / spread.radius(0.0)) ** 2
    return Spread(factor * spread.constant, factor * spread.linear / scale, factor * spread.quadratic / scale**2)


def _waists(stretches: list[_Stretch], parts: tuple[tuple[str, float], ...]) -> tuple[Waist, ...]:
    waists: list[Waist] = []
    latest = dict.fromkeys(AXES, -math.inf)
    for start, length, spreads in stretches:
        for axis, spread in spreads.items():
            z = spread.waist_at
            if -SAME_PLACE <= z <= length + SAME_PLACE and start + z > latest[axis] + SAME_PLACE:
                latest[axis] = start + z
                radius = float(spread.radius(z))
                after = next(name for name, distance in reversed(parts) if distance <= start + SAME_PLACE)
                waists.append(Waist(axis, start + z, radius, radius / (2 * math.sqrt(spread.quadratic)), after))
    return tuple(sorted(waists, key=lambda waist: (round(waist.distance / SAME_PLACE), waist.axis)))


def _doubts(ray: Ray, traced: Trace) -> Iterator[str]:
    """What the second moments of paraxial optics leave out of this path."""
    remedy = "`section` gives the true irradiance."
    for stop in ray.beam.stops:
        if stop.part in traced.table.placed and (not is_plain_shape(stop.aperture) or stop.has_lit_edges(LIT_EDGE)):
            yield f"part '{stop.part}': it cuts or shapes the beam, so the radii behind it are only a sketch. {remedy}"
            return
    if (quality := _quality_after_aberrations(ray.beam)) > ABERRATED:
        yield (
            f"part '{ray.last_part}': aberrations on the way to it raise M² about {quality:.3g} times, which "
            f"the radii leave out. A real focus is wider. {remedy}"
        )


def _quality_after_aberrations(beam: Beam) -> float:
    """Roughly the factor by which they raise M², if they are of the third order.

    The halo gives a ray's error Δ at s standard deviations, and that falls as the cube toward the axis. Over a Gaussian
    beam, and less a change of focus, its mean square along one axis is then 8Δ²/s⁶. In units of the beam's own spread,
    that adds to M⁴.
    """
    if beam.halo is None or not beam.is_gaussian:
        return 1.0
    own = beam._replace(halo=None).moments().covariance
    squared_error = np.trace(np.linalg.solve(own, beam.halo.covariance(beam.sigmas))) / 2 * beam.sigmas**2
    return math.sqrt(1 + 8 * squared_error / beam.sigmas**6)


def _length(metres: float) -> str:
    return units.pretty(metres, "length")
