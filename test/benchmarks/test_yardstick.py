"""The yardstick's verdicts: a drive that misses a goal must be reported so."""

from importlib import import_module

import numpy as np
import pytest
from places import ROOT

GOOD = {
    "max_error": 0.1, "certified_share": 1.0, "mean_speed": 10.0, "max_braking": 2.0,
    "departures": 0, "weave": None, "false_certificates": 0, "short": np.float64(0.5),
}  # fmt: skip


@pytest.fixture
def yardstick(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return import_module("yardstick")


@pytest.mark.parametrize(
    "change, named",
    [({}, ""), ({"short": -0.001}, "0.00 m"), ({"short": 1.2}, "1.20 m"),
     ({"max_braking": 2.1}, "2.1 m/s²"), ({"departures": 3}, "departs in 1 of 2"),
     ({"false_certificates": 1}, "false certificates in 1 of 2")],
)  # fmt: skip
def test_one_bad_seed_misses_the_goal(yardstick, change, named):
    cells, missed = yardstick.row("stop-line", [GOOD, GOOD | change], [GOOD, GOOD])
    assert missed == bool(named) == (f"{named} (**missed**)" in cells[-1])


@pytest.mark.slow
def test_a_quick_actuator_is_held_against_the_default_car(yardstick, monkeypatch, capsys):
    slower = {"speed.target": 10.0, "sim.road": "winding"}
    for name, values in (("default", {}), ("rate-5", slower)):
        case = yardstick.CASES[name]
        short = case._replace(duration=3.0, values=case.values | values)
        monkeypatch.setitem(yardstick.CASES, name, short)
    assert yardstick.main(["--drive", "rate-5", "--seed", "0", "--workers", "1"]) == 1
    default, quick = capsys.readouterr().out.splitlines()[2:4]
    assert "`default`" in default and "% (**missed**); further off" in quick
