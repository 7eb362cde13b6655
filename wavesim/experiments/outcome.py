"""What an analysis gives back: the reconstructed state, with all that a report or a saved result shows of it."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from wavesim.reconstruct.metrics import fidelity, purity, root_fidelity


class Comparison(NamedTuple):
    """One quantity, found in three ways. Each is None where it is undefined or was not worked out.

    Args:
        quantity: Its name, with any unit in brackets. One that ends in "(rad)" is an angle.
        closed_form: From the method's formula, for ideal parts.
        noiseless: From the simulated light, before the detector's noise.
        measured: From the frames or counts as recorded, noise and all.
    """

    quantity: str
    closed_form: float | None
    noiseless: float | None
    measured: float | None

    @property
    def difference(self) -> float | None:
        """Noiseless simulation less closed form, the short way round for an angle."""
        if self.closed_form is None or self.noiseless is None:
            return None
        gap = self.noiseless - self.closed_form
        return math.remainder(gap, math.tau) if self.quantity.endswith("(rad)") else gap


@dataclass(frozen=True)
class Outcome:
    """A reconstructed state, beside the one that was prepared. It is a run's `result.state`.

    Args:
        method: That of the analysis, such as "qsi".
        rho: The density matrix, d × d, as an estimator finds it that knows only nominal values and calibration data.
        prepared: The true one, at `plane`.
        basis: A label for each of the d basis states.
        figures: The method's own numbers by name, ready for JSON. They are in SI units and radians, unless the name
            says otherwise.
        comparison: Closed form, noiseless simulation and measurement, side by side.
        fit: `data` and `model` along one coordinate, for plotting. `fit_curve` makes it.
        frames: What reconstruction saw, by label, each as [frame, y, x]: in counts, or in W/m² with no sensor.
        calibration: As JSON; "" if the method has none.
        second_calibration: That of a second camera. Default: "".
        plane: Where `prepared` is taken, ahead of the measuring optics, in words that follow "the state": such as
            "behind 'qwp'". Default: "", as in a stored result that did not record it.
    """

    method: str
    rho: np.ndarray
    prepared: np.ndarray
    basis: tuple[str, ...]
    figures: dict[str, Any]
    comparison: tuple[Comparison, ...]
    fit: xr.Dataset = field(repr=False)
    frames: dict[str, np.ndarray] = field(repr=False)
    calibration: str = field(repr=False)
    second_calibration: str = field(default="", repr=False)
    plane: str = ""

    @property
    def fidelity(self) -> float:
        """(Tr√(√ρ σ √ρ))², of `rho` with `prepared`."""
        return fidelity(self.rho, self.prepared)

    @property
    def root_fidelity(self) -> float:
        """The square root of `fidelity`, which some papers call the fidelity."""
        return root_fidelity(self.rho, self.prepared)

    @property
    def purity(self) -> float:
        """Tr ρ², of `rho`."""
        return purity(self.rho)


def fit_curve(data: np.ndarray, model: np.ndarray, unit: str, *, against: tuple[str, np.ndarray, str]) -> xr.Dataset:
    """An outcome's `fit`.

    Args:
        data: What was recorded.
        model: What the fit gives at the same points.
        unit: Of both.
        against: The coordinate's name, its values and its unit.
    """
    name, values, coordinate_unit = against
    return xr.Dataset(
        {"data": (name, data, {"units": unit}), "model": (name, model)},
        {name: (name, values, {"units": coordinate_unit})},
    )


def numbered_basis(size: int) -> tuple[str, ...]:
    """An outcome's `basis`, for `size` paths or slits."""
    return tuple(str(number) for number in range(size))
