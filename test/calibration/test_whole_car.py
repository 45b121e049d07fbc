"""The steering, the speed loop and the sensors' mounting, on cars whose truth is known."""

import json
import math
from dataclasses import replace

import first_drive
import numpy as np
import pytest
from recorded_drives import SALOON, Car, as_log, drive, noisy, without

from riap_control import load_config
from riap_control.calibration.calibrate import calibrate
from riap_control.files.output import to_json
from riap_control.vehicle.estimation.alignment import at_centre_of_gravity
from riap_control.vehicle.signals import Measurement

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]
ORDINARY = Car(1600.0, 2700.0, 1.2, 1.5, *first_drive.STIFFNESS)


@pytest.fixture(scope="module")
def ordinary():
    return first_drive.record()


@pytest.fixture(scope="module")
def weave():
    return without(noisy(drive(speeds=(10, 22), gusts=0.2, every=4)), "command")


def run(columns, car=ORDINARY, **settings):
    result = calibrate(as_log(columns), car.config(**settings))
    assert not result.fits or car.inside(result.stiffness)
    return result


def fitted(columns, car=ORDINARY, **settings):
    result = run(columns, car, **settings)
    assert result.fits, result.reason
    return result.parameters


def with_pose(log, ahead=0.0, turned=0.0):
    """The twist integrated, for a sensor `ahead` of the centre of gravity and `turned` left."""

    def integral(rate):
        return np.r_[0, np.cumsum((rate[1:] + rate[:-1]) / 2 * np.diff(log["time"]))]

    yaw = integral(log["yaw_rate"])
    place = integral((log["vx"] + 1j * log["vy"]) * np.exp(1j * yaw)) + ahead * np.exp(1j * yaw)
    return {**log, "x": place.real, "y": place.imag, "yaw": yaw + turned}


def test_the_ordinary_car(ordinary):
    result = run(ordinary)
    found = result.parameters
    servo = 2 * found["steering.damping"] / found["steering.natural_frequency"]
    assert found["steering.delay"] + servo == pytest.approx(first_drive.LATENESS, abs=0.01)
    assert found["steering.natural_frequency"] == pytest.approx(18, rel=0.15)
    assert found["steering.max_rate"] == pytest.approx(0.4, rel=0.05)
    assert 1 <= found["bounds.backlash"] / first_drive.BACKLASH < 1.5
    assert found["speed.delay"] == pytest.approx(0.3, abs=0.05)
    assert found["speed.time_constant"] == pytest.approx(0.5, abs=0.05)
    assert 0.01 <= found["bounds.speed_scale"] < 0.013
    unchanged = ("steering.scale", "estimator.roll_gain", "odometry.heading_offset")
    assert [found[key] for key in unchanged] == [1, 1, 0] and found["odometry.position"] == [0, 0]
    assert found["vehicle.yaw_inertia"] == 2700
    assert set(result.findings.unseen) == {"bounds.position_drift", "bounds.heading_drift"}


def test_the_bounds_cover_the_loops_as_the_keeper_models_them():
    """The steering's delay is not known exactly, and the speed's falls between two periods."""
    true = {"steering_delay": 0.1234, "delay_jitter": 0.0, "speed_delay": 0.125, "hills": 0.0}
    log = first_drive.record(4, {f"sim.{name}": value for name, value in true.items()})
    found = fitted(log)
    assert abs(found["steering.delay"] - 0.1234) <= found["bounds.delay"] < 0.01
    late = round(found["speed.delay"] / 0.05)
    assert found["speed.delay"] == pytest.approx(0.05 * late)
    assert found["speed.delay"] + found["speed.time_constant"] == pytest.approx(0.625, abs=0.015)


def test_corrections_of_the_position_are_not_its_noise(ordinary):
    settings = {"bounds.position": 0.001, "bounds.position_jump": 0.1}
    assert 0.005 <= fitted(without(ordinary, "command"), **settings)["bounds.position"] < 0.01


@pytest.mark.parametrize("scale", [1.02, 0.94])
def test_the_scale_without_vy(ordinary, scale):
    log = {**ordinary, **{name: ordinary[name] / scale for name in ("steering", "command")}}
    found = fitted(without(log, "speed_cmd"))
    assert found["steering.scale"] == pytest.approx(scale, abs=0.01)
    assert found["steering.max_rate"] == pytest.approx(0.4, rel=0.05)
    assert 1 <= found["bounds.backlash"] / first_drive.BACKLASH < 1.5


