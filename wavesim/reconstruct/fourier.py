"""Fourier transform tomography (Mohammadi, Brańczyk and James).

Each photon passes one plate of retardance β, turning at Ω, and then a polarizing splitter. With ω = 2Ω,
c = cos(β/2), s = sin(β/2), and the Pauli order (1, σx, σy, σz):

    χ = (1, s² sin2ωt, 2cs sinωt, c² + s² cos2ωt),    p_H…H(t) = 2⁻ⁿ Σ S_{i1…in} χ_{i1}(ω₁t) … χ_{in}(ωₙt)

The signal is linear in the Stokes parameters S, so one matrix inverts it for any n.
"""

import functools
import math
from typing import Annotated, Any

import numpy as np
from pydantic import model_validator

from wavesim.errors import ReconstructionError, SceneError
from wavesim.reconstruct.likelihood import pauli_strings
from wavesim.schema.model import Model
from wavesim.schema.quantities import Angle, Phase, whole

MAX_PHOTONS = 4


class FourierDesign(Model):
    """One value of each tuple for each photon. The bins span one period: half a turn of a plate at ratio 1."""

    retardances: tuple[Phase, ...]
    ratios: tuple[Annotated[int, *whole(-1000, 1000)], ...]
    bins: Annotated[int, *whole(1, 5000)]
    start_angles: tuple[Angle, ...] = ()

    @model_validator(mode="after")
    def _one_each(self) -> "FourierDesign":
        if not 1 <= len(self.ratios) <= MAX_PHOTONS or {
            len(self.retardances),
            len(self.start_angles or self.ratios),
        } != {len(self.ratios)}:
            raise SceneError(f"give one retardance, ratio and start angle for each of 1 to {MAX_PHOTONS} photons.")
        return self

    def angles(self) -> tuple[np.ndarray, np.ndarray]:
        """The plates' angles [photon, bin, instant], and the weights of the instants that average over a bin."""
        turns = 2 * sum(map(abs, self.ratios)) / self.bins  # of the fastest harmonic, within one bin
        t, weights = np.polynomial.legendre.leggauss(min(math.ceil(2.2 * turns) + 9, 200))
        times = (np.arange(self.bins)[:, None] + (t + 1) / 2) / self.bins
        starts = np.array(self.start_angles or [0.0] * len(self.ratios))
        return starts[:, None, None] + math.pi * np.array(self.ratios)[:, None, None] * times, weights / 2

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """[bin, Stokes parameter]: the mean of p_H…H over each bin is this times S."""
        angles, weights = self.angles()
        rows = np.ones((*angles.shape[1:], 1))
        for beta, angle in zip(self.retardances, angles, strict=True):
            c, s = math.cos(beta / 2), math.sin(beta / 2)
            chi = np.stack(
                [
                    1 + 0 * angle,
                    s * s * np.sin(4 * angle),
                    2 * c * s * np.sin(2 * angle),
                    c * c + s * s * np.cos(4 * angle),
                ],
                axis=-1,
            )
            rows = (rows[..., :, None] * chi[..., None, :] / 2).reshape(*angle.shape, -1)
        return weights @ rows

    @property
    def rank(self) -> int:
        return int(np.linalg.matrix_rank(self.matrix, rtol=1e-9))

    @property
    def variance(self) -> float:
        """The equally weighted variance of the Stokes parameters, for unit noise in each bin, times the bins."""
        sizes = np.linalg.svd(self.matrix, compute_uv=False)
        return self.bins * float(np.sum(sizes**-2.0)) if self.rank == self.matrix.shape[1] else math.inf

    def check(self) -> None:
        """Refuse a design that cannot give every Stokes parameter."""
        needed, photons = self.matrix.shape[1], len(self.ratios)
        if self.rank == needed:
            return
        enough = 4 * sum(map(abs, self.ratios)) + 1
        if any(abs(math.sin(beta)) < 1e-6 for beta in self.retardances):
            cause = "A retardance of whole half waves never mixes in circular light. Use one near 2.28 rad"
        elif (
            self.bins < enough <= 5000 and FourierDesign.model_validate(self.given() | {"bins": enough}).rank == needed
        ):
            cause = f"With {self.bins} bins, some harmonics alias onto others. Use at least {enough}"
        else:
            cause = f"At these ratios some harmonics coincide. Use the ratios {[5**i for i in range(photons)]}"
        raise ReconstructionError(f"this design has rank {self.rank}, and {photons} photons need {needed}. {cause}.")

    def coefficients(self, signal: Any) -> tuple[np.ndarray, np.ndarray]:
        """(a_f, b_f) in p = a₀/2 + Σ a_f cos fωt + b_f sin fωt, with the averaging over a bin undone."""
        f = np.arange((self.bins + 1) // 2)
        series = 2 * np.fft.rfft(signal)[f] / self.bins * np.exp(-1j * math.pi * f / self.bins) / np.sinc(f / self.bins)
        return series.real, -series.imag


def transmitted_share(counts: Any, design: FourierDesign, background: Any = 0.0) -> np.ndarray:
    """p_H…H for each bin, from counts [bin, outcome] whose first outcome is every photon transmitted."""
    counts = np.asarray(counts, float)
    if counts.shape != (design.bins, 2 ** len(design.ratios)):
        raise ReconstructionError(
            f"the counts have the shape {counts.shape}, and this design gives {(design.bins, 2 ** len(design.ratios))}."
        )
    if not np.all(counts >= 0):
        raise ReconstructionError("a count is negative or missing. Give raw counts, with any background apart.")
    true = counts - background
    if (empty := np.flatnonzero(~(true.sum(axis=1) > 0))).size:
        raise ReconstructionError(f"{empty.size} of the bins have no counts. Count for longer, or use fewer bins.")
    return true[:, 0] / true.sum(axis=1)


def reconstruct_fourier(counts: Any, design: FourierDesign, background: Any = 0.0) -> np.ndarray:
    """The paper's linear estimate of ρ. Noise can leave it with small negative eigenvalues."""
    design.check()
    stokes = np.linalg.lstsq(design.matrix, transmitted_share(counts, design, background))[0]
    return np.tensordot(stokes / stokes[0], pauli_strings(len(design.ratios)), 1) / 2 ** len(design.ratios)


def best_retardance(ratios: tuple[int, ...] = (1,), bins: int = 1000) -> tuple[float, float]:
    """The retardance, the same for every photon, that gives the least `FourierDesign.variance`; and that variance."""
    import scipy.optimize

    def design(beta: float) -> FourierDesign:
        return FourierDesign(retardances=(beta,) * len(ratios), ratios=ratios, bins=bins)

    design(2.0).check()
    best = scipy.optimize.minimize_scalar(
        lambda beta: design(beta).variance, bounds=(0.5, 3.0), options={"xatol": 1e-6}
    )
    return float(best.x), float(best.fun)
