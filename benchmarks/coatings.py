"""A noiseless frame of the scene qsi_sagnac with real faces, against the same with ideal ones. Both are traced afresh.

The mirrors are a metal, a protected metal and a stack of 25 layers. The splitter's diagonal is a stack, and the window
and the outer faces of both cubes have an antireflection coating. The target is for their ghosts switched off, as each
ghost is one more beam in the frame. The time with them is shown too.
"""

from typing import Any

import wavesim as ws
from benchmarks.harness import afresh, race, show, verdict

DIAGONAL = {"layers": [[2.3, "78 nm"], [1.38, "182 nm"], [2.3, "78 nm"]]}
"""Three quarter waves at 45° in N-BK7."""


def coated(bench: ws.Bench, ghosts: bool) -> ws.Bench:
    changes: dict[str, Any] = {
        f"{name}.coating": {"name": "v_coat", "ghosts": ghosts} for name in ("bs", "pbs", "window")
    }
    mirrors = {"m1.coating": "aluminium", "m2.coating": "protected_silver", "m3.coating": "dielectric_mirror"}
    return bench.set(changes | mirrors | {"bs.diagonal_coating": DIAGONAL})


def run() -> bool:
    bench = ws.load("qsi_sagnac").set({"camera.sensor": None})
    times = race(
        {
            "ideal parts": afresh(bench),
            "coated parts": afresh(coated(bench, ghosts=False)),
            "coated parts, with their ghosts": afresh(coated(bench, ghosts=True)),
        }
    )
    show("A noiseless Sagnac frame with coated parts", times, {})
    return verdict("coated, against ideal", times["coated parts"] / times["ideal parts"], 2, at_most=True)
