"""The focal length and the principal planes of a thick lens.

A paraxial ray (y, nθ) is bent at each surface, nθ → nθ − y·(n′ − n)/R, and then goes on, y → y + d·(nθ)/n. For the
matrix [[A, B], [C, D]] from the first vertex to the last,

    f = −1/C,      H = (D − 1)/C behind the first vertex,      H′ = (1 − A)/C behind the last

(Hecht, Optics, chapter 6).
"""

from typing import NamedTuple

import numpy as np

from wavesim.errors import SceneError
from wavesim.parts.thick_lens import ThickLens


class CardinalPoints(NamedTuple):
    """In m. The planes are counted along the normal from the first vertex."""

    focal_length: float
    first_plane: float
    second_plane: float


def cardinal_points(lens: ThickLens, wavelength: float) -> CardinalPoints:
    """Those of a lens in air, at a vacuum wavelength in m. For a cylinder, in the direction in which it focuses."""
    indices = [1.0, *(material.indices(wavelength)[0] for material in lens.material), 1.0]
    matrix = np.eye(2)
    for number, (surface, depth) in enumerate(zip(lens.surfaces, (*lens.thickness, 0.0), strict=True)):
        before, beyond = indices[number], indices[number + 1]
        curvature = surface.curvature + 2 * sum(surface.aspheric[:1])  # a term A₂r² curves it too
        matrix = np.array([[1, 0], [-(beyond - before) * curvature, 1]]) @ matrix
        matrix = np.array([[1, depth / beyond], [0, 1]]) @ matrix
    (a, _), (c, d) = matrix.tolist()
    if not c:
        raise SceneError("it has no focal length. Check 'radii'.")
    return CardinalPoints(focal_length=-1 / c, first_plane=(d - 1) / c, second_plane=lens.heights[-1] + (1 - a) / c)
