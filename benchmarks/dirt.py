"""The scene qsi_sagnac with dirt on it: a noiseless 1280 × 1024 frame, traced afresh each time.

Times are CPU time on one thread, in single precision. Errors are against `dirty_script` in double precision, on a grid
that has converged. Each peer runs that script on three grids: at the camera's pitch, on the coarsest that is as
accurate as wavesim is, and on the coarsest that meets wavesim's default accuracy. It may draw its edges either way.
"""

import itertools
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import wavesim as ws
from benchmarks import torch_optics
from benchmarks.dirty_script import (
    DUST_AT,
    IRIS_AT,
    PITCH,
    Dirt,
    Script,
    lightpipes_hop,
    numpy_hop,
    phase_between_the_arms,
    prysm_hop,
    torchoptics_hop,
)
from benchmarks.harness import afresh, cpu_seconds, error, on_one_core, peak_memory, show, verdict

ALL = "figure, ghosts, iris and dust"
MOST_TIMES_THE_IDEAL = {
    "figure on three mirrors": 8,
    "ghosts of the window": 10,
    "an iris": 15,
    "a waist of 2.4 mm": 15,
    "20 specks": 25,
    ALL: 60,
}
COARSE = [(256, 8), (320, 6), (384, 6), (400, 5), (512, 5), (512, 4), (640, 4), (768, 4), (1024, 3)]
GRIDS = {
    "scripts on the camera's own pitch": ([(1280, 1), (2048, 1)], None),
    "scripts on the coarsest grid that is as accurate": (COARSE, None),
    "scripts on the coarsest grid that is right to 1e-3": (COARSE, 1e-3),
}
"""That a peer may use, from the quickest on: the samples across, and the pitch in pixels. It takes the first that
meets the error beside them, or wavesim's own for None. Failing all, it takes the most accurate."""
BANDS, WIDEST_BAND = (0.4, 0.5), 20e3
"""Up to which it may draw edges from their spectra: in cycles per sample, and at most this in cycles/m. Light that is
steeper misses the camera."""
FEW_SAMPLES, MANY_SAMPLES = 2, 10
"""The time of one stored sample is the slope between two such sets, which leaves out the set-up."""


def benches() -> dict[str, ws.Bench]:
    """By what is wrong with each."""
    ideal = ws.Bench(ws.load("qsi_sagnac").set({"camera.sensor": None}).parts)
    figures = {f"m{number}.figure": {"flatness": "lambda/10", "seed": number} for number in (1, 2, 3)}
    ghosts = {"window.reflectance": 0.04}
    iris = {"iris": ws.Iris(at=[0, 0, IRIS_AT], radius="1.5 mm")}
    few, many = ({"dust": ws.Dust(at=[0, 0, DUST_AT], count=count)} for count in (20, 200))
    return {
        "ideal": ideal,
        "figure on three mirrors": ideal.set(figures),
        "ghosts of the window": ideal.set(ghosts),
        "an iris": ws.Bench({**ideal.parts, **iris}),
        "a waist of 2.4 mm": ideal.set({"laser.waist": "2.4 mm"}),
        "20 specks": ws.Bench({**ideal.parts, **few}),
        "200 specks": ws.Bench({**ideal.parts, **many}),
        ALL: ws.Bench({**ideal.parts, **iris, **few}).set(figures | ghosts),
    }


def dirt_of(bench: ws.Bench) -> Dirt:
    """What a script is told."""
    parts: Mapping[str, Any] = bench.parts
    return Dirt(
        waist=parts["laser"].waist[0],
        iris=parts["iris"].radius if "iris" in parts else None,
        specks=np.reshape(parts["dust"].centres if "dust" in parts else [], (-1, 2)),
        reflectance=parts["window"].reflectance,
        figures={name: parts[name].figure_error for name in ("m1", "m2", "m3")} if parts["m1"].figure else None,
    )


