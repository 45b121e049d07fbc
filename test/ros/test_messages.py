"""Conversions, against rclpy's own serialisation."""

import math
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("rclpy")

import dds
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message, serialize_message
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import Marker

from riap_control import InputError, Measurement, Output, Tube, load_config
from riap_control.ros.adapters.commands import DriveAdapter, middle_wheel
from riap_control.ros.io.cdr import read_header
from riap_control.ros.io.frames import placed
from riap_control.ros.io.markers import GREEN, Scene
from riap_control.ros.io.messages import read_odometry, theta_message
from riap_control.ros.io.paths import decode_path, encode_path
from riap_control.ros.io.status import Status
from riap_control.ros.io.theta import theta_box, theta_ratio
from riap_control.ros.io.tubes import decode_tube, encode_tube
from riap_control.vehicle.lane import fit_lane

QUICK = settings(max_examples=60, deadline=None, derandomize=True)
CONFIG = load_config()
PRIOR = np.array([CONFIG.tyres.front_stiffness, CONFIG.tyres.rear_stiffness])
frames = st.text("abc_/é", max_size=12)
points = st.lists(st.tuples(st.floats(-1e7, 1e7), st.floats(-1e7, 1e7)), max_size=6)


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


@QUICK
@given(points, frames, st.lists(frames, min_size=1, max_size=3))
def test_paths_decode_as_rclpy_wrote_them(points, frame, pose_frames):
    message = dds.path(points, frame)
    message.header.stamp = dds.stamp(12.5)
    for index, pose in enumerate(message.poses):
        pose.header.frame_id = pose_frames[index % len(pose_frames)]
    data = serialize_message(message)
    assert decode_path(data).tolist() == [list(point) for point in points]
    assert read_header(data) == (12.5, frame)


@QUICK
@given(points, frames)
def test_rclpy_reads_the_paths_that_are_encoded(points, frame):
    message = deserialize_message(encode_path(np.reshape(points, (-1, 2)), frame, 3.25), Path)
    assert [(pose.pose.position.x, pose.pose.position.y) for pose in message.poses] == points
    assert {item.header.frame_id for item in (message, *message.poses)} == {frame}
    assert dds.time_of(message) == 3.25


def test_a_big_endian_path_decodes():
    header = struct.pack(">iII", 1, 0, 4) + b"map\0"
    body = (
        header + struct.pack(">I", 1) + header + bytes(4) + struct.pack(">7d", 3, 4, 0, 0, 0, 0, 1)
    )
    assert decode_path(bytes(4) + body).tolist() == [[3, 4]]


@pytest.mark.parametrize("size", [0, 3, 18, 40, 150])
def test_a_path_that_is_cut_short_is_refused(size):
    with pytest.raises(InputError):
        decode_path(serialize_message(dds.path([(0, 0), (1, 0), (2, 0)]))[:size])


@QUICK
@given(st.lists(st.floats(1e3, 1e6), min_size=4, max_size=4))
def test_theta_is_rounded_outwards_and_barely(values):
    box = np.sort(np.reshape(values, (2, 2)))
    vertices = np.array([(p.x, p.y) for p in over_the_wire(theta_message(box, 0.0)).polygon.points])
    assert (vertices.min(axis=0) <= box[:, 0]).all() and (vertices.max(axis=0) >= box[:, 1]).all()
    assert pytest.approx(box, rel=2e-7) == vertices[[0, 2]].T
    assert len(vertices) == 4 and theta_ratio(vertices, PRIOR) == (0, math.inf)


