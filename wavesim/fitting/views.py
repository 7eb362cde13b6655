"""Ways to compare the model with the data. Each turns a recording into rows, and the cost is Σ (data − model)².

`Pixels` is the comparison that counts. Its cost has narrow minima, which a search would miss from afar. `Blurred` and
`Spectral` have wide ones that lie near to the true one, and lead the search there from coarse to fine.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wavesim.fitting.observations import Recording

ROW_LENGTH = 1024
"""Single precision sums so many products to about 1e-7. The rows' sums are added in double precision."""
DARK = 1e-30
"""A sum of squares at or below which single precision has nothing left."""
SAMPLED_PIXELS = 150_000
"""Of a larger frame, only some rows enter the autocorrelation. They give it to better than a per cent."""
LAG_STEPS = 3
"""Lags along each axis, up to the reach of a `Spectral` view. With fewer, other fringes match at all of them."""
LEAST_DECORRELATION = 0.01
"""Of an autocorrelation that is 1 at no lag. Less than this is not trusted, since the noise is only estimated."""


class Match(NamedTuple):
    """The best scales and backgrounds for some rows of the model, and what is then left."""

    cost: float
    scales: dict[Recording, float]
    backgrounds: dict[Recording, float]


class View(Protocol):
    """A comparison."""

    data: dict[Recording, np.ndarray]
    """The rows of the data."""
    linear: int
    """How many scales and backgrounds it fits."""

    def rows(self, recording: Recording, signal: np.ndarray) -> np.ndarray:
        """Those of the model."""

    def match(self, rows: Mapping[Recording, np.ndarray]) -> Match:
        """Compare the rows of every recording."""

    def residual(self, recording: Recording, rows: np.ndarray, match: Match) -> np.ndarray:
        """Data less model."""

    def linear_columns(self, recording: Recording, rows: np.ndarray) -> dict[int, np.ndarray]:
        """The derivatives of the model by each scale or background that is fitted, by its number."""


def dot(one: np.ndarray, other: np.ndarray) -> float:
    """The scalar product of two long vectors of single precision, to about 1e-8."""
    whole = one.size - one.size % ROW_LENGTH
    by_row = np.vecdot(one[:whole].reshape(-1, ROW_LENGTH), other[:whole].reshape(-1, ROW_LENGTH))
    return float(by_row.sum(dtype=float) + one[whole:].dot(other[whole:]))


class Level(NamedTuple):
    """A recording's scale, or its background."""

    number: int | None
    """Among those that are fitted; None if it is fixed."""
    value: float = 0.0
    """If it is fixed."""


Levels = Mapping[Recording, tuple[Level, Level]]
"""The scale and the background of each recording."""


