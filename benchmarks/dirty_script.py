"""The dirty Sagnac bench as a script for a library that propagates arrays. Only the dirt's description is wavesim's.

The loop is unfolded by hand into the coordinates of the camera. The script shares all that it can: the way to the
splitter serves both arms, and the window's echoes are summed in one Fourier filter. Its grid may be coarser than the
pixels, and the frame is then interpolated. It leaves out the rims of the parts.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from benchmarks import torch_optics
from validation.closed_forms import gaussian_line

WAVELENGTH, POWER, PIXELS, PITCH = 632.8e-9, 100e-9, (1280, 1024), 5.2e-6
YAW, GLASS, CUBE, WINDOW, TILT = 0.6e-3, 1.515089, 25.4e-3, 3e-3, math.radians(31.018)
IRIS_AT, DUST_AT, OFF_CENTRE = 0.020, 0.055, 6e-3
K = math.tau / WAVELENGTH
SAVED = 1 - 1 / GLASS
"""A length of glass diffracts as this much less air."""
INSIDE = math.asin(math.sin(TILT) / GLASS)
CROSSING_X, CROSSING_Y = WINDOW / GLASS * math.cos(TILT) ** 2 / math.cos(INSIDE) ** 3, WINDOW / GLASS / math.cos(INSIDE)
"""The air that one crossing of the window diffracts as, in its plane of incidence and across it."""
CROSSING = (CROSSING_X + CROSSING_Y) / 2
CUBE_SHIFT = -2 * CUBE * SAVED * YAW + 4 * YAW * (18.7e-3 * SAVED - OFF_CENTRE)
"""Of the beam that the yawed cube reflects twice. Its glass moves it as a plate would. Each reflection turns it about
the cube's centre, 6 mm past the diagonal. The script turns it on the diagonal, with 18.7 mm of glass to come."""
ECHOES = 3

Hop = Callable[[np.ndarray, float, float], np.ndarray]
"""From a field, its pitch and a distance, to the field there."""


class Dirt(NamedTuple):
    """What is wrong with the bench. Lengths are in m."""

    waist: float = 1e-3
    iris: float | None = None
    specks: np.ndarray = np.zeros((0, 2))
    speck_radius: float = 25e-6
    reflectance: float = 0.0
    figures: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] | None = None
    """The height of each mirror, from a row of x′ and a column of y′."""


def numpy_hop(field: np.ndarray, pitch: float, distance: float) -> np.ndarray:
    line = np.exp(-1j * math.pi * WAVELENGTH * distance * np.fft.fftfreq(len(field), pitch) ** 2)
    return scipy.fft.ifft2(scipy.fft.fft2(field) * np.outer(line, line))


def lightpipes_hop(field: np.ndarray, pitch: float, distance: float) -> np.ndarray:
    import LightPipes

    wrapped = LightPipes.Begin(len(field) * pitch, WAVELENGTH, len(field), dtype=np.complex64)
    wrapped.field = field
    return LightPipes.Forvard(wrapped, distance).field * np.complex64(np.exp(-1j * K * distance))


def prysm_hop(field: np.ndarray, pitch: float, distance: float) -> np.ndarray:
    from prysm import propagation
    from prysm.conf import config

    before, config.precision = config.precision, 32
    try:
        return propagation.angular_spectrum(field, WAVELENGTH * 1e6, pitch * 1e3, distance * 1e3, Q=1)
    finally:
        config.precision = 32 if before == np.float32 else 64


def torchoptics_hop(field: np.ndarray, pitch: float, distance: float) -> np.ndarray:
    return torch_optics.hop(field, pitch, distance, WAVELENGTH)


