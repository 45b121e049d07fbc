"""Screens raw measurements, so that the planner sees only finite, plausible numbers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riap_control.vehicle.model.bicycle import Car
from riap_control.vehicle.signals import Measurement

WRONG_FRAME = "the twist seems to be in the map frame; it must be in the body frame"
DISAGREE = "the pose does not move as the twist says: check the frames, the stamps and the bounds"
JUMPED = "the odometry jumped by more than its bounds allow"
LATEST = 1e12  # s: the largest stamp
_FASTEST = 150.0  # m/s
_FARTHEST = 1e9  # m
_HARDEST = 29.0  # m/s²: 3 g
_BRIEF = 4
"""Samples for which a bad optional signal counts as a spike. After that it counts as missing."""
_FRAME_MEMORY = 3.0  # s, at full size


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
    severe: bool = False
    ay: float | None = None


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


class PlausibilityCheck:
    """Drops what is not finite, and a single sample that the one before makes impossible."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self.dropped = 0
        config = car.config
        self._required = dict.fromkeys(("x", "y", "yaw"), _FARTHEST)
        self._required.update(time=LATEST, vx=_FASTEST, yaw_rate=10 / car.scale)
        self._optional = {
            "vy": _FASTEST,
            "ay": _HARDEST,
            "yaw_acceleration": 4 * _HARDEST / config.vehicle.wheelbase,
            "steering_angle": min(1.5 * config.steering.max_angle + 0.1, math.pi / 2),
        }
        self._spoilt = 0
        self._wrong_frame_until = -math.inf
        self.forget()

    def forget(self) -> None:
        """The clock or the world has jumped, so the past says nothing of the next sample."""
        self._last: tuple[float, Reading] | None = None
        self._suspect: tuple[float, Reading] | None = None
        self._disagreed_since = math.inf

    def clean(self, measurement: object) -> Measurement:
        """The same in floats, with NaN for what is not a number that a car can give."""
        values: dict[str, Any] = {}
        for name, largest in self._required.items():
            value = number(getattr(measurement, name, None), largest)
            values[name] = math.nan if value is None else value
        spoilt = []
        for name, largest in self._optional.items():
            raw = getattr(measurement, name, None)
            values[name] = None if raw is None else number(raw, largest)
            if raw is not None and values[name] is None:
                spoilt.append(name)
        self._spoilt = self._spoilt + 1 if spoilt else 0
        if self._spoilt <= _BRIEF:
            values.update(dict.fromkeys(spoilt, math.nan))
        return Measurement(**values)

    def read(self, time: float, m: Measurement) -> Reading | None:
        """The reading of a measurement from `clean`, or None if it is dropped."""
        if math.isnan(m.time + m.x + m.y + m.yaw + m.vx + m.yaw_rate):
            self.dropped += 1
            return None
        self.dropped += self._spoilt > _BRIEF
        yaw_rate = m.yaw_rate - self._car.config.estimator.yaw_rate_bias
        vy, angle = number(m.vy), number(m.steering_angle)
        new = Reading(m.x, m.y, m.yaw, m.vx, vy, yaw_rate, angle, ay=number(m.ay))
        last, suspect = self._last, self._suspect
        if self._sideways_in_map_frame(new):
            self._wrong_frame_until = time + _FRAME_MEMORY * self._car.scale
        # The suspect comes first: two steps leave the last sample slack enough to hide a jump.
        elif suspect is not None and self._follows(*suspect, time, new):
            return self._accept(time, new, JUMPED)
        elif (last is None and suspect is None) or (last and self._follows(*last, time, new)):
            return self._accept(time, new, "")

        self._suspect = (time, new)
        if suspect is not None and self._moves_in_map_frame(*suspect, time, new):
            self._wrong_frame_until = time + _FRAME_MEMORY * self._car.scale
        if time <= self._wrong_frame_until:
            self._last = None
            return self._from_map_frame(new)
        if suspect is None:
            self.dropped += 1
            return None
        self._last, self._disagreed_since = None, min(self._disagreed_since, time)
        lasting = time - self._disagreed_since >= self._car.config.control.timeout
        return replace(new, fault=DISAGREE, severe=lasting)

    def _accept(self, time: float, reading: Reading, fault: str) -> Reading:
        self._last, self._suspect, self._disagreed_since = (time, reading), None, math.inf
        # The two frames look alike when the car is slow or heads along x, which proves nothing.
        if time <= self._wrong_frame_until:
            if abs(reading.vx * math.sin(reading.yaw)) < 2 * self._possible_slide(reading):
                return self._from_map_frame(reading)
            self._wrong_frame_until = -math.inf
        return replace(reading, fault=fault) if fault else reading

    def _from_map_frame(self, r: Reading) -> Reading:
        return replace(r, vx=math.hypot(r.vx, r.vy or 0.0), vy=None, fault=WRONG_FRAME, severe=True)

    def _possible_slide(self, r: Reading) -> float:
        """Three times what the softest rear tyres of the prior give, as a speed."""
        config, speed = self._car.config, math.hypot(r.vx, r.vy or 0.0)
        body = config.vehicle
        force = body.mass * body.front_axle / body.wheelbase * (abs(speed * r.yaw_rate) + 1.0)
        slip = min(3 * force / config.tyres.rear_stiffness[0], 0.1)
        return slip * speed + 0.1 * self._car.scale + 3 * config.bounds.lateral_velocity

    def _sideways_in_map_frame(self, r: Reading) -> bool:
        """No car slides this much, and turned by the heading, the velocity is an ordinary one."""
        if r.vy is None:
            return False
        rolling = self._car.config.vehicle.rear_axle * r.yaw_rate
        possible = self._possible_slide(r)
        if abs(r.vy - rolling) <= possible:
            return False
        cos, sin = math.cos(r.yaw), math.sin(r.yaw)
        return r.vx * cos + r.vy * sin > 0 and abs(r.vy * cos - r.vx * sin - rolling) < possible / 2

    def _twist_follows(self, step: float, old: Reading, new: Reading) -> bool:
        """Whether any car could change its twist and its wheel angle so quickly."""
        config = self._car.config
        bounds, change = config.bounds, _HARDEST * (step + 2 * config.estimator.timing_error)
        turned = 0.05 + 5 * config.steering.max_rate * step
        return all(
            before is None or after is None or abs(after - before) <= 2 * error + most
            for before, after, error, most in (
                (old.vx, new.vx, bounds.speed, change),
                (old.vy, new.vy, bounds.lateral_velocity, change / 2),
                (
                    old.yaw_rate,
                    new.yaw_rate,
                    bounds.yaw_rate,
                    change / config.vehicle.wheelbase / 2,
                ),
                (old.steering_angle, new.steering_angle, bounds.steering_angle, turned),
            )
        )

    def _follows(self, then: float, old: Reading, now: float, new: Reading) -> bool:
        config, step = self._car.config, now - then
        bounds, arm = config.bounds, config.vehicle.rear_axle
        turned = math.remainder(new.yaw - old.yaw, math.tau)
        yaw_rate = (old.yaw_rate + new.yaw_rate) / 2
        stamps = 2 * config.estimator.timing_error
        turn_slack = 2 * bounds.heading + step * (bounds.yaw_rate + step / self._car.scale**2)
        if abs(turned - yaw_rate * step) > 2 * turn_slack + abs(yaw_rate) * (stamps + step / 4):
            return False
        if not self._twist_follows(step, old, new):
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
