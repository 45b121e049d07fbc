"""Holds each sample against the one before: spikes, jumps, and a twist in the wrong frame."""

import math

from riap_control.vehicle.fault import Code
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.sample import Sample
from riap_control.vehicle.sensing.screen import HARDEST

_FRAME_MEMORY = 3.0
"""s at full size. The frames look alike at times, so a wrong one is remembered."""
_SPEED_SLACK, _ACCELERATION_SLACK = 0.05, 10.0
"""A share of the speed, and m/s²: what a step's trapezoid rule may miss in a healthy car."""
_WHEEL_SLACK, _WHEEL_RATES = 0.05, 5.0
"""rad, and rate limits: a wheel angle that moves by more within a step is a spike."""
_STEEPEST_SLIP = 0.1  # rad: past it no tyre grips
_ALONG_X = 0.99  # the cosine of a heading at which the two frames cannot be told apart
_LONGEST_STEP = 2.5  # periods that a step across a jump of the clock may really have taken


class PlausibilityCheck:
    """Drops a single sample that the one before makes impossible, and names what lasts longer."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self._wrong_frame_until = -math.inf
        self._last: Sample | None = None
        self._suspect: Sample | None = None
        self._disagreed_since = math.inf

    def redate(self, new: Sample) -> None:
        """The clock has jumped. Take the last step to be as long as the car's travel says."""
        self._suspect, last = None, self._last
        if last is not None:
            step = period = self._car.config.control.period
            if last.vx > self._car.crawl_speed:
                travel = math.dist(new.pose[:2], last.pose[:2])
                step = min(travel / last.vx, _LONGEST_STEP * period)
            self._last = last._replace(time=new.time - step)

    def check(self, new: Sample) -> tuple[Sample | None, Code | None]:
        """The sample to go by, or None if it is dropped; and what is wrong, if anything."""
        last, suspect, time = self._last, self._suspect, new.time
        if self._sideways_in_map_frame(new):
            self._wrong_frame_until = time + _FRAME_MEMORY * self._car.scale
        # The suspect comes first: two steps leave the last sample slack enough to hide a jump.
        elif suspect is not None and self._follows(suspect, new):
            return self._accept(new, Code.POSE_JUMP)
        elif (last is None and suspect is None) or (last and self._follows(last, new)):
            return self._accept(new, None)

        self._suspect = new
        if suspect is not None and _moves_in_map_frame(suspect, new):
            self._wrong_frame_until = time + _FRAME_MEMORY * self._car.scale
        if time <= self._wrong_frame_until:
            self._last = None
            return _from_map_frame(new), Code.TWIST_FRAME
        if suspect is None and self._disagreed_since == math.inf:
            return None, None
        self._last, self._disagreed_since = None, min(self._disagreed_since, time)
        lasting = time - self._disagreed_since >= self._car.config.control.timeout
        return new, Code.POSE_STUCK if lasting else Code.POSE_MISMATCH

    def _accept(self, new: Sample, code: Code | None) -> tuple[Sample, Code | None]:
        self._last, self._suspect, self._disagreed_since = new, None, math.inf
        # The two frames look alike when the car is slow or heads along x, which proves nothing.
        if new.time <= self._wrong_frame_until:
            if abs(new.vx * math.sin(new.pose[2])) < 2 * self._possible_slide(new):
                return _from_map_frame(new), Code.TWIST_FRAME
            self._wrong_frame_until = -math.inf
        return new, code

    def _possible_slide(self, s: Sample) -> float:
        """Three times what the softest rear tyres of the prior give, as a speed."""
        config, speed = self._car.config, math.hypot(s.vx, s.vy or 0.0)
        body = config.vehicle
        force = body.mass * body.front_axle / body.wheelbase * (abs(speed * s.yaw_rate) + 1.0)
        slip = min(3 * force / config.tyres.rear_stiffness[0], _STEEPEST_SLIP)
        return slip * speed + _STEEPEST_SLIP * self._car.scale + 3 * config.bounds.lateral_velocity

    def _sideways_in_map_frame(self, s: Sample) -> bool:
        """No car slides this much, and turned by the heading, the velocity is an ordinary one."""
        if s.vy is None:
            return False
        rolling = self._car.config.vehicle.rear_axle * s.yaw_rate
        possible = self._possible_slide(s)
        if abs(s.vy - rolling) <= possible:
            return False
        cos, sin = math.cos(s.pose[2]), math.sin(s.pose[2])
        return s.vx * cos + s.vy * sin > 0 and abs(s.vy * cos - s.vx * sin - rolling) < possible / 2

    def _twist_follows(self, step: float, old: Sample, new: Sample) -> bool:
        """Whether any car could change its twist and its wheel angle so quickly."""
        config = self._car.config
        bounds, change = config.bounds, HARDEST * (step + 2 * config.estimator.timing_error)
        turned = _WHEEL_SLACK + _WHEEL_RATES * self._car.full_rate * step
        turning = change / config.vehicle.wheelbase / 2
        return all(
            before is None or after is None or abs(after - before) <= 2 * error + most
            for before, after, error, most in (
                (old.vx, new.vx, bounds.speed, change),
                (old.vy, new.vy, bounds.lateral_velocity, change / 2),
                (old.yaw_rate, new.yaw_rate, bounds.yaw_rate, turning),
                (old.angle, new.angle, bounds.steering_angle, turned),
            )
        )

    def _follows(self, old: Sample, new: Sample) -> bool:
        config, step = self._car.config, new.time - old.time
        bounds, arm = config.bounds, config.vehicle.rear_axle
        along, across, turned = displacement(old, new)
        yaw_rate = (old.yaw_rate + new.yaw_rate) / 2
        stamps = 2 * config.estimator.timing_error
        turn_slack = 2 * bounds.heading + step * (bounds.yaw_rate + step / self._car.scale**2)
        if abs(turned - yaw_rate * step) > 2 * turn_slack + abs(yaw_rate) * (stamps + step / 4):
            return False
        if not self._twist_follows(step, old, new):
            return False
        vx = (old.vx + new.vx) / 2
        vy = arm * yaw_rate if old.vy is None or new.vy is None else (old.vy + new.vy) / 2
        pace = bounds.speed + _SPEED_SLACK * abs(vx) + _ACCELERATION_SLACK * step / 2
        pace += bounds.position_drift_rate
        # A drift moves the pose by its rate and by a correction, and not by its whole size.
        noise = bounds.position - max(bounds.position_drift, bounds.position_jump)
        slack = 4 * noise + bounds.position_jump + step * pace
        across_slack = slack + step * (bounds.lateral_velocity + abs(arm * yaw_rate))
        return (
            abs(along - vx * step) <= slack + abs(vx) * stamps
            and abs(across - vy * step) <= across_slack
        )


def displacement(old: Sample, new: Sample) -> tuple[float, float, float]:
    """How far the pose has moved along its mean heading and across it, and how far it turned."""
    (x, y, yaw), (to_x, to_y, to_yaw) = old.pose, new.pose
    turned = math.remainder(to_yaw - yaw, math.tau)
    cos, sin = math.cos(yaw + turned / 2), math.sin(yaw + turned / 2)
    return (to_x - x) * cos + (to_y - y) * sin, (to_y - y) * cos - (to_x - x) * sin, turned


def _from_map_frame(s: Sample) -> Sample:
    return s._replace(vx=math.hypot(s.vx, s.vy or 0.0), vy=None)


def _moves_in_map_frame(old: Sample, new: Sample) -> bool:
    """Whether the twist, read in the map frame, explains the step to within a third."""
    step, vy, (x, y, yaw) = new.time - old.time, new.vy or 0.0, new.pose
    miss = math.hypot(x - old.pose[0] - new.vx * step, y - old.pose[1] - vy * step)
    return miss < math.hypot(new.vx, vy) * step / 3 and math.cos(yaw) < _ALONG_X
