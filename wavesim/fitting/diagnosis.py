"""Which part is out: each suspect is fitted to the data by itself, and the fits are compared.

The suspect that leaves the least χ² is the fault. Others that give the same frames, to within the noise, are grouped
with it. If one fault does not explain the data, a second is sought beside the first, and so on: forward selection.
If that fails too, all the suspects are fitted together, and the needless ones dropped: backward elimination.
"""

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple

import numpy as np

from wavesim.errors import SceneError, about
from wavesim.fitting.fit import Request, search_of
from wavesim.fitting.fringe_orders import PLAUSIBLE
from wavesim.fitting.least_squares import Point, evaluate
from wavesim.fitting.model import Model
from wavesim.fitting.next_measurement import Measurement, best_measurement
from wavesim.fitting.observations import Observations, read_observations
from wavesim.fitting.result import ANOTHER, AnyBench, Fit, describe, plain_data, rounded
from wavesim.fitting.search import Found, Search
from wavesim.fitting.solution import DISTINCT, Solution, Solved, solve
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
PROMISING = 0.2
"""Of what it leaves unexplained: the least that a suspect must explain, for a further fault to be sought beside it."""
NO_BETTER = 1.2
"""Of searches that leave misfits within this factor of the least, the plainest is taken."""
MOST_FAULTS = 4
"""That are sought one by one. Each costs a fit for every suspect."""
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
            comes first. A field is there twice if two of its values look alike.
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
                lines.append("  No other view that was tried tells them apart. Try the first, and take another frame.")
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
    weighing: Weighing
    """About that point."""


class _Inquiry:
    """The fits of one diagnosis. Each is made once."""

    def __init__(self, scene: Scene, observations: Observations, ranges: Mapping[str, Range], request: Request) -> None:
        self.scene, self.observations, self.ranges, self.request = scene, observations, ranges, request
        self._trials: dict[Addresses, _Trial] = {}
        search = self._search(())
        self.has_fringes = bool(search.model.fringes)
        if request.free_phases and self.has_fringes:
            self.design = search.run(starts=0)
        else:
            point = evaluate(search.model, search.even, np.zeros(search.model.size), own_phases=True)
            self.design = Found(point, search.weigh(point))
        self.faults = self._select()
        if request.starts and not self.found(self.faults).weighing.is_explained:
            self.faults = self._eliminate() or self.faults
        self.weighing = self.found(self.faults).weighing

    def _search(self, addresses: Addresses) -> Search:
        ranges = {address: self.ranges[address] for address in addresses}
        return search_of(self.observations, Unknowns(self.scene, self.observations.shots, ranges, {}, {}), self.request)

    def trial(self, addresses: Iterable[str]) -> _Trial:
        """The fit with these suspects free."""
        key = tuple(sorted(addresses))
        if key not in self._trials:
            search = self._search(key)
            hopeless = 1 + self.design.weighing.widening / 2
            solved = solve(search, self.request.starts, self.request.free_phases, hopeless)
            point, weighing = solved.best.point, solved.weighing
            if not (self.request.free_phases or solved.best.has_own_phases):
                point = evaluate(search.model, weighing.view, point.x, own_phases=True)
                weighing = search.weigh(point)
            self._trials[key] = _Trial(search.model, solved, point, weighing)
        return self._trials[key]

    def found(self, addresses: Addresses) -> Found:
        """The same; or with no suspect, the design."""
        return Found(self.trial(addresses).point, self.trial(addresses).weighing) if addresses else self.design

    def beside(self, kept: Addresses) -> dict[str, _Trial]:
        """The fit of each other suspect together with these."""
        others = [address for address in self.ranges if address not in kept]
        return {one: self.trial((*kept, one)) for one in with_progress(others, "Trying suspects")}

    def _select(self) -> Addresses:
        """The faults. One that leaves much unexplained stands only if a later one then explains the rest."""
        faults: Addresses = ()
        sure: Addresses = ()
        while len(faults) < min(MOST_FAULTS, len(self.ranges)):
            trials = self.beside(faults)
            weighing = min((one.weighing for one in trials.values()), key=lambda one: one.widening)
            costs = {address: one.point.seen_by(weighing.view).cost for address, one in trials.items()}
            best = min(costs, key=lambda address: costs[address])
            gain = self.found(faults).point.seen_by(weighing.view).cost - costs[best]
            if gain < VISIBLE + PROMISING * weighing.excess:
                break
            faults = (*faults, best)
            if gain > VISIBLE * weighing.widening**2:
                sure = faults
            if trials[best].weighing.is_explained and not trials[best].weighing.excess:
                break

        # An early choice may have only imitated the later ones.
        for fault in sure[:-1]:
            fewer, (point, weighing) = tuple(one for one in sure if one != fault), self.found(sure)
            if self.found(fewer).point.seen_by(weighing.view).cost - point.seen_by(weighing.view).cost < (
                VISIBLE * weighing.widening**2
            ):
                sure = fewer
        return sure

    def _eliminate(self) -> Addresses:
        """If all the suspects together explain the data: those that are left when the needless ones are dropped."""
        joint = self.trial(self.ranges)
        if not joint.weighing.is_explained:
            return ()
        addresses = [one.address for one in joint.model.unknowns.list]
        x, spread = joint.point.x[: len(addresses)], joint.solved.best.covariance
        while addresses and (costs := x**2 / np.diag(spread)).min() < VISIBLE:
            # The others, given that this one is not out after all
            dropped = int(np.argmin(costs))
            following, kept = spread[dropped] / spread[dropped, dropped], np.arange(len(x)) != dropped
            x, spread = (
                (x - following * x[dropped])[kept],
                (spread - np.outer(following, spread[dropped]))[kept][:, kept],
            )
            del addresses[dropped]
        return tuple(addresses if addresses and self.trial(addresses).weighing.is_explained else self.ranges)

    def look_alikes(self, fault: str) -> dict[str, _Trial]:
        """The suspects that can take the place of one fault, with their fits."""
        trials, weighing = self.beside(tuple(one for one in self.faults if one != fault)), self.weighing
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

    inquiry = _best_inquiry(scene, observations, tolerances, request)

    found = []
    for fault in inquiry.faults:
        options = [
            (_suspect(address, trial.model, solution, tolerances[address]), _benches(trial.model, solution))
            for address, trial in inquiry.look_alikes(fault).items()
            for solution in _solutions_for(address, trial)
        ]
        options.sort(key=lambda option: abs(option[0].tolerances))
        group, rivals = [suspect for suspect, _ in options], [benches for _, benches in options]
        found.append((group, best_measurement(rivals, observations, inquiry.found(inquiry.faults), request.settings)))
    found.sort(key=lambda one: -abs(one[0][0].tolerances))

    fit = None
    if found:
        trial = inquiry.trial({group[0].address for group, _ in found})
        fit = describe(trial.model, trial.solved, observations.notes, inquiry.request.free_phases)
    # The groups already list the other solutions.
    warnings = [one for one in fit.warnings if not one.startswith(ANOTHER)] if fit else list(observations.notes)
    phase_is_off = inquiry.request.free_phases and not request.free_phases
    if phase_is_off:
        warnings.append(
            "no suspect gives the fringes the phase that the data show, so it was left free. If the arms are not "
            "known to a part of a wavelength, give free_phases=True (--free-phases)."
        )
    if not inquiry.weighing.is_explained:
        warnings.append(
            "the suspects do not explain all of the data, so the fault may lie elsewhere. "
            "Add the fields that you doubt to the suspects, or to [tolerance.fields]."
        )
    groups, measurements = [one for one, _ in found], [one for _, one in found]
    is_explained = inquiry.weighing.is_explained and not phase_is_off
    return Diagnosis(groups, measurements, _ranking(inquiry), fit, is_explained, warnings)


