"""A scene: the checked, immutable description of a bench. `Bench` adds the things that users do with one."""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self, cast

from wavesim import shortcuts
from wavesim.errors import SceneError, about
from wavesim.experiments import Analysis
from wavesim.experiments.simulation import Simulation
from wavesim.parts.addresses import Quantity, change, flattened, numeric_value, split_address, with_changes
from wavesim.parts.base import Part
from wavesim.parts.catalogue import Entries, including, read_catalogue
from wavesim.parts.detectors import Camera, Probe
from wavesim.parts.dicts import part_to_dict
from wavesim.parts.sources import STATE_FIELDS, Source
from wavesim.parts.stops import Opaque
from wavesim.runtime.cache import Cache
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.scene.scene_file import ANALYSIS, read_analysis, read_parts
from wavesim.scene.tolerances import Tolerance
from wavesim.schema.model import pick, plain
from wavesim.trace.outlets import references

REUSED_OPTICS = shortcuts.Shortcut("reused_optics", "each run traces and propagates afresh")

TYPICAL_GRID = 2048**2
"""A guess at the samples that carry a field on from a stop or a mask. The true number is known only in the run."""


class Scene:
    """Named parts, with their analysis, jitter and tolerances. `Bench` describes the arguments."""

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
        self.title = str(title)
        self.description = str(description)
        with about(ANALYSIS):
            self.analysis = read_analysis(analysis)
        self._check_parts()
        self.jitter: Mapping[str, Quantity] = self._read_jitter(jitter or {}, {})
        with about("tolerance"):
            if not isinstance(tolerance, Tolerance | Mapping | None):
                raise SceneError("it must be a table, with the imperfections in [tolerance.fields].")
            self.tolerance = Tolerance(**tolerance) if isinstance(tolerance, Mapping) else tolerance
            if self.tolerance:
                self.tolerance.check(self.parts)
        self._optics = object()  # a token, shared by scenes that differ only in the states of their sources

    def __getitem__(self, name: str) -> Part:
        """The part of that name."""
        return pick(self.parts, name, "part")

    def __reduce__(self) -> tuple[Any, ...]:
        described = self.title, self.description, self._catalogue, self.jitter, self.tolerance
        return self._class_of_copies(), (dict(self.parts), self.analysis, *described)

    def set(self, changes: Mapping[str, Any], *, jitter: Mapping[str, Any] | None = None) -> Self:
        """A new bench with some fields changed.

        Args:
            changes: The new value at each address, such as {"hwp.angle": "10 deg", "m1.tilt.yaw": 1e-4}. Bare
                numbers are SI. "analysis.field" reaches the analysis, and None clears a field.
            jitter: The standard deviation by which the field at each address wanders within an exposure, in that
                field's unit. It adds to the jitter that there is, and 0 removes one. Default: none.
        """
        of_analysis = {
            address: value
            for address, value in changes.items()
            if self.analysis and plain(split_address(address)[0]) == ANALYSIS
        }
        of_parts = {address: value for address, value in changes.items() if address not in of_analysis}

        out = cast(Self, object.__new__(self._class_of_copies()))
        out.__dict__.update(self.__dict__)
        with including(self._catalogue):
            out.parts = MappingProxyType(with_changes(self.parts, of_parts))
        if self.analysis and of_analysis:
            out.analysis = _changed_analysis(self.analysis, of_analysis)
        same_optics = not jitter and all(self._changes_only_a_state(address, out) for address in of_parts)
        if of_analysis or not same_optics:
            out._check_parts()
        if not same_optics:
            out.jitter = out._read_jitter(jitter or {}, self.jitter)
            out._optics = object()
        return out

    def tables(self) -> dict[str, Any]:
        """The bench as a dictionary of the TOML tables of its scene file."""
        return {
            "title": self.title,
            "description": self.description,
            "parts": {name: part_to_dict(part) for name, part in self.parts.items()},
            ANALYSIS: self.analysis and _analysis_to_dict(self.analysis),
            "jitter": {address: spread.written for address, spread in self.jitter.items()},
            "tolerance": self.tolerance and self.tolerance.given(),
        }

    def simulation(self, settings: Settings, log: Log, drift: Mapping[str, Any] | None = None) -> Simulation:
        """The engine's own handle on the bench, for analyses and studies.

        Args:
            settings: The engine, device, precision, accuracy and memory limit.
            log: Where warnings go.
            drift: Changes, as for `set`, that come about after calibration. Default: none.
        """
        if drift:
            return Simulation(self.set(drift).parts, settings, log, jitter=self.jitter, before_drift=self.parts)
        reusable = REUSED_OPTICS.on and all(part.cacheable for part in self.parts.values())
        cache = _latest_cache((self._optics, settings, shortcuts.switches())) if reusable else Cache()
        return Simulation(self.parts, settings, log, jitter=self.jitter, cache=cache)

    def _class_of_copies(self) -> type["Scene"]:
        """That of what `set` and pickling give. It is never a user's subclass, whose own state could not be kept."""
        return Scene

    def _check_parts(self) -> None:
        """Check the parts against one another, and against the analysis."""
        if not any(isinstance(part, Source) for part in self.parts.values()):
            raise SceneError("there is no source of light. Add a laser or a plane_wave.")
        references(self.parts)
        with about(ANALYSIS):
            if self.analysis:
                self.analysis.check(self.parts)
                self.analysis.nominal_parts(self.parts)

    def _read_jitter(self, given: Any, earlier: Mapping[str, Quantity]) -> dict[str, Quantity]:
        """The earlier jitter with that which is given, and without any of size zero."""
        with about("jitter"):
            if not isinstance(given, Mapping):
                raise SceneError('it must be a table, such as [jitter] "laser.tilt.yaw" = "5 urad".')
            jitter = dict(earlier)
            for address, value in flattened(given).items():
                jitter[address] = value if isinstance(value, Quantity) else Quantity.of(value)
                numeric_value(self.parts, address)
            return {address: spread for address, spread in jitter.items() if spread.size}

    def _changes_only_a_state(self, address: str, changed: "Scene") -> bool:
        """Whether a change is to a source's state, and leaves it as many beams."""
        name, path = split_address(address)
        old, new = self[name], changed[name]
        if not (isinstance(old, Source) and isinstance(new, Source) and path[0] in STATE_FIELDS):
            return False
        return len(old.modes) == len(new.modes)


@functools.lru_cache(maxsize=1)
def _latest_cache(key: Hashable) -> Cache:
    """Only the latest is kept, since it may hold large fields."""
    return Cache()


def work_of_a_run(scene: Scene) -> float:
    """Roughly how many samples and pixels one run handles, by which the device "auto" is chosen.

    It counts the detectors' pixels, and a grid for each part that may cut the beam. It leaves out the analysis,
    which may never be asked for, and whose fits run on the CPU.
    """
    samples = 0
    for part in scene.parts.values():
        if not part.present:
            continue
        if isinstance(part, Camera | Probe) and part.pixels:
            samples += math.prod(part.pixels)
        elif isinstance(part, Opaque):
            samples += TYPICAL_GRID
    return float(samples)


def _analysis_to_dict(analysis: Analysis) -> dict[str, Any]:
    return {"method": analysis.method, **analysis.given()}


def _changed_analysis(analysis: Analysis, changes: Mapping[str, Any]) -> Analysis | None:
    with about(ANALYSIS):
        fields = _analysis_to_dict(analysis)
        for address, value in changes.items():
            change(fields, analysis, split_address(address)[1], value)
        return read_analysis(fields)
