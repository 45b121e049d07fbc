"""The other nodes, each alone, and how every node answers bad input."""

import json
import math
import shutil
import signal
import subprocess
import sys

import dds
import numpy as np
import pytest
from ackermann_msgs.msg import AckermannDriveStamped
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import (
    AccelWithCovarianceStamped,
    PolygonStamped,
    Quaternion,
    TransformStamped,
    Vector3,
)
from nav_msgs.msg import Odometry, Path
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import MarkerArray

from riap_control import Output, load_config
from riap_control.ros.io.status import Status
from riap_control.sim.plant import Plant

pytestmark = pytest.mark.slow


@pytest.fixture
def world(tmp_path):
    with dds.world(tmp_path) as world:
        yield world


def ends_cleanly(world, name, number):
    process = world.stack.processes[name]
    process.send_signal(number)
    return process.wait(dds.PATIENCE) == 0 and "Traceback" not in world.stack.log(name).read_text()


def test_mpc_node_says_when_the_kernel_is_missing(world):
    code = (
        "import sys; sys.modules['riap_control._kernel'] = None\n"
        "from riap_control.ros.mpc_node import main; main()"
    )
    world.stack.start("mpc_node", [sys.executable, "-c", code])
    log = world.stack.log("mpc_node")
    world.until(lambda: "the compiled kernel is missing" in log.read_text(), "the warning")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("mpc_node", "vehicle: {mas: 1500}", "vehicle.mass"),
        ("estimator_node", "tyres: {front_stiffness: [9, 8]}", "tyres.front_stiffness"),
        ("monitor_node", "vehicle: {mass: [", "car.yaml"),
        ("sim_node", "sim: {road: absent.csv}", "absent.csv"),
        ("lane_node", "use_sim_time: 3", "use_sim_time"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(world, tmp_path, name, text, cause):
    (tmp_path / "car.yaml").write_text(f"/**:\n  ros__parameters:\n    {text}\n")
    world.start(name, arguments=("--params-file", str(tmp_path / "car.yaml")))
    assert world.stack.processes[name].wait(dds.PATIENCE) == 2
    lines = world.stack.log(name).read_text().splitlines()
    (line,) = (line for line in lines if "[rmw_" not in line)  # Kilted's has a word of its own.
    assert cause in line


@pytest.mark.skipif(not shutil.which("ss"), reason="needs ss, from iproute2")
def test_a_private_domain_opens_no_socket_beyond_loopback(world):
    world.start("estimator_node")
    world.until(lambda: world.says("estimator_node"), "the node")
    table = subprocess.run(["ss", "-Htuanp"], capture_output=True, text=True, check=True).stdout
    owner = f"pid={world.stack.processes['estimator_node'].pid},"
    addresses = {row.split()[4].rpartition(":")[0] for row in table.splitlines() if owner in row}
    assert addresses == {"127.0.0.1"}


ASKEW = [2.5, -0.4, 1.9]  # roll, pitch and yaw


def derivative(kind, measured, turn):
    message = kind()
    message.header.stamp = dds.stamp(measured.time)
    message.header.frame_id = "imu_link" if turn.magnitude() else "base_link"

    def read(*in_car):
        return Vector3(**dict(zip("xyz", turn.inv().apply(in_car).tolist(), strict=True)))

    force = read(0.0, measured.ay, 9.81)
    if kind is Imu:
        message.linear_acceleration, message.angular_velocity = force, read(0, 0, measured.yaw_rate)
    else:
        accel = message.accel.accel
        accel.linear, accel.angular = force, read(0, 0, measured.yaw_acceleration)
    return message


@pytest.mark.parametrize(
    ("kind", "topic", "mounted"),
    [
        (AccelWithCovarianceStamped, "accel", ""),
        (Imu, "imu", "by parameter"),
        (Imu, "imu", "by tf"),
    ],
)
def test_the_estimator_shrinks_theta_around_the_truth(world, kind, topic, mounted):
    turn = Rotation.from_euler("xyz", ASKEW if mounted else [0, 0, 0])
    if mounted == "by tf":
        mounting = TransformStamped(child_frame_id="imu_link")
        mounting.header.frame_id = "base_link"
        mounting.transform.rotation = Quaternion(**dict(zip("xyzw", turn.as_quat(), strict=True)))
        pytest.importorskip("tf2_ros").StaticTransformBroadcaster(world.node).sendTransform(
            mounting
        )
    given = ASKEW if mounted == "by parameter" else [0.0] * 3
    world.start("estimator_node", f"estimator.imu_orientation:={given}")
    for name, of in (("steering", AckermannDriveStamped), (topic, kind), ("odom", Odometry)):
        world.advertise(of, name, dds.BEST_EFFORT)
    thetas = world.listen(PolygonStamped, "riap/theta", dds.LATCHED)
    world.until(lambda: thetas, "the prior")
    standing = dds.odometry(0.0, 0.0)
    world.until(
        lambda: world.says("estimator_node") == "prior",
        "the odometry heard",
        lambda: (world.send("odom", standing), world.within(0.1, lambda: False)),
    )
    overrides = {"sim.start_speed": 18, "sim.yaw_acceleration": True, "sim.tyres": "linear"}
    plant = Plant(load_config(overrides=overrides))
    for step in range(1, 601):
        plant.command(0.036 * math.sin(plant.time), 18.0)
        plant.advance(0.05)
        at, angle = plant.measure(), AckermannDriveStamped()
        angle.header.stamp, angle.drive.steering_angle = dds.stamp(at.time), at.steering_angle
        world.send("steering", angle)
        world.send(topic, derivative(kind, at, turn))
        world.send("odom", dds.odometry(at.time, at.x, at.y, at.yaw, at.vx, at.vy, at.yaw_rate))
        if step % 20 == 0:
            world.until(lambda at=at: dds.time_of(thetas[-1]) > at.time - 0.3, "a fresh set")
    first, last = (np.array([(p.x, p.y) for p in thetas[i].polygon.points]) for i in (0, -1))
    assert (last.min(axis=0) <= plant.truth.stiffness).all()
    assert (last.max(axis=0) >= plant.truth.stiffness).all()
    assert (np.ptp(last, axis=0) < 0.8 * np.ptp(first, axis=0)).all()
    assert world.value("estimator_node", "imu_age") != "Infinity"
    assert world.value("estimator_node", "fault") == ""
    found = json.loads(world.value("estimator_node", "imu_orientation"))
    assert found == pytest.approx(turn.as_euler("xyz"))
    assert ends_cleanly(world, "estimator_node", signal.SIGTERM)


def narrow_tube(start):
    tube = JointTrajectory(joint_names=["lateral_error/upper", "lateral_error/lower"])
    tube.header.stamp = dds.stamp(start)
    for step in range(61):
        point = JointTrajectoryPoint(positions=[0.1, -0.1])
        point.time_from_start.sec, point.time_from_start.nanosec = divmod(step * 50_000_000, 10**9)
        tube.points.append(point)
    return tube


def test_the_monitor_draws_a_foreign_tube_and_reports_an_escape_from_it(world):
    world.start("monitor_node")
    world.advertise(Path, "lane", dds.LATCHED)
    world.send("lane", dds.path([(0, 0), (500, 0)]))
    world.advertise(JointTrajectory, "riap/tube")
    world.advertise(Odometry, "odom")
    pictures = world.listen(MarkerArray, "riap/markers")

    def inside():
        world.send("riap/tube", narrow_tube(10.0))
        world.send("odom", dds.odometry(10.5, 20.0, 0.11, vx=10.0))
        world.within(0.1, lambda: False)

    def drawn():
        return (
            {marker.ns for marker in pictures[-1].markers if marker.points} if pictures else set()
        )

    world.until(lambda: {"tube", "left_edge", "right_edge", "theta"} <= drawn(), "markers", inside)
    world.until(lambda: int(world.value("monitor_node", "checked") or 0), "a check", inside)
    assert world.value("monitor_node", "escapes") == "0" and "promise" not in drawn()
    world.advertise(DiagnosticArray, "riap/status")
    out = Output(0.0, 10.0, 0.0, True, "feedback", "", np.ones((2, 2)), certified_for=2.0)
    step = Status(10.0, out, True, 0.0, None).message()
    world.until(
        lambda: "promise" in drawn(),
        "the promise",
        lambda: (world.send("riap/status", step), inside()),
    )
    (promise,) = (marker for marker in pictures[-1].markers if marker.ns == "promise")
    assert promise.pose.position.x + promise.points[0].x == pytest.approx(35.0)
    world.send("odom", dds.odometry(11.0, 25.0, 0.5, vx=10.0))
    world.until(lambda: world.value("monitor_node", "escapes") == "1", "the escape")
    status = world.health["monitor_node"]
    assert status.level == status.ERROR and "escape: lateral_error" in status.message
    assert ends_cleanly(world, "monitor_node", signal.SIGINT)


def test_the_lane_node_latches_a_road_file_in_its_namespace(world, tmp_path):
    (tmp_path / "road.csv").write_text("a,b,w_tr_right_m,w_tr_left_m\n0,0,1,2\n50,0,1,2\n")
    source = f"{tmp_path / 'road.csv'}:x=a,y=b"
    world.start("lane_node", f"sim.road:={source}", arguments=("-r", "__ns:=/car"))
    world.until(lambda: world.says("car/lane_node"), "the node")
    for topic, y in (("lane", 0), ("lane/left", 2), ("lane/right", -1)):
        paths = world.listen(Path, f"car/{topic}", dds.LATCHED)
        world.until(lambda paths=paths: paths, topic)
        points = [(pose.pose.position.x, pose.pose.position.y) for pose in paths[0].poses]
        assert points == [(0, y), (50, y)] and paths[0].header.frame_id == "map"
    assert ends_cleanly(world, "lane_node", signal.SIGINT)


def test_the_simulator_follows_a_clock_and_brakes_when_commands_stop(world):
    world.advertise(Clock, "/clock", readers=0)
    world.start("sim_node", "use_sim_time:=true", "sim.road:=straight", "sim.start_speed:=10")
    states = world.listen(Odometry, "odom")
    world.advertise(AckermannDriveStamped, "drive")
    now, command = 50.0, AckermannDriveStamped()
    command.drive.speed = 10.0

    def run(seconds, commanding):
        nonlocal now
        for _ in range(round(seconds / 0.1)):
            now += 0.1
            if commanding:
                world.send("drive", command)
            world.until(
                lambda: states and dds.time_of(states[-1]) > now - 0.03,  # noqa: B023
                "odometry",
                lambda: world.send("/clock", Clock(clock=dds.stamp(now))),  # noqa: B023
            )
        return states[-1].twist.twist.linear.x

    world.until(lambda: world.says("sim_node") == "driving", "the start", lambda: run(0.1, True))
    assert run(2.0, commanding=True) == pytest.approx(10, abs=0.1)
    assert run(5.0, commanding=False) < 0.2
    assert world.node.count_publishers("/clock") == 1
    assert ends_cleanly(world, "sim_node", signal.SIGTERM)
