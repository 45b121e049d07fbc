"""Each premise of a held certificate, broken alone."""

import copy
import math
from dataclasses import replace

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
from riap_control.vehicle.supervision.fault_table import TABLE
from riap_control.vehicle.supervision.state_machine import Mode, StateMachine

UNSURE = {
    "steering_offset": 0.0001, "steering_offset_error": 0.0004, "bank": 0.02, "bank_error": 0.04,
}  # fmt: skip


def revoked(scene="straight", sample=3, estimate=None, **state):
    found = proof(scene)
    certificate = found.verdict(estimate=UNSURE)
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


@pytest.mark.parametrize("name", ["steering_offset", "bank"])
def test_an_offset_or_a_bank_outside_its_interval(name):
    value, error = UNSURE[name], UNSURE[f"{name}_error"]

    def moved(shift, size):
        return revoked(estimate={name: value + shift * error, f"{name}_error": size * error})

    assert moved(0.4, 0.5) is moved(-0.4, 0.5) is None
    assert moved(0.6, 0.5) is moved(-0.6, 0.5) is moved(0, 1.01) is Code.ESTIMATE_GREW
    assert moved(math.nan, 0.5) is Code.ESTIMATE_GREW


class Holding:
    """A state machine that has just been given a certificate."""

    def __init__(self):
        self.found = found = proof("straight")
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
