"""The formulas of the four papers, from the built-in scenes."""

import math
from typing import Any

import numpy as np

import wavesim as ws
from validation import closed_forms as exact
from validation.check import EDGES, Curve, Run, check


def _state(run: Run, scene: str, changes: dict[str, Any]) -> Any:
    return run(ws.load(scene).set(changes)).state


@check("Papers", "mean = (3 + cosθ)/8, V = 2μ sinθ/(3 + cosθ), phase = φ")
def _(run: Run) -> Curve:
    """Sahoo and others: the interferogram of a qubit"""
    ideal = {
        "camera.sensor": None,
        "camera.pixels": [320, 64],
        "camera.pitch": ["20.8 um", "83.2 um"],
        "analysis.with_operators": False,
    }
    found, expected = list[float](), list[float]()
    for theta, phi, mu in (0.5, 1.0, 1.0), (1.9, -2.0, 0.8), (2.6, 0.3, 0.4):
        plates = {
            "hwp.retardance": 0,
            "qwp.retardance": 0,
            "laser.polarization": {"theta": theta, "phi": phi, "mu": mu},
        }
        figures = _state(run, "qsi_sagnac", ideal | plates).figures
        found += [figures["mean"], figures["visibility"] / np.sinc(20.8e-6 * 2.4e-3 / 632.8e-9), figures["phase"]]
        expected += exact.qsi_fringes(theta, phi, mu)
    return Curve(found, expected, label="mean, visibility and phase, for three states")


@check("Papers", "mean = (2|c_k|² + |c_{k+1}|²)/4, fringe amplitude = |c_k c_{k+1}|/2", quick=False)
def _(run: Run) -> Curve:
    """Sahoo and others: the bands of a qudit"""
    c = np.array([0.5, 0.1 + 0.7j, -0.5])
    rows = _state(run, "qsi_qudit", {"camera.sensor": None, "source.amplitudes": c}).comparison
    expected = np.column_stack(
        [(2 * abs(c[:-1]) ** 2 + abs(c[1:]) ** 2) / 4, abs(c[:-1] * c[1:]) / 2, np.angle(c[1:] / c[:-1])]
    )
    return Curve([row.noiseless for row in rows], expected.ravel(), label="mean, amplitude and phase, for two bands")


@check("Papers", "a₀ = 1, b₁ = cs S₂, a₂ = s²S₃/2, b₂ = s²S₁/2: 1, 0.2102, 0 and −0.2361")
def _(run: Run) -> Curve:
    """Mohammadi and others: the Fourier coefficients of one photon"""
    figures = _state(run, "fourier_tomography", {"analysis.counting": None}).figures
    return Curve(
        [figures["a"][0], figures["b"][1], figures["a"][2], figures["b"][2]],
        [1, 0.2102, 0, -0.2361],
        label="coefficient",
    )


@check("Papers", "ρ of (HV + RL)/√2, from plates at the ratio 5")
def _(run: Run) -> Curve:
    """Mohammadi and others: two photons"""
    ket = np.array([0.5, 1 - 0.5j, 0.5j, 0.5]) / math.sqrt(2)
    rho = _state(run, "fourier_tomography_pair", {"analysis.counting": None}).rho
    return Curve(rho.ravel(), np.outer(ket, ket.conj()).ravel(), label="element", quantity="Re ρ")


@check("Papers", "p = |⟨projector|state⟩|², through both modulators", EDGES, quick=False)
def _(run: Run) -> Curve:
    """Pears Stefano and others: the probabilities of a slit qudit"""
    ket = np.array([0.3, 0.2 + 0.4j, -0.5, 0.1 - 0.3j, 0.35j, -0.2 - 0.2j, 0.4])
    changes = {
        "slm_1.pattern.amplitudes": ket,
        "counter.counting": None,
        "filter_camera.present": False,
        "image_camera.present": False,
    }
    figures = _state(run, "slit_qudit", changes).figures
    ket, r = ket / np.linalg.norm(ket), figures["reference"]
    pairs = [
        abs(ket[r] + np.exp(-0.5j * math.pi * (step - 0.5)) * ket[k]) ** 2 / 2
        for k in range(7)
        if k != r
        for step in (1, 2, 3)
    ]
    return Curve(figures["probabilities"], [*abs(ket) ** 2, *pairs], label="projector", quantity="probability")


@check("Papers", "Tr ρ² = (5 + 4cos²4τ)/9", quick=False)
def _(run: Run) -> Curve:
    """Curic and others: the purity behind the mixer"""
    tau, small = (
        np.array([0, 10, 22.5]),
        {"camera.sensor": None, "camera.pixels": [386, 260], "camera.pitch": "19.2 um"},
    )
    found = [_state(run, "path_tomography", small | {"hwp_tau.angle": math.radians(one)}).purity for one in tau]
    return Curve(found, (5 + 4 * np.cos(4 * np.radians(tau)) ** 2) / 9, tau, "τ (deg)", "purity")
