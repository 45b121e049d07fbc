"""Somebody who owns the speed while the controller only steers: a driver, or cruise control."""

import math

import numpy as np

from riap_control.config import Config
from riap_control.sim.noise import BoundedNoise, Wander
from riap_control.sim.traits import Stream, true_traits
from riap_control.sim.truth import Truth
from riap_control.vehicle.lane import Lane

_WISH_LASTS = 8.0  # s from one wished speed to the next, as in flowing traffic
_BRAKING_SHARE = 0.8  # of the driver's acceleration that is planned; the rest corrects errors
_STOP_SHORT = 3.0  # wheelbases before the end of an open road
_LOOKS = 64  # stretches of the road ahead whose sharpest bend is considered


class Driver:
    """Wants `sim.driver_speed`, slows in time for bends, and stops where the road ends."""

    def __init__(self, config: Config, lane: Lane) -> None:
        sim = self._sim = true_traits(config)
        self._lane, self._wheelbase = lane, config.vehicle.wheelbase
        wishes = BoundedNoise([sim.driver_variation], (sim.seed, Stream.DRIVER), sim.extreme)
        self._variation = Wander(wishes, _WISH_LASTS)
        self._stops = not (lane.closed or config.lane.open_end)
        self._asked = sim.start_speed
        self._progress: float | None = None

    def speed(self, truth: Truth, duration: float) -> float:
        """The speed to ask of the car for the next `duration` seconds."""
        self._progress = self._lane.project(truth.x, truth.y, truth.yaw, self._progress).progress
        wish = max(self._sim.driver_speed + self._variation.at(truth.time)[0], 0.0)
        wish = min(wish, self._allowed(self._progress, max(truth.vx, 0.0)))
        change = self._sim.driver_acceleration * duration
        self._asked += min(max(wish - self._asked, -change), change)
        return self._asked

    def _allowed(self, progress: float, speed: float) -> float:
        """The most from which gentle braking meets every bend ahead, and the end."""
        sim, lane = self._sim, self._lane
        braking = _BRAKING_SHARE * sim.driver_acceleration
        if not braking:
            return math.inf
        late = speed * (sim.speed_delay + sim.speed_time_constant)
        squared = math.inf
        if self._stops:
            left = lane.length - _STOP_SHORT * self._wheelbase - progress - late
            squared = 2 * braking * max(left, 0.0)
        if sim.driver_lateral_acceleration:
            ahead = np.linspace(0.0, late + speed**2 / (2 * braking) + self._wheelbase, _LOOKS + 1)
            low, high, _, _ = lane.bounds(progress + ahead[:-1], progress + ahead[1:])
            in_bend = sim.driver_lateral_acceleration / np.maximum(np.maximum(high, -low), 1e-9)
            before = in_bend + 2 * braking * np.maximum(ahead[:-1] - late, 0.0)
            squared = min(squared, float(before.min()))
        return math.sqrt(squared)
