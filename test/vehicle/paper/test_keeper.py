"""The paper's own method on the simulated car, and `riap paper`."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from places import ROOT

from riap_control.cli.main import main
from riap_control.config import load_config
from riap_control.errors import InputError, NegativeResult
from riap_control.sim.drive import drive, start_plant
from riap_control.sim.roads import load_road
from riap_control.vehicle.methods import make_estimator, make_keeper
from riap_control.vehicle.paper.model import PaperModel
from riap_control.vehicle.signals import Estimate

PAPER = ROOT / "config" / "paper.yaml"


def configured(**changes):
    return load_config(PAPER, {key.replace("__", "."): value for key, value in changes.items()})


class Drive:
    """The keeper and the plant, a step at a time, from the centre of the lane."""

    def __init__(self, **changes):
        self.config = configured(sim__start_offset=0.0, **changes)
        self.keeper = make_keeper(self.config)
        self.keeper.set_lane(load_road("sine:length=200").centre)
        self.plant = start_plant(self.config, self.keeper.lane)

    def step(self, count=1, engaged=True, **spoilt):
        for _ in range(count):
            out = self.keeper.step(replace(self.plant.measure(), **spoilt), engaged=engaged)
            self.plant.command(out.steering_angle, out.speed, out.acceleration)
            self.plant.advance(self.config.control.period)
        return out


def test_the_model_is_the_papers_with_the_wheel_angle_as_a_state():
    """Erratum 5: the wheel angle's column is (2 Cf / m, 2 a Cf / Iz), and B is known."""
    model = PaperModel(configured())
    inertia, speed = 3.0833, 8.3
    assert model.nominal[2:4, 4] == pytest.approx([20, 2 * 2.5 * 10 / inertia])
    assert model.nominal[2, 2:4] == pytest.approx([-34 / speed, -speed - 15 / speed])
    assert model.nominal[3, 2:4] == pytest.approx(np.array([-15, -34 * 6.25]) / inertia / speed)
    poles = np.linalg.eigvals(model.nominal + np.outer(model.input, model.gain))
    assert sorted(poles) == pytest.approx([-50, *sorted(configured().paper.poles)])


@pytest.mark.parametrize(("front", "rear"), [(-1, -1), (-1, 1), (1, -1), (1, 1)])
@pytest.mark.parametrize("hold", [0.0, 3.0])
@pytest.mark.slow
def test_the_tube_holds_at_the_corners_of_every_bound(front, rear, hold):
    config = configured(
        sim__front_stiffness=1 + 0.00499 * front, sim__rear_stiffness=1 + 0.00499 * rear,
        sim__extreme=True, sim__gusts=1.0, sim__hold=hold, sim__seed=2 * front + rear + 3,
        sim__start_offset=front * 1.1, sim__start_heading=0.0,
    )  # fmt: skip
    summary = drive(config, duration=7.0).summary()
    assert summary["certified_share"] > 0.95 and summary["truth_inside_share"] == 1
    assert summary["departures"] == summary["tube_escapes"] == summary["false_certificates"] == 0


def test_it_plans_hands_over_to_the_feedback_and_stops_before_the_end():
    outputs = []
    config = configured(sim__road="sine:length=100")
    summary = drive(config, on_step=lambda _, out, __: outputs.append(out)).summary()
    modes = [out.mode for out in outputs if out.certified]
    assert modes[0] == "mpc" and set(modes[modes.index("feedback") :]) == {"feedback"}
    assert summary["end"] == "stopped at the end" and summary["departures"] == 0
    assert all(out.margin > 0 and out.tube.terminal is not None for out in outputs if out.certified)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("grip=0.7@1", "contradict"),
        ("actuator_gain=0.5@1", "contradict"),
        ("position_jump=0.3@1", "lateral_error contradicts"),
        ("no_vy@1", "needs vy"),
        ("speed=7@1", "speed"),
    ],
)
def test_a_broken_assumption_withdraws_the_certificate(fault, words):
    run = Drive(sim__faults=fault)
    assert run.step(39).certified
    outputs = [run.step() for _ in range(4)]
    assert any(words in out.reason and not out.certified and out.tube is None for out in outputs)


