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

Complex = Annotated[complex, BeforeValidator(complex_number), PlainSerializer(lambda z: repr(z).strip("()"))]


class Calibration(Model):
    method: ClassVar[str]

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, "method": self.method, **self.model_dump()}, indent=1)

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        path = Path(path)
        with staged(path.parent, overwrite) as scratch:
            (scratch / path.name).write_text(self.to_json(), encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        with about(str(path)):
            try:
                data = json.loads(read_text(Path(path)))
            except (json.JSONDecodeError, RecursionError) as error:
                raise SceneError(f"not valid JSON: {error}.") from None
            if not isinstance(data, dict) or (data.pop("format", None), data.pop("method", None)) != (
                FORMAT,
                cls.method,
            ):
                raise SceneError(
                    f"not a '{cls.method}' calibration of format {FORMAT}. If it is a newer one, upgrade wavesim."
                )
            return cls(**data)
