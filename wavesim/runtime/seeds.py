"""Seeds. All that is random in a run follows from one, by way of a label for each use."""

import secrets
import zlib

import numpy as np

from wavesim.errors import WavesimError, shown

SEED_LIMIT = 2**63
"""Seeds stay below this, so that every file can hold one as a signed 64-bit number."""
DRAWN_SEED_BITS = 32
"""A seed that is drawn for the user has ten digits at most, and so is easy to copy."""


def checked_seed(seed: int | None) -> int:
    """A user's seed, or a new one for None."""
    if seed is None:
        return secrets.randbits(DRAWN_SEED_BITS)
    if not isinstance(seed, int | np.integer) or not 0 <= seed < SEED_LIMIT:
        raise WavesimError(f"seed is {shown(seed)}. Give a whole number from 0 to 2^63 − 1.")
    return int(seed)


def random_stream(seed: int, *labels: str | int) -> np.random.SeedSequence:
    """A random stream that depends on the seed and the labels alone.

    Args:
        seed: The run's.
        labels: What the numbers are for, such as a sample's index and a camera's name.
    """
    key = tuple(zlib.crc32(label.encode()) if isinstance(label, str) else label for label in labels)
    return np.random.SeedSequence(seed, spawn_key=key)
