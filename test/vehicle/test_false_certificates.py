"""Inputs that would earn a certificate which is not true, unless the keeper sees through them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from closed_loop import BENDS, QUIET, Drive

from riap_control import LaneKeeper, Measurement, load_config
from riap_control.vehicle.signals import Estimate


def cruising(time, y=0.0, stamp=None):
    stamp = time if stamp is None else stamp
    return Measurement(stamp, 10 + 15 * time, y, 0.0, 15.0, 0.0, 0.0, steering_angle=0.0)


def keeper_on_a_straight(learn=True, **settings):
    keeper = LaneKeeper(load_config(overrides={"speed.target": 15.0, **settings}), learn)
    keeper.set_lane([[0, 0], [1500, 0]])
    return keeper


@pytest.mark.parametrize("spike", [{"vx": 0.0}, {"y": 0.5}, {"yaw_rate": 0.8}])
@pytest.mark.parametrize("jump", [-100.0, 100.0])
def test_a_spike_with_a_wrong_stamp_is_dropped_too(spike, jump):
    drive = Drive().run(1)
    drive.run(0.05, lambda m: drive.ask(replace(m, time=m.time + jump, **spike))).run(1.5)
    assert not drive.out("certified", 1)[0] and drive.out("speed").min() > 14
    assert drive.outputs[-1].certified and not drive.escapes()


@pytest.mark.parametrize("apart", [{"y": 0.9}, {"x": 0.0}])
def test_two_sources_on_two_clocks_are_named(apart):
    drive = Drive().run(1)

    def alternate(m):
        other = {name: getattr(m, name) + value for name, value in apart.items()}
        return drive.ask(replace(m, time=m.time + 500, **other) if len(drive.outputs) % 2 else m)

    drive.run(3, alternate)
    assert not drive.out("certified", 1.2).any()
    assert all("two_clocks" in out.faults for out in drive.outputs[30:])


@pytest.mark.parametrize("rate", [15, 25, 30])
def test_odometry_that_does_not_divide_into_the_period_is_not_certified(rate):
    keeper, times = keeper_on_a_straight(), np.round(np.arange(60) * 0.05 * rate) / rate
    outputs = [keeper.step(cruising(time)) for time in np.unique(times).tolist()]
    assert not any(out.certified for out in outputs[8:])
    assert {"uneven_steps", "slow_odometry"} & set(outputs[-1].faults)


def test_a_small_jitter_widens_the_tube_and_is_told():
    def last(jitter):
        keeper = keeper_on_a_straight()
        return [keeper.step(cruising(k * 0.05 + jitter * (k % 2))) for k in range(12)][-1]

    even, uneven = last(0.0), last(0.004)
    assert even.certified and uneven.certified and uneven.margin < even.margin - 0.01
    assert "early or late" in uneven.notice and not even.notice


@pytest.mark.parametrize(("latency", "limit"), [(0.2, 0), (6.0, 0), (math.nan, 0), (0.05, 0.03)])
def test_a_late_command_is_withdrawn_and_so_is_the_plan(latency, limit):
    keeper = keeper_on_a_straight(**{"control.max_latency": limit})
    assert keeper.step(cruising(0.0)).certified and keeper.sent(0.02).certified
    assert keeper.step(cruising(0.05)).certified
    late = keeper.sent(latency)
    assert (late.certified, late.faults, late.tube) == (False, ("command_late",), None)
    assert keeper.step(cruising(0.1), replan=False).mode != "holding"


def test_the_next_tube_knows_when_a_late_command_really_left():
    def wheels_soon(latency):
        keeper = keeper_on_a_straight()
        turned = keeper.step(cruising(0.0, y=0.3)).steering_angle
        keeper.sent(latency)
        tube = keeper.step(cruising(0.05, y=0.3)).tube
        return (tube.lower[2, 4] + tube.upper[2, 4]) / 2 / turned

    assert wheels_soon(0.0) > 0.3 and abs(wheels_soon(0.15)) < 0.01


@pytest.mark.parametrize(
    ("given", "bank", "offset"),
    [
        ({"bank": 0.4}, (0.4, 0.4), (0.003, 0.003)),
        ({"steering_offset": -0.002}, (0, 0), (-0.002, -0.002)),
        ({"bank_error": 0.1}, (-0.1, 0.1), (0.003, 0.003)),
    ],
)
def test_each_value_of_a_given_estimate_is_used_as_given(given, bank, offset):
    keeper = keeper_on_a_straight(False, **{"estimator.steering_offset": 0.003})
    keeper.set_estimate(replace(Estimate.prior(keeper.config), **given))
    out = keeper.step(cruising(0.0))
    assert out.certified and (out.bank, out.steering_offset) == (bank, offset)


def test_a_stale_set_that_lay_outside_the_prior_is_not_forgotten():
    keeper, box = keeper_on_a_straight(False), np.array([[50e3, 60e3], [80e3, 90e3]])
    keeper.set_estimate(Estimate(box, box.mean(axis=1)))
    keeper.step(cruising(0.0))
    keeper.set_estimate(None)
    assert keeper.step(cruising(0.05)).stiffness.tolist() == [[50e3, 135e3], [71.5e3, 148.5e3]]


@pytest.mark.parametrize("change", ["severe", "stop", "lane"])
def test_a_repeated_measurement_does_not_get_an_outdated_answer(change):
    keeper = keeper_on_a_straight(False)
    assert keeper.step(cruising(0.0)).certified
    if change == "severe":
        keeper.set_estimate(replace(Estimate.prior(keeper.config), fault="broken", severe=True))
    elif change == "stop":
        keeper.stop("broken")
    else:
        keeper.set_lane([[0, 2], [1500, 2]])
    out = keeper.step(cruising(0.0))
    assert not out.certified and (change == "lane" or (out.reason, out.speed) == ("broken", 0))


def test_steering_scale_is_applied_both_ways():
    usual = Drive(BENDS, **QUIET).run(3)
    scaled = Drive(BENDS, settings={"steering.scale": 1.25}, **QUIET).run(3)
    assert 1.25 * scaled.out("steering_angle") == pytest.approx(
        usual.out("steering_angle"), abs=1e-5
    )
    assert scaled.out("certified").all() and not scaled.escapes()


def test_shadow_mode_checks_the_wheels_against_the_commands_that_they_got():
    def share(faults):
        drive, watcher = Drive(BENDS, faults=faults), Drive(BENDS).keeper
        advice = []

        def ask(measurement):
            out = drive.ask(measurement)
            advice.append(watcher.step(measurement, engaged=False, applied=out.steering_angle))
            return out

        drive.run(4, ask)
        return np.mean([out.certified for out in advice])

    assert share("") == 1 and share("delay=0.2") < 0.5


@pytest.mark.parametrize("forgery", ["state", "estimate", "car"])
def test_a_planner_cannot_have_another_step_or_car_certified(forgery):
    keeper = keeper_on_a_straight(False)
    keeper.set_estimate(replace(Estimate.prior(keeper.config), bank_error=0.1))
    control = keeper._control
    honest = control._task

    def forged(*given):
        task = honest(*given)
        if forgery == "state":
            return replace(task, state=replace(task.state, radius=0 * task.state.radius))
        return replace(task, estimate=replace(task.estimate, bank_error=0.0))

    if forgery == "car":
        control.designs = keeper_on_a_straight(**{"bounds.position": 0.01})._control.designs
    else:
        control._task = forged
    out = keeper.step(cruising(0.0))
    assert not out.certified and "not for this step" in out.reason
