"""How a margin is shared among imperfections: to each as much as it needs.

The tolerances that a user gives say what is easy to buy or to hold. So all are scaled by one factor s, until their
losses use the margin up. With a loss that goes as a power of the offset, the share of each is

    shareᵢ = max(lossᵢ·s^pᵢ, least),      Σ shareᵢ = margin

where lossᵢ is its loss at the given tolerance. A field that costs next to nothing gets the share `least`, and so a
looser limit than s would give it.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

RESERVE = 0.1
"""The fraction of the margin that is shared equally, to give `least`. It is a choice."""
_LEAST_SCALE = 1e-12
_HALVINGS = 60  # of the range of log s, which then is known to rounding


class Need(NamedTuple):
    """What one imperfection costs at its given tolerance, and p in loss ∝ offsetᵖ."""

    loss: float
    power: float


def share_out(margin: float, needs: Mapping[str, Need], most_scale: float) -> dict[str, float]:
    """The share of the margin at each address. What is still left when s is `most_scale` is shared equally."""
    least = RESERVE * margin / max(len(needs), 1)

    def shares_at(scale: float) -> dict[str, float]:
        return {address: max(need.loss * scale**need.power, least) for address, need in needs.items()}

    fits, too_large = _LEAST_SCALE, most_scale
    for _ in range(_HALVINGS):
        middle = math.sqrt(fits * too_large)
        if sum(shares_at(middle).values()) <= margin:
            fits = middle
        else:
            too_large = middle
    shares = shares_at(fits)
    left = margin - sum(shares.values())
    return {address: share + left / len(shares) for address, share in shares.items()}
