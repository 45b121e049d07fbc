"""Contradicted bounds, on drives whose true errors are known. No keeper drives them."""

import numpy as np
import pytest
from logged_drives import BENDS, NAMES, as_log
from places import ROOT
from sim_controllers import Follower

from riap_control import load_config
from riap_control.replay.bounds import contradictions
from riap_control.replay.steps import make_steps
from riap_control.sim.drive import drive

EXTREME = {"sim.extreme": True, "sim.gusts": 1, "sim.tyres": "linear"}


class Logging(Follower):
    def step(self, at, replan=True):
        out = super().step(at)
        signals = at.time, at.x, at.y, at.yaw, at.vx, at.vy, at.yaw_rate, at.ay, at.steering_angle
        self.rows.append((*signals, out.steering_angle))
        return out


def logged(file=None, **settings):
    config = load_config(file and ROOT / "config" / file, BENDS | settings)
    controller = Logging(config, speed=13.0)
    controller.rows = []
    drive(config, controller=controller, duration=30)
    return dict(zip(NAMES, np.array(controller.rows, float).T, strict=True)), config


def found(log, config):
    """The values that would have held. With them, nothing is contradicted any more."""
    items = contradictions(make_steps(as_log(log), config, True), config)
    held = {item.parameter: item.held for item in items}
    mended = load_config(overrides=config.flat() | held)
    assert not items or not contradictions(make_steps(as_log(log), mended, True), mended)
    return held


@pytest.mark.parametrize(
    ("file", "settings"),
    [
        (None, {}),
        (None, EXTREME),
        (None, EXTREME | {"sim.faults": "no_vy no_imu"}),
        (None, {"sim.faults": "spike@5+0.1 nan@9+0.2 dropout@14+0.3 clock_jump@20 bank=0.04"}),
        ("ordinary.yaml", {}),
    ],
)
def test_a_drive_within_its_bounds_contradicts_none(file, settings):
    assert found(*logged(file, **settings)) == {}


def test_noise_past_its_bounds_gets_values_that_hold_it_without_excess():
    log, config = logged(**{"sim.faults": "noise=3"})
    held = found(log, config)
    assert {"bounds.position", "bounds.heading", "bounds.yaw_rate"} <= held.keys()
    assert all(3 <= value / config[key] <= 6 for key, value in held.items() if config[key])


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("delay=0.1", {"steering.delay": pytest.approx(0.2, abs=0.006)}),
        ("position_jump=0.5@10", {"bounds.position_jump": pytest.approx(0.56, abs=0.06)}),
    ],
)
def test_a_fault_is_blamed_on_its_own_parameter(fault, expected):
    assert found(*logged(**{"sim.faults": fault})) == expected


def test_a_strong_gust_is_past_the_lateral_disturbance():
    held = found(*logged(**{"sim.faults": "wind=2@10+3", "lane.width": 20}))
    assert 0.6 < held["bounds.lateral_disturbance"] < 2.3


def test_tyres_far_outside_the_prior_get_a_prior_that_holds_them():
    held = found(*logged(**{"sim.faults": "grip=0.45", "sim.tyres": "linear"}))
    assert held.keys() == {"tyres.front_stiffness", "tyres.rear_stiffness"}
    assert held["tyres.front_stiffness"][0] == pytest.approx(0.45 * 85e3 / 1.08, rel=0.15)


@pytest.mark.parametrize(
    ("signal", "change", "key", "value"),
    [
        ("yaw_rate", lambda rate: rate + 0.01, "estimator.yaw_rate_bias", 0.01),
        ("yaw", lambda yaw: yaw + 0.018, "bounds.heading_drift", 0.018),
        ("vx", lambda speed: speed / 1.03, "bounds.speed_scale", 0.03),
    ],
)
def test_a_sensors_offset_is_measured(signal, change, key, value):
    log, config = logged()
    assert found(log | {signal: change(log[signal])}, config) == {key: pytest.approx(value, 0.2)}
