"""From the name of a device to its backend, and the rule by which "auto" chooses one."""

from collections.abc import Callable

from wavesim.devices import cuda
from wavesim.devices.backend import Backend
from wavesim.devices.cpu import cpu_backend
from wavesim.errors import check_choice

DEVICES: dict[str, Callable[[str], Backend]] = {"cpu": cpu_backend, "cuda": cuda.cuda_backend}
"""Each makes a backend of a given precision."""

CPU_RATE = 2e7
"""Samples or pixels a second. On two cores a hop of 2048² takes 0.16 s, and a noisy 1280 × 1024 frame 0.07 s."""
GPU_START_UP = 3.0
"""Seconds to import CuPy, open a context and load the first kernels. An estimate: it was not measured on a GPU."""
LEAST_GPU_WORK = CPU_RATE * GPU_START_UP
"""The CPU finishes less work than this before a GPU has started, however fast that GPU is."""

_problems_told: set[str] = set()


def choose_backend(
    device: str = "auto", precision: str = "single", work: float = 0.0, warn: Callable[[str], None] | None = None
) -> Backend:
    """The backend for a job.

    Args:
        device: "cpu", "cuda", or "auto" (the default), which takes a working GPU if the job can repay its start-up,
            or if this process has started it already.
        precision: "single" (the default) or "double".
        work: Roughly how many samples or pixels the whole job handles. Default: 0.
        warn: Is told, once in a process, if "auto" would have taken a GPU that is there but cannot be used.
            Default: nobody is told.
    """
    check_choice("device", device, ("auto", *DEVICES))
    check_choice("precision", precision, ("single", "double"))
    if device == "auto":
        device = _automatic_device(work, warn)
    return DEVICES[device](precision)


def _automatic_device(work: float, warn: Callable[[str], None] | None) -> str:
    """The questions come in the order of what they cost to ask."""
    if cuda.has_started():
        return "cuda"
    if work < LEAST_GPU_WORK or cuda.gpu_count() == 0:
        return "cpu"
    problem = cuda.cuda_problem()
    if problem is None:
        return "cuda"
    if warn and problem not in _problems_told:
        _problems_told.add(problem)
        warn(f"this machine has a GPU, but the CPU does the work: {problem}. Mend that, or use device 'cpu'.")
    return "cpu"
