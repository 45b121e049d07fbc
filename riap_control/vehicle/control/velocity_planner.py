"""The speed governor: the fastest profile that the bends, the tube and the lane's end allow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.control.gain_schedule import usual_room
from riap_control.vehicle.control.speed_envelope import Stretch, speed_limits
from riap_control.vehicle.control.velocity_profile import EASING_SPARE, Course, speed_profile
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model.bicycle import Car

_RESPONSE = 0.4  # s, at full size: the time constant with which the speed follows its limit
_CATCHING_UP = 1.15
"""Times `speed.deceleration`, for a limit that has only just fallen."""
_LATE_STOP, _EASING_FROM = 0.6, 2.7
"""A stop at the end of a plan may take this share of it, and eases off below so many crawls."""
_LEAD = 3
"""A limit applies this many response times early, so that the speed has settled by then."""


@dataclass(frozen=True)
class SpeedPlan:
    """The speed at each sample, and the command that leads there."""

    speed: Array
    acceleration: list[float]
    """The mean over each step."""
    stopping: bool
    """The plan asks for a halt from its first step."""


class Outlook(NamedTuple):
    """What the stretch ahead asks of the tube."""

    room: float
    """The least beside the car, and at most that of `lane.width`."""
    pressed: bool
    """The tube sets the speed on a good part of it."""


class VelocityPlanner:
    """Holds the speed limits for a stretch of lane, and turns them into a profile."""

    def __init__(self, car: Car) -> None:
        self._car = car
        config = car.config
        self._spacing = config.vehicle.wheelbase / 2
        self._response = max(_RESPONSE * car.scale, 2 * config.control.period)
        period, lag = config.control.period, config.speed.time_constant
        self._reach = period / (1 - math.exp(-period / lag)) if lag else period
        """A command that is this times `a` above the speed gives a mean acceleration of `a`."""
        self._coasting = max(lag, period) + self._response
        self._lane: Lane | None = None
        self._limited_for: tuple[object, ...] = ()
        self._start = self._end = 0.0
        self._limits = self._envelope = self._comfort = self._unhindered = np.zeros(0)
        self._stretch = Stretch(*np.zeros((5, 0)))
        self._halt, self._arrived = math.inf, False
        self._halting_until = -math.inf
        # Braking widens the tube by its share of the speed, so a closing stop eases off.
        hardest_from = _EASING_FROM * car.crawl_speed
        self._easing = min(1 / self._reach, config.speed.emergency_deceleration / hardest_from)
        self._cautions: list[tuple[float, float, float]] = []
        self.struggling = False
        """Set while the plans that are made from these speeds fail to certify."""
        self.outlook = Outlook(usual_room(car), False)

    def shift(self, distance: float) -> None:
        """Progress is counted from another origin now: add `distance` to every place."""
        self._halting_until += distance
        self._cautions = [(a + distance, z + distance, v) for a, z, v in self._cautions]

    def end_in_a_stop(self, place: float, speed: float) -> bool:
        """No bound holds for ever in the bend at `place`. A slow car needs none, if it can stop.

        Slowing down would not help there, since the error of the speed then counts for more.
        """
        stop = (math.log(speed / self._car.crawl_speed) + EASING_SPARE) / self._easing
        if stop > _LATE_STOP * self._car.config.control.horizon:
            return False
        self._halting_until = place
        return True

    def back_off(self, design: ModelBank, place: float, speed: float) -> None:
        """The tube did not fit at `place` at `speed`: be slower on the way there."""
        car = self._car
        cell = int((place - self._start) / self._spacing)
        slower = self._stretch.floor[max(cell - 2, 0) : cell + 3].min()
        slower = float(max(design.round_down(np.array(0.97 * speed)), slower))
        span = car.config.vehicle.wheelbase + speed * car.scale
        self._cautions.append((place - span, place + span / 2, slower))
        self._restrict(*self._cautions[-1])
        self._envelope = self._in_time(self._limits)

    def look_ahead(
        self,
        lane: Lane,
        design: ModelBank,
        with_vy: bool,
        progress: float,
        speed: float,
        spare: float = 0.0,
    ) -> float:
        """Returns the distance that a plan needs, once limits cover that and `spare`."""
        limits, horizon = self._car.config.speed, self._car.config.control.horizon
        top = max(speed, limits.target)
        ahead = top * (horizon + _LEAD * self._response + top / 2 / limits.deceleration)
        surveyed = self._start <= progress <= self._end - ahead - spare - 4 * self._spacing
        if lane is not self._lane or not surveyed:
            self._survey(lane, progress, 1.5 * ahead + 20 * self._spacing)
        if (design, with_vy) != self._limited_for:
            self._limit(design, with_vy, progress)
        return ahead

    def plan(
        self,
        lane: Lane,
        design: ModelBank,
        with_vy: bool,
        progress: float,
        speed: float,
        cap: float,
    ) -> SpeedPlan:
        """The profile from here, never aiming above `cap`. A `cap` of 0 brakes hard."""
        car, limits = self._car, self._car.config.speed
        response, ahead = self._response, self.look_ahead(lane, design, with_vy, progress, speed)
        left = self._halt - progress - speed * self._coasting
        self._arrived = left < (1.0 if self._arrived else 0.1) * self._spacing
        stopping = self._arrived or cap <= 0
        # Hard braking shifts the grip forwards. A limit that just fell is not worth that.
        comfortable = self._comfort[int((progress - self._start) / self._spacing)]
        late = self.struggling or speed > comfortable
        hardest = limits.emergency_deceleration
        firmest = hardest if late else min(_CATCHING_UP * limits.deceleration, hardest)
        course = Course(
            car.config.control.period, limits.target, limits.acceleration, -limits.deceleration,
            -firmest, -hardest, response, 1 / self._reach, _LEAD * response,
            self._coasting, self._spacing, car.crawl_speed, self._start, self._halt, ahead, cap,
            stopping, self._easing * (progress < self._halting_until),
        )  # fmt: skip
        profile = speed_profile(course, self._envelope, design.speeds, (progress, speed), car.steps)
        return SpeedPlan(*profile, stopping)

    def command(self, speed: float, acceleration: float) -> tuple[float, float]:
        """The `AckermannDrive` speed and acceleration that give this mean acceleration."""
        limits, reach = self._car.config.speed, self._reach
        lag = limits.time_constant
        wanted = speed + acceleration * reach
        aim = min(max(wanted, 0.0), limits.target)
        if abs(aim - wanted) > 1e-9 or not lag:
            return aim, abs(acceleration)
        return (aim if aim > 1e-9 else 0.0), abs(acceleration) * reach / lag

    def follow(self, plan: SpeedPlan, index: int, speed: float) -> float:
        """The acceleration that keeps to an earlier plan."""
        limits = self._car.config.speed
        planned = plan.acceleration[index] if index < len(plan.acceleration) else 0.0
        wanted = planned + (plan.speed[index] - speed) / self._response
        return float(min(max(wanted, -limits.emergency_deceleration), 1.5 * limits.acceleration))

    def _survey(self, lane: Lane, progress: float, length: float) -> None:
        self._lane, self._limited_for = lane, ()
        body, spacing = self._car.config.vehicle, self._spacing
        self._start = (math.floor(progress / spacing) - 2) * spacing
        places = self._start + spacing * np.arange(math.ceil(length / spacing) + 2)
        self._end = float(places[-1])
        low, high, left, right = lane.bounds(places - body.wheelbase, places + body.wheelbase)
        room = (left + right - body.width) / 2
        tight = np.minimum(left, right) - body.width / 2
        curvature, slope = np.maximum(high, -low), (high - low) / (2 * body.wheelbase)
        self._stretch = Stretch.of(self._car, curvature, slope, tight)
        comfortable = self._stretch.comfortable
        self._comfort = self._in_time(comfortable)
        self._unhindered = np.minimum(0.97 * comfortable, 0.99 * self._car.config.speed.target)
        blocked = places[(room < -0.02 * body.width) & (places >= progress - spacing)]
        end = blocked[0] if len(blocked) else math.inf if lane.closed else lane.length
        bounds, horizon = self._car.config.bounds, self._car.config.control.horizon
        slack = 3 * bounds.position + 1.5 * bounds.speed * horizon + 0.3 * body.wheelbase
        self._halt = float(end) - body.front_axle - slack

    def _limit(self, design: ModelBank, with_vy: bool, progress: float) -> None:
        """Work out the limits on the surveyed stretch."""
        self._limited_for = (design, with_vy)
        self._limits = speed_limits(design, with_vy, self._stretch)
        ahead = slice(max(int((progress - self._start) / self._spacing) - 2, 0), None)
        held_back = (self._limits < self._unhindered)[ahead]
        self.outlook = Outlook(
            min(float(self._stretch.room[ahead].min()), usual_room(self._car)),
            bool(np.count_nonzero(held_back) > 0.2 * len(held_back)),
        )
        self._cautions = [c for c in self._cautions if c[1] >= progress][-200:]
        for caution in self._cautions:
            self._restrict(*caution)
        self._envelope = self._in_time(self._limits)

    def _restrict(self, start: float, end: float, speed: float) -> None:
        first = max(int((start - self._start) / self._spacing), 0)
        last = max(int((end - self._start) / self._spacing) + 2, 0)
        np.minimum(self._limits[first:last], speed, out=self._limits[first:last])

    def _in_time(self, limits: Array) -> Array:
        """The speeds from which planned braking keeps every limit ahead."""
        ramp = 2 * self._car.config.speed.deceleration * self._spacing * np.arange(len(limits))
        squares = np.minimum.accumulate((limits**2 + ramp)[::-1])[::-1] - ramp
        return np.sqrt(np.maximum(squares, 0.0)) + 1e-9
