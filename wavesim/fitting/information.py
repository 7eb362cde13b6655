"""What the data say of the unknowns near one point: χ²(x + δ) ≈ χ²(x) − 2·gradient·δ + δᵀ·matrix·δ.

The matrix is Fisher's information JᵀJ, and its inverse is the covariance. Along an eigenvector whose eigenvalue is
zero, the fields can change together and leave every frame as it was.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

RANGE_INFORMATION = 3.0
"""What the bounds alone say: a value that is anywhere from −1 to 1 has the variance 1/3."""
ROUNDING = 1e-14
"""An eigenvalue below this, of a matrix whose diagonal is 1, is only the rounding of double precision."""
ERROR_MARGIN = 4
"""A change of the frames counts only if it is so many times the error of the finite differences that found it."""
MOST_TILT = 0.1
"""A field with this share in a lost direction is part of it, whatever the error of J."""


class Information(NamedTuple):
    """The terms of the module's equation."""

    matrix: np.ndarray
    gradient: np.ndarray
    error: np.ndarray
    """ΔJᵀΔJ, where ΔJ is about as large as the error in J. It is zero if that was not estimated."""

    def along(self, directions: np.ndarray) -> "Information":
        """For new unknowns y, with δ = directions·y."""
        matrix, error = (directions.T @ one @ directions for one in (self.matrix, self.error))
        return Information(matrix, directions.T @ self.gradient, error)

    def without_last(self, count: int) -> "Information":
        """For the other unknowns, when the last few always take their best values: the Schur complement."""
        kept = len(self.matrix) - count
        sizes = _sizes(self.matrix)[kept:]
        inner = self.matrix[kept:, kept:] / np.outer(sizes, sizes)
        following = np.linalg.lstsq(inner, self.matrix[kept:, :kept] / sizes[:, None], rcond=1e-12)[0]
        reduced = self.along(np.vstack([np.eye(kept), -following / sizes[:, None]]))
        # The subtraction leaves the rounding of single precision where an unknown does just what the last ones do.
        return reduced._replace(error=reduced.error + np.diag(1e-12 * np.diag(self.matrix)[:kept]))

    def widened(self, factor: float) -> "Information":
        """For noise that is so many times as large."""
        return Information(*(term / factor**2 for term in self))


def _sizes(matrix: np.ndarray) -> np.ndarray:
    diagonal = np.diag(matrix)
    return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def square_root(information: Information) -> tuple[np.ndarray, np.ndarray]:
    """(R, t), such that χ² = |t − R·δ|² + a constant. R lacks the directions that are lost in the error of J."""
    sizes = _sizes(information.matrix + ERROR_MARGIN**2 * information.error)
    scaled = information.along(np.diag(1 / sizes))
    seen = _seen_directions(scaled) if scaled.error.any() else np.eye(len(sizes))
    values, vectors = np.linalg.eigh(seen.T @ scaled.matrix @ seen)
    roots, vectors = np.sqrt(values[values > ROUNDING]), seen @ vectors[:, values > ROUNDING]
    return roots[:, None] * vectors.T * sizes, vectors.T @ scaled.gradient / roots


def _seen_directions(scaled: Information) -> np.ndarray:
    """Orthonormal columns, at right angles to every direction in which J does not stand above its own error."""
    doubt = ERROR_MARGIN**2 * scaled.error + ROUNDING * np.eye(len(scaled.error))
    values, vectors = np.linalg.eigh(scaled.matrix + doubt)
    whitened = vectors / np.sqrt(np.maximum(values, ROUNDING))
    shares, vectors = np.linalg.eigh(whitened.T @ doubt @ whitened)
    vectors, lost = whitened @ vectors, shares > 0.5
    if not lost.any():
        return np.eye(len(shares))

    # The error of J also tilts a lost direction toward fields that have no part in it. That is taken out again.
    blind = np.linalg.qr(vectors[:, lost])[0]
    spread = np.linalg.norm(vectors[:, ~lost] - blind @ (blind.T @ vectors[:, ~lost]), axis=1)
    tilt = np.outer(spread, np.sqrt(np.einsum("ik,ij,jk->k", blind, doubt, blind)))
    blind[np.abs(blind) < np.minimum(tilt, MOST_TILT * np.abs(blind).max(axis=0))] = 0.0
    return scipy.linalg.null_space(blind.T)


def covariance(root: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The inverse of RᵀR + diag(known), where `known` is the information that there was before the data."""
    matrix = np.vstack([root, np.diag(np.sqrt(known))])
    sizes = np.linalg.norm(matrix, axis=0)
    _, values, rows = np.linalg.svd(matrix / sizes, full_matrices=False)
    half = rows.T / values / sizes[:, None]
    return half @ half.T


def undetermined_groups(spread: np.ndarray) -> list[list[int]]:
    """From a covariance in units of the ranges: the sets of unknowns that share a combination left open by the data.

    A combination is open if the data do not even halve its error. A field belongs to it if most of its variance does.
    """
    from scipy.sparse.csgraph import connected_components

    values, vectors = np.linalg.eigh(spread)
    is_open = values > 0.25 / RANGE_INFORMATION
    part = (vectors[:, is_open] * values[is_open]) @ vectors[:, is_open].T
    members = np.flatnonzero(np.diag(part) > np.diag(spread) / 2)
    sizes = np.sqrt(np.diag(part)[members])
    linked = np.abs(part[np.ix_(members, members)]) > 0.1 * np.outer(sizes, sizes)  # less is the error of J, as a rule
    count, labels = connected_components(linked, directed=False)
    return [members[labels == label].tolist() for label in range(count)]
