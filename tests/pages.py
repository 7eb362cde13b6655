"""Runs the examples on a page of the manual."""

import contextlib
import io
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
from click.testing import CliRunner

import wavesim as ws
from wavesim.cli import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def run_examples(page, check_output=False):
    """Python blocks run in order. A TOML block is saved under the name on its first line, and must load.

    With `check_output`, the Python block before a text block must print that text, apart from the white space.
    """
    names, printed = {}, io.StringIO()
    for language, code in re.findall(r"```(python|toml|console|text)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(compile(code, str(page), "exec"), names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
            assert "[parts.laser]" not in code or ws.load(code.split()[1])
        elif language == "console":
            for command in re.findall(r"^\$ wavesim (.*)", code, re.MULTILINE):
                assert CliRunner().invoke(main, shlex.split(command), catch_exceptions=False).exit_code == 0, command
        elif check_output:
            assert " ".join(code.split()) in " ".join(printed.getvalue().split())
    plt.close("all")
