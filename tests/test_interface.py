"""Programs written against the first release keep working, and all that is public is documented."""

import inspect
import json
import re
from pathlib import Path

import interface
import pytest

from wavesim.optics.ray import Ray

RELEASED = json.loads((Path(__file__).parent / "samples" / "released_interface.json").read_text("utf-8"))


def assert_accepts(function, released):
    """Every released call must still work, and mean what it meant."""
    now = interface.arguments(function)
    positional = [one for one in released if not one.startswith("*")]
    for old, new in zip(positional, now, strict=False):
        assert new == old or new.startswith(old + "="), (function, old)
    for old in released:
        assert {old, old.lstrip("*")} & {form for new in now for form in (new, new.split("=")[0])}, (function, old)
    known = {one.lstrip("*").split("=")[0] for one in released}
    assert not [new for new in now if "=" not in new and "**" not in new and new.lstrip("*") not in known], function


@pytest.mark.parametrize("dotted", RELEASED["names"])
def test_a_released_name_still_works(dotted):
    released, value = RELEASED["names"][dotted], interface.resolve(dotted)
    if "value" in released:
        assert value == released["value"]
        return
    assert interface.resolve(released["home"]) is value
    assert_accepts(value, released["arguments"])
    for name, arguments in released.get("members", {}).items():
        member = getattr(value, name)
        if arguments is not None:
            assert_accepts(member, arguments)


def test_the_released_methods_of_a_ray_still_work():
    for name, arguments in RELEASED["ray"].items():
        assert_accepts(getattr(Ray, name), arguments)


def test_the_released_commands_keep_their_flags():
    now = dict(interface.commands())
    for command, flags in RELEASED["commands"].items():
        assert set(flags) <= set(now[command]), command


def undocumented(function):
    """The arguments that have no entry of their own in the docstring."""
    names = [one.lstrip("*").split("=")[0] for one in interface.arguments(function)]
    text = inspect.getdoc(function) or ""
    return (
        [name for name in names if not re.search(rf"^ +\**(\w+, )*{name}(, \w+)*:", text, re.MULTILINE)]
        if text
        else ["all"]
    )


def test_help_describes_every_public_argument():
    public = {dotted: value for dotted, value in interface.public_names() if callable(value)}
    for dotted, kind in list(public.items()):
        for name, member in interface.members(kind).items() if inspect.isclass(kind) else ():
            if interface.is_method(member):
                public[f"{dotted}.{name}"] = member
    public |= {f"Ray.{name}": getattr(Ray, name) for name in interface.RAY_METHODS}
    assert not {dotted: missing for dotted, value in public.items() if (missing := undocumented(value))}
