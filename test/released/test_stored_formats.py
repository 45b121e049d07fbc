"""What release 0.1.0 stored opens whole, and what is written today has all that it had.

That release wrote every file in `samples/`, but for the hand-made system file. Never edit them.
`circles.json` is from its Gazebo script, given a log of the built-in simulator.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from recorded_drives import as_csv, drive, noisy

from riap_control import load_config
from riap_control.cli.main import main
from riap_control.linear import load_system
from riap_control.sim.plant import Plant
from riap_control.vehicle.estimator import StiffnessEstimator

SAMPLES = Path(__file__).with_name("samples")
CAMPAIGN = ["campaign", "--cars", "1", "--workers", "1"]
PASSED = [*CAMPAIGN, "--duration", "1", "--drives", "6"]
FAILED = [
    *CAMPAIGN, "--duration", "2", "--drives", "2", "--length", "150", "--group", "faults",
    "--road", "circle", "--set", "sim.faults=wind=15@0.2",
]  # fmt: skip


def sample(name):
    return json.loads((SAMPLES / name).read_text(encoding="utf-8"))


def leaves(value, path=()):
    """Every number, text and null in a document, by its path."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {p: v for key, item in items for p, v in leaves(item, (*path, key)).items()}
    return {path: value}


def lost(old, new, by_content=()):
    """The paths that are gone or hold another type. Keys below `by_content` depend on the data."""
    kinds = {path: type(value) for path, value in leaves(new).items()}
    assert set(old) <= set(new) and all(type(old[key]) is type(new[key]) for key in by_content)
    wanted = {path: value for path, value in leaves(old).items() if path[0] not in by_content}
    return [path for path, value in wanted.items() if kinds.get(path) is not type(value)]


@pytest.mark.parametrize("name", ["every_parameter.yaml", "calibrated.yaml"])
def test_every_value_of_a_parameter_file_is_read(name):
    sections = yaml.safe_load((SAMPLES / name).read_bytes())["/**"]["ros__parameters"]
    stored = {f"{part}.{key}": v for part, keys in sections.items() for key, v in keys.items()}
    config = load_config(SAMPLES / name)
    assert len(stored) > 90
    for key, value in stored.items():
        assert config[key] == (tuple(value) if isinstance(value, list) else value), key


def test_every_value_of_a_system_file_is_read():
    stored = yaml.safe_load((SAMPLES / "system.yaml").read_bytes())
    system = load_system(SAMPLES / "system.yaml")
    for piece in stored.pop("omega"):
        assert np.ravel(system.omega.at(piece["from"])).tolist() == piece["bounds"][0]
    assert system.noise.at(0.0).tolist() == stored.pop("noise")
    for key, value in stored.items():
        assert np.array_equal(getattr(system, key), value), key


def test_the_estimators_state_is_restored_and_saved_again(tmp_path):
    estimator = StiffnessEstimator(load_config())
    estimator.restore(SAMPLES / "estimator_state.json")
    stored, estimate = sample("estimator_state.json"), estimator.estimate()
    offset = {"value": estimate.steering_offset, "error": estimate.steering_offset_error}
    assert offset == pytest.approx(stored["steering_offset"])
    estimator.save(tmp_path / "state.json")
    saved = leaves(json.loads((tmp_path / "state.json").read_text()))
    assert {path: saved[path] for path in leaves(stored)} == pytest.approx(leaves(stored))


@pytest.mark.parametrize("name, words, status", [("campaign", PASSED, 0), ("failed", FAILED, 1)])
def test_a_journal_gives_the_summary_that_it_gave(tmp_path, name, words, status):
    journal = Path(shutil.copy(SAMPLES / f"{name}_results.jsonl", tmp_path / "results.jsonl"))
    assert main([*words, "--out", str(tmp_path)]) == status
    stored = leaves(sample(f"{name}_summary.json"))
    today = leaves(json.loads((tmp_path / "summary.json").read_text()))
    assert {path: today[path] for path in stored} == pytest.approx(stored)
    assert journal.read_bytes() == (SAMPLES / f"{name}_results.jsonl").read_bytes()


def test_an_interrupted_journal_is_summarised_but_not_extended(tmp_path, capsys):
    torn = (SAMPLES / "campaign_results.jsonl").read_bytes()[:-40]
    (tmp_path / "results.jsonl").write_bytes(torn)
    assert main([*PASSED, "--out", str(tmp_path)]) == 2
    assert "no drive can be added to its 5" in capsys.readouterr().err
    assert json.loads((tmp_path / "summary.json").read_text())["drives"] == 5
    assert (tmp_path / "results.jsonl").read_bytes() == torn


def test_a_drives_summary_keeps_its_keys(capsys):
    words = ["--road", "winding:length=150", "--duration", "4", "--fault", "nan@2+0.2"]
    assert main(["simulate", *words, "--json"]) == 0
    stored, today = sample("drive_summary.json"), json.loads(capsys.readouterr().out)
    assert lost(stored, today, ("modes", "reasons")) == [] and today["version"] == 1


@pytest.mark.slow
def test_a_calibrations_json_keeps_its_keys_and_its_parameters_load(tmp_path, capsys):
    stored = sample("calibration.json")
    config = load_config(overrides=stored["parameters"])
    assert all(np.array_equal(config[key], value) for key, value in stored["parameters"].items())
    log = tmp_path / "drive.csv"
    log.write_text(as_csv(noisy(drive(duration=30.0, tones=(0.15, 0.9), every=4))))
    assert main(["calibrate", str(log), "--json"]) == 0
    today = json.loads(capsys.readouterr().out)
    assert lost(stored, today) == [] and today["format"] == 1


def test_gazebos_circles_keep_their_keys_and_meaning(tmp_path):
    pytest.importorskip("rclpy")
    from riap_control.ros.harness.gazebo import manoeuvres
    from riap_control.ros.harness.gazebo.__main__ import _measure_circles
    from riap_control.ros.harness.gazebo.car import GazeboCar

    car = GazeboCar.read()
    calm = {"sim.tyres": "linear", "sim.gusts": 0}
    plant, rows = Plant(load_config(overrides=car.data_sheet() | calm)), []
    while plant.time < manoeuvres.END:
        angle, speed = manoeuvres.command_at(plant.time, car.vehicle)
        plant.command(angle, speed)
        plant.advance(0.05)
        at = plant.truth
        rows.append((at.time, at.vx, at.vy, at.yaw_rate, at.ay, at.steering_angle, angle))
    names = ("time", "vx", "vy", "yaw_rate", "ay", "steering", "command")
    _measure_circles(dict(zip(names, np.array(rows).T, strict=True)), tmp_path)
    stored = leaves(sample("circles.json"))
    today = leaves(json.loads((tmp_path / "circles.json").read_text()))
    assert {path: today[path] for path in stored} == pytest.approx(stored, rel=0.01)
