"""Θ̂ holds the truth, shrinks, and follows the grip."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from commonroad_car import drive_commonroad
from hypothesis import given, settings
from hypothesis import strategies as st
from open_loop_car import CHANNELS, Scene, bends, errors, run, straight

from riap_control.config import load_config
from riap_control.sim.chassis import commonroad_overrides
from riap_control.sim.sensors import BoundedNoise
from riap_control.vehicle.estimation.axles import Axles
from riap_control.vehicle.estimation.membership.balance import Balance
from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.signals import Estimate

CONFIG = load_config()
PRIOR = Estimate.prior(CONFIG).stiffness
MISSING = [
    (),
    ("yaw_acceleration",),
    ("yaw_acceleration", "ay"),
    ("yaw_acceleration", "vy"),
    ("yaw_acceleration", "steering_angle"),
    ("yaw_acceleration", "ay", "vy", "steering_angle"),
]
MODEL_CAR = {
    "vehicle.mass": 3.7, "vehicle.yaw_inertia": 0.047, "vehicle.width": 0.31,
    "vehicle.front_axle": 0.16, "vehicle.rear_axle": 0.17,
    "tyres.front_stiffness": [60, 125], "tyres.rear_stiffness": [65, 135],
    "steering.max_rate": 3.2, "steering.time_constant": 0.04, "steering.delay": 0.02,
    "control.period": 0.02, "bounds.yaw_rate": 0.01, "bounds.yaw_disturbance": 0.8,
    "bounds.lateral_velocity": 0.01, "bounds.position": 0.005, "bounds.speed": 0.03,
}  # fmt: skip


def falls(start, shares=(1.0, 1.0), factor=0.6):
    return lambda t: shares if t < start else (shares[0] * factor, shares[1] * factor)


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    kind=st.sampled_from(["benign", "constant", "flip", "random", "square", "following"]),
    seed=st.integers(0, 999),
    front=st.sampled_from([0.65, 1.0, 1.35]),
    rear=st.sampled_from([0.65, 1.0, 1.35]),
    speed=st.floats(6, 20),
    period=st.floats(5, 20),
    missing=st.sampled_from(MISSING),
)
def test_the_truth_stays_inside_whatever_the_errors_do(
    kind, seed, front, rear, speed, period, missing
):
    scene = Scene((front, rear), speed, bends(2.2, period), errors(kind, seed), missing=missing)
    drive = run(CONFIG, scene, 25)
    assert drive.inside.all()
    for estimate in drive.estimates:
        low, high = estimate.stiffness.T
        assert (low <= estimate.nominal).all() and (estimate.nominal <= high).all()
        assert not estimate.severe
        assert estimate.steering_offset == estimate.steering_offset_error == 0
        assert abs(estimate.bank) <= estimate.bank_error


@pytest.mark.parametrize("kind", ["benign", "constant", "flip", "random", "following"])
@pytest.mark.parametrize("shares", [(0.65, 1.35), (1.0, 1.0), (1.35, 0.9)])
def test_errors_within_their_bounds_raise_no_fault(kind, shares):
    assert not run(CONFIG, Scene(shares, errors=errors(kind, 3)), 30).faulty.any()


@pytest.mark.parametrize("share, seed", [(0.65, 20), (1.35, 37)])
def test_errors_that_chatter_and_then_push_the_fit_away_raise_no_alarm(share, seed):
    noise = BoundedNoise([1.0] * len(CHANNELS), (seed, 0), extreme=True)
    drive = run(CONFIG, Scene((share, share), 10.0, errors=lambda t, ay: noise.draw()), 14)
    assert drive.inside.all() and not drive.faulty.any()
    assert all(estimate.status != "changed" for estimate in drive.estimates)


def test_one_outlier_that_the_fit_allows_cuts_little():
    balance = Balance((0.5, 0.5), (1.0, 1.0), (0.0, 0.0, 0.0, 0.0, 0.0), 0.1, (0.0, 0.25))
    line = (100.0, 100.0, 0.0, 0.0)

    def stiffest(*readings):
        balance.half_planes(0.0, line)
        for time, ay in readings:
            balance.add((0.01, 0.01, ay, 0.0, 0.0, 0.5, 0.0), time, line)
        front, rear, _, value, _ = balance.half_planes(9.0, line)[0]
        return value / (front + rear)

    assert stiffest((0.0, 2.0), (1.0, 2.0)) == pytest.approx(125)
    assert stiffest((2.0, 1.55), (2.1, 1.55)) == pytest.approx(120)
    assert stiffest((3.0, 1.55)) == pytest.approx(102.5)


@pytest.mark.parametrize("shares", [(1.0, 1.0), (0.7, 1.3), (1.3, 1.0)])
def test_a_minute_of_bends_narrows_the_set_and_finds_the_stiffness(shares):
    drive = run(CONFIG, Scene(shares), 60)
    assert drive.inside.all() and (drive.width < 0.2).all()
    assert (drive.boxes[:, :, 0] >= PRIOR[:, 0]).all() and (
        drive.boxes[:, :, 1] <= PRIOR[:, 1]
    ).all()
    misses = np.array([estimate.nominal for estimate in drive.estimates]) / drive.truth - 1
    assert abs(misses[drive.time > 10]).max() < 0.06
    assert abs(np.diff(misses, axis=0)).max() < 0.03
    assert (drive.estimates[0].status, drive.last.status) == ("prior", "learning")


@pytest.mark.slow
@pytest.mark.parametrize(
    "number, share, multibody", [(1, 1.0, False), (2, 0.7, False), (3, 1.3, False), (2, 1.0, True)]
)
def test_commonroads_cars_braking_in_bends(number, share, multibody):
    config = load_config(overrides=commonroad_overrides(number))
    estimator = StiffnessEstimator(config)
    samples = drive_commonroad(
        config, number, share, 24, lambda t: 22.0 if t % 18 < 9 else 14.0, multibody
    )
    for measurement, command, truth in samples:
        estimator.update(measurement, command)
        estimate = estimator.estimate()
        low, high = estimate.stiffness.T
        assert (low <= truth).all() and (truth <= high).all() and not estimate.fault
    assert ((high - low) / (high + low) < 0.33).all()


def test_a_model_car_learns_and_sees_the_grip_fall():
    config = load_config(overrides=MODEL_CAR)
    scene = Scene(falls(15.2), 4.0, bends(2.2, 4.0), period=0.02)
    drive = run(config, scene, 22)
    before = drive.time < 15.2
    low, high = drive.boxes[before][-1].T
    assert ((high - low) / (high + low) < 0.27).all() and not drive.faulty[before].any()
    assert drive.inside[before | (drive.time > 16)].all()


@pytest.mark.parametrize("missing", MISSING[1:])
@pytest.mark.parametrize("shares, start", [((1.0, 1.0), 21), ((0.7, 0.7), 24)])
def test_the_set_reopens_when_the_grip_falls_below_the_prior(missing, shares, start):
    drive = run(CONFIG, Scene(falls(start, shares), 16.0, missing=missing), 36)
    assert drive.inside[(drive.time < start) | (drive.time > start + 2.5)].all()
    assert start < drive.first(lambda estimate: estimate.status == "changed") < start + 2.5
    assert not any(estimate.severe for estimate in drive.estimates) and not drive.last.fault
    assert drive.last.nominal == pytest.approx(drive.truth[-1], rel=0.08)


def test_a_fall_in_a_bend_is_a_fault_at_once_and_is_learnt_again():
    drive = run(CONFIG, Scene(falls(21)), 60)
    assert 21 < drive.first(lambda estimate: "grip" in estimate.fault) <= 21.4
    assert (~drive.inside & ~drive.faulty).sum() <= 7
    assert not drive.faulty[drive.time > 25].any() and (drive.width < 0.22).all()


@pytest.mark.parametrize(
    "stiffness",
    [falls(21, factor=0.75), falls(21, (0.7, 0.7), 1.7), lambda t: (1 - t / 150, 1 - t / 150)],
    ids=["small fall", "rise", "gradual"],
)
def test_other_changes_are_followed(stiffness):
    drive = run(CONFIG, Scene(stiffness), 60)
    assert drive.inside[(drive.time < 21) | (drive.time > 22.5)].all()


def test_a_car_that_starts_outside_the_prior_is_found():
    drive = run(CONFIG, Scene((0.45, 0.5), 15.0), 20)
    assert drive.inside[drive.time > 4].all() and not drive.last.fault


@pytest.mark.slow
def test_half_an_hour_of_straight_with_coarse_steering_only_reopens_the_set():
    def coarse(m):
        return replace(
            m, steering_angle=m.steering_angle - math.remainder(m.steering_angle, 0.00175)
        )

    learnt = run(CONFIG, Scene((0.9, 1.1)), 30)
    # Coarse steps take up the wheel angle's bound, so they replace its noise.
    noise, mask = errors("benign"), np.array(CHANNELS) != "angle"
    scene = Scene((0.9, 1.1), 25.0, straight, lambda t, ay: noise(t, ay) * mask)
    samples = []
    run(CONFIG, scene, 60, spoil=lambda m: samples.append(coarse(m)) or m)
    estimator, boxes = learnt.estimator, []
    for minute in range(30):
        for sample in samples[::2]:
            estimator.update(replace(sample, time=sample.time + 31 + 60 * minute))
        assert not estimator.estimate().fault
        boxes.append(estimator.estimate().stiffness)
    growth = np.diff([learnt.last.stiffness, *boxes], axis=0) * (-1, 1)
    assert growth.min() >= 0 and growth.sum() > 0
    assert (boxes[-1][:, 0] >= PRIOR[:, 0]).all() and (boxes[-1][:, 1] <= PRIOR[:, 1]).all()
    assert estimator.estimate().nominal == pytest.approx(learnt.last.nominal, rel=0.01)


@pytest.mark.parametrize("size", [1.5, 3, 10, 100])
def test_two_in_a_hundred_outliers_leave_the_truth_inside(size):
    rng, bounds = random.Random(size), CONFIG.bounds
    limits = {
        "vy": bounds.lateral_velocity, "yaw_rate": bounds.yaw_rate,
        "ay": bounds.lateral_acceleration, "steering_angle": bounds.steering_angle,
    }  # fmt: skip

    def spoil(m):
        if rng.random() > 0.02:
            return m
        name = rng.choice(sorted(limits))
        return replace(m, **{name: getattr(m, name) + rng.choice((-1, 1)) * size * limits[name]})

    drive = run(CONFIG, Scene(), 60, spoil)
    assert drive.inside.all() and (drive.width < 0.25).all() and not drive.faulty.any()


def test_saturated_tyres_are_a_fault_and_teach_nothing():
    def wanted(t):
        return bends()(t) if t < 24 else min(2 * (t - 24), 7.8) if t < 33 else 0.0

    drive = run(CONFIG, Scene((1.0, 1.1), wanted=wanted, friction=1.0), 42)
    assert all("saturated" in e.fault for e in drive.estimates[540:660])
    assert drive.inside.all() and not drive.last.fault
    assert drive.estimates[660].nominal == pytest.approx(drive.estimates[540].nominal, rel=0.01)


@pytest.mark.parametrize("change", [{"vx": -2.0}, {"vx": 0.0}, {"vx": 1.5}])
def test_nothing_is_learnt_when_reversing_or_slow(change):
    drive = run(CONFIG, Scene((0.7, 0.7)), 10, lambda m: replace(m, **change))
    assert (drive.boxes == PRIOR).all() and drive.last.status == "prior"


@pytest.mark.parametrize("start", [0, 20.5])
def test_a_lateral_velocity_of_zero_is_found_out(start):
    drive = run(
        CONFIG, Scene((0.7, 0.8)), 35, lambda m: replace(m, vy=0.0) if m.time >= start else m
    )
    patience = 2.1 if start else 0.3
    assert start < drive.first(lambda e: not e.lateral_velocity_usable) <= start + patience
    assert drive.inside.all() and not drive.faulty.any()
    assert drive.last.nominal == pytest.approx(drive.truth[-1], rel=0.05)


def test_an_exact_straight_does_not_condemn_the_lateral_velocity():
    drive = run(CONFIG, Scene(wanted=straight, errors=errors("none")), 5)
    assert drive.last.lateral_velocity_usable


@pytest.mark.parametrize("how", ["learn", "enabled"])
def test_without_learning_the_prior_is_kept_and_checked(how):
    config = load_config(overrides={"estimator.enabled": how != "enabled"})
    estimator = StiffnessEstimator(config, learn=how != "learn")
    drive = run(config, Scene(falls(15, (0.8, 0.8))), 30, estimator=estimator)
    assert (drive.boxes == PRIOR).all()
    assert not drive.faulty[drive.time < 15].any() and drive.faulty[drive.time > 15.5].all()
    assert "grip" in drive.last.fault
    estimator.assume(PRIOR * (0.5, 1.0))
    assert not estimator.estimate().fault


def test_sensor_rate_learns_as_the_control_rate_does():
    drive = run(CONFIG, Scene(period=0.005), 30)
    assert drive.inside.all() and (drive.width < 0.25).all() and not drive.faulty.any()


def test_calibrated_biases_are_taken_off():
    biases = {"lateral_acceleration_bias": 2.0, "yaw_rate_bias": 0.05, "steering_offset": 0.03}
    config = load_config(overrides={f"estimator.{key}": value for key, value in biases.items()})

    def spoil(m):
        return replace(m, ay=m.ay + 2.0, yaw_rate=m.yaw_rate + 0.05)

    drive = run(config, Scene(speed=10.0, offset=0.03), 30, spoil)
    assert drive.inside.all() and not drive.faulty.any()
    assert (drive.last.steering_offset, drive.last.steering_offset_error) == (0.03, 0.0)


@pytest.mark.parametrize("missing", [MISSING[0], MISSING[2], MISSING[4]])
@pytest.mark.parametrize(
    "speed, shares",
    [(5.5, (1.35, 1.35)), (12.0, (0.65, 0.65)), (20.0, (0.65, 1.35)), (32.0, (1.0, 1.35))],
)
def test_every_bound_is_true_before_any_margin_and_some_are_nearly_met(
    monkeypatch, missing, speed, shares
):
    car = Axles(CONFIG)
    f, r = shares[0] / car.front.middle, shares[1] / car.rear.middle
    used = []

    def record(self, equation, time, line):
        front, rear, value, *errors, skew = equation
        bound = errors[0] * f + errors[1] * r + errors[2] + skew * abs(f - r)
        used.append(abs(front * f + rear * r - value) / bound)
        return True

    monkeypatch.setattr(Balance, "add", record)
    run(CONFIG, Scene(shares, speed, bends(2.4, 6), errors("random"), missing=missing), 20)
    assert 0.6 < max(used) <= 1
