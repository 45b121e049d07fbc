"""The numbers that a log keeps of each ROS 2 message. `rosbags` deserialises them."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from riap_control.vehicle.estimation.mounting import Mounting

DRIVE = "ackermann_msgs/msg/AckermannDrive"
ODOMETRY = "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
ACCEL = "geometry_msgs/msg/AccelWithCovarianceStamped"
TWIST = "geometry_msgs/msg/Twist"
JOINTS = "sensor_msgs/msg/JointState"

Values = tuple[float, ...]
_DRIVE_FIELDS = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")


@functools.cache
def typestore() -> Typestore:
    """The stock types and `ackermann_msgs`, so that a bag needs no message definitions.

    The types that are read here are the same in every ROS 2 release.
    """
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("".join(f"float32 {f}\n" for f in _DRIVE_FIELDS), DRIVE))
    stamped = "std_msgs/Header header\nAckermannDrive drive"
    store.register(get_types_from_msg(stamped, DRIVE + "Stamped"))
    return store


def decoder(
    kind: str, joints: Sequence[str] = (), imu: Sequence[float] = ()
) -> Callable[[bytes], Values]:
    """From a message of this type to its stamp (0 without a header) and its signals.

    `imu` is `estimator.imu_orientation`.
    """
    left = Mounting(*imu).left
    readers: dict[str, Callable[[Any], Values]] = {
        ODOMETRY: _odometry,
        IMU: lambda message: (left(message.linear_acceleration),),
        ACCEL: lambda message: (left(message.accel.accel.linear),),
        JOINTS: lambda message: (_mean_position(message, joints),),
        DRIVE: _drive,
        DRIVE + "Stamped": lambda message: _drive(message.drive),
        TWIST: _twist,
        TWIST + "Stamped": lambda message: _twist(message.twist),
    }
    signals, deserialise = readers[kind], typestore().deserialize_cdr

    def decode(raw: bytes) -> Values:
        message: Any = deserialise(raw, kind)
        if kind in (DRIVE, TWIST):
            return 0.0, *signals(message)
        stamp = message.header.stamp
        return stamp.sec + 1e-9 * stamp.nanosec, *signals(message)

    return decode


def _odometry(message: Any) -> Values:
    """vx, vy, yaw rate, x, y, yaw."""
    pose, twist = message.pose.pose, message.twist.twist
    q = pose.orientation
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
    return twist.linear.x, twist.linear.y, twist.angular.z, pose.position.x, pose.position.y, yaw


def _drive(drive: Any) -> Values:
    """The steering, the speed that turns a twist's yaw rate into an angle, and the speed."""
    return drive.steering_angle, math.nan, drive.speed


def _twist(twist: Any) -> Values:
    return twist.angular.z, twist.linear.x, twist.linear.x


def _mean_position(message: Any, joints: Sequence[str]) -> float:
    positions = dict(zip(message.name, message.position.tolist(), strict=False))
    return sum(positions.get(name, math.nan) for name in joints) / len(joints)
