"""Fourier transform tomography on a bench: for each photon a turning plate, a polarizing splitter and two counters.

    p(t) = Tr[ρ M₁(θ₁(t)) ⊗ M₂(θ₂(t)) ⊗ …]

is the chance of each coincidence, where M is a counter's operator with its plate at the angle θ. The Fourier
coefficients of p give the Stokes parameters (Mohammadi, Brańczyk and James, "Fourier Transform Quantum State
Tomography", 2013). Here the counts are made; `reconstruct.fourier` inverts them.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from wavesim.detect.coincidences import Coincidences, expectation, joint_operators
from wavesim.detect.operators import photon_operators
from wavesim.errors import ReconstructionError, SceneError, about
from wavesim.experiments.base import Analysis, leaving_sources, named_part, warn
from wavesim.experiments.lab_data import as_numbers
from wavesim.experiments.outcome import Comparison, Outcome, fit_curve
from wavesim.experiments.photons import JointState, basis_labels, joint_state
from wavesim.experiments.simulation import Simulation
from wavesim.parts.base import Part
from wavesim.parts.detectors import Photodetector
from wavesim.parts.plates import WavePlate
from wavesim.parts.sources import Laser
from wavesim.reconstruct.fourier import FourierDesign, reconstruct_fourier, stokes_response, transmitted_share
from wavesim.reconstruct.likelihood import LikelihoodEstimate, maximum_likelihood, pauli_strings
from wavesim.reconstruct.metrics import concurrence, fidelity, nearest_state
from wavesim.runtime.seeds import random_stream
from wavesim.schema.model import Model
from wavesim.schema.quantities import OrNone, several, whole
from wavesim.shortcuts import Shortcut

PLATE_HARMONICS = Shortcut("plate_harmonics", "the bench is traced at every angle that a turning plate takes")

TRACED_ANGLES = (9, 27, 81)
"""How many angles of a plate are traced, until they suffice. One that is flat and square to the beam gives a counter's
operator only the harmonics 0, 2θ and 4θ, which 2 × 4 + 1 angles fix. A tilt or a wedge adds higher ones."""
HARMONIC_MARGIN = 100
"""The harmonics that should be missing must be this far below `accuracy`, as counts are good to far better than it."""
BYTES_PER_ELEMENT = 64.0
"""Of a joint operator at one instant: a complex number, in up to four copies."""
RESAMPLES, MOST_RESAMPLED_PHOTONS = 50, 3
"""So many resamples give the errors to 1/√(2 × 50), or 10 %. With more photons they would take too long."""
LISTED_HARMONICS = 13
"""The comparison lists harmonics 0 to 12 at most, which are all that two photons have at the ratio 5."""


class Arm(Model):
    """One photon's way in Fourier transform tomography.

    Args:
        source: The name of a laser that gives the photon its beam. Its polarization is not used. Required.
        plate: The name of the wave plate that turns. It starts from its own `angle`. Required.
        detectors: The names of the photodetectors behind the polarizing splitter: transmitted, then reflected.
            Required.
        ratio: How many half turns the plate makes in one period, from −1000 to 1000. Default: 1.
    """

    source: str
    plate: str
    detectors: Annotated[tuple[str, str], several("transmitted", "reflected")]
    ratio: Annotated[int, *whole(-1000, 1000)] = 1


class Record(NamedTuple):
    """Each is [bin, outcome], and the operators have [D, D] more."""

    counts: np.ndarray
    probabilities: np.ndarray
    background: np.ndarray | float
    """The mean accidental counts, which a lab finds from its singles rates."""
    operators: np.ndarray
    """Those of the true bench."""


class FourierAnalysis(Analysis):
    """`method = "fourier_tomography"`: the polarization state of one to four photons, from plates that turn steadily.

    Args:
        state: That of the photons: a Bell state's name such as "phi+", letters such as "HV", letters with their
            amplitudes such as {"HV": 1, "RL": 1}, a ket or a density matrix. Required.
        arms: For each photon its `source`, `plate`, `detectors` and `ratio`, as `Arm` describes them. Required.
        bins: Into how many equal times the counts of one period are sorted, from 1 to 5000. Default: 64.
        counting: The source's rate and the counters, as `Coincidences` describes them. Its `duration` is that of one
            bin. Default: none, so that the exact probabilities are used.
        with_operators: Whether counts are reconstructed a second time, by an estimator that knows the true bench.
            Default: True.
    """

    method: ClassVar = "fourier_tomography"

    state: JointState
    arms: tuple[Arm, ...]
    bins: Annotated[int, *whole(1, 5000)] = 64
    counting: OrNone[Coincidences] = None
    with_operators: bool = True

    def check(self, parts: Mapping[str, Part]) -> None:
        if len(joint_state(self.state)) != 2 ** len(self.arms):
            raise SceneError(f"field 'state' is not one of {len(self.arms)} photons. Give one arm for each photon.")
        with about("field 'arms'"):
            for arm in self.arms:
                named_part(parts, "source", arm.source, Laser)
                for name in arm.detectors:
                    named_part(parts, "detectors", name, Photodetector)
                named_part(parts, "plate", arm.plate, WavePlate)
        nominal = self.nominal_parts(parts)
        with about("field 'arms'"):
            self.design(nominal).check()

    def design(self, parts: Mapping[str, Part]) -> FourierDesign:
        """The plates' starting angles, and their retardances without any error.

        Args:
            parts: The bench's, by name.
        """
        retardances, start_angles = [], []
        for arm in self.arms:
            plate = parts[named_part(parts, "plate", arm.plate, WavePlate)]
            assert isinstance(plate, WavePlate)
            retardances.append(math.remainder(plate.retardance, math.tau))
            start_angles.append(math.remainder(plate.angle, math.tau))
        return FourierDesign(
            retardances=tuple(retardances),
            ratios=tuple(arm.ratio for arm in self.arms),
            bins=self.bins,
            start_angles=tuple(start_angles),
        )

    def record(self, simulation: Simulation, seed: int) -> Record:
        """What the counters see in one period.

        Args:
            simulation: The bench.
            seed: For the noise.
        """
        prepared = joint_state(self.state)
        weights, arms = self._weights(simulation), self._arm_operators(simulation)
        operators = _in_each_bin(arms, weights)
        probabilities = np.maximum(expectation(operators, prepared), 0)
        if not self.counting:
            return Record(probabilities, probabilities, 0.0, operators)
        true, accidental = self.counting.expected(prepared, arms)
        background = weights @ accidental
        counts = np.random.default_rng(random_stream(seed, "coincidences")).poisson(weights @ true + background)
        return Record(counts, probabilities, background, operators)

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        prepared = joint_state(self.state)
        design = self.design(self.nominal_parts(simulation.calibrated.parts))
        counts, probabilities, background, operators = self.record(simulation, seed)
        weights = self._weights(simulation)
        linear = reconstruct_fourier(counts, design, background)
        rho = nearest_state(linear)
        figures: dict[str, Any] = {
            "rank": design.rank,
            "variance": design.variance,
            "counts": counts.tolist(),
            "probabilities": probabilities.tolist(),
            "linear_real": linear.real.tolist(),
            "linear_imag": linear.imag.tolist(),
            "fidelity_of_formula": fidelity(rho, prepared),
        }
        if self.counting:
            resamples = RESAMPLES if len(self.arms) <= MOST_RESAMPLED_PHOTONS else 0
            stream = random_stream(seed, "bootstrap")
            estimate = maximum_likelihood(
                _in_each_bin(_ideal_arms(design), weights), counts, background, resamples, stream
            )
            warn(simulation, estimate.warnings)
            rho = estimate.rho
            figures |= _likelihood_figures(estimate)
        if self.counting and self.with_operators:
            if simulation.before_drift is not None:  # even this estimator knows the bench only as it was
                operators = _in_each_bin(self._arm_operators(simulation.calibrated), weights)
            informed = maximum_likelihood(operators, counts, background, resamples=0)
            figures["fidelity_with_operators"] = fidelity(informed.rho, prepared)
        if len(self.arms) == 2:
            figures["concurrence"] = concurrence(rho)

        measured = transmitted_share(counts, design, background)
        cosines, sines = design.coefficients(measured)
        times = "time", (np.arange(self.bins) + 0.5) / self.bins, "periods"
        return Outcome(
            method=self.method,
            rho=rho,
            prepared=prepared,
            basis=basis_labels(len(self.arms)),
            figures=figures | {"a": cosines.tolist(), "b": sines.tolist()},
            comparison=_compare(design, _signal(design, prepared), transmitted_share(probabilities, design), measured),
            fit=fit_curve(measured, _signal(design, linear), "share with every photon transmitted", against=times),
            frames={},
            calibration="",
            plane=leaving_sources(simulation.parts, [arm.source for arm in self.arms]),
        )

    def reconstruct(self, model: Simulation, data: Any, resamples: int) -> LikelihoodEstimate:
        counts, size = as_numbers(data, "the counts"), 2 ** len(self.arms)
        if counts.shape != (self.bins, size):
            raise ReconstructionError(
                f"the counts have the shape {counts.shape}, and this bench gives {(self.bins, size)}: [bin, outcome]. "
                "Set 'analysis.bins' to match."
            )
        weights, arms = self._weights(model), self._arm_operators(model)
        operators = _in_each_bin(arms, weights)
        background: Any = 0.0
        if self.counting:  # accidentals depend a little on the state, so a first estimate gives them
            first = maximum_likelihood(operators, counts, resamples=0)
            background = weights @ self.counting.expected(first.rho, arms)[1]
        return maximum_likelihood(operators, counts, background, resamples)

    def _weights(self, simulation: Simulation) -> np.ndarray:
        """Of the instants that average over a bin, if there is room for the operators at all of them."""
        _, weights = self.design(simulation.parts).angles()
        size = BYTES_PER_ELEMENT * self.bins * len(weights) * 8 ** len(self.arms)
        simulation.settings.require_memory(size, "the operators of every bin", "Use fewer bins")
        return weights

    def _arm_operators(self, simulation: Simulation) -> list[np.ndarray]:
        """For each arm, [bin, instant, detector, 2, 2]."""
        angles, _ = self.design(simulation.parts).angles()
        return [_operators_at_angles(simulation, arm, of_arm) for arm, of_arm in zip(self.arms, angles, strict=True)]


def _operators_at_angles(simulation: Simulation, arm: Arm, angles: np.ndarray) -> np.ndarray:
    """[..., detector, 2, 2]: the arm's operators at any angles of its plate."""
    if not PLATE_HARMONICS.on:
        operators = np.array([_operators_at(simulation, arm, float(angle)) for angle in angles.flat])
        return operators.reshape(*angles.shape, *operators.shape[1:])
    accuracy = simulation.settings.accuracy
    for count in TRACED_ANGLES:
        samples = [_operators_at(simulation, arm, math.tau * i / count) for i in range(count)]
        coefficients = np.fft.fft(np.array(samples), axis=0) / count
        harmonics = np.rint(np.fft.fftfreq(count, 1 / count))
        # Among nine angles, a wedge shows in the odd harmonics, and a tilt's 6θ and 8θ alias onto them. Among more,
        # the series has ended if its highest third is empty.
        should_be_missing = harmonics % 2 == 1 if count == TRACED_ANGLES[0] else np.abs(harmonics) > count / 3
        left_over = np.abs(coefficients[should_be_missing]).max()
        brightest = np.abs(coefficients).max()
        if left_over <= brightest * accuracy / HARMONIC_MARGIN:
            break
    if left_over > brightest * accuracy:
        simulation.log.warn(
            f"analysis: the light at the counters changes too sharply as '{arm.plate}' turns, so the counts may be "
            f"off by {left_over / brightest:.1%} or more. Lessen its tilt or its wedge, or widen the detectors."
        )
    return np.tensordot(np.exp(1j * angles[..., None] * harmonics), coefficients, 1)


