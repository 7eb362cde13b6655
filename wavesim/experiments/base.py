"""What a scene's [analysis] table is, and what it gives back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from wavesim.detect.camera import CameraReadout
from wavesim.detect.noise import Frame, exposure_for
from wavesim.errors import SceneError, about
from wavesim.experiments.simulation import Simulation
from wavesim.parts.base import Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source
from wavesim.reconstruct.metrics import fidelity, purity, root_fidelity
from wavesim.runtime.seeds import random_stream
from wavesim.schema.model import Model, pick

ANALYSES: dict[str, type["Analysis"]] = {}


class Comparison(NamedTuple):
    quantity: str
    closed_form: float | None
    noiseless: float | None
    measured: float | None
    """From the frames as recorded, noise and all."""

    @property
    def difference(self) -> float | None:
        """Noiseless simulation less closed form, the short way round for an angle."""
        if self.closed_form is None or self.noiseless is None:
            return None
        gap = self.noiseless - self.closed_form
        return math.remainder(gap, math.tau) if self.quantity.endswith("(rad)") else gap


@dataclass(frozen=True)
class Outcome:
    """A reconstructed state, beside the one that was prepared."""

    method: str
    rho: np.ndarray
    prepared: np.ndarray
    basis: tuple[str, ...]
    figures: dict[str, Any]
    """The method's own numbers, ready for JSON."""
    comparison: tuple[Comparison, ...]
    fit: xr.Dataset = field(repr=False)
    """`data` and `model` along one coordinate, for plotting."""
    frames: dict[str, np.ndarray] = field(repr=False)
    """What reconstruction saw, each as [frame, y, x]."""
    calibration: str = field(repr=False)
    """As JSON."""
    second_calibration: str = field(default="", repr=False)
    """That of a second camera."""

    @property
    def fidelity(self) -> float:
        return fidelity(self.rho, self.prepared)

    @property
    def root_fidelity(self) -> float:
        return root_fidelity(self.rho, self.prepared)

    @property
    def purity(self) -> float:
        return purity(self.rho)


class Analysis(Model):
    method: ClassVar[str] = ""

    published: str = ""
    """A published figure, to be printed beside the result."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__dict__.get("method"):
            ANALYSES[cls.method] = cls

    def check(self, parts: Mapping[str, Part]) -> None:
        """Refuse a bench that lacks a part that this names."""

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        raise NotImplementedError


def named_part(parts: Mapping[str, Part], field_name: str, name: str, *kinds: type[Part]) -> str:
    """The exact name of the part that a field of an analysis refers to."""
    with about(f"field '{field_name}'"):
        name = pick({key: key for key in parts}, name, "part")
        if kinds and not isinstance(parts[name], kinds):
            wanted = " or ".join(kind.type or kind.__name__.lower() for kind in kinds)
            raise SceneError(f"'{name}' is a {parts[name].type}, and a {wanted} is needed.")
        if isinstance(parts[name], Detector) and not parts[name].present:
            raise SceneError(f"'{name}' is not present. Put it back, or name another detector.")
    return name


def one_source(parts: Mapping[str, Part], method: str) -> str:
    names = [name for name, part in parts.items() if isinstance(part, Source) and part.present]
    if len(names) != 1:
        raise SceneError(f"method '{method}' needs exactly one source, and there are {len(names)}.")
    return names[0]


class Recorder:
    """Takes frames with one camera at one exposure, as a lab must for a calibration to hold."""

    def __init__(self, readout: CameraReadout, scenes: list[Frame], seed: int) -> None:
        self.readout, self.seed, self.exposure = readout, seed, 0.0
        if readout.part.sensor is not None:
            self.exposure = exposure_for(readout.part, max(scene.peak_rate for scene in scenes))

    def take(self, label: str, scene: Frame, count: int = 1) -> np.ndarray:
        """[frame, y, x], in counts; or the one noiseless frame, if the camera has no sensor."""
        if self.readout.part.sensor is None:
            return scene.irradiance[None]
        streams = (random_stream(self.seed, self.readout.name, label, i) for i in range(count))
        frames = [self.readout.counts(scene, self.exposure, one) for one in streams]
        return frames[0][None] if count == 1 else np.stack(frames)
