"""The joint polarization state of several photons, in the ways that users write it."""

import functools
import itertools
import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from wavesim.errors import SceneError, shown
from wavesim.optics.polarization import KETS, density
from wavesim.parts.states import density_matrix
from wavesim.schema.quantities import complex_number

BELL_STATES = {
    "phi+": {"HH": 1, "VV": 1},
    "phi-": {"HH": 1, "VV": -1},
    "psi+": {"HV": 1, "VH": 1},
    "psi-": {"HV": 1, "VH": -1},
}
MOST_PHOTONS = 5
"""Their density matrix is 32 × 32."""


def joint_state(value: Any) -> np.ndarray:
    """The density matrix of a state as a user wrote it.

    Args:
        value: A Bell state's name such as "phi+", letters such as "HV", a dict of letters and their amplitudes, a ket
            or the rows of a matrix. It need not be normalized.
    """
    if isinstance(value, str):
        value = BELL_STATES.get(value.strip().lower(), {value: 1})
    if isinstance(value, Mapping):
        value = _superposition(value).tolist()
    dimensions = [2**photons for photons in range(1, MOST_PHOTONS + 1)]
    if not isinstance(value, list | tuple) or len(value) not in dimensions:
        raise SceneError(f"a state of n photons has 2ⁿ amplitudes, or 2ⁿ rows, for n up to {MOST_PHOTONS}.")
    if isinstance(value[0], list | tuple):
        return density_matrix(value, len(value))
    return density([complex_number(amplitude) for amplitude in value])


def _superposition(amplitudes: Mapping[Any, Any]) -> np.ndarray:
    """The ket, from an amplitude for each word of one letter a photon."""
    words = [str(word).strip().upper() for word in amplitudes]
    are_letters = all(re.fullmatch("[HVDARL]+", word) and len(word) <= MOST_PHOTONS for word in words)
    if not are_letters or len({len(word) for word in words}) != 1:
        raise SceneError(
            f"{shown(list(amplitudes))} is not a state. "
            "Write 'phi+', 'HV', { HV = 1, RL = 1 }, a ket or a density matrix."
        )
    terms = []
    for word, amplitude in zip(words, amplitudes.values(), strict=True):
        product = functools.reduce(np.kron, [np.array(KETS[letter]) for letter in word])
        terms.append(complex_number(amplitude) * product)
    return np.sum(terms, axis=0)


def _checked(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    joint_state(value)
    return value


JointState = Annotated[Any, BeforeValidator(_checked)]
"""A field that holds whatever `joint_state` takes, as it was written."""


def basis_labels(photons: int) -> tuple[str, ...]:
    """Such as HH, HV, VH and VV, for two photons."""
    return tuple(map("".join, itertools.product("HV", repeat=photons)))
