"""What our processes beside Gazebo share: their life cycle, and the car's end of the topics."""

import signal
import sys
from collections.abc import Callable
from threading import Event

import rclpy
from ackermann_msgs.msg import AckermannDriveStamped
from builtin_interfaces.msg import Time
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from riap_control.errors import InputError
from riap_control.ros.harness.gazebo.car import DriveByWire, GazeboCar, mean_wheel_angle
from riap_control.ros.io.messages import seconds
from riap_control.ros.io.qos import EVERY, RELIABLE, subscribe


class LoopNode(Node):
    """A node that runs its own loop, until SIGINT or SIGTERM sets `stopping`."""

    def __init__(self, name: str) -> None:
        super().__init__(name, start_parameter_services=False)
        self.stopping = Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self.stopping.set())
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self)

    def spin(self, seconds: float = 0.1) -> None:
        """Handle one message, waiting for it at most this long."""
        self._executor.spin_once(seconds)

    def run(self) -> None:
        while not self.stopping.is_set():
            self.spin()

    def destroy_node(self) -> None:
        self._executor.shutdown()
        super().destroy_node()


class VehicleNode(LoopNode):
    """Takes `drive` and gives `steering`, neither of which Gazebo knows."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.drive_by_wire = DriveByWire(GazeboCar.read())
        self._steering = self.create_publisher(AckermannDriveStamped, "steering", RELIABLE)
        subscribe(self, AckermannDriveStamped, "drive", self.on_drive, EVERY)

    def on_drive(self, message: AckermannDriveStamped) -> None:
        drive = message.drive
        self.drive_by_wire.command(seconds(message.header.stamp), drive.steering_angle, drive.speed)

    def publish_steering(self, stamp: Time, left: float, right: float) -> None:
        message = AckermannDriveStamped()
        message.header.stamp = stamp
        message.drive.steering_angle = mean_wheel_angle(left, right)
        self._steering.publish(message)


def run_process(make: Callable[[], LoopNode]) -> int:
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = None
    try:
        node = make()
        node.run()
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        if node is not None:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0
