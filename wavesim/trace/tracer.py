"""The non-sequential trace. No interferometer has code of its own: a loop is a splitter met twice.

Rays wait in a queue. Each goes to the next face that it touches, and all that leaves that part joins the queue. The
field at a detector is then a sum over paths, E = Σ_a J_a·e·u_a·exp(ik·L_a), by the principle of superposition.

Light that passes around an obstacle is two paths, by Babinet's principle: the whole beam, less the part of it that
falls on the obstacle (Hecht, Optics, chapter 10). Light that a stop sends far off the beam takes paths of its own too:
see `forks` and `faint_light`. A path that is left with only such light gets a new chief ray: see `recentring`.
"""

import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.errors import LimitError, WavesimError, about
from wavesim.optics.apertures import is_plain_shape
from wavesim.optics.beam import Beam, clear_sigmas
from wavesim.optics.blemishes import is_blemish
from wavesim.optics.geometry import Vector, dot, minus
from wavesim.optics.orders import orders_taken
from wavesim.optics.ray import FAR_OUTSIDE, IDENTITY, Ray, TooSteep
from wavesim.optics.steps import FreeSpace
from wavesim.parts.base import FromInside
from wavesim.parts.detectors import Detector, Probe
from wavesim.parts.sources import Source, SourcePoint
from wavesim.parts.stops import Obstacle, Screen
from wavesim.runtime.log import Log
from wavesim.runtime.settings import EDGE_ALLOWANCE
from wavesim.shortcuts import Shortcut
from wavesim.trace import exit_rims
from wavesim.trace.cavities import BUSY, Cavities, Limits
from wavesim.trace.contact import check_contacts
from wavesim.trace.dirt import dust_light_strays, grazes, grazing_matters, is_any_unlit, is_swallowed
from wavesim.trace.faint_light import STEEPEST, FaintLight
from wavesim.trace.forks import Scattered, steep_orders
from wavesim.trace.meetings import Meeting, centre_offset, faces_passed, is_shaded, shadow_of
from wavesim.trace.misplaced import check_placing
from wavesim.trace.optical_table import HALO, Hit, OpticalTable, Start, opening_of
from wavesim.trace.recentring import is_unsure, misfit, recentred
from wavesim.trace.rims import grazed_mirrors, rim_cuts_the_beam
from wavesim.trace.traced import Emitted, Segment, Trace
from wavesim.trace.unused_orders import HeldWarnings, is_order, slants_as_an_order
from wavesim.trace.waiting_rays import WaitingRays

SPECKS_AS_A_SCREEN = Shortcut("specks_as_a_screen", "each speck of a `Dust` part has a path of its own")

MAX_MEETINGS = 20_000
"""Of a path with a part, in all. So many take a few seconds."""
MAX_DEPTH = 3000
"""Parts met by one path: three times as many as a scene may have."""
MAX_STOPS = 12
"""Edges that cut one path as it goes round a loop. Each takes a grid of its own, and so does every later round."""
PASSES_WITHOUT_A_LOOP = 2
"""Light may pass a part on its way out and on its way back."""
MAX_ORDER_PATHS = 1000
"""Paths that the orders of patterns make, in all. Each that ends on a detector takes about a second."""
NOTHING = 1e-9
"""An amplitude, relative to the source's, that only rounding leaves."""
FAINT_IN_A_LOOP = 100
"""A path in a loop is dropped below `accuracy` over this, as its later round trips can add up to 100 times its own."""
THIN_BEAM = 0.01
"""In standard deviations: the bulk of a beam that stands for its chief ray alone."""
DIM_BEAM = 0.1
"""Where the first light to reach a part has less amplitude, as behind a dark filter, that bound is lowered with it."""
SAME_PLACE = 1e-6
"""In metres. Rays that leave a part this close together are one beam."""
CLIPS = "the beam is wide enough for its rim to clip and diffract. If that is not meant, raise its diameter."
STRADDLES = (
    "a beam straddles its edge, and part of it passes by. If that is not meant, move the part or change its diameter."
)
INTO_ITS_SIDE = (
    "inside it, some or all of a beam runs into its side, and is blocked there. If that is not meant, make it wider "
    "or thinner, or tilt it less."
)
OFF_THE_AXIS = (
    "the light that it takes lies far off the axis of its beam, and the trace cannot tell for sure where that light "
    "goes on to: frames may lack it. Move it toward that axis, or slant it less."
)


