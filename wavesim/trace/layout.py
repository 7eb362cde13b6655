"""Turn `at`, `after` and `distance` into poses, along the nominal beam."""

import heapq
import itertools
from collections.abc import Iterator, Mapping

from wavesim import units
from wavesim.errors import SceneError, about
from wavesim.model import pick
from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane, dot, plus, vector
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.parts.sources import Source
from wavesim.trace.table import Placed, Table

_Z = 0.0, 0.0, 1.0
_SEARCH_STEPS = 2000
_THIN = 1e-6  # the width, in standard deviations, of the nominal beam: only its chief ray counts
_THIN_BEAM = Beam(_ANY := Gaussian.at_waist(1e-3, 1e-3, 1, 1e-6), _ANY, _THIN)


def references(parts: Mapping[str, Part]) -> tuple[dict[str, tuple[str, str]], list[str]]:
    """The part and port that each `after` names, and the parts' order. Checks that all can be placed."""
    follows = {}
    names = {name: name for name in parts}
    for name, part in parts.items():
        if part.after is None:
            if part.at is None and not isinstance(part, Source):
                raise SceneError(f"part '{name}': it has no place. Give 'after' and 'distance', or 'at' and 'normal'.")
        else:
            with about(f"part '{name}': field 'after'"):
                target, _, port = part.after.partition(".")
                target = pick(names, target, "part")
                if not parts[target].ports:
                    raise SceneError(f"no beam leaves the {parts[target].type} '{target}'. Follow another part.")
                ports = {port: port for port in parts[target].ports}
                follows[name] = target, pick(ports, port, "port") if port else parts[target].ports[0]
    order = _ranked(parts, follows)
    for name in follows:
        if parts[name].distance is None:
            raise SceneError(f"part '{name}': field 'distance' is missing. Give one, or 0 for parts in contact.")
    return follows, order


def lay_out(parts: Mapping[str, Part]) -> Table:
    """The table, with each part's `tilt` and `shift` applied to that part alone."""
    follows, order = references(parts)
    nominal: dict[str, Placed] = {}
    followers: dict[str, list[str]] = {}
    for name, (target, _) in follows.items():
        followers.setdefault(target, []).append(name)
    for name, part in parts.items():
        if name not in follows:
            pose = Plane.facing(part.at or (0.0, 0.0, 0.0), part.normal or _Z)
            nominal[name] = Placed(name, part.nominal(), pose, pose.w)

    def place_followers(name: str, leaving: dict[str, Ray]) -> None:
        pending = [(name, leaving)]
        while pending:
            name, leaving = pending.pop()
            for follower in followers.pop(name, ()):
                part, ray = parts[follower], leaving[follows.pop(follower)[1]]
                normal = part.normal or vector(part.default_normal(ray.frame.w))
                onward = (part.distance or 0.0) - parts[name].setback()
                if onward < part.setback() - 1e-12:
                    raise SceneError(
                        f"part '{follower}': field 'distance' puts it into '{name}'. It runs from a cube's centre, "
                        f"so make it at least {units.pretty(part.setback() + parts[name].setback(), 'length')}."
                    )
                pose = Plane.facing(plus(ray.frame.at, onward, ray.frame.w), normal)
                nominal[follower] = placed = Placed(follower, part.nominal(), pose, ray.frame.w)
                if follower in followers:
                    pending.append((follower, _leaving(ray, placed)))

    starts = []
    for name, placed in list(nominal.items()):
        if isinstance(placed.part, Source):
            starts.append(placed.part.chief_ray(name, placed.pose, _THIN_BEAM))
            place_followers(name, {"output": starts[-1]})
    while follows:
        awaited = {target for target, _ in follows.values() if target in nominal}
        arrival = next(((r, p) for r, p in _arrivals(Table(nominal), starts) if p.name in awaited), None)
        if arrival is None:
            name, (target, _) = next(item for item in follows.items() if item[1][0] in awaited)
            raise SceneError(
                f"part '{name}': field 'after': no nominal beam reaches '{target}'. Check where '{target}' "
                f"stands, or place '{name}' with 'at'."
            )
        ray, placed = arrival
        nominal[placed.name] = placed._replace(forward=ray.frame.w)
        place_followers(placed.name, _leaving(ray, placed))

    return Table({name: _with_errors(nominal[name], parts[name]) for name in order if parts[name].present})


def _ranked(parts: Mapping[str, Part], follows: Mapping[str, tuple[str, str]]) -> list[str]:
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


def _with_errors(placed: Placed, part: Part) -> Placed:
    if part is placed.part and not any(part.shift + part.tilt):
        return placed
    pose = placed.pose.moved(*part.shift) if any(part.shift) else placed.pose
    return Placed(placed.name, part, pose.tilted(*part.tilt) if any(part.tilt) else pose, placed.forward)


def _leaving(ray: Ray, placed: Placed) -> dict[str, Ray]:
    """The chief rays that leave a part, by port."""
    with about(f"part '{placed.name}'"):
        faces = placed.part.faces(placed.pose)
        planes = [face.plane for face in faces if abs(dot(face.plane.w, ray.frame.w)) > face.least_cosine]
        if not planes:
            raise SceneError("field 'normal': the beam meets it edge on. Turn it to face the beam.")
        face = min(planes, key=ray.distance_to)
        ray = ray.advance(ray.distance_to(face), placed.name)
        return dict(placed.part.chief(ray, face, placed.pose))


def _arrivals(table: Table, starts: list[Ray]) -> Iterator[tuple[Ray, Placed]]:
    """Chief rays arriving at parts, nearest to the source first."""
    order = itertools.count()
    queue = [(0.0, next(order), hit) for ray in starts if (hit := table.next_hit(ray, None))]
    for _ in range(_SEARCH_STEPS):
        if not queue:
            return
        hit = heapq.heappop(queue)[2]
        yield hit.ray, hit.placed
        if isinstance(hit.placed.part, Source) or not hit.placed.part.ports:
            continue
        for out in _leaving(hit.ray, hit.placed).values():
            if onward := table.next_hit(out._replace(beam=_THIN_BEAM), hit.number):
                heapq.heappush(queue, (onward.ray.optical_path, next(order), onward))
