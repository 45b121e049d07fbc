"""The few numbers that calibration needs from each serialised ROS 2 message.

A general decoder builds every field of a message, which for a long bag takes most of the time.
These types are the same in every ROS 2 release, so their places in the CDR bytes are known.
"""

import math
from collections.abc import Callable, Sequence
from struct import Struct

DRIVE = "ackermann_msgs/msg/AckermannDrive"
ODOMETRY = "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
ACCEL = "geometry_msgs/msg/AccelWithCovarianceStamped"
TWIST = "geometry_msgs/msg/Twist"
JOINTS = "sensor_msgs/msg/JointState"

Values = tuple[float, ...]
_START = 4
"""The bytes that name the encoding. Fields are aligned to their size, counted from here."""
_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}


def decoder(kind: str, joints: Sequence[str] = ()) -> Callable[[bytes], Values]:
    """From a message of this type to its stamp (0 without a header) and its signals."""
    readers = {mark: _Fields(order, joints).reader(kind) for mark, order in _BYTE_ORDERS.items()}

    def decode(raw: bytes) -> Values:
        read = readers.get(bytes(raw[:2]))
        if read is None:
            raise ValueError(f"a {kind} message is not in plain CDR")
        return read(raw)

    return decode


def _aligned(place: int, size: int) -> int:
    return place + (_START - place) % size


class _Fields:
    """Readers for one byte order. Each spans its whole message, so that a cut one is noticed."""

    def __init__(self, order: str, joints: Sequence[str]) -> None:
        self._order, self._joints = order, [name.encode() for name in joints]
        self._header, self._count = Struct(order + "iII"), Struct(order + "I")
        self._odometry = Struct(order + "2d 8x 4d 288x 2d 24x d 288x")
        self._imu = Struct(order + "208x d 80x")
        self._accel = Struct(order + "8x d 320x")
        self._drive = Struct(order + "f 16x")
        self._twist = Struct(order + "d 32x d")

    def reader(self, kind: str) -> Callable[[bytes], Values]:
        body = {
            ODOMETRY: self._read_odometry,
            IMU: lambda raw, place: self._imu.unpack_from(raw, _aligned(place, 8)),
            ACCEL: lambda raw, place: self._accel.unpack_from(raw, _aligned(place, 8)),
            JOINTS: self._read_joints,
            **dict.fromkeys((DRIVE, DRIVE + "Stamped"), self._read_drive),
            **dict.fromkeys((TWIST, TWIST + "Stamped"), self._read_twist),
        }[kind]
        if kind in (DRIVE, TWIST):
            return lambda raw: (0.0, *body(raw, _START))

        def stamped(raw: bytes) -> Values:
            seconds, nanoseconds, frame = self._header.unpack_from(raw, _START)
            return seconds + 1e-9 * nanoseconds, *body(raw, _START + self._header.size + frame)

        return stamped

    def _length(self, raw: bytes, place: int) -> tuple[int, int]:
        """The length of the string or sequence at `place`, and where its items begin."""
        place = _aligned(place, 4)
        return self._count.unpack_from(raw, place)[0], place + 4

    def _read_odometry(self, raw: bytes, place: int) -> Values:
        place = _aligned(sum(self._length(raw, place)), 8)
        x, y, qx, qy, qz, qw, vx, vy, yaw_rate = self._odometry.unpack_from(raw, place)
        yaw = math.atan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
        return vx, vy, yaw_rate, x, y, yaw

    def _read_drive(self, raw: bytes, place: int) -> Values:
        return self._drive.unpack_from(raw, _aligned(place, 4))[0], math.nan

    def _read_twist(self, raw: bytes, place: int) -> Values:
        speed, turning = self._twist.unpack_from(raw, _aligned(place, 8))
        return turning, speed

    def _read_joints(self, raw: bytes, place: int) -> Values:
        """The mean position of the steering joints."""
        count, place = self._length(raw, place)
        names = []
        for _ in range(count):
            length, place = self._length(raw, place)
            names.append(bytes(raw[place : place + length - 1]))
            place += length
        count, place = self._length(raw, place)
        if not count:
            return (math.nan,)
        values = Struct(f"{self._order}{count}d").unpack_from(raw, _aligned(place, 8))
        positions = dict(zip(names, values, strict=False))
        return (sum(positions.get(name, math.nan) for name in self._joints) / len(self._joints),)
