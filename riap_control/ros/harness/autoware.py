"""The simulated car behind Autoware's topics, with its planner and its command gate.

Its topics and habits were read from autoware_universe (02750c9) and autoware_msgs (7025d8f).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from autoware_adapi_v1_msgs.msg import OperationModeState
from autoware_control_msgs.msg import Control
from autoware_planning_msgs.msg import Trajectory, TrajectoryPoint
from autoware_vehicle_msgs.msg import SteeringReport
from builtin_interfaces.msg import Time

from riap_control.files.roads import Road
from riap_control.ros.harness.planner import Planner
from riap_control.ros.harness.speed_loops import AutowareLoop
from riap_control.ros.harness.stand_in import LoopCar, at_rear_axle
from riap_control.ros.io import qos
from riap_control.ros.io.messages import quaternion
from riap_control.ros.runtime.base import BaseNode
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.signals import Measurement

_SAMPLES_PER_PLAN = 5
_ENGAGE_AFTER = 1.0  # s of commands, for which the gate holds the car
_HOLD = -1.5  # m/s²


class Autoware(LoopCar):
    ODOMETRY, IMU = "/localization/kinematic_state", "/sensing/imu/imu_data"
    STEERING = "/vehicle/status/steering_status"
    COMMAND, COMMAND_TYPE = "/control/trajectory_follower/control_cmd", Control
    INTERVAL, LOOP = 0.02, AutowareLoop

    def __init__(self, node: BaseNode, road: Road, lane: Lane, on_command: Callable) -> None:
        super().__init__(node, road, lane, on_command)
        self.imu_ahead = -self.config.vehicle.rear_axle
        self._planner, self._samples, self._engaged = Planner(self.config, lane), 0, False
        self._trajectory = node.publisher(Trajectory, "/planning/trajectory")
        self._mode = node.publisher(OperationModeState, "/system/operation_mode/state", qos.LATCHED)

    def start(self) -> None:
        mode = OperationModeState.AUTONOMOUS if self._engaged else OperationModeState.STOP
        self._mode.publish(OperationModeState(mode=mode, is_autoware_control_enabled=True))

    def command(self, message: Any, issued: float | None) -> None:
        if self._engaged:
            speed, push = message.longitudinal.velocity, message.longitudinal.acceleration
            self.hold(message.lateral.steering_tire_angle, speed, push, issued)
        else:
            self.hold(0.0, 0.0, _HOLD)
            if self.plant.time >= _ENGAGE_AFTER:
                self._engaged = True
                self.start()

    def measure(self) -> Measurement | None:
        at = at_rear_axle(self.plant.measure(), self.config)
        return at and replace(at, vy=0.0)

    def publish(self, measured: Measurement, stamp: Time) -> None:
        super().publish(measured, stamp)
        self._samples += 1
        if self._samples % _SAMPLES_PER_PLAN:
            return
        message = Trajectory()
        message.header.stamp, message.header.frame_id = stamp, self.config.node.frame
        state = self.plant.time, measured.x, measured.y, measured.yaw, measured.vx
        for x, y, yaw, speed in self._planner.plan(*state).tolist():
            point = TrajectoryPoint(longitudinal_velocity_mps=speed)
            point.pose.position.x, point.pose.position.y = x, y
            point.pose.orientation = quaternion(yaw)
            message.points.append(point)
        self._trajectory.publish(message)

    def steering_topic(self) -> tuple[type, str]:
        return SteeringReport, self.STEERING

    def steering_message(self, angle: float) -> Any:
        return SteeringReport(steering_tire_angle=float(angle))
