"""Users' own parts may take their field types from here too. They are written in `wavesim.schema`."""

from wavesim.schema.model import Model, pick, plain, plain_keys  # noqa: F401
from wavesim.schema.quantities import *  # noqa: F403
