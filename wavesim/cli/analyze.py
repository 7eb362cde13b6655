"""Commands that measure the fringes or the beam in a frame."""

from collections.abc import Callable
from pathlib import Path

import click

from wavesim.cli.common import friendly, json_option
from wavesim.cli.frame_reader import PATH, FrameReader, dark_option, key_option, region_option
from wavesim.cli.output import report
from wavesim.errors import about


@click.group()
def analyze() -> None:
    """Measure the fringes or the beam in a frame."""


def _analysis(command: Callable[..., None]) -> click.Command:
    for decorate in (friendly, json_option, key_option, dark_option, region_option, click.argument("image", type=PATH)):
        command = decorate(command)
    return analyze.command()(command)


@_analysis
def fringes(image: Path, region: str | None, dark: Path | None, key: str | None, as_json: bool) -> None:
    """Their period in pixels, direction, visibility and phase."""
    from wavesim.reconstruct.survey import analyze_fringes

    reader = FrameReader(dark, key, region)
    with about(str(image)):
        found = analyze_fringes(reader.one(image).upright)
    if found.method == "demodulation" and dark is None:
        reader.notes.append("zero counts are taken as dark. If the camera has an offset, give --dark.")
    numbers = {name: value for name, value in found._asdict().items() if name != "warnings"}
    if found.period_px is None and not as_json:
        click.echo("no fringes")
    report(
        {"fringes": found.period_px is not None, **numbers} if as_json or found.period_px else {},
        [*reader.notes, *found.warnings],
        as_json,
    )


@_analysis
def beam(image: Path, region: str | None, dark: Path | None, key: str | None, as_json: bool) -> None:
    """Its centre, as the file's column and row, and its D4σ diameters, in pixels."""
    from wavesim.reconstruct.survey import analyze_beam

    reader = FrameReader(dark, key, region)
    with about(str(image)):
        found = analyze_beam(reader.one(image).values)._asdict()
    found["centre_px"] = [
        found["centre_px"][0] + (reader.columns.start or 0),
        found["centre_px"][1] + (reader.rows.start or 0),
    ]
    report(found, [*reader.notes, *found.pop("warnings")], as_json)
