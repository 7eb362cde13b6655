"""Where the solver must integrate, on a part that is far wider than the light that counts.

A Gaussian beam simply ends. The wings behind a hard edge do not, but by stationary phase only the rays from the last
opening to the next one count, with a few Fresnel zones about them. The solver widens each window as it refines, so
one that is too small shows as a failure to converge.
"""

import math

import numpy as np

from validation.random_benches.layout import Station
from validation.random_benches.sketch import Sketch
from validation.reference.patterns import SoftAperture, Vortex
from validation.reference.quadrature import Disc, Window

SIGMAS = 5.6
"""A Gaussian beam's window. Its amplitude there is 4e-4."""
ZONES = 2.2
"""From the last ray that counts to the middle of the taper, in radii √(λF) of the first Fresnel zone. A taper of width
√(λF/π) there sends exp(−π·ZONES²/2) = 5e-4 of the wave that a hard edge would."""
SPREADS = 4
"""How many times its `spread` a pattern may turn a ray. A margin, not derived."""


def windows_of(stations: list[Station], wavelength: float) -> list[Window | None]:
    """A window for each station, or None where the whole opening is integrated over."""
    windows = [_where_light_is(station) for station in stations]
    wide = [window is None and _is_wide(station) for station, window in zip(stations, windows, strict=True)]
    bounded = [index for index, is_wide in enumerate(wide) if not is_wide]
    for index in np.flatnonzero(wide).tolist():
        first = max(one for one in bounded if one < index)
        last = min(one for one in bounded if one > index)
        ends = region_of(stations[first], windows[first]), region_of(stations[last], windows[last])
        window = _where_rays_pass(stations[first : last + 1], index - first, ends, wavelength)
        if isinstance(stations[index].drawn.fields.get("function"), Vortex):  # its core sends light everywhere
            window = window._replace(centre=np.zeros(2), half=window.half + np.abs(window.centre))
        if window.reach < stations[index].screen.opening.bounds.max():
            windows[index] = window
    return windows


def region_of(station: Station, window: Window | None) -> np.ndarray:
    """The lowest (x′, y′) that is integrated over, and the highest."""
    opening = station.screen.opening
    return (opening if window is None else opening.within(window)).bounds


def _is_wide(station: Station) -> bool:
    """Whether only the part's rim bounds it."""
    return isinstance(station.screen.opening, Disc) and station.drawn.passes is None


def _where_light_is(station: Station) -> Window | None:
    function = station.drawn.fields.get("function")
    if isinstance(function, SoftAperture):
        return _gaussian(np.zeros(2), np.full(2, function.radius / 2)) if station.winged else _about(station.leaving)
    return None if station.winged or station.step.kind == "camera" else _about(station.arriving)


def _about(beam: Sketch) -> Window:
    return _gaussian(beam.mean[:2], beam.sigma)


def _gaussian(centre: np.ndarray, sigma: np.ndarray) -> Window:
    return Window(centre, SIGMAS * sigma, sigma / 10)


def _where_rays_pass(run: list[Station], index: int, ends: tuple[np.ndarray, np.ndarray], wavelength: float) -> Window:
    """The window on `run[index]` for the rays between the regions `ends` of the first and the last of the run.

    A ray from x₁ to x₂ passes it at (A₁ − B₁B⁻¹A)x₁ + B₁B⁻¹x₂, and F = B₁B⁻¹B₂. The blocks A and B are those of the
    whole run, A₁ and B₁ those up to the plane, and B₂ that from it on.
    """
    before, after = _product(run[1 : index + 1]), _product(run[index + 1 :])
    whole = after @ before
    from_last = before[:2, 2:] @ np.linalg.inv(whole[:2, 2:])
    from_first = before[:2, :2] - from_last @ whole[:2, :2]
    focal = np.abs(from_last @ after[:2, 2:])

    first, last = ends
    centre = run[index].arriving.mean[:2] + from_first @ (first.mean(axis=0) - run[0].leaving.mean[:2])
    centre = centre + from_last @ (last.mean(axis=0) - run[-1].arriving.mean[:2])
    rays = (np.abs(from_first) @ np.ptp(first, axis=0) + np.abs(from_last) @ np.ptp(last, axis=0)) / 2
    scattered = focal @ (SPREADS * sum(station.drawn.spread for station in run[1:-1]))
    zone = np.sqrt(wavelength * focal.sum(axis=1))
    return Window(centre, rays + scattered + ZONES * zone, zone / math.sqrt(math.pi))


def _product(stations: list[Station]) -> np.ndarray:
    jacobian = np.eye(4)
    for station in stations:
        jacobian = station.jacobian @ jacobian
    return jacobian