def _operators_at(simulation: Simulation, arm: Arm, angle: float) -> list[np.ndarray]:
    """Of the arm's two detectors, from a trace with its plate at this angle."""
    parts = simulation.parts
    turned = simulation.changed(named_part(parts, "arms", arm.plate), angle=angle)
    readouts = [turned.readouts[named_part(parts, "arms", name)] for name in arm.detectors]
    return [photon_operators(readout, turned.light, named_part(parts, "arms", arm.source)) for readout in readouts]


def _ideal_arms(design: FourierDesign) -> list[np.ndarray]:
    """For each arm, [bin, instant, detector, 2, 2]: M = χ·σ/2 behind a perfect splitter, and 1 − M beside it."""
    arms = []
    for retardance, angles in zip(design.retardances, design.angles()[0], strict=True):
        transmitted = np.tensordot(stokes_response([retardance], angles[None]), pauli_strings(1), 1)
        arms.append(np.stack([transmitted, np.eye(2) - transmitted], axis=-3))
    return arms


def _in_each_bin(arms: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """[bin, outcome, D, D]: the operator of each coincidence, as a mean over the bin."""
    return np.einsum("t,btoij->boij", weights, joint_operators(arms))


def _signal(design: FourierDesign, rho: np.ndarray) -> np.ndarray:
    """By the paper's formula, the share of each bin's counts that has every photon transmitted."""
    return design.matrix @ expectation(pauli_strings(len(design.ratios)), rho)


def _likelihood_figures(estimate: LikelihoodEstimate) -> dict[str, Any]:
    figures: dict[str, Any] = {
        "deviance": estimate.deviance,
        "degrees_of_freedom": estimate.degrees_of_freedom,
    }
    if len(estimate.resamples):
        figures["rho_real_error"] = estimate.rho_error.real.tolist()
        figures["rho_imag_error"] = estimate.rho_error.imag.tolist()
    return figures


def _compare(
    design: FourierDesign, closed_form: np.ndarray, noiseless: np.ndarray, measured: np.ndarray
) -> tuple[Comparison, ...]:
    """The Fourier coefficients a_f and b_f of three signals."""
    series = [design.coefficients(signal) for signal in (closed_form, noiseless, measured)]
    highest = 2 * sum(map(abs, design.ratios))
    resolved = len(series[0][0])
    rows = []
    for f in range(min(highest + 1, resolved, LISTED_HARMONICS)):
        rows.append(Comparison(f"a{f}", *(float(cosines[f]) for cosines, _ in series)))
        if f > 0:
            rows.append(Comparison(f"b{f}", *(float(sines[f]) for _, sines in series)))
    return tuple(rows)
