"""Which part is out: each suspect is fitted to the data by itself, and the fits are compared.

The suspect that leaves the least χ² is the fault. Others that give the same frames, to within the noise, are grouped
with it. If one fault does not explain the data, a second is sought beside the first, and so on: forward selection.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple

import numpy as np

from wavesim.errors import SceneError, about
from wavesim.fitting.fit import Request, fit_unknowns, search_of
from wavesim.fitting.fringe_orders import PLAUSIBLE
from wavesim.fitting.least_squares import Point, attempt, evaluate
from wavesim.fitting.model import Model
from wavesim.fitting.next_measurement import Measurement, best_measurement
from wavesim.fitting.observations import Observations, read_observations
from wavesim.fitting.result import AnyBench, Fit, describe, plain_data, rounded
from wavesim.fitting.solution import Solved
from wavesim.fitting.unknowns import Unknowns
from wavesim.fitting.verdict import Weighing, expected_values
from wavesim.fitting.views import dot
from wavesim.parts.addresses import is_whole, split_address
from wavesim.runtime.progress import with_progress
from wavesim.scene.ranges import Range, read_ranges
from wavesim.scene.scene import Scene

REACH = 10
"""Times its tolerance: how far a suspect may be out. The range is widened by as much again if nothing fits."""
VISIBLE = 25
"""In χ², or five standard deviations: the least that a fault must explain. Among many suspects, chance gives 10."""
MOST_FAULTS = 4
"""Each further one costs a fit for every suspect. Past these, `fit` with all of them free is the better tool."""
_VERBS = {"angle": "turn", "length": "move"}

Addresses = tuple[str, ...]


class Suspect(NamedTuple):
    """A field that could be at fault.

    Attributes:
        address: Such as "m1.tilt.pitch".
        offset: By how much it is out, in SI units. To mend it, change it by −offset.
        error: The standard deviation of that.
        tolerances: The offset over the field's tolerance.
        advice: What to do, in words.
    """

    address: str
    offset: float
    error: float
    tolerances: float
    advice: str

    @property
    def part(self) -> str:
        """The name of the part."""
        return split_address(self.address)[0]


@dataclasses.dataclass(frozen=True, repr=False)
class Diagnosis(Generic[AnyBench]):
    """The result of `Bench.diagnose`. Printing it gives a summary.

    Attributes:
        groups: One for each fault that was found, the worst first; none if the bench is as designed. Any one suspect
            of a group explains that fault, and the data cannot say which. The one that needs the fewest tolerances
            comes first.
        measurements: For each group, the one that would tell its suspects apart: its `text`, its `settings` as for
            `set`, and its `detector`. None if the group has one suspect, or if nothing that was tried would help.
        ranking: For every suspect, the best first: the share of the difference from the design that it explains alone.
        fit: The `Fit` with the first suspect of each group free; None if there is no fault.
        explained: Whether the faults that were found explain the data.
        warnings: What is wrong with the diagnosis.
    """

    groups: list[list[Suspect]]
    measurements: list[Measurement | None]
    ranking: dict[str, float]
    fit: Fit[AnyBench] | None
    explained: bool
    warnings: list[str]

    @property
    def lines(self) -> list[str]:
        """The findings in words."""
        if not self.groups:
            return ["The data show no fault." if self.explained else "No suspect explains the data."]
        lines = []
        for number, (group, measurement) in enumerate(zip(self.groups, self.measurements, strict=True), 1):
            lines.append(f"Fault {number}" + (":" if len(group) == 1 else " is one of these, which look alike:"))
            lines += [f"  {one.advice} It is out by {abs(one.tolerances):.2g} times its tolerance." for one in group]
            if measurement:
                lines.append(f"  To tell them apart: {measurement.text}")
            elif len(group) > 1:
                lines.append("  No other view that was tried tells them apart. Mending any one restores the frame.")
        return lines

    def __repr__(self) -> str:
        return "\n".join([*self.lines, *(f"Warning: {one}" for one in self.warnings)])

    def summary(self) -> dict[str, Any]:
        """All but the fit, as numbers, text and lists, which JSON can hold."""
        groups = [[one._asdict() for one in group] for group in self.groups]
        measurements = [one and one._asdict() for one in self.measurements]
        rest = {"ranking": self.ranking, "explained": self.explained, "warnings": self.warnings}
        return plain_data({"groups": groups, "measurements": measurements, **rest})


class _Trial(NamedTuple):
    """The fit with some suspects free."""

    model: Model
    solved: Solved
    point: Point
    """With the paths' own phases, unless those are free."""


