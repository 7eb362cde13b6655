"""A Gaussian beam as a family of complex rays (Deschamps, Electron. Lett. 7, 684, 1971), through real optics.

The beam exp(ik ξᵀQξ/2) sends from each complex point ξ a ray with the slope Qξ. Where such a ray arrives at r with the
slope p and the optical path L, geometrical optics gives

    ũ(s) = ũ(0)·exp(ik(L − Σ p_i r_i))/√J

Along each axis s is either r_i, or p_i; then the sum runs over that axis, and ũ is the field's Fourier transform along
it, which stays smooth through a focus. J is the determinant of ∂s/∂s₀, where s₀ is the paraxial value of s.
This is exact in paraxial optics, diffraction included, and holds aberrations of any size until they make rays cross.

No complex ray is traced. The ray a + ib is found from the real rays a + tb, by a polynomial in t that is read at t = i.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.steps import Stop, ThinLens, ray_matrix
from wavesim.propagate.characteristic import NoSingleRay
from wavesim.propagate.chebyshev import disc_nodes
from wavesim.propagate.ray_system import joined_flights
from wavesim.shortcuts import memoized

DEGREES = (10, 16)
"""Of the polynomial for ln ũ. The first will do unless the wings have hundreds of waves of aberration."""
WELL_CONDITIONED = 10
"""Up to this degree the fit's condition number is about 10⁵. The normal equations square it, and are twice as quick as
a QR factorization."""
FAINTEST, FIT_SHARE, LEFT_OUT_SHARE = 0.25, 0.3, 0.3
"""Of `accuracy`: the amplitude on the outermost rays, the error of the fit, and that of geometrical optics. The peak of
a focus lacks twice the first."""
BRIGHTEST_BORDER = 8
"""Times FAINTEST: aberrations may raise the amplitude on the border so far."""
LEAST_JACOBIAN = 0.05
"""Rays that are crowded more than this are about to cross."""
OBLIQUE = 0.3
"""The correlation of s_x with s_y from which the patch is sheared upright, so that the fit stays well conditioned."""
LEFT_OUT_PER_CHANGE = 0.25
"""The next term of the expansion in 1/k, over the change in ln J from t = 0 to t = i. For a screen of the phase ar⁴,
whose rays have the complex variance G about r, they are 8aG² and at least 32aG²."""

_T = np.linspace(-1, 1, 5)  # five rays hold aberrations of fourth order exactly, and b is small beside a
_AT_I = np.linalg.solve(np.vander(_T).T, np.vander([1j], _T.size)[0])


class Exponent(NamedTuple):
    """ln(ũ(s)/ũ(0)) as a polynomial in u = s_x/width and v = (s_y − shear·s_x)/height, which fill a round patch."""

    coefficients: np.ndarray
    """[power of u, power of v]."""
    width: float
    height: float
    shear: float

    def on_grid(self, sx: np.ndarray, sy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its real and imaginary parts, as [sy, sx]."""
        count = len(self.coefficients)
        rows = (np.vander(sx / self.width, count, increasing=True) @ self.coefficients).T
        if not self.shear:
            columns = np.vander(sy / self.height, count, increasing=True)
            return columns @ rows.real.copy(), columns @ rows.imag.copy()
        v = (sy[:, None] - self.shear * sx) / self.height
        return _horner(rows.real.copy(), v), _horner(rows.imag.copy(), v)