def trace(
    table: OpticalTable,
    accuracy: float,
    log: Log,
    prepare_after: str | None = None,
    dark: bool = False,
    only: Emitted | None = None,
) -> Trace:
    """Follow every path to its end.

    Args:
        table: The placed parts.
        accuracy: It sets how faint a beam's wing, or a path, may be left out.
        log: Where warnings go.
        prepare_after: A part at which Jones matrices start afresh, so that any state can be put in there.
        dark: Whether to follow paths that the present settings leave without light.
        only: The one coherent part of the light that is followed. Default: every source, at its own `wavelength`.
    """
    if only is None:
        check_contacts(table, log)
    elif only.widened:
        table = table.with_wider_detector(*only.widened)
    in_full = _InFull()
    while True:
        own_log = Log()
        tracer = _Tracer(table, accuracy, own_log, prepare_after, dark, only, in_full)
        traced = tracer.run()
        if (needed := tracer.what_needs_following()) == in_full:
            for warning in own_log.warnings:
                log.warn(warning)
            for note in own_log.sampling:
                log.note(note)
            if only is None:
                check_placing(table, traced.segments, {name: at.arriving for name, at in traced.rays_at.items()}, log)
            return traced
        in_full = needed


class _InFull(NamedTuple):
    """Which kinds of faint light get paths of their own. See `trace.dirt`."""

    dust: bool = False
    wings: bool = False


