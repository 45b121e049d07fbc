"""The peers of the benchmark are sound opponents, and the comparison runs."""

import importlib
import json
import subprocess
import sys

import numpy as np
import pytest
from places import ROOT

from riap_control.sim.drive import drive

BENCHMARKS = ROOT / "benchmarks"


@pytest.fixture
def peers(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    importlib.import_module("peers.scenarios")
    return importlib.import_module("peers")


def run(peers, name, duration):
    config = peers.scenarios.scenario("winding", **{"sim.start_offset": 0.4})
    peer = peers.make_peer(name, config, peers.scenarios.plain_speeds(config, duration))
    trace = drive(config, controller=peer, duration=duration)
    assert peer.failures == 0
    return trace


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["stanley", "pursuit", "lqr", "cvxpy", "osqp", "do-mpc"])
def test_each_peer_halves_an_offset_and_keeps_the_lane_into_a_bend(peers, name):
    if name == "do-mpc":
        pytest.importorskip("do_mpc")
    trace = run(peers, name, 5.0)
    columns = trace.columns()
    assert trace.summary()["departures"] == 0
    assert abs(columns["lateral_acceleration"][-1]) > 1.5
    assert np.abs(columns["lateral_error"][-20:]).max() < 0.2


def test_the_two_nominal_mpcs_solve_the_same_problem(peers):
    direct, modelled = (run(peers, name, 3.0).columns() for name in ("osqp", "cvxpy"))
    assert np.abs(direct["steering_command"]).max() > 0.01
    assert np.allclose(direct["steering_command"], modelled["steering_command"], atol=1e-3)


def test_the_comparison_gives_every_controller_the_same_speeds(tmp_path):
    command = [sys.executable, BENCHMARKS / "compare.py", "--peers", "stanley", "lqr"]
    options = ["--scenarios", "winding", "--duration", "5", "--out", tmp_path]
    subprocess.run([*command, *options], check=True, capture_output=True)
    results = json.loads((tmp_path / "compare.json").read_text())["scenarios"]["winding"]
    assert results.pop("riap-without-retune")["step_time"]["median"] > 0
    assert len({result["max_speed"] for result in results.values()}) == 1
    assert len({result["rms_error"] for result in results.values()}) == 3
    assert "| Stanley" in (tmp_path / "compare.md").read_text(encoding="utf-8")
