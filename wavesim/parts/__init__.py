"""The parts of an optical table. Importing a part's class makes its `type` known to scene files."""

from wavesim.parts.base import Part
from wavesim.parts.detectors import Camera, Photodetector, Probe, Sensor
from wavesim.parts.lenses import CylindricalLens, Lens
from wavesim.parts.mask import Mask
from wavesim.parts.plates import HalfWavePlate, PhaseShifter, Polarizer, QuarterWavePlate, WavePlate
from wavesim.parts.reflectors import BeamSplitter, Mirror, PolarizingBeamSplitter
from wavesim.parts.slabs import Window
from wavesim.parts.sources import Laser, PlaneWave
from wavesim.parts.stops import Disc, Iris, Slits

__all__ = [
    "BeamSplitter",
    "Camera",
    "CylindricalLens",
    "Disc",
    "HalfWavePlate",
    "Iris",
    "Laser",
    "Lens",
    "Mask",
    "Mirror",
    "Part",
    "PhaseShifter",
    "Photodetector",
    "PlaneWave",
    "Polarizer",
    "PolarizingBeamSplitter",
    "Probe",
    "QuarterWavePlate",
    "Sensor",
    "Slits",
    "WavePlate",
    "Window",
]
