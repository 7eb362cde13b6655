"""Describes the public interface as plain data. `python tests/interface.py` prints that of the installed release."""

import importlib
import inspect
import json

import click
import pydantic

import wavesim as ws
from wavesim.cli import main
from wavesim.optics.ray import Ray

RAY_METHODS = ("scaled", "filtered", "reflect", "refract", "screen", "through")


def public_names():
    """Each public object, by its dotted name."""
    units = [name for name, value in vars(ws.units).items() if not name.startswith("_") and is_own(value, ws.units)]
    for module, names in ((ws, ws.__all__), (ws.reconstruct, ws.reconstruct.__all__), (ws.units, units)):
        for name in names:
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value


def is_own(value, module):
    return isinstance(value, float) or getattr(value, "__module__", "") == module.__name__


def resolve(dotted):
    module, _, name = dotted.rpartition(".")
    return getattr(importlib.import_module(module), name)


def arguments(function):
    """Each as "name" or "name=default", with * before those that must be given by name."""
    if inspect.isclass(function) and issubclass(function, pydantic.BaseModel):
        fields = function.model_fields.items()
        defaults = {name: ... if field.default_factory else field.get_default() for name, field in fields}
        plain = {name: f"={value!r}" if is_plain(value) else "=…" for name, value in defaults.items()}
        return [
            "*" + name + ("" if field.is_required() else plain[name]) for name, field in function.model_fields.items()
        ]
    if inspect.isclass(function) and issubclass(function, Exception):
        return []
    found = []
    for name, one in inspect.signature(function).parameters.items():
        stars = {one.KEYWORD_ONLY: "*", one.VAR_POSITIONAL: "**", one.VAR_KEYWORD: "***"}.get(one.kind, "")
        default = "" if one.default is one.empty else f"={one.default!r}" if is_plain(one.default) else "=…"
        found += [] if name == "self" else [stars + name + default]
    return found


def is_plain(value):
    return isinstance(value, bool | int | float | str | tuple | None)


def is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def members(kind):
    """The public methods and attributes that wavesim gives a class, by name."""
    own = (base for base in kind.__mro__ if base.__module__.startswith("wavesim"))
    names = {name for base in own for name in vars(base) if not name.startswith(("_", "model_"))}
    return {name: getattr(kind, name) for name in sorted(names)}


def commands(command=main, words="wavesim"):
    """The flags and arguments of each command."""
    yield words, [word for one in command.params for word in (*one.opts, *one.secondary_opts)]
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        yield from commands(command.get_command(None, name), f"{words} {name}")


def describe():
    names = {}
    for dotted, value in public_names():
        if isinstance(value, float):
            names[dotted] = {"value": value}
            continue
        names[dotted] = {"home": f"{value.__module__}.{value.__name__}", "arguments": arguments(value)}
        if inspect.isclass(value):
            found = members(value).items()
            names[dotted]["members"] = {name: arguments(one) if is_method(one) else None for name, one in found}
    ray = {name: arguments(getattr(Ray, name)) for name in RAY_METHODS}
    return {"names": names, "ray": ray, "commands": dict(commands())}


def one_entry_a_line(rows):
    return "{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in rows.items()) + "\n}"


if __name__ == "__main__":
    print("{" + ", ".join(f'"{section}": {one_entry_a_line(rows)}' for section, rows in describe().items()) + "}")
