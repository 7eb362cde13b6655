"""Whole commands, each in a fresh interpreter: the help, and every built-in scene with its files and report.

The package is compiled to bytecode first, as pip does when it installs it, in case Python is told to keep none.
"""

import compileall
import json
import subprocess
import sys
import tempfile
import time
from typing import Any

import wavesim as ws
from benchmarks.harness import race, show, verdict


def _python(*words: str) -> str:
    return subprocess.run([sys.executable, *words], check=True, capture_output=True, text=True, encoding="utf-8").stdout


def _timed(scene: str) -> tuple[float, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        summary = json.loads(_python("-m", "wavesim", "run", scene, "--seed", "1", "--out", folder, "--json"))
        return time.perf_counter() - start, summary


def run() -> bool:
    compileall.compile_dir(ws.__path__[0], quiet=1)
    times = race(
        {
            "wavesim --help": lambda: _python("-m", "wavesim", "--help"),
            "import numpy": lambda: _python("-c", "import numpy"),
        }
    )
    show("Starting up", times, {})
    met = [verdict("the help, over NumPy", times["wavesim --help"] / times["import numpy"], 2, at_most=True)]
    print("\nwavesim run SCENE, the median of three")
    for scene in ws.scenes():
        runs = [_timed(scene) for _ in range(3)]
        seconds, summary = sorted(runs, key=lambda run: run[0])[1]
        what = f"{scene}, to a fidelity of {summary['fidelity']:.4f}"
        met.append(
            verdict(what, seconds, 60 if scene == "slit_qudit" or scene.endswith("_lab") else 10, " s", at_most=True)
        )
    return all(met)
