"""The estimator under the errors of config/ordinary.yaml, each at its bound."""

from dataclasses import replace

import numpy as np
import pytest
from harmful_car import SHARP, Trip, drive, harm, ordinary, run, surging
from open_loop_car import bends

from riap_control.vehicle.estimation.membership.balance import Balance
from riap_control.vehicle.fault import Code
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.parity import HeadingParity, YawRateParity
from riap_control.vehicle.sensing.plausibility import PlausibilityCheck
from riap_control.vehicle.sensing.screen import Screen
from riap_control.vehicle.signals import Estimate

CONFIG = ordinary()
PRIOR = Estimate.prior(CONFIG).stiffness


def banked(t):
    """From 0.8 m/s² to one side to as much to the other, at the fastest rate."""
    return abs((0.3 * t + 0.8) % 3.2 - 1.6) - 0.8


def strict(config):
    estimator = replace(config.estimator, assume_level=False)
    return replace(config, estimator=estimator, bounds=replace(config.bounds, bank_rate=0.3))


@pytest.mark.parametrize("kind", ["constant", "following", "square", "random"])
@pytest.mark.parametrize(
    "name, shares, speed, with_vy",
    [
        ("ordinary", (0.85, 1.15), 22.0, False),
        ("ordinary", (0.85, 0.85), 10.0, False),
        ("rtk", (1.15, 0.85), 15.0, False),
        ("ordinary", (1.15, 1.15), 15.0, True),
    ],
)
def test_the_truth_stays_inside_and_nothing_is_blamed(kind, name, shares, speed, with_vy):
    trip = Trip(shares, speed, bends(1.8, 9), harm(kind, round(speed)), surging, banked)
    trip.with_vy = with_vy
    result = run(strict(ordinary(name)), trip, 18)
    assert result.inside.all() and not result.faulty.any()
    for time, estimate in zip(result.time, result.estimates, strict=True):
        assert abs(estimate.bank - banked(time)) <= estimate.bank_error
        assert abs(estimate.steering_offset) <= estimate.steering_offset_error


@pytest.mark.parametrize("with_vy", [True, False])
@pytest.mark.parametrize(
    "settings, acceleration",
    [
        ({}, 0.0),
        ({}, surging),
        ({"bounds.backlash": 0.00175}, 0.0),
        ({"bounds.speed_scale": 0.03}, 0.0),
        ({"bounds.delay": 0.01}, 0.0),
    ],
    ids=["servo", "load transfer", "backlash", "speed scale", "delay"],
)
def test_each_error_alone_leaves_every_bound_true(monkeypatch, with_vy, settings, acceleration):
    config, used = ordinary(**SHARP | settings), []
    body = config.vehicle
    masses = body.mass * np.array([body.rear_axle, body.front_axle]) / body.wheelbase
    f, r = (PRIOR.mean(axis=1) / masses) ** (1 if with_vy else -1)

    def record(self, equation, time, line):
        front, rear, value, *slack, skew = equation
        bound = slack[0] * f + slack[1] * r + slack[2] + skew * abs(f - r)
        used.append(abs(front * f + rear * r - value) / bound)
        return True

    monkeypatch.setattr(Balance, "add", record)
    trip = Trip(wanted=bends(2.2, 7), errors=harm("square", 3), acceleration=acceleration)
    trip.with_vy = with_vy
    run(config, trip, 8)
    assert len(used) > 50 and max(used) <= 1


@pytest.mark.parametrize("shares", [(0.87, 1.13), (1.13, 0.87)])
def test_without_vy_the_understeer_narrows_the_band(shares):
    result = run(CONFIG, Trip(shares, 22.0), 30)
    low, high = np.clip(result.last.stiffness_ratio, *(PRIOR[0] / PRIOR[1, ::-1]))
    assert result.inside.all() and (high - low) / (high + low) < 0.22  # the prior's is 0.29


@pytest.mark.parametrize("side", [1, -1])
def test_a_heading_that_drifts_with_the_bends_does_not_widen_the_set(side):
    def errors(t, ay, rest=harm("benign", 1)):  # noqa: B008
        return rest(t, ay) | {"heading": side * np.sign(ay)}

    result = run(CONFIG, Trip(wanted=bends(2.2, 16), errors=errors), 30)
    assert (result.boxes == PRIOR).all()
    assert all(estimate.status != "changed" for estimate in result.estimates)


def pose_faults(config, errors):
    """What the checks on the pose say of a drive of this car, when it is declared as ordinary."""
    car = Car.of(CONFIG)
    screen, found = Screen(car), set()
    plausibility, turning, heading = PlausibilityCheck(car), YawRateParity(car), HeadingParity(car)
    for measurement, _, truth in drive(config, Trip(errors=errors), 12):
        sample = screen.read(measurement)
        found |= {plausibility.check(sample)[1], turning.check(sample)[1]}
        found.add(heading.check(sample, truth.vy, 0.0))
    return found - {None}


@pytest.mark.parametrize("kind", ["following", "square", "random"])
def test_drift_and_corrections_within_their_bounds_pass_the_checks_on_the_pose(kind):
    assert not pose_faults(CONFIG, harm(kind))


def test_a_correction_past_its_bound_is_named_though_the_drift_is_within_its_own():
    def errors(t, ay, rest=harm("benign")):  # noqa: B008
        return rest(t, ay) | {"drift": -1.0 if t < 6 else 1.0}

    assert Code.POSE_JUMP in pose_faults(ordinary(**{"bounds.position_jump": 0.35}), errors)


@pytest.mark.parametrize("slow, speed, side", [("heading", 15.0, -1), ("drift", 20.0, 1)])
def test_a_localiser_that_begins_to_err_in_a_bend_is_no_change_of_grip(slow, speed, side):
    def errors(t, ay, rest=harm("benign", 1)):  # noqa: B008
        return rest(t, ay) | {"heading": 0.0, "drift": 0.0, slow: side * float(t > 20)}

    trip = Trip(speed=speed, wanted=lambda t: bends()(min(t, 15)), errors=errors)
    assert all(estimate.status != "changed" for estimate in run(CONFIG, trip, 28).estimates)


@pytest.mark.parametrize("name, by", [("ordinary", 6.0), ("rtk", 1.5)])
def test_a_fall_in_grip_is_found_from_the_poses(name, by):
    result = run(ordinary(name), Trip(lambda t: (1, 1) if t < 21 else (0.6, 0.6)), 32)
    assert result.inside[(result.time < 21) | (result.time > 21 + by)].all()
