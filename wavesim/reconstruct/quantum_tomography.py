"""The data of the Kwiat group's Quantum-Tomography package (github.com/KwiatLab/Quantum-Tomography, version 1.2.0).

A row of `tomo_input` holds a counting time T, the singles, the coincidences, and the ket that each photon's analyzer
transmits. With two detectors for each photon it has a coincidence for each outcome k: TT, TR, RT and RR. The mean is

    μ_k = N T · intensity · efficiency_k · Σ_l crosstalk_kl ⟨l|ρ|l⟩ + (window_k/T)ⁿ⁻¹ Π singles.

As in the package, each row of the crosstalk is scaled to add up to 1, and windows are in ns. Unlike here, the package
uses T only for the accidentals.
"""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from wavesim import units
from wavesim.errors import ReconstructionError, about, shown, suggest
from wavesim.files.text import read_text
from wavesim.files.workbooks import is_workbook
from wavesim.reconstruct import measurements
from wavesim.reconstruct import quantum_tomography_files as files
from wavesim.reconstruct.columns import checked_times
from wavesim.reconstruct.likelihood import check_size
from wavesim.reconstruct.measurements import Measurements
from wavesim.reconstruct.quantum_tomography_entries import Entry, Shape, entries_of_json, entries_of_rows

_USED = (
    *("tomoinput", "intensity", "nqubits", "ndetectors", "crosstalk", "window", "efficiency"),
    *("data", "measurementstates", "ndetectorsperqubit", "coincidencewindow", "relativeefficiency"),
    *("doaccidentalcorrection", "dodriftcorrection", "nmeasurementsperqubit"),
)
_NOT_USED = {
    "method": "the fit is always by Poisson maximum likelihood",
    "beta": "the likelihood is not hedged",
    "doerrorestimation": "the error bars come from the resamples",
    **dict.fromkeys(("bellstate", "getbellsettings"), "no settings for a Bell test are worked out"),
    **dict.fromkeys(
        ("usederivative", "rhostart", "startingmatrix", "ftol", "xtol", "gtol", "maxfev"),
        "it steers that package's own search",
    ),
}


def is_its_file(path: Path) -> bool:
    """Whether a file is one of the package's, by its content."""
    if is_workbook(path):
        return False
    text = read_text(path)
    return files.is_json(text) or files.has_assignments(text)


def shape_of_row(width: int) -> Shape | None:
    """That which gives a row of `tomo_input` so many numbers. No two give the same."""
    shapes = [Shape(photons, detectors) for photons in range(1, measurements.MAX_PHOTONS + 1) for detectors in (1, 2)]
    return next((shape for shape in shapes if shape.width == width), None)


def checked_counts(counts: np.ndarray) -> np.ndarray:
    """Counts that were read as complex numbers, as real ones."""
    for count in counts:
        if count.imag or count.real < 0:
            raise ReconstructionError(
                f"the count is {count if count.imag else count.real:g}. Give raw counts, zero or more, with nothing "
                "subtracted."
            )
    return counts.real


def read_data(path: Path, conf: Path | None) -> Measurements:
    """A data file, with the settings in it and in its conf file. By default, that is the one beside it."""
    fields = files.read_fields(path)
    if "tomoinput" not in fields and "data" not in fields:
        raise ReconstructionError(
            "it has no 'tomo_input' or 'data'. If it is a conf file, give the data file, and this one with --conf."
        )
    if conf is None and set(fields).isdisjoint({"ndetectors", "doaccidentalcorrection"}):
        conf = files.find_conf(path)
    fields = _with_conf(fields, conf)
    notes: list[str] = []
    if "tomoinput" in fields:
        rows = _rows_of(fields["tomoinput"])
        return _from_rows(rows, [f"row {i + 1} of tomo_input" for i in range(len(rows))], fields, conf)
    shape, entries = entries_of_json(fields, notes)
    return _measurements(shape, entries, fields, conf, notes)


def from_rows(rows: np.ndarray, places: list[str], conf: Path | None) -> Measurements:
    """Rows of `tomo_input` that were read from a spreadsheet. `places` names each in a refusal."""
    return _from_rows(rows, places, _with_conf({}, conf), conf)


def _with_conf(fields: dict[str, Any], conf: Path | None) -> dict[str, Any]:
    if conf is None:
        return fields
    with about(str(conf)):
        settings = files.read_fields(conf)
        for key in fields.keys() & settings.keys():
            if str(fields[key]) != str(settings[key]):
                raise ReconstructionError(f"it and the data file differ in '{key}'. Remove that from one of them.")
    return settings | fields


def _rows_of(tomo_input: Any) -> np.ndarray:
    if not (isinstance(tomo_input, list) and tomo_input and all(isinstance(row, list) for row in tomo_input)):
        raise ReconstructionError("'tomo_input' must be a list of rows, such as [[1, 0, 500, 1, 0], …].")
    widths = [len(row) for row in tomo_input]
    width = max(set(widths), key=widths.count)
    rows = []
    for number, row in enumerate(tomo_input, 1):
        with about(f"row {number} of tomo_input"):
            rows.append(files.numbers(row, "tomo_input"))
            if rows[-1].shape != (width,):
                raise ReconstructionError(f"it has {len(row)} numbers, and most rows have {width}. Is one missing?")
    return np.array(rows)


