"""Which of a path's stops the field must be sampled on.

Each such plane costs a hop, so two kinds are spared. Stops on one plane, or on planes that are images of one another
(B = 0), are multiplied together on the first:

    t(r) = Π_j t_j(m_j r + offset_j),    m_j the magnification to stop j

And a rim, which is an opening that the bulk of the beam clears, is left out unless the faint light that it cuts would
show. That light comes from earlier edges: what they scatter at the spatial frequency f is moved by Bλf.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import Blade, Circle, Rectangle
from wavesim.optics.beam import BULK_BANDWIDTH, Beam
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import Box, Grid
from wavesim.optics.steps import CoordinateChange, FreeSpace, Stop, ThinLens, propagate_gaussian, ray_matrix
from wavesim.propagate.abcd import NO_LENGTH, AbcdSystem, largest_per_axis
from wavesim.propagate.edges import image_error, leaves_the_beam, scattered_fraction
from wavesim.propagate.fades import fade_on
from wavesim.propagate.profiles import Support
from wavesim.propagate.ray_system import joined_flights
from wavesim.runtime.settings import Settings

RIM_SHARE = 0.8
"""Of `edge_accuracy`: the error for which a rim may be left out. The band's own cut takes 0.5, and the two together
stay within the whole: √(0.8² + 0.5²) = 0.94."""
LOST_POWER_WEIGHT = 4
"""A rim that cuts a fraction of the power counts as an error of this many times that fraction. It is a margin, and
is not derived."""
RESCATTERED = 4
"""Times the relative amplitude that a rim scatters back into the beam: 2 for the irradiance, and 2 as a margin."""
BRIGHT_EDGE = 0.1
"""A relative amplitude. Light that is fainter on its edges is nearly smooth."""
RIM_FRESNEL_ZONES = 10
"""A plane wave's rim is left out if the next window lies this many times √(λz) inside its shadow. The wave from a
straight edge has fallen to 1/(2π·10), or 1.6 %, of the direct wave's amplitude there."""
ROUNDING_LENGTH = 1e-12
"""In m. Lengths that differ by less are equal but for rounding."""
SAME_RATIO = 1e-9
"""The same for magnifications and angles."""


class ImagedStop(NamedTuple):
    """A stop on a sampled plane, or on an image of that plane."""

    stop: Stop
    magnification: np.ndarray
    """From the sampled plane to the stop, (x, y). It is negative along an axis that is turned over."""

    @property
    def lit_box(self) -> Box:
        """The lit part of its opening, on the sampled plane."""
        return self.stop.box.mapped(np.diag(1 / self.magnification))

    def per_length(self, own: np.ndarray) -> np.ndarray:
        """One of the stop's spatial frequencies or edge densities, as it is on the sampled plane."""
        return own * np.abs(self.magnification)

    def own_grid(self, grid: Grid) -> Grid:
        """The sampled plane's grid, in the aperture's coordinates."""
        scale, offset = self.magnification, self.stop.offset
        return grid[0].mapped(scale[0], offset[0]), grid[1].mapped(scale[1], offset[1])

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        """Its transmission at the points of the sampled plane's grid."""
        return self.stop.aperture.amplitude(self.own_grid(grid), backend)

    def repeats(self, other: "ImagedStop") -> bool:
        """Whether both are plain openings whose images on the sampled plane coincide."""
        shape = type(self.stop.aperture)
        if shape not in (Circle, Rectangle, Blade) or shape is not type(other.stop.aperture):
            return False
        if shape is Blade and self.magnification[0] * other.magnification[0] < 0:  # its one sharp side is turned over
            return False
        return np.allclose(self._opening, other._opening, rtol=SAME_RATIO, atol=ROUNDING_LENGTH)

    @property
    def _opening(self) -> Box:
        """The whole of its opening, on the sampled plane."""
        return self.stop.aperture.box.moved(-self.stop.offset).mapped(np.diag(1 / self.magnification))


class Scatterer(NamedTuple):
    """An earlier sampled plane, whose edges may send light as far out as a later rim."""

    step: int
    edge_density: np.ndarray
    source: Support
    pixel: np.ndarray
    """The size of the detector's pixel, traced back to it."""
    to_detector: AbcdSystem


class NextStop(NamedTuple):
    """Where a hop ends, if not on the detector."""

    step: int
    edge_density: np.ndarray


