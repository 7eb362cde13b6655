"""Turn `at`, `after` and `distance` into poses, as one aligns a table: along the nominal beam.

A part that comes `after` another is centred on the chief ray that leaves that one, `distance` farther on. That ray
is traced with every part ideal. Only when all are placed does each get its own `tilt` and `shift`.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Mapping

from wavesim import units
from wavesim.errors import SceneError, about
from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane, dot, minus, plus, vector
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Linear
from wavesim.parts.base import Part
from wavesim.parts.mask import Patterned
from wavesim.parts.slm import Slm
from wavesim.parts.sources import Source
from wavesim.parts.stops import Slits
from wavesim.schema.model import pick
from wavesim.trace.faint_light import STEEPEST
from wavesim.trace.forks import FACING
from wavesim.trace.optical_table import Hit, OpticalTable, PlacedPart

MAX_SEARCH_STEPS = 2000
"""Meetings with parts, in the search for the beam at one that is placed with `at`. It ends the search in a cavity."""
CLEAR_OF_A_PART = 1e-9
"""In m. A ray that has gone so far from a thin part does not meet it again."""


class _ThinBeam(Beam):
    """The nominal beam. Only its chief ray counts, so it has next to no width, and never spreads."""

    def then(self, step: Linear) -> Beam:
        return self


_ANY_GAUSSIAN = Gaussian.at_waist(1e-3, 1e-3, 1, 1e-6)
_THIN_BEAM = _ThinBeam(start=_ANY_GAUSSIAN, gaussian=_ANY_GAUSSIAN, sigmas=1e-6)


def references(parts: Mapping[str, Part]) -> tuple[dict[str, tuple[str, str]], list[str]]:
    """The part and port that each `after` names, and the parts' order. Checks that all can be placed."""
    follows = {}
    names = {name: name for name in parts}
    for name, part in parts.items():
        if part.after is None:
            if part.at is None and not isinstance(part, Source):
                raise SceneError(f"part '{name}': it has no place. Give 'after' and 'distance', or 'at' and 'normal'.")
            continue
        leader, _, port = part.after.partition(".")
        with about(f"part '{name}': field 'after'"):
            leader = pick(names, leader, "part")
            ports = parts[leader].ports
            if not ports:
                raise SceneError(f"no beam leaves the {parts[leader].type} '{leader}'. Follow another part.")
            follows[name] = leader, pick({one: one for one in ports}, port, "port") if port else ports[0]
            if follows[name][1] in parts[leader].ghost_ports and getattr(parts[leader], "coating", None) == "ideal":
                raise SceneError(
                    f"the faces of '{leader}' are ideal, so it has no port '{follows[name][1]}'. Give it a 'coating'."
                )
    order = _leaders_first(parts, follows)
    for name in follows:
        if parts[name].distance is None:
            raise SceneError(f"part '{name}': field 'distance' is missing. Give one, or 0 for parts in contact.")
    return follows, order


def lay_out(parts: Mapping[str, Part]) -> OpticalTable:
    """The table, with each part's `tilt` and `shift` applied to that part alone."""
    follows, order = references(parts)
    nominal = _NominalLayout(parts, follows).place_all()
    return OpticalTable({name: _with_errors(nominal[name], parts[name]) for name in order if parts[name].present})


