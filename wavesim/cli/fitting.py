"""Commands that set a bench against a lab's frames."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavesim.cli.common import (
    PATH,
    friendly,
    json_option,
    load_bench,
    out_folder,
    overwrite_option,
    parse_free,
    print_table,
    scene_argument,
    set_option,
)
from wavesim.cli.frame_reader import FrameReader, dark_option, key_option
from wavesim.cli.out_folder import own_folder
from wavesim.cli.output import print_json
from wavesim.errors import WavesimError, about, shown

if TYPE_CHECKING:
    from wavesim.bench import Bench

_RANGE = "PART.FIELD=RANGE"
_SHARED_OPTIONS = (
    scene_argument,
    click.argument("frames", nargs=-1, required=True, type=PATH, metavar="FRAME..."),
    click.option("--detector", help="The camera that took the frames. [default: the only one]"),
    click.option(
        "--at",
        "settings",
        multiple=True,
        metavar="PART.FIELD=VALUES",
        help="A setting that differs among the frames: one value for each, with commas, or START:STOP:COUNT.",
    ),
    click.option("--mask", type=PATH, help="A picture that is bright at the pixels to leave out."),
    dark_option,
    key_option,
    click.option("--scale", metavar="NUMBER|shared", help="Counts for each unit of signal. [default: fitted]"),
    click.option("--background", metavar="NUMBER|shared", help="In counts. [default: fitted for each frame]"),
    click.option("--free-phases", is_flag=True, help="The phase of the fringes is unknown in each frame."),
    set_option,
    json_option,
)


def _shared_options(command: Any) -> Any:
    for option in reversed(_SHARED_OPTIONS):
        command = option(command)
    return command


@click.command()
@_shared_options
@click.option("--free", multiple=True, metavar=_RANGE, help="How far a field may be out: 1mrad, or -5um:20um.")
@click.option("--each", multiple=True, metavar=_RANGE, help="The same, for a field that differs from frame to frame.")
@click.option(
    "--tie", multiple=True, metavar="FIELD=[FACTOR*]FIELD", help="A field that changes by as much as a free one."
)
@click.option("--starts", type=click.IntRange(1, 1000), default=8, show_default=True, help="Of the search, at most.")
@out_folder
@overwrite_option
@friendly
def fit(
    scene: str,
    changes: tuple[str, ...],
    free: tuple[str, ...],
    each: tuple[str, ...],
    tie: tuple[str, ...],
    starts: int,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the values of some fields that explain a camera's frames."""
    from wavesim.report.fit import FILES

    bench = load_bench(scene, changes)
    fields: dict[str, Any] = {"free": parse_free(free), "each": parse_free(each), "tied": dict(map(_parse_tie, tie))}
    with own_folder(out, scene, "-fit", FILES, overwrite) as out:
        found = bench.fit(**_arguments(bench, **options), **fields, starts=starts)
        found.save(out, overwrite)
    if as_json:
        print_json(found.summary() | {"folder": str(out)})
        return
    print_table(["field", "value", "error", ""], [list(row) for row in found.table()])
    for line in (found.verdict, *found.notes, f"Report: {out / 'report.html'}", f"Scene: {out / 'scene.toml'}"):
        click.echo(line)


@click.command()
@_shared_options
@click.option(
    "--suspect",
    multiple=True,
    metavar="PART.FIELD=TOLERANCE",
    help="May be repeated. [default: the scene's [tolerance.fields]]",
)
@friendly
def diagnose(scene: str, changes: tuple[str, ...], suspect: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Say which part is out, and what to turn, from a camera's frames."""
    bench = load_bench(scene, changes)
    found = bench.diagnose(**_arguments(bench, **options), suspects=parse_free(suspect) or None)
    if as_json:
        print_json(found.summary())
        return
    for line in found.lines:
        click.echo(line)
    if found.groups or not found.explained:
        print_table(["suspect", "explains alone"], [[one, f"{share:.1%}"] for one, share in found.ranking.items()])


def _parse_tie(text: str) -> tuple[str, tuple[str, float]]:
    """ "m2.tilt.yaw=-2*m1.tilt.yaw" gives ("m2.tilt.yaw", ("m1.tilt.yaw", −2))."""
    from wavesim import units

    follower, _, rest = (side.strip() for side in text.partition("="))
    factor, _, leader = (side.strip() for side in rest.rpartition("*"))
    if not follower or not leader:
        raise WavesimError(
            f"--tie {shown(text)} is not of the form m2.tilt.yaw=m1.tilt.yaw or m2.tilt.yaw=-2*m1.tilt.yaw."
        )
    with about("--tie"):
        size = units.parse(factor or 1, "number")
    return follower, (leader.removeprefix("-"), -size if leader.startswith("-") else size)


def _arguments(
    bench: "Bench",
    frames: tuple[Path, ...],
    detector: str | None,
    settings: tuple[str, ...],
    dark: Path | None,
    key: str | None,
    **others: Any,
) -> dict[str, Any]:
    """Those of `Bench.fit` that `Bench.diagnose` has too. Each file is a shot, or each frame of the only file."""
    from wavesim.cli.output import print_warnings
    from wavesim.parts.detectors import Camera

    cameras = [name for name, part in bench.parts.items() if isinstance(part, Camera) and part.present]
    if detector is None and len(cameras) != 1:
        raise WavesimError(f"the scene has {len(cameras)} cameras. Name the one that took the frames with --detector.")
    reader = FrameReader(dark, key)
    shots = [_less_dark(*reader.with_dark(path)) for path in frames]
    print_warnings(reader.notes)

    values = _parse_settings(settings)
    if values and len(shots) == 1 and len(shots[0]) > 1:
        shots = list(shots[0])
    for address, listed in values.items():
        if len(listed) != len(shots):
            raise WavesimError(
                f"--at: '{address}' has {len(listed)} values for {len(shots)} frames. Give one for each."
            )
    data = [
        ({address: listed[number] for address, listed in values.items()}, {detector or cameras[0]: shot})
        for number, shot in enumerate(shots)
    ]
    return {"data": data, **others}


def _less_dark(frames: Any, dark: Any) -> Any:
    """[frame, y, x]. Clipped pixels are marked first, since they do not show once a dark frame is off."""
    import numpy as np

    from wavesim.reconstruct.clipping import clipped_pixels

    if dark is None:
        return frames.upright
    clipped = clipped_pixels(frames.upright, np.ones(frames.upright.shape[1:], bool), frames.full_scale)
    return np.where(clipped, np.nan, frames.upright - dark.upright)


def _parse_settings(texts: tuple[str, ...]) -> dict[str, list[Any]]:
    from wavesim.studies.sweep import parse_values

    found = {}
    for text in texts:
        address, _, values = (side.strip() for side in text.partition("="))
        if not address or not values:
            raise WavesimError(
                f"--at {shown(text)} is not of the form PART.FIELD=VALUES, such as hwp.angle=0deg,20deg."
            )
        if address in found:
            raise WavesimError(f"--at: '{address}' is given twice. Give all its values at once.")
        with about(f"--at '{address}'"):
            found[address] = parse_values(values)
    return found
