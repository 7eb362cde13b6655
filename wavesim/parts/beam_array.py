"""A source of parallel Gaussian beams, in any state of their paths.

    E(r) = Σ_j c_j · u(r − r_j),      ρ_jk = ⟨c_j c_k*⟩

u is a laser's field, and ρ is the density matrix of the paths. A mixed state is emitted as the eigenvectors of ρ,
which add incoherently: the coherent modes of Mandel and Wolf, Optical Coherence and Quantum Optics.
"""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Axis
from wavesim.optics.ray import Ray
from wavesim.parts.sources import Laser
from wavesim.parts.states import density_matrix
from wavesim.schema.quantities import LIST, Complex, OrNone, Positions, Size, whole

MAX_BEAMS = 64
"""Each is a path of its own, and the work of interfering them grows with their number."""
EMPTY_MODE = 1e-14
"""An eigenvalue of ρ below this is rounding error."""


class BeamArray(Laser):
    """Up to 64 parallel Gaussian beams, E = Σ c_j · u(r − r_j), all with the one polarization.

    Place them with `positions` or `spacing`. With neither `amplitudes` nor `density`, they are equal and in phase.

    Args:
        positions: A list of (x′, y′), in m. Default: none.
        count: How many beams there are, if no other argument tells. Default: none.
        spacing: From one beam to the next, in a row along y′ about the centre, in m. Default: none.
        amplitudes: The c_j of a pure state, such as [1, "0.5i"]. They are normalized. Default: none.
        density: The density matrix ⟨c_j c_k*⟩ of a mixed state, as a list of rows. It is normalized. Default: none.
        power: Of all the beams together, when they do not overlap, in W. Default: 1 mW.
        mode: Only the fundamental is allowed. Default: "HG00".
        m2: Only 1 is allowed. Default: 1.
    """

    type: ClassVar = "beam_array"

    positions: OrNone[Positions] = None
    count: OrNone[Annotated[int, *whole(1, MAX_BEAMS)]] = None
    spacing: OrNone[Size] = None
    amplitudes: OrNone[Annotated[tuple[Complex, ...], LIST]] = None
    density: OrNone[Annotated[tuple[tuple[Complex, ...], ...], LIST]] = None

    displaces: ClassVar = {
        **Laser.displaces,
        "amplitudes": ("density",),
        "density": ("amplitudes",),
        "positions": ("spacing", "count"),
    }

    @model_validator(mode="after")
    def _one_state(self) -> "BeamArray":
        if (self.positions is None) == (self.spacing is None):
            raise SceneError("give exactly one of the fields 'positions' and 'spacing'.")
        if self.mode[2:] != "0,0":
            raise SceneError("field 'mode': its beams are fundamental Gaussians. Use a laser for a higher mode.")
        if not self.is_spatially_coherent:
            raise SceneError("field 'm2': its beams are coherent Gaussians. Use a laser and beam splitters instead.")
        if self.amplitudes is not None and self.density is not None:
            raise SceneError("fields 'amplitudes' and 'density' both give its state. Remove one.")
        self._check_count()
        if self.amplitudes is not None and not any(self.amplitudes):
            raise SceneError("field 'amplitudes': all are zero. Give at least one beam some light.")
        if self.density is not None:
            density_matrix(self.density, len(self.density))
        return self

    def _check_count(self) -> None:
        lists = {"positions": self.positions, "amplitudes": self.amplitudes, "density": self.density}
        counts = {name: len(entries) for name, entries in lists.items() if entries is not None}
        if self.count:
            counts["count"] = self.count
        if not counts:
            raise SceneError("field 'count' is missing. Give it, or give 'amplitudes'.")
        if len(set(counts.values())) > 1:
            raise SceneError(f"its fields disagree on the number of beams: {counts}. Make them agree.")
        count = max(counts.values())
        if not 1 <= count <= MAX_BEAMS:
            raise SceneError(f"it has {count} beams, and may have from 1 to {MAX_BEAMS}.")

    @property
    def centres(self) -> np.ndarray:
        """[beam, (x′, y′)], in m."""
        if self.positions is not None:
            return np.array(self.positions)
        count = self.count or len(self.amplitudes or self.density or ())
        return np.column_stack([np.zeros(count), Axis(count, self.spacing or 0.0).points])

    @property
    def path_modes(self) -> np.ndarray:
        """The state of the paths, as columns that add incoherently."""
        if self.density is None:
            ket = np.array(self.amplitudes or [1] * len(self.centres), complex)[:, None]
            return ket / np.linalg.norm(ket)
        values, vectors = np.linalg.eigh(density_matrix(self.density, len(self.density)))
        return (vectors * np.sqrt(np.maximum(values, 0)))[:, values > EMPTY_MODE]

    @property
    def modes(self) -> np.ndarray:
        return np.kron(self.path_modes, self.polarization.modes)

    @property
    def emitted_power(self) -> float:
        """`power`, and the interference of any beams that overlap, in W."""
        waists_apart = (self.centres[:, None] - self.centres) / self.waist
        overlaps = np.exp(-np.sum(waists_apart**2, axis=-1) / 2)
        modes = self.path_modes
        rho = modes @ modes.conj().T
        return self.power * float(np.sum(rho * overlaps).real)

    def emit(self, name: str, pose: Plane, sigmas: float) -> list[Ray]:
        (chief,) = super().emit(name, pose, sigmas)
        plane = pose.rolled(self.angle)
        centres = self.centres.tolist()
        return [
            chief._replace(
                frame=chief.frame._replace(at=plane.moved(x, y).at),
                emission=chief.emission._replace(beam=(which, len(centres))),
            )
            for which, (x, y) in enumerate(centres)
        ]
