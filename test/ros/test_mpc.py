"""`mpc_node` alone, with the test as its vehicle, its planner and its estimator."""

import json
import signal
from functools import partial
from importlib.util import find_spec

import dds
import numpy as np
import pytest
from ackermann_msgs.msg import AckermannDriveStamped
from geometry_msgs.msg import PolygonStamped, Transform, Twist, Vector3
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Path
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64
from std_srvs.srv import SetBool
from trajectory_msgs.msg import (
    JointTrajectory,
    MultiDOFJointTrajectory,
    MultiDOFJointTrajectoryPoint,
)
from visualization_msgs.msg import MarkerArray

from riap_control import load_config
from riap_control.config import PARAMETERS
from riap_control.ros.io.paths import encode_path
from riap_control.sim.plant import Plant

pytestmark = pytest.mark.slow

FILE = """
/**:
  ros__parameters:
    use_sim_time: true
    vehicle: {mass: 1500}
    tyres: {front_stiffness: [65000, 135000.0]}
    speed: {target: 12}
"""
ORIGIN = np.array([388096.0, 3948996.0])
LANE = ORIGIN + np.column_stack([np.arange(0, 3000, 20.0), np.zeros(150)])
PRIOR = [[65000, 135000], [71500, 148500]]


def plant(along=50.0, **sim):
    overrides = {f"sim.{key}": value for key, value in ({"start_speed": 12} | sim).items()}
    return Plant(load_config(overrides=overrides), ORIGIN[0] + along, ORIGIN[1])


def offset(car):
    return car.plant.truth.y - ORIGIN[1]


def is_certified(status):
    return status["certified"] == "true"


def start(world, directory, *settings):
    """The lane is latched before the node starts."""
    (directory / "car.yaml").write_text(FILE)
    world.advertise(Path, "lane", dds.LATCHED, readers=0)
    world.send("lane", dds.path(LANE))
    world.start("mpc_node", *settings, arguments=("--params-file", str(directory / "car.yaml")))
    car = dds.Vehicle(world)
    car.plant = plant()
    car.connect()
    car.drive_until(is_certified, "a certificate")
    return car


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    directory = tmp_path_factory.mktemp("mpc")
    with dds.world(directory) as world:
        car = start(world, directory)
        # It has braked until its lane was fitted, which takes real time.
        car.drive_until(lambda _: car.plant.truth.vx > 11.8, "its speed again")
        yield car


@pytest.fixture
def car(shared):
    shared.drive_until(is_certified, "a certificate")
    return shared


def test_it_steers_to_the_centre_inside_its_tube(car):
    tubes = car.world.listen(JointTrajectory, "riap/tube")
    car.plant.faults["wind"] = 0.1
    assert all(map(is_certified, car.drive(3.0)))
    del car.plant.faults["wind"]
    assert abs(offset(car)) < 0.1
    car.world.until(lambda: tubes and abs(dds.time_of(tubes[-1]) - car.now) < 1e-6, "the tube")
    bounds = dict(zip(tubes[-1].joint_names, tubes[-1].points[0].positions, strict=True))
    assert bounds["lateral_error/lower"] <= offset(car) <= bounds["lateral_error/upper"]
    assert car.commands[-1].drive.speed == pytest.approx(12, abs=0.3)


def test_a_rounded_wheel_angle_is_told_in_the_diagnostics(car):
    def says():
        return car.world.says("mpc_node")

    car.plant.faults["steering_steps"] = 0.0005
    car.drive_until(lambda _: "certified; steering_angle comes in steps" in says(), "the notice")
    del car.plant.faults["steering_steps"]
    car.drive_until(lambda _: "steps" not in says(), "its end")


def test_fast_odometry_gives_one_command_a_period(car):
    first = len(car.commands)
    for _ in range(10):
        for _ in range(4):
            car.plant.advance(0.01)
            car.now += 0.01
            car.report()
            if not hasattr(Subscription, "CallbackType"):
                # Humble does not count samples, so a node that skips some sees a slower sensor.
                car.world.within(0.02, lambda: False)
        car.step(duration=0.01)
    assert np.diff([dds.time_of(command) for command in car.commands[first:]]) == pytest.approx(
        [0.05] * 9
    )


