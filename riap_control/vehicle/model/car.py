"""A configuration in the terms of the model, with what follows from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.vehicle.model.equivalent_actuator import equivalent_actuator
from riap_control.vehicle.model.speed_loop import SpeedLoop

FULL_SIZE_WHEELBASE = 2.7
"""m. Times and speeds of similar cars go with the root of their length (Froude scaling)."""
_CRAWL = 1.5
"""m/s at full size. Below, the tyres settle within a step, and slip angles lose their meaning."""
_CRAWL_OVER_ERROR = 4
"""Slip angles divide by the speed, so above a crawl that must be known to a quarter."""
_STILL, _ROLLING = 0.1, 0.4
"""Shares of the crawl speed between which the steering gains its authority."""
_FIRST_COMMAND = 5
"""The index of the command among the states, as in bicycle.py."""


@dataclass(frozen=True)
class Car:
    config: Config
    """As given, except that the steering is the equivalent first-order actuator, and that the
    bounds on position and heading include their drift."""
    steps: int
    """Of the horizon."""
    delay_steps: int
    delay_rest: float
    """The delay is `delay_steps` periods and this many seconds."""
    states: int
    scale: float
    """Times and speeds of a car of this size, over those of a full-size one."""
    crawl_speed: float
    wheel_gap: float
    """rad: how far the declared actuator's angle may be from that of the equivalent one."""
    full_rate: float
    """rad/s: the declared rate limit, which bounds the change from one command to the next."""

    @staticmethod
    @lru_cache(maxsize=16)
    def of(config: Config) -> "Car":
        period, bounds = config.control.period, config.bounds
        steering, gap = equivalent_actuator(config.steering, period, bounds.delay, bounds.actuator)
        whole = math.floor(steering.delay / period + 1e-9)
        rest = steering.delay - whole * period
        rest = rest if rest > 1e-9 * period else 0.0
        scale = math.sqrt(config.vehicle.wheelbase / FULL_SIZE_WHEELBASE)
        flat = replace(
            bounds,
            position=bounds.position + max(bounds.position_drift, bounds.position_jump),
            heading=bounds.heading + bounds.heading_drift,
        )
        return Car(
            replace(config, steering=steering, bounds=flat),
            steps=round(config.control.horizon / period),
            delay_steps=whole,
            delay_rest=rest,
            # One older command is always kept, so that a car at rest can hold it.
            states=_FIRST_COMMAND + 1 + max(whole + (rest > 0), 1),
            scale=scale,
            crawl_speed=max(_CRAWL * scale, _CRAWL_OVER_ERROR * bounds.speed),
            wheel_gap=gap,
            full_rate=config.steering.max_rate,
        )

    @property
    def flat(self) -> Config:
        """`config`, whose bounds on position and heading include their drift."""
        return self.config

    @cached_property
    def speed_loop(self) -> SpeedLoop:
        return SpeedLoop(self.config)

    @cached_property
    def reaction_steps(self) -> int:
        """The steps that the `reaction` guarantee covers; 0 under `horizon`."""
        control = self.config.control
        if control.guarantee != "reaction" and self.config.speed.mode == "own":
            return 0
        return min(math.ceil(control.reaction_time / control.period - 1e-9), self.steps)

    @property
    def still_speed(self) -> float:
        """Below this the car counts as standing."""
        return _STILL * self.crawl_speed

    @property
    def hardest(self) -> float:
        """m/s²: the largest change of speed that the car is declared to make."""
        limits = self.config.speed
        return max(limits.emergency_deceleration, limits.deceleration, limits.acceleration)

    @property
    def uncertified_speed(self) -> float:
        """That of a car that nothing certifies, but that need not stop."""
        limits = self.config.speed
        return min(limits.uncertified, limits.target) or min(
            2 * self.crawl_speed, limits.target / 2
        )

    def understeer(self, front: float, rear: float) -> float:
        """The extra wheel angle for each m/s² of a steady bend, with this stiffness."""
        body = self.config.vehicle
        return body.mass * (body.rear_axle / front - body.front_axle / rear) / body.wheelbase

    def authority(self, speed: Array | float) -> Array:
        """The share of a new command that is applied: 0 at rest, so that the wheels stay still."""
        share = (np.asarray(speed) / self.crawl_speed - _STILL) / (_ROLLING - _STILL)
        return np.clip(share, 0.0, 1.0)

    def speed_error(self, speed: float) -> float:
        """How far the true speed may be from a measured or planned one."""
        bounds = self.config.bounds
        return bounds.speed + bounds.speed_scale / (1 - bounds.speed_scale) * abs(speed)
