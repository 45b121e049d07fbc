"""Offset, bank, broken steering and bad input."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open_loop_car import Scene, bends, drive, errors, run, straight

from riap_control.config import load_config
from riap_control.errors import InputError
from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.signals import Measurement

CONFIG = load_config()
OFFSET = math.radians(0.5)
BARE = ("yaw_acceleration", "ay", "vy", "steering_angle")


def same(a, b):
    return all(
        np.array_equal(x, y) for x, y in zip(vars(a).values(), vars(b).values(), strict=True)
    )


@pytest.mark.parametrize(
    "scene",
    [
        Scene(offset=OFFSET),
        Scene(
            (0.7, 1.3), offset=-OFFSET, wanted=lambda t: min(2 * t, 2.2) if t < 16 else bends()(t)
        ),
        Scene(offset=lambda t: OFFSET * (t > 12)),
        Scene(offset=OFFSET, missing=("yaw_acceleration", "vy")),
        Scene((1.3, 1.3), offset=OFFSET, bank=0.294, feels_bank=False),
    ],
    ids=["steady", "begins in a bend", "steps", "no vy", "on a bank"],
)
def test_an_offset_is_learnt_and_does_not_mislead_the_set(scene):
    result = run(CONFIG, scene, 45)
    truth = scene.offset(45) if callable(scene.offset) else scene.offset
    assert result.inside.all() and not result.faulty[result.time > 25].any()
    assert not any(estimate.severe for estimate in result.estimates)
    assert result.last.steering_offset == pytest.approx(truth, abs=0.0015)
    assert abs(result.last.steering_offset - truth) <= result.last.steering_offset_error < OFFSET


@pytest.mark.parametrize("bank, felt", [(0.294, False), (-0.8, False), (1.0, True)])
def test_a_bank_is_learnt_and_does_not_mislead_the_set(bank, felt):
    result = run(CONFIG, Scene(bank=bank, feels_bank=felt), 40)
    assert result.inside.all() and (result.width < 0.25).all()
    assert not result.faulty[result.time > 5].any()
    assert abs(result.last.bank - bank) <= result.last.bank_error
    if felt:
        assert result.last.bank == pytest.approx(bank, abs=0.15)
    else:  # Gusts between the samples could give most of it, so only the far end is close.
        assert abs(result.last.bank) + result.last.bank_error < abs(bank) + 0.45


def test_a_bank_that_ends_is_forgotten():
    result = run(
        CONFIG, Scene(wanted=straight, bank=lambda t: 0.8 * (t < 15), feels_bank=False), 30
    )
    assert abs(result.estimates[290].bank - 0.8) <= result.estimates[290].bank_error < 0.55
    assert abs(result.last.bank) < 0.1 and result.last.bank_error < 0.45


@pytest.mark.parametrize("seed", range(6))
def test_an_extreme_disturbance_that_flips_is_not_learnt(seed):
    result = run(CONFIG, Scene((0.65, 0.65), wanted=straight, errors=errors("flip", seed)), 26)
    assert not any(e.steering_offset or e.fault for e in result.estimates)
    assert all(abs(e.bank) <= e.bank_error for e in result.estimates)


@pytest.mark.parametrize("learn", [True, False])
@pytest.mark.parametrize("missing", [BARE[:1], BARE[:2], BARE])
@pytest.mark.parametrize("gain, word, start", [(0.3, "gain", 0), (0.3, "gain", 8), (-1, "sign", 0)])
def test_a_wrong_gain_or_sign_is_severe_though_the_report_echoes(learn, missing, gain, word, start):
    scene = Scene(speed=9.0, gain=lambda t: gain if t >= start else 1.0, missing=missing)
    result = run(CONFIG, scene, start + 2.5, estimator=StiffnessEstimator(CONFIG, learn))
    assert start < result.first(lambda estimate: estimate.severe) < start + 1.5
    assert "steering" in result.last.fault and word in result.last.fault


def test_a_low_gain_at_speed_is_told_from_a_wet_road():
    result = run(CONFIG, Scene(gain=lambda t: 0.3 if t >= 20 else 1.0), 22)
    assert result.first(lambda estimate: estimate.fault) < 20.4 and result.last.severe


def test_wheels_that_do_not_follow_are_severe_but_not_while_a_person_steers():
    scene = Scene(speed=10.0, gain=0.3, echo=False)
    assert "do not follow" in run(CONFIG, scene, 2).last.fault
    shadow = StiffnessEstimator(CONFIG)
    for measurement, _, _ in drive(CONFIG, scene, 10):
        shadow.update(measurement)
        assert not shadow.estimate().fault


def test_a_severe_fault_outlasts_a_stop_until_it_is_acknowledged():
    estimator = run(CONFIG, Scene(speed=9.0, gain=-1.0), 1.5).estimator
    for step in range(400):
        estimator.update(Measurement(2 + step / 20, 0.0, 0.0, 0.0, max(9 - step / 5, 0.0)), 0.0)
    assert estimator.estimate().severe and "sign" in estimator.estimate().fault
    estimator.acknowledge()
    assert not estimator.estimate().severe and not estimator.estimate().fault


def test_a_severe_fault_ends_once_the_steering_has_proved_itself():
    result = run(CONFIG, Scene(speed=9.0, gain=lambda t: 0.3 if 8 <= t < 10 else 1.0), 30)
    assert result.estimates[260].severe and not result.last.fault and result.inside[-1]


def test_an_upside_down_imu_is_named():
    result = run(CONFIG, Scene(), 4, lambda m: replace(m, ay=-m.ay))
    assert "IMU" in result.last.fault and result.inside.all()


def test_an_ay_that_is_always_zero_counts_as_missing():
    zero = run(CONFIG, Scene(), 8, lambda m: replace(m, ay=0.0))
    missing = run(CONFIG, Scene(), 8, lambda m: replace(m, ay=None))
    assert same(zero.last, missing.last) and not zero.faulty.any()


def test_a_signal_that_comes_and_goes_does_not_blind_the_checks():
    def spoil(m):
        return replace(m, ay=None) if round(m.time * 20) % 2 else m

    assert run(CONFIG, Scene(speed=9.0, gain=-1.0), 2, spoil).last.severe


@pytest.mark.parametrize(
    "change, until, count",
    [
        ({"ay": 1e6}, 20.01, 1),
        ({"ay": 8.0}, 20.01, 1),
        ({"yaw_rate": 1.0}, 20.01, 1),
        ({"vx": math.nan, "ay": math.nan}, 20.16, 4),
        ({"time": math.inf}, 20.01, 1),
    ],
)
def test_spikes_and_nan_are_dropped_and_counted(change, until, count):
    result = run(CONFIG, Scene(), 24, lambda m: replace(m, **change) if 20 <= m.time < until else m)
    assert result.last.dropped == count and not result.faulty.any()
    assert result.last.stiffness == pytest.approx(run(CONFIG, Scene(), 24).last.stiffness, rel=0.03)


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: t + 100 if t < 15 else t - 15,
        lambda t: t if t < 15 else t + 1e6,
        lambda t: t if t < 15 else max(t - 2, 15),
        lambda t: t + 1.7e9,
    ],
    ids=["back", "forwards", "paused", "epoch"],
)
def test_learning_goes_on_across_jumps_of_the_clock(clock):
    result = run(CONFIG, Scene(), 40, lambda m: replace(m, time=clock(m.time)))
    assert result.inside.all() and (result.width < 0.25).all() and not result.faulty.any()


def test_repeats_and_reads_change_nothing():
    once, twice = StiffnessEstimator(CONFIG), StiffnessEstimator(CONFIG)
    for measurement, command, _ in drive(CONFIG, Scene(), 15):
        once.update(measurement, command)
        for _ in range(2):
            twice.update(measurement, command)
            twice.estimate().stiffness[:] = 0
    assert same(once.estimate(), twice.estimate())


CLEAN = list(drive(CONFIG, Scene(), 4))
WILD = st.floats() | st.floats(-30, 30) | st.sampled_from([None, 0, 10**400, "1", np.float32(1)])
ZERO_BOUNDS = {key: 0 for key in CONFIG.flat() if key.startswith(("bounds.", "estimator.max"))}
EXACT = load_config(overrides=ZERO_BOUNDS | {"tyres.front_stiffness": [1e5, 1e5]})


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    config=st.sampled_from([CONFIG, EXACT]),
    changes=st.dictionaries(st.sampled_from([*vars(CLEAN[0][0]), "command"]), WILD, max_size=3),
    start=st.integers(0, 60),
    length=st.integers(1, 60),
)
def test_no_input_raises_or_spoils_the_estimate(config, changes, start, length):
    estimator = StiffnessEstimator(config)
    fields = {key: value for key, value in changes.items() if key != "command"}
    for index, (measurement, command, _) in enumerate(CLEAN):
        if start <= index < start + length:
            measurement, command = replace(measurement, **fields), changes.get("command", command)
        estimator.update(measurement, command)
        e = estimator.estimate()
        (low, high), rest = e.stiffness.T, (e.steering_offset_error, e.bank_error)
        assert np.isfinite([*high, e.steering_offset, e.bank, *rest]).all() and min(rest) >= 0
        assert (low > 0).all() and (low <= e.nominal).all() and (e.nominal <= high).all()


@pytest.fixture(scope="module")
def learnt():
    return run(CONFIG, Scene(offset=OFFSET), 30).estimator


def test_the_offset_is_restored_and_the_grip_is_not(learnt, tmp_path):
    learnt.save(tmp_path / "car.json")
    fresh = StiffnessEstimator(load_config(overrides={"vehicle.mass": 1700}))
    prior = fresh.estimate().stiffness
    fresh.restore(tmp_path / "car.json")
    assert fresh.estimate().steering_offset == pytest.approx(learnt.estimate().steering_offset)
    assert (
        fresh.estimate().steering_offset_error > 0 and (fresh.estimate().stiffness == prior).all()
    )


def test_a_restored_offset_that_has_been_repaired_is_dropped(learnt, tmp_path):
    learnt.save(tmp_path / "car.json")
    fresh = StiffnessEstimator(CONFIG)
    fresh.restore(tmp_path / "car.json")
    assert run(CONFIG, Scene(wanted=straight), 3, estimator=fresh).last.steering_offset == 0


def test_nothing_learnt_restores_nothing(tmp_path):
    estimator = StiffnessEstimator(CONFIG)
    before = estimator.estimate()
    estimator.save(tmp_path / "car.json")
    estimator.restore(tmp_path / "car.json")
    assert same(before, estimator.estimate())


@pytest.mark.parametrize(
    "change, cause",
    [
        ('{"format": "riap_con', "corrupt"),
        ("[" * 50000, "corrupt"),
        ("[]", "not a saved"),
        ({"version": 2}, "newer"),
        ({"vehicle": {"wheelbase": 3.1, "width": 1.8, "mass": 1500}}, "another car"),
        ({"steering_offset": {"value": math.nan, "error": 0.001}}, "corrupt"),
        ({"steering_offset": {"value": 0.3, "error": 0.001}}, "max_steering_offset"),
        (None, "car.json"),
    ],
    ids=["cut", "deep", "other", "newer", "car", "nan", "large", "absent"],
)
def test_a_bad_file_is_refused_in_one_line(learnt, tmp_path, change, cause):
    path = tmp_path / "car.json"
    if isinstance(change, dict):
        learnt.save(path)
        change = json.dumps(json.loads(path.read_text()) | change)
    if change is not None:
        path.write_text(change)
    estimator = StiffnessEstimator(CONFIG)
    with pytest.raises(InputError, match=cause) as refusal:
        estimator.restore(path)
    assert "\n" not in str(refusal.value) and estimator.estimate().steering_offset == 0
