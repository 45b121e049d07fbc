"""A configuration in the terms of the model, with what follows from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.vehicle.model.equivalent_actuator import (
    LEAST_GAP,
    equivalent_actuator,
    gap_memory,
)
from riap_control.vehicle.model.pose_error import PoseError
from riap_control.vehicle.model.servo import Servo
from riap_control.vehicle.model.speed_loop import SpeedLoop

GRAVITY = 9.81
FULL_SIZE_WHEELBASE = 2.7
"""m. Times and speeds of similar cars go with the root of their length (Froude scaling)."""
_CRAWL = 1.5
"""m/s at full size. Below, the tyres settle within a step, and slip angles lose their meaning."""
_CRAWL_OVER_ERROR = 4
"""Slip angles divide by the speed, so above a crawl that must be known to a quarter."""
_STILL, _ROLLING = 0.1, 0.4
"""Shares of the crawl speed between which the steering gains its authority."""
_LONGEST_STOP, _MOST_STEPS = 40.0, 2000  # s, and steps: a longer stop takes too long to verify
_FIRST_COMMAND = 5
"""The index of the command among the states, as in bicycle.py."""


class ModelledActuator(NamedTuple):
    """The steering in the tube, as far as its limits and remainders go."""

    max_rate: float
    lag: float
    """s: a command is within this, times the rate, of the wheels."""
    delay_rest: float
    aim_error: float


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
    """rad: how far the declared actuator's angle can ever be from that of the equivalent one."""
    gap_memory: float
    """s for which a steering rate counts towards that gap; 0 if the gap is always whole."""
    gap_lead: int
    """The steps by which a command may come early, where that counts towards the gap."""
    pose: PoseError
    servo: Servo | None
    full_rate: float
    """rad/s: the declared rate limit, which bounds the change from one command to the next."""

    @staticmethod
    @lru_cache(maxsize=16)
    def of(config: Config) -> "Car":
        period, bounds, given = config.control.period, config.bounds, config.steering
        steering, gap = equivalent_actuator(config.steering, period, bounds.delay, bounds.actuator)
        whole = math.floor(steering.delay / period + 1e-9)
        rest = steering.delay - whole * period
        rest = rest if rest > 1e-9 * period else 0.0
        scale = math.sqrt(config.vehicle.wheelbase / FULL_SIZE_WHEELBASE)
        memory = gap_memory(config.steering, period, bounds.delay)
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
            gap_memory=memory,
            gap_lead=math.ceil(bounds.delay / period) if memory else 0,
            pose=PoseError.of(bounds, scale),
            servo=Servo.of(given, bounds, period) if given.natural_frequency else None,
            full_rate=config.steering.max_rate,
        )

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

    @cached_property
    def verifies_stop(self) -> bool:
        """Whether every plan must end at rest inside the lane."""
        return self.config.control.guarantee == "stop" and not self.reaction_steps

    @property
    def longest_stop(self) -> int:
        """In steps."""
        return min(round(_LONGEST_STOP / self.config.control.period), _MOST_STEPS)

    def stopping_distance(self, speed: float) -> float:
        """After a command of 0, with `speed.emergency_deceleration`."""
        limits = self.config.speed
        lag = limits.delay + limits.time_constant + self.config.control.period
        return speed * (lag + speed / (2 * limits.emergency_deceleration))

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

    @cached_property
    def modelled_actuator(self) -> ModelledActuator:
        if self.servo:  # whose wheel gap has the error of the aim
            return ModelledActuator(self.servo.rate, self.servo.lead, 0.0, 0.0)
        steering, error = self.config.steering, self.config.bounds.actuator
        return ModelledActuator(steering.max_rate, steering.time_constant, self.delay_rest, error)

    @property
    def wheel_rate(self) -> float:
        """rad/s: the most that real wheels turn at while the tube keeps its limit."""
        if self.servo:
            return self.servo.wheel_rate
        steering, early = self.config.steering, self.config.bounds.delay
        lead = (self.wheel_gap + early * steering.max_rate) * bool(self.gap_memory)
        return steering.max_rate + lead / steering.time_constant

    def gap_at(self, rate: Any) -> Any:
        """The wheel gap, where commands have lately turned the modelled wheels at most so fast."""
        if not self.gap_memory:
            return self.wheel_gap
        steering = self.config.steering
        rate = rate + 2 * self.config.bounds.actuator / steering.time_constant
        return self.wheel_gap * np.minimum(np.maximum(rate / steering.max_rate, LEAST_GAP), 1.0)

    @cached_property
    def load_transfer(self) -> tuple[float, float]:
        """The share of its load that each axle gains for each m/s² of forward acceleration."""
        body = self.config.vehicle
        shift = self.config.estimator.height_ratio * body.wheelbase / GRAVITY
        return -shift / body.rear_axle, shift / body.front_axle

    def speed_error(self, speed: Any) -> Any:
        """How far the true speed may be from a measured or planned one."""
        bounds = self.config.bounds
        return bounds.speed + bounds.speed_scale / (1 - bounds.speed_scale) * abs(speed)
