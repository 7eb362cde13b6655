"""The window, the band and the pitch of the grid on one plane. docs/sampling.md works through an example.

    window = the lit part of the opening
    band   = min(what is present, what can reach the next window)
    pitch  = PASSBAND/(band + the arriving light's own band)

The last line is the sampling theorem (Goodman, Introduction to Fourier Optics, chapter 2), at 0.4 cycles per sample in
place of 0.5. The arriving band is added because spectra are convolved when an aperture multiplies the field. Hard edges
have no highest frequency, so for them "what is present" ends where the rest is within the error allowed (edges.py).

Two things amend the pitch. The direct form of the integral filters nothing out, so its steepest ray takes the place of
the band. And some apertures, such as a circle, need a least band to be drawn at all.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim.optics.beam import BULK_BANDWIDTH
from wavesim.optics.functions import Detail, DrawnAperture
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import PASSBAND, REACH, Box, Grid
from wavesim.optics.orders import Order
from wavesim.propagate.abcd import AbcdSystem, largest_per_axis
from wavesim.propagate.collins import STOPBAND, CollinsIntegral
from wavesim.propagate.contrast import focusing_gain
from wavesim.propagate.edges import (
    BLURRED_PIXELS,
    cutoff_for_error,
    cutoff_out_of_focus,
    leaves_the_beam,
    scattered_fraction,
)
from wavesim.propagate.paraxial import has_exact_kernel, paraxial_error
from wavesim.propagate.profiles import Support
from wavesim.propagate.ray_integral import RayIntegral
from wavesim.propagate.resampling import RINGING
from wavesim.propagate.stops import ImagedStop
from wavesim.runtime.log import Doubt
from wavesim.runtime.settings import Settings

# Shares of the error

BAND_SHARE = 0.5
"""Of `edge_accuracy`: the error for which the edges' spectrum may be cut off. The rest is for `stops.RIM_SHARE`."""
PARAXIAL_SHARE = 0.5
"""Of `accuracy`: the error for which the paraxial kernel is kept. Half, since that error is only an estimate."""
WARNING_SHARE = 0.2
"""Of `edge_accuracy`: the fraction of the power that may be missing from a far field without a warning. It is below
BAND_SHARE, so a far field that is cut where a shadow would be gets its warning."""

# Windows

SEEN_WIDTHS = 2
"""A window that sees only part of an opening gets only that part's light, so errors count against that light. The part
is taken to be this many times as wide as it is. It is a margin, and is not derived."""
CROP_SPREAD = STOPBAND + 0.1
"""Times the band: light beyond STOPBAND is filtered out, so nothing steeper joins two points. The rest is a margin."""
WORTHWHILE_CROP = 0.7
"""A crop makes a false edge, which only the angular spectrum filters out, so it rules out the direct form. It is taken
only if it leaves less than this of the width: that is half the samples, if both axes are cropped."""
DETECTOR_MARGIN = REACH + 10
"""Samples around a detector's window. Interpolation at the border reads REACH of them, and the rest are spare."""

# Costs

ARRAYS_ALIVE = 6
"""Arrays of the largest size that a hop holds at once, float64 phases included."""
ALL_ORDERS_BUDGET = 8
"""Times `cheap_samples`²: the array that is spent unasked to keep all of a far field. By default it takes 64 MB."""
EXACT_KERNEL_BUDGET = 4
"""The same for a non-paraxial kernel that the accuracy does not strictly need. Both are choices, not limits."""
IN_FOCUS_BUDGET = 4
"""The same for giving edges that are out of focus the band that they would need in an image."""
NEAR_FIELD, FALSE_CARRIER_COST = 0.25, 4
"""While its bulk spreads by less than this share of the opening, a direct sum to another stop counts so much dearer."""
BAND_STEP = 0.9
"""Past that budget, the band is lowered by this factor at a time, down to what edges out of focus need."""
TRIAL_BAND = 1.5
"""Times a pattern's band: that of the trial which finds how it focuses. It is a margin."""

