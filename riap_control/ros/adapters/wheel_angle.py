"""The wheel angle at the odometry's stamp, from a sensor with its own rate and latency."""

import math
from collections import deque

import numpy as np

from riap_control.config import Config
from riap_control.vehicle.model.actuator import ActuatorModel
from riap_control.vehicle.model.car import Car


class WheelAngle:
    """Interpolates between samples, and carries the last one forward along the commands."""

    def __init__(self, config: Config) -> None:
        self._steering = Car.of(config).config.steering
        self._stale = max(0.25, 2 * config.control.period)
        self._samples: deque[tuple[float, float]] = deque(maxlen=64)
        in_flight = math.ceil((self._steering.delay + self._stale) / config.control.period)
        self._commands: deque[tuple[float, float]] = deque(maxlen=in_flight + 2)

    def add_sample(self, time: float, angle: float) -> None:
        if math.isfinite(angle):
            _append(self._samples, time, angle)

    def add_command(self, time: float, angle: float) -> None:
        _append(self._commands, time, angle)

    def forget_commands(self) -> None:
        self._commands.clear()

    def age(self, time: float) -> float:
        return abs(time - self._samples[-1][0]) if self._samples else math.inf

    def at(self, time: float) -> float | None:
        """`None` without a recent sample."""
        if self.age(time) > self._stale:
            return None
        last, angle = self._samples[-1]
        if last == time:
            return angle
        if last > time:
            times, angles = np.array(self._samples).T
            return float(np.interp(time, times, angles))
        model = ActuatorModel(self._steering)
        model.reset(last, angle)
        for command in self._commands:
            model.command(*command)
        return model.advance(time)


def _append(history: deque[tuple[float, float]], time: float, value: float) -> None:
    while history and history[-1][0] >= time:
        history.pop()
    history.append((time, value))
