"""`riap check`, against closed-loop drives and as a command."""

import json
import math

import numpy as np
import pytest
from places import ROOT

from riap_control import load_config
from riap_control.cli.main import main
from riap_control.sim.budget import budget
from riap_control.sim.drive import drive
from riap_control.sim.feasibility import Survey, with_guarantee
from riap_control.sim.roads import circle, straight

pytestmark = pytest.mark.slow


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
    assert narrow.limit == "stiffness" and narrow.relaxed_speed > narrow.speed
    learnt = Survey(load_config(), np.array([[90e3, 110e3], [99e3, 121e3]]))
    assert learnt.find(300.0, 2.6).speed > narrow.speed


def test_a_poor_sensor_is_named():
    found = Survey(load_config(overrides={"bounds.position": 0.15})).find(math.inf, 2.8)
    assert found.limit == "bounds.position" and found.relaxed_speed > found.speed


def test_errors_are_blamed_before_the_rate_limit_that_their_tube_meets():
    noisy = load_config(overrides={"bounds.heading": 0.012, "steering.max_rate": 0.15})
    found = Survey(noisy).find(math.inf, 5.0)
    assert "rate limit" in found.failure and found.limit == "bounds.heading"


@pytest.fixture(scope="module")
def rtk():
    return Survey(load_config(ROOT / "config" / "rtk.yaml"), with_vy=False)


def test_certified_speeds_need_not_begin_at_rest(rtk):
    found = rtk.find(math.inf, 3.5, blame=False)
    bend = rtk.bend(math.inf, 3.5)
    verdicts = {v: bend.fault(rtk.design, v) is None for v in rtk.design.lattice if 0 < v <= 25}
    assert found.speed == pytest.approx(max(v for v in verdicts if verdicts[v]))
    refused = [v for v in verdicts if v < found.speed and not verdicts[v]]
    assert max(refused) < found.slowest < 1.03 * max(refused)


def test_the_budget_adds_up_and_its_remedy_is_true(rtk):
    found = rtk.find(math.inf, 3.5, blame=False)
    spent = budget(rtk, found)
    items = {item.source: item for item in spent.items}
    assert found.speed < spent.speed < 1.03 * found.speed
    assert 1 < max(spent.total.room / 0.85, spent.total.rate) < 1.2
    assert sum(item.room for item in spent.items) == pytest.approx(spent.total.room)
    assert sum(item.rate for item in spent.items) == pytest.approx(spent.total.rate)
    # A drift takes its own size and more, and a straight takes next to nothing.
    assert 0.07 < items["bounds.position_drift"].room < 0.25 and items["rest"].room < 0.02
    assert "bounds.lateral_velocity" not in items and "bounds.acceleration" not in items
    better = load_config(ROOT / "config" / "rtk.yaml", {"bounds.speed": 0.25})
    retuned = Survey(better, with_vy=False).find(math.inf, 3.5, blame=False).speed
    assert found.speed < items["bounds.speed"].halved_speed == pytest.approx(retuned, rel=0.15)


def test_a_short_reach_limits_each_guarantee_in_its_own_way(survey):
    found = {
        name: Survey(with_guarantee(survey.config, name), reach=30.0).find(math.inf, 3.5)
        for name in ("stop", "horizon", "reaction")
    }
    assert 5 < found["stop"].speed < math.sqrt(2 * 2.0 * 30)  # it must stop at 2 m/s²
    assert (
        8 < found["horizon"].speed < 30 / 3.0
        and 2 * found["horizon"].speed < found["reaction"].speed
    )
    for name in ("stop", "horizon"):
        assert found[name].limit == "reach" and found[name].relaxed_speed > 1.3 * found[name].speed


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
    assert result["guarantee"] == "horizon" and result["reach"] is None
    assert [row["speed"] for row in result["guarantees"]["horizon"]] == [
        row["speed"] for row in rows[:2]
    ]
    assert result["budget"]["room"] == pytest.approx(0.85) and "bounds.heading" in plot.read_text()


def test_a_tube_with_no_bound_is_null_in_the_budget(capsys, tmp_path):
    _, result = check(
        capsys, "--radius", "straight", "--width", "3.5", "--learnt", "0.9", "--speed", "1.6",
        "--set", "bounds.speed_scale=0.2", "--set", "bounds.speed=0.37", "--set", "speed.target=2",
        "--plot", str(tmp_path / "budget.png"),
    )  # fmt: skip
    spent = result["budget"]
    assert spent["total"]["room"] is None and spent["items"][0]["room"] is None
    assert spent["items"][0]["source"] == "bounds.speed" and spent["items"][-1]["room"] < 0.1


def test_status_1_when_nothing_can_be_certified(capsys):
    assert main(["check", "--radius", "100", "--width", "1.82", "--learnt", "0.5"]) == 1
    out, err = capsys.readouterr()
    assert "none" in out and "no speed can be certified" in err and err.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--radius", "-3"], "--radius"),
        (["--radius", "nan"], "--radius"),
        (["--reach", "0"], "--reach"),
        (["--speed", "26"], "at most speed.target"),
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
