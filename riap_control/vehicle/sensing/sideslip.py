"""An interval observer for the lateral velocity, for cars that do not measure it."""

import math

from riap_control.vehicle.model.car import Car
from riap_control.vehicle.signals import Estimate

_STEEPEST_SLIP = 0.1  # rad: far past where any tyre is linear
_BETWEEN_SAMPLES = 0.25
"""The inputs may pass their values at both ends of a step by this share of their change."""
_LONGEST_STEP = 2.5
"""Periods. Two samples that are further apart say too little of what happened between them."""


class SideslipObserver:
    """Given the yaw rate and the wheel angle, vy obeys a stable scalar equation.

    A scalar equation keeps its solutions in order, so each end of the interval only has to follow
    the worst corner of Θ̂.
    """

    def __init__(self, car: Car) -> None:
        self._car = car
        self._last: tuple[float, float, float] | None = None
        self.low = self.high = 0.0

    @property
    def started(self) -> bool:
        return self._last is not None

    def forget(self) -> None:
        self._last = None

    def update(
        self,
        step: float,
        speed: float,
        yaw_rate: float,
        angle: float,
        angle_error: float,
        estimate: Estimate,
        rounding: float = 0.0,
    ) -> None:
        """Move the interval on by `step`, to a sample whose yaw rate has this extra `rounding`."""
        config = self._car.config
        body, bounds = config.vehicle, config.bounds
        noise = bounds.yaw_rate + rounding
        last, self._last = self._last, (speed, yaw_rate, angle)
        v_before, r_before, angle_before = last or self._last
        v, v_error = _span(v_before, speed, self._car.speed_error(speed))
        sampled = last is not None and step <= _LONGEST_STEP * config.control.period
        if not sampled or min(speed, v_before) < self._car.crawl_speed or v_error > v / 2:
            # Knowing nothing else, the rear tyres are at least not saturated.
            force = body.mass * config.tyres.linear_limit * body.front_axle / body.wheelbase
            slip = min(force / float(estimate.stiffness[1, 0]), _STEEPEST_SLIP)
            width = slip * (abs(speed) + self._car.speed_error(speed)) + body.rear_axle * noise
            self.low, self.high = (body.rear_axle * yaw_rate + sign * width for sign in (-1, 1))
            return

        r, r_error = _span(r_before, yaw_rate, noise + bounds.yaw_disturbance * step / 2)
        delta, delta_error = _span(
            angle_before, angle, angle_error + estimate.steering_offset_error
        )
        delta += estimate.steering_offset
        side = max(-self.low, self.high)
        course = (side + body.front_axle * abs(r)) / v
        # The slip angles' errors: the speed, the arctangent, and the turn of the front force.
        front_error = delta_error + course * (v_error / (v - v_error) + course**2 / 3)
        front_error += (
            min(abs(delta) + course, _STEEPEST_SLIP) * (abs(delta) + delta_error) ** 2 / 2
        )
        course = max(abs(end - body.rear_axle * r) for end in (self.low, self.high)) / v
        rear_error = course * (v_error / (v - v_error) + course**2 / 3)
        push = bounds.lateral_disturbance + estimate.bank_error + v_error * (abs(r) + r_error)

        fronts, rears = (estimate.stiffness / body.mass).tolist()
        lowest, highest = math.inf, -math.inf
        for front in fronts:
            for rear in rears:
                coupling = (rear * body.rear_axle - front * body.front_axle) / v - v
                drive = front * delta + coupling * r + estimate.bank
                error = front * front_error + rear * rear_error + abs(coupling) * r_error + push
                lowest = min(lowest, (drive - error) * v / (front + rear))
                highest = max(highest, (drive + error) * v / (front + rear))
        slow, fast = (math.exp(-step * (f + r) / v) for f, r in zip(fronts, rears, strict=True))
        self.low = lowest + (self.low - lowest) * (fast if lowest < self.low else slow)
        self.high = highest + (self.high - highest) * (fast if highest > self.high else slow)
        # Past 45° of slip the car is spinning, and the bounds on the arctangent would run away.
        self.low, self.high = (min(max(end, -v), v) for end in (self.low, self.high))

    def measured(
        self, speed: float, yaw_rate: float, angle: float, low: float, high: float
    ) -> None:
        """Instead of `update`: at this sample vy is known to lie in [low, high]."""
        self._last, self.low, self.high = (speed, yaw_rate, angle), low, high


def _span(before: float, after: float, error: float) -> tuple[float, float]:
    return (before + after) / 2, error + abs(after - before) * (0.5 + _BETWEEN_SAMPLES)
