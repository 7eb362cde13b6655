"""Experiments: simulate a measurement and its calibration, hand the frames to reconstruction, and score it."""

from wavesim.experiments.base import ANALYSES, Analysis, Outcome
from wavesim.experiments.fourier import FourierAnalysis
from wavesim.experiments.pair import PairAnalysis
from wavesim.experiments.paths import PathAnalysis
from wavesim.experiments.qsi import QsiAnalysis
from wavesim.experiments.qudit import QuditAnalysis
from wavesim.experiments.slits import SlitAnalysis

__all__ = [
    "ANALYSES",
    "Analysis",
    "FourierAnalysis",
    "Outcome",
    "PairAnalysis",
    "PathAnalysis",
    "QsiAnalysis",
    "QuditAnalysis",
    "SlitAnalysis",
]
