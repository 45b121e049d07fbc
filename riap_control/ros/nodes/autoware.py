"""`autoware_node`: makes the other nodes Autoware's trajectory follower."""

import math
import time
from typing import Any

import numpy as np
from ackermann_msgs.msg import AckermannDriveStamped
from autoware_adapi_v1_msgs.msg import OperationModeState
from autoware_control_msgs.msg import Control
from autoware_planning_msgs.msg import Trajectory
from autoware_vehicle_msgs.msg import SteeringReport
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from std_srvs.srv import SetBool
from trajectory_msgs.msg import JointTrajectory, MultiDOFJointTrajectory

from riap_control.errors import InputError
from riap_control.ros.adapters import autoware_trajectory as trajectories
from riap_control.ros.io import qos
from riap_control.ros.io.cdr import read_header
from riap_control.ros.io.messages import read_odometry
from riap_control.ros.io.status import Status
from riap_control.ros.io.tubes import decode_tube
from riap_control.ros.runtime.arguments import Arguments
from riap_control.ros.runtime.base import ERROR, OK, BaseNode, Health
from riap_control.ros.runtime.pacing import Silence
from riap_control.vehicle.fault import Code
from riap_control.vehicle.supervision.fault_table import TABLE, Response

_FOLLOWER = "/control/trajectory_follower"
_CONTROL_STATE = "controller_node_exe: control_state"
_NEEDED = {"drive.type": "AckermannDriveStamped", "drive.acceleration": "signed"}
_STOPPING = {code.value for code, row in TABLE.items() if row.response >= Response.STOP}
_PREDICTION_INTERVAL = 0.1  # s, as often as Autoware's checkers run
_SILENT_PERIODS = 5  # without a step, after which `mpc_node` is taken for dead
_RETRY = 1.0  # s of real time between calls of `riap/engage` for the same thing
_AT_REST = 0.1  # m/s
_GRAVITY, _STEEPEST = 9.81, 0.1  # m/s², and the sine of the steepest pitch that is believed


