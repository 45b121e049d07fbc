"""Longitudinal comfort and the weave, on motions whose figures are known."""

import math

import pytest

from riap_control import load_config
from riap_control.sim import roads
from riap_control.sim.report import describe
from riap_control.sim.trace import Trace
from riap_control.sim.truth import Truth


def summary(speed, ay):
    trace = Trace(load_config(), roads.straight())
    for step in range(401):
        trace.record(Truth(step / 20, step / 2, 0, 0, speed(step / 20), ay=ay(step / 20)))
    return trace.summary()


def test_a_surging_car():
    got = summary(lambda time: 10 + math.sin(math.pi * time / 2), lambda _: 0.0)
    rate = math.pi / 2
    assert (got["max_braking"], got["max_acceleration"]) == pytest.approx((rate, rate), rel=0.01)
    assert got["rms_longitudinal_acceleration"] == pytest.approx(rate / math.sqrt(2), rel=0.01)
    assert got["rms_longitudinal_jerk"] == pytest.approx(rate**2 / math.sqrt(2), rel=0.01)
    assert "rms longitudinal acceleration  1.11" in describe(got) and got["weave"] is None


def test_a_weave_is_in_the_verdict():
    got = summary(lambda _: 10.0, lambda time: 1.2 * math.sin(math.tau * 0.8 * time))
    assert "the car weaved" in describe(got) and "±1.2 m/s²" in describe(got)
    assert got["weave"]["frequency"] == pytest.approx(0.8, rel=0.02)
