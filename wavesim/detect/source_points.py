"""The sum over the points of a source that is not spatially coherent.

    I = ∫ ρ(t)·I(t) d²t

Each point t sends out one coherent wave, and ρ is the share of the power that it has (Goodman, Statistical Optics,
chapter 5). In `wavesim.detect.incoherent`, `planning` chooses those waves, and `nodes` chooses the points that are
traced. `points` is the general route, and `closed_form`, `convolution` and `flooding` are short cuts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.detect.colour import OneColour
from wavesim.detect.incoherent.closed_form import closed_form, has_closed_form
from wavesim.detect.incoherent.convolution import Convolution
from wavesim.detect.incoherent.gauges import gauge_of
from wavesim.detect.incoherent.nodes import Arrays, Converged, Counts, converged_sum, norm
from wavesim.detect.incoherent.planning import Plan, fibre_cone, plan_for, shift_of
from wavesim.detect.incoherent.points import PlainSum, Points
from wavesim.detect.refinement import DARK, Values
from wavesim.errors import LimitError
from wavesim.parts.sources import Laser
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

SCHELL_MODEL = Shortcut("schell_model", "a beam of given M² is summed over points, though no edge cuts it")
SHIFTED_POINTS = Shortcut("shifted_points", "the pattern of each point is worked out anew, though it only shifts")

EDGE_SHARE = 0.5
"""Of the error allowed behind hard edges: how near two sums must be. The finer one is far nearer to the truth."""
MOST_WORK = 60.0
"""Of one sum, as `Log.work` counts it."""
POINT_WORK, PIXEL_WORK, LEDGER_WORK = 0.005, 2e-8, 0.2
"""The same, for what a point takes besides its hops: for each path, for each pixel, and for each stop in a ledger."""
FIBRE_WORK = 0.05
"""The same, for telling which light a fibre takes."""
FEWEST_POINTS = 9
"""So many are always afforded."""
HOPELESS = 0.15
"""A sum that still changes by more may be out by any amount, so it is refused."""
LEDGER_ERROR = 0.01
"""Of the light at each part, in a lamp's ledger."""
SAME_PLAN = 0.02
"""The relative change in the stops' places and ray matrices up to which another wavelength needs no more points."""


class _Settled(NamedTuple):
    """What was found at the source's own wavelength."""

    geometry: np.ndarray
    counts: Counts


