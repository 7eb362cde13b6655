"""A sensor's gain and read noise from its own frames, as EMVA 1288 finds them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.fringes import as_stack


class PhotonTransfer(NamedTuple):
    gain: float
    """Counts per electron."""
    read_noise: float
    """In electrons, with the rounding's 1/12 count² taken out."""


def photon_transfer(lit: Sequence[Any], dark: Any) -> PhotonTransfer:
    """From a pair of frames at each of several even levels below saturation, and a pair of dark ones.

    The difference of a pair has no fixed pattern, and its variance grows as gain × (mean − dark mean).
    """
    pairs = [as_stack(pair).astype(float) for pair in (dark, *lit)]
    if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
        raise ReconstructionError("photon transfer needs two dark frames, and two frames at each level of light.")
    means, variances = np.array([(pair.mean(), np.var(pair[0] - pair[1]) / 2) for pair in pairs]).T
    signal, shot = means[1:] - means[0], variances[1:] - variances[0]
    if not (np.all(signal > 0) and np.all(shot > 0)):
        raise ReconstructionError("a lit pair is no brighter or no noisier than the dark one. It may be saturated.")
    gain = float(np.median(shot / signal))
    return PhotonTransfer(gain, float(np.sqrt(max(variances[0] - 1 / 12, 0))) / gain)
