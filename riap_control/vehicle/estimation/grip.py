"""Θ̂: the compliance of both axles, learnt, and reopened when the grip changes."""

import math

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range, Timer, clamp
from riap_control.vehicle.estimation.membership.balance import Line
from riap_control.vehicle.estimation.membership.feasible_set import StiffnessSet
from riap_control.vehicle.estimation.membership.understeer_set import UndersteerSet
from riap_control.vehicle.estimation.membership.windows import AxleReading, Window, Windows
from riap_control.vehicle.estimation.statistical.axle import AxleGrip, Change
from riap_control.vehicle.estimation.statistical.ratio import GripRatio
from riap_control.vehicle.fault import Code
from riap_control.vehicle.model.band import OPEN

# Times are those of a full-size car: see `Axles.scale`.
_SUDDEN = 2.0  # factor by which compliance may just have changed: from a dry road to a flooded one
_LONG = 16  # steps in a long window, over which differences of vy and of poses lose their noise
_TURNS = 8  # samples in a round of the costly work, so that no sample bears all of it
_GATHER_TURNS, _CLIP_TURN, _BAND_TURN = (0, 2), 4, 6  # even, since odd turns take the long window
_STALLED = 5.0  # s too slow to learn, after which the car is not merely slowing for a bend
_LIGHT = 0.5  # share of `tyres.linear_limit` up to which a side wind can carry most of a load
_UNEXPLAINED_WAIT = 0.09  # s: three samples in a row at 20 Hz, so that one outlier is no fault
_UNEXPLAINED_HOLD = 0.5  # s; keeps the fault from flickering
_REFUTED_WAIT = 0.04  # s: two samples in a row, enough since an alarm has come first
_CHANGED_HOLD = 1.0  # s; bridges the moment between two bends, where nothing is refuted
_SETTLING = 1.2  # s after a change; longer than a long window, which must not reach back before it
_SMOOTHING = 0.3  # s; lag of the nominal pair, so that the steering does not jump with the fit
_SAME_EVENT = 20.0  # s; an alarm within about a bend of the last may have the same cause
_RELEARNING = 1.5  # s of cornering, in which a reopened fit settles


