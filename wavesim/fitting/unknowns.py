"""The fields that a fit may change. Each unknown is an offset from a field's value, in units of its own range."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import LimitError, SceneError, about, shown
from wavesim.fitting.observations import Shot
from wavesim.parts.addresses import Quantity, numeric_value
from wavesim.scene.ranges import Range, dimension_of_field
from wavesim.scene.scene import Scene

MOST_UNKNOWNS = 500
"""Each costs a frame in every iteration, and the search has been tried on a few tens."""


class Unknown(NamedTuple):
    """One number of a fit."""

    address: str
    range: Range
    shot: int | None = None
    """The one shot that it belongs to; None if all share it."""

    @property
    def width(self) -> float:
        """The offset that x = 1 stands for, in SI units."""
        return max(self.range.most - self.range.start, self.range.start - self.range.least)

    @property
    def name(self) -> str:
        return self.address if self.shot is None else f"{self.address} (shot {self.shot})"


class Follower(NamedTuple):
    """A field whose offset is `factor` times that of the free field `leader`."""

    leader: str
    factor: float


class Unknowns:
    """The vector x of a fit's unknowns, and the bench of each shot for any x.

    A shot's settings may name a free field. The offset is then added to each setting, as that of a mount's scale is.

    Args:
        bench: As it was given.
        shots: The bench at each setting.
        shared: The range of each field that has one value in all the shots.
        own: That of each field that has another value in each.
        tied: As `Bench.fit` takes it.
    """

    def __init__(
        self, bench: Scene, shots: Sequence[Shot], shared: Mapping[str, Range], own: Mapping[str, Range], tied: Any
    ) -> None:
        self.bench = bench
        self.shots = shots
        if both := [address for address in own if address in shared]:
            raise SceneError(f"'{both[0]}' is in both 'free' and 'each'. Remove it from one.")
        self.list = [Unknown(address, one) for address, one in shared.items()]
        self.list += [Unknown(address, one, shot) for address, one in own.items() for shot in range(len(shots))]
        if len(self.list) > MOST_UNKNOWNS:
            raise LimitError(f"there are {len(self.list)} unknowns, past the limit of {MOST_UNKNOWNS}. Free fewer.")
        with about("tied"):
            self.followers = _read_followers(tied or {}, [*shared, *own])
            self.dimensions = {address: dimension_of_field(bench, address) for address in self.followers}
        self.dimensions |= {one.address: one.range.dimension for one in self.list}
        self._check_followers()
        self._present = [self.values_in(shot.bench) for shot in shots]
        self.least = np.array([(one.range.least - one.range.start) / one.width for one in self.list])
        self.most = np.array([(one.range.most - one.range.start) / one.width for one in self.list])

    def __len__(self) -> int:
        return len(self.list)

    def of_shots(self, shots: Sequence[int]) -> list[int]:
        """The places in x of the unknowns that act on these shots."""
        return [index for index, one in enumerate(self.list) if one.shot is None or one.shot in shots]

    def offsets(self, x: np.ndarray, shot: int | None) -> dict[str, float]:
        """By address, in SI units. With no shot, those that all shots share."""
        offsets = {one.address: float(x[i]) * one.width for i, one in enumerate(self.list) if one.shot in (None, shot)}
        following = {address: one for address, one in self.followers.items() if one.leader in offsets}
        return offsets | {address: one.factor * offsets[one.leader] for address, one in following.items()}

    def bench_of(self, shot: int | None, offsets: Mapping[str, float]) -> Scene:
        """That of a shot, or the bench as it was given, with these offsets."""
        bench = self.bench if shot is None else self.shots[shot].bench
        present = self.values_in(bench) if shot is None else self._present[shot]
        return bench.set(
            {key: Quantity(present[key] + one, self.dimensions[key]).written for key, one in offsets.items()}
        )

    def values_in(self, bench: Scene) -> dict[str, float]:
        """Those of the free and the tied fields, in SI units."""
        return {address: numeric_value(bench.parts, address) for address in self.dimensions}

    def _check_followers(self) -> None:
        for address, (leader, factor) in self.followers.items():
            if factor == 1 and self.dimensions[address] != self.dimensions[leader]:
                raise SceneError(
                    f"tied: '{address}' and '{leader}' have different units. Give ('{leader}', factor), in SI units."
                )


def _read_followers(tied: Any, free: Sequence[str]) -> dict[str, Follower]:
    form = 'Give {"m2.tilt.yaw": "m1.tilt.yaw"}, or {"m2.tilt.yaw": ("m1.tilt.yaw", -1)} with a factor.'
    if not isinstance(tied, Mapping):
        raise SceneError(f"it is {shown(tied)}. {form}")
    followers = {}
    for address, given in tied.items():
        pair = (given, 1.0) if isinstance(given, str) else given
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[1], int | float)):
            raise SceneError(f"'{address}' has {shown(given)}. {form}")
        if address in free:
            raise SceneError(f"'{address}' is free too. Leave only the field that it follows free.")
        if pair[0] not in free:
            raise SceneError(
                f"'{address}' follows {shown(pair[0])}, which is not free. Choose from: {', '.join(free)}."
            )
        followers[address] = Follower(pair[0], float(pair[1]))
    return followers
