"""Relating the lane's frame to the odometry's, through tf2 where it is installed."""

import math
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import yaml
from rclpy.node import Node
from rclpy.time import Time

from riap_control.errors import InputError
from riap_control.ros.io.messages import yaw_of
from riap_control.vehicle.signals import Measurement

Placement = tuple[float, float, float]
"""x, y and yaw of one frame in another."""


def placed(measurement: Measurement, placement: Placement) -> Measurement:
    """`measurement` seen from the frame in which its own frame has this placement."""
    x, y, yaw = placement
    cos, sin = math.cos(yaw), math.sin(yaw)
    return replace(
        measurement,
        x=x + cos * measurement.x - sin * measurement.y,
        y=y + sin * measurement.x + cos * measurement.y,
        yaw=measurement.yaw + yaw,
    )


class Frames:
    """The odometry's frames. An empty name stands for whichever frame the other side uses."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.has_tf2 = find_spec("tf2_ros") is not None
        self.odometry: str | None = None
        self.body = ""
        self._buffer: Any = None
        if self.has_tf2:
            import tf2_ros

            self._tf2 = tf2_ros

    def differs(self, lane: str) -> bool:
        return bool(lane and self.odometry) and lane.lstrip("/") != self.odometry

    def odometry_in(self, lane: str) -> Placement:
        """Where the odometry's frame now is in the lane's."""
        return self._look_up(lane, lane, self.odometry or "", 0.0)

    def in_odometry(self, lane: str, time: float) -> Placement:
        """Where the lane's frame was in the odometry's at `time`."""
        return self._look_up(lane, self.odometry or "", lane, time)

    def rides_on_car(self, lane: str) -> bool:
        """Whether the frame is the car's body or hangs from it, as a camera's does."""
        self.odometry_in(lane)
        tree, frame = yaml.safe_load(self._buffer.all_frames_as_yaml()) or {}, lane.lstrip("/")
        for _ in tree:
            if frame == self.body or frame not in tree:
                break
            frame = tree[frame]["parent"]
        return frame == self.body

    def _look_up(self, lane: str, target: str, source: str, time: float) -> Placement:
        names = f"the lane is in frame '{lane}' and the odometry in '{self.odometry}'"
        if not self.has_tf2:
            raise InputError(f"{names}, and tf2_ros is not installed to transform it")
        if self._buffer is None:  # /tf is a busy topic, so it is read only when it is needed.
            self._buffer = self._tf2.Buffer()
            self._listener = self._tf2.TransformListener(self._buffer, self._node)
        try:
            moment = Time(nanoseconds=max(round(time * 1e9), 0))
            found = self._buffer.lookup_transform(target.lstrip("/"), source.lstrip("/"), moment)
        except self._tf2.TransformException:
            raise InputError(f"{names}, and tf2 has no transform between them") from None
        shift = found.transform.translation
        return shift.x, shift.y, yaw_of(found.transform.rotation)