def test_theta_alone_is_used_until_it_is_stale_or_invalid(car):
    def uses(box):
        return lambda status: json.loads(status["stiffness"]) == box

    learnt = [[75000, 95000], [110000, 130000]]
    car.world.advertise(PolygonStamped, "riap/theta", dds.BEST_EFFORT)
    car.drive_until(uses(learnt), "the learnt set", ("riap/theta", dds.polygon(*learnt)))
    assert uses(PRIOR)(car.drive(2.5)[-1])
    car.world.until(lambda: "stale" in car.world.says("mpc_node"), "the cause")
    car.world.send("riap/theta", dds.polygon([np.nan, 1e5], [1e5, 1e5]))
    car.drive_until(lambda _: "refused" in car.world.says("mpc_node"), "the refusal")
    assert uses(PRIOR)(car.step())


@pytest.mark.parametrize("profile", [dds.RELIABLE, dds.BEST_EFFORT], ids=["volatile", "best"])
def test_a_bad_lane_is_named_and_the_last_good_one_kept(car, profile):
    car.world.advertise(Path, "lane", profile, readers=2 if profile is dds.RELIABLE else 1)
    empty = ("lane", dds.path([]))
    car.drive_until(lambda _: "lane refused" in car.world.says("mpc_node"), "the refusal", empty)
    assert is_certified(car.step())
    car.world.send("lane", dds.path(LANE))
    car.drive_until(lambda _: "lane refused" not in car.world.says("mpc_node"), "the lane")


def test_a_lane_in_another_frame_is_refused_by_name(car):
    car.world.advertise(Path, "lane", dds.LATCHED, readers=3)
    car.world.send("lane", dds.path(LANE + (0, 1), frame="utm"))
    car.drive_until(lambda _: "'utm'" in car.world.says("mpc_node"), "the refusal")
    assert "'map'" in car.world.says("mpc_node")
    assert ("not installed" in car.world.says("mpc_node")) == (find_spec("tf2_ros") is None)
    car.drive(1.0)
    assert abs(offset(car)) < 0.1
    car.world.send("lane", dds.path(LANE))
    car.drive_until(lambda _: "'utm'" not in car.world.says("mpc_node"), "the lane")


def test_a_50_km_lane_arrives_while_every_step_is_answered(car):
    along = np.arange(50_000.0)
    car.world.advertise(Path, "lane", dds.RELIABLE, readers=2)
    before = float(car.step()["progress"])
    car.world.send("lane", encode_path(ORIGIN + np.column_stack([along - 9000, 0 * along]), "map"))
    car.drive_until(lambda status: float(status["progress"]) > before + 8000, "the long lane")
    assert is_certified(car.step()) and abs(offset(car)) < 0.1


def test_it_resumes_at_once_when_the_clock_jumps_back(car):
    car.now = 0.0
    car.drive(1.0)
    assert is_certified(car.status()) and abs(offset(car)) < 0.1


def test_a_paused_clock_is_no_silence(car):
    count = len(car.commands)
    assert not car.world.within(1.0, lambda: len(car.commands) > count)


def test_odometry_that_is_not_finite_gives_finite_commands(car):
    for _ in range(4):
        car.plant.faults["nan"] = 1.0
        car.step()
        assert np.isfinite(
            [car.commands[-1].drive.steering_angle, car.commands[-1].drive.speed]
        ).all()
    del car.plant.faults["nan"]
    car.drive_until(is_certified, "a certificate")


def test_silence_is_bridged_and_then_stops_the_car(car):
    last = car.now
    for missed in range(1, 11):
        car.plant.advance(0.05)
        car.world.send("/clock", Clock(clock=dds.stamp(last + 0.05 * missed + 0.03)))
        due = last + 0.05 * missed - 1e-6
        car.world.until(lambda due=due: dds.time_of(car.commands[-1]) > due, "a command")
        assert (car.commands[-1].drive.speed == 0) == (missed == 10)
    assert car.commands[-1].drive.acceleration > 0
    car.world.until(lambda: "odom is silent" in car.world.says("mpc_node"), "the cause")
    car.now = last + 0.5


def test_shadow_mode_commands_nothing_and_takes_over_smoothly(car):
    assert car.world.call(SetBool, "riap/engage", data=False).success
    count = len(car.commands)
    car.plant.command(0.01, 12.0)
    assert {status["engaged"] for status in car.drive(0.45, obey=False)} == {"false"}
    assert len(car.commands) == count and car.status()["mode"]
    assert car.world.call(SetBool, "riap/engage", data=True).success
    car.step()
    steering = load_config().steering
    reach = steering.max_rate * steering.time_constant
    assert (
        abs(car.commands[-1].drive.steering_angle - car.plant.truth.steering_angle) <= reach + 2e-3
    )
    car.drive(4.0)
    assert abs(offset(car)) < 0.1


