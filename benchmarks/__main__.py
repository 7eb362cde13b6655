"""python -m benchmarks [NAME]…  Exits with 1 if a target is missed."""

import importlib
import importlib.metadata
import importlib.util
import platform
import sys

from wavesim.cli.streams import spell_out_on_streams
from wavesim.devices.threads import THREADS

NAMES = (
    "hop",
    "focus",
    "singlet",
    "sagnac",
    "dirt",
    "coatings",
    "lab",
    "cavity",
    "broad",
    "paths",
    "slits",
    "estimators",
    "likelihood",
    "datasets",
    "fitting",
    "scaling",
    "commands",
    "live",
    "shortcuts",
)

spell_out_on_streams()
if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from: {', '.join(NAMES)}.")
packages: tuple[str, ...] = ("numpy", "scipy", "prysm", "hcipy", "LightPipes")
packages += ("torch", "torchoptics") if importlib.util.find_spec("torchoptics") else ()
print(f"{THREADS} cores of {platform.machine()}, Python {platform.python_version()}")
print(", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages))
results = [importlib.import_module(f"benchmarks.{name}").run() for name in sys.argv[1:] or NAMES]
sys.exit(0 if all(results) else 1)
