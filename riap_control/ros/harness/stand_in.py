"""The simulated car behind the topics of this package, or behind those of another simulator.

Each class spells out its simulator's names, signs and habits by itself. None reads the `drive.*`
or `odometry.*` parameters, so a drive against it is a real test of them.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, JointState

from riap_control.config import Config
from riap_control.files.roads import Road
from riap_control.ros.adapters import require_autoware
from riap_control.ros.harness.speed_loops import CarlaBridgeLoop, CarlaNativeLoop, VehicleLoop
from riap_control.ros.io import qos
from riap_control.ros.io.lane_output import LaneOutput
from riap_control.ros.io.messages import quaternion
from riap_control.ros.runtime.base import BaseNode
from riap_control.sim.chassis import GRAVITY
from riap_control.sim.drive import start_plant
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.signals import Measurement


class StandInCar:
    """This package's own topics. `interval` is the time between samples."""

    ODOMETRY, IMU, STEERING, COMMAND = "odom", "imu", "steering", "drive"
    COMMAND_TYPE: type = AckermannDriveStamped
    BODY = "base_link"
    INTERVAL = 0.0
    IMU_LEFT = 1.0
    """-1 for an IMU whose y axis and yaw rate are to the right."""
    imu_ahead = 0.0

    def __init__(self, node: BaseNode, road: Road, lane: Lane, on_command: Callable) -> None:
        self.config = config = node.config
        self.plant = start_plant(self.plant_config(config), lane)
        self.interval = self.INTERVAL or config.control.period / config.sim_node.samples
        self.lane = LaneOutput(node, self.lines(road), road.speeds)
        self._odometry = node.publisher(Odometry, self.ODOMETRY)
        self._imu = node.publisher(Imu, self.IMU) if self.IMU else None
        self._steering = node.publisher(*self.steering_topic()) if self.STEERING else None
        qos.subscribe(node, self.COMMAND_TYPE, self.COMMAND, on_command, qos.EVERY)

    def plant_config(self, config: Config) -> Config:
        return config

    def lines(self, road: Road) -> dict[str, Any]:
        return {"lane": road.centre, "lane/left": road.left, "lane/right": road.right}

    def start(self) -> None:
        self.lane.publish()

    def command(self, message: Any, issued: float | None) -> None:
        """`issued` is the command's stamp on the plant's clock."""
        drive = message.drive
        self.steer(drive.steering_angle, drive.speed, drive.acceleration, issued)

    def steer(self, angle: float, speed: float, acceleration: float, issued: float | None) -> None:
        self.plant.command(angle * self.config.sim_node.steering_gain, speed, acceleration, issued)

    def advance(self) -> None:
        self.plant.advance(self.interval)

    def measure(self) -> Measurement | None:
        return self.plant.measure()

    def publish(self, measured: Measurement, stamp: Time) -> None:
        if self._steering and measured.steering_angle is not None:
            message = self.steering_message(measured.steering_angle)
            getattr(message, "header", message).stamp = stamp
            self._steering.publish(message)
        if self._imu and measured.ay is not None:
            imu = Imu()
            imu.header.stamp, imu.header.frame_id = stamp, self.BODY
            imu.orientation_covariance[0] = -1.0
            imu.angular_velocity.z = self.IMU_LEFT * float(measured.yaw_rate)
            turning = self.imu_ahead and self.imu_ahead * self.plant.truth.yaw_acceleration
            imu.linear_acceleration.y = self.IMU_LEFT * float(measured.ay + turning)
            imu.linear_acceleration.z = GRAVITY
            self._imu.publish(imu)
        odometry = Odometry(child_frame_id=self.BODY)
        odometry.header.stamp, odometry.header.frame_id = stamp, self.config.node.frame
        pose, twist = odometry.pose.pose, odometry.twist.twist
        pose.position.x, pose.position.y = float(measured.x), float(measured.y)
        pose.orientation = quaternion(measured.yaw)
        twist.linear.x, twist.linear.y = float(measured.vx), float(measured.vy or 0.0)
        twist.angular.z = float(measured.yaw_rate)
        self._odometry.publish(odometry)

    def steering_topic(self) -> tuple[type, str]:
        return AckermannDriveStamped, self.STEERING

    def steering_message(self, angle: float) -> Any:
        return AckermannDriveStamped(drive=AckermannDrive(steering_angle=float(angle)))


