"""Each premise of a held certificate, broken alone."""

import copy
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from proofs import new_proof, proof

from riap_control.vehicle.certify.premises import broken_premise
from riap_control.vehicle.certify.verify import Certificate, Rejection
from riap_control.vehicle.control.controller import Offer
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.stiffness_set import region_of
from riap_control.vehicle.sensing.front_end import Observation
from riap_control.vehicle.supervision.fault_table import OF_THE_LANE, TABLE
from riap_control.vehicle.supervision.state_machine import Mode, StateMachine

UNSURE = {
    "steering_offset": 0.0001, "steering_offset_error": 0.0004, "bank": 0.02, "bank_error": 0.04,
}  # fmt: skip


@cache
def unsure(scene):
    found = proof(scene)
    return found.best_try(estimate=UNSURE, enclosure=1.3 * found.proposal.enclosure)


def revoked(scene="straight", sample=3, estimate=None, **state):
    found = proof(scene)
    certificate = unsure(scene)
    assert isinstance(certificate, Certificate)
    known = replace(found.estimate, **UNSURE | (estimate or {}))
    fault = certificate.revoked(found.later(sample, **state), known)
    return fault and fault.code


def test_it_holds_from_its_start_to_its_horizon_and_no_further():
    codes = [revoked(sample=sample) for sample in (-1, 0, 1, 60, 61)]
    assert codes == [Code.PLAN_EXPIRED, None, None, None, Code.PLAN_EXPIRED]


def test_under_reaction_it_holds_only_while_a_whole_reaction_time_is_proved():
    found = proof("external")
    plan = replace(found.verdict().plan, safe_steps=30)
    assert plan.data.car.reaction_steps == 20
    assert broken_premise(plan, found.later(10), found.estimate) is None
    assert broken_premise(plan, found.later(11), found.estimate) is Code.PLAN_EXPIRED


def test_a_missed_step():
    start = proof("straight").state.time
    assert revoked(unbroken_since=start) is None
    assert revoked(unbroken_since=start + 0.05) is Code.STEP_MISSED


def test_another_lane():
    assert revoked(lane=copy.copy(proof("straight").state.lane)) is Code.LANE_CHANGED


def test_a_wider_wheel_gap():
    assert revoked(wheel_gap=1e-6) is Code.WHEEL_GAP_GREW


@pytest.mark.parametrize("signal", range(b.PHYSICAL))
def test_a_worse_sensor(signal):
    errors = proof("straight").state.errors
    change = errors * np.eye(len(errors))[signal] / 100
    assert revoked(errors=errors - change) is None
    assert revoked(errors=errors + change) is Code.SENSOR_LOST


def test_a_lost_lateral_velocity():
    assert revoked(with_vy=False) is Code.SENSOR_LOST


@pytest.mark.parametrize(("scene", "allowed"), [("straight", 0.05), ("external", 0.05 + 0.2)])
def test_a_speed_that_has_left_the_plan(scene, allowed):
    planned = proof(scene).later(3).speed
    for side in (1, -1):
        assert revoked(scene, speed=planned + side * 0.99 * allowed) is None
        assert revoked(scene, speed=planned + side * 1.01 * allowed) is Code.SPEED_LEFT_PLAN
    assert revoked(scene, speed=math.nan) is Code.SPEED_LEFT_PLAN


