"""Real actuators, integrated in small steps, against the equivalent one and its gap."""

import math
from dataclasses import replace

import numpy as np
import pytest

from riap_control import load_config
from riap_control.config.controller import Steering
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.equivalent_actuator import equivalent_actuator

PERIOD, TICKS, STEPS = 0.05, 50, 60
TICK = PERIOD / TICKS


def servo(frequency, damping, rate=0.4):
    return Steering(natural_frequency=frequency, damping=damping, max_rate=rate)


# The actuator, and the error of its delay.
ACTUATORS = {
    "ringing": (servo(18.0, 0.2), 0.0),
    "ordinary": (servo(18.0, 0.7), 0.0),
    "critically damped": (servo(30.0, 1.0), 0.0),
    "overdamped": (servo(40.0, 3.0), 0.0),
    "sluggish": (servo(60.0, 10.0), 0.0),
    "quick servo": (servo(120.0, 0.5, 3.2), 0.0),
    "no lag": (Steering(time_constant=0.001), 0.0),
    "short lag": (Steering(time_constant=0.012), 0.0),
    "short lag, high rate": (Steering(time_constant=0.003, max_rate=5.0), 0.0),
    "jittery lag": (Steering(), 0.01),
    "jittery slow lag": (Steering(time_constant=0.3), 0.005),
    "overtaking commands": (Steering(), 0.04),
    "jittery short lag": (Steering(time_constant=0.002), 0.01),
    "jittery servo": (servo(18.0, 0.7), 0.01),
    "jittery ringing": (servo(25.0, 0.2), 0.02),
    "jittery overdamped": (servo(60.0, 4.0), 0.01),
}


def commands_for(model, leads, period=PERIOD):
    """Those that lead the equivalent wheels by these shares of what their rate limit allows."""
    angle, commands = np.zeros(leads.shape[1]), []
    for lead in leads * model.max_rate * model.time_constant:
        commands.append(angle + lead)
        angle = commands[-1] - lead * math.exp(-period / model.time_constant)
    return np.array(commands)


def aims_for(commands, late):
    """For each tick, the newest command that has arrived. All are sent two periods ahead."""
    aims, ticks = np.zeros(((STEPS + 2) * TICKS, commands.shape[1])), np.arange((STEPS + 2) * TICKS)
    for k, command in enumerate(commands):
        start = k * TICKS
        arrived = ticks[start : start + 5 * TICKS, None] >= start + 2 * TICKS + late[k]
        np.copyto(aims[start : start + 5 * TICKS], command, where=arrived)
    return aims


def real_angles(real, aims, pieces=1):
    """By Euler steps, in which the wheels' rate is clipped."""
    omega, most = real.natural_frequency, real.max_rate
    quickest = 2 * omega * max(real.damping, 2.5) if omega else 1 / real.time_constant
    pieces = max(pieces, math.ceil(4 * TICK * quickest))
    angle, rate, h = np.zeros(aims.shape[1]), 0.0, TICK / pieces
    angles = [angle]
    for aim in aims:
        for _ in range(pieces):
            if omega:
                rate = rate + h * omega * (omega * (aim - angle) - 2 * real.damping * rate)
            else:
                rate = (aim - angle) / real.time_constant
            rate = np.minimum(np.maximum(rate, -most), most)
            angle = angle + h * rate
        angles.append(angle)
    return np.array(angles)


def modelled_angles(real, model, aims):
    """Exactly, at the same ticks."""
    whole, rest = divmod((model.delay - real.delay) / TICK, 1)
    aims = np.pad(aims, ((int(whole) + 1, 0), (0, 0)))[: len(aims) + 1]
    first, second = np.exp(-TICK * np.array([rest, 1 - rest]) / model.time_constant)
    angles = [np.zeros(aims.shape[1])]
    for older, newer in zip(aims, aims[1:], strict=False):
        angles.append(newer + (older + (angles[-1] - older) * first - newer) * second)
    return np.array(angles)


def gaps(real, model, leads, late, play=0.0):
    """(ticks, sequences). `play` adds to both aims, as a share of the largest lead."""
    commands, play = commands_for(model, leads), play * model.max_rate * model.time_constant
    modelled = modelled_angles(real, model, aims_for(commands, 0 * late) + play)
    assert np.abs(np.diff(modelled, axis=0)).max() <= model.max_rate * TICK * (1 + 1e-9)
    return real_angles(real, aims_for(commands, late) + play) - modelled


