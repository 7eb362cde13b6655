"""One seed's bench, with the frame that it should give.

from validation.random_benches.cases import case

one = case(7, cache="results/reference")
one.bench.run()["camera"].irradiance, one.frame
"""

import dataclasses
import hashlib
import json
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
    """

    seed: int
    setup: Setup
    description: str
    frame: np.ndarray
    difference: float
    promise: float
    within_limits: bool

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


def case(seed: int, cache: str | Path | None = None) -> Case:
    """The bench of a seed. The engine is not run.

    Args:
        seed: From 0 up.
        cache: A folder that keeps the solver's frames, by a hash of the bench. Empty it if the solver changes.
            Default: none.
    """
    folder = None if cache is None else Path(cache)
    for candidate in _remembered(seed, folder) or candidates(seed):
        solution = _solved(candidate) if folder is None else _kept(candidate, folder)
        if solution.difference <= SOLVER_SHARE * _promise(candidate) and _is_lit(solution):
            break
    if folder is not None and not (folder / _note_name(seed)).exists():
        with staged(folder, overwrite=True) as scratch:
            (scratch / _note_name(seed)).write_text(f"{candidate.draw} {_frame_name(candidate)}", "utf-8")
    return Case(
        seed=seed,
        setup=candidate.setup,
        description=candidate.description,
        frame=solution.frame,
        difference=solution.difference,
        promise=_promise(candidate),
        within_limits=not candidate.steep,
    )


def _promise(candidate: Candidate) -> float:
    return SMOOTH if candidate.smooth else EDGES


def _is_lit(solution: Solution) -> bool:
    powers = solution.powers
    return bool(powers[-1] > LEAST_ON_CAMERA * powers[-2] and powers[-1] > LEAST_OF_ALL * powers[0])


def _solved(candidate: Candidate) -> Solution:
    rough = solve_at_level(candidate.setup, 0)
    return refine(candidate.setup, rough, SOLVER_SHARE * _promise(candidate)) if _is_lit(rough) else rough


def _kept(candidate: Candidate, folder: Path) -> Solution:
    path = folder / _frame_name(candidate)
    if not path.exists():
        solution = _solved(candidate)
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
    if _frame_name(candidate) == frame_name:
        return [candidate]
    (folder / _note_name(seed)).unlink(missing_ok=True)
    return []


def _note_name(seed: int) -> str:
    return f"seed-{seed}.txt"


def _frame_name(candidate: Candidate) -> str:
    text = json.dumps(_plain([candidate.setup.parts, candidate.setup.windows]))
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
