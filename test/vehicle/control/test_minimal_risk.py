"""Faults that strike in the middle of a bend, on a car that is not the default one."""

from dataclasses import replace

import pytest
from closed_loop import BENDS, Drive
from outside_car import Trip, road

BEND = road((15, 0), (300, 1 / 115))
SENSORS = {
    "all": lambda m: m,
    "no vy or wheel angle": lambda m: replace(m, vy=None, steering_angle=None),
}


def struck(sensors="all", **fault):
    trip = Trip(BEND).run(3, SENSORS[sensors])
    assert trip.rows[-1][1] > 13 and trip.outputs[-1].certified
    return trip.change(**fault).run(4, SENSORS[sensors])


@pytest.mark.parametrize("sensors", SENSORS)
def test_steering_that_reverses_is_named_and_the_lane_is_kept(sensors):
    trip = struck(sensors, gain=-1.0)
    assert not trip.get("certified", 3.05).any() and trip.says("sign is wrong", 3, 3.4)
    assert trip.get("clearance").min() > 0.2 and trip.get("vx")[-1] < 2


@pytest.mark.parametrize("offset", [-0.045, -0.02, 0.04])
@pytest.mark.slow
def test_wheels_that_are_knocked_aside_are_not_taken_for_reversed(offset):
    trip = struck(offset=offset)
    assert not trip.get("certified", 3.25, 3.5).any() and trip.get("clearance").min() > 0.1


@pytest.mark.parametrize("faults", ["rear_grip=0.25@4", "rear_grip=0.3@4 no_vy"])
def test_a_sliding_tail_is_caught(faults):
    drive = Drive(BENDS, faults=faults).run(8)
    assert not drive.out("certified", 4.5, 6).any() and drive.says("tail is sliding", 4, 5)
    assert drive.clearance() > 0.4 and drive.truth("vx")[-1] < 10


def test_a_spin_without_vy_breaks_nothing():
    drive = Drive(BENDS, faults="rear_grip=0.1@3 no_vy").run(8)
    assert abs(drive.truth("vy")).max() > 3 and not drive.out("certified", 3.6).any()


def test_one_bad_yaw_rate_does_not_leave_the_steering_reversed():
    trip = Trip(BEND).run(3).run(0.05, lambda m: replace(m, yaw_rate=m.yaw_rate - 0.25)).run(2)
    assert "stopping" not in trip.get("mode", 3.1) and trip.outputs[-1].certified
    assert abs(trip.get("error", 3)).max() < 0.05
