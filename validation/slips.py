"""python -m validation.slips [WORDS]…  Exits with 1 if the tests let a slip through.

Each slip in slips.toml is a small wrong change to the physics, such as a flipped sign. It is made in a copy of the
project, and the tests that it names must then fail. With WORDS, only the slips whose titles hold one of them are made.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
_TESTS_FAILED = 1  # pytest's exit status; any other means that they passed, or did not run


class Slip(NamedTuple):
    """In `file`, the text `right` becomes `wrong`. `tests` are pytest's arguments."""

    title: str
    file: str
    right: str
    wrong: str
    tests: list[str]


def slips() -> list[Slip]:
    """All of them."""
    listed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return [Slip(title, **fields) for title, fields in listed.items()]


def noticed_by(slip: Slip, copy: Path) -> str | None:
    """The first test that fails when the slip is made in a copy of the project."""
    path = copy / "wavesim" / slip.file
    text = path.read_text("utf-8")
    path.write_text(text.replace(slip.right, slip.wrong), "utf-8")
    try:
        command = [sys.executable, "-B", "-m", "pytest", "-x", "-q", "--tb=no", *slip.tests]
        environment = os.environ | {"PYTHONPATH": str(copy), "PYTHONIOENCODING": "utf-8"}
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, encoding="utf-8", check=False)
    finally:
        path.write_text(text, "utf-8")
    failed = re.search(r"^FAILED (\S+)", done.stdout, re.MULTILINE)
    return failed[1] if failed and done.returncode == _TESTS_FAILED else None


def main(words: list[str]) -> int:
    """The exit status."""
    survivors = 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "project"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "results"))
        for slip in slips():
            if not words or any(word in slip.title for word in words):
                test = noticed_by(slip, copy)
                survivors += test is None
                print(f"{slip.title}: {test or 'NOT NOTICED'}", flush=True)
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