@pytest.mark.parametrize("guess", [0.6, 1.5, 2.0])
def test_a_guessed_yaw_inertia_is_put_right_without_vy(ordinary, guess):
    log = without(ordinary, "command", "speed_cmd")
    found = fitted(log, **{"vehicle.yaw_inertia": guess * 2700})
    assert found["vehicle.yaw_inertia"] == pytest.approx(2700, rel=0.1)


def test_at_one_speed_the_yaw_inertia_is_said_to_be_unseen():
    result = run(without(noisy(drive(speeds=(20, 20), every=4)), "command", "vy"), SALOON)
    assert "wrong set" in result.findings.unseen["vehicle.yaw_inertia"]


def test_a_second_run_confirms_the_first(weave):
    log = {**weave, "steering": weave["steering"] / 1.12, "ay": 1.1 * weave["ay"]}
    log["vy"] = weave["vy"] - 0.0105 * weave["vx"] + 0.8 * weave["yaw_rate"]
    first = fitted(log, SALOON)
    truth = {"steering.scale": 1.12, "estimator.roll_gain": 1.1, "odometry.twist_angle": 0.0105}
    assert {key: first[key] for key in truth} == pytest.approx(truth, rel=0.02)
    assert first["odometry.position"][0] == pytest.approx(0.8, abs=0.1)
    second = fitted(log, SALOON, **first)
    assert all(second[key] == first[key] for key in (*truth, "odometry.position"))


@pytest.mark.parametrize("missing", [(), ("vy",)])
def test_a_van_that_rolls(weave, missing):
    result = run(without({**weave, "ay": 1.11 * weave["ay"]}, *missing), SALOON)
    assert result.parameters["estimator.roll_gain"] == pytest.approx(1.11, abs=0.015)
    assert result.verdict.fit.stiffness == pytest.approx([SALOON.front, SALOON.rear], rel=0.04)


def test_rear_axle_odometry_with_a_heading_offset_and_no_vy():
    log = first_drive.record(1, {"sim.faults": "rear_axle_odometry heading_bias=0.018"})
    found = fitted(without(log, "command", "speed_cmd"))
    assert found["odometry.heading_offset"] == pytest.approx(0.018, abs=0.001)
    assert found["odometry.position"] == pytest.approx([-1.5, 0], abs=0.25)


def test_what_is_found_puts_the_odometry_right():
    true = with_pose(without(drive(speeds=(10, 22), every=4), "command"))
    log = with_pose(true, ahead=-1.5, turned=0.02)
    twist = (true["vx"] + 1j * (true["vy"] - 1.5 * true["yaw_rate"])) * np.exp(-0.02j)
    log.update(vx=twist.real, vy=twist.imag)
    config = load_config(overrides=fitted(log, SALOON))
    names = ("time", "x", "y", "yaw", "vx", "vy", "yaw_rate")
    for row in (700, 1500, 2600):
        sample = at_centre_of_gravity(Measurement(*(log[name][row] for name in names)), config)
        for name, error in {"x": 0.03, "y": 0.03, "yaw": 3e-4, "vx": 0.002, "vy": 0.005}.items():
            assert getattr(sample, name) == pytest.approx(true[name][row], abs=error), name


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda log: with_pose(log, ahead=-1.5), "1.5 m behind"),
        (lambda log: with_pose({**log, "yaw_rate": -log["yaw_rate"]}) | log, "yaw turns -1"),
        (lambda log: with_pose(log, turned=math.pi / 2), "off the car's course"),
        (lambda log: with_pose({**log, "vx": 1.3 * log["vx"]}) | {"vx": log["vx"]}, "1.3 times"),
    ],
)
def test_a_pose_that_contradicts_the_twist_is_refused(weave, change, cause):
    assert cause in run(change(weave), SALOON).reason