def test_shadow_mode_holds_the_wheels_to_another_controllers_commands(car):
    world, faults = car.world, {0.0: set(), 0.1: set()}
    assert world.call(SetBool, "riap/engage", data=False).success
    world.advertise(AckermannDriveStamped, "drive", readers=2)
    for step in range(70):
        late = 0.1 * (step >= 40)
        car.plant.advance(car.period)
        car.now += car.period
        car.report()
        world.within(0.01, lambda: False)  # The command comes after the sample that it answers.
        angle, delayed = (0.008 * np.cos(8 * (step * car.period - lag)) for lag in (0.0, late))
        command = AckermannDriveStamped()
        command.header.stamp, command.drive.steering_angle = dds.stamp(car.now), float(angle)
        world.send("drive", command)
        car.plant.command(delayed, 12.0)
        world.until(car._answered, "the step")
        faults[late].update(json.loads(car.status()["faults"]))
    assert world.call(SetBool, "riap/engage", data=True).success
    assert not faults[0.0] and "wheels_astray" in faults[0.1]


def test_a_proposal_goes_out_if_it_is_fresh_finite_and_safe(car):
    world = car.world

    def propose(angle, age=0.0):
        message = AckermannDriveStamped()
        message.header.stamp, message.drive.steering_angle = dds.stamp(car.now - age), angle
        world.send("drive/proposed", message)
        world.within(0.03, lambda: False)
        status = car.step()
        assert is_certified(status)
        return status, car.commands[-1].drive.steering_angle

    world.advertise(AckermannDriveStamped, "drive/proposed")
    car.drive(2.0)
    small = 2.0**-11
    world.until(lambda: propose(small)[1] == small, "the proposal on drive")
    assert car.status()["intervened"] == "false"
    for angle, age, cause in [(small, 0.2, "late"), (small, -5.0, "future"), (np.nan, 0, "finite")]:
        world.until(
            lambda c=cause: c in world.says("mpc_node"), cause, partial(propose, angle, age)
        )
        status, sent = propose(angle, age)
        assert status["intervened"] == "false" and sent != small and abs(sent) < 0.02
    statuses, angles, offsets = zip(
        *[(*propose(0.01), offset(car)) for _ in range(70)], strict=True
    )
    assert 0.2 < max(offsets) < 0.85 and np.float32(0.01) in angles  # The room is 0.85 m.
    assert any(status["intervened"] == "true" and status["intervention"] for status in statuses)
    assert car.drive(6.0)[-1]["intervened"] == "false" and abs(offset(car)) < 0.1


def change(car, name, value):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    return car.world.call(SetParameters, "mpc_node/set_parameters", parameters=parameters).results[
        0
    ]


def test_every_parameter_is_declared_and_only_the_speeds_can_change(car):
    described = car.world.call(
        DescribeParameters, "mpc_node/describe_parameters", names=[*PARAMETERS]
    )
    assert len(described.descriptors) == len(PARAMETERS)
    assert all(item.description for item in described.descriptors)
    settable = {item.name for item in described.descriptors if not item.read_only}
    assert len(settable) == 5 and all(name.startswith("speed.") for name in settable)
    assert not change(car, "vehicle.mass", 1600.0).successful
    for wrong in (-1.0, "fast", 99.0):
        assert not change(car, "speed.target", wrong).successful
    assert change(car, "speed.target", 14).successful
    car.drive_until(lambda _: car.plant.truth.vx > 13.5, "the new target")
    assert change(car, "speed.target", 12.0).successful
    assert car.drive(3.0)[-1]["limited_by"] == "target" and car.plant.truth.vx < 12.1


def test_a_speed_limit_is_met_and_lifted_and_a_bad_one_is_named(car):
    def limit(speed):
        return "speed_limit", Float64(data=speed)

    car.world.advertise(Float64, "speed_limit", dds.BEST_EFFORT)
    car.drive_until(lambda status: status["limited_by"] == "limit", "the limit", limit(10.0))
    car.drive_until(lambda _: "refused" in car.world.says("mpc_node"), "the cause", limit(-1.0))
    assert all(map(is_certified, car.drive(3.0))) and abs(car.plant.truth.vx - 10) < 0.1
    car.drive_until(lambda _: car.plant.truth.vx > 11.8, "its speed again", limit(np.inf))


