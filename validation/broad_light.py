"""Set frames of broad light against dense sums of single-wavelength runs, on random benches.

    python -m validation.broad_light [FIRST_SEED [COUNT]]

The sum is the midpoint rule on evenly spaced frequencies, made denser until it settles. It knows each
spectrum from its formula, and shares nothing with the engine's choice of wavelengths. Exits with 1 if a frame misses.
"""

import math
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import wavesim as ws
from validation.benches import error

ACCURACY = 1e-3
WIDEST = 0.2
"""Δλ/λ."""
SETTLED = 2e-4
"""How near two dense sums must be. The finer, which is kept, is far nearer."""
FEWEST, MOST = 16, 1000
GROWTH = 1.618
"""Were it a whole number, a delay that aliases in one sum could alias in the next too."""

Parts = dict[str, Any]


class Case(NamedTuple):
    """A bench whose source is "light" and whose detector is "end".

    Attributes:
        description: One line.
        parts: With the source at one wavelength.
        spectrum: The source's field of that name.
        frequencies: For a number n: ν/ν₀ and the weight of each term of a dense sum.
    """

    description: str
    parts: Parts
    spectrum: dict[str, Any]
    frequencies: Callable[[int], tuple[np.ndarray, np.ndarray]]

    @property
    def bench(self) -> ws.Bench:
        return ws.Bench(self.parts | {"light": self.parts["light"] | {"spectrum": self.spectrum}})

    def at(self, ratio: float) -> np.ndarray:
        """The reading at one frequency. The source stays, with no power, so that the table is laid out as before."""
        light = self.parts["light"]
        line = light | {"wavelength": light["wavelength"] / ratio}
        return reading(ws.Bench(self.parts | {"light": light | {"power": 0}, "line": line}).run(0))

    def dense_sum(self) -> tuple[np.ndarray, float]:
        """The reading, and its distance from that of the sum before."""
        count, before = FEWEST, None
        while True:
            ratios, weights = self.frequencies(count)
            total = np.average([self.at(ratio) for ratio in ratios.tolist()], axis=0, weights=weights)
            if before is not None and ((change := error(before, total)) < SETTLED or count >= MOST):
                return total, change
            count, before = round(GROWTH * count), total


def reading(result: ws.Result) -> np.ndarray:
    end = result["end"]
    return np.asarray(end.stokes if "stokes" in end else end.irradiance if "irradiance" in end else end.power, float)


def _spectrum(rng: np.random.Generator, wavelength: float, widest: float) -> tuple[dict[str, Any], Any]:
    width = widest * 10 ** rng.uniform(-1.5, 0) if rng.random() < 0.6 else widest
    shape = str(rng.choice(["gaussian", "gaussian", "flat", "lines", "table"]))

    def midpoints(count: int) -> np.ndarray:
        return (2 * np.arange(count) + 1) / count - 1

    if shape == "gaussian":
        sigma = width / math.sqrt(8 * math.log(2))
        field = {"shape": shape, "width": width * wavelength}
        return field, lambda n: (1 + 4.4 * sigma * midpoints(n), np.exp(-((4.4 * midpoints(n)) ** 2) / 2))
    if shape == "flat":
        return {"shape": shape, "width": width * wavelength}, lambda n: (1 / (1 + width / 2 * midpoints(n)), np.ones(n))
    places = np.sort(rng.uniform(-1, 1, rng.integers(2, 6)))
    if shape == "lines":
        places -= places.mean()
        weights, lines = rng.uniform(0.2, 1, len(places)), wavelength * (1 + width / 2 * places)
        return {"lines": lines.tolist(), "weights": weights.tolist()}, lambda n: (wavelength / lines, weights)
    places, heights = np.concatenate([[-1], 0.9 * places, [1]]), [0, *rng.uniform(0.2, 1, len(places)), 0]
    table = [[wavelength * (1 + width / 2 * place), height] for place, height in zip(places, heights, strict=True)]
    return {"table": table}, lambda n: (1 / (1 + width / 2 * midpoints(n)), np.interp(midpoints(n), places, heights))


def _after(parts: Parts, kind: str, distance: float, name: str = "", port: str = "", **fields: Any) -> None:
    last = list(parts)[-1] + (f".{port}" if port else "")
    parts[name or f"{kind}{len(parts)}"] = {"type": kind, "after": last, "distance": distance, **fields}


def _end(rng: np.random.Generator, size: float) -> Parts:
    """A camera or a probe of this width, or a photodetector."""
    kind = str(rng.choice(["camera", "camera", "camera", "probe", "photodetector"]))
    if kind == "photodetector":
        return {"type": kind, "radius": size * rng.choice([0.1, 2])}
    return {"type": kind, "pixels": [48, 16], "pitch": size / 48}


def _michelson(rng: np.random.Generator, parts: Parts) -> str:
    """With a tilt, a delay, and perhaps glass in one arm or an iris before it."""
    wavelength = parts["light"]["wavelength"]
    if has_iris := rng.random() < 0.15:
        _after(parts, "iris", 0.02, radius=parts["light"]["waist"] * 1.2)
    glass = rng.choice([0, 10 ** rng.uniform(-4, -2.7)])
    _, group_index = ws.Window(thickness=1e-3).material.indices(wavelength)
    delay = (group_index - 1) * glass + rng.choice([0, 1, 6]) * rng.normal() * wavelength
    parts["bs"] = {"type": "beam_splitter", "at": [0, 0, 0.1], "normal": [-1, 0, -1]}
    if glass:
        parts["glass"] = {"type": "window", "at": [0, 0, 0.15], "thickness": glass}
    parts["near"] = {"type": "mirror", "at": [0, 0, 0.2], "tilt": (rng.normal(0, 1.5e-3, 2) * [1, 0.3]).tolist()}
    parts["far"] = {"type": "mirror", "at": [-0.1 - delay, 0, 0.1], "normal": [1, 0, 0]}
    parts["end"] = _end(rng, 2e-3) | {"at": [0.02, 0, 0.1], "normal": [1, 0, 0]}
    return f"Michelson with {glass * 1e3:.2f} mm of glass" + " and an iris" * has_iris


