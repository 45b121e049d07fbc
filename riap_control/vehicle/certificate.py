"""Runs the predictor on a plan and judges its tube. Nothing else can certify a step."""

import math
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.linear.tight import predict
from riap_control.linear.tube_problem import Prediction, Terminal
from riap_control.vehicle import bicycle as b
from riap_control.vehicle.halt import predict_halt
from riap_control.vehicle.remainders import ALLOWED, STRAY, Remainders, remainders
from riap_control.vehicle.situation import Policy, Situation

_MEMORY = 6.0  # s: older inputs are folded into a box
_ATTEMPTS = 3
_HEADROOM = 1.15
_RETRY = 1.15
_LIMITED = [b.COMMAND, b.FRONT_AXLE, b.REAR_AXLE, b.RATE]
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
    remainders: Remainders
    prediction: Prediction
    enclosing: bool
    """The prediction up to the horizon is a true enclosure, whether or not it keeps the limits."""
    failure: str
    """Empty exactly if the plan is certified."""
    failed_step: int
    margin: float


class Certifier:
    """Keeps the last allowance as its first guess. A wrong guess costs time, never soundness."""

    def __init__(self, car: b.Car) -> None:
        self._car = car
        body = car.config.vehicle
        floor = [0.01 * body.wheelbase, 0.008, 0.04 * car.scale, 0.015 / car.scale, 0.008]
        self._floor = np.array([*floor, 0.01, 0.01, 0.02 * body.wheelbase])[:, None]
        ceiling = [20 * body.wheelbase, 1.0, 5 * car.scale, 2 / car.scale, 0.8]
        self._ceiling = np.array([*ceiling, 0.5, 0.5, 20 * body.wheelbase])[:, None]
        self._allowance = np.tile(self._floor, car.steps + 1)

    def bound(self, now: Situation) -> Remainders:
        """The remainders under the present guess."""
        states = slice(b.PHYSICAL)
        distance = np.abs(now.state - now.reference.state[0]) + now.radius
        least = _HEADROOM * distance[states, None] + self._floor[states] / 2
        least = np.minimum(least, self._ceiling[states])
        np.maximum(self._allowance[states], least, out=self._allowance[states])
        return remainders(
            now.design, now.with_vy, now.lane, now.reference, now.estimate, now.errors,
            self._allowance,
        )  # fmt: skip

    def judge(self, now: Situation, policy: Policy, rest: Remainders | None = None) -> Verdict:
        """`rest` saves work; it must be the latest result of `bound`."""
        for _ in range(_ATTEMPTS):
            rest = rest or self.bound(now)
            prediction, lower, upper = self._predict(now, policy, rest)
            used = self._used(rest, prediction)
            within = (used < self._allowance).all(axis=0)
            bounded = (_HEADROOM * used < self._ceiling).all(axis=0)
            verdict = self._verdict(now, policy, rest, prediction, lower, upper, within)
            self._guess_again(used, bounded)
            if within.all() or (verdict.enclosing and verdict.failure != _TOO_WIDE):
                break
            rest = None
            self._allowance *= _RETRY
            if not (verdict.remainders.valid and bounded[:-1].all()):
                break
        if not verdict.enclosing:
            # A wide guess gives a wide tube, and that a wider guess. Begin again from the centre.
            centre = np.abs(prediction.centre - verdict.remainders.schedule.origin)[:, ALLOWED]
            used[:STRAY], used[STRAY] = centre.T, 0.0
            self._guess_again(used, (_HEADROOM * used < self._ceiling).all(axis=0))
        return verdict

    def _predict(
        self, now: Situation, policy: Policy, rest: Remainders
    ) -> tuple[Prediction, Array, Array]:
        """The tube, and the limits on the outputs `_LIMITED` at each step."""
        car, steering = self._car, self._car.config.steering
        lower, upper = np.empty((2, car.steps + 1, len(_LIMITED)))
        upper[:, 0], upper[:, 3] = steering.max_angle, steering.max_rate
        lower[:, ::3] = -upper[:, ::3]
        lower[:, 1:3], upper[:, 1:3] = rest.right[:, None], rest.left[:, None]
        schedule = rest.schedule
        schedule.known[:, b.ADD_COMMAND] = policy.offsets
        centre = now.state.copy()
        centre[b.COMMAND] = policy.first
        models, memory = now.loop.models, round(_MEMORY / car.config.control.period)
        if now.reference.speed[-1] < car.crawl_speed:
            return predict_halt(now, schedule, centre, memory), lower, upper
        limits = np.array([[-math.inf], [math.inf]]).repeat(b.OUTPUTS, axis=1)
        limits[:, _LIMITED] = lower[-1], upper[-1]
        terminal = Terminal(int(now.loop.terminal_steps[schedule.model[-1]]), *limits)
        tube = predict(models, schedule, centre, now.radius, terminal=terminal, memory=memory)
        return tube, lower, upper

    def _used(self, rest: Remainders, prediction: Prediction) -> Array:
        """The tube's distance from the reference, in the form of an allowance."""
        origin = rest.schedule.origin
        used = np.empty_like(self._allowance)
        used[:STRAY] = np.maximum(
            prediction.sweep_upper - origin, origin - prediction.sweep_lower
        ).T[ALLOWED]
        used[b.HEADING] += rest.wiggle
        used[STRAY] = rest.stray
        return used

    def _guess_again(self, used: Array, bounded: Array) -> None:
        """The next tube will be much like this one, a step earlier."""
        known = np.maximum.accumulate(np.where(bounded, used, 0.0), axis=1)
        known[:, :-2] = known[:, 1:-1]
        self._allowance = _HEADROOM * known + self._floor

    def _verdict(
        self,
        now: Situation,
        policy: Policy,
        rest: Remainders,
        prediction: Prediction,
        lower: Array,
        upper: Array,
        within: Array,
    ) -> Verdict:
        steps = self._car.steps
        low, high = prediction.sweep_lower[:, _LIMITED], prediction.sweep_upper[:, _LIMITED]
        # Commands exist only at the samples, and the wheels are fastest there.
        low[:-1, ::3] = prediction.lower[:-1, _LIMITED[::3]]
        high[:-1, ::3] = prediction.upper[:-1, _LIMITED[::3]]
        slack = np.minimum(upper - high, low - lower)
        broken = ~(slack >= 0)
        enclosing = rest.valid and bool(within[:-1].all())
        margin = float(slack[:-1, 1:3].min()) if enclosing else 0.0
        failure, step = "", steps
        if broken.any():
            step, limit = divmod(int(broken.argmax()), len(_LIMITED))
            failure = _CAUSES[limit] if math.isfinite(slack[step, limit]) else "the tube is unbounded"
            failure += " after the horizon" if step == steps else ""
        elif not (rest.valid and within.all()):
            failure, step = _TOO_WIDE, int(within.argmin())
        elif not now.lane.closed and not self._inside_ends(now, rest):
            failure = "the tube passes an end of the lane"
        return Verdict(policy, rest, prediction, enclosing, failure, step, margin)

    def _inside_ends(self, now: Situation, rest: Remainders) -> bool:
        body, progress = self._car.config.vehicle, now.reference.progress
        last = progress[-1] + rest.stray[-1] + body.front_axle
        return bool(progress[0] >= -body.wheelbase and last <= now.lane.length)
