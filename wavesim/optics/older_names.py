"""Users' own apertures that give the members of `Aperture` their older names."""

from typing import Any, cast

from wavesim.optics.apertures import Aperture

_OLDER_NAME = {"edge_density": "edges", "bandwidth": "band", "min_bandwidth": "least_band", "max_bandwidth": "widest"}


class _Renamed:
    def __init__(self, aperture: Any) -> None:
        self._aperture = aperture

    def __getattr__(self, name: str) -> Any:
        older = _OLDER_NAME.get(name, name)
        return getattr(self._aperture, older if hasattr(self._aperture, older) else name)


def with_present_names(aperture: Any) -> Aperture:
    """The aperture itself, or a stand-in for one that uses any of the older names."""
    if any(hasattr(aperture, older) for older in _OLDER_NAME.values()):
        return cast(Aperture, _Renamed(aperture))
    return aperture
