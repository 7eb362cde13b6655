"""A part's fields as knobs. They are read from its class, so a new part or field needs nothing here.

Some fields take text for the name of a file. So the page may set only what is a knob, and `Knob.read` hands on only a
number, a switch's position or one of the names that were offered, and never the page's own text.
"""

import dataclasses
import math
import re
import types
import typing
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, Union

from pydantic import PlainSerializer

from wavesim import units
from wavesim.errors import SceneError, shown
from wavesim.live.names import Menus, name_of
from wavesim.parts.base import Part
from wavesim.parts.coatings import Coating
from wavesim.parts.materials import Material
from wavesim.parts.plates import Plate
from wavesim.parts.sensors import Sensor
from wavesim.schema.docstrings import read_arguments
from wavesim.schema.model import Model, plain
from wavesim.schema.quantities import XY, complex_number
from wavesim.shortcuts import memoized

MOST_ENTRIES = 16
"""A longer list, such as a modulator's response, is data and no row of knobs."""
ZERNIKE_TERMS = ("defocus", "astigmatism_0", "astigmatism_45", "coma_x", "coma_y", "spherical")
"""Those that are offered before they are given."""
_ENTRY_NAMES = {"tilt": ("yaw", "pitch"), "shift": "xyz", "at": "xyz", "normal": "xyz"}
_ALWAYS_NEAR = ("tilt", "shift", "present", "power", "polarization", "phase")
"""These are what one turns, so they are in the first group whether or not the scene gives them."""
_NEVER_NEAR = ("at", "normal", "after", "diameter", "pixels", "pitch")
_NO_KNOBS = ("source", "visit")
"""A citation, and which pass of a beam a part is placed on."""
_IN_SI = re.compile(r"^In (m|rad|W|s)\. |,? in (m|rad|W|s)(?=[.,:]| with| which)")
"""The words of a docstring that give a bare number's unit. On the page, that is the knob's own."""
_MODE = re.compile(r"[HL]G[-+\d, ]{1,12}", re.IGNORECASE)
_EITHER_DIMENSION = re.compile(r"\.(linewidth|spectrum\.|zernike\.)")
"""A spectrum's width is a length or a frequency, and a Zernike term a length or a phase."""
_RATIO = re.compile(r"[\d.e]{1,20}:[\d.e]{1,20}")


@dataclasses.dataclass(frozen=True)
class Knob:
    """One thing that the page shows of a part.

    Attributes:
        address: As for `Bench.set`.
        kind: "number", "whole", "switch", "choice", "complex", "mode", or "fixed" for what only the file can change.
        value: In SI units, if it is a number. None if it is not given.
        help: From the part's docstring.
        near: Whether it is among the first few, and not under "more fields".
        dimension: Of a number, such as "length".
        choices: Of a choice.
        blank: The word for a number that is left out: "none", or "flat" for a radius. "" if it must be given.
    """

    address: str
    kind: str
    value: Any
    help: str = ""
    near: bool = False
    dimension: str = "number"
    choices: tuple[str, ...] = ()
    blank: str = ""

    def read(self, given: Any) -> Any:
        """What to hand to `Bench.set`, for what the page sent."""
        if self.kind == "switch" and isinstance(given, bool):
            return given
        if self.kind == "choice" and given in self.choices:
            return given
        if self.kind == "mode" and isinstance(given, str) and _MODE.fullmatch(given.strip()):
            return given.strip()
        if self.kind == "complex":
            return complex_number(given)
        if self.kind in ("number", "whole"):
            return self._number(given)
        remedies = {
            "switch": "It is true or false.",
            "choice": f"Choose from: {', '.join(self.choices)}.",
            "mode": "Write it like HG10 or LG0,-1.",
            "fixed": "Change this field in the scene file.",
        }
        raise SceneError(f"it cannot be set to {shown(given)}. {remedies[self.kind]}")

    def _number(self, given: Any) -> Any:
        if isinstance(given, str):
            word = plain(given)
            if self.blank and word in ("", self.blank):
                return self.blank
            if word == "flat" and self.address.rstrip(".xy0123456789").endswith(("curvature_radius", "radii")):
                return word
            if self.address.endswith("extinction") and _RATIO.fullmatch(word):
                return word
        dimension = (_EITHER_DIMENSION.search(self.address) and units.dimension_of(given)) or self.dimension
        return units.write(units.parse(given, dimension), dimension)


class _Field(NamedTuple):
    """What the walk knows of the field that it is in."""

    address: str
    help: str
    near: bool

    def entry(self, name: object) -> "_Field":
        return self._replace(address=f"{self.address}.{name}")

    def knob(self, kind: str, value: Any, **more: Any) -> Knob:
        return Knob(self.address, kind, value, self.help, self.near, **more)


def knobs_of(name: str, part: Part, menus: Menus) -> dict[str, Knob]:
    """Those of one part, by address."""
    return {knob.address: knob for knob in _of_record(menus, _Field(name, "", True), type(part), part)}


def _of_record(menus: Menus, record: _Field, kind: type[Model], value: Model | None) -> Iterator[Knob]:
    """The knobs of a part, or of a record within one. Those of a record that is not given are blank."""
    for name, (annotation, help) in _fields(kind).items():
        is_placed_by_its_holder = "." in record.address and issubclass(kind, Part) and name in Part.model_fields
        if name in _NO_KNOBS or is_placed_by_its_holder:
            continue
        given = value is not None and name in value.model_fields_set
        usual = name in _ALWAYS_NEAR or (name == "angle" and issubclass(kind, Plate))
        is_near = record.near and (usual or (given and name not in _NEVER_NEAR)) and kind not in (Sensor, Coating)
        field = _Field(f"{record.address}.{name}", help, is_near)
        yield from _of_value(menus, field, annotation, None if value is None else getattr(value, name))


