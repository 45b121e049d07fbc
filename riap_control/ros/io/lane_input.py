"""The `lane` topics: gathering the three paths, fitting them aside, and keeping the last good."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry, Path
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from trajectory_msgs.msg import MultiDOFJointTrajectory

from riap_control.errors import InputError
from riap_control.ros.io import qos
from riap_control.ros.io.cdr import LITTLE_ENDIAN, STAMP_SIZE, read_header
from riap_control.ros.io.frames import Frames, placed
from riap_control.ros.runtime.base import BaseNode
from riap_control.ros.runtime.executor import Executor
from riap_control.ros.runtime.lane_worker import Answer, ProcessFitter, RawPath
from riap_control.ros.runtime.pacing import Silence
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.signals import Measurement

TOPICS = ("lane", "lane/left", "lane/right")
# Seconds to wait for the other paths of a lane. Without its edges it could pass for a wider one.
_FIRST_WAIT, _LATER_WAIT, _DISCOVERY = 1.0, 0.1, 0.05
# Fast DDS may lose parts of a large message, and take up to 3 s to send them again.
_LARGE, _LARGE_FIRST_WAIT = 200_000, 10.0
_LOOK_INTERVAL = 0.005  # s between looks at another reader, each of which builds a wait set


class LaneInput:
    """`lane` is the last good lane, in `frame`; `problem` says why a later one was refused."""

    def __init__(
        self,
        node: BaseNode,
        fitter: ProcessFitter,
        idle: Callable[[], bool] = lambda: True,
        reader: Node | None = None,
    ) -> None:
        """With a `reader` other than `node`, `poll` takes the messages, and only while `idle()`."""
        self._reader, self._idle = reader or node, idle
        self._executor = reader and Executor(reader)
        self._looked = -math.inf
        self.lane: Lane | None = None
        self.frame = ""
        self.problem = ""
        self.fit_started = self.fit_took = 0.0
        """Of the last fit, in real time."""
        self._node, self._fitter, self._frames = node, fitter, Frames(node)
        self._paths: dict[str, bytes] = {}
        self._fresh: set[str] = set()
        self._fresh_since = math.inf
        self._silence = Silence()
        self._thread = ThreadPoolExecutor(1)
        self._job: tuple[Future[Answer], str] | None = None
        self._fitted: tuple[Lane, str] | None = None
        self._offered = self._is_trajectory = False
        self._names = {topic: node.resolve_topic_name(topic) for topic in TOPICS}
        self._thread.submit(fitter.fit, (None, None, None)).result()  # until its libraries are in
        group = ReentrantCallbackGroup()
        inputs: list[tuple[str, Any, Callable[[bytes], None]]] = [
            (topic, Path, partial(self._on_path, topic)) for topic in TOPICS
        ]
        inputs.append(("trajectory", MultiDOFJointTrajectory, self._on_trajectory))
        for topic, kind, receive in inputs:
            name = node.resolve_topic_name(topic) if reader else topic
            options = {"raw": True, "callback_group": group}
            qos.subscribe_to_any(self._reader, kind, name, receive, large=True, **options)

    @property
    def age(self) -> float:
        """Time since the last lane that could be used, changed or not."""
        return self._silence.age(self._node.now())

    @property
    def busy(self) -> bool:
        """A lane has arrived that is not yet fitted."""
        return self._job is not None or bool(self._fresh and "lane" in self._paths)

    @property
    def fitting(self) -> bool:
        return self._job is not None

    def poll(self) -> None:
        """Collect a fit that is done, and start the next."""
        if self._executor and time.monotonic() > self._looked + _LOOK_INTERVAL and self._idle():
            self._take(self._executor)
        if self._job is not None and self._job[0].done():
            answer, frame = self._job[0].result(), self._job[1]
            self._job, self.fit_took = None, time.monotonic() - self.fit_started
            if isinstance(answer, str):
                self.problem = f"lane refused: {answer}"
            elif lane := answer or (self._fitted and self._fitted[0]):
                self._fitted, self._offered = (lane, frame), True
            self._adopt()
        if self._job is None and self.busy and self._gathered():
            try:
                self._start()
            except InputError as error:
                self.problem = f"lane refused: {error}"
                if self._frames.has_tf2 and time.monotonic() < self._fresh_since + _FIRST_WAIT:
                    return  # The transform may be on its way.
            self._fresh, self._fresh_since = set(), math.inf

    def locate(self, odometry: Odometry, measurement: Measurement) -> Measurement:
        """`measurement` in the frame of `lane`. An `InputError` names frames that do not meet."""
        self._frames.odometry = odometry.header.frame_id.lstrip("/")
        self._frames.body = odometry.child_frame_id.lstrip("/")
        self._adopt()
        if self.lane is None:
            self.frame = self._frames.odometry
        if not self._frames.differs(self.frame):
            return measurement
        # Moving the car, not the lane, follows a drifting transform with no new fit.
        return placed(measurement, self._frames.odometry_in(self.frame))

    def close(self) -> None:
        self._thread.shutdown(wait=False)
        self._fitter.close()

    def _take(self, executor: Executor) -> None:
        self._looked = time.monotonic()
        while self._idle() and executor.run_one():
            pass

    def _on_path(self, topic: str, data: bytes) -> None:
        if topic == "lane" and self._is_trajectory:
            stamp = data[len(LITTLE_ENDIAN) : len(LITTLE_ENDIAN) + STAMP_SIZE]
            if any(stamp) and self._paths[topic].startswith(stamp, len(LITTLE_ENDIAN)):
                return  # It is the same lane without its speeds, for readers that need a path.
            self._is_trajectory = False
        self._paths[topic] = data
        self._fresh.add(topic)
        self._fresh_since = min(self._fresh_since, time.monotonic())

    def _on_trajectory(self, data: bytes) -> None:
        self._is_trajectory = False
        self._on_path("lane", data)
        self._is_trajectory = True

    def _gathered(self) -> bool:
        if self._frames.has_tf2 and self._frames.odometry is None:
            return False
        waited = time.monotonic() - self._fresh_since
        if self._fitted is not None:
            return self._fresh == set(self._paths) or waited > _LATER_WAIT
        if waited < _DISCOVERY:
            return len(self._paths) == len(TOPICS)
        missing = (self._names[topic] for topic in TOPICS if topic not in self._paths)
        wait = _LARGE_FIRST_WAIT if max(map(len, self._paths.values())) > _LARGE else _FIRST_WAIT
        return waited > wait or not any(map(self._reader.count_publishers, missing))

    def _start(self) -> None:
        headers = {topic: read_header(data) for topic, data in self._paths.items()}
        frame = headers["lane"][1]
        for topic, (_, other) in headers.items():
            if other and frame and other != frame:
                raise InputError(f"{topic} is in frame '{other}' and lane in '{frame}'")
        frames = self._frames
        riding = frames.has_tf2 and frames.differs(frame) and frames.rides_on_car(frame)
        paths = {
            topic: RawPath(
                self._paths[topic],
                frames.in_odometry(frame, stamp) if riding else None,
                self._is_trajectory and topic == "lane",
            )
            for topic, (stamp, _) in headers.items()
        }
        centre, left, right = map(paths.get, TOPICS)
        self.fit_started = time.monotonic()
        job = self._thread.submit(self._fitter.fit, (centre, left, right))
        self._job = job, (frames.odometry or "") if riding else frame

    def _adopt(self) -> None:
        if not self._offered or self._fitted is None or self._frames.odometry is None:
            return
        lane, frame = self._fitted
        try:
            if self._frames.differs(frame):
                self._frames.odometry_in(frame)
        except InputError as error:
            self.problem = f"lane refused: {error}"
            return
        self.lane, self.frame = lane, frame or self._frames.odometry
        self.problem, self._offered = "", False
        self._silence.reset(self._node.now())
