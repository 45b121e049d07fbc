"""A plan in force: its policy, its tube, and the checks that the car still obeys them."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.certify.verify import Verdict
from riap_control.vehicle.control.velocity_planner import SpeedPlan
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.stiffness_set import covers, region_of
from riap_control.vehicle.sensing.frenet import BoundedState, FrenetObserver
from riap_control.vehicle.signals import Estimate, Tube

_ESCAPES = (
    "the lateral error left its tube: the position or the lane jumped, or bounds.position is low",
    "the heading left its tube: the pose or the lane jumped, or bounds.heading is low",
    "the lateral velocity left its tube: lost grip, a gust, or bounds.lateral_velocity is low",
    "the yaw rate left its tube: lost grip, a steering fault, or bounds.yaw_rate is low",
    "the wheel angle left its tube: the steering is not as configured, or bounds.steering_angle "
    "is low",
)


@lru_cache(maxsize=4)
def _times(period: float, count: int) -> Array:
    return period * np.arange(count, dtype=np.float64)


@dataclass(frozen=True)
class Plan:
    time: float
    situation: ProblemData
    speeds: SpeedPlan
    verdict: Verdict
    mode: str
    gap: float = 0.0
    """As in `BoundedState`."""

    def index(self, time: float) -> int:
        """The sample that is nearest to `time`."""
        return round((time - self.time) / self.situation.design.car.config.control.period)

    def progress(self, time: float) -> float:
        """The planned place at the sample that is nearest to `time`."""
        places = self.situation.reference.progress
        return float(places[min(max(self.index(time), 0), len(places) - 1)])

    def withdrawn(self, reason: str, enclosing: bool = True) -> "Plan":
        """The same policy without its certificate; and without its tube, unless `enclosing`."""
        enclosing = enclosing and self.verdict.enclosing
        margin = self.verdict.margin if enclosing else 0.0
        verdict = replace(self.verdict, failure=reason, enclosing=enclosing, margin=margin)
        return replace(self, verdict=verdict)

    def expected(self, time: float, observer: FrenetObserver) -> BoundedState:
        """What the plan expects to be measured at `time`, which must be within its horizon."""
        index, then = max(self.index(time), 0), self.situation
        physical = self.physical(self.verdict.prediction.centre[index])
        if not np.isfinite(physical).all():
            physical = self.physical(then.reference.state[index])
        state, speed = observer.with_commands(time, physical), float(then.reference.speed[index])
        return BoundedState(
            self.progress(time), speed, state, then.radius, then.errors, then.with_vy
        )

    def command(self, index: int, state: Array) -> float:
        """What the policy commands at a sample, where `state` is measured."""
        policy, offset = self.verdict.policy, self.situation.estimate.steering_offset
        tangent = policy.first
        if index:
            tangents = b.to_tangents(state.tolist(), offset)
            tangent = policy.gains[index - 1] @ tangents + policy.offsets[index - 1]
        return math.atan(tangent) - offset

    def physical(self, outputs: Array) -> Array:
        """The five states of a `Tube`, from the predictor's outputs."""
        return b.to_angles(outputs[..., : b.PHYSICAL], self.situation.estimate.steering_offset)

    def tube(self, index: int = 0, shift: float = 0.0) -> Tube | None:
        """What is left of the tube from sample `index` on, with `shift` added to its times."""
        if not self.verdict.enclosing:
            return None
        bounds, reference = self.verdict.prediction, self.situation.reference
        period = self.situation.design.car.config.control.period
        parts = bounds.lower[index:], bounds.upper[index:], bounds.sweep_lower[-1:]
        rows = self.physical(np.concatenate((*parts, bounds.sweep_upper[-1:])))
        count = len(parts[0])
        lower, upper, terminal = rows[:count], rows[count:-2], rows[-2:].T
        if self.gap:
            lower[:, b.ANGLE] -= self.gap
            upper[:, b.ANGLE] += self.gap
            terminal[b.ANGLE] += -self.gap, self.gap
        return Tube(
            _times(period, len(reference.speed))[index:] + (self.time + shift),
            lower,
            upper,
            reference.progress[index:].copy(),
            reference.speed[index:].copy(),
            None if self.verdict.failure else terminal,
        )

    def escape(self, time: float, state: Array, errors: Array) -> str:
        """The likely cause if no true state within `errors` of `state` is in the tube at `time`."""
        car, bounds = self.situation.design.car, self.verdict.prediction
        age = (time - self.time) / car.config.control.period
        if not self.verdict.enclosing or not 0 < age <= car.steps:
            return ""
        if abs(age - round(age)) < 1e-3:
            low, high = bounds.lower[round(age)], bounds.upper[round(age)]
        else:
            low, high = bounds.sweep_lower[int(age)], bounds.sweep_upper[int(age)]
        # Stamps are not exact, so the state may be that of a moment earlier or later.
        row = min(max(round(age), 1), car.steps)
        share = car.config.estimator.timing_error / car.config.control.period
        lows, highs, offset = low.tolist(), high.tolist(), self.situation.estimate.steering_offset
        lows[b.ANGLE] = math.atan(lows[b.ANGLE]) - offset - self.gap
        highs[b.ANGLE] = math.atan(highs[b.ANGLE]) - offset + self.gap
        before, after = bounds.centre[row - 1 : row + 1].tolist()
        values, slack = state.tolist(), errors.tolist()
        for i in reversed(range(b.PHYSICAL)):
            outside = max(lows[i] - values[i], values[i] - highs[i])
            if outside - slack[i] - abs(after[i] - before[i]) * share > 1e-9:
                return _ESCAPES[i]
        return ""

    def outdated(self, index: int, seen: BoundedState, estimate: Estimate) -> str:
        """Which of the plan's premises no longer holds, if any."""
        then, design = self.situation.estimate, self.situation.design
        if seen.with_vy < self.situation.with_vy or np.any(seen.errors > self.situation.errors):
            return "a sensor that the plan relies on has stopped"
        if seen.gap > self.gap:
            return "the wheels may be further from their model than the plan allows for"
        if abs(seen.speed - self.speeds.speed[index]) > design.car.config.bounds.speed + 1e-9:
            return "the speed has left the plan by more than bounds.speed"
        offset = (
            abs(estimate.steering_offset - then.steering_offset) + estimate.steering_offset_error
        )
        bank = abs(estimate.bank - then.bank) + estimate.bank_error
        if (
            not covers(design.region, region_of(estimate.stiffness, estimate.stiffness_ratio))
            or offset + self.gap > then.steering_offset_error + 1e-12
            or bank > then.bank_error + 1e-12
        ):
            return "the estimate has outgrown the plan"
        return ""
