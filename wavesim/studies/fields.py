"""What a tolerance study must know of a field, and can tell without a run: its unit, its range, and who feels it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from wavesim.errors import WavesimError
from wavesim.parts.addresses import is_extinction, numeric_value, split_address
from wavesim.parts.base import Idealization
from wavesim.parts.sources import Source
from wavesim.scene.ranges import bisected, dimension_of_field
from wavesim.scene.scene import Scene
from wavesim.scene.tolerances import Spread
from wavesim.studies.imperfections import imperfect

WIDEST = 30.0
"""A limit is sought up to this many times the root mean square of the tolerance that was given."""
_OF_THE_SPECTRUM = ("wavelength", "linewidth", "spectrum")
_OF_THE_INCIDENCE = ("turn", "normal")  # they change the angle of incidence, as `tilt` does
_HALVINGS = 20  # to find the end of a field's range to a millionth of the widest offset


class Reach(NamedTuple):
    """The sizes of the largest negative and positive offset to be tried. Each is 0 if there is none of that sign."""

    down: float
    up: float

    def offset(self, sign: float, size: float) -> float:
        """Of this sign and size, or as near to it as can be."""
        return min(size, self.up) if sign > 0 else -min(size, self.down)

    @property
    def shorter(self) -> float:
        """The farthest offset on the side where the field's range ends sooner; 0 if both are alike."""
        return -self.down if self.down < self.up else self.up if self.up < self.down else 0.0

    @property
    def side(self) -> float:
        """The sign of its offsets; 0 if they have both."""
        return float(bool(self.up) - bool(self.down))


def bound_of(spread: Spread) -> float:
    """The given tolerance as a limit. For a Gaussian, it is that of the even draws which have the same variance."""
    middle, width = spread.middle_and_width
    if spread.normal is not None and spread.kind != "jitter":
        return math.sqrt(3) * width.size
    return abs(middle) + width.size


def reach_of(bench: Scene, spreads: Mapping[str, Spread], address: str) -> Reach:
    """`WIDEST` times its tolerance each way, or less if the field's range ends first, as a reflectance's does at 1."""
    spread = spreads[address]

    def allowed(offset: float) -> bool:
        try:
            built, drift = imperfect(bench, spreads, {address: offset})
            built.set(drift)
        except WavesimError:
            return False
        return True

    def farthest(sign: float) -> float:
        bad = WIDEST * spread.typical.size
        if spread.side == -sign:
            return 0.0
        if sign > 0 and is_extinction(address):  # a leak above 1 would be read as a ratio
            bad = min(bad, 1 - numeric_value(bench.parts, address))
        if allowed(sign * bad):
            return bad
        good, _ = bisected(lambda size: allowed(sign * size), 0.0, bad, _HALVINGS)
        return good

    return Reach(down=farthest(-1), up=farthest(1))


def dimension_at(bench: Scene, address: str, spread: Spread) -> str | None:
    """That of the field, even if its tolerance was given as a bare number. None for a pure number."""
    return spread.typical.dimension or dimension_of_field(bench, address)


def unfelt_by(bench: Scene, address: str) -> tuple[Idealization, ...]:
    """The idealizations through which an error of this field does less than it would in a real part.

    Those of a source's wavelength are in the other parts, and each then begins with their names.
    """
    name, (field, *_) = split_address(address)
    part = bench[name]
    if isinstance(part, Source) and field in _OF_THE_SPECTRUM:
        names: dict[Idealization, list[str]] = {}
        for key, other in bench.parts.items():
            for one in other.idealizations() if other.present else ():
                if "wavelength" in one.unfelt:
                    names.setdefault(one, []).append(key)
        return tuple(one._replace(what=f"{', '.join(keys)}: {one.what}") for one, keys in names.items())
    fields = {field, "tilt"} if field in _OF_THE_INCIDENCE else {field}
    return tuple(one for one in part.idealizations() if fields.intersection(one.unfelt))