def _best_inquiry(
    scene: Scene, observations: Observations, tolerances: Mapping[str, Range], request: Request
) -> _Inquiry:
    """A quick search settles nearly every case. The others get a full one, and then one over wider ranges."""
    tried: list[_Inquiry] = []
    for reach, starts in ((REACH, 0), (REACH, 1), (REACH**2, 1)):
        ranges = read_ranges(scene, {address: _within(one, reach) for address, one in tolerances.items()})
        for free_phases in dict.fromkeys((request.free_phases, True)):
            tried.append(
                _Inquiry(scene, observations, ranges, request._replace(starts=starts, free_phases=free_phases))
            )
            if tried[-1].weighing.is_explained:
                return tried[-1]
            if not tried[-1].has_fringes:
                break
    least = min(one.weighing.widening for one in tried)
    return next(one for one in tried if one.weighing.widening < NO_BETTER * least)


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


def _solutions_for(address: str, trial: _Trial) -> list[Solution]:
    """The best, and any mirror image in which this suspect has another value."""
    best, place = trial.solved.best, [one.address for one in trial.model.unknowns.list].index(address)
    apart = DISTINCT * np.sqrt(best.covariance[place, place])
    return [best, *(one for one in trial.solved.others if abs(one.point.x[place] - best.point.x[place]) > apart)]


def _suspect(address: str, model: Model, best: Solution, tolerance: Range) -> Suspect:
    unknowns = model.unknowns
    offset = unknowns.offsets(best.point.x, None)[address]
    error = unknowns.offsets(np.sqrt(np.diag(best.covariance)), None)[address]
    change, within = rounded(-offset, error, tolerance.dimension)
    part, path = split_address(address)
    moves = path[0] in ("tilt", "shift", "angle", "at", "distance")
    verb = _VERBS.get(tolerance.dimension or "", "change") if moves else "change"
    advice = f"{verb.capitalize()} '{part}' by {change} ± {within} in '{'.'.join(path)}'."
    return Suspect(address, offset, error, offset / _size(tolerance), advice)


def _benches(model: Model, solution: Solution) -> Sequence[Scene]:
    unknowns, x = model.unknowns, solution.point.x
    return [unknowns.bench_of(shot, unknowns.offsets(x, shot)) for shot in range(len(unknowns.shots))]


def _ranking(inquiry: _Inquiry) -> dict[str, float]:
    weighing = inquiry.weighing
    costs = {address: one.point.seen_by(weighing.view).cost for address, one in inquiry.beside(()).items()}
    design = inquiry.design.point.seen_by(weighing.view).cost
    noise = min(inquiry.found(inquiry.faults).point.seen_by(weighing.view).cost - weighing.excess, *costs.values())
    shares = {address: max(design - cost, 0.0) / max(design - noise, VISIBLE) for address, cost in costs.items()}
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
