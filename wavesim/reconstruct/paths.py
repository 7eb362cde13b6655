"""Tomography of a photon's path with a rotating cylindrical lens (Curic, Giner and Lundeen, arXiv:1906.04122).

The lens is turned to each direction that joins two paths. Paths on one line, at x_i along it, then give one band

    I(x) ∝ Σ_ij ρ_ij exp(−2πi (x_i − x_j) x/λf)

whose Fourier component at their spacing is ρ_ij. The bands' zero-frequency peaks give the populations, and their sum
the normalization. With a spherical lens and a Golomb geometry, one frame holds every coherence.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.optics.polarization import density
from wavesim.reconstruct.calibration import Calibration
from wavesim.reconstruct.metrics import nearest_state, purity
from wavesim.reconstruct.path_bands import FrameSpectrum, Spot
from wavesim.reconstruct.path_geometry import Pair, PathGeometry, band_membership
from wavesim.reconstruct.stacks import as_stack, saturation_warnings
from wavesim.schema.quantities import NonNegative, Number

SIGNAL_SIGMAS = 5
"""Light, fringes or a misfit are there if they are above so many standard errors."""
LEAST_CROSS_PRODUCT = 1e-4
"""Of one coherence in two references. Even states of 32 paths can reach 1/32², which is ten times this."""
LEAST_CONTRAST = 0.02
"""A pair's references show fringes if those are above this share of the ideal ones. It is a margin over leaks."""
LEAST_COHERENCE = 1e-3
"""The phase of a smaller element of ρ does not matter."""
LARGEST_BIAS = 0.01
"""What may pass with no warning, beyond the noise: an error in ρ, a negative eigenvalue, or a beam's lost share."""
EIGENVALUE_SIGMAS = 10
"""Noise moves an eigenvalue by up to about 2√d times the error of one element, which is this for 25 paths."""


class PathCalibration(Calibration):
    """What turns frames of path tomography into a state. `calibrate_paths` makes one, and `load` reads one.

    Args:
        geometry: The paths, the lens and the pixels. Required.
        spots: For each of the geometry's settings, where the pattern lies and how wide its beams are, in m. Required.
        phases: [i][j]: the phase that the optics add to ρ_ij, in radians, for i < j. Required.
        mirrored: Whether the fringes move against the phase, as they do if the frames are upside down along the lens.
            Default: False.
        unseen: The pairs (i, j) whose references showed no fringes, so that their phase is unknown. Default: none.
        misfit: The largest error in an element of a reference's own ρ, among the pairs that were seen. Default: 0.
        warnings: Reasons to doubt the references. Every estimate repeats them. Default: none.
    """

    method: ClassVar = "path_tomography"

    geometry: PathGeometry
    spots: tuple[Spot, ...]
    phases: tuple[tuple[Number, ...], ...]
    mirrored: bool = False
    unseen: tuple[Pair, ...] = ()
    misfit: NonNegative = 0.0
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class PathEstimate:
    """A state of the paths, in the order of the geometry's positions, from `reconstruct_paths`.

    Attributes:
        rho: The physical state nearest to `linear`.
        linear: The paper's estimate: Hermitian and of unit trace, but not always positive.
        error: The rough standard error of one element, from the noise.
        warnings: Reasons to doubt the result.
    """

    rho: np.ndarray
    linear: np.ndarray = field(repr=False)
    error: float
    warnings: tuple[str, ...] = ()

    @property
    def purity(self) -> float:
        """Tr ρ²."""
        return purity(self.rho)


class _Uncalibrated(NamedTuple):
    """One state as its frames show it, with the phases of the optics still in."""

    matrix: np.ndarray
    """The diagonal of ρ, and the elements above it."""
    error: float
    """Of one element."""


def calibrate_paths(
    geometry: PathGeometry, references: Sequence[tuple[Any, Any]], mirrored: bool | None = None
) -> PathCalibration:
    """A calibration from known states: where each pattern lies, the phase of each pair, and the phases' sign.

    Args:
        geometry: The paths, the lens and the pixels.
        references: Two or more pairs of a state (a ket or a density matrix) and its frames, as `reconstruct_paths`
            takes them. The first should light every path. Two must have coherences that differ in phase.
        mirrored: Whether the frames are mirrored against the geometry, if that is known. One reference will then do.
            Default: none, so that the references tell.
    """
    known = _known_states([state for state, _ in references], len(geometry.positions), mirrored is None)
    first_spectra, warnings = _spectra(references[0][1], geometry)
    spots = [spectrum.locate(np.diag(known[0]).real) for spectrum in first_spectra]
    if any(spectrum.lost(spot) > LARGEST_BIAS for spectrum, spot in zip(first_spectra, spots, strict=True)):
        warnings.append("part of a beam misses the frame, which biases its elements. Centre the pattern.")
    measured = [_measure(first_spectra, spots, geometry)]
    for _, frames in references[1:]:
        spectra, saturated = _spectra(frames, geometry)
        measured.append(_measure(spectra, spots, geometry))
        warnings += saturated
    seen = np.array([one.matrix for one in measured])
    error = max(one.error for one in measured)

    # For each pair, seen = contrast × e^{i·phase} × known. The sign is that with which the references add up best.
    coherences = np.triu(known, 1)
    direct = np.sum(seen * coherences.conj(), axis=0)
    mirror = np.sum(seen.conj() * coherences.conj(), axis=0)
    if mirrored is None:
        mirrored = bool(np.abs(mirror).sum() > np.abs(direct).sum())
    sums = mirror if mirrored else direct
    weight = np.sum(np.abs(coherences) ** 2, axis=0)
    has_fringes = np.abs(sums) > np.maximum(LEAST_CONTRAST * weight, SIGNAL_SIGMAS * error * np.sqrt(weight))
    phases = np.where(has_fringes, np.angle(sums), 0.0)

    residual = np.triu((seen.conj() if mirrored else seen) * np.exp(-1j * phases) - known)
    is_calibrated = has_fringes | np.eye(len(phases), dtype=bool)
    return PathCalibration(
        geometry=geometry,
        spots=tuple(spots),
        phases=phases.tolist(),
        mirrored=mirrored,
        unseen=tuple((i, j) for i, j in np.argwhere(np.triu(~has_fringes, 1)).tolist()),
        misfit=float(np.abs(residual * is_calibrated).max()),
        warnings=_each_once(warnings),
    )


