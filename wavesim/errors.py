"""The errors and the warning that wavesim raises, and the wording they share."""

import difflib
from collections.abc import Iterable

LONGEST_COMPARED = 80
"""Characters of a misspelt word. No name is longer, and comparing takes a time that grows with the length."""
LONGEST_QUOTE = 60
"""Characters of a value in a message, so that an array does not bury the remedy."""


class WavesimError(ValueError):
    """Something the user can mend. The message names the cause and the remedy.

    It is the base of wavesim's other errors, so `except ws.WavesimError` catches them all.
    """


class SceneError(WavesimError):
    """A scene, a part or a value in one is not valid: a misspelt field, a wrong unit, a part with no place."""


class LimitError(WavesimError):
    """The work would pass a stated limit on memory, size or path count."""


class ReconstructionError(WavesimError):
    """The frames or the calibration do not allow a state to be reconstructed."""


class DeviceError(WavesimError):
    """The device is missing or out of memory. That is no fault of one run, so a study stops."""


class WavesimWarning(UserWarning):
    """A result was produced, but may not be what was meant or as accurate as was asked.

    To stop at the first one, call `warnings.simplefilter("error", ws.WavesimWarning)`.
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of the choices, or lists them if none is near.

    Args:
        word: What the user wrote.
        choices: What would have been accepted.
    """
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower()[:LONGEST_COMPARED], by_lower, n=1)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Choose from: {', '.join(sorted(by_lower.values()))}."


def shown(value: object) -> str:
    """A value as it is quoted in a message, cut short if it is long.

    Args:
        value: Anything that the user gave.
    """
    text = repr(value)
    return text if len(text) <= LONGEST_QUOTE else text[: LONGEST_QUOTE - 3] + "..."


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raise `WavesimError` unless an argument is one of its choices.

    Args:
        name: The argument's name, for the message.
        value: What the user gave.
        choices: What is accepted.
    """
    if value not in choices:
        raise WavesimError(f"{name} cannot be {shown(value)}. {suggest(str(value), choices)}")


class about:
    """A `with` block that says what its errors are about, and turns a lack of memory into `DeviceError`.

    Args:
        subject: A file, a part or a field. It is put at the start of the message.
    """

    def __init__(self, subject: str) -> None:
        self.subject = subject

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            return
        if isinstance(error, WavesimError):
            if not str(error).startswith(self.subject):
                raise type(error)(f"{self.subject}: {error}") from None
        elif isinstance(error, MemoryError) or "_ALLOC_FAILED" in str(error):  # the latter from cuFFT and cuBLAS
            on_gpu = type(error).__module__.startswith("cupy")
            where, remedy = ("the GPU", ", or run with device cpu") if on_gpu else ("this machine", "")
            raise DeviceError(
                f"{self.subject}: {where} ran out of memory. Use fewer pixels or "
                f"workers, single precision or a looser accuracy{remedy}. ({error})"
            ) from None
