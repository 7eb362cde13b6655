"""The calibration of qudit interferography: where each band is in a frame, and what ideal parts would give there.

    level = scale × (2|c_k|² + |c_{k+1}|²)/4,    amplitude = gain × c_k* c_{k+1}/2

Each band has its own scale and complex gain, which one known state fixes (see `qudit` for the method). A second state
tells which end of the row is c_0, and the sign of the phase.
"""

import itertools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.calibration import Calibration, Complex
from wavesim.reconstruct.carrier import Carrier
from wavesim.reconstruct.fringes import Fringes, fit_fringes
from wavesim.reconstruct.stacks import as_stack
from wavesim.schema.model import Model
from wavesim.schema.quantities import NonNegative, Positive

FAINTEST_REFERENCE = 1e-3
"""Of a reference's largest amplitude. A smaller one counts as zero: it has a millionth of the light."""
SMOOTHING = 40
"""The profile across the bands is blurred by one band's share of the frame over this: noise goes, and spots stay."""
LEAST_PROMINENCE = 0.08
"""Of the profile's range. The faintest spot of an even state has a third of the brightest's light: this is a margin."""
UNEVEN_SHARE, UNEVEN_PIXELS = 0.2, 2
"""The spacings of the spots may differ by this margin of their mean, and by the rounding of two places to pixels."""
CLEARLY_WORSE, LEAST_MISFIT = 2, 1e-4
"""Every other order and sign must miss by so many times the best's misfit, and this much more. Both are margins."""


