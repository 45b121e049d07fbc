"""What a certificate took as given, held against a later step."""

import math

from riap_control.vehicle.certify.domain import DEEPEST
from riap_control.vehicle.certify.plan import JudgedPlan
from riap_control.vehicle.fault import Code
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.model.stiffness_set import covers, region_of
from riap_control.vehicle.signals import Estimate

_ROUNDING = 1e-9
_OFF_BEAT = 0.01  # of a period: the jitter that the wheel gap of a held plan allows for
_CLOCK_RATE = 2e-4  # twice what a poor crystal gains or loses; it counts as rounding
_STILL_LEVEL = 0.6
"""A plan for a level road is held until the bank's centre is this share of its error from 0. Noise
at its bounds moves it less, though enough for new plans to allow for a bank."""
_ESTIMATE_AGE = 0.5
"""s. An estimate that comes less often than the steps has allowed for so much change meanwhile."""


def broken_premise(plan: JudgedPlan, state: BoundedState, estimate: Estimate) -> Code | None:
    start, data, then = plan.start, plan.data, plan.data.estimate
    sample, car = plan.sample(state.time), data.car
    last = min(plan.safe_steps, data.steps) - car.reaction_steps
    if not 0 <= sample <= (math.inf if car.verifies_stop else last):
        return Code.PLAN_EXPIRED
    if state.unbroken_since > start.time or _is_off_beat(plan, state.time):
        return Code.STEP_MISSED
    if state.lane is not start.lane:
        return Code.LANE_CHANGED
    if state.wheel_gap > start.wheel_gap:
        return Code.WHEEL_GAP_GREW
    worse = state.errors > start.errors + _ROUNDING
    worse[b.ANGLE] &= car.servo is None  # whose angle no feedback sees
    if state.with_vy < start.with_vy or worse.any():
        return Code.SENSOR_LOST
    faster = state.speed - data.speed[min(sample, last)]
    if (
        not (faster if sample > last else abs(faster))
        <= data.speed_error[min(sample, last)] + _ROUNDING
    ):
        return Code.SPEED_LEFT_PLAN
    if car.verifies_stop:
        if _has_overrun(plan, state):
            return Code.SPEED_LEFT_PLAN
        return Code.ESTIMATE_MOVED if _refutes(estimate, plan, state.time) else None
    if not _covers_tyres_and_offset(plan, estimate):
        return Code.ESTIMATE_GREW
    if then.is_level:
        held = abs(estimate.bank) <= _STILL_LEVEL * estimate.bank_error
    else:
        held = _covers_bank(then, estimate, _bank_change(plan, state.time + _ESTIMATE_AGE))
    return None if held else Code.ESTIMATE_GREW


def is_made_for(plan: JudgedPlan, estimate: Estimate) -> bool:
    """A new plan must allow for all of the estimate. Only a held one may rest on an earlier one."""
    then = plan.data.estimate
    wrongly_level = then.is_level and not estimate.is_level
    return (
        _covers_tyres_and_offset(plan, estimate)
        and _covers_bank(then, estimate, 0.0)
        and not wrongly_level
    )


def _covers_tyres_and_offset(plan: JudgedPlan, estimate: Estimate) -> bool:
    then, region = plan.data.estimate, region_of(estimate.stiffness, estimate.stiffness_ratio)
    offset = abs(estimate.steering_offset - then.steering_offset) + estimate.steering_offset_error
    return offset <= then.steering_offset_error + _ROUNDING and covers(
        plan.data.bank.region, region
    )


def _covers_bank(then: Estimate, now: Estimate, change: float) -> bool:
    return abs(now.bank - then.bank) + now.bank_error <= then.bank_error + change + _ROUNDING


def _is_off_beat(plan: JudgedPlan, time: float) -> bool:
    """Steps that are each nearly a period long can still add up to another time than the plan's."""
    period, sample, age = (
        plan.data.car.config.control.period,
        plan.sample(time),
        time - plan.start.time,
    )
    off = abs(age - sample * period)
    return sample <= plan.data.steps and off > _OFF_BEAT * period + _CLOCK_RATE * age


def _has_overrun(plan: JudgedPlan, state: BoundedState) -> bool:
    """A car that creeps on within the speed's error would else stay certified past its lane."""
    data, pose = plan.data, plan.data.car.pose
    # The localiser goes on drifting after the stop's frame has been fixed.
    seen = (pose.misplaced + 2 * pose.drift) / (1 - DEEPEST)
    furthest = data.progress.item(-1) + plan.conditions.along_track.item(-1) + seen
    past = state.progress - furthest
    if data.lane.closed:
        past = math.remainder(past, data.lane.length)
    return plan.sample(state.time) > data.steps and not past <= 0


def _bank_change(plan: JudgedPlan, time: float) -> float:
    return plan.data.car.config.bounds.bank_rate * (time - plan.start.time)


def _refutes(estimate: Estimate, plan: JudgedPlan, time: float) -> bool:
    """A stop rests on what was known when it was made. An estimate that has only forgotten that,
    as when the estimator stops, is no reason to leave it. One that leaves none of it is."""
    then, region = plan.data.estimate, plan.data.bank.region
    now = region_of(estimate.stiffness, estimate.stiffness_ratio)
    offset = estimate.steering_offset_error + then.steering_offset_error
    bank = estimate.bank_error + then.bank_error + _bank_change(plan, time)
    bank = _STILL_LEVEL * estimate.bank_error if then.is_level else bank
    return not (
        (now[:, 0] <= region[:, 1]).all()
        and (now[:, 1] >= region[:, 0]).all()
        and abs(estimate.steering_offset - then.steering_offset) <= offset + _ROUNDING
        and abs(estimate.bank - then.bank) <= bank + _ROUNDING
    )
