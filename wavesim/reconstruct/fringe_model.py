"""The model of fringes under a Gaussian, and its derivatives, as short sums of products f(x)·g(y).

Along each axis let t = (x − x₀)/σ and g = exp(−t²/2). Since cos(kx·x + ky·y) and its sine split into such products,
the model and every derivative of it is an image

    image[y, x] = Σ_ij C[i, j]·Y[y, i]·X[x, j]

where X and Y have ten columns: 1; then g, tg and t²g; then those three times cos kx; then those three times sin kx.
An image is therefore held as its 10 × 10 coefficients C, and its sum against a frame needs only Yᵀ·frame·X.
"""

from typing import NamedTuple

import numpy as np

COLUMNS = 10
ONE, GAUSSIAN, COSINE, SINE = 0, 1, 4, 7
"""Where each group of columns starts."""
LARGEST_EXPONENT = 25
"""The Gaussian is held above e⁻²⁵ = 1e-11, clear of float32's denormal numbers, which are very slow."""

# The order of the parameters in a Jacobian or a step. The later groups may be missing.
LINEAR = slice(0, 4)
"""B, A, Re Z and Im Z."""
CENTRE = slice(4, 6)
"""x₀/σx and y₀/σy."""
LOG_SIGMA = slice(6, 8)
"""ln σx and ln σy."""
WAVE_VECTOR = slice(8, 10)
"""kx·σx and ky·σy."""


class Pattern(NamedTuple):
    """The parameters on which the model does not depend linearly. Each is (x, y), and lengths are in pixels."""

    centre: np.ndarray
    sigma: np.ndarray
    k: np.ndarray
    origin: np.ndarray
    """Where k·r is zero."""


class FringeModel:
    """The images of one pattern, on the pixels at all the crossings of the coordinates `x` and `y`."""

    def __init__(self, x: np.ndarray, y: np.ndarray, pattern: Pattern) -> None:
        self.pattern = pattern
        self.x = _columns(x, pattern, axis=0)
        self.y = _columns(y, pattern, axis=1)
        self._x_products = self.x.T @ self.x
        self._y_products = self.y.T @ self.y

    def image(self, background: float, level: float, amplitude: complex) -> np.ndarray:
        """The model itself, for B, A and Z."""
        coefficients = _term(level, amplitude)
        coefficients[ONE, ONE] = background
        return coefficients

    def linear_slopes(self) -> np.ndarray:
        """The derivatives by the `LINEAR` parameters."""
        return np.array([self.image(1, 0, 0), _term(1, 0), _term(0, 1), _term(0, 1j)])

    def envelope_slopes(self, level: float, amplitude: complex) -> np.ndarray:
        """The derivatives by `CENTRE` and `LOG_SIGMA`, which multiply the Gaussian by t and by t²."""
        return np.array([_term(level, amplitude, *powers) for powers in ((1, 0), (0, 1), (2, 0), (0, 2))])

    def carrier_slopes(self, amplitude: complex) -> np.ndarray:
        """The derivatives by `WAVE_VECTOR`: the fringes a quarter turn on, times the distance from the origin."""
        turned = -1j * amplitude
        lever_x, lever_y = (self.pattern.centre - self.pattern.origin) / self.pattern.sigma
        by_kx = _term(0, turned, x_power=1) + lever_x * _term(0, turned)
        by_ky = _term(0, turned, y_power=1) + lever_y * _term(0, turned)
        return np.array([by_kx, by_ky])

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """[p, q]: the sum over the pixels of the image first[p] times the image second[q]."""
        summed = self._y_products @ second @ self._x_products
        return first.reshape(len(first), -1) @ summed.reshape(len(second), -1).T


def _columns(position: np.ndarray, pattern: Pattern, axis: int) -> np.ndarray:
    """X or Y: [pixel, column]."""
    t = (position - pattern.centre[axis]) / pattern.sigma[axis]
    phase = pattern.k[axis] * (position - pattern.origin[axis])
    columns = np.ones((COLUMNS, position.size))
    columns[GAUSSIAN] = np.exp(-np.minimum(t * t / 2, LARGEST_EXPONENT))
    columns[GAUSSIAN + 1] = columns[GAUSSIAN] * t
    columns[GAUSSIAN + 2] = columns[GAUSSIAN + 1] * t
    columns[COSINE:SINE] = columns[GAUSSIAN:COSINE] * np.cos(phase)
    columns[SINE:] = columns[GAUSSIAN:COSINE] * np.sin(phase)
    return columns.T


def _term(level: float, amplitude: complex, x_power: int = 0, y_power: int = 0) -> np.ndarray:
    """The coefficients of tx^x_power·ty^y_power·gx·gy·(level + Re[amplitude* exp(ik·r)])."""
    coefficients = np.zeros((COLUMNS, COLUMNS))
    coefficients[GAUSSIAN + y_power, GAUSSIAN + x_power] = level
    # a cos(u + v) + b sin(u + v) = a (cos u cos v − sin u sin v) + b (sin u cos v + cos u sin v)
    coefficients[COSINE + y_power, COSINE + x_power] = amplitude.real
    coefficients[SINE + y_power, SINE + x_power] = -amplitude.real
    coefficients[SINE + y_power, COSINE + x_power] = amplitude.imag
    coefficients[COSINE + y_power, SINE + x_power] = amplitude.imag
    return coefficients
