"""A short cut for paths with dirt or many rims: one window for all their screens, and a band set by the detector.

The general route samples each stop for the next one. With a figure on each mirror, that is all the light which can
reach a mirror, though only the little that reaches the detector counts. Here the light is of two kinds:

- Smooth light is the Gaussian beam and what the figure errors make of it. `optics.figure` bounds its band.
- Edges and specks scatter at every angle. Of that, only the band which can land in the detector's window is kept, or
  less if the error allows (edges.py). It passes the later screens, but is not sampled finely enough to be scattered
  by their edges a second time. So openings with bright edges must be wide, and that second wave faint.

One pattern may stand among them: see split_pattern.py.
A rim is left out if it holds all the light that goes on to the window. A path that does not fit is left to plan.py.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.optics.apertures import Bars, Circle, Outline, Rectangle
from wavesim.optics.beam import BULK_BANDWIDTH, Beam
from wavesim.optics.blemishes import is_blemish
from wavesim.optics.figure import RATES, FigureScreen, band_within
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import PASSBAND, Box
from wavesim.optics.history import history_of
from wavesim.optics.ideal_lenses import with_lenses_made_for_it
from wavesim.optics.real_rays import Flight
from wavesim.optics.specks import Specks
from wavesim.optics.steps import CoordinateChange, Step, Stop, ThinLens
from wavesim.parts.aberrations import PhaseScreen
from wavesim.propagate.departure import Comparison, Emitter
from wavesim.propagate.edges import BLURRED_PIXELS, cutoff_for_error, cutoff_out_of_focus, scattered_fraction
from wavesim.propagate.met_twice import band_between, band_for_dense_dust
from wavesim.propagate.planes import ParaxialPath, Target
from wavesim.propagate.profiles import GaussianProfile, Support
from wavesim.propagate.screens import Row, Screen, row_of
from wavesim.propagate.split_pattern import PATTERNS, Pattern
from wavesim.runtime.log import Log
from wavesim.runtime.settings import EDGE_ALLOWANCE, Settings
from wavesim.shortcuts import Shortcut

SPLIT_STEP = Shortcut("split_step", "each stop of a dirty path, and each rim, is sampled on a grid of its own")

SMOOTH_MARGIN = 10
"""Smooth light ends, in space and in spatial frequency, where its amplitude is `accuracy` over this."""
TIGHT, LOOSE = 0.3, 4.0
"""Times `accuracy`: the error for which one screen's band may be cut. The second is for a dirty path whose grid would
otherwise be large. Several such errors then stay within the 10 that are allowed behind edges."""
FAINT_EDGE_ERROR = 1.0
"""The same for an opening that cuts only a beam's wings. Little of what it scatters crosses the bright middle."""
BRIGHT_EDGE = 0.05
"""The amplitude on an opening's edge, over the beam's peak, from which light that it scatters twice may count."""
LEAST_FRESNEL_NUMBER, LEAST_PASSED = 0.5, 0.2
"""Of a bright opening, toward every other plane; and the share of the power that it passes, if it is not the first."""
TWICE_SCATTERED = 1.5
"""Times `accuracy`: the amplitude of such light that may be left out. A frame then errs by twice that at most."""
LEAST_SEEN = 1e-3
"""Of the power. A window that takes less lies in the wings, which need finer care than the beam's peak would ask."""
FLAT_ZONES, FADING_ZONES = 1.0, 2.0
"""In radii of the first Fresnel zone: how far past the steepest ray the band is kept whole, and then fades out."""
CLEAR_ZONES = 3
"""In those radii: by how much light must clear a rim that is left out."""
RINGING, WORTHWHILE_CROP = 6.0, 0.5
"""A cropped window has a false edge. So many periods of the fade's width away, its ringing is below 1e-4. The crop is
made if it leaves less than this share of the samples."""
DEPARTURE_SHARE = 0.7
"""Of the error allowed: the estimated departure from real rays, beyond which the path is left to plan.py."""
WARNED_DEPARTURE = 5
"""Times that: how far the rings of specks may depart, with a warning. Along real rays they would take minutes."""
STEEP_PHASE = 0.05
"""In rad, at the end of the band. From this on, a hop with no lens takes the exact kernel of free space."""
MANY_STOPS = 4
"""A path with no dirt takes this route only with so many stops and rims. With fewer, the general one is as quick."""
SAMPLES_PER_PIXEL = 12
"""The largest grid, if it is not a cheap one. A larger one is for a small detector, which plan.py crops to."""
SAMPLES_FOR_MANY = 3e7
"""The largest grid for a dirty path with several stops, for which plan.py would need larger ones still."""
ARRAYS_ALIVE = 4
"""Of the largest grid: the field, its spectrum, a screen, and the part that the detector takes."""
DEFOCUSES = (4.0, -4.0, 16.0, -16.0, 64.0, -64.0)
"""That are tried for a path with a plane near a focus. The best makes the beam's band about that of its scatter."""
DIRT = Specks, FigureScreen, PhaseScreen
"""The exact types. `_Planner` bounds the band of each by a rule of its own, so a new one needs a rule there too."""
SKEW = 1e-4
"""A rectangle whose sides are within this angle of the grid's is drawn as if they were along them."""