class LoopCar(StandInCar):
    """A simulator that holds the last command, and runs its own speed loop at each tick."""

    LOOP: type[VehicleLoop]

    def __init__(self, node: BaseNode, road: Road, lane: Lane, on_command: Callable) -> None:
        super().__init__(node, road, lane, on_command)
        self._loop, self._angle = self.LOOP(), 0.0
        self._issued: float | None = None

    def plant_config(self, config: Config) -> Config:
        return _with_drive(config, lag=0.0, timeout=0.0)

    def lines(self, road: Road) -> dict[str, Any]:
        return {}

    def hold(
        self, angle: float, speed: float, acceleration: float, issued: float | None = None
    ) -> None:
        if math.isfinite(angle + speed + acceleration):
            self._angle, self._issued = angle, issued
            self._loop.command(speed, acceleration)

    def advance(self) -> None:
        speed = self.plant.truth.vx
        push = self._loop.tick(speed, self.interval)
        # The plant ramps at this rate towards a speed that it cannot reach in a tick, or to rest.
        self.steer(self._angle, 2 * speed + 1 if push > 0 else 0.0, abs(push) or 1e-9, self._issued)
        super().advance()


class CarlaBridge(LoopCar):
    """CARLA's ros-bridge with `carla_ackermann_control` and `carla_waypoint_publisher`."""

    ODOMETRY, IMU, STEERING = "/carla/ego_vehicle/odometry", "/carla/ego_vehicle/imu", ""
    COMMAND, COMMAND_TYPE = "/carla/ego_vehicle/ackermann_cmd", AckermannDrive
    BODY, INTERVAL, LOOP = "ego_vehicle", 0.05, CarlaBridgeLoop
    imu_ahead = 2.0
    _samples = 0

    def lines(self, road: Road) -> dict[str, Any]:
        return {"/carla/ego_vehicle/waypoints": road.centre}

    def start(self) -> None:
        self.lane.publish(empty=True)  # The route is empty until it has found the vehicle.

    def measure(self) -> Measurement | None:
        self._samples += 1
        if self._samples == 20:
            self.lane.publish()
        return super().measure()

    def command(self, message: Any, issued: float | None) -> None:
        self.hold(message.steering_angle, message.speed, message.acceleration)


class CarlaNative(LoopCar):
    """CARLA's own ROS 2 interface, beside a localiser that publishes `odom`."""

    IMU, STEERING = "/carla/ego_vehicle/imu", ""
    COMMAND = "/carla/ego_vehicle/ackermann_control_cmd"
    BODY, INTERVAL, LOOP = "ego_vehicle", 0.05, CarlaNativeLoop
    IMU_LEFT = -1.0

    def command(self, message: Any, issued: float | None) -> None:
        drive = message.drive
        self.hold(-drive.steering_angle, drive.speed, drive.acceleration)


class F1tenth(StandInCar):
    """f1tenth_gym_ros: physics at 100 Hz under odometry at 250 Hz, and a bang-bang servo."""

    ODOMETRY, IMU, STEERING, COMMAND = "/ego_racecar/odom", "", "", "/drive"
    BODY, INTERVAL = "ego_racecar/base_link", 0.004
    _STEP, _SERVO_RATE, _MOST_ACCELERATION = 0.01, 3.2, 9.51
    _SPEED_GAINS = (10 * 9.51 / 20, 10 * 9.51 / 5)  # 1/s, speeding up and braking

    def __init__(self, node: BaseNode, road: Road, lane: Lane, on_command: Callable) -> None:
        super().__init__(node, road, lane, on_command)
        self._delayed = deque([0.0, 0.0])
        self._angle = self._speed = self._owed = 0.0
        self._reading = self.plant.measure()

    def plant_config(self, config: Config) -> Config:
        servo = replace(config.steering, delay=0.0, time_constant=1e-6, max_rate=self._SERVO_RATE)
        sim = replace(config.sim, command_timeout=0.0, max_acceleration=self._MOST_ACCELERATION)
        speed = replace(config.speed, time_constant=0.0)
        return replace(config, steering=servo, speed=speed, sim=sim)

    def lines(self, road: Road) -> dict[str, Any]:
        return {}

    def command(self, message: Any, issued: float | None) -> None:
        self._angle, self._speed = message.drive.steering_angle, message.drive.speed

    def advance(self) -> None:
        self._owed += self.interval
        if self._owed < self._STEP - 1e-9:
            return
        self._owed -= self._STEP
        self._delayed.append(self._angle * self.config.sim_node.steering_gain)
        truth = self.plant.truth
        gap, lack = self._delayed.popleft() - truth.steering_angle, self._speed - truth.vx
        turn = math.copysign(self._SERVO_RATE * self._STEP, gap) if abs(gap) > 1e-4 else 0.0
        push = lack * self._SPEED_GAINS[lack < 0]
        self.plant.command(truth.steering_angle + turn, truth.vx + push * self._STEP, push)
        self.plant.advance(self._STEP)
        self._reading = self.plant.measure()

    def measure(self) -> Measurement | None:
        reading = self._reading
        if reading is None:
            return None
        speed = math.copysign(math.hypot(reading.vx, reading.vy or 0.0), reading.vx)
        return replace(reading, vx=speed, vy=0.0)


