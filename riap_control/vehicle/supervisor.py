"""Decides when a certificate must be withheld whatever the tube says, and how far to slow down."""

import math

from riap_control.vehicle.bicycle import Car
from riap_control.vehicle.governor import slowest_speed
from riap_control.vehicle.signals import Estimate

_DOUBT_TIME = 0.5  # s, at full size: a contradiction is remembered for this long
_SPEED_MEMORY = 1.0  # s
_LATE_SHARE = 1.35
"""Measurements that come this many periods apart, on average, cannot run the tube's feedback."""


class Supervisor:
    """Told what happened at each step; holds the little memory that this takes."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self.ordered_stop = ""
        self._severe = ""
        self.restart()

    @property
    def halt(self) -> str:
        """Why the car must stop, if it must."""
        return self.ordered_stop or self._severe

    def restart(self) -> None:
        """Forget a past in which the car did not obey."""
        self._doubt, self._doubt_left = "", 0.0
        self._step = self._pace = self._car.config.control.period
        self._excess, self._cap = 0.0, math.inf
        self._expected = (0.0, 0.0, 0.0)

    def measured(self, step: float, jumped: bool) -> None:
        """A usable measurement came, `step` after the last."""
        period = self._car.config.control.period
        self._step = period if jumped else min(step, 2 * period)
        self._pace += (self._step - self._pace) * 0.1

    def commanded(self, time: float, speed: float, acceleration: float) -> None:
        self._expected = (time, speed, acceleration)

    def speed_excess(self, speed: float, time: float) -> float:
        """How much faster the car is than the last command should have made it."""
        then, before, acceleration = self._expected
        return speed - max(before + acceleration * (time - then), 0.0)

    def review(self, severe: str, contradiction: str, speed_excess: float) -> str:
        """Why this step cannot be certified, or nothing."""
        config = self._car.config
        self._severe = severe
        self._excess = max(self._excess * math.exp(-self._step / _SPEED_MEMORY) + speed_excess, 0.0)
        if self._excess > 2 * config.bounds.speed + 0.5 * config.speed.deceleration * _SPEED_MEMORY:
            contradiction = contradiction or "the car does not slow down as commanded"
        self._doubt_left -= self._step
        if contradiction:
            self._doubt, self._doubt_left = contradiction, _DOUBT_TIME * self._car.scale
        if self.halt or self._doubt_left > 0:
            return self.halt or self._doubt
        if self._pace > _LATE_SHARE * config.control.period:
            return "measurements arrive more slowly than control.period"
        return ""

    def speed_cap(self, speed: float, doubted: bool) -> float:
        """The highest speed to aim for now. Call `planned` with the outcome."""
        self._speed = speed
        if self.halt:
            return 0.0
        if doubted:
            self._lower_cap()
        return self._cap

    def planned(self, certified: bool) -> None:
        limits, floor = self._car.config.speed, slowest_speed(self._car)
        if not certified:
            self._lower_cap()
        elif self._cap < limits.target:
            self._cap = max(self._cap, floor) + 2 * limits.acceleration * self._step
        else:
            self._cap = math.inf

    def _lower_cap(self) -> None:
        """A little below the present speed, so that the car brakes for as long as this goes on."""
        lead = self._car.config.speed.deceleration * 0.5 * self._car.scale
        self._cap = max(min(self._cap, self._speed - lead), slowest_speed(self._car), 1e-9)

    def distrust(self, steering: float, estimate: Estimate, allowed: tuple[float, float]) -> float:
        return steering
