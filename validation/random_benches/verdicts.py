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

OF_GLASS = "one of glass would have"
"""Words of the warning that a real lens at that slant would differ. The solver judges it with that lens."""
OF_VECTOR_FIELDS = ("the scalar model leaves out", "what a real one passes")
"""Words of the warnings that a scalar solver cannot judge. They count as needless. Neither kind excuses an error."""

RIGHT = "within the promise"
GLASS_DIFFERS = "within the promise, and warned rightly that glass would differ"
SILENT = "SILENTLY OUTSIDE"
WARNED = "warned rightly"
NEEDLESS = "warned needlessly"
REFUSED = "refused"
CRASHED = "CRASHED"


class Verdict(NamedTuple):
    """The outcome of one bench.

    Attributes:
        case: The bench.
        kind: `RIGHT`, `GLASS_DIFFERS`, `SILENT`, `WARNED`, `NEEDLESS`, `REFUSED`, or `CRASHED` for an exception that is
            not wavesim's.
        error: The relative L2 error of the irradiance, with no free scale. It is NaN if there is no frame.
        messages: The warnings that decided its kind, or the exception.
    """

    case: Case
    kind: str
    error: float = math.nan
    messages: Sequence[str] = ()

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
    of_glass = [one for one in result.warnings if OF_GLASS in one]
    others = [one for one in result.warnings if one not in of_glass]
    if not distance <= case.promise:
        excuses = [one for one in others if not any(words in one for words in OF_VECTOR_FIELDS)]
        return Verdict(case, WARNED if excuses else SILENT, distance, excuses)
    if others or not of_glass:
        return Verdict(case, NEEDLESS if others else RIGHT, distance, others)
    lenses = [name for name in case.slants if any(one.startswith(f"part '{name}':") for one in of_glass)]
    differs = error(case.frame, case.frame_with_glass(lenses)) > case.promise
    return Verdict(case, GLASS_DIFFERS if differs else NEEDLESS, distance, of_glass)


def rates(verdicts: Sequence[Verdict]) -> list[Rate]:
    """The three rates that the promise sets, and then four that help to read them.

    A bench on which glass would differ is not among those that could have gone without a warning.
    """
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
        Rate("are warned rightly that a slanted lens of glass would differ", kinds.count(GLASS_DIFFERS), len(kinds)),
    ]