@pytest.mark.parametrize(
    ("road", "words"),
    [
        ("straight:length=200,width=5", "narrower"),
        ("circle:radius=40", "max_curvature"),
        ("sine:amplitude=0.5,wavelength=40", "max_curvature_slope"),
    ],
)
def test_other_lanes_are_never_certified_and_the_car_stops(road, words):
    config = configured(sim__road=road, sim__start_offset=0.0)
    summary = drive(config, duration=11.0).summary()
    assert summary["certified_share"] == 0 and summary["modes"]["stopping"] > 0
    assert any(words in reason for reason in summary["reasons"])


def test_bad_and_missing_measurements():
    run = Drive()
    assert run.step(8).certified
    out = run.step(yaw=math.nan)
    assert not out.certified and out.dropped == 1 and math.isfinite(out.steering_angle)
    assert not run.step().certified and run.step(3).certified
    assert run.keeper.coast(run.plant.time).speed > 0
    out = run.keeper.coast(run.plant.time + 0.6)
    assert (out.speed, out.mode, out.certified) == (0, "stopping", False)


def test_it_obeys_the_node():
    run = Drive()
    assert not run.step(8, engaged=False).certified and run.step(4).certified
    prior = Estimate.prior(run.config)
    narrow = prior.nominal[:, None] * [0.999, 1.001]
    run.keeper.set_estimate(replace(prior, stiffness=narrow))
    assert run.step().stiffness == pytest.approx(narrow)
    run.keeper.set_estimate(replace(prior, stiffness=2 * narrow))
    assert "outside" in run.step().reason
    run.keeper.set_estimate(None)
    run.keeper.stop("shutting down")
    out = run.step()
    assert (out.speed, out.reason) == (0, "shutting down")
    run.keeper.resume()
    assert run.step().speed == 8.3


@pytest.mark.parametrize("yaw_acceleration", [True, False])
def test_the_estimator_learns_from_the_authors_theta(yaw_acceleration):
    run = Drive(sim__yaw_acceleration=yaw_acceleration)
    wide = {f"tyres__{axle}_stiffness": [2, 30] for axle in ("front", "rear")}
    estimator = make_estimator(configured(paper__estimator="set-membership", **wide))
    for _ in range(160):
        estimator.update(run.plant.measure())
        run.step()
    box = estimator.estimate().stiffness
    assert np.all(box[:, 0] <= [20, 14]) and np.all(box[:, 1] >= [20, 14])
    # ay alone tells only one combination of the two, which narrows the box just a little.
    assert np.ptp(box, axis=1).max() < 5 if yaw_acceleration else np.ptp(box, axis=1).min() < 25


def test_designs_that_cannot_be_verified_are_refused():
    with pytest.raises(NegativeResult, match="Theorem 1"):
        make_keeper(configured(tyres__front_stiffness=[10, 30]))
    with pytest.raises(InputError, match="steering.delay"):
        make_keeper(configured(steering__delay=0.06))


@pytest.mark.slow
def test_riap_paper_draws_both_figures(capsys, tmp_path):
    assert main(["paper", "--out", str(tmp_path), "--json"]) == 0
    out = json.loads(capsys.readouterr().out)
    assert [Path(path).read_bytes()[:4] for path in out["figures"]] == [b"\x89PNG"] * 2
    assert "Theorem 1 cannot hold" in out["authors_theta"]
    assert out["narrow_theta"].startswith("Theorem 1 holds; Assumption 5 fails")
    assert out["drive"]["certified_share"] > 0.99 and out["drive"]["tube_escapes"] == 0
    assert out["learnt"]["least squares"] == [[1, 15], [1, 15]]
    assert np.ptp(out["learnt"]["set membership"], axis=1).max() < 2


@pytest.mark.parametrize(("window", "full"), [(0.5, True), (2.0, False)])
@pytest.mark.slow
def test_least_squares_has_a_radius_once_the_excitation_window_is_full(window, full):
    run = Drive(paper__excitation_window=window)
    estimator = make_estimator(run.config)
    for _ in range(round(1.0 / run.config.control.period)):
        run.step()
        estimator.update(run.plant.measure())
    assert math.isfinite(estimator.least_squares.radius) == full
