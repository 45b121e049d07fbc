"""Learns the real steering delay, lag and rate while driving.

A grid of actuators follows the commands, and the one that best explains the measured wheel angle
wins; without that signal, the one that explains the yaw rate. No certificate rests on the result.
"""

import math
from typing import NamedTuple

import numpy as np

from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.sample import Sample
from riap_control.vehicle.signals import Estimate

_LONGEST_DELAY, _DELAYS = 0.6, 12  # s beyond the declared one, at full size, and steps up to it
_LAGS = np.array([0.3, 0.6, 1.0, 1.5, 2.2, 3.3, 5.0])  # times the declared lag
_LEAST_LAG = 0.05  # s at full size, which stands in for a shorter declared one in that list
_RATES = 0.5 ** np.arange(5.0)  # times the declared rate
_MEMORY = 10.0  # s of moving wheels, at full size. Wheels at rest fit any actuator
_DOUBT = 0.1
"""s at full size. Beforehand, a lateness this far from the declared one is e times less likely."""
_EVIDENCE = 8.0
"""The logarithm of the odds at which the fit replaces the declared actuator."""
_GAINS = (0.2, 2.5)  # by which the yaw rate's wheel angle may be off, since the tyres are not known
_CLEARER, _TYRES = 4.0, 0.2
"""The yaw rate must fit so many times better, and be later by more s than the tyres can add."""


class Actuator(NamedTuple):
    lateness: float
    """s: the delay and the lag together."""
    rate: float
    angle: float
    """Where the commands have put its wheels by now."""
    learnt: bool = False
    """It is not the declared one."""


class ActuatorFit:
    def __init__(self, car: Car) -> None:
        steering, period = car.config.steering, car.config.control.period
        self._car = car
        self._understeer = max(car.understeer(*Estimate.prior(car.config).nominal.tolist()), 0.0)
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
        self._angles, self._sums, self._squares, self._products = np.zeros((4, len(lags) + 1))
        self._count = self._sum = self._square = 0.0
        self._inferred = False
        self._best: int | None = None

    def actuator(self, declared_angle: float) -> Actuator:
        if (best := self._best) is None:
            return Actuator(self._declared, self._car.full_rate, declared_angle)
        lateness, rate, angle = (x.item(best) for x in (self._lateness, self._rates, self._angles))
        return Actuator(lateness, rate, angle, True)

    def start(self, angle: float) -> None:
        """The wheels are at rest here. What has been learnt stays."""
        self._commands[:] = self._angles[:] = angle

    def commanded(self, angle: float) -> None:
        """Move every actuator on by one period."""
        commands, angles = self._commands, self._angles[:-1]
        commands[1:], commands[0] = commands[:-1], angle
        moves = (commands.take(self._delays) - angles) * self._shares
        angles += np.minimum(np.maximum(moves, -self._most), self._most)

    def measured(self, sample: Sample, declared_angle: float, rate: float) -> None:
        """`rate` is that of the declared actuator's wheels. A steady offset is left out."""
        car, bounds, inferred = self._car, self._car.config.bounds, sample.angle is None
        angle, noise = sample.angle, max(bounds.steering_angle, 1e-4) + car.wheel_gap / 2
        if angle is None:
            if sample.vx < 2 * car.crawl_speed:
                return
            length = car.config.vehicle.wheelbase + self._understeer * sample.vx**2
            angle = math.atan(length * sample.yaw_rate / sample.vx)
            noise += length * (bounds.yaw_rate + bounds.lateral_disturbance / sample.vx) / sample.vx
        moving = min(rate * _DOUBT / noise, 1.0) * car.config.control.period
        keep = math.exp(-moving / (_MEMORY * car.scale)) * (inferred == self._inferred)
        self._inferred, angles = inferred, self._angles
        angles[-1] = declared_angle
        self._count, self._sum = keep * self._count + 1, keep * self._sum + angle
        self._square = keep * self._square + angle * angle
        self._sums = keep * self._sums + angles
        self._squares = keep * self._squares + angles * angles
        self._products = keep * self._products + angle * angles
        spreads = self._squares - self._sums * self._sums / self._count
        shared = self._products - self._sum / self._count * self._sums
        gains = (shared / (spreads + 1e-12)).clip(*_GAINS) if inferred else 1.0
        costs = self._square - self._sum**2 / self._count + gains * (gains * spreads - 2 * shared)
        costs /= 2 * max(float(costs.min()) / self._count, noise * noise / 3)
        scores = costs[:-1] + self._prior
        best = int(scores.argmin())
        proven = scores[best] + _EVIDENCE < costs[-1]
        if inferred:
            later = self._lateness[best] > self._declared + _TYRES * car.scale
            proven = proven and later and _CLEARER * costs[best] < costs[-1]
        if proven:
            self._best = best
        elif self._best is not None and costs[-1] + _EVIDENCE / 2 < costs[self._best]:
            self._best = None  # fading evidence alone does not clear an actuator
