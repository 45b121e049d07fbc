"""Bad stamps, stale and spoilt measurements, and missing signals, in closed loop."""

import math
import warnings
from dataclasses import fields, replace

import numpy as np
import pytest
from closed_loop import BENDS, QUIET, Drive, check_output
from hypothesis import example, given, settings
from hypothesis import strategies as st

from riap_control import LaneKeeper, Measurement
from riap_control.vehicle.lane import fit_lane
from riap_control.vehicle.signals import Estimate


def bends(**sim):
    return Drive(BENDS, at=10.0, **sim)


@pytest.mark.parametrize("jump", [-100, 100, -0.05, 1.7e9])
def test_the_clock_jumps(jump):
    drive = bends(faults=f"clock_jump={jump}@3").run(4)
    assert drive.out("certified").all() and not drive.escapes()
    assert drive.outputs[-1].tube.time[0] == pytest.approx(3.95 + jump, abs=1e-6)
    assert abs(drive.error()).max() < 0.05


def test_stamps_that_stand_still_while_the_car_moves():
    drive = bends().run(3)
    drive.run(1, lambda m: drive.ask(replace(m, time=2.95))).run(0.5)
    assert drive.out("certified").mean() > 0.95 and not drive.escapes()
    assert abs(drive.error()).max() < 0.05


@pytest.mark.parametrize("calls", [1, 5, 40])
def test_a_paused_world_resumes_at_once(calls):
    drive = bends().run(3)

    def pause(measurement):
        outputs = [drive.ask(measurement) for _ in range(calls + 1)]
        assert outputs[1] is outputs[0] and not any(out.certified for out in outputs[2:])
        for before, out in zip(outputs, outputs[1:], strict=False):
            check_output(drive.config, out, before)
        drive.outputs[-1] = outputs[-2]
        return outputs[-1]

    drive.run(0.05, pause).run(1.5)
    assert drive.out("certified", 3.05).mean() > 0.9 and not drive.escapes(3.05)
    assert abs(drive.error()).max() < 0.1


@pytest.mark.parametrize("fault", ["frozen", "dropout", "nan"])
def test_without_odometry_it_follows_the_plan_stops_and_recovers(fault):
    drive = bends(faults=f"{fault}@3+3").run(7)
    assert not drive.out("certified", 3.05, 6).any()
    assert (drive.out("speed", 3, 3.4) > 14).all() and not drive.out("speed", 3.5, 6).any()
    assert drive.says("no usable odometry") and drive.out("certified", 6.5).all()
    assert abs(drive.error()).max() < 0.2 and not drive.escapes(3.05)


def test_a_pose_that_hangs_under_new_stamps_stops_the_car():
    drive = Drive().run(1)
    hung = drive.plant.measure()
    drive.run(1.5, lambda m: drive.ask(replace(hung, time=m.time)))
    assert not drive.out("certified", 1.05).any() and drive.says("does not move as the twist")
    assert not drive.out("speed", 1.8).any()


def test_odometry_at_half_the_rate_is_not_certified_but_is_followed():
    drive = bends().run(1)
    drive.run(4, lambda m: drive.ask(m if round(m.time / 0.05) % 2 else None))
    assert not drive.out("certified", 2).any() and drive.says("more slowly")
    assert abs(drive.error()).max() < 0.1


def test_slow_odometry_slows_below_the_speed_for_uncertified_driving():
    drive = Drive(speed=6.0, settings={"speed.uncertified": 6.0})
    drive.run(7, lambda m: drive.ask(m if round(m.time / 0.05) % 2 else None))
    assert drive.truth("vx")[-1] < 4


def test_a_measurement_that_coasting_has_overtaken_is_used():
    drive = bends().run(3)

    def late(measurement):
        drive.outputs[-1] = drive.keeper.coast(measurement.time + 0.02)
        return drive.ask(measurement)

    drive.run(0.05, late).run(0.5)
    assert drive.out("certified", 3).all() and not drive.escapes(3)


def test_quick_calls_keep_the_rate_limit():
    keeper, config = (drive := Drive()).keeper, drive.config
    times = 100 + 0.02 * np.arange(20)
    steps = [Measurement(t, 15 * (t - 99), 1.0, 0.0, 15.0, 0.0, 0.0) for t in times]
    angles = [keeper.step(m).steering_angle for m in steps]
    assert 0 < abs(np.diff(angles)).max() <= 0.02 * config.steering.max_rate


@pytest.mark.parametrize(
    ("field", "value"),
    [("ay", 1e6), ("ay", 9.0), ("x", 1e4), ("y", math.nan), ("yaw", 2.0), ("vx", 80.0)]
    + [("vy", 4.0), ("yaw_rate", 1.5), ("steering_angle", 0.4), ("time", math.inf)],
)
def test_a_spike_is_dropped_and_counted(field, value):
    drive = Drive(wiring=LaneKeeper).run(1)
    drive.run(0.05, lambda m: drive.ask(replace(m, **{field: value}))).run(0.5)
    assert drive.outputs[-1].dropped == 1 and drive.out("certified", 1.05).all()
    clean = Drive(wiring=LaneKeeper).run(1.55).out("steering_angle")
    assert drive.out("steering_angle") == pytest.approx(clean, abs=0.003)
    assert drive.holds_truth().all()


