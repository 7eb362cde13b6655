"""The fit of `FringeModel` to a frame, by Gauss and Newton's method, and the covariance of what it finds.

With the Jacobian J, and images W that weigh the residual, each step solves (WᵀJ)·step = Wᵀ(frame − model). Plain least
squares has W = J. To first order a result is a weighted sum of the pixels, Σ h·frame, so its variance is Σ h²·residual²
even if the noise differs from pixel to pixel (White, Econometrica 48, 817, 1980).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wavesim.reconstruct.fringe_model import CENTRE, LINEAR, LOG_SIGMA, WAVE_VECTOR, FringeModel, Pattern
from wavesim.reconstruct.stacks import pixel_coordinates
from wavesim.shortcuts import Shortcut

STRIPS = Shortcut("fringe_strips", "the whole frame is rescaled, and summed in double precision")
ROUGH_STEPS = Shortcut("fringe_rough_steps", "every step of a fit of fringes takes every row")
SAMPLED_ERRORS = Shortcut("fringe_sampled_errors", "the errors of a fit of fringes come from every pixel's residual")

MOST_STEPS = 40
"""A Gaussian beam takes under ten. The rest is a margin for other shapes."""
LONGEST_STEP = 0.5
"""In σ, ln σ or radians per σ. The model is far from linear over a longer one."""
CONVERGED = 1e-3
"""The fit ends with a step this short. What a step leaves goes as its square."""
NEARLY_CONVERGED, MOST_ROUGH_STEPS = 0.02, 7
"""After a step this short, whose square is under `CONVERGED`, or after so many, the steps take every row."""
NARROWEST, WIDEST = 0.5, 20.0
"""The bounds on σ: half a pixel, and so many frames that the beam looks flat. They keep a wild step finite."""
SINGULAR = 1e-13
"""Relative to the largest. A smaller singular value of the normal equations is rounding error."""

BEAM_SIGMAS = 6
"""The beam's full width in σ. It holds 99.7 % of the light."""
SAMPLED_ROWS = 128
"""Across the beam: enough for a rough step."""
SAMPLED_PIXELS = 30_000
"""Of the beam. About a tenth of them carry most of the weight, and they give a variance to √(2/3000), or 3 %."""
GOLDEN_FRACTION = 0.618034
"""Its multiples fill the interval from 0 to 1 evenly, and never repeat."""
STRIP_PIXELS = 52_000
"""A strip stays in the CPU's cache, and its product with ten columns is too small for BLAS to wake its threads."""
NEGLIGIBLE = 1e-7
"""float32's resolution. Smaller factors are made zero, as their products would be denormal numbers, which are slow."""


