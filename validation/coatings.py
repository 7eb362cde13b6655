"""Coatings against the `tmm` package, which multiplies transfer matrices where wavesim sums echoes."""

import math

import numpy as np

import wavesim as ws
from validation.benches import line
from validation.check import Curve, Run, check
from wavesim.optics.thin_films import Film, coefficients
from wavesim.units import mm, nm

WAVELENGTH = 632.8 * nm


def random_films(rng: np.random.Generator, most: int = 12, absorbing: bool = True) -> list[Film]:
    """Mostly clear films of up to 300 nm, and now and then a thin absorber."""
    films = []
    for _ in range(rng.integers(most + 1)):
        if absorbing and rng.random() < 0.2:
            films.append(Film(complex(rng.uniform(0.05, 3), rng.uniform(0, 5)), rng.uniform(0, 20 * nm)))
        else:
            films.append(Film(rng.uniform(1, 2.5), rng.uniform(0, 300 * nm)))
    return films


def by_tmm(wavelength: float, angle: float, n_before: float, films: list[Film], n_behind: complex) -> list[complex]:
    """r_s, r_p, t_s and t_p, with each t scaled so that |t|² is the transmittance."""
    import tmm

    indices = [n_before, *(film.n for film in films), n_behind]
    thicknesses = [math.inf, *(film.thickness for film in films), math.inf]
    s, p = (tmm.coh_tmm(polarization, indices, thicknesses, angle, wavelength) for polarization in "sp")
    totally_reflected = not complex(n_behind).imag and n_before * math.sin(angle) > complex(n_behind).real
    t_s, t_p = (0j if totally_reflected else one["t"] / abs(one["t"]) * math.sqrt(one["T"]) for one in (s, p))
    return [s["r"], p["r"], t_s, t_p]


@check("Peers", "tmm: r_s, r_p, t_s and t_p, with their phases", 1e-9)
def _(run: Run) -> Curve:
    """Random stacks, with metals and total reflection"""
    rng = np.random.default_rng(16)
    ours: list[complex] = []
    theirs: list[complex] = []
    for _ in range(100):
        n_behind = complex(rng.uniform(1, 3), rng.uniform(0, 8) if rng.random() < 0.3 else 0)
        case = rng.uniform(300 * nm, 1600 * nm), rng.uniform(0, 1.55), rng.uniform(1, 2), random_films(rng), n_behind
        ours += coefficients(*case)
        theirs += by_tmm(*case)
    return Curve(ours, theirs, quantity="real part of each coefficient")


@check("Peers", "tmm: R_s and R_p, as a power meter reads them", 1e-9)
def _(run: Run) -> Curve:
    """Mirrors of random stacks, on the table"""
    rng = np.random.default_rng(17)
    ours, theirs = [], []
    for _ in range(6):
        films, angle, metal = random_films(rng), rng.uniform(0.2, 1.3), complex(rng.uniform(0.05, 2), rng.uniform(2, 8))
        mirror = {"turn": math.pi - 2 * angle, "coating": {"layers": films, "substrate": metal}}
        for polarization, r in zip("VH", by_tmm(WAVELENGTH, angle, 1, films, metal), strict=False):
            laser = ws.Laser(wavelength=WAVELENGTH, waist=0.3 * mm, power=1, polarization=polarization)
            bench = line(laser, (0.1, ws.Mirror, mirror), (0.1, ws.Photodetector, {}))
            ours.append(float(bench.run(accuracy=run.accuracy)["end"].power))
            theirs.append(abs(r) ** 2)
    return Curve(ours, theirs, quantity="reflectance")


@check("Peers", "tmm: the whole plate as one coherent stack")
def _(run: Run) -> Curve:
    """An etalon with a different coating on each face"""
    front, back = [Film(2.3, 70 * nm), Film(1.38, 110 * nm), Film(2.3, 70 * nm)], [Film(2.0, 50 * nm)]
    laser = ws.Laser(wavelength=WAVELENGTH, waist=1 * mm, power=1)
    thicknesses = 0.1 * mm + np.linspace(0, WAVELENGTH / 3, 6)
    ours, theirs = [], []
    for thickness in thicknesses:
        window = {
            "thickness": thickness,
            "material": 1.5,
            "coating": {"layers": front},
            "back_coating": {"layers": back},
        }
        ours.append(float(run(line(laser, (0.1, ws.Window, window), (0.1, ws.Photodetector, {})))["end"].power))
        theirs.append(abs(by_tmm(WAVELENGTH, 0, 1, [*front, Film(1.5, thickness), *back], 1)[2]) ** 2)
    return Curve(ours, theirs, (thicknesses - 0.1 * mm) / nm, "thickness beyond 0.1 mm (nm)", "transmittance")
