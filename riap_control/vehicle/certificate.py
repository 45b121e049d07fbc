"""Runs the predictor on a plan and judges its tube. Nothing else can certify a step."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.linear.tight import predict
from riap_control.linear.tube_problem import Prediction, Schedule
from riap_control.vehicle import bicycle as b
from riap_control.vehicle.conditions import Conditions, conditions_for
from riap_control.vehicle.halt import predict_halt
from riap_control.vehicle.limits import LIMITED
from riap_control.vehicle.passage import ALLOWED, STRAY
from riap_control.vehicle.situation import Policy, Situation

Flags = NDArray[np.bool_]

_ATTEMPTS = 3
_HEADROOM = 1.13
_ALLOWED = np.array(ALLOWED)
_STEERING = slice(LIMITED.start, LIMITED.stop, 3)
"""The command and the steering rate, among the outputs; every third of those with limits."""
_SPARE = (0.22, 0.08)
"""The share of the limits that a tight terminal bound must leave for the next to be a quick one,
and that a quick one must."""
_TOO_WIDE = "the tube is too wide for the lane model"
_CAUSES = (
    "the tube needs more than the steering angle limit",
    "the tube reaches the edge of the lane",
    "the tube reaches the edge of the lane",
    "the tube needs more than the steering rate limit",
)


@dataclass(frozen=True)
class Verdict:
    policy: Policy
    schedule: Schedule
    lower: Array
    upper: Array
    """The limits on the outputs `LIMITED`."""
    slack: Array
    """How far the tube stays within them."""
    prediction: Prediction
    enclosing: bool
    """The prediction up to the horizon is a true enclosure, whether or not it keeps the lane."""
    failure: str
    """Empty exactly if the plan is certified."""
    failed_step: int
    margin: float


def _each_step(flags: Flags) -> Flags:
    return np.asarray(flags.all(axis=0))


def _leaves_spare(verdict: Verdict, share: float) -> bool:
    """Whether the terminal bound leaves this share of each limit."""
    rows = (verdict.slack[-1].tolist(), verdict.lower[-1].tolist(), verdict.upper[-1].tolist())
    return all(slack >= share / 2 * (high - low) for slack, low, high in zip(*rows, strict=True))


class Certifier:
    """Guesses each allowance from the last tube. A wrong guess costs time, never soundness."""

    def __init__(self, car: b.Car) -> None:
        self._car = car
        length, scale = car.config.vehicle.wheelbase, car.scale
        floor = [
            0.01 * length,
            0.006,
            0.02 * scale,
            0.01 / scale,
            0.008,
            0.006,
            0.006,
            0.02 * length,
        ]
        ceiling = [20 * length, 1.0, 5 * scale, 2 / scale, 1.0, 0.5, 0.5, 20 * length]
        self._floor, self._ceiling = np.array(floor)[:, None], np.array(ceiling)[:, None]
        self._allowance = np.tile(self._floor, car.steps + 1)
        self._cold = True
        self._quick = False
        self._early = min(round(0.8 * scale / car.config.control.period), car.steps)

    def judge(self, now: Situation, policy: Policy, retry: bool = True) -> Verdict:
        """Without `retry`, a wrong guess costs this verdict and only mends the next, and the
        terminal bound is a quick one."""
        if self._cold:  # with no last tube to go by, make one
            self._cold = False
            self.judge(now, policy)
        for _ in range(_ATTEMPTS):
            given = self._conditions(now)
            quick = self._quick or not retry
            verdict, used = self._attempt(now, given, policy, quick)
            if quick and retry and verdict.failure and verdict.failed_step == self._car.steps:
                verdict, used = self._attempt(now, given, policy, quick := False)
            self._quick = _leaves_spare(verdict, _SPARE[quick])
            if not verdict.failure and (_HEADROOM * used < self._ceiling).all():
                self._guess(used, None, _HEADROOM)
                return verdict
            sane = _each_step(_HEADROOM * used < self._ceiling)
            if (used < self._allowance).all() or verdict.failed_step < self._first_outside(used):
                self._guess(used, sane, _HEADROOM)
                return verdict
            if not (given.valid and sane.all()):
                break
            self._guess(used, sane, _HEADROOM**2)
            if not retry:
                return verdict
        # A wide guess gives a wide tube, and that a wider guess. Begin again from the centre.
        used[:STRAY] = np.abs(verdict.prediction.centre - verdict.schedule.origin).T[ALLOWED]
        used[STRAY] = 0.0
        self._guess(used + self._floor, _each_step(2 * used < self._ceiling), _HEADROOM)
        return verdict

    def _conditions(self, now: Situation) -> Conditions:
        """The stray follows from the rest of the allowance, so its guess is mended at once."""
        given = conditions_for(now, self._allowance)
        if not (given.stray < self._allowance[STRAY]).all():
            self._allowance[STRAY] = _HEADROOM * given.stray + self._floor[STRAY]
            given = conditions_for(now, self._allowance)
        return given

    def _first_outside(self, used: Array) -> int:
        return int((used < self._allowance).all(axis=0).argmin())

    def _guess(self, used: Array, sane: Flags | None, headroom: float) -> None:
        """The next tube will be much like this one, a step earlier."""
        known = np.maximum.accumulate(used if sane is None else np.where(sane, used, 0.0), axis=1)
        known[:, :-2] = known[:, 1:-1]
        # Its start goes with the next measurement's errors.
        known[:, : self._early] = known[:, self._early, None]
        self._allowance = headroom * known + self._floor

    def _attempt(
        self, now: Situation, given: Conditions, policy: Policy, quick: bool
    ) -> tuple[Verdict, Array]:
        """The verdict, and the tube's distance from the reference in the form of an allowance."""
        schedule, lower, upper = given.schedule, given.lower, given.upper
        schedule.known[:, b.ADD_COMMAND] = policy.offsets
        tube = self._predict(now, given, policy.first, quick)

        tube.sweep_lower[:, b.HEADING] -= given.wiggle
        tube.sweep_upper[:, b.HEADING] += given.wiggle

        used = np.empty_like(self._allowance)
        origin = schedule.origin
        reach = np.maximum(tube.sweep_upper - origin, origin - tube.sweep_lower)
        used[:STRAY], used[STRAY] = reach.T.take(_ALLOWED, axis=0), given.stray

        low, high = tube.sweep_lower[:, LIMITED].copy(), tube.sweep_upper[:, LIMITED].copy()
        # Commands exist only at the samples, and the wheels are fastest just as one arrives.
        low[:, ::3], high[:, ::3] = tube.lower[:, _STEERING], tube.upper[:, _STEERING]
        low[-1, ::3], high[-1, ::3] = tube.later[0, _STEERING], tube.later[1, _STEERING]
        slack = np.minimum(upper - high, low - lower)
        if self._car.delay_rest:  # until then the wheels still aim for the oldest command
            gap = abs(now.state[-1] - now.state[b.ANGLE]) + now.radius[-1] + now.radius[b.ANGLE]
            slack[0, 3] = min(
                slack[0, 3], upper[0, 3] - gap / self._car.config.steering.time_constant
            )
        kept, inside = slack >= 0, used < self._allowance
        failure, step = self._failure(now, given, slack, kept, inside)
        # A saturated actuator is not the linear one, so the tube holds only within its limits.
        enclosing = not failure or bool(
            given.valid and inside[:, :-1].all() and kept[:-1, ::3].all()
        )
        margin = float(slack[:-1, 1:3].min()) if enclosing else 0.0
        found = (tube, enclosing, failure, step, margin)
        return Verdict(policy, schedule, lower, upper, slack, *found), used

    def _predict(self, now: Situation, given: Conditions, first: float, quick: bool) -> Prediction:
        car, centre = self._car, now.state.copy()
        centre[b.COMMAND] = first
        if given.halt is not None:
            return predict_halt(now, given.halt, given.schedule, centre)
        return predict(
            now.loop.models,
            given.schedule,
            centre,
            now.radius,
            terminal=int(now.loop.terminal_steps[now.rows[-1], int(quick)]),
            memory=min(car.memory, car.steps),
            pool=car.pool,
        )

    def _failure(
        self, now: Situation, given: Conditions, slack: Array, kept: Flags, inside: Flags
    ) -> tuple[str, int]:
        """What fails first, and at which step."""
        steps = self._car.steps
        if not kept.all():
            step, limit = divmod(int(kept.argmin()), kept.shape[1])
            cause = _CAUSES[limit] if math.isfinite(slack[step, limit]) else "the tube is unbounded"
            return cause + (" after the horizon" if step == steps else ""), step
        if not (given.valid and inside.all()):
            return _TOO_WIDE, int((_each_step(inside) & given.valid).argmin())
        body, progress = self._car.config.vehicle, now.reference.progress
        heading = abs(given.schedule.origin[-1, b.HEADING]) + self._allowance[b.HEADING, -1]
        front = body.front_axle + body.width / 2 * heading
        last = progress[-1] + given.stray[-1] + front
        if not now.lane.closed and not (progress[0] >= -body.wheelbase and last <= now.lane.length):
            return "the tube passes an end of the lane", steps
        return "", steps
