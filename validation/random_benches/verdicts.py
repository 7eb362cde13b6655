"""What wavesim makes of a random bench, and whether many such benches bear its promise out."""

import math
import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import wavesim as ws
from validation.benches import error
from validation.random_benches.cases import Case

FIGURE_FACTOR = 3
"""A warning's figure should be within this factor of the true error."""
MOST_NEEDLESS = 1 / 10
"""Of the benches within the promise, which may be warned about."""
MOST_REFUSED = 1 / 20
"""Of the benches within the limits."""

BEYOND_THE_SOLVER = ("one of glass would have", "the scalar model leaves out", "what a real one passes")
"""Words of the warnings about physics that the solver lacks too: a real lens at a slant, and vector fields. It cannot
judge those, so they are counted apart. Nor do they excuse an error."""

RIGHT = "within the promise"
SILENT = "SILENTLY OUTSIDE"
WARNED = "warned rightly"
NEEDLESS = "warned needlessly"
REFUSED = "refused"
CRASHED = "CRASHED"


class Verdict(NamedTuple):
    """The outcome of one bench.

    Attributes:
        case: The bench.
        kind: `RIGHT`, `SILENT`, `WARNED`, `NEEDLESS`, `REFUSED`, or `CRASHED` for an exception that is not wavesim's.
        error: The relative L2 error of the irradiance, with no free scale. It is NaN if there is no frame.
        messages: The warnings, or the exception.
        beyond_the_solver: Whether there was also a warning that the solver cannot judge.
    """

    case: Case
    kind: str
    error: float = math.nan
    messages: Sequence[str] = ()
    beyond_the_solver: bool = False

    @property
    def figure(self) -> float | None:
        """The largest error that a warning states, as "about 3%"."""
        stated = re.findall(r"about (\d[\d.]*(?:e[+-]?\d+)?) ?%", " ".join(self.messages))
        return max(map(float, stated)) / 100 if stated else None

    @property
    def figure_holds(self) -> bool:
        return self.figure is not None and self.error / FIGURE_FACTOR <= self.figure <= self.error * FIGURE_FACTOR

    def __str__(self) -> str:
        line = f"seed {self.case.seed}: {self.kind}"
        if self.kind not in (REFUSED, CRASHED):
            line += f", error {self.error:.1e} of {self.case.promise:.0e} (solver {self.case.difference:.0e})"
        if self.kind in (WARNED, NEEDLESS):
            line += ", no figure" if self.figure is None else f", figure {self.figure:.1e}"
            line += "" if self.figure_holds or self.figure is None else f" (not within {FIGURE_FACTOR}×)"
        if not self.case.within_limits:
            line += ", beyond the limits"
        return "\n    ".join([f"{line}: {self.case.description}", *self.messages[:1]])


class Rate(NamedTuple):
    """So many benches of so many, and the largest share that is allowed, if there is one."""

    title: str
    found: int
    among: int
    allowed: float | None = None

    @property
    def passes(self) -> bool:
        return self.allowed is None or self.found <= self.allowed * self.among

    def __str__(self) -> str:
        mark = "" if self.allowed is None else "pass" if self.passes else "FAIL"
        return f"{mark:4}  {self.found} of {self.among} ({self.found / max(self.among, 1):.1%}) {self.title}"


def judge(case: Case) -> Verdict:
    """Run the engine at its default settings."""
    try:
        with warnings.catch_warnings(action="ignore", category=ws.WavesimWarning):
            result = case.bench.run(seed=0)
    except ws.WavesimError as refusal:
        return Verdict(case, REFUSED, messages=[str(refusal)])
    except Exception as fault:  # one crash must not hide the other benches
        return Verdict(case, CRASHED, messages=[repr(fault)])
    distance = error(result["camera"].irradiance.values, case.frame)
    messages = [one for one in result.warnings if not any(words in one for words in BEYOND_THE_SOLVER)]
    with_warning, without = (NEEDLESS, RIGHT) if distance <= case.promise else (WARNED, SILENT)
    return Verdict(case, with_warning if messages else without, distance, messages, messages != result.warnings)


def rates(verdicts: Sequence[Verdict]) -> list[Rate]:
    """The three rates that the promise sets, and then four that help to read them."""
    kinds = [one.kind for one in verdicts]
    within_limits = [one.kind for one in verdicts if one.case.within_limits]
    needless = kinds.count(NEEDLESS)
    poor_figures = sum(one.kind == WARNED and not one.figure_holds for one in verdicts)
    return [
        Rate("are silently outside the promise", kinds.count(SILENT), len(kinds), 0),
        Rate("within the promise are warned about", needless, needless + kinds.count(RIGHT), MOST_NEEDLESS),
        Rate("within the limits are refused", within_limits.count(REFUSED), len(within_limits), MOST_REFUSED),
        Rate("crash", kinds.count(CRASHED), len(kinds), 0),
        Rate("within the limits get a warning in place of the value", within_limits.count(WARNED), len(within_limits)),
        Rate(f"rightly warned have no figure within {FIGURE_FACTOR}× of the error", poor_figures, kinds.count(WARNED)),
        Rate("are warned of physics that the solver lacks", sum(one.beyond_the_solver for one in verdicts), len(kinds)),
    ]
