"""How the IMU is mounted: by `estimator.imu_orientation`, or else by `/tf_static`."""

import time
from importlib.util import find_spec
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time

from riap_control.ros.io import qos
from riap_control.ros.runtime.base import BaseNode
from riap_control.vehicle.estimation.mounting import Mounting

_WAIT = 1.0  # s for a latched transform to arrive, before the IMU is taken to be square
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as tf2_ros has it


class ImuFrame:
    """`/tf` is not read: it is a busy topic, and a mounting does not move."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._given = Mounting(*node.config.estimator.imu_orientation)
        self._buffer: Any = None
        self._found: dict[tuple[str, str], Mounting | None] = {}
        self._first_asked: float | None = None
        self.body: str | None = None
        """The odometry's child frame."""
        self.in_use = self._given
        if not any(self._given.angles) and find_spec("tf2_ros") is not None:
            from tf2_msgs.msg import TFMessage
            from tf2_ros import Buffer

            self._buffer = Buffer()
            qos.subscribe(node, TFMessage, "/tf_static", self._on_transforms, _STATIC)

    def mounting(self, frame: str) -> Mounting | None:
        """None while it may still be learnt. A sample in the wrong axes would be a fault."""
        frame = frame.lstrip("/")
        if self._buffer is None or not frame or self.body in ("", frame):
            self.in_use = self._given
            return self._given
        if self.body is None:
            return None
        if (self.body, frame) not in self._found:
            self._found[self.body, frame] = self._look_up(self.body, frame)
        found = self._found[self.body, frame]
        self._first_asked = self._first_asked or time.monotonic()
        if found is None and time.monotonic() < self._first_asked + _WAIT:
            return None
        self.in_use = found or self._given
        return self.in_use

    def _on_transforms(self, message: Any) -> None:
        for transform in message.transforms:
            self._buffer.set_transform_static(transform, "tf_static")
        self._found.clear()

    def _look_up(self, body: str, frame: str) -> Mounting | None:
        from tf2_ros import TransformException

        try:
            turn = self._buffer.lookup_transform(body, frame, Time()).transform.rotation
        except TransformException:
            return None
        return Mounting.of_quaternion(turn.x, turn.y, turn.z, turn.w)
