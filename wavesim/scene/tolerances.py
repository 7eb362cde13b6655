"""How well a scene's fields are known: the [tolerance] section of its file.

Each field has an offset from its value: Gaussian, uniform or fixed. A uniform one of half-width a has the standard
deviation a/√3. `wavesim.studies.tolerance` finds what the offsets cost.
"""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.parts.addresses import Quantity, flattened, is_extinction, is_seed, numeric_value, with_changes
from wavesim.parts.base import Part
from wavesim.schema.model import Model
from wavesim.schema.quantities import KEYWORD, Number, OrNone

QUADRATURE_POINTS = 4
"""Gauss's rule with these is exact up to degree 7. A loss goes as an offset squared, so its variance has degree 4."""
RANDOM_SEEDS = 2**31
"""That a `random` one is drawn from. A label holds any of them exactly."""
SEEDS_ALONE = 8
"""So many seeds are tried for the cost of a `random` one alone. They give its scatter to about a quarter."""


def _is_ratio(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[^:]+:\s*1\s*", value) is not None


def _offset(value: Any) -> Quantity:
    """The ratio "1000:1" is a leak of 0.001."""
    if not _is_ratio(value):
        return Quantity.of(value)
    ratio = units.parse(value.partition(":")[0], "number")
    if ratio < 1:
        raise SceneError(f"{shown(value)} is no extinction. Write the larger number first, as in '1000:1'.")
    return Quantity(size=1 / ratio, dimension=None)


class Spread(Model):
    """An offset from a field's value, in that field's unit. Give one of `normal`, `uniform`, `fixed` and `random`.

    For an extinction it is a leak that is added: 0.001, or "1000:1".

    Args:
        normal: The standard deviation of a Gaussian offset. Default: none.
        uniform: The half-width of a uniform offset, or [least, most]. Default: none.
        fixed: One known offset. Default: none.
        random: True for a seed, such as "m1.figure.seed": each sample then draws its own. Default: False.
        kind: "static" if it is there for the calibration too, "drift" if it arises after that, or "jitter" if it
            wanders within an exposure. Default: "static".
        source: Where the figure comes from. Default: "assumed".
    """

    normal: Any = None
    uniform: Any = None
    fixed: Any = None
    kind: Annotated[Literal["static", "drift", "jitter"], KEYWORD] = "static"
    source: str = "assumed"
    random: bool = False

    @model_validator(mode="after")
    def _one_shape(self) -> "Spread":
        if sum(value is not None for value in (self.normal, self.uniform, self.fixed)) + self.random != 1:
            raise SceneError("give exactly one of 'normal', 'uniform' and 'fixed'; or, for a seed, random = true.")
        if self.kind == "jitter" and self.normal is None:
            raise SceneError("jitter is Gaussian. Give 'normal'.")
        if self.middle_and_width[1].size < 0:
            raise SceneError("its width is negative. Give a positive one, or [least, most].")
        return self

    @property
    def middle_and_width(self) -> tuple[float, Quantity]:
        """The mean offset in SI units, and the standard deviation or half-width about it."""
        if self.random:
            return RANDOM_SEEDS / 2, Quantity(size=RANDOM_SEEDS / 2, dimension=None)
        if self.fixed is not None:
            offset = _offset(self.fixed)
            return offset.size, offset._replace(size=0.0)
        if not isinstance(self.uniform, list | tuple):
            return 0.0, _offset(self.uniform if self.normal is None else self.normal)
        ends = [_offset(end) for end in self.uniform]
        if len(ends) != 2 or len({end.dimension for end in ends} - {None}) > 1:
            raise SceneError("'uniform' takes one half-width, or [least, most] of one dimension.")
        least, most = sorted(ends, key=lambda end: end.size) if any(map(_is_ratio, self.uniform)) else ends
        half_width = Quantity(size=(most.size - least.size) / 2, dimension=least.dimension or most.dimension)
        return (least.size + most.size) / 2, half_width

    @property
    def typical(self) -> Quantity:
        """The root mean square."""
        middle, width = self.middle_and_width
        deviation = width.size if self.uniform is None else width.size / math.sqrt(3)
        return width._replace(size=math.hypot(middle, deviation))

    @property
    def side(self) -> float:
        """The sign of its offsets; 0 if they have both."""
        middle, width = self.middle_and_width
        if self.kind == "jitter":
            return 1.0
        return math.copysign(1, middle) if middle and abs(middle) >= width.size else 0.0

    def draw(self, rng: np.random.Generator) -> float:
        """One offset, in SI units. For jitter it is the standard deviation.

        Args:
            rng: The random numbers.
        """
        middle, width = self.middle_and_width
        if self.kind == "jitter":
            return width.size
        if self.random:
            return float(rng.integers(RANDOM_SEEDS))
        return middle + width.size * float(rng.standard_normal() if self.uniform is None else rng.uniform(-1, 1))

    def rule(self) -> list[tuple[float, float]]:
        """(weight, offset): a quadrature for the mean over it. For jitter the offset is the standard deviation."""
        middle, width = self.middle_and_width
        if self.kind == "jitter" or not width.size:
            return [(1.0, middle + width.size)]
        if self.random:
            return [(1 / SEEDS_ALONE, float(seed + 1)) for seed in range(SEEDS_ALONE)]
        if self.uniform is None:
            nodes, weights = np.polynomial.hermite_e.hermegauss(QUADRATURE_POINTS)
        else:
            nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_POINTS)
        offsets = middle + width.size * nodes
        return list(zip((weights / weights.sum()).tolist(), offsets.tolist(), strict=True))


