"""A map as a graph of lanes, whichever format it came in. Points are complex numbers x + iy."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.errors import InputError

Points = NDArray[np.complex128]

MAX_SAMPLES = 5_000_000
_SAMPLES_PER_WIDTH = 4  # so that a model car's map is sampled as finely as a town's
_SPACINGS = (0.02, 1.0)  # m, the least and the most


@dataclass(frozen=True, eq=False)
class MapLane:
    """One lane in its driving direction. The arrays go point for point, and points may repeat."""

    centre: Points
    left: Points
    right: Points
    speeds: Array
    """The limit from each point on, or NaN where the map states none."""
    successors: list[int] = field(default_factory=list)

    @cached_property
    def along(self) -> Array:
        return arc_length(self.centre)

    @property
    def length(self) -> float:
        return float(self.along[-1])

    def reversed(self) -> "MapLane":
        speeds = np.r_[self.speeds[-2::-1], self.speeds[0]]
        return MapLane(self.centre[::-1], self.right[::-1], self.left[::-1], speeds)


class SampleBudget:
    """Refuses a map before its sampled lanes fill the memory."""

    def __init__(self) -> None:
        self._left = float(MAX_SAMPLES)

    def take(self, count: float) -> int:
        """`count`, rounded up."""
        self._left -= count
        if not self._left >= 0:
            raise InputError(f"the map's lanes need more than the limit of {MAX_SAMPLES:,} points")
        return int(np.ceil(count))


def spacing_for(width: float) -> float:
    """How far apart the points of a lane are."""
    return min(max(width / _SAMPLES_PER_WIDTH, _SPACINGS[0]), _SPACINGS[1])


def arc_length(points: Points) -> Array:
    return np.concatenate([[0.0], np.cumsum(abs(np.diff(points)))])


def nearest_on_segments(points: Points, line: Points) -> tuple[Array, Array]:
    """For each point and each segment of `line`: the distance, and the share along the segment."""
    steps, offsets = np.diff(line), points[:, None] - line[:-1]
    share = np.clip((offsets * steps.conj()).real / np.maximum(abs(steps) ** 2, 1e-300), 0, 1)
    return np.abs(offsets - share * steps), share


def as_pairs(points: Points) -> Array:
    return np.column_stack([points.real, points.imag])
