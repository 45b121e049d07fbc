"""The yardstick: plain look-ahead steering, which the lane keeper must never be worse than."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from riap_control.config import Config
from riap_control.vehicle.lane import Lane, fit_lane
from riap_control.vehicle.signals import Estimate, Measurement, Output

_LOOK_AHEAD = 1.5  # s
_LEAST_LOOK_AHEAD = 1.85  # wheelbases: 5 m at full size
_GAIN = 3.0  # curvature per error ahead over distance²; pure pursuit has 2, and 6 is unstable
_INTEGRAL_TIME = 10.0  # s; slow beside the loop, which settles in about three look-ahead times
_STOP_SHORT = 3.0  # wheelbases before the end of an open lane


class LookAhead:
    """Curvature feed-forward, a gain on the lateral error ahead, an integrator and a rate limit.

    It knows the declared parameters, learns nothing and certifies nothing. One `speed` is held
    (by default `speed.target`) until it must brake for the lane's end. A list is repeated as it
    is, one for each control period, as are its `accelerations`; the last one stays.
    """

    def __init__(
        self,
        config: Config,
        speed: float | Sequence[float] | None = None,
        accelerations: Sequence[float] = (0.0,),
    ) -> None:
        self._config, self._accelerations = config, accelerations
        self._holds = np.ndim(config.speed.target if speed is None else speed) == 0
        self._speeds = np.ravel(config.speed.target if speed is None else speed).tolist()
        if not (self._speeds and len(accelerations)):
            raise ValueError("the lists of speeds and accelerations must not be empty")
        self._prior = Estimate.prior(config)
        car, (front, rear) = config.vehicle, self._prior.nominal.tolist()
        # Slip angles in a steady bend, per m/s² of lateral acceleration.
        self._rear_slip = car.mass * car.front_axle / (car.wheelbase * rear)
        front_slip = car.mass * car.rear_axle / (car.wheelbase * front)
        self._understeer = max(front_slip - self._rear_slip, 0.0)
        self._lane: Lane | None = None
        self._progress: float | None = None
        self._angle: float | None = None
        self._integral, self._steps, self._most = 0.0, 0, math.inf

    def set_lane(
        self,
        centre: ArrayLike,
        left: ArrayLike | None = None,
        right: ArrayLike | None = None,
        speeds: ArrayLike | None = None,
    ) -> None:
        """Follow these points. The lane's `speeds` are ignored."""
        self.use_lane(fit_lane(centre, left, right, config=self._config))

    def use_lane(self, lane: Lane) -> None:
        self._lane, self._progress = lane, None

    def step(self, measurement: Measurement, replan: bool = True) -> Output:
        m = measurement
        if self._lane is not None and math.isfinite(m.x + m.y + m.yaw + m.vx):
            self._angle = self._steer(self._lane, m)
        return self.coast(m.time)

    def coast(self, time: float) -> Output:
        """Without a measurement, the wheels stay as they are."""
        speed, acceleration = (
            values[min(self._steps, len(values) - 1)]
            for values in (self._speeds, self._accelerations)
        )
        self._steps += 1
        return Output(
            (self._angle or 0.0) / self._config.steering.scale, min(speed, self._most),
            acceleration, False, "fallback", "look-ahead steering has no certificate",
            self._prior.stiffness, progress=self._progress or 0.0,
        )  # fmt: skip

    def _steer(self, lane: Lane, m: Measurement) -> float:
        car, steering, period = (
            self._config.vehicle,
            self._config.steering,
            self._config.control.period,
        )
        progress, error, heading, _ = lane.project(m.x, m.y, m.yaw, self._progress)
        self._progress, speed = progress, max(m.vx, 0.0)
        self._watch_the_end(lane, progress, speed)
        second_order = steering.natural_frequency
        lag = 2 * steering.damping / second_order if second_order else steering.time_constant
        here, coming = lane.curvature(
            [progress, progress + speed * (steering.delay + lag)]
        ).tolist()
        distance = max(_LOOK_AHEAD * speed, _LEAST_LOOK_AHEAD * car.wheelbase)
        sideslip = (car.rear_axle - self._rear_slip * speed**2) * here
        correction = -_GAIN * (error + distance * math.sin(heading + sideslip)) / distance**2
        bend = coming + correction + self._integral
        wanted = math.atan(car.wheelbase * bend) + self._understeer * speed**2 * bend
        last = (m.steering_angle or 0.0) * steering.scale if self._angle is None else self._angle
        change = steering.max_rate * period
        angle = min(
            max(wanted, last - change, -steering.max_angle), last + change, steering.max_angle
        )
        if angle == wanted:  # no wind-up at a limit, and none at rest
            self._integral -= (
                _GAIN * error / distance**3 * speed * period * _LOOK_AHEAD / _INTEGRAL_TIME
            )
        return angle

    def _watch_the_end(self, lane: Lane, progress: float, speed: float) -> None:
        config = self._config
        if self._holds and not (lane.closed or config.lane.open_end):
            late = speed * (config.speed.delay + config.speed.time_constant)
            left = lane.length - _STOP_SHORT * config.vehicle.wheelbase - progress - late
            self._most = math.sqrt(2 * config.speed.deceleration * max(left, 0.0))
