"""Ways of building and measuring benches that many tests share."""

import numpy as np

import wavesim as ws


def line(source, *steps):
    """A bench from a source and (distance, class, fields) steps. The last part is called "end"."""
    parts, previous = {"source": source}, "source"
    for index, (distance, kind, fields) in enumerate(steps):
        name = "end" if index == len(steps) - 1 else f"{kind.type}{index}"
        parts[name], previous = kind(after=previous, distance=distance, **fields), name
    return ws.Bench(parts)


def camera(pixels, pitch, **fields):
    return ws.Camera, {"pixels": pixels, "pitch": pitch, **fields}


def probe(pixels, pitch, **fields):
    return ws.Probe, {"pixels": pixels, "pitch": pitch, **fields}


def error(actual, expected):
    """The relative L2 error."""
    return np.linalg.norm(np.asarray(actual) - np.asarray(expected)) / np.linalg.norm(np.asarray(expected))


def moments(frame):
    """The centroid (x, y) and the 1/e² radii (x, y) of a labelled frame."""
    centres, radii = [], []
    for axis, other in ("xy", "yx"):
        profile, t = frame.astype(float).sum(other).values, frame[axis].values
        centres.append(np.average(t, weights=profile))
        radii.append(2 * np.sqrt(np.average((t - centres[-1]) ** 2, weights=profile) - (t[1] - t[0]) ** 2 / 12))
    return np.array(centres), np.array(radii)


def pixel_mean(function, t, order=8):
    """The mean of a function over pixels centred at t."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return function(t[:, None] + nodes * (t[1] - t[0]) / 2) @ weights / 2


def radial_pixel_mean(profile, frame, centre=(0, 0), order=4):
    """The mean of profile(r) over each pixel of a frame, by way of a fine table."""
    x, y = frame.x.values - centre[0], frame.y.values - centre[1]
    pitch = x[1] - x[0]
    r = np.arange(0, np.hypot(np.abs(x).max(), np.abs(y).max()) + 2 * pitch, pitch / 24)
    table = profile(r)
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return sum(
        u * v / 4 * np.interp(np.hypot(x + a * pitch / 2, (y + b * pitch / 2)[:, None]), r, table)
        for a, u in zip(nodes, weights, strict=True)
        for b, v in zip(nodes, weights, strict=True)
    )


def mach_zehnder(arm=0.2, end=(ws.Photodetector, {}), **laser):
    """Ports "a" and "b"; the arms are equal, and "a" is the bright one."""
    kind, fields = end
    return ws.Bench(
        {
            "laser": ws.Laser(**{"wavelength": "632.8 nm", "waist": "1 mm", "polarization": "V", **laser}),
            "bs1": ws.BeamSplitter(after="laser", distance=0.1),
            "shifter": ws.PhaseShifter(after="bs1", distance=arm / 4),
            "m1": ws.Mirror(after="shifter", distance=arm / 4, turn="90 deg"),
            "m2": ws.Mirror(after="bs1.reflected", distance=arm / 2, turn="-90 deg"),
            "bs2": ws.BeamSplitter(after="m2", distance=arm / 2),
            "a": kind(after="bs2.transmitted", distance=0.1, **fields),
            "b": kind(after="bs2.reflected", distance=0.1, **fields),
        }
    )
