"""Faults of the car and the road, and handing it over, in closed loop."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from closed_loop import BENDS, QUIET, Drive

from riap_control.vehicle.signals import Estimate


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ("actuator_gain=0.3", "gain is wrong"),
        ("actuator_gain=0.3@4", "gain is wrong"),
        ("actuator_gain=0.3 no_steering no_vy", "gain is wrong"),
        ("actuator_gain=-1", "sign is wrong"),
    ],
)
@pytest.mark.slow
def test_wrong_steering_stops_the_car_in_its_lane(faults, cause):
    drive = Drive(BENDS, faults=faults).run(9)
    assert cause in drive.outputs[-1].reason and drive.truth("vx")[-1] < 0.5
    assert drive.clearance() > 0.1


def test_a_sign_that_flips_in_a_bend_is_named_before_the_lane_is_left():
    drive = Drive(BENDS, faults="actuator_gain=-1@4").run(8)
    assert drive.says("sign is wrong", 4, 4.3) and drive.clearance(0, 4.3) > 0.5
    assert not drive.out("certified", 4.05).any() and not drive.out("speed", 4.3).any()
    assert drive.clearance() > 0.2 and abs(drive.error()[-1]) < 0.5


def test_a_slide_does_not_reverse_the_steering():
    drive = Drive(BENDS, faults="friction=0.15").run(6)
    assert drive.says("sliding") and drive.keeper._estimator._handling.result.gain > 0


def test_a_severe_fault_lasts_until_the_car_is_engaged_again():
    drive = Drive(BENDS, faults="actuator_gain=0.3@0+6").run(7)
    assert drive.outputs[-1].mode == "stopping"
    drive.outputs[-1] = drive.ask(drive.plant.measure(), engaged=False)
    assert drive.run(2).outputs[-1].certified and drive.truth("vx")[-1] > 1


@pytest.mark.parametrize("fault", ["offset", "bank"])
def test_offset_and_camber_are_removed(fault):
    drive = Drive(BENDS, faults=fault).run(12)
    assert abs(drive.error(7)).max() < 0.06 and drive.out("certified", 5).mean() > 0.95
    assert drive.holds_truth().all() and not drive.escapes(3)


def test_an_offset_too_small_to_prove_is_allowed_for():
    drive = Drive(faults="offset=0.005", gusts=1).run(10)
    assert drive.out("certified", 1).mean() > 0.95 and not drive.escapes(1)


@pytest.mark.slow
def test_a_wind_that_passes_for_stiff_tyres_does_not_slow_the_car_for_good():
    drive = Drive("circle:radius=300", 20.0, {"speed.target": 20}, faults="wind=1.2@10+5").run(38)
    tops = np.array([out.stiffness[1, 1] for out in drive.outputs])
    assert tops.max() > 3 * tops[0] and tops[-1] < tops.max() / 2
    assert drive.out("certified", 28).all() and drive.truth("vx")[-1] > 15
    assert drive.clearance() > 0.3


def test_a_fall_in_grip_is_reported_learnt_and_certified_again():
    drive = Drive(BENDS, faults="grip=0.6@10").run(18)
    assert drive.says("grip has changed", 10, 12) and drive.holds_truth(11).all()
    assert np.sum(drive.out("certified") & ~drive.holds_truth()) <= 10
    assert drive.out("certified", 14).mean() > 0.9 and drive.truth("vx").min() > 8
    assert drive.clearance() > 0.5


def test_saturated_tyres_are_not_certified_and_teach_nothing():
    drive = Drive("circle:radius=28.7", start_steering=0.1).run(3)
    saturated = abs(drive.truth("ay")) > 1.1 * drive.config.tyres.linear_limit
    assert abs(drive.truth("ay")).max() > 7 and not drive.out("certified")[saturated].any()
    assert drive.says("saturated") and drive.truth("vx")[-1] < 9
    assert (drive.out("stiffness") == Estimate.prior(drive.config).stiffness).all()


@pytest.mark.parametrize(("front", "rear"), itertools.product((0.651, 1.349), repeat=2))
def test_errors_at_their_bounds_raise_no_fault_and_keep_held_plans(front, rear):
    drive = Drive(
        BENDS, 10.0, tyres="linear", extreme=True, gusts=1, seed=4,
        front_stiffness=front, rear_stiffness=rear,
    )  # fmt: skip
    drive.run(12, lambda m: drive.ask(m, replan=len(drive.outputs) % 40 == 0))
    assert not drive.escapes() and drive.holds_truth().all()
    assert drive.out("certified").all()
    prior, box = Estimate.prior(drive.config).stiffness, drive.out("stiffness")
    assert (box[..., 0] >= prior[:, 0]).all() and (box[..., 1] <= prior[:, 1]).all()


def test_a_car_that_does_not_brake_is_not_certified():
    drive = Drive("straight:length=90", faults="speed=15").run(4)
    assert drive.says("does not slow down") and not drive.outputs[-1].certified


def test_parked_wheels_stay_still_and_it_pulls_away():
    drive = Drive(speed=0.0, faults="speed=0@0+4", start_offset=0.2).run(9)
    assert np.ptp(drive.out("steering_angle", 0, 4)) < 1e-12 and drive.out("speed").min() > 0
    assert (
        drive.truth("vx")[-1] > 5 and abs(drive.error()[-1]) < 0.05 and drive.error().min() > -0.1
    )
    assert drive.out("certified").mean() > 0.95


def test_reversing_is_not_certified_and_teaches_nothing():
    drive = Drive(speed=-2.0, faults="speed=-2", start_steering=0.1).run(2)
    assert set(drive.out("reason")) == {"the car is reversing"} and not drive.out("speed").any()
    assert (drive.out("stiffness") == Estimate.prior(drive.config).stiffness).all()


def test_shadow_mode_learns_nothing_false_and_hands_over_smoothly():
    drive, person = Drive(BENDS), Drive(BENDS).keeper

    def shadow(measurement):
        assert drive.ask(measurement, engaged=False).certified
        return person.step(measurement)

    drive.run(4, shadow)
    wheels = drive.plant.truth.steering_angle
    drive.run(2)
    assert abs(drive.out("steering_angle", 4)[0] - wheels) < 0.01
    assert drive.out("certified").all() and abs(drive.error()).max() < 0.05


@pytest.mark.parametrize("fault", ["position_jump=0.4@1", "wind=2.5@1+1"])
def test_shadow_mode_loses_the_certificate_as_the_engaged_keeper_does(fault):
    drive, follower = Drive(BENDS, faults=fault), Drive(BENDS).keeper
    shadowed = []

    def both(measurement):
        shadowed.append(follower.step(measurement, engaged=False).certified)
        return drive.ask(measurement)

    engaged = drive.run(4, both).out("certified")
    assert np.argmin(shadowed) == np.argmin(engaged) > 0
    assert np.mean(shadowed) == pytest.approx(engaged.mean(), abs=0.04)


def test_shadow_mode_does_not_blame_a_car_that_swerves_and_brakes():
    drive = Drive(speed=8.0)

    def person(measurement):
        out = drive.ask(measurement, engaged=False)
        assert not any(code.startswith("escape") for code in out.faults)
        angle = 0.04 * np.cos(8 * measurement.time)
        return replace(out, steering_angle=angle, speed=0.0, acceleration=4.0)

    assert drive.run(3, person).truth("vx")[-1] < 1


def test_an_ordered_stop_keeps_the_lane_and_can_be_undone():
    drive = Drive(BENDS).run(2)
    drive.keeper.stop("the lane is stale")
    drive.run(5).keeper.resume()
    assert set(drive.out("reason", 2)) == {"the lane is stale"} and drive.truth("vx")[-1] < 0.1
    assert drive.run(2).outputs[-1].certified and drive.truth("vx")[-1] > 2
    assert abs(drive.error()).max() < 0.1


def test_the_same_calls_give_the_same_outputs():
    one, other = (Drive(BENDS, faults="nan@1+0.2 grip@3", start_offset=0.7).run(5) for _ in "ab")
    for ours, theirs in zip(one.outputs, other.outputs, strict=True):
        blank = {"stiffness": None, "tube": None, "state": None}
        assert replace(ours, **blank) == replace(theirs, **blank)


def test_a_straight_without_noise_is_certified_and_left_alone():
    drive = Drive(**QUIET).run(2)
    assert drive.out("certified").all() and abs(drive.out("steering_angle")).max() < 1e-9