class PathStops:
    """The stops of one path, each known by its index among the beam's steps.

    Args:
        beam: On the detector's plane.
        detector: The window in which its profile is wanted.
        settings: They say what error is allowed.
        real_rays: Whether the path is followed along real rays. An image is then not perfect, and is a plane apart.

    Attributes:
        at: The stops that may matter, by step.
        prefers_pupils: Whether wide openings are to filter the spectrum wherever they may, and not only where it pays.
        rim_errors: For each part whose rim was found to matter, the error of leaving it out.
    """

    def __init__(self, beam: Beam, detector: Box, settings: Settings, real_rays: bool = False) -> None:
        self.real_rays = real_rays
        self.start = beam.start
        self.steps = beam.steps
        self.wavelength = math.tau / beam.start.k
        self.detector = detector
        self.settings = settings
        self.at = {index: step for index, step in enumerate(self.steps) if isinstance(step, Stop)}
        if self.at and self._holds_detector(max(self.at)):
            del self.at[max(self.at)]
        self.prefers_pupils = False
        self.rim_errors: dict[str, float] = {}

    @property
    def starts_with_hard_edges(self) -> bool:
        """Whether the first stop that cuts the beam has bright light on its edges. Only there is that light known."""
        step = self._next_cutting(after=-1)
        return step is not None and self.at[step].has_lit_edges(BRIGHT_EDGE)

    def sample_at_lenses(self, bend: float, start: int) -> None:
        """Make each lens from a step on a sampled plane, with a `Fade` that ends at this bend, in rad.

        A rim that lies wholly outside the fade is dropped.
        """
        for index, step in enumerate(self.steps):
            if index >= start and isinstance(step, ThinLens):
                self.at[index] = fade = fade_on(step, bend)
                rim = self.at.get(index - 1) if index - 1 > start else None
                if rim and rim.rim and fade.box.half.max() + math.hypot(*rim.offset) < rim.box.half.min():
                    del self.at[index - 1]
        self.at = dict(sorted(self.at.items()))

    def window(self, step: int | None) -> Box:
        """The lit part of a stop's opening; for None, the detector's window."""
        return self.detector if step is None else self.at[step].box

    def first(self) -> int | None:
        """The first stop that matters. Only a plane wave has rims before anything has cut it: those of lenses."""
        cutting = self._next_cutting(after=-1)
        for step in self.at:
            if step == cutting or self._rim_is_seen(step, cutting):
                return step
        return None

    def in_contact(self, step: int) -> tuple[list[ImagedStop], int]:
        """The stops to multiply together on the plane of a step, and the step of the last of them."""
        stops: list[ImagedStop] = []
        last = step
        for later, stop in self.at.items():
            if later < step or (later > step and stop.rim):
                continue
            matrix = ray_matrix(self.steps[step:later])
            turned = max(abs(matrix[0, 1]), abs(matrix[1, 0])) > SAME_RATIO
            if turned or not _forms_image(matrix) or (self.real_rays and not self.coincide(step, later)):
                break
            imaged = ImagedStop(stop=stop, magnification=matrix.diagonal()[:2])
            # The square of a band-limited edge is not that edge, so an opening that repeats is taken once.
            if not any(imaged.repeats(earlier) for earlier in stops):
                stops.append(imaged)
            last = later
        return stops, last

    def coincide(self, step: int, later: int) -> bool:
        """Whether two steps lie on one and the same plane."""
        between = joined_flights([one for one in self.steps[step:later] if not isinstance(one, Stop)])
        return not any(
            isinstance(one, FreeSpace) or (isinstance(one, CoordinateChange) and one.real) for one in between
        )

    def following(self, last: int, scatterers: list[Scatterer]) -> NextStop | None:
        """The next stop that matters after a step; None if there is none before the detector."""
        cutting = self._next_cutting(after=last)
        for step, stop in self.at.items():
            if step <= last:
                continue
            if step == cutting:
                return NextStop(step=step, edge_density=stop.edge_density)
            for scatterer in scatterers:
                passed = self._band_within_rim(step, scatterer)
                error = self._error_without_rim(step, passed, scatterer, cutting) or self._rescattered(
                    step, passed, scatterer
                )
                if error is not None:
                    self.rim_errors[stop.part] = error
                    lit_fraction = float(scattered_fraction(scatterer.edge_density, passed).max())
                    return NextStop(step=step, edge_density=stop.edge_density * lit_fraction)
        return None

    def _next_cutting(self, after: int) -> int | None:
        """The next stop that cuts the bulk of the beam."""
        return next((step for step, stop in self.at.items() if step > after and not stop.rim), None)

    def _holds_detector(self, step: int) -> bool:
        """Whether the detector lies on this opening, or on its image, and wholly inside it."""
        stop = self.at[step]
        if type(stop.aperture) not in (Circle, Rectangle):
            return False
        matrix = ray_matrix(self.steps[step:])
        if not _forms_image(matrix):
            return False
        corner = _farthest_corner(self.detector.mapped(inverse(matrix[:2, :2])).moved(stop.offset))
        if isinstance(stop.aperture, Circle):
            return math.hypot(*corner) < stop.aperture.radius
        return bool(np.all(corner < stop.aperture.box.half))

    def _rim_is_seen(self, step: int, cutting: int | None) -> bool:
        """Whether the next window lies at the focus of a plane wave that has passed this rim, or near its shadow."""
        rim = self.at[step]
        curvature = propagate_gaussian(self.start, self.steps[:step]).matrix.real
        system = AbcdSystem(self.steps[step:cutting], curvature, self.wavelength)
        if system.ends_at_focus:
            return True
        back = inverse(system.a)
        corner = _farthest_corner(self.window(cutting).mapped(back).moved(rim.offset))
        fresnel_zone = math.sqrt(self.wavelength * np.abs(back @ system.b).max())
        return bool(math.hypot(*corner) + RIM_FRESNEL_ZONES * fresnel_zone > rim.box.half.min())

    def _band_within_rim(self, step: int, scatterer: Scatterer) -> np.ndarray:
        """The spatial frequency up to which a scatterer's light passes a rim: its bulk, and what the gap admits."""
        gap = self.at[step].margin or 0.0
        b = largest_per_axis(ray_matrix(self.steps[scatterer.step : step])[:2, 2:])
        bulk = scatterer.source.bulk_bandwidth + BULK_BANDWIDTH * scatterer.edge_density
        return bulk + gap / (self.wavelength * np.maximum(b, NO_LENGTH))

    def _error_without_rim(
        self, step: int, passed: np.ndarray, scatterer: Scatterer, cutting: int | None
    ) -> float | None:
        """The error of keeping a scatterer's light beyond the band `passed`; None if it is within what is allowed."""
        allowed = RIM_SHARE * self.settings.edge_accuracy
        source = scatterer.source
        blur = image_error(scatterer.edge_density, passed, scatterer.pixel)
        lost = LOST_POWER_WEIGHT * scattered_fraction(scatterer.edge_density, passed)
        if max(*blur, sum(lost)) <= allowed:
            return None

        # Light that the next stop would take anyway, or that would miss the detector, is not the rim's to cut.
        to_next_stop = AbcdSystem(self.steps[scatterer.step : cutting], source.curvature, self.wavelength)
        goes_on = np.minimum(passed, self._band_from_nearest_edge(step, scatterer)) < to_next_stop.reaching_band(
            source, self.window(cutting)
        )
        is_detected = passed < scatterer.to_detector.reaching_band(source, self.detector)
        stands_alone = leaves_the_beam(scatterer.to_detector, source.box.half, passed)
        error = float(max(*blur * goes_on, sum(lost * (goes_on & is_detected & stands_alone))))
        return error if error > allowed else None

    def _band_from_nearest_edge(self, step: int, scatterer: Scatterer) -> np.ndarray:
        """The spatial frequency at which light from the scatterer's own border first meets a rim."""
        source, rim = scatterer.source, self.at[step].box
        system = AbcdSystem(self.steps[scatterer.step : step], source.curvature, self.wavelength)
        gap = rim.half - np.abs(rim.centre - system.central_ray(source)[0]) - np.abs(system.a) @ source.box.half
        return np.maximum(gap, 0) / (self.wavelength * np.maximum(largest_per_axis(system.b), NO_LENGTH))

    def _rescattered(self, step: int, passed: np.ndarray, scatterer: Scatterer) -> float | None:
        """The error in the bulk of the beam, if a rim just outside an edge's shadow is left out; None if it is allowed.

        At the frequency F, the edge's wave has the amplitude 1/(2πF√(λB)) on the rim, and adds up over 1/(2πF).
        """
        b = largest_per_axis(ray_matrix(self.steps[scatterer.step : step])[:2, 2:])
        zone = np.sqrt(self.wavelength * np.maximum(b, NO_LENGTH))
        error = RESCATTERED * float(np.max(scatterer.edge_density / ((math.tau * passed) ** 2 * zone)))
        return error if error > RIM_SHARE * self.settings.edge_accuracy else None


def _forms_image(matrix: np.ndarray) -> bool:
    """Whether a ray matrix has B = 0."""
    return all(abs(matrix.item(row, column)) <= ROUNDING_LENGTH for row in (0, 1) for column in (2, 3))


def _farthest_corner(box: Box) -> np.ndarray:
    return np.abs(box.centre) + box.half
