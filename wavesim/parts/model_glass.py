"""A glass that is known only by its index n_d and its Abbe number V_d = (n_d − 1)/(n_F − n_C).

Most glasses lie near Schott's "normal line", which gives a third figure, the partial dispersion

    P_gF = (n_g − n_F)/(n_F − n_C) = 0.6438 − 0.001682·V_d + ΔP_gF

The three fix a, b and c in the formula below, whose last term is about that of any silicate glass.

    n² = a + b·λ²/(λ² − c) + λ²/(λ² − 100 µm²)
"""

import math
from typing import Any

from wavesim.errors import SceneError

G_LINE, F_LINE, D_LINE, C_LINE = 0.4358343, 0.4861327, 0.5875618, 0.6562725
"""In µm."""
INFRARED = 100.0
"""The squared wavelength of the infrared resonance, in µm²."""
ULTRAVIOLET = (0.002, 0.1)
"""The bounds of c, in µm²."""
HALVINGS = 40
"""Of those bounds, which leaves 1e-13 µm²."""
RANGE = ("0.38 um", "1.1 um")
"""Three numbers from the visible say little of the index farther out."""


def model_glass(index: float, abbe: float, departure: float = 0.0) -> dict[str, Any]:
    """The fields of a material.

    Args:
        index: n_d.
        abbe: V_d. As in Zemax, 0 means no dispersion.
        departure: ΔP_gF. Default: 0.
    """
    figures = f"n_d = {index:g}, V_d = {abbe:g}"
    if not 1 < index < 5 or not (abbe == 0 or abbe >= 10):
        raise SceneError(f"a model glass with {figures} is not a glass. Give 'material'.")
    if not abbe:
        return {"ordinary": {"a": index**2}, "source": f"A model glass: {figures}"}
    spread = (index - 1) / abbe
    partial = 0.6438 - 0.001682 * abbe + departure
    low, high = ULTRAVIOLET
    for _ in range(HALVINGS):  # the partial dispersion rises with c
        c = (low + high) / 2
        b = _strength(index, spread, c)
        if _n(G_LINE, index, b, c) - _n(F_LINE, index, b, c) < partial * spread:
            low = c
        else:
            high = c
    a = index**2 - b * _term(D_LINE, c) - _term(D_LINE, INFRARED)
    ordinary = {"a": a, "b": [b, 1.0], "c": [c, INFRARED]}
    return {"ordinary": ordinary, "range": RANGE, "source": f"A model glass: {figures}"}


def _term(wavelength: float, c: float) -> float:
    return wavelength**2 / (wavelength**2 - c)


def _n(wavelength: float, index: float, b: float, c: float) -> float:
    """The formula, with the a that makes n_d right."""
    ultraviolet = b * (_term(wavelength, c) - _term(D_LINE, c))
    return math.sqrt(index**2 + ultraviolet + _term(wavelength, INFRARED) - _term(D_LINE, INFRARED))


def _strength(index: float, spread: float, c: float) -> float:
    """The b that makes n_F − n_C right. It is nearly linear in b, so each round gains two digits."""
    slope = (_term(F_LINE, c) - _term(C_LINE, c)) / (2 * index)
    b = 0.0
    for _ in range(6):
        b += (spread - _n(F_LINE, index, b, c) + _n(C_LINE, index, b, c)) / slope
    return b