@on_one_core()
def run() -> bool:
    dirty = benches()
    work = {name: afresh(bench) for name, bench in dirty.items()}
    reference = Script(numpy_hop, 1024, 3 * PITCH, band=25e3, double=True)
    phase = phase_between_the_arms(lambda phase: reference.frame(Dirt(), phase), work["ideal"]())
    exact = {name: reference.frame(dirt_of(bench), phase) for name, bench in dirty.items()}
    errors = {name: error(work[name](), exact[name]) for name in dirty}
    times = cpu_seconds(work, rounds=5)
    show("The Sagnac bench with dirt", times, errors)
    met = [
        verdict(f"{name}, over the ideal frame", times[name] / times["ideal"], most, at_most=True)
        for name, most in MOST_TIMES_THE_IDEAL.items()
    ]
    met.append(verdict("ten times the specks", times["200 specks"] / times["20 specks"], 10, at_most=True))
    memory = peak_memory(f"from benchmarks.dirt import benches; benches()[{ALL!r}].run()")
    met.append(verdict("peak memory of the whole process, with all of it", memory / 1e6, 1000, " MB", at_most=True))

    stored_samples(dirty[ALL], 1)  # the import of the store is not timed
    sets = {str(count): partial(stored_samples, dirty[ALL], count) for count in (FEW_SAMPLES, MANY_SAMPLES)}
    few, many = cpu_seconds(sets, rounds=3).values()
    sample = (many - few) / (MANY_SAMPLES - FEW_SAMPLES)
    for title, (grids, allowed) in GRIDS.items():
        met += _against_peers(title, grids, allowed, sample, dirty[ALL], phase, exact[ALL])
    return all(met)


def stored_samples(bench: ws.Bench, count: int) -> None:
    """So many noisy ones, each with its own dust and figures, on one core."""
    seeds = {
        address: {"random": True} for address in ("dust.seed", *(f"m{number}.figure.seed" for number in (1, 2, 3)))
    }
    noisy = ws.Bench(bench.set({"camera.sensor": {"read_noise": 6}}).parts, tolerance={"fields": seeds})
    with tempfile.TemporaryDirectory() as folder:
        noisy.dataset(Path(folder) / "set.zarr", count, workers=1, device="cpu")


def _against_peers(
    title: str,
    grids: list[tuple[int, int]],
    allowed: float | None,
    sample: float,
    bench: ws.Bench,
    phase: float,
    exact: np.ndarray,
) -> list[bool]:
    dirt, race = dirt_of(bench), {"wavesim": afresh(bench)}
    errors = {"wavesim": error(race["wavesim"](), exact)}
    tried: dict[tuple[int, float, float | None], float] = {}
    for (size, pixels), band in itertools.product(grids, (None, *BANDS)):
        # The libraries give the same frames, so plain NumPy chooses the grid.
        choice = size, pixels * PITCH, band and min(band / (pixels * PITCH), WIDEST_BAND)
        if choice not in tried:
            tried[choice] = error(Script(numpy_hop, *choice).frame(dirt, phase), exact)
        if tried[choice] <= (allowed or errors["wavesim"]):
            break
    size, pitch, band = min(tried, key=tried.__getitem__)
    times = cpu_seconds(race, rounds=5)
    peers = {"LightPipes": lightpipes_hop, "prysm": prysm_hop}
    for name, hop in (peers | ({"TorchOptics": torchoptics_hop} if torch_optics.is_installed() else {})).items():
        hop(np.ones((8, 8), np.complex64), PITCH, 1e-3)  # its import is not timed
        script, frames = Script(hop, size, pitch, band), []
        times |= cpu_seconds({name: lambda: frames.append(script.frame(dirt, phase))}, 3 if size < 1000 else 1)  # noqa: B023
        errors[name] = error(frames[0], exact)
    times["wavesim, a stored noisy sample"] = sample
    edges = f"edges up to {band / 1e3:.0f} cycles/mm" if band else "grey edges"
    show(f"With all of it, against {title}: {size}² samples at {pitch * 1e6:.1f} µm, {edges}", times, errors)
    if "TorchOptics" in times:
        print(f"  → against TorchOptics: {times['TorchOptics'] / times['wavesim']:.3g}×")
    return [
        verdict("against LightPipes", times["LightPipes"] / times["wavesim"], 30),
        verdict("against prysm", times["prysm"] / times["wavesim"], 10),
        verdict(
            "a stored sample, against a bare frame of LightPipes",
            times["LightPipes"] / times["wavesim, a stored noisy sample"],
            15,
        ),
    ]
