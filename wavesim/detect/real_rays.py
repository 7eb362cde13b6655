"""Which of the paths at a detector are followed along real rays.

A path that is alone decides by its own irradiance. Paths that interfere decide together: the paraxial model gives each
a parabola for a sphere, and that error is often the same in all of them, and cancels. It would not if only some had it.
A phase error δ between two equal beams changes their fringes by about δ/2.
"""

import math
from collections.abc import Sequence

import numpy as np

from wavesim.optics.beam import Beam
from wavesim.optics.geometry import Plane
from wavesim.optics.halo import RING
from wavesim.optics.ideal_lenses import with_lenses_made_for_it
from wavesim.optics.ray import Ray
from wavesim.propagate.departure import wavefront_error
from wavesim.propagate.plan import Target, allowed_departure
from wavesim.propagate.planes import ParaxialPath
from wavesim.runtime.settings import Settings

MOST_RAYS = 16
"""Of one source: so many of the brightest are compared with real rays. Those of a cavity or of ghosts repeat them."""


def needs_real_rays(
    rays: Sequence[Ray], plane: Plane, target: Target, settings: Settings, reads_phase: bool
) -> list[bool | None]:
    """`Target.real_rays` for each of some rays that stand on a plane."""
    choices: list[bool | None] = [None] * len(rays)
    for source in {ray.source for ray in rays}:
        own = [index for index, ray in enumerate(rays) if ray.source == source]
        if len(own) > 1 or reads_phase:
            together = _together([rays[index] for index in own], plane, target, settings, reads_phase)
            for index, choice in zip(own, together, strict=True):
                choices[index] = choice
    return choices


def _together(rays: list[Ray], plane: Plane, target: Target, settings: Settings, reads_phase: bool) -> list[bool]:
    beams = [ray.beam_on(plane) for ray in rays]
    # A cut beam has no closed form for its peak. It is taken to be as bright as its Jones matrix allows.
    peaks = np.array([ray.strength for ray in rays])
    if all(beam.diffracted is None for beam in beams):
        peaks *= [abs(beam.gaussian.amplitude) for beam in beams]
    shares = peaks / (peaks.max() or 1)
    allowed = max(allowed_departure(beam, settings) for beam in beams)
    bright = [index for index in np.argsort(-shares)[:MOST_RAYS] if shares[index] > allowed]

    irradiance, phase = 0.0, 0.0
    for index in bright:
        from_chief_ray = target._replace(box=target.box.moved(-rays[index].spot(plane)))
        own = ParaxialPath(beams[index], from_chief_ray, settings).departure
        irradiance, phase = max(irradiance, shares[index] * own.irradiance), max(phase, shares[index] * own.phase)

    needed = irradiance > allowed or (reads_phase and phase > settings.edge_accuracy)
    if not needed and len(bright) > 1 and phase > allowed:
        chosen = [(rays[index], beams[index], shares[index]) for index in bright]
        if all(beam.diffracted is None for _, beam, _ in chosen):
            needed = _fringe_error(chosen, plane, target) > 2 * allowed
        else:  # paths that differ only in polarization, or in a pattern, have one and the same error
            kinds = {(ray.route, tuple(stop.part for stop in ray.beam.stops)) for ray, _, _ in chosen}
            needed = len(kinds) > 1 and phase > 2 * allowed
    return (needed & (shares > allowed)).tolist()


def _fringe_error(beams: list[tuple[Ray, Beam, float]], plane: Plane, target: Target) -> float:
    """The largest RMS phase between two uncut beams that their closed forms leave out, in rad.

    It is taken on a ring where either beam has fallen to 1/e, and weighted by the product of their amplitudes.
    """
    rings = [ray.spot(plane) + RING.T * np.sqrt(2 * beam.gaussian.moments().diagonal()[:2]) for ray, beam, _ in beams]
    points = np.clip(np.concatenate(rings), target.box.low, target.box.high)
    phases, amplitudes = [], []
    for ray, beam, share in beams:
        phase, amplitude = wavefront_error(with_lenses_made_for_it(beam), (points - ray.spot(plane)).T)
        phases.append(phase)
        amplitudes.append(share * amplitude)
    contrast = np.array(amplitudes) / (np.max(amplitudes) or 1)
    errors = np.fmin(np.abs(np.subtract(phases, np.array(phases)[:, None])), 1) * contrast * contrast[:, None]
    return math.sqrt(np.mean(errors.reshape(-1, RING.shape[1]) ** 2, axis=1).max())
