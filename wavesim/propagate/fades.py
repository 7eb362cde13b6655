"""A soft opening on a lens, for a path whose rays cross in every form of a hop through that lens.

The field is then sampled on the lens. From there, one straight ray joins any two points. But faint wings may lie so far
out on a fast lens that their rays would graze the next plane, and then the characteristic function has no fit. So the
light is faded out before that:

    t(r) = roll_off(|P·r|/bend)

P is the lens's power, and so |P·r| is the angle by which it would turn a paraxial ray. No formula bounds what that
leaves out. So plan.py carries the path twice, the second time through narrower openings, and compares the two.
"""

from dataclasses import dataclass

import numpy as np

from wavesim.optics.apertures import Circle
from wavesim.optics.functions import FunctionAperture
from wavesim.optics.grid import Box
from wavesim.optics.steps import Stop, ThinLens
from wavesim.propagate.transforms import ROLL_OFF_STEEPNESS, roll_off

BENDS = 1.4 ** np.arange(1, -7, -1)
"""In rad: the values that are tried, from 1.4 down to 0.13."""
CLEAR = 0.6
"""Of the radius: where t begins to fall. It is still 0.98 at 0.72."""
NARROWER = 0.85
"""Of the radius, in the second run."""
IN_THE_WINGS, WINGS_ERROR = 0.1, 0.6
"""A Gaussian beam that loses L in the first run loses L^(NARROWER²) in the second. While the change is below 0.1, L is
about 0.6 of it: 0.4 for a loss of 1 %, and 0.8 for one of 5 %."""
WIDEST = 0.5
"""In m: the half-width along a direction in which the lens has no power."""


@dataclass(frozen=True, eq=False)
class Fade(FunctionAperture):
    """The opening of the module's equation, about the chief ray."""

    form: np.ndarray
    """2 × 2, in 1/m²: t is zero where rᵀ·form·r passes 1."""

    @classmethod
    def within(cls, form: np.ndarray) -> "Fade":
        (xx, xy), (_, yy) = form.tolist()

        def function(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return roll_off(np.sqrt(xx * x * x + 2 * xy * x * y + yy * y * y), keep=CLEAR, stop=1)

        box = Box.around(np.zeros(2), np.sqrt(np.linalg.inv(form).diagonal()))
        # The spectrum of that step falls as exp(−(πf·width/ROLL_OFF_STEEPNESS)²), which is e⁻⁹ here.
        bandwidth = 3 * ROLL_OFF_STEEPNESS / (np.pi * (1 - CLEAR)) * np.sqrt(form.diagonal())
        return cls(function=function, rim=Circle(2 * WIDEST), box=box, bandwidth=bandwidth, form=form)

    def narrowed(self) -> "Fade":
        """For the second run."""
        return Fade.within(self.form / NARROWER**2)


def fade_on(lens: ThinLens, bend: float) -> Stop:
    """The stop that ends where a lens would turn rays by `bend` radians."""
    fade = Fade.within(lens.power @ lens.power / bend**2 + np.eye(2) / WIDEST**2)
    return Stop(fade, np.zeros(2), "a lens", edge_density=np.zeros(2), box=fade.box)


def error_from_change(change: float) -> float:
    """The relative error of a frame that narrower fades have changed by so much."""
    return WINGS_ERROR * change if change < IN_THE_WINGS else min(change, 1)
