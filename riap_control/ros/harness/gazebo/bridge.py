"""Gazebo 11 on DDS, in lock step with whatever publishes `drive`."""

import argparse
import math
import sys
from pathlib import Path
from time import monotonic

import numpy as np
from ackermann_msgs.msg import AckermannDriveStamped
from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from riap_control.ros.harness.gazebo import PERIOD
from riap_control.ros.harness.gazebo.car import numbers, read_model
from riap_control.ros.harness.gazebo.classic import State, serve
from riap_control.ros.harness.gazebo.node import VehicleNode, run_process
from riap_control.ros.io.messages import quaternion, seconds, to_stamp
from riap_control.ros.io.qos import RELIABLE

_PATIENCE = 5.0  # s of real time, after which the world goes on without the command


class Bridge(VehicleNode):
    """Holds simulated time while a command is due, so a busy machine adds no steering delay."""

    def __init__(self, world: Path, control_period: float, hurry: bool) -> None:
        super().__init__("gazebo_bridge")
        self._world, self._control_period, self._hurry = world, control_period, hurry
        self._due = math.inf
        self._random = np.random.default_rng(0)
        model = read_model()
        self._gyro_noise = numbers(model, ".//angular_velocity//stddev")[0]
        self._force_noise = numbers(model, ".//linear_acceleration//stddev")[0]
        self._clocks = self.create_publisher(Clock, "/clock", RELIABLE)
        self._imu = self.create_publisher(Imu, "imu", RELIABLE)
        self._odometry = self.create_publisher(Odometry, "odom", RELIABLE)

    def on_drive(self, message: AckermannDriveStamped) -> None:
        super().on_drive(message)
        self._due = seconds(message.header.stamp) + self._control_period

    def run(self) -> None:
        with serve(self._world) as server:
            tick = monotonic()
            while not self.stopping.is_set():
                state = server.state
                self._publish(state)
                self._await_command(state.time)
                # Lost time is not made up: a burst would overrun the nodes that nobody waits for.
                tick = max(tick + PERIOD, monotonic())
                while not (self._hurry and self._due < math.inf) and monotonic() < tick:
                    self.spin(max(tick - monotonic(), 0.0))
                server.step(*self.drive_by_wire.update(state.time, state.vx))

    def _await_command(self, time: float) -> None:
        self.spin(0.0)
        give_up = monotonic() + _PATIENCE
        while time > self._due - PERIOD / 10 and not self.stopping.is_set():
            if monotonic() > give_up:
                self._due = math.inf
            self.spin()

    def _publish(self, state: State) -> None:
        stamp = to_stamp(state.time)
        self._clocks.publish(Clock(clock=stamp))
        self.publish_steering(stamp, state.left_angle, state.right_angle)

        imu = Imu()
        imu.header.stamp, imu.header.frame_id = stamp, "base_link"
        imu.orientation_covariance[0] = -1.0  # no orientation
        x, y, z = self._random.normal((state.ax, state.ay, state.az), self._force_noise).tolist()
        imu.linear_acceleration = Vector3(x=x, y=y, z=z)
        imu.angular_velocity.z = float(self._random.normal(state.yaw_rate, self._gyro_noise))
        self._imu.publish(imu)

        odometry = Odometry(child_frame_id="base_link")
        odometry.header.stamp, odometry.header.frame_id = stamp, "map"
        pose, twist = odometry.pose.pose, odometry.twist.twist
        pose.position.x, pose.position.y, pose.orientation = state.x, state.y, quaternion(state.yaw)
        twist.linear.x, twist.linear.y, twist.angular.z = state.vx, state.vy, state.yaw_rate
        self._odometry.publish(odometry)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("world", type=Path)
    parser.add_argument("period", type=float, help="seconds between two commands")
    parser.add_argument("--hurry", action="store_true", help="do not slow down to real time")
    args = parser.parse_args()
    return run_process(lambda: Bridge(args.world, args.period, args.hurry))


if __name__ == "__main__":
    sys.exit(main())
