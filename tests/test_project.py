"""The docs' examples run, the reference is whole, and imports point one way."""

import ast
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import wavesim as ws
from wavesim.cli import main
from wavesim.parts.base import PART_TYPES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "gpu" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "errors",
    "units",
    "backend",
    "cuda",
    "files",
    "tables",
    "images",
    "matrices",
    "frames",
    "settings",
    "model",
    "optics",
    "parts",
    "trace",
    "propagate",
    "detect",
    "reconstruct",
    "simulation",
    "experiments",
    "scene",
    "result",
    "report",
    "store",
    "studies",
    "bench",
    "cli",
    "__main__",
]


def imports(path, top_level_only=False):
    tree = ast.parse(path.read_text("utf-8"))
    for node in tree.body if top_level_only else ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def layers_used(path, top_level_only=False):
    return {name.split(".")[1] for name in imports(path, top_level_only) if name.startswith("wavesim.")} - {
        "__version__"
    }


def test_imports_point_one_way():
    for path in (ROOT / "wavesim").glob("**/*.py"):
        own = path.relative_to(ROOT / "wavesim").parts[0].removesuffix(".py")
        if own != "__init__":
            assert all(LAYERS.index(used) <= LAYERS.index(own) for used in layers_used(path, True)), path


def test_reconstruction_and_closed_forms_know_nothing_of_the_engine():
    for path in (ROOT / "wavesim" / "reconstruct").glob("*.py"):
        assert not layers_used(path) & {"parts", "trace", "propagate", "detect", "simulation", "experiments"}
    assert not any(name.startswith("wavesim") for name in imports(ROOT / "validation" / "closed_forms.py"))


def test_every_part_is_public_and_every_field_is_documented():
    reference = (ROOT / "docs" / "parts.md").read_text("utf-8")
    for name, kind in PART_TYPES.items():
        if kind.__module__.startswith("wavesim."):
            assert getattr(ws, kind.__name__) is kind
            assert not [word for word in (name, *kind.model_fields) if f"`{word}`" not in reference]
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
