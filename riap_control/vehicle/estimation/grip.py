"""Θ̂: the compliance of both axles, learnt, and reopened when the grip changes."""

import math

from riap_control.config import Config
from riap_control.vehicle.estimation.car import Axle, Car, Range, Timer, times
from riap_control.vehicle.estimation.relation import Change, Relation
from riap_control.vehicle.estimation.understeer import understeer_reading
from riap_control.vehicle.estimation.windows import History, Reading, Window

CHANGED = "the grip has changed: the tyres no longer answer as they did"
FRONT_CHANGED = "the front axle no longer answers as it did: its grip or the steering gain changed"
UNEXPLAINED = (
    "the slip angles contradict every stiffness in use: a steering offset, a change of grip, "
    "or gusts, bank or sensor errors beyond their bounds"
)

_DOMAIN = 4.0
"""Compliance is sought up to this factor outside the prior."""
_SUDDEN = 2.0
"""The factor by which compliance may have changed while it is being learnt again."""
_OUTSIDE = 0.3
"""Outside the prior, Θ̂ reaches this share either side of the likeliest stiffness."""


class AxleGrip(Relation):
    """One axle's compliance."""

    def __init__(self, config: Config, car: Car, axle: Axle, offset: float) -> None:
        largest = offset + axle.prior[1] * config.estimator.max_bank
        usual = offset / 2 + axle.middle * axle.disturbance
        super().__init__(config, car, axle.prior, axle.middle, (usual, largest), axle.prior[1])
        self.axle = axle
        self.allowed = axle.prior
        """The prior, widened once the data have left it."""
        self.doubts_prior = False
        self.sudden = 1.0
        """The factor by which the compliance may just have changed."""
        self._margin = config.estimator.margin

    def update_range(self) -> None:
        fit, (low, high) = self.fit, self.axle.prior
        likeliest = fit.slope = min(max(fit.slope, low / _DOMAIN), high * _DOMAIN)
        if likeliest - 2 * fit.spread > 1.1 * high or likeliest + 2 * fit.spread < low / 1.1:
            self.doubts_prior = True
        if self.doubts_prior:
            low, high = min(low, likeliest / (1 + _OUTSIDE)), max(high, likeliest / (1 - _OUTSIDE))
        if self.sudden != 1.0:
            jumped = self.before[0] * self.sudden
            low, high = min(low, jumped), max(high, jumped)
        self.allowed = (low, high)
        likeliest = min(max(likeliest, low), high)
        least, most = self.set.slopes
        self.slopes = (
            max(low, min(least, likeliest / (1 + self._margin))),
            min(high, max(most, likeliest / (1 - self._margin))),
        )
        self.size = self.slopes[1]

    def contradicts(self, reading: Reading) -> bool:
        """Whether no compliance in use explains the reading, with or without the intercept."""
        low, high = times(self.slopes, reading.load, reading.load_error)
        intercept = self.fit.intercept
        return not (
            low + min(intercept, 0.0) - reading.slip_error
            <= reading.slip
            <= high + max(intercept, 0.0) + reading.slip_error
        )