@pytest.mark.parametrize(("axle", "end"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_stiffness_outside_the_models(axle, end):
    inner = proof("straight").estimate.stiffness * [1.1, 0.9]
    assert revoked(estimate={"stiffness": inner}) is None
    inner[axle, end] = proof("straight").proposal.bank.region[axle, end] * (0.999, 1.001)[end]
    assert revoked(estimate={"stiffness": inner}) is Code.ESTIMATE_GREW


def test_a_band_that_widens_past_the_models():
    found = proof("straight")
    narrow = replace(found.estimate, stiffness_ratio=(0.8, 1.1))
    bank = copy.copy(found.proposal.bank)
    bank.region = region_of(narrow.stiffness, narrow.stiffness_ratio)
    certificate = found.verdict(estimate={"stiffness_ratio": (0.8, 1.1)}, bank=bank)
    assert certificate.revoked(found.later(3), narrow) is None
    wider = replace(narrow, stiffness_ratio=(0.8, 1.11))
    assert certificate.revoked(found.later(3), wider).code is Code.ESTIMATE_GREW


def moved(name, shift, size, scene="straight"):
    """The estimate has moved by this share of its error, which has grown by that."""
    value, error = UNSURE[name], UNSURE[f"{name}_error"]
    return revoked(scene, estimate={name: value + shift * error, f"{name}_error": size * error})


def test_an_offset_outside_its_interval():
    name = "steering_offset"
    assert moved(name, 0.4, 0.5) is moved(name, -0.4, 0.5) is None
    assert moved(name, 0.6, 0.5) is moved(name, -0.6, 0.5) is Code.ESTIMATE_GREW
    assert moved(name, 0, 1.01) is moved(name, math.nan, 0.5) is Code.ESTIMATE_GREW


def test_a_bank_that_has_changed_faster_than_its_rate():
    """Three steps on, and with an estimate that may be half a second old."""
    grown = 1 + 0.2 * (0.15 + 0.5) / UNSURE["bank_error"]
    assert moved("bank", grown - 0.6, 0.5) is moved("bank", 0.6 - grown, 0.5) is None
    assert moved("bank", grown - 0.4, 0.5) is moved("bank", 0.4 - grown, 0.5) is Code.ESTIMATE_GREW
    assert moved("bank", 0, 1.01 * grown) is moved("bank", math.nan, 0.5) is Code.ESTIMATE_GREW


@pytest.mark.parametrize(
    ("scene", "code"), [("straight", Code.ESTIMATE_GREW), ("stop", Code.ESTIMATE_MOVED)]
)
def test_a_plan_for_a_level_road_ends_when_a_bank_shows(scene, code):
    found = proof(scene)
    assert found.estimate.is_level
    for bank, expected in ((0.1, None), (-0.1, None), (0.25, code), (-0.25, code)):
        known = replace(found.estimate, bank=bank, bank_error=0.35)
        assert broken_premise(found.held.plan, found.later(3), known) is expected


def test_steps_that_drift_off_the_plans_times():
    on_time = proof("straight").later(20).time
    for side in (1, -1):
        assert revoked(sample=20, time=on_time + side * 0.0006) is None
        assert revoked(sample=20, time=on_time + side * 0.0008) is Code.STEP_MISSED


@pytest.mark.slow
def test_a_servos_angle_is_not_a_sensor_that_the_plan_needs():
    found = proof("servo")
    for signal, code in ((b.ANGLE, None), (b.YAW_RATE, Code.SENSOR_LOST)):
        errors = found.state.errors + 0.01 * np.eye(len(found.state.errors))[signal]
        assert (
            broken_premise(found.held.plan, found.later(3, errors=errors), found.estimate) is code
        )


def test_a_stop_lasts_for_ever_but_not_for_a_car_that_goes_on():
    plan = unsure("stop").plan
    end, later = plan.data.progress[-1] + plan.conditions.along_track[-1], plan.data.steps + 1
    for sample in (later, 100 * later):
        at_rest = {"sample": sample, "speed": 0.0}
        assert revoked("stop", **at_rest, progress=end) is None
        assert revoked("stop", **at_rest, time=0.05 * sample + 0.02) is None
        assert revoked("stop", **at_rest, progress=end + 0.1) is Code.SPEED_LEFT_PLAN
        assert revoked("stop", sample, speed=plan.data.speed[-1] + 0.06) is Code.SPEED_LEFT_PLAN
    assert revoked("stop", later - 1, speed=0.0) is Code.SPEED_LEFT_PLAN


def test_a_stop_outlasts_an_estimate_that_forgets_but_not_one_that_contradicts_it():
    box = proof("stop").proposal.bank.region[:2]
    assert revoked("stop", estimate={"stiffness": box * [0.1, 10]}) is None
    for axle in (0, 1):
        for ends, code in (((0.5, 1.01), None), ((0.5, 0.99), Code.ESTIMATE_MOVED)):
            for end in (0, 1):
                other = box.copy()
                other[axle] = np.sort(box[axle, end] * np.array(ends) ** (1 - 2 * end))
                assert revoked("stop", estimate={"stiffness": other}) is code
    for name, grown in (("steering_offset", 1), ("bank", 1 + 0.2 * 0.15 / UNSURE["bank_error"])):
        for side in (1, -1):
            assert moved(name, side * (grown + 4.9), 5, "stop") is None
            assert moved(name, side * (grown + 5.1), 5, "stop") is Code.ESTIMATE_MOVED


@pytest.mark.parametrize("scene", ["straight", "stop"])
def test_a_new_certificate_must_cover_all_of_the_estimate(scene):
    found, certificate = proof(scene), unsure(scene)
    car, state = found.proposal.bank.car, certificate.plan.start
    known = replace(found.estimate, **UNSURE)
    assert certificate.is_for(car, state, known)
    for name in ("bank_error", "steering_offset_error"):
        assert not certificate.is_for(car, state, replace(known, **{name: 1.01 * UNSURE[name]}))
    assert not certificate.is_for(car, state, replace(known, stiffness=known.stiffness * [0.5, 1]))
    level = found.verdict()
    assert not level.is_for(car, level.plan.start, replace(found.estimate, bank_error=1e-12))


def test_only_faults_of_a_newer_lane_leave_a_stop_standing():
    holding = Holding("stop")
    for code in TABLE:
        machine = copy.copy(holding.machine)
        decision = machine.decide(holding.seen(1), holding.found.estimate, [Fault(code)], None)
        assert (decision.certificate is not None) == (code in OF_THE_LANE)
    assert not OF_THE_LANE & {Code.ESCAPE_LATERAL, Code.MEASUREMENT_MISSING, Code.ESTIMATOR_FAULT}


class Holding:
    """A state machine that has just been given a certificate."""

    def __init__(self, scene="straight"):
        self.found = found = proof(scene)
        self.offer = Offer(found.verdict(), False, None, None, False, "target")
        self.machine = StateMachine(found.proposal.bank.car)
        assert self.step(0, offer=self.offer).certificate is self.offer.verdict

    def seen(self, sample, **changes):
        state = self.found.later(sample, **changes) if sample else self.offer.verdict.plan.start
        return Observation(state.time, state=state, reach=(-0.6, 0.6))

    def step(self, sample, faults=(), offer=None, **changes):
        seen = self.seen(sample, **changes)
        return self.machine.decide(seen, self.found.estimate, list(faults), offer)


@pytest.mark.parametrize("offered", [False, True])
def test_no_fault_leaves_a_certificate_standing_whether_held_or_new(offered):
    holding = Holding()
    offer = holding.offer._replace(fallback=holding.machine.last.command) if offered else None
    assert holding.step(1).certificate is holding.offer.verdict
    for code in TABLE:
        machine = copy.copy(holding.machine)
        decision = machine.decide(holding.seen(2), holding.found.estimate, [Fault(code)], offer)
        assert decision.certificate is None and Fault(code) in decision.faults


@pytest.mark.parametrize(
    ("cause", "code"),
    [
        ({"faults": [Fault(Code.HEADING_BIAS)]}, Code.HEADING_BIAS),
        ({"wheel_gap": 0.01}, Code.WHEEL_GAP_GREW),
    ],
)
def test_a_revoked_certificate_does_not_come_back(cause, code):
    holding = Holding()
    for decision in (holding.step(1, **cause), holding.step(2)):
        assert decision.mode is Mode.HOLDING and decision.certificate is None
        assert decision.faults == [Fault(code)]


@pytest.mark.parametrize(
    "event", ["late command", "freeze", "fallback", "no state", "engaging", "restarted"]
)
def test_a_plan_whose_commands_the_car_did_not_get_is_not_held(event):
    holding = Holding()
    if event == "late command":
        assert holding.machine.withdraw(Fault(Code.COMMAND_LATE)).certificate is None
    elif event == "freeze":
        holding.machine.freeze([Fault(Code.INTERNAL_ERROR)], 0.0)
    elif event == "fallback":  # a stop is wanted, and its plan has no certificate
        verdict, command = Rejection(Fault(Code.TUBE_AT_EDGE)), holding.machine.last.command
        holding.step(1, offer=Offer(verdict, False, command, None, True, "fault"))
    elif event == "no state":
        holding.machine.demand(Observation(0.05), [], True)
    else:
        holding.machine.demand(replace(holding.seen(1), **{event: True}), [], False)
    assert holding.step(2).certificate is None


def test_a_keeper_withdraws_the_certificate_when_its_lane_is_replaced():
    held = new_proof("straight").held
    outputs = []
    for k in (1, 2):
        values = held.measured + np.eye(6)[0] * held.plan.data.progress[k]
        values[0] -= held.plan.data.progress[0]
        measurement = held.measurement(k, held.plan.data.speed[k], values)
        outputs.append(held.keeper.step(measurement, replan=False))
        held.keeper.use_lane(copy.copy(held.lane))
    assert [(out.certified, out.faults) for out in outputs] == [
        (True, ()),
        (False, ("lane_changed",)),
    ]