class _Tracer:
    def __init__(
        self,
        table: OpticalTable,
        accuracy: float,
        log: Log,
        prepare_after: str | None,
        dark: bool,
        only: Emitted | None = None,
        in_full: _InFull | None = None,
    ) -> None:
        self.only = only
        self.in_full = _InFull(dust=False, wings=True) if in_full is None else in_full
        self.follows_dust = self.in_full.dust or not SPECKS_AS_A_SCREEN.on
        self.grazed: list[Hit] = []
        """The parts that only a beam's far wing has touched, and that it has passed as if it had not."""
        self.swallowed: list[Hit] = []
        """The obstacles that only a beam's far wing would have got past."""
        self.point = only.point if only and isinstance(only.point, SourcePoint) else None
        self.table = table
        self.accuracy = accuracy
        self.log = log
        self.prepare_after = prepare_after
        self.dark = dark
        self.out = Trace(table)
        self.queue = WaitingRays(prepare_after)
        self.shaping: list[Ray] = []
        """One ray for each profile, other than the first, that has left the part `prepare_after`."""
        self.faint = FaintLight(table, self.follow_faint)
        self.cavities = Cavities(table, accuracy, log, _is_uncut, Limits(MAX_DEPTH, MAX_STOPS))
        self.order_paths = 0
        self.held = HeldWarnings(table)
        self.edges_in_use: set[str] = set()
        """The parts whose outlines touch a beam that is no ghost."""
        self.meetings: dict[int, Meeting] = {}
        """The latest of each path that has any, by the `id` of the ray that left it."""

    def run(self) -> Trace:
        self.launch()
        self.follow_queue()
        if ghosts := self.queue.left_over():
            self.drop_ghosts(ghosts)
        if self.faint.sources:
            unlit = self.unlit()
            self.faint.reach(unlit)
            for warning in self.faint.warnings(unlit):
                self.log.warn(warning)
            for name, rays in self.faint.recorded.items():
                self.out.rays_at[name].recorded += rays
        if self.held:
            for warning in self.held.that_matter({name: rays.recorded for name, rays in self.out.rays_at.items()}):
                self.log.warn(warning)
        for warning in grazed_mirrors(self.table, self.out.segments, EDGE_ALLOWANCE * self.accuracy):
            self.log.warn(warning)
        return self.out

    def what_needs_following(self) -> _InFull:
        """After a run: what it has followed in full, and what else it should have."""
        recorded = {name: rays_at.recorded for name, rays_at in self.out.rays_at.items() if rays_at.recorded}
        dust = not self.follows_dust and dust_light_strays(self.table, self.out.segments, recorded, self.reaches)
        wings = grazing_matters(self.table, self.grazed, recorded, self.accuracy)
        for hit in self.swallowed:
            wings = wings or is_any_unlit(self.table, recorded) or self.reaches(hit.ray, hit.placed.name)
        return _InFull(dust=self.in_full.dust or dust, wings=self.in_full.wings or wings)

    def reaches(self, ray: Ray, name: str) -> bool:
        """Whether a chief ray that stands on a part would come to a detector, if it went on."""
        ray = ray._replace(beam=Beam(start=ray.beam.gaussian, gaussian=ray.beam.gaussian, sigmas=THIN_BEAM))
        tracer = _FaintTracer(self.table, self.accuracy, lambda ray: ray.ghost == 1)
        tracer.queue.append((ray, self.table.first_face(name)))
        with contextlib.suppress(WavesimError):  # it may stray where no beam should go
            tracer.follow_queue()
        return any(rays_at.recorded for rays_at in tracer.out.rays_at.values())

    def warn(self, hit: Hit, what: str) -> None:
        """Of what happens to a beam at a part."""
        warning = f"part '{hit.placed.name}': {what}"
        if is_order(hit.ray, self.table):
            self.held.hold(hit.ray, warning)
        else:
            self.log.warn(warning)

    def warn_of_rim(self, hit: Hit, what: str) -> None:
        """If a rim cuts the beam itself. That is dear to find out, so it is not asked of a rim that has its warning."""
        if f"part '{hit.placed.name}': {what}" not in self.log.warnings and rim_cuts_the_beam(hit):
            self.warn(hit, what)

    def follow_queue(self) -> None:
        for _ in range(MAX_MEETINGS):
            if not self.queue:
                return
            ray, last_face = self.queue.popleft()
            if len(self.out.rays_at[ray.last_part].leaving) > BUSY and self.goes_round_a_cavity(ray, last_face):
                continue
            last = self.meetings.get(id(ray))
            start = last.start if last and last.way == "beside" else None
            passed = faces_passed(last, self.table)
            ends = self.point and ray.last_part == self.point.ends_at
            hit = None if ends else self.table.next_hit(ray, last_face, passed, start)
            while hit is not None and not hit.whole and self.passes_by(hit):
                passed.append(hit.number)
                hit = self.table.next_hit(ray, last_face, passed, start)
            if hit is None:
                self.out.rays_at[ray.last_part].escaped.append(ray)
                self.out.segments.append(Segment(ray, math.inf))
                continue
            self.out.segments.append(Segment(ray, (hit.ray.optical_path - ray.optical_path) / ray.n))
            with about(f"part '{hit.placed.name}'"):
                for leaving in self.meet(hit, start or Start(ray, last_face), last):
                    self.send(leaving, hit.number)
        busiest = sorted(self.out.rays_at, key=lambda name: -len(self.out.rays_at[name].arriving))[:3]
        raise LimitError(
            f"the light splits into too many paths: it has met parts more than {MAX_MEETINGS:,} times, most often "
            f"{_names(busiest)}. Tilt a part or add a beam dump to break the loop, or loosen accuracy."
        )

    def goes_round_a_cavity(self, ray: Ray, face: int | None) -> bool:
        """If a ray is in a cavity, take the sum of its round trips once round. See `cavities`."""
        if (found := self.cavities.summed(ray, face)) is None:
            return False
        loop, light = found
        for beam in light.rays:
            for before, leg in itertools.pairwise([loop.legs[-1], *loop.legs]):
                hit = self.table.next_hit(beam, before.face)
                assert hit is not None
                self.out.segments.append(Segment(beam, (hit.ray.optical_path - beam.optical_path) / beam.n))
                with about(f"part '{hit.placed.name}'"):
                    exits = self.meet(hit, Start(beam, before.face))
                self.out.rays_at[hit.placed.name].leaving += exits
                beam = exits.pop(leg.exit)
                for leaving in exits:  # however faint, as little gets out between resonances
                    self.queue.append((leaving, leg.face))
        if light.goes_on:
            self.queue.append((light.rest, face))
        else:
            self.out.rays_at[ray.last_part].unfollowed.append(light.rest)
        return True

    def drop_ghosts(self, ghosts: list[Ray]) -> None:
        """Book ghosts that were too many to follow, and warn if their fringes, of random phases, could be seen."""
        names = Counter(ghost.last_part for ghost in ghosts)
        for ghost in ghosts:
            self.out.rays_at[ghost.last_part].unfollowed.append(ghost)
        if (fringes := 2 * math.hypot(*(ghost.ghost for ghost in ghosts))) > self.accuracy:
            self.log.warn(
                f"the faces make too many ghosts to follow them all, most of them at "
                f"{_names([name for name, _ in names.most_common(3)])}. Those left out are the faintest, and together "
                f"could change a frame by about {min(fringes, 1):.1%}. Tilt those parts, give them a coating that "
                "reflects less, or set ghosts = false in their coatings."
            )

    def launch(self) -> None:
        """Queue the rays of every source that is on."""
        s_axes: dict[str, list[Vector]] = {}
        sources = [Emitted(name) for name, placed in self.table.placed.items() if isinstance(placed.part, Source)]
        for emitted in [self.only] if self.only else sources:
            for ray in emitted.rays(self.table.placed[emitted.source], clear_sigmas(self.accuracy)):
                if ray.beam.start.amplitude:
                    # The light of a lamp may start from a screen that it floods.
                    face = None if ray.last_part == emitted.source else self.table.first_face(ray.last_part)
                    emission = ray.emission._replace(s_axes=s_axes, follows_dust=self.follows_dust)
                    self.send(ray._replace(emission=emission), face)

    def meet(self, hit: Hit, start: Start, last: Meeting | None = None) -> list[Ray]:
        """The rays that leave a part, or pass beside it, given where the light started and its last meeting."""
        name, part, pose, _ = hit.placed
        rays_at = self.out.rays_at[name]
        rays_at.arriving.append(hit.ray)
        if hit.cuts_through and hit.ray.ghost == 1:
            self.warn(
                hit,
                f"it cuts through '{hit.cuts_through}' within the beam, and all the light is taken to meet it first. "
                "Move the two apart, slant them less, or give them smaller diameters.",
            )
        may_be_unlit = (last is not None or not hit.whole) and isinstance(part, Screen | Detector)
        is_unlit = may_be_unlit and (is_shaded(hit, last) or _is_too_far_off(hit, start))
        if isinstance(part, Detector) and _is_recorded(hit, part) and not (self.is_aside(hit, part) or is_unlit):
            rays_at.recorded.append(part.recorded(hit.ray, pose))
        inside, beside = self.split_at_outline(hit, last)
        for index, ray in enumerate(beside):
            self.meetings[id(ray)] = Meeting(start, hit, hit.ray, "shadow" if index else "beside", ray, last)
        if inside is None:
            rays_at.unclipped += beside
            return beside
        rays_at.unclipped.append(hit.ray if beside else inside)
        if is_unlit and isinstance(part, Screen):
            return beside
        arrived = hit
        may_recentre = inside.beam.diffracted is not None and not isinstance(part, Detector | Obstacle | Source)
        if may_recentre and (better := self.recentred(hit, inside, last)):
            (hit, inside), last = better, None
        # A source's outer points always meet a lens at a slant. The rays that stand for it all have been judged.
        for caution in () if self.point and part.focuses else part.cautions(inside, pose, self.accuracy):
            if not (part.focuses and slants_as_an_order(inside, pose)):
                self.warn(hit, caution)
        try:
            exits, lost, cuts_a_beam = exit_rims.leaving(hit, inside, self.table.faces_of[name])
        except (FromInside, TooSteep):  # stray light or a wing is then lost, but a beam shows a mistake on the table
            is_a_wing = beside and hit.ray.clearance(hit.face.plane, hit.face.outline) < 0
            if inside.ghost == 1 and not (is_a_wing or is_order(inside, self.table)):
                raise
            rays_at.unclipped[-1:] = beside
            rays_at.clipped = True
            return beside
        rays_at.lost_inside += lost
        if cuts_a_beam:
            self.warn(hit, INTO_ITS_SIDE)
        paths = []
        for ray in beside:
            is_uncut = ray.beam.stops is arrived.ray.beam.stops or isinstance(part, Detector)
            paths += [ray] if is_uncut else self.paths_behind_stop(arrived, ray)
        for index, ray in enumerate(exits):
            is_uncut = ray.beam.stops is hit.ray.beam.stops or isinstance(part, Detector)
            for path in [ray] if is_uncut else self.paths_behind_stop(hit, ray):
                paths.append(path)
                if path.beam.stops:
                    self.meetings[id(path)] = Meeting(start, hit, inside, index if path is ray else "order", path, last)
        return paths

    def recentred(self, hit: Hit, inside: Ray, last: Meeting | None) -> tuple[Hit, Ray] | None:
        """A hit and the light that its part acts on, about a new chief ray; None if the old one is to serve."""
        if inside.ghost < 1 or misfit(hit, inside) <= 1:
            return None
        if better := recentred(hit, inside, last, self.accuracy):
            self.faint.recentre(hit.ray, better[0].ray)
        elif is_unsure(hit, inside):
            self.warn(hit, OFF_THE_AXIS)
        return better

    def paths_behind_stop(self, hit: Hit, ray: Ray) -> list[Ray]:
        """A ray that leaves a part; or its orders, if a pattern there sends its light far off the beam."""
        if all(map(is_blemish, ray.beam.stops[len(hit.ray.beam.stops) :])) or hit.placed.name == self.prepare_after:
            return [ray]
        scattered = Scattered(hit, ray, self.accuracy)
        is_prepared = self.prepare_after is None or self.prepare_after in ray.route
        if is_prepared and ray.ghost == 1 and ray.strength >= NOTHING:
            self.faint.sources[scattered.stop] = scattered
        orders = steep_orders(scattered, self.table)
        if not orders:
            return [ray]
        self.order_paths += len(orders)
        if self.order_paths > MAX_ORDER_PATHS:
            raise LimitError(
                f"the orders of the patterns up to it make more than {MAX_ORDER_PATHS:,} paths. Block the orders "
                "that are not used, or use a grating part."
            )
        return [path for order in orders if (path := scattered.by(order))]

    def passes_by(self, hit: Hit) -> bool:
        """Whether a part is left to `FaintLight`, or left out, though this beam's wings may touch it."""
        ray = hit.ray
        if not self.in_full.wings and grazes(hit, self.accuracy):
            self.grazed.append(hit)
            return True
        if ray.beam.diffracted is None:
            return False
        if not orders_taken(ray):
            return self.faint.takes_over(hit, hit.face.outline.outer)
        # The light between orders is shared by several paths, so only one that is aimed from the pattern has it all.
        return ray.clearance(hit.face.plane, hit.face.outline) < -ray.beam.sigmas and _straight_from_an_order(ray)

    def is_aside(self, hit: Hit, part: Detector) -> bool:
        """Whether a detector's sensitive area is left to `FaintLight`, though this beam is on its housing."""
        return hit.ray.beam.diffracted is not None and self.faint.takes_over(hit, part.sensitive().outer)

    def unlit(self) -> list[str]:
        """The parts that no beam has reached, and the detectors that have recorded none."""
        names = []
        for name, placed in self.table.placed.items():
            rays_at = self.out.rays_at.get(name)
            if not (rays_at and (rays_at.recorded if isinstance(placed.part, Detector) else rays_at.arriving)):
                names.append(name)
        return names

    def follow_faint(self, ray: Ray, face: int, keeps: Callable[[Ray], bool]) -> dict[str, list[Ray]]:
        """See `faint_light.Follow`."""
        tracer = _FaintTracer(self.table, self.accuracy, keeps)
        tracer.queue.append((ray, face))
        tracer.follow_queue()
        return {name: rays_at.recorded for name, rays_at in tracer.out.rays_at.items() if rays_at.recorded}

    def split_at_outline(self, hit: Hit, last: Meeting | None) -> tuple[Ray | None, list[Ray]]:
        """The light that the part acts on, and the rays that pass beside it."""
        ray = hit.ray
        if hit.whole and ray.beam.is_gaussian:
            return ray, []
        name, part = hit.placed.name, hit.placed.part
        plane, outline = hit.face.plane, hit.face.outline
        if isinstance(part, Probe | Source):  # a probe stops no light, and a source's housing stops all
            return ray, []
        if not self.in_full.wings and is_swallowed(hit, self.accuracy):
            self.swallowed.append(hit)
            return ray, []
        if ray.ghost == 1 and not hit.whole:
            self.edges_in_use.add(name)
        elif not (hit.whole or ray.lens_reflections or name in self.edges_in_use):
            # A ghost at an edge that the beams clear is far from them. If it is faint, its cut is not seen.
            if ray.ghost**2 < self.accuracy:
                return (ray, []) if outline.clearance(ray.spot(plane), np.eye(2)) > 0 else (None, [ray])
            ray = ray._replace(has_strayed=True)
        # A screen is opaque well inside its outline, and a detector records only well inside its own.
        rim_matters = not isinstance(part, Screen | Detector)

        if hit.whole or _plane_wave_fills(hit):
            has_faint_wings = ray.beam.diffracted is not None or part.focuses
            return (ray.past_rim(plane, outline) if has_faint_wings and part.mounted and rim_matters else ray), []

        # The mount takes the wings; and what a source's outer points send past a part that its whole light is aimed at.
        if part.mounted and (_is_aimed(hit, last) or (self.point and name in self.point.aimed_at)):
            if not rim_matters:
                return ray, []
            self.out.rays_at[name].clipped = True
            source = self.table.placed[ray.source].part
            is_meant = ray.ghost < 1 or (isinstance(source, Source) and source.overfills)  # as a lens's ghosts do
            if not is_meant and shadow_of(last) is None:
                self.warn_of_rim(hit, CLIPS)
            return ray.through(plane, outline), []

        if part.mounted and ray.ghost == 1 and not isinstance(part, Detector) and shadow_of(last) is None:
            self.warn_of_rim(hit, STRADDLES)
        inside = ray.through(plane, outline)
        if inside is None:
            return None, [ray]
        # A screen's opening lies within its outline, so it can take the beam uncut.
        return ray if isinstance(part, Screen) else inside, [ray, inside.scaled(-1)]

    def send(self, ray: Ray, face: int | None) -> None:
        """Queue a ray that has just left a part, unless it is too weak to matter or would never end."""
        name = ray.parts_met.last
        if name == self.prepare_after and ray.route.count(name) == 1:
            if (fresh := self.prepare(ray)) is None:
                return
            ray = fresh
        rays_at, amplitude = self.out.rays_at[name], ray.strength
        if amplitude < NOTHING and not self.dark:
            return
        faint = self.accuracy / FAINT_IN_A_LOOP
        is_looping = amplitude < faint and ray.route.count(name) > PASSES_WITHOUT_A_LOOP
        if is_looping and amplitude * DIM_BEAM < faint * rays_at.arriving[0].strength:
            rays_at.dropped.append(ray)
        elif ray.parts_met.size > MAX_DEPTH:
            rays_at.dropped.append(ray)
            self.log.warn(
                f"light is trapped among {_latest_parts(ray)}, and was dropped: frames lack it. Tilt one of them, or "
                "lower a reflectance."
            )
        elif len(ray.beam.stops) > MAX_STOPS and _stops_in_a_loop(ray) > MAX_STOPS:
            rays_at.dropped.append(ray)
            self.log.warn(
                f"a path was dropped after {MAX_STOPS} edges had cut it, in a loop among {_latest_parts(ray)}: frames "
                "lack it. Raise the diameters of parts that should not clip."
            )
        else:
            rays_at.leaving.append(ray)
            self.queue.append((ray, face))

    def prepare(self, ray: Ray) -> Ray | None:
        """A ray with its Jones matrix started afresh; None if an earlier ray stands for it.

        Rays with the profile of the first differ only in polarization or in time: together they are the state that
        is replaced. One that other stops have cut, as a speck of dust does, is part of that beam's shape. It goes on
        too, with its amplitude relative to the first. A ghost is no part of the state unless it goes the same way.
        """
        fresh = ray._replace(jones_matrix=IDENTITY, emission=ray.emission._replace(beam=(0, 1)), instants=())
        prepared = self.out.prepared
        if ray.ghost < 1 and not (prepared and _goes_with(ray, prepared[0])):
            return None
        if not prepared:
            prepared.append(ray)
            return fresh
        first = prepared[0]
        if math.dist(ray.frame.at, first.frame.at) <= SAME_PLACE and not _met_the_same_stops(ray, first):
            if any(_met_the_same_stops(ray, other) for other in self.shaping):
                return None
            own, other = np.array(ray.jones_matrix), np.array(first.jones_matrix)
            ratio = complex(np.vdot(other, own)) / max(first.strength**2, NOTHING**2)
            if np.linalg.norm(own - ratio * other) <= self.accuracy * first.strength:
                self.shaping.append(ray)
                return fresh.scaled(ratio)
            self.log.warn(
                f"part '{ray.last_part}': stops have cut the polarizations that leave it differently, and the analysis "
                "gives them all one profile. Name an earlier part in 'prepared_after', or widen those stops."
            )
        prepared.append(ray)
        return None