def _from_rows(rows: np.ndarray, places: list[str], fields: dict[str, Any], conf: Path | None) -> Measurements:
    shape = shape_of_row(rows.shape[1])
    if shape is None:
        raise ReconstructionError(
            f"its rows have {rows.shape[1]} numbers. For n photons, up to {measurements.MAX_PHOTONS}, they must have "
            "3n + 2 with one detector each, or 2ⁿ + 4n + 1 with two."
        )
    for key, name, found in (("nqubits", "NQubits", shape.photons), ("ndetectors", "NDetectors", shape.detectors)):
        if key in fields and files.real_numbers(fields[key], name).tolist() != found:
            raise ReconstructionError(
                f"{name} is {fields[key]} in {conf or 'the file'}, but rows of {shape.width} numbers mean {found}. "
                "Give the conf file of these data with --conf."
            )
    for place, row in zip(places, rows, strict=True):
        with about(place):
            checked_counts(row[1 : -2 * shape.photons])
    notes: list[str] = []
    if shape.detectors == 2 and not fields.keys() - {"tomoinput", "intensity"}:
        notes.append("no conf file was found, so the detectors are taken as equally efficient. Give one with --conf.")
    return _measurements(shape, entries_of_rows(rows, places, shape, fields, notes), fields, conf, notes)


def _measurements(
    shape: Shape, entries: list[Entry], fields: dict[str, Any], conf: Path | None, notes: list[str]
) -> Measurements:
    check_size(len(entries), 2**shape.photons)
    notes += _unused_settings(fields)
    times = checked_times(np.array([entry.time for entry in entries]), [entry.place for entry in entries])
    intensities = np.array([entry.intensity for entry in entries])
    for entry in entries:
        if not (entry.intensity > 0 and entry.efficiency > 0):
            what = "efficiency of its detectors" if entry.intensity > 0 else "intensity"
            raise ReconstructionError(f"{entry.place}: the {what} is zero. It must be more.")
    weights = _exposures(times, intensities, fields, notes) * [entry.efficiency for entry in entries]

    crosstalk = _crosstalk(fields, shape)
    operators = []
    for entry in entries:
        outcomes = measurements.outcome_kets(entry.transmitted)
        if crosstalk is None:
            operators.append(outcomes[entry.outcome])
        else:
            operators.append(measurements.with_crosstalk(outcomes, crosstalk[entry.outcome]))
    if any(np.any((entry.transmitted[:, 0].imag != 0) & (entry.transmitted[:, 1] != 0)) for entry in entries):
        notes.append(
            "a ket has a complex amplitude of H. It is taken as written, but the Quantum-Tomography package conjugates "
            "that amplitude, and would give another state."
        )
    return Measurements(
        operators=measurements.weighted(operators, weights),
        counts=np.array([entry.coincidences for entry in entries]),
        background=_accidentals(shape, entries, times, fields, notes),
        warnings=tuple(notes),
        conf=None if conf is None else str(conf),
    )


def _unused_settings(fields: dict[str, Any]) -> list[str]:
    notes = []
    for key, value in fields.items():
        if key in _USED or (key in _NOT_USED and (files.is_off(value) or str(value).upper() == "MLE")):
            continue
        reason = f"{_NOT_USED[key]}." if key in _NOT_USED else f"it is not known. {suggest(key, _USED)}"
        notes.append(f"the setting '{key}' = {shown(value)} is not used: {reason}")
    return notes


def _exposures(times: np.ndarray, intensities: np.ndarray, fields: dict[str, Any], notes: list[str]) -> np.ndarray:
    """Time × intensity. The package uses the intensities whatever DoDriftCorrection says."""
    if np.ptp(intensities) == 0:
        return times
    if not files.is_on(fields.get("dodriftcorrection", "yes"), "DoDriftCorrection"):
        notes.append("the intensities differ and are used, as the package uses them, though drift correction is off.")
    if np.ptp(times) > 0:
        if np.allclose(intensities / intensities[0], times / times[0]):
            notes.append("the intensities are in proportion to the counting times, and are taken to stand for them.")
            return times
        notes.append(
            "both the counting times and the intensities differ, and both are used. If the intensities already allow "
            "for the times, as the Quantum-Tomography package needs, divide them by the times."
        )
    return times * intensities


def _crosstalk(fields: dict[str, Any], shape: Shape) -> np.ndarray | None:
    """[detected outcome, true outcome], or None if there is no crosstalk."""
    value = fields.get("crosstalk", "-1")
    if str(value) == "-1" or files.is_off(value):
        return None
    matrix = files.real_numbers(value, "crosstalk")
    if matrix.shape == (shape.photons, 2, 2):  # one for each splitter
        matrix = functools.reduce(np.kron, matrix)
    if matrix.ndim == 2 and np.array_equal(matrix, np.eye(len(matrix))):  # the package takes one of any size
        return None
    size = 2**shape.photons
    if matrix.shape != (size, size) or not matrix.any(axis=1).all():
        raise ReconstructionError(
            f"the crosstalk has the shape {matrix.shape}. It must be {size} × {size}, with no row of zeros."
        )
    return matrix / matrix.sum(axis=1, keepdims=True)


def _accidentals(
    shape: Shape, entries: list[Entry], times: np.ndarray, fields: dict[str, Any], notes: list[str]
) -> np.ndarray:
    singles = np.array([np.prod(entry.singles) for entry in entries])
    windows = np.array([entry.window for entry in entries]) * units.ns
    accidentals = singles * (windows / times) ** (shape.photons - 1) if shape.photons > 1 else np.zeros(len(entries))
    if not files.is_on(fields.get("doaccidentalcorrection", "no"), "DoAccidentalCorrection"):
        if accidentals.any():
            notes.append("the window and the singles are not used, because accidental correction is not switched on.")
        return np.zeros(len(entries))
    if not accidentals.any():
        notes.append("no accidentals are taken into account: that needs two photons or more, singles and a window.")
    elif shape.photons > 2 and shape.detectors == 2 and "data" not in fields:
        raise ReconstructionError(
            "the order of the singles is not documented for more than two photons with two detectors each. Switch "
            "DoAccidentalCorrection off, or give the data as JSON."
        )
    return accidentals
