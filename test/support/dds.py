"""Runs nodes as processes, and plays the outside world to them with stock rclpy messages."""

import contextlib
import math
import time
from collections import defaultdict

import pytest

pytest.importorskip("rclpy")

from ackermann_msgs.msg import AckermannDriveStamped  # noqa: E402
from builtin_interfaces.msg import Time  # noqa: E402
from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from geometry_msgs.msg import Point32, PolygonStamped, PoseStamped  # noqa: E402
from nav_msgs.msg import Odometry, Path  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy  # noqa: E402
from rosgraph_msgs.msg import Clock  # noqa: E402

from riap_control.ros.harness.runner import listener  # noqa: E402
from riap_control.ros.harness.stack import Stack, private_domain  # noqa: E402
from riap_control.ros.runtime.description import NodeDescription  # noqa: E402

PATIENCE = 90.0
RELIABLE = QoSProfile(depth=500)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


def stamp(seconds):
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def time_of(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def path(points, frame="map"):
    message = Path()
    message.header.frame_id = frame
    for x, y in points:
        pose = PoseStamped()
        pose.pose.position.x, pose.pose.position.y = float(x), float(y)
        message.poses.append(pose)
    return message


def odometry(seconds, x, y=0.0, yaw=0.0, vx=0.0, vy=0.0, yaw_rate=0.0, frame="map"):
    message = Odometry(child_frame_id="base_link")
    message.header.stamp, message.header.frame_id = stamp(seconds), frame
    pose, twist = message.pose.pose, message.twist.twist
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    twist.linear.x, twist.linear.y, twist.angular.z = float(vx), float(vy), float(yaw_rate)
    return message


def polygon(front, rear):
    message = PolygonStamped()
    message.polygon.points = [
        Point32(x=float(front[i]), y=float(rear[j])) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))
    ]
    return message


class World:
    """The processes under test, and a node that talks to them."""

    def __init__(self, stack, node, spin):
        self.stack, self.node, self.spin = stack, node, spin
        self.heard = defaultdict(list)
        self.health = {}
        self._publishers = {}
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, RELIABLE)

    def start(self, executable, *settings, arguments=()):
        words = [word for setting in settings for word in ("-p", setting)]
        node = NodeDescription(executable, ("--ros-args", *arguments, *words))
        self.stack.start(executable, node.command())

    def listen(self, kind, topic, qos=RELIABLE):
        self.node.create_subscription(kind, topic, self.heard[topic].append, qos)
        self.until(lambda: self.node.count_publishers(topic), f"a publisher of {topic}")
        return self.heard[topic]

    def advertise(self, kind, topic, qos=RELIABLE, readers=1):
        if topic in self._publishers:
            self.node.destroy_publisher(self._publishers[topic])
        publisher = self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        self.until(lambda: publisher.get_subscription_count() >= readers, f"a reader of {topic}")

    def send(self, topic, message):
        self._publishers[topic].publish(message)

    def call(self, kind, service, **request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready, service)
        # An answer can be lost while the server is still discovering the client.
        for _ in range(10):
            future = client.call_async(kind.Request(**request))
            if self.within(5.0, future.done):
                break
        self.node.destroy_client(client)
        return future.result()

    def within(self, seconds, condition, action=lambda: None):
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            action()
            self.spin()
        return condition()

    def until(self, condition, what, action=lambda: None):
        if not self.within(PATIENCE, condition, action):
            logs = {name: self.stack.last_words(name) for name in self.stack.processes}
            said = {name: status.message for name, status in self.health.items()}
            pytest.fail(f"never saw {what}; diagnostics: {said}; logs: {logs}")

    def says(self, name):
        return self.health[name].message if name in self.health else ""

    def value(self, name, key):
        values = self.health[name].values if name in self.health else []
        return next((item.value for item in values if item.key == key), None)

    def _on_diagnostics(self, message):
        self.health.update((status.name, status) for status in message.status)


@contextlib.contextmanager
def world(directory):
    checked = {"ROS_PYTHON_CHECK_FIELDS": "1"}
    with (
        private_domain(directory / "ros"),
        Stack(directory, checked) as stack,
        listener("world") as (node, spin),
    ):
        yield World(stack, node, spin)


class Vehicle:
    """A plant behind the documented topics, in lock step on its own /clock."""

    def __init__(self, world, period=0.05):
        self.world, self.period, self.now = world, period, 100.0
        self.plant, self.frame = None, "map"
        world.advertise(Clock, "/clock")
        world.advertise(AckermannDriveStamped, "steering", BEST_EFFORT)
        world.advertise(Odometry, "odom", BEST_EFFORT)
        self.commands = world.listen(AckermannDriveStamped, "drive")
        self.steps = world.listen(DiagnosticArray, "riap/status")

    def report(self):
        at = self.plant.measure()
        angle = AckermannDriveStamped()
        angle.header.stamp, angle.drive.steering_angle = stamp(self.now), float(at.steering_angle)
        self.world.send("steering", angle)
        self.world.send(
            "odom", odometry(self.now, at.x, at.y, at.yaw, at.vx, at.vy, at.yaw_rate, self.frame)
        )
        self.world.send("/clock", Clock(clock=stamp(self.now)))

    def connect(self):
        """Repeat the state, with the car held, until the node answers."""
        for _ in range(int(PATIENCE / 0.5)):
            self.now += self.period
            self.report()
            if self.world.within(0.5, self._answered):
                return self.status()
        pytest.fail("the node never answered")

    def step(self, obey=True, duration=None):
        """One period, or the rest of one. Returns the node's status."""
        self.plant.advance(duration or self.period)
        self.now += duration or self.period
        self.report()
        self.world.until(self._answered, f"the step at {self.now}")
        if obey:
            self.world.until(self._commanded, f"the command at {self.now}")
            drive = self.commands[-1].drive
            self.plant.command(drive.steering_angle, drive.speed, drive.acceleration)
        return self.status()

    def drive(self, seconds, obey=True):
        return [self.step(obey) for _ in range(round(seconds / self.period))]

    def drive_until(self, condition, what, sending=None):
        """Slowly, since the node works on lanes in real time.

        `sending` is a topic and a message to repeat, since best effort may lose the first few.
        """
        for count in range(600):
            if sending and count % 5 == 0:
                self.world.send(*sending)
            if condition(self.step()):
                return
            self.world.within(0.03, lambda: False)
        pytest.fail(f"never saw {what}: {self.status()}, {self.world.says('mpc_node')}")

    def status(self):
        return {item.key: item.value for item in self.steps[-1].status[0].values}

    def _answered(self):
        return bool(self.steps) and abs(time_of(self.steps[-1]) - self.now) < 1e-6

    def _commanded(self):
        return bool(self.commands) and abs(time_of(self.commands[-1]) - self.now) < 1e-6
