"""A sensor's gain and read noise from its own frames, by the photon transfer method of the standard EMVA 1288.

    variance − dark variance = gain × (mean − dark mean)

in counts, because the variance of a number of photoelectrons equals its mean. Each variance is half of that of the
difference of two frames, which has no fixed pattern.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.stacks import as_stack

ROUNDING_VARIANCE = 1 / 12
"""In counts²: that of an error which is even over one count."""


class PhotonTransfer(NamedTuple):
    """What `photon_transfer` finds.

    Attributes:
        gain: In counts per electron.
        read_noise: In electrons, with the rounding's 1/12 count² taken out.
    """

    gain: float
    read_noise: float


def photon_transfer(lit: Sequence[Any], dark: Any) -> PhotonTransfer:
    """A sensor's gain and read noise, from the way that the variance of its counts grows with their mean.

    Args:
        lit: For each of one or more levels of even light below saturation, two frames [frame, y, x] in counts.
        dark: Two frames with no light, in counts.
    """
    pairs = [as_stack(pair).astype(float) for pair in (dark, *lit)]
    if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
        raise ReconstructionError("photon transfer needs two dark frames, and two frames at each level of light.")
    means = np.array([pair.mean() for pair in pairs])
    variances = np.array([np.var(first - second) / 2 for first, second in pairs])
    dark_mean, dark_variance = means[0], variances[0]
    signal = means[1:] - dark_mean
    shot_variance = variances[1:] - dark_variance
    if not (np.all(signal > 0) and np.all(shot_variance > 0)):
        raise ReconstructionError("a lit pair is no brighter or no noisier than the dark one. It may be saturated.")
    gain = float(np.median(shot_variance / signal))
    return PhotonTransfer(gain, read_noise=float(np.sqrt(max(dark_variance - ROUNDING_VARIANCE, 0))) / gain)
