"""The folder that a command writes to."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path


@contextlib.contextmanager
def own_folder(out: Path | None, scene: str, suffix: str, files: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Claim the folder before the work starts, so that a second command on it is refused before it has done any.

    Args:
        out: What --out gave. For None, a new folder under results/ that is named after the scene.
        scene: The name or the path of the scene.
        suffix: For the name of a new folder, such as "-sweep".
        files: Those that the command will write.
        overwrite: Whether they may be there already.
    """
    from wavesim.files.claims import claimed, claimed_new
    from wavesim.files.writing import refuse_taken, unreserved

    if out is None:
        with claimed_new(Path("results") / unreserved(Path(scene).stem.replace(".", "_") + suffix)) as folder:
            yield folder
    else:
        with claimed(out):
            refuse_taken(out, [] if overwrite else files)
            yield out
