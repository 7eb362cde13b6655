"""From the samples that a picture stores to counts: its palette, its colour channels and its orientation."""

from typing import NamedTuple

import numpy as np

from wavesim.files.formats.common import Frames, as_stack, real_numbers

LOSSY = "it is JPEG data, whose compression is lossy: fine fringes and weak light are altered."
PALETTE_WHITE = 255
_MAX_SWEEPS = 6
"""How often a channel of a colour map may cross its range. A margin: jet's do so twice, and a rainbow's three times."""
_MIN_SWEEP_LENGTH = 5
"""Entries. A channel of colours in no order crosses its range every three entries, on average."""
_MAX_DIMMING = 0.75
"""A margin on the fraction of a colour map's steps that get darker, which is about half for jet."""
_OPPOSED = -0.3
"""A margin on the correlation of two channels. Jet's blue falls as its red rises."""
_SAMPLED_SIDE = 200
"""Pixels along a side that are looked at for that."""


class Picture(NamedTuple):
    """A picture as it is stored.

    Attributes:
        samples: [frame, row, column, channel]. The channels are grey or red, green and blue, and then perhaps alpha.
        full_scale: The greatest value that a sample can have, or None for floating point.
        palette: [index, channel], from 0 to 255, if the samples are indices into one.
        orientation: The tag of that name in TIFF and EXIF, from 1 to 8.
        notes: As in `Frames`.
    """

    samples: np.ndarray
    full_scale: int | None
    palette: np.ndarray | None = None
    orientation: int = 1
    notes: tuple[str, ...] = ()


def picture_frames(picture: Picture, false_colour: bool) -> Frames:
    """A picture's counts, the way up that a viewer shows it.

    With `false_colour`, the indices into a colour map are the counts. Without, only the colours that are seen matter.
    """
    picture = picture._replace(samples=real_numbers(picture.samples))
    had_palette = picture.palette is not None
    if picture.palette is not None:
        picture = _without_palette(picture, picture.palette, false_colour)
    values, notes = one_channel(picture.samples)
    if notes and false_colour and not had_palette and _colours_oppose(picture.samples[0]):
        notes += ("it seems to be in false colour, in which no channel follows the light. Save the frame in grey.",)
    return Frames(_oriented(values, picture.orientation), True, picture.notes + notes, picture.full_scale)


def array_frames(values: np.ndarray, top_first: bool) -> Frames:
    """The frames of an array [..., row, column]. A further axis of length 1, 3 or 4 is taken for colour channels."""
    values = real_numbers(values)
    notes: tuple[str, ...] = ()
    if values.ndim >= 3 and values.shape[-1] in (1, 3, 4):
        values, notes = one_channel(values)
    return Frames(as_stack(values), top_first, notes)


def one_channel(samples: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """The grey of [..., channel], or its strongest colour with a note. A laser's light is in one; a sum adds noise."""
    if samples.shape[-1] < 3:
        return samples[..., 0], ()
    colours = [samples[..., channel] for channel in range(3)]
    if all(np.array_equal(colours[0], other, equal_nan=True) for other in colours[1:]):
        return colours[0], ()
    strongest = int(np.argmax([np.nansum(colour, dtype=float) for colour in colours]))
    name = ("red", "green", "blue")[strongest]
    return colours[strongest], (f"it is in colour, and only its strongest channel, the {name}, is used.",)


def _colours_oppose(samples: np.ndarray) -> bool:
    """Whether one channel of [row, column, channel] falls where another rises. In a photograph of a beam all rise."""
    step = max(max(samples.shape) // _SAMPLED_SIDE, 1)
    colours = samples[::step, ::step, :3].reshape(-1, 3).astype(float)
    colours -= colours.mean(axis=0)
    products = colours.T @ colours
    sizes = np.sqrt(np.diag(products))
    return bool(np.any(products < _OPPOSED * np.outer(sizes, sizes)))


def _oriented(values: np.ndarray, orientation: int) -> np.ndarray:
    """[frame, row, column] with row 0 at the top and column 0 at the left.

    The tag says on which sides the stored row 0 and column 0 lie:
    1 top, left; 2 top, right; 3 bottom, right; 4 bottom, left; 5 left, top; 6 right, top; 7 right, bottom;
    8 left, bottom.
    """
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(1, 2)
    if orientation in (3, 4, 7, 8):
        values = values[:, ::-1]
    if orientation in (2, 3, 6, 7):
        values = values[:, :, ::-1]
    return values


def _without_palette(picture: Picture, palette: np.ndarray, false_colour: bool) -> Picture:
    """A camera's program stores counts as the indices. A drawing program numbers the colours in any order it likes."""
    indices = picture.samples[..., 0]
    notes = picture.notes
    if false_colour:
        if _is_grey_scale(palette):
            return picture._replace(palette=None, full_scale=len(palette) - 1)
        if not _is_grey(palette[np.unique(indices)]):
            if _is_colour_map(palette, int(indices.max())):
                note = "it is in false colour, and the indices into its palette are taken as the counts."
                return picture._replace(palette=None, notes=(*notes, note))
            notes += ("its palette is not a colour map, so the camera's counts are lost. Save it in grey.",)
    return picture._replace(samples=palette[indices], full_scale=PALETTE_WHITE, palette=None, notes=notes)


def _is_grey(colours: np.ndarray) -> bool:
    return bool(np.all(colours == colours[:, :1]))


def _is_grey_scale(palette: np.ndarray) -> bool:
    """Whether it runs from black to white evenly, or has an entry for every count and sets a display's contrast."""
    greys = palette[:, 0].astype(float)
    if len(greys) < 2 or not _is_grey(palette):
        return False
    if len(greys) > PALETTE_WHITE:
        return bool(np.all(np.diff(greys) >= 0))
    return np.allclose(greys, np.linspace(0, PALETTE_WHITE, len(greys)), atol=1)


def _is_colour_map(palette: np.ndarray, last_used: int) -> bool:
    """Whether the colours follow a smooth path, and are not just a picture's own, sorted from bright to dark."""
    colours = palette[: last_used + 1].astype(float)
    steps = np.diff(colours, axis=0)
    sweeps = np.abs(steps).sum(axis=0).max() / max(np.ptp(colours, axis=0).max(), 1)
    smooth = sweeps <= min(_MAX_SWEEPS, len(palette) / _MIN_SWEEP_LENGTH)
    dimming = np.count_nonzero(steps.sum(axis=1) < 0)
    return bool(smooth and dimming <= _MAX_DIMMING * len(steps))
