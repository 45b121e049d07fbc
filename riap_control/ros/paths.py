"""`nav_msgs/Path` straight from and to its CDR bytes.

rclpy builds seven Python objects a pose, which for a 50 km lane takes seconds and hundreds of
megabytes. As an array it takes a millisecond.
"""

import struct

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError

_PREAMBLE = 4  # bytes that name the encoding; alignment is counted from their end
_STAMP = 8
_POSE = 56


def path_header(data: bytes) -> tuple[float, str]:
    """The stamp in seconds, and the frame."""
    try:
        seconds, nanoseconds, size = struct.unpack_from(_order(data) + "iII", data, _PREAMBLE)
    except struct.error:
        raise InputError("the message is not a nav_msgs/Path") from None
    start = _PREAMBLE + _STAMP + 4
    frame = data[start : start + min(size, 256)].rstrip(b"\0").decode(errors="replace")
    return seconds + nanoseconds * 1e-9, frame


def decode_path(data: bytes) -> Array:
    """The (n, 2) positions."""
    order = _order(data)
    try:
        offset = _after_header(data, _PREAMBLE, order, 4)
        (count,) = struct.unpack_from(order + "I", data, offset)
        if count * _POSE > len(data):
            raise ValueError
        points, offset = np.empty((count, 2)), offset + 4
        for index in range(count):
            position = _after_header(data, offset, order, 8)
            # From the second pose on all are aligned alike, unless their frames differ.
            stride, left = position + _POSE - offset, count - index
            if index == 1 and offset + left * stride <= len(data):
                sizes = np.ndarray(left, order + "u4", data, offset + _STAMP, (stride,))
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
    name = frame.encode() + b"\0"
    header = struct.pack("<iII", *divmod(round(time * 1e9), 10**9), len(name)) + name
    body = _pad(header, 4) + struct.pack("<I", len(points))
    if len(points):
        steps = np.gradient(points, axis=0) if len(points) > 1 else np.zeros((1, 2))
        half_yaw = np.arctan2(steps[:, 1], steps[:, 0]) / 2
        poses = np.zeros((len(points), 7), "<f8")
        poses[:, :2], poses[:, 5], poses[:, 6] = points, np.sin(half_yaw), np.cos(half_yaw)
        headers = np.tile(np.frombuffer(_pad(header, 8), np.uint8), (len(points) - 1, 1))
        others = np.hstack([headers, poses.view(np.uint8)[1:]])
        body = _pad(body + header, 8) + poses[0].tobytes() + others.tobytes()
    return b"\0\1\0\0" + body


def _order(data: bytes) -> str:
    if data[:2] not in (b"\0\0", b"\0\1"):
        raise InputError("the message is not in plain CDR")
    return "<" if data[1] else ">"


def _after_header(data: bytes, offset: int, order: str, alignment: int) -> int:
    (size,) = struct.unpack_from(order + "I", data, offset + _STAMP)
    end = offset + _STAMP + 4 + size
    return end + -(end - _PREAMBLE) % alignment


def _pad(data: bytes, alignment: int) -> bytes:
    return data + bytes(-len(data) % alignment)
