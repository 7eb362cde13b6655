"""From the name of a device to its backend."""

from collections.abc import Callable

from wavesim.devices.backend import Backend
from wavesim.devices.cpu import cpu_backend
from wavesim.devices.cuda import cuda_backend, cuda_problem, has_driver
from wavesim.errors import check_choice

DEVICES: dict[str, Callable[[str], Backend]] = {"cpu": cpu_backend, "cuda": cuda_backend}
"""Each makes a backend of a given precision."""


def choose_backend(device: str = "auto", precision: str = "single") -> Backend:
    """The device "auto" is a working GPU if there is one, and otherwise the CPU."""
    check_choice("device", device, ("auto", *DEVICES))
    check_choice("precision", precision, ("single", "double"))
    if device == "auto":
        device = "cuda" if has_driver() and cuda_problem() is None else "cpu"
    return DEVICES[device](precision)
