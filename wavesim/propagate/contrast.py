"""How far a pattern gathers even light into spots, from a coarse trial of the hop.

    gain = √⟨I²⟩/⟨I⟩

Errors count against the RMS of a frame, while the light that edges scatter goes as its mean. So a frame of spots, as
lenslets make, bears a narrower band than an even one. The trial is Fresnel's transfer function on a periodic grid
(Goodman, Introduction to Fourier Optics, chapter 4).
"""

import numpy as np
import scipy.fft

from wavesim.devices.cpu import cpu_backend
from wavesim.optics.grid import PASSBAND, Box
from wavesim.propagate.stops import ImagedStop

MOST_TRIAL_SAMPLES = 1536**2
"""A larger trial would cost a good part of what it could save."""
BLOCKS = 4
"""Along each axis. The least gain of any lit block is taken, since the real beam may light only that one."""
DARK_BLOCK = 1e-3
"""Of the brightest block's power."""


def focusing_gain(
    stops: list[ImagedStop], window: Box, band: np.ndarray, spread: np.ndarray, pixel: np.ndarray
) -> float:
    """The gain on pixels of this size, for light within this band; 1 if the trial would be too large.

    `spread` is the matrix λA⁻¹B, by which light moves for each unit of spatial frequency.
    """
    grid = window.grid(PASSBAND / band)
    x, y = (axis._replace(size=BLOCKS * scipy.fft.next_fast_len(-(-axis.size // BLOCKS))) for axis in grid)
    if x.size * y.size > MOST_TRIAL_SAMPLES:
        return 1.0
    backend = cpu_backend()
    field = np.prod([stop.amplitude((x, y), backend).astype(np.complex64) for stop in stops], axis=0)
    fx, fy = np.fft.fftfreq(x.size, x.step), np.fft.fftfreq(y.size, y.step)[:, None]
    phase = -np.pi * (spread[0, 0] * fx**2 + 2 * spread[0, 1] * fx * fy + spread[1, 1] * fy**2)
    irradiance = np.abs(scipy.fft.ifft2(scipy.fft.fft2(field) * backend.phasor(phase))) ** 2
    spectrum = scipy.fft.fft2(irradiance)
    backend.scale(spectrum, np.sinc(fx * pixel[0]), np.sinc(fy[:, 0] * pixel[1]))
    blocks = scipy.fft.ifft2(spectrum).real.reshape(BLOCKS, y.size // BLOCKS, BLOCKS, -1)

    mean, rms = blocks.mean(axis=(1, 3)), np.sqrt(np.mean(blocks**2, axis=(1, 3)))
    lit = mean > DARK_BLOCK * mean.max()
    return float(np.min(rms[lit] / mean[lit])) if lit.any() else 1.0