@QUICK
@given(st.lists(st.floats(8e4, 1.3e5), min_size=4, max_size=16), st.floats(1, 1.2))
def test_a_band_comes_back_from_the_polygon_no_narrower_and_barely_wider(values, slack):
    points = np.reshape(values[: len(values) // 2 * 2], (-1, 2))
    box = np.column_stack([points.min(axis=0) / slack, points.max(axis=0) * slack])
    ratios = points[:, 0] / points[:, 1]
    sent = over_the_wire(theta_message(box, 0.0, (ratios.min(), ratios.max())))
    vertices = np.array([(p.x, p.y) for p in sent.polygon.points])
    got, (low, high) = theta_box(vertices, PRIOR), theta_ratio(vertices, PRIOR)
    assert 4 <= len(vertices) <= 6 and low <= ratios.min() and ratios.max() <= high
    assert (got[:, 0] <= points).all() and (points <= got[:, 1]).all()
    reach = max(low, got[0, 0] / got[1, 1]), min(high, got[0, 1] / got[1, 0])
    assert reach == pytest.approx((ratios.min(), ratios.max()), rel=2e-6)


@pytest.mark.parametrize(
    "vertices",
    [[], [(9e4, 9e4)], [(9e4, 9e4), (1e5, 9e4), (math.nan, 1e5)], [(-1, 1e5)] * 3, [(9, 9)] * 4],
)
def test_a_theta_that_is_no_set_of_stiffness_is_refused(vertices):
    with pytest.raises(InputError):
        theta_box(np.array(vertices, float), PRIOR)


def test_a_theta_apart_from_the_prior_does_not_replace_it():
    vertices = np.array([(3e4, 9e4), (4e4, 9e4), (4e4, 1e5)])
    assert theta_box(vertices, PRIOR).tolist() == [[3e4, 135000], [9e4, 1e5]]
    assert theta_ratio(vertices, PRIOR) == (0, math.inf)


def test_the_prior_comes_back_as_itself():
    prior = np.array([[66.1, 122.6], [70.6, 131.2]])
    vertices = np.array([(p.x, p.y) for p in theta_message(prior, 0.0).polygon.points])
    assert (theta_box(vertices, prior) == prior).all()


def sample_tube(start=1.8e9):
    ahead = np.arange(61) * 0.05
    upper = 0.05 + np.outer(ahead, [0.1, 0.01, 0.2, 0.3, 0.02])
    return Tube(start + ahead, -upper / 2, upper, 40 + 20 * ahead, np.full(61, 20.0))


def tube_message(frame="map"):
    return deserialize_message(encode_tube(sample_tube(), frame), JointTrajectory)


def assert_same(back, tube):
    assert back.time == pytest.approx(tube.time, abs=1e-6, rel=0)
    for name in ("lower", "upper", "progress", "speed"):
        assert (getattr(back, name) == getattr(tube, name)).all()


@QUICK
@given(frames)
def test_a_tube_crosses_the_wire_with_each_bound_under_its_name(frame):
    tube, message = sample_tube(), tube_message(frame)
    last = dict(zip(message.joint_names, message.points[-1].positions, strict=True))
    assert last["lateral_error/lower"] == tube.lower[-1, 0]
    assert last["yaw_rate/upper"] == tube.upper[-1, 3]
    assert (last["progress/planned"], last["speed/planned"]) == (100, 20)
    assert (message.header.frame_id, dds.time_of(message)) == (frame, 1.8e9)
    assert message.points[-1].time_from_start.sec == 3
    assert_same(decode_tube(serialize_message(message)), tube)
    assert_same(decode_tube(encode_tube(tube, frame)), tube)


@pytest.mark.parametrize("index", [0, 7, -1])
def test_a_tube_from_another_program_may_be_laid_out_otherwise(index):
    message = tube_message()
    message.points[index].velocities = [1.0] * 12
    assert_same(decode_tube(serialize_message(message)), sample_tube())
    message.joint_names = message.joint_names[::-1]
    for point in message.points:
        point.positions = point.positions[::-1]
    assert_same(decode_tube(serialize_message(message)), sample_tube())
    message.joint_names[-1] = "something_else"
    assert (decode_tube(serialize_message(message)).lower[:, 0] == -math.inf).all()


def test_a_tube_with_crossed_or_missing_bounds_is_refused():
    message = tube_message()
    message.points[3].positions[0] = 9.0
    with pytest.raises(InputError, match="ordered"):
        decode_tube(serialize_message(message))
    message.points[3].positions.pop()
    with pytest.raises(InputError, match="one position"):
        decode_tube(serialize_message(message))
    with pytest.raises(InputError, match="needs points"):
        decode_tube(serialize_message(JointTrajectory(joint_names=message.joint_names)))


@pytest.mark.parametrize("size", [0, 10, 100, 1000, -8])
def test_a_tube_that_is_cut_short_is_refused(size):
    with pytest.raises(InputError):
        decode_tube(encode_tube(sample_tube(), "map")[:size])


@pytest.mark.parametrize("ratio", [(0.0, math.inf), (0.8, math.inf), (0.8, 1.1)])
def test_a_status_carries_the_band_of_theta_as_json(ratio):
    out = Output(0.1, 9.0, 0.0, True, "mpc", "", PRIOR, stiffness_ratio=ratio)
    message = over_the_wire(Status(1.0, out, True, 0.002, None).message())
    assert Status.read(message).out.stiffness_ratio == ratio
    assert "Infinity" not in message.status[0].values.pop().value
    assert Status.read(message).out.stiffness_ratio == (0.0, math.inf)


def test_odometry_of_the_rear_axle_is_moved_to_the_centre_of_gravity():
    config = load_config(overrides={"odometry.position": [-1.5, 0]})
    at = read_odometry(dds.odometry(1.0, 10, 20, math.pi / 2, 8, -0.1, 0.2), config)
    assert (at.x, at.y, at.vx, at.vy) == pytest.approx((10, 21.5, 8, 0.2))


def test_a_quaternion_of_zeros_is_no_heading():
    message = dds.odometry(1.0, 0)
    message.pose.pose.orientation.w = 0.0
    assert math.isnan(read_odometry(message, CONFIG).yaw)


def test_a_pose_is_carried_into_another_frame():
    at = placed(Measurement(0.0, 2.0, 1.0, 0.1, 5.0), (10.0, 20.0, math.pi / 2))
    assert (at.x, at.y, at.yaw, at.vx) == pytest.approx((9, 22, 0.1 + math.pi / 2, 5))


def command(overrides, *values):
    adapter = DriveAdapter(load_config(overrides={f"drive.{k}": v for k, v in overrides.items()}))
    message = over_the_wire(adapter.message(dds.stamp(2.0), np.float32(0.1), *values))
    assert adapter.steering_angle(message) == pytest.approx(0.1)
    return message


def test_each_form_of_the_command():
    stamped = command({}, 10, -2)
    assert (dds.time_of(stamped), stamped.drive.speed, stamped.drive.acceleration) == (2, 10, 2)
    options = {"acceleration": "signed", "steering_positive": "right", "steering_gain": 0.25}
    plain = command({"type": "AckermannDrive", **options}, 10, -2)
    assert (plain.steering_angle, plain.acceleration) == pytest.approx((-0.4, -2))
    twist = command({"type": "TwistStamped"}, 10, 0).twist
    assert (twist.linear.x, twist.angular.z) == pytest.approx((10, 10 * math.tan(0.1) / 2.7))
    assert command({"type": "Twist", "twist_steering": "angle"}, 0, 0).angular.z == pytest.approx(
        0.1
    )


def test_a_twist_that_stops_a_rolling_car_still_steers_it():
    assert 0 < command({"type": "Twist"}, 0.0, -4, True).linear.x < 0.01


def test_the_covariance_gives_the_sigmas_of_position_and_heading():
    config = load_config(overrides={"odometry.covariance_sigmas": 3})
    message = dds.odometry(1.0, 0.0)
    message.pose.covariance = np.diag([0.01, 0.04, 1e6, 1e6, 1e6, 1e-4]).ravel().tolist()
    read = read_odometry(over_the_wire(message), config)
    assert (read.position_sigma, read.heading_sigma) == pytest.approx((0.2, 0.01))
    message.pose.covariance[0] = -1.0
    assert math.isnan(read_odometry(message, config).position_sigma)


def test_two_ackermann_wheels_give_the_angle_of_one_in_the_middle():
    radius, wheelbase, track = 8.0, 2.7, 1.6
    wheels = [math.atan(wheelbase / (radius + side * track / 2)) for side in (-1, 1)]
    assert middle_wheel(wheels) == pytest.approx(math.atan(wheelbase / radius))
    assert middle_wheel([1e-4, -1e-4]) == 0


def test_markers_stay_precise_in_single_precision_at_map_coordinates():
    origin = np.array([388096.0, 3948996.0])
    lane = fit_lane(origin + [[0, 0], [500, 0]], config=CONFIG)
    tube, terminal = sample_tube(), np.tile([-0.4, 0.4], (5, 1))
    scene = Scene(CONFIG, "map", Measurement(0.0, *(origin + (40.0, 0.013)), 0.0, 20.0))
    scene.draw_edges(lane, 40.0)
    scene.draw_tube(lane, tube, 40.0, terminal)
    scene.draw_promise(lane, tube, 40.0, tube.time[0] + 1.25, GREEN)
    scene.draw_theta(PRIOR * [1.2, 0.9], PRIOR, (0.8, 1.0))
    scene.draw_text("feedback", GREEN)
    markers = {marker.ns: marker for marker in over_the_wire(scene.message()).markers}

    def drawn(name):
        local = np.array([(p.x, p.y) for p in markers[name].points], np.float32).astype(float)
        return local + (markers[name].pose.position.x, markers[name].pose.position.y) - origin

    assert drawn("left_edge")[:, 1] == pytest.approx(1.75, abs=1e-4)
    assert drawn("tube").max(axis=0) == pytest.approx((100, tube.upper[-1, 0]), abs=1e-4)
    assert drawn("terminal_set").min(axis=0) == pytest.approx((100, -0.4), abs=1e-4)
    assert drawn("promise") == pytest.approx(np.array([[65, 1.75], [65, -1.75]]), abs=1e-4)
    first, last = markers["tube"].colors[0], markers["tube"].colors[-1]
    assert (first.r, first.g, last.r, last.g) == (1, 0, 0, 1)
    assert (markers["terminal_set"].color.r, markers["terminal_set"].color.g) == (0, 1)
    assert markers["car"].action == Marker.DELETE


def test_a_twist_for_a_step_vehicle_holds_the_wheels_at_rest():
    twist = command({"type": "Twist", "speed_loop": "step"}, 0.0, -4)
    assert 0 < twist.linear.x < 1e-4
    assert math.atan(twist.angular.z * 2.7 / twist.linear.x) == pytest.approx(0.1)
