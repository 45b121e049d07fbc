"""Rounded signals, and wheels that are not where the commands should have put them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from closed_loop import BENDS, Drive
from hypothesis import given, settings
from hypothesis import strategies as st

from riap_control.vehicle.sensing.quantisation import QuantisationDetector


def steps_found(values, bound=0.001):
    resolution = QuantisationDetector(bound)
    return np.array([2 * resolution.update(float(value)) for value in values])


def wandering(seed):
    return (
        0.02 * np.sin(np.arange(300) / 40) + np.random.default_rng(seed).uniform(-1, 1, 300) / 1e3
    )


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(3e-4, 5e-3), st.floats(-0.3, 0.3), st.booleans())
def test_the_step_of_a_rounded_signal_is_found(seed, step, zero, single):
    values = zero + step * np.round(wandering(seed) / step)
    found = steps_found(values.astype(np.float32) if single else values)
    assert found[40:] == pytest.approx(step, rel=0.01)


def test_a_spike_does_not_hide_the_step_and_a_continuous_signal_ends_it():
    values = 0.002 * np.round(wandering(0) / 0.002)
    values[100], values[200:] = 0.01234567, wandering(1)[200:]
    found = steps_found(values)
    assert found[20:200] == pytest.approx(0.002) and not found[205:].any()


@pytest.mark.parametrize(
    "values",
    [wandering(0), [0.001, -0.001] * 9, 0.02 * np.arange(20), [0, 0, 0.3, 0.3, 0], [0.0] * 9],
    ids=["noise", "errors at their bounds", "ramp", "jump", "constant"],
)
def test_other_signals_have_no_step(values):
    assert not steps_found(values).any()


def test_the_grid_of_floats_is_no_step():
    settling = 0.05 - 0.01 * 0.6 ** np.arange(120) + np.resize([0.001, 0.001, -0.001], 120)
    assert not steps_found(settling).any()


def test_a_rounded_wheel_angle_is_certified_truly_at_full_speed():
    drive = Drive(BENDS, faults="steering_steps").run(8)
    assert drive.out("certified").all() and not drive.escapes() and drive.truth("vx").min() > 13
    assert "steering_angle comes in steps of 0.00175" in drive.outputs[-1].notice


@pytest.mark.parametrize(("name", "step"), [("yaw_rate", 0.005), ("vy", 0.05)])
def test_a_rounded_twist_is_certified_truly(name, step):
    drive = Drive(BENDS)
    drive.run(6, lambda m: drive.ask(replace(m, **{name: step * round(getattr(m, name) / step)})))
    assert drive.out("certified", 2).mean() > 0.95 and not drive.escapes(1)
    assert f"{name} comes in steps of {step}" in drive.outputs[-1].notice


@pytest.mark.slow
def test_late_steering_is_named_and_allowed_for_until_it_ends():
    drive = Drive(BENDS, faults="delay=0.04@2+18").run(20)
    assert len(drive.escapes()) <= 3 and not drive.escapes(4)
    assert drive.out("certified", 12).mean() > 0.9 and drive.truth("vx")[-1] > 5
    fits = re.search(r"later than configured: steering.delay = (\S+)", drive.outputs[-1].notice)
    assert float(fits[1]) == pytest.approx(0.14, abs=0.011)
    drive.run(20)
    assert drive.out("certified", 25).all() and not drive.escapes(20)
    assert not drive.outputs[-1].notice and drive.truth("vx")[-1] > 13


def test_a_stop_does_not_wipe_out_a_proven_delay():
    drive = Drive(BENDS, speed=6.0, faults="delay=0.06").run(6)
    drive.keeper.stop("a red light")
    drive.run(16).keeper.resume()
    assert "later than configured" in drive.outputs[-1].notice
    assert drive.run(4).out("certified", 22).mean() > 0.9 and not drive.escapes(6)


def test_a_held_plan_covers_late_steering():
    drive = Drive(BENDS, speed=6.0, faults="delay=0.05", tyres="linear", gusts=1, noise=1).run(12)
    assert drive.outputs[-1].certified
    drive.run(2.5, lambda m: drive.ask(m, replan=False))
    assert drive.out("certified", 12).all() and not drive.escapes(6)
    assert set(drive.out("mode", 12)) == {"holding"}


@pytest.mark.parametrize("bias", [0.0015, 0.005])
@pytest.mark.slow
def test_a_biased_wheel_angle_is_allowed_for_and_not_taken_for_a_delay(bias):
    drive = Drive(BENDS, speed=8.0)
    drive.run(16, lambda m: drive.ask(replace(m, steering_angle=m.steering_angle + bias)))
    assert drive.out("certified", 10).mean() > 0.9 and not drive.escapes(2)
    assert "bounds.steering_angle is low" in drive.outputs[-1].notice


def test_noise_past_the_bounds_keeps_the_certificate_away_while_it_lasts():
    drive = Drive(BENDS, faults="noise=1.8@2+8").run(15)
    assert not drive.out("certified", 3.5, 10).any() and drive.out("certified", 14).all()


def test_errors_at_their_bounds_need_no_allowance():
    drive = Drive(BENDS, tyres="linear", extreme=True, gusts=1, noise=1, start_offset=0.4).run(8)
    assert drive.out("certified").all()
    drive.keeper.stop("parked")
    assert not any(drive.run(15).out("notice"))
