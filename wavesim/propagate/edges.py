"""What is lost when the spectrum of a hard edge is cut off at the spatial frequency F.

A unit step has the spectrum 1/(2πif) (Goodman, Introduction to Fourier Optics, chapter 2), so the power beyond ±F is
2∫df/(2πf)² = 1/(2π²F) for each edge. An opening with the edge density e therefore scatters the fraction

    e/(2π²F)

of its power beyond F. e is the irradiance summed over the edges, over the power, in 1/m: at least 2/w for an evenly lit
slit of width w (see `Aperture.edge_density`). No band holds all of the light, so the error allowed sets the band.
All arguments are pairs (x, y).
"""

import math

import numpy as np

from wavesim.propagate.abcd import AbcdSystem, largest_per_axis

BLURRED_PIXELS = 10
"""Edges are out of focus if the light at the end of their band has moved by this many pixels. It is a margin."""
PIXEL_AVERAGING = 0.3
"""Pixels of the size p, far wider than 1/F, lower the error of an image by this over √(Fp).

The pixel on each edge lacks that edge's scattered power, which is 1/(2π²Fp) of a lit pixel's. There are ep such pixels
for each lit one, so the relative L2 error is √(ep)/(2π²Fp). That is √(e/(2π²F)) times 0.225/√(Fp), where 0.225 is
1/(π√2). The rest is a margin."""


def scattered_fraction(edge_density: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """The fraction of the power that hard edges diffract beyond a spatial frequency.

    Args:
        edge_density: e, in 1/m.
        cutoff: F, in cycles/m.
    """
    return edge_density / (2 * math.pi**2 * cutoff)


def image_error(edge_density: np.ndarray, cutoff: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """The relative L2 error of a shadow or an image that lacks that light.

    For fine pixels it is the root of the power lost, by Parseval's theorem. Wide pixels average some of it away.

    Args:
        edge_density: e, in 1/m.
        cutoff: F, in cycles/m.
        pixel: The size of the detector's pixel, traced back to the plane of the edges, in m.
    """
    averaging = np.minimum(1, PIXEL_AVERAGING / np.sqrt(cutoff * pixel))
    return np.sqrt(scattered_fraction(edge_density, cutoff)) * averaging


def cutoff_for_error(edge_density: np.ndarray, error: float, pixel: np.ndarray) -> np.ndarray:
    """The lowest F at which neither `image_error` nor `scattered_fraction` is above `error`."""
    tail = edge_density / (2 * math.pi**2)
    for_fine_pixels = tail / error**2
    for_wide_pixels = PIXEL_AVERAGING * np.sqrt(tail / pixel) / error
    for_power = tail / error
    return np.maximum(np.minimum(for_fine_pixels, for_wide_pixels), for_power)


def cutoff_out_of_focus(edge_density: np.ndarray, error: float, pixel: np.ndarray, gain: float = 1.0) -> np.ndarray:
    """`cutoff_for_error`, where the light beyond F has moved many pixels away from its edge.

    That light only beats with the rest. With the share P of the power, it makes a relative error of √(2P) in fringes
    of the frequencies f > F. A pixel takes their amplitude down by sinc(fp), whose mean square over a tail 1/f² is
    1/(6π²F²p²). So the error is √(P/3)/(πFp), which falls faster with F than that of an image does. In a
    frame of spots it is less by the `gain` of contrast.py.
    """
    tail = edge_density / (2 * math.pi**2)
    for_fringes = (np.sqrt(tail / 3) / (math.pi * pixel * error * gain)) ** (2 / 3)
    for_power = tail / error
    return np.minimum(np.maximum(for_fringes, for_power), cutoff_for_error(edge_density, error, pixel))


def leaves_the_beam(system: AbcdSystem, half_width: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Whether light of this frequency lands outside the geometrical beam, where nothing brighter hides its lack.

    It is moved by Bλf, and the beam from an opening of this half-width a has the half-width Aa.
    """
    return system.wavelength * largest_per_axis(system.b) * frequency > largest_per_axis(system.a) * half_width
