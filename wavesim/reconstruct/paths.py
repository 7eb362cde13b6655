"""Tomography of a photon's path with a rotating cylindrical lens (Curic, Giner and Lundeen, arXiv:1906.04122).

The lens is turned to each direction that joins two paths. Paths on one line then interfere in one band, whose
Fourier component at their spacing is ρ_ij. The bands' zero-frequency peaks give the populations, and their sum the
normalization. With a spherical lens and a Golomb geometry, one frame holds every coherence.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.calibration import Calibration
from wavesim.reconstruct.fringes import as_stack, saturation_warnings
from wavesim.reconstruct.metrics import density, nearest_state, purity
from wavesim.reconstruct.path_bands import Bands, FrameSpectrum, Spot
from wavesim.reconstruct.path_geometry import Pair, PathGeometry
from wavesim.schema.quantities import NonNegative, Number


class PathCalibration(Calibration):
    method: ClassVar = "path_tomography"

    geometry: PathGeometry
    spots: tuple[Spot, ...]
    """One for each of the geometry's settings."""
    phases: tuple[tuple[Number, ...], ...]
    """The phase that the optics add to each ρ_ij, for i < j."""
    mirrored: bool = False
    """Whether the fringes move against the phase, as they do if the frames are upside down along the lens."""
    unseen: tuple[Pair, ...] = ()
    """Pairs whose references showed no fringes, so that their phase is unknown."""
    misfit: NonNegative = 0.0
    """The largest error in an element of a reference's own ρ, among the pairs that were seen."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class PathEstimate:
    rho: np.ndarray
    """The physical state nearest to `linear`."""
    linear: np.ndarray = field(repr=False)
    """The paper's estimate: Hermitian and of unit trace, but not always positive."""
    error: float
    """The rough standard error of one element, from the noise."""
    warnings: tuple[str, ...] = ()

    @property
    def purity(self) -> float:
        return purity(self.rho)


def _frames(frames: Any, geometry: PathGeometry) -> list[np.ndarray]:
    settings, frames = geometry.settings(), list(frames)
    if len(frames) != len(settings):
        labels = ", ".join(setting.label for setting in settings)
        raise ReconstructionError(f"there are {len(frames)} frames, and this geometry needs {len(settings)}: {labels}.")
    stacks = (as_stack(frame) for frame in frames)
    return [stack[0] if len(stack) == 1 else stack.mean(axis=0) for stack in stacks]


def _assemble(measured: Sequence[Bands], geometry: PathGeometry) -> tuple[np.ndarray, float]:
    """The matrix before phases are calibrated, and the error of one element."""
    size, rows, sums, errors = len(geometry.positions), [], [], []
    rho = np.zeros((size, size), complex)
    for bands, setting in zip(measured, geometry.settings(), strict=True):
        total = float(bands.populations.sum())
        if not total > 5 * bands.error:
            raise ReconstructionError(f"the frame at {setting.label} shows no light above its noise.")
        rows += [np.isin(range(size), band) for band in geometry.bands(setting)]
        sums += list(bands.populations / total)
        errors.append(bands.error / total)
        for pair, value in bands.coherences.items():
            rho[pair] = value / total
    populations = np.linalg.lstsq(np.array(rows, float), np.array(sums))[0]
    return rho + np.diag(populations / populations.sum()), float(np.median(errors))


def calibrate_paths(geometry: PathGeometry, references: Sequence[tuple[Any, Any]]) -> PathCalibration:
    """From known states, each with its frames in the order of `geometry.settings()`.

    The first should light every path. Two are needed, with coherences that differ in phase, to fix the sign.
    """
    known = [density(state) for state, _ in references]
    if len(known) < 2 or any(len(rho) != len(geometry.positions) for rho in known):
        raise ReconstructionError(f"calibration needs two known states of dimension {len(geometry.positions)}.")
    upper = np.triu(np.array(known), 1)
    if np.abs((upper[:, None] * upper.conj()).imag).max() < 1e-4:
        raise ReconstructionError("the reference states do not fix the sign of the phase. Make the second one complex.")
    spots: list[Spot] = []
    warnings: dict[str, None] = {}
    raw = []
    for rho, (_, frames) in zip(known, references, strict=True):
        measured = []
        for index, (frame, setting) in enumerate(zip(_frames(frames, geometry), geometry.settings(), strict=True)):
            spectrum = FrameSpectrum(frame, geometry, setting)
            if index == len(spots):
                spots.append(spectrum.locate(np.diag(rho).real))
                if spectrum.lost(spots[-1]) > 0.01:
                    warnings["part of a beam misses the frame, which biases its elements. Centre the pattern."] = None
            measured.append(spectrum.measure(spots[index]))
            warnings |= dict.fromkeys(saturation_warnings(frame[None]))
        raw.append(_assemble(measured, geometry))

    seen, error = np.array([matrix for matrix, _ in raw]), max(error for _, error in raw)
    direct, mirror = (np.sum(matrices * upper.conj(), axis=0) for matrices in (seen, seen.conj()))
    mirrored = np.abs(mirror).sum() > np.abs(direct).sum()
    gains = mirror if mirrored else direct
    weight = np.sum(np.abs(upper) ** 2, axis=0)
    lit = np.abs(gains) > np.maximum(0.02 * weight, 5 * error * np.sqrt(weight))
    phases = np.where(lit, np.angle(gains), 0.0)
    residual = np.triu((seen.conj() if mirrored else seen) * np.exp(-1j * phases) - np.array(known))
    return PathCalibration(
        geometry=geometry,
        spots=tuple(spots),
        phases=phases.tolist(),
        mirrored=bool(mirrored),
        unseen=tuple((i, j) for i, j in np.argwhere(np.triu(~lit, 1)).tolist()),
        misfit=float(np.abs(residual * (lit | np.eye(len(lit), dtype=bool))).max()),
        warnings=tuple(warnings),
    )


def reconstruct_paths(frames: Any, calibration: PathCalibration) -> PathEstimate:
    """The density matrix of the paths, from one frame for each of the geometry's settings."""
    geometry, settings = calibration.geometry, calibration.geometry.settings()
    frames = _frames(frames, geometry)
    measured = [
        FrameSpectrum(frame, geometry, setting).measure(spot)
        for frame, setting, spot in zip(frames, settings, calibration.spots, strict=True)
    ]
    raw, error = _assemble(measured, geometry)
    upper = np.triu(raw.conj() if calibration.mirrored else raw, 1) * np.exp(-1j * np.array(calibration.phases))
    warnings = dict.fromkeys(
        [*calibration.warnings, *(w for frame in frames for w in saturation_warnings(frame[None]))]
    )
    if blind := [pair for pair in calibration.unseen if abs(upper[pair]) > max(5 * error, 1e-3)]:
        warnings[f"the references showed no fringes between the paths {blind}, so those phases are not calibrated."] = (
            None
        )
    if calibration.misfit > 0.01 + 5 * error:
        warnings[
            f"the reference states come back with errors of up to {calibration.misfit:.3f} in ρ. The paths may be "
            "out of focus on the camera, partly incoherent, or not where the geometry says."
        ] = None
    linear = upper + upper.conj().T + np.diag(np.diag(raw).real)
    if (least := float(np.linalg.eigvalsh(linear)[0])) < -0.01 - 10 * error:
        warnings[
            f"the linear estimate has the eigenvalue {least:.3f}, which no state has and noise does not explain."
        ] = None
    return PathEstimate(nearest_state(linear), linear, error, tuple(warnings))
