"""`help` on a part names every argument, and the defaults that it states are the real ones."""

import ast
import inspect
import re

import pytest
from pydantic import ConfigDict, TypeAdapter

import wavesim as ws
from wavesim import parts
from wavesim.scene.tolerances import Tolerance
from wavesim.schema.docstrings import read_arguments
from wavesim.schema.model import Model


def descendants(kind):
    return {kind}.union(*map(descendants, kind.__subclasses__()))


HOMES = ("wavesim.parts.", Tolerance.__module__, ws.Coincidences.__module__)
MODELS = sorted((kind for kind in descendants(Model) if kind.__module__.startswith(HOMES)), key=repr)
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)


def stated_default(entry):
    """The value after "Default:", without the remark that may follow a comma."""
    text = re.search(r"Default: (\[.*?\]|[^,]*?)(, .*)?\.$", " ".join(entry.split()))[1]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def test_the_public_parts_are_among_those_checked():
    assert {getattr(ws, name) for name in parts.__all__} < set(MODELS)


@each_model
def test_help_says_what_it_is_and_names_each_argument_once(model):
    assert not inspect.getdoc(model).startswith("Args:")
    assert read_arguments(model.__doc__).keys() == model.model_fields.keys()
    for name in model.model_fields:
        assert inspect.getdoc(model).count(f"\n    {name}: ") == 1


@each_model
def test_stated_defaults_are_the_real_ones(model):
    for name, entry in read_arguments(model.__doc__).items():
        field = model.model_fields[name]
        assert entry.rstrip().endswith("Required.") == field.is_required(), name
        if field.is_required():
            continue
        stated, real = stated_default(entry), field.get_default(call_default_factory=True)
        if stated == "none":
            assert real in (None, (), {}), name
            continue
        config = ConfigDict(arbitrary_types_allowed=True)
        (read,) = TypeAdapter(tuple[field.rebuild_annotation()], config=config).validate_python([stated])
        assert read == (pytest.approx(real, rel=1e-14, abs=0) if isinstance(real, float) else real), name


@each_model
def test_methods_name_their_arguments(model):
    for name, method in inspect.getmembers(model, inspect.isroutine):
        if not name.startswith("_") and method.__module__.startswith("wavesim."):
            assert inspect.getdoc(method), name
            assert read_arguments(inspect.getdoc(method)).keys() == inspect.signature(method).parameters.keys() - {
                "self"
            }


@pytest.mark.parametrize("name", ["parse", "is_bare", "dimension_of", "si_unit", "write", "pretty"])
def test_functions_of_units_name_their_arguments(name):
    function = getattr(ws.units, name)
    assert list(read_arguments(function.__doc__)) == list(inspect.signature(function).parameters)


def test_a_subclass_inherits_entries_and_its_own_come_first():
    class Pointer(ws.Laser):
        """A pointer.

        Args:
            colour: Its name,
                in English. Default: "red".
            power: What the label says, in W. Default: 5 mW.

        Note:
            Mind your eyes.
        """

        colour: str = "red"
        power: float = 5e-3

    entries = read_arguments(Pointer.__doc__)
    assert list(entries)[:3] == ["colour", "power", "waist"]
    assert entries.keys() == Pointer.model_fields.keys()
    assert "label" in entries["power"] and "in English" in entries["colour"]
    assert Pointer.__doc__.endswith("\n\nNote:\n    Mind your eyes.\n")
    assert "label" not in ws.Laser.__doc__


def test_a_subclass_with_no_docstring_is_not_given_a_default_that_it_changed():
    class Bright(ws.Laser):
        power: float = 1.0

    entries = read_arguments(Bright.__doc__)
    assert entries["power"].strip() == "P, in W."
    assert entries["tilt"] == read_arguments(ws.Part.__doc__)["tilt"]


def test_models_work_when_python_drops_docstrings():
    code = "class Base(Model):\n    'One.'\n    x: int = 1\nclass Derived(Base):\n    'Two.'"
    names = {"Model": Model, "__name__": __name__}
    exec(compile(code, "as under python -OO", "exec", optimize=2), names)
    assert names["Derived"].__doc__ is None
    assert names["Derived"](x=2).x == 2


def test_the_example_in_the_help_of_part_runs(monkeypatch):
    monkeypatch.setattr("wavesim.parts.base.PART_TYPES", {})
    names = {"ws": ws, "__name__": __name__}
    exec(inspect.cleandoc("\n" + re.search(r"`interact`:\n\n(.*?)\n\n`", inspect.getdoc(ws.Part), re.DOTALL)[1]), names)
    on_the_table = {
        "laser": ws.Laser(wavelength="633 nm", waist="1 mm"),
        "filter": names["Attenuator"](after="laser", distance="5 cm", transmittance="10 %"),
        "meter": ws.Photodetector(after="filter", distance="5 cm"),
    }
    assert ws.Bench(on_the_table).run()["meter"].power == pytest.approx(1e-4)
