"""A two-photon maximum-likelihood fit from 36 settings, against the Quantum-Tomography package.

That package needs NumPy 2.2, so it gets an environment of its own, which is made on first use. It is timed inside
that process, between two timings of wavesim. Neither computes error bars. The likelihoods are compared as the
Poisson deviance of each estimate at its best brightness.
"""

import functools
import itertools
import json
import os
import statistics
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import scipy.special

from benchmarks.harness import on_one_core, peak_memory, race, verdict
from wavesim.optics.polarization import KETS
from wavesim.reconstruct import maximum_likelihood

ENVIRONMENT = Path(__file__).parent.parent / "build" / "quantum-tomography"
_PEER = """
import json, sys, time
import numpy as np, QuantumTomography
kets, tables = json.load(sys.stdin)
kets, out = np.array(kets).view(complex), []
for counts in tables[:1] + tables:
    start = time.perf_counter()
    rho = QuantumTomography.Tomography(2).StateTomography(kets, np.array(counts))[0]
    out.append((time.perf_counter() - start, np.ascontiguousarray(rho, complex).view(float).tolist()))
print(json.dumps(out[1:]))
"""


def settings(photons: int) -> tuple[np.ndarray, np.ndarray]:
    """Each photon's ket side by side, and their product."""
    each = [np.array(one, complex) for one in itertools.product(KETS.values(), repeat=photons)]
    return np.array([one.ravel() for one in each]), np.array([functools.reduce(np.kron, one) for one in each])


def noisy_counts(kets: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """For a random pure state mixed with white noise."""
    ket = rng.standard_normal(2 * kets.shape[1]).view(complex)
    return rng.poisson(4000 * ((1 - noise) * np.abs(kets.conj() @ ket / np.linalg.norm(ket)) ** 2 + noise / len(ket)))


def four_photons() -> None:
    kets = settings(4)[1]
    maximum_likelihood(kets, noisy_counts(kets, 0.05, np.random.default_rng(0)), resamples=5)


def _deviance(rho: np.ndarray, kets: np.ndarray, counts: np.ndarray) -> float:
    shares = np.einsum("ki,ij,kj->k", kets.conj(), rho, kets).real
    return 2 * float(scipy.special.kl_div(counts, shares * counts.sum() / shares.sum()).sum())


@on_one_core()
def run() -> bool:
    python = ENVIRONMENT / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not python.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-qq", "numpy==2.2.*", "Quantum-Tomography==1.2.0"], check=True)
    (apart, kets), rng = settings(2), np.random.default_rng(0)
    tables = [noisy_counts(kets, noise, rng) for noise in (0, 0, 0.01, 0.01, 0.05, 0.05, 0.3, 0.3)]

    def ours() -> list[np.ndarray]:
        return [maximum_likelihood(kets, counts, resamples=0).rho for counts in tables]

    before = race({"": ours}, 2)[""]
    sent = json.dumps([apart.view(float).tolist(), [counts.tolist() for counts in tables]])
    reply = json.loads(
        subprocess.run(
            [python, "-c", _PEER],
            input=sent,
            capture_output=True,
            text=True,
            check=True,
            encoding="utf-8",
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        ).stdout.splitlines()[-1]
    )
    mine, theirs = (
        (before + race({"": ours}, 2)[""]) / 2 / len(tables),
        statistics.mean(seconds for seconds, _ in reply),
    )
    gaps = [
        _deviance(rho, kets, counts) - _deviance(np.array(other).view(complex), kets, counts)
        for rho, (_, other), counts in zip(ours(), reply, tables, strict=True)
    ]
    print(f"\nA two-photon likelihood fit\n  wavesim {1e3 * mine:.2f} ms, Quantum-Tomography {1e3 * theirs:.0f} ms")
    memory = peak_memory("from benchmarks.likelihood import four_photons; four_photons()")
    return all(
        [
            verdict("against Quantum-Tomography", theirs / mine, 50),
            verdict("our deviance less theirs, at worst", max(gaps), 1e-6, "", at_most=True),
            verdict("peak memory for four photons", memory / 1e6, 1000, " MB", at_most=True),
        ]
    )
