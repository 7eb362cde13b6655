"""A source of parallel Gaussian beams, in any state of their paths."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, model_validator

from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Axis
from wavesim.optics.ray import Ray
from wavesim.parts.sources import Laser
from wavesim.parts.states import density_matrix
from wavesim.schema.quantities import OR_NONE, Offset, Size, complex_number, several, whole

MAX_BEAMS = 64


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


Complex = Annotated[complex, BeforeValidator(complex_number), PlainSerializer(lambda z: z if z.imag else z.real)]
LIST = BeforeValidator(_listed)


class BeamArray(Laser):
    """Beams at `positions`, or `count` of them `spacing` apart along y′. All have the one polarization.

    Their state is `amplitudes` or `density`, which is normalized; by default they are equal and in phase.
    """

    type: ClassVar = "beam_array"

    positions: Annotated[tuple[Annotated[tuple[Offset, Offset], several("x", "y")], ...] | None, LIST, OR_NONE] = None
    count: Annotated[Annotated[int, *whole(1, MAX_BEAMS)] | None, OR_NONE] = None
    spacing: Annotated[Size | None, OR_NONE] = None
    amplitudes: Annotated[tuple[Complex, ...] | None, LIST, OR_NONE] = None
    density: Annotated[tuple[tuple[Complex, ...], ...] | None, LIST, OR_NONE] = None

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
        if self.amplitudes is not None and self.density is not None:
            raise SceneError("fields 'amplitudes' and 'density' both give its state. Remove one.")
        sizes = {
            name: len(getattr(self, name))
            for name in ("positions", "amplitudes", "density")
            if getattr(self, name) is not None
        }
        sizes |= {"count": self.count} if self.count else {}
        if not sizes:
            raise SceneError("field 'count' is missing. Give it, or give 'amplitudes'.")
        if len(set(sizes.values())) > 1:
            raise SceneError(f"its fields disagree on the number of beams: {sizes}. Make them agree.")
        if not 1 <= max(sizes.values()) <= MAX_BEAMS:
            raise SceneError(f"it has {max(sizes.values())} beams, and may have from 1 to {MAX_BEAMS}.")
        if self.amplitudes is not None and not any(self.amplitudes):
            raise SceneError("field 'amplitudes': all are zero. Give at least one beam some light.")
        if self.density is not None:
            density_matrix(self.density, len(self.density))
        return self

    @property
    def centres(self) -> np.ndarray:
        """[beam, (x′, y′)]."""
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
        return (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-14]

    @property
    def modes(self) -> np.ndarray:
        return np.kron(self.path_modes, self.polarization.modes)

    @property
    def emitted_power(self) -> float:
        """`power`, and the interference of any beams that overlap."""
        apart = (self.centres[:, None] - self.centres) / self.waist
        overlaps, paths = np.exp(-np.sum(apart**2, axis=-1) / 2), self.path_modes
        return self.power * float(np.sum(paths @ paths.conj().T * overlaps).real)

    def emit(self, name: str, pose: Plane, sigmas: float) -> list[Ray]:
        chief, plane = self.chief_ray(name, pose, self.profile(sigmas)), pose.rolled(self.angle)
        centres = self.centres.tolist()
        return [
            chief._replace(
                frame=chief.frame._replace(at=plane.moved(x, y).at),
                emission=chief.emission._replace(beam=(which, len(centres))),
            )
            for which, (x, y) in enumerate(centres)
        ]
