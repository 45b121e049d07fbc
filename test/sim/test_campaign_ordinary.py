"""The campaign's ordinary and misdeclared cars, and their comparison with look-ahead steering."""

import json
from dataclasses import replace

import pytest
from places import ROOT

from riap_control import load_config
from riap_control.cli.main import main
from riap_control.sim.campaign import results
from riap_control.sim.campaign.comparison import RecordedDrive
from riap_control.sim.campaign.plan import COMPARED_GROUPS, GROUPS, Campaign, Drive
from riap_control.sim.look_ahead import LookAhead
from riap_control.sim.roads import load_road
from riap_control.sim.traits import true_traits

DECLARED = {
    "steering_delay": "steering.delay", "steering_frequency": "steering.natural_frequency",
    "steering_rate": "steering.max_rate", "steering_scale": "steering.scale",
    "backlash": "bounds.backlash", "position_drift": "bounds.position_drift",
    "speed_delay": "speed.delay",
}  # fmt: skip
STRAIGHT = {"sim.road": "straight", "sim.start_speed": 15, "speed.target": 15}


def flaws(config):
    true = true_traits(config)
    found = {name for name, key in DECLARED.items() if getattr(true, name) != config[key]}
    low, high = config.tyres.front_stiffness
    found |= {"tyres"} if not low <= true.front_stiffness * (low + high) / 2 <= high else set()
    return found | {name for name in ("camber", "gust_lateral") if getattr(true, name)}


@pytest.mark.parametrize("file", [None, "ordinary.yaml", "f1tenth.yaml"])
def test_only_misdeclared_cars_differ_from_their_parameters(file):
    plan = Campaign(load_config(file and ROOT / "config" / file), groups=COMPARED_GROUPS)
    seen, kinds = set(), set()
    for job in map(plan.drive, range(160)):
        config = load_config(overrides=job.overrides)
        assert bool(flaws(config)) == (job.group == "misdeclared"), job.command()
        assert config.bounds.position_drift > 0 and config.steering.natural_frequency > 0
        seen |= flaws(config)
        kinds |= {load_road(config.sim.road).name, config.speed.mode, config.lane.open_end}
    assert seen == {*DECLARED, "tyres", "camber", "gust_lateral"}
    assert kinds >= {"country", "junction", "roundabout", "motorway", "own", "external", True}


def test_the_command_offers_every_group(capsys):
    main(["campaign", "--group", "none"])
    refusal = capsys.readouterr().err
    assert all(group in refusal for group in GROUPS)


class Swerving(LookAhead):
    """It brakes to 10 m/s, and steers off the lane for a moment."""

    def step(self, measurement, replan=True):
        out = super().step(measurement)
        angle = 0.06 if 2 <= measurement.time < 3 else out.steering_angle
        return replace(out, steering_angle=angle, speed=10.0, acceleration=1.0)


def test_each_departure_is_compared_at_the_same_speeds():
    config = load_config(None, STRAIGHT | {"sim.faults": "wind=6@20+1.5"})
    driven = RecordedDrive(config, None, Swerving(config), 24.0)
    assert driven.by_look_ahead().speeds == pytest.approx(driven.speeds)
    assert driven.speeds[-1] == pytest.approx(10, abs=0.1)
    compared = driven.compare_departures()
    assert len(compared) == driven.trace.summary()["departures"]
    assert 2 < compared[0]["time"] < 4 and compared[0]["avoided"]
    assert compared[-1]["time"] > 20 and not compared[-1]["avoided"]


@pytest.mark.parametrize("wind, fails", [(0, True), (15, False)])
def test_only_a_departure_that_look_ahead_steering_avoids_fails(monkeypatch, wind, fails):
    monkeypatch.setattr("riap_control.sim.drive.Deployment", Swerving)
    values = STRAIGHT | {"sim.faults": f"wind={wind}@2"}
    record = json.loads(json.dumps(results.run_drive(Drive(0, "misdeclared", values, 8.0))))
    summary = results.summarise(Campaign(groups=("misdeclared",)), [record])
    assert summary["departures"] and bool(summary["failures"]) == fails
    assert summary["avoided_departures"] == summary["departures"] * fails
    assert summary["compared_departures"][0]["departures"][0]["avoided"] == fails
    assert f"avoids {summary['avoided_departures']} of" in results.describe(summary)