class Pixels:
    """Pixel by pixel: χ² = Σ (data − scale·signal − background)²/σ². The scales and backgrounds enter linearly.

    Args:
        weights: 1/σ for each pixel or reading, and 0 for those that are left out.
        levels: The scale and the background of each recording.
    """

    def __init__(self, weights: Mapping[Recording, np.ndarray], levels: Levels) -> None:
        self.weights = {one: weights[one].astype(one.values.dtype, copy=False).ravel() for one in weights}
        self.levels = levels
        self.data = {one: one.values.ravel() * weight for one, weight in self.weights.items()}
        self.linear = len({level.number for pair in levels.values() for level in pair} - {None})
        self._flat = {one: (dot(weight, weight), dot(weight, self.data[one])) for one, weight in self.weights.items()}

    def rows(self, recording: Recording, signal: np.ndarray) -> np.ndarray:
        return signal.ravel() * self.weights[recording]

    def sums(self, recording: Recording, rows: np.ndarray) -> np.ndarray:
        """The products of the model's rows with themselves, with a flat background and with the data."""
        return np.array([dot(rows, other) for other in (rows, self.weights[recording], self.data[recording])])

    def match(self, rows: Mapping[Recording, np.ndarray]) -> Match:
        match = self.match_of_sums({one: self.sums(one, rows[one]) for one in rows})
        residuals = (self.residual(one, rows[one], match) for one in rows)
        return match._replace(cost=sum(dot(residual, residual) for residual in residuals))

    def match_of_sums(self, sums: Mapping[Recording, np.ndarray]) -> Match:
        """The same from `sums` alone. Its cost lacks the constant Σ data², and is good to about 1e-7 of that."""
        # The fixed levels follow the fitted ones, so that one quadratic form holds them all.
        values, places = [0.0] * self.linear, {}
        for one in sums:
            places[one] = [
                len(values) + i if number is None else number for i, (number, _) in enumerate(self.levels[one])
            ]
            values += [level.value for level in self.levels[one]]
        levels, normal, right = np.array(values), np.zeros((len(values), len(values))), np.zeros(len(values))
        for one, (with_itself, with_flat, with_data) in sums.items():
            flat, flat_with_data = self._flat[one]
            normal[np.ix_(places[one], places[one])] += [[with_itself, with_flat], [with_flat, flat]]
            right[places[one]] += [with_data, flat_with_data]

        fitted = [i for i in range(self.linear) if normal[i, i] > DARK]
        _solve_for(levels, fitted, normal, right)
        if negative := [scale for scale, _ in places.values() if levels[scale] < 0]:  # light cannot darken a pixel
            levels[negative] = 0
            _solve_for(levels, [i for i in fitted if i not in negative], normal, right)
        scales, backgrounds = ({one: float(levels[places[one][i]]) for one in sums} for i in range(2))
        return Match(float(levels @ normal @ levels - 2 * levels @ right), scales, backgrounds)

    def residual(self, recording: Recording, rows: np.ndarray, match: Match) -> np.ndarray:
        residual = rows * -match.scales[recording]
        residual += self.data[recording]
        residual -= self.weights[recording] * match.backgrounds[recording]
        return residual

    def linear_columns(self, recording: Recording, rows: np.ndarray) -> dict[int, np.ndarray]:
        columns = zip(self.levels[recording], (rows, self.weights[recording]), strict=True)
        return {level.number: column for level, column in columns if level.number is not None}


def _solve_for(levels: np.ndarray, fitted: list[int], normal: np.ndarray, right: np.ndarray) -> None:
    """Put in the best values of the levels that are fitted."""
    levels[fitted] = 0
    sizes = np.sqrt(np.diag(normal)[fitted])
    scaled = normal[np.ix_(fitted, fitted)] / np.outer(sizes, sizes)
    # A signal that is flat to within the rounding of the sums cannot be told from the background.
    levels[fitted] = np.linalg.lstsq(scaled, (right - normal @ levels)[fitted] / sizes, rcond=1e-6)[0] / sizes


class Blurred:
    """Each recording blurred to a few cells across, less its mean and scaled to a norm of 1.

    The cost is then 2·(1 − correlation) for each. Beams that lie far apart overlap once they are blurred.
    """

    linear = 0

    def __init__(self, recordings: Sequence[Recording], cells: int) -> None:
        self._blurs = {one: [_blur(size, cells) for size in one.values.shape] for one in recordings if one.is_frame}
        self._coverage = {one: self._blurred(one, one.usable.astype(np.float32)) for one in recordings}
        self.data = {one: self._shape(one, one.values) for one in recordings}

    def rows(self, recording: Recording, signal: np.ndarray) -> np.ndarray:
        return self._shape(recording, signal * recording.usable)

    def match(self, rows: Mapping[Recording, np.ndarray]) -> Match:
        cost = sum(float(np.sum((self.data[one] - rows[one]) ** 2)) for one in rows)
        return Match(cost, dict.fromkeys(rows, 1.0), dict.fromkeys(rows, 0.0))

    def residual(self, recording: Recording, rows: np.ndarray, match: Match) -> np.ndarray:
        return self.data[recording] - rows

    def linear_columns(self, recording: Recording, rows: np.ndarray) -> dict[int, np.ndarray]:
        return {}

    def _blurred(self, recording: Recording, values: np.ndarray) -> np.ndarray:
        if not recording.is_frame:
            return values.astype(float)
        down, across = self._blurs[recording]
        return (down @ values @ across.T).ravel().astype(float)

    def _shape(self, recording: Recording, values: np.ndarray) -> np.ndarray:
        cells, flat = self._blurred(recording, values), self._coverage[recording]
        cells -= flat * (cells.dot(flat) / flat.dot(flat))
        size = float(np.linalg.norm(cells))
        return cells / size if size**2 > DARK else np.zeros_like(cells)


