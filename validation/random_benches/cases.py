"""One seed's bench, with the frame that it should give.

from validation.random_benches.cases import case

one = case(7, cache="results/reference")
one.bench.run()["camera"].irradiance, one.frame
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import wavesim as ws
from validation.check import EDGES, SMOOTH
from validation.random_benches.generator import Candidate, candidates
from validation.reference.solver import Setup, Solution, refine, solve_at_level
from wavesim.files.writing import staged

SOLVER_SHARE = 0.2
"""Of the promised error: how near the solver's last two frames must be. The finer one, which is kept, is far nearer."""
LEAST_ON_CAMERA = 0.03
"""Of the power that leaves the last part."""
LEAST_OF_ALL = 0.003
"""Of the power that leaves the first."""
GLASS = 1.515
"""The index of a real lens."""


class Case(NamedTuple):
    """A random bench that the reference solver has solved.

    Attributes:
        seed: That which gives it.
        setup: Its parts as dicts, and the solver's windows.
        description: One line.
        frame: The irradiance that "camera" should record, [y, x] in W/m².
        difference: The relative L2 distance between the solver's last two frames.
        promise: The relative L2 error that wavesim promises on it: 1e-3, or 1e-2 if it has a hard edge.
        within_limits: False if rays behind a lens are steeper than 0.15 rad.
        slants: The sine of the beam's incidence on each part, by name.
        cache: The folder that keeps the solver's frames, if there is one.
    """

    seed: int
    setup: Setup
    description: str
    frame: np.ndarray
    difference: float
    promise: float
    within_limits: bool
    slants: dict[str, float]
    cache: Path | None

    @property
    def bench(self) -> ws.Bench:
        """The solver's lens is the screen f − √(f² + r²), and so the engine is told to take just that."""
        parts = {
            name: {**part, "corrected_for": "infinity"} if "focal_length" in part else part
            for name, part in self.setup.parts.items()
        }
        for name, part in parts.items():  # wavesim asks for the unit of a diameter of metres
            if part.get("diameter", 0) > 1:
                parts[name] = {**part, "diameter": f"{float(part['diameter'])!r} m"}
        return ws.Bench(parts, title=f"Random bench {self.seed}", description=self.description)

    def frame_with_glass(self, lenses: Iterable[str]) -> np.ndarray:
        """The solver's frame if these lenses have the power that Coddington's equations give a thin one of glass.

        P(θ)/P(0) = (√(n² − sin²θ) − cos θ)/(n − 1). The further 1/cos²θ in the plane of incidence is a screen's too.
        """
        parts = dict(self.setup.parts)
        for name in lenses:
            sine = self.slants[name]
            gain = (math.sqrt(GLASS**2 - sine**2) - math.sqrt(1 - sine**2)) / (GLASS - 1)
            parts[name] = {**parts[name], "focal_length": parts[name]["focal_length"] / gain}
        return _solution(self.setup._replace(parts=parts), self.promise, self.cache).frame


def case(seed: int, cache: str | Path | None = None) -> Case:
    """The bench of a seed. The engine is not run.

    Args:
        seed: From 0 up.
        cache: A folder that keeps the solver's frames, by a hash of the bench. Empty it if the solver changes.
            Default: none.
    """
    folder = None if cache is None else Path(cache)
    for candidate in _remembered(seed, folder) or candidates(seed):
        solution = _solution(candidate.setup, _promise(candidate), folder)
        if solution.difference <= SOLVER_SHARE * _promise(candidate) and _is_lit(solution):
            break
    if folder is not None and not (folder / _note_name(seed)).exists():
        with staged(folder, overwrite=True) as scratch:
            (scratch / _note_name(seed)).write_text(f"{candidate.draw} {_frame_name(candidate.setup)}", "utf-8")
    return Case(
        seed=seed,
        setup=candidate.setup,
        description=candidate.description,
        frame=solution.frame,
        difference=solution.difference,
        promise=_promise(candidate),
        within_limits=not candidate.steep,
        slants=candidate.slants,
        cache=folder,
    )


def _promise(candidate: Candidate) -> float:
    return SMOOTH if candidate.smooth else EDGES


def _is_lit(solution: Solution) -> bool:
    powers = solution.powers
    return bool(powers[-1] > LEAST_ON_CAMERA * powers[-2] and powers[-1] > LEAST_OF_ALL * powers[0])


def _solved(setup: Setup, promise: float) -> Solution:
    rough = solve_at_level(setup, 0)
    return refine(setup, rough, SOLVER_SHARE * promise) if _is_lit(rough) else rough


def _solution(setup: Setup, promise: float, folder: Path | None) -> Solution:
    """From the cache, if there is one and it has this bench."""
    if folder is None:
        return _solved(setup, promise)
    path = folder / _frame_name(setup)
    if not path.exists():
        solution = _solved(setup, promise)
        with staged(folder, overwrite=True) as scratch:
            np.savez(scratch / path.name, frame=solution.frame, powers=solution.powers, difference=solution.difference)
    with np.load(path) as stored:
        return Solution(stored["frame"], stored["powers"], float(stored["difference"]))


def _remembered(seed: int, folder: Path | None) -> list[Candidate]:
    """The candidate that was taken before, if its draw still gives the same bench. That saves the draws before it."""
    if folder is None or not (folder / _note_name(seed)).exists():
        return []
    draw, frame_name = (folder / _note_name(seed)).read_text("utf-8").split()
    candidate = next(candidates(seed, int(draw)))
    if _frame_name(candidate.setup) == frame_name:
        return [candidate]
    (folder / _note_name(seed)).unlink(missing_ok=True)
    return []


def _note_name(seed: int) -> str:
    return f"seed-{seed}.txt"


def _frame_name(setup: Setup) -> str:
    text = json.dumps(_plain([setup.parts, setup.windows]))
    return f"{hashlib.sha256(text.encode()).hexdigest()[:24]}.npz"


def _plain(value: Any) -> Any:
    """Lists, names and numbers, for a hash."""
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, _plain(vars(value))]
    if isinstance(value, dict):
        return _plain(list(value.items()))
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return f"{value:.9g}" if isinstance(value, float) else str(value)
