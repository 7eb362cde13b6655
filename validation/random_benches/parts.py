"""Random stops, masks and modulators, sized to the beam that arrives. Each is drawn about its own centre."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from validation.random_benches.plan import pick
from validation.reference.patterns import CosineGrating, Pattern, Ramp, Ripples, SoftAperture, Vortex
from validation.reference.quadrature import Cells, Disc, Opening, Unsolvable

EDGE_SPREAD = 1.5
"""A hard opening's central lobe is about so much wider than that of a Gaussian one with the same variance."""
LEAST_OPENING = 6
"""In wavelengths. Scalar theory does not hold for much less."""
MOST_COLUMNS = 1200
"""Of a grating's array."""


class Arriving(NamedTuple):
    """What a part is sized to.

    Attributes:
        sigma: The standard deviations of the light on the part's plane, in m.
        wavelength: In m.
        needs_edge: Whether the part must have an edge of its own, as in a plane wave.
        smooth: Whether it must have none.
        winged: Whether the light has the wings of an edge, or other orders, beyond `sigma`.
    """

    sigma: np.ndarray
    wavelength: float
    needs_edge: bool
    smooth: bool
    winged: bool


class Drawn(NamedTuple):
    """A part with no place yet, and roughly what it does to a beam.

    Attributes:
        fields: Its type and fields.
        passes: The standard deviations of |t|² along x′ and y′, in m, if it has an opening.
        spread: Those that it adds to the direction.
        turn: What the order that is followed adds to the direction's x′ component.
        hard: Whether t has a jump.
        iris: The radius of an iris in contact with it, in m.
    """

    fields: dict[str, Any]
    passes: np.ndarray | None = None
    spread: np.ndarray = np.zeros(2)
    turn: float = 0.0
    hard: bool = False
    iris: float | None = None


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def round_size(light: Arriving) -> float:
    """One standard deviation for both axes."""
    return math.sqrt(light.sigma.prod())


def with_edges(drawn: Drawn, opening: Opening, light: Arriving) -> Drawn:
    """The part, with what a hard opening does to the beam."""
    if isinstance(opening, Disc):
        passes = narrowest = np.full(2, opening.radius / 2)
    else:
        passes = np.ptp(opening.bounds, axis=0) / math.sqrt(12)
        narrowest = np.array([np.ptp(spans[0]) for spans in opening]) / math.sqrt(12)
    if math.sqrt(12) * narrowest.min() < LEAST_OPENING * light.wavelength:
        raise Unsolvable("an opening is too small for scalar theory")
    spread = EDGE_SPREAD * light.wavelength / (4 * math.pi * narrowest)
    return drawn._replace(passes=passes, spread=np.hypot(drawn.spread, spread), hard=True)


def _disc(rng: Generator, light: Arriving) -> Disc:
    return Disc(round_size(light) * log_uniform(rng, 0.7, 3.5))


def _sides(rng: Generator, light: Arriving) -> np.ndarray:
    return light.sigma * log_uniform(rng, 1.5, 6) * rng.uniform(0.75, 1.3, 2)


def _function(rng: Generator, light: Arriving, make: Callable[[Opening | None], Pattern], **effects: Any) -> Drawn:
    """A function mask that is endless, or has an iris on it, or has a round or a square edge in its function."""
    edge = (
        "none"
        if light.smooth
        else pick(rng, {"iris": 1, "round": 1, "square": 1, "none": 0 if light.needs_edge else 2})
    )
    if edge == "none":
        return Drawn({"type": "mask", "function": make(None)}, **effects)
    opening: Opening = _disc(rng, light)
    if edge == "square" and not isinstance(make(None), Vortex):
        opening = Cells.rectangle(*_sides(rng, light))
    if edge == "iris" and isinstance(opening, Disc):
        drawn = Drawn({"type": "mask", "function": make(None)}, iris=opening.radius, **effects)
    else:
        drawn = Drawn({"type": "mask", "function": make(opening)}, **effects)
    return with_edges(drawn, opening, light)


def iris(rng: Generator, light: Arriving) -> Drawn:
    disc = _disc(rng, light)
    return with_edges(Drawn({"type": "iris", "radius": disc.radius}), disc, light)


