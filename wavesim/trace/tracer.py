"""The non-sequential trace. No interferometer has code of its own: a loop is a splitter met twice."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from wavesim.errors import LimitError, about
from wavesim.optics.beam import clear_sigmas
from wavesim.optics.geometry import Vector, dot, make
from wavesim.optics.ray import UNCHANGED, Ray
from wavesim.parts.detectors import Detector, Probe
from wavesim.parts.sources import Source
from wavesim.parts.stops import Screen
from wavesim.settings import Log
from wavesim.trace.table import HALO, Hit, Table

MAX_MEETINGS = 20_000
"""Of a path with a part, in all."""
MAX_DEPTH = 3000
"""Parts met by one path."""
MAX_STOPS = 12
"""Edges that cut one path."""
_NOTHING = 1e-9  # an amplitude, relative to the source's, that only rounding leaves


class Segment(NamedTuple):
    ray: Ray
    length: float
    """Infinite where the ray leaves the table."""


class Traffic:
    """The rays at one part. Those in one list interfere."""

    def __init__(self) -> None:
        self.arriving: list[Ray] = []
        self.recorded: list[Ray] = []
        """Those that a detector's sensitive area may see."""
        self.unclipped: list[Ray] = []
        """What is left of `arriving` once the mount has taken its share."""
        self.leaving: list[Ray] = []
        self.dropped: list[Ray] = []
        """Those that leave too, but are not followed."""
        self.escaped: list[Ray] = []
        """Those of `leaving` that meet nothing more."""
        self.clipped = False


@dataclass
class Trace:
    table: Table
    traffic: dict[str, Traffic] = field(default_factory=lambda: defaultdict(Traffic))
    segments: list[Segment] = field(default_factory=list)
    prepared: list[Ray] = field(default_factory=list)
    """The rays that first left the part `prepare_after`, before their state was replaced."""


def trace(table: Table, accuracy: float, log: Log, prepare_after: str | None = None, dark: bool = False) -> Trace:
    """Follow every path to its end.

    With `prepare_after`, Jones matrices start afresh where light first leaves that part, so that any state can
    be put in there. With `dark`, paths that the present settings leave without light are followed too.
    """
    return _Tracer(table, accuracy, log, prepare_after, dark).run()


