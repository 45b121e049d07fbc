"""The signals that are kept of each message type."""

import dataclasses
import math

import numpy as np
import pytest
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from riap_control.files.payloads import ACCEL, IMU, JOINTS, ODOMETRY, TWIST, decoder

STORE = get_typestore(Stores.ROS2_JAZZY)
WANTED = {
    ODOMETRY: lambda m: (
        *(m.twist.twist.linear.x, m.twist.twist.linear.y, m.twist.twist.angular.z),
        *(m.pose.pose.position.x, m.pose.pose.position.y, 0.8),
    ),
    IMU: lambda m: (m.linear_acceleration.y,),
    ACCEL: lambda m: (m.accel.accel.linear.y,),
    TWIST: lambda m: (m.angular.z, m.linear.x, m.linear.x),
    TWIST + "Stamped": lambda m: (m.twist.angular.z, m.twist.linear.x, m.twist.linear.x),
    JOINTS: lambda m: (m.position[1:].mean(),),
}


def filled(kind, text, random):
    """A message with another value in each field."""
    if kind.endswith("Quaternion"):
        return STORE.types[kind](0.0, 0.0, math.sin(0.4), math.cos(0.4))
    values = []
    for name, (_, detail) in STORE.fielddefs[kind][1]:
        if isinstance(detail, str):
            values.append(filled(detail, text, random))
        elif name == "name":
            values.append([text, "left", "right"])
        elif isinstance(detail[0], tuple):
            values.append(random.normal(size=detail[1] or 3))
        else:
            plain = {"string": text, "float64": random.normal()}
            values.append(plain.get(detail[0], int(random.integers(10**9))))
    return STORE.types[kind](*values)


@pytest.mark.parametrize("little_endian", [True, False])
@pytest.mark.parametrize("kind", WANTED)
def test_each_type_in_both_byte_orders(kind, little_endian):
    decode, message = decoder(kind, ["left", "right"]), filled(kind, "é", np.random.default_rng(0))
    raw = bytes(STORE.serialize_cdr(message, kind, little_endian=little_endian))
    stamp = 0 if kind == TWIST else message.header.stamp
    stamp = stamp and stamp.sec + 1e-9 * stamp.nanosec
    assert decode(raw) == pytest.approx((stamp, *WANTED[kind](message)), rel=1e-14)
    with pytest.raises(SerdeError):
        decode(raw[:40])


def test_joints_without_positions():
    message = filled(JOINTS, "axle", np.random.default_rng(0))
    raw = bytes(STORE.serialize_cdr(dataclasses.replace(message, position=np.zeros(0)), JOINTS))
    assert math.isnan(decoder(JOINTS, ["left"])(raw)[1])
