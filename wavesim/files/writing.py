"""Writing files so that nothing is lost: all or none of them appear, and none is replaced unasked."""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from wavesim.errors import WavesimError


@contextlib.contextmanager
def staged(folder: Path, overwrite: bool, last: str = "") -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only once all of them are written.

    A new folder appears in one rename. In an existing one each file appears in one rename, the one named
    `last` after the others, and nothing moves if a name is taken and `overwrite` is false.
    """
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        holder = Path(tempfile.mkdtemp(prefix=".wavesim-", dir=folder if folder.is_dir() else folder.parent))
        try:
            scratch = holder / "new"
            scratch.mkdir()
            yield scratch
            if not folder.exists():
                scratch.rename(folder)
                return
            names = sorted((file.name for file in scratch.iterdir()), key=lambda name: name == last)
            refuse_taken(folder, [] if overwrite else names)
            if last:
                (folder / last).unlink(missing_ok=True)
            for name in names:
                (scratch / name).replace(folder / name)
        finally:
            shutil.rmtree(holder, ignore_errors=True)
    except OSError as error:
        raise WavesimError(
            f"{folder}: cannot be written ({error.strerror or error}). Mend that, or choose another place."
        ) from None


def refuse_taken(folder: Path, names: list[str]) -> None:
    """Refuse to write `names` into `folder` if any is there already."""
    if folder.exists() and not folder.is_dir():
        raise WavesimError(f"{folder} is a file, not a folder. Choose another place.")
    for name in names:
        if (folder / name).exists():
            raise WavesimError(
                f"{folder / name} already exists. Choose another place, or ask to overwrite it (--overwrite)."
            )


def file_names(names: Iterable[str]) -> dict[str, str]:
    """For each of a user's names, one that is safe for a file on any system and differs from the others."""
    out: dict[str, str] = {}
    for name in names:
        stem = candidate = re.sub(r"[^\w-]+", "_", name).strip("-") or "part"
        for number in range(2, len(out) + 3):
            if candidate.lower() not in map(str.lower, out.values()):
                break
            candidate = f"{stem}_{number}"
        out[name] = candidate
    return out
