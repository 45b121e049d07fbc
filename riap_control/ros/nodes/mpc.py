"""`mpc_node`: steps the lane keeper on odometry, and keeps the car safe when that stops."""

import math
import time
from dataclasses import replace
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from rclpy.subscription import Subscription
from std_msgs.msg import Float64
from std_srvs.srv import SetBool
from trajectory_msgs.msg import JointTrajectory

from riap_control.errors import InputError
from riap_control.ros.adapters.commands import DriveAdapter, subscribe_to_wheel_angle
from riap_control.ros.adapters.speed import speed_form
from riap_control.ros.adapters.wheel_angle import WheelAngle
from riap_control.ros.io import qos
from riap_control.ros.io.lane_input import LaneInput
from riap_control.ros.io.messages import read_odometry, seconds, to_stamp
from riap_control.ros.io.other_commands import OtherCommands
from riap_control.ros.io.proposals import Proposals
from riap_control.ros.io.status import Status
from riap_control.ros.io.theta import ThetaInput
from riap_control.ros.io.tubes import encode_tube
from riap_control.ros.runtime.arguments import Arguments
from riap_control.ros.runtime.base import ERROR, OK, WARN, BaseNode, Health
from riap_control.ros.runtime.lane_worker import ProcessFitter
from riap_control.ros.runtime.pacing import Decimator, Silence
from riap_control.vehicle.control.velocity_planner import SETTABLE
from riap_control.vehicle.fault import Code
from riap_control.vehicle.methods import make_keeper
from riap_control.vehicle.signals import Estimate, Measurement, Output

_OTHER_CLOCK = 86400.0
"""s. An older stamp, or one from the future, is on another clock and says nothing of latency."""


