"""The projectors of the method of Pears Stefano, Rebón, Ledesma and Iemmi (arXiv:1903.05709), and their labels.

They are each slit |k⟩ alone, and (|r⟩ + e^{iπ(ℓ − ½)/2}|k⟩)/√2 for a reference slit r and the steps ℓ = 1, 2, 3.
"""

import cmath
import math
import re
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError, shown

STEPS = (1, 2, 3)
_SLIT_ALONE = re.compile(r"k?(?P<slit>\d{1,4})([.,]0+)?")
_SUPERPOSITION = re.compile(r"r(?P<reference>\d{1,4})k(?P<slit>\d{1,4})l(?P<step>[123])")


class Projector(NamedTuple):
    """|slit⟩ alone, or the step-th of its three superpositions with the reference.

    Args:
        slit: Its number, from 0.
        reference: The number of the reference slit. By default None, for the slit alone.
        step: 1, 2 or 3, for a phase of 45°, 135° or 225° on the slit. By default 0, for the slit alone.
    """

    slit: int
    reference: int | None = None
    step: int = 0

    def __str__(self) -> str:
        return str(self.slit) if self.reference is None else f"r{self.reference}k{self.slit}l{self.step}"

    @classmethod
    def parse(cls, label: Any) -> "Projector":
        """The projector that a label names.

        Args:
            label: A slit's number; text such as "r2k5l1", for the reference 2, the slit 5 and step 1; or a projector.
        """
        if isinstance(label, Projector):
            return label
        text = re.sub(r"\s", "", str(label).lower())
        if alone := _SLIT_ALONE.fullmatch(text):
            return cls(slit=int(alone["slit"]))
        pair = _SUPERPOSITION.fullmatch(text)
        if pair is None or int(pair["reference"]) == int(pair["slit"]):
            raise ReconstructionError(
                f"{shown(label)} names no projector. Write a slit's number, from 0, or 'r2k5l1' for the first of the "
                "three superpositions of the reference 2 with the slit 5."
            )
        return cls(slit=int(pair["slit"]), reference=int(pair["reference"]), step=int(pair["step"]))

    def ket(self, dimension: int) -> np.ndarray:
        """The normalized state that it projects on.

        Args:
            dimension: The number of slits.
        """
        ket = np.zeros(dimension, complex)
        if self.reference is None:
            ket[self.slit] = 1
            return ket
        ket[self.reference] = 1
        ket[self.slit] = cmath.exp(0.5j * math.pi * (self.step - 0.5))
        return ket / math.sqrt(2)
