"""Choose the window, band and method for one plane on which a field is sampled.

The window is the lit part of the opening. The band is the lesser of what can reach the next window and what the
edges' error allows to be left out.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import inverse
from wavesim.optics.grid import PASSBAND, REACH, Box, Grid
from wavesim.optics.steps import Stop
from wavesim.propagate.hop import Hop, Run, fold_curvature
from wavesim.propagate.profiles import Support
from wavesim.runtime.settings import Settings

DETECTOR_MARGIN = 30
COPIES = 6
"""Arrays of the largest size that are alive at once, float64 phases included."""


class Station(NamedTuple):
    name: str
    stops: list[tuple[Stop, np.ndarray]]
    """Stops in contact, each with the scale (x, y) from this plane's coordinates to its own."""
    source: Support
    phase: float
    """Added by describing the arriving light about the centre of this window."""
    hop: Hop
    grid: Grid
    reason: str
    warnings: tuple[str, ...] = ()


def scattered_fraction(edges: np.ndarray, bandwidth: np.ndarray) -> np.ndarray:
    """The share of the power that edges scatter beyond a spatial frequency."""
    return edges / (2 * math.pi**2 * bandwidth)


def edge_error(edges: np.ndarray, bandwidth: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """The relative L2 error of a shadow or image that lacks that light. Pixels average out what is finer than they."""
    return np.sqrt(scattered_fraction(edges, bandwidth)) * np.minimum(1, 0.3 / np.sqrt(bandwidth * pixel))


def edge_band(edges: np.ndarray, error: float, pixel: np.ndarray) -> np.ndarray:
    """The band that holds both `edge_error` and `scattered_fraction` to `error`."""
    tail = edges / (2 * math.pi**2)
    return np.minimum(np.maximum(0.3 * np.sqrt(tail / pixel), tail), tail / error) / error


def detector_grid(support: Support) -> Grid:
    """A grid fine enough for |E|²."""
    return support.box.grid(PASSBAND / (support.bandwidth + support.core_bandwidth), DETECTOR_MARGIN)


def thrown_clear(run: Run, half: np.ndarray, bandwidth: np.ndarray) -> np.ndarray:
    """Whether light of this frequency lands outside the opening's own shadow, where nothing brighter hides its lack."""
    return run.wavelength * np.maximum(*np.abs(run.b)) * bandwidth > np.maximum(*np.abs(run.a)) * half


@dataclass
class Site:
    """All that is known of a plane before its grid is chosen."""

    name: str
    stops: list[tuple[Stop, np.ndarray]]
    arriving: Support
    box: Box
    edges: np.ndarray
    pixel: np.ndarray
    """The detector's pixel, as it is seen from here."""
    run: Run
    window: Box
    """Of the next stop or the detector."""
    lens_ahead: bool
    settings: Settings

    def station(self) -> Station | None:
        """None if no light gets from here to the next window."""
        settings, arriving, run = self.settings, self.arriving, self.run
        seen = self._seen()
        half = np.minimum(self.box.half, 2 * seen.half.max()) if seen else self.box.half
        edges = self.edges * self.box.half / half  # errors count against the light that the window gets
        cheap = np.where(
            edges * half > settings.accuracy**2, PASSBAND * settings.cheap_samples / (2 * self.box.half), 0
        )
        scattered = np.maximum(cheap, edge_band(edges, settings.edge_accuracy / 2, self.pixel))
        present = np.maximum(arriving.bandwidth + self._pattern, arriving.core_bandwidth + scattered)
        useful = np.minimum(run.useful_band(arriving.on(self.box, 1)[0], self.window), 1 / run.wavelength)
        limited = present < useful

        # Far from the opening, each frequency has a place of its own: an order of a grating may be all that is there.
        clear = limited & (cheap > 0) & thrown_clear(run, self.box.half, present)
        for whole in (clear, clear & (np.arange(2) == np.argmax(edges * clear))) if any(clear) else ():
            station = self._candidate(np.where(whole, useful, np.minimum(present, useful)), edges, None)
            if station is None or self._cost(station.hop, station.grid) < min(
                8 * settings.cheap_samples**2, self._affordable
            ):
                limited, clear = limited & ~whole, clear & ~whole
                break
        else:
            station = self._candidate(np.minimum(present, useful), edges, seen)

        if station is None:
            return None
        if any(clear) and any(clear & (scattered_fraction(edges, present) > settings.edge_accuracy / 5)):
            warning = (
                f"light that it scatters by more than {run.wavelength * present[clear].min():.2g} rad, up to "
                f"{scattered_fraction(edges, present)[clear].sum():.1%} of it, is left out. Tighten accuracy to see it."
            )
            station = station._replace(warnings=(*station.warnings, warning))
        if not any(self.edges):
            return station._replace(reason="the beam's own spectrum")
        return station._replace(reason="the error allowed at its edges") if any(limited) else station

    @functools.cached_property
    def _pattern(self) -> np.ndarray:
        return sum((stop.aperture.bandwidth * np.abs(scale) for stop, scale in self.stops), np.zeros(2))

    @property
    def _affordable(self) -> float:
        return self.settings.memory_limit / (self.settings.backend.complex_bytes * COPIES)

    def _seen(self) -> Box | None:
        """The next window traced back along the undiffracted rays, and a Fresnel zone more; None at a focus."""
        run = self.run
        if not self.stops or run.focuses:
            return None
        back = inverse(run.a)
        seen = self.window.moved(-run.central_ray(self.arriving)[:2]).mapped(back).moved(self.arriving.centre)
        return Box.around(seen.centre, seen.half + np.sqrt(run.wavelength * np.abs(back @ run.b).sum(axis=1)))

    def _candidate(self, bandwidth: np.ndarray, edges: np.ndarray, seen: Box | None) -> Station | None:
        """With `seen`, the window is cropped to what light within the band can reach the next one from."""
        box, run, cropped = self.box, self.run, np.zeros(2, bool)
        if seen is not None:
            reach = np.abs(inverse(run.a) @ run.b) @ (1.6 * run.wavelength * bandwidth) + 2 * REACH / bandwidth
            crop = box & Box.around(seen.centre, seen.half + reach)
            if crop.empty:
                return None
            cropped = crop.half < 0.7 * box.half
            box = Box.between(np.where(cropped, crop.low, box.low), np.where(cropped, crop.high, box.high))
        arriving, phase = self.arriving.on(box, math.tau / run.wavelength)
        source = arriving._replace(
            bandwidth=bandwidth,
            core_bandwidth=np.minimum(bandwidth, arriving.core_bandwidth + np.maximum(self._pattern, 1.5 * self.edges)),
        )
        hops = [hop for hop in Hop.choices(run, source, self.window) if not any(hop.far & cropped)]
        if any(hop.support.box.empty for hop in hops):
            return None
        hop = min(hops, key=lambda hop: self._cost(hop, self._grid(hop, bandwidth))) if len(hops) > 1 else hops[0]
        hop, warnings = self._beyond_paraxial(hop, edges)
        reason = "the steepest ray that reaches the next window"
        return Station(self.name, self.stops, source, phase, hop, self._grid(hop, bandwidth), reason, warnings)

    def _grid(self, hop: Hop, bandwidth: np.ndarray) -> Grid:
        box, folded = hop.source.box, hop.source.bandwidth - bandwidth
        needed = hop.needed_band + (self.arriving.core_bandwidth + folded) * (1 if self.stops else hop.far)
        if self.stops:  # the margin of the next grid, too, must lie clear of the filtered edges' transition band
            needed = needed + hop.far * REACH * PASSBAND / box.half
        wanted = (stop.aperture.min_bandwidth * np.abs(scale) for stop, scale in self.stops)
        least = functools.reduce(np.maximum, wanted, self.arriving.bandwidth)
        return box.grid(PASSBAND / np.maximum(needed, least + folded), REACH)

    @staticmethod
    def _cost(hop: Hop, grid: Grid) -> float:
        return hop.samples(grid, detector_grid(hop.support))

    def _beyond_paraxial(self, hop: Hop, edges: np.ndarray) -> tuple[Hop, tuple[str, ...]]:
        """The hop with the exact kernel in place of the paraxial one, where that matters and can be done."""
        if self.lens_ahead:  # an ideal lens has no aberration
            return hop, ()
        run, source, settings, wavelength = hop.run, hop.source, self.settings, self.run.wavelength
        k, half = math.tau / wavelength, float(source.box.half.max())

        def error(frequency: np.ndarray) -> float:
            """The phase left out, or its change across the opening plus the obliquity factor if that is less."""
            slope = wavelength * float(frequency.max())
            return min(-k * float(run.beyond_paraxial(min(slope**2, 1.0))), k * half * slope**3 / 2 + 2 * slope**2)

        # The wave that an ideal lens has made is paraxial by definition.
        flat = fold_curvature(source, wavelength)
        if error(flat.bandwidth - source.bandwidth) > settings.accuracy or not _nearly_round(run.matrix):
            return hop, ()
        hard, bands = bool(edges.any()), source.bandwidth * np.array([[1], [0.8], [0.6], [0.4], [0.2]])
        faint = (
            float(edge_error(edges, bandwidth, self.pixel).max()) * min(error(bandwidth), 1) for bandwidth in bands
        )
        worst = max(0.3 * error(source.core_bandwidth * (1 if hard else 0.4)), *faint)
        if worst < settings.accuracy / 2:
            return hop, ()
        exact = Hop(Run(run.steps, flat.curvature, wavelength), flat, self.window, (False, False), exact=True)
        needed = worst > (settings.edge_accuracy if hard else settings.accuracy)
        allowed = self._affordable if needed else min(4 * settings.cheap_samples**2, self._affordable)
        if self._cost(exact, self._grid(exact, source.bandwidth)) < allowed:
            return exact, ()
        warning = (
            f"light leaves it at angles too steep for the paraxial method (an error of about {min(worst, 1):.1%}), "
            "and the exact one would pass the memory limit. Use a smaller detector or a wider opening, or raise "
            "memory_limit."
        )
        return hop, (warning,) if needed else ()


def _nearly_round(matrix: np.ndarray) -> bool:
    """Whether a lens-free run starts on a plane that is nearly square to the beam."""
    sizes = np.linalg.svd(inverse(matrix[:2, :2]) @ matrix[:2, 2:], compute_uv=False)
    return bool(sizes[0] <= 1.05 * sizes[1])
