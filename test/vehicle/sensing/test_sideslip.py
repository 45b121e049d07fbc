"""Without a vy sensor, the true vy of the simulated car stays in the observer's interval."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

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
    random, error = np.random.default_rng(seed), config.bounds.steering_angle
    for k in range(50):
        if k % held == 0:
            steering = random.uniform(-1, 1) * min(1.5 * config.vehicle.wheelbase / speed**2, 0.4)
        m = plant.measure()
        observer.update(0.05, m.vx, m.yaw_rate, m.steering_angle, error, prior)
        assert observer.low <= plant.truth.vy <= observer.high
        plant.command(steering, speed)
        plant.advance(0.05)
    assert observer.high - observer.low < 0.06 * speed
