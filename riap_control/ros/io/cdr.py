"""The pieces of CDR, the form that messages take on the wire, for those too large for rclpy.

Only the nodes use this; bags are read by `rosbags`. That builds objects for every pose, as rclpy
does, and takes 0.4 s over a lane of 50,000 points, against 1 ms here.
"""

import struct

from riap_control.errors import InputError

LITTLE_ENDIAN = b"\0\1\0\0"
"""The preamble, which names the encoding. Alignment is counted from its end."""
STAMP_SIZE = 8


def pad(data: bytes, alignment: int) -> bytes:
    return data + bytes(-len(data) % alignment)


def string(text: str) -> bytes:
    encoded = text.encode() + b"\0"
    return struct.pack("<I", len(encoded)) + encoded


def header(time: float, frame: str) -> bytes:
    """A `std_msgs/Header`."""
    seconds, nanoseconds = divmod(round(time * 1e9), 10**9)
    return struct.pack("<iI", min(max(seconds, -(2**31)), 2**31 - 1), nanoseconds) + string(frame)


def byte_order(data: bytes | memoryview) -> str:
    if bytes(data[:2]) not in (b"\0\0", b"\0\1"):
        raise InputError("the message is not in plain CDR")
    return "<" if data[1] else ">"


def read_header(data: bytes) -> tuple[float, str]:
    """The stamp in seconds and the frame, of a message that starts with a header."""
    try:
        fields = struct.unpack_from(byte_order(data) + "iII", data, len(LITTLE_ENDIAN))
    except struct.error:
        raise InputError("the message has no header") from None
    seconds, nanoseconds, size = fields
    start = len(LITTLE_ENDIAN) + STAMP_SIZE + 4
    frame = data[start : start + min(size, 256)].rstrip(b"\0").decode(errors="replace")
    return seconds + nanoseconds * 1e-9, frame


def after_header(data: bytes | memoryview, offset: int, order: str, alignment: int) -> int:
    """Where the field starts that follows the header at `offset`."""
    (size,) = struct.unpack_from(order + "I", data, offset + STAMP_SIZE)
    end = offset + STAMP_SIZE + 4 + size
    return end + -(end - len(LITTLE_ENDIAN)) % alignment
