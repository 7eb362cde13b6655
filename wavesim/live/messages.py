"""What passes over the WebSocket.

The page sends JSON, which is checked against the classes here. The server answers in JSON too, except for readings.
Those are binary: the length of a JSON header as 4 bytes, the header, and the float32 arrays that it points to.
"""

import json
import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

MOST_CANVAS_PIXELS = 4096
"""Along a side."""
_Pixels = Annotated[int, Field(ge=1, le=MOST_CANVAS_PIXELS)]
_Metres = Annotated[float, Field(ge=-1e3, le=1e3)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class View(_Strict):
    """What the page shows of one frame."""

    box: tuple[_Metres, _Metres, _Metres, _Metres] | None = None
    """Left, right, bottom and top; None for all of it."""
    canvas: tuple[_Pixels, _Pixels] = (512, 512)
    """The screen's pixels across that box, along x and y."""
    cut: Literal["x", "y"] | None = None
    through: tuple[_Metres, _Metres] = (0.0, 0.0)
    """A point of the cut."""


class Turn(_Strict):
    do: Literal["turn"]
    address: str
    value: bool | float | str
    gesture: int | None = None


class Plain(_Strict):
    do: Literal["undo", "redo", "reset", "stop_fit", "apply_fit"]


class Select(_Strict):
    do: Literal["select"]
    part: str


class Noise(_Strict):
    do: Literal["noise"]
    on: bool


class Look(_Strict):
    do: Literal["look"]
    views: dict[str, View]


class Save(_Strict):
    do: Literal["save"]
    name: str
    overwrite: bool = False


class Forget(_Strict):
    """Take away a camera's lab frame."""

    do: Literal["forget"]
    camera: str


class Fit(_Strict):
    do: Literal["fit"]
    free: dict[str, str]
    """The range at each address."""
    free_phases: bool = False


Request = Turn | Plain | Select | Noise | Look | Save | Forget | Fit
REQUEST: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="do")])


def as_json(message: Any) -> str:
    """JSON has no NaN and no infinity, so those become null."""
    try:
        return json.dumps(message, allow_nan=False)
    except ValueError:
        return json.dumps(json.loads(json.dumps(message), parse_constant=lambda _: None))


class Packet:
    """A binary message, as it is put together."""

    def __init__(self) -> None:
        self._arrays: list[np.ndarray] = []

    def add(self, array: np.ndarray) -> dict[str, int]:
        """Gives what the header must hold for the page to find the array."""
        start = sum(one.size for one in self._arrays)
        self._arrays.append(np.ascontiguousarray(array, "<f4"))
        return {"float32_at": start, "size": array.size}

    def finished(self, header: dict[str, Any]) -> bytes:
        text = as_json(header).encode("ascii")
        text = text.ljust(4 * math.ceil(len(text) / 4))  # so that the floats are aligned
        return b"".join([len(text).to_bytes(4, "little"), text, *(array.data for array in self._arrays)])