class Stage(NamedTuple):
    """A screen as it is applied. Pairs are (x, y)."""

    screen: Screen
    domain: Box
    """Its window. Light that leaves it comes back on the other side, but not as far as the detector. All the stages
    share one, but for dust near the detector, whose fine grid need span only what the detector sees."""
    size: tuple[int, int]
    """The samples across the window."""
    fade: tuple[np.ndarray, np.ndarray] | None
    """The spatial frequencies between which the light that leaves it is faded out, if it has edges."""


class SplitPlan(NamedTuple):
    """All that `split_step` needs."""

    beam: Beam
    row: Row
    stages: list[Stage]
    size: tuple[int, int]
    """The samples across the last stage's window, on the detector."""
    output: Support
    exact_hops: list[int]
    """The stages from which the kernel is not paraxial."""
    seen: float
    """About what share of the uncut beam's power falls in the detector's window; 0 behind a pattern, for unknown."""
    name: str
    """Of the detector."""
    warnings: tuple[str, ...] = ()

    @property
    def samples(self) -> int:
        """In its largest grid."""
        return max(math.prod(size) for size in (self.size, *(stage.size for stage in self.stages)))


class _Scatterer(NamedTuple):
    """A screen with lit edges. Pairs are (x, y), in the coordinates ξ."""

    screen: Screen
    source: Box
    edge_density: np.ndarray
    flat: np.ndarray
    """Its light is kept whole up to this spatial frequency."""
    top: np.ndarray
    """None is kept beyond this."""
    own: np.ndarray
    """The part of its band that can beat with itself on the detector."""


_Kept = tuple[Screen, np.ndarray, _Scatterer | None]
"""A screen that is applied, the band that its grid holds, and its lit edges if it has any."""


def uncut(beam: Beam) -> Beam:
    """The beam, had it met no stop. It then need not go onto a stop's plane and back."""
    steps: list[Step] = []
    last: Step | None = None
    for step in beam.steps:
        if isinstance(last, Stop) and steps and _undoes(step, steps[-1]):
            steps.pop()
        elif not isinstance(step, Stop):
            steps.append(step)
        last = step
    return beam._replace(history=history_of(steps), diffracted=None, stops=())


def _undoes(step: Step, before: Step) -> bool:
    """Whether a step is the flight back to the plane from which the one before it came."""
    if not (isinstance(step, CoordinateChange) and isinstance(before, CoordinateChange)):
        return False
    there, back = before.real, step.real
    return isinstance(there, Flight) and isinstance(back, Flight) and (there.start, there.end) == (back.end, back.start)


def plan_split_step(
    beam: Beam, target: Target, settings: Settings, log: Log, share: float = 1.0, bright: Box | None = None
) -> SplitPlan | None:
    """None if the path does not suit this route.

    Args:
        beam: On the detector's plane.
        target: Where its profile is wanted.
        settings: They say what error is allowed.
        log: For a path with dust or a figure that does not suit, it is told why.
        share: Its amplitude over that of the brightest path there. A faint one is planned less finely. Default: 1.
        bright: For a faint path: the part of the window that is bright, with any path's light. What its edges scatter
            is then right only there. Default: none, for all of the window.
    """
    if not (SPLIT_STEP.on and beam.stops) or target.real_rays or settings.engine != "auto":
        return None
    plan = _plan_or_reason(beam, target, settings, share, bright or target.box)
    if isinstance(plan, SplitPlan):
        return plan
    if any(map(is_blemish, beam.stops)):
        log.note(f"to '{target.name}': each stop of a dirty path gets its own grid, which is slower, since {plan}")
    return None


