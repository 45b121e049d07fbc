"""The table of faults, their debounce, and drives that must name the right one."""

import math
from dataclasses import replace

import numpy as np
import pytest
from closed_loop import BENDS, Drive
from outside_car import Car as OutsideCar
from outside_car import Trip, road

from riap_control import load_config
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.supervision.debounce import Debounce
from riap_control.vehicle.supervision.fault_table import TABLE

STRAIGHT, BEND = road((600, 0)), road((15, 0), (400, 1 / 150))


def test_every_code_has_a_row():
    assert set(TABLE) == set(Code)


def test_a_fault_is_held_the_gravest_comes_first_and_a_relapse_is_held_longer():
    debounce, escape = Debounce(Car.of(load_config())), Fault(Code.ESCAPE_HEADING)
    both = debounce.update(0.0, [escape, Fault(Code.NO_LANE)])
    assert [fault.code for fault in both] == [Code.NO_LANE, Code.ESCAPE_HEADING]
    assert debounce.update(0.9, []) == [escape] and not debounce.update(1.1, [])
    debounce.update(1.5, [escape])
    assert debounce.update(3.4, []) and not debounce.update(3.6, [])
    debounce.update(10.0, [escape])
    assert not debounce.update(11.1, [])


@pytest.mark.parametrize(
    ("start", "code", "words"),
    [
        ({"turned": 3.0}, "wrong_way", "172°"),
        ({"turned": -1.8}, "wrong_way", "103°"),
        ({"aside": 80.0}, "far_from_lane", "80 m"),
    ],
)
def test_it_stays_parked_where_it_cannot_follow_the_lane(start, code, words):
    trip = Trip(STRAIGHT, 0.0, **start).run(2)
    assert not trip.get("speed").any() and np.ptp(trip.get("steering_angle")) == 0
    assert all(out.faults[0] == code and words in out.reason for out in trip.outputs)


@pytest.mark.parametrize("angle", [0.54, -0.3])
def test_parked_on_lock_it_waits_for_the_wheels(angle):
    trip = Trip(STRAIGHT, 0.0, angle=angle).run(8)
    assert trip.outputs[0].faults == ("wheels_turned",) and not trip.get("speed", 0, 0.5).any()
    assert trip.get("clearance").min() > 0.7 and trip.get("vx")[-1] > 6


def test_a_lane_that_starts_with_a_kink_does_not_keep_it_waiting():
    trip = Trip(road((12, 1 / 5), (100, 0)), 0.0).run(4)
    assert not trip.says("waiting") and trip.get("vx").max() > 0.3


@pytest.mark.parametrize("wrong", [lambda r: -r, math.degrees, lambda r: 0.0])
def test_a_wrong_gyro_is_named_and_the_car_stops_in_its_lane(wrong):
    trip = Trip(BEND, 12.0).run(7, lambda m: replace(m, yaw_rate=wrong(m.yaw_rate)))
    assert trip.outputs[-1].faults[0] == "yaw_rate_wrong" and trip.get("vx")[-1] < 0.1
    assert trip.get("clearance").min() > 0.4 and not trip.says("steering", 1.5)


def test_a_biased_heading_is_named_and_removed_without_slowing():
    trip = Trip(STRAIGHT, 15.0).run(10, lambda m: replace(m, yaw=m.yaw + 0.018))
    assert all(out.faults[0] == "heading_bias" for out in trip.outputs[60:])
    assert "+0.01" in trip.outputs[-1].reason and abs(trip.get("error", 8)).max() < 0.06
    assert trip.get("vx").min() > 14


def test_a_dead_band_is_named_and_overcome():
    def loop(out, speed):
        return (out.speed * (out.speed >= 0.9) - speed) / 0.5

    trip = Trip(STRAIGHT, 0.0, OutsideCar(loop=loop)).run(6)
    assert any("dead band" in out.notice for out in trip.outputs)
    assert trip.get("vx")[-1] > 3 and not trip.outputs[-1].notice


@pytest.mark.slow
def test_play_is_not_taken_for_a_delay():
    drive, rack = Drive(BENDS, 12.0, {"speed.target": 12.0}), [0.0]
    command = drive.plant.command

    def with_play(angle, *rest):
        rack[0] = min(max(rack[0], angle - 0.003), angle + 0.003)
        command(rack[0], *rest)

    drive.plant.command = with_play
    drive.run(20)
    assert "play" in drive.outputs[-1].notice and drive.truth("vx")[-1] > 9
    assert np.mean(["steering.delay" in notice for notice in drive.out("notice")]) < 0.2


def test_a_lost_certificate_is_answered_by_degrees():
    drive = Drive(speed=25.0, settings={"speed.target": 25.0}).run(0.5)
    drive.keeper.keeper.set_estimate(replace(drive.keeper.estimator.estimate(), fault="doubt"))
    drive.run(7, drive.keeper.keeper.step)
    braking = -np.diff(drive.truth("vx", 0.5)) / 0.05
    assert (
        set(drive.out("limited_by", 1)) == {"fault"} and not drive.out("certified_for", 0.5).any()
    )
    assert braking[:20].max() < 0.4 and 0.9 < braking.max() < 1.2
