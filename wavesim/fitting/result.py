"""What a fit gives back, in SI units and in words."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import xarray as xr

from wavesim import units
from wavesim.detect.readout import coordinates
from wavesim.fitting.information import undetermined_groups
from wavesim.fitting.model import Model
from wavesim.fitting.observations import Recording
from wavesim.fitting.solution import Solution, Solved
from wavesim.fitting.unknowns import Unknown, Unknowns
from wavesim.fitting.verdict import Weighing, expected_values
from wavesim.scene.scene import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AT_BOUND = 0.1
"""In standard deviations. A value so near to the end of its range has been stopped there."""
OFF_PHASE = 0.02
"""In rad. A smaller gap between a free phase and the bench's own is not worth a mention."""
LOST = 0.5
"""A misfit of this share of the signal is what fringes of the wrong period leave."""
ANOTHER = "another solution fits as well"
MOST_DIGITS = 12
"""Of a value in a report. Double precision has a few more, which the trace uses up."""

AnyBench = TypeVar("AnyBench", bound=Scene)


@dataclasses.dataclass(frozen=True, repr=False)
class Fit(Generic[AnyBench]):
    """The result of `Bench.fit`. Printing it gives a summary.

    Attributes:
        values: Of each free or tied field, by its address, in SI units. For a field in `each` it is an array, with an
            entry for each shot.
        errors: Their standard deviations, likewise. They are widened if the model leaves more than noise.
        bench: The bench with the fitted values of the fields that all shots share.
        benches: That of each shot, with its settings and its own fields too.
        good_fit: Whether the model explains the data, to within their noise or the accuracy of the simulation.
        misfit: What the model fails to explain beyond the noise, as a share of the signal, in the worst recording.
        chi_squared: χ² over the number of pixels and readings. It is about 1 for a good fit.
        widening: The factor by which the errors were widened; 1 if only noise is left.
        correlations: Those of the errors, from −1 to 1, with the dimensions `field` and `other`.
        undetermined: Groups of addresses. The fields of a group can change together, and the data stay the same.
        alternatives: The `values` of other solutions that explain the data as well, such as mirror images.
        periods: For each field that the data fix only up to a whole fringe, the step to the next, in SI units.
        at_bound: The addresses of the fields that ended at a limit of their range.
        frames: For each frame, and for each photodetector's series: `data`, `model`, `residual` (data less model) and
            `noise` (NaN where a pixel was left out). Its `attrs` hold the `detector`, `scale` and `background`.
        warnings: What is wrong with the fit, or with the simulation of the fitted bench.
        notes: What was left out of the data, and why.
        dimensions: That of each address, such as "length"; None for a pure number.
    """

    values: dict[str, Any]
    errors: dict[str, Any]
    bench: AnyBench
    benches: list[AnyBench]
    good_fit: bool
    misfit: float
    chi_squared: float
    widening: float
    correlations: xr.DataArray
    undetermined: list[list[str]]
    alternatives: list[dict[str, Any]]
    periods: dict[str, float]
    at_bound: list[str]
    frames: list[xr.Dataset]
    warnings: list[str]
    notes: list[str]
    dimensions: dict[str, str | None]

    @property
    def verdict(self) -> str:
        """One sentence on whether the model explains the data."""
        quality = "Good" if self.good_fit else "Poor"
        if self.widening == 1:
            return f"{quality} fit: χ² is {self.chi_squared:.3g} for each value."
        return (
            f"{quality} fit: the model is off by {_percent(self.misfit)} of the signal, beyond the noise. "
            f"The errors are widened {self.widening:.3g} times."
        )

    def table(self) -> list[tuple[str, str, str, str]]:
        """A row of text for each number: its name, its value and its error with their units, and any remark."""
        rows = []
        for address, values in self.values.items():
            dimension = self.dimensions[address] or "number"
            remarks = ["undetermined"] * any(address in group for group in self.undetermined)
            remarks += ["at a bound"] * (address in self.at_bound)
            if address in self.periods:
                remarks.append(f"repeats every {units.pretty(self.periods[address], dimension)}")
            pairs = zip(np.atleast_1d(values).tolist(), np.atleast_1d(self.errors[address]).tolist(), strict=True)
            for shot, (value, error) in enumerate(pairs):
                name = f"{address} (shot {shot})" if np.ndim(values) else address
                rows.append((name, *rounded(value, error, self.dimensions[address]), ", ".join(remarks)))
        return rows

    def __repr__(self) -> str:
        rows = self.table()
        wide = max(len(row[0]) for row in rows)
        lines = [f"{name:{wide}}  {value} ± {error}  {remark}".rstrip() for name, value, error, remark in rows]
        return "\n".join([self.verdict, *lines, *(f"Warning: {one}" for one in self.warnings), *self.notes])

    def summary(self) -> dict[str, Any]:
        """All but the benches and the frames, as numbers, text and lists, which JSON can hold."""
        left_out = ("bench", "benches", "frames", "correlations")
        names = [field.name for field in dataclasses.fields(self) if field.name not in left_out]
        correlations = {"fields": self.correlations.field.values, "matrix": self.correlations.values}
        levels = [frame.attrs for frame in self.frames]
        return plain_data(
            {name: getattr(self, name) for name in names} | {"correlations": correlations, "frames": levels}
        )

    def show(self) -> "Figure":
        """Data, model and residual side by side, as a Matplotlib figure."""
        from wavesim.report.fit import comparison_figure

        return comparison_figure(self.frames)

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write report.html, the `summary` as fit.json, and the fitted bench as scene.toml.

        Args:
            folder: Where they go. It is made if need be.
            overwrite: Whether files that are there already may be replaced. Default: False.
        """
        from wavesim.report.fit import save_fit
        from wavesim.scene.scene_file import write_scene

        scene = write_scene(self.bench.tables(), "scene")
        save_fit(
            self.summary(), self.verdict, self.table(), self.frames, self.bench.title, scene, Path(folder), overwrite
        )


def plain_data(value: Any) -> Any:
    """With lists for arrays, and Python's numbers for NumPy's."""
    if isinstance(value, Mapping):
        return {key: plain_data(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(entry) for entry in value]
    return value.tolist() if hasattr(value, "tolist") else value


def rounded(value: float, error: float, dimension: str | None) -> tuple[str, str]:
    """A value and its error as text in one unit, both to the second digit of the error."""
    unit = units.pretty(max(abs(value), error), dimension or "number").partition(" ")[2]
    unit = "mrad" if unit.startswith("arc") else unit
    size = units.parse(f"1 {unit}", dimension) if dimension else 1.0
    least = 10.0**-MOST_DIGITS * max(abs(value), size)
    decimals = max(1 - math.floor(math.log10(max(error, least) / size)), 0)
    return f"{value / size:z.{decimals}f} {unit}".strip(), f"{error / size:.{decimals}f} {unit}".strip()


def describe(model: Model, solved: Solved, file_notes: list[str], free_phases: bool) -> Fit:
    """Put a solution in SI units, and say what is wrong with it."""
    best, others, weighing = solved
    unknowns, x = model.unknowns, best.point.x
    sigmas = np.sqrt(np.diag(best.covariance))
    names = [one.name for one in unknowns.list]
    groups = [[unknowns.list[place] for place in group] for group in undetermined_groups(best.covariance)]
    is_open = {one for group in groups for one in group}
    rooms = np.minimum(x - model.least, model.most - x)[: len(names)]
    # A misfit can widen an error past the field's whole range. It has then been stopped only if it is at the very end.
    nearness = [
        sigma * AT_BOUND if one not in is_open else 1e-9 * weighing.is_off
        for one, sigma in zip(unknowns.list, sigmas, strict=True)
    ]
    stopped = [one for one, room, near in zip(unknowns.list, rooms, nearness, strict=True) if room < near]
    groups = [group for group in groups if not set(group) <= set(stopped)]

    fit = Fit(
        values=_values(unknowns, x),
        errors=_by_address(unknowns, sigmas, absolute=True),
        bench=unknowns.bench_of(None, unknowns.offsets(x, None)),
        benches=[unknowns.bench_of(shot, unknowns.offsets(x, shot)) for shot in range(len(unknowns.shots))],
        good_fit=weighing.is_explained and (best.has_own_phases or free_phases),
        misfit=weighing.misfit,
        chi_squared=best.point.cost / weighing.freedom,
        widening=weighing.widening,
        correlations=xr.DataArray(best.covariance / np.outer(sigmas, sigmas), {"field": names, "other": names}),
        undetermined=list(map(list, dict.fromkeys(tuple(_addresses(group)) for group in groups))),
        alternatives=[_values(unknowns, one.point.x) for one in others],
        periods={
            unknowns.list[place].address: step * unknowns.list[place].width for place, step in best.periods.items()
        },
        at_bound=_addresses(stopped),
        frames=[_comparison(model, best, weighing, recording) for recording in model.recordings],
        warnings=[],
        notes=_notes(model, weighing),
        dimensions=unknowns.dimensions,
    )
    fit.warnings.extend(file_notes + _faults_of_fit(fit, weighing))
    if not (best.has_own_phases or free_phases) and weighing.has_signal:
        fit.warnings.append(_phase_warning(model, x))
    fit.warnings.extend(_ambiguities(fit, sigmas, others, x, unknowns))
    fit.warnings.extend(one for one in model.warnings(x) if one not in fit.warnings)
    return fit


def _addresses(unknowns: list[Unknown]) -> list[str]:
    return list(dict.fromkeys(one.address for one in unknowns))


def _by_address(unknowns: Unknowns, x: np.ndarray, absolute: bool = False) -> dict[str, Any]:
    """Offsets in SI units: a number for a field that all shots share, and otherwise an array."""
    shared, shots = unknowns.offsets(x, None), [unknowns.offsets(x, shot) for shot in range(len(unknowns.shots))]
    offsets = {key: shared[key] if key in shared else np.array([one[key] for one in shots]) for key in shots[0]}
    return {key: abs(one) for key, one in offsets.items()} if absolute else offsets


def _values(unknowns: Unknowns, x: np.ndarray) -> dict[str, Any]:
    in_shots = [unknowns.values_in(shot.bench) for shot in unknowns.shots]
    given = unknowns.values_in(unknowns.bench)
    return {
        key: offset + (np.array([one[key] for one in in_shots]) if np.ndim(offset) else given[key])
        for key, offset in _by_address(unknowns, x).items()
    }


def _comparison(model: Model, best: Solution, weighing: Weighing, recording: Recording) -> xr.Dataset:
    point, shape = best.point, recording.values.shape
    expected, weights = expected_values(point, recording), weighing.view.weights[recording].reshape(shape)
    data = np.where(recording.usable, recording.values, np.nan)
    noise = np.divide(1, weights, out=np.full_like(weights, np.nan), where=weights > 0)
    if recording.is_frame:
        labels = coordinates(model.camera_of(recording).grid)
    else:
        labels = xr.Coordinates({"shot": list(recording.shots)})
    arrays = {"data": data, "model": expected, "residual": data - expected, "noise": noise}
    attributes = {
        "detector": recording.detector,
        "shots": list(recording.shots),
        "scale": point.match.scales[recording] / model.units[recording.detector],
        "background": point.match.backgrounds[recording],
    }
    return xr.Dataset({name: (tuple(labels), values) for name, values in arrays.items()}, labels, attributes)


def _notes(model: Model, weighing: Weighing) -> list[str]:
    clipped = sum(one.ceiling is not None for one in model.recordings)
    notes = [f"Clipped pixels were left out of {clipped} of the frames."] if clipped else []
    return notes + ([f"{weighing.hot_pixels} hot or dead pixels were left out."] if weighing.hot_pixels else [])


def _faults_of_fit(fit: Fit, weighing: Weighing) -> list[str]:
    if not weighing.has_signal:
        return [
            "the model matches nothing in the data, so the values mean nothing. Check that light reaches the detector "
            "in the scene, and widen the ranges."
        ]
    faults = [
        f"the noise of {one.label} is not known, and its readings are too few or scatter too widely to show it. "
        "Give `noise`, or more readings."
        for one in weighing.unjudged
    ]
    if weighing.is_off:
        worst = max(weighing.misfits, key=lambda one: weighing.misfits[one].share)
        remedy = "Look at the residual, and free the field or add the part that it suggests."
        if weighing.misfit > LOST:
            remedy = "The values may be far from the truth. Look at the residual, and widen the ranges or free more."
        faults.append(
            f"the model does not explain the data of {worst.label}: it is off by {_percent(weighing.misfit)} of the "
            f"signal. {remedy}"
        )
    if fit.at_bound:
        faults.append(f"{_listed(fit.at_bound)} ended at a bound. Widen the range, if the field can go farther.")
    return faults


def _phase_warning(model: Model, x: np.ndarray) -> str:
    gaps = np.abs(np.angle(np.exp(1j * (x[len(model.unknowns) :] - model.phases(x)))))
    size = f"by up to {np.nanmax(gaps):.2g} rad" if np.any(gaps > OFF_PHASE) else "slightly"
    return (
        f"no free field gives the fringes the phase that the data show: the fitted bench is off {size}. The values "
        "are those for a free phase. Free a length in one arm, or give free_phases=True (--free-phases)."
    )


def _ambiguities(fit: Fit, sigmas: np.ndarray, others: list[Solution], x: np.ndarray, unknowns: Unknowns) -> list[str]:
    found = [
        f"the data do not fix {_listed(group)}."
        if len(group) == 1
        else f"the data fix only a combination of {_listed(group)}."
        for group in fit.undetermined
    ]
    for address, period in fit.periods.items():
        step = units.pretty(period, fit.dimensions[address] or "number")
        found.append(f"the data fix '{address}' only up to a whole fringe: values that are {step} apart fit as well.")
    for other in others:
        apart = np.abs(other.point.x - x)[: len(sigmas)] / sigmas
        texts = []
        for place in np.flatnonzero(apart >= min(apart.max(), 4)).tolist():
            one = unknowns.list[place]
            value = one.range.start + other.point.x[place] * one.width
            texts.append(f"{one.name} = {rounded(value, sigmas[place] * one.width, one.range.dimension)[0]}")
        found.append(f"{ANOTHER}, with {', '.join(texts)}. A shot at another setting may decide.")
    return found


def _percent(share: float) -> str:
    return "more than all" if share >= 1 else f"{float(f'{100 * share:.2g}'):g} %"


def _listed(addresses: list[str]) -> str:
    *first, last = (f"'{address}'" for address in addresses)
    return f"{', '.join(first)} and {last}" if first else last
