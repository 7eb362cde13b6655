"""Coincidences of n photons, one in each of n arms: Tr[ρ M₁⊗M₂⊗…], and the counts that a lab would get."""

import functools
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from wavesim.errors import SceneError
from wavesim.optics.polarization import density
from wavesim.schema.model import Model
from wavesim.schema.quantities import Duration, Fraction, quantity


def joint_operators(arms: Sequence[np.ndarray]) -> np.ndarray:
    """From [..., detector, d, d] for each arm, [..., outcome, D, D], with the first arm's detector changing slowest."""

    def pair(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        both = np.einsum("...aij,...bkl->...abikjl", a, b)
        size = a.shape[-1] * b.shape[-1]
        return both.reshape(*both.shape[:-6], -1, size, size)

    return functools.reduce(pair, arms)


def expectation(operators: np.ndarray, rho: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,ji->...", operators, rho).real


class Coincidences(Model):
    """A source of n photons at a time, and counters that are alike."""

    rate: Annotated[float, *quantity("frequency", 0, 1e15)] = 1e5
    """Of n-photon emissions."""
    duration: Duration = 1.0
    """Of one setting."""
    efficiency: Fraction = 1.0
    dark_rate: Annotated[float, *quantity("frequency", 0, 1e15)] = 0.0
    """Of each counter."""
    window: Annotated[float, *quantity("time", 0, 1)] = 0.0
    """The full width of the coincidence window."""

    def expected(self, state: Any, arms: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The mean true and accidental counts, [..., outcome], for operators [..., detector, d, d] in each arm.

        Accidentals are chance meetings of n unrelated clicks: window^(n−1) times the product of the singles rates.
        """
        rho, arms = density(state), [self.efficiency * np.asarray(arm) for arm in arms]
        sizes = [arm.shape[-1] for arm in arms]
        if np.prod(sizes) != len(rho):
            raise SceneError(f"the state has dimension {len(rho)}, and the arms have {sizes}.")
        true = self.rate * self.duration * np.maximum(expectation(joint_operators(arms), rho), 0)
        singles = []
        for i, arm in enumerate(arms):
            before, after = int(np.prod(sizes[:i])), int(np.prod(sizes[i + 1 :]))
            alone = np.einsum("aibajb->ij", rho.reshape(before, sizes[i], after, before, sizes[i], after))
            # One photon has no coincidences: its false counts are the dark ones.
            singles.append((self.rate * expectation(arm, alone) * (len(arms) > 1) + self.dark_rate)[..., None, None])
        accidental = joint_operators(singles)[..., 0, 0] * self.window ** (len(arms) - 1) * self.duration
        return true, np.maximum(accidental, 0)

    def sample(self, state: Any, arms: Sequence[np.ndarray], seed: Any = None) -> np.ndarray:
        """Poisson counts, [..., outcome]."""
        return np.random.default_rng(seed).poisson(np.add(*self.expected(state, arms)))
