"""The bicycle model's terms over the last few samples, each with its worst-case error.

The mean of a derivative is a difference of two samples, so nothing is differentiated.
"""

import math
from typing import NamedTuple

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axle, Axles, Range, times
from riap_control.vehicle.estimation.membership.history import POSE_ERRORS, Entry, History, Terms


class Window(NamedTuple):
    """Means over a few steps, or one instant. Errors are the sensors', without disturbance."""

    time: float
    terms: Terms
    ay: float
    ay_error: float
    turning: float
    """ṙ."""
    turning_error: float
    """Infinite at an instant, unless ṙ is measured."""
    slowness: Range
    """1 / vx at the first and at the last sample."""
    span: float
    sag: float
    """What the mean front slip may miss between samples, unless `front_error` has it.

    `turning_error` includes its moment.
    """
    front_error: float
    """That of the terms, and that of timing."""
    front_shift: Range
    rear_shift: Range
    """The shares of their stiffness that the axles have gained through braking or driving, each
    with its error."""
    pull: float
    """A bank that `ay` includes, and that somebody with an accelerometer has found."""
    changing_bank: float
    """The most that a bank which is not constant can add to `ay`."""


class AxleReading(NamedTuple):
    """`slip ± slip_error = compliance * (load ± load_error)`, apart from offset and bank."""

    load: float
    load_error: float
    slip: float
    slip_error: float
    drift: float = 0.0
    """The part of `slip_error` that the localiser's drift brings. It does not average out."""


class Understeer(NamedTuple):
    """Front slip minus rear slip, with the loads that cause it. It needs no vy."""

    window: Window
    error: float
    front: AxleReading
    rear: AxleReading
    shared: float
    """The part of the loads' errors that is the same for both."""
    has_vy: bool

    def offsets(self, front: Range, rear: Range) -> Range:
        """The steering offsets with which some pair of these compliances explains it."""
        load, terms = self.front.load, self.window.terms
        # front·load_f - rear·load_r = (front - rear)·load_f + rear·(load_f - load_r)
        low, high = times(rear, load - self.rear.load, self.rear.load_error - self.shared)
        least, most = front[0] - rear[1], front[1] - rear[0]
        error = self.error + front[1] * (self.front.load_error - self.shared)
        error += max(most, -least) * self.shared
        least, most = (least * load, most * load) if load > 0 else (most * load, least * load)
        slip = terms.front_slip - terms.rear_slip
        return low + least - slip - error, high + most - slip + error


class Unfelt(NamedTuple):
    """A bank is within `error + aliased` of `mean`. All are in m/s²."""

    mean: float
    error: float
    """The sensors' part."""
    aliased: float
    """The part of forces that differ between the samples from what they are at them."""