class Grip:
    """Narrows Θ̂. Without vy that is only the band, and the poses give the fit and show changes."""

    def __init__(self, config: Config, car: Axles, narrow: bool) -> None:
        self.front = AxleGrip(config, car, car.front, config.estimator.max_steering_offset)
        self.rear = AxleGrip(config, car, car.rear, 0.0)
        self.ratio = GripRatio(config, car, self.front, self.rear)
        self.likeliest = (car.front.middle, car.rear.middle)
        self.changes = 0
        self.changed_at = -math.inf
        self.relearning = False
        self._set = StiffnessSet(config, car)
        self._understeer = UndersteerSet(config, car)
        self._narrow = narrow
        self._scale = car.scale
        self._rear_axle = config.vehicle.rear_axle
        self._limit = config.tyres.linear_limit
        self._unexplained = Timer(_UNEXPLAINED_WAIT * car.scale, _UNEXPLAINED_HOLD * car.scale)
        self._refuted = Timer(_REFUTED_WAIT * car.scale)
        self._confirmed = False
        self._cleared_at = -math.inf
        self._fault: Code | None = None
        self._fault_until = -math.inf
        self._turn = 0
        self._learnt_at = math.inf

    def fault(self, time: float) -> Code | None:
        return self._fault if time <= self._fault_until else None

    def misled(self, time: float) -> bool:
        """Whether light loads showed very stiff tyres, and the car has been too slow to check.

        A wind that carries the car through a gentle bend looks just so, and no speed at which the
        car could learn better is certified for such a Θ̂. Tyres that seem soft are believed.
        """
        if time - self._learnt_at < _STALLED * self._scale:
            return False
        axles = (self.front, self.rear)
        soft = any(axle.allowed[1] > axle.axle.prior[1] for axle in axles)
        return not soft and 0 < max(axle.heaviest for axle in axles) < _LIGHT * self._limit

    def learn(
        self,
        windows: Windows,
        window: Window,
        readings: tuple[AxleReading, AxleReading],
        step: float,
        offset: float,
    ) -> None:
        """Take in the newest window of a car whose tyres are in their linear range.

        `offset` is the largest steering offset that is still possible.
        """
        self._set.offset, self._learnt_at = offset, window.time
        history = windows.history
        understeer = None if history.has_vy else windows.understeer(window, *readings)
        if not history.has_vy:
            if history.posed_steps < _LONG:
                return
            readings = windows.readings_from_poses(_LONG)
        if max(abs(readings[0].load), abs(readings[1].load)) > self._limit:
            return
        axles = [(self.rear, readings[1]), (self.front, readings[0])][: 1 + history.has_angle]
        cornering = self.rear.cornering
        self._follow(window.time, step, axles)
        self.ratio.follow(step * (self.rear.cornering > cornering))
        settled = window.time - self._cleared_at > _SETTLING * self._scale
        measured = history.has_vy and history.has_angle and history.back(0).sample.vy
        if not history.has_ay and self._may_be_rear_axle(window):
            self._set.clear()
        elif self._narrow and settled and measured:
            self._cut(windows)
        if self._narrow and settled and understeer and history.has_angle:
            self._understeer.add(understeer, self._line())

    def age(self, time: float, step: float) -> None:
        """Bring Θ̂ up to date. The parts of the work take turns."""
        front, rear, learnt = self.front, self.rear, self._set
        turn = self._turn = (self._turn + 1) % _TURNS
        if self._narrow and turn in _GATHER_TURNS:
            learnt.gather(_GATHER_TURNS.index(turn), time, self._line())
        elif (
            self._narrow
            and turn == _CLIP_TURN
            and not learnt.intersect(front.allowed, rear.allowed)
        ):
            front.doubts_prior = rear.doubts_prior = True
        elif self._narrow and turn == _BAND_TURN:
            self._understeer.intersect(time, self._line(), front.allowed, rear.allowed)
        front.update_range(learnt.ranges[0])
        rear.update_range(learnt.ranges[1])
        share = min(step / (_SMOOTHING * self._scale), 1.0)
        self.likeliest = (
            _towards(self.likeliest[0], front.fit.slope, share, front.range),
            _towards(self.likeliest[1], rear.fit.slope, share, rear.range),
        )
        (low, high), (least, most) = learnt.ranges[2], self._understeer.ratio
        band = OPEN if self.relearning else (max(low, least), min(high, most))
        self.ratio.update_range(band, self.likeliest)

    def _may_be_rear_axle(self, window: Window) -> bool:
        """Whether tyres that seem softer than the prior would not, were vy the rear axle's.

        Without ay nothing tells the two apart at speed, so Θ̂ must keep the prior.
        """
        seen, softest = self.rear.fit.slope, self.rear.axle.prior[1]
        return softest < seen <= softest + self._rear_axle * window.terms.slowness**2

    def _line(self) -> Line:
        front, rear = self.front.fit, self.rear.fit
        return 1 / front.slope, 1 / rear.slope, front.intercept, rear.intercept

    def _cut(self, windows: Windows) -> None:
        line, history = self._line(), windows.history
        if history.has_ay:
            instant = windows.over(0)
            self._set.add_lateral(instant, line)
            if instant.turning_error < math.inf:
                self._set.add_yaw_instant(instant, line)
        elif self._turn % 2 and history.steps >= _LONG:
            self._set.add_lateral(windows.over(_LONG), line)
        self._set.add_yaw_step(windows.over(1), line, (self.front.range[1], self.rear.range[1]))

    def _follow(self, time: float, step: float, axles: list[tuple[AxleGrip, AxleReading]]) -> None:
        unexplained = False
        for axle, reading in axles:
            explained = not axle.contradicts(reading)
            unexplained = unexplained or not explained
            change = axle.follow(time, step, reading, explained)
            if change is not Change.NONE:
                self._set.clear()
                self._understeer.clear()
                self._cleared_at = time
            # In one bend a step of the intercept looks like one of the slope; the next tells.
            again = not self.relearning and time - self.changed_at < _SAME_EVENT * self._scale
            if change is Change.INTERCEPT or (change is Change.SLOPE and again):
                axle.fit.reopen_intercept()
                axle.detector.restart()
            if change is Change.SLOPE or (change is Change.INTERCEPT and again):
                self._reopen(time, reading.load)
        if self._unexplained.update(time, unexplained) and not self.fault(time):
            self._fault, self._fault_until = Code.SLIP_UNEXPLAINED, time
        if self.relearning:
            self._relearn(time, axles)

    def _reopen(self, time: float, load: float) -> None:
        """A change of road reaches both axles, whichever shows it first."""
        # A line that was fitted after an alarm that nothing confirmed may be the wrong one.
        trusted = self._confirmed or time - self.changed_at > _SAME_EVENT * self._scale
        for axle in (self.front, self.rear):
            if trusted and not self.relearning:
                axle.detector.remember(load)
            axle.reopen()
        if not self.relearning:
            self.changes += 1
            self._confirmed = False
        self.changed_at, self.relearning = time, True

    def _relearn(self, time: float, axles: list[tuple[AxleGrip, AxleReading]]) -> None:
        signs = [axle.detector.refutes_the_past(reading) for axle, reading in axles]
        if self._refuted.update(time, any(signs)):
            rear_too = signs[0] or self.fault(time) == Code.GRIP_CHANGED
            self._fault = Code.GRIP_CHANGED if rear_too else Code.FRONT_GRIP_CHANGED
            self._fault_until = time + _CHANGED_HOLD * self._scale
            self._confirmed = True
            self.front.sudden = self.rear.sudden = _SUDDEN if max(signs) > 0 else 1 / _SUDDEN
        if self.rear.cornering > _RELEARNING * self._scale:
            self.relearning = False
            self.front.sudden = self.rear.sudden = 1.0
            self._fault_until = min(self._fault_until, time)


def _towards(value: float, aim: float, share: float, limits: Range) -> float:
    low, high = limits
    return clamp(value + (clamp(aim, low, high) - value) * share, low, high)
