"""Specks of dust in a plane of their own, which cast rings.

    t(r) = 1 − (1 − t_j) Σ_j disc(r − r_j),      t_j = √(1 − opacity)·exp(ik·optical_path)

By Babinet's principle, the light behind them is the whole beam, less one beam through a hole in the place of each
speck (Hecht, Optics, chapter 10). The sum holds only for specks that do not overlap. Specks that take little of the
beam stay on its path, all as one screen. Any other has a path of its own.
"""

import dataclasses
from typing import ClassVar

import numpy as np

from wavesim.optics.apertures import Circle
from wavesim.optics.blemishes import LARGE_SHARE, behind_specks
from wavesim.optics.geometry import Plane, Point
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits
from wavesim.parts.specks import Scatter
from wavesim.parts.stops import Opaque
from wavesim.schema.quantities import Size


class Dust(Scatter, Opaque):
    """Round specks in one plane, at given places or scattered at random.

    A speck that overlaps an earlier one is left out, with no warning. `centres` lists those that are drawn.

    Args:
        spread: The radius of the disc that they are scattered evenly over, in m. Default: 1.5 mm.
    """

    type: ClassVar = "dust"

    spread: Size = 1.5e-3

    @property
    def centres(self) -> list[Point]:
        """(x′, y′) of each speck that is drawn, in m."""
        return [(x, y) for x, y in self.drawn(self.outline())[0].tolist()]

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        specks = self.aperture(self.outline(), self.outline(), ray.wavelength)
        if ray.emission.follows_dust or ray.beam.unbounded:
            alone = np.ones(len(specks.radii), bool)
        else:
            alone = specks.shares(*ray.footprint(pose)) > LARGE_SHARE
        small = dataclasses.replace(specks, centres=specks.centres[~alone], radii=specks.radii[~alone])
        yield "transmitted", behind_specks(ray, pose, small)
        for (x, y), radius in zip(specks.centres[alone].tolist(), specks.radii[alone].tolist(), strict=True):
            if shadow := ray.through(pose.moved(x, y), Circle(radius)):
                yield "transmitted", shadow.scaled(specks.transmission - 1)
