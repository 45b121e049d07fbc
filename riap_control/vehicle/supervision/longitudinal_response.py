"""Plans for the speed that the car will really have, which need not be the one it is asked for."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from riap_control.vehicle.control.velocity_planner import SpeedPlan, VelocityPlanner
from riap_control.vehicle.model.bicycle import Car

ASTRAY = "the speed does not follow its commands: check speed.time_constant and bounds.speed"
WEAK_BRAKES = "the car brakes less than commanded, so it may not stop where the plan does"

_CORRECTION = 0.4  # s, at full size: a held plan works off an error of the speed in this time
_MEMORY = 1.0  # s of commanded change
_FIRM = 0.08
"""Commands under this share of `speed.acceleration` mostly answer the sensor's noise."""
_QUICKEST = 3.0
_WEAK = 0.75


class Response:
    """How much of the commanded change of speed the car has made, in one direction."""

    def __init__(self, error: float) -> None:
        self._error = error
        self._asked = self._made = 0.0

    @property
    def share(self) -> float | None:
        """None until enough has been asked to tell."""
        if self._asked <= 2.5 * self._error:
            return None
        if abs(self._made - self._asked) <= self._error / 2:
            return 1.0
        if self._made <= self._error / 2:
            return 0.0
        return min(self._made / self._asked, _QUICKEST)

    def add(self, step: float, asked: float, made: float) -> None:
        keep = math.exp(-step / _MEMORY) if self._asked > 5 * self._error else 1.0
        self._asked = keep * self._asked + abs(asked)
        self._made = keep * self._made + math.copysign(1.0, asked) * made


class LongitudinalResponse(VelocityPlanner):
    """The governor, for a car that may follow its commands only in part.

    A certificate assumes the planned speed. So each measured speed is held against the plan, and
    after the first miss, plans expect only that share of each command which the car has been
    making. The commands stay the same, so a car that was held back can still pull away.
    """

    def __init__(self, car: Car) -> None:
        super().__init__(car)
        self.restart()

    def restart(self) -> None:
        """Forget a past in which the car did not obey."""
        error = self._car.config.bounds.speed
        self._responses = [Response(error), Response(error)]
        """To braking, then to accelerating."""
        self._missed = False
        self._stray = 0.0
        self._last: tuple[float, float, float] | None = None
        self.astray = False
        """The speed has left the plans, and it is not yet known what it does instead."""

    def commanded(self, time: float, speed: float, acceleration: float) -> None:
        self._last = (time, speed, acceleration)

    def measured(self, time: float, speed: float) -> float:
        """Take in a speed, and return by how much the car has braked less than it was asked to."""
        config, last, self._last = self._car.config, self._last, None
        if last is None or not 0 < time - last[0] <= 1.5 * config.control.period:
            return 0.0
        step, acceleration = time - last[0], last[2]
        asked, made = max(acceleration * step, -last[1]), speed - last[1]
        rising, firm = int(asked > 0), abs(acceleration) > _FIRM * config.speed.acceleration
        # What the error would be under a held plan. The sensor's own shows at both ends of it.
        self._stray *= math.exp(-step / (_CORRECTION * self._car.scale))
        self._stray += made - self._shares()[rising] * asked
        slack = 2 * (config.bounds.speed + abs(acceleration) * config.estimator.timing_error)
        missed = abs(self._stray) > slack + 1e-9
        if missed and not self.astray:
            self._responses[rising] = Response(config.bounds.speed)
        if firm:
            self._responses[rising].add(step, asked, made)
        self.astray = missed or (self.astray and firm and self._responses[rising].share is None)
        if self.astray:
            self._missed, self._stray = True, 0.0
        return min(made - asked, 0.0) if rising else made - asked

    def plan(self, *args: Any, **options: Any) -> SpeedPlan:
        plan = super().plan(*args, **options)
        braking, rising = self._shares()
        if braking == rising == 1:
            return plan
        start, changes = float(plan.speed[0]), np.diff(plan.speed, prepend=plan.speed[0])
        speed = start + np.cumsum(changes * np.where(changes > 0, rising, braking))
        return replace(plan, speed=speed.clip(0.0, max(start, self._car.config.speed.target)))

    def objection(self, plan: SpeedPlan) -> str:
        """Why the car cannot be taken to follow `plan`, if it cannot."""
        if self.astray:
            return ASTRAY
        # After a plan that ends at a crawl, the certificate assumes the configured brakes.
        braking, crawl = self._responses[0].share, self._car.crawl_speed
        weak = self._missed and braking is not None and braking < _WEAK
        return WEAK_BRAKES if weak and plan.speed[-1] < crawl and plan.speed[0] > crawl / 10 else ""

    def _shares(self) -> tuple[float, float]:
        """A direction that has not been tried is taken to be like the other."""
        if not self._missed:
            return 1.0, 1.0
        braking, rising = (response.share for response in self._responses)
        known = next((share for share in (braking, rising) if share is not None), 1.0)
        return known if braking is None else braking, known if rising is None else rising
