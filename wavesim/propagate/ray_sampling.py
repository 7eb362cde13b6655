"""The grid of a hop along real rays. The rules are those of sampling.py, with real rays to say what reaches the window.

The band need not lie about zero here. If the window is far off the chief ray, only the slopes that point at it are
carried, and the output's carrier follows them.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Circle
from wavesim.optics.beam import BULK_BANDWIDTH
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import PASSBAND, REACH, Axis, Box, Grid
from wavesim.optics.steps import Stop
from wavesim.propagate.abcd import NEARLY_SINGULAR, NO_LENGTH
from wavesim.propagate.characteristic import Characteristic, NoSingleRay
from wavesim.propagate.edges import BLURRED_PIXELS, cutoff_out_of_focus, image_error
from wavesim.propagate.fades import Fade
from wavesim.propagate.profiles import Support
from wavesim.propagate.ray_integral import RayIntegral, Spectrum, unit_constant
from wavesim.propagate.ray_kernel import MOST_TERMS
from wavesim.propagate.ray_output import RayOutput, least_band, with_margin
from wavesim.propagate.ray_system import RaySystem, Reach, lattice
from wavesim.propagate.sampling import BAND_SHARE, SamplingPlan, StopPlane, cost_of
from wavesim.propagate.transforms import ROLL_OFF_STEEPNESS, roll_off
from wavesim.propagate.vignetting import DARK, pupil, pupil_box
from wavesim.runtime.log import Doubt

SUM_SHARE = 0.3
"""Of the error allowed: that of the sum itself. It adds in quadrature to the larger shares of the band and the rims."""
SERIES_SHARE = 0.3
"""Of that: the size of the last terms of Φ. Those that follow are several times smaller."""
ZONES = 3
"""Radii of the first Fresnel zone. So many are kept beyond the rays that reach the window, and as many roll off."""
WIDEST_ROLL_OFF = 0.25
"""Of the steepest slope that is kept. A grid that holds that slope at PASSBAND holds a quarter more below 0.5."""
RINGING_CYCLES = 3 * ROLL_OFF_STEEPNESS / math.pi
"""A roll-off of the width Δf rings as exp(−(πΔf·x/ROLL_OFF_STEEPNESS)²), which is 1e-4 at x = this over Δf."""
FEWEST_SAMPLES = 128
"""Across an opening on a direct axis, so that the margin of its grid stays near it. Real rays must be found there."""
ALIAS_FREE = 0.9
"""Cycles per sample that a smooth field's direct sum may hold. It is only summed, so its first alias lies at 1."""
EVERY_SLOPE = Box(-2.0, -2.0, 2.0, 2.0)
"""From grazing on one side of a plane to grazing on the other."""
EVERYWHERE = Box(-math.inf, -math.inf, math.inf, math.inf)
SPARE = 1.05
"""On bounds that are found from a lattice of rays, which may fall between the extremes."""
ROUND, ROUND_POINTS = 1.25, 33
"""An opening is round if no light lies beyond so many half-widths from its centre, on a lattice of so many points."""
NARROWING = (1.0, 0.7, 0.5, 0.3)
"""Of the band: if no form of the integral holds it all, these shares are tried. The steepest light is faintest."""
TRIED_BANDS = 20
"""In the search for the band within which an image is sharp."""
FEW_SAMPLES, LITTLE_WORK = 3e5, 3e6
"""A form with fewer samples, or with less work, takes about as long as it would to plan another."""
CHEAP_SHARE = 0.25
"""Of `cheap_samples`. A hop along real rays costs some sixteen times as much for each sample."""


class _Slopes(NamedTuple):
    """The values of q that an angular spectrum keeps whole, and those at which it has rolled off to nothing."""

    kept: Box
    rolled_off: Box

    @property
    def ringing(self) -> np.ndarray:
        """How far the roll-off spreads light, in wavelengths."""
        kept, rolled_off = self.kept, self.rolled_off
        return RINGING_CYCLES / np.minimum(kept.low - rolled_off.low, rolled_off.high - kept.high)

    @property
    def carried(self) -> Box:
        """Those that a grid must hold at PASSBAND, so that the roll-off ends below its Nyquist frequency."""
        most = Box.around(self.rolled_off.centre, self.rolled_off.half / (1 + WIDEST_ROLL_OFF))
        return Box.holding([self.kept, most])


