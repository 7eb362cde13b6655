"""The error that one path's faults make in a frame.

A path whose amplitude is ρ times the brightest one's, and whose field is out by ε, changes their sum by ρε. What it
lacks may be the very light that would have fallen on the detector. So ρ² is the power that it started with, and not
that which it brings, over the power that the brightest path does bring.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from wavesim.detect.waves import Wave, Waves
from wavesim.devices.backend import Backend
from wavesim.optics.ray import Ray
from wavesim.runtime.log import Doubt, Log

POINTS = 64
"""Along each axis, for the power of a wave. A share of the light need not be known well."""


def warn_of(doubts: dict[int, list[Doubt]], rays: Sequence[Ray], waves: Waves, backend: Backend, log: Log) -> None:
    """Give one warning for each kind of fault, if it matters to the frame.

    Args:
        doubts: Those of each path, by its number.
        rays: The paths at a detector.
        waves: Theirs.
        backend: That of the waves.
        log: Where warnings go.
    """
    if not any(doubts.values()):
        return
    brightest = 0.0
    if len(rays) > 1:
        twins = Counter(map(_twin_key, rays))
        lone = [(ray, wave) for ray, wave in zip(rays, waves, strict=True) if wave and twins[_twin_key(ray)] == 1]
        brightest = max((ray.strength**2 * _power_of(wave, backend) for ray, wave in lone), default=0.0)
    totals: dict[tuple[str, str], Doubt] = {}
    for index, own in doubts.items():
        weight = math.sqrt(min(_power_at_start(rays[index]) / brightest, 1.0)) if brightest and own else 1.0
        for doubt in own:
            so_far = totals.get((doubt.what, doubt.remedy), doubt._replace(error=0.0))
            totals[doubt.what, doubt.remedy] = so_far._replace(error=math.hypot(so_far.error, weight * doubt.error))
    for doubt in totals.values():
        log.doubt(doubt)


def _twin_key(ray: Ray) -> Hashable:
    """Equal for the two paths of Babinet's principle. They may cancel, so neither tells how bright the frame is."""
    return ray.route, ray.frame, ray.strength


def _power_of(wave: Wave, backend: Backend) -> float:
    """Within the window, for a Jones matrix of strength 1."""
    if wave.box.empty:
        return 0.0
    x, y = grid = wave.box.pixels(POINTS)
    return float(np.sum(np.abs(backend.get(wave.envelope(grid, backend))) ** 2)) * abs(x.step * y.step)


def _power_at_start(ray: Ray) -> float:
    """A bound on that which has passed a path's first stop, times the share that its parts and orders leave."""
    beam = ray.beam
    power = beam.start.power
    if beam.stops:
        arriving = beam.before(beam.stops[0]).gaussian
        power = min(power, abs(arriving.amplitude) ** 2 * 4 * float(beam.stops[0].box.half.prod()))
    return ray.strength**2 * power
