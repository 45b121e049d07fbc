"""The verifier. `verify` makes a `Certificate`, and nothing else can.

docs/safety-case.md states what a certificate promises, and why.
"""

import math
from typing import NamedTuple, NoReturn

import numpy as np

from riap_control.reach.predictor import predict
from riap_control.reach.problem import Prediction
from riap_control.vehicle.certify.conditions import Conditions, conditions_for
from riap_control.vehicle.certify.constraint_check import check_constraints
from riap_control.vehicle.certify.plan import JudgedPlan
from riap_control.vehicle.certify.premises import broken_premise, is_made_for
from riap_control.vehicle.certify.problem import ProblemData, servo_past
from riap_control.vehicle.certify.proposal import ENCLOSURE_ROWS, Effort, Proposal
from riap_control.vehicle.certify.standstill import predict_to_rest
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.model.stiffness_set import covers, region_of
from riap_control.vehicle.signals import Estimate

_LIMIT_CODES = (Code.TUBE_ANGLE_LIMIT, Code.TUBE_AT_EDGE, Code.TUBE_AT_EDGE, Code.TUBE_RATE_LIMIT)
_LEAST_BRAKING = 0.75
"""The standstill terminal set assumes the configured brakes. A car that has been seen to make less
than this share of its braking does not have them; the share is measured only roughly."""


class Certificate:
    """Proof that `plan` keeps the lane, for as long as its premises hold."""

    __slots__ = ("_plan",)
    _plan: JudgedPlan

    def __new__(cls, *_: object) -> "Certificate":
        raise TypeError("only `verify` makes a Certificate")

    def __init_subclass__(cls) -> NoReturn:
        raise TypeError("only `verify` makes a Certificate")

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Certificate cannot be changed")

    @property
    def plan(self) -> JudgedPlan:
        return self._plan

    def is_for(self, car: Car, state: BoundedState, estimate: Estimate) -> bool:
        """Whether it was made for this very step of this car, and not for a planner's own."""
        ours, theirs = map(_assumptions, (self._plan.data.car, car))
        made = self._plan.start is state and ours == theirs and is_made_for(self._plan, estimate)
        return made and not self.revoked(state, estimate)

    def revoked(self, state: BoundedState, estimate: Estimate) -> Fault | None:
        """The premise that no longer holds at a later step, if there is one."""
        code = broken_premise(self._plan, state, estimate)
        return None if code is None else Fault(code)


class Rejection(NamedTuple):
    fault: Fault
    plan: JudgedPlan | None = None
    """None if the proposal could not be judged at all."""


def verify(state: BoundedState, estimate: Estimate, proposal: Proposal) -> Certificate | Rejection:
    """Judge a proposal. The same arguments give the same answer, and none is changed."""
    if not _is_well_formed(state, proposal):
        return Rejection(Fault(Code.INVALID_PROPOSAL))
    servo, past = proposal.bank.car.servo, servo_past(state, estimate, proposal)
    if servo and not (past and past.rate <= servo.rate):
        return Rejection(Fault(Code.SERVO_UNSETTLED))
    data = ProblemData.of(state, estimate, proposal)
    given = conditions_for(data, proposal.enclosure)
    given.schedule.known[:, b.ADD_COMMAND] = proposal.offsets
    tube = _predict(data, given, proposal.effort)
    check = check_constraints(data, tube, given, proposal.enclosure)

    # A saturated actuator is not the linear one, so the tube holds only within its limits.
    enclosed = min(given.valid_steps, check.within_enclosure, check.unsaturated)
    if enclosed < len(data.speed):  # the wheel gap of a step rests on the rates of the next ones
        enclosed = max(enclosed - data.car.gap_lead, 0)
    covered = covers(data.bank.region, region_of(estimate.stiffness, estimate.stiffness_ratio))
    enclosed *= covered
    safe = min(enclosed, check.within_limits, check.on_lane)
    plan = JudgedPlan(
        state, data, tuple(proposal.speed_commands), given, tube, check, enclosed, safe
    )
    if not covered:
        return Rejection(Fault(Code.MODELS_PENDING), plan)
    if safe < (data.car.reaction_steps or data.steps + 1):
        return Rejection(_first_failure(plan), plan)
    stops = not data.car.reaction_steps and data.speed[-1] < data.car.crawl_speed
    if data.car.verifies_stop and not stops:
        return Rejection(Fault(Code.NO_STOP), plan)
    weak = state.speed_response.braking < _LEAST_BRAKING
    if stops and weak and data.speed.max() > data.car.still_speed:
        return Rejection(Fault(Code.WEAK_BRAKES), plan)
    for commands in (data.centre, data.gains, given.schedule.known):
        commands.setflags(write=False)
    certificate = object.__new__(Certificate)
    object.__setattr__(certificate, "_plan", plan)
    return certificate


def _assumptions(car: Car) -> tuple[object, ...]:
    config = car.config
    return (
        config.vehicle,
        config.steering,
        config.speed,
        config.control,
        config.bounds,
        car.wheel_gap,
        car.pose,
        car.servo,
        config.estimator.height_ratio,
        config.estimator.max_bank,
    )


def _is_well_formed(state: BoundedState, proposal: Proposal) -> bool:
    car, p = proposal.bank.car, proposal
    steps = len(p.speed_commands)
    samples, fastest, hardest = steps + 1, p.bank.speeds.item(-1), car.hardest
    shapes = p.offsets.shape, p.progress.shape, p.reference.shape, p.enclosure.shape
    if shapes != ((samples,), (samples,), (samples, car.states), (ENCLOSURE_ROWS, samples)):
        return False
    numbers = p.offsets, p.reference.ravel(), p.enclosure.ravel(), state.centre, state.radius
    return bool(
        math.isfinite(p.first + state.speed + p.progress.sum() + np.concatenate(numbers).sum())
        and (p.progress[1:] >= p.progress[:-1]).all()
        and p.enclosure.min() > 0
        and p.effort.pool > 0
        and (state.with_vy or not p.bank.uses_vy)
        and (car.states <= steps <= car.longest_stop if car.verifies_stop else steps == car.steps)
        # Or else speed commands that were never judged would act on the terminal set.
        and (car.reaction_steps or len(state.speed_commands) < steps)
        and all(0 <= aim <= fastest and 0 < most <= hardest for aim, most in p.speed_commands)
    )


def _predict(data: ProblemData, given: Conditions, effort: Effort) -> Prediction:
    car = data.car
    data.bank.build(data.models)
    if data.speed[-1] < car.crawl_speed:
        return predict_to_rest(data, given, effort)
    return predict(
        data.bank.models, given.schedule, *data.start,
        terminal=max(effort.terminal, 1), memory=min(effort.memory, data.steps), pool=effort.pool,
    )  # fmt: skip


def _first_failure(plan: JudgedPlan) -> Fault:
    """A broken limit says the most, so it is named even if the enclosure failed sooner."""
    check, car = plan.check, plan.data.car
    needed, step = car.reaction_steps or plan.data.steps + 1, check.within_limits
    if check.on_lane < min(step, plan.enclosed_steps, needed):
        return Fault(Code.TUBE_PAST_END)
    if step < needed:
        limit = int((check.slack[step] >= 0).argmin())
        finite = math.isfinite(check.slack[step, limit])
        when = " after the horizon" if step == plan.data.steps else ""
        when = " in the stop" if car.verifies_stop else when
        return Fault(_LIMIT_CODES[limit] if finite else Code.TUBE_UNBOUNDED, when)
    return Fault(Code.TUBE_TOO_WIDE if plan.enclosed_steps < needed else Code.TUBE_PAST_END)