def fixes_the_sign(states: Sequence[np.ndarray]) -> bool:
    """Whether some coherence has phases in two of these density matrices that are neither equal nor opposite."""
    coherences = np.triu(states, 1)
    return bool(np.abs((coherences[:, None] * coherences.conj()).imag).max() >= LEAST_CROSS_PRODUCT)


def _known_states(states: list[Any], size: int, for_the_sign: bool) -> np.ndarray:
    """[reference, i, j], checked."""
    known = [density(state) for state in states]
    if len(known) < (2 if for_the_sign else 1) or any(len(rho) != size for rho in known):
        wanted = "two known states" if for_the_sign else "a known state"
        raise ReconstructionError(f"calibration needs {wanted} of dimension {size}.")
    if for_the_sign and not fixes_the_sign(known):
        raise ReconstructionError("the reference states do not fix the sign of the phase. Make the second one complex.")
    return np.array(known)


def reconstruct_paths(frames: Any, calibration: PathCalibration) -> PathEstimate:
    """The density matrix of the paths.

    Args:
        frames: For each of the geometry's `settings()`, in their order, a frame [y, x] or several [frame, y, x]. Each
            setting may have its own exposure, and a flat background.
        calibration: From `calibrate_paths` or `PathCalibration.load`.
    """
    spectra, saturated = _spectra(frames, calibration.geometry)
    measured = _measure(spectra, calibration.spots, calibration.geometry)
    seen = measured.matrix.conj() if calibration.mirrored else measured.matrix
    coherences = np.triu(seen, 1) * np.exp(-1j * np.array(calibration.phases))
    linear = coherences + coherences.conj().T + np.diag(np.diag(seen).real)
    warnings = [*calibration.warnings, *saturated, *_doubts(linear, measured.error, calibration)]
    return PathEstimate(nearest_state(linear), linear, measured.error, _each_once(warnings))


def _doubts(linear: np.ndarray, error: float, calibration: PathCalibration) -> list[str]:
    doubts = []
    blind = [pair for pair in calibration.unseen if abs(linear[pair]) > max(SIGNAL_SIGMAS * error, LEAST_COHERENCE)]
    if blind:
        doubts.append(
            f"the references showed no fringes between the paths {blind}, so those phases are not calibrated."
        )
    if calibration.misfit > LARGEST_BIAS + SIGNAL_SIGMAS * error:
        doubts.append(
            f"the reference states come back with errors of up to {calibration.misfit:.3f} in ρ. The paths may be "
            "out of focus on the camera, partly incoherent, or not where the geometry says."
        )
    least = float(np.linalg.eigvalsh(linear)[0])
    if least < -LARGEST_BIAS - EIGENVALUE_SIGMAS * error:
        doubts.append(
            f"the linear estimate has the eigenvalue {least:.3f}, which no state has and noise does not explain."
        )
    return doubts


def _spectra(frames: Any, geometry: PathGeometry) -> tuple[list[FrameSpectrum], list[str]]:
    """The spectrum of the mean frame at each setting, and any warnings of saturation."""
    settings, frames = geometry.settings(), list(frames)
    if len(frames) != len(settings):
        labels = ", ".join(setting.label for setting in settings)
        raise ReconstructionError(f"there are {len(frames)} frames, and this geometry needs {len(settings)}: {labels}.")
    spectra = []
    warnings: list[str] = []
    for stack, setting in zip(map(as_stack, frames), settings, strict=True):
        frame = stack[0] if len(stack) == 1 else stack.mean(axis=0)
        spectra.append(FrameSpectrum(frame, geometry, setting))
        warnings.extend(saturation_warnings(frame[None]))
    return spectra, warnings


def _measure(spectra: list[FrameSpectrum], spots: Sequence[Spot], geometry: PathGeometry) -> _Uncalibrated:
    """One state, from its spectrum at each setting. Each frame is normalized by itself."""
    size = len(geometry.positions)
    matrix = np.zeros((size, size), complex)
    shares, errors = [], []
    for spectrum, spot in zip(spectra, spots, strict=True):
        bands = spectrum.measure(spot)
        total = float(bands.populations.sum())
        if not total > SIGNAL_SIGMAS * bands.error:
            raise ReconstructionError(f"the frame at {spectrum.setting.label} shows no light above its noise.")
        shares.append(bands.populations / total)
        errors.append(bands.error / total)
        for pair, coherence in bands.coherences.items():
            matrix[pair] = coherence / total
    membership = band_membership(geometry, [spectrum.setting for spectrum in spectra])
    populations = np.linalg.lstsq(membership, np.concatenate(shares))[0]
    return _Uncalibrated(matrix + np.diag(populations / populations.sum()), error=float(np.median(errors)))


def _each_once(warnings: list[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(warnings))
