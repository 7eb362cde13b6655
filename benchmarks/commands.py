"""Whole commands, each in a fresh interpreter: the help, and every built-in scene with its files and report."""

import json
import subprocess
import sys
import tempfile
import time

import wavesim as ws
from benchmarks.harness import race, show, verdict


def _python(*words: str) -> str:
    return subprocess.run([sys.executable, *words], check=True, capture_output=True, text=True).stdout


def run() -> bool:
    times = race(
        {
            "wavesim --help": lambda: _python("-m", "wavesim", "--help"),
            "import numpy": lambda: _python("-c", "import numpy"),
        }
    )
    show("Starting up", times, {})
    met = [verdict("the help, over NumPy", times["wavesim --help"] / times["import numpy"], 2, at_most=True)]
    print("\nwavesim run SCENE")
    for scene in ws.scenes():
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            summary = json.loads(_python("-m", "wavesim", "run", scene, "--seed", "1", "--out", folder, "--json"))
            seconds = time.perf_counter() - start
        what = f"{scene}, to a fidelity of {summary['fidelity']:.4f}"
        met.append(verdict(what, seconds, 60 if scene == "slit_qudit" else 10, " s", at_most=True))
    return all(met)
