"""What a certificate took as given, held against a later step."""

import numpy as np

from riap_control.vehicle.certify.plan import JudgedPlan
from riap_control.vehicle.fault import Code
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.model.stiffness_set import covers, region_of
from riap_control.vehicle.signals import Estimate

_ROUNDING = 1e-9


def broken_premise(plan: JudgedPlan, state: BoundedState, estimate: Estimate) -> Code | None:
    start, data, then = plan.start, plan.data, plan.data.estimate
    sample, car = plan.sample(state.time), data.car
    if not 0 <= sample <= min(plan.safe_steps, car.steps) - car.reaction_steps:
        return Code.PLAN_EXPIRED
    if state.unbroken_since > start.time:
        return Code.STEP_MISSED
    if state.lane is not start.lane:
        return Code.LANE_CHANGED
    if state.wheel_gap > start.wheel_gap:
        return Code.WHEEL_GAP_GREW
    if state.with_vy < start.with_vy or np.any(state.errors > start.errors):
        return Code.SENSOR_LOST
    if not abs(state.speed - data.speed[sample]) <= data.speed_error[sample] + _ROUNDING:
        return Code.SPEED_LEFT_PLAN
    if not covers(data.bank.region, region_of(estimate.stiffness, estimate.stiffness_ratio)):
        return Code.ESTIMATE_GREW
    offset = abs(estimate.steering_offset - then.steering_offset) + estimate.steering_offset_error
    if not offset <= then.steering_offset_error + _ROUNDING:
        return Code.ESTIMATE_GREW
    if not abs(estimate.bank - then.bank) + estimate.bank_error <= then.bank_error + _ROUNDING:
        return Code.ESTIMATE_GREW
    return None