def test_a_trajectory_stands_for_the_lane_and_sets_the_speed(car):
    message = MultiDOFJointTrajectory()
    for x, y in LANE.tolist():
        place = Transform(translation=Vector3(x=x, y=y))
        speed = Twist(linear=Vector3(x=9.0))
        message.points.append(MultiDOFJointTrajectoryPoint(transforms=[place], velocities=[speed]))
    car.world.advertise(MultiDOFJointTrajectory, "trajectory", dds.RELIABLE, readers=2)
    car.world.send("trajectory", message)
    car.drive_until(lambda status: status["limited_by"] == "limit", "the trajectory")
    assert is_certified(car.drive(3.5)[-1]) and abs(car.plant.truth.vx - 9) < 0.1
    car.world.advertise(Path, "lane", dds.RELIABLE, readers=2)
    car.world.send("lane", dds.path(LANE))
    car.drive_until(lambda _: car.plant.truth.vx > 11.8, "the lane without speeds")


def test_deactivating_commands_a_stop_and_then_nothing(car):
    def change(transition):
        answer = car.world.call(
            ChangeState, "mpc_node/change_state", transition=Transition(id=transition)
        )
        assert answer.success

    state = car.world.call(GetState, "mpc_node/get_state").current_state
    assert state.id == State.PRIMARY_STATE_ACTIVE
    change(Transition.TRANSITION_DEACTIVATE)
    car.world.until(lambda: car.commands[-1].drive.speed == 0, "the stop")
    count, car.now = len(car.commands), car.now + 0.05
    car.report()
    assert not car.world.within(0.5, lambda: len(car.commands) > count)
    change(Transition.TRANSITION_ACTIVATE)
    car.connect()
    assert car.step()["mode"] != "stopping"


def test_a_stale_lane_stops_the_car_and_so_does_ctrl_c(tmp_path):
    with dds.world(tmp_path) as world:
        car = start(world, tmp_path, "node.lane_timeout:=2", "node.shutdown_time:=60")
        assert car.drive(2.5)[-1]["reason"] == "the lane is stale"
        assert car.commands[-1].drive.speed < car.plant.truth.vx
        world.send("lane", dds.path(LANE))
        car.drive_until(is_certified, "a certificate")

        process = world.stack.processes["mpc_node"]
        process.send_signal(signal.SIGINT)
        car.drive_until(lambda status: status["reason"] == "shutting down", "the shutdown")
        while car.plant.truth.vx > 1.0:
            car.step()
            assert car.commands[-1].drive.speed == 0 and abs(offset(car)) < 0.3
        world.send("/clock", Clock(clock=dds.stamp(car.now + 1)))
        assert process.wait(dds.PATIENCE) == 0


def test_the_verified_stop_is_published_and_drawn(tmp_path):
    with dds.world(tmp_path) as world:
        world.start("monitor_node", "use_sim_time:=true", "control.guarantee:=stop")
        car = start(world, tmp_path, "control.guarantee:=stop")
        car.drive_until(lambda _: car.plant.truth.vx > 11.8, "its speed again")
        stops = world.listen(JointTrajectory, "riap/stop")
        pictures = world.listen(MarkerArray, "riap/markers")

        def reach(name):
            """How far ahead of the car the marker ends."""
            markers = pictures[-1].markers if pictures else []
            return max((p.x for each in markers if each.ns == name for p in each.points), default=0)

        car.drive_until(lambda _: stops and reach("stop") > 0, "the stop")
        plan = [
            dict(zip(stops[-1].joint_names, p.positions, strict=True)) for p in stops[-1].points
        ]
        length = plan[-1]["progress/planned"] - plan[0]["progress/planned"]
        hardest = load_config().speed.emergency_deceleration
        assert plan[-1]["speed/planned"] < 0.5 and length > 11.8**2 / 2 / hardest
        assert car.status()["certified_for"] == "Infinity"
        assert float(car.status()["stop_distance"]) == pytest.approx(length, abs=1.5)
        assert reach("stop") == pytest.approx(length, abs=1.5)
        assert reach("promise") == pytest.approx(reach("stop"), abs=0.01)
        assert reach("left_edge") > reach("stop")
