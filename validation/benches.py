"""Ways of building and measuring benches that the checks and the tests share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import wavesim as ws

Kind = tuple[type[ws.Part], dict[str, Any]]


def line(source: ws.Part, *steps: Any) -> ws.Bench:
    """A bench from a source and (distance, class, fields) steps. The last part is called "end"."""
    parts, previous = {"source": source}, "source"
    for index, (distance, kind, fields) in enumerate(steps):
        name = "end" if index == len(steps) - 1 else f"{kind.type}{index}"
        parts[name], previous = kind(after=previous, distance=distance, **fields), name
    return ws.Bench(parts)


def camera(pixels: Any, pitch: Any, **fields: Any) -> Kind:
    return ws.Camera, {"pixels": pixels, "pitch": pitch, **fields}


def probe(pixels: Any, pitch: Any, **fields: Any) -> Kind:
    return ws.Probe, {"pixels": pixels, "pitch": pitch, **fields}


def error(actual: Any, expected: Any) -> float:
    """The relative L2 error."""
    return float(np.linalg.norm(np.asarray(actual) - np.asarray(expected)) / np.linalg.norm(np.asarray(expected)))


def moments(frame: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The centroid (x, y) and the 1/e² radii (x, y) of a labelled frame."""
    centres, radii = [], []
    for axis, other in (("x", "y"), ("y", "x")):
        profile, t = frame.astype(float).sum(other).values, frame[axis].values
        centres.append(np.average(t, weights=profile))
        radii.append(2 * np.sqrt(np.average((t - centres[-1]) ** 2, weights=profile) - (t[1] - t[0]) ** 2 / 12))
    return np.array(centres), np.array(radii)


def pixel_mean(function: Callable[[np.ndarray], np.ndarray], t: np.ndarray, order: int = 8) -> np.ndarray:
    """The mean of a function over pixels centred at t."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return function(t[:, None] + nodes * (t[1] - t[0]) / 2) @ weights / 2


def radial_pixel_mean(
    profile: Callable[[np.ndarray], np.ndarray],
    frame: xr.DataArray,
    centre: tuple[float, float] = (0, 0),
    order: int = 4,
) -> np.ndarray:
    """The mean of profile(r) over each pixel of a frame, by way of a fine table."""
    x, y = frame.x.values - centre[0], frame.y.values - centre[1]
    pitch = x[1] - x[0]
    r = np.arange(0, np.hypot(np.abs(x).max(), np.abs(y).max()) + 2 * pitch, pitch / 24)
    table, out = profile(r), np.zeros((y.size, x.size))
    rule = list(zip(*np.polynomial.legendre.leggauss(order), strict=True))
    for a, u in rule:
        for b, v in rule:
            out += u * v / 4 * np.interp(np.hypot(x + a * pitch / 2, (y + b * pitch / 2)[:, None]), r, table)
    return out


def mach_zehnder(arm: float = 0.2, end: Kind | None = None, **laser: Any) -> ws.Bench:
    """Ports "a" and "b"; the arms are equal, and "a" is the bright one."""
    kind, fields = end or (ws.Photodetector, {})
    return ws.Bench(
        {
            "laser": {"type": "laser", "wavelength": "632.8 nm", "waist": "1 mm", "polarization": "V", **laser},
            "bs1": ws.BeamSplitter(after="laser", distance=0.1),
            "shifter": ws.PhaseShifter(after="bs1", distance=arm / 4),
            "m1": ws.Mirror(after="shifter", distance=arm / 4, turn=np.pi / 2),
            "m2": ws.Mirror(after="bs1.reflected", distance=arm / 2, turn=-np.pi / 2),
            "bs2": ws.BeamSplitter(after="m2", distance=arm / 2),
            "a": kind(after="bs2.transmitted", distance=0.1, **fields),
            "b": kind(after="bs2.reflected", distance=0.1, **fields),
        }
    )
