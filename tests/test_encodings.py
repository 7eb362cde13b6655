"""Every text file is read and written in a named encoding. The default differs on Windows.

Ruff's rule for this misses a path that is built with `/`, which is most of them.
"""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = ("wavesim", "validation", "benchmarks", "gpu", "examples", "tests")
SOURCES = sorted(path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
TEXT_MODES = {"r", "w", "a", "x", "r+", "w+", "a+"}
NOT_TEXT = {"tarfile", "zarr", "fits", "gzip", "bz2", "lzma", "archive"}
"""Their `open` takes such modes too, and gives bytes."""


def lacks_encoding(call):
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    if "encoding" in keywords:
        return False
    owner, _, name = ast.unparse(call.func).rpartition(".")
    if owner == "subprocess":
        return "text" in keywords
    if owner and name in ("read_text", "write_text"):
        return len(call.args) == (name == "write_text")
    if name == "open" and owner not in NOT_TEXT:
        modes = call.args[:1] if owner else call.args[1:2]
        mode = modes[0] if modes else keywords.get("mode", ast.Constant("r"))
        return getattr(mode, "value", None) in TEXT_MODES
    return owner == "np" and name in ("loadtxt", "savetxt", "genfromtxt")


def without_encoding(source):
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call) and lacks_encoding(node)]


def test_the_check_tells_text_from_bytes():
    for call in ("(a / b).read_text()", "a.write_text(b)", "open(a)", "a.open('w')", "subprocess.run(a, text=True)"):
        assert without_encoding(call), call
    for call in ("a.read_text('utf-8')", "a.write_text(b, encoding=c)", "open(a, 'rb')", "Image.open(a)"):
        assert not without_encoding(call), call


def test_every_text_read_or_write_names_its_encoding():
    found = [f"{path}:{call.lineno}" for path in SOURCES for call in without_encoding(path.read_text("utf-8"))]
    assert not found
