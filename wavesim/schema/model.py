"""The base of every validated, immutable description: parts, sensors, materials and analyses."""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import pydantic

from wavesim.errors import SceneError, shown, suggest
from wavesim.schema.docstrings import add_arguments, read_arguments, without_default

T = TypeVar("T")
MOST_PROBLEMS = 3
"""In one message. A wrong list has a problem in every entry."""
_OWN_ARGUMENTS = "__own_arguments__"
"""The attribute in which a class keeps the entries that its own docstring was written with."""


def plain(word: object) -> str:
    """A keyword with its letter case, spaces and hyphens evened out."""
    text = str(word).strip().lower()
    return text if text.isidentifier() else re.sub(r"[\s-]+", "_", text)


def plain_keys(fields: Mapping[Any, Any]) -> dict[str, Any]:
    """The same dict with `plain` keys, none of which may then come twice."""
    out: dict[str, Any] = {}
    for key, value in fields.items():
        if plain(key) in out:
            raise SceneError(f"field '{plain(key)}' is given twice. Remove one.")
        out[plain(key)] = value
    return out


def pick(choices: Mapping[str, T], name: object, what: str) -> T:
    """The entry called `name`, in any letter case. If there is none, the error says that there is no such `what`."""
    if isinstance(name, str) and name in choices:
        return choices[name]
    found = [value for key, value in choices.items() if plain(key) == plain(name)]
    if len(found) != 1:
        raise SceneError(f"there is no {what} {shown(name)}. {suggest(str(name), choices)}")
    return found[0]


def exact_name(names: Iterable[str], name: object, what: str) -> str:
    """The one of `names` that `name` stands for, in any letter case. It fails as `pick` does."""
    return pick({one: one for one in names}, name, what)


if TYPE_CHECKING:

    class _Base:
        """What a type checker sees of `pydantic.BaseModel`.

        From the real one it would infer that a field must be given as the type that it is stored as, and so refuse
        `waist="1 mm"`. From this one it infers nothing, and takes `Model.__init__` as written.
        """

        model_config: ClassVar[pydantic.ConfigDict]
        model_fields: ClassVar[dict[str, pydantic.fields.FieldInfo]]
        model_fields_set: set[str]

        def __init__(self, /, **fields: Any) -> None: ...
        def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self: ...
        def model_dump(self, **options: Any) -> dict[str, Any]: ...
        def model_dump_json(self, **options: Any) -> str: ...
        @classmethod
        def model_validate(cls, fields: Any, **options: Any) -> Self: ...
        @classmethod
        def model_validate_json(cls, text: str | bytes, **options: Any) -> Self: ...
        @classmethod
        def __pydantic_init_subclass__(cls, **options: Any) -> None: ...

else:
    _Base = pydantic.BaseModel


class Model(_Base):
    """An immutable record whose fields are checked when it is made. A problem raises `SceneError`.

    Describe each field in the `Args:` section of the class that declares it. Subclasses get those entries added to
    their own docstrings, so that `help` shows every argument.
    """

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True, allow_inf_nan=False
    )

    displaces: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The fields that `set` clears when it sets a field, because they would say the same thing another way."""
    not_fields: ClassVar[Mapping[str, str]] = {}
    """Names that a user may expect among its fields, each with what to do instead."""

    def __init__(self, /, **fields: Any) -> None:
        fields = plain_keys(fields)
        known = type(self).model_fields
        for name in fields.keys() - known.keys():
            raise SceneError(f"there is no field {shown(name)}. {self.not_fields.get(name) or suggest(name, known)}")
        try:
            super().__init__(**fields)
        except pydantic.ValidationError as error:
            sentences = [_describe(problem) for problem in error.errors()[:MOST_PROBLEMS]]
            raise SceneError(" ".join(dict.fromkeys(sentences))) from None

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        _inherit_arguments(cls)

    def in_effect(self, field: str) -> Any:
        """A field's value, or that which stands in for it while it is not given: `reflectance` for `reflectance_s`.

        Args:
            field: Its name.
        """
        value = getattr(self, field)
        if value is None and field.startswith("reflectance_"):
            return getattr(self, "reflectance", None)
        return value

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy, with some fields changed and not checked. `Bench.set` is the way that reads units and checks.

        Args:
            update: The new values, as they are stored: in SI units. Default: none.
            deep: Whether to copy the values too. Default: False.
        """
        copied = super().model_copy(update=update, deep=deep)
        if update:  # what was worked out from the old fields no longer holds
            for name in vars(self).keys() - type(self).model_fields.keys():
                if isinstance(getattr(type(self), name, None), functools.cached_property):
                    del vars(copied)[name]
        return copied

    def given(self) -> dict[str, Any]:
        """The fields that were given, as a scene file holds them."""
        return self.model_dump(exclude_unset=True)


def _inherit_arguments(model: type[Model]) -> None:
    """Add to a class's docstring the entries for the fields that only its bases describe. The nearest base wins."""
    own = read_arguments(model.__doc__)
    setattr(model, _OWN_ARGUMENTS, own)
    fields = model.model_fields
    inherited: dict[str, str] = {}
    for base in model.__mro__[1:]:
        if not issubclass(base, Model):
            continue
        for name, entry in vars(base).get(_OWN_ARGUMENTS, {}).items():
            if name in own or name in inherited or name not in fields or name not in base.model_fields:
                continue
            same_default = repr(fields[name].default) == repr(base.model_fields[name].default)
            inherited[name] = entry if same_default else without_default(entry)
    model.__doc__ = add_arguments(model.__doc__, inherited)


def _describe(problem: Any) -> str:
    """One of pydantic's errors, as a sentence that names the field."""
    field = ".".join(str(step) for step in problem["loc"] if isinstance(step, str))
    if problem["type"] == "missing":
        return f"field '{field}' is missing. Give it a value."
    cause = problem.get("ctx", {}).get("error")
    text = str(cause) if cause else f"{problem['msg']}, not {shown(problem['input'])}."
    return f"field '{field}': {text}" if field else text
