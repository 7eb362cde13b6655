"""What turns light into numbers: a camera's chip, a fibre, a photon counter. `wavesim.detect` applies them.

A chip follows the linear camera model of the standard EMVA 1288:

    counts = round(K·(photoelectrons + dark electrons + read noise) + offset)
"""

from typing import Annotated, Any

from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.parts.curves import FractionOrCurve, value_at
from wavesim.schema.model import Model, plain_keys
from wavesim.schema.quantities import Fraction, NonNegative, OrNone, Positive, Seed, Size, quantity, whole

LARGEST_WELL = 1e12
"""In electrons: far beyond any chip, and well within what a Poisson draw can hold."""
LEAST_NA = 0.01
"""A margin: multimode fibres have from about 0.05 to 0.5."""
OTHER_NAMES_OF_NA = ("numerical_aperture", "numericalaperture", "n.a.")


class Sensor(Model):
    """A camera's chip, by the linear model of EMVA 1288: counts = round(K·electrons + offset).

    The steps, in order: shot noise, EM gain, read noise, full well, gain, offset, rounding, clipping.

    Args:
        quantum_efficiency: Electrons per photon: one number, or a curve against wavelength, as a file's name or as
            rows [wavelength, fraction]. Default: 0.6.
        full_well: The most that a pixel holds, in electrons. Default: 15000.
        read_noise: Its standard deviation, in electrons. Default: 0.
        dark_current: In electrons per pixel and second. Default: 0.
        gain: K, in counts per electron. Default: none, so that a full well just fills the range above `offset`.
        offset: In counts. Default: 0.
        bit_depth: Of the converter, from 1 to 32. Default: 12.
        gain_nonuniformity: The standard deviation of the response from pixel to pixel (PRNU), as a fraction.
            Default: 0.
        dark_nonuniformity: That of the dark level (DSNU), in electrons. Default: 0.
        hot_pixels: The fraction of the pixels that are hot. Default: 0.
        hot_current: The further dark current of a hot pixel, in electrons per second. Default: 1e6.
        pattern_seed: Fixes the non-uniformities and the hot pixels, which belong to the chip and do not change with a
            run's seed. Default: 0.
        em_gain: The mean gain of an EMCCD's register. `full_well` and `read_noise` count the electrons after it.
            Default: 1, for no register.
        clock_induced_charge: In electrons per pixel and frame. Default: 0.
        source: Where the figures come from. Default: "".
    """

    quantum_efficiency: FractionOrCurve = 0.6
    full_well: Positive = 15_000.0
    read_noise: NonNegative = 0.0
    dark_current: NonNegative = 0.0
    gain: OrNone[Positive] = None
    offset: NonNegative = 0.0
    bit_depth: Annotated[int, *whole(1, 32)] = 12
    gain_nonuniformity: Fraction = 0.0
    dark_nonuniformity: NonNegative = 0.0
    hot_pixels: Fraction = 0.0
    hot_current: NonNegative = 1e6
    pattern_seed: Seed = 0
    em_gain: Annotated[float, *quantity("number", 1, 1e5)] = 1.0
    clock_induced_charge: NonNegative = 0.0
    source: str = ""

    @model_validator(mode="after")
    def _has_range(self) -> "Sensor":
        if self.offset >= self.top:
            raise SceneError(f"field 'offset': {self.offset:g} counts fill all {self.bit_depth} bits. Lower it.")
        if self.full_well > LARGEST_WELL:
            raise SceneError(f"field 'full_well': {self.full_well:g} electrons is past the limit of 1e12.")
        return self

    def efficiency_at(self, wavelength: float) -> float:
        """Electrons per photon. Beyond the ends of a curve, it is the value at the nearer end.

        Args:
            wavelength: In vacuum, in m.
        """
        return value_at(self.quantum_efficiency, wavelength)

    @property
    def top(self) -> int:
        """The largest count."""
        return 2**self.bit_depth - 1

    @property
    def counts_per_electron(self) -> float:
        """K: `gain`, or its default."""
        return self.gain or (self.top - self.offset) / self.full_well

    @property
    def saturation(self) -> float:
        """The photoelectrons at which the well or the converter is full."""
        return min(self.full_well, (self.top - self.offset) / self.counts_per_electron) / self.em_gain


class Fibre(Model):
    """The fibre before a photodetector. Give either `core` or `mode_field_diameter`.

    Args:
        core: The diameter of a multimode fibre, in m. It takes the light on its core. Default: none.
        mode_field_diameter: 2w of a single-mode fibre, in m. It takes the power |∫ E·u dA|², where u is exp(−r²/w²)
            normalized. Default: none.
        na: The numerical aperture of a multimode fibre: it takes only light with sin θ < NA. It may be written `NA` or
            `numerical_aperture`. Default: none, for any angle.
    """

    core: OrNone[Size] = None
    mode_field_diameter: OrNone[Size] = None
    na: OrNone[Annotated[float, *quantity("number", LEAST_NA, 1)]] = None

    def __init__(self, /, **fields: Any) -> None:
        spelt = {"na" if name in OTHER_NAMES_OF_NA else name: value for name, value in plain_keys(fields).items()}
        if len(spelt) < len(fields):
            raise SceneError("field 'na' is given twice, under two names. Remove one.")
        super().__init__(**spelt)

    @model_validator(mode="after")
    def _one_kind(self) -> "Fibre":
        if (self.core is None) == (self.mode_field_diameter is None):
            raise SceneError("give 'core' for a multimode fibre, or 'mode_field_diameter' for a single-mode one.")
        if self.na and self.mode_field_diameter:
            raise SceneError("field 'na': a single-mode fibre's mode sets the angles that it takes. Remove 'na'.")
        return self

    @property
    def mode_radius(self) -> float | None:
        """w, in m; None for a multimode fibre."""
        return None if self.mode_field_diameter is None else self.mode_field_diameter / 2


class Counting(Model):
    """Weak coherent pulses on a detector that clicks at most once for each.

    A pulse that brings n photons on average clicks with the probability 1 − exp(−efficiency·n − dark_counts).

    Args:
        pulses: How many make one reading. Default: 50000.
        repetition_rate: In Hz. A pulse has the detected power over this as its energy. Default: 1 MHz.
        efficiency: The chance that a photon is detected: one number, or a curve against wavelength. Default: 1.
        dark_counts: Their mean number in one pulse. Default: 0.
    """

    pulses: Annotated[int, *whole(1, 10**15)] = 50_000
    repetition_rate: Annotated[float, *quantity("frequency", 1e-3)] = 1e6
    efficiency: FractionOrCurve = 1.0
    dark_counts: Fraction = 0.0

    def efficiency_at(self, wavelength: float) -> float:
        """The chance that a photon is detected. Beyond the ends of a curve, it is the value at the nearer end.

        Args:
            wavelength: In vacuum, in m.
        """
        return value_at(self.efficiency, wavelength)
