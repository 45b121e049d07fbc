"""`riap/tube`, a `trajectory_msgs/JointTrajectory`, straight to and from its CDR bytes.

rclpy builds six Python objects a point, which at 50 Hz is a large part of each period.
"""

import struct

import numpy as np
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import JointTrajectory

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.ros.io.cdr import LITTLE_ENDIAN, after_header, header, pad, read_header, string
from riap_control.ros.io.messages import seconds
from riap_control.vehicle.signals import STATE_NAMES, Tube

_BOUNDS = [f"{state}/{side}" for state in STATE_NAMES for side in ("lower", "upper")]
_NAMES = [*_BOUNDS, "progress/planned", "speed/planned"]
_JOINTS = struct.pack("<I", len(_NAMES)) + b"".join(pad(string(name), 4) for name in _NAMES)
# From one point's positions to the next one's: the lengths of its three other lists, its time,
# and the length of the next positions, which the last point lacks.
_POINT = np.dtype(
    [("positions", "<f8", len(_NAMES)), ("others", "<u4", 3), ("time", "<i4", 2), ("next", "<u4")]
)


def encode_tube(tube: Tube, frame: str) -> bytes:
    points = np.zeros(len(tube.time), _POINT)
    table = points["positions"]
    table[:, 0:-2:2], table[:, 1:-2:2] = tube.lower, tube.upper
    table[:, -2], table[:, -1] = tube.progress, tube.speed
    # Microseconds are as fine as a float resolves the present date.
    ahead = np.rint((tube.time - tube.time[0]) * 1e6).astype(np.int64) * 1000
    points["time"][:, 0], points["time"][:, 1] = np.divmod(ahead, 10**9)
    points["next"] = len(_NAMES)
    start = pad(header(float(tube.time[0]), frame), 4) + _JOINTS
    start += struct.pack("<II", len(points), len(_NAMES))
    return LITTLE_ENDIAN + pad(start, 8) + points.tobytes()[:-4]


def decode_tube(data: bytes) -> Tube:
    """A bound that is not named is infinite, and a progress or speed that is not named is NaN."""
    start, ahead, table = _as_encoded_here(data) or _in_any_layout(data)
    lower, upper = table[:, 0:-2:2], table[:, 1:-2:2]
    if not (lower <= upper).all() or (ahead[1:] <= ahead[:-1]).any():
        raise InputError("its bounds must be ordered numbers, and its times must increase")
    return Tube(start + ahead, lower, upper, table[:, -2], table[:, -1])


def _as_encoded_here(data: bytes) -> tuple[float, Array, Array] | None:
    """The stamp, and each point's time and positions, if it is laid out as `encode_tube` does."""
    try:
        offset = after_header(data, len(LITTLE_ENDIAN), "<", 4)
        if data[:2] != LITTLE_ENDIAN[:2] or not data.startswith(_JOINTS, offset):
            return None
        count, width = struct.unpack_from("<II", data, offset + len(_JOINTS))
        offset += len(_JOINTS) + 8
        offset += (len(LITTLE_ENDIAN) - offset) % 8
        points = np.frombuffer(data + bytes(4), _POINT, count, offset)
    except (struct.error, ValueError):
        return None
    if not count or width != len(_NAMES):
        return None
    if points["others"].any() or (points["next"][:-1] != width).any():
        return None
    ahead = points["time"][:, 0] + points["time"][:, 1].astype(np.uint32) * 1e-9
    return read_header(data)[0], ahead, points["positions"].copy()


def _in_any_layout(data: bytes) -> tuple[float, Array, Array]:
    try:
        message = deserialize_message(data, JointTrajectory)
    except (RuntimeError, ValueError):
        raise InputError("it is not a trajectory_msgs/JointTrajectory") from None
    names, points = list(message.joint_names), message.points
    if not set(names) & set(_BOUNDS):
        raise InputError(f"it names no bound, such as {_BOUNDS[0]}")
    if not points or any(len(point.positions) != len(names) for point in points):
        raise InputError("it needs points, each with one position for each name")
    given = dict(zip(names, np.array([point.positions for point in points]).T, strict=True))
    table = np.tile([-np.inf, np.inf] * len(STATE_NAMES) + [np.nan, np.nan], (len(points), 1))
    for index, name in enumerate(_NAMES):
        table[:, index] = given.get(name, table[:, index])
    ahead = np.array([seconds(point.time_from_start) for point in points])
    return seconds(message.header.stamp), ahead, table
