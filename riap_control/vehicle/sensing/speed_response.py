"""Holds the measured speed against the commands, and finds how much of them the car makes.

A certificate assumes the planned speed. After the first miss, plans expect only that share of each
command which the car has been making. The commands stay the same, so a car that was held back can
still pull away.
"""

import math
from collections import deque

from riap_control.vehicle.fault import Code
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.speed_loop import SpeedCommand, SpeedResponse

_CORRECTION = 0.4  # s, at full size, in which the speed loop works off an error
_MEMORY = 1.0  # s of commanded change
_FIRM = 0.08
"""Commands under this share of `speed.acceleration` mostly answer the sensor's noise."""
_ENOUGH = 2.5  # errors of the speed: so much change must be asked for to tell the share
_QUICKEST = 3.0  # the largest share that is believed
_LONGEST_STEP = 1.5  # periods


class _Share:
    """How much of the commanded change of speed the car has made, in one direction."""

    def __init__(self, error: float) -> None:
        self._error = error
        self._asked = self._made = 0.0

    @property
    def value(self) -> float | None:
        """None until enough has been asked to tell."""
        if self._asked <= _ENOUGH * self._error:
            return None
        if abs(self._made - self._asked) <= self._error / 2:
            return 1.0
        if self._made <= self._error / 2:
            return 0.0
        return min(self._made / self._asked, _QUICKEST)

    def add(self, step: float, asked: float, made: float) -> None:
        keep = math.exp(-step / _MEMORY) if self._asked > 2 * _ENOUGH * self._error else 1.0
        self._asked = keep * self._asked + abs(asked)
        self._made = keep * self._made + math.copysign(1.0, asked) * made


class SpeedMonitor:
    def __init__(self, car: Car) -> None:
        self._car = car
        self.restart(0.0)

    def restart(self, speed: float) -> None:
        """Forget a past in which the car did not obey. It is taken to be holding `speed`."""
        config = self._car.config
        self._shares = [_Share(config.bounds.speed), _Share(config.bounds.speed)]
        """Of braking, then of accelerating."""
        self._acting = (max(speed, 0.0), config.speed.emergency_deceleration)
        self.in_flight = deque([self._acting] * self._car.speed_loop.delay_steps)
        """The commands inside the dead time, oldest first."""
        self._missed = self._astray = False
        self._stray = self._excess = 0.0
        self._gained = self._lost = 0.0

    @property
    def response(self) -> SpeedResponse:
        """A direction that has not been tried is taken to be like the other."""
        if not self._missed:
            return SpeedResponse()
        braking, rising = (share.value for share in self._shares)
        known = next((share for share in (braking, rising) if share is not None), 1.0)
        return SpeedResponse(
            known if braking is None else braking, known if rising is None else rising
        )

    def commanded(self, command: SpeedCommand) -> None:
        self.in_flight.append(command)
        self._acting = self.in_flight.popleft()

    def expected(self, speed: float, step: float) -> float:
        """The speed after `step`, if the car obeys."""
        if self._car.config.speed.mode == "external":
            return speed
        return max(speed + self._car.speed_loop.acceleration(speed, self._acting) * step, 0.0)

    def check(self, step: float, before: float, speed: float) -> Code | None:
        """Take in two measured speeds in a row."""
        config = self._car.config
        if step > _LONGEST_STEP * config.control.period:
            return None
        if config.speed.mode == "external":
            return self._check_acceleration(step, speed - before)
        asked, made = self.expected(before, step) - before, speed - before
        rising, firm = int(asked > 0), abs(asked) > _FIRM * config.speed.acceleration * step
        # What the error would be under a held plan. The sensor's own shows at both ends of it.
        self._stray *= math.exp(-step / (_CORRECTION * self._car.scale))
        self._stray += made - self.response[rising] * asked
        slack = 2 * (config.bounds.speed + abs(asked) / step * config.estimator.timing_error)
        missed = abs(self._stray) > slack + 1e-9
        if missed and not self._astray:
            self._shares[rising] = _Share(config.bounds.speed)
        if firm:
            self._shares[rising].add(step, asked, made)
        self._astray = missed or (self._astray and firm and self._shares[rising].value is None)
        if self._astray:
            self._missed, self._stray = True, 0.0

        unbraked = min(made - asked, 0.0) if rising else made - asked
        self._excess = max(self._excess * math.exp(-step / _MEMORY) + unbraked, 0.0)
        if self._excess > 2 * config.bounds.speed + config.speed.deceleration * _MEMORY / 2:
            return Code.NOT_SLOWING
        return Code.SPEED_ASTRAY if self._astray else None

    def _check_acceleration(self, step: float, change: float) -> Code | None:
        """Two cumulative sums of the change past `bounds.acceleration`, one for each sign."""
        config = self._car.config
        bounds, most = config.bounds, config.bounds.acceleration * step
        slack = 2 * (bounds.speed + bounds.acceleration * config.estimator.timing_error) + 1e-9
        # They stop a little past the slack, so that the fault ends with its cause.
        self._gained = min(max(self._gained + change - most, 0.0), slack + most)
        self._lost = min(max(self._lost - change - most, 0.0), slack + most)
        return Code.ACCELERATION_HIGH if max(self._gained, self._lost) > slack else None
