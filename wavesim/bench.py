"""A bench: named parts, and optionally the analysis of what they record."""

import functools
import secrets
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from wavesim import units
from wavesim.detect.operators import gatherer, measurement_operators
from wavesim.errors import SceneError, WavesimError, about, check_choice, shown
from wavesim.experiments import Analysis
from wavesim.files import staged
from wavesim.model import pick, plain
from wavesim.parts.addresses import Quantity, change, numeric_value, split_address, with_changes
from wavesim.parts.base import Part
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.catalogue import Entries, including, read_catalogue
from wavesim.parts.sources import STATE_FIELDS, Source
from wavesim.parts.table import part_to_table
from wavesim.result import Result, SimulatedResult
from wavesim.scene.library import locate
from wavesim.scene.tables import ANALYSIS, read_analysis, read_parts, read_scene, write_scene
from wavesim.scene.tolerances import Tolerance, flattened
from wavesim.settings import DEFAULT_ACCURACY, DEFAULT_MEMORY_LIMIT, Log, Memo, Settings, choose_backend
from wavesim.simulation import Simulation
from wavesim.trace.layout import references

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from wavesim.studies.formula import FormulaCheck
    from wavesim.studies.tolerance import Budget


class Bench:
    """Immutable. `parts` maps names to parts, or to tables as a scene file has them.

    `catalogue` lists files of materials, sensors and parts that those tables, and later changes, may name.
    `jitter` is as for `set`. `tolerance` is used only by `tolerances` and `dataset`.
    """

    def __init__(
        self,
        parts: Mapping[str, Part | Mapping[str, Any]],
        analysis: Analysis | Mapping[str, Any] | None = None,
        title: str = "",
        description: str = "",
        catalogue: Sequence[str | Path | Entries] | str | Path = (),
        jitter: Mapping[str, Any] | None = None,
        tolerance: Tolerance | Mapping[str, Any] | None = None,
    ) -> None:
        listed = [catalogue] if isinstance(catalogue, str | Path) else catalogue
        self._catalogue = [one if isinstance(one, dict) else read_catalogue(Path(one)) for one in listed]
        with including(self._catalogue):
            self.parts: Mapping[str, Part] = MappingProxyType(read_parts(parts))
        self.title, self.description, self.analysis = str(title), str(description), None
        self.jitter: Mapping[str, Quantity] = {}
        self._optics = object()  # the same for benches that differ only in the states of their sources
        with about(ANALYSIS):
            self.analysis = read_analysis(analysis)
        self._check(jitter or {})
        with about("tolerance"):
            if not isinstance(tolerance, Tolerance | Mapping | None):
                raise SceneError("it must be a table, with the imperfections in [tolerance.fields].")
            self.tolerance = Tolerance(**tolerance) if isinstance(tolerance, Mapping) else tolerance
            if self.tolerance:
                self.tolerance.check(self.parts)

    def _check(self, jitter: Any) -> None:
        """Check the parts against one another, and add to the jitter."""
        if not any(isinstance(part, Source) for part in self.parts.values()):
            raise SceneError("there is no source of light. Add a laser or a plane_wave.")
        references(self.parts)
        with about(ANALYSIS):
            if self.analysis:
                self.analysis.check(self.parts)
        with about("jitter"):
            if not isinstance(jitter, Mapping):
                raise SceneError('it must be a table, such as [jitter] "laser.tilt.yaw" = "5 urad".')
            added = {
                key: value if isinstance(value, Quantity) else Quantity.of(value)
                for key, value in flattened(jitter).items()
            }
            for address in added:
                numeric_value(self.parts, address)
            self.jitter = {key: value for key, value in {**self.jitter, **added}.items() if value.size}

    def __getitem__(self, name: str) -> Part:
        return pick(self.parts, name, "part")

    def __repr__(self) -> str:
        return f"<Bench {self.title!r}: {', '.join(self.parts)}>"

    def _repr_html_(self) -> str:
        from wavesim.report.page import embedded

        return f'<img src="{embedded(self.show())}" alt="The table from above" style="max-width: 100%">'

    def __reduce__(self) -> tuple[Any, ...]:
        described = self.title, self.description, self._catalogue, self.jitter, self.tolerance
        return Bench, (dict(self.parts), self.analysis, *described)

    def set(self, changes: Mapping[str, Any], *, jitter: Mapping[str, Any] | None = None) -> "Bench":
        """A new bench with each `"part.field"` given its value. `"analysis.field"` reaches the analysis.

        `jitter` gives fields the standard deviations by which they wander within an exposure.
        """
        out = object.__new__(Bench)
        out.__dict__.update(self.__dict__)
        own = {
            key: value for key, value in changes.items() if self.analysis and plain(split_address(key)[0]) == ANALYSIS
        }
        with including(self._catalogue):
            out.parts = MappingProxyType(
                with_changes(self.parts, {key: changes[key] for key in changes if key not in own})
            )
        if self.analysis and own:
            with about(ANALYSIS):
                table = _table(self.analysis)
                for address, value in own.items():
                    change(table, self.analysis, split_address(address)[1], value)
                out.analysis = read_analysis(table)
        if jitter or not all(key in own or self._only_state(key, out) for key in changes):
            out._optics = object()
            out._check(jitter or {})
        elif own:
            out._check({})
        return out

    def _only_state(self, address: str, changed: "Bench") -> bool:
        """Whether a change is to a source's state, and leaves it as many beams."""
        name, path = split_address(address)
        old, new = self[name], changed[name]
        if not (isinstance(old, Source) and isinstance(new, Source) and path[0] in STATE_FIELDS):
            return False
        return len(old.modes) == len(new.modes)

    def simulation(self, settings: Settings, log: Log, drift: Mapping[str, Any] | None = None) -> Simulation:
        """The engine's own view of the bench, for studies."""
        if not drift:
            memo = _memo(self._optics, settings) if all(part.settled for part in self.parts.values()) else Memo()
            return Simulation(self.parts, settings, log, jitter=self.jitter, memo=memo)
        return Simulation(self.set(drift).parts, settings, log, jitter=self.jitter, before_drift=self.parts)

    def run(
        self,
        seed: int | None = None,
        *,
        engine: str = "auto",
        device: str = "auto",
        precision: str = "single",
        accuracy: float = DEFAULT_ACCURACY,
        memory_limit: float | str = DEFAULT_MEMORY_LIMIT,
        drift: Mapping[str, Any] | None = None,
    ) -> Result:
        """Trace the table and read every detector. With no seed, one is drawn and kept in the result.

        `drift` holds changes, as for `set`, that come about after the analysis has been calibrated.
        """
        log, settings = Log(), _settings(engine, device, precision, accuracy, memory_limit)
        result = SimulatedResult(self.simulation(settings, log, drift), self.analysis, self.tables, _seed(seed))
        log.announce()
        return result

    def sweep(
        self,
        fields: Mapping[str, Any],
        metrics: Any = None,
        *,
        seed: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
        **options: Any,
    ) -> "xarray.Dataset":
        """Each metric for every combination of the fields' values. Other options go to `run`."""
        from wavesim.studies.sweep import sweep
        from wavesim.studies.workers import Workers

        return sweep(self, fields, metrics, Workers(workers, scheduler), {"seed": _seed(seed), **options})

    def compare(
        self,
        formula: Callable[..., Any],
        fields: Mapping[str, Any],
        metric: Any,
        tolerance: float = 1e-3,
        *,
        seed: int = 0,
        workers: int | None = None,
        **options: Any,
    ) -> "FormulaCheck":
        """Set a metric against `formula`, which takes the swept fields' values in SI units, in their order.

        It holds where they differ by less than `tolerance` times the largest value, beyond the simulation's own error.
        """
        from wavesim.studies.formula import compare
        from wavesim.studies.workers import Workers

        return compare(self, formula, fields, metric, tolerance, Workers(workers), {"seed": _seed(seed), **options})

    def tolerances(
        self,
        metric: Any = None,
        target: float | str | None = None,
        *,
        samples: int = 60,
        seed: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> "Budget":
        """What the imperfections in `tolerance` cost, and how tightly each must be held to reach `target`."""
        from wavesim.studies.tolerance import study
        from wavesim.studies.workers import Workers

        with about("target"):
            least = None if target is None else Quantity.of(target).size
        return study(self, metric, least, samples, _seed(seed), Workers(workers, scheduler))

    def dataset(
        self,
        out: str | Path,
        count: int,
        *,
        seed: int = 0,
        states: str = "haar",
        noiseless: bool = False,
        test_share: float = 0.0,
        detector: str | None = None,
        chunk: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        device: str = "auto",
    ) -> None:
        """Write labelled samples to a Zarr store, with the imperfections in `tolerance` drawn afresh for each."""
        from wavesim.studies.dataset import make_dataset
        from wavesim.studies.workers import Workers

        options = _seed(seed), states, bool(noiseless), test_share, detector, chunk, plain(device)
        make_dataset(self, Path(out).absolute(), count, *options, Workers(workers, scheduler))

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
        simulation = self.simulation(_settings(precision="double", accuracy=accuracy), log)
        view, sources = pick(simulation.views, detector, "detector"), {name: name for name in simulation.light.sources}
        if source is None and len(sources) != 1:
            raise SceneError(f"there are {len(sources)} sources. Say which with source=: {', '.join(sources)}.")
        source = pick(sources, source or next(iter(sources)), "source")
        check_choice("space", space, ("polarization", "paths"))
        if space == "paths" and not isinstance(self.parts[source], BeamArray):
            raise SceneError(f"part '{source}' has only one path. space='paths' needs a beam_array.")
        gather = gatherer(view, regions)
        with about(f"part '{view.name}'"):
            found = measurement_operators(view, simulation.light, source, space, gather)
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
        text, arrays = write_scene(self.tables(), path.stem)
        with staged(path.parent, overwrite) as scratch:
            (scratch / path.name).write_text(text, encoding="utf-8")
            for name, array in arrays.items():
                np.save(scratch / name, array)

    def tables(self) -> dict[str, Any]:
        """The bench as its scene file holds it."""
        return {
            "title": self.title,
            "description": self.description,
            "parts": {name: part_to_table(part) for name, part in self.parts.items()},
            ANALYSIS: self.analysis and _table(self.analysis),
            "jitter": {address: spread.written for address, spread in self.jitter.items()},
            "tolerance": self.tolerance and self.tolerance.given(),
        }


@functools.lru_cache(maxsize=1)
def _memo(optics: object, settings: Settings) -> Memo:
    """Only the latest is kept, since it may hold large fields."""
    return Memo()


def _table(analysis: Analysis) -> dict[str, Any]:
    return {"method": analysis.method, **analysis.given()}


def _seed(seed: int | None) -> int:
    if seed is not None and (not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63):
        raise WavesimError(f"seed is {shown(seed)}. Give a whole number from 0 to 2^63 − 1.")
    return secrets.randbits(32) if seed is None else int(seed)


def _settings(
    engine: str = "auto",
    device: str = "auto",
    precision: str = "single",
    accuracy: float = DEFAULT_ACCURACY,
    memory_limit: float | str = DEFAULT_MEMORY_LIMIT,
) -> Settings:
    with about("memory_limit"):
        limit = units.parse(memory_limit, "memory")
    return Settings(plain(engine), accuracy, limit, choose_backend(plain(device), plain(precision)))


def load(scene: str | Path) -> Bench:
    """The bench of a built-in scene's name, or of a scene file."""
    path = locate(scene)
    with about(str(path)):
        return Bench(**{"title": path.stem, **read_scene(path)})