class ComplexRays(NamedTuple):
    """The beam at the end of its steps. Arrays are [(x, y), ray]."""

    spectral: np.ndarray
    """For x and for y: whether s is the slope."""
    exponent: Exponent
    border: np.ndarray
    """The real s of the outermost rays, in their order around the beam. It is dark beyond them."""
    landing: np.ndarray
    """r."""
    slope: np.ndarray
    """p."""

    @classmethod
    def of(cls, beam: Beam, spectral: np.ndarray, accuracy: float) -> "ComplexRays":
        """Trace the rays, and fit the exponent. Stops are passed over.

        Raises:
            NoSingleRay: If rays are lost, cross, or come so near to crossing that the formula does not hold.
        """
        steps = joined_flights([step for step in beam.steps if not isinstance(step, Stop)])
        rows = np.where(spectral, (2, 3), (0, 1))
        reach = math.sqrt(-math.log(FAINTEST * accuracy))
        matrix = ray_matrix(steps)
        to_launch, to_s = _launching(beam.start, matrix, spectral)
        paraxial, from_s = matrix[rows], np.linalg.inv(reach * to_s)
        for degree in DEGREES:
            nodes = _nodes(degree)
            launch = reach * to_launch @ nodes.points
            x, y, px, py = launch.real[:, None] + _T[:, None] * launch.imag[:, None]
            real = np.array(trace_rays(steps, Rays(x, y, px, py, path=0 * x)))  # [coordinate, t, ray]
            if not np.isfinite(real).all():
                raise NoSingleRay
            ends = np.einsum("t,ctr->cr", _AT_I, real)
            path = ends[4] + np.sum(launch[:2] * launch[2:], axis=0) / 2 - spectral @ (ends[:2] * ends[2:4])

            aberration_at_zero = real[rows, _T.size // 2] - paraxial @ launch.real
            jacobian, at_zero = nodes.jacobians(from_s @ ends[rows], nodes.points + from_s @ aberration_at_zero)
            change = at_zero / jacobian - 1
            amplitude = np.exp(-(reach**2) * np.sum(nodes.points**2, axis=0))
            power = nodes.area * amplitude**2
            left_out = LEFT_OUT_PER_CHANGE * math.sqrt(np.abs(change) ** 2 @ power / power.sum())
            if jacobian.real.min() < LEAST_JACOBIAN or left_out > LEFT_OUT_SHARE * accuracy:
                raise NoSingleRay

            values = 1j * beam.start.k * path - np.log(jacobian) / 2
            exponent, misfit = _fitted(ends[rows], values, amplitude, degree)
            if np.max(amplitude * np.abs(misfit)) < FIT_SHARE * accuracy:
                border = ends[rows, -nodes.spokes :].real
                on_border = exponent.on_grid(*border)[0].diagonal()
                if on_border.max() < math.log(BRIGHTEST_BORDER * FAINTEST * accuracy):
                    return cls(spectral, exponent, border, landing=ends[:2], slope=ends[2:4])
        raise NoSingleRay

    def is_lit(self, sx: np.ndarray, sy: np.ndarray) -> np.ndarray:
        """[sy, sx]: whether the points of a grid lie within the border."""
        (x, y), (next_x, next_y) = self.border, np.roll(self.border, -1, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            along = (sy[:, None] - y) / (next_y - y)
            crossing = np.where((along >= 0) & (along <= 1), x + along * (next_x - x), np.nan)
        return (np.fmin.reduce(crossing, axis=1)[:, None] <= sx) & (sx <= np.fmax.reduce(crossing, axis=1)[:, None])


def imaginary_shares(beam: Beam, forms: np.ndarray) -> np.ndarray:
    """For each form, how far from real its rays are at the last lens, as a share of the beam's size there."""
    lenses = [index for index, step in enumerate(beam.steps) if isinstance(step, ThinLens)]
    whole, to_lens = ray_matrix(beam.steps), ray_matrix(beam.steps[: lenses[-1]] if lenses else beam.steps)
    positions = to_lens[:2] @ _launching(beam.start, whole, forms)[0]
    return np.sqrt(np.sum(positions.imag**2, axis=(1, 2)) / np.sum(np.abs(positions) ** 2, axis=(1, 2)))


def _launching(start: Gaussian, matrix: np.ndarray, spectral: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that take a real pair σ to a ray's (ξ, Qξ) and to its s₀, which is real. |ũ| falls as exp(−σ²).

    `spectral` is one form, or a stack of them.
    """
    rays = np.array(((1, 0), (0, 1), (start.xx, start.xy), (start.xy, start.yy)))
    ends = matrix @ rays
    s, other = np.where(spectral[..., None], ends[2:], ends[:2]), np.where(spectral[..., None], -ends[:2], ends[2:])
    from_s = np.linalg.inv(s)
    decay = start.k / 2 * (other @ from_s).imag
    try:
        to_s = np.linalg.inv(np.linalg.cholesky(decay)).mT
    except np.linalg.LinAlgError:  # the beam is so elongated that rounding has lost one of its widths
        raise NoSingleRay from None
    return rays @ from_s @ to_s, to_s


class _Nodes(NamedTuple):
    """Rings of points in the unit disc, from the inside out."""

    points: np.ndarray
    area: np.ndarray
    """That each stands for, in any unit."""
    spokes: int
    derivatives: np.ndarray
    """[(x, y), point, point]: from the values of a smooth function to its gradient."""

    def jacobians(self, *pairs: np.ndarray) -> np.ndarray:
        """For each pair of functions, [function, point]: the determinant of their derivatives at each point."""
        columns = np.concatenate(pairs, dtype=complex).T.copy()
        along_x, along_y = (self.derivatives @ columns.view(float)).view(complex)  # real and imaginary parts alike
        return (along_x[:, ::2] * along_y[:, 1::2] - along_y[:, ::2] * along_x[:, 1::2]).T


@memoized()
def _nodes(degree: int) -> _Nodes:
    points = disc_nodes(degree)
    x, y = points.reshape(2, -1)
    i, j = _powers(degree + 1)
    u, v = x[:, None], y[:, None]
    slopes = np.array([i * u ** np.maximum(i - 1, 0) * v**j, j * u**i * v ** np.maximum(j - 1, 0)])
    radius = np.hypot(x, y)
    area = radius * np.sqrt(np.abs(1 - radius**2))
    return _Nodes(np.array([x, y]), area, points.shape[2], derivatives=slopes @ np.linalg.pinv(u**i * v**j))


@memoized()
def _powers(degree: int) -> tuple[np.ndarray, ...]:
    """Those of the two variables, in each term of a polynomial."""
    return np.nonzero(np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) <= degree)


def _fitted(s: np.ndarray, values: np.ndarray, amplitude: np.ndarray, degree: int) -> tuple[Exponent, np.ndarray]:
    """By least squares, with the misfit at each ray. The weights favour the bright rays, but keep hold of the faint."""
    (xx, xy), (_, yy) = (s.real @ s.real.T).tolist()
    shear = xy / xx if abs(xy) > OBLIQUE * math.sqrt(xx * yy) else 0.0
    u, v = s[0], s[1] - shear * s[0]
    width, height = float(np.abs(u).max()), float(np.abs(v).max())
    i, j = _powers(degree)
    of_u, of_v = (np.vander(one, degree + 1, increasing=True).T.copy() for one in (u / width, v / height))
    basis = of_u[i] * of_v[j]  # [term, ray]
    # SciPy's own solver would wake a second pool of BLAS threads, which contends with NumPy's.
    if degree <= WELL_CONDITIONED:
        weighted = basis.conj() * amplitude
        terms = np.linalg.solve(weighted @ basis.T, weighted @ values)
    else:
        triangle = np.asarray(np.linalg.qr((np.vstack([basis, values]) * np.sqrt(amplitude)).T, mode="r"))[: len(i)]
        terms = np.linalg.solve(triangle[:, :-1], triangle[:, -1])
    coefficients = np.zeros((degree + 1, degree + 1), complex)
    coefficients[i, j] = terms
    return Exponent(coefficients, width, height, shear), terms @ basis - values


def _horner(rows: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Σ rows[n]·vⁿ."""
    total = np.zeros(v.shape)
    for row in rows[::-1]:
        total *= v
        total += row
    return total
