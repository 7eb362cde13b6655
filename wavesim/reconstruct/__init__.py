"""From frames and a calibration to a state. Nothing here knows the simulator, so lab data takes the same route."""

from wavesim.reconstruct.fringes import Fringes, fit_fringes, fit_scan
from wavesim.reconstruct.golomb import golomb_ruler
from wavesim.reconstruct.metrics import fidelity, purity, root_fidelity
from wavesim.reconstruct.path_geometry import PathGeometry
from wavesim.reconstruct.paths import PathCalibration, PathEstimate, calibrate_paths, reconstruct_paths
from wavesim.reconstruct.projections import (
    ProjectionEstimate,
    Projector,
    next_projectors,
    read_projection_counts,
    reconstruct_projections,
    reconstruct_unbiased,
    unbiased_bases,
)
from wavesim.reconstruct.qsi import QsiCalibration, QubitEstimate, calibrate_qsi, reconstruct_qsi
from wavesim.reconstruct.qudit import QuditCalibration, QuditEstimate, calibrate_qudit, reconstruct_qudit
from wavesim.reconstruct.slices import fit_slices

__all__ = [
    "Fringes",
    "PathCalibration",
    "PathEstimate",
    "PathGeometry",
    "ProjectionEstimate",
    "Projector",
    "QsiCalibration",
    "QubitEstimate",
    "QuditCalibration",
    "QuditEstimate",
    "calibrate_paths",
    "calibrate_qsi",
    "calibrate_qudit",
    "fidelity",
    "fit_fringes",
    "fit_scan",
    "fit_slices",
    "golomb_ruler",
    "next_projectors",
    "purity",
    "read_projection_counts",
    "reconstruct_paths",
    "reconstruct_projections",
    "reconstruct_qsi",
    "reconstruct_qudit",
    "reconstruct_unbiased",
    "root_fidelity",
    "unbiased_bases",
]