def hard_leads(real, model, rng):
    """Square waves, noise, and for each moment of a period the signs that a pulse shows worst."""
    pulse = np.eye(STEPS)[:, :1]
    response = gaps(real, model, pulse, 0 * pulse)[2 * TICKS + 1 :, 0].reshape(STEPS, TICKS)
    worst = np.where(response[::-1, ::5] < 0, -1.0, 1.0)
    waves = (-1.0) ** (np.arange(STEPS)[:, None] // [1, 2, 3, 4, 5, 7, 10, 20, 30, 60])
    turning = np.where(np.arange(STEPS)[:, None] < [40, 41], waves[:, :1], [[1.0, -1.0]])
    noise = rng.choice([-1.0, 1.0], (STEPS, 9)), rng.uniform(-1, 1, (STEPS, 9))
    return np.hstack((worst, waves, turning, *noise))


@pytest.mark.parametrize("name", ACTUATORS)
def test_the_real_wheels_stay_within_the_gap(name):
    (real, error), rng = ACTUATORS[name], np.random.default_rng(0)
    model, gap = equivalent_actuator(real, PERIOD, error)
    leads = hard_leads(real, model, rng)
    # Always late, always early, at random, and with rises early and falls late.
    changes = np.sign(np.diff(commands_for(model, leads), axis=0, prepend=0.0))
    timings = [0 * leads + 1, 0 * leads - 1, rng.choice([-1, 0, 1], leads.shape), -changes]
    timings = timings if error else timings[:1]
    late = np.hstack(timings) * round(error / TICK)
    reached = np.abs(gaps(real, model, np.tile(leads, len(timings)), late)).max()
    assert reached <= gap
    # Commands that are held for a period cannot drive a quick or ringing servo to its worst.
    assert reached >= gap * (0.15 if real.natural_frequency else 0.45)


@pytest.mark.parametrize("name", ["ordinary", "no lag", "short lag", "jittery lag"])
def test_the_gap_holds_while_the_aim_has_an_error_that_flips_within_a_step(name):
    (real, error), rng = ACTUATORS[name], np.random.default_rng(0)
    model, _ = equivalent_actuator(real, PERIOD, error)
    leads = np.tile(hard_leads(real, model, rng), 4)
    play = rng.choice([0.05, 0.2, 0.5], leads.shape[1])
    half = rng.choice([TICKS // 4, TICKS // 2, TICKS, 3 * TICKS], len(play))
    flips = (np.arange((STEPS + 2) * TICKS)[:, None] + rng.integers(0, TICKS, len(play))) // half
    late = rng.choice([-1, 1], leads.shape) * round(error / TICK)
    found = gaps(real, model, leads * (1 - 2 * play), late, play * (-1.0) ** flips)
    for share in np.unique(play):
        size = share * model.max_rate * model.time_constant
        gap = equivalent_actuator(real, PERIOD, error, size)[1]
        assert np.abs(found[:, play == share]).max() <= gap


@pytest.mark.parametrize("name", ["ringing", "ordinary", "critically damped", "overdamped"])
def test_an_aim_that_may_change_at_any_moment_takes_a_servo_nearly_to_its_gap(name):
    real = ACTUATORS[name][0]
    model, gap = equivalent_actuator(real, PERIOD)

    def gaps_for(leads):
        aims = commands_for(model, leads, TICK)
        # Euler's steps lead by a step's travel, which must be small beside the gap.
        return real_angles(real, aims, pieces=10) - modelled_angles(real, model, aims)

    pulse = gaps_for(np.eye(2000, 1))
    assert 0.8 * gap <= gaps_for(np.sign(pulse[:0:-1])).max() <= gap


def test_a_delay_that_varies_does_more_than_one_that_is_constant():
    real, leads = Steering(), (-1.0) ** np.arange(STEPS)[:, None]
    model, _ = equivalent_actuator(real, PERIOD, 0.01)
    assert np.abs(gaps(real, model, leads, -10 * leads)).max() > 2 * 0.01 * model.max_rate


def test_a_plain_lag_is_its_own_equivalent():
    assert equivalent_actuator(Steering(), PERIOD) == (Steering(), 0.0)
    quick = Steering(max_rate=5.0)
    model, gap = equivalent_actuator(quick, PERIOD)
    assert gap == 0 and model.max_rate < 5 and replace(model, max_rate=5.0) == quick


def test_the_car_has_the_equivalent_actuator_and_the_flat_bounds():
    given = {
        "steering.natural_frequency": 18.0, "bounds.delay": 0.01, "bounds.position_drift": 0.1,
        "bounds.position_jump": 0.05, "bounds.heading_drift": 0.002,
    }  # fmt: skip
    config = load_config(overrides=given)
    car = Car.of(config)
    assert (car.config.steering, car.wheel_gap) == equivalent_actuator(config.steering, 0.05, 0.01)
    assert car.delay_steps * PERIOD + car.delay_rest == pytest.approx(car.config.steering.delay)
    playing = load_config(overrides={"steering.time_constant": 0.001, "bounds.actuator": 0.001})
    assert Car.of(playing).wheel_gap == equivalent_actuator(playing.steering, 0.05, 0.0, 0.001)[1]
    assert (car.config.bounds.position, car.config.bounds.heading) == pytest.approx((0.12, 0.005))
