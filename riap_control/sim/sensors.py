"""Seeded, bounded noise and gusts, and the sensors with their faults."""

import math
from dataclasses import replace

import numpy as np

from riap_control.config import Config
from riap_control.sim.truth import Truth
from riap_control.vehicle.signals import Measurement

_GUST_KNOT = 0.7  # s between the corners of an ordinary gust
_EXTREME_GUST_KNOT = 0.1
_SPEED_SHARE = 0.25  # of bounds.speed; the rest is left for following the planned speed


class BoundedNoise:
    """Draws from a box: uniformly, or its corners, each sign kept for a random while."""

    def __init__(self, bounds: list[float], seed: tuple[int, int], extreme: bool) -> None:
        self._bounds = np.array(bounds)
        self._random = np.random.default_rng(seed)
        self._extreme = extreme
        self._block: list[list[float]] = []

    def draw(self) -> list[float]:
        if not self._block:
            shape = (256, len(self._bounds))
            unit = self._random.uniform(-1, 1, shape)
            if self._extreme:
                # Both chatter and long pushes: each excites what the other does not.
                chance = 10 ** self._random.uniform(-1.7, -0.2, shape[1])
                flips = np.cumsum(self._random.random(shape) < chance, axis=0)
                unit = np.copysign(1.0, unit[0]) * (-1.0) ** flips
            self._block = (unit * self._bounds).tolist()
        return self._block.pop()


class Gusts:
    """Lateral and yaw disturbance as a function of a time that only goes forward."""

    def __init__(self, config: Config) -> None:
        sim, bounds = config.sim, config.bounds
        limits = [sim.gusts * bounds.lateral_disturbance, sim.gusts * bounds.yaw_disturbance]
        self._noise = BoundedNoise(limits, (sim.seed, 1), sim.extreme)
        self._extreme = sim.extreme
        self._knot = _EXTREME_GUST_KNOT if sim.extreme else _GUST_KNOT
        self._index = 0
        self._before, self._after = self._noise.draw(), self._noise.draw()

    def at(self, time: float) -> tuple[float, float]:
        position = time / self._knot + 1e-9
        while position >= self._index + 1:
            self._index += 1
            self._before, self._after = self._after, self._noise.draw()
        share = 0.0 if self._extreme else position - self._index
        (lateral, yaw), (next_lateral, next_yaw) = self._before, self._after
        return lateral + share * (next_lateral - lateral), yaw + share * (next_yaw - yaw)


class Sensors:
    """Turns the truth into what the controller is told."""

    def __init__(self, config: Config) -> None:
        sim, bounds = config.sim, config.bounds
        limits = [
            bounds.position, bounds.position, bounds.heading, _SPEED_SHARE * bounds.speed,
            bounds.lateral_velocity, bounds.yaw_rate, bounds.lateral_acceleration,
            bounds.yaw_acceleration, bounds.steering_angle,
        ]  # fmt: skip
        scaled = [sim.noise * limit for limit in limits]
        self._noise = BoundedNoise(scaled, (sim.seed, 0), sim.extreme)
        self._has_yaw_acceleration = sim.yaw_acceleration
        self._last: Measurement | None = None

    def read(
        self, truth: Truth, ay: float, angle: float, faults: dict[str, float]
    ) -> Measurement | None:
        """`ay` is what the accelerometer feels, and `angle` where the actuator believes it is."""
        exact = (
            truth.x, truth.y, truth.yaw, truth.vx, truth.vy, truth.yaw_rate, ay,
            truth.yaw_acceleration, angle,
        )  # fmt: skip
        scale = math.nan if "nan" in faults else faults.get("noise", 1.0)
        x, y, yaw, vx, vy, yaw_rate, ay, yaw_acceleration, angle = (
            value + scale * error for value, error in zip(exact, self._noise.draw(), strict=True)
        )
        if "dropout" in faults:
            return None
        if "frozen" in faults:
            return self._last
        reading = Measurement(
            truth.time + truth.clock_offset, x, y,
            yaw if "unwrapped_yaw" in faults else math.remainder(yaw, math.tau),
            vx, vy, yaw_rate, ay, yaw_acceleration if self._has_yaw_acceleration else None, angle,
        )  # fmt: skip
        self._last = _spoil(reading, truth.yaw, faults) if faults else reading
        return self._last


def _spoil(reading: Measurement, yaw: float, faults: dict[str, float]) -> Measurement:
    cos, sin = math.cos(yaw), math.sin(yaw)
    vy, ay, angle = reading.vy or 0.0, reading.ay or 0.0, reading.steering_angle or 0.0
    changes: dict = {}
    if "spike" in faults:
        changes.update(ay=ay + faults["spike"])
    if jump := faults.get("position_jump"):
        changes.update(x=reading.x - jump * sin, y=reading.y + jump * cos)
    if step := faults.get("steering_steps"):
        changes.update(steering_angle=angle - math.remainder(angle, step))
    if "twist_frame" in faults:
        changes.update(vx=reading.vx * cos - vy * sin, vy=reading.vx * sin + vy * cos)
    if "zero_vy" in faults:
        changes.update(vy=0.0)
    if "no_vy" in faults:
        changes.update(vy=None)
    if "no_imu" in faults:
        changes.update(ay=None, yaw_acceleration=None)
    if "no_steering" in faults:
        changes.update(steering_angle=None)
    return replace(reading, **changes) if changes else reading
