"""Means of the bicycle model's terms over the last few samples, each with its worst-case error.

The model is linear in these terms, so it holds for their means, and the mean of a derivative
is a difference of two samples.
"""

import math
from collections import deque
from operator import sub
from typing import NamedTuple

from riap_control.config import Config
from riap_control.vehicle.estimation.car import Axle, Car
from riap_control.vehicle.estimation.screening import Sample

LONGEST = 80
"""The most steps in a window."""


class Reading(NamedTuple):
    """`slip ± slip_error = compliance * (load ± load_error)`, apart from offset and bank."""

    load: float
    load_error: float
    slip: float
    slip_error: float


class Window(NamedTuple):
    """The means over the last `span` seconds."""

    time: float
    span: float
    ay: float
    ay_error: float
    front: Reading
    rear: Reading
    has_vy: bool
    """Without vy, the two slips share an unknown error, and only their difference holds."""
    has_angle: bool
    """Without a wheel angle, the front slip means nothing."""
    angle: float
    understeer: float
    """Front slip minus rear slip, from which vy cancels."""
    understeer_error: float
    ay_noise: float
    """The part of both loads' errors that they share, disturbance included."""


class _Terms(NamedTuple):
    """What is averaged."""

    ay: float
    turning: float
    turning_error: float
    angle: float
    front_slip: float
    rear_slip: float
    front_error: float
    rear_error: float
    understeer_error: float
    projection: float


class _Entry(NamedTuple):
    sample: Sample
    terms: _Terms
    integrals: tuple[float, ...]


