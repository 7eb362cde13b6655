"""Where every watt went."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim import units
from wavesim.detect.light import Light
from wavesim.detect.power import PowerMeter
from wavesim.optics.ray import Ray
from wavesim.parts.sources import Source
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.trace.tracer import Trace

FATES = ("detected", "blocked", "absorbed", "escaped", "dropped")


class Entry(NamedTuple):
    fate: str
    part: str
    """Where it happened; for light that escaped, the last part that it met."""
    power: float


@dataclass(frozen=True)
class Ledger:
    """Each entry is worked out from the light at that part. None is a remainder, so `imbalance` is a real check."""

    launched: float
    entries: tuple[Entry, ...]

    def total(self, fate: str | None = None) -> float:
        """The watts that met one fate, or any."""
        return math.fsum(entry.power for entry in self.entries if fate in (None, entry.fate))

    @property
    def imbalance(self) -> float:
        """The part of the launched power that the entries do not account for."""
        return 1 - self.total() / self.launched if self.launched else 0.0

    def __str__(self) -> str:
        rows = [("launched", "", self.launched), *self.entries]
        lines = [f"{fate:9} {part:16} {units.pretty(power, 'power'):>12}" for fate, part, power in rows]
        return "\n".join([*lines, f"imbalance {self.imbalance:.1e}"])


def account(traced: Trace, light: Light, detected: Mapping[str, float], settings: Settings) -> Ledger:
    coarse = dataclasses.replace(settings, accuracy=max(settings.accuracy, 3e-3), cheap_samples=256)
    meter = PowerMeter(light, coarse, Log())
    launched, entries = light.power, []
    for name, placed in traced.table.placed.items():
        traffic = traced.rays_at[name]
        found = {"detected": detected.get(name, 0.0), "escaped": meter.total(traffic.escaped)}
        loss = placed.part.loss
        if traffic.clipped:
            found["blocked"] = meter.total(traffic.arriving) - meter.total(traffic.unclipped)
        if isinstance(placed.part, Source):
            found["blocked"] = meter.total(traffic.arriving)
        elif loss or traffic.dropped:
            onward = meter.total(traffic.leaving + traffic.dropped)
            if traffic.dropped:
                found["dropped"] = onward - meter.total(traffic.leaving)
            if loss:
                found[loss] = found.get(loss, 0) + meter.total(traffic.unclipped) - onward - found["detected"]
        entries += [Entry(fate, name, power) for fate, power in found.items()]
    # Only what is dropped can be negative, by its interference with what is kept. Elsewhere that is grid error.
    kept = [
        entry for entry in entries if (abs(entry.power) if entry.fate == "dropped" else entry.power) > 1e-12 * launched
    ]
    return Ledger(launched, tuple(sorted(kept, key=lambda entry: (FATES.index(entry.fate), -entry.power))))


def _nearest_approach(ray: Ray, length: float, point: np.ndarray) -> float:
    """How close the next `length` of a ray comes to a point."""
    along = np.clip((point - ray.position) @ ray.direction, 0, length)
    return float(np.linalg.norm(ray.position + along * ray.direction - point))


def why_dark(name: str, traced: Trace, ledger: Ledger) -> str:
    """A message for a detector that no light reaches, saying where the light went."""
    placed, arriving = traced.table.placed[name], traced.rays_at[name].arriving
    message = f"part '{name}': no light reaches this {placed.part.type}."
    if arriving and all(ray.direction @ placed.pose.normal < 0 for ray in arriving):
        return (
            f"{message} The beam from '{arriving[0].route[-2]}' strikes its back. Its normal must point the way that "
            "the light travels, and it must not stand in the way of light that has yet to come back."
        )
    if not ledger.entries:
        return f"{message} The sources have no power."
    segments = [segment for segment in traced.segments if name not in segment.ray.route]
    misses = [_nearest_approach(ray, length, placed.pose.origin) for ray, length in segments]
    if misses and min(misses) > 1e-9:
        ray = segments[int(np.argmin(misses))].ray
        miss = units.pretty(min(misses), "length", 3)
        message += f" The nearest beam, from '{ray.last_part}', misses its centre by {miss}."
    fates = []
    for fate, part, power in sorted(ledger.entries, key=lambda entry: -entry.power)[:3]:
        where = f"is {fate} {'at' if fate == 'dropped' else 'by'} '{part}'"
        if fate == "escaped":
            ray = max(traced.rays_at[part].escaped, key=lambda ray: ray.strength)
            where = (
                f"leaves the table after '{part}', heading [{', '.join(f'{round(c, 3) + 0:g}' for c in ray.direction)}]"
            )
        fates.append(f"{power / ledger.launched:.1%} {where}")
    return f"{message} Of the light, {'; '.join(fates)}."