class _Tracer:
    def __init__(self, table: Table, accuracy: float, log: Log, prepare_after: str | None, dark: bool) -> None:
        self.table, self.accuracy, self.log, self.prepare_after = table, accuracy, log, prepare_after
        self.out, self.dark = Trace(table), dark
        self.queue: deque[tuple[Ray, int | None]] = deque()

    def run(self) -> Trace:
        s_axes: dict[str, list[Vector]] = {}
        for name, placed in self.table.placed.items():
            if isinstance(placed.part, Source):
                for ray in placed.part.emit(name, placed.pose, clear_sigmas(self.accuracy)):
                    if ray.beam.start.amplitude:
                        self.send(ray._replace(emission=ray.emission._replace(s_axes=s_axes)), None)
        for _ in range(MAX_MEETINGS):
            if not self.queue:
                return self.out
            ray, last = self.queue.popleft()
            hit = self.table.next_hit(ray, last)
            if hit is None:
                self.out.traffic[ray.trail.last].escaped.append(ray)
                self.out.segments.append(Segment(ray, math.inf))
                continue
            self.out.segments.append(make(Segment, (ray, (hit.ray.optical_path - ray.optical_path) / ray.n)))
            try:
                for _, out in self.meet(hit):
                    self.send(out, hit.number)
            except Exception:  # `about` is entered only now, as it would slow every meeting
                with about(f"part '{hit.placed.name}'"):
                    raise
        busiest = sorted(self.out.traffic, key=lambda name: -len(self.out.traffic[name].arriving))[:3]
        raise LimitError(
            f"the light splits into too many paths: it has met parts more than {MAX_MEETINGS:,} times, most often "
            f"{_names(busiest)}. Tilt a part or add a beam dump to break the loop, or loosen accuracy."
        )

    def meet(self, hit: Hit) -> Iterable[tuple[str, Ray]]:
        """The rays that leave a part, or pass beside it."""
        ray, (name, part, pose, _), (plane, outline, _), _, whole = hit
        traffic = self.out.traffic[name]
        traffic.arriving.append(ray)
        if isinstance(part, Detector) and dot(ray.frame.w, plane.w) > 0:
            reach = ray.beam.sigmas * (HALO if ray.beam.diffracted or ray.beam.unbounded else 1.2)
            if ray.near(plane.rolled(part.angle), part.sensitive(), reach):
                traffic.recorded.append(ray)

        if whole and ray.beam.diffracted is None and ray.beam.counted_radius is None:
            traffic.unclipped.append(ray)
            return part.interact(ray, plane, pose)

        inside: Ray | None = ray
        beside: list[Ray] = []
        if isinstance(part, (Probe, Source)):
            pass
        elif whole or self.fills(hit):
            faint_light = ray.beam.diffracted is not None or (ray.beam.unbounded and part.focuses)
            if faint_light and part.mounted and not isinstance(part, Screen | Detector):
                inside = ray.past_rim(plane, outline)
        elif not (part.mounted and self.aimed(hit)):
            # Babinet: what passes beside the outline is the whole beam less the part of it that falls inside.
            inside = ray.through(plane, outline)
            beside = [ray] if inside is None else [ray, inside.scaled(-1)]
            if isinstance(part, Screen) and inside is not None:
                inside = ray  # its opening lies within its outline
            if part.mounted and not isinstance(part, Detector):
                self.log.warn(
                    f"part '{name}': a beam straddles its edge, and part of it passes by. If that is "
                    "not meant, move the part or change its diameter."
                )
        elif not isinstance(part, Screen | Detector):
            inside = ray.through(plane, outline)
            traffic.clipped = True
            self.log.warn(
                f"part '{name}': the beam is wide enough for its rim to clip and diffract. If that is "
                "not meant, raise its diameter."
            )
        if inside is None:
            traffic.unclipped += beside
            return [("beside", out) for out in beside]
        traffic.unclipped.append(ray if beside else inside)
        return [*(("beside", out) for out in beside), *part.interact(inside, plane, pose)]

    @staticmethod
    def aimed(hit: Hit) -> bool:
        """Whether the beam's centre lies in the inner half of the outline."""
        ray, (plane, outline, _) = hit.ray, hit.face
        return math.hypot(*ray.footprint(plane)[0]) < outline.inner / 2

    def fills(self, hit: Hit) -> bool:
        """Whether this is a plane wave on a part that is as wide as the wave is taken to be."""
        beam = hit.ray.beam
        if not (beam.unbounded and hit.placed.part.mounted and self.aimed(hit)):
            return False
        return float(beam.envelope().box(beam.sigmas).half.min()) <= 1.001 * hit.face.outline.inner

    def send(self, ray: Ray, face: int | None) -> None:
        """Queue a ray that has just left a part, unless it is too weak to matter or would never end."""
        name = ray.trail.last
        if name == self.prepare_after and ray.route.count(name) == 1:
            self.out.prepared.append(ray)
            if len(self.out.prepared) > 1:  # the others differ from the first only in the state that is replaced
                return
            ray = ray._replace(gains=UNCHANGED, emission=ray.emission._replace(beam=(0, 1)), instants=())
        traffic = self.out.traffic[name]
        amplitude = ray.strength
        if amplitude < _NOTHING and not self.dark:
            return
        if amplitude < self.accuracy / 100 and ray.route.count(name) > 2:
            traffic.dropped.append(ray)
            return
        endless = ray.trail.size > MAX_DEPTH
        if endless or len(ray.beam.stops) > MAX_STOPS:
            traffic.dropped.append(ray)
            parts = _names(sorted(set(ray.route[-20:]) - {ray.source}))
            self.log.warn(
                f"light is trapped among {parts}, and was dropped: frames lack it. Tilt one of them, or lower a "
                "reflectance."
                if endless
                else f"a path was dropped after {MAX_STOPS} edges had cut it, among {parts}: frames lack it. "
                "Raise the diameters of parts that should not clip."
            )
            return
        traffic.leaving.append(ray)
        self.queue.append((ray, face))


def _names(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
