"""One writer at a time for each place on disk.

A claim is the operating system's lock on an empty hidden file beside the place. The system drops the lock when its
process ends, however it ends, so the file that a killed command leaves blocks nobody. The next claim removes it.
"""

import contextlib
import errno
import itertools
import os
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from wavesim.errors import WavesimError, WavesimWarning

if TYPE_CHECKING:
    from filelock import BaseFileLock

LONGEST_STEM = 200
"""In bytes. File systems allow a name 255, which leaves room for a number and for suffixes."""
_LOCK = "wavesim-lock"
_ATTEMPTS = 5  # a margin: an attempt is lost only if another command lets go within the same instant
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # how some network drives answer


class PlaceInUse(WavesimError):
    """Another command is writing there."""


class _Claims(threading.local):
    def __init__(self) -> None:
        self.places: set[Path] = set()


_of_this_thread = _Claims()


@contextlib.contextmanager
def claimed(place: Path) -> Iterator[None]:
    """Keep every other process and thread from writing to a file or a folder, or be refused at once.

    Args:
        place: It need not exist. A thread may claim again what it already holds.
    """
    real = Path(os.path.realpath(place))  # so that every way of spelling it meets the same lock
    if real in _of_this_thread.places:
        yield
        return
    with contextlib.ExitStack() as undo:
        try:
            undo.callback(_remove_if_empty, [folder for folder in real.parents if not folder.exists()])
            undo.callback(_release, _acquire(real))
        except PlaceInUse:
            raise PlaceInUse(
                f"{place} is being written by another wavesim command. Wait for it to end, or choose another place."
            ) from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and not _has_no_locks(error):
                raise unwritable(place, error) from None
            message = f"{place}: this drive has no locks. Take care that no other command writes there meanwhile."
            warnings.warn(message, WavesimWarning, stacklevel=3)
        _of_this_thread.places.add(real)
        undo.callback(_of_this_thread.places.remove, real)
        yield


@contextlib.contextmanager
def claimed_new(place: Path) -> Iterator[Path]:
    """Claim the first of `place`, `place`-2, `place`-3 ... that neither exists nor is being written."""
    for number in itertools.count(1):
        candidate = place if number == 1 else place.with_name(f"{place.stem}-{number}{place.suffix}")
        if os.path.lexists(candidate):
            continue
        with contextlib.ExitStack() as claim:
            try:
                claim.enter_context(claimed(candidate))
            except PlaceInUse:
                continue
            if not os.path.lexists(candidate):  # another command may have finished it just now
                yield candidate
                return


def hidden_beside(place: Path, suffix: str) -> Path:
    """The name of a hidden file or folder that belongs to `place`."""
    return place.parent / f".{shortened(place.name)}.{suffix}"


def shortened(name: str, size: int = LONGEST_STEM) -> str:
    """As many whole characters as fit into `size` bytes."""
    return name.encode("utf-8", "replace")[:size].decode("utf-8", "ignore")


def unwritable(place: Path, error: OSError, remedy: str = "Mend that, or choose another place") -> WavesimError:
    """The one message for a full disk, a lack of permission and the like."""
    cause = error.strerror or f"the disk may be full: {error}"  # NumPy reports only how many bytes were written
    return WavesimError(f"{place}: cannot be written ({cause}). {remedy}.")


def _acquire(place: Path) -> "BaseFileLock":
    import filelock

    for _ in range(_ATTEMPTS):
        # Whoever lets go removes the lock's file, and any folder that it made in vain. A lock on a file that has
        # lost its name keeps nobody out, so the name must stand for the same file before and after.
        try:
            file = _lock_file(place)
            before = file.stat()
            lock = filelock.FileLock(file)
            _try(lock)
        except FileNotFoundError:
            continue
        except filelock.Timeout:
            break
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(before, file.stat()):
                return lock
        lock.release()
    if not place.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
    raise PlaceInUse


def _try(lock: "BaseFileLock") -> None:
    try:
        lock.acquire(blocking=False)
    except (OSError, NotImplementedError) as error:
        if _has_no_locks(error):
            Path(lock.lock_file).unlink(missing_ok=True)
        raise


def _has_no_locks(error: Exception) -> bool:
    return not isinstance(error, OSError) or error.errno in _NO_LOCKS


def _lock_file(place: Path) -> Path:
    """Make the file beside `place`; or within it, if only that may be written, as with a home folder."""
    place.parent.mkdir(parents=True, exist_ok=True)
    file = hidden_beside(place, _LOCK)
    try:
        file.touch()
    except OSError:
        if file.exists():  # another user's
            return file
        if not place.is_dir():
            raise
        file = place / f".{_LOCK}"
        file.touch()
    return file


def _release(lock: "BaseFileLock") -> None:
    with contextlib.suppress(OSError):  # Windows keeps an open file, and there filelock removes it on release
        Path(lock.lock_file).unlink()
    lock.release()


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()