class _NominalLayout:
    """The places of the parts before any errors, found one by one."""

    def __init__(self, parts: Mapping[str, Part], follows: Mapping[str, tuple[str, str]]) -> None:
        self.parts = parts
        self.placed: dict[str, PlacedPart] = {}
        self.waiting: dict[str, list[tuple[str, str]]] = {}
        """For each part, those that follow it and have no place yet, with the port that they follow."""
        self._aimed_at: set[str] = set()
        for name, part in parts.items():
            if name in follows:
                leader, port = follows[name]
                self.waiting.setdefault(leader, []).append((name, port))
            else:
                pose = Plane.facing(part.at or (0.0, 0.0, 0.0), part.normal or (0.0, 0.0, 1.0))
                self.placed[name] = PlacedPart(name, part.nominal(), pose, pose.w)

    def place_all(self) -> dict[str, PlacedPart]:
        launched = []
        for name, placed in list(self.placed.items()):
            if isinstance(placed.part, Source):
                launched.append(placed.part.chief_ray(name, placed.pose, _THIN_BEAM))
                self.place_followers(name, {"output": launched[-1]})
        # Any that are left follow a part that was placed with `at`. Find the beam that first reaches it.
        while self.waiting:
            awaited = [name for name in self.waiting if name in self.placed]
            hits = _nearest_first(OpticalTable(self.placed), launched)
            hit = next((hit for hit in hits if hit.placed.name in awaited), None)
            if hit is None and (aimed := self.order_towards(awaited, launched)):
                launched.append(aimed)
                continue
            if hit is None:
                leader, (follower, _) = awaited[0], self.waiting[awaited[0]][0]
                raise SceneError(
                    f"part '{follower}': field 'after': no nominal beam reaches '{leader}'. Check where '{leader}' "
                    f"stands, or place '{follower}' with 'at'."
                )
            self.placed[hit.placed.name] = hit.placed._replace(forward=hit.ray.frame.w)
            self.place_followers(hit.placed.name, _leaving(hit.ray, hit.placed))
        return self.placed

    def order_towards(self, awaited: list[str], launched: list[Ray]) -> Ray | None:
        """A chief ray to a part that stands off the beam, from the mask, slits or modulator that sends it light.

        That is the last one that the part faces, or else the last that the beam has met.
        """
        hits = _nearest_first(OpticalTable(self.placed), launched)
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

    def place_followers(self, name: str, leaving: dict[str, Ray]) -> None:
        """Place all that follow a part, and all that follow those, given the rays that leave it by each port."""
        pending = [(name, leaving)]
        while pending:
            leader, leaving = pending.pop()
            for follower, port in self.waiting.pop(leader, ()):
                if port not in leaving:
                    raise SceneError(
                        f"part '{follower}': field 'after': no beam leaves '{leader}' by '{port}', as that wave is "
                        f"evanescent. Follow one of {', '.join(leaving)}, or check the angle and the wavelength."
                    )
                self.placed[follower] = placed = self.on_beam(follower, leader, leaving[port])
                if follower in self.waiting:
                    followed = {port for _, port in self.waiting[follower]}
                    pending.append((follower, _leaving(leaving[port], placed, followed)))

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
        return PlacedPart(name, part.nominal(), pose, ray.frame.w)


def _leaders_first(parts: Mapping[str, Part], follows: Mapping[str, tuple[str, str]]) -> list[str]:
    """The parts as they were listed, but each later than the one that it follows."""
    order: dict[str, None] = {}
    for name in parts:
        if name not in follows or follows[name][0] in order:
            order[name] = None
            continue
        chain = {name: None}
        while name in follows and name not in order:
            name = follows[name][0]
            if name in chain:
                circle = [*list(chain)[list(chain).index(name) :], name]
                raise SceneError(
                    f"part '{name}': field 'after' goes in a cycle: {' → '.join(circle)}. "
                    "Make one of them follow a source, or place it with 'at'."
                )
            chain[name] = None
        order.update(dict.fromkeys(reversed(chain)))
    return list(order)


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


def _leaving(ray: Ray, placed: PlacedPart, enough: set[str] | None = None) -> dict[str, Ray]:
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
        leaving = {}
        for port, out in part.chief(ray.advance(distance, name), face, pose):
            leaving[port] = out
            if enough and leaving.keys() >= enough:
                break
        return leaving


def _nearest_first(table: OpticalTable, launched: list[Ray]) -> Iterator[Hit]:
    """Chief rays arriving at parts, in the order of their optical paths from the source."""
    tie_break = itertools.count()
    queue = [(0.0, next(tie_break), hit) for ray in launched if (hit := table.next_hit(ray, None))]
    for _ in range(MAX_SEARCH_STEPS):
        if not queue:
            return
        hit = heapq.heappop(queue)[2]
        yield hit
        if isinstance(hit.placed.part, Source) or not hit.placed.part.ports:
            continue
        for port, ray in _leaving(hit.ray, hit.placed).items():
            if port in hit.placed.part.ghost_ports:
                continue
            if onward := table.next_hit(ray._replace(beam=_THIN_BEAM), hit.number):
                heapq.heappush(queue, (onward.ray.optical_path, next(tie_break), onward))