def _diffraction(rng: np.random.Generator, parts: Parts) -> str:
    kind, fields = [
        ("slits", {"count": int(rng.integers(2, 4)), "width": 4e-5, "separation": rng.uniform(1e-4, 3e-4)}),
        ("iris", {"radius": rng.uniform(1e-4, 4e-4)}),
        ("disc", {"radius": 1e-4}),
        ("vortex_plate", {"charge": 2, "design_wavelength": parts["light"]["wavelength"]}),
    ][rng.integers(4)]
    _after(parts, kind, 0.05, **fields)
    if has_lens := rng.random() < 0.5:
        _after(parts, "lens", 0.02, focal_length=0.15)
    parts["end"] = _end(rng, 3e-3 if kind == "slits" else 1e-3) | {"after": list(parts)[-1], "distance": 0.15}
    return kind + " and a lens" * has_lens


def _spectrometer(rng: np.random.Generator, parts: Parts) -> str:
    parts["light"]["waist"] = rng.uniform(1.5e-4, 3e-4)
    if is_grating := rng.random() < 0.6:
        _after(parts, "grating", 0.05, period=rng.uniform(5e-6, 2e-5), efficiencies={"1": 0.7})
    else:
        _after(parts, "prism", 0.05)
    _after(parts, "lens", 0.1, port="order_1" if is_grating else "", focal_length=0.1)
    if has_slit := rng.random() < 0.1:
        _after(parts, "iris", 0.1, radius=1e-4, shift=[rng.normal(0, 1e-4), 0])
    parts["end"] = _end(rng, 2e-3) | {"after": list(parts)[-1], "distance": 0.03 if has_slit else 0.1}
    return ("grating" if is_grating else "prism") + " and a lens" + " and a pinhole" * has_slit


def _polarization(rng: np.random.Generator, parts: Parts) -> str:
    wavelength, names = parts["light"]["wavelength"], []
    for _ in range(rng.integers(1, 4)):
        plate = {"design_wavelength": wavelength, "order": int(rng.choice([0, 2, 9])), "angle": rng.uniform(0, 3)}
        kind, fields = [
            ("half_wave_plate", plate),
            ("quarter_wave_plate", plate),
            ("mirror", {"turn": 1.5, "coating": "protected_silver"}),
            ("window", {"thickness": 4e-6, "coating": "uncoated", "tilt": [0.3, 0]}),
            ("beam_displacer", {"length": 2e-4, "angle": rng.uniform(0, 3)}),
        ][rng.integers(5)]
        _after(parts, kind, 0.03, **fields)
        names.append(kind)
    _after(parts, "polarizer", 0.03, angle=rng.uniform(0, 3))
    parts["end"] = _end(rng, 2e-3) | {"after": list(parts)[-1], "distance": 0.1}
    return ", ".join(names)


def _focus(rng: np.random.Generator, parts: Parts) -> str:
    parts["light"]["waist"] = rng.uniform(5e-4, 1.5e-3)
    parts["lens"] = {"part": str(rng.choice(["LA1509", "AC254-100-A"])), "after": "light", "distance": 0.05}
    parts["lens"]["shift"] = [rng.choice([0, 2e-5]), 0]
    fibre = {"type": "photodetector", "fibre": {"mode_field_diameter": 4e-5}}
    parts["end"] = (fibre if rng.random() < 0.3 else _end(rng, 2e-4)) | {"after": "lens", "distance": 0.0975}
    return f"the focus of {parts['lens']['part']}"


def case(seed: int) -> Case:
    """The bench of a seed."""
    rng = np.random.default_rng([17, seed])
    wavelength = rng.uniform(600e-9, 800e-9)
    state = {"theta": rng.uniform(0, 3), "phi": rng.uniform(-3, 3), "mu": 1}
    parts = {"light": {"type": "laser", "wavelength": wavelength, "waist": 6e-4, "polarization": state}}
    kind = [_michelson, _diffraction, _spectrometer, _polarization, _focus][seed % 5]
    description = kind(rng, parts)
    spectrum, frequencies = _spectrum(rng, wavelength, WIDEST)
    shape = spectrum.get("shape") or next(iter(spectrum))
    return Case(f"{description}, on a {parts['end']['type']}; {shape}", parts, spectrum, frequencies)


def main(first: int = 0, count: int = 50) -> int:
    errors = []
    for seed in range(first, first + count):
        one = case(seed)
        with warnings.catch_warnings(action="ignore", category=ws.WavesimWarning):
            result = one.bench.run(0)
            expected, change = one.dense_sum()
        errors.append(error(reading(result), expected))
        mark = "pass" if errors[-1] <= ACCURACY else "FAIL"
        print(
            f"{mark}  seed {seed}: error {errors[-1]:.1e} (sum {change:.0e}): {one.description}", *result.warnings[:1]
        )
    print(f"The worst of {count} is {max(errors):.1e}, and the median {np.median(errors):.1e}.")
    return int(max(errors) > ACCURACY)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
