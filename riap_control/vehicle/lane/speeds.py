"""Speeds that are given with a lane's points, placed along the fitted line."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riap_control.arrays import Array
from riap_control.errors import InputError


class SpeedLimits(NamedTuple):
    """Each speed holds from its place up to the next, and the first also before its place."""

    places: Array
    speeds: Array
    lap: float
    """The length after which they repeat; infinite on an open lane."""

    def around(self, start: float, end: float) -> tuple[Array, Array]:
        """The places and speeds that matter from `start` to `end`. The first is in force there."""
        places, speeds = self.places, self.speeds
        if self.lap < math.inf:
            laps = np.arange(math.floor(start / self.lap) - 1, math.floor(end / self.lap) + 1)
            places, speeds = (laps[:, None] * self.lap + places).ravel(), np.tile(speeds, len(laps))
        first, last = places.searchsorted((start, end), side="right")
        part = slice(max(first - 1, 0), max(last, 1))
        return places[part], speeds[part]


def place_speeds(
    project: Callable[[float, float, float, float], tuple[float, ...]],
    length: float,
    closed: bool,
    centre: ArrayLike,
    speeds: ArrayLike,
) -> SpeedLimits:
    """`project` is that of the lane which was fitted to `centre`."""
    points = np.asarray(centre, float)[:, :2]
    try:
        values = np.asarray(speeds, float)
    except (TypeError, ValueError):
        raise InputError("the lane's speeds must be numbers") from None
    if values.shape != (len(points),):
        raise InputError(f"the lane needs one speed for each of its {len(points)} points")
    if not (values >= 0).all():
        raise InputError("the lane's speeds cannot be negative or NaN")
    steps = np.diff(points, axis=0)
    chords = np.append(0.0, np.hypot(*steps.T).cumsum())
    changes = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    places, place, chord = [], 0.0, 0.0
    for i in changes.tolist():
        dx, dy = points[min(i + 1, len(points) - 1)] - points[max(i - 1, 0)]
        hint = place + chords[i] - chord
        found = project(*points[i].tolist(), math.atan2(dy, dx), hint)[0]  # type: ignore[call-arg]
        place, chord = min(max(found, place), length), chords[i]
        places.append(place)
    return SpeedLimits(np.array(places), values[changes], length if closed else math.inf)
