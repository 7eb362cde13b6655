"""A reference for partly coherent light along one axis. It shares no code with wavesim.

Fields are columns that add incoherently, and each hop is Fresnel's integral by Gauss-Legendre quadrature over the
opening. A bench of rectangles is the product of two such axes.
"""

import math

import numpy as np
import scipy.special


def nodes(spans, count):
    """Points and weights over some intervals."""
    t, w = scipy.special.roots_legendre(count)
    points = np.concatenate([(low + high) / 2 + (high - low) / 2 * t for low, high in spans])
    return points, np.concatenate([(high - low) / 2 * w for low, high in spans])


def fresnel(onto, start, distance, wavelength):
    return np.exp(1j * math.pi * (onto[:, None] - start) ** 2 / (wavelength * distance)) / math.sqrt(
        wavelength * distance
    )


def profile(source, planes, distance, pixels, wavelength, count=200, per_pixel=5):
    """The mean irradiance on some pixels, along one axis. The product of two is that of a lamp of 1 W.

    Args:
        source: The (low, high) of an incoherent source.
        planes: For each, the distance from the one before, its open intervals, and a focal length or None.
        distance: From the last to the pixels.
        pixels: Their centres.
        wavelength: In m.
        count: Nodes on each interval.
        per_pixel: Nodes on each pixel.
    """
    x, weights = nodes([source], count)
    # A Lambertian point of 1 W gives 1/πz² far away, which is λ/√π times |fresnel|² along each axis.
    fields = np.diag(np.sqrt(weights / (source[1] - source[0]) * wavelength / math.sqrt(math.pi))) + 0j
    for gap, spans, focal_length in planes:
        onto, weights = nodes(spans, count)
        lens = np.exp(-1j * math.pi * onto**2 / (wavelength * (focal_length or math.inf)))
        fields, x = (weights * lens)[:, None] * (fresnel(onto, x, gap, wavelength) @ fields), onto
    pitch = pixels[1] - pixels[0]
    points, weights = nodes([(centre - pitch / 2, centre + pitch / 2) for centre in pixels], per_pixel)
    irradiance = np.sum(np.abs(fresnel(points, x, distance, wavelength) @ fields) ** 2, axis=1)
    return (irradiance * weights).reshape(len(pixels), -1).sum(axis=1) / pitch
