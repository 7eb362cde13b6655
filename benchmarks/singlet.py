"""The focus of a real singlet on 256 × 256 pixels, with nothing kept between runs.

A Gaussian beam of 3 mm goes through an f = 50 mm plano-convex lens that is tilted by 1°, so the spot has spherical
aberration and coma, and no symmetry to use. Both are checked against the Rayleigh-Sommerfeld sum, on the middle
64 × 64 pixels, which hold the spot. wavesim's time includes its trace and its plan.

The peer traces a small grid of rays in NumPy. It fits their optical path and amplitude as polynomials in the direction
cosines, where the pupil's Fourier transform is the field, and hands that pupil to prysm in single precision. It gets
the fewest rays, the coarsest pupil and the fewest points to a pixel that meet wavesim's default accuracy.
As in focus.py, it bins evenly spaced points. It is timed with one point to a pixel too: as it is, which is ten times
outside that accuracy, and with a filter that estimates each pixel's mean from its neighbours. That filter serves only
because these pixels are much finer than the spot.
"""

import functools
import itertools
import math

import numpy as np
import prysm.conf
import prysm.fttools
import prysm.propagation
import scipy.ndimage
from numpy.polynomial import chebyshev

import wavesim as ws
from benchmarks.harness import afresh, error, on_one_core, race, show, verdict
from validation.lens_rays import Bundle, through
from validation.lenses import SINGLET, WAVELENGTH, focus, summed_focus

PIXELS, CHECKED, PITCH, WAIST, DISTANCE = 256, 64, 1e-6, 3e-3, 46.3e-3
LENS = SINGLET._replace(tilt=(math.radians(1), 0))
BENCH, CENTRE = focus(LENS, DISTANCE, PIXELS, PITCH, waist=WAIST)
REACH = 2.8 * WAIST
"""The amplitude there is 4e-4."""


def _pupil(degree: int, size: int) -> tuple[np.ndarray, float]:
    """The spectrum of plane waves at the camera, on `size` × `size` direction cosines; and their step."""
    nodes = REACH * chebyshev.chebpts2(degree + 2)
    x, y = (axis.ravel() for axis in np.meshgrid(nodes, nodes))
    rays = through(LENS, Bundle.along_z(x, y)).to(CENTRE[2])
    p = rays.direction[:2]
    path = rays.path - np.sum(p * (rays.at - CENTRE[:, None])[:2], axis=0)
    middle, half = p.mean(axis=1), REACH / 0.05
    u, v = (p - middle[:, None]) / half
    basis = chebyshev.chebvander2d(v, u, (degree, degree))
    terms = np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) <= degree
    used = basis[:, terms.ravel()]
    fits = np.zeros((3, degree + 1, degree + 1))
    fits[:, terms] = np.linalg.solve(used.T @ used, used.T @ np.array([path - path.mean(), x, y]).T).T

    step = 2 / size
    axis = (np.arange(size) - size // 2) * step
    values = chebyshev.chebvander(axis, degree)
    slopes = chebyshev.chebvander(axis, degree - 1) @ chebyshev.chebder(np.eye(degree + 1))
    path, x, y = values @ fits @ values.T
    (xu, yu), (xv, yv) = values @ fits[1:] @ slopes.T, slopes @ fits[1:] @ values.T
    amplitude = np.exp(-(x * x + y * y) / WAIST**2) * np.sqrt(np.abs(xu * yv - xv * yu)) / half
    phase = (math.tau / WAVELENGTH * path).astype(np.float32)
    return amplitude.astype(np.float32) * (np.cos(phase) + 1j * np.sin(phase)), step * half


def _prysm(degree: int, size: int, points: int) -> np.ndarray:
    prysm.conf.config.precision = 32
    prysm.fttools.mdft.clear()
    (pupil, step), spacing = _pupil(degree, size), PITCH / points
    shift = -spacing / 2 * 1e6  # its axis lies on a sample
    # A direction cosine is a position in a pupil that is 1 m away. prysm's transform has the opposite sign.
    field = prysm.propagation.focus_fixed_sampling(
        pupil.conj(), step * 1e3, 1e3, WAVELENGTH * 1e6, spacing * 1e6, PIXELS * points, (shift, shift)
    )
    squared = field.real**2 + field.imag**2
    rows = functools.reduce(np.add, (squared[i::points] for i in range(points)))
    binned = functools.reduce(np.add, (rows[:, i::points] for i in range(points)))
    return binned * np.float32((step / spacing / points) ** 2)


def _filtered(degree: int, size: int) -> np.ndarray:
    """A pixel's mean is f + δ²f/24 − 17δ⁴f/5760 along each axis, where δ² is the second difference."""
    frame, weights = _prysm(degree, size, 1), np.array([-17, 308, 5178, 308, -17]) / 5760
    return scipy.ndimage.convolve1d(scipy.ndimage.convolve1d(frame, weights, 0), weights, 1)


def _middle(frame: np.ndarray) -> np.ndarray:
    margin = (PIXELS - CHECKED) // 2
    return frame[margin:-margin, margin:-margin]


def least_work(exact: np.ndarray) -> tuple[int, int, int]:
    """The peer's degree, pupil and points to a pixel. Its frame must not wrap around."""
    fewest = math.ceil(PIXELS * PITCH * 2 * REACH / 0.05 / WAVELENGTH)
    for points, size, degree in itertools.product(range(1, 9), range(fewest, fewest + 65, 32), (7, 9, 11)):
        if error(_middle(_prysm(degree, size, points)), exact) <= 1e-3:
            return degree, size, points
    raise RuntimeError("the peer does not reach the accuracy")


@on_one_core()
def run() -> bool:
    exact = summed_focus(LENS, ws.Camera(at=CENTRE, pixels=CHECKED, pitch=PITCH), WAIST, math.inf, order=3)
    degree, size, points = least_work(exact)
    entries = {"wavesim": afresh(BENCH)}
    for count in (points, 1):
        name = f"{(degree + 2) ** 2} rays and prysm, {size}², {count} × {count} to a pixel"
        entries[name] = functools.partial(_prysm, degree, size, count)
    entries["the last, and a filter for pixel means"] = functools.partial(_filtered, degree, size)
    errors, times = {name: error(_middle(work()), exact) for name, work in entries.items()}, race(entries, rounds=9)
    show("The focus of a tilted singlet on a camera, in single precision", times, errors)
    ours, as_accurate, _, filtered = times.values()
    print(f"  → against the peer with the filter: {filtered / ours:.2g}×")
    return verdict("against a ray tracer and prysm, as accurate", as_accurate / ours, 3)
