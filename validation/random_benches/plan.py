"""What a random bench is to have, before any size is chosen.

Sizes are drawn again and again until the solver can afford the bench. The plan stays, so hard kinds are not lost.
"""

from collections.abc import Mapping
from typing import NamedTuple

from numpy.random import Generator

STEEP_SHARE = 0.15
"""Of the benches, whose last lens bends rays by more than the stated limit."""
SMOOTH_SHARE = 0.2
"""Of the benches, which have no hard edge."""
IMAGE_SHARE = 0.25
"""Of the benches with two parts or more, in which a lens is put to make an image of the part before it."""
SHORTEST = (1e-3, 15e-3, 15e-3)
"""The least distance between two parts is one of these, in m: that of micro-optics, or of parts in mounts. At 1 mm, the
1/kr that the solver leaves out is 1e-4."""

# The odds of each choice.
SOURCES = {"collimated laser": 5, "diverging laser": 2, "plane wave": 3}
PART_COUNTS = {"1": 3, "2": 4, "3": 3, "4": 2}
LENSES = {"lens": 6, "cylindrical lens": 2}
SMOOTH_PARTS = {**LENSES, "soft aperture": 1, "smooth phase": 3, "coarse grating": 1, "grating function": 3}
PARTS = {
    **LENSES,
    "iris": 3,
    "slit": 2,
    "double slit": 2,
    "soft aperture": 0.3,
    "smooth phase": 1.5,
    "vortex": 1.5,
    "coarse grating": 1,
    "grating function": 2,
    "array mask": 1.5,
    "grating array": 1.5,
    "modulator": 1.5,
    "reflective modulator": 2.5,
}
TILTS = {"none": 9, "tiny": 3, "large": 7, "parallel": 1}
SPACINGS = {"near": 1, "far": 1}
SPACINGS_BEHIND_A_LENS = {"near": 1, "far": 1, "focus": 4, "image": 5}


class Step(NamedTuple):
    """A part or the camera.

    Attributes:
        kind: One of `PARTS`, or "camera".
        spacing: Where it stands in the light of the part before: one of `SPACINGS_BEHIND_A_LENS`.
        tilt: One of `TILTS`. "parallel" is to the part before, whichever way the light leaves that.
    """

    kind: str
    spacing: str
    tilt: str


class Plan(NamedTuple):
    """A bench in words.

    Attributes:
        source: One of `SOURCES`.
        steps: The parts, and last the camera.
        smooth: Whether no part may have a hard edge.
        steep: Whether the last lens is to bend rays by more than the stated limit.
        shortest: The least distance between two parts, in m.
    """

    source: str
    steps: list[Step]
    smooth: bool
    steep: bool
    shortest: float


def pick(rng: Generator, odds: Mapping[str, float]) -> str:
    total = sum(odds.values())
    return str(rng.choice(list(odds), p=[one / total for one in odds.values()]))


def draw_plan(rng: Generator, smooth: bool, steep: bool) -> Plan:
    source = pick(rng, SOURCES)
    kinds = [pick(rng, SMOOTH_PARTS if smooth else PARTS) for _ in range(int(pick(rng, PART_COUNTS)))]
    imaging_lens = rng.integers(1, len(kinds)) if len(kinds) > 1 and rng.random() < IMAGE_SHARE else None
    if imaging_lens:
        kinds[imaging_lens] = "lens"
    if smooth and source == "plane wave":
        kinds[0] = "soft aperture"
    if steep:
        kinds[-1] = pick(rng, LENSES)

    steps: list[Step] = []
    for index, kind in enumerate([*kinds, "camera"]):
        spacing = pick(rng, SPACINGS_BEHIND_A_LENS if index and kinds[index - 1] in LENSES else SPACINGS)
        if index - 1 == imaging_lens:
            spacing = "image"
        has_an_object = any(earlier not in LENSES for earlier in kinds[:index])
        if (spacing == "image" and not has_an_object) or (steep and kind == "camera"):
            spacing = "focus"
        steps.append(Step(kind, spacing, "large" if kind == "reflective modulator" else pick(rng, TILTS)))
    return Plan(source, steps, smooth, steep, float(rng.choice(SHORTEST)))
