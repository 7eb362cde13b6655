"""Writing files so that nothing is lost: all or none of them appear, and none is replaced unasked."""

import contextlib
import io
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from wavesim.errors import WavesimError
from wavesim.files.claims import claimed, hidden_beside, shortened, unwritable

if TYPE_CHECKING:
    import xarray

_SCRATCH = "wavesim-new"
_PROBE_BYTES = 4096  # a usual block. Some file systems keep a smaller file within its entry
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]", re.IGNORECASE)


@contextlib.contextmanager
def staged(folder: Path, overwrite: bool, last: str = "", obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only once all of them are written.

    Args:
        folder: It is made if need be.
        overwrite: If false, nothing moves when a name is taken.
        last: The file that shows a set of files to be whole, and so appears after the others. With one, the folder
            is claimed for that set, and a new folder appears in one rename. Without, others may write other files
            into the folder meanwhile.
        obsolete: Files of an earlier set, which go when it is overwritten even if none takes their place.
    """
    try:
        if last:
            with claimed(folder), _scratch(folder, _SCRATCH) as scratch:
                yield scratch
                _require_room(scratch)
                _move_set(scratch, folder, overwrite, last, obsolete)
        else:
            with _scratch(folder, f"{_SCRATCH}-{secrets.token_hex(4)}") as scratch:
                yield scratch
                _require_room(scratch)
                _move_each(scratch, folder, overwrite)
    except OSError as error:
        raise unwritable(folder, error) from None


@contextlib.contextmanager
def _scratch(folder: Path, suffix: str) -> Iterator[Path]:
    """An ordinary folder on the same disk. One from `tempfile` would be private, and on Windows so would its files."""
    within, beside = folder / f".{suffix}", hidden_beside(folder, suffix)
    for left_by_a_kill in (within, beside):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)
    scratch = within if folder.is_dir() else beside
    scratch.mkdir(parents=True)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _require_room(scratch: Path) -> None:
    """NumPy says nothing if the disk fills during the last block of an array, in a TIFF or a .npy file.

    If it did, one more block does not fit either.
    """
    probe = scratch / f".{_SCRATCH}"
    probe.write_bytes(secrets.token_bytes(_PROBE_BYTES))  # random, or a disk that compresses would need no room
    probe.unlink()


def _move_set(scratch: Path, folder: Path, overwrite: bool, last: str, obsolete: Iterable[str]) -> None:
    if not folder.exists():
        scratch.rename(folder)
        return
    names = sorted((file.name for file in scratch.iterdir()), key=lambda name: name == last)
    refuse_taken(folder, [] if overwrite else names)
    if overwrite:
        for name in (last, *obsolete):
            (folder / Path(name).name).unlink(missing_ok=True)
    for name in names:
        (scratch / name).replace(folder / name)


def _move_each(scratch: Path, folder: Path, overwrite: bool) -> None:
    names = sorted(file.name for file in scratch.iterdir())
    refuse_taken(folder, [])
    folder.mkdir(exist_ok=True)
    with contextlib.ExitStack() as claims:
        for name in names:
            claims.enter_context(claimed(folder / name))
        refuse_taken(folder, [] if overwrite else names)
        for name in names:
            (scratch / name).replace(folder / name)


def refuse_taken(folder: Path, names: Sequence[str]) -> None:
    """Refuse to write `names` into `folder` if any is there already."""
    try:
        if folder.exists() and not folder.is_dir():
            raise WavesimError(f"{folder} is a file, not a folder. Choose another place.")
    except OSError as error:
        raise unwritable(folder, error) from None
    for name in names:
        if os.path.lexists(folder / name):
            raise WavesimError(
                f"{folder / name} already exists. Choose another place, or ask to overwrite it (--overwrite)."
            )


def write_netcdf(path: Path, data: "xarray.Dataset | xarray.DataTree") -> None:
    """The file is built in memory, because HDF5 crashes the process when a write of its own fails."""
    memory = io.BytesIO()
    data.to_netcdf(memory, engine="h5netcdf")
    path.write_bytes(memory.getbuffer())


def file_names(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """For each of a user's names, a stem that is safe on any system, and differs from the others and from `taken`."""
    return distinct_on_disk({name: safe_stem(name) for name in names}, taken)


def distinct_on_disk(wishes: dict[str, str], taken: Iterable[str] = ()) -> dict[str, str]:
    """As `distinct_names`, for names that no disk may confuse."""
    return distinct_names(wishes, taken, _as_disks_compare)


def safe_stem(name: str) -> str:
    """Only letters, digits, "_" and "-", and not too many."""
    return unreserved(shortened(re.sub(r"[^\w-]+", "_", name).strip("-")) or "part")


def unreserved(stem: str) -> str:
    """Windows drops a trailing dot or space, and takes CON, NUL, COM1 and so on for devices, with any suffix."""
    stem = stem.rstrip(". ") or "_"
    return f"{stem}_" if _WINDOWS_DEVICE.fullmatch(stem) else stem


def distinct_names(
    wishes: dict[str, str], taken: Iterable[str] = (), compared_as: Callable[[str], str] = str
) -> dict[str, str]:
    """Give each name the one that it wishes for, with "_2", "_3" ... if that has gone.

    Those that wish to stay as they are choose first, so that no name comes to stand for another's data.
    """
    used = set(map(compared_as, taken))
    given = {}
    for name in sorted(wishes, key=lambda name: wishes[name] != name):
        if compared_as(wishes[name]) not in used:
            given[name] = wishes[name]
            used.add(compared_as(given[name]))
    for name, wish in wishes.items():
        number = 2
        while name not in given:
            if compared_as(f"{wish}_{number}") not in used:
                given[name] = f"{wish}_{number}"
                used.add(compared_as(given[name]))
            number += 1
    return {name: given[name] for name in wishes}


def _as_disks_compare(name: str) -> str:
    """Windows and macOS ignore letter case, and macOS also how a character is composed."""
    return unicodedata.normalize("NFC", name).upper().casefold()
