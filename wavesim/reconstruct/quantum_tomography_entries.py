"""One record for each count in the Quantum-Tomography package's data, from its rows or from its JSON."""

from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError, about, shown, suggest
from wavesim.reconstruct import measurements
from wavesim.reconstruct import quantum_tomography_files as files

_ENTRY_FIELDS = ("basis", "counts", "integration_time", "relative_intensity", "detectors_used")
_ORTHOGONAL = 1e-3
"""Kets that are typed with three decimals overlap by less than this if they are meant to be orthogonal."""
_STEADIER = 3
"""A margin: how much steadier the photons' totals must be in the other order of the singles to overrule the manual."""


class Shape(NamedTuple):
    photons: int
    detectors: int
    """For each photon."""

    @property
    def outcomes(self) -> int:
        """The coincidences that are counted at once."""
        return self.detectors**self.photons

    @property
    def width(self) -> int:
        """The numbers in a row: the time, the singles, the coincidences and the amplitudes."""
        return 1 + self.detectors * self.photons + self.outcomes + 2 * self.photons


class Entry(NamedTuple):
    place: str
    """How a message names it."""
    coincidences: float
    transmitted: np.ndarray
    """[photon, 2]: the ket that each analyzer transmits."""
    outcome: int
    """Its binary digits say which photons were reflected, with the first photon's highest."""
    singles: np.ndarray
    """[photon]: the counts of the detectors that took part."""
    time: float
    """In s."""
    intensity: float
    efficiency: float
    window: float
    """In ns."""


def entries_of_rows(
    rows: np.ndarray, places: list[str], shape: Shape, fields: dict[str, Any], notes: list[str]
) -> list[Entry]:
    """From the rows of `tomo_input`, with the intensities and the settings in `fields`."""
    first_count = 1 + shape.detectors * shape.photons
    intensities = files.real_numbers(fields.get("intensity", [1] * len(rows)), "intensity")
    if intensities.shape != (len(rows),):
        raise ReconstructionError(f"it has {intensities.size} intensities for {len(rows)} rows. Give one for each.")
    efficiencies = _efficiencies(fields, shape, notes)
    windows = _for_each_outcome(files.real_numbers(fields.get("window", 0), "Window"), shape, "Window")
    singles = rows[:, 1:first_count].real.reshape(len(rows), shape.detectors, shape.photons)
    if shape == Shape(photons=2, detectors=2) and windows.any():
        singles = _in_the_manuals_order(singles, fields, notes)

    entries = []
    photons = np.arange(shape.photons)
    for index, row in enumerate(rows):
        with about(places[index]):
            transmitted = measurements.normalized(row[-2 * shape.photons :].reshape(-1, 2))
        for outcome in range(shape.outcomes):
            reflected = np.unravel_index(outcome, [2] * shape.photons)
            entry = Entry(
                place=places[index],
                coincidences=row[first_count + outcome].real,
                transmitted=transmitted,
                outcome=outcome,
                singles=singles[index, reflected, photons],
                time=row[0].real,
                intensity=intensities[index],
                efficiency=efficiencies[outcome],
                window=windows[outcome],
            )
            entries.append(entry)
    return entries


def _efficiencies(fields: dict[str, Any], shape: Shape, notes: list[str]) -> np.ndarray:
    efficiencies = files.real_numbers(fields.get("efficiency", 0), "Efficiency")
    if shape.detectors == 1 and len(np.unique(efficiencies)) > 1:
        notes.append("the efficiencies are not used: with one detector for each photon, they scale every count alike.")
    if shape.detectors == 1 or not efficiencies.any():  # 0 stands for none
        return np.ones(shape.outcomes)
    return _for_each_outcome(efficiencies, shape, "Efficiency")


def _for_each_outcome(values: np.ndarray, shape: Shape, name: str) -> np.ndarray:
    if len(np.unique(values)) == 1:
        return np.full(shape.outcomes, values.max())
    if values.shape != (shape.outcomes,):
        raise ReconstructionError(f"'{name}' has {values.size} numbers. It must have {shape.outcomes}.")
    return values


def _in_the_manuals_order(singles: np.ndarray, fields: dict[str, Any], notes: list[str]) -> np.ndarray:
    """The singles of two photons as [row, transmitted or reflected, photon].

    The manual numbers the detectors so that 1 and 3 are the first photon's, but the package's own measured example
    has 1 and 2. The data tell which: the total of a photon's two detectors does not change with the setting.
    """

    def unsteadiness(ordered: np.ndarray) -> float:
        totals = ordered.sum(axis=1)
        return float(np.std(totals[:, 0] / np.maximum(totals.sum(axis=1), 1)))

    used = files.is_on(fields.get("doaccidentalcorrection", "no"), "DoAccidentalCorrection")
    if used and _STEADIER * unsteadiness(singles.mT) < unsteadiness(singles):
        notes.append(
            "the first two singles have a steady total, so they are taken as the first photon's. The "
            "Quantum-Tomography package would take the first and the third."
        )
        return singles.mT
    return singles


