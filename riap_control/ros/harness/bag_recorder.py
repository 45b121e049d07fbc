"""Records the topics that `riap replay` reads, since the demo runs on a private domain."""

import time
from functools import partial

from ackermann_msgs.msg import AckermannDriveStamped
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from rosbags.interfaces import Connection
from rosbags.rosbag2 import Writer
from sensor_msgs.msg import Imu
from trajectory_msgs.msg import MultiDOFJointTrajectory

from riap_control.files.mcap_file import message_types
from riap_control.ros.io import qos

_TOPICS = {
    "odom": (Odometry, qos.EVERY),
    "imu": (Imu, qos.EVERY),
    "steering": (AckermannDriveStamped, qos.EVERY),
    "drive": (AckermannDriveStamped, qos.EVERY),
    "trajectory": (MultiDOFJointTrajectory, qos.LATCHED),
    "riap/status": (DiagnosticArray, qos.LOG),
    **dict.fromkeys(("lane", "lane/left", "lane/right"), (Path, qos.LATCHED)),
}


def record(node: Node, writer: Writer) -> None:
    def write(connection: Connection, data: bytes) -> None:
        writer.write(connection, time.time_ns(), data)

    for topic, (kind, profile) in _TOPICS.items():
        name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        connection = writer.add_connection(f"/{topic}", name, typestore=message_types())
        qos.subscribe(node, kind, topic, partial(write, connection), profile, raw=True)