@memoized()
def _fields(kind: type[Model]) -> dict[str, tuple[Any, str]]:
    """Each field's annotation and help. Those that a class adds come before those that it inherits."""
    helps = read_arguments(kind.__doc__)
    names = [name for base in kind.__mro__ for name in vars(base).get("__annotations__", {})]
    ordered = dict.fromkeys(name for name in [*names, *kind.model_fields] if name in kind.model_fields)
    helps = {name: _IN_SI.sub("", " ".join(text.split())) for name, text in helps.items()}
    return {name: (kind.model_fields[name].rebuild_annotation(), helps.get(name, "")) for name in ordered}


def _of_value(menus: Menus, field: _Field, annotation: Any, value: Any) -> Iterator[Knob]:
    kinds, marks = _unwrapped(annotation)
    name = field.address.rpartition(".")[2]
    record = type(value) if isinstance(value, Model) else next((one for one in kinds if _is_record(one)), None)
    listed = next((one for one in kinds if typing.get_origin(one) is tuple), None)
    words = tuple(word for one in kinds if typing.get_origin(one) is Literal for word in typing.get_args(one))
    blank = "none" if types.NoneType in kinds else ""

    if float in kinds and isinstance(value, float | int | None):
        yield _number(field, marks, value, blank)
    elif record and (names := menus.get(record)):
        choices = (*filter(None, [blank]), *words, *names)
        yield field.knob("choice", name_of(value, names), choices=choices)
        if isinstance(value, Model) and record is not Material:
            yield from _of_record(menus, field, record, value)
    elif record and float not in kinds and (value is not None or not name.isdecimal()):
        if blank and value is not None:
            yield field.knob("choice", "given", choices=("none",))
        yield from _of_record(menus, field, record, value)
    elif name == "after" and value:
        yield field.knob("fixed", value if isinstance(value, str) else ", ".join(value))
    elif name == "zernike":
        terms = {term.name: term for term in value}
        for term in dict.fromkeys([*terms, *ZERNIKE_TERMS]):
            size, dimension = (terms[term].size, terms[term].dimension) if term in terms else (0.0, "length")
            yield field.entry(term)._replace(near=term in terms).knob("number", size, dimension=dimension)
    elif name == "pattern" and len(value) == 1:  # a modulator's only pattern has no index
        yield from _of_record(menus, field, type(value[0]), value[0])
    elif name == "efficiencies":
        yield from (field.entry(order.order).knob("number", order.size) for order in value)
    elif listed:
        yield from _of_list(menus, field, listed, value, XY in marks, blank)
    elif bool in kinds:
        yield field.knob("switch", bool(value))
    elif int in kinds:
        yield field.knob("whole", value, blank=blank)
    elif complex in kinds:
        yield field.knob("complex", f"{value.real:.6g}{value.imag:+.6g}i")
    elif words:
        yield field.knob("choice", value, choices=words)
    elif name == "mode":
        yield field.knob("mode", value)
    elif value is not None:
        yield field.knob("fixed", value if isinstance(value, str) else "from the scene")


def _of_list(menus: Menus, field: _Field, listed: Any, value: Any, is_pair: bool, blank: str) -> Iterator[Knob]:
    """A knob for each entry; and for a pair (x, y), one that sets both."""
    entry = typing.get_args(listed)[0]
    if is_pair:
        alike = value is None or value[0] == value[1]
        for knob in _of_value(menus, field, entry, value[0] if value and alike else None):
            yield dataclasses.replace(knob, near=field.near and alike, blank=blank or knob.blank)
        field = field._replace(near=field.near and not alike)
    if value and len(value) > MOST_ENTRIES:
        yield field.knob("fixed", f"{len(value)} entries")
    elif value:
        names = "xy" if is_pair else _ENTRY_NAMES.get(field.address.rpartition(".")[2], range(len(value)))
        for name, item in zip(names, value, strict=True):
            yield from _of_value(menus, field.entry(name), entry, item)


def _number(field: _Field, marks: list[Any], value: float | None, blank: str) -> Knob:
    """A field's type states no dimension, but it writes its values with their unit."""
    writers = [mark.func for mark in marks if isinstance(mark, PlainSerializer)]
    sample = value if value and math.isfinite(value) else 1e-6
    written = writers[-1](sample) if writers else sample  # type: ignore[call-arg]
    dimension = units.dimension_of(written) or "number"
    if value is not None and math.isinf(value):
        return field.knob("number", None, dimension=dimension, blank="flat")
    return field.knob("number", value, dimension=dimension, blank=blank)


def _unwrapped(annotation: Any) -> tuple[list[Any], list[Any]]:
    """The types that an annotation allows, and all that `Annotated` attaches to them."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        kinds, marks = _unwrapped(arguments[0])
        return kinds, [*marks, *arguments[1:]]
    if origin in (Union, types.UnionType):
        each = [_unwrapped(one) for one in arguments]
        return [kind for kinds, _ in each for kind in kinds], [mark for _, marks in each for mark in marks]
    return [annotation], []


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Model)
