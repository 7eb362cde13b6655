"""The known states that calibrate path tomography. The bench makes them itself, with its plates turned for the purpose.

The first should light every path, and fixes the phase of each pair. The second differs from it in phase, and so fixes
the sign (Curic, Giner and Lundeen, arXiv:1906.04122).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wavesim.detect.camera import CameraReadout
from wavesim.detect.light import Light
from wavesim.detect.noise import Frame
from wavesim.errors import SceneError
from wavesim.experiments.base import no_light
from wavesim.experiments.path_plane import FAINT, PathPlane, with_parts
from wavesim.experiments.simulation import Simulation
from wavesim.parts.addresses import with_changes
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.plates import WavePlate
from wavesim.reconstruct.paths import fixes_the_sign
from wavesim.shortcuts import Shortcut

RESCALED_PATHS = Shortcut("rescaled_paths", "each reference of path tomography is traced anew at every lens angle")

LEAST_COHERENCE = 1e-6
"""Of a state that stands in for another. Dividing by it leaves ten of a double's digits."""
REFERENCE_PHASE = math.pi / 3.5
"""Beam k of an array has k² times this phase in the second reference, a seventh of a turn. No coherence then has the
phase π, and most are far from real, so that they fix the sign."""
EVEN_ENOUGH = 0.3
"""The least coherence of the first reference, as a share of the 1/d of an even state. Its phases are then at most
three times as noisy as they need be."""
PLATE_ANGLES = (0.0, 22.5, 45.0, 67.5)
"""In degrees. A half-wave plate splits H evenly at 22.5°, and a quarter-wave plate at 45°."""
ROUNDS = 2
"""Of turning each plate in turn. A later plate's best angle may change an earlier one's."""
FURTHER_TURN = 15.0
"""In degrees: enough to change the state, and too little to darken a path that 22.5° had lit."""


class Traced(NamedTuple):
    """A bench whose light has been followed to the camera at each setting of the lens."""

    simulation: Simulation
    readouts: list[CameraReadout]


def set_for_reference(simulation: Simulation, changes: Mapping[str, Any]) -> Simulation:
    """The bench as it is set for a reference."""
    return with_parts(simulation, with_changes(simulation.parts, changes)) if changes else simulation


def known_state(plane: PathPlane, reference: Simulation) -> np.ndarray:
    """That of a reference, over the paths that reach the camera, with the trace 1; or 0, if they are all dark."""
    seen = sorted(plane.seen)
    state = plane.laser_state(reference)[np.ix_(seen, seen)]
    share = np.trace(state).real
    return state / share if share > FAINT else 0 * state


def rescaled_frames(plane: PathPlane, reference: Simulation, traced: Sequence[Traced]) -> Iterator[Frame] | None:
    """A reference's frames, from a bench that has the same beams at the plane with other amplitudes; or else None.

    The optics behind the plane are linear, so they multiply each ρ_ij by one factor in every such state.
    """
    if not RESCALED_PATHS.on or reference.jitter:
        return None
    for simulation, readouts in traced:
        state = plane.laser_state(simulation)
        changed = {name for name, part in reference.parts.items() if part != simulation.parts[name]}
        rays = [ray for readout in readouts for ray in readout.at(plane.central).rays]
        if (
            np.abs(state).min() > LEAST_COHERENCE * np.trace(state).real
            and changed <= set(plane.ahead)
            and all(ray.ghost == 1 and ray.route.count(name) <= 1 for ray in rays for name in changed)
            and plane.has_the_same_modes(simulation, reference)
        ):
            ratio = (plane.laser_state(reference) / state)[np.ix_(plane.seen, plane.seen)]
            light = plane.laser_light(simulation)
            lasers = (readout.at(plane.central) for readout in readouts)
            return (one.of_paths_at(ratio * one.path_state(light), plane.central) for one in lasers)
    return None


def frame_of(plane: PathPlane, readout: CameraReadout, state: np.ndarray, light: Light) -> Frame:
    """The frame if the paths had any state at the plane, with the power and the spectrum that they have there.

    The factor by which the optics multiply each ρ_ij is found from a state in which none is zero.
    """
    bench, seen = plane.simulation, np.ix_(plane.seen, plane.seen)
    at_plane = plane.state(bench)
    at_camera = bench.camera(plane.detector).path_state(bench.light)
    share, share_at_camera = np.trace(at_plane).real, np.trace(at_camera).real
    if not share_at_camera > FAINT:
        raise no_light(plane.detector)
    if not np.abs(at_plane[seen]).min() > LEAST_COHERENCE * share:
        bench = set_for_reference(bench, even_reference(plane))
        at_plane, at_camera = plane.state(bench), bench.camera(plane.detector).path_state(bench.light)
    if not np.abs(at_plane[seen]).min() > LEAST_COHERENCE * np.trace(at_plane).real:
        raise SceneError(
            f"no setting of the plates lights all the paths {plane.name} coherently. Use the states 'scene'."
        )
    return readout.of_paths(state[seen] * at_camera / at_plane[seen] * (share / share_at_camera), light)


def usual_references(plane: PathPlane) -> list[dict[str, Any]]:
    """The changes that make each of two references; or just the first, if the bench can make no other phases."""
    first = even_reference(plane)
    source = plane.simulation.parts[plane.source]
    others: list[dict[str, Any]] = []
    if isinstance(source, BeamArray):
        phases = REFERENCE_PHASE * np.arange(len(source.centres)) ** 2
        others.append({f"{plane.source}.amplitudes": [f"{math.cos(one):.4f}{math.sin(one):+.4f}i" for one in phases]})
    for name in reversed(_plates(plane)):
        angle = with_changes(plane.simulation.parts, first)[name].angle  # type: ignore[attr-defined]
        others.append({f"{name}.angle": f"{math.degrees(angle) + FURTHER_TURN:g} deg"})
    state = _made_by(plane, first)
    seconds = (first | other for other in others)
    second = next((one for one in seconds if fixes_the_sign([state, _made_by(plane, one)])), None)
    return [first] if second is None else [first, second]


def even_reference(plane: PathPlane) -> dict[str, Any]:
    """The changes that light every path coherently: spinning plates are stopped, and the others turned if need be."""
    parts = plane.simulation.parts
    changes: dict[str, Any] = {
        f"{name}.spinning": False for name in plane.ahead if getattr(parts[name], "spinning", False)
    }
    if isinstance(source := parts[plane.source], BeamArray):
        changes[f"{plane.source}.amplitudes"] = [1] * len(source.centres)
    sizes = np.abs(_made_by(plane, changes))
    for name in _plates(plane)[::-1] * ROUNDS:
        if sizes.min() * len(sizes) > EVEN_ENOUGH:
            break
        for angle in PLATE_ANGLES:
            turned = changes | {f"{name}.angle": f"{angle:g} deg"}
            # The sum of the |ρ_ij| is greatest for an even, pure state.
            if (found := np.abs(_made_by(plane, turned))).sum() > sizes.sum() + FAINT:
                changes, sizes = turned, found
    return changes


def _made_by(plane: PathPlane, changes: Mapping[str, Any]) -> np.ndarray:
    return known_state(plane, set_for_reference(plane.simulation, changes))


def _plates(plane: PathPlane) -> list[str]:
    return [name for name in plane.ahead if isinstance(plane.simulation.parts[name], WavePlate)]