@dataclass(kw_only=True)
class RayPlane(StopPlane):
    """A plane from which the light goes on along real rays. `plan` raises `NoSingleRay` if it cannot."""

    keeps_phase: bool = True
    """False if only the irradiance at the end of this hop is wanted."""
    has_hard_edges: bool = False
    """Whether the path surely has them. Those of later stops may lie in light that is only feared to be there."""
    softness: float | None = None
    """If set, the rims on the way are a pupil: see vignetting.py. Axes with lit edges must then take the spectrum."""
    making_up: Support | None = None
    """If the carrier was changed for that: the one that the envelope gains."""

    @functools.cached_property
    def _rays(self) -> RaySystem:
        return RaySystem(self.system.steps, self.arriving, self.system.wavelength)

    @functools.cached_property
    def _cheap_band(self) -> np.ndarray:
        samples = CHEAP_SHARE * self.settings.cheap_samples
        return PASSBAND * samples / (2 * self.opening.half) * self._has_lit_edges

    @property
    def _error(self) -> float:
        return SUM_SHARE * (self.settings.edge_accuracy if self.has_hard_edges else self.settings.accuracy)

    # The band

    def _band_for_edges(self) -> np.ndarray:
        """That of an image of them, but only as far as aberrations leave it sharp. Past that, they are out of focus."""
        in_focus = super()._band_for_edges()
        if not (self.is_last and self.lens_ahead and in_focus.any()) or self.system.ends_at_focus:
            return in_focus
        error = BAND_SHARE * self.settings.edge_accuracy
        shares = np.linspace(1, 0, TRIED_BANDS, endpoint=False)
        band = in_focus.copy()
        for axis in range(2):
            slopes = np.zeros((2, 3, TRIED_BANDS))  # [(qx, qy), (backward, none, forward), band]
            slopes[axis] = np.outer([-1, 0, 1], shares * self.system.wavelength * in_focus[axis])
            landing = np.array(self._rays.trace(*self.opening.centre, *slopes)[:2])
            moved = np.einsum("j,jsb->sb", inverse(self.system.a)[axis], landing - landing[:, 1:2])
            is_sharp = np.any(np.abs(moved[::2]) < BLURRED_PIXELS * self.pixel[axis], axis=0)
            band[axis] *= np.max(shares[is_sharp], initial=0)
        return np.clip(cutoff_out_of_focus(self._seen_edge_density, error, self.pixel), band, in_focus)

    def _reaching_band(self) -> np.ndarray:
        if not self.stops:  # a Gaussian's own band is all that is present
            return np.full(2, math.inf)
        reach = self._rays.reach(self.opening, EVERY_SLOPE, self.next_window)
        if reach is None:
            return np.zeros(2)
        steepest = np.abs(reach.slopes.centre) + reach.slopes.half + ZONES * self._fresnel_zone(reach)
        return np.minimum(steepest, EVERY_SLOPE.half) / self.system.wavelength

    def _fresnel_zone(self, reach: Reach) -> np.ndarray:
        """The slopes that the first zone about a ray spans: √(λ|B⁻¹A|)."""
        matrix = self._local_matrix(reach)
        left, lengths, right = np.linalg.svd(matrix[:2, 2:])
        inverse_b = right.T @ np.diag(1 / np.maximum(lengths, NO_LENGTH)) @ left.T
        return np.sqrt(self.system.wavelength * np.abs(inverse_b @ matrix[:2, :2]).sum(axis=1))

    def _local_matrix(self, reach: Reach) -> np.ndarray:
        matrix = self._rays.local_matrix(_central(reach))
        if not np.isfinite(matrix).all():
            raise NoSingleRay
        return matrix

    def _slopes(self, present: Box, reach: Reach) -> _Slopes:
        """Those that reach the window and some Fresnel zones more, as far as they are present and get through."""
        zones = ZONES * self._fresnel_zone(reach)
        kept = present & Box.around(reach.slopes.centre, reach.slopes.half + zones)
        steepest = np.abs(kept.centre) + kept.half
        width = np.clip(zones, WIDEST_ROLL_OFF * kept.half / 2, WIDEST_ROLL_OFF * steepest)
        return _Slopes(kept=kept, rolled_off=Box.around(kept.centre, kept.half + width))

    def _within_pupil(self, slopes: _Slopes, reach: Reach, softness: float) -> _Slopes:
        """The slopes, without those that the rims have rolled off already."""
        lit = pupil_box(self._rays, softness, _central(reach), slopes.rolled_off)
        cut = lit.half < slopes.rolled_off.half / SPARE
        kept = slopes.kept & Box.around(lit.centre, lit.half / (1 + softness))
        return _Slopes(kept=_per_axis(cut, kept, slopes.kept), rolled_off=_per_axis(cut, lit, slopes.rolled_off))

    def _short_of_grazing(self, slopes: _Slopes, direct: np.ndarray, reach: Reach) -> _Slopes:
        """The slopes, drawn in on any side where rays would run along a plane. Φ has a singularity there."""
        central = _central(reach)[2:]
        x, y = (values.ravel() for values in lattice(reach.positions, 2))
        ends = np.array([slopes.rolled_off.low, slopes.rolled_off.high])
        anchor = np.clip(0, slopes.kept.low, slopes.kept.high)
        shares = np.ones((2, 2))  # [low or high, axis]
        while shares.min() > NARROWING[-1] ** 2:
            trial = np.where(direct, central, anchor + SPARE * shares * (ends - anchor))
            lost = np.isnan(self._rays.trace(x, y, trial[:, 0, None, None], trial[None, :, 1, None]).x).any(axis=2)
            if not lost.any():
                break
            shares[:, 0] /= np.where(lost.any(axis=1), SPARE, 1)
            shares[:, 1] /= np.where(lost.any(axis=0), SPARE, 1)
        if shares.min() == 1:
            return slopes
        from_anchor = shares * (ends - anchor)
        kept = slopes.kept & Box.between(*(anchor + np.where(shares < 1, 1 - WIDEST_ROLL_OFF, 1) * from_anchor))
        return _Slopes(kept=kept, rolled_off=Box.between(*(anchor + from_anchor)))

    # The form of the integral

    def _plan_for(self, band: np.ndarray, may_crop: bool) -> SamplingPlan | None:
        if not band.all():
            return None
        too_large = None
        for share in NARROWING if self._has_lit_edges.any() else NARROWING[:1]:
            narrowed = np.where(self._has_lit_edges, share, 1) * band
            present = Box.around(np.zeros(2), np.minimum(self.system.wavelength * narrowed, EVERY_SLOPE.half))
            present, reach = self._reach_of(present)
            if reach is None:
                if share == 1:
                    return None
                break  # the light that gets there has been narrowed away
            slopes = self._slopes(present, reach)
            if self.softness:
                slopes = self._within_pupil(slopes, reach, self.softness)
            if found := self._quickest_form(reach, slopes):
                plan, carried = found
                if cost_of(plan.integral, plan.grid) > self._budget(math.inf):
                    too_large = too_large or plan
                    continue
                return plan if share == 1 and carried is slopes else self._with_loss_stated(plan, carried, band)
        if too_large is None:
            raise NoSingleRay
        return too_large  # it will be refused, with its size

    def pupil_pays(self, plan: SamplingPlan, is_preferred: bool) -> bool:
        """Whether to keep a hop through a pupil. From rim to rim is very dear, but one rim alone is cheap to sample."""
        samples = cost_of(plan.integral, plan.grid)
        return samples < self._budget(math.inf) and (is_preferred or samples < FEW_SAMPLES)

    def _reach_of(self, present: Box) -> tuple[Box, Reach | None]:
        """Those of some slopes that pass the rims, and the bounds on their rays that get to the next window."""
        if any(isinstance(step, Stop) for step in self._rays.steps):
            if (through := self._rays.reach(self.opening, present, EVERYWHERE)) is None:
                return present, None
            present &= Box.around(through.slopes.centre, SPARE * through.slopes.half)
        reach = self._rays.reach(self.opening, present, self.next_window)
        return present, None if reach is None or reach.landing.empty else reach

    def _quickest_form(self, reach: Reach, slopes: _Slopes) -> tuple[SamplingPlan, _Slopes] | None:
        """Its plan, and the slopes that it carries. One with few samples may need many terms, so others are tried."""
        best, least_work = None, math.inf
        for direct, samples in self._forms(reach, slopes):
            if samples > least_work or least_work < LITTLE_WORK:
                break
            if self.softness and any(direct & self._has_lit_edges):
                continue
            try:
                carried = self._short_of_grazing(slopes, direct, reach)
                plan = self._plan_in_form(direct, reach, carried)
            except NoSingleRay:
                continue
            assert isinstance(plan.integral, RayIntegral)
            if self.softness:
                plan.integral.making_up = self.making_up
                plan.integral.pupil = functools.partial(pupil, self._rays, self.softness, direct, _central(reach))
            work = plan.integral.largest_array(plan.grid, plan.integral.own_grid)
            if FEW_SAMPLES < work < self._budget(math.inf):
                work = plan.integral.work(plan.grid)
            elif work > FEW_SAMPLES:
                work *= MOST_TERMS**2  # it is kept only for its message
            if work < least_work:
                best, least_work = (plan, carried), work
        return best

    def _forms(self, reach: Reach, slopes: _Slopes) -> list[tuple[np.ndarray, float]]:
        """The mixtures of forms with their samples, the fewest first: the range of s times that of t, over λ."""
        matrix = self._local_matrix(reach)
        costs = {}
        for direct in itertools.product((False, True), repeat=2):
            v = np.where(direct, matrix[:2, 2:], matrix[:2, :2])
            w = np.where(direct, matrix[:2, :2], matrix[:2, 2:])
            if abs(np.linalg.det(v)) > NEARLY_SINGULAR * np.prod(np.linalg.norm(v, axis=0)) and v.any(axis=0).all():
                s_half = np.where(direct, self.opening.half, slopes.rolled_off.half)
                t_half = np.abs(np.linalg.inv(v)) @ reach.landing.half + np.abs(np.linalg.solve(v, w)) @ s_half
                t_half += np.where(direct, np.abs(reach.slopes.centre), reach.positions.half)
                costs[direct] = np.prod(4 * s_half * t_half / self.system.wavelength + REACH)
        return [(np.array(direct), costs[direct]) for direct in sorted(costs, key=lambda direct: costs[direct])]

    def _plan_in_form(self, direct: np.ndarray, reach: Reach, slopes: _Slopes) -> SamplingPlan:
        wavelength = self.system.wavelength
        box = self.next_window & Box.around(reach.landing.centre, SPARE * reach.landing.half)
        margin = 2 * (REACH + 1) / FEWEST_SAMPLES if self.stops else 0.0
        s_box = _per_axis(direct, Box.around(self.opening.centre, (1 + margin) * self.opening.half), slopes.rolled_off)
        central = _central(reach)
        fit = self._characteristic(direct, s_box, with_margin(box), central)
        central_s = np.where(direct, central[:2], central[2:])
        if SUM_SHARE * fit.left_out(central_s, wavelength) > self._error:
            raise NoSingleRay

        # t for every pair of ends: the slopes that a direct sum reads, and the points that a spectrum reaches back to.
        s_axes = [np.linspace(*_per_axis(direct, self.opening, slopes.rolled_off).span(axis), 13) for axis in range(2)]
        r_axes = [np.linspace(*fit.path.r_box.span(axis), 5) for axis in range(2)]
        t = np.array([fit.other_end(axis).on_lattice(s_axes + r_axes) for axis in range(2)])
        if direct.all():
            t = t[:, self._is_open(*np.meshgrid(*s_axes, indexing="ij"))]
        t_box = Box.between(t.reshape(2, -1).min(axis=1), t.reshape(2, -1).max(axis=1))

        searched, known = _per_axis(direct, reach.slopes, reach.positions), Box.around(t_box.centre, SPARE * t_box.half)
        is_covered = all(known.holds(searched.centre + side * searched.half / 2) for side in (-1, 1))
        if not is_covered and fit.misses_rays(self._rays, central_s, searched, known):
            raise NoSingleRay

        ringing = wavelength * slopes.ringing
        window = _per_axis(direct, self.opening, self.opening & Box.around(t_box.centre, t_box.half + ringing))
        if window.empty:
            raise NoSingleRay
        period = np.abs(t_box.centre - window.centre) + t_box.half + window.half + ringing
        spectra = [None if direct[axis] else _spectrum(slopes, axis, wavelength / period[axis]) for axis in range(2)]

        bulk_band = self.arriving.bulk_bandwidth + np.maximum(self._pattern_band, BULK_BANDWIDTH * self.edge_density)
        bulk = _within(slopes.kept, wavelength * bulk_band)
        carried = _per_axis(direct, window, slopes.carried)
        arriving = RayOutput(
            fit, carried, _per_axis(direct, window, bulk), box, wavelength, self.keeps_phase, self.is_last
        )

        read = _per_axis(direct, t_box, slopes.carried)
        band = (np.abs(read.centre) + read.half) / wavelength
        source = self.arriving.within(window)._replace(bandwidth=band, bulk_bandwidth=np.minimum(band, bulk_band))
        constant = unit_constant(self._rays, direct, fit.ray(arriving.s_centre, box.centre))
        return SamplingPlan(
            name=self.name,
            stops=self.stops,
            source=source,
            phase=0.0,  # the rays have the carrier just as it arrives
            integral=RayIntegral(fit, constant, source, spectra, arriving, self._error, self.settings.memory_limit),
            grid=self._grid_for(window, band, direct),
        )

    def _characteristic(self, direct: np.ndarray, s_box: Box, r_box: Box, central: np.ndarray) -> Characteristic:
        """Over both boxes; or failing that, without the corners of the opening, if they are dark."""
        error = SERIES_SHARE * self._error
        try:
            return Characteristic.of(self._rays, direct, s_box, r_box, central, error)
        except NoSingleRay:
            x, y = lattice(self.opening, ROUND_POINTS)
            radii = np.hypot(*((np.array([x, y]).T - self.opening.centre) / self.opening.half).T)
            farthest = max(radii[self._is_open(x, y)].max(), 1)
            if not direct.all() or farthest > ROUND:
                raise
        lit = Box.around(self.opening.centre, farthest * self.opening.half)
        return Characteristic.within_ellipse(self._rays, lit, s_box, r_box, central, error)

    def _is_open(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whether points may have light. A laser's beam and a round opening leave the corners of the window dark."""
        if not self.stops:
            return np.hypot(x / self.opening.half[0], y / self.opening.half[1]) < 0.9
        is_open = np.ones(x.shape, bool)
        for one in self.stops:
            if type(one.stop.aperture) is Circle:
                (scale_x, scale_y), (offset_x, offset_y) = one.magnification, one.stop.offset
                is_open &= np.hypot(scale_x * x + offset_x, scale_y * y + offset_y) < 1.1 * one.stop.aperture.radius
            elif isinstance(one.stop.aperture, Fade):
                is_open &= one.stop.aperture.function(one.magnification[0] * x, one.magnification[1] * y) > DARK
        return is_open if is_open.any() else ~is_open

    def _grid_for(self, window: Box, band: np.ndarray, direct: np.ndarray) -> Grid:
        least = np.maximum(self.arriving.bandwidth, self._shape_band)
        needed = band + self.arriving.bulk_bandwidth
        if not self.stops:
            return window.grid(np.minimum(np.where(direct, ALIAS_FREE / needed, PASSBAND / band), PASSBAND / least))
        pitch = PASSBAND / np.maximum(np.maximum(needed, least), least_band(self.arriving.box))
        return window.grid(np.where(direct, np.minimum(pitch, 2 * window.half / FEWEST_SAMPLES), pitch), REACH)

    def _with_loss_stated(self, plan: SamplingPlan, slopes: _Slopes, band: np.ndarray) -> SamplingPlan:
        """The plan, with a warning if the steep light that had to be left out of a band would show."""
        wavelength = self.system.wavelength
        reach = self._rays.reach(self.opening, Box.around(np.zeros(2), wavelength * band), self.next_window)
        assert reach is not None
        wanted = np.abs([reach.slopes.low, reach.slopes.high]) / wavelength
        cutoff = np.abs(np.add(slopes.kept, slopes.rolled_off)).reshape(2, 2) / (2 * wavelength)
        beyond_cut, beyond_reach = (
            image_error(self._seen_edge_density, np.maximum(one, 1), self.pixel) ** 2 for one in (cutoff, wanted)
        )
        lost = np.where(cutoff < self.arriving.bulk_bandwidth + self._pattern_band, 1, beyond_cut - beyond_reach)
        # Each side has half of the scattered light, and the edge density is twice that of even light.
        error = min(math.sqrt(np.sum(lost, where=(cutoff < wanted) & ~plan.integral.direct) / 4), 1)
        what = "light that it scatters too steeply to follow is left out"
        doubt = Doubt(what, error, self.settings.edge_accuracy, "Slant it less, or move the next part away from it.")
        return plan._replace(doubts=(*plan.doubts, doubt))


def _central(reach: Reach) -> np.ndarray:
    return np.concatenate([reach.positions.centre, reach.slopes.centre])


def _per_axis(direct: np.ndarray, if_direct: Box, if_spectrum: Box) -> Box:
    return Box.between(
        np.where(direct, if_direct.low, if_spectrum.low), np.where(direct, if_direct.high, if_spectrum.high)
    )


def _within(box: Box, half: np.ndarray) -> Box:
    """The part of a box within so much of zero; along an axis where there is none, the whole."""
    near = box & Box.around(np.zeros(2), half)
    return _per_axis(near.half > 0, near, box)


def _spectrum(slopes: _Slopes, axis: int, step: float) -> Spectrum:
    low, high = slopes.rolled_off.span(axis)
    count = math.ceil((high - low) / step)
    points = Axis(count, (high - low) / count, (low + high) / 2)
    kept_low, kept_high = slopes.kept.span(axis)
    beyond = np.maximum((kept_low - points.points) / (kept_low - low), (points.points - kept_high) / (high - kept_high))
    return Spectrum(points=points, weights=roll_off(np.maximum(beyond, 0), keep=0, stop=1))
