"""Coincidences of n photons, one in each of n arms, and the counts that a lab would get.

By Born's rule (Nielsen and Chuang, Quantum Computation and Quantum Information), in a time T

    true = rate · T · ηⁿ · Tr[ρ M₁⊗M₂⊗…],      accidental = T · window^(n−1) · S₁·S₂·…

M is the measurement operator of a detector in its arm, η the efficiency, and S = rate·η·Tr[ρ_arm M] + dark_rate that
detector's singles rate. Accidentals are chance meetings of n unrelated clicks.
"""

import functools
import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from wavesim.errors import SceneError
from wavesim.optics.polarization import density
from wavesim.schema.model import Model
from wavesim.schema.quantities import Duration, Fraction, quantity


def joint_operators(arms: Sequence[np.ndarray]) -> np.ndarray:
    """From [..., detector, d, d] for each arm, [..., outcome, D, D], with the first arm's detector changing slowest."""
    return functools.reduce(_tensor_product, arms)


def expectation(operators: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Tr[ρM] for each operator M in [..., d, d]."""
    return np.einsum("...ij,ji->...", operators, rho).real


class Coincidences(Model):
    """A source of n photons at a time, and counters that are alike: counts = rate · duration · ηⁿ · Tr[ρ M₁⊗M₂⊗…].

    Args:
        rate: Of n-photon emissions, in Hz. Default: 100 kHz.
        duration: Of one setting, in s. Default: 1 s.
        efficiency: η, the chance that a counter detects a photon. Default: 1.
        dark_rate: Of each counter, in Hz. Default: 0.
        window: The full width of the coincidence window, in s. Default: 0, for no accidental coincidences.
    """

    rate: Annotated[float, *quantity("frequency", 0, 1e15)] = 1e5
    duration: Duration = 1.0
    efficiency: Fraction = 1.0
    dark_rate: Annotated[float, *quantity("frequency", 0, 1e15)] = 0.0
    window: Annotated[float, *quantity("time", 0, 1)] = 0.0

    def expected(self, state: Any, arms: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The mean true counts and the mean accidental counts, each [..., outcome].

        An outcome is one detector in each arm, with the first arm's changing slowest. Accidentals come at
        window^(n−1) times the product of the singles rates. With one arm, they are the dark counts.

        Args:
            state: The ket or the density matrix of all the photons, in the order of the arms.
            arms: For each arm, its detectors' measurement operators, [..., detector, d, d].
        """
        rho = density(state)
        arms = [self.efficiency * np.asarray(arm) for arm in arms]
        sizes = [arm.shape[-1] for arm in arms]
        if math.prod(sizes) != len(rho):
            raise SceneError(f"the state has dimension {len(rho)}, and the arms have {sizes}.")
        true = self.rate * self.duration * np.maximum(expectation(joint_operators(arms), rho), 0)

        unrelated_rate = self.rate if len(arms) > 1 else 0.0  # with one arm, every photon is a true count
        singles = []
        for i, arm in enumerate(arms):
            rates = unrelated_rate * expectation(arm, _reduced(rho, sizes, i)) + self.dark_rate
            singles.append(rates[..., None, None])  # as 1 × 1 operators, so that they multiply in the same order
        accidental = joint_operators(singles)[..., 0, 0] * self.window ** (len(arms) - 1) * self.duration
        return true, np.maximum(accidental, 0)

    def sample(self, state: Any, arms: Sequence[np.ndarray], seed: Any = None) -> np.ndarray:
        """Poisson counts, true and accidental together, [..., outcome].

        Args:
            state: As for `expected`.
            arms: As for `expected`.
            seed: An integer or a NumPy generator. Default: none, for new counts each time.
        """
        true, accidental = self.expected(state, arms)
        return np.random.default_rng(seed).poisson(true + accidental)


def _tensor_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    both = np.einsum("...aij,...bkl->...abikjl", first, second)
    size = first.shape[-1] * second.shape[-1]
    return both.reshape(*both.shape[:-6], -1, size, size)


def _reduced(rho: np.ndarray, sizes: list[int], arm: int) -> np.ndarray:
    """The density matrix of one arm's photon: the partial trace over the others."""
    shape = math.prod(sizes[:arm]), sizes[arm], math.prod(sizes[arm + 1 :])
    return np.einsum("aibajb->ij", rho.reshape(*shape, *shape))
