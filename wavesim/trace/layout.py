"""Turn `at`, `after` and `distance` into poses, as one aligns a table: along the nominal beam.

A part that comes `after` another is centred on the chief ray that leaves that one, `distance` farther on. That ray
is traced with every part ideal. One that comes after two others stands where their rays cross. Only when all are
placed does each get its own `tilt` and `shift`.
"""

import heapq
import itertools
import math
from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

from wavesim import units
from wavesim.errors import SceneError, about
from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane, Vector, dot, minus, plus, vector
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Linear
from wavesim.parts.base import Part
from wavesim.parts.mask import Patterned
from wavesim.parts.reflectors import Splitter
from wavesim.parts.slm import Slm
from wavesim.parts.sources import Source
from wavesim.parts.stops import Slits
from wavesim.trace.crossing import in_plane_of_incidence, pose_at_crossing
from wavesim.trace.faint_light import STEEPEST
from wavesim.trace.forks import FACING
from wavesim.trace.optical_table import Hit, OpticalTable, PlacedPart
from wavesim.trace.outlets import Outlet, references

MAX_SEARCH_STEPS = 2000
"""Meetings with parts, in the search for the beam at one that is placed with `at`. It ends the search in a cavity."""
CLEAR_OF_A_PART = 1e-9
"""In m. A ray that has gone so far from a thin part does not meet it again."""
HEADING_BACK = math.cos(math.radians(1))
"""A beam heads back along another if it is within 1° of that. A plate's wedge may turn it by less."""


class _Pass(NamedTuple):
    """One visit of a chief ray to a part."""

    name: str
    direction: Vector
    """In which it arrived."""
    port: int
    """By which it left, as an index of the part's `ports`."""


class _Arrival(NamedTuple):
    """A chief ray that has come to a part."""

    hit: Hit
    passes: list[_Pass]
    """Its earlier visits to that part."""

    @property
    def visit(self) -> int:
        return len(self.passes) + 1


class _ThinBeam(Beam):
    """The nominal beam. Only its chief ray counts, so it has next to no width, and never spreads."""

    def then(self, step: Linear) -> Beam:
        return self


_ANY_GAUSSIAN = Gaussian.at_waist(1e-3, 1e-3, 1, 1e-6)
_THIN_BEAM = _ThinBeam(start=_ANY_GAUSSIAN, gaussian=_ANY_GAUSSIAN, sigmas=1e-6)


def lay_out(parts: Mapping[str, Part]) -> OpticalTable:
    """The table, with each part's `tilt` and `shift` applied to that part alone."""
    follows, order = references(parts)
    nominal = _NominalLayout(parts, follows).place_all()
    return OpticalTable({name: _with_errors(nominal[name], parts[name]) for name in order if parts[name].present})


