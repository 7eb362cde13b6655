"""The true state of parallel paths, at a plane ahead of the optics that measure it.

A photon there is Σ_i c_i |i⟩. The mode |i⟩ is beam i with its own polarization and its own delay, so that

    ρ_ij = ⟨c_i c_j*⟩

is the mean over the spectrum and over any motion of the parts. Polarization and delay both tell which path the photon
took. Erasing them is the job of the measuring optics, and a failure to do so costs fidelity. The phase of c_i leaves
out the optical path that beam i had at calibration, and keeps any that it has gained since.
"""

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from wavesim.detect.arriving import arriving
from wavesim.detect.light import Light
from wavesim.detect.refinement import Values
from wavesim.errors import SceneError
from wavesim.experiments.base import no_light, one_source
from wavesim.experiments.simulation import Simulation
from wavesim.optics.geometry import dot, minus, plus
from wavesim.optics.ray import Ray
from wavesim.parts.addresses import split_address
from wavesim.parts.base import Part
from wavesim.parts.stops import Obstacle
from wavesim.runtime.cache import Cache
from wavesim.schema.model import exact_name
from wavesim.trace.jitter import instants
from wavesim.trace.traced import Emitted, Trace

ON_THE_LINE = 1e-9
"""In m: how far rounding may put a ray from where it was heading."""
SAME_WAY = 0.99
"""The cosine of 8°. Light at a larger angle to every path has left by another port, and is no part of the state."""
ONE_PATH = 1e-5
"""In m. Beams that are closer than this are not two paths: no collimated beam is so narrow."""
POLARIZED = 0.5
"""A path has a polarization of its own if its degree of polarization is above this."""
FAINT = 1e-12
"""A share of the light that only rounding leaves."""
PHASE_FROM_H = 0.29
"""A polarization's H amplitude is taken as real and positive if it is above this, and otherwise its V amplitude is.
Any bound would do that no common state lies on, where rounding would decide."""


