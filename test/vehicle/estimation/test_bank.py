"""The true bank is in the reported interval at every sample, on any road within the bounds."""

import math
from dataclasses import replace

import numpy as np
import pytest
from harmful_car import SHARP
from open_loop_car import CHANNELS, Scene, bends, drive, errors, run, straight

from riap_control import LaneKeeper, Measurement, load_config
from riap_control.vehicle.estimation.axles import Axles
from riap_control.vehicle.estimation.membership.balance import Balance
from riap_control.vehicle.signals import Estimate

STRICT = {"estimator.assume_level": False}
CONFIG = load_config(None, STRICT)
LOCALISER = load_config(None, STRICT | {"estimator.accelerometer": False})
RATE, LARGEST = CONFIG.bounds.bank_rate, CONFIG.estimator.max_bank
SENSORS = {
    "accelerometer": (CONFIG, False, ()),
    "no vy": (CONFIG, False, ("vy",)),
    "localiser": (LOCALISER, True, ()),
    "no ay": (CONFIG, False, ("ay",)),
}


def zigzag(t):
    """From one limit to the other and back, at the fastest rate."""
    return abs((RATE * t + LARGEST) % (4 * LARGEST) - 2 * LARGEST) - LARGEST


def hiding(side):
    """Errors that all make the bank look smaller; that of vy flips, so that v̇y errs too."""

    def shares(t, ay):
        flips = side * (1 if t % 1.5 < 0.75 else -1)
        chosen = {"ay": side, "r": -side, "vy": flips, "gust": flips, "twist": -flips}
        return [chosen.get(name, 0.0) for name in CHANNELS]

    return shares


def excess(result, bank):
    """How far the true bank is outside the interval at each sample."""
    pairs = zip(result.time, result.estimates, strict=True)
    return np.array([abs(e.bank - bank(t)) - e.bank_error for t, e in pairs])


@pytest.mark.parametrize("sensors", SENSORS)
@pytest.mark.parametrize("harm", [hiding(1), hiding(-1), errors("random"), errors("square", 1)])
def test_a_bank_that_changes_at_the_fastest_rate_is_followed(sensors, harm):
    config, felt, missing = SENSORS[sensors]
    scene = Scene((0.66, 0.66), 20.0, bends(1.0, 9), harm, bank=zigzag, feels_bank=felt)
    result = run(config, replace(scene, missing=("yaw_acceleration", *missing)), 14)
    assert excess(result, zigzag).max() <= 1e-9 and result.inside.all()


@pytest.mark.parametrize("side", [1, -1])
def test_errors_at_their_bounds_nearly_reach_the_end_of_the_interval(side):
    def bank(t):
        return side * min(RATE * t - LARGEST, LARGEST)

    scene = Scene(wanted=straight, errors=hiding(side), bank=bank, feels_bank=False)
    result = run(CONFIG, scene, 6)
    assert -0.08 < excess(result, bank)[result.time > 3.5].max() <= 0


@pytest.mark.parametrize("missing, widest", [((), 0.45), (("vy",), 0.7)])
def test_an_accelerometer_narrows_the_interval_from_the_largest_bank(missing, widest):
    scene = Scene(wanted=straight, missing=("yaw_acceleration", *missing))
    first, *rest = run(CONFIG, scene, 5).estimates
    assert (first.bank, first.bank_error) == (0, LARGEST)
    assert all(e.bank_error < widest and abs(e.bank) < 0.12 for e in rest[40:])


def test_the_interval_grows_while_nothing_is_measured():
    def deaf(m):
        return replace(m, vx=math.nan) if 3 < m.time < 5 else m

    def bank(t):
        return min(RATE * max(t - 3, 0), 0.6)

    result = run(CONFIG, Scene(wanted=straight, bank=bank, feels_bank=False), 7, deaf)
    assert excess(result, bank).max() <= 0


def test_a_step_of_the_bank_is_soon_inside_again():
    def bank(t):
        return 0.9 * (t > 3)

    result = run(CONFIG, Scene(wanted=straight, bank=bank, feels_bank=False), 7)
    assert excess(result, bank)[result.time > 3.6].max() <= 0


@pytest.mark.parametrize("sensors", ["localiser", "no ay"])
def test_superelevation_that_passes_for_stiff_tyres_does_not_mislead_the_set(sensors):
    config, felt, missing = SENSORS[sensors]
    scene = Scene(
        (0.7, 0.7), 15.0, lambda t: 2.4 * zigzag(t), bank=zigzag, feels_bank=felt,
        missing=("yaw_acceleration", *missing),
    )  # fmt: skip
    assert run(config, scene, 25).inside.all()


