"""What a run gives back."""

import functools
import html
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from wavesim import __version__
from wavesim.detect.ledger import Ledger, account, why_dark
from wavesim.errors import SceneError, about, suggest
from wavesim.experiments import Analysis, Outcome
from wavesim.simulation import Simulation

FORMAT = 1


class Result(Mapping[str, xr.Dataset]):
    """Maps each detector's name to what it recorded."""

    readings: dict[str, xr.Dataset]
    title: str
    settings: dict[str, Any]
    """The seed, engine, device, precision, accuracy and version of the run."""
    ledger: Ledger
    state: Outcome | None
    """The reconstructed state, for a bench with an analysis."""
    warnings: list[str]
    sampling: list[str]
    """Each grid that the engine chose, and why."""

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
        from wavesim.report.page import render

        page = html.escape(render(self, self.summary()))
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
        state, out = self.state, {"format": FORMAT, "title": self.title, **self.settings}
        if state is not None:
            out |= {
                "method": state.method,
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
            "warnings": self.warnings,
            "sampling": self.sampling,
        }

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write result.nc, the frames as TIFF, summary.json, the scene and report.html."""
        from wavesim.store import save_result

        save_result(self, Path(folder), overwrite)


class SimulatedResult(Result):
    """Detectors are read at once. The ledger and the state are worked out when first asked for."""

    def __init__(
        self,
        simulation: Simulation,
        analysis: Analysis | None,
        scene: Callable[[], dict[str, Any]],
        seed: int,
    ) -> None:
        self.simulation, self.scene, self._analysis = simulation, scene, analysis
        asked, log = simulation.settings, simulation.log
        self.settings = {
            "seed": seed,
            "engine": asked.engine,
            "device": asked.backend.name,
            "precision": asked.backend.precision,
            "accuracy": asked.accuracy,
            "version": __version__,
        }
        self.sampling, self.readings = log.sampling, {}
        _ = simulation.traced  # even with no detector, a table that cannot be traced is refused now
        for name, view in simulation.views.items():
            with about(f"part '{name}'"):
                self.readings[name] = view.read(simulation.light, seed)
        for name, view in simulation.views.items():
            power = float(self.readings[name].variables["power"].values)
            if power <= 1e-10 * simulation.light.power and not view.lit(simulation.light):
                log.warn(why_dark(name, simulation.traced, self.ledger))

    @functools.cached_property
    def title(self) -> str:  # type: ignore[override]
        return self.scene()["title"]

    @functools.cached_property
    def ledger(self) -> Ledger:  # type: ignore[override]
        simulation = self.simulation
        detected = {name: float(reading.power) for name, reading in self.items() if simulation.parts[name].loss}
        with about("the power ledger"):
            ledger = account(simulation.traced, simulation.light, detected, simulation.settings)
        if abs(ledger.imbalance) > 0.02:
            simulation.log.warn(
                f"the power ledger is out by {ledger.imbalance:.1%}. It follows the interference of only so many "
                "diffracted paths, and counts a plane wave only within its diameter. Frames are not affected."
            )
            simulation.log.announce()
        return ledger

    @functools.cached_property
    def state(self) -> Outcome | None:  # type: ignore[override]
        if self._analysis is None:
            return None
        with about("analysis"):
            outcome = self._analysis.run(self.simulation, self.settings["seed"])
        self.simulation.log.announce()
        if self._analysis.published:
            outcome.figures["published"] = self._analysis.published
        return outcome

    @property
    def warnings(self) -> list[str]:  # type: ignore[override]
        """Those of the ledger and of the state are among them once these have been asked for."""
        return self.simulation.log.warnings
