"""Runs the predictor on a plan and judges its tube. Nothing else can certify a step."""

import math
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.reach.predictor import predict
from riap_control.reach.problem import Prediction, Schedule
from riap_control.vehicle.certify.conditions import Conditions, conditions_for
from riap_control.vehicle.certify.constraint_check import ConstraintCheck, examine
from riap_control.vehicle.certify.domain import ALLOWED, STRAY
from riap_control.vehicle.certify.problem import Policy, ProblemData
from riap_control.vehicle.certify.standstill import predict_halt
from riap_control.vehicle.control.enclosure import HEADROOM, EnclosureGuess
from riap_control.vehicle.control.gain_schedule import GainSchedule
from riap_control.vehicle.model import bicycle as b

_ATTEMPTS = 3
_NEW_GAINS = 1.2
"""Other gains give the tube another shape, so the first guess with them is this much wider."""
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
    prediction: Prediction
    steerable: bool
    """Its centre keeps the steering limits."""
    enclosing: bool
    """The prediction up to the horizon is a true enclosure, whether or not it keeps the lane."""
    failure: str
    """Empty exactly if the plan is certified."""
    failed_step: int
    margin: float


class Certifier:
    """Judges each plan with an allowance that it guesses from the last tube."""

    def __init__(self, car: b.Car) -> None:
        self._car = car
        self._allowance = EnclosureGuess(car)
        self._cold = True
        self._quick = False
        self._gains: GainSchedule | None = None

    def judge(self, now: ProblemData, policy: Policy, retry: bool = True) -> Verdict:
        """Without `retry`, a wrong guess costs this verdict and only mends the next. Nor is a
        terminal bound sought, so only a plan that ends at a crawl can be certified."""
        if self._cold:  # with no last tube to go by, make one
            self._cold = False
            self.judge(now, policy)
        allowance, steps = self._allowance, self._car.steps
        before, self._gains = self._gains, now.design.gains
        if before is not None and before is not self._gains:
            allowance.sizes = _NEW_GAINS * allowance.sizes
        for _ in range(_ATTEMPTS):
            given, quick = self._conditions(now), self._quick
            verdict, found = self._attempt(now, given, policy, quick if retry else None)
            if quick and retry and verdict.failure and verdict.failed_step == steps:
                verdict, found = self._attempt(now, given, policy, quick := False)
            self._quick = found.spare >= _SPARE[quick]
            if not retry and found.outside >= steps:
                last = np.maximum(found.following[:, -1], allowance.sizes[:, -1])
                allowance.sizes, allowance.sizes[:, -1] = found.following, last
                return verdict
            if verdict.failed_step < found.outside:  # the guess was not at fault
                allowance.sizes = found.following
                return verdict
            sane = HEADROOM * found.used[:, : steps + retry] < allowance.ceiling
            if not (given.valid and sane.all()):
                break
            allowance.sizes = allowance.after(found.used, HEADROOM**2)
            if not retry:
                return verdict
        # A wide guess gives a wide tube, and that a wider guess. Begin again from the centre.
        used = np.zeros_like(found.used)
        used[:STRAY] = np.abs(verdict.prediction.centre - verdict.schedule.origin).T[ALLOWED]
        allowance.sizes = allowance.after(used + allowance.floor, spare=2.0)
        return verdict

    def _conditions(self, now: ProblemData) -> Conditions:
        """The stray follows from the rest of the allowance, so its guess is mended at once."""
        sizes = self._allowance.sizes
        given = conditions_for(now, sizes)
        if np.count_nonzero(given.stray < sizes[STRAY]) < len(given.stray):
            sizes[STRAY] = HEADROOM * given.stray + self._allowance.floor[STRAY]
            given = conditions_for(now, sizes)
        return given

    def _attempt(
        self, now: ProblemData, given: Conditions, policy: Policy, quick: bool | None
    ) -> tuple[Verdict, ConstraintCheck]:
        car, rate = self._car, -math.inf
        given.schedule.known[:, b.ADD_COMMAND] = policy.offsets
        tube = self._predict(now, given, policy.first, quick)
        if car.delay_rest:  # until then the wheels still aim for the oldest command
            gap = abs(now.state[-1] - now.state[b.ANGLE]) + now.radius[-1] + now.radius[b.ANGLE]
            rate = gap / car.config.steering.time_constant
        found = examine(tube, given, self._allowance, rate)
        failure, step = self._failure(now, given, found)
        # A saturated actuator is not the linear one, so the tube holds only within its limits.
        enclosing = bool(given.valid and found.outside >= car.steps and found.unsaturated)
        return Verdict(
            policy, given.schedule, given.lower, given.upper, tube, found.steerable, enclosing,
            failure, step, found.margin if enclosing else 0.0,
        ), found  # fmt: skip

    def _predict(
        self, now: ProblemData, given: Conditions, first: float, quick: bool | None
    ) -> Prediction:
        car, centre = self._car, now.state.copy()
        centre[b.COMMAND] = first
        if given.halt is not None:
            return predict_halt(now, given.halt, given.schedule, centre)
        terminal = 1  # one step after the tube closes no bound, and costs little
        if quick is not None:
            terminal = now.loop.terminal_steps.item(now.rows.item(-1), int(quick))
        memory = min(car.memory, car.steps)
        return predict(
            now.loop.models, given.schedule, centre, now.radius,
            terminal=terminal, memory=memory, pool=car.pool,
        )  # fmt: skip

    def _failure(
        self, now: ProblemData, given: Conditions, found: ConstraintCheck
    ) -> tuple[str, int]:
        """What fails first, and at which step."""
        steps = self._car.steps
        step, limit = divmod(found.exceeded, len(_CAUSES))
        if step <= steps:
            finite = math.isfinite(found.slack[step, limit])
            cause = _CAUSES[limit] if finite else "the tube is unbounded"
            return cause + (" after the horizon" if step == steps else ""), step
        if not given.valid or found.outside <= steps:
            return _TOO_WIDE, found.outside if given.valid else 0
        if now.lane.closed:
            return "", steps
        body, progress = self._car.config.vehicle, now.reference.progress
        heading = abs(given.schedule.origin.item(-1, b.HEADING))
        heading += self._allowance.sizes.item(b.HEADING, -1)
        last = progress.item(-1) + given.stray.item(-1) + body.front_axle + body.width / 2 * heading
        if not (progress.item(0) >= -body.wheelbase and last <= now.lane.length):
            return "the tube passes an end of the lane", steps
        return "", steps
