"""Power and reciprocity on random benches of real parts, tilted and out of the table's plane."""

import math
import warnings

import numpy as np
import pytest

import wavesim as ws
from wavesim.detect.fibre import fibre_mode, overlap
from wavesim.detect.waves import Wave
from wavesim.optics.apertures import Circle
from wavesim.optics.geometry import Plane
from wavesim.parts.base import FromInside
from wavesim.propagate.plan import Target
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.trace.layout import lay_out
from wavesim.trace.optical_table import OpticalTable, PlacedPart
from wavesim.trace.tracer import trace

WAVELENGTH, WAIST = 632.8e-9, 2e-4
LASER = ws.Laser(wavelength=WAVELENGTH, waist=WAIST, power=1, polarization=[1, "0.6+0.3i"], diameter=2e-3)
FACES = ("ideal", "uncoated", "antireflection", "v_coat")
MOST_WITH_GHOSTS = 2
ABSORBING = ("polarizer", "metal mirror", "curved mirror", "grating", "Jones mask", "dielectric mirror")
"""The last passes some light into its substrate."""


def face(rng):
    return str(rng.choice(FACES))


def slanted(rng, beam, least, most):
    """A normal that is turned from the beam by an angle in this range, toward any side."""
    angle, azimuth = rng.uniform(least, most), rng.uniform(0, math.tau)
    return beam.spanned(math.sin(angle) * math.cos(azimuth), math.sin(angle) * math.sin(azimuth), math.cos(angle))


def facing(rng, beam, most=0.4):
    """Fields that slant a part, turn it about its normal, and half the time put it in back to front."""
    return {
        "normal": (rng.choice([-1, 1]) * np.array(slanted(rng, beam, 0.05, most))).tolist(),
        "angle": rng.uniform(0, 3),
    }


def square(rng, beam, most=0.4):
    return {"normal": facing(rng, beam, most)["normal"]}


def folding(rng, beam):
    return {"normal": [-one for one in slanted(rng, beam, 0.3, 0.9)]}


def on_a_cube(rng, beam):
    """A cube stands level on its y′, so only some normals of its diagonal let a beam meet it square on."""
    normals = [tuple(-one for one in slanted(rng, beam, 0.75, 0.82)) for _ in range(20)]
    return min(normals, key=lambda normal: abs(np.dot(Plane.facing(beam.at, normal).v, beam.w)))


def jones_array(rng):
    matrix = rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2))
    return (matrix / np.linalg.norm(matrix, 2))[:, :, None, None]


def plate_design(rng):
    kind = [{}, {"order": 6}, {"thickness": 1e-3}][rng.integers(3)]
    return {"design_wavelength": WAVELENGTH, "retardance": rng.uniform(1, 3), "wedge": rng.choice([0, 1e-4]), **kind}


# From a generator and the arriving beam's frame, each gives a class, its fields and the ports to go on by.
KINDS = {
    "wave plate": lambda r, b: (ws.WavePlate, {"coating": face(r), **plate_design(r), **facing(r, b)}, ["transmitted"]),
    "polarizer": lambda r, b: (ws.Polarizer, {"coating": face(r), "extinction": 0.1, **facing(r, b)}, ["transmitted"]),
    "displacer": lambda r, b: (
        ws.BeamDisplacer,
        {"length": 0.01, "cut": r.uniform(0.3, 1.3), "coating": face(r), **facing(r, b)},
        ["transmitted", "displaced"],
    ),
    "Wollaston": lambda r, b: (
        ws.WollastonPrism,
        {"wedge": r.uniform(0.2, 0.5), "size": 0.02, "coating": face(r), **facing(r, b, 0.3)},
        ["p", "s"],
    ),
    "window": lambda r, b: (
        ws.Window,
        {"thickness": 3e-3, "coating": face(r), "wedge": r.choice([0, 0.01]), "wedge_angle": 1, **square(r, b, 0.9)},
        ["transmitted"],
    ),
    "prism": lambda r, b: (
        ws.Prism,
        {"apex_angle": r.choice([0.5, 1.0, math.pi / 2]), "coating": face(r), "angle": r.uniform(0, 6)},
        ["transmitted"],
    ),
    "thick lens": lambda r, b: (
        ws.ThickLens,
        {"radii": [r.uniform(0.2, 0.5), -0.6], "thickness": 4e-3, "coating": face(r), **square(r, b, 0.15)},
        ["transmitted"],
    ),
    "metal mirror": lambda r, b: (
        ws.Mirror,
        {"coating": str(r.choice(["aluminium", "protected_silver"])), **folding(r, b)},
        ["reflected"],
    ),
    "dielectric mirror": lambda r, b: (ws.Mirror, {"coating": "dielectric_mirror", **folding(r, b)}, ["reflected"]),
    "curved mirror": lambda r, b: (
        ws.Mirror,
        {"coating": "gold", "curvature_radius": r.choice([-1, 1]) * r.uniform(0.7, 2), **folding(r, b)},
        ["reflected"],
    ),
    "plate splitter": lambda r, b: (
        ws.BeamSplitter,
        {"coating": "plate_splitter", "thickness": 3e-3, "back_coating": face(r), **folding(r, b)},
        ["transmitted", "reflected"],
    ),
    "thin splitter": lambda r, b: (
        ws.BeamSplitter,
        {"coating": "plate_splitter", **folding(r, b)},
        ["transmitted", "reflected"],
    ),
    "cube": lambda r, b: (
        ws.PolarizingBeamSplitter,
        {"cube": 0.02, "coating": face(r), "extinction": 0.05, "normal": on_a_cube(r, b)},
        ["transmitted", "reflected"],
    ),
    "grating": lambda r, b: (
        ws.Grating,
        {"period": 3e-6, "efficiencies": {"1": 0.5, "0": 0.2}, "reflective": bool(r.integers(2)), **facing(r, b)},
        ["order_1"],
    ),
    "Jones mask": lambda r, b: (ws.Mask, {"array": jones_array(r), "pitch": 0.01, **facing(r, b)}, ["transmitted"]),
}


