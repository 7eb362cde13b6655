"""What is in a frame, with no model of the bench: its fringes, or its beam."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wavesim import units
from wavesim.errors import ReconstructionError, about, shown
from wavesim.reconstruct.beam_size import BeamMeasurement, measure_beam
from wavesim.reconstruct.blemishes import Mended, mend
from wavesim.reconstruct.clipping import clipped_pixels, saturation_note
from wavesim.reconstruct.ellipse import Ellipse
from wavesim.reconstruct.fringe_search import FringeReport, strongest_fringes
from wavesim.reconstruct.motion import fringe_motion
from wavesim.reconstruct.stacks import as_stack

LEAST_VISIBILITY = 0.03
"""Windows and filters leave ripples about this strong on any laser beam."""
MOST_VISIBILITY = 1.02
"""One, and a margin for noise."""
LEAST_MOSAIC = 0.2
"""Of a frame's standard deviation: that of the four pixels of a colour mosaic. A margin found by trial."""
PITCHES = (1e-9, 1e-2)
"""The least and the greatest pixel pitch, in metres. A number beyond them was meant in another unit."""

PixelPitch = float | str | Sequence[float | str]


class BeamReport(NamedTuple):
    """The place and size of a beam. Places are (column, row) of the array, counted from its first pixel.

    The `gaussian_` fields are None if no Gaussian could be fitted. Those in metres, and the angles on the sensor, are
    None if no pixel pitch was given.

    Attributes:
        centre_px: The centroid.
        diameters_px: D4σ along the major and the minor axis: for a Gaussian, twice the waist.
        angle_deg: Of the major axis, from rising columns toward rising rows.
        background: Its mean under the beam, in counts.
        warnings: Reasons to doubt the result, and what was left out of it.
        gaussian_centre_px: Of the fitted Gaussian.
        gaussian_diameters_px: Its diameters at 1/e² of its peak.
        gaussian_angle_deg: Of its major axis.
        gaussian_misfit: What it leaves of the beam's light, as a ratio of root mean squares.
        saturated_pixels: How many of the beam's pixels are clipped in any frame.
        hot_pixels: How many hot or dead pixels of the whole frame were filled in.
        centre_m: The centroid in metres.
        diameters_m: D4σ in metres.
        sensor_angle_deg: Of the major axis on the sensor, which differs from `angle_deg` if pixels are not square.
        gaussian_centre_m: The fitted centre in metres.
        gaussian_diameters_m: The fitted diameters in metres.
        gaussian_sensor_angle_deg: Of the fitted major axis on the sensor.
    """

    centre_px: tuple[float, float]
    diameters_px: tuple[float, float]
    angle_deg: float
    background: float
    warnings: tuple[str, ...]
    gaussian_centre_px: tuple[float, float] | None = None
    gaussian_diameters_px: tuple[float, float] | None = None
    gaussian_angle_deg: float | None = None
    gaussian_misfit: float | None = None
    saturated_pixels: int = 0
    hot_pixels: int = 0
    centre_m: tuple[float, float] | None = None
    diameters_m: tuple[float, float] | None = None
    sensor_angle_deg: float | None = None
    gaussian_centre_m: tuple[float, float] | None = None
    gaussian_diameters_m: tuple[float, float] | None = None
    gaussian_sensor_angle_deg: float | None = None


def analyze_fringes(
    frames: Any, pixel_pitch: PixelPitch | None = None, *, dark: Any = None, full_scale: float | None = None
) -> FringeReport:
    """The period, direction, visibility and phase of the strongest fringes.

    Straight fringes under a Gaussian are fitted, background and all. Any others are demodulated, which copes with
    uneven light and bent fringes, but takes zero counts as dark. Hot pixels and stamps are filled in first.

    Args:
        frames: Counts [y, x], or [frame, y, x] to be averaged, with y rising.
        pixel_pitch: In metres or with a unit, such as "3.75 um"; or a pair (x, y). Default: sizes in pixels only.
        dark: Counts with no light, to be taken off, in one frame or several. Default: none.
        full_scale: The count at which the camera clips. Default: judged from the frames.
    """
    pitch, stack = read_pitch(pixel_pitch), as_stack(frames)
    mended = mend(mean_frame(stack, dark))
    found = strongest_fringes(mended.frame.astype(np.float32))
    notes = _saturation_of_fringes(stack, mended if dark is None else mend(mean_frame(stack, None)), full_scale)
    if mended.stamped.any():
        notes.append("a stamp that is written into the frame was left out.")
    notes += _motion_of_fringes(stack, found)
    if found is None:
        notes.append("no fringes were found that run one way, with three or more in view.")
        return FringeReport(None, None, None, None, (*notes, *_mosaic_note(mended.frame)))
    visibility = found.visibility or 0.0
    if visibility < LEAST_VISIBILITY:
        notes.append(
            f"no fringes were found, only a ripple of {visibility:.1%} with a period of {found.period_px:.3g} px."
        )
        return FringeReport(None, None, None, None, tuple(notes))
    if visibility > MOST_VISIBILITY:
        notes.append(f"a visibility of {visibility:.2f} is not physical. Too much dark level was taken off.")
    found = found._replace(warnings=(*notes, *found.warnings))
    return found if pitch is None else _fringes_on_sensor(found, pitch)


