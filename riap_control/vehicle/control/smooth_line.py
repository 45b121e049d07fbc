"""The fallback's line: the lane's centre, with abrupt bends spread out for the steering rate.

Its curvature is a moving average of the lane's. A plain average would cut the inside of a whole
bend. This one has no second moment, so it leaves the centre only where the curvature changes: it
swings out a little before a turn, and cuts in by as much just after the turn has begun.

Certified plans do not use it: their QP already leaves the centre where the steering rate needs it.
"""

import math
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.control.gain_schedule import usual_room
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState

_ROOM_SHARE = 0.25  # of the room that the line may use
_OFFSET = 0.0087  # times width², for each 1/m of a step in the curvature: the largest offset
_SHORTEST = 1.5  # wheelbases. A narrower average changes nothing that the fit has not smoothed
_NODES = (np.arange(32) - 15.5) / 16  # in widths


def _box(width: float) -> Array:
    """(nodes, 3): the weights of the offset, the direction and the curvature of a plain average."""
    inside = np.maximum(width / 2 - np.abs(_NODES), 0.0)
    weights = inside**2 / 2, np.sign(_NODES) * inside, inside > 0
    return np.asarray(np.column_stack(weights) * (_NODES[1] - _NODES[0]) / width)


_WEIGHTS = (4 * _box(1.0) - _box(2.0)) / 3


class SmoothLine(NamedTuple):
    lane: Lane
    width: float = 0.0
    """m over which a step in the curvature is spread. 0 is the centre line."""

    @classmethod
    def at(cls, car: Car, state: BoundedState, rate: float) -> "SmoothLine":
        """For the bends around the car, if turning into one may take so many rad/s."""
        lane, progress, speed = state.lane, state.progress, state.speed
        wheelbase, reach = car.config.vehicle.wheelbase, speed * car.config.control.horizon
        bend = max(lane.sharpest(progress - reach, progress + reach), 1e-9)
        width = speed * wheelbase * bend / rate
        if width < _SHORTEST * wheelbase:
            return cls(lane)
        # The curvature can go from one side to the other.
        room = _ROOM_SHARE * max(usual_room(car), 0.0)
        return cls(lane, min(width, math.sqrt(room / (2 * _OFFSET * bend)), reach))

    def deviation(self, places: Array) -> Array:
        """(3, places): its offset from the centre, and what it adds to heading and curvature."""
        if not self.width:
            return np.zeros((3, len(places)))
        around = places[:, None] + self.width * np.append(_NODES, 0.0)
        if not self.lane.closed:  # its first and last bends go on
            around = around.clip(0.0, self.lane.length * (1 - 1e-9))
        curvature = self.lane.curvature(around.ravel()).reshape(around.shape)
        weights = _WEIGHTS * self.width ** np.array([2.0, 1.0, 0.0])
        return np.asarray(((curvature[:, :-1] - curvature[:, -1:]) @ weights).T)
