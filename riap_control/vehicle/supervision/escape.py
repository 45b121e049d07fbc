"""Whether the car is where the last step's tube said that it would be."""

import math
from dataclasses import replace

from riap_control.vehicle.certify.plan import JudgedPlan
from riap_control.vehicle.fault import Code
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.sensing.sample import Sample

_CODES = (
    Code.ESCAPE_LATERAL,
    Code.ESCAPE_HEADING,
    Code.ESCAPE_SIDESLIP,
    Code.ESCAPE_YAW_RATE,
    Code.ESCAPE_WHEEL_ANGLE,
)
_ON_SAMPLE = 1e-3  # of a period


def on_lane_of(plan: JudgedPlan, state: BoundedState, sample: Sample) -> BoundedState:
    """The same state on the lane that the plan was made for."""
    lane, row = plan.start.lane, min(max(plan.sample(state.time), 0), plan.data.steps)
    if state.lane is lane:
        return state
    place, centre = lane.project(*sample.pose, plan.data.progress.item(row)), state.centre.copy()
    centre[b.LATERAL], centre[b.HEADING] = place.lateral_error, place.heading_error
    return replace(state, lane=lane, progress=place.progress, centre=centre)


def escape(
    plan: JudgedPlan, state: BoundedState, sample: Sample, obeyed: bool = True, known: bool = True
) -> Code | None:
    """The first state, from the wheels outwards, that no allowed error brings into the tube.

    A car that has not `obeyed` the plan is excused whatever its own wheels and speed explain.
    `known` says that the plan was made with the commands that the car really had.
    """
    config, bounds = plan.data.car.config, plan.prediction
    age = (state.time - plan.start.time) / config.control.period
    if not 0 < age <= min(plan.enclosed_steps, plan.data.steps) + _ON_SAMPLE:
        return None
    if abs(age - round(age)) < _ON_SAMPLE:
        lows, highs = bounds.lower[round(age)].tolist(), bounds.upper[round(age)].tolist()
    else:
        lows, highs = bounds.sweep_lower[int(age)].tolist(), bounds.sweep_upper[int(age)].tolist()
    offset, gap = plan.data.estimate.steering_offset, plan.data.wheel_gap.item(round(age))
    gap += state.wheel_gap + plan.data.car.gap_at(state.past_rate)
    lows[b.ANGLE] = math.atan(lows[b.ANGLE]) - offset - gap
    highs[b.ANGLE] = math.atan(highs[b.ANGLE]) - offset + gap

    values, row = on_lane_of(plan, state, sample).centre.tolist(), max(round(age), 1)
    # Stamps are not exact, so the state may be that of a moment earlier or later.
    share = config.estimator.timing_error / config.control.period
    (before, after), errors = bounds.centre[row - 1 : row + 1].tolist(), state.radius.tolist()
    if not obeyed:
        # The plan's own first command moves the wheels only after the delay.
        bound = known and age <= config.steering.delay / config.control.period + _ON_SAMPLE
        aside = max(lows[b.ANGLE] - values[b.ANGLE], values[b.ANGLE] - highs[b.ANGLE])
        excuses = _excuses(plan, state, row, None if bound else aside + errors[b.ANGLE])
        errors = [error + excuse for error, excuse in zip(errors, excuses, strict=False)]
    for i in reversed(range(b.PHYSICAL)):
        outside = max(lows[i] - values[i], values[i] - highs[i])
        if outside - errors[i] - abs(after[i] - before[i]) * share > 1e-9:
            return _CODES[i]
    return None


def _excuses(plan: JudgedPlan, state: BoundedState, row: int, wheels: float | None) -> list[float]:
    """How far another speed, and `wheels` so far outside the tube, can have moved each state."""
    car, span = plan.data.car, state.time - plan.start.time
    body, front = car.config.vehicle, plan.data.estimate.stiffness.item(0, 1)
    faster = max(abs(state.speed - plan.data.speed.item(row)) - car.speed_error(state.speed), 0.0)
    impulse = front * max(wheels or 0.0, 0.0) * span
    turning = faster * abs(math.tan(state.centre.item(b.ANGLE))) / body.wheelbase
    yaw_rate = impulse * body.front_axle / body.yaw_inertia + turning
    sideways = impulse / body.mass + (body.rear_axle + state.speed * span) * yaw_rate
    heading = (yaw_rate + faster * abs(state.lane.curvature_at(state.progress))) * span
    lateral = (sideways + state.speed * heading + faster * abs(state.centre.item(b.HEADING))) * span
    return [lateral, heading, sideways, yaw_rate, 0.0 if wheels is None else math.inf]