class PathPlane:
    """The paths behind one part, numbered in the order in which they are traced.

    Args:
        simulation: The bench at calibration, with its dark paths and with its lens in.
        part: The name of that part. With None, it is the first behind which the paths run side by side, or the last of
            any beam blocks that follow that one directly.
        lens: The name of the analysis's lens.
        detector: That of its camera.

    Attributes:
        part: None if the paths have no part in common before the lens. They are then taken as they reach it.
        central: The light at the mean wavelength that reaches the camera.
        paths: One ray for each.
        seen: The number of each of the camera's own `paths`, in their order.
    """

    def __init__(self, simulation: Simulation, part: str | None, lens: str, detector: str) -> None:
        self.simulation = at_rest(simulation)
        self.lens = lens
        self.detector = detector
        self._found: dict[tuple[Simulation, Emitted], list[tuple[int, Ray]]] = {}
        self.source = one_source(simulation.parts, "path_tomography")
        self.central = arriving(self.simulation.camera(detector), self.simulation.light, self.source).central
        family = _Family(_trace_of(self.simulation, self.central))
        if not (at_camera := family.recorded(detector)):
            raise no_light(detector)

        self._before_lens = {ray.route[-2] for ray in family.trace.rays_at[lens].arriving if ray.ghost == 1}
        self.part = _present(simulation.parts, part) if part else self._where_paths_begin(family, at_camera)
        crossing = self._crossing(family)
        parents = [parent for parent in family.parents(crossing, at_camera) if parent]
        self.paths = _one_of_each([ray for ray in crossing if _runs_with(ray, parents)])
        self.seen = self.numbers(self.simulation)

    @property
    def name(self) -> str:
        """As an outcome's `plane`."""
        return f"behind '{self.part}'" if self.part else f"as it reaches '{self.lens}'"

    @property
    def ahead(self) -> list[str]:
        """The parts that the light has met by then."""
        return list(dict.fromkeys(name for ray in self.paths for name in ray.route))

    def numbers(self, simulation: Simulation) -> list[int]:
        """The path that each of the camera's `paths` comes from, in the `central` light, on a bench at rest."""
        family = _Family(_trace_of(simulation, self.central))
        at_camera = family.recorded(self.detector)
        parents = family.parents(self._crossing(family), at_camera)
        numbers = [self._number(parent) for parent in parents if parent]
        if len(set(numbers)) < len(at_camera):
            raise SceneError(
                f"field 'prepared_after': {len(at_camera)} beams reach the camera, and they come from "
                f"{len(set(numbers))} {self.name}. Name the last part that makes the paths, and keep the beams clear "
                "of all edges."
            )
        return numbers

    def state(self, simulation: Simulation) -> np.ndarray:
        """ρ on any version of the bench. Its trace is the share of the source's power that the paths carry."""
        still = at_rest(simulation)
        moments = [(1.0, still)]
        if any(self._may_move_it(address, simulation.parts) for address in simulation.jitter):
            moments = [(weight, with_parts(still, parts)) for weight, parts in instants(still.parts, simulation.jitter)]
        return _in_own_polarizations(np.sum([weight * self._over_spectrum(one) for weight, one in moments], axis=0))

    def laser_state(self, simulation: Simulation) -> np.ndarray:
        """The `state` of a bench at rest, in the light of a laser at the `central` wavelength."""
        return _in_own_polarizations(self._joint(at_rest(simulation), self.central, self.laser_light(simulation))[0])

    def laser_light(self, simulation: Simulation) -> Light:
        """The source's light, coherent over any delay."""
        return simulation.light.with_coherence(self.source, np.ones_like)

    def has_the_same_modes(self, one: Simulation, other: Simulation) -> bool:
        """Whether each path has one profile and one pure polarization, the same on two benches with no jitter."""
        profiles = [
            {(path, ray.profile_key()) for path, ray in self._numbered(bench, self.central)} for bench in (one, other)
        ]
        if profiles[0] != profiles[1] or len(profiles[0]) != len(self.paths):
            return False
        both = sum(self._joint(bench, self.central, self.laser_light(bench))[0] for bench in (one, other))
        weaker, stronger = np.linalg.eigvalsh(np.einsum("ipiq->ipq", both)).T
        return bool(np.all(weaker <= FAINT * stronger))

    def _may_move_it(self, address: str, parts: Mapping[str, Part]) -> bool:
        """Whether a field could change the state. A part that is lifted off still places those after it."""
        name = exact_name(parts, split_address(address)[0], "part")
        return name in self.ahead or name == self.part or not parts[name].present

    def _over_spectrum(self, simulation: Simulation) -> np.ndarray:
        of_colour, light = functools.partial(self._joint, simulation), simulation.light
        if simulation.mixture and light.sources[self.source].colours is not None:
            return simulation.mixture.of_traces(of_colour, light, self.source, simulation.settings.accuracy)[0]
        return of_colour(Emitted(self.source), light)[0]

    def _joint(self, simulation: Simulation, emitted: Emitted, light: Light) -> Values:
        """[path, polarization, path, polarization]: the density matrix of one wavelength."""
        joint = np.zeros((len(self.paths), 2) * 2, complex)
        if not (rays := self._numbered(simulation, emitted)):
            return [joint]
        at_calibration = rays if simulation is self.simulation else self._numbered(self.simulation, emitted)
        origins = dict(reversed(at_calibration))
        delays = {path: min(ray.group_path for own, ray in rays if own == path) for path in dict(rays)}

        fields = np.zeros((len(rays), len(self.paths), 2, light.modes[self.source].shape[1]), complex)
        for field, (path, ray) in zip(fields, rays, strict=True):
            field[path] = ray.jones @ light.modes[self.source] * np.exp(1j * _phase_gained(ray, origins.get(path, ray)))
        in_step = [ray._replace(group_path=ray.group_path - delays[path]) for path, ray in rays]
        return [np.einsum("ab,aipm,bjqm->ipjq", light.coherence(in_step), fields, fields.conj(), optimize=True)]

    def _numbered(self, simulation: Simulation, emitted: Emitted) -> list[tuple[int, Ray]]:
        """Every ray at the plane, after the number of its path."""
        if (simulation, emitted) not in self._found:
            self._found[simulation, emitted] = self._find(simulation, emitted)
        return self._found[simulation, emitted]

    def _find(self, simulation: Simulation, emitted: Emitted) -> list[tuple[int, Ray]]:
        crossing = self._crossing(_Family(_trace_of(simulation, emitted)), simulation.parts)
        rays = [ray for ray in crossing if _runs_with(ray, self.paths)]
        numbered = [(self._number(ray), ray) for ray in rays]
        if len(_one_of_each(rays)) > len(dict(numbered)):
            raise SceneError(
                f"the paths {self.name} are not those that were calibrated: there are more, or they have moved onto "
                "one another. A drift or a reference may change only their amplitudes and phases."
            )
        return numbered

    def _number(self, ray: Ray) -> int:
        """That of the nearest path that runs the same way."""
        return int(np.argmin([_off_line(path, ray) if _runs_with(ray, [path]) else math.inf for path in self.paths]))

    def _crossing(self, family: "_Family", parts: Mapping[str, Part] | None = None) -> list[Ray]:
        if self.part is None:
            rays = (segment.ray for segment in family.trace.segments if segment.ray.last_part in self._before_lens)
            return [ray for ray in rays if ray.ghost == 1 and self.lens not in ray.route]
        parts = parts or self.simulation.parts
        return family.behind(_present(parts, self.part), parts)

    def _where_paths_begin(self, family: "_Family", at_camera: Sequence[Ray]) -> str | None:
        parts = self.simulation.parts
        for name in at_camera[0].route:
            if name == self.lens:
                break
            parents = [ray for ray in family.parents(family.behind(name, parts), at_camera) if ray]
            if len(_one_of_each(parents)) == len(at_camera) and all(_runs_with(ray, parents[:1]) for ray in parents):
                return name if name == self.source else self._with_blocks(family, name)
        return None

    def _with_blocks(self, family: "_Family", name: str) -> str:
        """The last of the beam blocks that follow a part directly, and choose among its paths; or else that part."""
        parts, met = self.simulation.parts, [name]
        while True:
            ends = (end.last_part for ray in family.behind(met[-1], parts) for end in family.ends(ray))
            block = next((end for end in ends if isinstance(parts[end], Obstacle) and end not in met), None)
            if block is None:
                return met[-1]
            met.append(block)


