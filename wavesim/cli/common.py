"""What the commands share: their common options, how they show errors and warnings, and how they print rows."""

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavesim.cli.streams import printable
from wavesim.errors import WavesimError, WavesimWarning, about, shown

if TYPE_CHECKING:
    from wavesim.bench import Bench

PATH = click.Path(path_type=Path)

scene_argument = click.argument("scene")
set_option = click.option(
    "--set", "changes", multiple=True, metavar="PART.FIELD=VALUE", help="Change a field. May be repeated."
)
free_option = click.option(
    "--free",
    multiple=True,
    required=True,
    metavar="PART.FIELD=RANGE",
    help="How far a field may be from its present value: 20um, or -5um:20um. May be repeated.",
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace files that are already there.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
out_folder = click.option("--out", type=PATH, metavar="DIR", help="[default: a new folder under results/]")


class _BadInput(click.ClickException):
    exit_code = 2  # as for click's own complaints about the command line


def friendly(command: Callable[..., None]) -> Callable[..., None]:
    """A decorator that shows warnings as plain lines on stderr, and wavesim's errors with no traceback."""

    @functools.wraps(command)
    def wrapped(**options: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("always", WavesimWarning)
            warnings.showwarning = _show_warning
            try:
                command(**options)
            except WavesimError as error:
                raise _BadInput(str(error)) from None

    return wrapped


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


def load_bench(scene: str, changes: tuple[str, ...]) -> "Bench":
    """The bench that a command line names.

    Args:
        scene: The name of a built-in scene, or the path of a scene file.
        changes: The text of each --set, such as "hwp.angle=10deg".
    """
    from wavesim.bench import load
    from wavesim.scene.assignments import parse_assignment

    bench = load(scene)
    with about("--set"):
        return bench.set(dict(map(parse_assignment, changes)))


def parse_free(texts: tuple[str, ...]) -> dict[str, Any]:
    """The range at each address, as `wavesim.scene.ranges.read_ranges` takes them.

    Args:
        texts: The text of each --free, such as "m1.tilt.yaw=0.5mrad".
    """
    from wavesim.scene.assignments import parse_assignment

    free: dict[str, Any] = {}
    for text in texts:
        address, _, offsets = (side.strip() for side in text.partition("="))
        if not address or not offsets:
            raise WavesimError(f"--free {shown(text)} is not of the form PART.FIELD=RANGE, such as m1.tilt.yaw=1mrad.")
        if address in free:
            raise WavesimError(f"--free: '{address}' is given twice. Remove one.")
        free[address] = parse_assignment(text)[1] if offsets.startswith("[") else offsets
    return free


def unused_name(path: Path) -> Path:
    """`path` if nothing has that name, and otherwise the first that is free of name-2, name-3 and so on."""
    candidate = path
    number = 1
    while candidate.exists():
        number += 1
        candidate = path.with_name(f"{path.stem}-{number}{path.suffix}")
    return candidate


def print_table(heads: list[str], rows: list[list[str]]) -> None:
    """Print text in columns. None of it is read as markup.

    Args:
        heads: The title of each column.
        rows: The cells of each row.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table

    columns = Table(*map(printable, heads), box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        columns.add_row(*map(printable, row))
    Console(markup=False, emoji=False, highlight=False).print(columns)