def _plan_or_reason(beam: Beam, target: Target, settings: Settings, share: float, bright: Box) -> SplitPlan | str:
    stops = [step for step in beam.steps if isinstance(step, Stop)]
    is_dirty = any(type(stop.aperture) in DIRT for stop in stops)
    patterns = [stop for stop in stops if type(stop.aperture) not in (*DIRT, Circle, Rectangle)]
    if len(patterns) > 1:
        return f"it meets the patterns of both '{patterns[0].part}' and '{patterns[1].part}'"
    for stop in patterns:
        if type(stop.aperture) not in PATTERNS or target.sums_power or not any(map(is_blemish, stops)):
            return f"it meets the pattern of '{stop.part}'"
    has_lens = ThinLens in map(type, beam.steps)
    if not is_dirty and (len(stops) < MANY_STOPS or has_lens):
        return "it is clean"

    cheap = float(settings.cheap_samples**2)
    most = max(cheap, is_dirty * SAMPLES_PER_PIXEL * float(np.prod(2 * target.box.half / target.pitch)))
    if is_dirty and len(beam.stops) > 1:
        most = max(most, SAMPLES_FOR_MANY)
    most = min(most, settings.memory_limit / (ARRAYS_ALIVE * settings.backend.complex_bytes))
    rows = [row_of(beam)]
    planners: list[_Planner] = []
    for has_defocus in (False, True):
        accuracy = settings.accuracy / min(2 * share, 1)
        planners += [_Planner(beam, row, target, accuracy, share < 0.5, bright) for row in rows if row]
        planners = [planner for planner in planners if planner.suits(is_dirty)]
        # With a single stop, the general route goes to a focus in one hop.
        is_last = has_defocus or not has_lens or len(beam.stops) < 2 or bool(beam.counted_radius)
        for error, limit in [(TIGHT, min(cheap, most)), (LOOSE, most)][: 1 + (is_dirty and is_last)]:
            plans = [(plan, planner) for planner in planners if (plan := planner.plan(error))]
            plans = [(plan, planner) for plan, planner in plans if plan.samples <= limit]
            if plans:
                plan, planner = min(plans, key=lambda both: both[0].samples)
                return planner.checked(plan, settings, is_dirty) or "its rays are too steep"
        if is_last:
            break
        rows = [row_of(beam, defocus) for defocus in DEFOCUSES]
    if planners:
        return "one grid for all of them would be too large" + ", or a rim cuts its pattern's light" * bool(patterns)
    if patterns:
        return f"the pattern of '{patterns[0].part}' is turned, or the light is also focused or cut by an opening"
    return "openings have cut too much of it, or the detector lies in its wings or its focus"


