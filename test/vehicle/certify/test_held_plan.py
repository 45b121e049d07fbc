"""A certificate against independent cars that hold its plan, at the limits of its assumptions."""

import math
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from held_plan import (
    CHANNELS,
    SUBSTEPS,
    Fleet,
    Held,
    OrdinaryFleet,
    clearance,
    corners,
    escapes,
    lane_for,
    start_of,
    width_ratios,
    worst_run,
)
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from proofs import proof_of

from riap_control import load_config
from riap_control.vehicle.certify import verify as certificate
from riap_control.vehicle.certify.conditions import conditions_for
from riap_control.vehicle.model import band, bicycle
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.signals import Estimate

CARS = {
    "default": {},
    "no delay": {"steering.delay": 0.0, "control.period": 0.1, "speed.target": 15.0},
    "fractional delay": {
        "steering.delay": 0.072, "control.period": 0.04, "control.horizon": 2.0,
        "bounds.actuator": 0.001, "speed.target": 15.0,
    },
    "model": {
        "vehicle": {
            "mass": 3.74, "yaw_inertia": 0.04712, "width": 0.31, "front_axle": 0.15875,
            "rear_axle": 0.17145,
        },
        "tyres": {"front_stiffness": [70.7, 117.9], "rear_stiffness": [75.7, 126.1]},
        "steering": {"max_angle": 0.42, "max_rate": 3.2, "time_constant": 0.05, "delay": 0.02},
        "lane.width": 2.2,
        "speed": {"target": 3.0, "time_constant": 0.2},
        "control": {"period": 0.02, "horizon": 1.2},
        "bounds": {
            "position": 0.01, "heading": 0.005, "lateral_velocity": 0.02, "yaw_rate": 0.02,
            "speed": 0.02, "lateral_disturbance": 0.2, "yaw_disturbance": 0.5,
        },
    },
    "wide lane": {"lane.width": 5.0, "speed.target": 1.2},
}  # fmt: skip
# The car, its speed, the lane's curvature and its slope, and the sign of the planned acceleration.
CASES = {
    "straight": ("default", 25.0, 0.0, 0.0, 0),
    "accelerating": ("default", 8.0, 1 / 500, 0.0, 1),
    "braking into a clothoid": ("default", 15.0, 1 / 400, 1.5e-4, -1),
    "tight arc": ("default", 6.0, -1 / 30, 0.0, None),
    "from rest": ("default", 0.0, 0.0, 0.0, 1),
    "down to a crawl": ("wide lane", 2.0, 1 / 25, 0.0, -1),
    "hairpin at a crawl": ("wide lane", 0.4, 1 / 6, 0.0, None),
    "clothoid at a crawl": ("wide lane", 1.0, -1 / 12, -0.008, None),
    "no delay": ("no delay", 12.0, -1 / 120, 0.0, None),
    "fractional delay": ("fractional delay", 9.0, 1 / 80, -2e-4, None),
    "model car": ("model", 2.5, 1 / 8, 0.005, None),
}
COUNT = 48
TOLERANCE = 1e-9


def configured(car):
    return load_config(overrides={**CARS[car], "estimator.enabled": False})


def extreme_signs(rng, steps):
    """Constant inputs, square waves of any period, and inputs that switch within a step."""
    shape = (CHANNELS, COUNT)
    time = np.arange(steps * SUBSTEPS)[:, None, None]
    half_period = np.exp(rng.uniform(0, math.log(40 * SUBSTEPS), COUNT))
    half_period[::3] = np.inf
    signs = (-1.0) ** np.floor(time / half_period + rng.uniform(0, 2, shape))
    signs[..., 1::6] = rng.choice([-1.0, 1.0], signs[..., 1::6].shape)
    return signs.reshape(steps, SUBSTEPS, *shape)


def any_stiffness(rng, config):
    ends = corners(config)
    stiffness = rng.uniform(ends[0], ends[-1], (COUNT, 2))
    stiffness[:36] = np.tile(ends, (9, 1))
    return stiffness


