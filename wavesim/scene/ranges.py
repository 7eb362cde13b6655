"""The fields that are left free in a fit or an optimization, and how far each may go from its present value."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from wavesim import units
from wavesim.errors import SceneError, WavesimError, about, shown
from wavesim.parts.addresses import Quantity, flattened, is_extinction, numeric_value
from wavesim.scene.scene import Scene

_DIMENSIONS = ("length", "angle", "power", "time", "frequency", "irradiance")
_HALVINGS = 30  # to find the end of a field's own range to a billionth of the offset
_NUDGE = math.pi * 1e-7  # of an offset: a step so small that only a field which is not continuous refuses it


class Range(NamedTuple):
    """The values that a field may take, in SI units. They are values, not offsets, and least ≤ start ≤ most.

    Attributes:
        start: Its present value.
        least: The least.
        most: The greatest.
        dimension: Such as "length"; None for a pure number.
    """

    start: float
    least: float
    most: float
    dimension: str | None

    def written(self, value: float) -> str | float:
        """A value in SI units as `set` takes it. That refuses a large number with no unit, as a likely slip."""
        return Quantity(float(value), self.dimension).written

    def pretty(self, value: float, digits: int = 6) -> str:
        """A value in SI units, rounded for reading."""
        return units.pretty(value, self.dimension or "number", digits)


def read_ranges(scene: Scene, given: Mapping[str, Any]) -> dict[str, Range]:
    """The range of each free field, narrowed to what the field allows: a reflectance stays within 0 to 1.

    Args:
        scene: It holds the present values.
        given: How far the field at each address may be from its present value: one size, such as "20 um", for
            either way; or the offsets [least, most], which may also be written "-5 um:20 um".
    """
    if not isinstance(given, Mapping) or not given:
        raise SceneError('no field is free. Say how far each may move, as in {"m1.tilt.yaw": "0.5 mrad"}.')
    ranges = {}
    for address, offsets in flattened(given).items():
        with about(f"'{address}'"):
            ranges[address] = _read_range(scene, address, offsets)
    _refuse_repeats(scene, ranges)
    return ranges


def dimension_of_field(scene: Scene, address: str) -> str | None:
    """That of the number at an address, such as "length"; None for a pure number."""
    value = numeric_value(scene.parts, address)
    for dimension in _DIMENSIONS:
        with contextlib.suppress(WavesimError):
            scene.set({address: Quantity(value, dimension).written})
            return dimension
    return None


def bisected(is_allowed: Callable[[float], bool], good: float, bad: float, halvings: int) -> tuple[float, float]:
    """A value that is allowed and one that is not, closer together than those given by so many halvings."""
    for _ in range(halvings):
        middle = (good + bad) / 2
        if is_allowed(middle):
            good = middle
        else:
            bad = middle
    return good, bad


def _read_range(scene: Scene, address: str, offsets: Any) -> Range:
    start = numeric_value(scene.parts, address)
    dimension = dimension_of_field(scene, address)
    down, up = _read_offsets(offsets, dimension)
    wanted = Range(start, start + down, start + up, dimension)
    if is_extinction(address):  # a leak above 1 would be read as a ratio
        wanted = wanted._replace(most=min(wanted.most, 1.0))
    if wanted.least == wanted.most:
        raise SceneError(f"the range {shown(offsets)} leaves it no room. Give a wider one.")

    refusals = [_refusal(scene, address, wanted.written(start + _NUDGE * offset)) for offset in (down, up) if offset]
    if all(refusals):
        raise SceneError(f"it cannot move smoothly from {wanted.pretty(start)}, so sweep it instead. ({refusals[0]})")
    return wanted._replace(
        least=_farthest_allowed(scene, address, wanted, wanted.least),
        most=_farthest_allowed(scene, address, wanted, wanted.most),
    )


def _read_offsets(offsets: Any, dimension: str | None) -> tuple[float, float]:
    """The least and the greatest offset, in SI units."""
    if isinstance(offsets, str) and offsets.count(":") == 1:
        offsets = offsets.split(":")
    elif hasattr(offsets, "tolist") and not hasattr(offsets, "units"):
        offsets = offsets.tolist()
    if not isinstance(offsets, list | tuple):
        size = _read_offset(offsets.lstrip("± ") if isinstance(offsets, str) else offsets, dimension)
        if size < 0:
            raise SceneError(f"the range {shown(offsets)} is negative. Give a positive one, or [least, most].")
        return -size, size
    if len(offsets) != 2:
        raise SceneError(f"{shown(offsets)} is not a range. Give one size for either way, or [least, most].")
    down, up = (_read_offset(offset, dimension) for offset in offsets)
    if not down <= 0 <= up:
        raise SceneError(
            f"[least, most] are offsets from the present value, so the first is 0 or less and the second 0 or more, "
            f"unlike {shown(offsets)}. To search elsewhere, set the field first."
        )
    return down, up


def _read_offset(offset: Any, dimension: str | None) -> float:
    size = units.parse(offset, dimension or "number")
    # As in the fields themselves, a bare number that is large in SI units was probably meant in another unit.
    largest_bare, usual = {"length": (0.999, "mm"), "angle": (math.tau + 1e-9, "deg")}.get(dimension or "", (0, ""))
    if dimension and usual and units.is_bare(offset) and abs(size) > largest_bare:
        raise SceneError(
            f"{size:g} has no unit, so it would be {size:g} {units.si_unit(dimension)}. "
            f"Did you mean '{size:g} {usual}'? Write the unit out."
        )
    return size


def _refusal(scene: Scene, address: str, value: Any) -> str:
    """Why the scene does not take a value; "" if it does."""
    try:
        scene.set({address: value})
    except WavesimError as error:
        return str(error)
    return ""


def _farthest_allowed(scene: Scene, address: str, wanted: Range, end: float) -> float:
    """`end`, or else the last value on the way there that the field takes, by bisection."""

    def allowed(value: float) -> bool:
        return not _refusal(scene, address, wanted.written(value))

    if allowed(end):
        return end
    good, bad = bisected(allowed, wanted.start, end, _HALVINGS)
    for usual_end in (0.0, 1.0):
        if min(good, bad) <= usual_end <= max(good, bad) and allowed(usual_end):
            return usual_end
    return good


def _refuse_repeats(scene: Scene, ranges: Mapping[str, Range]) -> None:
    """Of two addresses for one number, such as "m1.tilt.yaw" and "m1.tilt[0]", only the last would act."""
    for address, one in ranges.items():
        farther = one.most if one.most - one.start >= one.start - one.least else one.least
        moved = scene.set({address: one.written(farther)})
        for other in ranges:
            if other != address and not _stays(moved, other, ranges[other].start):
                raise SceneError(f"'{address}' also sets '{other}'. Leave only one of them free.")


def _stays(scene: Scene, address: str, value: float) -> bool:
    try:
        return numeric_value(scene.parts, address) == value
    except SceneError:  # it has been displaced, or is no longer one number
        return False