class History:
    """The latest samples that follow each other closely and have the same signals."""

    def __init__(self, config: Config, car: Car) -> None:
        self._config = config
        self._car = car
        self._entries: deque[_Entry] = deque(maxlen=LONGEST + 1)
        self._has = (False, False, False)
        self._forward = 0.0
        self._last_vy = math.inf
        self.count = 0
        """Steps since the history last began."""
        front = car.front
        self._yaw_gain = config.vehicle.front_axle * front.stiffness[1] / config.vehicle.yaw_inertia

    def clear(self) -> None:
        self._entries.clear()
        self.count = 0

    def add(self, sample: Sample) -> None:
        """Take in a sample of a car that is moving forwards."""
        # An exact 0 may be a placeholder that has not been found out yet.
        if sample.vy:
            self._last_vy = sample.time
        recent = 0 <= sample.time - self._last_vy <= self._car.longest_gap
        has_angle = sample.angle is not None or sample.model is not None
        has = (sample.vy is not None and recent, sample.ay is not None, has_angle)
        entries = self._entries
        step = sample.time - entries[-1].sample.time if entries else math.inf
        if has != self._has or step > self._car.longest_gap:
            self.clear()
            self._has = has
        terms = self._terms(sample)
        if not entries:
            entries.append(_Entry(sample, terms, (0.0,) * len(terms)))
            return
        last, half = entries[-1], step / 2
        parts = zip(last.integrals, last.terms, terms, strict=True)
        entries.append(_Entry(sample, terms, tuple([s + (a + b) * half for s, a, b in parts])))
        lag = 0.2 * self._car.scale
        self._forward += (sample.vx - last.sample.vx - self._forward * step) / (lag + step)
        self.count += 1

    def window(self, steps: int) -> Window:
        """The means over the last `steps` steps, of which there must be as many."""
        first, last = self._entries[-1 - steps], self._entries[-1]
        span = last.sample.time - first.sample.time
        mean = [change / span for change in map(sub, last.integrals, first.integrals)]
        turning = (last.sample.yaw_rate - first.sample.yaw_rate) / span
        # The trapezoid rule misses the yaw moment's curvature between samples.
        rate = abs(last.terms.angle - self._entries[-2].terms.angle)
        rate += abs(self._entries[-steps].terms.angle - first.terms.angle)
        missed = self._yaw_gain * rate / (12 * steps)
        error = 2 * self._config.bounds.yaw_rate / span + missed
        return self._assemble(first, last, mean, turning, error)

    def sharpest(self) -> Window:
        """The shortest window: noise that is not averaged comes nearest to its bounds."""
        last = self._entries[-1]
        turning = last.sample.yaw_acceleration
        if turning is None or not self._has[1]:
            return self.window(1)
        error = self._config.bounds.yaw_acceleration
        return self._assemble(self._entries[-2], last, list(last.terms), turning, error)

    def unsensed(self, steps: int) -> tuple[float, float] | None:
        """The mean of v̇y + vx·r that the accelerometer did not feel, and its error."""
        if not self._has[1]:
            return None
        first, last = self._entries[-1 - steps], self._entries[-1]
        span = last.sample.time - first.sample.time
        felt, turning, error = (last.integrals[i] - first.integrals[i] for i in range(3))
        slide, slide_error = self._slide(first, last)
        bounds = self._config.bounds
        # A gust may come and go between two samples.
        unseen = bounds.lateral_disturbance * min(2.0, 4 / steps)
        error = (error + slide_error) / span + bounds.lateral_acceleration + unseen
        return (turning + slide - felt) / span, error

    def _slide(self, first: _Entry, last: _Entry) -> tuple[float, float]:
        """The change of vy, and its error."""
        old, new = first.sample, last.sample
        if self._has[0] and old.vy is not None and new.vy is not None:
            return new.vy - old.vy, 2 * self._config.bounds.lateral_velocity
        # vy = b·r - vx·(rear slip), and the rear load changes much as vx·r does.
        rear, car = self._car.rear, self._config.vehicle
        change = abs(last.terms.turning - first.terms.turning) + 2 * last.terms.turning_error
        error = new.vx * rear.prior[1] * 2 * (change + rear.disturbance)
        return car.rear_axle * (new.yaw_rate - old.yaw_rate), error

    def _assemble(
        self, first: _Entry, last: _Entry, mean: list[float], turning: float, turning_error: float
    ) -> Window:
        ay, turn, turn_error, angle, front, rear, front_error, rear_error, both, projection = mean
        bounds, car = self._config.bounds, self._car
        span = last.sample.time - first.sample.time
        if self._has[1]:
            ay_error = bounds.lateral_acceleration
        else:
            slide, slide_error = self._slide(first, last)
            ay, ay_error = turn + slide / span, turn_error + slide_error / span
        lateness = self._config.estimator.timing_error / span
        late_angle = lateness * abs(last.terms.angle - first.terms.angle)
        shared = ay_error + lateness * abs(last.terms.turning - first.terms.turning)
        load, error = self._load(car.front, ay, shared, turning, turning_error)
        # The front force acts along the turned wheel. Allow for a model with or without that.
        error += abs(load) * projection
        front_reading = Reading(load * (1 + projection), error, front, front_error + late_angle)
        load, error = self._load(car.rear, ay, shared, turning, turning_error)
        return Window(
            last.sample.time,
            span,
            ay,
            ay_error,
            front_reading,
            Reading(load, error, rear, rear_error),
            self._has[0],
            self._has[2],
            angle,
            front - rear,
            both + late_angle,
            shared + bounds.lateral_disturbance,
        )

    def _load(
        self, axle: Axle, ay: float, ay_error: float, turning: float, turning_error: float
    ) -> tuple[float, float]:
        """What the axle's slip would carry at its static weight, and the error of that.

        Stiffness may follow the weight on the axle in proportion, or not at all.
        """
        load = ay + axle.arm * turning
        error = ay_error + abs(axle.arm) * turning_error + axle.disturbance
        shift = (1 / max(1 + axle.transfer * self._forward, 0.3) - 1) / 2
        return load * (1 + shift), error * (1 + shift + abs(shift)) + abs(load * shift)

    def _terms(self, sample: Sample) -> _Terms:
        car, bounds = self._config.vehicle, self._config.bounds
        vx, r = sample.vx, sample.yaw_rate
        angle, angle_error = self._angle(sample)
        has_vy = self._has[0] and sample.vy is not None
        vy = (sample.vy or 0.0) if has_vy else car.rear_axle * r
        front, rear = (vy + car.front_axle * r) / vx, (vy - car.rear_axle * r) / vx
        front_course, rear_course = math.atan(front), math.atan(rear)
        # Half-way between the exact course and the small-angle one, so that both are allowed.
        front_bend, rear_bend = (front - front_course) / 2, (rear - rear_course) / 2
        slow = bounds.speed / max(vx - bounds.speed, vx / 2)
        sliding = bounds.lateral_velocity / vx
        turning = bounds.yaw_rate / vx
        bends = abs(front_bend) + abs(rear_bend)
        if not has_vy:
            bends += front * front * self._car.rear.prior[1] * abs(vx * r)
        return _Terms(
            sample.ay or 0.0,
            vx * r,
            vx * bounds.yaw_rate + abs(r) * bounds.speed,
            angle,
            angle - front_course - front_bend,
            -rear_course - rear_bend,
            angle_error + sliding + car.front_axle * turning + abs(front) * slow + abs(front_bend),
            sliding + car.rear_axle * turning + abs(rear) * slow + abs(rear_bend),
            angle_error + car.wheelbase * turning + abs(front - rear) * slow + bends,
            (1 / math.cos(min(abs(angle), 1.0)) - 1) / 2,
        )

    def _angle(self, sample: Sample) -> tuple[float, float]:
        """The wheel angle with its calibrated offset, and its error."""
        noise, offset = self._config.bounds.steering_angle, self._config.estimator.steering_offset
        if sample.angle is not None:
            return sample.angle + offset, noise
        return (sample.model or 0.0) + offset, sample.model_error + noise
