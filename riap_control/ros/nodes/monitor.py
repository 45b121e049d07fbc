"""`monitor_node`: draws the tube, and reports any measured state that escapes from it."""

import math
import time
from collections import deque
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import MarkerArray

from riap_control.errors import InputError
from riap_control.ros.io import qos
from riap_control.ros.io.lane_input import LaneInput
from riap_control.ros.io.markers import AMBER, GREEN, RED, Colour, Scene
from riap_control.ros.io.messages import read_odometry
from riap_control.ros.io.status import Status
from riap_control.ros.io.theta import ThetaInput
from riap_control.ros.io.tubes import decode_tube
from riap_control.ros.runtime.arguments import Arguments
from riap_control.ros.runtime.base import ERROR, OK, WARN, BaseNode, Health
from riap_control.ros.runtime.lane_worker import ProcessFitter
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model.band import OPEN
from riap_control.vehicle.signals import Estimate, Measurement, Tube
from riap_control.vehicle.supervision.tube_watch import Escape, TubeWatch

_DRAW_INTERVAL = 0.1  # s
_LAG = 0.1  # s that a state waits for the steps before it, which travel on other topics
_LANE_LAG = 1.0  # s by which mpc_node may take up a new lane sooner or later than this node
_SLOWER = 4.0  # times this node's fit that mpc_node's may take on top of that, in idle time
_ALARM = 3.0  # s for which an escape stays an error


