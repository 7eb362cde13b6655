"""A bench: named parts, and optionally the analysis of what they record."""

import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from wavesim import units
from wavesim.backend import check_choice, choose_backend
from wavesim.detect.operators import gatherer, measurement_operators
from wavesim.errors import SceneError, WavesimError, about, shown
from wavesim.experiments import Analysis
from wavesim.files import staged
from wavesim.model import pick, plain
from wavesim.parts.base import Part
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.catalogue import Entries, including, read_catalogue
from wavesim.parts.sources import Source
from wavesim.parts.table import part_from_table, part_to_table
from wavesim.result import Result, SimulatedResult
from wavesim.scene.change import change, split_address
from wavesim.scene.library import locate
from wavesim.scene.tables import ANALYSIS, read_analysis, read_parts, read_scene, write_scene
from wavesim.settings import DEFAULT_ACCURACY, DEFAULT_MEMORY_LIMIT, Log, Settings
from wavesim.simulation import Simulation
from wavesim.trace.layout import references

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Bench:
    """Immutable. `parts` maps names to parts, or to tables as a scene file has them.

    `catalogue` lists files of materials, sensors and parts that those tables, and later changes, may name.
    """

    def __init__(
        self,
        parts: Mapping[str, Part | Mapping[str, Any]],
        analysis: Analysis | Mapping[str, Any] | None = None,
        title: str = "",
        description: str = "",
        catalogue: Sequence[str | Path | Entries] | str | Path = (),
    ) -> None:
        listed = [catalogue] if isinstance(catalogue, str | Path) else catalogue
        self._catalogue = [one if isinstance(one, dict) else read_catalogue(Path(one)) for one in listed]
        with including(self._catalogue):
            self.parts: Mapping[str, Part] = MappingProxyType(read_parts(parts))
        self.title, self.description = str(title), str(description)
        if not any(isinstance(part, Source) for part in self.parts.values()):
            raise SceneError("there is no source of light. Add a laser or a plane_wave.")
        references(self.parts)
        with about(ANALYSIS):
            self.analysis = read_analysis(analysis)
            if self.analysis:
                self.analysis.check(self.parts)

    def __getitem__(self, name: str) -> Part:
        return pick(self.parts, name, "part")

    def __repr__(self) -> str:
        return f"<Bench {self.title!r}: {', '.join(self.parts)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Bench, (dict(self.parts), self.analysis, self.title, self.description, self._catalogue)

    def set(self, changes: Mapping[str, Any]) -> "Bench":
        """A new bench with each `"part.field"` given its value. `"analysis.field"` reaches the analysis."""
        tables: dict[str, dict[str, Any]] = {}
        names = {name: name for name in [*self.parts, *([ANALYSIS] if self.analysis else [])]}
        for address, value in changes.items():
            name, path = split_address(address)
            name = pick(names, name, "part")
            with about(ANALYSIS if name == ANALYSIS else f"part '{name}'"), including(self._catalogue):
                model = self.analysis if self.analysis and name == ANALYSIS else self.parts[name]
                if name not in tables:
                    tables[name] = _table(model)
                elif len(path) > 1:  # an earlier change may have given this field in a short form
                    model = read_analysis(tables[name]) or model if name == ANALYSIS else part_from_table(tables[name])
                    tables[name] = _table(model)
                change(tables[name], model, path, value)
        analysis = tables.pop(ANALYSIS, self.analysis)
        return Bench({**self.parts, **tables}, analysis, self.title, self.description, self._catalogue)

    def run(
        self,
        seed: int | None = None,
        *,
        engine: str = "auto",
        device: str = "auto",
        precision: str = "single",
        accuracy: float = DEFAULT_ACCURACY,
        memory_limit: float | str = DEFAULT_MEMORY_LIMIT,
    ) -> Result:
        """Trace the table and read every detector. With no seed, one is drawn and kept in the result."""
        seed = secrets.randbits(32) if seed is None else seed
        if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
            raise WavesimError(f"seed is {shown(seed)}. Give a whole number from 0 to 2^63 − 1.")
        with about("memory_limit"):
            limit = units.parse(memory_limit, "memory")
        settings = Settings(plain(engine), accuracy, limit, choose_backend(plain(device), plain(precision)))
        log = Log()
        result = SimulatedResult(Simulation(self.parts, settings, log), self.analysis, self._tables, int(seed))
        log.announce()
        return result

    def operators(
        self,
        detector: str,
        regions: Any = None,
        *,
        source: str | None = None,
        space: str = "polarization",
        accuracy: float = DEFAULT_ACCURACY,
    ) -> np.ndarray:
        """M, such that Tr[ρM] is the chance that a photon from the source reaches the detector.

        ρ is the source's polarization, or with space="paths" the state of a beam array's paths. A photodetector has
        one M. A camera has one for each pixel, [y, x, d, d]; or for each block of `regions` × `regions` pixels; or,
        if `regions` is an array of masks [..., y, x], for each mask.
        """
        log = Log()
        simulation = Simulation(self.parts, Settings(accuracy=accuracy, backend=choose_backend("auto", "double")), log)
        view, sources = pick(simulation.views, detector, "detector"), {name: name for name in simulation.light.sources}
        if source is None and len(sources) != 1:
            raise SceneError(f"there are {len(sources)} sources. Say which with source=: {', '.join(sources)}.")
        source = pick(sources, source or next(iter(sources)), "source")
        check_choice("space", space, ("polarization", "paths"))
        if space == "paths" and not isinstance(self.parts[source], BeamArray):
            raise SceneError(f"part '{source}' has only one path. space='paths' needs a beam_array.")
        found = measurement_operators(view, simulation.light, source, space, gatherer(view, regions))
        log.announce()
        return found

    def show(self) -> "Figure":
        """A top view of the table with its beams."""
        from wavesim.report.table import top_view

        log = Log()
        figure = top_view(Simulation(self.parts, Settings(), log), self.title)
        log.announce()
        return figure

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write a scene file. Arrays go beside it as .npy files."""
        path = Path(path)
        text, arrays = write_scene(self._tables(), path.stem)
        with staged(path.parent, overwrite) as scratch:
            (scratch / path.name).write_text(text, encoding="utf-8")
            for name, array in arrays.items():
                np.save(scratch / name, array)

    def _tables(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "description": self.description,
            "parts": {name: part_to_table(part) for name, part in self.parts.items()},
            ANALYSIS: self.analysis and _table(self.analysis),
        }


def _table(model: Part | Analysis) -> dict[str, Any]:
    return part_to_table(model) if isinstance(model, Part) else {"method": model.method, **model.given()}


def load(scene: str | Path) -> Bench:
    """The bench of a built-in scene's name, or of a scene file."""
    path = locate(scene)
    with about(str(path)):
        return Bench(**{"title": path.stem, **read_scene(path)})
