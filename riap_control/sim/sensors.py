"""The simulated sensors, with their noise, their slow errors and their faults."""

import math
from dataclasses import replace

import numpy as np

from riap_control.config import Config
from riap_control.sim.noise import BoundedNoise, Drift
from riap_control.sim.traits import Stream, true_traits
from riap_control.sim.truth import Truth
from riap_control.vehicle.signals import Measurement


class Sensors:
    """Turns the truth into what the controller is told."""

    def __init__(self, config: Config) -> None:
        sim, bounds = true_traits(config), config.bounds
        limits = [
            bounds.position, bounds.position, bounds.heading, sim.speed_noise,
            bounds.lateral_velocity, bounds.yaw_rate, bounds.lateral_acceleration,
            bounds.yaw_acceleration, bounds.steering_angle,
        ]  # fmt: skip
        scaled = [sim.noise * limit for limit in limits]
        self._noise = BoundedNoise(scaled, (sim.seed, Stream.NOISE), sim.extreme)
        self._has_yaw_acceleration = sim.yaw_acceleration
        self._has_vy = sim.lateral_velocity
        self._steering_scale, self._rear_axle = config.steering.scale, config.vehicle.rear_axle
        self._drifts = bool(sim.position_drift or sim.heading_drift)
        self._position = Drift(
            sim.position_drift, sim.position_drift_rate, sim.position_jump,
            (sim.seed, Stream.POSITION), sim.extreme,
        )  # fmt: skip
        self._heading = Drift(
            sim.heading_drift, sim.heading_drift_rate, 0.0, (sim.seed, Stream.HEADING),
            sim.extreme, planar=False,
        )  # fmt: skip
        sign = np.random.default_rng((sim.seed, Stream.SPEED_SCALE)).choice([-1, 1])
        self.speed_gain = 1 + float(sign) * sim.speed_scale
        """The measured speed over the true one."""
        self._last: Measurement | None = None

    def slow_pose(self, truth: Truth) -> tuple[float, float, float]:
        """Where the localiser puts the car, before the noise of a sample."""
        if not self._drifts:
            return truth.x, truth.y, truth.yaw
        shift, turn = self._position.at(truth.time), self._heading.at(truth.time).real
        return truth.x + shift.real, truth.y + shift.imag, truth.yaw + turn

    def read(
        self, truth: Truth, ay: float, angle: float, faults: dict[str, float]
    ) -> Measurement | None:
        """`ay` is what the accelerometer feels, and `angle` where the actuator believes it is."""
        exact = (
            *self.slow_pose(truth), truth.vx * self.speed_gain, truth.vy, truth.yaw_rate, ay,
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
            vx, vy if self._has_vy else None, yaw_rate, ay,
            yaw_acceleration if self._has_yaw_acceleration else None, angle / self._steering_scale,
        )  # fmt: skip
        if "rear_axle_odometry" in faults:
            reading = _behind(reading, truth, self._rear_axle)
        self._last = _spoil(reading, truth.yaw, faults) if faults else reading
        return self._last


def _behind(reading: Measurement, truth: Truth, distance: float) -> Measurement:
    """The pose and the twist of the point that is `distance` behind the centre of gravity."""
    x, y = reading.x - distance * math.cos(truth.yaw), reading.y - distance * math.sin(truth.yaw)
    vy = None if reading.vy is None else reading.vy - distance * truth.yaw_rate
    return replace(reading, x=x, y=y, vy=vy)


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
    if "gyro_gain" in faults:
        changes.update(yaw_rate=reading.yaw_rate * faults["gyro_gain"])
    if "heading_bias" in faults:
        biased = reading.yaw + faults["heading_bias"]
        changes.update(
            yaw=biased if "unwrapped_yaw" in faults else math.remainder(biased, math.tau)
        )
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
