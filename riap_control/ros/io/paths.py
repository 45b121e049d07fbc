"""`nav_msgs/Path` straight from and to its CDR bytes.

rclpy builds seven Python objects a pose, which for a 50 km lane takes seconds and hundreds of
megabytes. As an array it takes a millisecond.
"""

import struct

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.ros.io.cdr import LITTLE_ENDIAN, STAMP_SIZE, after_header, byte_order, header, pad

_POSE = 56


def decode_path(data: bytes | memoryview) -> Array:
    """The (n, 2) positions."""
    order = byte_order(data)
    try:
        offset = after_header(data, len(LITTLE_ENDIAN), order, 4)
        (count,) = struct.unpack_from(order + "I", data, offset)
        if count * _POSE > len(data):
            raise ValueError
        points, offset = np.empty((count, 2)), offset + 4
        for index in range(count):
            position = after_header(data, offset, order, 8)
            # From the second pose on all are aligned alike, unless their frames differ.
            stride, left = position + _POSE - offset, count - index
            if index == 1 and offset + left * stride <= len(data):
                sizes = np.ndarray(left, order + "u4", data, offset + STAMP_SIZE, (stride,))
                if (sizes == sizes[0]).all():
                    points[1:] = np.ndarray((left, 2), order + "f8", data, position, (stride, 8))
                    break
            points[index] = struct.unpack_from(order + "2d", data, position)
            offset = position + _POSE
    except (struct.error, ValueError):
        raise InputError("the message is not a nav_msgs/Path") from None
    return points


def encode_path(points: Array, frame: str, time: float = 0.0) -> bytes:
    """A path through the (n, 2) `points`, each pose facing the next."""
    stamped = header(time, frame)
    body = pad(stamped, 4) + struct.pack("<I", len(points))
    if len(points):
        steps = np.gradient(points, axis=0) if len(points) > 1 else np.zeros((1, 2))
        half_yaw = np.arctan2(steps[:, 1], steps[:, 0]) / 2
        poses = np.zeros((len(points), 7), "<f8")
        poses[:, :2], poses[:, 5], poses[:, 6] = points, np.sin(half_yaw), np.cos(half_yaw)
        headers = np.tile(np.frombuffer(pad(stamped, 8), np.uint8), (len(points) - 1, 1))
        others = np.hstack([headers, poses.view(np.uint8)[1:]])
        body = pad(body + stamped, 8) + poses[0].tobytes() + others.tobytes()
    return LITTLE_ENDIAN + body
