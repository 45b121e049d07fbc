"""A planner with Autoware's habits, for its stand-in. It needs no ROS."""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.vehicle.lane import Lane

_LENGTH, _SPACING = 100.0, 1.0  # m
_ACCELERATION, _ENGAGE_SPEED = 1.0, 0.25  # m/s² both ways; m/s with which a start begins
_REJOIN = (10.0, 2.0)  # m and s: the longer of them brings the car back to the intended path
_GOAL = 8.0  # m from the goal to the end of the road
_WAIT, _AT_REST = 2.0, 0.05  # s below so many m/s until the light turns green
_SEEN, _SWERVE, _BESIDE, _SHIFT = 45.0, 25.0, 5.0, 1.5
"""m: a parked car is seen from this far. The path moves left over a length, and stays there from
this far before it to as far after it, by so much."""


class Planner:
    """Each trajectory starts at the rear axle's pose and speed. A stop is a speed of 0."""

    def __init__(self, config: Config, lane: Lane) -> None:
        self._lane, self._target = lane, config.speed.target
        self._light = config.sim_node.red_light or math.inf
        self._parked = config.sim_node.parked_car or math.inf
        self._place: float | None = None
        self._moved = 0.0

    def plan(self, time: float, x: float, y: float, yaw: float, speed: float) -> Array:
        """(n, 4): x, y, yaw and speed."""
        lane = self._lane
        here, error, heading = lane.project(x, y, yaw, self._place)[:3]
        self._place = here
        if speed > _AT_REST or here < self._light - _REJOIN[0]:
            self._moved = time
        if time > self._moved + _WAIT:
            self._light = math.inf
        goal = math.inf if lane.closed else lane.length - _GOAL
        end = min(here + _LENGTH, max(goal, here + _SPACING))
        stop = max(min(self._light, goal, end), here)
        places = np.union1d(np.arange(here, end, _SPACING), [stop, end])

        def intended(s: Array) -> Array:
            share = np.clip(1 - (np.abs(s - self._parked) - _BESIDE) / _SWERVE, 0.0, 1.0)
            smooth = share**3 * (10 - 15 * share + 6 * share**2)
            return np.asarray(_SHIFT * smooth * (here > self._parked - _SEEN))

        now, next_to_it = intended(here + np.array([0.0, 0.01]))
        slope = math.tan(heading) - (next_to_it - now) / 0.01
        length = max(_REJOIN[0], _REJOIN[1] * speed)
        u = np.minimum((places - here) / length, 1.0)
        left = intended(places) + (1 - u) ** 2 * ((error - now) * (1 + 2 * u) + slope * length * u)
        xs, ys, directions = lane.pose(places)
        xs, ys = xs - left * np.sin(directions), ys + left * np.cos(directions)
        rising = max(speed, _ENGAGE_SPEED) ** 2 + 2 * _ACCELERATION * (places - here)
        falling = 2 * _ACCELERATION * np.maximum(stop - places, 0.0)
        speeds = np.minimum(np.sqrt(np.minimum(rising, falling)), self._target)
        return np.c_[xs, ys, np.arctan2(np.gradient(ys), np.gradient(xs)), speeds]