def random_bench(seed, kinds=None):
    """The parts, from "laser" to "end", and the kinds of those between. Each kind comes up in turn with the seed."""
    rng = np.random.default_rng(seed)
    names = list(KINDS)
    while True:
        drawn = kinds or rng.permutation([names[seed % len(names)], *rng.choice(names, rng.integers(1, 5))]).tolist()
        if "Jones mask" in drawn and len(drawn) > 2:  # for speed: behind it, each beam takes a grid
            continue
        parts = chain(rng, drawn)
        if clears_every_edge(parts):
            return parts, drawn


def clears_every_edge(parts):
    """Whether no beam, be it of a port that is not used, meets a part's edge or its side."""
    try:
        traced = trace(lay_out(parts), 1e-3, Log())
    except FromInside:
        return False
    stops = {stop.part for ray in traced.rays_at["end"].recorded for stop in ray.beam.stops}
    return all(isinstance(parts[name], ws.Mask) for name in stops)


def chain(rng, kinds):
    parts, after, with_ghosts = {"laser": LASER}, "laser", 0
    for index, kind in enumerate(kinds):
        beam = lay_out(parts | {"end": ws.Photodetector(after=after, distance=0.06)}).placed["end"].pose
        part, fields, ports = KINDS[kind](rng, beam)
        errors = {"tilt": rng.normal(0, 1e-4, 2).tolist(), "shift": rng.normal(0, 1e-4, 2).tolist()}
        if fields.get("coating") in FACES[1:]:
            with_ghosts += 1
            # For speed: ghosts multiply from part to part, and behind a mask each takes a grid of its own.
            if with_ghosts > MOST_WITH_GHOSTS or "Jones mask" in kinds:
                fields["coating"] = "ideal"
        parts[f"part{index}"] = part(after=after, distance=rng.uniform(0.06, 0.09), **fields, **errors)
        after = f"part{index}.{rng.choice(ports)}"
    return parts | {"end": ws.Photodetector(after=after, distance=0.06, diameter=2e-3)}


def coupling(optics, start, end):
    """3 × 3, on the table: from the field of a laser's mode on one plane, to that of the same mode on another."""
    ends = {
        "laser": PlacedPart("laser", LASER, start, start.w),
        "end": PlacedPart("end", ws.Photodetector(diameter=2e-3), end, end.w),
    }
    settings = Settings()
    mode = fibre_mode(WAIST, WAVELENGTH, settings)
    target = Target("end", mode.box, np.full(2, WAIST / 4))
    total = np.zeros((3, 3), complex)
    for ray in trace(OpticalTable(ends | optics), settings.accuracy, Log()).rays_at["end"].recorded:
        total += overlap(Wave.on(end, ray, target, settings, Log()), mode, settings) * ray.field @ start.axes
    return end.axes.T @ end.axes @ total  # a mode has no field along its axis


def there_and_back(parts):
    """The way back starts along the beam that came, since a coating acts on a beam as it does on its chief ray."""
    table = lay_out(parts)
    placed = dict(table.placed)
    start, nominal = placed.pop("laser").pose, placed.pop("end").pose
    arrived = trace(table, 0.1, Log()).rays_at["end"].recorded
    end = max(arrived, key=lambda ray: ray.strength * ray.near(nominal, Circle(5e-4), 0)).frame
    back_from, back_to = (Plane.facing(plane.at, tuple(-plane.normal)) for plane in (end, start))
    return coupling(placed, start, end), coupling(placed, back_from, back_to)


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_a_bench_run_backward_gives_the_transposed_matrix(seed):
    parts, kinds = random_bench(seed)
    there, back = there_and_back(parts)
    assert np.linalg.norm(there) > 1e-2, kinds
    assert np.linalg.norm(back - there.T) < 1e-4, kinds  # the faintest ghost that is followed


def test_a_faraday_rotator_breaks_that_until_its_field_is_reversed_too():
    parts, _ = random_bench(1, ["metal mirror", "wave plate"])
    rotator = {"after": "laser", "distance": 0.03, "coating": "uncoated", "tilt": [2e-4, 1e-4]}
    there, back = there_and_back(parts | {"rotator": ws.FaradayRotator(rotation=0.5, **rotator)})
    _, back_reversed = there_and_back(parts | {"rotator": ws.FaradayRotator(rotation=-0.5, **rotator)})
    assert np.linalg.norm(back - there.T) > 0.5 * np.linalg.norm(there)
    assert np.linalg.norm(back_reversed - there.T) < 1e-4


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_power_is_conserved(seed):
    parts, kinds = random_bench(seed)
    with warnings.catch_warnings(action="ignore", category=ws.WavesimWarning):  # of what is ideal, and of stray beams
        ledger = ws.Bench(parts).run().ledger
    assert abs(ledger.imbalance) < 1e-3, kinds
    # What a part takes is a remainder, which would hide an error. So a clear part must take nothing.
    clear = [f"part{index}" for index, kind in enumerate(kinds) if kind not in ABSORBING]
    taken = [entry.power for entry in ledger.entries if entry.part in clear and entry.fate in ("absorbed", "dropped")]
    assert sum(map(abs, taken)) < 1e-3, kinds
