"""From frames and a calibration to a state. Nothing here knows the simulator, so lab data takes the same route."""

from wavesim.reconstruct.counts import read_counts
from wavesim.reconstruct.fourier import FourierDesign, best_retardance, reconstruct_fourier
from wavesim.reconstruct.fringes import Fringes, fit_fringes, fit_scan
from wavesim.reconstruct.golomb import golomb_ruler
from wavesim.reconstruct.likelihood import LikelihoodEstimate, maximum_likelihood
from wavesim.reconstruct.metrics import (
    concurrence,
    entropy,
    fidelity,
    nearest_state,
    purity,
    root_fidelity,
    trace_distance,
)
from wavesim.reconstruct.pair import PairEstimate, reconstruct_pair
from wavesim.reconstruct.path_geometry import PathGeometry
from wavesim.reconstruct.paths import PathCalibration, PathEstimate, calibrate_paths, reconstruct_paths
from wavesim.reconstruct.photon_transfer import photon_transfer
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
from wavesim.reconstruct.survey import analyze_beam, analyze_fringes

__all__ = [
    "FourierDesign",
    "Fringes",
    "LikelihoodEstimate",
    "PairEstimate",
    "PathCalibration",
    "PathEstimate",
    "PathGeometry",
    "ProjectionEstimate",
    "Projector",
    "QsiCalibration",
    "QubitEstimate",
    "QuditCalibration",
    "QuditEstimate",
    "analyze_beam",
    "analyze_fringes",
    "best_retardance",
    "calibrate_paths",
    "calibrate_qsi",
    "calibrate_qudit",
    "concurrence",
    "entropy",
    "fidelity",
    "fit_fringes",
    "fit_scan",
    "fit_slices",
    "golomb_ruler",
    "maximum_likelihood",
    "nearest_state",
    "next_projectors",
    "photon_transfer",
    "purity",
    "read_counts",
    "read_projection_counts",
    "reconstruct_fourier",
    "reconstruct_pair",
    "reconstruct_paths",
    "reconstruct_projections",
    "reconstruct_qsi",
    "reconstruct_qudit",
    "reconstruct_unbiased",
    "root_fidelity",
    "trace_distance",
    "unbiased_bases",
]
