"""A worker's slow jobs: the reconstructed state, and a fit to a lab's frames."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from wavesim.bench import Bench
from wavesim.errors import WavesimWarning
from wavesim.live.lab_frames import LabFrame
from wavesim.live.readings import Shot
from wavesim.pipeline import run_scene
from wavesim.scene.plainer import noise_addresses

SEED = 1
"""Of the analysis's noise. It is fixed, so that the state moves only when a knob does."""
KEPT_SHARE = 0.1
"""Of a fitted value's error: the coarsest step to which it is rounded. That changes χ² by far less than 1."""
_OWN_PHASES = "The phases were free. The model on the page has the bench's own, so its fringes may be out of step."


def reconstruct(shot: Shot) -> dict[str, Any]:
    """The message of the state."""
    bench = Bench(shot.parts, shot.analysis, jitter=shot.jitter)
    noisy = noise_addresses(bench)
    result = run_scene(bench if shot.noise else bench.set(dict.fromkeys(noisy)), SEED, device="cpu")
    with warnings.catch_warnings(action="ignore", category=WavesimWarning):  # the page shows them
        state = result.state
    assert state is not None
    return {
        "method": state.method,
        "noise": shot.noise and bool(noisy),
        "fidelity": state.fidelity,
        "purity": state.purity,
        "basis": state.basis,
        "rho": np.dstack([state.rho.real, state.rho.imag]).tolist(),
        "prepared": np.dstack([state.prepared.real, state.prepared.imag]).tolist(),
        "warnings": result.warnings,
    }


def fit(shot: Shot, lab_frames: Mapping[str, LabFrame], free: Mapping[str, Any], free_phases: bool) -> dict[str, Any]:
    """The message of a fit."""
    frames = {camera: np.load(frame.path, allow_pickle=False) for camera, frame in lab_frames.items()}
    with warnings.catch_warnings(action="ignore", category=WavesimWarning):
        found = Bench(shot.parts, jitter=shot.jitter).fit(frames, free, free_phases=free_phases, device="cpu")
    # Values that are correlated must be kept more finely than their own errors say.
    least_variance = np.linalg.eigvalsh(np.nan_to_num(found.correlations.values, nan=1.0)).min()
    share = 0.0 if found.undetermined else KEPT_SHARE * math.sqrt(max(least_variance, 0.0))
    return {
        "values": {address: float(value) for address, value in found.values.items()},
        "resolutions": {
            address: share * float(np.nan_to_num(error, posinf=0)) for address, error in found.errors.items()
        },
        "rows": found.table(),
        "good_fit": bool(found.good_fit),
        "verdict": found.verdict,
        "warnings": [
            text.replace("give free_phases=True (--free-phases)", "tick 'Free phases'") for text in found.warnings
        ],
        "notes": [*found.notes, _OWN_PHASES] if free_phases else found.notes,
    }
