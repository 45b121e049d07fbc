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


@pytest.fixture(scope="module")
def peers():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCHMARKS)
        for module in ("calibration", "pace", "scenarios"):
            importlib.import_module(f"peers.{module}")
        yield importlib.import_module("peers")


def run(peers, name, duration, car):
    exact = {"sim.position_drift": 0.0, "sim.position_jump": 0.0, "sim.heading_drift": 0.0}
    config = peers.scenarios.scenario(car, "winding", **{"sim.start_offset": 0.6}, **exact)
    peer = peers.make_peer(name, car, config, peers.pace.by_the_bends(config))
    trace = drive(config, controller=peer, duration=duration)
    assert peer.failures == 0
    return trace


@pytest.mark.parametrize("car", ["default", "ordinary"])
@pytest.mark.parametrize("name", ["daqp", "stanley", "look-ahead"])
def test_each_peer_halves_an_offset_and_keeps_the_lane_into_a_bend(peers, name, car):
    trace = run(peers, name, 8.0, car)
    columns = trace.columns()
    assert trace.summary()["departures"] == 0
    assert 2.0 < np.abs(columns["lateral_acceleration"][-80:]).max() < 3.2
    assert np.abs(columns["lateral_error"][-20:]).max() < 0.3


@pytest.mark.parametrize(("name", "tolerance"), [("hpipm", 1e-5), ("cvxpy", 2e-3)])
def test_the_solvers_agree_also_at_the_limits(peers, name, tolerance):
    """From outside the lane, so that the slack and the rate limit both come into play."""
    config = peers.scenarios.scenario("default", "winding")
    condensed, other = (peers.make_peer(who, "default", config, None) for who in ("daqp", name))
    random, edge, limited = np.random.default_rng(0), np.full(60, 0.85), []
    for error in (0.05, 1.2, -0.3, -1.0, 0.9):
        state = np.array([error, *random.normal(0, 0.01, 4)])
        problem = state, random.integers(80, 240), random.normal(0, 0.003, 60), -edge, edge
        command = condensed.solve(*problem)
        assert other.solve(*problem) == pytest.approx(command, abs=tolerance)
        limited.append(abs(command - state[4]) > 0.999 * condensed.reach)
    assert any(limited) and not all(limited)


@pytest.mark.slow
def test_a_peer_is_told_the_stiffness_of_its_car(peers):
    config = peers.scenarios.scenario("default", "wet")
    tyres = peers.calibration.calibrated(config).tyres
    assert tyres.front_stiffness == pytest.approx((115000, 115000), rel=0.03)
    assert tyres.rear_stiffness == pytest.approx((137500, 137500), rel=0.03)


@pytest.mark.slow
def test_the_comparison_gives_the_peers_our_speeds_and_one_its_own(tmp_path):
    command = [sys.executable, BENCHMARKS / "compare.py", "--peers", "stanley", "look-ahead"]
    options = ["--cars", "default", "--scenarios", "winding", "--duration", "3", "--out", tmp_path]
    subprocess.run([*command, *options], check=True, capture_output=True)
    results = json.loads((tmp_path / "compare.json").read_text())["cars"]["default"]["winding"]
    alike = [results[who] for who in ("horizon", "stanley", "look-ahead")]
    assert len({result["max_speed"] for result in alike}) == 1
    assert len({result["rms_error"] for result in alike}) == 3
    assert results["daqp-own-pace"]["max_speed"] != results["horizon"]["max_speed"]
    assert results["stop"]["step_time"]["median"] > 0
    assert "| Stanley" in (tmp_path / "compare.md").read_text(encoding="utf-8")
