"""The errors and the warning that wavesim raises, and the wording they share."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class WavesimError(ValueError):
    """Something the user can mend. The message names the cause and the remedy."""


class SceneError(WavesimError):
    """A scene, a part or a value in one is not valid."""


class LimitError(WavesimError):
    """The work would pass a stated limit on memory, size or path count."""


class ReconstructionError(WavesimError):
    """The frames or the calibration do not allow a state to be reconstructed."""


class WavesimWarning(UserWarning):
    """A result was produced, but may not be what was meant or as accurate as was asked."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them if none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower()[:80], by_lower, n=1)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Choose from: {', '.join(sorted(by_lower.values()))}."


def shown(value: object) -> str:
    """`value` as it is quoted in a message, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Start the message of any error raised inside with `subject`: a file, a part or a field."""
    try:
        yield
    except WavesimError as error:
        if str(error).startswith(subject):
            raise
        raise type(error)(f"{subject}: {error}") from None
