"""Fills the pages of docs/reference/ from the docstrings.

Such a page is a plain table of names. On the site, each name in the table's first column becomes a link to its
description, which is added below. The docstrings are read from the imported objects, because a part inherits the
entries of its bases only when its class is made.
"""

import inspect
import pkgutil
import re
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx

import wavesim as ws
from wavesim.schema.docstrings import read_arguments
from wavesim.schema.model import Model

FIRST_CELL = re.compile(r"^\| `[^|]*", re.MULTILINE)
NAME = re.compile(r"`((?:ws|wavesim)\.[\w.]+)`")
FOR_USERS_OF_A_PART = {"centres", "figure_error", "from_lightpipes", "image", "save_image", "transmission_at"}
"""Only the engine calls the other methods of a built-in part or analysis. `ws.Part` has those that you may write."""
BEFORE_NAPOLEON = 400
"""A priority. Napoleon, which reads the `Args:` sections, has Sphinx's default of 500."""


def members(kind: type) -> list[str]:
    """The public methods and properties that wavesim gives a class. Its fields are under `Args:` or `Attributes:`."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("wavesim") and base is not Model]
    names = {
        name
        for base in own
        for name, member in vars(base).items()
        if not name.startswith(("_", "model_"))
        and (inspect.isroutine(member) or isinstance(member, property))
        and inspect.getdoc(getattr(kind, name))
    }
    if "Attributes:" not in (kind.__doc__ or "") and "Args:" not in (kind.__doc__ or ""):
        names |= set(getattr(kind, "_fields", ()))  # a named tuple that describes each field where it declares it
    if kind is ws.Part:
        return sorted(names | {"type", "ports", "ghost_ports", "mounted", "focuses"})
    is_scene_entry = issubclass(kind, Model) and kind.__module__.split(".")[1] in ("parts", "experiments")
    return sorted(names & FOR_USERS_OF_A_PART if is_scene_entry and kind is not ws.Sensor else names)


def full_name(name: str) -> str:
    return re.sub(r"^ws\.", "wavesim.", name)


def directive(name: str) -> str:
    """The reStructuredText that describes one object."""
    value = pkgutil.resolve_name(name)
    if not inspect.isclass(value):
        owner = name.rpartition(".")[0]
        return f".. auto{'method' if inspect.isclass(pkgutil.resolve_name(owner)) else 'function'}:: {name}\n"
    listed = ", ".join(members(value))
    return f".. autoclass:: {name}\n" + (f"   :members: {listed}\n" if listed else "")


def add_descriptions(app: Sphinx, page: str, source: list[str]) -> None:
    if not page.startswith("docs/reference/"):
        return
    if page.endswith("/commands"):
        source[0] += "\n```{eval-rst}\n.. click:: wavesim.cli:main\n   :prog: wavesim\n   :nested: full\n```\n"
    names = [full_name(name) for cell in FIRST_CELL.findall(source[0]) for name in NAME.findall(cell)]

    def link(name: re.Match[str]) -> str:
        return f"{{py:obj}}`{name[1]} <{full_name(name[1])}>`"

    source[0] = FIRST_CELL.sub(lambda cell: NAME.sub(link, cell[0]), source[0])
    for name in names:
        source[0] += f"\n```{{eval-rst}}\n{directive(name)}```\n"


def shared_fields_once(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """The entries that a part has unchanged from `ws.Part` become one sentence, which names them and links there."""
    if not inspect.isclass(value) or not issubclass(value, ws.Part) or value is ws.Part:
        return
    text, own = "\n".join(lines) + "\n", read_arguments(value.__doc__)
    shared = {field: entry for field, entry in read_arguments(ws.Part.__doc__).items() if own.get(field) == entry}
    for field, entry in shared.items():
        text = text.replace(f"    {field}:{entry}", "")
    lines[:] = f"{text}\nIt also has these fields of :class:`wavesim.Part`: `{'`, `'.join(shared)}`.\n".split("\n")


def as_restructured_text(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """The docstrings are written for `help`: an indented block is an equation or code, and |E| or a* is not markup."""
    converted, in_block, previous = [], False, ""
    for line in lines:
        if line.startswith("    ") and not previous and not in_block:
            converted += ["::", ""]
            in_block = True
        elif line and not line.startswith(" "):
            in_block = False
        pieces = re.split(r"(`[^`]*`)", line)
        escaped = "".join(piece if piece.startswith("`") else re.sub(r"([|*]|_\b)", r"\\\1", piece) for piece in pieces)
        converted.append(line if in_block else escaped)
        previous = line
    lines[:] = converted


def short_signature(app: Sphinx, what: str, name: str, value: Any, *_: Any) -> tuple[str, None] | None:
    """A part takes its fields by name, and they are all listed below it with their defaults."""
    return ("(**fields)", None) if inspect.isclass(value) and issubclass(value, Model) else None


def set_dashes(app: Sphinx, tree: nodes.document) -> None:
    """Sphinx puts two hyphens after an argument's name, and leaves it to `smartquotes` to make them a dash."""
    for text in list(tree.findall(nodes.Text)):
        if text == " -- ":
            text.parent.replace(text, nodes.Text(" – "))


def no_file_links(app: Sphinx, context: Any, lines: list[str]) -> None:
    """The FILE:NAME of an option's help is not a web address."""
    lines[:] = [line.replace("FILE:", r"FILE\:") if line.startswith(" ") else line for line in lines]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_descriptions)
    app.connect("autodoc-process-docstring", shared_fields_once, priority=BEFORE_NAPOLEON)
    app.connect("autodoc-process-docstring", as_restructured_text, priority=BEFORE_NAPOLEON)
    app.connect("autodoc-process-signature", short_signature)
    app.connect("sphinx-click-process-options", no_file_links)
    app.connect("doctree-read", set_dashes)
    return {"parallel_read_safe": True}
