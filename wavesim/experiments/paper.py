"""What a paper says of the bench that a scene models: the [analysis.paper] section of its file."""

from typing import Annotated, Any, Literal

from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.schema.model import Model
from wavesim.schema.quantities import KEYWORD, Fraction, OrNone, whole

SCORES = ("fidelity", "root_fidelity", "purity")
MOST_STATES = 1000
"""Each takes a run for every real part."""


class Paper(Model):
    """A paper's figures, how it found them, and which of the scene's values it states.

    With this, a result sets its own prediction beside those figures, and ranks what each part costs.

    Args:
        source: Who measured them. Default: "".
        fidelity: The squared fidelity that it found. Default: none.
        root_fidelity: The root fidelity that it found. Default: none.
        purity: The purity that it found. Default: none.
        average: "mean" or "median", over the states. Default: "mean".
        states: For each address, a list with its value in each of the states that are prepared. Default: none, for
            the scene's own state.
        cost_states: How many of those, from the first, each part's cost is found on. Default: none, for all.
        set: Changes by address for those runs alone, such as larger pixels to make them quick. Default: none.
        stated: The value that the paper states at each address. All others are assumed. Default: none.
        remark: What else a reader of the comparison should know. Default: "".
    """

    source: str = ""
    fidelity: OrNone[Fraction] = None
    root_fidelity: OrNone[Fraction] = None
    purity: OrNone[Fraction] = None
    average: Annotated[Literal["mean", "median"], KEYWORD] = "mean"
    states: dict[str, list[Any]] = {}  # noqa: RUF012
    cost_states: OrNone[Annotated[int, *whole(1, MOST_STATES)]] = None
    set: dict[str, Any] = {}  # noqa: RUF012
    stated: dict[str, Any] = {}  # noqa: RUF012
    remark: str = ""

    @model_validator(mode="after")
    def _whole_states(self) -> "Paper":
        lengths = {len(values) for values in self.states.values()}
        if len(lengths) > 1 or not all(1 <= length <= MOST_STATES for length in lengths):
            raise SceneError(f"field 'states': give each address the same number of values, from 1 to {MOST_STATES}.")
        return self

    @property
    def each_state(self) -> list[dict[str, Any]]:
        """The changes that prepare each."""
        rows = zip(*self.states.values(), strict=True)
        return [dict(zip(self.states, row, strict=True)) for row in rows] or [{}]
