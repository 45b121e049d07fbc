"""What a bag holds beside the car's signals: its lanes, frames and the recorded keeper's status."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.bag_storage import readers
from riap_control.files.mcap_file import message_types
from riap_control.replay.transforms import Transforms
from riap_control.ros.io.cdr import read_header
from riap_control.ros.io.paths import decode_path

LINES = ("lane", "lane/left", "lane/right")
LANE_TOPICS = (*LINES, "trajectory")
TOPICS = {
    **dict.fromkeys(LINES, "nav_msgs/msg/Path"),
    "trajectory": "trajectory_msgs/msg/MultiDOFJointTrajectory",
    "riap/status": "diagnostic_msgs/msg/DiagnosticArray",
}
MAX_LANE_POINTS = 20_000_000  # of all the different paths together
_TRANSFORMS = dict.fromkeys(("/tf", "/tf_static"), "tf2_msgs/msg/TFMessage")


class RecordedPath(NamedTuple):
    topic: str
    arrived: float
    """The stamp of the last odometry before it; of the first, if there was none."""
    stamp: float
    frame: str
    points: Array
    """(n, 2); a trajectory has its speeds as a third column."""


class RecordedStep(NamedTuple):
    stamp: float
    certified: bool
    fault: str
    reason: str


@dataclass
class BagContext:
    paths: list[RecordedPath] = field(default_factory=list)
    status: list[RecordedStep] = field(default_factory=list)
    frame: str = ""
    body: str = ""
    """The odometry's frame, and that of the car in it."""
    transforms: Transforms = field(default_factory=Transforms)
    """Empty unless a lane is in another frame than the odometry."""


def read_context(path: Path, odom: str, remap: Mapping[str, str], lanes: bool) -> BagContext:
    """`odom` is the odometry's recorded topic. The others are sought in its namespace."""
    namespace = ("/" + odom.lstrip("/")).rpartition("/")[0]
    roles = {}
    for role in TOPICS if lanes else TOPICS.keys() - LANE_TOPICS:
        name = remap.get(role, role)
        roles[name if name.startswith("/") else f"{namespace}/{name}"] = role
    wanted = {topic: TOPICS[role] for topic, role in roles.items()}
    wanted["/" + odom.lstrip("/")] = "nav_msgs/msg/Odometry"
    decode = message_types().deserialize_cdr
    context, now, heard = BagContext(), math.nan, set()
    paths = _Paths(context.paths)
    try:
        for topic, raw in _messages(path, wanted):
            heard.add(role := roles.get(topic, ""))
            if not role:
                first, (now, context.frame) = math.isnan(now), read_header(raw)
                if first:
                    odometry: Any = decode(raw, wanted[topic])
                    context.body = odometry.child_frame_id.lstrip("/")
                    context.paths[:] = [each._replace(arrived=now) for each in context.paths]
            elif role in LANE_TOPICS:
                paths.add(role, now, raw)
            else:
                context.status += _status(raw, decode)
        context.frame = context.frame.lstrip("/")
        if context.frame and any(each.frame not in ("", context.frame) for each in context.paths):
            for topic, raw in _messages(path, _TRANSFORMS):
                context.transforms.add(decode(raw, _TRANSFORMS[topic]))
    except InputError:
        raise
    except Exception as error:  # damage surfaces as whatever the storage or the decoder raises
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"not a readable ROS 2 bag: {cause}") from None
    for topic, role in roles.items():
        if role in remap and role not in heard:
            raise InputError(f"has no {TOPICS[role]} messages on {topic}")
    return context


def _messages(path: Path, wanted: Mapping[str, str]) -> Iterator[tuple[str, bytes]]:
    """The messages on these topics that have these types, in the order of their arrival."""
    for reader in readers(path, []):
        names = {each.id: "/" + each.topic.lstrip("/") for each in reader.connections}
        chosen = [each for each in reader.connections if wanted.get(names[each.id]) == each.msgtype]
        for connection, _, raw in reader.messages(chosen) if chosen else ():
            yield names[connection.id], bytes(raw)


class _Paths:
    """A path that is sent again shares its points with the one before."""

    def __init__(self, paths: list[RecordedPath]) -> None:
        self._paths, self._count = paths, 0
        self._last: dict[str, Array] = {}

    def add(self, topic: str, arrived: float, raw: bytes) -> None:
        points = _trajectory(raw) if topic == "trajectory" else decode_path(raw)
        if topic not in self._last or not np.array_equal(points, self._last[topic]):
            self._last[topic], self._count = points, self._count + len(points)
        if self._count > MAX_LANE_POINTS:
            raise InputError(f"its lanes have more than the limit of {MAX_LANE_POINTS:,} points")
        stamp, frame = read_header(raw)
        self._paths.append(
            RecordedPath(topic, arrived, stamp, frame.lstrip("/"), self._last[topic])
        )


def _trajectory(raw: bytes) -> Array:
    """As `ros.io.trajectory` reads it, but without rclpy."""
    message: Any = message_types().deserialize_cdr(raw, TOPICS["trajectory"])
    rows = []
    for point in message.points:
        place, twists = point.transforms[0].translation, point.velocities
        speed = math.hypot(twists[0].linear.x, twists[0].linear.y) if twists else math.inf
        rows.append((place.x, place.y, speed))
    return np.reshape(rows, (-1, 3))


def _status(raw: bytes, decode: Callable[[bytes, str], Any]) -> Iterator[RecordedStep]:
    for status in decode(raw, TOPICS["riap/status"]).status[:1]:
        values = {item.key: item.value for item in status.values}
        if "certified" in values:
            certified, reason = values["certified"] == "true", values.get("reason", "")
            gravest = re.search(r"\w+", values.get("faults", ""))
            fault = gravest[0] if gravest else ""
            yield RecordedStep(read_header(raw)[0], certified, fault, reason)
