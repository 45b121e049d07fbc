"""Screens raw measurements, so that the planner sees only finite, plausible numbers."""

import math
from dataclasses import dataclass

from riap_control.vehicle.bicycle import Car
from riap_control.vehicle.signals import Measurement

WRONG_FRAME = "the twist seems to be in the map frame; it must be in the body frame"
DISAGREE = "the pose does not move as the twist says: check the frames, the stamps and the bounds"
_FASTEST = 150.0  # m/s
_FARTHEST = 1e9  # m


@dataclass(frozen=True)
class Reading:
    """A usable measurement, with what is wrong about it, if anything."""

    x: float
    y: float
    yaw: float
    vx: float
    vy: float | None
    yaw_rate: float
    steering_angle: float | None
    fault: str = ""


def number(value: object, largest: float = math.inf) -> float | None:
    """`value` as a float, or None unless it is a finite number of at most this size."""
    try:
        result = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return result if abs(result) <= largest and math.isfinite(result) else None


class Screen:
    """Drops what is not finite, and a single sample that the one before makes impossible."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self._last: tuple[float, Reading] | None = None
        self._suspect: tuple[float, Reading] | None = None
        self.dropped = 0

    def forget(self) -> None:
        """The clock or the world has jumped, so the past says nothing of the next sample."""
        self._last = self._suspect = None

    def read(self, time: float, m: Measurement) -> Reading | None:
        config = self._car.config
        x, y, yaw = number(m.x, _FARTHEST), number(m.y, _FARTHEST), number(m.yaw, _FARTHEST)
        vx, yaw_rate = number(m.vx, _FASTEST), number(m.yaw_rate, 10 / self._car.scale)
        if x is None or y is None or yaw is None or vx is None or yaw_rate is None:
            self.dropped += 1
            return None
        vy = number(m.vy, _FASTEST)
        angle = number(m.steering_angle, 1.5 * config.steering.max_angle + 0.1)
        self.dropped += (vy is None) != (m.vy is None) or (angle is None) != (
            m.steering_angle is None
        )
        reading = Reading(x, y, yaw, vx, vy, yaw_rate - config.estimator.yaw_rate_bias, angle)

        earlier = [past for past in (self._last, self._suspect) if past is not None]
        in_map_frame = self._sideways_in_map_frame(reading)
        if not in_map_frame and (
            not earlier or any(self._follows(*p, time, reading) for p in earlier)
        ):
            self._last, self._suspect = (time, reading), None
            return reading
        suspect, self._suspect = self._suspect, (time, reading)
        if suspect is None and earlier:
            self.dropped += 1
            return None
        self._last = None
        if in_map_frame or (
            suspect is not None and self._moves_in_map_frame(*suspect, time, reading)
        ):
            speed = math.hypot(vx, vy or 0.0)
            return Reading(x, y, yaw, speed, None, reading.yaw_rate, angle, WRONG_FRAME)
        return Reading(x, y, yaw, vx, vy, reading.yaw_rate, angle, DISAGREE)

    def _sideways_in_map_frame(self, r: Reading) -> bool:
        """No car slides this much, and the velocity points along the heading in the map."""
        if r.vy is None:
            return False
        config = self._car.config
        sliding = abs(r.vy - config.vehicle.rear_axle * r.yaw_rate)
        possible = 0.1 * abs(r.vx) + 0.3 * self._car.scale + 3 * config.bounds.lateral_velocity
        aligned = abs(math.remainder(math.atan2(r.vy, r.vx) - r.yaw, math.tau)) < 0.1
        return sliding > possible and aligned

    def _follows(self, then: float, old: Reading, now: float, new: Reading) -> bool:
        config, step = self._car.config, now - then
        bounds, arm = config.bounds, config.vehicle.rear_axle
        turned = math.remainder(new.yaw - old.yaw, math.tau)
        yaw_rate = (old.yaw_rate + new.yaw_rate) / 2
        stamps = 2 * config.estimator.timing_error
        turn_slack = 2 * bounds.heading + step * (bounds.yaw_rate + step / self._car.scale**2)
        if abs(turned - yaw_rate * step) > 2 * turn_slack + abs(yaw_rate) * (stamps + step / 4):
            return False
        if abs(new.vx - old.vx) > 2 * bounds.speed + 30 * (step + stamps):
            return False
        cos, sin = math.cos(old.yaw + turned / 2), math.sin(old.yaw + turned / 2)
        dx, dy, vx = new.x - old.x, new.y - old.y, (old.vx + new.vx) / 2
        vy = arm * yaw_rate if old.vy is None or new.vy is None else (old.vy + new.vy) / 2
        slack = 4 * bounds.position + step * (bounds.speed + 0.05 * abs(vx) + 5 * step)
        along, across = dx * cos + dy * sin - vx * step, dy * cos - dx * sin - vy * step
        across_slack = slack + step * (bounds.lateral_velocity + abs(arm * yaw_rate))
        return abs(along) <= slack + abs(vx) * stamps and abs(across) <= across_slack

    def _moves_in_map_frame(self, then: float, old: Reading, now: float, new: Reading) -> bool:
        step, vy = now - then, new.vy or 0.0
        miss = math.hypot(new.x - old.x - new.vx * step, new.y - old.y - vy * step)
        return miss < 0.3 * math.hypot(new.vx, vy) * step and math.cos(new.yaw) < 0.99
