"""`riap check`, against closed-loop drives and as a command."""

import json
import math

import numpy as np
import pytest

from riap_control import load_config
from riap_control.cli.main import main
from riap_control.sim.drive import drive
from riap_control.sim.feasibility import REMEDIES, Survey
from riap_control.sim.roads import circle, straight


@pytest.fixture(scope="module")
def survey():
    return Survey(load_config())


def check(capsys, *words):
    status = main(["check", "--json", *words])
    return status, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(("radius", "width"), [(200.0, 2.8), (math.inf, 2.5)])
def test_a_drive_settles_near_the_speed_that_is_found(survey, radius, width):
    found = survey.find(radius, width)
    assert found.failure and 5 < found.speed < 22
    config = load_config(
        overrides={
            "sim": {"start_speed": 0.9 * found.speed, "tyres": "linear"},
            "estimator.enabled": False,
        }
    )
    road = straight(width=width) if math.isinf(radius) else circle(radius, width)
    steps = []
    drive(config, road, duration=8, on_step=lambda truth, out, _: steps.append((truth.vx, out)))
    settled = steps[len(steps) // 2 :]
    assert np.mean([out.certified for _, out in settled]) >= 0.95
    assert 0.85 * found.speed <= np.mean([v for v, _ in settled]) <= 1.1 * found.speed


def test_the_caps_are_named(survey):
    assert (survey.find(math.inf, 3.5).speed, survey.find(math.inf, 3.5).limit) == (
        25.0,
        "speed.target",
    )
    bend = survey.find(50.0, 5.0)
    assert bend.limit == "speed.max_lateral_acceleration"
    assert 2.35 <= bend.speed**2 / 50 <= 2.5


def test_less_room_and_less_knowledge_cost_speed(survey):
    wide, narrow = (survey.find(300.0, width) for width in (3.0, 2.6))
    assert narrow.speed < wide.speed
    assert narrow.limit in REMEDIES and narrow.relaxed_speed > narrow.speed
    learnt = Survey(load_config(), np.array([[90e3, 110e3], [99e3, 121e3]]))
    assert learnt.find(300.0, 2.6).speed > narrow.speed


def test_a_poor_sensor_is_named():
    found = Survey(load_config(overrides={"bounds.position": 0.15})).find(math.inf, 2.8)
    assert found.limit == "bounds.position" and found.relaxed_speed > found.speed


def test_json_and_plot(capsys, tmp_path):
    plot = tmp_path / "speeds.svg"
    status, result = check(
        capsys, "--radius", "straight", "100", "--width", "3.5", "1.5", "--no-vy",
        "--learnt", "9e4", "11e4", "1e5", "12e4", "--plot", str(plot),
    )  # fmt: skip
    assert status == 0 and "<svg" in plot.read_text()
    assert result["learnt"]["stiffness"] == [[9e4, 11e4], [1e5, 12e4]]
    rows = result["prior"]["speeds"]
    assert [(row["width"], row["radius"], row["speed"] > 0) for row in rows] == [
        (3.5, 100, True), (3.5, None, True), (1.5, 100, False), (1.5, None, False),
    ]  # fmt: skip


def test_status_1_when_nothing_can_be_certified(capsys):
    assert main(["check", "--radius", "100", "--width", "1.82", "--learnt", "0.5"]) == 1
    out, err = capsys.readouterr()
    assert "none" in out and "no speed can be certified" in err and err.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--radius", "-3"], "--radius"),
        (["--radius", "nan"], "--radius"),
        (["--width", "wide"], "--width"),
        (["--learnt", "20"], "--learnt"),
        (["--learnt", "2e5", "1e5", "1e5", "2e5"], "low 200000 is above"),
        (["--radius", *map(str, range(10, 300))], "at most 200"),
        (["--set", "control.method=paper"], "control.method"),
    ],
)
def test_bad_input(capsys, words, cause):
    status, result = check(capsys, *words)
    assert status == 2 and cause in result["error"]