def slit(rng: Generator, light: Arriving) -> Drawn:
    return _slits(rng, light, 1, light.sigma[0] * log_uniform(rng, 0.5, 5), 0)


def double_slit(rng: Generator, light: Arriving) -> Drawn:
    separation = light.sigma[0] * log_uniform(rng, 1, 3.5)
    return _slits(rng, light, 2, separation * rng.uniform(0.2, 0.6), separation)


def _slits(rng: Generator, light: Arriving, count: int, width: float, separation: float) -> Drawn:
    tall = not light.needs_edge and rng.random() < 0.4
    height = 0.01 if tall else light.sigma[1] * log_uniform(rng, 1.5, 6)
    fields = {"type": "slits", "count": count, "width": width, "height": height}
    if count > 1:
        fields["separation"] = separation
    return with_edges(Drawn(fields), Cells.regular((count, 1), (separation, 0), (width, height)), light)


def soft_aperture(rng: Generator, light: Arriving) -> Drawn:
    radius = round_size(light) * log_uniform(rng, 1, 4)
    spread = np.full(2, light.wavelength / (math.tau * radius))
    return Drawn({"type": "mask", "function": SoftAperture(radius)}, np.full(2, radius / 2), spread)


def smooth_phase(rng: Generator, light: Arriving) -> Drawn:
    count = rng.integers(1, 4)
    depths = rng.uniform(0.3, 1.5, count)
    frequencies = rng.uniform(-0.25, 0.25, (count, 2)) / light.sigma
    waves = np.column_stack([depths, frequencies, rng.uniform(0, math.tau, count)])
    spread = light.wavelength * np.linalg.norm((1 + depths[:, None]) / 2 * frequencies, axis=0)
    return _function(rng, light, lambda opening: Ripples(waves, opening=opening), spread=spread)


def vortex(rng: Generator, light: Arriving) -> Drawn:
    charge = int(rng.choice([-2, -1, 1, 2, 3]))
    spread = abs(charge) * light.wavelength / (4 * math.pi * light.sigma)
    return _function(rng, light, lambda opening: Vortex(charge, opening=opening), spread=spread, hard=True)


def coarse_grating(rng: Generator, light: Arriving) -> Drawn:
    """A function whose orders stay together, so that what follows takes them all."""
    frequency = log_uniform(rng, 0.3, 1.5) / light.sigma[0]
    spread = np.array([0.8 * light.wavelength * frequency, 0])
    if light.smooth or rng.random() < 0.6:
        return _function(rng, light, lambda opening: CosineGrating(frequency, opening=opening), spread=spread)
    return _ronchi(rng, light, frequency, spread=spread)


def _ronchi(rng: Generator, light: Arriving, frequency: float, **effects: Any) -> Drawn:
    width, height = _sides(rng, light)
    count = min(max(round(width * frequency), 3), MOST_COLUMNS)
    bars = Cells.regular((count, 1), (1 / frequency, 0), (rng.uniform(0.3, 0.6) / frequency, height))
    drawn = Drawn({"type": "mask", "function": Pattern(opening=bars)}, **effects)
    return with_edges(drawn, Cells.rectangle(count / frequency, height), light)


def _turn(rng: Generator) -> float:
    size = log_uniform(rng, 0.02, 0.3) if rng.random() < 0.4 else rng.uniform(0.3, 1.0)
    return size * rng.choice([-1, 1])


def grating_function(rng: Generator, light: Arriving) -> Drawn:
    """A function of which one first order is followed."""
    turn = _turn(rng)
    frequency = turn / light.wavelength
    kind = rng.integers(3 if light.smooth else 4)
    if kind == 0 or (light.smooth and light.winged):
        return _function(rng, light, lambda opening: Ramp(frequency, opening=opening), turn=turn)
    if light.winged:  # each other order would bring wings from another place on an endless grating
        light = light._replace(needs_edge=True)
    if kind == 1:
        return _function(rng, light, lambda opening: CosineGrating(frequency, opening=opening), turn=turn)
    if kind == 2:
        waves = np.array([[rng.uniform(0.6, 1.8), frequency, 0, rng.uniform(0, math.tau)]])
        return _function(rng, light, lambda opening: Ripples(waves, opening=opening), turn=turn)
    return _ronchi(rng, light, abs(frequency), turn=turn)


