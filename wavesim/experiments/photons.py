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


def joint_state(value: Any) -> np.ndarray:
    """The density matrix of a Bell state's name, letters, a table of letters and amplitudes, a ket or a matrix."""
    if isinstance(value, str):
        value = BELL_STATES.get(value.strip().lower(), {value: 1})
    if isinstance(value, Mapping):
        words = [str(word).strip().upper() for word in value]
        if len(set(map(len, words))) != 1 or not all(re.fullmatch("[HVDARL]{1,5}", word) for word in words):
            raise SceneError(
                f"{shown(list(value))} is not a state. "
                "Write 'phi+', 'HV', { HV = 1, RL = 1 }, a ket or a density matrix."
            )
        kets = (functools.reduce(np.kron, (np.array(KETS[letter]) for letter in word)) for word in words)
        value = np.sum(
            [complex_number(amplitude) * ket for amplitude, ket in zip(value.values(), kets, strict=True)], axis=0
        ).tolist()
    if not isinstance(value, list | tuple) or len(value) not in (2, 4, 8, 16, 32):
        raise SceneError("a state of n photons has 2ⁿ amplitudes, or 2ⁿ rows, for n up to 5.")
    return (
        density_matrix(value, len(value))
        if isinstance(value[0], list | tuple)
        else density(list(map(complex_number, value)))
    )


def _checked(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    joint_state(value)
    return value


JointState = Annotated[Any, BeforeValidator(_checked)]


def basis_labels(photons: int) -> tuple[str, ...]:
    return tuple(map("".join, itertools.product("HV", repeat=photons)))