class _Inquiry:
    """The fits of one diagnosis. Each is made once."""

    def __init__(self, scene: Scene, observations: Observations, ranges: Mapping[str, Range], request: Request) -> None:
        self.scene, self.observations, self.ranges, self.request = scene, observations, ranges, request
        self.trial = functools.cache(self._trial)
        self.design = self._trial_of_design()

    def _unknowns(self, addresses: Addresses) -> Unknowns:
        return Unknowns(
            self.scene, self.observations.shots, {address: self.ranges[address] for address in addresses}, {}, {}
        )

    def _trial(self, addresses: Addresses) -> _Trial:
        model, solved = fit_unknowns(self.observations, self._unknowns(addresses), self.request, seek_rivals=False)
        point = solved.best.point
        if not (self.request.free_phases or solved.best.has_own_phases):
            point = attempt(model, solved.weighing.view, point.x, own_phases=True) or point
        return _Trial(model, solved, point)

    def _trial_of_design(self) -> tuple[Point, Weighing]:
        search = search_of(self.observations, self._unknowns(()), self.request)
        start = np.zeros(search.model.size)
        if self.request.free_phases and search.model.fringes:
            return search.run(0)
        point = evaluate(search.model, search.even, start, own_phases=True)
        return point, search.weigh(point)

    def beside(self, kept: Addresses) -> dict[str, _Trial]:
        """The fit of each other suspect together with these."""
        others = [address for address in self.ranges if address not in kept]
        return {one: self.trial(tuple(sorted((*kept, one)))) for one in with_progress(others, "Trying suspects")}

    def select(self) -> tuple[Addresses, Weighing, bool]:
        """The faults; the noise as it shows beside them; and whether they explain the data."""
        faults: Addresses = ()
        point, weighing = self.design
        is_explained = weighing.is_explained
        while len(faults) < min(MOST_FAULTS, len(self.ranges)):
            trials = self.beside(faults)
            own = min((one.solved.weighing for one in trials.values()), key=lambda one: one.widening)
            costs = {address: one.point.seen_by(own.view).cost for address, one in trials.items()}
            best = min(costs, key=lambda address: costs[address])
            # Where much is left unexplained, a further fault must account for a good part of it.
            if point.seen_by(own.view).cost - costs[best] < VISIBLE * own.widening**2:
                break
            faults, (_, solved, point) = (*faults, best), trials[best]
            weighing = solved.weighing
            is_explained = weighing.is_explained and (solved.best.has_own_phases or self.request.free_phases)
            if is_explained and weighing.widening == 1:
                break
        return faults, weighing, is_explained

    def look_alikes(self, faults: Addresses, fault: str, weighing: Weighing) -> dict[str, _Trial]:
        """The suspects that can take the place of one fault, with their fits."""
        trials = self.beside(tuple(one for one in faults if one != fault))
        points = {address: one.point.seen_by(weighing.view) for address, one in trials.items()}

        def distance(point: Point) -> float:
            """In χ², from the frames of the fault itself."""
            total = 0.0
            for recording, weights in weighing.view.weights.items():
                difference = (expected_values(point, recording) - expected_values(points[fault], recording)).ravel()
                total += dot(difference * weights, difference * weights)
            return total

        return {one: trials[one] for one in trials if distance(points[one]) < PLAUSIBLE * weighing.widening**2}


