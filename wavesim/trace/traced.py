"""Which light a trace follows, and what it gives back: the rays at each part. `wavesim.trace.tracer` finds them."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from wavesim.optics.ray import Ray
from wavesim.parts.sources import Source
from wavesim.trace.optical_table import OpticalTable, PlacedPart


class Segment(NamedTuple):
    """A straight stretch of a path, for drawing."""

    ray: Ray
    """At its start."""
    length: float
    """In m; infinite where the ray leaves the table."""


class Emitted(NamedTuple):
    """One coherent part of a source's light."""

    source: str
    detuning: float = 0.0
    """See `Emission.detuning`."""
    point: Hashable = None
    """As for `Source.emit_point`; None for the rays of `Source.emit`."""
    widened: tuple[str, float, float] | None = None
    """A detector that is taken to have at least these half-widths (x′, y′), in m."""

    @property
    def is_nominal(self) -> bool:
        """Whether it is what the source emits in an ordinary trace."""
        return not self.detuning and self.point is None and self.widened is None

    def rays(self, placed: PlacedPart, sigmas: float) -> list[Ray]:
        """As they leave the source."""
        name, source, pose, _ = placed
        assert isinstance(source, Source)
        if self.is_nominal:
            return source.emit(name, pose, sigmas)
        tuned = source.model_copy(update={"wavelength": source.wavelength / (1 + self.detuning)})
        rays = (
            tuned.emit(name, pose, sigmas) if self.point is None else tuned.emit_point(name, pose, sigmas, self.point)
        )
        width = source.relative_linewidth
        return [ray._replace(emission=ray.emission._replace(linewidth=width, detuning=self.detuning)) for ray in rays]


class RaysAtPart:
    """The rays at one part. Those in one list interfere."""

    def __init__(self) -> None:
        self.arriving: list[Ray] = []
        self.recorded: list[Ray] = []
        """Those that a detector's sensitive area may see."""
        self.unclipped: list[Ray] = []
        """What is left of `arriving` once the mount has taken its share."""
        self.leaving: list[Ray] = []
        self.lost_inside: list[Ray] = []
        """Their sum is the light that would leave too, had it not run into the side of a thick part."""
        self.dropped: list[Ray] = []
        """Those that leave too, but are not followed."""
        self.unfollowed: list[Ray] = []
        """Those of `leaving` that were too many to follow: ghosts, and the last round trips of a cavity."""
        self.escaped: list[Ray] = []
        """Those of `leaving` that meet nothing more."""
        self.clipped = False
        """Whether the mount takes any light."""

    def of(self, source: str | None) -> "RaysAtPart":
        """Those of one source; or all, for None."""
        own = RaysAtPart()
        own.clipped = self.clipped
        for kept, rays in zip(own.lists(), self.lists(), strict=True):
            kept += (ray for ray in rays if source in (None, ray.source))
        return own

    def lists(self) -> list[list[Ray]]:
        """All the lists of rays."""
        return [value for value in vars(self).values() if isinstance(value, list)]


@dataclass
class Trace:
    """Every path of the light on a table."""

    table: OpticalTable
    rays_at: dict[str, RaysAtPart] = field(default_factory=lambda: defaultdict(RaysAtPart))
    """By the part's name."""
    segments: list[Segment] = field(default_factory=list)
    prepared: list[Ray] = field(default_factory=list)
    """The rays that first left the part `prepare_after`, before their state was replaced."""