class AutowareNode(BaseNode):
    """Autoware's operation mode decides whether `mpc_node` is engaged. Commands flow either way."""

    def __init__(self, name: str, arguments: Arguments) -> None:
        super().__init__(name, arguments)
        for key, value in _NEEDED.items():
            if self.config[key] != value:
                raise InputError(f"{key}: must be {value} with Autoware; see config/autoware.yaml")
        self._odometry: Odometry | None = None
        self._lane: trajectories.Path | None = None
        self._status: Status | None = None
        self._tube: bytes | None = None
        self._steps, self._proposals = Silence(), Silence()
        self._problem, self._refusal = "", ""
        self._shadow, self._autonomous = self.config.node.shadow, False
        self._call: tuple[Any, bool, float] | None = None
        """The last call of `riap/engage`: its future, what it asked for, and when."""
        self._predicted_at, self._exit_at, self._angle = -math.inf, math.inf, 0.0

        self._control = self.publisher(Control, f"{_FOLLOWER}/control_cmd", qos.LATCHED)
        self._prediction = self.publisher(Trajectory, f"{_FOLLOWER}/lateral/predicted_trajectory")
        self._state = self.publisher(DiagnosticArray, "/diagnostics")
        self._lane_out = self.publisher(MultiDOFJointTrajectory, "trajectory", qos.LATCHED)
        self._steering = self.publisher(AckermannDriveStamped, "steering")
        self._proposed = self.publisher(AckermannDriveStamped, "drive/proposed")
        self._engage = self.create_client(SetBool, "riap/engage")
        inputs: list[tuple[type, str, Any, Any]] = [
            (AckermannDriveStamped, "drive", self._on_drive, qos.NEWEST),
            (DiagnosticArray, "riap/status", self._on_status, qos.NEWEST),
            (Odometry, "odom", self._on_odometry, qos.NEWEST),
            (SteeringReport, "/vehicle/status/steering_status", self._on_steering, qos.NEWEST),
            (Control, f"{_FOLLOWER}/proposed_cmd", self._on_proposal, qos.NEWEST),
            (OperationModeState, "/system/operation_mode/state", self._on_mode, qos.LATCHED),
        ]
        for kind, topic, receive, profile in inputs:
            qos.subscribe(self, kind, topic, receive, profile)
        qos.subscribe(self, JointTrajectory, "riap/tube", self._on_tube, qos.NEWEST, raw=True)
        qos.subscribe(
            self, Trajectory, "/planning/trajectory", self._on_plan, QoSProfile(depth=1), raw=True
        )
        self.every(self.config.control.period, self._watch)

    def health(self) -> Health:
        """Autoware answers any level but OK with an emergency stop, so only a stop is an error."""
        status, values = self._status, {"autonomous": self._autonomous, "guarding": self._guarding}
        if status is None or self._silent:
            return Health(ERROR, "mpc_node is silent", values)
        out = status.out
        values.update(engaged=status.engaged, certified=bool(out.certified))
        if self._problem:
            return Health(ERROR, f"the trajectory is refused: {self._problem}", values)
        if self._refused:
            return Health(ERROR, f"mpc_node does not engage: {self._refusal}", values)
        # Under a driver, only a missing input speaks against engaging.
        stops = _STOPPING if status.engaged else {Code.NO_LANE.value, Code.LANE_STALE.value}
        level = ERROR if stops.intersection(out.faults) else OK
        return Health(level, f"{out.mode}: {out.reason or 'certified'}", values)

    def report(self) -> None:
        super().report()
        health = self.health()
        # A follower that is guarded reports under the same name, and must not be contradicted.
        if self._commanding and (health.level != OK or not self._guarding):
            status = DiagnosticStatus(level=health.level, name=_CONTROL_STATE)
            status.message, status.hardware_id = health.message, "riap_control"
            message = DiagnosticArray(status=[status])
            message.header.stamp = self.get_clock().now().to_msg()
            self._state.publish(message)

    def wind_down(self) -> bool:
        """`mpc_node` is likely to be ending too, and steers for a while as the car brakes."""
        self._exit_at = min(self._exit_at, time.monotonic() + self.config.node.shutdown_time)
        return self._commanding and not self._silent and time.monotonic() < self._exit_at

    def deactivate(self) -> None:
        if self._commanding and self._status is not None:
            self._brake()
            qos.flush(self._control)
        super().deactivate()

    @property
    def _commanding(self) -> bool:
        return self.active and not self._shadow

    @property
    def _silent(self) -> bool:
        return self._steps.age(self.now()) > _SILENT_PERIODS * self.config.control.period

    @property
    def _guarding(self) -> bool:
        return self._proposals.age(self.now()) < self.config.control.timeout

    @property
    def _refused(self) -> bool:
        engaged = self._status is not None and self._status.engaged
        return self._autonomous and not engaged and bool(self._refusal)

    def _on_odometry(self, message: Odometry) -> None:
        self._odometry = message

    def _on_tube(self, data: bytes) -> None:
        self._tube = data

    def _on_mode(self, message: OperationModeState) -> None:
        autonomous = message.mode == OperationModeState.AUTONOMOUS
        self._autonomous = autonomous and message.is_autoware_control_enabled
        self._follow_mode()

    def _on_steering(self, message: SteeringReport) -> None:
        if self.active:
            self._steering.publish(_ackermann(message.stamp, message.steering_tire_angle))

    def _on_proposal(self, message: Control) -> None:
        if self.active:
            self._proposals.reset(self.now())
            angle, speed = message.lateral.steering_tire_angle, message.longitudinal.velocity
            self._proposed.publish(_ackermann(message.stamp, angle, speed))

    def _on_plan(self, data: bytes) -> None:
        if not self.active or self._odometry is None:
            return
        try:
            stamp, frame = read_header(data)
            if frame != (ours := self._odometry.header.frame_id):
                raise InputError(f"it is in frame '{frame}' and odom in '{ours}'")
            car = read_odometry(self._odometry, self.config)
            if not math.isfinite(car.x + car.y + car.yaw):
                return
            lane = trajectories.as_lane(trajectories.decode(data), car, self.config.vehicle)
        except InputError as error:
            self._problem = str(error)
            return
        self._lane, self._problem = lane, ""
        self._lane_out.publish(trajectories.encode_lane(lane, stamp, frame))

    def _on_drive(self, message: AckermannDriveStamped) -> None:
        drive, slope = message.drive, 0.0
        if drive.speed and self._odometry is not None:
            # A follower's acceleration includes the slope's.
            q = self._odometry.pose.pose.orientation
            climb = 2 * (q.x * q.z - q.w * q.y)
            slope = (
                _GRAVITY * min(max(climb, -_STEEPEST), _STEEPEST) if math.isfinite(climb) else 0.0
            )
        self._send(
            message.header.stamp, drive.steering_angle, drive.speed, drive.acceleration + slope
        )

    def _on_status(self, message: DiagnosticArray) -> None:
        status = self._status = Status.read(message)
        self._steps.reset(self.now())
        self._shadow &= not status.engaged
        self._follow_mode()
        if self._refused:
            self._brake()
        elif not status.engaged:
            # What would hold the present state, so that Autoware can engage without a jolt.
            speed = self._odometry.twist.twist.linear.x if self._odometry else 0.0
            moving, hold = abs(speed) > _AT_REST, -self.config.speed.deceleration
            motion = (speed, 0.0) if moving else (0.0, hold)
            self._send(message.header.stamp, status.out.steering_angle, *motion)
        if abs(status.time - self._predicted_at) > 0.99 * _PREDICTION_INTERVAL:
            self._predicted_at = status.time
            self._predict(status)

    def _follow_mode(self) -> None:
        wanted, now = self._autonomous, time.monotonic()
        if not self._commanding or self._status is None or self._status.engaged == wanted:
            self._refusal = ""
            return
        if self._call is not None:
            future, asked, then = self._call
            if asked == wanted and now < then + _RETRY:
                return
            self._engage.remove_pending_request(future)
        future = self._engage.call_async(SetBool.Request(data=wanted))
        future.add_done_callback(self._on_answer)
        if self._call is not None and self._call[1] == wanted and not self._call[0].done():
            self._refusal = "riap/engage does not answer"
        self._call = future, wanted, now

    def _on_answer(self, future: Any) -> None:
        if answer := future.result():
            self._refusal = "" if answer.success else answer.message

    def _watch(self) -> None:
        """Autoware's gate would go on with the last command."""
        if self._status is not None and self._silent:
            self._brake()

    def _brake(self) -> None:
        stamp = self.get_clock().now().to_msg()
        self._send(stamp, self._angle, 0.0, -self.config.speed.emergency_deceleration)

    def _send(self, stamp: Time, angle: float, speed: float, acceleration: float) -> None:
        if not self._commanding:
            return
        message, self._angle = Control(), angle
        message.stamp = message.lateral.stamp = message.longitudinal.stamp = stamp
        message.lateral.steering_tire_angle = float(angle)
        message.longitudinal.velocity = float(speed)
        message.longitudinal.acceleration = float(acceleration)
        message.longitudinal.is_defined_acceleration = True
        self._control.publish(message)

    def _predict(self, status: Status) -> None:
        if not self._commanding or self._odometry is None:
            return
        config, odometry = self.config, self._odometry
        car = read_odometry(odometry, config)
        if not math.isfinite(car.x + car.y + car.yaw + car.vx):
            return
        tube = decode_tube(self._tube) if self._tube and status.out.certified else None
        if tube and self._lane and abs(tube.time[0] - status.time) < 2.5 * config.control.period:
            prediction = trajectories.along_tube(tube, self._lane, car, config.vehicle)
        else:
            times = np.arange(0.0, config.control.horizon, _PREDICTION_INTERVAL)
            prediction = trajectories.along_arc(times, self._angle, car, config.vehicle)
        frame, height = odometry.header.frame_id, odometry.pose.pose.position.z
        self._prediction.publish(prediction.encode(car.time, frame, height))


def _ackermann(stamp: Time, angle: float, speed: float = 0.0) -> AckermannDriveStamped:
    message = AckermannDriveStamped()
    message.header.stamp = stamp
    message.drive.steering_angle, message.drive.speed = angle, speed
    return message


NODE = AutowareNode