def test_an_imu_that_dies_as_nan_does_not_blind_the_checks():
    drive = bends(faults="actuator_gain=0.3@3")
    drive.run(4.5, lambda m: drive.ask(replace(m, ay=math.nan)))
    assert drive.out("certified", 0, 3).all() and drive.says("steering gain is wrong")


def test_a_jump_of_the_pose_is_named():
    drive = Drive(faults="position_jump=0.4@1").run(3)
    assert drive.says("jumped", 1, 1.2) and not drive.out("certified", 1, 1.5).any()
    assert drive.outputs[-1].certified


@pytest.mark.parametrize("degrees", [4, 20, 90, 180, -135])
def test_a_twist_in_the_map_frame_is_named_and_stops_the_car(degrees):
    far = 500 * np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])
    lane = fit_lane([[0, 0], far], config=Drive().config)
    drive = Drive(lane, 10.0, faults="twist_frame").run(3.5)
    assert not drive.out("certified").any() and drive.truth("vx")[-1] < 0.5
    assert all("map frame" in reason for reason in drive.out("reason", 0.1))
    assert abs(drive.error()).max() < 0.1


@pytest.mark.parametrize("missing", ["no_vy", "zero_vy", "no_imu", "no_vy no_imu no_steering"])
def test_missing_signals_widen_the_tube_and_it_stays_true(missing):
    extreme = {"tyres": "linear", "extreme": True, "gusts": 1, "rear_stiffness": 0.66}
    drive = bends(faults=missing, **extreme).run(6)
    assert drive.out("certified", 0.5).mean() > 0.95 and not drive.escapes()
    assert drive.truth("vx").min() > 10 and drive.clearance() > 0.5


def test_a_held_plan_loses_its_certificate_with_its_sensor():
    drive = Drive(faults="no_vy@1.5").run(1)
    drive.run(1, lambda m: drive.ask(m, replan=False))
    assert drive.out("certified", 0, 1.5).all() and not drive.out("certified", 1.5).any()


def test_an_estimate_that_is_taken_away_leaves_the_prior():
    drive = Drive(**QUIET)
    drive.keeper = keeper = LaneKeeper(drive.config, learn=False)
    keeper.use_lane(drive.lane)
    box = np.array([[80e3, 90e3], [115e3, 125e3]])
    keeper.set_estimate(Estimate(box, box.mean(axis=1)))
    assert (drive.run(0.2).outputs[-1].stiffness == box).all()
    keeper.set_estimate(None)
    assert (drive.run(0.2).outputs[-1].stiffness == Estimate.prior(drive.config).stiffness).all()
    assert drive.out("certified").all()
    with pytest.raises(ValueError, match="low ≤ high"):
        keeper.set_estimate(Estimate(box[:, ::-1], box.mean(axis=1)))


JUNK = st.one_of(
    st.floats(),
    st.floats(-160, 160),
    st.floats(-1.5, 1.5),
    st.sampled_from([None, "", "1", 10**400, 1j, [], True, np.zeros(2), np.float32(1), 1e9, 1e12]),
)
CHANGES = st.dictionaries(st.sampled_from([f.name for f in fields(Measurement)]), JUNK, max_size=4)
CALLS = st.tuples(CHANGES, st.sampled_from(["step", "step", "hold", "shadow", "coast", "other"]))


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(CALLS, st.integers(1, 4)), min_size=1, max_size=4), st.booleans())
@example([(({"vx": 149.0, "yaw": 3.0}, "step"), 4), (({}, "coast"), 4)], False)
@example([(({"y": 1e9, "vx": 0.0}, "step"), 4), (({}, "hold"), 2)], False)
def test_no_input_raises_warns_or_breaks_a_limit(calls, warm):
    drive = bends().run(0.1 * warm)
    keeper, last = drive.keeper, drive.outputs[-1] if warm else None
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for (changes, how), count in calls:
            for _ in range(count):
                m = replace(drive.plant.measure(), **changes)
                if how == "coast":
                    out = keeper.coast(m.time)
                else:
                    out = keeper.step(
                        changes if how == "other" else m, how != "hold", how != "shadow"
                    )
                check_output(drive.config, out, None if how == "shadow" else last)
                last = out if out.state is not None and how != "shadow" else None
                drive.plant.advance(0.05)


def test_a_small_jump_of_the_pose_is_not_certified_on_its_second_sample():
    drive = Drive(faults="position_jump=0.18@1+0.12").run(3)
    assert drive.says("jumped") and not drive.escapes() and drive.outputs[-1].certified


def test_a_bound_that_is_too_low_does_not_keep_winning_the_certificate_back():
    drive = Drive(faults="noise=2.2 no_steering").run(20)
    assert drive.says("left its tube") and drive.out("certified", 8).mean() < 0.2