class ScaledFrame(NamedTuple):
    """A frame that is fitted as (pixels − floor)/scale, so that neither its unit nor its offset costs precision."""

    pixels: np.ndarray
    floor: float
    scale: float

    @classmethod
    def between(cls, pixels: np.ndarray, darkest: float, brightest: float) -> "ScaledFrame":
        """For a frame whose values span that range."""
        span = brightest - darkest
        is_like_counts = 0 <= darkest < span / 10 and 1 < span < 1e5  # float32 can take these as they stand
        return cls(pixels, 0.0, 1.0) if STRIPS.on and is_like_counts else cls(pixels, darkest, span)

    @property
    def precision(self) -> type:
        """That of the strips."""
        return np.float32 if STRIPS.on else np.float64

    def strips(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Some rows at a time, with their scaled values. Each strip overwrites the last."""
        height, width = self.pixels.shape
        strip_height = max(STRIP_PIXELS // width, 1) if STRIPS.on else height
        buffer: np.ndarray = np.empty((strip_height, width), self.precision)
        for start in range(0, height, strip_height):
            rows = slice(start, min(start + strip_height, height))
            strip = buffer[: rows.stop - start]
            strip[:] = self.pixels[rows]
            if self.floor:
                strip -= self.floor
            if self.scale != 1:
                strip *= 1 / self.scale
            yield rows, strip

    def summed_against(self, model: FringeModel) -> np.ndarray:
        """Yᵀ·frame·X, flattened. Its product with an image's coefficients is the sum of that image times the frame."""
        x: np.ndarray = np.ascontiguousarray(model.x, self.precision)
        return (model.y.T @ np.concatenate([strip @ x for _, strip in self.strips()])).ravel()


class Step(NamedTuple):
    """One step of the fit."""

    model: FringeModel
    """Where it starts."""
    fitted: np.ndarray
    """The best image of that model."""
    weights: np.ndarray
    """The images W."""
    inverse: np.ndarray
    """(WᵀJ)⁻¹."""
    linear: np.ndarray
    """B, A, Re Z and Im Z where it ends."""
    change: np.ndarray
    """Of each parameter."""
    length: float
    """The largest change that the pattern needed, before that was held to `LONGEST_STEP`."""


def fit_pattern(frame: ScaledFrame, pattern: Pattern, free_envelope: bool, free_carrier: bool) -> tuple[Pattern, Step]:
    """The best pattern, from a first guess, and the last step to it. A free carrier needs a free envelope."""
    height, width = frame.pixels.shape
    x, y = pixel_coordinates(width), pixel_coordinates(height)
    widest = WIDEST * np.array([width, height])
    some_rows = _sample(height, pattern.sigma[1], SAMPLED_ROWS)
    # Unknown fringes could alias on some of the rows, and more than a third of them would save too little.
    rough = ROUGH_STEPS.on and free_envelope and not free_carrier and 3 * some_rows.size <= height

    for steps_taken in range(1, MOST_STEPS + 1):
        rows = some_rows if rough else slice(None)
        model = FringeModel(x, y[rows], pattern)
        sums = frame._replace(pixels=frame.pixels[rows]).summed_against(model)
        step = _step(model, sums, free_envelope, free_carrier)
        if free_carrier:
            pattern = pattern._replace(k=pattern.k + step.change[WAVE_VECTOR] / pattern.sigma)
        if free_envelope:
            pattern = pattern._replace(
                centre=np.clip(pattern.centre + step.change[CENTRE] * pattern.sigma, -widest, widest),
                sigma=np.clip(pattern.sigma * np.exp(step.change[LOG_SIGMA]), NARROWEST, widest),
            )
        if not rough and step.length < CONVERGED:
            break
        if step.length < NEARLY_CONVERGED or steps_taken >= MOST_ROUGH_STEPS:
            rough = False
    return pattern, step


def _step(model: FringeModel, sums: np.ndarray, free_envelope: bool, free_carrier: bool) -> Step:
    """Fit the linear parameters exactly, and step from there. `sums` is from `ScaledFrame.summed_against`."""
    basis = model.linear_slopes()
    linear = np.linalg.lstsq(model.products(basis, basis), basis.reshape(len(basis), -1) @ sums, rcond=SINGULAR)[0]
    background, level, real, imaginary = linear
    amplitude = complex(real, imaginary)
    fitted = model.image(background, level, amplitude)

    jacobian = weights = basis
    if free_envelope:
        jacobian = np.concatenate([jacobian, model.envelope_slopes(level, amplitude)])
        # The envelope is fitted to the light between and under the fringes alike. If the beam is not quite
        # Gaussian, the misfit is then the same at every visibility, and calibration removes it.
        weights = np.concatenate([weights, model.envelope_slopes(level, 0)])
    if free_carrier:
        jacobian = np.concatenate([jacobian, model.carrier_slopes(amplitude)])
        weights = np.concatenate([weights, jacobian[WAVE_VECTOR]])

    inverse = np.linalg.pinv(model.products(weights, jacobian), rcond=SINGULAR)
    residual = weights.reshape(len(weights), -1) @ sums - model.products(weights, fitted[None])[:, 0]
    change = inverse @ residual
    length = float(np.abs(change[LINEAR.stop :]).max(initial=0))
    change *= LONGEST_STEP / max(length, LONGEST_STEP)
    return Step(model, fitted, weights, inverse, linear + change[LINEAR], change, length)


def covariance_of_totals(frame: ScaledFrame, step: Step, area: float) -> np.ndarray:
    """The covariance of area·(A, Re Z, Im Z) after the last step, where `area` is proportional to σx·σy."""
    slopes = np.zeros((3, len(step.weights)))
    slopes[:, 1 : LINEAR.stop] = np.eye(3)
    slopes[:, LOG_SIGMA] = step.linear[1:, None]
    influence = np.tensordot(area * slopes @ step.inverse, step.weights, 1)  # the image h of each total

    rows, columns = _pixels_for_errors(frame.pixels.shape, step.model.pattern.sigma)
    largest = np.abs(influence).max()
    y = step.model.y[rows]
    x = _without_wings(step.model.x[columns].T, frame.precision)
    influence_by_row = _without_wings(y @ influence / largest, frame.precision)
    fitted_by_row = _without_wings(y @ step.fitted, frame.precision)

    sample = frame._replace(pixels=frame.pixels[rows].take(columns, axis=1))
    total = np.zeros((3, 3))
    for strip_rows, residual in sample.strips():
        residual -= fitted_by_row[strip_rows] @ x
        weighted = influence_by_row[:, strip_rows] @ x
        weighted *= residual
        weighted = weighted.reshape(3, -1)
        total += np.vecdot(weighted[:, None], weighted)
    return total * (frame.pixels.size / sample.pixels.size) * largest**2


def _pixels_for_errors(shape: tuple[int, ...], sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the columns whose residuals stand for all."""
    height, width = shape
    if not SAMPLED_ERRORS.on:
        return np.arange(height), np.arange(width)
    rows = _sample(height, sigma[1], SAMPLED_ROWS)
    rows_in_beam = min(rows.size, math.ceil(BEAM_SIGMAS * sigma[1]), SAMPLED_ROWS)
    return rows, _sample(width, sigma[0], SAMPLED_PIXELS // rows_in_beam)


def _sample(size: int, sigma: float, count: int) -> np.ndarray:
    """Some of `size` rows or columns, `count` or more of them across the beam. Even spacing could beat with fringes."""
    spacing = max(min(size, int(BEAM_SIGMAS * sigma)) // count, 1)
    index = np.arange(size // spacing)
    return index * spacing + (index * GOLDEN_FRACTION % 1 * spacing).astype(int)


def _without_wings(values: np.ndarray, precision: type) -> np.ndarray:
    out: np.ndarray = values.astype(precision, order="C")
    if precision is np.float32:
        out[np.abs(out) < NEGLIGIBLE] = 0
    return out
