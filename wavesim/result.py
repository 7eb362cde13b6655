"""What a run gives back, and the same when it is read from disk."""

import functools
import html
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from wavesim import __version__
from wavesim.detect.ledger import Entry, Ledger, account
from wavesim.errors import SceneError, about, suggest
from wavesim.experiments.base import Comparison, Outcome
from wavesim.experiments.simulation import Simulation
from wavesim.files.results import FORMAT, Attachments, StoredAnalysis, StoredResult, read_result, write_result
from wavesim.parts.base import Idealization
from wavesim.parts.slm import Slm
from wavesim.scene.scene import Scene
from wavesim.scene.scene_file import write_scene

LARGE_IMBALANCE = 0.02
"""Grids alone leave the ledger out by a few parts in a thousand. More than this has another cause."""
_SETTINGS = ("seed", "engine", "device", "precision", "accuracy", "version")


class Result(Mapping[str, xr.Dataset]):
    """Maps each detector's name to what it recorded. `Bench.run` and `load_result` give one.

    A camera has `irradiance` (y, x) in W/m² and `power` in W; with a sensor, `counts` and `exposure` in s too.
    A photodetector has `power`, and `counts` if it counts. A probe has `field`, `stokes`, `irradiance` and `power`.

    Attributes:
        readings: The same datasets, as a dictionary.
        title: That of the bench.
        settings: The seed, engine, device, precision, accuracy and version of the run.
        ledger: Where the power went.
        state: The reconstructed state, for a bench with an analysis; otherwise None.
        idealized: What is still ideal about each part, by its name: `what` it is, the fields whose errors are
            `unfelt`, and the `remedy`. None for a stored result that did not record it.
        prediction: For an analysis with a `paper`: the predicted fidelity and purity beside the paper's, what each part
            costs, and the assumed values. It takes many runs, when it is first asked for. Otherwise None.
        warnings: Each was also raised as a `WavesimWarning`.
        sampling: Each grid that the engine chose, and why.
    """

    readings: dict[str, xr.Dataset]
    title: str
    settings: dict[str, Any]
    ledger: Ledger
    state: Outcome | None
    idealized: dict[str, list[Idealization]] | None
    prediction: dict[str, Any] | None
    warnings: list[str]
    sampling: list[str]

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self.readings:
            raise KeyError(f"there is no detector {name!r}. {suggest(str(name), self.readings)}")
        return self.readings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.readings)

    def __len__(self) -> int:
        return len(self.readings)

    def __repr__(self) -> str:
        return f"<Result of {self.title!r}: {', '.join(self.readings)}>"

    def _repr_html_(self) -> str:
        """The report, in a frame so that its styles stay out of the notebook."""
        page = html.escape(self._report(self.summary()))
        style = "width: 100%; height: 40rem; border: 0; background: white"
        return f'<iframe srcdoc="{page}" sandbox style="{style}"></iframe>'

    @property
    def fidelity(self) -> float:
        """The squared fidelity of the reconstructed state to the prepared one."""
        if self.state is None:
            raise SceneError("this bench reconstructs no state. Give it an analysis.")
        return self.state.fidelity

    def summary(self) -> dict[str, Any]:
        """The run's numbers, ready for JSON."""
        state = self.state
        out = {"format": FORMAT, "title": self.title, **self.settings}
        if state is not None:
            out |= {
                "method": state.method,
                "plane": state.plane,
                "fidelity": state.fidelity,
                "root_fidelity": state.root_fidelity,
                "purity": state.purity,
                **state.figures,
                "basis": list(state.basis),
                "rho_real": state.rho.real.tolist(),
                "rho_imag": state.rho.imag.tolist(),
                "prepared_real": state.prepared.real.tolist(),
                "prepared_imag": state.prepared.imag.tolist(),
                "comparison": [row._asdict() for row in state.comparison],
            }
        if self.prediction is not None:
            out["prediction"] = self.prediction
        return out | {
            "detectors": {
                name: {key: float(value) for key, value in reading.data_vars.items() if not value.ndim}
                for name, reading in self.readings.items()
            },
            "ledger": {
                "launched": self.ledger.launched,
                "imbalance": self.ledger.imbalance,
                "entries": [entry._asdict() for entry in self.ledger.entries],
            },
            "idealized": _idealized_rows(self.idealized),
            "warnings": self.warnings,
            "sampling": self.sampling,
        }

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write result.nc, the frames as TIFF, summary.json, the scene and report.html.

        Args:
            folder: Where to put them. It is made if need be.
            overwrite: Whether files that are there already may be replaced. Default: False.
        """
        summary = self.summary()
        try:
            attachments = self._attachments()
        except SceneError as error:
            summary["warnings"] = [*summary["warnings"], f"the scene was not saved with the result: {error}"]
            attachments = Attachments()
        analysis = None
        if (state := self.state) is not None:
            analysis = StoredAnalysis(
                state.figures, state.fit, state.frames, state.calibration, state.second_calibration
            )
        write_result(
            Path(folder),
            StoredResult(summary, self.readings, analysis),
            attachments._replace(pictures=self._modulator_pictures()),
            functools.partial(self._report, summary),
            overwrite,
        )

    def _report(self, summary: dict[str, Any]) -> str:
        from wavesim.report.page import render

        return render(summary, self.readings, self.ledger, self.state)

    def _attachments(self) -> Attachments:
        """The scene file. A result that was read from disk has none."""
        return Attachments()

    def _modulator_pictures(self) -> dict[str, np.ndarray]:
        return {}


class SimulatedResult(Result):
    """The result of a run in this process. Its ledger and its state are worked out when they are first asked for."""

    def __init__(
        self,
        scene: Scene,
        simulation: Simulation,
        seed: int,
        readings: dict[str, xr.Dataset],
        reconstruct: Callable[[], Outcome | None],
    ) -> None:
        self._scene = scene
        self._reconstruct = reconstruct
        self.simulation = simulation
        self.readings = readings
        self.title = scene.title
        # These are the log's own lists, so they grow when the ledger or the state adds to them.
        self.warnings = simulation.log.warnings
        self.sampling = simulation.log.sampling
        self.settings = {
            "seed": seed,
            "engine": simulation.settings.engine,
            "device": simulation.settings.backend.name,
            "precision": simulation.settings.backend.precision,
            "accuracy": simulation.settings.accuracy,
            "version": __version__,
        }

    @functools.cached_property
    def ledger(self) -> Ledger:  # type: ignore[override]
        simulation = self.simulation
        detected = {name: float(reading.power) for name, reading in self.items() if simulation.parts[name].loss}
        with about("the power ledger"):
            ledger = account(simulation.traced, simulation.light, detected, simulation.settings, simulation.mixture)
        if abs(ledger.imbalance) > LARGE_IMBALANCE:
            simulation.log.warn(
                f"the power ledger is out by {ledger.imbalance:.1%}. It follows the interference of only so many "
                "diffracted paths, and counts a plane wave only within its diameter. Frames are not affected."
            )
            simulation.log.announce()
        return ledger

    @functools.cached_property
    def state(self) -> Outcome | None:  # type: ignore[override]
        outcome = self._reconstruct()
        self.simulation.log.announce()
        return outcome

    @functools.cached_property
    def idealized(self) -> dict[str, list[Idealization]]:  # type: ignore[override]
        found = {name: list(part.idealizations()) for name, part in self.simulation.parts.items() if part.present}
        return {name: ways for name, ways in found.items() if ways}

    @functools.cached_property
    def prediction(self) -> dict[str, Any] | None:  # type: ignore[override]
        analysis = self._scene.analysis
        if analysis is None or analysis.paper is None:
            return None
        from wavesim.scene.prediction import beside_paper

        return beside_paper(self._scene, analysis.paper, self.simulation.settings)

    def scene(self) -> dict[str, Any]:
        """The bench that was run, as its scene file holds it."""
        return self._scene.tables()

    def _report(self, summary: dict[str, Any]) -> str:
        from wavesim.report.page import render

        return render(summary, self.readings, self.ledger, self.state, self.simulation, self._scene.description)

    def _attachments(self) -> Attachments:
        text, arrays = write_scene(self.scene(), "scene")
        return Attachments(scene=text, arrays=arrays)

    def _modulator_pictures(self) -> dict[str, np.ndarray]:
        wavelength = next((source.wavelength for source in self.simulation.light.sources.values()), None)
        return {name: part.image(wavelength) for name, part in self.simulation.parts.items() if isinstance(part, Slm)}


def _idealized_rows(idealized: dict[str, list[Idealization]] | None) -> list[dict[str, Any]] | None:
    if idealized is None:
        return None
    rows = []
    for name, ways in idealized.items():
        rows += [{"part": name, "what": way.what, "unfelt": list(way.unfelt), "remedy": way.remedy} for way in ways]
    return rows


def _idealized_from(rows: list[dict[str, Any]] | None) -> dict[str, list[Idealization]] | None:
    if rows is None:
        return None
    idealized: dict[str, list[Idealization]] = {}
    for row in rows:
        way = Idealization(what=row["what"], unfelt=tuple(row["unfelt"]), remedy=row["remedy"])
        idealized.setdefault(row["part"], []).append(way)
    return idealized


def load_result(path: str | Path) -> Result:
    """Read a result that `Result.save` or `wavesim run` wrote.

    Args:
        path: Its folder, or its result.nc.
    """
    return read_result(Path(path), _from_stored)


def _from_stored(stored: StoredResult) -> Result:
    summary, analysis = stored.summary, stored.analysis
    result = Result()
    result.readings = stored.readings
    result.title = summary["title"]
    result.warnings = summary["warnings"]
    result.sampling = summary["sampling"]
    result.settings = {key: summary[key] for key in _SETTINGS}
    entries = tuple(Entry(**entry) for entry in summary["ledger"]["entries"])
    result.ledger = Ledger(summary["ledger"]["launched"], entries)
    result.idealized = _idealized_from(summary.get("idealized"))
    result.prediction = summary.get("prediction")
    result.state = None
    if analysis is not None:
        result.state = Outcome(
            method=summary["method"],
            rho=np.array(summary["rho_real"]) + 1j * np.array(summary["rho_imag"]),
            prepared=np.array(summary["prepared_real"]) + 1j * np.array(summary["prepared_imag"]),
            basis=tuple(summary["basis"]),
            comparison=tuple(Comparison(**row) for row in summary["comparison"]),
            plane=summary.get("plane", ""),
            **analysis._asdict(),
        )
    return result
