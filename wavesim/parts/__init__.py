"""The parts of an optical table. Importing a part's class makes its `type` known to scene files."""

from wavesim.parts.base import Part
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.crystals import BeamDisplacer, WollastonPrism
from wavesim.parts.detectors import Camera, Photodetector, Probe, Sensor
from wavesim.parts.diffuser import Diffuser
from wavesim.parts.dust import Dust
from wavesim.parts.extended_source import ExtendedSource
from wavesim.parts.filters import Filter
from wavesim.parts.grating import Grating
from wavesim.parts.lenses import CylindricalLens, Lens
from wavesim.parts.lenslets import LensletArray
from wavesim.parts.mask import Mask
from wavesim.parts.parabolic_mirror import ParabolicMirror
from wavesim.parts.plates import FaradayRotator, HalfWavePlate, PhaseShifter, Polarizer, QuarterWavePlate, WavePlate
from wavesim.parts.point_sources import FibreSource, PointSource
from wavesim.parts.prism import Prism
from wavesim.parts.reflectors import BeamSplitter, Mirror, PolarizingBeamSplitter
from wavesim.parts.slabs import Window
from wavesim.parts.slm import Slm
from wavesim.parts.sources import Laser, PlaneWave
from wavesim.parts.stops import BeamBlock, Disc, Iris, KnifeEdge, Slits
from wavesim.parts.thick_lens import ThickLens
from wavesim.parts.vortices import Axicon, QPlate, VortexPlate

__all__ = [
    "Axicon",
    "BeamArray",
    "BeamBlock",
    "BeamDisplacer",
    "BeamSplitter",
    "Camera",
    "CylindricalLens",
    "Diffuser",
    "Disc",
    "Dust",
    "ExtendedSource",
    "FaradayRotator",
    "FibreSource",
    "Filter",
    "Grating",
    "HalfWavePlate",
    "Iris",
    "KnifeEdge",
    "Laser",
    "Lens",
    "LensletArray",
    "Mask",
    "Mirror",
    "ParabolicMirror",
    "Part",
    "PhaseShifter",
    "Photodetector",
    "PlaneWave",
    "PointSource",
    "Polarizer",
    "PolarizingBeamSplitter",
    "Prism",
    "Probe",
    "QPlate",
    "QuarterWavePlate",
    "Sensor",
    "Slits",
    "Slm",
    "ThickLens",
    "VortexPlate",
    "WavePlate",
    "Window",
    "WollastonPrism",
]
