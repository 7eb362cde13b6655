"""The names that a menu offers for a material, a coating, a sensor or a polarization."""

import contextlib
from collections.abc import Mapping
from typing import Any

from wavesim.bench import Bench
from wavesim.errors import WavesimError
from wavesim.parts.catalogue import entries, including
from wavesim.parts.coatings import Coating
from wavesim.parts.materials import Material
from wavesim.parts.sensors import Sensor
from wavesim.parts.states import NAMED_STATES, Polarization
from wavesim.schema.model import Model

Menus = Mapping[type[Model], Mapping[str, Model]]
"""For each class whose records have names: those records, by name."""

_SECTIONS: dict[type[Model], str] = {Material: "materials", Coating: "coatings", Sensor: "sensors"}


def menus_of(bench: Bench) -> Menus:
    """What the fields of a bench may name, from the built-in catalogue and its own."""
    menus: dict[type[Model], dict[str, Model]] = {kind: {} for kind in _SECTIONS}
    menus[Polarization] = {name: Polarization(**fields) for name, fields in NAMED_STATES.items()}
    with including(bench._catalogue):
        for kind, section in _SECTIONS.items():
            for name, fields in entries(section).items():
                with contextlib.suppress(WavesimError):  # a faulty entry is reported only where a scene names it
                    menus[kind][name] = kind(**fields)
    return menus


def name_of(value: Any, named: Mapping[str, Model]) -> str:
    """What a menu shows for a field's value."""
    if value is None or isinstance(value, str):
        return value or "none"
    return next((name for name, known in named.items() if known == value), "custom")
