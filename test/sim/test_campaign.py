"""`riap campaign`: the same results however it is run, and nothing lost when it is interrupted."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest

from riap_control import load_config
from riap_control.cli.main import main
from riap_control.sim.campaign import draws, results
from riap_control.sim.campaign.journal import Journal
from riap_control.sim.campaign.plan import Campaign, Drive, code_digest
from riap_control.sim.faults import parse_faults
from riap_control.sim.roads import load_road

SMALL = ["campaign", "--cars", "1", "--length", "150", "--duration", "2", "--drives", "6"]


def campaign(out, *words):
    """Run a small campaign in this process; return its status and its summary."""
    where = [] if {"--workers", "--dask"} & set(words) else ["--workers", "1"]
    status = main([*SMALL, "--out", str(out), *where, *words])
    summary = out / "summary.json"
    return status, json.loads(summary.read_text()) if summary.exists() else None


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    out = tmp_path_factory.mktemp("reference")
    status, summary = campaign(out)
    assert status == 0 and summary["drives"] == 6 and summary["distance"] > 30
    return summary, (out / "results.jsonl").read_bytes()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0", local_directory=str(tmp_path / "dask"),
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:  # fmt: skip
        assert campaign(tmp_path, "--dask", cluster.scheduler_address) == (0, reference[0])


@pytest.mark.slow
def test_ctrl_c_on_several_cores_then_a_resume_gives_the_same_results(reference, tmp_path):
    journal = tmp_path / "results.jsonl"
    words = [*SMALL, "--drives", "100000", "--workers", "2", "--out", str(tmp_path)]
    command = [sys.executable, "-m", "riap_control.cli", *words]
    process = subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    try:
        deadline = time.monotonic() + 300
        while not journal.exists() or journal.read_bytes().count(b"\n") < 5:
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        err = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert process.returncode == 130 and "Traceback" not in err
    assert campaign(tmp_path) == (0, reference[0])


@pytest.mark.parametrize("cut", [-1, -40, 20])
def test_a_torn_last_line_is_driven_again(reference, tmp_path, cut):
    summary, lines = reference
    (tmp_path / "results.jsonl").write_bytes(lines[:cut])
    assert campaign(tmp_path) == (0, summary)
    assert (tmp_path / "results.jsonl").read_bytes() == lines


@pytest.mark.parametrize(
    ("spoil", "words", "named"),
    [(None, ["--seed", "1"], "differs in its seed"),
     (None, ["--set", "speed.target=20"], "parameters"),
     (None, ["--road", "circle"], "roads"),
     ((b'"code": "', b'"code": "0'), ["--seed", "1"], "differs in its seed"),
     ((b'{"index": 2, ', b'{"index": 2, "compared": [1], '), [], "line 4 is damaged"),
     ((b'"version": 1', b'"version": 2'), [], "version"),
     ((b'{"format"', b"my notes"), [], "not the results"),
     ((b'{"index": 2, ', b"{"), [], "line 4 is damaged")],
)  # fmt: skip
def test_other_results_are_refused_and_left_alone(reference, tmp_path, capsys, spoil, words, named):
    lines = reference[1].replace(*spoil) if spoil else reference[1]
    (tmp_path / "results.jsonl").write_bytes(lines)
    assert campaign(tmp_path, *words) == (2, None)
    assert named in capsys.readouterr().err
    assert (tmp_path / "results.jsonl").read_bytes() == lines


def test_two_campaigns_cannot_write_one_file(tmp_path, capsys):
    with closing(Journal(tmp_path / "results.jsonl", {})):
        assert campaign(tmp_path) == (2, None)
    assert "another campaign" in capsys.readouterr().err


def test_a_failure_comes_with_a_command_that_replays_it(tmp_path, capsys):
    status, summary = campaign(
        tmp_path, "--drives", "1", "--group", "faults", "--set", "sim.faults=wind=15@0.2 no_imu"
    )
    (failure,) = summary["failures"]
    assert status == 1 and failure["replay"] in capsys.readouterr().out
    assert summary["per_1000_km"]["departures"] == summary["departures"] / summary["distance"] * 1e6
    assert main([*shlex.split(failure["replay"])[1:], "--json"]) == 1
    again = json.loads(capsys.readouterr().out)
    assert all(again[key] == summary[key] for key in ("distance", "max_error", *results.RATES))


def test_a_drive_that_raises_is_a_failure_and_not_the_end():
    record = results.run_drive(Drive(0, "faults", {"sim.faults": "rain"}))
    assert "rain" in results.failure(record)


def test_an_error_that_the_keeper_survives_is_still_a_failure(monkeypatch):
    monkeypatch.setattr(
        "riap_control.vehicle.control.dual_mode.DualModePolicy.choose", lambda *_, **__: 1 / 0
    )
    record = results.run_drive(Drive(0, "faults", {}, duration=0.5))
    assert record["steps"] == 11 and "ZeroDivisionError" in results.failure(record)


def test_drawn_drives_are_valid_varied_and_inside_the_prior():
    plan = Campaign(groups=("inside", "tyres", "faults", "severe"), length=200)
    kinds, cars = set(), set()
    for job in map(plan.drive, range(400)):
        config = load_config(overrides=job.overrides)
        load_road(config.sim.road)
        faults = parse_faults(config.sim.faults)
        assert bool(faults) == (job.group in ("faults", "severe"))
        assert (config.sim.tyres == "linear") == (job.group == "inside")
        for axle in ("front", "rear"):
            low, high = config[f"tyres.{axle}_stiffness"]
            assert low <= (low + high) / 2 * config[f"sim.{axle}_stiffness"] <= high
        kinds |= {fault.kind for fault in faults}
        cars.add(config.vehicle)
    assert kinds == {*draws.FAULTS, *draws.SEVERE} and len(cars) == 24


def test_ranges_and_pinned_values_replace_the_usual_draws():
    config = load_config(overrides={"steering.delay": 0.2})
    ranges = {"vehicle.mass": (8000, 9000), "sim.gusts": (0.1, 0.2)}
    plan = Campaign(config, ranges=ranges, pinned=("steering.delay",))
    drawn = [plan.drive(index).overrides for index in range(12, 120)]
    assert {values["steering.delay"] for values in drawn} == {0.2}
    assert all(8000 <= v["vehicle.mass"] <= 9000 and 0.1 <= v["sim.gusts"] <= 0.2 for v in drawn)
    assert all(sum(values["tyres.front_stiffness"]) > 7e5 for values in drawn)


@pytest.mark.parametrize(
    ("words", "named"),
    [(["--drives", "0"], "--drives"), (["--range", "speed.target=30:10"], "above high"),
     (["--range", "sim.tyres=0:1"], "sim.tyres"), (["--range", "speed.target"], "--range"),
     (["--range", "vehicle.mass=-1:5"], "vehicle.mass"), (["--road", "no.csv"], "no.csv"),
     (["--set", "sim.faults=rain"], "rain"), (["--dask", "nonsense://"], "--dask")],
)  # fmt: skip
def test_bad_input_is_one_line_and_status_2(tmp_path, capsys, words, named):
    assert campaign(tmp_path, *words) == (2, None)
    err = capsys.readouterr().err
    assert named in err and err.count("\n") == 1


@pytest.mark.parametrize("index", [*range(8), *range(12, 16)])
@pytest.mark.slow
def test_no_certificate_fails_inside_the_assumptions(index):
    """The first runs of benchmarks/inclusion.py."""
    job = Campaign(groups=("inside",), length=300, duration=10.0).drive(index)
    record = results.run_drive(job)
    assert results.failure(record) == "", job.command()
    assert record["certified_share"] > 0.5, job.command()


def test_a_change_of_the_kernel_is_a_change_of_the_code(tmp_path):
    for name in ("before", "after"):
        (tmp_path / name / "kernel" / "reach").mkdir(parents=True)
        (tmp_path / name / "kernel" / "reach" / "step.c").write_text(name)
    assert code_digest(tmp_path / "before") != code_digest(tmp_path / "after")