class _NominalLayout:
    """The places of the parts before any errors, found one by one."""

    def __init__(self, parts: Mapping[str, Part], follows: Mapping[str, tuple[Outlet, ...]]) -> None:
        self.parts = parts
        self.follows = follows
        self.placed: dict[str, PlacedPart] = {}
        self.waiting: dict[tuple[str, int], list[tuple[str, str | None]]] = {}
        """For each part and visit to it, those that follow and have no place yet, with the port that they follow."""
        self._at_crossings: dict[str, dict[str, Ray]] = {}
        """For each part that follows two others, the beams that are known so far, by the part that they leave."""
        self._aimed_at: set[str] = set()
        for name, part in parts.items():
            for leader, port, visit in follows.get(name, ()):
                self.waiting.setdefault((leader, visit), []).append((name, port))
            if name not in follows:
                pose = Plane.facing(part.at or (0.0, 0.0, 0.0), part.normal or (0.0, 0.0, 1.0))
                self.placed[name] = PlacedPart(name, part.nominal(), pose, pose.w)

    def place_all(self) -> dict[str, PlacedPart]:
        launched = []
        for name, placed in list(self.placed.items()):
            if isinstance(placed.part, Source):
                launched.append(placed.part.chief_ray(name, placed.pose, _THIN_BEAM))
                self.place_followers(name, 1, {"output": launched[-1]})
        # Any that are left follow a part that was placed with `at`, or a later visit. Find the beam that makes it.
        while self.waiting:
            awaited = [(name, visit) for name, visit in self.waiting if name in self.placed]
            arrival = self.next_awaited(awaited, launched)
            if arrival is None:
                aimed = self.order_towards([name for name, visit in awaited if visit == 1], launched)
                if aimed is None:
                    raise self.never_reached(*awaited[0])
                launched.append(aimed)
                continue
            hit, name = arrival.hit, arrival.hit.placed.name
            leaving = _leaving(hit.ray, hit.placed)
            if arrival.visit == 1:
                self.placed[name] = hit.placed._replace(forward=hit.ray.frame.w)
            else:
                leaving[None] = _way_out(leaving, hit.placed.part, arrival.passes[0].direction)
            self.place_followers(name, arrival.visit, leaving)
        return self.placed

    def next_awaited(self, awaited: list[tuple[str, int]], launched: list[Ray]) -> _Arrival | None:
        """The beam that makes one of these visits, to a part that has its place.

        A first visit is made by the beam with the shortest path. Of those that come back to a part, it is the one that
        left by the earliest of its ports, so that the meaning of a port does not change with the lengths of the arms.
        """
        revisited = {name for name, visit in awaited if visit > 1}
        returns = []
        for arrival in _nearest_first(OpticalTable(self.placed), launched, revisited, ends=awaited):
            if (arrival.hit.placed.name, arrival.visit) in awaited:
                if not any(one.port for one in arrival.passes):
                    return arrival
                returns.append(arrival)
        return min(returns, key=lambda arrival: [one.port for one in arrival.passes], default=None)

    def never_reached(self, leader: str, visit: int) -> SceneError:
        follower, _ = self.waiting[leader, visit][0]
        if visit > 1:
            return SceneError(
                f"part '{follower}': field 'visit': no nominal beam meets '{leader}' {visit} times. Check that the "
                f"mirrors send it back, or place '{follower}' with 'at'."
            )
        return SceneError(
            f"part '{follower}': field 'after': no nominal beam reaches '{leader}'. Check where '{leader}' "
            f"stands, or place '{follower}' with 'at'."
        )

    def order_towards(self, awaited: list[str], launched: list[Ray]) -> Ray | None:
        """A chief ray to a part that stands off the beam, from the mask, slits or modulator that sends it light.

        That is the last one that the part faces, or else the last that the beam has met.
        """
        hits = (arrival.hit for arrival in _nearest_first(OpticalTable(self.placed), launched))
        patterns = [hit for hit in hits if isinstance(hit.placed.part, Patterned | Slits | Slm)]
        for name in awaited:
            if name in self._aimed_at:
                continue
            self._aimed_at.add(name)
            pose, aimed = self.placed[name].pose, []
            for hit in patterns:
                ray = next(iter(_leaving(hit.ray, hit.placed).values()))
                towards = minus(pose.at, ray.frame.at)
                if dot(towards, ray.frame.w) > STEEPEST * math.hypot(*towards):
                    frame = Plane.facing(ray.frame.at, towards)
                    aimed.append(ray._replace(frame=frame, beam=_THIN_BEAM).advance(CLEAR_OF_A_PART))
            if aimed:
                return max(reversed(aimed), key=lambda ray: abs(dot(ray.frame.w, pose.w)) > FACING)
        return None

    def place_followers(self, name: str, visit: int, leaving: Mapping[str | None, Ray]) -> None:
        """Place all that follow a part, and all that follow those, given the rays that leave it by each port."""
        pending = [(name, visit, leaving)]
        while pending:
            leader, visit, leaving = pending.pop()
            for follower, port in self.waiting.pop((leader, visit), ()):
                if port not in leaving:
                    raise SceneError(
                        f"part '{follower}': field 'after': no beam leaves '{leader}' by '{port}', as that wave is "
                        f"evanescent. Follow one of {', '.join(filter(None, leaving))}, or check the angle and the "
                        "wavelength."
                    )
                ray = leaving[port]
                if len(self.follows[follower]) == 1:
                    placed = self.on_beam(follower, leader, ray)
                elif both := self.both_beams(follower, leader, ray):
                    placed, ray = self.at_crossing(follower, *both), both[0]
                else:
                    continue
                self.placed[follower] = placed
                if (follower, 1) in self.waiting:
                    followed = {port for _, port in self.waiting[follower, 1]}
                    pending.append((follower, 1, _leaving(ray, placed, followed)))

    def both_beams(self, name: str, leader: str, ray: Ray) -> list[Ray] | None:
        """Note one of the two beams that a part stands on. If it is the later to be found, give both in order."""
        known = self._at_crossings.setdefault(name, {})
        known[leader] = ray
        return [known[outlet.leader] for outlet in self.follows[name]] if len(known) == 2 else None

    def at_crossing(self, name: str, first: Ray, second: Ray) -> PlacedPart:
        part = self.parts[name].nominal()
        one, other = (self.parts[outlet.leader].setback() for outlet in self.follows[name])
        with about(f"part '{name}': field 'after'"):
            return PlacedPart(name, part, pose_at_crossing(part, first, second, (one, other)), first.frame.w)

    def on_beam(self, name: str, leader: str, ray: Ray) -> PlacedPart:
        part, leader_setback = self.parts[name], self.parts[leader].setback()
        onward = (part.distance or 0.0) - leader_setback
        if onward < part.setback() - 1e-12:
            raise SceneError(
                f"part '{name}': field 'distance' puts it into '{leader}'. It runs from a cube's centre, "
                f"so make it at least {units.pretty(part.setback() + leader_setback, 'length')}."
            )
        with about(f"part '{name}'"):
            normal = part.normal or vector(part.normal_for(ray))
        pose = Plane.facing(plus(ray.frame.at, onward, ray.frame.w), normal)
        if part.normal and isinstance(part, Splitter) and part.cube:
            level, upward = pose.components(ray.frame.w)
            if abs(upward) > abs(level):  # it sends the beam up or down, so it lies on its side
                pose = in_plane_of_incidence(pose, ray.frame.w)
        return PlacedPart(name, part.nominal(), pose, ray.frame.w)


