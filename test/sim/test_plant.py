"""The simulated car, against other integrators and CommonRoad's own vehicle model."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from vehiclemodels.init_std import init_std
from vehiclemodels.vehicle_dynamics_std import vehicle_dynamics_std

from riap_control import InputError, load_config
from riap_control.sim.chassis import commonroad_overrides, commonroad_parameters
from riap_control.sim.faults import KINDS, parse_faults
from riap_control.sim.plant import Plant

QUIET = {"sim.noise": 0, "sim.gusts": 0, "sim.command_timeout": 0}
F1TENTH = {
    "vehicle.mass": 3.74, "vehicle.yaw_inertia": 0.047, "vehicle.width": 0.31,
    "vehicle.front_axle": 0.159, "vehicle.rear_axle": 0.171,
    "tyres.front_stiffness": [60, 130], "tyres.rear_stiffness": [65, 135],
}  # fmt: skip


def plant(yaw=0.0, **sim):
    overrides = QUIET | sim.pop("more", {}) | {f"sim.{key}": value for key, value in sim.items()}
    return Plant(load_config(overrides=overrides), yaw=yaw)


def cornering(**sim):
    car = plant(start_speed=15, **sim)
    car.command(0.02, 15)
    car.advance(3)
    return car


def test_linear_plant_agrees_with_another_integrator():
    car = plant(tyres="linear", start_speed=20, front_stiffness=0.7, rear_stiffness=1.3)
    front, rear = 0.7 * 100e3, 1.3 * 110e3

    def slope(_, state, aim):
        _, _, yaw, vx, vy, r, angle = state
        forces = front * (angle - (vy + 1.2 * r) / vx), -rear * (vy - 1.5 * r) / vx
        return [
            vx * math.cos(yaw) - vy * math.sin(yaw), vx * math.sin(yaw) + vy * math.cos(yaw), r,
            np.clip((12 - vx) / 0.5, -5, 5), sum(forces) / 1500 - vx * r,
            (1.2 * forces[0] - 1.5 * forces[1]) / 2500, np.clip((aim - angle) / 0.12, -0.4, 0.4),
        ]  # fmt: skip

    commands = np.repeat([0.03, -0.06, 0.08, 0.0], 12)
    state = [0, 0, 0, 20, 0, 0, 0]
    for command, delayed in zip(commands, [0, 0, *commands], strict=False):
        car.command(command, 12)
        car.advance(0.05)
        state = solve_ivp(slope, (0, 0.05), state, args=(delayed,), rtol=1e-10, atol=1e-12).y[:, -1]
        truth = car.truth
        got = [*astuple(truth)[1:7], truth.steering_angle]
        assert got == pytest.approx(state, abs=5e-5)


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.parametrize("ax", [0.0, -2.0])
def test_pacejka_plant_agrees_with_commonroads_drift_model(number, ax):
    """That model also spins its wheels, which needs steps of a millisecond."""
    p = commonroad_parameters(number)
    more = commonroad_overrides(number) | {"steering.delay": 0, "speed.time_constant": 0}
    car = plant(start_speed=20, front_stiffness=1, rear_stiffness=1, more=more)
    car.command(0.018, 20 + 2 * ax, abs(ax))
    car.advance(1.9)
    reference = solve_ivp(
        lambda t, x: vehicle_dynamics_std(
            list(x), [(0.018 - x[2]) / 0.12, ax + 20 * (20 + ax * t - x[3])], p
        ),
        (0, 1.9), init_std([0, 0, 0, 20, 0, 0, 0], p), method="LSODA", rtol=1e-6, atol=1e-8,
    ).y[:, -1]  # fmt: skip
    assert car.truth.ay > 2
    assert car.truth.yaw_rate == pytest.approx(reference[5], rel=0.04)
    assert car.truth.y == pytest.approx(reference[1], rel=0.04)


@pytest.mark.parametrize("tyres", ["pacejka", "linear"])
@pytest.mark.parametrize("car", [{}, F1TENTH], ids=["car", "f1tenth"])
def test_stands_still_then_pulls_away_as_a_kinematic_car(tyres, car):
    wheelbase = load_config(overrides=car).vehicle.wheelbase
    parked = plant(tyres=tyres, more=car)
    parked.command(0.1, 0)
    parked.advance(1)
    assert astuple(parked.truth)[1:7] == (0,) * 6
    for speed in (0.3, -0.3):
        parked.command(0.1, speed)
        parked.advance(4)
        assert parked.truth.yaw_rate == pytest.approx(speed * 0.1 / wheelbase, rel=0.01)


def test_tyres_saturate():
    car = plant(start_speed=25, faults="friction=0.4")
    car.command(0.2, 25)
    peak = max(car.advance(0.05) or abs(car.truth.ay) for _ in range(60))
    assert 3.5 < peak <= 0.4 * 1.0489 * 9.81


@pytest.mark.parametrize(
    ("stamp", "faults", "starts"),
    [(None, "", 1.1), (0.97, "", 1.07), (0.5, "", 1.0), (7.0, "", 1.1),
     (100.97, "clock_jump=100", 1.07), (None, "delay=0.2", 1.3)],
)  # fmt: skip
def test_delay_runs_from_the_stamp(stamp, faults, starts):
    car = plant(faults=faults)
    car.advance(1)
    car.command(0.5, 0, stamp=stamp)
    car.advance(0.5)
    assert car.truth.steering_angle == pytest.approx(0.4 * (1.5 - starts))


def test_angle_limit_and_commands_that_are_not_finite():
    car = plant()
    car.command(2.0, 3)
    car.command(math.nan, 9)
    car.advance(10)
    assert (car.truth.steering_angle, car.truth.vx) == pytest.approx((0.6, 3))


def test_brakes_when_the_commands_stop():
    car = plant(start_speed=20, command_timeout=0.5)
    car.command(0, 20)
    car.advance(1.5)
    assert car.truth.vx == pytest.approx(20 - 4 * 1.0)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**9), extreme=st.booleans())
def test_noise_and_gusts_fill_their_bounds_and_no_more(seed, extreme):
    car = plant(
        tyres="linear", start_speed=15, noise=1, gusts=1, seed=seed, extreme=extreme,
        yaw_acceleration=True,
    )  # fmt: skip
    names = ("x", "y", "yaw", "vy", "yaw_rate", "ay", "yaw_acceleration", "steering_angle")
    bounds = [0.02, 0.02, 0.003, 0.03, 0.003, 0.1, 0.05, 0.001, 0.3, 0.1]
    shares = []
    for _ in range(300):
        true, read = car.truth, car.measure()
        front = 85e3 * -(true.vy + 1.2 * true.yaw_rate) / 15
        rear = 121e3 * -(true.vy - 1.5 * true.yaw_rate) / 15
        errors = [getattr(read, name) - getattr(true, name) for name in names]
        errors.append(true.ay - (front + rear) / 1500)
        errors.append(true.yaw_acceleration - (1.2 * front - 1.5 * rear) / 2500)
        shares.append(np.abs(errors) / bounds)
        car.advance(0.05)
    assert np.max(shares) <= 1 + 1e-9
    assert np.min(shares) > 1 - 1e-9 if extreme else np.max(shares, axis=0).min() > 0.6


def test_the_seed_decides_the_drive():
    first, again, other = (cornering(noise=1, gusts=1, seed=seed).measure() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "kind", sorted(set(KINDS) - {"unwrapped_yaw", "speed_deadband", "no_lane"})
)
def test_each_fault_acts_in_its_window_only(kind):
    def readings(faults):
        car = plant(start_speed=15, noise=1, faults=faults)
        for step in range(30):
            yield car.measure()
            car.command(0.05 * math.sin(step / 2), 15)
            car.advance(0.05)

    clean, spoilt = list(readings("")), list(readings(f"{kind}@0.5+0.5"))
    assert clean[:10] == spoilt[:10]
    assert clean[10:20] != spoilt[10:20]
    assert None not in (spoilt[20].vy, spoilt[20].ay, spoilt[20].steering_angle)
    assert spoilt[20].time == pytest.approx(1.0)


def test_a_wrong_actuator_reports_the_command():
    car = cornering(faults="actuator_gain=-1 offset=0.005")
    assert car.measure().steering_angle == pytest.approx(0.02)
    assert car.truth.steering_angle == pytest.approx(-0.015)
    assert car.truth.steering_error == pytest.approx(-0.035)
    assert car.truth.yaw_rate < 0


def test_the_accelerometer_feels_wind_but_not_bank():
    windy, banked = cornering(faults="wind=0.2942"), cornering(faults="bank=0.03")
    assert windy.truth.y == pytest.approx(banked.truth.y, rel=1e-4)
    assert windy.measure().ay - banked.measure().ay == pytest.approx(0.2942, abs=1e-3)


def test_overlapping_grip_changes_multiply():
    truth = cornering(faults="grip=0.5@1, front_grip=0.8@2; grip=0.1@0+1").truth
    assert truth.stiffness == pytest.approx((85e3 * 0.4, 121e3 * 0.5))


def test_frames_of_the_reading():
    read = plant(yaw=math.pi / 2, start_speed=10, faults="twist_frame").measure()
    assert (read.vx, read.vy) == pytest.approx((0, 10), abs=1e-9)
    assert plant(yaw=4).measure().yaw == pytest.approx(4 - math.tau)
    assert plant(yaw=4, faults="unwrapped_yaw").measure().yaw == 4


@pytest.mark.parametrize(
    ("text", "named"),
    [("gripp=0.5", "did you mean grip"), ("grip=0", "0.05 to 5"), ("nan=2", "no value"),
     ("grip@-1", "start at 0"), ("grip@1+0", "last a while"), ("grip:1", "form"),
     ("nan " * 1001, "at most 1000")],
    ids=lambda text: text[:12],
)  # fmt: skip
def test_bad_faults_are_named(text, named):
    with pytest.raises(InputError, match=named):
        parse_faults(text)
