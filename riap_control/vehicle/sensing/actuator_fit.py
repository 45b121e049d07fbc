"""Learns the real steering delay, lag and rate from the measured wheel angle, while driving.

A grid of actuators follows the commands, and the likeliest wins. The result only aims the
fallback law; no certificate rests on it.
"""

import math
from typing import NamedTuple

import numpy as np

from riap_control.vehicle.model.car import Car

_LONGEST_DELAY, _DELAYS = 0.6, 12  # s beyond the declared one, at full size, and steps up to it
_LAGS = np.array([0.3, 0.6, 1.0, 1.5, 2.2, 3.3, 5.0])  # times the declared lag
_LEAST_LAG = 0.05  # s at full size, which stands in for a shorter declared one in that list
_RATES = 0.5 ** np.arange(5.0)  # times the declared rate
_MEMORY = 10.0  # s of moving wheels, at full size. Wheels at rest fit any actuator
_DOUBT = 0.1
"""s at full size. Beforehand, a lateness this far from the declared one is e times less likely."""
_EVIDENCE = 8.0
"""The logarithm of the odds at which the fit replaces the declared actuator."""


class Actuator(NamedTuple):
    lateness: float
    """s: the delay and the lag together."""
    rate: float
    angle: float
    """Where the commands have put its wheels by now."""


class ActuatorFit:
    def __init__(self, car: Car) -> None:
        steering, period = car.config.steering, car.config.control.period
        self._car = car
        longest = math.ceil((steering.delay + _LONGEST_DELAY * car.scale) / period)
        delays = np.arange(0, longest + 1, max(longest // (2 * _DELAYS), 1))
        lags = _LAGS * max(steering.time_constant, _LEAST_LAG * car.scale)
        grid = np.meshgrid(delays, lags, _RATES * car.full_rate, indexing="ij")
        self._delays, lags, self._rates = (axis.ravel() for axis in grid)
        self._lateness = self._delays * period + lags
        self._shares, self._most = -np.expm1(-period / lags), self._rates * period
        self._declared = steering.delay + steering.time_constant
        self._prior = np.abs(self._lateness - self._declared) / (_DOUBT * car.scale)
        self._prior += np.log2(car.full_rate / self._rates)
        self._commands = np.zeros(longest + 1)
        # The last entry of each is the declared actuator's.
        self._angles, self._sums, self._squares = np.zeros((3, len(lags) + 1))
        self._count = 0.0
        self._best: int | None = None

    @property
    def as_declared(self) -> bool:
        return self._best is None

    def actuator(self, declared_angle: float) -> Actuator:
        if (best := self._best) is None:
            return Actuator(self._declared, self._car.full_rate, declared_angle)
        return Actuator(self._lateness.item(best), self._rates.item(best), self._angles.item(best))

    def start(self, angle: float) -> None:
        """The wheels are at rest here. What has been learnt stays."""
        self._commands[:] = self._angles[:] = angle

    def commanded(self, angle: float) -> None:
        """Move every actuator on by one period."""
        commands, angles = self._commands, self._angles[:-1]
        commands[1:], commands[0] = commands[:-1], angle
        moves = (commands.take(self._delays) - angles) * self._shares
        angles += np.minimum(np.maximum(moves, -self._most), self._most)

    def measured(self, angle: float, declared_angle: float, rate: float) -> None:
        """`rate` is that of the declared actuator's wheels. A steady offset is left out."""
        car, period = self._car, self._car.config.control.period
        noise = max(car.config.bounds.steering_angle, 1e-4) + car.wheel_gap / 2
        keep = math.exp(-period / (_MEMORY * car.scale) * min(rate * _DOUBT / noise, 1.0))
        self._angles[-1] = declared_angle
        misses = angle - self._angles
        self._count = keep * self._count + 1
        self._sums = keep * self._sums + misses
        self._squares = keep * self._squares + misses * misses
        costs = self._squares - self._sums * self._sums / self._count
        variance = max(float(costs.min()) / self._count, noise * noise / 3)
        costs /= 2 * variance
        scores = costs[:-1] + self._prior
        best = int(scores.argmin())
        self._best = best if scores[best] + _EVIDENCE < costs[-1] else None