class Grip:
    """Learns each axle where vy is measured, and their difference where it is not."""

    def __init__(self, config: Config, car: Car) -> None:
        offset = config.estimator.max_steering_offset
        self.front = AxleGrip(config, car, car.front, offset)
        self.rear = AxleGrip(config, car, car.rear, 0.0)
        front, rear = car.front.prior, car.rear.prior
        self._understeer = Relation(
            config,
            car,
            (front[0] - rear[1], front[1] - rear[0]),
            car.front.middle - car.rear.middle,
            (offset / 2, offset + max(front[1], rear[1]) * config.estimator.max_bank),
            front[1] + rear[1],
        )
        self._bounds = config.bounds
        self._scale = car.scale
        self._limit = config.tyres.linear_limit
        self._unexplained = Timer(0.09 * car.scale, 0.5 * car.scale)
        self._refuted = Timer(0.04 * car.scale)
        self._relearning: tuple[Relation, ...] = ()
        self._fault = ""
        self._fault_until = -math.inf
        self._turn = 0
        self._has_vy = True
        self.changes = 0
        self.changed_at = -math.inf
        self.ranges = (front, rear)
        self.likeliest = (car.front.middle, car.rear.middle)

    @property
    def relearning(self) -> bool:
        return bool(self._relearning)

    @property
    def cornering(self) -> float:
        return max(self.rear.cornering, self._understeer.cornering)

    def fault(self, time: float) -> str:
        return self._fault if time <= self._fault_until else ""

    def learn(self, window: Window, step: float, history: History) -> None:
        """Take in the newest window of a car whose tyres are in their linear range."""
        if max(abs(window.front.load), abs(window.rear.load)) > self._limit:
            return
        self._has_vy = window.has_vy
        if window.has_vy:
            self._learn_axles(window, step, history)
        elif window.has_angle:
            self._learn_understeer(window, step)

    def age(self, time: float, step: float) -> None:
        """Bring Θ̂ up to date. The sets take turns, to spread the work."""
        self._turn = (self._turn + 1) % 6
        if self._turn % 2 == 0:
            (self.front, self.rear, self._understeer)[self._turn // 2].refresh(time)
        self.front.update_range()
        self.rear.update_range()
        front, rear = self.front.slopes, self.rear.slopes
        aim = (self.front.fit.slope, self.rear.fit.slope)
        if not self._has_vy:
            front, rear, aim = self._with_understeer(front, rear, aim)
        self.ranges = (front, rear)
        share = min(step / (0.3 * self._scale), 1.0)
        old = self.likeliest
        self.likeliest = (
            _clip(old[0] + (_clip(aim[0], front) - old[0]) * share, front),
            _clip(old[1] + (_clip(aim[1], rear) - old[1]) * share, rear),
        )

    def _learn_axles(self, window: Window, step: float, history: History) -> None:
        time, sharp = window.time, history.sharpest()
        long = history.window(20) if history.count >= 20 and self._turn == 1 else None
        axles = [(self.rear, window.rear, sharp.rear, long and long.rear)]
        if window.has_angle:
            axles.append((self.front, window.front, sharp.front, long and long.front))
        unexplained, refuted = False, []
        for axle, reading, instant, steady in axles:
            unexplained = unexplained or axle.contradicts(reading)
            change = axle.follow(time, step, reading, axle.fit.slope * axle.axle.disturbance)
            if change is Change.SHIFTED:
                axle.shift()
            elif change is not Change.NONE:
                self._reopen_axles(window, _SUDDEN if change is Change.SOFTER else 1 / _SUDDEN)
            if self._relearning and axle.refutes_the_past(reading):
                refuted.append(axle)
            # Longer windows may reach back to before a change.
            if time - self.changed_at > 1.2 * self._scale:
                axle.cut(time, instant)
                if self._turn % 2:
                    axle.cut(time, steady or reading)
        if self._unexplained.update(time, unexplained) and not self.fault(time):
            self._raise(time, UNEXPLAINED, 0.0)
        if self._relearning:
            self._relearn(time, refuted)

    def _reopen_axles(self, window: Window, factor: float) -> None:
        """A change of road reaches both axles, whichever shows it first."""
        for axle, reading in ((self.front, window.front), (self.rear, window.rear)):
            before = axle.before
            axle.reopen(reading.load)
            if self._relearning:
                axle.before = before
            else:
                axle.sudden = factor
            axle.doubts_prior = True
        self._note_change(window.time, (self.front, self.rear))

    def _learn_understeer(self, window: Window, step: float) -> None:
        relation, time = self._understeer, window.time
        reading = understeer_reading(window, self.front.slopes, self.rear.slopes)
        arms = self.front.axle.arm * self.likeliest[0] - self.rear.axle.arm * self.likeliest[1]
        gusts = arms * self._bounds.yaw_disturbance
        gusts += abs(relation.fit.slope) * self._bounds.lateral_disturbance
        change = relation.follow(time, step, reading, gusts)
        if change is Change.SHIFTED:
            relation.shift()
        elif change is not Change.NONE:
            self._reopen_axles(window, 1.0)
            relation.reopen(reading.load)
            self._relearning = (relation,)
        relation.cut(time, reading)
        if self._relearning:
            self._relearn(time, [relation] if relation.refutes_the_past(reading) else [])

    def _with_understeer(
        self, front: Range, rear: Range, aim: tuple[float, float]
    ) -> tuple[Range, Range, tuple[float, float]]:
        """Narrow the ranges to the learnt difference, and move the aim onto it."""
        relation = self._understeer
        relation.slopes = (front[0] - rear[1], front[1] - rear[0])
        likeliest = _clip(relation.fit.slope, relation.slopes)
        margin = (aim[0] + aim[1]) / 20
        low = min(relation.set.slopes[0], likeliest - margin)
        high = max(relation.set.slopes[1], likeliest + margin)
        front, rear = (
            (max(front[0], low + rear[0]), min(front[1], high + rear[1])),
            (max(rear[0], front[0] - high), min(rear[1], front[1] - low)),
        )
        back = _clip((aim[0] + aim[1] - likeliest) / 2, rear)
        ahead = _clip(back + likeliest, front)
        return front, rear, (ahead, ahead - likeliest)

    def _note_change(self, time: float, relations: tuple[Relation, ...]) -> None:
        self.changes += not self._relearning
        self.changed_at = time
        self._relearning = relations

    def _relearn(self, time: float, refuted: list[AxleGrip] | list[Relation]) -> None:
        if self._refuted.update(time, bool(refuted)):
            only_front = refuted == [self.front] and self.fault(time) != CHANGED
            self._raise(time, FRONT_CHANGED if only_front else CHANGED, self._scale)
        if max(relation.cornering for relation in self._relearning) > 1.5 * self._scale:
            self._relearning = ()
            self.front.sudden = self.rear.sudden = 1.0
            self._fault_until = min(self._fault_until, time)

    def _raise(self, time: float, fault: str, hold: float) -> None:
        self._fault, self._fault_until = fault, time + hold


def _clip(value: float, limits: Range) -> float:
    return limits[0] if value < limits[0] else min(value, limits[1])
