"""The background under a beam, fitted to the pixels around it.

    B(x, y) = polynomial(x, y) + smear(x, y) + column(x) + row(y)

The polynomial is for room light and vignetting. A CCD goes on collecting light while it shifts its charge, so each
pixel gains a share of the light in the pixels of its column that it passes, on one side of it or on both: that is the
smear, which runs along the rows if the picture was turned. The offsets of single columns and rows take up what is left:
the smear of light that was clipped, and the pattern of the amplifiers.

A term is used only if the pixels around the beam call for it, and can fix its value under the beam.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.reconstruct.blemishes import robust_sigma

DEGREES = (0, 1, 2, 4, 6)
"""Of the polynomials that are tried."""
MOST_GAIN = 30
"""How many times less sure a fit may be under the beam than around it, in variance. A margin found by trial."""
LEAST_FREE_SHARE = 0.2
"""A column or row gets an offset only if this share of it is clear of the beam. A margin found by trial."""
NOISE_MARGIN = 1.1
"""The noise's variance is known only to a few per cent. What a fit leaves within this factor of it is noise too."""
OUTLIER_SIGMAS = 3.0
"""What lies so many standard deviations from a fit is not noise."""
SETTLED_OFFSETS = 0.25
"""Of the noise's variance. The polynomial is fitted again while the offsets change by more. A margin found by trial."""
_ROUNDS_OF_OFFSETS = 4
_ROUNDS_OF_REJECTION = 6
_FITTED_PIXELS = 40_000  # bounds the time; most windows have fewer


class Background(NamedTuple):
    """In counts, at each pixel."""

    smooth: np.ndarray
    stripes: np.ndarray
    """The smear, and the offsets of columns and rows."""

    @property
    def total(self) -> np.ndarray:
        return self.smooth + self.stripes


class _Fit(NamedTuple):
    coefficients: np.ndarray
    terms: int
    gain: float
    left: float
    """The variance that it leaves."""


def _powers(degree: int) -> tuple[list[int], list[int]]:
    """The i and the j of each term xⁱyʲ, lower degrees first."""
    pairs = [(total - j, j) for total in range(degree + 1) for j in range(total + 1)]
    return [i for i, _ in pairs], [j for _, j in pairs]


