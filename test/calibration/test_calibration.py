"""Calibration against cars whose truth is known, and against real logs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from places import DATA
from recorded_drives import (
    MODEL_CAR,
    NOISE,
    SALOON,
    Car,
    as_log,
    drive,
    noisy,
    random_car,
    without,
)

from riap_control import InputError, load_config
from riap_control.calibration.calibrate import calibrate
from riap_control.files.logs import read_csv_log
from riap_control.sim.plant import Plant

LOGS = DATA / "logs"
real = pytest.mark.skipif(not LOGS.is_dir(), reason="the real logs are not in the repository")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def weave():
    return noisy(drive(gusts=0.5))


def run(columns, car=SALOON, commands=False, **settings):
    columns = columns if commands else without(columns, "command")
    return calibrate(as_log(columns), car.config(**settings))


def holds(result, car=SALOON, width=0.12):
    assert result.fits, result.reason
    low, high = result.stiffness.T
    return car.inside(result.stiffness) and ((high - low) / (high + low)).max() <= width


@pytest.mark.parametrize(("missing", "width"), [((), 0.12), (("ay",), 0.12), (("vy",), 0.3)])
def test_finds_stiffness_offset_and_biases(missing, width):
    log = noisy(drive(replace(SALOON, offset=0.0087), gusts=0.3))
    parked = noisy({name: np.zeros(400) for name in log} | {"time": np.arange(-5, -1, 0.01)})
    log = {name: np.r_[parked[name], values] for name, values in log.items()}
    log.update(ay=log["ay"] + 0.2, yaw_rate=log["yaw_rate"] - 0.006)
    result = run(without(log, *missing))
    found = result.parameters
    assert holds(result, width=width)
    assert found["estimator.steering_offset"] == pytest.approx(0.0087, abs=3e-4)
    assert found["estimator.yaw_rate_bias"] == pytest.approx(-0.006, abs=3e-4)
    if "ay" not in missing:
        assert found["estimator.lateral_acceleration_bias"] == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("witness", ["yaw", "ay"])
def test_gyro_bias_without_a_standstill(weave, witness):
    log = {**weave, "yaw_rate": weave["yaw_rate"] + 0.008}
    if witness == "yaw":
        heading = 3.0 + np.cumsum(weave["yaw_rate"]) * 0.01
        log = {**without(log, "ay"), "yaw": (heading + np.pi) % (2 * np.pi) - np.pi}
    assert run(log).parameters["estimator.yaw_rate_bias"] == pytest.approx(0.008, abs=5e-4)


def test_with_neither_vy_nor_ay_the_timing_must_be_known():
    log = without(noisy(drive(tones=(0.1, 0.5, 0.9))), "vy", "ay")
    assert "timing" in run(log).reason
    assert holds(run(log, **{"estimator.timing_error": 0.002}), width=0.25)


def test_a_placeholder_vy_is_ignored(weave):
    result = run({**weave, "vy": np.zeros(6000)})
    assert holds(result, width=0.3) and "vy never changes" in result.notes[0]


def test_a_model_car():
    assert holds(run(noisy(drive(MODEL_CAR, 25.0)), MODEL_CAR), MODEL_CAR)


@pytest.mark.parametrize("share", [1.0, 4.0])
def test_bounds_are_true_and_not_needlessly_wide(share):
    found = run(noisy(drive(gusts=2.0), share)).parameters
    keys = {"vy": "lateral_velocity", "ay": "lateral_acceleration", "steering": "steering_angle"}
    for name, key in {**keys, "yaw_rate": "yaw_rate"}.items():
        assert 1 <= found[f"bounds.{key}"] / (share * NOISE[name]) <= 1.8, key
    assert 0.55 <= found["bounds.lateral_disturbance"] <= 1.0
    assert 0.17 <= found["bounds.yaw_disturbance"] <= 0.35


def test_a_bound_that_the_user_set_is_not_lowered(weave):
    assert run(weave, **{"bounds.yaw_rate": 0.02}).parameters["bounds.yaw_rate"] == 0.02


@pytest.mark.parametrize(
    "car", [SALOON, replace(SALOON, lag=0.05, delay=0.3), replace(SALOON, rate=0.07)]
)
def test_steering_lag_delay_and_rate(car):
    found = run(noisy(drive(car, 40.0, tones=(0.1, 0.5, 1.3))), car, commands=True).parameters
    assert found["steering.time_constant"] == pytest.approx(car.lag, abs=0.015)
    assert found["steering.delay"] == pytest.approx(car.delay, abs=0.015)
    assert found.get("steering.max_rate", 10.0) == pytest.approx(car.rate, rel=0.05)
    assert found["bounds.actuator"] < 5e-4


def test_an_echo_of_the_command_is_not_a_perfect_actuator(weave):
    result = run({**weave, "steering": weave["command"]}, commands=True)
    assert holds(result) and "steering.delay" not in result.parameters


def test_a_wrong_actuator_gain_is_refused(weave):
    assert "0.3" in run({**weave, "command": weave["command"] / 0.305}, commands=True).reason


def test_spikes_gaps_and_a_clock_reset_do_no_harm(weave):
    random = np.random.default_rng(1)
    log = {name: values.copy() for name, values in weave.items()}
    for name, spike in {"ay": 1e6, "vy": 3.0, "yaw_rate": -0.5, "steering": 0.1, "vx": 50}.items():
        log[name][random.choice(6000, 60)] += spike
    log["vy"][1000:1300] = np.nan
    log["time"][4000:] -= 40.0
    log["time"][500] = 1.7e9
    result, clean = run(log), run(weave)
    assert holds(result) and result.spikes > 280
    np.testing.assert_allclose(result.stiffness, clean.stiffness, rtol=0.02)
    assert result.parameters["bounds.yaw_rate"] < 1.1 * clean.parameters["bounds.yaw_rate"]


def test_the_order_of_rows_does_not_matter(weave):
    for order in (np.arange(6000)[::-1], np.random.default_rng(0).permutation(6000)):
        moved = run({name: values[order] for name, values in weave.items()})
        assert moved.parameters == run(weave).parameters


def test_signals_at_different_rates(weave):
    log = {name: values.copy() for name, values in weave.items()}
    for name, every in {"vx": 20, "vy": 5, "steering": 2, "yaw_rate": 4}.items():
        log[name][np.arange(6000) % every != 1] = np.nan
    assert holds(run(log))


@pytest.mark.parametrize(
    ("name", "factor", "advice"),
    [
        ("steering", -1, "--scale steering=-1"),
        ("yaw_rate", -1, "--scale yaw_rate=-1"),
        ("vy", -1, "--scale vy=-1"),
        ("ay", -1, "--scale ay=-1"),
        ("ay", 1 / 9.81, "--unit ay=g"),
        ("steering", 57.3, "--unit steering=deg"),
        ("yaw_rate", 57.3, "--unit yaw_rate=deg/s"),
        ("vx", 3.6, "--unit vx=km/h"),
        ("steering", 2.0, "times what the path needs"),
        ("steering", 16.0, "steering ratio"),
        ("steering", 0.0, ""),
        ("yaw_rate", 0.0, "too little cornering"),
        ("vx", -1, "too little cornering"),
    ],
)
def test_a_wrong_sign_or_unit_is_named(weave, name, factor, advice):
    result = run({**weave, name: weave[name] * factor})
    assert not result.fits and advice in result.reason and not result.parameters
    assert result.stiffness[0].tolist() == SALOON.settings()["tyres.front_stiffness"]


@pytest.mark.parametrize("missing", [(), ("ay",)])
def test_vy_from_the_rear_axle_gives_its_mounting(weave, missing):
    log = without({**weave, "vy": weave["vy"] - SALOON.b * weave["yaw_rate"]}, *missing)
    result = run(log)
    assert holds(result, width=0.2)
    assert result.parameters["odometry.position"] == pytest.approx([-SALOON.b, 0], abs=0.1)
    assert holds(run(log, **{"odometry.position": [-SALOON.b, 0]}))


@pytest.mark.parametrize(("start", "end"), [(30, 60), (48, 60), (20, 40)])
def test_a_change_of_grip_is_covered_or_refused(start, end):
    result = run(noisy(drive(grip=lambda time: 0.6 if start < time < end else 1.0)))
    wet = replace(SALOON, front=0.6 * SALOON.front, rear=0.6 * SALOON.rear)
    covered = SALOON.inside(result.stiffness) and wet.inside(result.stiffness)
    assert covered if result.fits else "grip" in result.reason


def test_the_prior_trims_the_margin_but_cannot_exclude_the_truth(weave):
    assert run(weave, **{"tyres.front_stiffness": [76000, 2e5]}).stiffness[0, 0] == 76000
    assert "outside the prior" in run(weave, **{"tyres.front_stiffness": [9e4, 2e5]}).reason


def test_time_in_milliseconds_is_bad_input(weave):
    with pytest.raises(InputError, match="time=ms"):
        run({**weave, "time": weave["time"] * 1000})


@pytest.mark.slow
@settings(derandomize=True, max_examples=15, deadline=None, phases=[Phase.generate])
@given(
    seed=st.integers(0, 1000),
    speed=st.floats(10, 28),
    noise=st.sampled_from([0.0, 1.0, 8.0]),
    missing=st.sampled_from([(), ("ay",), ("vy",)]),
)
def test_never_a_confident_wrong_set(seed, speed, noise, missing):
    car = random_car(np.random.default_rng(seed))
    log = drive(car, 40.0, (0.7 * speed, 1.2 * speed), 3.5, gusts=min(noise, 1), seed=seed, every=4)
    result = run(without(noisy(log, noise, seed), *missing), car)
    assert car.inside(result.stiffness)
    assert result.fits or missing == ("vy",) or noise > 1


@pytest.mark.parametrize("missing", [(), ("ay",), ("vy",)])
def test_pacejka_tyres_under_feedback_on_a_banked_road(missing):
    config = load_config(overrides={"sim.faults": "offset=0.0087 bank=0.03"})
    plant, rows = Plant(config), []
    for _ in range(1400):
        m = plant.measure()
        phase = m.x / 14
        aim = np.sin(phase + 0.6) - m.y - 16 * (m.yaw - np.cos(phase + 0.6) / 14)
        command = 0.006 * aim - 2.9 * np.sin(phase + 0.5) / 14**2
        plant.command(command, 0.0 if m.time < 3 else 16.0 if m.time < 35 else 21.0)
        rows.append((m.time, m.vx, m.vy, m.yaw_rate, m.ay, m.steering_angle, command, m.yaw))
        plant.advance(0.05)
    names = ("time", "vx", "vy", "yaw_rate", "ay", "steering", "command", "yaw")
    log = without(dict(zip(names, np.transpose(rows), strict=True)), *missing)
    result = calibrate(as_log(log), config)
    assert holds(result, Car(front=85000, rear=121000), width=0.33 if "vy" in missing else 0.15)
    found = result.parameters
    # It takes both vy and ay to tell the bank from the offsets.
    error = 1.5e-3 if missing else 3e-4
    assert found["estimator.steering_offset"] == pytest.approx(0.0087, abs=error)
    assert missing or abs(found["estimator.lateral_acceleration_bias"]) < 0.03
    assert found["steering.time_constant"] + found["steering.delay"] == pytest.approx(
        0.22, abs=0.01
    )


def run_real(name, car, start=-np.inf, end=np.inf):
    prior = {"tyres.front_stiffness": [2e4, 2e5], "tyres.rear_stiffness": [2e4, 2e5]}
    return calibrate(read_csv_log(LOGS / name).adjusted({}, (), start, end), car.config(**prior))


@real
@pytest.mark.parametrize(("start", "end"), [(150, 425), (150, 287), (287, 425)])
def test_ferrari(start, end):
    ferrari = Car(982, 1605, 1.33, 1.07, front=62000, rear=95000)  # least squares, whole log
    result = run_real("ferrari250lm.csv", ferrari, start, end)
    assert holds(result, ferrari, width=0.3)
    assert np.mean([part.explained for part in result.verdict.held_out]) > 0.9


@real
def test_rav4_has_too_little_cornering():
    result = run_real("rav4_highway.csv", Car(1792, 2951, 1.166, 1.484))
    assert "too little cornering" in result.reason and "drive a minute" in result.reason
    assert result.stiffness.tolist() == [[2e4, 2e5]] * 2


@real
@pytest.mark.parametrize(("start", "end"), [(0, 476), (0, 238), (238, 476)])
@pytest.mark.slow
def test_iac_is_refused(start, end):
    result = run_real("iac_putnam.csv", Car(790, 1000, 1.248, 1.733), start, end)
    assert "does not follow its slip angle" in result.reason


@pytest.mark.parametrize("missing", [(), ("vy",)])
@pytest.mark.parametrize("ratio", [0.8, 1.0, 1.2])
def test_a_wrong_ratio_at_one_speed_is_named_and_covered(ratio, missing):
    log = without(noisy(drive(duration=40.0, speeds=(20, 20), gusts=0.3, every=4)), "command")
    result = run(without({**log, "steering": ratio * log["steering"]}, *missing))
    assert result.fits and SALOON.inside(result.stiffness)
    assert abs(result.verdict.ratio.value - ratio) <= result.verdict.ratio.error < 0.15
    assert any("times the true one" in note for note in result.notes) == (ratio != 1)


def test_a_late_wheel_angle_at_one_speed_is_not_taken_for_a_wrong_ratio():
    log = without(noisy(drive(speeds=(20, 20), every=4)), "command")
    result = run({**log, "steering": np.interp(log["time"] - 0.025, log["time"], log["steering"])})
    assert result.fits and SALOON.inside(result.stiffness) and not result.verdict.ratio.suspect


def test_steady_bends_at_one_speed_leave_the_ratio_open_and_say_so():
    result = run(noisy(drive(speeds=(12, 12), tones=(0.05,), gusts=1.0, every=4)))
    assert result.fits and any("gives a wrong set" in note for note in result.notes)
    assert any("cannot confirm the steering ratio" in note for note in result.notes)


@real
@pytest.mark.slow
def test_genesis():
    """The truth is taken from its owners' simulator, which this shares nothing with."""
    genesis = Car(2303.1, 5520.1, 1.5213, 1.4987, front=152838, rear=269702)
    result = calibrate(read_csv_log(LOGS / "genesis_fast_lap.csv"), genesis.config())
    assert holds(result, genesis, width=0.5)
    assert result.parameters["steering.scale"] == pytest.approx(3.02 / 2.7, abs=0.03)
    assert result.parameters["odometry.heading_offset"] == pytest.approx(np.radians(0.6), abs=2e-3)