def _saturation_of_fringes(stack: np.ndarray, mended: Mended, full_scale: float | None) -> list[str]:
    count = int(clipped_pixels(stack, ~mended.blemished, full_scale).sum())
    return [saturation_note(count, mended.frame.size)] if count else []


def _motion_of_fringes(stack: np.ndarray, found: FringeReport | None) -> list[str]:
    """Steps through a whole turn of phase leave no fringes in the mean, so they are then sought in the first frame."""
    if found is None and len(stack) > 1:
        found = strongest_fringes(mend(stack[0].astype(float)).frame.astype(np.float32))
    if found is None or found.period_px is None or found.angle_deg is None:
        return []
    return fringe_motion(stack, found.period_px, found.angle_deg)


def _mosaic_note(frame: np.ndarray) -> list[str]:
    """The filters of a colour sensor repeat every two pixels, and that pattern outweighs any fringes."""
    levels = [frame[row::2, column::2].mean() for row, column in np.ndindex(2, 2)]
    if not np.std(levels) > LEAST_MOSAIC * frame.std():
        return []
    return ["the frame has the 2 × 2 mosaic of a colour sensor, which hides fringes. Save one colour, or bin it 2 × 2."]


def _fringes_on_sensor(found: FringeReport, pitch: np.ndarray) -> FringeReport:
    assert found.period_px is not None and found.angle_deg is not None
    angle = math.radians(found.angle_deg)
    fx, fy = np.array([math.cos(angle), math.sin(angle)]) / found.period_px / pitch  # in cycles/m
    return found._replace(period_m=1 / math.hypot(fx, fy), sensor_angle_deg=math.degrees(math.atan2(fy, fx)))


def analyze_beam(
    frames: Any, pixel_pitch: PixelPitch | None = None, *, dark: Any = None, full_scale: float | None = None
) -> BeamReport:
    """A beam's centre and diameters, by the second moments of ISO 11146 and by a Gaussian fit.

    Uneven light, smear stripes, ghosts, hot pixels and stamps are taken off first.

    Args:
        frames: Counts [row, column], or [frame, row, column] to be averaged.
        pixel_pitch: In metres or with a unit, such as "3.75 um"; or a pair (x, y). Default: sizes in pixels only.
        dark: Counts with no light, to be taken off, in one frame or several. Default: none.
        full_scale: The count at which the camera clips. Default: judged from the frames.
    """
    pitch, stack = read_pitch(pixel_pitch), as_stack(frames)
    return beam_report(measure_beam(stack, mean_frame(stack, dark), full_scale), pitch)


def beam_report(found: BeamMeasurement, pitch: np.ndarray | None, origin: tuple[int, int] = (0, 0)) -> BeamReport:
    """The numbers of a measurement whose frame starts at the (column, row) `origin` of a larger one."""
    area = found.area
    moments = area.moments.scaled(1, np.array(origin))
    report = BeamReport(
        centre_px=_centre(moments),
        diameters_px=moments.diameters,
        angle_deg=moments.angle_deg,
        background=float(area.background.total[area.summed].mean()),
        warnings=found.warnings,
        saturated_pixels=int(found.clipped.sum()),
        hot_pixels=found.mended.hot_pixels,
    )
    if pitch is not None:
        metres = moments.scaled(pitch)
        report = report._replace(
            centre_m=_centre(metres), diameters_m=metres.diameters, sensor_angle_deg=metres.angle_deg
        )
    if found.gaussian is None:
        return report
    gaussian = found.gaussian.scaled(1, np.array(origin))
    report = report._replace(
        gaussian_centre_px=_centre(gaussian),
        gaussian_diameters_px=gaussian.diameters,
        gaussian_angle_deg=gaussian.angle_deg,
        gaussian_misfit=found.misfit,
    )
    if pitch is None:
        return report
    metres = gaussian.scaled(pitch)
    return report._replace(
        gaussian_centre_m=_centre(metres),
        gaussian_diameters_m=metres.diameters,
        gaussian_sensor_angle_deg=metres.angle_deg,
    )


def _centre(ellipse: Ellipse) -> tuple[float, float]:
    return float(ellipse.centre[0]), float(ellipse.centre[1])


def mean_frame(stack: np.ndarray, dark: Any) -> np.ndarray:
    """The mean of the frames, less that of the dark ones if there are any."""
    frame = stack.mean(axis=0, dtype=float)
    if dark is None:
        return frame
    with about("dark"):
        level = as_stack(dark).mean(axis=0, dtype=float)
    if level.shape != frame.shape:
        raise ReconstructionError(
            f"its shape is {frame.shape}, and the dark frame's is {level.shape}. Crop them alike."
        )
    return frame - level


def read_pitch(pixel_pitch: PixelPitch | None) -> np.ndarray | None:
    """The pitch along x and along y in metres, from one length or two."""
    if pixel_pitch is None:
        return None
    given = list(pixel_pitch) if isinstance(pixel_pitch, list | tuple | np.ndarray) else [pixel_pitch]
    with about("the pixel pitch"):
        if len(given) not in (1, 2):
            raise ReconstructionError(f"it has {len(given)} values. Give one, or one for x and one for y.")
        lengths = [units.parse(value, "length") for value in given]
        for value, length in zip(given, lengths, strict=True):
            if not PITCHES[0] <= length <= PITCHES[1]:
                raise ReconstructionError(
                    f"{shown(value)} is {length:g} m, which is not between 1 nm and 10 mm. Write it like '3.75 um'."
                )
    return np.array([lengths[0], lengths[-1]])