class Ros2Control(StandInCar):
    """An Ackermann steering controller of ros2_control, and a localiser at the rear axle.

    The speed is a step for the wheels' drives, which are quick.
    """

    STEERING = "joint_states"
    COMMAND, COMMAND_TYPE = "ackermann_steering_controller/reference", TwistStamped

    def plant_config(self, config: Config) -> Config:
        return _with_drive(config, lag=0.1, timeout=1.0)

    def lines(self, road: Road) -> dict[str, Any]:
        return {}

    def command(self, message: Any, issued: float | None) -> None:
        speed, yaw_rate = message.twist.linear.x, message.twist.angular.z
        angle = math.atan(yaw_rate * self.config.vehicle.wheelbase / speed) if speed else 0.0
        self.steer(angle, speed, 0.0, issued)

    def measure(self) -> Measurement | None:
        return at_rear_axle(self.plant.measure(), self.config)

    def steering_topic(self) -> tuple[type, str]:
        return JointState, self.STEERING

    def steering_message(self, angle: float) -> Any:
        car, tan = self.config.vehicle, math.tan(angle)
        spread = tan * car.width / 2 / car.wheelbase
        return JointState(
            name=["rear_wheel_joint", "left_steering_joint", "right_steering_joint"],
            position=[0.0, math.atan2(tan, 1 - spread), math.atan2(tan, 1 + spread)],
        )


class Vesc(StandInCar):
    """A real F1TENTH car behind its mux, with a localiser on `odom` and an IMU in SI units."""

    STEERING, COMMAND = "", "/drive"
    _DEAD_BAND, _SERVO_LIMITS = 0.5, (-0.26, 0.31)  # m/s, rad

    def plant_config(self, config: Config) -> Config:
        return _with_drive(config, lag=0.05, timeout=0.2)

    def lines(self, road: Road) -> dict[str, Any]:
        return {}

    def command(self, message: Any, issued: float | None) -> None:
        speed, (right, left) = message.drive.speed, self._SERVO_LIMITS
        angle = min(max(message.drive.steering_angle, right), left)
        self.steer(angle, speed if abs(speed) >= self._DEAD_BAND else 0.0, 0.0, issued)


def at_rear_axle(at: Measurement | None, config: Config) -> Measurement | None:
    if at is None:
        return None
    behind = config.vehicle.rear_axle
    x, y = at.x - behind * math.cos(at.yaw), at.y - behind * math.sin(at.yaw)
    return replace(at, x=x, y=y, vy=at.vy and at.vy - behind * at.yaw_rate)


def _with_drive(config: Config, lag: float, timeout: float) -> Config:
    """The vehicle's own speed loop, whatever the controller is told. Both are in seconds."""
    sim = replace(config.sim, speed_time_constant=lag, speed_delay=0.0, command_timeout=timeout)
    return replace(config, sim=sim)


def stand_in(convention: str) -> type[StandInCar]:
    """The class that `sim_node.convention` names."""
    if convention == "autoware":
        require_autoware()
        from riap_control.ros.harness.autoware import Autoware

        return Autoware
    return {
        "riap": StandInCar, "carla": CarlaBridge, "carla_native": CarlaNative,
        "f1tenth": F1tenth, "vesc": Vesc, "ros2_control": Ros2Control,
    }[convention]  # fmt: skip