def assert_within(states, low, high):
    excess = np.maximum(low[..., None] - states, states - high[..., None])
    assert excess.max() <= TOLERANCE, f"excess by state: {excess.max(axis=(0, 2))}"


def assert_steering_limits(config, run):
    assert np.abs(run.rates).max() <= config.steering.max_rate
    assert np.abs(run.commands).max() <= config.steering.max_angle


def assert_tube_holds(held, run):
    tube, plan = held.output.stop or held.output.tube, held.plan
    assert_within(run.states[::SUBSTEPS], tube.lower, tube.upper)
    # Between samples, the true states are as far from the predictor's as the tube says at them.
    bounds = plan.prediction
    gap = plan.physical(bounds.lower[: len(tube.time)]) - tube.lower
    gap = np.maximum(gap[:-1], gap[1:]).repeat(SUBSTEPS, axis=0)
    low, high = (
        plan.physical(rows[: len(tube.time) - 1]).repeat(SUBSTEPS, axis=0)
        for rows in (bounds.sweep_lower, bounds.sweep_upper)
    )
    assert_within(run.states[1:], low - gap, high + gap)
    assert_steering_limits(held.config, run)
    assert clearance(held.config, held.lane, run, held.lane.edges) >= held.output.margin


def assert_terminal_holds(held, fleet, signs):
    fleet.pass_the_horizon()
    run = fleet.drive(signs)
    assert_within(run.states, *held.output.tube.terminal.T)
    assert_steering_limits(held.config, run)
    edges = held.lane.edges(held.output.tube.progress[-1])
    assert clearance(held.config, fleet.lane, run, lambda _: edges) >= 0


def assert_promises_hold(held, rng):
    signs = extreme_signs(rng, 3 * held.steps)
    fleet = Fleet(held, any_stiffness(rng, held.config), signs[0, 0, :6])
    assert_tube_holds(held, fleet.drive(signs[: held.steps]))
    if held.output.certified:
        assert held.output.margin >= 0
        assert_terminal_holds(held, fleet, signs[held.steps :])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_no_car_leaves_the_tube_the_terminal_bound_the_lane_or_the_limits(case):
    car, speed, curvature, slope, trend = CASES[case]
    config, certified = configured(car), []
    wheelbase = config.vehicle.wheelbase

    @settings(
        max_examples=4, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
    )
    @given(
        st.integers(0, 2**32),
        st.sampled_from([math.pi / 4, 0.0, 2.0, -3.0]),
        st.floats(-0.04, 0.04),
        st.floats(-0.004, 0.004),
    )
    def check(seed, direction, offset, heading):
        lane = lane_for(config, curvature, slope, direction)
        held, rng = (
            Held(config, lane, speed, offset * wheelbase, heading),
            np.random.default_rng(seed),
        )
        if held.output.tube is not None:
            assert_promises_hold(held, rng)
        if held.output.certified:
            certified.append(held.output.tube.speed[-1] - speed)

    check()
    assert certified, "nothing was certified, so nothing was tested"
    assert trend is None or np.sign(round(certified[0], 6)) == trend


@pytest.mark.parametrize("case", ["braking into a clothoid", "fractional delay", "model car"])
@pytest.mark.slow
def test_the_worst_inputs_stay_inside(case):
    car, speed, curvature, slope, _ = CASES[case]
    config = configured(car)
    held = Held(config, lane_for(config, curvature, slope, math.pi / 4), speed)
    assert_tube_holds(held, worst_run(held))


@pytest.mark.parametrize("case", ["accelerating", "no delay", "fractional delay"])
def test_a_keeper_that_does_not_replan_commands_what_the_cars_were_given(case):
    car, speed, curvature, slope, _ = CASES[case]
    config, rng = configured(car), np.random.default_rng(0)
    held = Held(config, lane_for(config, curvature, slope), speed)
    signs = extreme_signs(rng, held.steps)
    run = Fleet(held, any_stiffness(rng, config), signs[0, 0, :6]).drive(signs)
    assert held.output.progress == pytest.approx(start_of(config))
    for k in range(1, held.steps):
        measurement = held.measurement(k, held.output.tube.speed[k], run.measured[k, :, 1])
        output = held.keeper.step(measurement, replan=False)
        assert output.mode == "holding"
        assert output.steering_angle == pytest.approx(run.commands[k, 1], abs=1e-7)


