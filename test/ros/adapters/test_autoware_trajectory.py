"""The conversions, against rclpy's own serialisation and plain geometry."""

import numpy as np
import pytest

pytest.importorskip("autoware_planning_msgs")

from autoware_planning_msgs.msg import Trajectory, TrajectoryPoint
from rclpy.serialization import deserialize_message, serialize_message

from riap_control import Measurement, load_config
from riap_control.errors import InputError
from riap_control.ros.adapters import autoware_trajectory as t
from riap_control.ros.io.trajectory import decode_trajectory
from riap_control.vehicle.signals import Tube

BODY = load_config().vehicle
X = np.arange(0.0, 60.0, 0.1)


def message(points, speeds, frame="map"):
    result = Trajectory()
    result.header.frame_id = frame
    for (x, y), speed in zip(points, speeds, strict=True):
        point = TrajectoryPoint(longitudinal_velocity_mps=float(speed), rear_wheel_angle_rad=9.0)
        point.pose.position.x, point.pose.position.y = float(x), float(y)
        result.points.append(point)
    return serialize_message(result)


def lane_of(speeds, axle=5.0):
    """x and speeds of the lane from a trajectory along x, with the rear axle at `axle`."""
    car = Measurement(0.0, axle + BODY.rear_axle, 0.1, 0.0, 0.0, 0.0, 0.0)
    lane = t.as_lane(t.Path(np.c_[X, 0 * X], np.asarray(speeds, float)), car, BODY)
    return lane.points[:, 0], lane.speeds


@pytest.mark.parametrize("frame", ["", "map", "world", "a_long_name"])
def test_the_bytes_are_those_of_rclpy(frame):
    points, speeds = np.array([[1e5, 2.0], [3.0, -4.0], [5.0, 6.5]]), np.array([1.5, 2.0, 0.0])
    path = t.decode(message(points, speeds, frame))
    assert np.array_equal(np.c_[path], np.c_[points, speeds])
    assert np.array_equal(decode_trajectory(t.encode_lane(path, 3.5, frame)), np.c_[path])
    prediction = t.Prediction(np.array([0.0, 0.1, 1.25]), points, np.array([0, 1, 2.0]), speeds)
    last = deserialize_message(prediction.encode(3.5, frame, 7.0), Trajectory).points[-1]
    assert (last.time_from_start.sec, last.time_from_start.nanosec) == (1, 250_000_000)
    assert (last.pose.position.y, last.pose.position.z) == (6.5, 7.0)
    assert last.pose.orientation.z == pytest.approx(np.sin(1))


def test_a_stop_is_where_the_centre_of_gravity_is_with_the_rear_axle_on_it():
    for stop in (20.0, 20.3, 59.9):
        x, speeds = lane_of(np.where(stop - 0.01 > X, 5.0, 0.0))
        assert x[speeds == 0][0] == pytest.approx(stop + BODY.rear_axle)
        assert x[-1] > stop + BODY.rear_axle + 2 * BODY.wheelbase


def test_a_stop_that_was_overrun_holds_and_one_that_was_lifted_does_not():
    x, speeds = lane_of(np.where(X < 3.95, 5.0, 0.0))
    assert not speeds[x > 5.4].any()
    assert lane_of(np.where(X < 4.95, 0.0, 5.0))[1].min() == 5
    assert not lane_of(0 * X)[1].any()


def test_the_planners_ramp_does_not_hold_the_car_but_a_slow_stretch_does():
    x, speeds = lane_of(np.sqrt(0.25**2 + 2 * np.maximum(X - 5, 0)))
    assert np.interp(5 + BODY.rear_axle, x, speeds) > 2
    x, speeds = lane_of(np.where(X < 7, 2.0, 9.0))
    assert speeds[x < 7 + BODY.rear_axle].max() == 2
    x, speeds = lane_of(np.where(abs(X - 30) < 0.15, 1.0, 9.0))
    assert speeds[x <= 29.9 + BODY.rear_axle][-1] == 1


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (message([], []), "fewer than two"),
        (message([(0, 0), (9, 0)], [1, 1])[:-40], "not laid out"),
        (message([(0, 0), (9, np.nan)], [1, 1]), "not finite"),
        (message([(0, 0), (0, 0)], [1, 1]), "0 m long"),
        (message([(0, 0), (1e9, 0)], [1, 1]), "m long"),
        (message([(0, 0), (-5, 0), (-9, 0)], [-1, -1, 0]), "reverses"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_trajectory_is_refused_by_name(data, words):
    with pytest.raises(InputError, match=words):
        t.as_lane(t.decode(data), Measurement(0.0, 1.5, 0.0, 0.0, 0.0, 0.0, 0.0), BODY)


def test_predictions_are_of_the_rear_axle():
    times, car = np.arange(4.0), Measurement(0.0, BODY.rear_axle, 0.0, 0.0, 10.0, 0.0, 0.0)
    arc = t.along_arc(times, np.arctan(BODY.wheelbase / 50), car, BODY)
    assert arc.points == pytest.approx(50 * np.c_[np.sin(times / 5), 1 - np.cos(times / 5)])
    lower, upper = np.zeros((4, 5)), np.tile([0.4, 0, 0, 0, 0], (4, 1))
    tube = Tube(7 + times, lower, upper, 99 + 10 * times, np.full(4, 10.0))
    along = t.along_tube(tube, t.Path(np.c_[X, 0 * X], X), car, BODY)
    assert along.points == pytest.approx(np.c_[10 * times, np.full(4, 0.2)])
