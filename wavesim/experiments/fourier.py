"""Fourier transform tomography on a bench: a turning plate, a polarizing splitter and two counters a photon."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
import xarray as xr

from wavesim.detect.coincidences import Coincidences, expectation, joint_operators
from wavesim.detect.operators import measurement_operators
from wavesim.errors import SceneError, about
from wavesim.experiments.base import Analysis, Comparison, Outcome, named_part
from wavesim.experiments.photons import JointState, basis_labels, joint_state
from wavesim.experiments.simulation import Simulation
from wavesim.parts.base import Part
from wavesim.parts.detectors import Photodetector
from wavesim.parts.plates import WavePlate
from wavesim.parts.sources import Laser
from wavesim.reconstruct.fourier import FourierDesign, reconstruct_fourier, transmitted_share
from wavesim.reconstruct.likelihood import maximum_likelihood, pauli_strings
from wavesim.reconstruct.metrics import concurrence, fidelity, nearest_state
from wavesim.runtime.seeds import random_stream
from wavesim.schema.model import Model
from wavesim.schema.quantities import OR_NONE, several, whole

_ANGLES = 9  # a detector's operator goes as cos 4θ at most, and a wedge adds the odd harmonics


class Arm(Model):
    source: str
    """A laser that gives the photon its beam. Its polarization is not used."""
    plate: str
    """It starts from its own `angle`."""
    detectors: Annotated[tuple[str, str], several("transmitted", "reflected")]
    ratio: Annotated[int, *whole(-1000, 1000)] = 1


class FourierAnalysis(Analysis):
    method: ClassVar = "fourier_tomography"

    state: JointState
    arms: tuple[Arm, ...]
    bins: Annotated[int, *whole(1, 5000)] = 64
    counting: Annotated[Coincidences | None, OR_NONE] = None
    """Its `duration` is that of one bin. With none, the exact probabilities are used."""

    def check(self, parts: Mapping[str, Part]) -> None:
        if len(joint_state(self.state)) != 2 ** len(self.arms):
            raise SceneError(f"field 'state' is not one of {len(self.arms)} photons. Give one arm for each photon.")
        with about("field 'arms'"):
            for arm in self.arms:
                named_part(parts, "source", arm.source, Laser)
                for name in arm.detectors:
                    named_part(parts, "detectors", name, Photodetector)
            self.design(parts).check()

    def design(self, parts: Mapping[str, Part]) -> FourierDesign:
        """What the lab believes of its plates: their retardance without its error."""
        plates = [
            plate
            for arm in self.arms
            if isinstance(plate := parts[named_part(parts, "plate", arm.plate, WavePlate)], WavePlate)
        ]
        return FourierDesign(
            retardances=tuple(math.remainder(plate.retardance, math.tau) for plate in plates),
            ratios=tuple(arm.ratio for arm in self.arms),
            bins=self.bins,
            start_angles=tuple(math.remainder(plate.angle, math.tau) for plate in plates),
        )

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        design, prepared = self.design(simulation.calibrated.parts), joint_state(self.state)
        (angles, weights), believed = self.design(simulation.parts).angles(), design.angles()[0]
        simulation.settings.require_memory(
            64.0 * angles[0].size * len(prepared) ** 3, "the operators of every bin", "Use fewer bins"
        )
        arms = [_turning(simulation, arm, angle) for arm, angle in zip(self.arms, angles, strict=True)]
        operators = np.einsum("t,btoij->boij", weights, joint_operators(arms))
        clean = counts = np.maximum(expectation(operators, prepared), 0)
        background: Any = 0.0
        if self.counting:
            true, background = (weights @ part for part in self.counting.expected(prepared, arms))
            counts = np.random.default_rng(random_stream(seed, "coincidences")).poisson(true + background)

        linear = reconstruct_fourier(counts, design, background)
        figures: dict[str, Any] = {"rank": design.rank, "variance": design.variance, "counts": counts.tolist()}
        figures["probabilities"] = clean.tolist()
        figures |= {"linear_real": linear.real.tolist(), "linear_imag": linear.imag.tolist()}
        rho = nearest_state(linear)
        figures["fidelity_of_formula"] = fidelity(rho, prepared)
        if self.counting:
            if simulation.before_drift is not None:
                known = [
                    _turning(simulation.calibrated, arm, angle) for arm, angle in zip(self.arms, believed, strict=True)
                ]
                operators = np.einsum("t,btoij->boij", weights, joint_operators(known))
            estimate = maximum_likelihood(
                operators, counts, background, 50 if len(prepared) < 16 else 0, random_stream(seed, "bootstrap")
            )
            rho = estimate.rho
            figures |= {
                "fidelity_with_operators": fidelity(rho, prepared),
                "deviance": estimate.deviance,
                "degrees_of_freedom": estimate.degrees_of_freedom,
            }
            if len(estimate.resamples):
                figures |= {
                    "rho_real_error": estimate.rho_error.real.tolist(),
                    "rho_imag_error": estimate.rho_error.imag.tolist(),
                }
            for warning in estimate.warnings:
                simulation.log.warn(f"analysis: {warning}")
        if len(self.arms) == 2:
            figures["concurrence"] = concurrence(rho)

        def signal(state: np.ndarray) -> np.ndarray:
            return design.matrix @ expectation(pauli_strings(len(self.arms)), state)

        seen = transmitted_share(counts, design, background)
        series = [design.coefficients(one) for one in (signal(prepared), transmitted_share(clean, design), seen)]
        figures |= {"a": series[2][0].tolist(), "b": series[2][1].tolist()}
        comparison = [
            Comparison(f"{'ab'[kind]}{f}", *(float(one[kind][f]) for one in series))
            for f in range(min(2 * sum(map(abs, design.ratios)) + 1, len(series[0][0]), 13))
            for kind in range(2 if f else 1)
        ]
        fit = xr.Dataset(
            {
                "data": ("time", seen, {"units": "share with every photon transmitted"}),
                "model": ("time", signal(linear)),
            },
            {"time": ("time", (np.arange(self.bins) + 0.5) / self.bins, {"units": "periods"})},
        )
        return Outcome(
            self.method, rho, prepared, basis_labels(len(self.arms)), figures, tuple(comparison), fit, {}, ""
        )


def _turning(simulation: Simulation, arm: Arm, angles: np.ndarray) -> np.ndarray:
    """[..., detector, 2, 2]: the arm's operators at any angles of its plate, from a trace at each of a few."""
    source, plate, *detectors = (
        named_part(simulation.parts, "arms", name) for name in (arm.source, arm.plate, *arm.detectors)
    )
    traced = (simulation.changed(plate, angle=math.tau * i / _ANGLES) for i in range(_ANGLES))
    samples = [[measurement_operators(one.readouts[name], one.light, source) for name in detectors] for one in traced]
    harmonics = np.fft.fft(np.array(samples), axis=0) / _ANGLES
    return np.tensordot(np.exp(1j * angles[..., None] * np.fft.fftfreq(_ANGLES, 1 / _ANGLES)), harmonics, 1)