def ideal_bands(ket: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the complex fringe amplitude of the d + 1 spots, from the one that holds c_0 alone."""
    h = np.append(0, ket)
    v = np.append(ket, 0)
    return (2 * np.abs(h) ** 2 + np.abs(v) ** 2) / 4, h.conj() * v / 2


class Band(Model):
    """One spot of a frame, as the first reference showed it.

    Args:
        rows: Its first row of pixels, and the one after its last. Required.
        centre: Its envelope's (x, y), in pixels from the centre of those rows. Required.
        sigma: Its envelope's standard deviations (x, y), in pixels. Required.
        carrier: Its fringes. Required.
        scale: Its level over the ideal mean. Default: 1.
        gain: Its complex amplitude over the ideal one. Default: 0, as at each end, where there are no fringes.
    """

    rows: tuple[int, int]
    centre: tuple[float, float]
    sigma: tuple[Positive, Positive]
    carrier: Carrier
    scale: Positive = 1.0
    gain: Complex = 0j

    def fit(self, stack: np.ndarray) -> Fringes:
        """The level and the amplitude in this band, with its shape taken as known.

        Args:
            stack: Whole frames, [frame, y, x], in which the bands lie one above another.
        """
        return fit_fringes(stack[:, slice(*self.rows)], self.carrier, (self.centre, self.sigma))


class MeasuredBands(NamedTuple):
    """What the d + 1 spots show, as shares of the references' input light.

    Attributes:
        means: Of each.
        amplitudes: The complex fringe amplitude of each; 0 at both ends.
        errors: The standard error of either.
    """

    means: np.ndarray
    amplitudes: np.ndarray
    errors: np.ndarray


class QuditCalibration(Calibration):
    """What turns a frame of bands into a qudit. `calibrate_qudit` makes one, and `load` reads one.

    Args:
        bands: The d + 1 spots, from the one that holds c_0 alone. Required.
        transposed: Whether they lie side by side, not one above another. Default: False.
        mirrored: Whether the fringes move against the phase. Default: False.
        misfit: The largest error in a mean or an amplitude of the second reference, as a share of the input light.
            Default: 0.
    """

    method: ClassVar = "qsi_qudit"

    bands: tuple[Band, ...]
    transposed: bool = False
    mirrored: bool = False
    misfit: NonNegative = 0.0

    def measure(self, frames: Any) -> MeasuredBands:
        """Each band's mean, its complex amplitude and the error of either, as shares of the references' input light.

        Args:
            frames: [y, x] or [frame, y, x], in the references' unit.
        """
        stack = with_level_bands(as_stack(frames), self.transposed)
        return self._normalized([band.fit(stack) for band in self.bands])

    def _normalized(self, fits: Sequence[Fringes]) -> MeasuredBands:
        scales = np.array([band.scale for band in self.bands])
        gains = np.array([band.gain for band in self.bands])
        amplitudes = np.array([fit.amplitude.conjugate() if self.mirrored else fit.amplitude for fit in fits])
        return MeasuredBands(
            means=np.array([fit.level for fit in fits]) / scales,
            amplitudes=np.divide(amplitudes, gains, out=np.zeros_like(amplitudes), where=gains != 0),
            errors=np.sqrt([np.diag(fit.covariance).max() for fit in fits]) / scales,
        )


def with_level_bands(stack: np.ndarray, transposed: bool) -> np.ndarray:
    """Frames [frame, y, x] with their bands one above another."""
    return stack.transpose(0, 2, 1) if transposed else stack


def calibrate_qudit(references: Sequence[tuple[Any, Any]]) -> QuditCalibration:
    """A calibration from two known states, at one power and one exposure.

    Args:
        references: Two pairs of a ket, with no amplitude zero, and its frames, [y, x] or [frame, y, x]. The first
            should have equal amplitudes. The second must differ from it in its phases and in which end is brighter,
            as (k + 1)·iᵏ does.
    """
    if len(references) != 2:
        raise ReconstructionError(f"calibration takes two known states, not {len(references)}.")
    first_ket, second_ket = (_reference_ket(state) for state, _ in references)
    first_stack, second_stack = (as_stack(frames) for _, frames in references)

    spans, transposed = _find_bands(first_stack, len(first_ket) + 1)
    bands, first_fits = _fit_bands(with_level_bands(first_stack, transposed), spans)
    second_fits = [band.fit(with_level_bands(second_stack, transposed)) for band in bands]

    candidates = []
    for order, mirrored in itertools.product((1, -1), (False, True)):
        scaled = _with_gains(bands[::order], first_fits[::order], first_ket, mirrored)
        candidate = QuditCalibration(bands=scaled, transposed=transposed, mirrored=mirrored)
        misfit = _misfit(candidate._normalized(second_fits[::order]), second_ket)
        candidates.append(candidate.model_copy(update={"misfit": misfit}))
    best, runner_up = sorted(candidates, key=lambda candidate: candidate.misfit)[:2]
    if runner_up.misfit < CLEARLY_WORSE * best.misfit + LEAST_MISFIT:
        raise ReconstructionError(
            "the second reference does not settle the order of the beams and the sign of the phase. Use one like "
            "(k + 1)·iᵏ, at the same power as the first."
        )
    return best


def _reference_ket(state: Any) -> np.ndarray:
    ket = np.asarray(state, dtype=complex)
    if ket.ndim != 1 or len(ket) < 2 or not np.all(np.abs(ket) > FAINTEST_REFERENCE * np.abs(ket).max()):
        raise ReconstructionError("a reference must be a ket of two or more amplitudes, none of them zero.")
    return ket / np.linalg.norm(ket)


def _find_bands(stack: np.ndarray, count: int) -> tuple[list[tuple[int, int]], bool]:
    """The rows of each of so many evenly spaced spots, and whether the frames had to be transposed to show them."""
    import scipy.ndimage
    import scipy.signal  # slow to import, and only a qudit's calibration needs it

    for transposed in (False, True):
        frame = with_level_bands(stack, transposed).mean(axis=0)
        profile = scipy.ndimage.gaussian_filter1d(frame.mean(axis=1, dtype=float), len(frame) / (SMOOTHING * count))
        peaks, _ = scipy.signal.find_peaks(profile, prominence=LEAST_PROMINENCE * np.ptp(profile))
        spacings = np.diff(peaks)
        if len(peaks) == count and np.ptp(spacings) <= UNEVEN_SHARE * spacings.mean() + UNEVEN_PIXELS:
            spacing, first = np.polyfit(np.arange(count), peaks, 1)
            halfway = first + spacing * (np.arange(count + 1) - 0.5)
            borders = np.clip(np.rint(halfway), 0, len(frame)).astype(int)
            return list(itertools.pairwise(borders.tolist())), transposed
    raise ReconstructionError(
        f"the first reference does not show {count} separate, evenly spaced spots. Check that all fall on "
        "the camera, and that the displacer's shift equals the beams' spacing."
    )


def _fit_bands(stack: np.ndarray, spans: list[tuple[int, int]]) -> tuple[list[Band], list[Fringes]]:
    """The shape of each band, and its fit. A spot at an end has no fringes, and takes its neighbour's carrier."""
    strips = [stack[:, first:end] for first, end in spans]
    inner = [fit_fringes(strip) for strip in strips[1:-1]]
    if not all(fit.significant for fit in inner):
        raise ReconstructionError("a band of the first reference shows no fringes. Check that the two arms overlap.")
    fits = [fit_fringes(strips[0], inner[0].carrier), *inner, fit_fringes(strips[-1], inner[-1].carrier)]
    bands = []
    for span, fit in zip(spans, fits, strict=True):
        assert fit.carrier is not None
        bands.append(Band(rows=span, centre=fit.centre, sigma=fit.sigma, carrier=fit.carrier))
    return bands, fits


def _with_gains(bands: list[Band], fits: list[Fringes], ket: np.ndarray, mirrored: bool) -> tuple[Band, ...]:
    """The bands with the scales and gains that make these fits those of this ket."""
    scaled = []
    for band, fit, ideal_mean, ideal_amplitude in zip(bands, fits, *ideal_bands(ket), strict=True):
        amplitude = fit.amplitude.conjugate() if mirrored else fit.amplitude
        gain = complex(amplitude / ideal_amplitude) if ideal_amplitude else 0j
        scaled.append(band.model_copy(update={"scale": float(fit.level / ideal_mean), "gain": gain}))
    return tuple(scaled)


def _misfit(measured: MeasuredBands, ket: np.ndarray) -> float:
    means, amplitudes = ideal_bands(ket)
    return float(max(np.abs(measured.means - means).max(), np.abs(measured.amplitudes - amplitudes).max()))
