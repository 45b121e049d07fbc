"""What happens between two samples, within the bounds, must not mislead the estimator."""

import math
from dataclasses import replace

import pytest
from open_loop_car import CHANNELS, Scene, bends, errors, run, straight

from riap_control.config import load_config
from riap_control.vehicle.estimation.axles import Axles
from riap_control.vehicle.estimation.membership.balance import Balance

# Tight bounds, so that none has room to spare for what the samples miss.
TIGHT = {
    "bounds.lateral_disturbance": 0.02, "bounds.yaw_disturbance": 0.01,
    "bounds.lateral_velocity": 0.002, "bounds.yaw_rate": 0.0002, "bounds.steering_angle": 0.0001,
    "bounds.lateral_acceleration": 0.01, "bounds.speed": 0.001, "estimator.timing_error": 0.0,
    "control.period": 0.1, "steering.max_rate": 5.0,
}  # fmt: skip


@pytest.mark.parametrize("missing", [(), ("ay",), ("steering_angle",)], ids=str)
@pytest.mark.parametrize(
    "lag, delay, speed",
    [(0.03, 0.1, 12.0), (0.01, 0.1, 25.0), (0.01, 0.19, 12.0), (0.05, 0.15, 7.0), (0.3, 0.1, 7.0)],
)
def test_every_bound_is_true_for_any_servo(monkeypatch, missing, lag, delay, speed):
    config = load_config(None, TIGHT | {"steering.time_constant": lag, "steering.delay": delay})
    car, used = Axles(config), []
    f, r = 1.3 / car.front.middle, 1.3 / car.rear.middle

    def record(self, equation, time, line):
        front, rear, value, *slack, skew = equation
        bound = slack[0] * f + slack[1] * r + slack[2] + skew * abs(f - r)
        used.append(abs(front * f + rear * r - value) / bound)
        return True

    monkeypatch.setattr(Balance, "add", record)
    missing = ("yaw_acceleration", *missing)
    scene = Scene((1.3, 1.3), speed, bends(1.8, 4), errors("random"), missing=missing, period=0.1)
    run(config, scene, 12)
    assert len(used) > 50 and max(used) <= 1


@pytest.mark.parametrize("bank", [0.0, 0.3, 0.9])
@pytest.mark.parametrize("side", [1, -1])
def test_a_gust_that_reverses_at_every_sample_does_not_hide_a_smaller_bank(bank, side):
    config = load_config()
    # Between the samples the gust adds to the bank. At them it opposes it, and so do the sensors.
    shares = [side * {"gust": 1, "r": 1, "ay": -1}.get(name, 0) for name in CHANNELS]
    pulse = -2 * side * config.bounds.lateral_disturbance
    scene = Scene(wanted=straight, errors=lambda t, ay: shares, bank=side * bank, feels_bank=False)
    result = run(config, scene, 10, lambda m: replace(m, ay=m.ay + pulse))
    assert math.copysign(1, result.last.bank) == side and not result.last.fault
    assert all(abs(e.bank - side * bank) <= e.bank_error for e in result.estimates[40:])


def test_a_proven_bank_allows_for_a_gust_that_makes_it_look_smaller():
    config = load_config(None, {"estimator.max_bank": 2.0})
    shares = [-1.0 * (name == "gust") for name in CHANNELS]
    scene = Scene(wanted=straight, errors=lambda t, ay: shares, bank=1.7, feels_bank=False)
    pulse = 2 * config.bounds.lateral_disturbance
    last = run(config, scene, 10, lambda m: replace(m, ay=m.ay + pulse)).last
    assert abs(last.bank - 1.7) <= last.bank_error < last.bank
