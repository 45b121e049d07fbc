"""`control.guarantee: stop`: once certified, always certified."""

import math
from dataclasses import replace

import numpy as np
import pytest
from closed_loop import Drive

from riap_control import LaneKeeper, load_config
from riap_control.errors import InputError
from riap_control.vehicle.signals import Estimate

STOP = {"control.guarantee": "stop", "speed.target": 10.0, "node.lane_timeout": 1.0}


def driving(road="straight:length=300", speed=10.0, **sim):
    drive = Drive(road, speed, STOP, wiring=LaneKeeper, centre_height=0.22, **sim).run(0.5)
    assert drive.out("certified").all()
    return drive


def assert_stopped_within(drive, stop):
    """Every step was certified, and the car came to rest where that stop said."""
    assert drive.out("certified").all() and (drive.out("certified_for") == math.inf).all()
    last = drive.truths[-1]
    assert last.vx < 0.02 and abs(last.x - stop.progress[-1]) < 1.0
    assert stop.terminal[0, 0] <= drive.error()[-1] <= stop.terminal[0, 1]
    assert not drive.escapes()


@pytest.mark.slow
def test_each_command_comes_with_a_stop_that_begins_with_it():
    out = driving().outputs[-1]
    assert out.speed == pytest.approx(10.0, abs=0.1) and out.stop.speed[-1] < 0.5
    assert len(out.tube.time) == 61 < len(out.stop.time)
    assert np.array_equal(out.tube.lower, out.stop.lower[:61])
    assert Drive().run(0.1).outputs[-1].stop is None


@pytest.mark.slow
def test_no_certificate_where_no_stop_is_possible():
    settings = STOP | {"speed.target": 30.0}
    drive = Drive("straight:length=110", 30.0, settings).run(1.5)
    assert not drive.out("certified").any() and drive.outputs[-1].stop is None


@pytest.mark.slow
def test_it_drives_up_to_the_end_of_the_lane_without_needing_the_stop():
    drive = driving("straight:length=70").run(17)
    assert drive.out("certified").all() and drive.truths[-1].vx < 0.02
    assert 66 < drive.truths[-1].x < 70 - drive.config.vehicle.front_axle
    assert np.mean(drive.out("mode") == "holding") < 0.05


def test_a_stale_lane_is_answered_with_the_last_stop_and_a_new_one_with_driving_on():
    drive = driving()
    stop = drive.outputs[-1].stop
    drive.keeper.set_lane_age(2.0)
    last = drive.run(10).outputs[-1]
    assert_stopped_within(drive, stop)
    assert (last.mode, last.faults, last.reason) == ("stopping", ("lane_stale",), "")
    assert (-np.diff(drive.truth("vx")) / 0.05).max() < 1.1 * drive.config.speed.deceleration
    drive.keeper.set_lane_age(0.0)
    assert drive.run(2).truths[-1].vx > 1 and drive.out("certified").all()


@pytest.mark.parametrize(
    "points",
    [[[0, 0], [20, 0]], [[0, 60], [300, 60]], [[300, 0], [0, 0]], [[0, 2], [300, 2]]],
    ids=["short", "far", "reversed", "aside"],
)
def test_the_stop_stays_on_its_own_lane_whatever_comes_next(points):
    drive = driving()
    stop = drive.outputs[-1].stop
    drive.keeper.set_lane(points)
    assert_stopped_within(drive.run(9), stop)


def test_it_says_why_it_follows_the_stop_and_leaves_it_as_soon_as_it_can():
    drive = driving()
    drive.keeper.set_lane([[0, 0], [25, 0]])
    out = drive.run(1).outputs[-1]
    assert out.mode == "holding" and "passes an end of the lane" in out.notice
    drive.keeper.set_lane([[0, 0], [300, 0]])
    assert drive.run(0.05).outputs[-1].mode == "feedback" and drive.out("certified").all()


@pytest.mark.parametrize(("share", "kept"), [((0.3, 3.0), True), ((0.2, 0.3), False)])
def test_it_outlasts_an_estimate_that_forgets_but_not_one_that_contradicts_it(share, kept):
    drive = driving()
    prior = Estimate.prior(drive.config)
    drive.keeper.set_estimate(replace(prior, stiffness=np.outer(prior.nominal, share)))
    assert drive.run(0.1).outputs[-1].certified == kept


def test_a_car_that_leaves_the_stop_loses_the_certificate():
    drive = driving(faults="wind=3@1")
    drive.keeper.set_lane_age(2.0)
    assert not drive.run(1.5).outputs[-1].certified


def test_it_needs_the_speed():
    with pytest.raises(InputError, match="stop needs speed.mode: own"):
        load_config(overrides={"control.guarantee": "stop", "speed.mode": "external"})


def test_a_new_lane_that_is_far_off_and_askew_does_not_end_the_stop():
    drive = driving()
    stop = drive.outputs[-1].stop
    drive.keeper.set_lane([[0.0, 20.0], [200.0, 60.0]])
    drive.run(10)
    assert "far_from_lane" in drive.outputs[-1].faults
    assert_stopped_within(drive, stop)