class _FaintTracer(_Tracer):
    """Follows an aimed ray, and those of its branches that `keeps` passes. It aims nothing, and warns of nothing."""

    def __init__(self, table: OpticalTable, accuracy: float, keeps: Callable[[Ray], bool]) -> None:
        super().__init__(table, accuracy, Log(), prepare_after=None, dark=False)
        self.keeps = keeps

    def paths_behind_stop(self, hit: Hit, ray: Ray) -> list[Ray]:
        is_cut = not all(map(is_blemish, ray.beam.stops[len(hit.ray.beam.stops) :]))
        if is_cut and not Scattered(hit, ray, self.accuracy).passes_bulk:
            return []
        paths = super().paths_behind_stop(hit, ray)
        self.faint.sources.clear()
        return paths

    def recentred(self, hit: Hit, inside: Ray, last: Meeting | None) -> tuple[Hit, Ray] | None:
        return None  # its chief ray has been aimed already

    def send(self, ray: Ray, face: int | None) -> None:
        if self.keeps(ray):
            super().send(ray, face)


def _is_smooth_order(ray: Ray) -> bool:
    """Whether orders that have no edges are all that has cut a beam. It then has no halo."""
    orders = orders_taken(ray)
    return 0 < len(orders) == len(ray.beam.stops) and not any(order.steps.any() for order in orders)