def diagnose_scene(scene: Scene, data: Any, mask: Any, suspects: Any, request: Request) -> Diagnosis:
    """Find the faults, and say what to do. `Bench.diagnose` describes the arguments."""
    observations = read_observations(scene, data, mask)
    tolerances = _tolerances(scene, suspects)

    # A quick search settles nearly every case. The others get a full one, and then one over wider ranges.
    outcomes = []
    for reach, starts in ((REACH, 0), (REACH, 1), (REACH**2, 1)):
        ranges = read_ranges(scene, {address: _within(one, reach) for address, one in tolerances.items()})
        inquiry = _Inquiry(scene, observations, ranges, request._replace(starts=starts))
        outcomes.append((inquiry, *inquiry.select()))
        if outcomes[-1][-1]:
            break
    inquiry, faults, weighing, is_explained = min(outcomes, key=lambda one: (not one[3], round(one[2].widening)))

    found = []
    for fault in faults:
        alike = inquiry.look_alikes(faults, fault, weighing)
        group = sorted(
            (_suspect(one, alike[one], tolerances[one]) for one in alike), key=lambda one: abs(one.tolerances)
        )
        benches = [_benches(alike[one.address]) for one in group]
        found.append((group, best_measurement(benches, observations, weighing, alike[fault].point, request.settings)))
    found.sort(key=lambda one: -abs(one[0][0].tolerances))

    fit = None
    if found:
        model, solved, _ = inquiry.trial(tuple(sorted({group[0].address for group, _ in found})))
        fit = describe(model, solved, observations.notes, request.free_phases)
    warnings = list(fit.warnings if fit else observations.notes)
    if not is_explained:
        warnings.append(
            "the suspects do not explain all of the data, so the fault may lie elsewhere. Add the fields that you "
            "doubt to [tolerance.fields]. If the phase of the fringes is not known, give free_phases=True."
        )
    groups, measurements = [one for one, _ in found], [one for _, one in found]
    return Diagnosis(groups, measurements, _ranking(inquiry, faults, weighing), fit, is_explained, warnings)


def _tolerances(scene: Scene, suspects: Any) -> dict[str, Range]:
    """Each suspect's value, with one tolerance either way."""
    if suspects is not None:
        with about("suspects"):
            return read_ranges(scene, suspects)
    found: dict[str, Range] = {}
    for address, spread in (scene.tolerance.fields if scene.tolerance else {}).items():
        if spread.kind != "jitter" and not is_whole(address) and spread.typical.size:
            with contextlib.suppress(SceneError):  # a field that cannot move smoothly cannot be fitted
                found |= read_ranges(scene, {address: spread.typical.written})
    if not found:
        raise SceneError(
            'there are no suspects. Give the scene [tolerance.fields], or name some: {"m1.tilt.yaw": "50 urad"}.'
        )
    return found


def _size(tolerance: Range) -> float:
    return max(tolerance.most - tolerance.start, tolerance.start - tolerance.least)


def _within(tolerance: Range, reach: float) -> list[str | float]:
    """The offsets of a range so many times as wide."""
    return [tolerance.written(reach * (end - tolerance.start)) for end in (tolerance.least, tolerance.most)]


def _suspect(address: str, trial: _Trial, tolerance: Range) -> Suspect:
    unknowns, best = trial.model.unknowns, trial.solved.best
    offset = unknowns.offsets(best.point.x, None)[address]
    error = unknowns.offsets(np.sqrt(np.diag(best.covariance)), None)[address]
    change, within = rounded(-offset, error, tolerance.dimension)
    part, path = split_address(address)
    moves = path[0] in ("tilt", "shift", "angle", "at", "distance")
    verb = _VERBS.get(tolerance.dimension or "", "change") if moves else "change"
    advice = f"{verb.capitalize()} '{part}' by {change} ± {within} in '{'.'.join(path)}'."
    return Suspect(address, offset, error, offset / _size(tolerance), advice)


def _benches(trial: _Trial) -> Sequence[Scene]:
    unknowns, x = trial.model.unknowns, trial.point.x
    return [unknowns.bench_of(shot, unknowns.offsets(x, shot)) for shot in range(len(unknowns.shots))]


def _ranking(inquiry: _Inquiry, faults: Addresses, weighing: Weighing) -> dict[str, float]:
    costs = {address: one.point.seen_by(weighing.view).cost for address, one in inquiry.beside(()).items()}
    design = inquiry.design[0].seen_by(weighing.view).cost
    floor = min(costs.values())  # the χ² of the noise alone, if one suspect explains everything
    if weighing.widening > 1 or len(faults) > 1:
        floor = min(floor, weighing.freedom)
    shares = {address: max(design - cost, 0.0) / max(design - floor, VISIBLE) for address, cost in costs.items()}
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
