"""Cars whose speed follows the commands in their own way."""

from dataclasses import replace

import numpy as np
import pytest
from outside_car import Car, Trip, cruise, lag, ramp, road

SUDDEN = {"speed.max_jerk": 1000}
STRAIGHT = road((500, 0))
BEND = road((70, 0), (60, 1 / 50), (300, 0))


def held_error(trip):
    """Hold the last plan for 2 s, and return how far the speed strays from it."""
    planned, start = trip.outputs[-1].tube.speed, trip.time
    return abs(trip.run(2, replan=False).get("vx", start) - planned[1:41]).max()


@pytest.mark.parametrize("loop", [lag(0.5), ramp])
@pytest.mark.slow
def test_a_car_that_obeys_is_never_doubted(loop):
    trip = Trip(BEND, 11.0, Car(loop=loop, noise=1.0)).run(12)
    assert np.ptp(trip.get("vx")) > 2.5 and trip.get("certified").all()


@pytest.mark.parametrize("loop", [cruise, lag(2.0), lag(0.5, highest=0.5), lag(0.25)])
@pytest.mark.slow
def test_another_response_is_named_and_then_planned_for(loop):
    trip = Trip(STRAIGHT, 8.0, Car(loop=loop, noise=0.2), SUDDEN).run(1.5)
    assert trip.says("speed does not follow", 0, 0.3) and trip.get("certified", 0.5).all()
    planned, start = trip.outputs[-1].tube.speed, trip.time
    assert abs(trip.run(0.3).get("vx", start) - planned[1:7]).max() < trip.config.bounds.speed
    assert (trip.get("speed") > trip.get("vx")).all()


def test_a_held_plan_stays_true_for_a_car_that_keeps_its_own_speed():
    trip = Trip(STRAIGHT, 8.0, Car(loop=cruise)).run(1)
    assert held_error(trip) < trip.config.bounds.speed and trip.get("certified", 1).all()


def test_a_car_that_starts_to_obey_is_noticed_too():
    trip = Trip(STRAIGHT, 8.0, Car(loop=cruise)).run(2).change(loop=lag(0.5)).run(2)
    assert trip.says("speed does not follow", 2, 2.2) and trip.get("certified", 2.4).all()
    assert held_error(trip) < trip.config.bounds.speed


def test_a_gap_in_the_odometry_teaches_nothing_of_the_speed():
    trip = Trip(STRAIGHT, 8.0).run(1).run(0.4, lambda m: replace(m, x=np.nan)).run(2)
    assert not trip.says("speed does not follow") and trip.outputs[-1].certified


@pytest.mark.slow
def test_weak_brakes_get_no_certificate_for_a_stop():
    trip = Trip(road((30, 0)), 4.0, Car(loop=lag(0.8)), {"speed.target": 4}).run(9)
    assert trip.says("brakes less than commanded")
    for out in trip.outputs[-60:]:
        assert not out.certified or out.tube.speed[0] < 0.2