def _straight_from_an_order(ray: Ray) -> bool:
    """Whether the last part that a path has left is a pattern, by one of its orders."""
    orders = orders_taken(ray)
    return any(stop.aperture in orders and stop.part == ray.route[-2] for stop in ray.beam.stops)


def _stops_in_a_loop(ray: Ray) -> int:
    """How many of a path's stops belong to parts that it keeps coming back to."""
    passes = Counter(ray.route)
    return sum(passes[stop.part] > PASSES_WITHOUT_A_LOOP for stop in ray.beam.stops)


def _goes_with(ray: Ray, other: Ray) -> bool:
    """Whether two rays leave one place, and are still together a metre on."""
    return max(math.dist(ray.frame.at, other.frame.at), math.dist(ray.frame.w, other.frame.w)) <= SAME_PLACE


def _met_the_same_stops(ray: Ray, other: Ray) -> bool:
    ours, theirs = ray.beam.stops, other.beam.stops
    return len(ours) == len(theirs) and all(
        one.part == two.part
        and (one.aperture == two.aperture if is_plain_shape(one.aperture) else not is_plain_shape(two.aperture))
        and math.dist(one.offset, two.offset) <= SAME_PLACE
        for one, two in zip(ours, theirs, strict=True)
    )


def _is_recorded(hit: Hit, part: Detector) -> bool:
    """Whether any of this beam may fall on the front of a detector's sensitive area."""
    ray, plane = hit.ray, hit.face.plane
    if not dot(ray.frame.w, plane.w) > 0:
        return False
    reach = ray.beam.sigmas * (FAR_OUTSIDE if ray.beam.is_gaussian or _is_smooth_order(ray) else HALO)
    if ray.near(plane.rolled(part.angle), part.sensitive(), reach):
        return True
    # A slanted detector that stands beside the chief ray meets the light sooner or later than that ray.
    later = FreeSpace(dot(minus(plane.at, ray.frame.at), ray.frame.w), ray.n)
    return ray._replace(beam=ray.beam.then(later)).near(plane.rolled(part.angle), part.sensitive(), reach)


