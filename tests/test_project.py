"""The docs' examples run, and the reference is whole."""

import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import wavesim as ws
from wavesim import parts
from wavesim.cli import main
from wavesim.parts.base import PART_TYPES

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "gpu" / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


def test_every_part_is_public_and_every_field_is_documented():
    """A field that a part declares itself must be in its own row, or in the text of its section."""
    for module in pkgutil.iter_modules(parts.__path__, "wavesim.parts."):
        importlib.import_module(module.name)
    reference = (ROOT / "docs" / "parts.md").read_text("utf-8")
    for name, kind in PART_TYPES.items():
        if kind.__module__.startswith("wavesim."):
            assert kind.__name__ in parts.__all__ and getattr(ws, kind.__name__) is kind
            assert not [word for word in (name, *kind.model_fields) if f"`{word}`" not in reference]
            introduced = re.compile(rf"^(\| [^|]*|An )`{name}`", re.MULTILINE)
            section = next(text for text in reference.split("\n## ") if introduced.search(text))
            other_rows = rf"^\| (?![^|]*`{name}`)[^|]*`({'|'.join(PART_TYPES)})`.*"
            about_it = re.sub(other_rows, "", section, flags=re.MULTILINE)
            own = vars(kind).get("__annotations__", {}).keys() & kind.model_fields.keys()
            assert not [field for field in own - {"angle"} if f"`{field}`" not in about_it], name
    assert not [word for word in ws.Sensor.model_fields if f"`{word}`" not in reference]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    """Python blocks run in order. A TOML block is saved under the name on its first line, and must load."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"```(python|toml|console)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
            assert "[parts.laser]" not in code or ws.load(code.split()[1])
        else:
            for command in re.findall(r"^\$ wavesim (.*)", code, re.MULTILINE):
                assert CliRunner().invoke(main, shlex.split(command), catch_exceptions=False).exit_code == 0, command
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
