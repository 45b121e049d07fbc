"""The vehicle's own speed loop: a dead time, then v̇ = (aim − v) / lag, up to a limit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config

SpeedCommand = tuple[float, float]
"""The speed to aim for, and the largest size of the acceleration towards it."""
_LEAST_BOW = 0.1  # for a car that ramps as `message` says, and not quite as the lag does


class SpeedResponse(NamedTuple):
    """The share of each commanded change of speed that the car has been making."""

    braking: float = 1.0
    rising: float = 1.0


class SpeedLoop:
    def __init__(self, config: Config) -> None:
        self._period, self._lag = config.control.period, config.speed.time_constant
        self.reach = self._period
        """s: an aim that is this times `a` above the speed gives a mean acceleration of `a`."""
        if self._lag:
            self.reach /= 1 - math.exp(-self._period / self._lag)
        self.bow = max(self.reach / self._lag - 1, _LEAST_BOW) if self._lag else _LEAST_BOW
        """The acceleration within a step is within this share of its mean."""
        self.delay_steps = round(config.speed.delay / self._period)

    def acceleration(self, speed: float, command: SpeedCommand) -> float:
        """The mean over one period."""
        aim, limit = command
        return min(max((aim - speed) / self.reach, -limit), limit)

    def obedient_speeds(self, speed: float, commands: Sequence[SpeedCommand]) -> Array:
        """The speed now, and after each command has acted for a period."""
        period, share, speeds = self._period, self._period / self.reach, [speed]
        for aim, limit in commands:
            change, most = (aim - speed) * share, limit * period
            speed += most if change > most else -most if change < -most else change
            speeds.append(speed)
        return np.array(speeds)

    @staticmethod
    def expected_speeds(obedient: Array, response: SpeedResponse, most: float) -> Array:
        """Those of a car that makes only a share of each change, and never passes `most`."""
        if response == (1.0, 1.0):
            return obedient
        changes = np.diff(obedient, prepend=obedient[0])
        changes *= np.where(changes > 0, response.rising, response.braking)
        return np.asarray((obedient[0] + changes.cumsum()).clip(0.0, max(most, obedient.max())))

    def message(self, speed: float, command: SpeedCommand) -> tuple[float, float]:
        """As in `AckermannDrive`. A car that ramps at this acceleration does much the same."""
        aim, limit = command
        if not aim:
            return command
        return aim, min(abs(aim - speed) / (self._lag or self._period), limit)
