"""Straight fringes under a Gaussian envelope, fitted to a whole frame at once.

    I = B + exp(−(x − x₀)²/2σx² − (y − y₀)²/2σy²) · (A + Re[Z* exp(i k·r)])

x and y are in pixels from the frame's centre. The visibility is |Z|/A and the phase arg Z, so the fringes go as
cos(k·r − phase). Every derivative of this model is a short sum of products f(x)·g(y), so a Gauss-Newton step
costs one thin matrix product with the frame.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from wavesim.errors import ReconstructionError

MIN_PIXELS = 8


class Carrier(NamedTuple):
    """The fringes' wave vector in radians per pixel, and the point at which their phase is quoted."""

    kx: float
    ky: float
    x: float
    y: float

    @property
    def period(self) -> float:
        return math.tau / math.hypot(self.kx, self.ky)

    @property
    def angle(self) -> float:
        return math.atan2(self.ky, self.kx)


@dataclass(frozen=True)
class Fringes:
    """An interferogram's mean level and complex fringe amplitude, in the same units."""

    level: float
    amplitude: complex
    covariance: np.ndarray = field(repr=False)
    """Of (level, Re amplitude, Im amplitude)."""
    carrier: Carrier | None = None
    background: float = 0.0
    centre: tuple[float, float] = (0.0, 0.0)
    sigma: tuple[float, float] = (math.inf, math.inf)
    warnings: tuple[str, ...] = ()

    @property
    def visibility(self) -> float:
        return abs(self.amplitude) / self.level

    @property
    def phase(self) -> float:
        return cmath.phase(self.amplitude)

    @property
    def significant(self) -> bool:
        """Whether there are fringes beyond what noise could make."""
        return abs(self.amplitude) > max(8 * math.sqrt(np.trace(self.covariance[1:, 1:]) / 2), 2e-3 * self.level)

    def model(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The fitted frame at pixel coordinates from its centre."""
        assert self.carrier is not None
        kx, ky, x0, y0 = self.carrier
        spot = np.exp(-(((x - self.centre[0]) / self.sigma[0]) ** 2 + ((y - self.centre[1]) / self.sigma[1]) ** 2) / 2)
        wave = (self.amplitude.conjugate() * np.exp(1j * (kx * (x - x0) + ky * (y - y0)))).real
        return self.background + spot * (self.level + wave) / (math.tau * self.sigma[0] * self.sigma[1])

    def unexplained(self, frame: np.ndarray) -> float:
        """The share of a frame's variance that the fit leaves."""
        step = max(len(frame) // 128, 1)
        x, y = pixel_coordinates(frame.shape[1]), pixel_coordinates(len(frame))[::step, None]
        return float(np.var(frame[::step] - self.model(x, y)) / np.var(frame[::step]))


def as_stack(frames: Any) -> np.ndarray:
    """One frame or several as [frame, y, x], checked."""
    try:
        stack = np.asarray(frames)
    except ValueError:
        raise ReconstructionError("the frames differ in size. Crop them alike.") from None
    if stack.dtype.kind not in "iuf" or stack.ndim not in (2, 3) or stack.size == 0:
        raise ReconstructionError(
            f"frames must be real arrays [y, x] or [frame, y, x], not {stack.dtype} {stack.shape}."
        )
    if min(stack.shape[-2:]) < MIN_PIXELS:
        raise ReconstructionError(
            f"{stack.shape[-1]} × {stack.shape[-2]} pixels are too few to fit. Give at least {MIN_PIXELS} each way."
        )
    if stack.dtype.kind == "f" and not np.isfinite(stack.sum(dtype=float)):
        raise ReconstructionError("a frame holds NaN or infinite values. Mend or crop those pixels.")
    return stack.reshape(-1, *stack.shape[-2:])


def saturation_warnings(stack: np.ndarray) -> tuple[str, ...]:
    """Clipping shows as a pile of pixels at the highest value."""
    frame = stack[0]
    tops = frame.max(axis=1)
    top = tops.max()
    piled = int(np.count_nonzero(frame[tops == top] == top))
    if piled < max(20, 1e-4 * frame.size) or piled == frame.size:
        return ()
    if frame.dtype.kind != "f" and piled < np.count_nonzero(frame >= top - min(top, 3)) / 2:
        return ()
    return (f"{piled / frame.size:.2%} of the pixels are saturated, which biases the fit. Shorten the exposure.",)


def pixel_coordinates(size: int) -> np.ndarray:
    return np.arange(size) - (size - 1) / 2


def find_carrier(frame: np.ndarray) -> tuple[float, float]:
    """The wave vector of the strongest fringes, pointing toward +x, or toward +y if they are nearer to level."""
    window = [np.hanning(size + 2)[1:-1].astype(np.float32) for size in frame.shape]
    windowed = np.subtract(frame, frame.min(), dtype=np.float32) * np.outer(*window)
    spectrum = np.abs(scipy.fft.rfft2(windowed))
    ky, kx = np.fft.fftfreq(frame.shape[0]), np.fft.rfftfreq(frame.shape[1])
    # The envelope's own peak falls away from zero frequency: step past it, in rings of its own shape.
    sigma = first_envelope(windowed)[1]
    across, up = sigma * np.min(frame.shape[::-1] / sigma)
    ring = np.rint(np.hypot(kx * across, ky[:, None] * up)).astype(int)
    tallest = np.zeros(ring.max() + 1, spectrum.dtype)
    np.maximum.at(tallest, ring.ravel(), spectrum.ravel())
    rising = np.flatnonzero(np.diff(tallest[1:]) > 0)
    if not rising.size:
        raise ReconstructionError("the frame shows no fringes.")
    row, column = np.unravel_index(np.argmax(np.where(ring > rising[0] + 1, spectrum, 0)), spectrum.shape)

    def offset(below: float, at: float, above: float) -> float:
        a, b, c = np.log(np.maximum([below, at, above], 1e-30 + 1e-9 * at))
        return float(np.clip((a - c) / (2 * (a - 2 * b + c)), -0.5, 0.5)) if a + c < 2 * b else 0.0

    fy = ky[row] + offset(*spectrum[(row + np.arange(-1, 2)) % len(ky), column]) / frame.shape[0]
    fx = kx[column] + (
        offset(*spectrum[row, column - 1 : column + 2]) / frame.shape[1] if 0 < column < len(kx) - 1 else 0
    )
    sign = -1 if fy < -fx else 1
    return sign * math.tau * fx, sign * math.tau * fy


def _strips(frame: np.ndarray, floor: float, scale: float) -> Iterator[tuple[slice, np.ndarray]]:
    """(frame − floor)/scale in float32, a few rows at a time in one buffer, which stays in the cache.

    A strip's product with ten columns is too small for BLAS to wake its threads, which would double its time.
    """
    height = max(52_000 // frame.shape[1], 1)
    buffer = np.empty((height, frame.shape[1]), np.float32)
    for start in range(0, len(frame), height):
        rows = slice(start, min(start + height, len(frame)))
        strip = buffer[: rows.stop - start]
        strip[:] = frame[rows]
        if floor:
            strip -= floor
        if scale != 1:
            strip *= 1 / scale
        yield rows, strip


def _some(size: int, sigma: float, count: int = 128) -> np.ndarray:
    """Rows or columns, `count` or more of them across the beam. Even spacing could beat with fringes."""
    every = max(min(size, int(6 * sigma)) // count, 1)
    index = np.arange(size // every)
    return index * every + (index * 0.618034 % 1 * every).astype(int)


def first_envelope(frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rough centre (x, y) and σ (x, y), from the row and column sums."""
    centre, sigma = [], []
    for axis in range(2):
        profile = frame.sum(axis=axis, dtype=np.uint32 if frame.dtype in (np.uint8, np.uint16) else None).astype(float)
        weight = np.maximum(profile - profile.min() - 0.05 * np.ptp(profile), 0) + 1e-300
        t = pixel_coordinates(profile.size)
        weight /= weight.sum()
        centre.append(weight.dot(t))
        sigma.append(max(1.15 * math.sqrt(weight.dot((t - centre[-1]) ** 2)), 1.0))
    return np.array(centre), np.array(sigma)


class _Model:
    """The model about one set of envelope and carrier parameters, as coefficients on products Y[:, i]·X[:, j]."""

    _ONE, _SPOT, _WAVE = 0, 1, 4  # the columns: 1; g, tg, t²g; and those three times cos, then times sin

    def __init__(
        self, pixels: Sequence[np.ndarray], centre: np.ndarray, sigma: np.ndarray, k: np.ndarray, origin: np.ndarray
    ) -> None:
        self.centre, self.sigma, self.origin = centre, sigma, origin
        columns = []
        for i, position in enumerate(pixels):
            t, phase = (position - centre[i]) / sigma[i], k[i] * (position - origin[i])
            out = np.ones((10, position.size))
            out[1] = np.exp(-np.minimum(t * t / 2, 25))
            out[2] = out[1] * t
            out[3] = out[2] * t
            out[4:7], out[7:] = out[1:4] * np.cos(phase), out[1:4] * np.sin(phase)
            columns.append(out.T)
        self.x, self.y = columns
        self._squares = self.x.T @ self.x, self.y.T @ self.y

    def term(self, level: float, amplitude: complex, x_power: int = 0, y_power: int = 0) -> np.ndarray:
        """tx^m·ty^n·spot·(level + Re[amplitude* exp(ik·r)])."""
        out = np.zeros((10, 10))
        out[self._SPOT + y_power, self._SPOT + x_power] = level
        a, b = amplitude.real, amplitude.imag
        out[self._WAVE + y_power :: 3, self._WAVE + x_power :: 3] = [[a, b], [b, -a]]
        return out

    def value(self, background: float, level: float, amplitude: complex) -> np.ndarray:
        out = self.term(level, amplitude)
        out[self._ONE, self._ONE] = background
        return out

    def jacobian(self, level: float, amplitude: complex, free_carrier: bool, free_envelope: bool = True) -> np.ndarray:
        """By B, A, Re Z, Im Z, x₀/σx, y₀/σy, ln σx, ln σy, and then kx·σx and ky·σy."""
        rows = [self.value(1, 0, 0), self.term(1, 0), self.term(0, 1), self.term(0, 1j)]
        if not free_envelope:
            return np.array(rows)
        rows += [self.term(level, amplitude, *powers) for powers in ((1, 0), (0, 1), (2, 0), (0, 2))]
        if free_carrier:
            lever = (self.centre - self.origin) / self.sigma
            turned = -1j * amplitude
            rows += [self.term(0, turned, 1 - i, i) + lever[i] * self.term(0, turned) for i in range(2)]
        return np.array(rows)

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Σ over pixels of first[p]·second[q]."""
        across, up = self._squares
        return first.reshape(len(first), -1) @ (up @ second @ across).reshape(len(second), -1).T


def fit_fringes(frames: Any, carrier: Carrier | None = None, envelope: Any = None) -> Fringes:
    """The fast estimator, on the mean of the frames. `level` is the light under the whole envelope.

    With `carrier`, the fringes' spacing and direction are taken as known, which holds up at any visibility.
    With `envelope` too, a centre and a σ, so is the beam's shape, which holds up even in the dark.
    """
    stack = as_stack(frames)
    frame = stack[0] if len(stack) == 1 else stack.mean(axis=0, dtype=np.float32)
    floor = float(frame.min())
    scale = float(frame.max()) - floor
    if scale == 0 and envelope is not None:
        return Fringes(0.0, 0j, np.zeros((3, 3)), carrier, floor, *envelope)
    if scale == 0:
        raise ReconstructionError("the frame is blank: every pixel has the same value.")
    if 0 <= floor < scale / 10 and 1 < scale < 1e5:  # as a camera's counts are: float32 can take them as they stand
        floor, scale = 0.0, 1.0
    centre, sigma = first_envelope(frame) if envelope is None else np.array(envelope, float)
    k = np.array(carrier[:2] if carrier else find_carrier(frame))
    origin = np.array(carrier[2:]) if carrier else centre
    widest = 20.0 * np.array(frame.shape[::-1])
    x, y = (pixel_coordinates(size) for size in frame.shape[::-1])
    rows: Any = _some(len(frame), sigma[1])
    if carrier is None or envelope is not None or 3 * rows.size > len(frame):
        rows = slice(None)

    for iteration in range(40):  # on some of the rows at first, while the fit is far off
        model = _Model((x, y[rows]), centre, sigma, k, origin)
        across = np.ascontiguousarray(model.x, np.float32)
        seen = model.y.T @ np.concatenate([strip @ across for _, strip in _strips(frame[rows], floor, scale)])
        basis, seen = model.jacobian(0, 0, False, False), seen.ravel()
        linear = np.linalg.lstsq(model.products(basis, basis), basis.reshape(4, -1) @ seen, rcond=1e-13)[0]
        fitted = model.value(linear[0], linear[1], complex(*linear[2:]))
        jacobian = model.jacobian(linear[1], complex(*linear[2:]), carrier is None, envelope is None)
        # The envelope is fitted to the light between and under the fringes alike. If the beam is not quite
        # Gaussian, the misfit is then the same at every visibility, and calibration removes it.
        probes = np.concatenate([model.jacobian(linear[1], 0, False)[: len(jacobian)], jacobian[8:]])
        inverse = np.linalg.pinv(model.products(probes, jacobian), rcond=1e-13)
        step = inverse @ (probes.reshape(-1, 100) @ seen - model.products(probes, fitted[None])[:, 0])
        size = float(np.abs(step[4:]).max(initial=0))
        step *= 0.5 / max(size, 0.5)
        linear += step[:4]
        if carrier is None:
            k = k + step[8:] / sigma
        if envelope is None:
            centre = np.clip(centre + step[4:6] * sigma, -widest, widest)
            sigma = np.clip(sigma * np.exp(step[6:8]), 0.5, widest)
        if isinstance(rows, slice) and size < 1e-3:  # what a step leaves goes as its square
            break
        if size < 0.02 or iteration > 5:
            rows = slice(None)
    if not (linear[1] > 0 or envelope):
        raise ReconstructionError("the frame shows no beam: no bright spot stands above the background.")

    area = math.tau * float(sigma.prod()) * scale
    to_totals = np.zeros((3, len(jacobian)))
    to_totals[:, 1:4], to_totals[:, 6:8] = np.eye(3), linear[1:, None]
    covariance = _scatter(frame, floor, scale, model, fitted, np.tensordot(area * to_totals @ inverse, probes, 1))
    warnings = saturation_warnings(stack)
    if size > 1e-2:
        warnings += ("the fit of the envelope did not settle: the beam is far from Gaussian, or overfills the frame.",)
    return Fringes(
        area * float(linear[1]),
        area * complex(*linear[2:]),
        covariance,
        Carrier(*k.tolist(), *origin.tolist()),
        floor + scale * float(linear[0]),
        (float(centre[0]), float(centre[1])),
        (float(sigma[0]), float(sigma[1])),
        warnings,
    )


def _scatter(
    frame: np.ndarray, floor: float, scale: float, model: _Model, fitted: np.ndarray, influence: np.ndarray
) -> np.ndarray:
    """Σ residual²·influence[p]·influence[q], which holds for noise that differs from pixel to pixel.

    Some 30,000 pixels of the beam give it to a few per cent.
    """
    some = _some(len(frame), model.sigma[1])
    columns = _some(frame.shape[1], model.sigma[0], 30_000 // min(some.size, math.ceil(6 * model.sigma[1]), 128))
    x, y = model.x[columns].T.astype(np.float32, "C"), model.y[some]
    largest = np.abs(influence).max()
    left, expected = (y @ influence / largest).astype(np.float32), (y @ fitted).astype(np.float32)
    for factor in (left, expected, x):  # products of their far wings would be denormal numbers, which are very slow
        factor[np.abs(factor) < 1e-7] = 0
    total = np.zeros((len(influence),) * 2)
    for rows, residual in _strips(frame[some].take(columns, axis=1), floor, scale):
        residual -= expected[rows] @ x
        weighted = left[:, rows] @ x
        weighted *= residual
        weighted = weighted.reshape(len(influence), -1)
        total += np.vecdot(weighted[:, None], weighted)
    return total * (frame.size / (some.size * columns.size)) * largest**2


def fit_scan(phases: Any, signals: Any) -> Fringes:
    """level + Re[amplitude* exp(i·phase)], fitted to dark-subtracted signals taken at known phases."""
    phases, signals = np.asarray(phases, float), np.asarray(signals, float)
    if phases.ndim != 1 or phases.shape != signals.shape or not np.isfinite([phases, signals]).all():
        raise ReconstructionError(
            f"a scan needs one finite signal for each phase, not {signals.shape} for {phases.shape}."
        )
    design = np.column_stack([np.ones_like(phases), np.cos(phases), np.sin(phases)])
    if len(phases) < 4 or np.linalg.matrix_rank(design, tol=1e-6) < 3:
        raise ReconstructionError("a scan needs at least four signals, at three or more different phases.")
    solve = np.linalg.pinv(design)
    level, real, imaginary = solve @ signals
    if not level > 0:
        raise ReconstructionError("the scan shows no light above the dark level.")
    variance = np.sum((signals - design @ solve @ signals) ** 2) / (len(phases) - 3)
    return Fringes(float(level), complex(real, imaginary), variance * solve @ solve.T)
