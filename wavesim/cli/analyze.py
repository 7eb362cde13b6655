"""Commands that measure the fringes or the beam in a frame."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from wavesim.cli.common import PATH, friendly, json_option, overwrite_option
from wavesim.cli.frame_reader import FrameReader, dark_option, key_option, region_option
from wavesim.cli.output import report
from wavesim.errors import WavesimError, about, shown

_pitch_option = click.option(
    "--pixel-pitch", metavar="LENGTH[,LENGTH]", help="Such as 3.75um, or x,y as 8.6um,8.3um. Adds sizes in metres."
)
_picture_option = click.option(
    "--picture", type=PATH, metavar="FILE", help="Draw what was fitted, as .png, .pdf or .svg."
)


@click.group()
def analyze() -> None:
    """Measure the fringes or the beam in a frame."""


def _analysis(command: Callable[..., None]) -> click.Command:
    options = (json_option, overwrite_option, _picture_option, _pitch_option, key_option, dark_option, region_option)
    for decorate in (friendly, *options, click.argument("image", type=PATH)):
        command = decorate(command)
    return analyze.command()(command)


@_analysis
def fringes(
    image: Path,
    region: str | None,
    dark: Path | None,
    key: str | None,
    pixel_pitch: str | None,
    picture: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Their period in pixels, direction, visibility and phase."""
    from wavesim.reconstruct.survey import analyze_fringes, mean_frame

    pitch = _pitch(pixel_pitch)
    _check_picture(picture, overwrite, [image, dark])
    reader = FrameReader(dark, key, region)
    frames, dark_frames = reader.with_dark(image)
    level = None if dark_frames is None else dark_frames.upright
    with about(str(image)):
        found = analyze_fringes(frames.upright, pitch, dark=level, full_scale=frames.full_scale)
    if found.method == "demodulation" and dark is None:
        reader.notes.append("zero counts are taken as dark. If the camera has an offset, give --dark.")
    if picture is not None:
        from wavesim.reconstruct.blemishes import mend
        from wavesim.report.analyzed import fringe_figure, save_figure

        figure = fringe_figure(image.name, mend(mean_frame(frames.upright, level)).frame, found)
        save_figure(figure, picture, overwrite)

    numbers = _numbers(found._asdict(), pitch is not None)
    if found.period_px is None and not as_json:
        click.echo("no fringes")
        report({}, [*reader.notes, *found.warnings], as_json)
    else:
        report({"fringes": found.period_px is not None, **numbers}, [*reader.notes, *found.warnings], as_json)


@_analysis
def beam(
    image: Path,
    region: str | None,
    dark: Path | None,
    key: str | None,
    pixel_pitch: str | None,
    picture: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Its centre, as the file's column and row, and its diameters by second moments (D4σ) and by a Gaussian fit."""
    from wavesim.reconstruct.beam_size import measure_beam
    from wavesim.reconstruct.stacks import as_stack
    from wavesim.reconstruct.survey import beam_report, mean_frame, read_pitch

    pitch = _pitch(pixel_pitch)
    _check_picture(picture, overwrite, [image, dark])
    reader = FrameReader(dark, key, region)
    frames, dark_frames = reader.with_dark(image)
    level = None if dark_frames is None else dark_frames.values
    with about(str(image)):
        stack = as_stack(frames.values)
        measured = measure_beam(stack, mean_frame(stack, level), frames.full_scale)
    origin = (reader.columns.start or 0, reader.rows.start or 0)
    found = beam_report(measured, read_pitch(pitch), origin)
    if picture is not None:
        from wavesim.report.analyzed import beam_figure, save_figure

        save_figure(beam_figure(image.name, measured, origin, frames.top_first), picture, overwrite)
    report(_numbers(found._asdict(), pitch is not None), [*reader.notes, *found.warnings], as_json)


def _numbers(fields: dict[str, Any], has_pitch: bool) -> dict[str, Any]:
    """A report without its warnings, and without the fields that need a pitch if there is none."""
    left_out = ("warnings",) if has_pitch else ("warnings", "_m", "sensor_angle_deg")
    return {name: value for name, value in fields.items() if not name.endswith(left_out)}


def _pitch(text: str | None) -> list[float] | None:
    """--pixel-pitch as x and y in metres."""
    from wavesim.reconstruct.survey import read_pitch

    if text is None:
        return None
    if re.search(r"\d\s*,\s*\d", text):  # 5,6um could be 5.6 µm, or 5 and 6 µm
        raise WavesimError(
            f"--pixel-pitch {shown(text)} is unclear. Write one length with a decimal point, as in 3.75um, "
            "or x and y each with its unit, as in 8.6um,8.3um."
        )
    pitch = read_pitch(text.split(","))
    return None if pitch is None else pitch.tolist()


def _check_picture(picture: Path | None, overwrite: bool, inputs: list[Path | None]) -> None:
    """Refuse a picture that cannot be written, before any work is done."""
    if picture is None:
        return
    from wavesim.report.analyzed import check_picture

    for source in inputs:
        if source is not None and source.exists() and picture.exists() and picture.samefile(source):
            raise WavesimError(
                f"--picture {picture} would replace a frame that is being measured. Choose another name."
            )
    check_picture(picture, overwrite)