def test_a_given_bank_ages():
    keeper = LaneKeeper(CONFIG, learn=False)
    keeper.set_lane([[0, 0], [900, 0]])
    keeper.set_estimate(replace(Estimate.prior(CONFIG), bank=0.2, bank_error=0.1))
    for k in range(21):
        out = keeper.step(Measurement(0.05 * k, 5 + 0.5 * k, 0, 0, 10, 0, 0, None, None, 0))
    assert out.bank == pytest.approx((0.1 - RATE, 0.3 + RATE))


def test_a_keeper_without_ay_checks_the_grip_on_the_bank_that_it_is_given():
    def bank(t):
        return zigzag(max(t - 15, 0))

    scene = Scene(wanted=lambda t: bends()(t) if t < 12 else bank(t), bank=bank, feels_bank=False)
    estimator = run(CONFIG, scene, 0).estimator
    keeper = run(CONFIG, scene, 0).estimator
    for measurement, command, _ in drive(CONFIG, scene, 30):
        keeper.update(replace(measurement, ay=None), command)
        estimator.update(measurement, command)
        keeper.assume_bank(estimator.estimate().bank)
        assert not keeper.estimate().fault and keeper.estimate().status != "changed"


def test_a_sudden_gust_between_two_samples_is_not_taken_for_a_bank():
    config = load_config(
        None, STRICT | SHARP | {"bounds.lateral_disturbance": 0.3, "bounds.bank_rate": 0.3}
    )

    def gust(t, ay):  # it flips just before a sample
        return [(1 if t % 2 < 1 else -1) * (name == "gust") for name in CHANNELS]

    result = run(config, Scene(wanted=straight, errors=gust, bank=0.5, feels_bank=False), 6)
    assert excess(result, lambda t: 0.5).max() <= 0


@pytest.mark.parametrize("missing", [(), ("ay",)])
def test_the_tyres_alone_follow_the_bank_where_their_errors_are_small(missing):
    known = {"tyres.rear_stiffness": [109900, 110100], "bounds.bank_rate": RATE}
    config = load_config(None, STRICT | SHARP | known | {"estimator.accelerometer": False})
    scene = Scene(wanted=straight, errors=hiding(1), bank=zigzag, missing=missing)
    result = run(config, scene, 8)
    assert excess(result, zigzag).max() <= 0 and result.last.bank_error < 0.3


def test_without_an_accelerometer_a_bank_passes_for_no_understeer_and_no_offset(monkeypatch):
    config = load_config(
        None, STRICT | SHARP | {"estimator.accelerometer": False, "bounds.bank_rate": RATE}
    )
    scene = Scene((0.7, 1.3), 15.0, lambda t: 1.6 * zigzag(t), errors("benign"), bank=zigzag)
    car, used = Axles(config), []
    f, r = car.front.middle / 0.7, car.rear.middle / 1.3

    def record(self, equation, time, line):
        front, rear, value, *slack, skew = equation
        used.append(abs(front * f + rear * r - value) / np.dot(slack + [skew], (f, r, 1, f - r)))

    with monkeypatch.context() as patch:
        patch.setattr(Balance, "add", record)
        run(config, replace(scene, missing=("vy",)), 8)
    assert 0.6 < max(used) <= 1
    estimates = run(config, replace(scene, wanted=straight, bank=0.9), 4).estimates
    assert estimates[-1].steering_offset
    assert all(abs(e.steering_offset) <= e.steering_offset_error for e in estimates)


@pytest.mark.parametrize("missing", [(), ("vy",), ("ay",)])
def test_by_default_a_level_road_is_taken_as_level(missing):
    scene = Scene((0.7, 1.3), 20.0, bends(2.0, 9), errors("benign"), missing=missing)
    assert all(e.is_level for e in run(load_config(), scene, 20).estimates)


def test_by_default_a_bank_that_begins_is_soon_inside_and_stays_so_through_an_s_bend():
    def bank(t):
        return float(np.interp(t, [3, 6, 9, 15, 18, 21], [0, 0.59, 0.59, -0.59, -0.59, 0]))

    scene = Scene(wanted=straight, errors=errors("benign"), bank=bank, feels_bank=False)
    result = run(load_config(), scene, 45)
    missed = excess(result, bank)
    assert missed.max() < 0.3 and missed[result.time > 4.5].max() <= 0 and result.last.is_level
