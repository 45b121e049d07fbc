"""Sensors with their own rates, latencies and mounting points."""

import math

import pytest
from open_loop_car import Scene, bends, drive, errors

from riap_control.config import load_config
from riap_control.vehicle.estimation.alignment import SensorAligner
from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.signals import Measurement

CONFIG = load_config()


def odometry(time):
    return Measurement(time, 0.0, 0.0, 0.0, 10.0)


def test_late_sensors_away_from_the_centre_give_the_centres_measurement():
    config = load_config(
        overrides={
            "estimator.imu_position": [1.5, 0.4], "estimator.imu_latency": 0.06,
            "estimator.steering_latency": 0.1, "estimator.odometry_latency": 0.02,
        }
    )  # fmt: skip
    scene = Scene(speed=10.0, wanted=bends(2.5, 4), errors=errors("none"), missing=(), period=0.005)
    truth = [sample for sample, _, _ in drive(config, scene, 12)]
    aligner, estimator, aligned = SensorAligner(config), StiffnessEstimator(config), []
    for now in range(20, len(truth)):
        stamp = truth[now].time
        if now % 2 == 1:
            m = truth[now - 12]
            felt = m.ay + 1.5 * m.yaw_acceleration - 0.4 * m.yaw_rate**2
            aligner.add_imu(stamp, felt, m.yaw_rate)
        if now % 7 == 0:
            aligner.add_steering(stamp, truth[now - 20].steering_angle)
        if now % 4 == 0:
            m = truth[now - 4]
            aligner.add_odometry(Measurement(stamp, m.x, m.y, m.yaw, m.vx, m.vy, m.yaw_rate))
        aligned += aligner.ready()
    assert len(aligned) > 580
    for m in aligned[5:]:
        true = truth[round(m.time / 0.005)]
        assert m.yaw_rate == true.yaw_rate
        assert m.ay == pytest.approx(true.ay, abs=0.03)
        assert m.steering_angle == pytest.approx(true.steering_angle, abs=3e-4)
        estimator.update(m)
    assert estimator.estimate().nominal == pytest.approx([100000, 110000], rel=0.02)


def test_control_gets_the_freshest_values_at_once_and_never_stale_ones():
    aligner = SensorAligner(CONFIG)
    aligner.add_acceleration(1.0, 2.0, 0.5)
    aligner.add_steering(1.0, 0.1)
    aligner.add_steering(1.01, math.nan)
    fresh, stale = aligner.complete(odometry(1.03)), aligner.complete(odometry(1.5))
    assert (fresh.ay, fresh.yaw_acceleration, fresh.steering_angle) == (2.0, 0.5, 0.1)
    assert (stale.ay, stale.yaw_acceleration, stale.steering_angle) == (None, None, None)


def test_a_sensor_that_dies_delays_samples_briefly_and_loses_none():
    aligner, got = SensorAligner(CONFIG), []
    for step in range(40):
        if step < 10:
            aligner.add_imu(step / 20, 1.0, 0.0)
        aligner.add_odometry(odometry(step / 20))
        got += aligner.ready()
        assert len(got) > step - 6
    assert [m.ay for m in got] == [1.0] * 10 + [None] * 30


def test_a_clock_that_jumps_back_starts_afresh():
    aligner = SensorAligner(CONFIG)
    aligner.add_steering(100.0, 0.3)
    aligner.add_odometry(odometry(100.02))
    assert aligner.ready() == []
    aligner.add_steering(0.0, 0.1)
    aligner.add_odometry(odometry(0.0))
    assert [(m.time, m.steering_angle) for m in aligner.ready()] == [(100.02, None), (0.0, 0.1)]


def test_commands_count_from_after_their_stamp_until_they_stop():
    aligner = SensorAligner(CONFIG)
    aligner.add_command(1.0, 0.1)
    aligner.add_command(1.05, 0.2)
    assert [aligner.command_before(t) for t in (1.0, 1.05, 1.1, 2.0)] == [None, 0.1, 0.2, None]


def test_the_roll_gain_is_taken_off_ay():
    aligner = SensorAligner(load_config(overrides={"estimator.roll_gain": 1.11}))
    aligner.add_imu(1.0, 2.22, 0.0)
    assert aligner.complete(odometry(1.0)).ay == pytest.approx(2.0)