SERVO = {"steering.natural_frequency": 18.0, "steering.damping": 0.7}
DRIVER = {"speed.mode": "external", "bounds.acceleration": 1.5}
DRIFT = {
    "bounds.position": 0.005, "bounds.position_drift": 0.2, "bounds.position_drift_rate": 0.05,
    "bounds.position_jump": 0.1, "bounds.heading": 0.001, "bounds.heading_drift": 0.006,
    "bounds.heading_drift_rate": 0.002,
}  # fmt: skip
# What is not as in the default car, the speed and its target, and the slope of the curvature.
ORDINARY = {
    "servo with backlash": (SERVO | {"bounds.backlash": 0.00175}, 8.0, 8.0, 3e-4),
    "servo with a delay that varies": (SERVO | {"bounds.delay": 0.01}, 6.0, 6.0, -3e-4),
    "lag with a delay that varies": ({"bounds.delay": 0.004}, 8.0, 8.0, 3e-4),
    "no lag": ({"steering.time_constant": 0.002}, 8.0, 8.0, -3e-4),
    "late speed loop": ({"speed.delay": 0.3, "bounds.speed_scale": 0.02}, 9.0, 15.0, 3e-4),
    "late stop": ({"speed.delay": 0.3, "lane.width": 5.0}, 1.3, 1.2, 0.01),
    "drifting localiser": (DRIFT | {"lane.width": 4.0}, 10.0, 10.0, 3e-4),
    "changing bank": ({"estimator.assume_level": False, "estimator.max_bank": 0.5}, 8.0, 8.0, 3e-4),
    "driver": (DRIVER, 12.0, 12.0, 4e-4),
    "driver at a crawl": (DRIVER | {"bounds.acceleration": 0.5}, 1.4, 12.0, 0.01),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_cars_keep_the_promises_too(case):
    given, speed, target, slope = ORDINARY[case]
    config = load_config(overrides=given | {"speed.target": target, "estimator.enabled": False})
    lane, rng = lane_for(config, 0.0, slope, after=0.4 * speed), np.random.default_rng(0)
    # A car with a wheel gap is first certified once its own commands fill the delay.
    held = Held(config, lane, speed, settle=20 * bool(Car.of(config).wheel_gap))
    assert held.output.certified and held.output.margin >= 0, held.output.reason
    assert held.plan.start.time == 0
    tube, signs = held.output.tube, extreme_signs(rng, 2 * held.steps)
    fleet = OrdinaryFleet(held, any_stiffness(rng, config), signs[0, 0, :6])
    assert_tube_holds(held, fleet.drive(signs[: len(tube.time) - 1]))
    if config.speed.mode == "own":
        assert_terminal_holds(held, fleet, signs[held.steps :])
    else:
        assert tube.terminal is None and tube.time[-1] >= config.control.reaction_time


ORDINARY_CAR = Path(__file__).parents[3] / "config" / "ordinary.yaml"
HARD = {"speed.deceleration": 4.0, "speed.max_jerk": 10.0, "estimator.height_ratio": 0.3}
# The car's file, what else is not as in the default car, the speed, and the slope of the curvature.
STOPS = {
    "hard, in a tightening bend": (None, HARD, 12.0, 6e-4),
    "changing bank": (None, {"estimator.assume_level": False, "speed.delay": 0.3}, 6.0, -1e-3),
    "ordinary car": (ORDINARY_CAR, {"bounds.speed": 0.1, "lane.width": 4.5}, 7.0, 4e-4),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", STOPS)
def test_a_held_stop_keeps_its_tube_and_ends_at_rest_inside_the_lane(case):
    file, given, speed, slope = STOPS[case]
    given = given | {"control.guarantee": "stop", "speed.target": speed, "estimator.enabled": False}
    config, rng = load_config(file, overrides=given), np.random.default_rng(0)
    lane = lane_for(config, 0.0, slope, after=0.4 * speed)
    held = Held(config, lane, speed, with_vy=not file, settle=30 * bool(file))
    assert held.output.certified and held.plan.start.time == 0, held.output.reason
    stop, steps = held.output.stop, held.plan.data.steps
    signs = extreme_signs(rng, steps + 60)
    fleet = OrdinaryFleet(held, any_stiffness(rng, config), signs[0, 0, :6])
    assert_tube_holds(held, fleet.drive(signs[:steps]))
    fleet.come_to_rest()
    run = fleet.drive(signs[steps:])
    assert fleet.speed < 0.01
    assert_within(run.states, *stop.terminal.T)
    assert_steering_limits(config, run)
    assert clearance(config, lane, run, lane.edges) >= 0
    furthest = stop.progress[-1] + held.plan.conditions.along_track[-1]
    assert run.poses[:, 3].max() <= furthest + config.bounds.position_drift


NOTHING = dict.fromkeys(
    ("position", "heading", "lateral_velocity", "yaw_rate", "steering_angle", "speed",
     "lateral_disturbance", "yaw_disturbance"), 1e-5,
)  # fmt: skip
KNOWN_TYRES = {"front_stiffness": [1e5, 1.001e5], "rear_stiffness": [1.1e5, 1.101e5]}
NO_LOAD = {"estimator.height_ratio": 0.0}
# What else is given, the bounds, and how the verifier is blinded to them.
ALONE = {
    "drift": (NO_LOAD, {"position_drift": 0.2, "position_drift_rate": 0.1}, "drift"),
    "corrections": (NO_LOAD, {"position_drift": 0.2, "position_jump": 0.2}, "half_jump"),
    "heading": (NO_LOAD, {"heading_drift": 0.02, "heading_drift_rate": 0.002}, "heading_drift"),
    "bank": (NO_LOAD, {"bank_rate": 0.5}, "bank_error"),
    "load": (HARD | {"speed.max_lateral_acceleration": 0.6}, {}, "load_error"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", ALONE)
def test_each_shaped_error_alone_needs_its_term_and_no_more(case):
    given, bounds, term = ALONE[case]
    exact = {"bounds": NOTHING | bounds, "tyres": KNOWN_TYRES, "estimator.enabled": False}
    config = load_config(overrides={"speed.target": 15.0} | given | exact)
    estimate = replace(Estimate.prior(config), bank_error=1e-4 * (case == "bank"))
    found = proof_of(config, lane_for(config, 1 / 120), 15.0, estimate=estimate)
    held, rng = found.held, np.random.default_rng(0)
    signs = extreme_signs(rng, held.steps)
    run = OrdinaryFleet(held, any_stiffness(rng, config), signs[0, 0, :6]).drive(signs)
    assert_tube_holds(held, run)

    data, state = held.plan.data, found.state
    if term in data.car.pose._fields:
        data = replace(data, car=replace(data.car, pose=data.car.pose._replace(**{term: 0.0})))
    else:
        data = replace(data, **{term: 0 * getattr(data, term)})
    if term == "half_jump":
        centre, radius = data.start
        data = replace(data, errors=0 * state.errors, start=(centre, 0 * radius))
    with patch.object(certificate.ProblemData, "of", return_value=data):
        assert escapes(found.verdict().plan.tube(), run)


def test_plans_from_the_qp_hold_too():
    config, rng, tested = configured("default"), np.random.default_rng(0), 0
    for curvature, speed, offset, heading in [
        (0.015, 11.4, -0.47, -0.008),
        (0.012, 10.4, -0.53, -0.004),
        (-0.006, 14.9, -0.34, -0.017),
        (0.0, 12.0, 0.5, 0.01),
    ]:
        held = Held(config, lane_for(config, curvature), speed, offset, heading)
        if held.output.certified and held.output.mode == "mpc":
            assert_promises_hold(held, rng)
            tested += 1
    assert tested


@pytest.mark.parametrize(("car", "speed"), [("default", 10.0), ("wide lane", 1.0)])
def test_an_uncertain_offset_and_bank_are_allowed_for(car, speed):
    config = configured(car)
    estimate = replace(
        Estimate.prior(config),
        steering_offset=0.02,
        steering_offset_error=0.002,
        bank=-0.3,
        bank_error=0.1,
    )
    held = Held(config, lane_for(config, 1 / 150), speed, estimate=estimate)
    assert held.output.certified and held.plan.data.estimate.bank_error == 0.1
    assert_promises_hold(held, np.random.default_rng(0))


def test_a_plan_for_a_band_holds_every_car_in_the_band_and_is_narrower():
    config, rng = configured("default"), np.random.default_rng(0)
    estimate, lane = (
        replace(Estimate.prior(config), stiffness_ratio=(0.8, 1.05)),
        lane_for(config, 0),
    )
    held = Held(config, lane, 25.0, estimate=estimate)
    assert held.output.certified and held.plan.data.bank.region[2, 1] < 1.15
    ends = band.vertices(estimate.stiffness, estimate.stiffness_ratio)
    along = np.linspace(0, 1, COUNT // 6, endpoint=False)[:, None, None]
    border = (ends + along * (np.roll(ends, 1, axis=0) - ends)).reshape(COUNT, 2)
    signs = extreme_signs(rng, 3 * held.steps)
    fleet = Fleet(held, border, signs[0, 0, :6])
    assert_tube_holds(held, fleet.drive(signs[: held.steps]))
    assert_terminal_holds(held, fleet, signs[held.steps :])
    assert held.output.margin > Held(config, lane, 25.0).output.margin + 0.02


@pytest.mark.slow
def test_the_remainder_of_the_lanes_turning_is_needed_and_is_enough(monkeypatch):
    """With known tyres and nothing else uncertain, no other bound can stand in for it."""
    names = ("position", "heading", "lateral_velocity", "yaw_rate", "steering_angle")
    exact = dict.fromkeys((*names, "lateral_disturbance", "yaw_disturbance"), 1e-5)
    tyres = {"front_stiffness": [1e5, 1.001e5], "rear_stiffness": [1.1e5, 1.101e5]}
    given = {"bounds": exact | {"speed": 0.3}, "tyres": tyres, "speed.target": 10.0}
    config = load_config(overrides=given | {"estimator.enabled": False})

    def escaped():
        held = Held(config, lane_for(config, 1 / 50), 10.0)
        assert held.output.certified
        return escapes(held.output.tube, worst_run(held))

    def without_it(now, allowance):
        conditions = conditions_for(now, allowance)
        conditions.schedule.magnitude[:, bicycle.TURN] = 0.0
        return conditions

    assert not escaped()
    monkeypatch.setattr(certificate, "conditions_for", without_it)
    assert escaped()


def test_a_plan_without_lateral_velocity_holds():
    config = configured("default")
    held = Held(config, lane_for(config, 1 / 200), 8.0, with_vy=False)
    assert held.output.certified
    assert_promises_hold(held, np.random.default_rng(0))


def test_inputs_past_their_bounds_do_escape():
    config = configured("default")
    held = Held(config, lane_for(config, 0.0), 25.0)
    signs = 2 * extreme_signs(np.random.default_rng(0), held.steps)
    run = Fleet(held, np.tile(corners(config), (COUNT // 4, 1)), np.zeros((6, COUNT))).drive(signs)
    assert escapes(held.output.tube, run) > 0


def test_the_tube_is_at_most_1_3_times_as_wide_as_the_true_spread():
    config = configured("default")
    held = Held(config, lane_for(config, 0.0), 25.0)
    run = worst_run(held, speed_error=False)
    assert held.output.certified and held.output.tube.time[-1] == pytest.approx(3.0)
    assert_tube_holds(held, run)
    assert 1 <= width_ratios(held.output.tube, run)[0] <= 1.3