class _Planner:
    """One path's needs. Boxes, bands and edge densities are in the coordinates ξ of `screens`."""

    def __init__(self, beam: Beam, row: Row, target: Target, accuracy: float, is_faint: bool, bright: Box) -> None:
        self.wanted = bright
        """Where on the detector the light of edges and specks must be right."""
        self.beam, self.row, self.target, self.is_faint = beam, row, target, is_faint
        self.accuracy = min(accuracy, 0.3)
        faintest = self.accuracy / SMOOTH_MARGIN
        narrowing, chirp = row.decay.real, row.decay.imag
        cumulants = RATES**2 * narrowing.diagonal() / (8 * math.pi**2)
        for screen in row.screens:
            if isinstance(aperture := screen.stop.aperture, FigureScreen):
                cumulants = cumulants + aperture.phase.seen_through(screen.matrix, screen.stop.offset).cumulants()
            elif isinstance(aperture, PhaseScreen):
                cumulants = cumulants + RATES * (aperture.bandwidth @ np.abs(screen.matrix))
        self.own_bulk = band_within(cumulants, math.sqrt(faintest))
        """`bulk`, without the part of the wavefront that the envelope holds."""
        cumulants = cumulants + RATES**2 * (chirp @ inverse(narrowing) @ chirp).diagonal() / (8 * math.pi**2)
        self.smooth = band_within(cumulants, faintest)
        self.bulk = band_within(cumulants, math.sqrt(faintest))

        self.lit: list[Box] = []
        """Where the smooth light is as it leaves each screen, and last on the detector."""
        self.edges: dict[int, tuple[Box, np.ndarray]] = {}
        """Where the lit edges of a screen lie, and their density."""
        self.bright: dict[int, float] = {}
        """The openings with bright edges, and the amplitude there over the beam's peak."""
        light = Box.around(np.zeros(2), np.sqrt(-math.log(faintest) * inverse(narrowing).diagonal()))
        since = row.screens[0].distance
        for index, screen in enumerate(row.screens):
            here = _widened(light, row.walk(since - screen.distance, self.smooth))
            if isinstance(aperture := screen.stop.aperture, Outline) and self._cuts(index, aperture, here, faintest):
                here = light = self.edges[index][0]
                since = screen.distance
            self.lit.append(here)
        self.lit.append(_widened(light, row.walk(since, self.smooth)))
        self.shares = [self._share_in(self.lit[index], row.screens[index].distance) for index in self.bright]
        self.passed = min(self.shares, default=1.0)
        self.seen = self._share_in(self.lit[-1] & target.box, np.zeros((2, 2)))
        self.scatterers: list[_Scatterer] = []
        self.pattern = next((Pattern.on(one) for one in row.screens if type(one.stop.aperture) in PATTERNS), None)

    def _cuts(self, index: int, opening: Outline, light: Box, faintest: float) -> bool:
        """Whether an opening cuts the smooth light. If so, its edges are noted."""
        screen = self.row.screens[index]
        if _holds(opening, screen.on_aperture(light)):
            return False
        spot = self._spot(screen)
        clearance = opening.clearance(screen.stop.offset, spot)
        amplitude = math.exp(-(max(clearance, 0) ** 2) / 4)
        if amplitude < faintest:
            return False
        if amplitude > BRIGHT_EDGE:
            self.bright[index] = amplitude
        density = opening.edge_density(screen.stop.offset, spot) @ np.abs(screen.matrix)
        self.edges[index] = light & screen.in_common(opening.box), density
        return True

    def _spot(self, screen: Screen) -> np.ndarray:
        """The covariance of the smooth light on a screen's aperture, had no opening cut it."""
        moved = self.row.walk(self.row.screens[0].distance - screen.distance, self.own_bulk) / self.beam.sigmas
        return screen.light.moments()[:2, :2] + (screen.matrix * moved**2) @ screen.matrix.T

    def _share_in(self, box: Box, distance: np.ndarray) -> float:
        """That of the uncut beam's power, on the plane at this distance."""
        _, decay = self.row.gaussian_at(distance)  # the irradiance is exp(−2 ξᵀ Re(decay) ξ)
        return box.share_of_gaussian(inverse(decay.real).diagonal() / 4)

    def suits(self, is_dirty: bool) -> bool:
        """Whether the light stays so like the Gaussian beam that it can be planned from that."""
        screens = self.row.screens
        if any(box.empty for box in self.lit) or not self.passed:
            return False
        if self.pattern and (
            any(screens[index].step > self.pattern.screen.step for index in self.edges) or _is_skew(self.pattern.screen)
        ):
            return False
        if len(self.bright) > 1 and not (is_dirty and self.passed > LEAST_PASSED * self.shares[0]):
            return False
        if self.seen < LEAST_SEEN * self.passed and not self.is_faint:
            return False
        for index in self.bright:
            farthest = max(
                np.abs(screens[index].distance - other).max() for other in (0, *(s.distance for s in screens))
            )
            if self.lit[index].half.min() ** 2 < LEAST_FRESNEL_NUMBER * self.row.wavelength * farthest:
                return False
            if self.passed < LEAST_PASSED and any(isinstance(one.stop.aperture, Specks) for one in screens[:index]):
                return False
        return True

    def plan(self, error: float) -> SplitPlan | None:
        """With each screen's band cut where that makes this error, in units of `accuracy`."""
        row, window = self.row, self.target.box
        self.scatterers = []
        kept: list[_Kept] = []
        needed, sampled = [], self.smooth * PASSBAND / 0.5
        pattern, no_return, passing = self.pattern, np.zeros(2), list[Box]()
        for index, screen in enumerate(row.screens):
            useful = [self._on_the_way(one, screen) for one in self._arriving_at(screen.step)]
            useful = [box for box in useful if not box.empty]
            aperture, scatterer = screen.stop.aperture, None
            is_behind_pattern = pattern is not None and screen.step > pattern.screen.step
            if pattern and screen is pattern.screen:
                if (source := Box.holding([self.lit[index], *useful]) & pattern.box).empty:
                    return None
                incoming = np.max([np.zeros(2), *(one.flat for one in self.scatterers)], axis=0)
                scatterer = self._of_pattern(pattern, source, incoming)
                # No earlier light may come round onto the pattern. What passes it unturned goes on as it came.
                beyond = _widened(pattern.box, row.walk(screen.distance, scatterer.top) + row.zone(screen.distance))
                for one in self.scatterers:
                    no_return = np.maximum(no_return, _period_for(self._spread(one, screen.distance), source))
                    passing.append(self._spread(one, np.zeros((2, 2))) & beyond)
                self.scatterers.append(scatterer)
                drawn = np.maximum(
                    _band_to_sample(scatterer, self.bulk + np.minimum(incoming, pattern.turned)), sampled
                )
                kept.append((screen, np.maximum(drawn, pattern.least_band), scatterer))
                sampled = _band_to_sample(scatterer, self.bulk)
                needed += [self.lit[index], *useful]
                continue
            if index in self.edges:
                scatterer = self._scatterer(
                    screen, *self.edges[index], error if index in self.bright else FAINT_EDGE_ERROR
                )
            elif isinstance(aperture, Specks):
                scatterer = self._specks(screen, aperture, Box.holding([self.lit[index], *useful]), error)
                if scatterer is None:
                    continue
            elif isinstance(aperture, Outline):
                if all(_holds(aperture, screen.on_aperture(box)) for box in useful):
                    continue
                if is_behind_pattern:  # that light is not faint, so what the rim scatters of it would count
                    return None
            if isinstance(aperture, Rectangle) and _is_skew(screen):
                return None
            if index in self.bright and self._scattered_twice(screen) > TWICE_SCATTERED * self.accuracy:
                return None
            if scatterer:
                turned = np.minimum(pattern.turned, sampled) if pattern and is_behind_pattern else 0
                self.scatterers.append(scatterer)
                sampled = _band_to_sample(scatterer, self.bulk + turned)
            kept.append((screen, sampled, scatterer))
            needed += [self.lit[index], *useful]

        last = self._arriving_at(len(self.beam.steps))
        arriving = [self.lit[-1], *(self._spread(one, np.zeros((2, 2))) for one in last)]
        light = Box.holding([box for box in arriving + passing if not box.empty])
        if (shown := window & light).empty:
            return None
        domain = Box.holding([shown, *needed])
        wanted = shown if (shown & self.wanted).empty else shown & self.wanted
        no_return = np.max([no_return, _period_for(light, wanted), _period_for(self.lit[-1], shown)], axis=0)
        domain = Box.around(domain.centre, np.maximum(domain.half, no_return / 2))

        band = np.max([self.smooth, *(one.flat for one in last)], axis=0)
        bulk = self.bulk + np.max([np.zeros(2), *(one.own for one in last)], axis=0)
        finest = np.maximum(band + bulk, sampled)
        kept = self._with_specks_met_twice(kept, min(error * self.accuracy, 1.0))
        domains = [domain] * max(len(kept), 1)
        if kept and (near := kept[-1][2]) and isinstance(near.screen.stop.aperture, Specks):
            distance = near.screen.distance
            margin = row.walk(distance, near.top) + CLEAR_ZONES * row.zone(distance) + RINGING / (near.top - near.flat)
            if np.prod(shown.half + margin) < WORTHWHILE_CROP * np.prod(domain.half):
                domains[-1] = _widened(shown, margin)
        grids = [(domains[-1], finest), *zip(domains, (held for _, held, _ in kept), strict=False)]
        if not max(np.prod(2 * box.half * held / PASSBAND) for box, held in grids) < 1e9:
            return None
        stages = [
            Stage(screen, box, _size(box, held), one and (one.flat, one.top))
            for (screen, held, one), box in zip(kept, domains, strict=False)
        ]
        output = Support(shown, band, bulk, row.curvature, np.zeros(2), np.zeros(2))
        exact = [index for index in range(len(kept)) if self._is_steep(stages, index, kept[index][1])]
        seen = 0.0 if pattern else self.seen
        return SplitPlan(self.beam, row, stages, _size(domains[-1], finest), output, exact, seen, self.target.name)

    def _with_specks_met_twice(self, kept: list[_Kept], error: float) -> list[_Kept]:
        """The screens, with wider bands between those whose specks scatter each other's light. See met_twice.py."""
        dusty = [(i, one) for i, (screen, _, one) in enumerate(kept) if one and type(screen.stop.aperture) is Specks]
        wider = list(kept)
        for (first, one), (second, other) in itertools.combinations(dusty, 2):
            flat = band_between(one.screen, other.screen, one.flat, error, self.row.wavelength)
            dense = band_for_dense_dust(one.screen, other.screen, one.flat, max(error, LOOSE * self.accuracy))
            if onto := self._reaching(one.screen.distance - other.screen.distance, one.source, other.source):
                dense = np.minimum(dense, onto[0] + FLAT_ZONES * onto[1])
            flat = np.maximum(flat, dense)
            if np.all(flat <= one.flat):
                continue
            for index in range(first, second + 1):
                screen, sampled, scatterer = wider[index]
                if scatterer and index < second:
                    top = np.maximum(scatterer.top, flat * 0.5 / PASSBAND)
                    scatterer = scatterer._replace(flat=np.maximum(scatterer.flat, flat), top=top)
                wider[index] = (
                    screen,
                    np.maximum(sampled, flat + (other.flat if index == second else self.bulk)),
                    scatterer,
                )
        return wider

    def _arriving_at(self, step: int) -> list[_Scatterer]:
        """Those whose light comes to a step. Behind a pattern, that of earlier ones counts as the pattern's."""
        first = self.pattern.screen.step if self.pattern and step > self.pattern.screen.step else 0
        return [one for one in self.scatterers if one.screen.step >= first]

    def _of_pattern(self, pattern: Pattern, source: Box, incoming: np.ndarray) -> _Scatterer:
        """For the light that a pattern passes within `source`. Earlier edges have given that the band `incoming`."""
        screen = pattern.screen
        has_edges = pattern.has_lit_edges(source, self.accuracy)
        flat = np.where(has_edges, 1 / self.row.wavelength, np.maximum(self.smooth, incoming) + pattern.bandwidth)
        top = flat * 0.5 / PASSBAND
        if reaching := self._reaching(screen.distance, source, self.wanted):
            steepest, zone = reaching
            reach = steepest + FLAT_ZONES * zone + self.bulk
            for later in self.row.screens:
                if later.step > screen.step and isinstance(specks := later.stop.aperture, Specks):
                    rings = specks.bandwidth @ np.abs(later.matrix)
                    reach = np.maximum(reach, np.minimum(pattern.turned, steepest + rings))
            flat, top = np.minimum(reach, flat), np.where(reach < flat, reach + FADING_ZONES * zone, top)
        flat, top = np.maximum(flat, self.smooth), np.maximum(top, 1.1 * self.smooth)
        return _Scatterer(screen, source, pattern.edge_density, flat, top, np.minimum(pattern.turned, flat))

    def _reaching(self, distance: np.ndarray, source: Box, window: Box) -> tuple[np.ndarray, np.ndarray] | None:
        """The spatial frequencies of the steepest ray between two boxes, and of a Fresnel zone; None in an image."""
        if (per_length := _inverse_or_none(distance)) is None:
            return None
        per_length = np.abs(per_length) / self.row.wavelength
        widest = np.abs(window.centre - source.centre) + window.half + source.half
        return per_length @ widest, np.sqrt(per_length.sum(axis=1))

    def _scattered_twice(self, screen: Screen) -> float:
        """The amplitude that an opening's edge would send to the detector, of what earlier edges' bands leave out.

        At the frequency F, an edge's wave has the amplitude 1/(2πF√(λz)), and adds up over the width 1/2πF at the next
        edge. In contact, the band blurs the edge by 1/2π²F. A strip that narrow spreads over a Fresnel zone.
        """
        row, total = self.row, 0.0
        edges = {row.screens[index].step: amplitude for index, amplitude in self.bright.items()}
        for one in self.scatterers:
            band, zone = one.flat.min(), row.zone(one.screen.distance - screen.distance).min()
            total += edges.get(one.screen.step, 0.0) / max((math.tau * band) ** 2 * zone, 2 * math.pi**2 * band)
        return total / max(row.zone(screen.distance).min(), self.target.pitch.min())

    def _specks(self, screen: Screen, specks: Specks, light: Box, error: float) -> _Scatterer | None:
        """None if no light falls on them."""
        reach = specks.radii[:, None] * np.abs(inverse(screen.matrix)).sum(axis=1)
        centres = (specks.centres - screen.stop.offset) @ inverse(screen.matrix).T
        lit = ((centres + reach > light.low) & (centres - reach < light.high)).all(axis=1)
        if not lit.any():
            return None
        source = light & Box.between((centres - reach)[lit].min(axis=0), (centres + reach)[lit].max(axis=0))
        stretch = np.abs(screen.matrix).sum(axis=0)
        density = specks.edge_density(screen.stop.offset, self._spot(screen)) * stretch / self.passed
        shows_rings = not (self.is_faint or self.target.sums_power)
        return self._scatterer(screen, source, density, error, least=shows_rings * specks.bandwidth * stretch)

    def _scatterer(
        self, screen: Screen, source: Box, density: np.ndarray, error: float, least: np.ndarray | float = 0.0
    ) -> _Scatterer:
        """Its band is at least `least`, where that can reach the window, and at least that of earlier screens."""
        row, target, allowed = self.row, self.target, min(error * self.accuracy, 1.0)
        # The less of the light a window takes, the more of its frame one edge can make up.
        weighed = density / (1.0 if self.is_faint else min(self.seen / self.passed, 1.0))
        if target.sums_power:
            present = scattered_fraction(weighed, np.ones(2)) / min(allowed, self.accuracy)
        else:
            present = cutoff_out_of_focus(weighed, allowed, target.pitch)
            is_sharp = row.walk(screen.distance, present) < BLURRED_PIXELS * target.pitch
            present = np.where(is_sharp, cutoff_for_error(weighed, allowed, target.pitch), present)
        flat = self.smooth + np.maximum(present, least)
        top, own = flat * 0.5 / PASSBAND, np.minimum(BULK_BANDWIDTH * density, flat)
        if reaching := self._reaching(screen.distance, source, self.wanted):
            steepest, zone = reaching
            reach = steepest + FLAT_ZONES * zone + self.bulk
            if (pattern := self.pattern) and screen.step < pattern.screen.step:
                onto = self._reaching(screen.distance - pattern.screen.distance, source, pattern.box)
                reach = np.clip(onto[0] + FLAT_ZONES * onto[1] if onto else np.inf, reach, reach + pattern.turned)
            across = np.abs(inverse(screen.distance)) @ (2 * source.half) / row.wavelength
            beats = np.clip(across - steepest, 0, reach)
            is_reach = reach < flat
            flat, own = np.where(is_reach, reach, flat), np.where(is_reach, np.maximum(beats, own), own)
            top = np.where(is_reach, reach + FADING_ZONES * zone, top)
        for earlier in self.scatterers[-1:]:
            flat, top = np.maximum(flat, earlier.flat), np.maximum(top, earlier.top)
        return _Scatterer(
            screen, source, density, np.maximum(flat, self.smooth), np.maximum(top, 1.1 * self.smooth), own
        )

    def _spread(self, scatterer: _Scatterer, distance: np.ndarray) -> Box:
        """Where its light is on the plane at a distance."""
        between = scatterer.screen.distance - distance
        return _widened(scatterer.source, self.row.walk(between, scatterer.top) + self.row.zone(between))

    def _on_the_way(self, scatterer: _Scatterer, screen: Screen) -> Box:
        """Where that of its light which goes on to the window crosses a later screen."""
        spread, between = self._spread(scatterer, screen.distance), scatterer.screen.distance - screen.distance
        if (undone := _inverse_or_none(scatterer.screen.distance)) is None:
            return spread
        done = between @ undone
        start, end = scatterer.source.mapped(np.eye(2) - done), self.wanted.mapped(done)
        lever = (np.eye(2) - done) @ between
        margin = CLEAR_ZONES * self.row.zone(lever) + self.row.walk(lever, self.bulk)
        if (pattern := self.pattern) and screen.step <= pattern.screen.step:
            margin = margin + self.row.walk(done @ pattern.screen.distance, pattern.turned)
        way = Box.around(start.centre + end.centre, start.half + end.half + margin)
        if pattern and scatterer.screen is pattern.screen:  # with its main lobes, which a rim or a speck may turn
            way = Box.holding([way, _widened(scatterer.source, self.row.walk(between, pattern.bandwidth))])
        return spread & way

    def _is_steep(self, stages: list[Stage], index: int, band: np.ndarray) -> bool:
        """Whether a hop has no lens, and its plane waves gain a phase kzp⁴/8 that counts."""
        screen, wavelength = stages[index].screen, self.row.wavelength
        following = stages[index + 1].screen if index + 1 < len(stages) else None
        length = np.abs(screen.distance - (following.distance if following else 0)).max()
        if math.pi / 4 * length * wavelength**3 * band.max() ** 4 < STEEP_PHASE:
            return False
        return ThinLens not in map(type, self.beam.steps[screen.step : following and following.step])

    def checked(self, plan: SplitPlan, settings: Settings, is_dirty: bool) -> SplitPlan | None:
        """None unless real rays bear the plan out: those of the beam, and those of what its screens scatter."""
        if self.is_faint and self.accuracy >= EDGE_ALLOWANCE * settings.accuracy:
            return plan
        has_edges = any(one.edge_density @ one.source.half > self.accuracy for one in self.scatterers)
        allowed = self.accuracy * (DEPARTURE_SHARE * EDGE_ALLOWANCE if has_edges and is_dirty else 1)
        whole = ParaxialPath(uncut(self.beam), self.target, settings)
        if not self.beam.counted_radius and whole.departure.irradiance > DEPARTURE_SHARE * self.accuracy:
            return None

        sources = {one.screen.step: one for one in self.scatterers if one.edge_density @ one.source.half > allowed**2}
        if pattern := self.pattern:
            sources[pattern.screen.step] = self._arriving_at(len(self.beam.steps))[0]
        ends = [*(stage.screen.step for stage in plan.stages), len(self.beam.steps)]
        exact = [(ends[index], ends[index + 1]) for index in plan.exact_hops]
        comparison = Comparison(with_lenses_made_for_it(self.beam).steps, self.row.wavelength, exact)
        receiver = self.target.receiver(len(self.beam.steps), self.own_bulk / self.beam.sigmas)
        for index, stage in enumerate(plan.stages):
            scatterer = sources.get(stage.screen.step)
            if scatterer or (index == 0 and not self._is_surely_paraxial()):
                (departure,), _ = comparison.between(self._emitter(stage.screen, scatterer), [receiver])
                is_pattern = pattern is not None and stage.screen is pattern.screen
                if max(departure.irradiance, departure.phase * (is_pattern and self.target.keeps_phase)) <= allowed:
                    continue
                stop = stage.screen.stop
                if not isinstance(stop.aperture, Specks) or departure.irradiance > WARNED_DEPARTURE * allowed:
                    return None
                warning = (
                    f"part '{stop.part}': the rings of its dust are taken as paraxial on the way to '{plan.name}', "
                    f"though they are slanted or steep (an error of about {100 * departure.irradiance:.2g}%). A finer "
                    "accuracy follows them along real rays, which is far slower."
                )
                plan = plan._replace(warnings=(*plan.warnings, warning))
        return plan

    def _is_surely_paraxial(self) -> bool:
        """A quick test for the smooth light, as that of departure.py: planes are taken to be slanted by up to 60°."""
        slope = self.row.wavelength * self.own_bulk.max() / self.beam.sigmas
        radius = self.lit[-1].half.max() / self.beam.sigmas
        phase = self.beam.start.k * radius * slope**2 * math.sqrt(3) * len(self.row.screens)
        return ThinLens not in map(type, self.beam.steps) and phase < self.accuracy

    def _emitter(self, screen: Screen, scatterer: _Scatterer | None) -> Emitter:
        """The light that leaves a screen, in that screen's own coordinates."""
        lit = self.lit[next(index for index, one in enumerate(self.row.screens) if one is screen)].mapped(screen.matrix)
        per_length = np.abs(inverse(screen.matrix))
        band = (scatterer.flat if scatterer else self.smooth) @ per_length
        support = GaussianProfile(screen.light, self.accuracy).support._replace(box=lit, bandwidth=band)
        half = np.minimum(np.sqrt(self._spot(screen).diagonal()), lit.half)
        density = scatterer.edge_density @ per_length if scatterer else np.zeros(2)
        spot = Box.around(np.zeros(2).clip(lit.low, lit.high), half)
        bulk = self.own_bulk
        if self.pattern and screen is self.pattern.screen and scatterer:
            lit &= scatterer.source.mapped(screen.matrix)
            spot = Box.around(np.zeros(2).clip(lit.low, lit.high), np.minimum(half, lit.half))
            bulk = bulk + self.pattern.bandwidth * (type(screen.stop.aperture) is not Bars)  # its edges tell of those
        return Emitter(screen.step, support.within(lit), spot, bulk @ per_length / self.beam.sigmas, density)


