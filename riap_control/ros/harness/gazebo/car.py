"""The car of car.sdf: what its owner would know of it, and its drive-by-wire unit."""

import math
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from riap_control.config.controller import Speed, Steering, Vehicle
from riap_control.ros.harness.gazebo import ASSETS, PERIOD
from riap_control.vehicle.model.actuator import ActuatorModel

STEERING_DELAY = 0.06
"""Seconds from a command's stamp until it acts. Commands that arrive sooner wait."""
COMMAND_TIMEOUT = 0.5
_SPEED = Speed()


def numbers(element: Element, path: str) -> list[float]:
    """The numbers in the text of the first element at `path`."""
    return [float(word) for word in element.findtext(path, "").split()]


def read_model() -> Element:
    return ElementTree.parse(ASSETS / "car.sdf").findall("model")[0]


@dataclass(frozen=True)
class GazeboCar:
    """Mass, geometry and actuator. The tyres are left to be measured."""

    vehicle: Vehicle
    steering: Steering
    wheel_radius: float
    wheel_inertia: float

    @classmethod
    def read(cls) -> "GazeboCar":
        model = read_model()
        mass = inertia = 0.0
        for link in model.findall("link"):
            x, y, *_, roll, _, _ = numbers(link, "pose")
            [part] = numbers(link, "inertial/mass")
            [own] = numbers(link, f"inertial/inertia/{'iyy' if roll else 'izz'}")
            mass += part
            inertia += own + part * (x * x + y * y)
        wheel = model.findall("link[@name='front_left_wheel']")[0]
        front, half_track, *_ = numbers(wheel, "pose")
        rear = -numbers(model, "link[@name='rear_left_wheel']/pose")[0]
        width = 2 * half_track + numbers(wheel, "visual//length")[0]
        steering = Steering(
            max_angle=numbers(model, "plugin/steering_limit")[0],
            max_rate=numbers(model, "joint/axis/limit/velocity")[0],
            time_constant=1 / numbers(model, "plugin/steer_p_gain")[0],
            delay=STEERING_DELAY,
        )
        return cls(
            Vehicle(mass, round(inertia, 1), round(width, 3), front, rear),
            steering,
            numbers(wheel, "collision//radius")[0],
            numbers(wheel, "inertial/inertia/izz")[0],
        )

    def data_sheet(self) -> dict[str, Any]:
        """The parameters that calibration needs to be told."""
        sheet = {f"vehicle.{name}": value for name, value in vars(self.vehicle).items()}
        return sheet | {
            "steering.max_angle": self.steering.max_angle,
            "steering.max_rate": self.steering.max_rate,
            # The calibration holds for Harmonic too, whose velocities are means over 20 ms and
            # whose commands arrive with jitter.
            "bounds.lateral_velocity": 0.02,
            "bounds.yaw_rate": 0.004,
            "bounds.actuator": 0.0005,
            "bounds.speed": 0.1,  # the tyres drag in a bend, and the speed loop has no integrator
        }


def mean_wheel_angle(left: float, right: float) -> float:
    """The angle of one wheel in the middle of the axle that turns about the same point."""
    product, total = math.tan(left) * math.tan(right), math.tan(left) + math.tan(right)
    return math.atan(2 * product / total) if product > 0 else (left + right) / 2


class DriveByWire:
    """Turns drive commands into a steering aim and a wheel torque, and brakes when they cease."""

    def __init__(self, car: GazeboCar) -> None:
        radius = car.wheel_radius
        self._torque_per_acceleration = car.vehicle.mass * radius / 4 + car.wheel_inertia / radius
        self._delay = ActuatorModel(car.steering)
        self._speed = 0.0
        self._deadline = -math.inf

    def command(self, stamp: float, steering: float, speed: float) -> None:
        """Take a command for the measurement at `stamp`; one that is not finite is ignored."""
        if not math.isfinite(steering + speed):
            return
        now = self._delay.time
        # A stamp can be ahead of the last update, but one far ahead is from another clock.
        self._delay.command(stamp if stamp < now + STEERING_DELAY else now, steering)
        self._speed, self._deadline = speed, now + COMMAND_TIMEOUT

    def update(self, time: float, vx: float) -> tuple[float, float]:
        """The steering aim and each wheel's torque for the `PERIOD` that starts at `time`."""
        if time < self._delay.time:  # the world was reset
            self._delay.reset(time, 0.0)
            self._deadline = -math.inf
        self._delay.advance(time)
        aim = self._speed if time < self._deadline else 0.0
        most = _SPEED.emergency_deceleration
        acceleration = min(max((aim - vx) / _SPEED.time_constant, -most), most)
        return (
            self._delay.mean_aim(time, time + PERIOD),
            acceleration * self._torque_per_acceleration,
        )
