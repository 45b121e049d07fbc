"""docs/test-vehicle.md, followed on the ordinary car: its file, its drive and its commands."""

import json
import re
import shlex
from dataclasses import replace

import first_drive
import numpy as np
import pytest
from places import ROOT
from recorded_drives import write_bag

from riap_control import load_config
from riap_control.cli.main import main
from riap_control.sim.deployment import Deployment
from riap_control.sim.drive import drive
from riap_control.sim.feasibility import Survey
from riap_control.sim.look_ahead import LookAhead
from riap_control.sim.roads import load_road

GUIDE = (ROOT / "docs" / "test-vehicle.md").read_text(encoding="utf-8")
SHADOW_TIME = 5.0  # s
SETTLING = 1.0  # s after engaging, as the guide allows


class ShadowThenEngaged:
    """Look-ahead steering stands in for the person, until the keeper is engaged."""

    def __init__(self, calibrated, true):
        self.keeper, self.person, self.certified = Deployment(calibrated), LookAhead(true), []

    def use_lane(self, lane):
        self.keeper.use_lane(lane)
        self.person.use_lane(lane)

    def retune(self):
        self.keeper.retune()

    def step(self, measurement):
        if measurement.time < SHADOW_TIME:
            out = self.keeper.step(measurement, engaged=False)
            steering = self.person.step(measurement).steering_angle
            return replace(out, steering_angle=steering, certified=False, tube=None)
        out = self.keeper.step(measurement)
        if measurement.time >= SHADOW_TIME + SETTLING:
            self.certified.append(out.certified)
        return out


@pytest.mark.slow
def test_the_guide_ends_in_a_certified_lap(tmp_path, monkeypatch, capsys):
    def riap(command, *more):
        line = re.search(rf"^riap ({command} .*)$", GUIDE.replace("\\\n", ""), re.MULTILINE)[1]
        assert main([*shlex.split(line), *more, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "car.yaml").write_text(re.search(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)[1])
    around = np.linspace(0, 2 * np.pi, 400, endpoint=False)  # radii from 100 to 154 m
    oval = np.column_stack([100 * 4 / 3 * np.sin(around), -100 * (4 / 3) ** 0.5 * np.cos(around)])
    np.savetxt("course.csv", np.c_[oval, np.full(400, 5.0)], "%.4f", ",", header="x_m,y_m,width_m")
    write_bag(tmp_path / "first_drive", first_drive.record())

    assert riap("calibrate")["fits"]
    calibrated = load_config("calibrated.yaml")
    speed = calibrated.speed.target
    checked = riap("check")
    assert checked["prior"]["speeds"][0]["speed"] == speed
    assert checked["guarantees"]["stop"][0]["speed"] == speed
    assert calibrated.bounds.speed == pytest.approx(0.11, abs=0.005)
    on_hills = {"speed.mode": "own", "control.guarantee": "stop", "bounds.speed": 0.5}
    assert (
        Survey(load_config("calibrated.yaml", on_hills), None, False).find(100, 5, False).speed < 2
    )
    stop = riap("simulate .* --out stop", "--duration", "15")
    assert stop["certified_share"] > 0.95 and stop["max_speed"] > 0.9 * speed
    assert riap("simulate", "--duration", "15")["certified_share"] > 0.9

    driver = {"speed.mode": "external", "sim.driver_speed": speed, "sim.driver_variation": 0.5}
    driver |= {"sim.driver_acceleration": 0.3, "sim.start_speed": speed, "sim.seed": 1}
    true = load_config(first_drive.ORDINARY, driver)
    car = ShadowThenEngaged(calibrated, true)
    lap = drive(true, load_road("course.csv"), car).summary()
    assert lap["end"] == "lap done" and len(car.certified) > 2000 and all(car.certified)
    assert lap["departures"] == lap["tube_escapes"] == lap["false_certificates"] == 0
    assert lap["certified_outside_theta"] == 0
    assert max(lap["max_acceleration"], lap["max_braking"]) < calibrated.bounds.acceleration
