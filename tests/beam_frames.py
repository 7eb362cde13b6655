"""Frames of beams whose second moments are known in closed form, and the nuisances that a lab adds to them."""

import numpy as np
import scipy.special
from PIL import Image, ImageDraw, ImageFont

SHAPE = (384, 512)


def beam_axes(shape, centre, radii, angle):
    """Coordinates along a beam's axes, in units of its radii."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    dx, dy = x - centre[0], y - centre[1]
    return (dx * np.cos(angle) + dy * np.sin(angle)) / radii[0], (dy * np.cos(angle) - dx * np.sin(angle)) / radii[1]


def mode(name, centre, diameters, angle=0.0, shape=SHAPE):
    """A beam of peak 1 with these D4σ diameters: "HG" and m, n; "LG" and p, l; or "top hat"."""
    u, v = beam_axes(shape, centre, np.divide(diameters, 2), angle)
    if name == "top hat":  # a disc's σ is half its radius
        return (u**2 + v**2 < 1).astype(float)
    first, second = int(name[2]), int(name[3])
    if name.startswith("HG"):  # wider than its Gaussian by √(2m + 1)
        u, v = u * np.sqrt(2 * (2 * first + 1)), v * np.sqrt(2 * (2 * second + 1))
        hermites = scipy.special.eval_hermite(first, u) * scipy.special.eval_hermite(second, v)
        light = hermites**2 * np.exp(-(u**2) - v**2)
    else:  # wider by √(2p + l + 1)
        t = 2 * (u**2 + v**2) * (2 * first + second + 1)
        light = t**second * scipy.special.eval_genlaguerre(first, second, t) ** 2 * np.exp(-t)
    return light / light.max()


def stamp(shape, corner, size):
    picture = Image.new("L", shape[::-1])
    ImageDraw.Draw(picture).text(corner, "2024-03-18 14:07:55", 255, ImageFont.load_default(size))
    return np.asarray(picture) / 255


def spoiled(beam, centre, diameter, nuisances, rng):
    """12-bit counts of a beam of peak 1, with shot noise, read noise and each nuisance at a random strength."""
    height, width = beam.shape
    x, y = np.linspace(-1, 1, width), np.linspace(-1, 1, height)[:, None]
    peak = rng.uniform(1000, 2500)
    light = beam.copy()
    if "gradient" in nuisances:
        light += 0.3 + rng.uniform(-0.15, 0.15) * x + rng.uniform(-0.15, 0.15) * y
    if "vignetting" in nuisances:  # the cos⁴ law
        off_axis = (x - rng.uniform(-0.2, 0.2)) ** 2 + (y - rng.uniform(-0.2, 0.2)) ** 2
        light += rng.uniform(0.05, 0.25) / (1 + rng.uniform(0.1, 0.4) * off_axis) ** 2
    if "smear" in nuisances:
        axis = rng.integers(2)
        passed = np.cumsum(beam, axis) if rng.random() < 0.3 else beam.sum(axis, keepdims=True)
        light += rng.uniform(0.02, 0.08) * passed / passed.max()
    if "ghost" in nuisances:
        turn = rng.uniform(0, 2 * np.pi)
        place = centre + diameter * rng.uniform(1.4, 2.5) * np.array([np.cos(turn), np.sin(turn)])
        light += rng.uniform(0.02, 0.15) * mode("HG00", place, [diameter * rng.uniform(0.5, 1)] * 2, 0, beam.shape)
    counts = 100 + rng.poisson(4 * peak * light) / 4 + rng.normal(0, 3, beam.shape)
    if "hot pixels" in nuisances:
        counts[rng.integers(height, size=60), rng.integers(width, size=60)] = rng.uniform(1000, 5000, 60)
    if "stamp" in nuisances:
        ink = stamp(beam.shape, (rng.integers(2, 200), rng.choice([2, height - 32])), int(rng.integers(11, 26)))
        counts += ink * (4095 - counts)
    return np.clip(np.rint(counts), 0, 4095).astype(np.uint16)


NUISANCES = ("gradient", "vignetting", "smear", "ghost", "hot pixels", "stamp")
MODES = ("HG00", "HG00", "HG00", "HG10", "HG21", "HG44", "LG01", "LG03", "LG10", "LG21", "LG30", "top hat")


def random_frame(seed):
    """A frame of a random mode with two or three nuisances; its centre, diameters and angle; and what is in it."""
    rng = np.random.default_rng(seed)
    name = MODES[seed % len(MODES)]
    major = np.exp(rng.uniform(np.log(12 if name == "HG00" else 45), np.log(140)))
    diameters = np.array([major, major * rng.uniform(0.55, 1)])
    centre = np.array(SHAPE[::-1]) / 2 + rng.uniform(-1, 1, 2) * [100, 40]
    angle = rng.uniform(-np.pi / 2, np.pi / 2)
    nuisances = rng.choice(NUISANCES, rng.integers(2, 4), replace=False).tolist()
    frame = spoiled(mode(name, centre, diameters, angle), centre, major, nuisances, rng)
    return frame, centre, diameters, np.degrees(angle), [name, *nuisances]


if __name__ == "__main__":
    from wavesim.reconstruct import analyze_beam

    errors = []
    for seed in range(2000, 2120):
        frame, _, diameters, _, _ = random_frame(seed)
        errors.append(np.abs(analyze_beam(frame).diameters_px / diameters - 1).max())
    print("error of D4sigma in %: median, 90th percentile, worst:", 100 * np.quantile(errors, [0.5, 0.9, 1]).round(4))