class Script:
    """One library on one square grid.

    Args:
        hop: The library's free space.
        size: The samples across the grid.
        pitch: In m.
        band: With this spatial frequency, in cycles/m, edges are drawn from their exact spectra up to it. Default:
            none, for the share of each cell that is open.
        double: Whether it works in double precision. Default: False.
    """

    def __init__(self, hop: Hop, size: int, pitch: float, band: float | None = None, double: bool = False) -> None:
        self.hop, self.pitch, self.band = hop, pitch, band
        self.x = (np.arange(size) - (size - 1) / 2) * pitch
        self.f = np.fft.fftfreq(size, pitch)
        self.real: Any = np.float64 if double else np.float32
        self.complex: Any = np.complex128 if double else np.complex64

    def frame(self, dirt: Dirt, phase_zero: float) -> np.ndarray:
        """For a phase between the two arms, which a script does not model."""
        through, around = self._arms(dirt)
        h, v = polarization()
        total = h * through + v * complex(np.exp(1j * phase_zero)) * around
        return self._on_pixels((np.abs(total) ** 2 + abs(h) ** 2 * np.abs(around) ** 2).astype(self.real) * (POWER / 4))

    def _arms(self, dirt: Dirt) -> tuple[np.ndarray, np.ndarray]:
        screens = [(IRIS_AT, self._discs(np.zeros((1, 2)), dirt.iris))] if dirt.iris else []
        if len(dirt.specks):  # an odd number of mirrors turns x over
            screens.append((DUST_AT, 1 - self._discs(dirt.specks * (-1, 1), dirt.speck_radius)))
        ends = [*(z for z, _ in screens), 0.150 - 6.7e-3 * SAVED]
        line = gaussian_line(self.x, dirt.waist, WAVELENGTH, ends[0]).astype(self.complex)
        field = np.outer(line, line)
        for (z, screen), end in zip(screens, ends[1:], strict=True):
            field = self.hop(field * screen, self.pitch, end - z)

        first, last, out = 0.100 - 18.7e-3 * SAVED, 0.100 - 6.7e-3 * SAVED, 0.072 - 18.7e-3 * SAVED
        tilt = np.exp(2j * K * YAW * self.x).astype(self.complex)
        through = self._loop(field, dirt, (first - 12.7e-3 * SAVED, 0.112, 0.088, last + out), ("m1", "m2", "m3"), 1)
        window = CROSSING - WINDOW * math.cos(TILT - INSIDE) / math.cos(INSIDE)
        around = self._behind_window(field * tilt, dirt.reflectance)
        around = self._loop(around, dirt, (first + window, 0.112, 0.088, last), ("m3", "m2", "m1"), -1)
        return through, self.hop(around * tilt, self.pitch, out)

    def _loop(self, field: np.ndarray, dirt: Dirt, lengths: tuple[float, ...], mirrors: Any, sign: int) -> np.ndarray:
        if dirt.figures is None:
            return self.hop(field, self.pitch, sum(lengths))
        # The yawed cube moves each beam aside on its way in, and again on its way out. The script does both at once.
        aside = -CUBE * SAVED * YAW if sign > 0 else -CUBE_SHIFT / 2
        for number, (length, mirror) in enumerate(zip(lengths[:-1], mirrors, strict=True)):
            across = sign * (-1) ** number * math.sqrt(2) * (self.x + OFF_CENTRE + aside)
            phase = (-math.sqrt(2) * K * dirt.figures[mirror](across, self.x[:, None])).astype(self.real)
            field = self.hop(field, self.pitch, length) * (np.cos(phase) + 1j * np.sin(phase))
        return self.hop(field, self.pitch, lengths[-1])

    def _behind_window(self, field: np.ndarray, reflectance: float) -> np.ndarray:
        """The window and the yawed cube shift the beam. Each echo lies farther aside, and has come farther."""
        shift = CUBE_SHIFT - WINDOW * math.sin(TILT - INSIDE) / math.cos(INSIDE)
        aside = 2 * WINDOW * math.tan(INSIDE) * math.cos(TILT)
        echo = np.arange(ECHOES + 1 if reflectance else 1)[:, None]
        sizes = (1 - reflectance) * (reflectance * np.exp(2j * K * GLASS * WINDOW * math.cos(INSIDE))) ** echo
        along_x, along_y = (
            np.exp(
                -1j * math.pi * WAVELENGTH * self.f**2 * (one - CROSSING + echo * (2 * one - aside * math.tan(TILT)))
            )
            for one in (CROSSING_X, CROSSING_Y)
        )
        along_x = sizes * along_x * np.exp(-1j * math.tau * self.f * (shift + echo * aside))
        return scipy.fft.ifft2(scipy.fft.fft2(field) * (along_y.T.astype(self.complex) @ along_x.astype(self.complex)))

    def _discs(self, centres: np.ndarray, radius: float) -> np.ndarray:
        if self.band:
            u = np.maximum(math.tau * radius * np.hypot(self.f, self.f[:, None]), 1e-9).astype(self.real)
            fade = np.cos(math.pi / 2 * np.clip(5 * np.abs(self.f) / self.band - 4, 0, 1)) ** 2
            x, y = (fade * np.exp(-1j * math.tau * np.outer(along - self.x[0], self.f)) for along in centres.T)
            spectrum = math.tau * (radius / self.pitch) ** 2 * scipy.special.j1(u) / u * (y.T @ x)
            return scipy.fft.ifft2(spectrum.astype(self.complex)).real
        out = np.zeros((self.x.size, self.x.size), self.real)
        for x, y in centres:
            columns, rows = (
                slice(*np.searchsorted(self.x, [at - radius - self.pitch, at + radius + self.pitch])) for at in (x, y)
            )
            inside = radius - np.hypot(self.x[columns] - x, self.x[rows, None] - y)
            cover = np.clip(inside / self.pitch + 0.5, 0, 1)
            out[rows, columns] += cover * (math.pi * (radius / self.pitch) ** 2 / cover.sum())
        return out

    def _on_pixels(self, irradiance: np.ndarray) -> np.ndarray:
        if self.pitch == PITCH:
            left, bottom = ((self.x.size - count) // 2 for count in PIXELS)
            return irradiance[bottom:-bottom, left : left + PIXELS[0]]
        along_x, along_y = self._pixel_means
        return along_y @ irradiance @ along_x.T

    @functools.cached_property
    def _pixel_means(self) -> list[np.ndarray]:
        """[pixel, sample] along x and y, by Fourier interpolation."""
        from_samples = (
            np.sinc(self.f * PITCH)[:, None] * np.exp(-1j * math.tau * np.outer(self.f, self.x)) / self.f.size
        )
        centres = ((np.arange(count) - (count - 1) / 2) * PITCH for count in PIXELS)
        return [(np.exp(1j * math.tau * np.outer(at, self.f)) @ from_samples).real.astype(self.real) for at in centres]


def phase_between_the_arms(frame_at: Callable[[float], np.ndarray], ideal: np.ndarray) -> float:
    """The one number that a script takes from wavesim's frames, and that from the ideal one.

    Args:
        frame_at: The script's ideal frame, for any such phase in rad.
        ideal: wavesim's.
    """
    quarters = [frame_at(phase) for phase in (0, math.pi / 2, math.pi)]
    mean = (quarters[0] + quarters[2]) / 2
    columns = np.column_stack([(quarter - mean).ravel() for quarter in quarters[1::-1]])
    return math.atan2(*np.linalg.lstsq(columns, (ideal - mean).ravel())[0])


def polarization() -> tuple[complex, complex]:
    """The H and V amplitudes that enter the loop."""
    h, v = _retarder(math.radians(60), math.pi / 2) @ _retarder(math.radians(15), math.pi) @ [0, 1]
    return complex(h), complex(v)


def _retarder(angle: float, retardance: float) -> np.ndarray:
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return turn @ np.diag([1, np.exp(1j * retardance)]) @ turn.T
