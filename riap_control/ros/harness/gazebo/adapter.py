"""Between the nodes and ros_gz_bridge, which has no pair for Ackermann messages."""

import math
import sys

from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from riap_control.ros.harness.gazebo import PERIOD
from riap_control.ros.harness.gazebo.node import VehicleNode, run_process
from riap_control.ros.io.messages import seconds
from riap_control.ros.io.qos import NEWEST, RELIABLE, subscribe

_JOINTS = ("front_left_steering", "front_right_steering")


class Adapter(VehicleNode):
    """Takes its time from the messages' stamps, so it needs no clock."""

    def __init__(self) -> None:
        super().__init__("gazebo_adapter")
        self._angle = self.create_publisher(Float64, "gazebo/steering_angle", RELIABLE)
        self._torque = self.create_publisher(Float64, "gazebo/wheel_torque", RELIABLE)
        self._last_joints = -math.inf
        subscribe(self, Odometry, "odom", self._on_odometry, NEWEST)
        subscribe(self, JointState, "gazebo/joint_states", self._on_joints, NEWEST)

    def run(self) -> None:
        super().run()
        # Gazebo would apply the last torque for ever.
        self._torque.publish(Float64(data=0.0))

    def _on_odometry(self, message: Odometry) -> None:
        time, vx = seconds(message.header.stamp), message.twist.twist.linear.x
        angle, torque = self.drive_by_wire.update(time, vx)
        self._angle.publish(Float64(data=float(angle)))
        self._torque.publish(Float64(data=float(torque)))

    def _on_joints(self, message: JointState) -> None:
        time = seconds(message.header.stamp)
        angles = dict(zip(message.name, message.position, strict=False))
        # Early releases of Harmonic send the joints at every physics step.
        if angles.keys() >= set(_JOINTS) and abs(time - self._last_joints) > 0.9 * PERIOD:
            self._last_joints = time
            self.publish_steering(message.header.stamp, *(angles[name] for name in _JOINTS))


if __name__ == "__main__":
    sys.exit(run_process(Adapter))
