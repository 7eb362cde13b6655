"""Experiments: simulate a measurement and its calibration, hand the frames to reconstruction, and score it."""

from wavesim.experiments.base import ANALYSES, Analysis, Outcome
from wavesim.experiments.qsi import QsiAnalysis

__all__ = ["ANALYSES", "Analysis", "Outcome", "QsiAnalysis"]
