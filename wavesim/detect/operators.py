"""Measurement operators: a bench is linear, so what a detector records is Tr[ρM] for some M on the input state.

M follows from the signals S(ψ) = ⟨ψ|M|ψ⟩ of d² pure states, by the polarization identity:

    M_mm = S(m),      2 Re M_mn = S(m + n) − S(m) − S(n),      2 Im M_mn = S(m − i·n) − S(m) − S(n)

The M of all detectors are the elements of a POVM (Nielsen and Chuang, Quantum Computation and Quantum Information).
"""

import copy
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from wavesim.detect.camera import CameraReadout
from wavesim.detect.light import Light
from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.detect.readout import Readout
from wavesim.detect.weighed_light import as_counted
from wavesim.errors import SceneError
from wavesim.parts.beam_array import BeamArray

BYTES_PER_ENTRY = 20.0
"""A complex128, and its share of the signals that are held while the operator is filled."""
BATCH = 4096
"""Operators that are diagonalized at once, so that the working copies stay small."""


def operator_of(signal: Callable[[np.ndarray], np.ndarray], size: int) -> np.ndarray:
    """M[..., row, column] such that signal(ψ) = ⟨ψ|M|ψ⟩, from size² values of it."""
    basis = np.eye(size, dtype=complex)
    own = [np.asarray(signal(ket), float) for ket in basis]
    out = np.zeros((*own[0].shape, size, size), complex)
    for i in range(size):
        out[..., i, i] = own[i]
    for i, j in itertools.combinations(range(size), 2):
        real, imaginary = ((signal(basis[i] + turn * basis[j]) - own[i] - own[j]) / 2 for turn in (1, -1j))
        out[..., i, j], out[..., j, i] = real + 1j * imaginary, real - 1j * imaginary
    return out


def only(light: Light, source: str, modes: np.ndarray) -> Light:
    """One source in this state, and the others dark."""
    alone = copy.copy(light)
    alone.modes = {name: modes if name == source else 0 * own for name, own in light.modes.items()}
    return alone


def measurement_operators(
    readout: Readout,
    light: Light,
    source: str,
    space: str = "polarization",
    gather: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> np.ndarray:
    """The share of the power of `source` that reaches the detector, as an operator; for a camera, one for each pixel.

    `gather` turns a frame into the sums over its regions. Whatever is not in `space` stays as the source has it.
    """
    part = light.sources[source]
    if not part.emitted_power:
        raise SceneError(f"part '{source}': it has no power. Give it any: operators do not depend on how much.")
    paths = part.path_modes if isinstance(part, BeamArray) else np.ones((1, 1))
    power = part.power if isinstance(part, BeamArray) else part.emitted_power

    def signal(ket: np.ndarray) -> np.ndarray:
        modes = np.kron(ket[:, None], part.polarization.modes) if space == "paths" else np.kron(paths, ket[:, None])
        if isinstance(readout, PhotodetectorReadout):
            return np.array(readout.power(only(light, source, modes)) / power)
        assert isinstance(readout, CameraReadout)
        frame = readout.frame(only(light, source, modes)).irradiance.astype(float)
        return gather(frame) * (readout.part.pitch[0] * readout.part.pitch[1] / power)

    size = len(paths) if space == "paths" else 2
    readout.settings.require_memory(
        BYTES_PER_ENTRY * size * size * signal(np.eye(size)[0]).size, "an operator for each pixel", "Ask for regions"
    )
    operators = operator_of(signal, size)
    return operators if part.colours is None and part.is_spatially_coherent else _made_positive(operators)


def photon_operators(readout: Readout, light: Light, source: str) -> np.ndarray:
    """The chance that a photon from `source` reaches the detector, as an operator on its polarization."""
    return measurement_operators(readout, as_counted(readout, light, source), source)


def _made_positive(operators: np.ndarray) -> np.ndarray:
    """The nearest ones with no negative eigenvalue, which are no farther from the truth.

    Each state's sum over a mixture stops by itself, so the errors of the d² signals are not those of one operator.
    """
    flat = operators.reshape(-1, *operators.shape[-2:])
    for start in range(0, len(flat), BATCH):
        batch = flat[start : start + BATCH]
        values, vectors = np.linalg.eigh(batch)
        batch -= (vectors * np.minimum(values, 0)[:, None, :]) @ vectors.conj().mT
    return operators


def binned(frame: np.ndarray, size: int) -> np.ndarray:
    """The sums over blocks of pixels. Those at the far edges may be smaller."""
    for axis in (-2, -1):
        frame = np.add.reduceat(frame, np.arange(0, frame.shape[axis], size), axis=axis, dtype=float)
    return frame


def region_sums(readout: Readout, regions: Any) -> Callable[[np.ndarray], np.ndarray]:
    """What sums a frame over a user's regions: none, a block size, or masks."""
    if not isinstance(readout, CameraReadout | PhotodetectorReadout) or (
        regions is not None and not isinstance(readout, CameraReadout)
    ):
        raise SceneError(
            f"part '{readout.name}': operators need a camera or a photodetector, and only a camera has regions."
        )
    if regions is None:
        return np.asarray
    assert isinstance(readout, CameraReadout)
    if isinstance(regions, int) and regions > 0:
        return lambda frame: binned(frame, regions)
    masks = np.asarray(regions, float)
    if masks.shape[-2:] != readout.part.pixels[::-1]:
        raise SceneError(
            f"regions must be a block size, or masks [..., y, x] of the shape {readout.part.pixels[::-1]}."
        )
    return lambda frame: np.tensordot(masks, frame, 2)
