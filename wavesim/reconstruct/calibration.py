"""What all calibrations share: a JSON file that says its format and its method."""

import json
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, PlainSerializer

from wavesim.errors import SceneError, about
from wavesim.files.text import read_text
from wavesim.files.writing import staged
from wavesim.schema.model import Model
from wavesim.schema.quantities import complex_number

FORMAT = 1
"""Of the JSON file."""

Complex = Annotated[complex, BeforeValidator(complex_number), PlainSerializer(lambda z: repr(z).strip("()"))]
"""A complex field. JSON has no such numbers, so it is written as text, such as "1+2j"."""


class Calibration(Model):
    """What frames of known states have shown of a bench. Each method has a subclass, with its own fields."""

    method: ClassVar[str]

    def to_json(self) -> str:
        """The text that `save` writes."""
        return json.dumps({"format": FORMAT, "method": self.method, **self.model_dump()}, indent=1)

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write it as JSON.

        Args:
            path: The file.
            overwrite: Whether to replace a file that is there already. Default: False.
        """
        path = Path(path)
        with staged(path.parent, overwrite) as scratch:
            (scratch / path.name).write_text(self.to_json(), encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote. A calibration of another method is refused.

        Args:
            path: The file.
        """
        with about(str(path)):
            try:
                data = json.loads(read_text(Path(path)))
            except (json.JSONDecodeError, RecursionError) as error:
                raise SceneError(f"not valid JSON: {error}.") from None
            if not isinstance(data, dict) or data.pop("format", None) != FORMAT or data.pop("method", "") != cls.method:
                raise SceneError(
                    f"not a '{cls.method}' calibration of format {FORMAT}. If it is a newer one, upgrade wavesim."
                )
            return cls(**data)
