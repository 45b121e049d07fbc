"""A careless controller as a ROS 2 node. It publishes on `drive/proposed`, so mpc_node guards it.

ros2 launch riap_control lane_keeping.launch.py road:=straight
python examples/guard_node.py
"""

import contextlib
import math

import rclpy
from ackermann_msgs.msg import AckermannDriveStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data


class Careless(Node):
    """Weaves along the x axis, 1.5 m to each side: too far for any lane."""

    def __init__(self):
        super().__init__("careless")
        self.proposed = self.create_publisher(AckermannDriveStamped, "drive/proposed", 1)
        self.create_subscription(Odometry, "odom", self.steer, qos_profile_sensor_data)

    def steer(self, odometry):
        place, turn = odometry.pose.pose.position, odometry.pose.pose.orientation
        aim, yaw = 1.5 * math.sin(place.x / 60), 2 * math.atan2(turn.z, turn.w)
        command = AckermannDriveStamped()
        command.header.stamp = odometry.header.stamp  # its age is counted from this
        command.drive.steering_angle = 0.008 * (aim - place.y) - 0.2 * yaw
        self.proposed.publish(command)


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Careless())