def _by_address(spreads: Any) -> Any:
    # "source" is a likely name for a part, so it does not mark a spread.
    return flattened(spreads, leaves=frozenset(Spread.model_fields) - {"source"})


def _with_ratios(spreads: dict[str, Spread]) -> dict[str, Spread]:
    """An extinction above 1 is a ratio, here as in the part's own field."""

    def as_ratio(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [as_ratio(end) for end in value]
        return f"{value}:1" if value is not None and not _is_ratio(value) and _offset(value).size > 1 else value

    out = dict(spreads)
    for address, spread in spreads.items():
        shapes = {key: value for key, value in spread.given().items() if key in ("normal", "uniform", "fixed")}
        if is_extinction(address):
            out[address] = Spread(**spread.given() | {key: as_ratio(value) for key, value in shapes.items()})
    return out


Spreads = Annotated[dict[str, Spread], BeforeValidator(_by_address), AfterValidator(_with_ratios)]


class Published(Model):
    """A paper's median figure, to set beside what the paper's own stated imperfections explain.

    Args:
        metric: The name of the figure, such as "purity". Required.
        value: What the paper found. Required.
        set: Changes by address that make the analysis the paper's. Default: none.
        vary: The settings that the median was taken over, as a `Spread` for each address. Default: none.
    """

    metric: str
    value: Number
    set: Annotated[dict[str, Any], BeforeValidator(flattened)] = {}  # noqa: RUF012
    vary: Spreads = {}  # noqa: RUF012


class Tolerance(Model):
    """The imperfections of a bench, and the figure that they are judged by.

    Args:
        fields: A `Spread` for each address: {"m1.tilt.yaw": {"normal": "20 urad", "kind": "drift"}}. Required.
        metric: The name of the figure, such as "fidelity" or "power". Default: none, which leaves it to the study.
        target: The least value that the figure should reach, in SI units. Default: none.
        published: A paper's figure to compare with, as the arguments of `Published`. Default: none.
    """

    fields: Spreads
    metric: OrNone[str] = None
    target: OrNone[Annotated[float, BeforeValidator(lambda value: Quantity.of(value).size)]] = None
    published: OrNone[Published] = None

    def check(self, parts: Mapping[str, Part]) -> None:
        """Raise `SceneError` unless each address names a number that has its spread's dimension.

        Args:
            parts: The bench's, by name.
        """
        for address, spread in self.fields.items():
            with about(f"'{address}'"):
                if spread.random and not is_seed(address):
                    raise SceneError("'random' is for a seed. Give 'normal' or 'uniform' for any other field.")
                value_in_that_unit = spread.typical._replace(size=numeric_value(parts, address))
                with_changes(parts, {address: value_in_that_unit.written})
