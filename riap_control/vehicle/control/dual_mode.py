"""One planning step: the speed, the reference, the two modes, and the predictor's verdict."""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.certify.verify import Certifier, Verdict
from riap_control.vehicle.control import qp
from riap_control.vehicle.control.ancillary import feedback_policy
from riap_control.vehicle.control.feed_forward import FeedForward
from riap_control.vehicle.control.plan import Plan
from riap_control.vehicle.control.tube_mpc import TubeMpc, is_gentle
from riap_control.vehicle.control.velocity_planner import VelocityPlanner
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.sensing.frenet import BoundedState
from riap_control.vehicle.signals import Estimate

_TRIM_TIME = 3.0  # s, at full size
_FIRMER, _FIRMER_IF_LAZY = 0.3, 0.3
"""The share of extra feedback on small errors, and how much more an understeering car gets."""
_EASING = 0.175  # s, at full size: the lag that keeps the sensors' noise out of the extra feedback
_TRIM_PULL = 1.0  # m/s²: the trim cancels steady pulls up to about this


def _own_share(gains: list[float]) -> float:
    """A steady addition to the command moves the wheels by itself over this."""
    return max(1 - sum(gains[b.ANGLE :]), 0.3)


def _in_tangents(seen: BoundedState, offset: float) -> tuple[Array, Array]:
    """The measured state and its radius, in the model's form and with no command yet."""
    angles, radius = seen.state.tolist(), seen.radius.tolist()
    state = b.to_tangents(angles, offset)
    for i in range(b.ANGLE, len(state)):
        if radius[i]:
            furthest = min(abs(angles[i] + offset) + radius[i], b.STEEPEST)
            radius[i] = abs(math.tan(furthest) - abs(state[i]))
    state[b.COMMAND] = radius[b.COMMAND] = 0.0
    return np.array(state), np.array(radius)