def _with_errors(placed: PlacedPart, part: Part) -> PlacedPart:
    """The real part in place of the nominal one, shifted and then tilted."""
    if part is placed.part and not any(part.shift + part.tilt):
        return placed
    pose = placed.pose
    if any(part.shift):
        pose = pose.moved(*part.shift)
    if any(part.tilt):
        pose = pose.tilted(*part.tilt)
    return PlacedPart(placed.name, part, pose, placed.forward)


def _leaving(ray: Ray, placed: PlacedPart, enough: set[str | None] | None = None) -> dict[str | None, Ray]:
    """The chief rays that leave a part, by port. Once it has those of the ports `enough`, it looks for no more."""
    name, part, pose, _ = placed
    with about(f"part '{name}'"):
        planes = [
            (ray.distance_to(face.plane), face.plane)
            for face in part.faces(pose)
            if abs(dot(face.plane.w, ray.frame.w)) > face.least_cosine
        ]
        if not planes:
            raise SceneError("field 'normal': the beam meets it edge on. Turn it to face the beam.")
        distance, face = min(planes)
        leaving: dict[str | None, Ray] = {}
        for port, out in part.chief(ray.advance(distance, name), face, pose):
            leaving[port] = out
            if enough and leaving.keys() >= enough:
                break
        return leaving


def _way_out(leaving: Mapping[str | None, Ray], part: Part, first_direction: Vector) -> Ray:
    """Of the rays that leave a part on a later visit, the first that does not head back the way that light came."""
    rays = [leaving[port] for port in part.ports if port in leaving and port not in part.ghost_ports]
    return min(rays or leaving.values(), key=lambda ray: dot(ray.frame.w, first_direction) < -HEADING_BACK)


def _nearest_first(
    table: OpticalTable, launched: list[Ray], counted: Container[str] = (), ends: Container[tuple[str, int]] = ()
) -> Iterator[_Arrival]:
    """Chief rays arriving at parts, in the order of their optical paths from the source.

    Args:
        table: The parts that have their places.
        launched: The rays to start from.
        counted: The names of the parts at which a ray's visits are counted. At any other, each is taken as the first.
        ends: The parts and visits beyond which no ray is followed.
    """
    tie_break = itertools.count()
    queue: list[tuple[float, int, Hit, tuple[_Pass, ...]]]
    queue = [(0.0, next(tie_break), hit, ()) for ray in launched if (hit := table.next_hit(ray, None))]
    for _ in range(MAX_SEARCH_STEPS):
        if not queue:
            return
        _, _, hit, passes = heapq.heappop(queue)
        name, part = hit.placed.name, hit.placed.part
        arrival = _Arrival(hit, [one for one in passes if one.name == name])
        yield arrival
        if isinstance(part, Source) or not part.ports or (name, arrival.visit) in ends:
            continue
        for port, ray in _leaving(hit.ray, hit.placed).items():
            if port in part.ghost_ports:
                continue
            if onward := table.next_hit(ray._replace(beam=_THIN_BEAM), hit.number):
                here = (_Pass(name, hit.ray.frame.w, part.ports.index(str(port))),) if name in counted else ()
                heapq.heappush(queue, (onward.ray.optical_path, next(tie_break), onward, passes + here))
