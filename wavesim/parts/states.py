"""A source's polarization, in the ways that users write it.

    ρ = [[cos²(θ/2), ½μ e^{−iφ} sin θ], [½μ e^{iφ} sin θ, sin²(θ/2)]] = [[S0 + S1, S2 − iS3], [S2 + iS3, S0 − S1]] / 2S0

in the basis (H, V). This is the coherency matrix of Born and Wolf, Principles of Optics, with S3 = +1 for (H + iV)/√2.
"""

import cmath
import math
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from wavesim import units
from wavesim.errors import SceneError, shown
from wavesim.optics.polarization import KETS, qubit, qubit_angles
from wavesim.schema.model import Model, pick, plain_keys
from wavesim.schema.quantities import Angle, Fraction, complex_number

TYPED_DIGITS = 1e-6
"""A density matrix may miss being Hermitian or positive by this much, as one typed to six digits does."""
ROUNDING = 1e-12
"""What rounding in float64 may leave of a coherence that is exactly 0, or take from one that is exactly 1."""


class Polarization(Model):
    """The state e^{i·phase}·(cos(θ/2) H + e^{iφ} sin(θ/2) V), with its coherence between H and V scaled by μ.

    Args:
        theta: θ, in rad: 0 is H, and π is V. Default: 0.
        phi: φ, in rad. At θ = π/2, 0 is D and π/2 is R. Default: 0.
        mu: μ, from 0 to 1. It is not the length of the Bloch vector. Default: 1, which is pure.
        phase: Of the whole field, in rad. Default: 0.
    """

    theta: Angle = 0.0
    phi: Angle = 0.0
    mu: Fraction = 1.0
    phase: Angle = 0.0

    @property
    def density(self) -> np.ndarray:
        """The 2 × 2 density matrix, in the basis (H, V)."""
        return qubit(self.theta, self.phi, self.mu)

    @property
    def modes(self) -> np.ndarray:
        """Jones vectors, as columns, that add incoherently to `density`: one for a pure state."""
        h, v = math.cos(self.theta / 2), math.sin(self.theta / 2)
        pure = np.array([[cmath.rect(h, self.phase)], [cmath.rect(v, self.phi + self.phase)]])
        if self.mu == 1 or abs(h * v) < ROUNDING:
            return pure
        flipped = pure * np.array([[1], [-1]])
        return np.hstack([math.sqrt((1 + self.mu) / 2) * pure, math.sqrt((1 - self.mu) / 2) * flipped])


def density_matrix(rows: Any, size: int) -> np.ndarray:
    """`rows` as a Hermitian, positive matrix of unit trace."""
    if isinstance(rows, np.ndarray):
        rows = rows.tolist()
    if not (_is_list(rows, size) and all(_is_list(row, size) for row in rows)):
        raise SceneError(f"the density matrix must be {size} × {size}, written as a list of rows.")
    rho = np.array([[complex_number(entry) for entry in row] for row in rows])
    trace = np.trace(rho).real
    if not trace > 0 or np.abs(rho - rho.conj().T).max() > TYPED_DIGITS * trace:
        raise SceneError("the density matrix must be Hermitian, with a positive trace.")
    rho = (rho + rho.conj().T) / (2 * trace)
    least = np.linalg.eigvalsh(rho)[0]
    if least < -TYPED_DIGITS:
        raise SceneError(f"the density matrix has the negative eigenvalue {least:.3g}. Reduce its coherences.")
    return rho


def _is_list(value: Any, length: int) -> bool:
    return isinstance(value, list | tuple) and len(value) == length


def _from_density(rho: np.ndarray) -> dict[str, float]:
    theta, phi, mu = qubit_angles(rho)
    return {"theta": theta, "phi": phi, "mu": 1.0 if mu > 1 - ROUNDING else mu}


def _from_jones(entries: Any) -> dict[str, float]:
    h, v = map(complex_number, entries)
    if h == v == 0:
        raise SceneError("the Jones vector is zero. Give a direction, such as [1, 0].")
    phi = math.remainder(cmath.phase(v) - cmath.phase(h), math.tau) if h and v else 0.0
    return {"theta": 2 * math.atan2(abs(v), abs(h)), "phi": phi, "phase": cmath.phase(h or v)}


def _from_stokes(entries: Any) -> dict[str, float]:
    if not isinstance(entries, list | tuple | np.ndarray) or len(entries) != 4:
        raise SceneError("'stokes' takes four numbers: [S0, S1, S2, S3].")
    s0, s1, s2, s3 = (units.parse(entry, "number") for entry in entries)
    return _from_density(density_matrix([[s0 + s1, s2 - 1j * s3], [s2 + 1j * s3, s0 - s1]], 2))


NAMED_STATES = {name: _from_jones(ket) for name, ket in KETS.items()}
"""The arguments of `Polarization` for each name."""
NAMED_STATES["unpolarized"] = {"theta": math.pi / 2, "mu": 0.0}


def _read_polarization(value: Any) -> Any:
    if isinstance(value, str):
        return pick(NAMED_STATES, value, "polarization")
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if _is_list(value, 2):
        is_matrix = isinstance(value[0], list | tuple)
        return _from_density(density_matrix(value, 2)) if is_matrix else _from_jones(value)
    if isinstance(value, dict):
        fields = plain_keys(value)
        return _from_stokes(fields["stokes"]) if fields.keys() == {"stokes"} else fields
    if isinstance(value, Polarization):
        return value
    raise SceneError(
        f"{shown(value)} is not a polarization. Give one of H V D A R L, a Jones vector, a 2 × 2 density "
        "matrix, {theta, phi, mu} or {stokes}."
    )


PolarizationField = Annotated[Polarization, BeforeValidator(_read_polarization)]
