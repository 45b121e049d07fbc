"""The range check on raw measurements, for the keeper and for the estimator alike."""

import math

import numpy as np

from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.sample import Sample

LATEST = 1e12
"""s: the largest stamp. Past it a float cannot hold a millisecond."""
HARDEST = 29.0
"""m/s²: 3 g, which no car on tyres reaches."""
_FASTEST = 150.0  # m/s
_FARTHEST = 1e9  # m, and rad for a yaw that is never wrapped
_FASTEST_TURN = 10.0  # rad/s at full size: more than a car in a spin
_BRIEF = 4
"""Samples for which a bad optional signal counts as a spike. After that it counts as missing."""


def number(value: object, largest: float = math.inf) -> float | None:
    """`value` as a float, or None unless it is a finite number of at most this size."""
    if type(value) is float:
        return value if abs(value) <= largest and math.isfinite(value) else None
    if isinstance(value, complex | np.complexfloating) or getattr(value, "ndim", 0) > 0:
        return None
    try:
        result = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return result if abs(result) <= largest and math.isfinite(result) else None


def stamp_of(measurement: object) -> float | None:
    return number(getattr(measurement, "time", None), LATEST)


class Screen:
    """Turns whatever was passed as a measurement into a `Sample`, if a car can have given it."""

    def __init__(self, car: Car) -> None:
        config = self._config = car.config
        self.dropped = 0
        """Measurements that were thrown away, or lost a signal."""
        self._required = dict.fromkeys(("x", "y", "yaw"), _FARTHEST)
        self._required.update(time=LATEST, vx=_FASTEST, yaw_rate=_FASTEST_TURN / car.scale)
        past_lock = min(1.5 * config.steering.max_angle + 0.1, math.pi / 2)
        self._optional = {
            "vy": _FASTEST,
            "ay": HARDEST,
            "yaw_acceleration": 4 * HARDEST / config.vehicle.wheelbase,
            "steering_angle": past_lock / config.steering.scale,
        }
        self._spoilt = 0
        self._ay_filled = False

    @property
    def spiked(self) -> bool:
        """Whether the last sample lacks a signal that will probably be back at once."""
        return 0 < self._spoilt <= _BRIEF

    def read(self, measurement: object) -> Sample | None:
        """Its time is still the stamp, and it has no modelled wheel angle."""
        values = [
            number(getattr(measurement, name, None), most) for name, most in self._required.items()
        ]
        raw = [getattr(measurement, name, None) for name in self._optional]
        optional = [
            None if value is None else number(value, most)
            for value, most in zip(raw, self._optional.values(), strict=True)
        ]
        spoilt = optional.count(None) > sum([value is None for value in raw])
        self._spoilt = self._spoilt + 1 if spoilt else 0
        required = [value for value in values if value is not None]
        self.dropped += spoilt or len(required) < len(values)
        if len(required) < len(values):
            return None
        x, y, yaw, time, vx, yaw_rate = required
        vy, ay, turning, angle = optional
        calibrated = self._config.estimator
        # An ay that has never been anything but 0 is a field that nobody fills.
        self._ay_filled = self._ay_filled or bool(ay)
        if ay is not None:
            ay = ay - calibrated.lateral_acceleration_bias if self._ay_filled else None
        if angle is not None:
            angle *= self._config.steering.scale
        yaw_rate -= calibrated.yaw_rate_bias
        return Sample(time, vx, yaw_rate, vy, ay, turning, angle, None, (x, y, yaw))
