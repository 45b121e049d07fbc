"""`sim_node`: the simulated car, in real time, on another node's `/clock`, or on its own."""

import math
import time
from importlib.util import find_spec
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped
from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock

from riap_control.ros.harness.stand_in import stand_in
from riap_control.ros.io import qos
from riap_control.ros.io.messages import quaternion, record_message, seconds, to_stamp
from riap_control.ros.runtime.arguments import Arguments
from riap_control.ros.runtime.base import OK, WARN, BaseNode, Health
from riap_control.sim.roads import load_road
from riap_control.vehicle.lane import fit_lane

_DISCOVERY = 3.5  # s to look for another publisher of /clock
_PATIENCE = 5.0  # s that its own clock waits for a command
_CATCH_UP = 1.0  # s; a longer stall is lost and not made up
_FIRST_TIME = 1000.0  # s; an injected clock jump must not make /clock negative


class SimNode(BaseNode):
    """The car stands at its start until the first command, so that start-up order is free."""

    def __init__(self, name: str, arguments: Arguments) -> None:
        super().__init__(name, arguments)
        config = self.config
        road = load_road(config.sim.road)
        lane = fit_lane(road.centre, road.left, road.right, config=config)
        self._truth_out = self.publisher(DiagnosticArray, "riap/truth", qos.LOG)
        self._car = stand_in(config.sim_node.convention)(self, road, lane, self._on_command)
        self._clock_out: Publisher | None = None
        self._tf = self._broadcaster()
        self._born = time.monotonic()
        self._due = -math.inf
        """Of the next sample: on the node's clock, or in real time while it owns the clock."""
        self._origin = self._elapsed = 0.0
        """The stamp at which the car started, and the time that it has driven."""
        self._answered: float | None = None
        """The elapsed time of the last sample that a command answered."""
        self._lock_step = False
        self._sampled_at = 0.0

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._car.start()
        return super().on_activate(state)

    def poll(self) -> None:
        if not self.active:
            return
        if self._clock_out is not None:
            self._run_own_clock()
        elif now := self.get_clock().now().nanoseconds * 1e-9:
            self._follow(now)
        elif time.monotonic() > self._born + _DISCOVERY and not self.count_publishers("/clock"):
            self._clock_out, self._origin = self.publisher(Clock, "/clock"), _FIRST_TIME

    def longest_wait(self) -> float:
        """Until the next sample is due. A command or another node's `/clock` wakes it sooner."""
        if self.active and not self.simulated:
            return min(self._due - self.get_clock().now().nanoseconds * 1e-9, self._car.interval)
        left = self._due - time.monotonic()
        running = self.active and self._clock_out is not None
        return left if running and (left > 0 or not self._awaits_command()) else self._car.interval

    def health(self) -> Health:
        truth, timeout = (
            self._car.plant.truth,
            self._car.plant_config(self.config).sim.command_timeout,
        )
        age = math.inf if self._answered is None else self._elapsed - self._answered
        values = {"time": truth.time, "speed": truth.vx, "drive_age": age}
        if self._answered is None:
            return Health(OK, "waiting for the first command", values)
        if 0 < timeout < age:
            return Health(WARN, "the commands have stopped: braking", values)
        return Health(OK, "driving", values)

    def _on_command(self, message: Any) -> None:
        if not self.active:
            return
        header = getattr(message, "header", message)
        stamp = seconds(header.stamp) if hasattr(header, "stamp") else 0.0
        issued = stamp - self._origin
        answered = issued - self._car.plant.truth.clock_offset
        # A stamp from another clock, or none, says nothing of when the command was issued.
        dated = abs(answered - self._elapsed) < _CATCH_UP
        self._car.command(message, issued if dated else None)
        self._answered, self._lock_step = answered if dated else self._elapsed, True

    def _follow(self, now: float) -> None:
        interval = self._car.interval
        if not -2 * interval < now - self._due < _CATCH_UP:
            self._due, self._origin = now, now - interval - self._elapsed
        if samples := max(math.floor((now - self._due) / interval + 1.001), 0):
            for _ in range(samples):
                self._advance()
            self._due += samples * interval
            self._sample()

    def _run_own_clock(self) -> None:
        """In lock step: each control period waits for its command, while commands come."""
        now, config = time.monotonic(), self.config
        self._due = max(self._due, now - _CATCH_UP) if self._lock_step else max(self._due, now)
        while self._due <= now:
            if self._awaits_command():
                self._lock_step = now < self._sampled_at + _PATIENCE
                return
            self._advance()
            self._sample()
            factor = 1.0 if self._answered is None else config.sim_node.real_time_factor
            self._due += self._car.interval / factor

    def _awaits_command(self) -> bool:
        unanswered = self._elapsed - (self._answered or 0.0)
        return self._lock_step and unanswered > self.config.control.period - 1e-5

    def _advance(self) -> None:
        if self._answered is None:
            self._origin += self._car.interval
        else:
            self._elapsed += self._car.interval
            self._car.advance()

    def _sample(self) -> None:
        truth, measured = self._car.plant.truth, self._car.measure()
        stamp = self._origin + self._elapsed + truth.clock_offset
        if self._clock_out is not None:
            self._clock_out.publish(Clock(clock=to_stamp(max(stamp, 0.0))))
        if measured is not None and "frozen" in self._car.plant.faults:
            self._car.publish(measured, to_stamp(self._origin + measured.time))
        elif measured is not None:
            self._car.publish(measured, to_stamp(stamp))
        if measured is None or "frozen" in self._car.plant.faults:
            self._lock_step = False  # No command answers a sample that is not sent.
        self._sampled_at = time.monotonic()
        if self._truth_out.get_subscription_count():
            values = vars(truth) | {"time": self._elapsed}
            values["clock_offset"] = self._origin + truth.clock_offset
            self._truth_out.publish(record_message("truth", stamp, values))
        if self._tf is not None:
            self._broadcast(to_stamp(stamp))

    def _broadcaster(self) -> Any:
        """The car's frame is there for RViz to follow, and RViz comes with tf2."""
        if find_spec("tf2_ros") is None:
            return None
        from tf2_ros import TransformBroadcaster

        return TransformBroadcaster(self)

    def _broadcast(self, stamp: Time) -> None:
        truth, message = self._car.plant.truth, TransformStamped(child_frame_id=self._car.BODY)
        message.header.stamp, message.header.frame_id = stamp, self.config.node.frame
        shift = message.transform.translation
        shift.x, shift.y, message.transform.rotation = truth.x, truth.y, quaternion(truth.yaw)
        self._tf.sendTransform(message)


NODE = SimNode
