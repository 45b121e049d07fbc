"""Limits, stop lines, an open end, and a speed that is somebody else's."""

import math

import numpy as np
import pytest
from closed_loop import BENDS, Drive
from outside_car import Car, Trip, cruise, lag, ramp, road

from riap_control import load_config
from riap_control.errors import InputError
from riap_control.sim.drive import drive as simulate

STRAIGHT = road((600, 0))


def comfortable(trip):
    limits, acceleration = trip.config.speed, np.diff(trip.get("vx")) / 0.05
    # A car that ramps meets a command of 0 at once, from the last 0.3 m/s.
    jerk = np.diff(acceleration[trip.get("vx")[1:] > 0.3][::4]) / 0.2
    return (
        -acceleration.min() < 1.03 * limits.deceleration and abs(jerk).max() < 1.3 * limits.max_jerk
    )


def limited(speed, start=120):
    return np.where(np.arange(len(STRAIGHT)) < start, math.inf, speed)


@pytest.mark.parametrize("loop", [lag(0.5), ramp])
@pytest.mark.slow
def test_it_stops_within_a_metre_of_a_stop_line_and_drives_on(loop):
    trip = Trip(STRAIGHT, car=Car(loop=loop, noise=0.2))
    trip.keeper.set_lane(STRAIGHT, speeds=limited(0.0))
    trip.run(17)
    assert 119 < trip.x < 120 and trip.vx < 0.02 and comfortable(trip)
    assert trip.get("certified").all() and trip.outputs[-1].limited_by == "limit"
    trip.keeper.set_lane(STRAIGHT)
    assert trip.run(3).vx > 2


def test_a_stop_line_that_comes_late_is_worth_hard_braking():
    trip = Trip(STRAIGHT).run(0.5)
    trip.keeper.set_lane(STRAIGHT, speeds=limited(0.0, 52))
    assert 49 < trip.run(8).x < 52 and trip.vx < 0.05


def test_a_limit_along_the_lane_is_met_where_it_begins():
    trip, places = Trip(STRAIGHT, car=Car(noise=0.2)), []
    trip.keeper.set_lane(STRAIGHT, speeds=limited(8.0, 90))
    trip.run(10, lambda m: places.append(m.x) or m)
    speeds = trip.get("vx")[np.array(places) >= 90]
    assert speeds.min() > 7.7 and speeds.max() < 8.1 and comfortable(trip)


@pytest.mark.parametrize("limit", [0.0, 9.0])
def test_a_limit_from_the_caller_is_met_gently_and_lifted(limit):
    trip = Trip(STRAIGHT, car=Car(noise=0.2)).run(0.5)
    trip.keeper.set_speed_limit(limit)
    assert abs(trip.run(11).vx - limit) < 0.1 and comfortable(trip) and trip.get("certified").all()
    assert trip.outputs[-1].limited_by == "limit"
    trip.keeper.set_speed_limit(None)
    assert trip.run(3).vx > limit + 2 and trip.outputs[-1].limited_by == "target"


@pytest.mark.parametrize("wrong", [-1, math.nan, "slow", [3, 4]])
def test_a_limit_or_speeds_that_are_no_speeds_are_refused(wrong):
    keeper = Trip(STRAIGHT).keeper
    with pytest.raises(InputError, match="speed limit"):
        keeper.set_speed_limit(wrong)
    with pytest.raises(InputError, match="speed"):
        keeper.set_lane(STRAIGHT, speeds=[wrong] * len(STRAIGHT))


def test_the_target_and_the_comfort_limits_can_change_while_driving():
    trip = Trip(STRAIGHT).run(0.5)
    trip.keeper.set_speed(target=18, acceleration=0.8)
    assert abs(trip.run(7).vx - 18) < 0.1 and np.diff(trip.get("vx")).max() < 0.9 * 0.05
    assert trip.get("certified").all()
    for wrong in ({"target": -1}, {"time_constant": 1.0}, {"target": 99}):
        with pytest.raises(InputError, match="speed"):
            trip.keeper.set_speed(**wrong)
    assert trip.keeper.config.speed.target == 18


@pytest.mark.slow
def test_somebody_elses_speed_is_no_fault_while_it_keeps_its_bound():
    trip = Trip(STRAIGHT, 20.0, Car(loop=cruise), {"speed.mode": "external"}).run(1)
    trip.change(loop=lambda *_: -0.95).run(2).change(loop=lambda *_: 0.95).run(2)
    assert trip.get("certified").all() and trip.get("certified_for").min() >= 1
    assert all(out.tube.terminal is None for out in trip.outputs)
    trip.change(loop=lambda *_: -3.0).run(1)
    assert all(out.faults == ("acceleration_high",) for out in trip.outputs[-15:])


@pytest.mark.slow
def test_a_speed_loop_with_dead_time_is_planned_for():
    drive = Drive(BENDS, 8.0, {"speed.delay": 0.3}).run(10)
    assert drive.out("certified").all() and not drive.escapes() and drive.truth("vx").max() > 14
    assert drive.truth("vx").max() < 15.1


@pytest.mark.slow
def test_an_open_end_does_not_cap_the_speed_until_the_lanes_stop():
    trip = Trip(STRAIGHT, settings={"lane.open_end": True})

    def camera(m):
        trip.keeper.set_lane([[m.x - 5, 0], [m.x + 30, 0]])
        return m

    assert trip.run(3, camera).get("vx").min() > 14.9
    assert trip.outputs[-1].faults == ("tube_past_end",) and trip.outputs[-1].certified_for > 1.5
    assert trip.run(11).vx < 0.1 and comfortable(trip)


@pytest.mark.slow
@pytest.mark.parametrize(
    "actuator",
    [{"max_rate": 5}, {"time_constant": 0.001}, {"max_rate": 100, "time_constant": 0.001}],
    ids=str,
)
def test_a_quick_actuator_is_certified_as_the_default_one_is(actuator):
    given = {f"steering.{key}": value for key, value in actuator.items()}
    config = load_config(overrides=given | {"sim.road": BENDS, "sim.start_speed": 14})
    summary = simulate(config, duration=10).summary()
    assert summary["certified_share"] > 0.95 and summary["false_certificates"] == 0
    assert summary["mean_speed"] > 14 and summary["max_error"] < 0.06
