"""wavesim: describe an optical table, and get the frames that its cameras would record.

Names are imported when first used, so that `import wavesim` and the command line start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from wavesim import reconstruct as reconstruct
    from wavesim import units as units
    from wavesim.bench import Bench as Bench
    from wavesim.bench import load as load
    from wavesim.detect.coincidences import Coincidences as Coincidences
    from wavesim.errors import *  # noqa: F403
    from wavesim.files.frames import read_frames as read_frames
    from wavesim.parts import *  # noqa: F403
    from wavesim.propagate.field import Field as Field
    from wavesim.result import Result as Result
    from wavesim.result import load_result as load_result
    from wavesim.scene.library import scenes as scenes
    from wavesim.studies.reader import Samples as Samples

_HOMES = {
    "bench": "Bench load",
    "detect.coincidences": "Coincidences",
    "errors": "DeviceError LimitError ReconstructionError SceneError WavesimError WavesimWarning",
    "files.frames": "read_frames",
    "parts": (
        "ExtendedSource FibreSource ParabolicMirror PointSource "
        "Axicon Diffuser LensletArray QPlate VortexPlate "
        "BeamArray BeamBlock BeamDisplacer BeamSplitter Camera CylindricalLens Disc Dust HalfWavePlate Iris "
        "Filter Grating "
        "FaradayRotator WollastonPrism "
        "KnifeEdge Laser Lens Mask Mirror Part PhaseShifter Photodetector PlaneWave Polarizer PolarizingBeamSplitter "
        "Prism Probe QuarterWavePlate Sensor Slits Slm ThickLens WavePlate Window"
    ),
    "propagate.field": "Field",
    "result": "Result load_result",
    "scene.library": "scenes",
    "studies.reader": "Samples",
}
_MODULES = ("reconstruct", "units")
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted([*_HOME_OF, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"wavesim.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'wavesim' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f"wavesim.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