def _factors(shape: tuple[int, ...], degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The xⁱ [term, column] and the yʲ [term, row] of each term, with x and y from −1 to 1."""
    of_x, of_y = _powers(degree)
    x, y = np.linspace(-1, 1, shape[1]), np.linspace(-1, 1, shape[0])
    return x ** np.array(of_x)[:, None], y ** np.array(of_y)[:, None]


def some_pixels(mask: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a mask's pixels, or of so many of them. Even steps could beat with the rows."""
    places = np.flatnonzero(mask)
    if places.size > most:
        places = np.sort(np.random.default_rng(0).choice(places, most, replace=False))
    return np.divmod(places, mask.shape[1])


def rough_background(frame: np.ndarray, degree: int) -> np.ndarray:
    """A polynomial through a frame in which the beam is not yet known. Pixels far above it are dropped in turn."""
    of_x, of_y = _factors(frame.shape, degree)
    rows, columns = some_pixels(np.ones(frame.shape, bool), _FITTED_PIXELS // 10)
    terms, values = of_x[:, columns] * of_y[:, rows], frame[rows, columns]
    kept = np.ones(values.size, bool)
    for _ in range(_ROUNDS_OF_REJECTION):
        coefficients = np.linalg.lstsq(terms[:, kept].T, values[kept])[0]
        residual = values - coefficients @ terms
        kept = residual <= OUTLIER_SIGMAS / 2 * robust_sigma(residual)
    return (of_y.T * coefficients) @ of_x


def fit_background(frame: np.ndarray, covered: np.ndarray, stray: np.ndarray, beam: np.ndarray) -> Background:
    """The background of a frame, from the pixels that are neither covered nor stray.

    Args:
        frame: Counts [row, column].
        covered: True where the beam is.
        stray: True where there is other light or shade that is no background, such as a ghost.
        beam: The best guess so far of the beam's own counts, which shape its smear.
    """
    free = ~covered & ~stray
    of_x, of_y = _factors(frame.shape, max(DEGREES))
    smears = _smear_terms(beam)

    def terms_at(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.concatenate([of_x[:, columns] * of_y[:, rows], smears[:, rows, columns]])

    around, under = some_pixels(free, _FITTED_PIXELS), some_pixels(covered, _FITTED_PIXELS // 40)
    bends = np.diff(frame, 2, axis=1)[free[:, 1:-1]]
    noise = float(np.mean(bends**2)) / 6 if bends.size else 0.0  # the weights 1, −2, 1 add six variances
    terms_around, terms_under = terms_at(*around), terms_at(*under)
    offsets = np.zeros(frame.shape)
    for _ in range(_ROUNDS_OF_OFFSETS):  # strong bands, as from a flickering lamp, bend the first polynomial
        values = (frame - offsets)[around]
        coefficients = _best_fit(terms_around, values, terms_under, len(of_x), NOISE_MARGIN * noise)
        smooth = (of_y.T * coefficients[: len(of_x)]) @ of_x
        smear = np.tensordot(coefficients[len(of_x) :], smears, 1)
        earlier, offsets = offsets, _line_offsets(frame - smooth - smear, free)
        if np.mean((offsets - earlier)[around] ** 2) <= SETTLED_OFFSETS * noise:
            break
    return Background(smooth, smear + offsets)


def _line_offsets(residual: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The offset of each pixel's column and row together."""
    of_columns = _column_offsets(residual, free)
    return of_columns + _column_offsets((residual - of_columns).T, free.T)[:, None]


def _smear_terms(beam: np.ndarray) -> np.ndarray:
    """The light before and after each pixel in its column, and then in its row."""
    terms = []
    for axis in range(2):
        before = np.cumsum(beam, axis=axis) - beam / 2
        terms += [before, beam.sum(axis=axis, keepdims=True) - before]
    return np.array(terms) / (np.abs(beam).sum(axis=0).max() or 1.0)


def _best_fit(around: np.ndarray, values: np.ndarray, under: np.ndarray, first_smear: int, noise: float) -> np.ndarray:
    """The coefficients of the set of terms that should err least under the beam; zero for the other terms.

    `around` and `under` are the terms [term, pixel] where the values were taken, and under the beam. More terms leave
    less of the background's shape unexplained. But they follow the noise more, and have a greater gain: the ratio of
    a fit's variance under the beam to that around it. `noise` is the variance from pixel to pixel.
    """
    level = values.mean()
    values = values - level
    gram, gram_under = around @ around.T / values.size, under @ under.T / max(under.shape[1], 1)
    projections, variance = around @ values / values.size, values.var()
    fits = []
    for used in _sets_of_terms(first_smear):
        block = np.ix_(used, used)
        inverse = np.linalg.inv(gram[block] + 1e-12 * np.eye(len(used)))  # a smear's terms may be all zero
        gain = max(np.trace(inverse @ gram_under[block]) / len(used), 1)
        coefficients = np.zeros(len(around))
        coefficients[used] = inverse @ projections[used]
        if gain < MOST_GAIN:
            fits.append(_Fit(coefficients, len(used), gain, variance - coefficients @ projections))

    noise = min(noise, *(fit.left for fit in fits))
    per_term = (noise + 1e-9 * variance) * 2 / values.size  # as in Mallows's Cp
    best = min(fits, key=lambda fit: fit.gain * (fit.left - noise + fit.terms * per_term)).coefficients
    best[0] += level
    return best


def _sets_of_terms(first_smear: int) -> list[list[int]]:
    """Each polynomial with no smear, with smear along the columns, and with smear along the rows."""
    smears: list[list[int]] = [[], [first_smear, first_smear + 1], [first_smear + 2, first_smear + 3]]
    return [[*range(math.comb(degree + 2, 2)), *smear] for degree in DEGREES for smear in smears]


def _column_offsets(residual: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The mean of each column's free pixels, shrunk toward zero by the share of its variance that noise explains."""
    counts = free.sum(axis=0)
    known = counts >= max(LEAST_FREE_SHARE * len(free), 4)
    offsets = np.zeros(counts.size)
    if known.any():
        means = np.sum(residual * free, axis=0)[known] / counts[known]
        offsets[known] = means
        noise = np.var((residual - offsets)[free]) / counts[known]
        offsets[known] *= np.maximum(1 - OUTLIER_SIGMAS**2 * noise / np.maximum(means**2, 1e-300), 0)
    return offsets