class Windows:
    """Reads windows off a history, which must have as many steps as they cover."""

    def __init__(self, config: Config, car: Axles, history: History) -> None:
        self.history = history
        self.pull = 0.0
        """The bank, where another estimator knows it."""
        self._changing_bank = config.estimator.max_bank if config.bounds.bank_rate else 0.0
        self._bounds, self._vehicle = config.bounds, config.vehicle
        self._timing = config.estimator.timing_error
        self._accelerometer = config.estimator.accelerometer
        self._widest_drift = 2 * max(config.bounds.position_drift, config.bounds.position_jump)
        self._car = car
        vehicle = config.vehicle
        self._yaw_gain = vehicle.front_axle * car.front.stiffness[1] / vehicle.yaw_inertia
        self._lateral_gain = car.front.stiffness[1] / vehicle.mass

    @property
    def has_accelerometer(self) -> bool:
        """Whether ay is the force on the car. Otherwise the pull of a bank is part of it."""
        return self._accelerometer and self.history.has_ay

    def over(self, steps: int) -> Window:
        """The means over `steps` steps. 0 is the last instant, and needs ay."""
        history, bounds = self.history, self._bounds
        first, last = history.back(steps or 1), history.back(0)
        terms = history.mean(steps) if steps else last.terms
        span = last.sample.time - first.sample.time
        sag = (last.sag - first.sag) / span if steps else 0.0
        lateness = self._timing / span
        front_error = terms.front_error + lateness * abs(last.terms.angle - first.terms.angle)
        if not history.has_ay:
            # Only an ay from the same samples misses what the slip misses, and so offsets it.
            front_error, sag = front_error + sag, 0.0
        if steps:
            turning = (last.sample.yaw_rate - first.sample.yaw_rate) / span
            turning_error = 2 * bounds.yaw_rate / span + self._yaw_gain * sag
        elif last.sample.yaw_acceleration is None:
            turning, turning_error = 0.0, math.inf
        else:
            turning, turning_error = last.sample.yaw_acceleration, bounds.yaw_acceleration
        if history.has_ay:
            ay, ay_error = terms.ay, bounds.lateral_acceleration
        else:
            slide, slide_error = self._slide(first, last)
            ay = terms.centripetal + slide / span
            ay_error = terms.centripetal_error + slide_error / span + self.ripple(steps or 1)
        front_shift, rear_shift = history.shifts
        return Window(
            last.sample.time,
            terms,
            ay,
            ay_error + lateness * abs(last.terms.centripetal - first.terms.centripetal),
            turning,
            turning_error,
            (first.terms.slowness, last.terms.slowness),
            span,
            sag,
            front_error,
            front_shift,
            rear_shift,
            0.0 if history.has_ay else self.pull,
            0.0 if self.has_accelerometer else self._changing_bank,
        )

    def readings(self, window: Window) -> tuple[AxleReading, AxleReading]:
        """Front and rear. Without vy, only the difference of their slips means anything."""
        return self._readings(window, 0.0, self._bounds.lateral_velocity * window.terms.slowness)

    def readings_from_poses(self, steps: int) -> tuple[AxleReading, AxleReading]:
        """Without vy: front and rear, with the slide that the poses show over `steps` steps."""
        window, bounds = self.over(steps), self._bounds
        first, last = self.history.back(steps), self.history.back(0)
        span = last.sample.time - first.sample.time
        error = bounds.heading + POSE_ERRORS * bounds.position * window.terms.slowness / span
        moved = min(bounds.position_drift_rate * span + bounds.position_jump, self._widest_drift)
        error += bounds.heading_drift + moved * window.terms.slowness / span
        front, rear = self._readings(window, (last.drift - first.drift) / span, error)
        drift = bounds.heading_drift + bounds.position_drift_rate * window.terms.slowness
        return front._replace(drift=drift), rear._replace(drift=drift)

    def unfelt(self, steps: int) -> Unfelt:
        """The mean of v̇y + vx·r that the accelerometer did not feel."""
        first, last = self.history.back(steps), self.history.back(0)
        span = last.sample.time - first.sample.time
        felt, centripetal, error = map(float.__sub__, last.integrals[:3], first.integrals[:3])
        slide, slide_error = self._slide(first, last)
        error = (error + slide_error) / span + self._bounds.lateral_acceleration
        # A gust can be at one bound at every sample, and at the other in between.
        aliased = 2 * self._bounds.lateral_disturbance + self.ripple(steps)
        aliased += self._lateral_gain * (last.sag - first.sag) / span
        return Unfelt((centripetal + slide - felt) / span, error, aliased)

    def ripple(self, steps: int) -> float:
        """What the mean of vx·r misses if the yaw disturbance reverses within each step."""
        first, last = self.history.back(steps).sample, self.history.back(0).sample
        step = (last.time - first.time) / steps
        return max(first.vx, last.vx) * self._bounds.yaw_disturbance * step / 4

    def _slide(self, first: Entry, last: Entry) -> tuple[float, float]:
        """The change of vy, and its error."""
        old, new = first.sample, last.sample
        if self.history.has_vy and old.vy is not None and new.vy is not None:
            return new.vy - old.vy, 2 * self._bounds.lateral_velocity
        # vy = b·r - vx·(rear slip), and the rear load changes much as vx·r does.
        rear = self._car.rear
        change = abs(last.terms.centripetal - first.terms.centripetal)
        change += 2 * last.terms.centripetal_error + rear.disturbance
        error = 2 * new.vx * rear.prior[1] * change
        return self._vehicle.rear_axle * (new.yaw_rate - old.yaw_rate), error

    def _readings(
        self, window: Window, course: float, error: float
    ) -> tuple[AxleReading, AxleReading]:
        terms, vehicle = window.terms, self._vehicle
        yawing = self._bounds.yaw_rate * terms.slowness
        load, load_error = _load(self._car.front, window, window.front_shift)
        # The front force acts along the turned wheel. Allow for a model with or without that.
        front = AxleReading(
            load * (1 + terms.projection),
            load_error * (1 + 2 * terms.projection) + abs(load) * terms.projection,
            terms.front_slip - course,
            window.front_error + error + vehicle.front_axle * yawing,
        )
        load, load_error = _load(self._car.rear, window, window.rear_shift)
        slip_error = terms.rear_error + error + vehicle.rear_axle * yawing
        return front, AxleReading(load, load_error, terms.rear_slip - course, slip_error)

    def understeer(self, window: Window, front: AxleReading, rear: AxleReading) -> Understeer:
        yawing = self._vehicle.wheelbase * self._bounds.yaw_rate * window.terms.slowness
        error = window.front_error + window.terms.rear_error + yawing
        shared = window.ay_error + self._bounds.lateral_disturbance
        return Understeer(window, error, front, rear, shared, self.history.has_vy)


def _load(axle: Axle, window: Window, gained: Range) -> tuple[float, float]:
    """What the axle's slip would carry at its static weight, and the error of that.

    Stiffness may follow the weight on the axle in proportion, or not at all.
    """
    load = window.ay - window.pull + axle.arm * window.turning
    error = window.ay_error + abs(axle.arm) * window.turning_error + axle.disturbance
    least, most = 1 / (1 + gained[0] + gained[1]), 1 / (1 + gained[0] - gained[1])
    return load * (least + most) / 2, error * (1 + scaling(gained)) + abs(load) * (most - least) / 2


def scaling(gained: Range) -> float:
    """The largest share by which a load differs from the one at the static weight."""
    middle, error = gained
    return max(1 / (1 + middle - error) - 1, 1 - 1 / (1 + middle + error))
