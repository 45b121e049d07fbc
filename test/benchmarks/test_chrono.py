"""The Chrono benchmark: that it sees an escape, and that its plant is wired the right way round."""

import math
from importlib import import_module

import numpy as np
import pytest
from places import ROOT

from riap_control import load_config
from riap_control.vehicle.signals import Output, Tube

SUMMARY = {
    "rms_error": 0.0, "max_error": 0.0, "certified_share": 1.0, "mean_speed": 9.0, "max_speed": 9.0,
    "max_lateral_acceleration": 0.0, "tube_escapes": 0, "false_certificates": 0, "departures": 0,
}  # fmt: skip


@pytest.fixture(autouse=True)
def benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")


@pytest.mark.parametrize(("last", "ending"), [(0.9, "whole"), (1.1, "escaped")])
def test_a_held_tube_is_judged_to_its_last_sample(last, ending):
    holder = import_module("multibody.lap").Holder(load_config())
    time, ones = 2 + 0.05 * np.arange(4), np.ones((4, 5))
    tube = Tube(time, -ones, ones, time, time)
    out = Output(0.0, 9.0, 0.0, True, "feedback", "", np.zeros((2, 2)), tube)
    for now, vy in zip(time, (0.0, 0.5, 0.5, last), strict=True):
        holder.judge(now, np.array([0, 0, -vy, 0, 0]))
        holder.follow(now, 9.0, out)
    assert holder.counts == {"begun": 1, ending: 1}
    assert holder.used["lateral_velocity"] == pytest.approx(last)
    assert import_module("chrono").drive_row(SUMMARY, holder)[1] == (ending == "escaped")


@pytest.mark.slow
def test_the_van_turns_as_its_geometry_says():
    plant = import_module("multibody.plant")
    if plant.python() is None:
        pytest.skip(f"{plant.PYTHON} does not name a Python with pychrono")
    with plant.ChronoPlant("van", 5.0, -3.0, math.pi / 2) as van:
        assert (van.truth.x, van.truth.y) == pytest.approx((5, -3))
        van.command(0.1, 4.0)
        van.advance(7.0)
        truth, measured = van.truth, van.measure()
    wheelbase = van.survey["front_axle"] + van.survey["rear_axle"]
    assert truth.vx == pytest.approx(4, abs=0.05) and truth.x < 0 < truth.y
    assert truth.yaw_rate == pytest.approx(4 * math.tan(0.1) / wheelbase, rel=0.05)
    assert measured.ay == pytest.approx(4 * truth.yaw_rate, abs=0.2) and measured.vy is None