def test_slow_noisy_steering():
    lag, rate = 0.4, 0.05
    traits = {"steering_frequency": 0, "steering_time_constant": lag, "steering_rate": rate}
    log = first_drive.record(2, {f"sim.{name}": value for name, value in traits.items()})
    log["steering"] += np.random.default_rng(0).normal(0, 0.002, len(log["time"]))
    found = fitted(without(log, "speed_cmd"))
    assert found["steering.natural_frequency"] == 0
    assert found["steering.time_constant"] == pytest.approx(lag, abs=0.04)
    assert found["steering.delay"] == pytest.approx(0.2, abs=0.04)
    assert found["steering.max_rate"] == pytest.approx(rate, rel=0.05)


def test_gentle_commands_that_contradict_the_configured_lag_replace_it():
    car = replace(SALOON, lag=0.5, delay=0.1)
    log = noisy(drive(car, tones=(0.05, 0.13), every=10), 3.0)
    result = run(log, car)
    found = result.parameters
    assert found["steering.delay"] + found["steering.time_constant"] == pytest.approx(0.6, abs=0.03)
    assert found["bounds.backlash"] == 0 and "steering.max_rate" in result.findings.unseen


def test_a_few_seconds_of_steps_in_a_person_s_drive(ordinary):
    sent = (ordinary["time"] > 8) & (ordinary["time"] < 20)
    found = fitted(
        {**without(ordinary, "speed_cmd"), "command": np.where(sent, ordinary["command"], np.nan)}
    )
    lateness = found["steering.delay"] + found["steering.time_constant"]
    assert lateness == pytest.approx(first_drive.LATENESS, abs=0.01)


def test_a_pose_that_is_repeated_between_fixes(ordinary):
    last = np.arange(len(ordinary["x"])) // 4 * 4
    log = {**ordinary, "x": ordinary["x"][last], "y": ordinary["y"][last]}
    assert fitted(without(log, "command", "speed_cmd"))["odometry.position"] == [0, 0]


def test_a_given_rate_limit_is_not_raised(ordinary):
    log = without(ordinary, "speed_cmd")
    assert fitted(log, **{"steering.max_rate": 0.3})["steering.max_rate"] == 0.3


def test_wheels_that_ignore_the_commands_for_a_while_are_refused(ordinary):
    overridden = (ordinary["time"] > 75) & (ordinary["time"] < 81)
    result = run({**ordinary, "command": np.where(overridden, 0.0, ordinary["command"])})
    assert "do not follow the commands, least of all from 73.0 to" in result.reason
    assert not result.parameters


@pytest.mark.parametrize(("lag", "word"), [(0.45, "later"), (0.01, "sooner")])
def test_without_a_wheel_angle_a_wrong_lag_is_refused(lag, word):
    car = replace(SALOON, lag=lag)
    log = without(noisy(drive(car, gusts=0.3, every=10)), "steering")
    assert word in run(log, car).reason
    assert run(log, car, **{"steering.time_constant": lag, "steering.delay": car.delay}).fits


def test_a_speed_that_ignores_its_commands_is_said_and_not_written(ordinary):
    result = run({**without(ordinary, "command"), "speed_cmd": ordinary["speed_cmd"][::-1]})
    assert result.fits and "speed.delay" not in result.parameters
    assert "does not follow" in result.findings.unseen["speed.delay"]


def test_a_copy_of_the_speed_is_not_a_perfect_speed_loop(weave):
    assert (
        "copies" in run({**weave, "speed_cmd": weave["vx"]}, SALOON).findings.unseen["speed.delay"]
    )


def test_a_weak_engine_does_not_pass_for_a_long_lag():
    log = first_drive.record(3, {"sim.max_acceleration": 1.2})
    result = run(without(log, "command"))
    assert result.parameters["speed.time_constant"] == pytest.approx(0.5, abs=0.1)
    assert any("at most 1.2 m/s², less than speed.acceleration" in note for note in result.notes)


def test_each_value_is_written_or_said_to_be_unseen():
    log = without(noisy(drive(speeds=(20, 20), every=4)), "command", "ay")
    result = run(log, SALOON)
    unseen = json.loads(to_json(result.as_json()))["unseen"]
    assert result.fits and not unseen.keys() & result.parameters.keys()
    wanted = (
        "steering.scale steering.delay steering.max_rate speed.delay bounds.speed_scale "
        "odometry.heading_offset odometry.position estimator.roll_gain"
    )
    assert all(key in unseen and key in result.as_text() for key in wanted.split())