class _Family:
    """Which rays of a trace come from which. Each meeting with a part adds a link of its own to a ray's `parts_met`."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace

    @functools.cached_property
    def _arrivals(self) -> dict[int, list[Ray]]:
        """By the identity of the link before their last."""
        arrivals = defaultdict(list)
        for rays_at in self.trace.rays_at.values():
            for ray in rays_at.arriving:
                arrivals[id(ray.parts_met.before)].append(ray)
        return arrivals

    def recorded(self, detector: str) -> list[Ray]:
        """One ray for each profile at a camera, as in `CameraReadout.paths`."""
        return list(
            {ray.profile_key(): ray for ray in self.trace.rays_at[detector].recorded if ray.ghost == 1}.values()
        )

    def ends(self, ray: Ray) -> list[Ray]:
        """A ray that has left one part, and any on the same line, as they arrive at the next."""
        siblings = self._arrivals.get(id(ray.parts_met), ())
        return [end for end in siblings if _off_line(ray, end) < ON_THE_LINE and _runs_with(end, [ray])]

    def parents(self, earlier: Sequence[Ray], later: Sequence[Ray]) -> list[Ray | None]:
        """For each of the later rays, one of the earlier that it comes from; None if there is none."""
        by_link = {id(end.parts_met): ray for ray in earlier for end in self.ends(ray)}
        parents = []
        for ray in later:
            link = ray.parts_met
            while link.before is not None and id(link) not in by_link:
                link = link.before
            parents.append(by_link.get(id(link)))
        return parents

    def behind(self, name: str, parts: Mapping[str, Part]) -> list[Ray]:
        """The rays that leave a part for the first time, and those from the part before it that pass it by."""
        at_part, pose = self.trace.rays_at[name], self.trace.table.placed[name].pose
        rays = [ray for ray in at_part.leaving if ray.ghost == 1 and ray.route.count(name) == 1]
        before = {ray.route[-2] for ray in at_part.arriving if ray.ghost == 1}
        if leader := _leader(parts, name):
            before.add(_present(parts, leader))
        for ray, length in self.trace.segments:
            if ray.last_part not in before or ray.ghost < 1 or name in ray.route or not dot(ray.frame.w, pose.w):
                continue
            is_past = -ON_THE_LINE <= ray.distance_to(pose) <= length + ON_THE_LINE
            if is_past and all(end.last_part != name for end in self.ends(ray)):
                rays.append(ray)
        return rays


def at_rest(simulation: Simulation) -> Simulation:
    """With no jitter."""
    return dataclasses.replace(simulation, jitter={}, cache=Cache()) if simulation.jitter else simulation


def with_parts(simulation: Simulation, parts: Mapping[str, Part]) -> Simulation:
    """Another bench, under the same settings and jitter."""
    return dataclasses.replace(simulation, parts=parts, before_drift=None, cache=Cache(), start=None)


def _trace_of(simulation: Simulation, emitted: Emitted) -> Trace:
    return simulation.mixture.trace(emitted) if simulation.mixture else simulation.traced


def _leader(parts: Mapping[str, Part], name: str) -> str | None:
    """The part that it follows; None if it is placed with `at`, or where two beams cross."""
    after = parts[name].after
    return exact_name(parts, after.partition(".")[0], "part") if isinstance(after, str) else None


def _present(parts: Mapping[str, Part], name: str) -> str:
    """That part; or the one that it follows, if it is lifted off the table."""
    while not parts[name].present and (leader := _leader(parts, name)):
        name = leader
    if not parts[name].present:
        raise SceneError(f"field 'prepared_after': '{name}' is not present. Put it back, or name another part.")
    return name


def _off_line(line: Ray, ray: Ray) -> float:
    """How far a ray stands from the line of another, in m."""
    offset = minus(ray.frame.at, line.frame.at)
    return math.hypot(*plus(offset, -dot(offset, line.frame.w), line.frame.w))


def _runs_with(ray: Ray, others: Sequence[Ray]) -> bool:
    return any(dot(ray.frame.w, other.frame.w) > SAME_WAY for other in others)


def _one_of_each(rays: Sequence[Ray]) -> list[Ray]:
    """The first ray of each path."""
    firsts: list[Ray] = []
    for ray in rays:
        if not any(_off_line(first, ray) < ONE_PATH and _runs_with(ray, [first]) for first in firsts):
            firsts.append(ray)
    return firsts


def _phase_gained(ray: Ray, origin: Ray) -> float:
    """In rad: that of a ray's wavefront where another ray stands, over the other's own."""
    onward = ray.n * dot(minus(origin.frame.at, ray.frame.at), ray.frame.w)
    return math.tau * math.remainder((ray.optical_path - origin.optical_path + onward) / ray.wavelength, 1.0)


def _in_own_polarizations(joint: np.ndarray) -> np.ndarray:
    """ρ: the partial trace over polarization, once that of each path has been turned to H.

    Light that is mostly unpolarized has none to turn.
    """
    values, vectors = np.linalg.eigh(np.einsum("ipiq->ipq", joint))
    lit = values[values.sum(axis=1) > FAINT * values.sum()]
    if np.any(lit[:, 1] - lit[:, 0] < POLARIZED * lit.sum(axis=1)):
        return np.einsum("ipjp->ij", joint)
    h, v = vectors[:, :, 1].T
    phases = np.exp(-1j * np.angle(np.where(np.abs(h) > PHASE_FROM_H, h, v)))
    h, v = h * phases, v * phases
    turns = np.array([[h.conj(), v.conj()], [-v, h]])  # [to, from, path]
    return np.einsum("rpi,ipjq,rqj->ij", turns, joint, turns.conj())
