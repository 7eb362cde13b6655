"""Fourier transform tomography (Mohammadi, Brańczyk and James).

Each photon passes one plate of retardance β, at the angle θ = Ωt, and then a polarizing splitter. With
c = cos(β/2), s = sin(β/2), and the Pauli order (1, σx, σy, σz), the chance that all n photons are transmitted is

    p_H…H = 2⁻ⁿ Σ S_{i1…in} χ_{i1}(θ₁) … χ_{in}(θₙ),    χ(θ) = (1, s² sin4θ, 2cs sin2θ, c² + s² cos4θ).

The signal is linear in the Stokes parameters S, so one matrix inverts it for any n.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import model_validator

from wavesim.errors import ReconstructionError, SceneError
from wavesim.reconstruct.likelihood import pauli_strings
from wavesim.schema.model import Model
from wavesim.schema.quantities import Angle, Phase, whole

MAX_PHOTONS = 4
MAX_BINS = 5000
RANK_TOLERANCE = 1e-9
"""A singular value below this share of the largest is rounding."""
SPEED_RATIO = 5
"""One plate gives the harmonics −2 to 2 of 2θ, so they stay apart if each plate is five times as fast as the last."""
_NODES_PER_CYCLE = 2.2
_SPARE_NODES = 9
"""Gauss–Legendre quadrature needs π/2 nodes for each cycle of a sinusoid. The rest of these two is a margin."""
_MOST_NODES = 200
"""It bounds the work. A bin that needs more spans over a hundred cycles of the fastest harmonic."""
_NO_CIRCULAR_TERM = 1e-6
"""Below this value of 2cs = sin β, a plate is taken as a whole number of half waves."""
_RETARDANCES_SEARCHED = (0.5, 3.0)
"""In rad. The variance grows without limit towards 0 and π."""


class FourierDesign(Model):
    """The turning plates, and the time bins. The bins span one period: half a turn of a plate at ratio 1.

    Args:
        retardances: Of each photon's plate, in rad or with a unit, as in "132 deg".
        ratios: Each plate's speed, as a whole multiple of the base speed.
        bins: How many equal time bins the period is counted in, up to 5000. The plates move within a bin.
        start_angles: Of each plate when the first bin starts, in rad or with a unit. Default 0.
    """

    retardances: tuple[Phase, ...]
    ratios: tuple[Annotated[int, *whole(-1000, 1000)], ...]
    bins: Annotated[int, *whole(1, MAX_BINS)]
    start_angles: tuple[Angle, ...] = ()

    @model_validator(mode="after")
    def _one_each(self) -> "FourierDesign":
        photons = len(self.ratios)
        one_each = len(self.retardances) == photons and len(self.start_angles) in (0, photons)
        if not (one_each and 1 <= photons <= MAX_PHOTONS):
            raise SceneError(f"give one retardance, ratio and start angle for each of 1 to {MAX_PHOTONS} photons.")
        return self

    def _highest_harmonic(self) -> int:
        """In cycles a period."""
        return 2 * sum(map(abs, self.ratios))

    def angles(self) -> tuple[np.ndarray, np.ndarray]:
        """The plates' angles [photon, bin, instant] in rad, and the weights of the instants that average over a bin."""
        cycles_a_bin = self._highest_harmonic() / self.bins
        instants = min(math.ceil(_NODES_PER_CYCLE * cycles_a_bin) + _SPARE_NODES, _MOST_NODES)
        nodes, weights = np.polynomial.legendre.leggauss(instants)
        times = (np.arange(self.bins)[:, None] + (nodes + 1) / 2) / self.bins  # in periods
        starts = np.array(self.start_angles or [0.0] * len(self.ratios))
        return starts[:, None, None] + math.pi * np.array(self.ratios)[:, None, None] * times, weights / 2

    @property
    def matrix(self) -> np.ndarray:
        """[bin, Stokes parameter]: the mean of p_H…H over each bin is this times S."""
        angles, weights = self.angles()
        return weights @ stokes_response(self.retardances, angles)

    @property
    def rank(self) -> int:
        """How many independent combinations of the 4ⁿ Stokes parameters the signal gives."""
        return _rank(self.matrix)

    @property
    def variance(self) -> float:
        """The equally weighted variance of the Stokes parameters, for unit noise in each bin, times the bins."""
        matrix = self.matrix
        if _rank(matrix) < matrix.shape[1]:
            return math.inf
        return self.bins * float(np.sum(np.linalg.svd(matrix, compute_uv=False) ** -2.0))

    def check(self) -> None:
        """Refuse a design that cannot give every Stokes parameter."""
        photons = len(self.ratios)
        needed = 4**photons
        rank = self.rank
        if rank == needed:
            return
        enough = 2 * self._highest_harmonic() + 1  # by the sampling theorem
        if any(abs(math.sin(beta)) < _NO_CIRCULAR_TERM for beta in self.retardances):
            cause = "A retardance of whole half waves never mixes in circular light. Use one near 2.28 rad"
        elif self.bins < enough <= MAX_BINS and self.model_copy(update={"bins": enough}).rank == needed:
            cause = f"With {self.bins} bins, some harmonics alias onto others. Use at least {enough}"
        else:
            cause = f"At these ratios some harmonics coincide. Use the ratios {list(usual_ratios(photons))}"
        raise ReconstructionError(f"this design has rank {rank}, and {photons} photons need {needed}. {cause}.")

    def coefficients(self, signal: Any) -> tuple[np.ndarray, np.ndarray]:
        """(a_f, b_f) in p = a₀/2 + Σ a_f cos fωt + b_f sin fωt, with ω = 2Ω and the averaging over a bin undone.

        Args:
            signal: [bin]: the mean of p over each bin.
        """
        f = np.arange((self.bins + 1) // 2)
        series = 2 * np.fft.rfft(signal)[f] / self.bins
        to_bin_centres = np.exp(-1j * math.pi * f / self.bins)
        series = series * to_bin_centres / np.sinc(f / self.bins)
        return series.real, -series.imag


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix, rtol=RANK_TOLERANCE))


