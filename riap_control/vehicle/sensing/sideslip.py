"""An interval observer for the lateral velocity, for cars that do not measure it."""

import math

from riap_control.vehicle.estimation.axles import Axle
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.signals import Estimate

_STEEPEST_SLIP = 0.1  # rad: far past where any tyre is linear
_BETWEEN_SAMPLES = 0.25
"""The speed and the yaw rate may pass their values at both ends of a step by this share of their
change."""
_LONGEST_STEP = 2.5
"""Periods. Two samples that are further apart say too little of what happened between them."""
_LIGHTEST = 0.3  # share of its weight that the rear axle is taken to keep under any braking


class SideslipObserver:
    """Follows the sideways speed of the point that the front force does not accelerate.

    That is the centre of percussion, inertia / (mass · front_axle) behind the centre of gravity.
    Its speed z = vy - arm·r obeys

        ż = -(rear slip) / (rear compliance) - vx·r + bank + gusts,

    in which the steering, its play and the front tyres have no part. A scalar equation keeps its
    solutions in order, so each end of the interval only has to follow its worst case.
    """

    def __init__(self, car: Car) -> None:
        self._car, self._rear = car, Axle(car.config, -1)
        self._arm = -self._rear.arm
        self._last: tuple[float, float] | None = None
        self._z = (0.0, 0.0)
        self.low = self.high = 0.0

    @property
    def started(self) -> bool:
        return self._last is not None

    def forget(self) -> None:
        self._last = None

    def update(
        self, step: float, speed: float, yaw_rate: float, estimate: Estimate, rounding: float = 0.0
    ) -> None:
        """Move the interval on by `step`, to a sample whose yaw rate has this extra `rounding`.

        `estimate` is that of the sample before.
        """
        config, rear = self._car.config, self._rear
        body, bounds = config.vehicle, config.bounds
        noise = bounds.yaw_rate + rounding
        last = self._last
        v_before, r_before = last or (speed, yaw_rate)
        v, v_error = _span(v_before, speed, self._car.speed_error(max(speed, v_before)))
        softest, stiffest = (estimate.stiffness[1] / rear.mass).tolist()
        sampled = last is not None and 0 <= step <= _LONGEST_STEP * config.control.period
        if not sampled or min(speed, v_before) < self._car.crawl_speed or v_error > v / 2:
            # Knowing nothing else, the rear tyres are at least not saturated.
            slip = min(config.tyres.linear_limit / softest, _STEEPEST_SLIP)
            width = slip * (abs(speed) + self._car.speed_error(speed)) + body.rear_axle * noise
            rolling = body.rear_axle * yaw_rate
            self.measured(speed, yaw_rate, rolling - width, rolling + width, rounding)
            return

        r, r_error = _span(r_before, yaw_rate, noise + bounds.yaw_disturbance * step / 2)
        drive = estimate.bank - v * r
        error = rear.disturbance + estimate.bank_error + bounds.bank_rate * step
        error += v * r_error + v_error * (abs(r) + r_error)
        # The rear axle moves sideways at z + lever·r.
        lever = self._arm - body.rear_axle
        least, most = lever * r - abs(lever) * r_error, lever * r + abs(lever) * r_error
        low, high = self._z[0] + most, self._z[1] + least
        slip = max(-low, high) + 2 * (most - least) + (abs(drive) + error) * step
        slip = slip / (v - v_error) + 1e-9
        gained = rear.transfer * (speed - v_before) / step if step else 0.0
        slow = softest * max(min(1 + gained, 1.0), _LIGHTEST) * math.atan(slip) / slip
        rates = slow / (v + v_error), stiffest * max(1 + gained, 1.0) / (v - v_error)
        low = -_highest(-low, error - drive, *rates, step) - most
        high = _highest(high, error + drive, *rates, step) - least
        # Past 45° of slip the car is spinning, and the interval would take long to come back.
        low, high = (min(max(end, -v), v) for end in (low, high))
        self._last, self._z = (speed, yaw_rate), (low, high)
        self.low = low + self._arm * (yaw_rate - noise)
        self.high = high + self._arm * (yaw_rate + noise)

    def measured(
        self, speed: float, yaw_rate: float, low: float, high: float, rounding: float = 0.0
    ) -> None:
        """Instead of `update`: at this sample vy is known to lie in [low, high]."""
        noise = self._car.config.bounds.yaw_rate + rounding
        self._last, self.low, self.high = (speed, yaw_rate), low, high
        self._z = low - self._arm * (yaw_rate + noise), high - self._arm * (yaw_rate - noise)


def _span(before: float, after: float, error: float) -> tuple[float, float]:
    return (before + after) / 2, error + abs(after - before) * (0.5 + _BETWEEN_SAMPLES)


def _highest(start: float, drive: float, slow: float, fast: float, span: float) -> float:
    """The most that x can be after `span`, if ẋ = drive - rate·x at any rate between the two."""
    rate, other = (slow, fast) if start > 0 else (fast, slow)
    settled = drive / rate
    end = settled + (start - settled) * math.exp(-rate * span)
    if (end > 0) == (start > 0) or not settled:
        return end
    left = span - math.log1p(-start / settled) / rate
    return drive / other * -math.expm1(-other * left)
