"""How well a scene's fields are known: the [tolerance] table."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, model_validator

from wavesim.errors import SceneError, about
from wavesim.parts.addresses import Quantity, numeric_value, with_changes
from wavesim.parts.base import Part
from wavesim.schema.model import Model
from wavesim.schema.quantities import KEYWORD, OR_NONE, Number


def flattened(table: Any, leaves: frozenset[str] = frozenset()) -> Any:
    """A table by address. TOML makes nested tables of an address that is not in quotes."""
    if not isinstance(table, Mapping):
        return table
    out: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, Mapping) and value and not leaves & {str(name).lower() for name in value}
        out |= {f"{key}.{name}": item for name, item in flattened(value, leaves).items()} if nested else {key: value}
    return out


class Spread(Model):
    """An offset from a field's value: exactly one of `normal`, `uniform` and `fixed`."""

    normal: Any = None
    """Its standard deviation."""
    uniform: Any = None
    """Its half-width, or [least, most]."""
    fixed: Any = None
    kind: Annotated[Literal["static", "drift", "jitter"], KEYWORD] = "static"
    """There for the calibration too; arising after it; or wandering within an exposure."""
    source: str = "assumed"

    @model_validator(mode="after")
    def _one_shape(self) -> "Spread":
        if sum(value is not None for value in (self.normal, self.uniform, self.fixed)) != 1:
            raise SceneError("give exactly one of 'normal', 'uniform' and 'fixed'.")
        if self.kind == "jitter" and self.normal is None:
            raise SceneError("jitter is Gaussian. Give 'normal'.")
        if self.middle_and_width[1].size < 0:
            raise SceneError("its width is negative. Give a positive one, or [least, most].")
        return self

    @property
    def middle_and_width(self) -> tuple[float, Quantity]:
        if isinstance(self.uniform, list | tuple):
            ends = [Quantity.of(end) for end in self.uniform]
            if len(ends) != 2 or len({end.dimension for end in ends} - {None}) > 1:
                raise SceneError("'uniform' takes one half-width, or [least, most] of one dimension.")
            return (ends[0].size + ends[1].size) / 2, Quantity(
                (ends[1].size - ends[0].size) / 2, ends[0].dimension or ends[1].dimension
            )
        given = Quantity.of(next(value for value in (self.normal, self.uniform, self.fixed) if value is not None))
        return (0.0, given) if self.fixed is None else (given.size, given._replace(size=0.0))

    @property
    def typical(self) -> Quantity:
        """The root mean square."""
        middle, width = self.middle_and_width
        return width._replace(size=math.hypot(middle, width.size / (1 if self.uniform is None else math.sqrt(3))))

    @property
    def side(self) -> float:
        """The sign of its offsets; 0 if they have both."""
        middle, width = self.middle_and_width
        if self.kind == "jitter":
            return 1.0
        return math.copysign(1, middle) if middle and abs(middle) >= width.size else 0.0

    def draw(self, rng: np.random.Generator) -> float:
        middle, width = self.middle_and_width
        if self.kind == "jitter":
            return width.size
        return middle + width.size * float(rng.standard_normal() if self.uniform is None else rng.uniform(-1, 1))

    def rule(self) -> list[tuple[float, float]]:
        """(weight, offset): a quadrature for the mean over it. For jitter the offset is the standard deviation."""
        middle, width = self.middle_and_width
        if self.kind == "jitter" or not width.size:
            return [(1.0, middle + width.size)]
        nodes, weights = (
            np.polynomial.hermite_e.hermegauss if self.uniform is None else np.polynomial.legendre.leggauss
        )(4)
        return [
            (float(weight / weights.sum()), middle + width.size * float(node))
            for node, weight in zip(nodes, weights, strict=True)
        ]


Spreads = Annotated[
    dict[str, Spread], BeforeValidator(lambda table: flattened(table, frozenset(Spread.model_fields) - {"source"}))
]


class Published(Model):
    """A paper's median figure, to set beside what the paper's own stated imperfections explain."""

    metric: str
    value: Number
    set: Annotated[dict[str, Any], BeforeValidator(flattened)] = {}  # noqa: RUF012
    """Changes that make the analysis the paper's."""
    vary: Spreads = {}  # noqa: RUF012
    """The settings that the median was taken over."""


class Tolerance(Model):
    fields: Spreads
    metric: Annotated[str | None, OR_NONE] = None
    target: Annotated[Annotated[float, BeforeValidator(lambda value: Quantity.of(value).size)] | None, OR_NONE] = None
    published: Annotated[Published | None, OR_NONE] = None

    def check(self, parts: Mapping[str, Part]) -> None:
        for address, spread in self.fields.items():
            with about(f"'{address}'"):
                with_changes(parts, {address: spread.typical._replace(size=numeric_value(parts, address)).written})
