"""Which beam each part is placed on: the meaning of `after` and `visit`, checked before anything is traced."""

from collections.abc import Mapping
from typing import NamedTuple

from wavesim.errors import SceneError, about
from wavesim.parts.base import Part
from wavesim.parts.sources import Source
from wavesim.schema.model import exact_name


class Outlet(NamedTuple):
    """A beam that leaves a part."""

    leader: str
    """The name of that part."""
    port: str | None
    """None, on a later visit, for the first that does not lead back the way that the light first came."""
    visit: int = 1


def references(parts: Mapping[str, Part]) -> tuple[dict[str, tuple[Outlet, ...]], list[str]]:
    """The one or two beams that each `after` names, and the parts' order. Checks that all can be placed."""
    follows: dict[str, tuple[Outlet, ...]] = {}
    for name, part in parts.items():
        if part.after is None:
            if part.at is None and not isinstance(part, Source):
                raise SceneError(f"part '{name}': it has no place. Give 'after' and 'distance', or 'at' and 'normal'.")
            continue
        with about(f"part '{name}': field 'after'"):
            if isinstance(part.after, str):
                follows[name] = (_outlet(parts, part.after, part.visit),)
                continue
            first, second = follows[name] = tuple(_outlet(parts, text, 1) for text in part.after)
            if first.leader == second.leader:
                raise SceneError(f"both beams leave '{first.leader}', so they cross nowhere else. Name two parts.")
    order = _leaders_first(parts, follows)
    for name, outlets in follows.items():
        if len(outlets) == 1 and parts[name].distance is None:
            raise SceneError(f"part '{name}': field 'distance' is missing. Give one, or 0 for parts in contact.")
    return follows, order


def _outlet(parts: Mapping[str, Part], text: str, visit: int) -> Outlet:
    name, _, port = text.partition(".")
    name = exact_name(parts, name, "part")
    leader = parts[name]
    ports = leader.ports
    if not ports:
        raise SceneError(f"no beam leaves the {leader.type} '{name}'. Follow another part.")
    if visit > 1 and isinstance(leader, Source):
        raise SceneError(f"the {leader.type} '{name}' stops the light that comes back to it. Remove 'visit'.")
    if not port:
        return Outlet(name, ports[0] if visit == 1 else None, visit)
    port = exact_name(ports, port, "port")
    if port in leader.ghost_ports and getattr(leader, "coating", None) == "ideal":
        raise SceneError(f"the faces of '{name}' are ideal, so it has no port '{port}'. Give it a 'coating'.")
    return Outlet(name, port, visit)


def _leaders_first(parts: Mapping[str, Part], follows: Mapping[str, tuple[Outlet, ...]]) -> list[str]:
    """The parts as they were listed, but each later than those that it follows."""
    order: dict[str, None] = {}
    for start in parts:
        chain = {start: None}  # each follows the next
        while chain:
            name = next(reversed(chain))
            for leader, _, _ in follows.get(name, ()):
                if leader in chain:
                    circle = [*list(chain)[list(chain).index(leader) :], leader]
                    raise SceneError(
                        f"part '{leader}': field 'after' goes in a cycle: {' → '.join(circle)}. "
                        "Make one of them follow a source, or place it with 'at'."
                    )
                if leader not in order:
                    chain[leader] = None
                    break
            else:
                order[name] = chain.pop(name)
    return list(order)
