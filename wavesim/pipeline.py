"""One run, from a scene to its result. Start reading here."""

import functools
from collections.abc import Mapping
from typing import Any

import xarray as xr

from wavesim.detect.arriving import is_lit
from wavesim.detect.ledger import why_dark
from wavesim.errors import about
from wavesim.experiments import Analysis, Outcome
from wavesim.experiments.simulation import Simulation
from wavesim.result import SimulatedResult
from wavesim.runtime.log import Log
from wavesim.runtime.seeds import checked_seed
from wavesim.runtime.settings import Settings
from wavesim.scene.scene import Scene, work_of_a_run

DARK = 1e-10
"""A detector with less than this share of the launched power has only what rounding and far wings leave."""


def run_scene(
    scene: Scene, seed: int | None = None, *, drift: Mapping[str, Any] | None = None, **options: Any
) -> SimulatedResult:
    """Trace, propagate, detect and reconstruct. `Bench.run` describes the arguments."""
    log = Log()
    settings = Settings.from_options(**options, work=work_of_a_run(scene), warn=log.warn)
    simulation = scene.simulation(settings, log, drift)
    seed = checked_seed(seed)

    # 1. Trace: place the parts, and follow each chief ray through them.
    trace = simulation.traced

    readings: dict[str, xr.Dataset] = {}
    for name, readout in simulation.readouts.items():
        with about(f"part '{name}'"):
            # 2. Propagate: carry the profile of each path that ends here onto the detector's plane.
            # 3. Detect: let those waves interfere, integrate over the pixels, and add the sensor's noise.
            # Light with a spectrum or an extent goes through all three steps again for each wavelength and point.
            readings[name] = readout.read(simulation.light, seed)

    # 4. Reconstruct. That takes many more frames, so it waits until the user asks for `result.state`.
    state = functools.partial(reconstruct, scene.analysis, simulation, seed)

    result = SimulatedResult(scene, simulation, seed, readings, state)
    for name in _unlit(simulation, readings):
        simulation.log.warn(why_dark(name, trace, result.ledger))
    return result


def reconstruct(analysis: Analysis | None, simulation: Simulation, seed: int) -> Outcome | None:
    """Take the frames that an analysis needs, its calibration included, and find the state from them alone."""
    if analysis is None:
        return None
    with about("analysis"):
        outcome = analysis.run(simulation, seed)
    if analysis.published:
        outcome.figures["published"] = analysis.published
    return outcome


def _unlit(simulation: Simulation, readings: Mapping[str, xr.Dataset]) -> list[str]:
    """The detectors that no beam reaches. One that interference leaves dark is not among them."""
    light = simulation.light
    dark = [name for name, reading in readings.items() if reading.variables["power"].values <= DARK * light.power]
    return [name for name in dark if not is_lit(simulation.readouts[name], light)]