def entries_of_json(fields: dict[str, Any], notes: list[str]) -> tuple[Shape, list[Entry]]:
    """From the list `data`, in which each item is one count and names its states."""
    states = _states(fields.get("measurementstates"))
    items = fields["data"]
    if not (isinstance(items, list) and items and all(isinstance(item, dict) for item in items)):
        raise ReconstructionError("'data' must be a list of objects, each with a 'basis' and 'counts'.")
    shape = _shape(fields)
    for name in sorted({name for item in items for name in item} - set(_ENTRY_FIELDS)):
        notes.append(f"the field {shown(name)} in 'data' is not used. {suggest(name, _ENTRY_FIELDS)}")
    efficiencies = files.real_numbers(fields.get("relativeefficiency", 1), "relative_efficiency")
    windows = files.real_numbers(fields.get("coincidencewindow", 0), "coincidence_window")
    if shape.detectors == 1:
        efficiencies = _efficiencies({"efficiency": efficiencies}, shape, notes)

    optional = {"integration_time", "relative_intensity"}.intersection(name for item in items for name in item)
    splitters: dict[tuple[str, ...], list[str]] = {}
    entries = []
    for number, item in enumerate(items, 1):
        place = f"item {number} of data"
        with about(place):
            for name in sorted(({"basis", "counts"} | optional) - item.keys()):
                raise ReconstructionError(f"its '{name}' is missing. Fill it in.")
            names = _basis(item["basis"], states, shape)
            transmitted = names if shape.detectors == 1 else splitters.setdefault(_axes(names, states), names)
            reflected = [int(name != other) for name, other in zip(names, transmitted, strict=True)]
            counts = _counts(item["counts"], shape)
            entry = Entry(
                place=place,
                coincidences=counts[-1],
                transmitted=np.array([states[name] for name in transmitted]),
                outcome=int(np.ravel_multi_index(reflected, [2] * shape.photons)),
                singles=counts[: shape.photons] if len(counts) > 1 else np.zeros(shape.photons),
                time=_one_number(item.get("integration_time", 1), "integration_time"),
                intensity=_one_number(item.get("relative_intensity", 1), "relative_intensity"),
                efficiency=_of_detectors(efficiencies, item, "relative_efficiency"),
                window=_of_detectors(windows, item, "coincidence_window"),
            )
        entries.append(entry)
    return shape, entries


def _shape(fields: dict[str, Any]) -> Shape:
    photons = _one_number(fields.get("nqubits"), "n_qubits")
    detectors = _one_number(fields.get("ndetectorsperqubit", 1), "n_detectors_per_qubit")
    if photons not in range(1, measurements.MAX_PHOTONS + 1) or detectors not in (1, 2):
        raise ReconstructionError(
            f"'n_qubits' must be from 1 to {measurements.MAX_PHOTONS} and 'n_detectors_per_qubit' 1 or 2, and they are "
            f"{photons:g} and {detectors:g}."
        )
    return Shape(int(photons), int(detectors))


def _one_number(value: Any, name: str) -> float:
    if value is None or isinstance(value, list):
        raise ReconstructionError(f"'{name}' must be given, as one number.")
    return float(files.real_numbers(value, name))


def _states(given: Any) -> dict[str, np.ndarray]:
    if not isinstance(given, dict):
        raise ReconstructionError("'measurement_states' is missing. Give a ket for each name, as in \"D\": [1, 1].")
    states = {}
    for name, amplitudes in given.items():
        with about(f"the state {shown(name)}"):
            ket = files.numbers(amplitudes, "measurement_states")
            if ket.shape != (2,):
                raise ReconstructionError("it must be a ket of two amplitudes.")
            states[name] = measurements.normalized(ket[None])[0]
    return states


def _basis(names: Any, states: dict[str, np.ndarray], shape: Shape) -> list[str]:
    if not isinstance(names, list | str) or len(names) != shape.photons:
        raise ReconstructionError(f"its basis {shown(names)} must name a state for each of {shape.photons} photons.")
    for name in map(str, names):
        if name not in states:
            raise ReconstructionError(f"there is no state {shown(name)}. {suggest(name, states)}")
    return list(map(str, names))


def _axes(names: list[str], states: dict[str, np.ndarray]) -> tuple[str, ...]:
    """A key that is the same for the counts that are taken at once, of which the first is the transmitted one."""
    key = []
    for name in names:
        orthogonal = [other for other, ket in states.items() if abs(np.vdot(ket, states[name])) < _ORTHOGONAL]
        key.append(min([name, *orthogonal]))
    return tuple(key)


def _counts(value: Any, shape: Shape) -> np.ndarray:
    """The count alone; or the singles, perhaps the coincidences of fewer photons, and then the count."""
    counts = files.real_numbers(value, "counts").ravel()
    lengths = {1, shape.photons + 1, 2**shape.photons - 1} if shape.photons > 1 else {1}
    if len(counts) not in lengths:
        raise ReconstructionError(
            f"it has {len(counts)} counts, and must have {' or '.join(map(str, sorted(lengths)))}. Is one missing?"
        )
    return counts


def _of_detectors(values: np.ndarray, item: dict[str, Any], name: str) -> float:
    """The value for the detectors that an item used, from an array with an axis for each photon, or one for all."""
    if len(np.unique(values)) == 1:
        return float(values.max())
    used = item.get("detectors_used", [])
    try:
        return float(values.flat[np.ravel_multi_index(used, values.shape)])
    except (TypeError, ValueError):
        raise ReconstructionError(
            f"its 'detectors_used', {shown(used)}, must pick one number from '{name}', whose shape is {values.shape}. "
            "Detectors are numbered from 0."
        ) from None
