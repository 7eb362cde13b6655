"""The points of one source at one wavelength, and the general route to their sum: each is measured by itself."""

import functools
from collections.abc import Sequence

import numpy as np

from wavesim.detect.colour import OneColour
from wavesim.detect.incoherent.emitters import Emitter
from wavesim.detect.incoherent.kernels import FEWEST_SAMPLES, FINE_SAMPLES, KernelAxis, Kernels
from wavesim.detect.incoherent.nodes import Arrays, Counts
from wavesim.detect.light import Light
from wavesim.detect.readout import KEPT_SHARE
from wavesim.detect.waves import Waves
from wavesim.optics.grid import Box
from wavesim.optics.ray import Ray
from wavesim.parts.sources import Source, SourcePoint
from wavesim.runtime.progress import with_progress
from wavesim.runtime.settings import Settings
from wavesim.trace.traced import Emitted, Trace

NEGLIGIBLE_NODE = 1e-3
"""Times `accuracy`: a node with less than this share of the weight is not traced."""
KEPT_TRACES = 100
"""Enough for those that a plan looks at more than once."""


class Points:
    """Any of them can be traced. A `Box` called `widened` makes the detector at least that large, in its own axes."""

    def __init__(self, colour: OneColour, settings: Settings) -> None:
        self.colour = colour
        self.settings = settings
        self.accuracy = settings.accuracy
        self.light = colour.light
        self.readout = colour.measurement.readout
        self.nominal = colour.trace()
        self.table = self.nominal.table
        self.name = colour.emitted.source
        source = self.light.sources[self.name]
        self.wavelength = source.wavelength / (1 + colour.emitted.detuning)
        self.source: Source = source.model_copy(update={"wavelength": self.wavelength})
        self.sampled = 0
        """How many points' fields have been worked out."""
        self._traces: dict[Emitted, Trace] = {}

    def trace(self, point: SourcePoint | None, widened: Box | None = None) -> Trace:
        """For None, that of the rays which stand for the whole source."""
        emitted = self._emitted(point, widened)
        traced = self._traces.get(emitted) or self.colour.trace_of(emitted)
        if len(self._traces) < KEPT_TRACES:
            self._traces[emitted] = traced
        return traced

    def rays(self, point: SourcePoint | None, widened: Box | None = None) -> list[Ray]:
        """Those that the detector records; or that any does, for the ledger."""
        at_parts = self.trace(point, widened).rays_at
        names = [self.readout.name] if self.readout else list(at_parts)
        return [ray for name in names for ray in at_parts[name].recorded if ray.source == self.name]

    def waves(self, point: SourcePoint, widened: Box | None, window: Box, pitch: np.ndarray) -> Waves:
        """Those of `rays`, within a window and good enough for this pitch."""
        assert self.readout is not None
        self.sampled += 1
        return self.readout.waves_of(self._emitted(point, widened), window, pitch)

    def without_interference(self, point: SourcePoint) -> Arrays:
        """What would be measured of a point, if no two of its paths interfered."""
        return self.measured(point, _Incoherent(self.light.sources, self.light.modes))

    def measured(self, point: SourcePoint, light: Light | None = None) -> Arrays:
        """What is measured of a point, on the host."""
        self.sampled += 1
        values = self.colour.measurement.of(self._emitted(point, None), light or self.light)
        return [np.asarray(self.settings.backend.get(one)) for one in values]

    @functools.cached_property
    def _aimed_at(self) -> frozenset[str]:
        """The parts on whose inner halves the rays of the whole source fall."""
        names = set()
        for name, part, pose, _ in self.table.placed.values():
            arriving = [
                ray for ray in self.nominal.rays_at[name].arriving if ray.source == self.name and ray.ghost == 1
            ]
            inner = min(face.outline.inner for face in part.faces(pose))
            if arriving and all(ray.centre_offset(pose) < inner / 2 for ray in arriving):
                names.add(name)
        return frozenset(names)

    def _emitted(self, point: SourcePoint | None, widened: Box | None) -> Emitted:
        emitted = self.colour.emitted._replace(point=point and point._replace(aimed_at=self._aimed_at))
        if widened is None or self.readout is None:
            return emitted
        wide, high = (np.abs(widened.centre) + widened.half).tolist()
        return emitted._replace(widened=(self.readout.name, wide, high))


class _Incoherent(Light):
    def weights(self, rays: Sequence[Ray]) -> np.ndarray:
        return super().weights(rays) * np.eye(len(rays))

    def coherence(self, rays: Sequence[Ray]) -> np.ndarray:
        return np.eye(len(rays))


class PlainSum:
    """The sums of `wavesim.detect.incoherent.nodes`, for anything that is measured."""

    def __init__(self, points: Points, emitter: Emitter) -> None:
        self.points = points
        self.emitter = emitter
        count = FINE_SAMPLES if emitter.template.screen else FEWEST_SAMPLES
        self._kernels = Kernels(emitter, *(KernelAxis.unshifted(*emitter.domain.span(i), count) for i in range(2)))
        self._measured: dict[SourcePoint, Arrays] = {}

    def sum_over(self, counts: Counts) -> Arrays:
        """With so many nodes."""
        (xs, along_x), (ys, along_y) = (self._kernels.polynomials(axis, counts[axis]) for axis in range(2))
        weights = self._kernels.weights(along_x, along_y)
        sizes = np.abs(weights)
        total: Arrays = []
        nodes = np.argwhere(sizes >= NEGLIGIBLE_NODE * self.points.accuracy * sizes.sum()).tolist()
        for j, i in with_progress(nodes, "Source points"):
            terms = [float(weights[j, i]) * one for one in self._of(self.emitter.point(float(xs[i]), float(ys[j])))]
            total = [old + new for old, new in zip(total, terms, strict=True)] if total else terms
        return total

    def _of(self, point: SourcePoint) -> Arrays:
        if point in self._measured:
            return self._measured[point]
        values, settings = self.points.measured(point), self.points.settings
        if sum(one.nbytes for one in values) * len(self._measured) < KEPT_SHARE * settings.memory_limit:
            self._measured[point] = values
        return values
