"""The speed governor: the fastest profile that the bends, the tube and the lane's end allow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.bicycle import Car
from riap_control.vehicle.design import Design
from riap_control.vehicle.gains import usual_room
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.profile import EASING_SPARE, Course, speed_profile
from riap_control.vehicle.steady import UNBOUNDED

_CAUTION = np.array([[1.06, 1.035], [0.98, 1.035], [1.05, 1.035]])[..., None]
"""The predictor's reach and steering rate, over each field of their steady estimates."""
_RESPONSE = 0.4  # s, at full size: the time constant with which the speed follows its limit
_SLOWEST_CRAWL = 0.45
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


def slowest_speed(car: Car) -> float:
    """The speed of a car that nothing certifies, but that need not stop."""
    limits = car.config.speed
    return min(limits.uncertified, limits.target) or min(2 * car.crawl_speed, 0.5 * limits.target)


def speed_floors(car: Car, curvature: Array, slope: Array) -> Array:
    """Where slowing down any further is not expected to help the tube."""
    length = car.config.vehicle.wheelbase
    floors = slowest_speed(car) / (1 + 8 * length * curvature + 15 * length**2 * slope)
    if car.config.speed.uncertified:  # no certificate is expected, so only the steering rate counts
        turning = 0.5 * car.config.steering.max_rate / np.maximum(length * slope, 1e-9)
        floors = np.minimum(slowest_speed(car), turning)
    return np.maximum(floors, min(_SLOWEST_CRAWL * car.crawl_speed, slowest_speed(car)))


def speed_limits(
    design: Design, with_vy: bool, curvature: Array, slope: Array, room: Array
) -> Array:
    """The estimated speed limit at places with these |κ|, |dκ/ds| and room beside the car."""
    car, config = design.car, design.car.config
    body, moving = config.vehicle, int(np.searchsorted(design.speeds, car.crawl_speed))
    rows = np.arange(
        np.searchsorted(design.speeds, _SLOWEST_CRAWL * car.crawl_speed), design.cruise
    )
    comfortable = np.sqrt(
        0.99 * config.speed.max_lateral_acceleration / np.maximum(curvature, 1e-9)
    )
    if not len(rows):
        return np.minimum(comfortable, config.speed.target)
    v, comfortable = design.speeds[rows], design.round_down(comfortable)
    steady = design.loops[with_vy].steady[np.maximum(rows, moving)]
    straight, per_acceleration, per_turn = _CAUTION * steady.transpose(1, 2, 0)
    # The car may be ahead of its plan by the speed's error, and by cutting the inside of the bend.
    stray = 3 * config.bounds.position + config.bounds.speed * config.control.horizon
    turning = 0.5 * per_turn * v
    terms = np.array(
        [straight, per_acceleration * v**2, turning * stray, turning * v * straight[0]]
    )
    # Steering through a change of curvature takes rate; understeer adds to it.
    understeer = car.understeer(*(sum(ends) / 2 for ends in design.box.tolist()))
    terms[2, 1] += v * (body.wheelbase + max(understeer, 0.0) * v**2)
    terms[1, 0] += body.rear_axle * max(body.front_axle, body.rear_axle)  # the axles' overhang
    cutting = curvature * slope * config.control.horizon
    place = np.array((np.ones_like(room), curvature, slope, cutting, room), np.float32).T
    # What the tube needs less what there is: from the fastest speed down, and last for standing.
    excess = np.zeros((2, 5, len(v) + 1), np.float32)
    excess[:, :4, :-1] = np.minimum(terms[..., ::-1], UNBOUNDED).swapaxes(0, 1)
    excess[0, 4, :-1] = -1.0
    excess[1, 0, :-1] -= config.steering.max_rate
    fits = np.maximum(place @ excess[0], place @ excess[1]) <= 0
    fastest = np.append(v[::-1], 0.0)[fits.argmax(axis=1)]
    return np.minimum(np.maximum(fastest, speed_floors(car, curvature, slope)), comfortable)


class Governor:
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
        self._limits = self._floors = self._envelope = self._comfort = np.zeros(0)
        self._stretch = np.zeros((4, 0))
        """At each place: |κ|, |dκ/ds|, the room, and the speed below which the tube holds back."""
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

    def back_off(self, design: Design, place: float, speed: float) -> None:
        """The tube did not fit at `place` at `speed`: be slower on the way there."""
        car = self._car
        cell = int((place - self._start) / self._spacing)
        slower = self._floors[max(cell - 2, 0) : cell + 3].min()
        slower = float(max(design.round_down(np.array(0.97 * speed)), slower))
        span = car.config.vehicle.wheelbase + speed * car.scale
        self._cautions.append((place - span, place + span / 2, slower))
        self._restrict(*self._cautions[-1])
        self._envelope = self._in_time(self._limits)

    def plan(
        self, lane: Lane, design: Design, with_vy: bool, progress: float, speed: float, cap: float
    ) -> SpeedPlan:
        """The profile from here, never aiming above `cap`. A `cap` of 0 brakes hard."""
        car, limits = self._car, self._car.config.speed
        response = self._response
        top = max(speed, limits.target)
        ahead = top * (
            car.config.control.horizon + _LEAD * response + top / 2 / limits.deceleration
        )
        surveyed = self._start <= progress <= self._end - ahead - 4 * self._spacing
        if lane is not self._lane or not surveyed:
            self._survey(lane, progress, 1.5 * ahead + 20 * self._spacing)
        if (design, with_vy) != self._limited_for:
            self._limit(design, with_vy, progress)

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
        self._floors = speed_floors(self._car, curvature, slope)
        wanted = self._car.config.speed
        comfortable = np.sqrt(wanted.max_lateral_acceleration / np.maximum(curvature, 1e-9))
        self._comfort = self._in_time(comfortable)
        unhindered = np.minimum(0.97 * comfortable, 0.99 * wanted.target)
        self._stretch = np.array((curvature, slope, tight, unhindered))
        blocked = places[(room < -0.02 * body.width) & (places >= progress - spacing)]
        end = blocked[0] if len(blocked) else math.inf if lane.closed else lane.length
        bounds, horizon = self._car.config.bounds, self._car.config.control.horizon
        slack = 3 * bounds.position + 1.5 * bounds.speed * horizon + 0.3 * body.wheelbase
        self._halt = float(end) - body.front_axle - slack

    def _limit(self, design: Design, with_vy: bool, progress: float) -> None:
        """Work out the limits on the surveyed stretch."""
        self._limited_for = (design, with_vy)
        curvature, slope, room, unhindered = self._stretch
        self._limits = speed_limits(design, with_vy, curvature, slope, room)
        ahead = slice(max(int((progress - self._start) / self._spacing) - 2, 0), None)
        held_back = (self._limits < unhindered)[ahead]
        self.outlook = Outlook(
            min(float(room[ahead].min()), usual_room(self._car)),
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