def _is_too_far_off(hit: Hit, start: Start) -> bool:
    """Whether an order would have to turn by more than any light is followed, to come to a part's opening."""
    if hit.whole or not orders_taken(hit.ray):
        return False
    towards = minus(hit.face.plane.at, start.ray.frame.at)
    lit = start.ray.beam.moments().box(start.ray.beam.sigmas)
    distance, reach = math.hypot(*towards), opening_of(hit.placed) + math.hypot(*lit.centre) + float(lit.half.max())
    if distance <= reach:
        return False
    off_beam = math.acos(max(-1.0, min(dot(towards, start.ray.frame.w) / distance, 1.0)))
    return off_beam - math.asin(reach / distance) > math.acos(STEEPEST)


def _is_aimed(hit: Hit, last: Meeting | None = None) -> bool:
    """Whether the beam's centre lies in the inner half of the outline."""
    return centre_offset(hit, last) < hit.face.outline.inner / 2


def _plane_wave_fills(hit: Hit) -> bool:
    """Whether this is a plane wave on a part that is as wide as the wave is taken to be, give or take 0.1 %."""
    beam = hit.ray.beam
    if not (beam.unbounded and hit.placed.part.mounted and _is_aimed(hit)):
        return False
    return float(beam.moments().box(beam.sigmas).half.min()) <= 1.001 * hit.face.outline.inner


def _is_uncut(hit: Hit) -> bool:
    return hit.whole or _plane_wave_fills(hit)


def _latest_parts(ray: Ray) -> str:
    return _names(sorted(set(ray.route[-20:]) - {ray.source}))


def _names(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
