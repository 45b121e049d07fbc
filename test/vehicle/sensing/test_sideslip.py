"""Without a vy sensor, the true vy of the simulated car stays in the observer's interval."""

from dataclasses import replace

import numpy as np
import pytest
from harmful_car import SHARP, Trip, drive, harm, ordinary, surging
from hypothesis import given, settings
from hypothesis import strategies as st
from open_loop_car import bends, straight

from riap_control import load_config
from riap_control.sim.plant import Plant
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.sideslip import SideslipObserver
from riap_control.vehicle.signals import Estimate

SHARE = st.sampled_from([0.65, 1.35]) | st.floats(0.65, 1.35)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(SHARE, SHARE, st.floats(2, 30), st.integers(1, 30), st.integers(0, 999))
def test_the_true_lateral_velocity_is_inside(front, rear, speed, held, seed):
    speed = min(speed, 18.0) if rear < front else speed  # an oversteering car is unstable above
    sim = {"front_stiffness": front, "rear_stiffness": rear, "start_speed": speed, "seed": seed}
    sim.update(tyres="linear", extreme=True, gusts=1)
    config = load_config(None, {f"sim.{key}": value for key, value in sim.items()})
    plant, observer, prior = Plant(config), SideslipObserver(Car.of(config)), Estimate.prior(config)
    random = np.random.default_rng(seed)
    for k in range(50):
        if k % held == 0:
            steering = random.uniform(-1, 1) * min(1.5 * config.vehicle.wheelbase / speed**2, 0.4)
        m = plant.measure()
        observer.update(0.05, m.vx, m.yaw_rate, prior)
        assert observer.low <= plant.truth.vy <= observer.high
        plant.command(steering, speed)
        plant.advance(0.05)
    assert observer.high - observer.low < 0.06 * speed


def used(config, trip, estimate, duration=6):
    """The largest share of the interval's half-width that the error of its middle takes."""
    observer, shares, bank = SideslipObserver(Car.of(config)), [], 0.0
    for m, _, truth in drive(config, trip, duration):
        observer.update(0.05, m.vx, m.yaw_rate, estimate(bank))
        shares.append(abs(2 * truth.vy - observer.high - observer.low))
        shares[-1] /= observer.high - observer.low
        bank = truth.bank
    return max(shares)


@pytest.mark.parametrize("kind", ["following", "square", "random"])
@pytest.mark.parametrize(
    "speed, shares", [(6.0, (1.15, 0.85)), (15.0, (0.85, 1.15)), (30.0, (0.85, 0.85))]
)
def test_every_error_of_the_ordinary_car_at_once(kind, speed, shares):
    config = ordinary()
    trip = Trip(shares, speed, bends(2.0, 5), harm(kind, 1), surging, bank=0.6)
    assert used(config, trip, lambda _: replace(Estimate.prior(config), bank_error=0.6)) <= 1


@pytest.mark.parametrize("side", [1, -1])
def test_steady_errors_nearly_reach_the_end_of_the_interval(side):
    config = ordinary()
    errors = harm("constant", gust=side, twist=-side, r=side)
    trip = Trip((1.0, 0.85), 20.0, straight, errors, bank=0.6 * side)
    assert 0.85 < used(config, trip, lambda _: replace(Estimate.prior(config), bank_error=0.6)) <= 1


@pytest.mark.parametrize(
    "settings, changes",
    [
        ({}, {"acceleration": surging}),
        ({"bounds.speed_scale": 0.03}, {}),
        ({"bounds.backlash": 0.00175, "bounds.delay": 0.01}, {}),
        ({"bounds.bank_rate": 5.0}, {"bank": lambda t: 5 * abs(t % 0.8 - 0.4), "wanted": straight}),
    ],
    ids=["load transfer", "speed scale", "steering", "bank rate"],
)
def test_each_error_alone_on_a_car_that_is_known_exactly(settings, changes):
    config = ordinary(**SHARP | settings)
    known = Estimate(np.array([[1e5, 1e5], [1.2e5, 1.2e5]]), np.array([1e5, 1.2e5]))
    trip = replace(Trip(wanted=lambda t: min(t, 2.5), errors=harm("square", 2)), **changes)
    assert used(config, trip, lambda bank: replace(known, bank=bank)) <= 1
