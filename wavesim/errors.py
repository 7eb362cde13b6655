"""The errors and the warning that wavesim raises, and the wording they share."""

import difflib
from collections.abc import Iterable


class WavesimError(ValueError):
    """Something the user can mend. The message names the cause and the remedy."""


class SceneError(WavesimError):
    """A scene, a part or a value in one is not valid."""


class LimitError(WavesimError):
    """The work would pass a stated limit on memory, size or path count."""


class ReconstructionError(WavesimError):
    """The frames or the calibration do not allow a state to be reconstructed."""


class DeviceError(WavesimError):
    """The device is missing or out of memory. That is no fault of one run, so a study stops."""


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


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise WavesimError(f"{name} cannot be {shown(value)}. {suggest(str(value), choices)}")


class about:
    """Start the message of any error raised inside with `subject`: a file, a part or a field."""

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
            raise DeviceError(
                f"{self.subject}: {'the GPU' if on_gpu else 'this machine'} ran out of memory. Use fewer pixels or "
                f"workers, single precision or a looser accuracy{', or run with device cpu' * on_gpu}. ({error})"
            ) from None
