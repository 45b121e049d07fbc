"""The command in each form that a vehicle may want, and the wheel angle that it reports."""

import math
from collections.abc import Callable
from typing import Any

from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from riap_control.config import Config
from riap_control.ros.io import qos
from riap_control.ros.io.messages import seconds

_STANDSTILL = 1e-5  # m/s, under a millimetre a minute, at which ros2_control still holds the angle
_TYPES = {
    kind.__name__: kind for kind in (AckermannDriveStamped, AckermannDrive, TwistStamped, Twist)
}


class DriveAdapter:
    """Writes and reads the `drive` topic as the `drive.*` parameters describe it."""

    def __init__(self, config: Config) -> None:
        self._drive = drive = config.drive
        self._wheelbase = config.vehicle.wheelbase
        self._gain = drive.steering_gain * (1 if drive.steering_positive == "left" else -1)
        self._crawl = 1e-3 * math.sqrt(self._wheelbase)
        self._rest = _STANDSTILL if drive.speed_loop == "step" else 0.0
        self.type = _TYPES[drive.type]

    def message(
        self, stamp: Time, angle: float, speed: float, acceleration: float, rolling: bool = False
    ) -> Any:
        """`acceleration` is signed. `rolling` says that the car moves and is still steered."""
        message, angle = self.type(), angle / self._gain
        if hasattr(message, "header"):
            message.header.stamp = stamp
        body = _body(message)
        if isinstance(body, AckermannDrive):
            body.steering_angle, body.speed = float(angle), float(speed)
            signed = self._drive.acceleration == "signed"
            body.acceleration = float(acceleration if signed else abs(acceleration))
        elif self._drive.twist_steering == "angle":
            body.linear.x, body.angular.z = float(speed), float(angle)
        else:
            # At zero speed a yaw rate holds no angle, and the wheels would straighten in a bend.
            body.linear.x = float(max(speed, self._crawl if rolling else self._rest))
            body.angular.z = float(body.linear.x * math.tan(angle) / self._wheelbase)
        return message

    def steering_angle(self, message: Any) -> float:
        """The road-wheel angle that `message` asks for."""
        body = _body(message)
        if isinstance(body, AckermannDrive):
            return body.steering_angle * self._gain
        if self._drive.twist_steering == "angle":
            return body.angular.z * self._gain
        if not body.linear.x:
            return 0.0
        return math.atan(body.angular.z * self._wheelbase / body.linear.x) * self._gain


def _body(message: Any) -> Any:
    return getattr(message, "drive", None) or getattr(message, "twist", message)


def subscribe_to_wheel_angle(
    node: Node, config: Config, callback: Callable[[float, float], None], profile: QoSProfile
) -> None:
    """Call `callback(stamp, angle)` from `steering`, or from `joint_states` if joints are named."""
    joints = config.drive.steering_joints.replace(",", " ").split()

    def on_steering(message: AckermannDriveStamped) -> None:
        callback(seconds(message.header.stamp), message.drive.steering_angle)

    def on_joints(message: JointState) -> None:
        positions = dict(zip(message.name, message.position, strict=False))
        if all(joint in positions for joint in joints):
            angles = [positions[joint] for joint in joints]
            callback(seconds(message.header.stamp), middle_wheel(angles))

    if joints:
        # Other joints share the topic, so the newest message may not be ours.
        qos.subscribe(node, JointState, "joint_states", on_joints, qos.EVERY)
    else:
        qos.subscribe(node, AckermannDriveStamped, "steering", on_steering, profile)


def middle_wheel(angles: list[float]) -> float:
    """The angle of one wheel in the middle of the axle that turns about the same centre."""
    if math.isfinite(sum(angles)) and min(angles) * max(angles) > 0:
        return math.atan(len(angles) / sum(1 / math.tan(angle) for angle in angles))
    return sum(angles) / len(angles)