class _Picture(NamedTuple):
    """Phases in rad as [y, x], on pixels of this pitch, and what they do to a beam."""

    phases: np.ndarray
    pitch: tuple[float, float]
    spread: np.ndarray = np.zeros(2)
    turn: float = 0.0

    def drawn(self, light: Arriving, **fields: Any) -> Drawn:
        drawn = Drawn({**fields, "pitch": self.pitch}, spread=self.spread, turn=self.turn)
        return with_edges(drawn, Cells.rectangle(*np.multiply(self.phases.shape[::-1], self.pitch)), light)


def _blaze(rng: Generator, light: Arriving) -> _Picture:
    turn, steps, rows = _turn(rng), rng.choice([2, 3, 4, 6, 8]), rng.integers(1, 5)
    width, height = _sides(rng, light)
    pitch = light.wavelength / abs(turn) / steps
    columns = round(width / pitch)
    if not 4 * steps <= columns <= MOST_COLUMNS:
        raise Unsolvable("a grating has too few lines, or too many")
    phases = np.tile(np.sign(turn) * math.tau * np.arange(columns) / steps % math.tau, (int(rows), 1))
    return _Picture(phases, (pitch, height / rows), turn=turn)


def _coarse_picture(rng: Generator, light: Arriving) -> _Picture:
    """Random pixels, a stepped vortex, or a stepped lens with a tilt."""
    kind = rng.integers(3)
    counts = rng.integers(3, 9, 2) if kind == 0 else rng.integers(8, 25, 2)
    sides = _sides(rng, light)
    x, y = np.meshgrid(*(np.linspace(-1, 1, count) for count in counts))
    cycles: np.ndarray | float
    if kind == 0:
        phases, cycles = rng.uniform(0, rng.uniform(1, math.tau), x.shape), 0.3 * counts
    elif kind == 1:
        phases, cycles = rng.choice([-2, -1, 1, 2]) * np.arctan2(y, x), 1.0
    else:
        phases, cycles = rng.uniform(-4, 4) * (x * x + y * y) + rng.uniform(-3, 3) * x + rng.uniform(-3, 3) * y, 1.2
    pitch_x, pitch_y = sides / counts
    return _Picture(phases % math.tau, (pitch_x, pitch_y), cycles * light.wavelength / sides)


def array_mask(rng: Generator, light: Arriving) -> Drawn:
    picture = _coarse_picture(rng, light)
    amplitudes = rng.uniform(rng.choice([0.2, 1]), 1, picture.phases.shape)
    return picture.drawn(light, type="mask", array=amplitudes * np.exp(1j * picture.phases))


def grating_array(rng: Generator, light: Arriving) -> Drawn:
    picture = _blaze(rng, light)
    bars = (picture.phases < 3).astype(float)
    return picture.drawn(light, type="mask", array=bars if rng.random() < 0.5 else np.exp(1j * picture.phases))


def modulator(rng: Generator, light: Arriving) -> Drawn:
    picture = _blaze(rng, light) if rng.random() < 0.5 else _coarse_picture(rng, light)
    greys = np.rint(picture.phases / math.tau * 256) % 256  # so that no phase lies half way between two greys
    rows, columns = greys.shape
    fill_factor = 1.0 if rng.random() < 0.7 else rng.uniform(0.8, 0.96)
    pattern = greys / 256 * math.tau
    return picture.drawn(light, type="slm", pixels=(columns, rows), pattern=pattern, fill_factor=fill_factor)


def reflective_modulator(rng: Generator, light: Arriving) -> Drawn:
    drawn = modulator(rng, light)
    return drawn._replace(fields={**drawn.fields, "reflective": True})


MAKERS: dict[str, Callable[[Generator, Arriving], Drawn]] = {
    "iris": iris,
    "slit": slit,
    "double slit": double_slit,
    "soft aperture": soft_aperture,
    "smooth phase": smooth_phase,
    "vortex": vortex,
    "coarse grating": coarse_grating,
    "grating function": grating_function,
    "array mask": array_mask,
    "grating array": grating_array,
    "modulator": modulator,
    "reflective modulator": reflective_modulator,
}
