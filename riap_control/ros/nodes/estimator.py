"""`estimator_node`: joins the sensors' samples, and publishes Θ̂."""

import math
import os
from typing import Any

from geometry_msgs.msg import AccelWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from riap_control.errors import InputError
from riap_control.ros.adapters.commands import DriveAdapter, subscribe_to_wheel_angle
from riap_control.ros.io import qos
from riap_control.ros.io.imu_frame import ImuFrame
from riap_control.ros.io.messages import read_odometry, seconds
from riap_control.ros.io.theta import ThetaOutput
from riap_control.ros.runtime.arguments import Arguments
from riap_control.ros.runtime.base import ERROR, OK, WARN, BaseNode, Health
from riap_control.ros.runtime.pacing import Silence
from riap_control.vehicle.estimation.alignment import SensorAligner
from riap_control.vehicle.estimation.link import PublishSchedule
from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.methods import make_estimator

_SAVE_INTERVAL = 60.0  # s


class EstimatorNode(BaseNode):
    def __init__(self, name: str, arguments: Arguments) -> None:
        super().__init__(name, arguments)
        config = self.config
        self._estimator = make_estimator(config)
        self._aligner, self._adapter = SensorAligner(config), DriveAdapter(config)
        self._silences = {topic: Silence() for topic in ("odom", "imu", "steering", "drive")}
        self._stamp = 0.0
        self._schedule, self._announced = PublishSchedule(), False
        self._estimate = self._estimator.estimate()
        self._restore()

        self._theta, self._imu = ThetaOutput(self), ImuFrame(self)
        qos.subscribe(self, self._adapter.type, "drive", self._on_command, qos.EVERY)
        subscribe_to_wheel_angle(self, config, self._on_wheel_angle, qos.EVERY)
        qos.subscribe(self, Imu, "imu", self._on_imu, qos.EVERY)
        qos.subscribe(self, AccelWithCovarianceStamped, "accel", self._on_accel, qos.EVERY)
        qos.subscribe(self, Odometry, "odom", self._on_odometry, qos.EVERY)
        self.every(_SAVE_INTERVAL, self._save)

    def poll(self) -> None:
        if self.active and not self._announced:
            self._publish()

    def deactivate(self) -> None:
        self._save()
        super().deactivate()

    def health(self) -> Health:
        estimate, now = self._estimate, self.now()
        ages = {f"{topic}_age": silence.age(now) for topic, silence in self._silences.items()}
        values = {**vars(estimate), **ages, "imu_orientation": self._imu.in_use.angles}
        if estimate.fault:
            return Health(ERROR if estimate.severe else WARN, estimate.fault, values)
        if ages["odom_age"] > self.config.control.timeout:
            return Health(WARN, "waiting for odom", values)
        if estimate.status == "changed":
            return Health(WARN, "the grip has changed", values)
        return Health(OK, estimate.status, values)

    def _heard(self, topic: str) -> None:
        self._silences[topic].reset(self.now())

    def _on_command(self, message: Any) -> None:
        silent = self._silences["drive"].age(self.now()) > self.config.control.timeout
        self._heard("drive")
        stamp = seconds(message.header.stamp) if hasattr(message, "header") else 0.0
        self._aligner.add_command(stamp or self._stamp, self._adapter.steering_angle(message))
        if silent and self._estimate.severe:
            self._estimator.acknowledge()  # Somebody has engaged the car again.
            self._publish()

    def _on_wheel_angle(self, stamp: float, angle: float) -> None:
        self._heard("steering")
        self._aligner.add_steering(stamp or self._stamp, angle)

    def _on_imu(self, message: Imu) -> None:
        if message.linear_acceleration_covariance[0] == -1:  # ROS's sign of a field not measured
            return
        self._heard("imu")
        if imu := self._imu.mounting(message.header.frame_id):
            has_gyro = message.angular_velocity_covariance[0] != -1
            yaw_rate = imu.up(message.angular_velocity) if has_gyro else math.nan
            stamp = seconds(message.header.stamp)
            self._aligner.add_imu(stamp, imu.left(message.linear_acceleration), yaw_rate)

    def _on_accel(self, message: AccelWithCovarianceStamped) -> None:
        self._heard("imu")
        if imu := self._imu.mounting(message.header.frame_id):
            stamp, accel = seconds(message.header.stamp), message.accel.accel
            self._aligner.add_acceleration(stamp, imu.left(accel.linear), imu.up(accel.angular))

    def _on_odometry(self, message: Odometry) -> None:
        if not self.active:
            return
        self._heard("odom")
        self._imu.body = message.child_frame_id.lstrip("/")
        odometry = read_odometry(message, self.config)
        self._stamp = odometry.time
        self._aligner.add_odometry(odometry)
        for measurement in self._aligner.ready():
            self._estimator.update(measurement, self._aligner.command_before(measurement.time))
        if self._schedule.is_due(self._stamp, self._estimator.estimate()):
            self._publish()

    def _publish(self) -> None:
        """Only measurements renew Θ̂, so it goes stale when this node hears none."""
        self._estimate, self._announced = self._estimator.estimate(), True
        self._schedule.sent(self._stamp, self._estimate)
        if self.active:
            self._theta.publish(self._estimate, self._stamp)

    def _restore(self) -> None:
        path = os.path.expanduser(self.config.estimator.state_file)
        if path and os.path.exists(path) and isinstance(self._estimator, StiffnessEstimator):
            self._estimator.restore(path)

    def _save(self) -> None:
        path = os.path.expanduser(self.config.estimator.state_file)
        if path and self.active and isinstance(self._estimator, StiffnessEstimator):
            try:
                self._estimator.save(path)
            except InputError as error:
                self.get_logger().warning(str(error))


NODE = EstimatorNode
