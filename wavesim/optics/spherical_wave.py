"""The wave from a point, as a `Beam`.

    u(r) = ∫ a(p)·exp(ik p·r) d²p / iλ

A point sends a plane wave of amplitude a(p) into each direction, of which p holds the two cosines across the beam
(Goodman, Introduction to Fourier Optics, chapter 3). The power in d²p = cos θ dΩ is |a|² d²p. So an even a is
Lambert's law, and |a|² ∝ 1/cos θ is the same power in each unit of solid angle.

That integral is what a perfect Fourier lens makes of a plane wave. The beam starts as that wave, one focal length
before the lens, and is at its focus when it leaves the source. The engine then needs nothing new to follow it.
"""

import math

import numpy as np
import scipy.special

from wavesim.optics.apertures import Circle
from wavesim.optics.beam import PLANE_WAVE_WAIST, Beam, Moments
from wavesim.optics.functions import FunctionAperture
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.grid import Box
from wavesim.optics.ideal_lenses import FresnelSpace
from wavesim.optics.steps import Step, Stop, ThinLens

_PARAXIAL_LENS = ThinLens(np.eye(2))
FOURIER_LENS = FresnelSpace(1.0), ThinLens(np.eye(2), real=_PARAXIAL_LENS.trace), FresnelSpace(1.0)
"""Its focal length is 1 m, so the ray that starts at x metres leaves the focus with the direction cosine −x. It has
real rays of its own, or the ideal lenses behind it would be taken to form a relay with it."""
SOFT_EDGE = 0.02
"""The σ of a cone's edge, over its sine. A sharp edge would ring, and put Poisson's spot on the axis."""
EDGE_SIGMAS = 5
"""So far outside its middle, the edge's amplitude is 3e-7. The same number bounds its spectrum."""


def lambertian_wave(power: float, wavelength: float, sine: float, sigmas: float) -> Beam:
    """The wave from a point of a Lambertian surface. Like a plane wave, it has no edge.

    Args:
        power: Into the whole hemisphere, in W.
        wavelength: In m.
        sine: That of the cone by which the trace finds the parts that it meets. The ledger counts power·sine².
        sigmas: See `wavesim.optics.beam.clear_sigmas`.
    """
    wave = Gaussian.at_waist(PLANE_WAVE_WAIST, PLANE_WAVE_WAIST, power / math.pi, wavelength)
    return _focused(Beam(start=wave, gaussian=wave, sigmas=sigmas, counted_radius=sine))


def cone_of_light(power: float, wavelength: float, half_angle: float, sigmas: float) -> Beam:
    """The wave from a point that sends `power` (W) evenly into the solid angle 2π(1 − cos half_angle)."""
    sine = math.sin(half_angle)
    soft = SOFT_EDGE * sine
    # The square of a Gaussian step holds as much as a sharp one that lies σ/√π farther in.
    middle = sine + soft / math.sqrt(math.pi)
    reach = middle + EDGE_SIGMAS * soft

    def amplitude(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        p = np.minimum(np.hypot(x, y), reach + soft)
        return scipy.special.ndtr((middle - p) / soft) * (1 - p * p) ** -0.25

    rings = np.linspace(0, reach, 2001)
    area = float(np.trapezoid(amplitude(rings, 0 * rings) ** 2 * math.tau * rings, rings))
    wave = Gaussian.at_waist(PLANE_WAVE_WAIST, PLANE_WAVE_WAIST, power / area, wavelength)
    box = Box.around(np.zeros(2), np.full(2, reach))
    bandwidth = np.full(2, EDGE_SIGMAS / (math.tau * soft))
    mask = FunctionAperture(function=amplitude, rim=Circle(3 * reach), box=box, bandwidth=bandwidth)
    stop = Stop(aperture=mask, offset=np.zeros(2), part="the source", edge_density=np.zeros(2), box=box)
    deviations = np.concatenate([box.half, wavelength * bandwidth]) / sigmas
    moments = Moments(centre=np.zeros(4), covariance=np.diag(deviations**2))
    return _focused(Beam(start=wave, gaussian=wave, sigmas=sigmas).stopped(stop, moments))


def _focused(beam: Beam) -> Beam:
    for step in FOURIER_LENS:
        beam = beam.then(step)
    return beam


def steps_from_the_point(beam: Beam) -> tuple[Step, ...]:
    """A beam's steps from its source on: without the Fourier lens, if it is a `lambertian_wave`."""
    steps = beam.steps
    return steps[len(FOURIER_LENS) :] if steps and steps[0] is FOURIER_LENS[0] else steps
