"""What the commands share."""

import functools
import itertools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavesim.errors import WavesimError, WavesimWarning, about

if TYPE_CHECKING:
    from wavesim.bench import Bench


class _BadInput(click.ClickException):
    exit_code = 2


def friendly(command: Callable[..., None]) -> Callable[..., None]:
    """Show wavesim's warnings as plain lines on stderr, and its errors with no traceback."""

    @functools.wraps(command)
    def wrapped(**options: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("always", WavesimWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                command(**options)
            except WavesimError as error:
                raise _BadInput(str(error)) from None

    return wrapped


scene_argument = click.argument("scene")
set_option = click.option(
    "--set", "changes", multiple=True, metavar="PART.FIELD=VALUE", help="Change a field. May be repeated."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace files that are already there.")


def load_bench(scene: str, changes: tuple[str, ...]) -> "Bench":
    from wavesim.bench import load
    from wavesim.scene.assignments import parse_assignment

    bench = load(scene)
    with about("--set"):
        return bench.set(dict(map(parse_assignment, changes)))


def unused(path: Path) -> Path:
    numbered = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(2))
    return next(candidate for candidate in itertools.chain([path], numbered) if not candidate.exists())


def print_table(heads: list[str], rows: list[list[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*heads, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False).print(table)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
out_folder = click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: a new folder under results/]"
)