def _blur(size: int, cells: int) -> np.ndarray:
    """[cell, pixel]: Gaussians whose standard deviation is the distance from one to the next."""
    cells = min(cells, size)
    spacing = size / cells
    distance = (np.arange(size) + 0.5) / spacing - (np.arange(cells)[:, None] + 0.5)
    # Past 6σ the weights are set to zero, since numbers that underflow are slow.
    return np.where(np.abs(distance) < 6, np.exp(-(distance**2) / 2), 0.0).astype(np.float32)


class Spectral(Blurred):
    """`Blurred`, with each frame's autocorrelation at lags d up to `reach` pixels.

    Fringes cos(k·r + φ) have the autocorrelation cos(k·d), wherever they lie. By the Wiener–Khinchin theorem this is
    the power spectrum, blurred by 1/reach. So with a short reach, fringes of quite another period still resemble them.

    Args:
        recordings: The data.
        cells: As for `Blurred`.
        reach: In pixels.
        noise: The standard deviation of a pixel in each frame. It adds to the autocorrelation only at no lag.
    """

    def __init__(
        self, recordings: Sequence[Recording], cells: int, reach: int, noise: Mapping[Recording, float]
    ) -> None:
        super().__init__(recordings, cells)
        self._reach = reach
        self._sizes = {}
        for one in recordings:
            if one.is_frame:
                fall = self._decorrelation(one, one.values, noise[one])
                self._sizes[one] = max(float(np.linalg.norm(fall)), LEAST_DECORRELATION * math.sqrt(fall.size))
                self.data[one] = np.append(self.data[one], fall / self._sizes[one])

    def rows(self, recording: Recording, signal: np.ndarray) -> np.ndarray:
        rows = super().rows(recording, signal)
        if not recording.is_frame:
            return rows
        return np.append(rows, self._decorrelation(recording, signal, 0.0) / self._sizes[recording])

    def _decorrelation(self, recording: Recording, values: np.ndarray, noise: float) -> np.ndarray:
        """1 − R(d)/R(0) for each lag. The frame is taken as one long row, for the model as for the data."""
        height, width = values.shape
        count = np.count_nonzero(recording.usable)
        values = values * recording.usable
        flat = ((values - float(values.sum(dtype=float)) / count) * recording.usable).ravel()
        steps = {round(self._reach * step / LAG_STEPS) for step in range(-LAG_STEPS, LAG_STEPS + 1)}
        lags = {dy * width + dx for dy in steps for dx in steps if 2 * abs(dy) < height and 2 * abs(dx) < width}
        rows = slice(0, None, max(values.size // SAMPLED_PIXELS, 1))
        padded = np.append(flat, np.zeros(max(lags), flat.dtype))

        def correlation(lag: int) -> float:
            shifted = padded[lag : lag + flat.size].reshape(height, width)
            return float(np.vecdot(flat.reshape(height, width)[rows], shifted[rows]).sum(dtype=float))

        energy = correlation(0)
        energy = max(energy - np.count_nonzero(recording.usable[rows]) * noise**2, LEAST_DECORRELATION * energy, DARK)
        return np.array([1 - correlation(lag) / energy for lag in sorted(lags) if lag > 0])