class DualModePolicy:
    """Proposes plans. Which one is obeyed, and what is claimed for it, is up to the keeper."""

    def __init__(self, car: b.Car, governor: VelocityPlanner | None = None) -> None:
        self._car = car
        self.governor = governor or VelocityPlanner(car)
        self._aim = FeedForward(car)
        self._certifier = Certifier(car)
        self._sideslip: tuple[float, float] | None = None
        self._trim = self._extra = 0.0
        self._aimed: Array | None = None
        qp.warm_up(car.config.control.solver)

    def forget(self) -> None:
        """The next plan does not follow on from the last."""
        self._sideslip = self._aimed = None

    def look_ahead(self, last: Plan, design: ModelBank) -> None:
        """Spare the next plan the work of new speed limits, for `design` or for more lane."""
        then = last.situation
        progress, speed = then.reference.progress.item(0), then.reference.speed.item(0)
        spare = 2 * speed * self._car.config.control.period
        if then.with_vy in design.loops:
            self.governor.look_ahead(then.lane, design, then.with_vy, progress, speed, spare)

    def plan(
        self,
        time: float,
        seen: BoundedState,
        lane: Lane,
        design: ModelBank,
        estimate: Estimate,
        cap: float,
        first_range: tuple[float, float],
        doubted: bool = False,
    ) -> Plan:
        """The best plan from here; its verdict says whether it is certified.

        A `doubted` plan will get no certificate in any case, so no time is spent on one.
        """
        speeds = self.governor.plan(lane, design, seen.with_vy, seen.progress, seen.speed, cap)
        self._extra = self._firmness(seen, design, estimate)
        trim = self._trim + self._extra
        reference = self._aim.reference(
            lane,
            seen.progress,
            speeds.speed,
            estimate,
            design.cells.middle,
            trim,
            self._sideslip,
        )
        self._sideslip, self._aimed = reference.sideslip, reference.state[1]
        if seen.speed < 0.1 * self._car.crawl_speed:
            held = min(max(float(seen.state[b.COMMAND + 1]), first_range[0]), first_range[1])
            first_range = (held, held)
        offset = estimate.steering_offset
        state, radius = _in_tangents(seen, offset)
        low, high = (math.tan(end + offset) for end in first_range)
        now = ProblemData(
            design,
            seen.with_vy,
            lane,
            reference,
            estimate,
            state,
            radius,
            seen.errors,
            (low, high),
            seen.smoothing,
        )
        mode, verdict = self._choose(now, doubted)
        self.governor.struggling = bool(verdict.failure) and verdict.failed_step < self._car.steps
        if mode == "feedback":
            self._integrate(seen, verdict)
        else:
            self._trim *= math.exp(-self._car.config.control.period / self._car.scale)
        return Plan(time, now, speeds, verdict, mode)

    def _choose(self, now: ProblemData, doubted: bool) -> tuple[str, Verdict]:
        judge = self._certifier.judge
        feedback = judge(now, feedback_policy(now), retry=not doubted)
        gentle = is_gentle(now, feedback)
        if gentle and not feedback.failure:
            return "feedback", feedback
        after_the_end = feedback.failed_step == self._car.steps
        if (
            gentle
            and feedback.failed_step > 2 * self._car.states
            and not (doubted and after_the_end)
        ):
            self._slow_down(now, feedback.failed_step)
        if gentle and (doubted or after_the_end):
            return "feedback", feedback

        optimiser = TubeMpc(now, feedback)
        policy = optimiser.robust()
        if policy is not None and not (verdict := judge(now, policy)).failure:
            return "mpc", verdict
        if gentle or not feedback.failure or (doubted and after_the_end):
            return "feedback", feedback
        policy = optimiser.nominal()
        return ("feedback", feedback) if policy is None else ("mpc", judge(now, policy))

    def _slow_down(self, now: ProblemData, step: int) -> None:
        """The tube failed at `step`, too far ahead for the car's present errors to be the cause."""
        speeds, place, steps = now.reference.speed, now.reference.progress[step], self._car.steps
        if speeds[-1] < self._car.crawl_speed:  # leave the closing stop aside
            self.governor.back_off(
                now.design, place, max(speeds[step], speeds[min(step, steps // 2)])
            )
        elif step < steps or not self.governor.end_in_a_stop(place, speeds[step]):
            self.governor.back_off(now.design, place, speeds[step])

    def _firmness(self, seen: BoundedState, design: ModelBank, estimate: Estimate) -> float:
        """More feedback against small errors than the tube's gains give.

        Those must suit the most nervous car in Θ̂, and leave steering rate for the worst case. This
        part enters the plan as a known input, so the tube covers it.
        """
        car, body = self._car, self._car.config.vehicle
        if self._aimed is None or seen.speed < car.crawl_speed or estimate.fault or estimate.severe:
            return 0.0
        gains = design.gains_at(seen.speed, seen.with_vy).tolist()
        error = (seen.state - self._aimed).tolist()
        error[b.LATERAL] += seen.smoothing[0]
        error[b.HEADING] += seen.smoothing[1]
        course = error[b.HEADING] + seen.with_vy * error[b.SIDE_SPEED] / seen.speed
        understeer = car.understeer(*estimate.nominal.tolist())
        lazy = min(max(understeer * seen.speed**2 / body.wheelbase, 0.0), 1.0)
        feedback = 2 * gains[b.LATERAL] * error[b.LATERAL] + gains[b.HEADING] * course
        feedback += 2 * gains[b.YAW_RATE] * error[b.YAW_RATE]
        extra = (_FIRMER + _FIRMER_IF_LAZY * lazy) * feedback / _own_share(gains)
        limit = 0.2 * car.config.steering.max_rate * car.config.steering.time_constant
        kept = math.exp(-car.config.control.period / (_EASING * car.scale))
        return float(kept * self._extra + (1 - kept) * min(max(extra, -limit), limit))

    def _integrate(self, seen: BoundedState, verdict: Verdict) -> None:
        """Learn the steady steering that wind, camber and the error of the stiffness ask for."""
        car, gains, state = self._car, verdict.policy.gains[0].tolist(), seen.state.tolist()
        gain = gains[b.LATERAL] / _own_share(gains)
        wheelbase = car.config.vehicle.wheelbase
        pace = max(seen.speed, car.crawl_speed)
        error, near = state[b.LATERAL], 0.03 * wheelbase
        closing = error * (pace * state[b.HEADING] + state[b.SIDE_SPEED]) < 0
        if abs(error) > near and closing:  # on the way back from far off, a trim would overshoot
            return
        error = min(max(error, -near), near)
        settling = _TRIM_TIME * car.scale + 3 * wheelbase / pace
        trim = self._trim + gain * error * car.config.control.period / settling
        limit = min(_TRIM_PULL * (wheelbase / pace**2 + 0.005), 0.03)
        self._trim = float(min(max(trim, -limit), limit))