class SourcePoints:
    """One source's points, for one measurement. It is asked about the source's own `wavelength` first.

    Args:
        settings: Those of the run.
        log: Where warnings and notes go.
    """

    def __init__(self, settings: Settings, log: Log) -> None:
        self.settings = settings
        self.log = log
        self._settled: _Settled | None = None
        self._is_first = True
        self._has_warned = False

    def mean(self, colour: OneColour) -> Values:
        """The mean over the points, of what is measured at one wavelength."""
        points = Points(colour, self.settings)
        values = self._in_closed_form(points)
        if values is None:
            values = self._over_points(points)
        self._is_first = False
        return values

    def _over_points(self, points: Points) -> Values:
        warnings = len(self.log.warnings)
        plan = plan_for(points, self.settings.edge_accuracy)  # the estimate for a screen is twice its true error
        if points.readout is None:
            powers = [self._of_the_ledger(points, one) for one in (plan.before, plan) if one]
            del self.log.warnings[warnings:]  # of the traces of points that light no detector
            if (error := max(error for _, error in powers)) > LEDGER_ERROR:
                self._warn(
                    points, "some of its smaller entries are not resolved", error, "The readings do not rest on it."
                )
            return [sum(values for values, _ in powers)]
        return [self._on_device(one, points) for one in self._summed(points, plan)]

    def _of_the_ledger(self, points: Points, plan: Plan) -> tuple[np.ndarray, float]:
        """[part, fate], and its error. Each part is judged by the light that it gets, which may be a tiny share."""
        sums = PlainSum(points, plan.emitter)
        if isinstance(points.source, Laser):
            [powers], _, error = self._refined(points, plan, sums.sum_over, points.colour.measurement.tolerance)
            return powers, error
        sizes = np.abs(sums.sum_over((1, 1))[0]).sum(axis=1, keepdims=True)
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
        [shares], _, error = self._refined(
            points, plan, lambda counts: [sums.sum_over(counts)[0] / sizes], LEDGER_ERROR
        )
        return shares * sizes, error

    def _in_closed_form(self, points: Points) -> Values | None:
        if not (SCHELL_MODEL.on and isinstance(points.source, Laser)):
            return None
        if points.readout is None:  # the ledger's meter knows the closed form
            at_parts = points.nominal.rays_at.values()
            rays = [ray for one in at_parts for rays in one.lists() for ray in rays if ray.source == points.name]
            return points.colour.measured() if has_closed_form(rays) else None
        gauge, rays = gauge_of(points.colour.measurement), points.rays(None)
        if not rays:
            return points.colour.measured()
        values = closed_form(gauge, rays, points.light) if gauge and has_closed_form(rays) else None
        if values is not None:
            self._note(points, "is a Gaussian Schell-model beam, in closed form")
        return values

    def _summed(self, points: Points, plan: Plan) -> Arrays:
        has_stops = any(opening.stop and not opening.stop.rim for path in plan.paths for opening in path)
        allowed = EDGE_SHARE * self.settings.edge_accuracy if has_stops else points.accuracy
        gauge, convolution = gauge_of(points.colour.measurement), None
        if SHIFTED_POINTS.on and gauge and plan.paths:
            convolution = Convolution.planned(points, plan.emitter, gauge, shift_of(points, plan))
        sums = convolution or PlainSum(points, plan.emitter)
        geometry = _geometry(plan, is_convolved=convolution is not None)
        if self._settled and _are_alike(geometry, self._settled.geometry):
            values = sums.sum_over(self._settled.counts)
        else:
            values, counts, error = self._refined(points, plan, sums.sum_over, allowed)
            # One node by itself lacks the correction that the nodes which checked it have made.
            if self._is_first and norm(values) and (counts != (1, 1) or error < points.accuracy / 2):
                self._settled = _Settled(geometry, counts)
            self._report(points, plan, convolution, counts, error, allowed)
        return values

    def _refined(self, points: Points, plan: Plan, sum_over: Callable[[Counts], Arrays], allowed: float) -> Converged:
        reading, work_before, sampled_before = points.colour.measurement.reading, self.log.work, points.sampled
        pixels = reading.grid[0].size * reading.grid[1].size if reading and reading.grid else 0

        def can_afford(count: int) -> bool:
            hops = (self.log.work - work_before) / max(points.sampled - sampled_before, 1)
            each = hops + POINT_WORK * max(len(plan.paths), 1) + PIXEL_WORK * pixels
            if fibre_cone(points):
                each += FIBRE_WORK
            if points.readout is None:
                each += LEDGER_WORK * sum(bool(one.stop and not one.stop.rim) for path in plan.paths for one in path)
            return count <= FEWEST_POINTS or count * each <= MOST_WORK

        def least_norm() -> float:
            middle = plan.emitter.point(*plan.emitter.domain.centre.tolist())
            return DARK * norm(points.without_interference(middle)) if len(plan.paths) > 1 and points.readout else 0.0

        return converged_sum(sum_over, allowed, can_afford, plan.emitter.has_corners, least_norm)

    def _report(
        self, points: Points, plan: Plan, convolution: Convolution | None, counts: Counts, error: float, allowed: float
    ) -> None:
        screen = plan.emitter.template.screen
        by_way_of = f"floods '{screen.route[-1]}', which " if screen else ""
        how = "convolved with the pattern of" if convolution else "summed over"
        self._note(points, f"{by_way_of}is {how} {counts[0]} × {counts[1]} of its points")
        smaller = "Lower its m2" if isinstance(points.source, Laser) else "Make it smaller or put it farther off"
        remedy = f"{smaller}, or use a smaller opening or detector."
        if error > HOPELESS:
            raise LimitError(
                f"the light of '{points.name}' has too many modes here: its sum still changes by {error:.0%} at "
                f"{math.prod(counts):,} points, and more would take too long. {remedy}"
            )
        if error > allowed:
            self._warn(points, f"{math.prod(counts):,} points do not resolve it", error, remedy)
        elif plan.screen and screen and plan.screen.error > self.settings.edge_accuracy:
            what = f"'{screen.route[-1]}' is taken as an incoherent source, though its light is partly coherent"
            self._warn(points, what, plan.screen.error, "Light it from a wider cone, or narrow the stop behind it.")
        elif convolution and convolution.grid_error > allowed:
            self._warn(
                points,
                "the pattern of one point is too fine for so wide a field",
                convolution.grid_error,
                "Use a smaller detector.",
            )

    def _note(self, points: Points, what: str) -> None:
        if self._is_first and points.readout:
            self.log.note(f"to '{points.readout.name}': the light of '{points.name}' {what}")

    def _warn(self, points: Points, what: str, error: float, remedy: str) -> None:
        where = f"part '{points.readout.name}'" if points.readout else "the power ledger"
        if not self._has_warned:
            self.log.warn(
                f"{where}: in the light of '{points.name}', {what} (an error of up to {100 * error:.2g}%). {remedy}"
            )
        self._has_warned = True

    def _on_device(self, values: np.ndarray, points: Points) -> np.ndarray:
        backend = self.settings.backend
        is_frame = points.readout is not None and values.ndim == 2 and not np.iscomplexobj(values)
        return backend.put(values, backend.real) if is_frame else np.array(values)


def _geometry(plan: Plan, is_convolved: bool) -> np.ndarray:
    """Rows that are alike for two plans if the same points serve both."""
    rows = [(is_convolved, plan.emitter.template.screen is None, 1, 1), tuple(plan.emitter.domain)]
    for opening in (opening for path in plan.paths for opening in path):
        rows += [tuple(opening.box), tuple(opening.b.ravel())]
    return np.array(rows, float)


def _are_alike(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and bool(
        np.all(np.abs(one - other) <= SAME_PLAN * np.abs(other).max(axis=1, keepdims=True) + 1e-9)
    )
