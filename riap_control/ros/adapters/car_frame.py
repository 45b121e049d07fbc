"""Puts the odometry's pose on TF for RViz to follow, since each stack names its car differently."""

import os
import signal

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from riap_control.ros.io import qos

_PATIENCE = 0.2  # s for which a signal may go unnoticed
FRAME = "riap_car"
"""A leaf of its own, so that no frame of the stack gets a second parent."""


def transform_of(odometry: Odometry) -> TransformStamped:
    message, pose = TransformStamped(header=odometry.header), odometry.pose.pose
    message.child_frame_id, message.transform.rotation = FRAME, pose.orientation
    shift = message.transform.translation
    shift.x, shift.y = pose.position.x, pose.position.y  # The markers lie at a height of 0.
    return message


def main() -> None:
    from tf2_msgs.msg import TFMessage  # It comes with RViz.

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))  # It has nothing to wind down.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("car_frame", start_parameter_services=False)
    publisher = node.create_publisher(TFMessage, "/tf", qos.RELIABLE)

    def send(odometry: Odometry) -> None:
        publisher.publish(TFMessage(transforms=[transform_of(odometry)]))

    qos.subscribe(node, Odometry, "odom", send, qos.NEWEST)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while True:
        executor.spin_once(_PATIENCE)


if __name__ == "__main__":
    main()
