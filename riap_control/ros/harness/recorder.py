"""Scores a drive from its topics."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu
from trajectory_msgs.msg import JointTrajectory

from riap_control.ros.adapters.commands import subscribe_to_wheel_angle
from riap_control.ros.io import qos
from riap_control.ros.io.messages import read_odometry, read_record, seconds
from riap_control.ros.io.status import Status
from riap_control.ros.io.tubes import decode_tube
from riap_control.sim.drive import Finish
from riap_control.sim.trace import Trace
from riap_control.sim.truth import Truth
from riap_control.vehicle.estimation.alignment import SensorAligner
from riap_control.vehicle.signals import Tube

_LAG = 0.4  # s that a true state waits for the step that answers it
_KEPT = 2000


class Recorder:
    """Pairs each step with the truth at its stamp, from the first step on.

    The truth is `sim_node`'s, unless `truth_topic` names odometry that is free of noise. `tubes` is
    false where they lie along a planner's trajectory, and so cannot be held against the road.
    """

    def __init__(
        self,
        node: Node,
        trace: Trace,
        duration: float | None = None,
        truth_topic: str = "",
        true_stiffness: tuple[float, float] | None = None,
        tubes: bool = True,
    ) -> None:
        self.trace, self.finish = trace, Finish(trace, duration)
        self.truth: Truth | None = None
        """The last one that was scored."""
        self.health: dict[str, Any] = {}
        """Each node's last `DiagnosticStatus`."""
        self._stiffness = true_stiffness
        self._aligner = SensorAligner(trace.config)
        self._truths: deque[Truth] = deque(maxlen=_KEPT)
        self._steps: dict[int, Status] = {}
        self._tubes: deque[Tube] = deque(maxlen=_KEPT // 10)
        qos.subscribe(node, DiagnosticArray, "/diagnostics", self._on_diagnostics, qos.EVERY)
        qos.subscribe(node, DiagnosticArray, "riap/status", self._on_status, qos.LOG)
        if tubes:
            qos.subscribe(node, JointTrajectory, "riap/tube", self._on_tube, qos.LOG, raw=True)
        if truth_topic:
            subscribe_to_wheel_angle(node, trace.config, self._aligner.add_steering, qos.EVERY)
            qos.subscribe(node, Imu, "imu", self._on_imu, qos.EVERY)
            qos.subscribe(node, Odometry, truth_topic, self._on_odometry, qos.EVERY)
        else:
            qos.subscribe(node, DiagnosticArray, "riap/truth", self._on_truth, qos.LOG)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self.health.update((status.name, status) for status in message.status)

    def _on_status(self, message: DiagnosticArray) -> None:
        status = Status.read(message)
        self._steps[_key(status.time)] = status
        if len(self._steps) > _KEPT:
            del self._steps[next(iter(self._steps))]

    def _on_tube(self, data: bytes) -> None:
        self._tubes.append(decode_tube(data))

    def _on_imu(self, message: Imu) -> None:
        stamp = seconds(message.header.stamp)
        self._aligner.add_imu(stamp, message.linear_acceleration.y, message.angular_velocity.z)

    def _on_odometry(self, message: Odometry) -> None:
        self._aligner.add_odometry(read_odometry(message, self.trace.config))
        for at in self._aligner.ready():
            ay = at.vx * at.yaw_rate if at.ay is None else at.ay
            truth = Truth(at.time, at.x, at.y, at.yaw, at.vx, at.vy or 0.0, at.yaw_rate, ay)
            angle = at.steering_angle or 0.0
            self._add(replace(truth, steering_angle=angle, stiffness=self._stiffness))

    def _on_truth(self, message: DiagnosticArray) -> None:
        self._add(Truth(**read_record(message)))

    def _add(self, newest: Truth) -> None:
        self._truths.append(newest)
        while not self.trace.end and self._truths[0].time < newest.time - _LAG:
            truth = self._truths.popleft()
            stamp = truth.time + truth.clock_offset
            since = truth.time - self.truth.time if self.truth else -math.inf
            if (status := self._steps.pop(_key(stamp), None)) is not None:
                out = replace(status.out, tube=self._tube_of(status))
                self.trace.record(truth, out, status.step_time)
            elif since > 1.99 * self.trace.config.control.period:
                self.trace.record(truth)
            else:
                continue
            self.truth, self.trace.end = truth, self.finish.check(truth)

    def _tube_of(self, status: Status) -> Tube | None:
        config = self.trace.config
        start, near = status.time - config.estimator.odometry_latency, config.control.period / 3
        recent = (tube for tube in reversed(self._tubes) if abs(tube.time[0] - start) < near)
        return next(recent, None)


def _key(stamp: float) -> int:
    return round(stamp * 1e3)