class MonitorNode(BaseNode):
    def __init__(self, name: str, arguments: Arguments) -> None:
        super().__init__(name, arguments)
        self._watch = TubeWatch(self.config)
        self._prior = Estimate.prior(self.config).stiffness
        self._waiting: deque[tuple[float, Measurement]] = deque(maxlen=2000)
        self._recent_lanes: deque[tuple[float, Lane]] = deque(maxlen=4)
        self._lane: Lane | None = None
        self._car: Measurement | None = None
        self._progress: float | None = None
        self._tube: Tube | None = None
        self._stop: Tube | None = None
        self._status: Status | None = None
        self._escape: Escape | None = None
        self._escapes, self._escaped_at = 0, -math.inf
        self._problems: dict[str, str] = {}

        self._markers = self.publisher(MarkerArray, "riap/markers")
        self._lanes = LaneInput(self, ProcessFitter(self.config))
        self._theta = ThetaInput(self)
        qos.subscribe(self, DiagnosticArray, "riap/status", self._on_status, qos.EVERY)
        qos.subscribe(self, JointTrajectory, "riap/tube", self._on_tube, qos.EVERY, raw=True)
        qos.subscribe(self, JointTrajectory, "riap/stop", self._on_stop, qos.NEWEST, raw=True)
        qos.subscribe(self, Odometry, "odom", self._on_odometry, qos.EVERY)
        self.every(_DRAW_INTERVAL, self._draw)

    def poll(self) -> None:
        self._lanes.poll()
        now = time.monotonic()
        if self._lanes.lane is not self._lane:
            if self._lane is not None:
                lag = _LAG + _LANE_LAG + _SLOWER * self._lanes.fit_took
                self._recent_lanes.append((now + lag, self._lane))
            self._lane = self._lanes.lane
        while self._recent_lanes and self._recent_lanes[0][0] < now:
            self._recent_lanes.popleft()
        due = now - (_LANE_LAG if self._lanes.busy else _LAG)
        if self._lanes.fitting:  # mpc_node may be on the new lane already.
            due = min(due, self._lanes.fit_started)
        while self._waiting and self._waiting[0][0] < due:
            self._check(self._waiting.popleft()[1])

    def destroy_node(self) -> None:
        self._lanes.close()
        super().destroy_node()

    def health(self) -> Health:
        values = {"checked": self._watch.checked, "escapes": self._escapes}
        if self._escape is not None:
            last = {"last_escape": str(self._escape), "last_escape_time": self._escape.time}
            if time.monotonic() < self._escaped_at + _ALARM:
                return Health(ERROR, f"tube escape: {self._escape}", values | last)
            values |= last  # type: ignore[arg-type]
        if problem := "; ".join(filter(None, [self._lanes.problem, *self._problems.values()])):
            return Health(WARN, problem, values)
        return Health(OK, "inside the tube" if self._current_tube() else "no tube to check", values)

    def _on_status(self, message: DiagnosticArray) -> None:
        try:
            self._status = status = Status.read(message)
        except InputError as error:
            self._problems["status"] = f"riap/status is refused: {error}"
            return
        self._problems["status"] = ""
        moment = status.time - self.config.estimator.odometry_latency
        self._watch.add_step(moment, status.engaged and status.out.certified)

    def _on_tube(self, data: bytes) -> None:
        try:
            self._tube = decode_tube(data)
        except InputError as error:
            self._problems["tube"] = f"riap/tube is refused: {error}"
            return
        self._problems["tube"] = ""
        self._watch.add_tube(self._tube)

    def _on_stop(self, data: bytes) -> None:
        try:
            self._stop, self._problems["stop"] = decode_tube(data), ""
        except InputError as error:
            self._stop, self._problems["stop"] = None, f"riap/stop is refused: {error}"

    def _on_odometry(self, message: Odometry) -> None:
        if not self.active:
            return
        try:
            measured = self._lanes.locate(message, read_odometry(message, self.config))
        except InputError as error:
            self._problems["odom"] = str(error)
            return
        self._problems["odom"] = ""
        measured = replace(measured, time=measured.time - self.config.estimator.odometry_latency)
        if math.isfinite(measured.x + measured.y + measured.yaw + measured.vx):
            self._car = measured
            self._waiting.append((time.monotonic(), measured))

    def _check(self, measured: Measurement) -> None:
        lanes = [self._lane] if self._lane else []
        escape = self._watch.check(measured, lanes + [lane for _, lane in self._recent_lanes])
        if escape is not None:
            is_news = time.monotonic() > self._escaped_at + _ALARM
            self._escape, self._escaped_at = escape, time.monotonic()
            self._escapes += 1
            if is_news:
                self.report()

    def _current_tube(self) -> Tube | None:
        """The last tube, unless it has run out or a later step had none."""
        tube, car, status = self._tube, self._car, self._status
        if tube is None or car is None or not tube.time[0] - 1 <= car.time <= tube.time[-1]:
            return None
        if status is not None and not status.out.certified and status.time > tube.time[0] + 0.2:
            return None
        return tube

    def _draw(self) -> None:
        car, lane = self._car, self._lane
        if not self.active or car is None or not self._markers.get_subscription_count():
            return
        scene = Scene(self.config, self._lanes.frame or self.config.node.frame, car)
        if lane is not None:
            self._progress = lane.project(car.x, car.y, car.yaw, self._progress).progress
            scene.draw_edges(lane, self._progress, self._stop)
            self._draw_plan(scene, lane, car, self._progress)
        estimate = self._theta.estimate(car.time)
        box = self._prior if estimate is None else estimate.stiffness
        text, colour = self._caption(car)
        (front_low, front_high), (rear_low, rear_high) = box.tolist()
        text += f"\nfront {front_low:.0f} to {front_high:.0f} N/rad"
        text += f"\nrear {rear_low:.0f} to {rear_high:.0f} N/rad"
        scene.draw_car(colour)
        scene.draw_theta(box, self._prior, estimate.stiffness_ratio if estimate else OPEN)
        scene.draw_text(text, colour)
        self._markers.publish(scene.message())

    def _draw_plan(self, scene: Scene, lane: Lane, car: Measurement, progress: float) -> None:
        def start(tube: Tube) -> float:
            return progress - car.vx * (car.time - tube.time[0])

        tube, status, stop = self._current_tube(), self._status, self._stop
        if tube is None:
            return
        scene.draw_tube(lane, tube, start(tube), status.terminal if status else None)
        if status is None or not status.out.certified_for:
            return
        if status.out.certified_for < math.inf:
            until = status.time - self.config.estimator.odometry_latency + status.out.certified_for
            scene.draw_promise(
                lane, tube, start(tube), until, GREEN if status.out.certified else AMBER
            )
        elif stop is not None and abs(stop.time[0] - tube.time[0]) < self.config.control.timeout:
            scene.draw_stop(lane, stop, start(stop))

    def _caption(self, car: Measurement) -> tuple[str, Colour]:
        status = self._status
        if time.monotonic() < self._escaped_at + _ALARM:
            return f"tube escape: {self._escape}", RED
        if status is None or car.time - status.time > self.config.control.timeout:
            return "no word from mpc_node", RED
        out, prefix = status.out, "" if status.engaged else "shadow mode, "
        span = "to a stop" if out.certified_for == math.inf else f"for {out.certified_for:.1f} s"
        if out.certified:
            text = f"{prefix}{out.mode}: certified {span}, margin {out.margin:.2f} m"
            return (f"{text}\nintervening: {out.intervention}" if out.intervened else text), GREEN
        proved = f"\nproved only {span}" if out.certified_for else ""
        return f"{prefix}{out.mode}: {out.reason}{proved}", AMBER


NODE = MonitorNode