class MpcNode(BaseNode):
    """It converts and publishes. Every rule about faults and timeouts is the keeper's."""

    settable = tuple(f"speed.{name}" for name in SETTABLE)

    def __init__(self, name: str, arguments: Arguments) -> None:
        super().__init__(name, arguments)
        config = self.config
        fitter = ProcessFitter(config)  # It starts up while the gains are tuned.
        # Odometry must not queue behind a long lane in the thread that receives it.
        lane_reader = self.annex("lanes")
        # The keeper counts from the moment of measuring, and steering.delay from the stamp.
        delay = config.steering.delay + config.estimator.odometry_latency
        dated = replace(config, steering=replace(config.steering, delay=delay))
        self._keeper = make_keeper(dated, learn=False)
        self._wheel = WheelAngle(dated)
        self._adapter, self._speed_form = DriveAdapter(config), speed_form(config)
        self._decimator, self._silence = Decimator(config.control.period), Silence()
        self._engaged = not config.node.shadow
        self._estimate: Estimate | None = None
        self._measured: Measurement | None = None
        self._status: Status | None = None
        self._stamp = self._latency = self._waited = 0.0
        self._header_stamp = Time()
        self._began = self._finished = -math.inf
        self._exit_at = math.inf
        self._coasted, self._paused = 0, False
        self._odom_problem = self._limit_problem = ""
        self._others, self._proposals = OtherCommands(config), Proposals(config)
        self._waiting_since: float | None = None
        """In shadow mode, `_measured` may wait for the command that the car gets in its period."""
        self._listener: Subscription | None = None

        self._drive = self.publisher(self._adapter.type, "drive")
        self._status_out = self.publisher(DiagnosticArray, "riap/status", qos.LOG)
        self._tube_out = self.publisher(JointTrajectory, "riap/tube")
        self._stop_out = self.publisher(JointTrajectory, "riap/stop")
        self._lanes = LaneInput(self, fitter, self._is_idle, lane_reader)
        self._theta = ThetaInput(self)
        subscribe_to_wheel_angle(self, config, self._on_wheel_angle, qos.NEWEST)
        qos.subscribe(self, self._adapter.type, "drive/proposed", self._on_proposal, qos.NEWEST)
        qos.subscribe(self, Odometry, "odom", qos.with_number(self._on_odometry), qos.NEWEST)
        qos.subscribe_to_any(self, Float64, "speed_limit", self._on_speed_limit, large=False)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._listen_to_others()
        self.create_service(SetBool, "riap/engage", self._on_engage)
        # A guard's callback runs after those of waiting messages, so late odometry comes first.
        self._overdue = self.create_guard_condition(self._coast)
        self._alarm = self.every(config.control.period, lambda: self._wake_in(0.25))

    def poll(self) -> None:
        if self._missed_periods() > self._coasted:
            self._overdue.trigger()
        self._lanes.poll()

    def wind_down(self) -> bool:
        """Go on steering while the car brakes, for at most `node.shutdown_time`."""
        self._exit_at = min(self._exit_at, time.monotonic() + self.config.node.shutdown_time)
        self._keeper.shut_down()
        return self._commanding and self._is_rolling() and time.monotonic() < self._exit_at

    def deactivate(self) -> None:
        if self._commanding and self._status is not None:
            last, braking = self._status, self.config.speed.emergency_deceleration
            stamp = to_stamp(last.time + self.config.control.period)
            self._drive.publish(self._adapter.message(stamp, last.out.steering_angle, 0, -braking))
            qos.flush(self._drive)
        self._status, self._measured, self._paused, self._waiting_since = None, None, True, None
        self._wheel.forget_commands()
        super().deactivate()

    def destroy_node(self) -> None:
        self._lanes.close()
        super().destroy_node()

    def health(self) -> Health:
        status, period = self._status, self.config.control.period
        problems = [
            self._odom_problem,
            self._lanes.problem,
            self._theta.problem,
            self._limit_problem,
            self._proposals.problem,
        ]
        if status and self._silence.age(self.now()) >= self.config.control.timeout:
            problems.append("odom is silent")
        values: dict[str, Any] = {
            "mode": "waiting", "certified": False, "engaged": self._engaged,
            "odom_age": self._silence.age(self.now()), "lane_age": self._lanes.age,
            "theta_age": self._theta.age, "steering_age": self._wheel.age(self._stamp),
            "theta_source": "prior" if self._estimate is None else "riap/theta",
        }  # fmt: skip
        if status is None:
            waiting = "fitting the lane" if self._measured else "waiting for odom"
            return Health(WARN, "; ".join(filter(None, [waiting, *problems])), values)
        if abs(self._decimator.spacing - period) > period / 4:
            problems.append("odom does not come once a control.period")
        out = status.out
        values.update(
            mode=out.mode, certified=bool(out.certified), reason=out.reason, margin=out.margin,
            step_time=status.step_time, step_spacing=self._decimator.spacing,
            latency=self._latency, stiffness=out.stiffness, dropped=out.dropped,
            faults=out.faults, certified_for=out.certified_for, limited_by=out.limited_by,
            intervened=out.intervened,
        )  # fmt: skip
        if out.intervened and out.certified:
            problems.append(f"intervening: {out.intervention}")
        others = [problem for problem in problems if problem and problem != out.reason]
        text = "; ".join([f"{out.mode}: {out.reason or 'certified'}", *others])
        if out.notice and out.certified:
            text += f"; {out.notice}"
        if not status.engaged and self._others.in_force(self._stamp) is None:
            text += "; nothing is sent on drive, so the steering actuator is not checked"
        level = OK if out.certified and not others else WARN
        if not out.certified and out.mode == "stopping" and status.engaged:
            level = ERROR
        return Health(level, text if status.engaged else f"shadow mode, {text}", values)

    @property
    def _commanding(self) -> bool:
        return self.active and self._engaged

    def _on_wheel_angle(self, stamp: float, angle: float) -> None:
        self._wheel.add_sample(
            (stamp or self._stamp) - self.config.estimator.steering_latency, angle
        )

    def _on_proposal(self, message: Any) -> None:
        self._proposals.add(message, self._stamp)

    def _on_speed_limit(self, message: Float64) -> None:
        try:
            self._keeper.set_speed_limit(message.data)
            self._limit_problem = ""
        except InputError as error:
            self._limit_problem = f"speed_limit is refused: {error}"

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        values = {
            p.name.removeprefix("speed."): p.value for p in parameters if p.name in self.settable
        }
        try:
            if values:
                self._keeper.set_speed(**values)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _on_odometry(self, message: Odometry, number: int | None) -> None:
        began, stamp = time.perf_counter(), message.header.stamp
        if not self.active:
            return
        if not self._decimator.accept(seconds(stamp), number):
            if self._coasted:
                self._odom_problem = "the stamps of odom do not advance"
            return
        self._stop_waiting()
        try:
            measured = self._lanes.locate(message, read_odometry(message, self.config))
        except InputError as error:
            self._odom_problem = str(error)
            return
        moment = measured.time - self.config.estimator.odometry_latency
        self._measured = replace(measured, time=moment, steering_angle=self._wheel.at(moment))
        if self._status is None and self._lanes.lane is None and self._lanes.busy:
            return  # Braking for a lane that is a moment away would be a bad start.
        if self._paused:  # The wheels have been in other hands, so this is a take-over.
            self._keeper.step(self._measured, engaged=False)
            self._paused = False
            return
        self._stamp, self._coasted, self._odom_problem = measured.time, 0, ""
        now = self.now()
        overtaken = self.simulated and 0 < self._stamp - now < 1.5 * self.config.control.period
        self._silence.reset(now, self._stamp - now if overtaken else 0.0)
        self._wake_in(1.51)
        self._header_stamp, self._waited = stamp, 0.0
        if self._others.is_coming(self._stamp):
            self._waiting_since = self.get_clock().now().nanoseconds * 1e-9
        else:
            self._step(began)

    def _step(self, began: float) -> None:
        assert self._measured is not None
        self._update_keeper(self._stamp)
        applied, proposed = self._applied(self._stamp), self._proposals.at(self._stamp)
        out = self._keeper.step(
            self._measured, engaged=self._engaged, applied=applied, proposed=proposed
        )
        self._publish(out, self._header_stamp, began)

    def _listen_to_others(self) -> None:
        """Only in shadow mode, so that the node never takes its own commands for another's."""
        if self._listener is not None:
            self.destroy_subscription(self._listener)
        self._listener = None
        self._others.forget()
        if not self._engaged:
            kind, receive = self._adapter.type, self._on_other_command
            self._listener = qos.subscribe(self, kind, "drive", receive, qos.NEWEST)

    def _on_other_command(self, message: Any) -> None:
        self._others.add(message, self._stamp)
        if not self._others.is_coming(self._stamp):
            self._stop_waiting()

    def _stop_waiting(self) -> None:
        if self._waiting_since is not None:
            self._waited = self.get_clock().now().nanoseconds * 1e-9 - self._waiting_since
            self._waiting_since = None
            self._step(time.perf_counter())

    def _applied(self, stamp: float) -> float | None:
        if (angle := self._others.in_force(stamp)) is not None and math.isfinite(angle):
            moment = stamp - self.config.estimator.odometry_latency
            self._wheel.add_command(moment, angle)
        return angle

    def _wake_in(self, periods: float) -> None:
        """Have `poll` called, unless odometry comes first."""
        self._alarm.timer_period_ns = round(periods * self.config.control.period * 1e9)
        self._alarm.reset()

    def _missed_periods(self) -> int:
        """A period is missed when its odometry is half a period late."""
        if self._status is None:
            return 0
        return int(self._silence.age(self.now()) / self.config.control.period - 0.5)

    def _coast(self) -> None:
        began, missed = time.perf_counter(), self._missed_periods()
        if missed > self._coasted:
            self._stop_waiting()
            self._coasted = missed
            stamp = self._stamp + missed * self.config.control.period
            self._update_keeper(stamp)
            moment = stamp - self.config.estimator.odometry_latency
            out = self._keeper.coast(moment, applied=self._applied(stamp))
            self._publish(out, to_stamp(stamp), began)

    def _update_keeper(self, stamp: float) -> None:
        keeper, lane = self._keeper, self._lanes.lane
        if lane is not None and lane is not keeper.lane:
            keeper.use_lane(lane)
        if (estimate := self._theta.estimate(stamp)) is not self._estimate:
            self._estimate = estimate
            keeper.set_estimate(estimate)
        keeper.set_lane_age(self._lanes.age)

    def _publish(self, out: Output, stamp: Time, began: float) -> None:
        """The command first, and then whatever can wait."""
        moment = seconds(stamp)
        if self._engaged:
            self._command(out, stamp)
        step_time = time.perf_counter() - began
        if not self._coasted:
            latency = self.get_clock().now().nanoseconds * 1e-9 - moment - self._waited
            known = -self.config.control.timeout < latency < _OTHER_CLOCK
            self._latency = latency if known else math.nan
            # Without a common clock, only the time spent here is known. A simulator's is not real.
            latency = latency if known else step_time * (not self.simulated)
            out = self._keeper.sent(latency + self.config.estimator.odometry_latency)
        before, terminal = self._status, out.tube.terminal if out.tube else None
        self._status = Status(moment, out, self._engaged, step_time, terminal)
        self._status_out.publish(self._status.message())
        if out.tube is not None:
            self._tube_out.publish(encode_tube(out.tube, self._lanes.frame))
        if out.stop is not None:
            self._stop_out.publish(encode_tube(out.stop, self._lanes.frame))
        if before is None or before.out.certified != out.certified:
            self.report()
        if out.notice and (before is None or before.out.notice != out.notice):
            self.get_logger().warning(out.notice, throttle_duration_sec=2.0)
        self._keeper.retune()
        self._began, self._finished = began, time.perf_counter()

    def _command(self, out: Output, stamp: Time) -> None:
        measured = self._measured.vx if self._measured and not self._coasted else None
        speed, acceleration = self._speed_form.convert(
            seconds(stamp), out.speed, out.acceleration, measured
        )
        message = self._adapter.message(
            stamp, out.steering_angle, speed, acceleration, self._is_rolling()
        )
        self._drive.publish(message)
        moment = seconds(stamp) - self.config.estimator.odometry_latency
        self._wheel.add_command(moment, out.steering_angle)

    def _is_rolling(self) -> bool:
        fresh = self._silence.age(self.now()) < self.config.control.timeout
        crawl = 0.1 * math.sqrt(self.config.vehicle.wheelbase)
        return fresh and self._measured is not None and abs(self._measured.vx) > crawl

    def _is_idle(self) -> bool:
        """Early in a period, just after a step however long, or with no odometry coming."""
        now, period = time.perf_counter(), self.config.control.period
        since = now - self._began
        return since < 0.4 * period or now < self._finished + 0.1 * period or since > 1.5 * period

    def _on_engage(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        refusal = self._refusal() if request.data and not self._engaged else ""
        if not refusal and request.data != self._engaged:
            self._stop_waiting()
            self._engaged = request.data
            self._wheel.forget_commands()
            self._listen_to_others()
        response.success = not refusal
        response.message = refusal or ("engaged" if self._engaged else "in shadow mode")
        self.get_logger().info(f"riap/engage: {response.message}")
        return response

    def _refusal(self) -> str:
        if not self.active:
            return "the node is not active"
        if self._status is None or self._silence.age(self.now()) >= self.config.control.timeout:
            return "there is no odometry"
        if self._lanes.lane is None:
            return self._lanes.problem or "there is no lane"
        stops = {Code.LANE_STALE, Code.SHUTTING_DOWN}
        return self._status.out.reason if stops.intersection(self._status.out.faults) else ""


NODE = MpcNode
