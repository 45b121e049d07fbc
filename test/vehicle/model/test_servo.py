"""The servo's constants, against the worst commands for SciPy's responses."""

import math

import numpy as np
import pytest
from scipy import signal

from riap_control import load_config
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.servo import CommandHistory

PERIOD, TICKS = 0.05, 100
SERVOS = {
    "ordinary": (18.0, 0.7, 0.01, 0.0),
    "playing": (18.0, 0.7, 0.0, 0.003),
    "ringing": (25.0, 0.3, 0.005, 0.0),
    "critically damped": (30.0, 1.0, 0.0, 0.0),
    "overdamped": (40.0, 3.0, 0.01, 0.0),
    "quick": (120.0, 0.5, 0.0, 0.0),
}


@pytest.fixture(params=SERVOS, scope="module")
def servo(request):
    """The model, its bounds, and the real angle, rate and acceleration at each tick of a step."""
    omega, zeta, late, play = SERVOS[request.param]
    steering = {"natural_frequency": omega, "damping": zeta, "delay": 0.0}
    config = load_config(
        overrides={"steering": steering, "bounds": {"delay": late, "actuator": play}}
    )
    system = [[0, 1], [-(omega**2), -2 * zeta * omega]], [[0], [omega**2]], np.eye(2), [[0], [0]]
    angle, rate = signal.step(system, T=np.arange(60 * TICKS) * PERIOD / TICKS)[1].T
    surge = omega**2 * (1 - angle) - 2 * zeta * omega * rate
    return Car.of(config).servo, config, angle, rate, surge


def worst_sum(response, late=0.0):
    """For steps of a period's worth at a rate of 1, each with the worst sign and timing."""
    shift = round(late / PERIOD * TICKS)
    padded = np.pad(np.abs(response), TICKS)
    worst = np.max([np.roll(padded, i) for i in range(-shift, shift + 1)], axis=0)
    return PERIOD * worst.reshape(-1, TICKS).sum(axis=0).max()


def test_commands_within_the_limit_never_saturate_it(servo):
    model, config, _, rate, surge = servo
    played = config.bounds.actuator * np.abs(surge).sum() * PERIOD / TICKS
    fastest = model.rate * worst_sum(rate, config.bounds.delay) + played
    assert 0.75 * model.wheel_rate < fastest <= model.wheel_rate <= config.steering.max_rate + 1e-12


def test_the_rates_that_bound_it_between_samples(servo):
    model, _, _, rate, surge = servo
    assert 0.9 * model.overshoot < worst_sum(rate) <= model.overshoot
    assert 0.9 * model.surge < worst_sum(surge) <= model.surge
    assert rate.max() <= model.peak


def test_the_wheels_stay_near_the_command_that_is_arriving(servo):
    model, _, angle, _, _ = servo
    assert PERIOD + worst_sum(1 - angle) <= model.lead


def test_commands_at_any_times_do_at_most_the_uneven_factor_more(servo):
    model, _, _, rate, surge = servo
    for response, even in ((surge, model.surge), (rate, model.overshoot)):
        best, spans = np.zeros(31 * TICKS + 1), np.arange(1, TICKS + 1) * PERIOD / TICKS
        for age in reversed(range(30 * TICKS)):
            best[age] = (abs(response[age]) * spans + best[age + 1 : age + 1 + TICKS]).max()
        assert best.max() <= model.uneven * even
    assert model.frequency > 100 or best.max() > 1.05 * worst_sum(rate)


def test_commands_that_count_as_even_are_within_the_margin(servo):
    model, _, _, rate, surge = servo
    for stretch in (0.9901, 1.0099):
        times = stretch * PERIOD * np.arange(-50, 0)
        assert model.past(CommandHistory(tuple(times), (0.0,) * 50), 0.0, 0.0).unevenness == 1
        ticks = np.add.outer(np.arange(TICKS), -times / PERIOD * TICKS - stretch * TICKS)
        for response, even in ((rate, model.overshoot), (surge, model.surge)):
            sums = np.interp(ticks, np.arange(len(rate)), np.abs(response)).sum(axis=1)
            assert min(stretch, 1) * PERIOD * sums.max() <= even


def test_its_state_is_that_of_the_past_commands_at_their_own_times(servo):
    model, config, angle, rate, _ = servo
    rng = np.random.default_rng(0)
    ages, commands = (
        np.sort(rng.choice(10 * TICKS, 12, replace=False))[::-1],
        rng.normal(0, 0.1, 13),
    )
    history = CommandHistory((-math.inf, *(-ages * PERIOD / TICKS)), tuple(commands))
    moves = np.diff(tangents := np.tan(commands + 0.02))
    true = tangents[0] + moves @ angle[ages], moves @ rate[ages] / model.frequency
    assert model.state(history, 0.0, 0.02) == pytest.approx(true, abs=1e-7)


def test_commands_that_have_been_forgotten(servo):
    model, config, angle, _, _ = servo
    oldest = math.ceil(Car.of(config).gap_memory / PERIOD) * TICKS
    left = config.steering.max_rate * worst_sum(1 - angle[oldest:])
    assert left <= model.gap(np.zeros(1), np.zeros(1), 0.0) and model.forgotten < 1e-5