def _widened(box: Box, margin: np.ndarray) -> Box:
    x, y = margin.tolist()
    return Box(box.left - x, box.bottom - y, box.right + x, box.top + y)


def _is_skew(screen: Screen) -> bool:
    """Whether its axes are turned from the grid's."""
    return bool(abs(screen.matrix - np.diag(screen.matrix.diagonal())).max() > SKEW)


def _band_to_sample(scatterer: _Scatterer, incoming: np.ndarray) -> np.ndarray:
    """For its product with light whose bulk has the band `incoming`, and for the fade that follows."""
    return np.maximum(scatterer.flat + incoming, scatterer.top * PASSBAND / 0.5)


def _period_for(light: Box, window: Box) -> np.ndarray:
    """The least width (x, y) of a periodic grid on which no copy of some light falls in a window."""
    return np.maximum(light.high - window.low, window.high - light.low)


def _holds(opening: Outline, box: Box) -> bool:
    """Whether a box lies within a circle or a rectangle."""
    x, y = max(-box.left, box.right), max(-box.bottom, box.top)
    return (
        math.hypot(x, y) < opening.inner
        if isinstance(opening, Circle)
        else x < opening.box.right and y < opening.box.top
    )


def _inverse_or_none(distance: np.ndarray) -> np.ndarray | None:
    """None for an image of the detector, along either axis."""
    (xx, xy), (yx, yy) = distance.tolist()
    return inverse(distance) if abs(xx * yy - xy * yx) > 1e-24 + 1e-9 * (xx * xx + yy * yy) else None


def _size(domain: Box, band: np.ndarray) -> tuple[int, int]:
    """The samples that hold a band. They are even in number, and suit the FFT."""
    x, y = (2 * scipy.fft.next_fast_len(math.ceil(count), real=True) for count in domain.half * band / PASSBAND)
    return x, y
