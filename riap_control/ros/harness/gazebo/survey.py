"""Drives the manoeuvres over DDS, and logs the topics that the nodes would see."""

import math
from collections import defaultdict

import numpy as np
from ackermann_msgs.msg import AckermannDriveStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu

from riap_control.ros.harness.gazebo.car import GazeboCar
from riap_control.ros.harness.gazebo.manoeuvres import Log, command_at
from riap_control.ros.io import qos
from riap_control.ros.io.messages import seconds
from riap_control.ros.runtime.pacing import Decimator


class Survey:
    """Its time starts with the first odometry after the car has begun to listen."""

    def __init__(self, node: Node, period: float) -> None:
        self.time = 0.0
        self._car = GazeboCar.read().vehicle
        self._start = math.nan
        self._decimator = Decimator(period)
        self._samples: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        self._drive = node.create_publisher(AckermannDriveStamped, "drive", qos.RELIABLE)
        qos.subscribe(node, Imu, "imu", self._on_imu, qos.LOG)
        qos.subscribe(node, AckermannDriveStamped, "steering", self._on_steering, qos.LOG)
        qos.subscribe(node, Odometry, "odom", self._on_odometry, qos.LOG)

    def log(self) -> Log:
        """One row for each odometry message. A command holds from its stamp to the next."""
        time, vx, vy, yaw_rate, command = np.array(self._samples["odom"]).T
        log = {"time": time - self._start, "vx": vx, "vy": vy, "yaw_rate": yaw_rate}
        for name in ("ay", "steering"):
            log[name] = np.interp(time, *np.array(self._samples[name]).T)
        return log | {"command": command}

    def _on_imu(self, message: Imu) -> None:
        self._samples["ay"].append((seconds(message.header.stamp), message.linear_acceleration.y))

    def _on_steering(self, message: AckermannDriveStamped) -> None:
        angle = message.drive.steering_angle
        self._samples["steering"].append((seconds(message.header.stamp), angle))

    def _on_odometry(self, message: Odometry) -> None:
        stamp, rows = seconds(message.header.stamp), self._samples["odom"]
        if not rows:
            if not self._drive.get_subscription_count():
                return
            self._start = stamp
        self.time = stamp - self._start
        if self._decimator.accept(stamp):
            drive = AckermannDriveStamped(header=message.header)
            angle, drive.drive.speed = command_at(self.time, self._car)
            drive.drive.steering_angle = angle
            self._drive.publish(drive)
        else:
            angle = rows[-1][-1]
        twist = message.twist.twist
        rows.append((stamp, twist.linear.x, twist.linear.y, twist.angular.z, angle))
