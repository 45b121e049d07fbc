"""Between the package's signals and ROS messages.

Every number is wrapped in `float`: rclpy sends garbage for any other type, and says nothing.
"""

import json
import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point32, PolygonStamped, Quaternion
from nav_msgs.msg import Odometry
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.vehicle.estimation.band import OPEN, vertices
from riap_control.vehicle.signals import STATE_NAMES, Measurement, Tube

_BOUNDS = [f"{state}/{side}" for state in STATE_NAMES for side in ("lower", "upper")]
_PLAN = ["progress/planned", "speed/planned"]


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
    vx, vy, yaw_rate = twist.linear.x, twist.linear.y, twist.angular.z
    forward, left = config.odometry.position
    if forward or left:
        cos, sin = math.cos(yaw), math.sin(yaw)
        x, y = x - forward * cos + left * sin, y - forward * sin - left * cos
        # An exact 0 stays one, so that the estimator can tell a field that is never filled.
        vx, vy = vx + yaw_rate * left, vy and vy - yaw_rate * forward
    usable = config.odometry.lateral_velocity
    return Measurement(
        seconds(message.header.stamp), x, y, yaw, vx, vy if usable else None, yaw_rate
    )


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


class TubeWriter:
    """Fills one message again and again, which is several times faster than building it."""

    def __init__(self) -> None:
        self._message = JointTrajectory(joint_names=_BOUNDS + _PLAN)
        self._points: list[JointTrajectoryPoint] = []

    def message(self, tube: Tube, frame: str) -> JointTrajectory:
        count = len(tube.time)
        self._points += [JointTrajectoryPoint() for _ in range(count - len(self._points))]
        bounds = np.stack([tube.lower, tube.upper], axis=2).reshape(count, -1)
        rows = np.column_stack([bounds, tube.progress, tube.speed])
        # Microseconds are as fine as a float resolves the present date.
        ahead = np.round((tube.time - tube.time[0]) * 1e6).astype(np.int64).tolist()
        for point, row, micros in zip(self._points, rows, ahead, strict=False):
            point.positions = array("d", row.tobytes())
            point.time_from_start.sec, point.time_from_start.nanosec = divmod(micros * 1000, 10**9)
        self._message.header.stamp = to_stamp(float(tube.time[0]))
        self._message.header.frame_id = frame
        self._message.points = self._points[:count]
        return self._message


def read_tube(message: JointTrajectory) -> Tube:
    """A bound that is not named is infinite, and a progress or speed that is not named is NaN."""
    names, points = list(message.joint_names), message.points
    if not set(names) & set(_BOUNDS):
        raise InputError(f"it names no bound, such as {_BOUNDS[0]}")
    if not points or any(len(point.positions) != len(names) for point in points):
        raise InputError("it needs points, each with one position for each name")
    table = np.frombuffer(b"".join(bytes(point.positions) for point in points))
    given = dict(zip(names, table.reshape(len(points), -1).T, strict=True))
    absent = [-np.inf, np.inf] * len(STATE_NAMES) + [np.nan] * len(_PLAN)
    columns = np.tile(absent, (len(points), 1))
    for index, name in enumerate(_BOUNDS + _PLAN):
        columns[:, index] = given.get(name, absent[index])
    ahead = np.array([seconds(point.time_from_start) for point in points])
    lower, upper = columns[:, 0 : len(_BOUNDS) : 2], columns[:, 1 : len(_BOUNDS) : 2]
    if not (lower <= upper).all() or (np.diff(ahead) <= 0).any():
        raise InputError("its bounds must be ordered numbers, and its times must increase")
    return Tube(seconds(message.header.stamp) + ahead, lower, upper, *columns[:, -2:].T)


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
