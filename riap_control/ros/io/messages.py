"""Between the package's signals and ROS messages.

Every number is wrapped in `float`: rclpy sends garbage for any other type, and says nothing.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point32, PolygonStamped, Quaternion
from nav_msgs.msg import Odometry

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.vehicle.estimation.alignment import at_centre_of_gravity
from riap_control.vehicle.model.band import OPEN, vertices
from riap_control.vehicle.signals import Measurement


def seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec * 1e-9


def to_stamp(time: float) -> Time:
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return Time(sec=min(max(sec, -(2**31)), 2**31 - 1), nanosec=nanosec)


def yaw_of(q: Quaternion) -> float:
    """NaN for a quaternion that is no rotation; its length does not matter otherwise."""
    sin, cos = 2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
    return math.atan2(sin, cos) if sin or cos else math.nan


def quaternion(yaw: float) -> Quaternion:
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def read_odometry(message: Odometry, config: Config) -> Measurement:
    """The state of the centre of gravity, timed by the message's stamp."""
    pose, twist = message.pose.pose, message.twist.twist
    x, y, yaw = pose.position.x, pose.position.y, yaw_of(pose.orientation)
    stamp, velocity = seconds(message.header.stamp), twist.linear
    reported = Measurement(stamp, x, y, yaw, velocity.x, velocity.y, twist.angular.z)
    if config.odometry.covariance_sigmas:
        variances = np.diag(np.reshape(message.pose.covariance, (6, 6)))
        with np.errstate(invalid="ignore"):  # -1 is ROS's sign of a value that is not known
            sigmas = np.sqrt(variances)
        position, heading = float(sigmas[:2].max()), float(sigmas[5])
        reported = replace(reported, position_sigma=position, heading_sigma=heading)
    return at_centre_of_gravity(reported, config)


def theta_message(box: Array, time: float, ratio: tuple[float, float] = OPEN) -> PolygonStamped:
    """The corners of `box` within `ratio`, anticlockwise, rounded outwards to float32."""
    single = box.astype(np.float32)
    outwards = np.nextafter(single, np.array([-np.inf, np.inf], np.float32))
    rounded = np.where((single - box) * [1, -1] > 0, outwards, single).astype(float)
    # The band gives way by more than its corners move when they are rounded.
    corners = vertices(rounded, (ratio[0] * (1 - 2**-22), ratio[1] * (1 + 2**-22)))
    message = PolygonStamped()
    message.header.stamp = to_stamp(time)
    message.polygon.points = [Point32(x=x, y=y) for x, y in corners.astype(np.float32).tolist()]
    return message


def key_values(values: Mapping[str, Any]) -> list[KeyValue]:
    """Text stays as it is, and the rest is JSON."""
    return [
        KeyValue(key=key, value=value if isinstance(value, str) else _JSON.encode(value))
        for key, value in values.items()
    ]


def record_message(name: str, time: float, values: Mapping[str, Any]) -> DiagnosticArray:
    """Named values in a stock message type, so that no package of messages is needed."""
    message = DiagnosticArray(status=[DiagnosticStatus(name=name, values=key_values(values))])
    message.header.stamp = to_stamp(time)
    return message


def read_record(message: DiagnosticArray, text: tuple[str, ...] = ()) -> dict[str, Any]:
    """What `record_message` was given. `text` names the values that are not JSON."""
    try:
        return {
            item.key: item.value if item.key in text else json.loads(item.value)
            for item in message.status[0].values
        }
    except (IndexError, ValueError, RecursionError):
        raise InputError("it needs one status whose values are JSON") from None


_JSON = json.JSONEncoder(default=lambda value: value.tolist())
