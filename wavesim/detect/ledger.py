"""Where every watt went: the conservation of energy, as a check on the whole trace.

    launched = detected + blocked + absorbed + escaped + dropped

What a part takes is the power that arrives at it less the power that leaves, each with the paths' interference.
Faint light that was aimed at a detector is part of another path's power, so it is taken off what that path loses.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim import units
from wavesim.detect.light import Light
from wavesim.detect.mixture import Mixture
from wavesim.detect.power import PowerMeter
from wavesim.detect.readout import Measurement
from wavesim.optics.orders import is_aimed, is_faint_light
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.parts.sources import Source
from wavesim.runtime.log import Log
from wavesim.runtime.progress import with_progress
from wavesim.runtime.settings import Settings
from wavesim.trace.misplaced import hidden_behind
from wavesim.trace.traced import RaysAtPart, Trace

FATES = ("detected", "blocked", "absorbed", "escaped", "dropped")
COARSEST_ACCURACY, CHEAP_SAMPLES = 3e-3, 256
"""Powers are sums over whole beams, which need far less detail than a frame does."""
NOTHING = 1e-12
"""A share of the launched power that is only rounding."""


class Entry(NamedTuple):
    """One line of the ledger."""

    fate: str
    """One of "detected", "blocked", "absorbed", "escaped" and "dropped"."""
    part: str
    """Where it happened; for light that escaped, the last part that it met."""
    power: float
    """In W."""


@dataclass(frozen=True)
class Ledger:
    """Each entry is worked out from the light at that part. None is a remainder, so `imbalance` is a real check.

    Attributes:
        launched: The power of the sources, in W.
        entries: By fate, and then the largest first.
    """

    launched: float
    entries: tuple[Entry, ...]

    def total(self, fate: str | None = None) -> float:
        """The watts that met a fate.

        Args:
            fate: One of "detected", "blocked", "absorbed", "escaped" and "dropped". Default: any.
        """
        return math.fsum(entry.power for entry in self.entries if fate in (None, entry.fate))

    @property
    def imbalance(self) -> float:
        """The part of the launched power that the entries do not account for."""
        return 1 - self.total() / self.launched if self.launched else 0.0

    def __str__(self) -> str:
        rows = [("launched", "", self.launched), *self.entries]
        lines = [f"{fate:9} {part:16} {units.pretty(power, 'power'):>12}" for fate, part, power in rows]
        return "\n".join([*lines, f"imbalance {self.imbalance:.1e}"])


def account(
    traced: Trace, light: Light, detected: Mapping[str, float], settings: Settings, mixture: Mixture | None = None
) -> Ledger:
    """The ledger of a trace, given the watts that each detector recorded."""
    accuracy = max(settings.accuracy, COARSEST_ACCURACY)
    coarse = dataclasses.replace(settings, accuracy=accuracy, cheap_samples=CHEAP_SAMPLES)

    def of_trace(one: Trace, light: Light, source: str | None = None) -> np.ndarray:
        """[part, fate], as if no detector recorded any light."""
        meter = PowerMeter(light, coarse, Log())
        parts = with_progress(one.table.placed.values(), "Parts in the ledger")
        rows = [_fates_at(placed.part, one.rays_at[placed.name].of(source), meter) for placed in parts]
        return np.array([[row.get(fate, 0.0) for fate in FATES] for row in rows])

    if mixture is None:
        powers = of_trace(traced, light)
    else:
        measurement = Measurement(
            lambda part, light: [of_trace(mixture.trace(part), light, part.source)], None, accuracy
        )
        [powers] = mixture.mean(measurement, light)
    fates = {
        name: dict(zip(FATES, row, strict=True)) for name, row in zip(traced.table.placed, powers.tolist(), strict=True)
    }
    for name, power in detected.items():
        fates[name]["detected"] = power
        fates[name][traced.table.placed[name].part.loss or "blocked"] -= power
    _count_faint_light_once(fates, traced)
    entries = []
    for name, at_part in fates.items():
        for fate, power in at_part.items():
            # Only what is dropped can be negative, by its interference with what is kept. Elsewhere that is grid error.
            if (abs(power) if fate == "dropped" else power) > NOTHING * light.power:
                entries.append(Entry(fate, name, power))
    return Ledger(light.power, tuple(sorted(entries, key=lambda entry: (FATES.index(entry.fate), -entry.power))))


def _fates_at(part: Part, rays: RaysAtPart, meter: PowerMeter) -> dict[str, float]:
    """The watts that meet each fate at one part."""
    fates = {"escaped": meter.total(rays.escaped)}
    if isinstance(part, Source):
        if part.overfills and rays.leaving and (sine := rays.leaving[0].beam.counted_radius):
            fates["escaped"] += meter.total(rays.leaving) * (1 / sine**2 - 1)  # outside its cone, by Lambert's law
        return fates | {"blocked": meter.total(rays.arriving)}
    if rays.leaving and not rays.arriving:  # a screen that stands for a lamp, whose own ledger has this as escaped
        return {"escaped": fates["escaped"] - meter.total(rays.leaving)}
    if rays.clipped:
        fates["blocked"] = meter.total(rays.arriving) - meter.total(rays.unclipped)
    if part.loss or rays.dropped or rays.lost_inside:
        onward = meter.total(rays.leaving + rays.dropped)
        if rays.dropped:
            fates["dropped"] = onward - meter.total(rays.leaving)
        if rays.lost_inside:
            into_its_side = meter.total(rays.leaving + rays.dropped + rays.lost_inside) - onward
            # Ghosts that a wedge or a cube has stopped itself are not among them, and may have cancelled some.
            into_its_side = min(into_its_side, meter.total(rays.unclipped) - onward)
            fates["blocked"] = fates.get("blocked", 0) + into_its_side
            onward += into_its_side
        if part.loss:
            fates[part.loss] = fates.get(part.loss, 0) + meter.total(rays.unclipped) - onward
    if rays.unfollowed:
        followed = meter.total(rays.leaving + [ray.scaled(-1) for ray in rays.unfollowed])
        fates["dropped"] = fates.get("dropped", 0) + meter.total(rays.leaving) - followed
    return fates


def _count_faint_light_once(fates: dict[str, dict[str, float]], traced: Trace) -> None:
    """Take what a detector has recorded, beyond the beams that reach it, off the losses behind the stop it came from.

    The largest go first, and the stop's own last: they hold the light that its orders leave out.
    """
    for name, at_detector in fates.items():
        faint = [ray for ray in traced.rays_at[name].recorded if is_faint_light(ray)]
        owed = -at_detector.get("blocked", 0.0)
        if not faint or owed <= 0:
            continue
        stops = {stop.part for ray in faint for stop in ray.beam.stops if is_aimed(stop)}
        behind = [
            part
            for part, rays in traced.rays_at.items()
            if part not in stops and any(stops.intersection(ray.route) for ray in rays.arriving)
        ]
        losses = [(part, fate) for part in behind for fate in fates[part] if fate not in ("detected", "dropped")]
        losses += [(part, "escaped") for part in sorted(stops)]
        losses.sort(key=lambda loss: -fates[loss[0]][loss[1]])
        losses += [(part, "blocked") for part in sorted(stops) if "blocked" in fates[part]]
        for part, fate in losses:
            taken = min(owed, max(fates[part][fate], 0.0))
            fates[part][fate] -= taken
            owed -= taken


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
    if not arriving and (cover := hidden_behind(placed, traced.table, traced.segments)):
        message += f" It is hidden behind '{cover}'."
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
            heading = ", ".join(f"{round(component, 3):zg}" for component in ray.direction)  # "z" prints −0 as 0
            where = f"leaves the table after '{part}', heading [{heading}]"
        fates.append(f"{power / ledger.launched:.1%} {where}")
    return f"{message} Of the light, {'; '.join(fates)}."
