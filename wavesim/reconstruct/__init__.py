"""From frames and a calibration to a state. Nothing here knows the simulator, so lab data takes the same route."""

from wavesim.reconstruct.fringes import Fringes, fit_fringes, fit_scan
from wavesim.reconstruct.metrics import fidelity, purity, root_fidelity
from wavesim.reconstruct.qsi import QsiCalibration, QubitEstimate, calibrate_qsi, reconstruct_qsi
from wavesim.reconstruct.slices import fit_slices

__all__ = [
    "Fringes",
    "QsiCalibration",
    "QubitEstimate",
    "calibrate_qsi",
    "fidelity",
    "fit_fringes",
    "fit_scan",
    "fit_slices",
    "purity",
    "reconstruct_qsi",
    "root_fidelity",
]
