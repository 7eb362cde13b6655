"""The base of every validated, immutable description: parts, sensors, materials and analyses."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import pydantic

from wavesim.errors import SceneError, shown, suggest

T = TypeVar("T")


def plain(word: object) -> str:
    """A keyword with its letter case, spaces and hyphens evened out."""
    text = str(word).strip().lower()
    return text if text.isidentifier() else re.sub(r"[\s-]+", "_", text)


def plain_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    out: dict[str, Any] = {}
    for key, value in table.items():
        if plain(key) in out:
            raise SceneError(f"field '{plain(key)}' is given twice. Remove one.")
        out[plain(key)] = value
    return out


def pick(choices: Mapping[str, T], name: object, what: str) -> T:
    """The entry called `name`, in any letter case."""
    if isinstance(name, str) and name in choices:
        return choices[name]
    found = [value for key, value in choices.items() if plain(key) == plain(name)]
    if len(found) != 1:
        raise SceneError(f"there is no {what} {shown(name)}. {suggest(str(name), choices)}")
    return found[0]


class Model(pydantic.BaseModel):
    """Validated on construction; a problem raises `SceneError` with the field's name."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True, allow_inf_nan=False
    )

    displaces: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The fields that `set` clears when it sets a field, because they would say the same thing another way."""

    def __init__(self, /, **fields: Any) -> None:
        fields = plain_keys(fields)
        known = type(self).model_fields
        for name in fields.keys() - known.keys():
            raise SceneError(f"there is no field {shown(name)}. {suggest(name, known)}")
        try:
            super().__init__(**fields)
        except pydantic.ValidationError as error:
            raise SceneError(" ".join(dict.fromkeys(map(_describe, error.errors()[:3])))) from None

    def in_effect(self, field: str) -> Any:
        """A field's value, or that which stands in for it while it is not given."""
        value = getattr(self, field)
        return getattr(self, "reflectance", None) if value is None and field.startswith("reflectance_") else value

    def given(self) -> dict[str, Any]:
        """The fields that were given, as a scene file holds them."""
        return self.model_dump(exclude_unset=True)


def _describe(problem: Any) -> str:
    field = ".".join(str(step) for step in problem["loc"] if isinstance(step, str))
    if problem["type"] == "missing":
        return f"field '{field}' is missing. Give it a value."
    cause = problem.get("ctx", {}).get("error")
    text = str(cause) if cause else f"{problem['msg']}, not {shown(problem['input'])}."
    return f"field '{field}': {text}" if field else text
