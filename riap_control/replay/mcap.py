"""A replay as an MCAP bag for RViz or Foxglove. It is written with `rosbags`, so needs no ROS."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from rosbags.rosbag2 import Writer

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.files.mcap_file import message_types
from riap_control.files.output import to_json
from riap_control.sim.truth import Truth
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.signals import Output

BODY = "riap_replay"
"""The frame that follows the car. It has its own name, so the original bag can play beside it."""
_TYPES = {
    "/riap/markers": "visualization_msgs/msg/MarkerArray",
    "/riap/status": "diagnostic_msgs/msg/DiagnosticArray",
    "/tf": "tf2_msgs/msg/TFMessage",
}
_FIELDS = (
    "mode", "reason", "steering_angle", "speed", "acceleration", "margin", "progress", "stiffness",
    "stiffness_ratio", "faults", "certified_for", "limited_by", "bank", "steering_offset",
)  # fmt: skip
_GREEN, _AMBER, _WHITE = (0.1, 0.85, 0.2, 1.0), (1.0, 0.7, 0.0, 1.0), (1.0, 1.0, 1.0, 1.0)
_ADD, _DELETE, _LINE_STRIP, _TEXT = 0, 2, 4, 9  # constants of visualization_msgs/Marker
_DRAW_INTERVAL = 0.1  # s, as `monitor_node` draws; a change of the verdict is always drawn
_POINTS = 25  # along a line


class McapWriter:
    def __init__(self, writer: Writer, config: Config) -> None:
        self._writer, self._config = writer, config
        self._store = message_types()
        self._types = {name.rpartition("/")[2]: kind for name, kind in self._store.types.items()}
        self._connections = {
            topic: writer.add_connection(topic, kind, typestore=self._store)
            for topic, kind in _TYPES.items()
        }
        self._drawn: tuple[float, bool] = (-math.inf, False)

    def add(self, car: Truth, out: Output, lane: Lane, frame: str) -> None:
        """One step."""
        nanoseconds = max(round(car.time * 1e9), 0)
        header = self._make("Header", self._make("Time", *divmod(nanoseconds, 10**9)), frame)
        heading = self._make("Quaternion", 0.0, 0.0, math.sin(car.yaw / 2), math.cos(car.yaw / 2))
        place = self._make("Transform", self._make("Vector3", car.x, car.y, 0.0), heading)
        messages = {
            "/tf": self._make("TFMessage", [self._make("TransformStamped", header, BODY, place)]),
            "/riap/status": self._make("DiagnosticArray", header, [self._status(out)]),
        }
        if car.time > self._drawn[0] + 0.99 * _DRAW_INTERVAL or out.certified != self._drawn[1]:
            self._drawn = car.time, out.certified
            markers = list(self._markers(header, car, out, lane))
            messages["/riap/markers"] = self._make("MarkerArray", markers)
        for topic, message in messages.items():
            raw = self._store.serialize_cdr(message, _TYPES[topic])
            self._writer.write(self._connections[topic], nanoseconds, raw)

    def _make(self, kind: str, *values: Any) -> Any:
        return self._types[kind](*values)

    def _status(self, out: Output) -> Any:
        """In the form of `mpc_node`'s `riap/status`."""
        values = {key: getattr(out, key) for key in _FIELDS}
        values["certified_for"] = json.dumps(out.certified_for)  # which keeps an infinity
        terminal = None if out.tube is None else out.tube.terminal
        values.update(certified=bool(out.certified), engaged=False, step_time=0, terminal=terminal)
        pairs = [
            self._make("KeyValue", key, value if isinstance(value, str) else to_json(value))
            for key, value in values.items()
        ]
        return self._make("DiagnosticStatus", int(not out.certified), "step", out.reason, "", pairs)

    def _markers(self, header: Any, car: Truth, out: Output, lane: Lane) -> Iterator[Any]:
        body, here = self._config.vehicle, complex(car.x, car.y)
        progress = lane.project(car.x, car.y, car.yaw, out.progress).progress
        reach = max(abs(car.vx) * self._config.control.horizon, 10 * body.wheelbase)
        along = progress + np.linspace(-reach / 4, 1.5 * reach, _POINTS)
        left, right = lane.edges(along)
        corners = np.array([body.front_axle, -body.rear_axle])[[0, 0, 1, 1, 0]]
        corners = corners + 0.5j * body.width * np.array([1, -1, -1, 1, 1])
        colour = _GREEN if out.certified else _AMBER
        lines = {
            "left_edge": (_beside(lane, along, left) - here, _WHITE),
            "right_edge": (_beside(lane, along, -right) - here, _WHITE),
            "car": (corners * np.exp(1j * car.yaw), colour),
            "tube": (_outline(lane, progress, out) - here, colour),
        }
        for name, (points, shade) in lines.items():
            yield self._marker(header, name, car, shade, points)
        text = f"{out.mode}: {out.reason or f'certified, margin {out.margin:.2f} m'}"
        yield self._marker(header, "status", car, colour, np.empty(0), text)

    def _marker(
        self, header: Any, name: str, car: Truth, colour: tuple, points: np.ndarray, text: str = ""
    ) -> Any:
        """Its points are relative to the car, since RViz draws them in single precision."""
        make, size, nothing = self._make, self._config.vehicle.wheelbase, np.empty(0, np.uint8)
        place = make("Point", car.x, car.y, 1.5 * size if text else 0.0)
        scale = (0.0, 0.0, 0.3 * size) if text else (0.04 * size, 0.0, 0.0)
        return make(
            "Marker", header, name, 0, _TEXT if text else _LINE_STRIP,
            _ADD if text or len(points) else _DELETE,
            make("Pose", place, make("Quaternion", 0.0, 0.0, 0.0, 1.0)), make("Vector3", *scale),
            make("ColorRGBA", *colour), make("Duration", 2, 0), False,
            [make("Point", point.real, point.imag, 0.0) for point in points.tolist()], [], "",
            make("CompressedImage", header, "", nothing), [], text, "",
            make("MeshFile", "", nothing), False,
        )  # fmt: skip


def _beside(lane: Lane, along: Array, offset: Array) -> np.ndarray:
    x, y, heading = lane.pose(along)
    return x + 1j * y + 1j * offset * np.exp(1j * heading)


def _outline(lane: Lane, progress: float, out: Output) -> np.ndarray:
    """Around where the centre of gravity may be; empty without a finite tube."""
    tube = out.tube
    if tube is None or not np.isfinite([tube.lower[:, 0], tube.upper[:, 0], tube.progress]).all():
        return np.empty(0)
    shown = np.unique(np.linspace(0, len(tube.time) - 1, _POINTS).astype(int))
    along = progress + tube.progress[shown] - tube.progress[0]
    # Each drawn point holds all the steps up to the next.
    low = _beside(lane, along, np.minimum.reduceat(tube.lower[:, 0], shown))
    high = _beside(lane, along, np.maximum.reduceat(tube.upper[:, 0], shown))
    return np.r_[low, high[::-1], low[0]]