def usual_ratios(photons: int) -> tuple[int, ...]:
    return tuple(SPEED_RATIO**i for i in range(photons))


def stokes_response(retardances: Sequence[float], angles: np.ndarray) -> np.ndarray:
    """[..., Stokes parameter]: p_H…H is this times S, with the plates at the angles [photon, ...], in rad."""
    response = np.ones((*angles.shape[1:], 1))
    for beta, theta in zip(retardances, angles, strict=True):
        c, s = math.cos(beta / 2), math.sin(beta / 2)
        terms = [
            np.ones_like(theta),
            s * s * np.sin(4 * theta),
            2 * c * s * np.sin(2 * theta),
            c * c + s * s * np.cos(4 * theta),
        ]
        chi = np.stack(terms, axis=-1)
        response = (response[..., :, None] * chi[..., None, :] / 2).reshape(*theta.shape, -1)
    return response


def density_of_stokes(stokes: np.ndarray) -> np.ndarray:
    """ρ = 2⁻ⁿ Σ (S_i/S₀) σ_i, over the 4ⁿ Pauli strings."""
    photons = len(stokes).bit_length() // 2
    return np.tensordot(stokes / stokes[0], pauli_strings(photons), 1) / 2**photons


def transmitted_share(counts: Any, design: FourierDesign, background: Any = 0.0) -> np.ndarray:
    """p_H…H for each bin, from counts [bin, outcome] whose first outcome is every photon transmitted."""
    counts = np.asarray(counts, float)
    shape = design.bins, 2 ** len(design.ratios)
    if counts.shape != shape:
        raise ReconstructionError(f"the counts have the shape {counts.shape}, and this design gives {shape}.")
    if not np.all(counts >= 0):
        raise ReconstructionError("a count is negative or missing. Give raw counts, with any background apart.")
    true_counts = counts - background
    totals = true_counts.sum(axis=1)
    if empty := np.count_nonzero(~(totals > 0)):
        raise ReconstructionError(f"{empty} of the bins have no counts. Count for longer, or use fewer bins.")
    return true_counts[:, 0] / totals


def reconstruct_fourier(counts: Any, design: FourierDesign, background: Any = 0.0) -> np.ndarray:
    """The paper's linear estimate of ρ. Noise can leave it with small negative eigenvalues.

    Args:
        counts: [bin, outcome]: the 2ⁿ coincidences of each time bin. In the first, every photon is transmitted.
        design: The plates and the bins.
        background: The mean number of false counts: one for all, or an array like `counts`. Default 0.
    """
    design.check()
    stokes = np.linalg.lstsq(design.matrix, transmitted_share(counts, design, background))[0]
    return density_of_stokes(stokes)


def best_retardance(ratios: tuple[int, ...] = (1,), bins: int = 1000) -> tuple[float, float]:
    """The retardance in rad, the same for every photon, with the least `FourierDesign.variance`; and that variance.

    Args:
        ratios: Each plate's speed, as a whole multiple of the base speed. Default (1,): one photon.
        bins: In one period. Default 1000.
    """
    import scipy.optimize

    def design(beta: float) -> FourierDesign:
        return FourierDesign(retardances=(beta,) * len(ratios), ratios=ratios, bins=bins)

    design(2.0).check()  # any retardance between 0 and π shows whether the ratios and the bins will do
    best = scipy.optimize.minimize_scalar(
        lambda beta: design(beta).variance, bounds=_RETARDANCES_SEARCHED, options={"xatol": 1e-6}
    )
    return float(best.x), float(best.fun)