_STEEPEST_RAY = "the steepest ray that reaches the next window"
_EDGE_ERROR = "the error allowed at its edges"
_CHEAP_SAMPLES = "the samples that a lit opening always gets"
_PATTERN = "the detail of its pattern"
_WAVELENGTH = "the wavelength"
_SHAPE = "the shape of its opening"
_OWN_SPECTRUM = "the beam's own spectrum"


class SamplingPlan(NamedTuple):
    """How the field is sampled on one plane, and taken from there to the next."""

    name: str
    """Of the part on this plane."""
    stops: list[ImagedStop]
    source: Support
    """The light that leaves: its box is the window, and its bandwidth is the band."""
    phase: float
    """In rad. It is added by writing the arriving light's carrier about the centre of the window."""
    integral: CollinsIntegral | RayIntegral
    grid: Grid
    reason: str = _STEEPEST_RAY
    """What set the pitch, in words."""
    warnings: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()


def detector_grid(support: Support) -> Grid:
    """A grid fine enough for |E|², whose band is twice that of E. Faint light times faint light is left out of it."""
    return support.box.grid(PASSBAND / (support.bandwidth + support.bulk_bandwidth), DETECTOR_MARGIN)


@dataclass(kw_only=True)
class StopPlane:
    """All that is known of a plane before its grid is chosen."""

    name: str
    stops: list[ImagedStop]
    """Empty if the "sampled" engine starts here, at the source."""
    arriving: Support
    opening: Box
    """Where light arrives and all the stops are open."""
    edge_density: np.ndarray
    pixel: np.ndarray
    """The size of the detector's pixel, traced back to this plane."""
    system: AbcdSystem
    """From here to the next window."""
    next_window: Box
    """Of the next stop or the detector."""
    lens_ahead: bool
    """Whether a lens lies anywhere between here and the detector."""
    settings: Settings
    is_last: bool = True
    """Whether this hop ends on the detector."""

    def plan(self) -> SamplingPlan | None:
        """None if no light gets from here to the next window."""
        present = self._present_band()
        reaching = self._reaching_band()
        band = np.minimum(present, reaching)
        cut_off = present < reaching  # along these axes, light is left out that would have arrived

        # Far from the opening, each frequency has a place of its own: an order of a grating may be all that is there.
        far_field = cut_off & self._has_lit_edges & leaves_the_beam(self.system, self.opening.half, present)
        for axes in self._axes_to_keep_whole(far_field):
            plan = self._plan_for(np.where(axes, reaching, band), may_crop=False)
            if plan is None or cost_of(plan.integral, plan.grid) < self._budget(ALL_ORDERS_BUDGET):
                return self._explained(plan, present, cut_off & ~axes, far_field & ~axes)
        return self._explained(self._plan_for(band, may_crop=True), present, cut_off, far_field)

    # The band

    def _present_band(self) -> np.ndarray:
        """The arriving light widened by the stops' patterns, or its bulk widened by their edges."""
        from_edges = np.maximum(self._band_for_edges(), self._cheap_band)
        band = np.maximum(self.arriving.bandwidth + self._pattern_band, self.arriving.bulk_bandwidth + from_edges)
        return np.minimum(band, self.arriving.bandwidth + self._band_of_an_order)

    @property
    def _band_of_an_order(self) -> np.ndarray:
        """If one order of a pattern is all that stands here: the band beyond which its light is another path's."""
        if len(self.stops) != 1 or not isinstance(order := self.stops[0].stop.aperture, Order):
            return np.full(2, math.inf)
        spans = np.array([window.span for window in order.windows])
        return self.stops[0].per_length(np.abs(spans - order.frequency[:, None]).max(axis=1))

    def _band_for_edges(self) -> np.ndarray:
        """That of an image of them, unless that is dear and they are plainly out of focus."""
        error = BAND_SHARE * self.settings.edge_accuracy
        in_focus = cutoff_for_error(self._seen_edge_density, error, self.pixel)
        budget = self._budget(IN_FOCUS_BUDGET)
        if self.lens_ahead or self._seen is None or self._samples_for(self._seen, in_focus) <= budget:
            return in_focus
        spread = self.system.wavelength * inverse(self.system.a) @ self.system.b
        out_of_focus = cutoff_out_of_focus(self._seen_edge_density, error, self.pixel)
        is_blurred = largest_per_axis(spread) * out_of_focus > BLURRED_PIXELS * self.pixel
        if all(is_blurred) and any(isinstance(one.stop.aperture, DrawnAperture) for one in self.stops):
            band = np.maximum(TRIAL_BAND * self._pattern_band, self._shape_band)
            gain = focusing_gain(self.stops, self._seen & self.opening, band, spread, self.pixel)
            out_of_focus = cutoff_out_of_focus(self._seen_edge_density, error, self.pixel, gain)
        band = in_focus
        while np.any(band > out_of_focus) and self._samples_for(self._seen, band) > budget:
            band = np.maximum(BAND_STEP * band, out_of_focus)
        return np.where(is_blurred, band, in_focus)

    def _samples_for(self, seen: Box, band: np.ndarray) -> float:
        """In a cropped window that carries this band; none if the next window sees nothing of the opening."""
        if (seen & self.opening).empty:
            return 0.0
        window = self._within_reach(seen, np.maximum(band, 1 / self.opening.half))
        return float(np.prod(2 * window.half * band / PASSBAND))

    def _reaching_band(self) -> np.ndarray:
        """What can get to the next window. Waves beyond 1/λ are evanescent, and get nowhere."""
        by_geometry = self.system.reaching_band(self.arriving.within(self.opening), self.next_window)
        return np.minimum(by_geometry, 1 / self.system.wavelength)

    def _axes_to_keep_whole(self, far_field: np.ndarray) -> list[np.ndarray]:
        """In the order to try them: all the axes with a far field, and then only the one that scatters more."""
        if not any(far_field):
            return []
        return [far_field, np.arange(2) == np.argmax(self._seen_edge_density * far_field)]

    @functools.cached_property
    def _cheap_band(self) -> np.ndarray:
        """That of `cheap_samples` across the opening, if its edges are lit."""
        return PASSBAND * self.settings.cheap_samples / (2 * self.opening.half) * self._has_lit_edges

    @functools.cached_property
    def _pattern_band(self) -> np.ndarray:
        band = np.zeros(2)
        for one, seen in zip(self.stops, self._seen_details, strict=True):
            band += one.per_length(np.maximum(one.stop.aperture.bandwidth, seen.bandwidth if seen else 0))
        return band

    @functools.cached_property
    def _shape_band(self) -> np.ndarray:
        """The least on which all the stops can be drawn."""
        band = np.zeros(2)
        for one in self.stops:
            band = np.maximum(band, one.per_length(one.stop.aperture.min_bandwidth))
        return band

    @functools.cached_property
    def _seen_edge_density(self) -> np.ndarray:
        """Over the light that the next window gets, and not over all that passes."""
        if self._seen_part is None:
            return self.edge_density
        borders, patterns = self.edge_density, np.zeros(2)
        for one, seen in zip(self.stops, self._seen_details, strict=True):
            if seen and isinstance(aperture := one.stop.aperture, DrawnAperture):
                borders = np.maximum(borders - one.per_length(aperture.steps), 0)
                patterns += one.per_length(np.maximum(aperture.steps, seen.steps))
        return borders * self.opening.half / np.minimum(self.opening.half, self._seen_part.half) + patterns

    @functools.cached_property
    def _seen_details(self) -> list[Detail | None]:
        """For each stop, what its pattern holds in the part that the next window sees, if it can tell."""
        seen = self._seen_part and self._seen_part & self.opening
        details: list[Detail | None] = []
        for one in self.stops:
            if seen is not None and not seen.empty and isinstance(one.stop.aperture, DrawnAperture):
                own_box = seen.mapped(np.diag(one.magnification)).moved(one.stop.offset)
                details.append(one.stop.aperture.detail_within(own_box))
            else:
                details.append(None)
        return details

    @functools.cached_property
    def _has_lit_edges(self) -> np.ndarray:
        """Whether the amplitude on the edges is above `accuracy`. Density times half-width is a relative irradiance."""
        density = self.edge_density
        for one, seen in zip(self.stops, self._seen_details, strict=True):
            density = np.maximum(density, one.per_length(seen.steps)) if seen else density
        return density * self.opening.half > self.settings.accuracy**2

    # The window

    @functools.cached_property
    def _seen(self) -> Box | None:
        """The next window traced back along the undiffracted rays, and a Fresnel zone more; None at a focus."""
        system = self.system
        if not self.stops or system.ends_at_focus:
            return None
        back = inverse(system.a)
        position, _ = system.central_ray(self.arriving)
        seen = self.next_window.moved(-position).mapped(back).moved(self.arriving.centre)
        fresnel_zone = np.sqrt(system.wavelength * np.abs(back @ system.b).sum(axis=1))
        return Box.around(seen.centre, seen.half + fresnel_zone)

    @functools.cached_property
    def _seen_part(self) -> Box | None:
        """The square whose light the next window is taken to get; None if that is as wide as the opening."""
        if self._seen is None:
            return None
        half = SEEN_WIDTHS * self._seen.half.max()
        return Box.around(self._seen.centre, np.full(2, half)) if half < self.opening.half.max() else None

    def _within_reach(self, seen: Box, band: np.ndarray) -> Box:
        """The part of the opening from which light within the band gets to the next window."""
        system = self.system
        sideways = np.abs(inverse(system.a) @ system.b) @ (CROP_SPREAD * system.wavelength * band)
        ringing = RINGING / band  # a sample is shorter than 1/band, so this is ample for the false edge
        return self.opening & Box.around(seen.centre, seen.half + sideways + ringing)

    # The form of the integral, and the pitch

    def _plan_for(self, band: np.ndarray, may_crop: bool) -> SamplingPlan | None:
        """The cheapest plan that carries this band."""
        window, cropped = self.opening, np.zeros(2, bool)
        if may_crop and self._seen is not None:
            crop = self._within_reach(self._seen, band)
            if crop.empty:
                return None
            cropped = crop.half < WORTHWHILE_CROP * window.half
            window = Box.between(np.where(cropped, crop.low, window.low), np.where(cropped, crop.high, window.high))

        bulk_band = self.arriving.bulk_bandwidth + np.maximum(self._pattern_band, BULK_BANDWIDTH * self.edge_density)
        source = self.arriving.within(window)._replace(bandwidth=band, bulk_bandwidth=np.minimum(band, bulk_band))
        forms = CollinsIntegral.possible_forms(self.system, source, self.next_window)
        forms = [form for form in forms if not any(form.direct & cropped)]
        if any(form.output.box.empty for form in forms):
            return None
        integral = forms[0] if len(forms) == 1 else min(forms, key=lambda form: self._cost_of_form(form, band))
        plan = SamplingPlan(
            name=self.name,
            stops=self.stops,
            source=source,
            phase=self.arriving.phase_at(window.centre, math.tau / self.system.wavelength),
            integral=integral,
            grid=self._grid(integral, band),
        )
        return self._with_exact_kernel_if_needed(plan)

    def _cost_of_form(self, form: CollinsIntegral, band: np.ndarray) -> float:
        """A direct sum gives its light a spherical carrier. In a near field that is false, and burdens later hops."""
        cost = cost_of(form, self._grid(form, band))
        if self.is_last:
            return cost
        spreading = self.system.wavelength * np.abs(self.system.b) @ form.source.bulk_bandwidth
        near_field = spreading < NEAR_FIELD * np.abs(self.system.a) @ form.source.box.half
        return cost * FALSE_CARRIER_COST ** np.count_nonzero(form.direct & near_field)

    def _grid(self, integral: CollinsIntegral, band: np.ndarray) -> Grid:
        """The window at the pitch that an integral needs, with room for the ringing of band-limited edges."""
        window = integral.source.box
        carrier_band = integral.source.bandwidth - band  # zero, unless the kernel is non-paraxial
        arriving_band = self.arriving.bulk_bandwidth + carrier_band
        if self.stops:
            # The next grid has a margin of REACH samples. To a direct sum, each is PASSBAND/half-width of frequency.
            next_margin = integral.direct * REACH * PASSBAND / window.half
            needed = integral.needed_band + arriving_band + next_margin
        else:  # nothing multiplies the field, but a direct sum must not read an alias of it
            needed = integral.needed_band + integral.direct * arriving_band
        least = np.maximum(self.arriving.bandwidth, self._shape_band) + carrier_band
        return window.grid(PASSBAND / np.maximum(needed, least), REACH)

    def _with_exact_kernel_if_needed(self, plan: SamplingPlan) -> SamplingPlan:
        """Before an ideal lens the kernel stays paraxial, since that lens is free of aberration only so."""
        system, source, settings = self.system, plan.source, self.settings
        if self.lens_ahead or not has_exact_kernel(system, source, settings.accuracy):
            return plan
        error = paraxial_error(system, source, self._seen_edge_density, self.pixel)
        if error < PARAXIAL_SHARE * settings.accuracy:
            return plan

        flat = source.without_carrier(system.wavelength)
        free_space = AbcdSystem(system.steps, flat.curvature, system.wavelength)
        exact = CollinsIntegral(free_space, flat, self.next_window, direct=(False, False), non_paraxial=True)
        grid = self._grid(exact, source.bandwidth)
        needed = error > (settings.edge_accuracy if self.edge_density.any() else settings.accuracy)
        if cost_of(exact, grid) < self._budget(math.inf if needed else EXACT_KERNEL_BUDGET):
            return plan._replace(integral=exact, grid=grid)
        return plan  # departure.py will find whether real rays must take its place

    def _budget(self, cheap_arrays: float) -> float:
        """The samples in so many cheap arrays, or as many as the memory limit allows."""
        settings = self.settings
        within_memory = settings.memory_limit / (settings.backend.complex_bytes * ARRAYS_ALIVE)
        return min(cheap_arrays * settings.cheap_samples**2, within_memory)

    def _explained(
        self, plan: SamplingPlan | None, cutoff: np.ndarray, cut_off: np.ndarray, far_field: np.ndarray
    ) -> SamplingPlan | None:
        """The plan with the reason for its pitch, and with a warning if the cut leaves a far field dark."""
        if plan is None:
            return None
        along_x = self._reason(plan, 0, cut_off[0])
        along_y = self._reason(plan, 1, cut_off[1])
        plan = plan._replace(reason=along_x if along_x == along_y else f"{along_x} in x, and by {along_y} in y")
        if not any(far_field):
            return plan
        missing = scattered_fraction(self._seen_edge_density, cutoff)[far_field]
        if any(missing > WARNING_SHARE * self.settings.edge_accuracy):
            warning = (
                f"light that it scatters by more than {self.system.wavelength * cutoff[far_field].min():.2g} rad, up "
                f"to {missing.sum():.1%} of it, is left out. Tighten accuracy to see it."
            )
            plan = plan._replace(warnings=(*plan.warnings, warning))
        return plan

    def _reason(self, plan: SamplingPlan, axis: int, cut_off: bool) -> str:
        """The term that won along one axis, in words. Of terms that are added, it is the largest."""
        band = plan.source.bandwidth[axis]
        own_band = self.arriving.bandwidth[axis]
        shape_band = self._shape_band[axis]
        carrier_band = plan.integral.source.bandwidth[axis] - band
        least = max(own_band, shape_band) + carrier_band
        if math.isclose(plan.grid[axis].step * least, PASSBAND):
            return _SHAPE if shape_band > own_band else _OWN_SPECTRUM
        if plan.integral.direct[axis]:
            return _STEEPEST_RAY
        if not cut_off:
            return _WAVELENGTH if math.isclose(band * self.system.wavelength, 1) else _STEEPEST_RAY
        pattern_band = self._pattern_band[axis]
        if math.isclose(band, own_band + pattern_band):
            return _PATTERN if pattern_band > own_band else _OWN_SPECTRUM
        bulk_band = self.arriving.bulk_bandwidth[axis]
        from_edges = band - bulk_band
        if from_edges < bulk_band:
            return _OWN_SPECTRUM
        return _CHEAP_SAMPLES if math.isclose(from_edges, self._cheap_band[axis]) else _EDGE_ERROR


def cost_of(integral: CollinsIntegral | RayIntegral, grid: Grid) -> float:
    """The largest array, were a detector to take the output."""
    return integral.largest_array(grid, detector_grid(integral.output))
