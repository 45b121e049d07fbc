"""The speed governor: the fastest profile that the bends, the tube and the lane's end allow."""

import math
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.bicycle import Car
from riap_control.vehicle.design import Design
from riap_control.vehicle.lane import Lane

_CAUTION = 1.06
"""The predictor's tube is about this much wider than the steady estimate."""
_RESPONSE = 0.4  # s, at full size: the time constant with which the speed follows its limit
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


def slowest_speed(car: Car) -> float:
    """The speed of a car that nothing certifies, but that need not stop."""
    return min(2 * car.crawl_speed, 0.5 * car.config.speed.target)


def speed_limits(
    design: Design, with_vy: bool, curvature: Array, slope: Array, room: Array
) -> tuple[Array, Array]:
    """The speed limit at places with these |κ|, |dκ/ds| and room beside the car, all estimated.

    Also returns whether the tube is expected to fit there at all.
    """
    car, config = design.car, design.car.config
    body, first = config.vehicle, int(np.searchsorted(design.speeds, car.crawl_speed))
    v = design.speeds[first : design.cruise]
    comfortable = np.sqrt(0.97 * config.speed.max_lateral_acceleration / np.maximum(curvature, 1e-9))
    if not len(v):
        return np.minimum(comfortable, config.speed.target), np.ones(len(room), dtype=bool)
    straight, per_acceleration, per_turn = (
        _CAUTION * design.loops[with_vy].steady[first : design.cruise].transpose(1, 2, 0)
    )
    # The car may be ahead of its plan by the speed's error, and by cutting the inside of the bend.
    horizon = config.control.horizon
    stray = 3 * config.bounds.position + config.bounds.speed * horizon
    terms = np.array(
        [straight, per_acceleration * v**2, per_turn * v * stray, per_turn * v * straight[0]]
    )
    # Steering through a change of curvature takes rate; understeer adds to it.
    softest, stiffest = design.box.mean(axis=1)
    understeer = body.mass * (body.rear_axle / softest - body.front_axle / stiffest) / body.wheelbase
    terms[2, 1] += v * (body.wheelbase + max(understeer, 0.0) * v**2)
    place = np.stack(
        (np.ones_like(room), curvature, slope, curvature * (curvature + 0.5 * slope * body.wheelbase)), 1
    )
    overhang = curvature * (body.front_axle * (body.rear_axle + body.front_axle / 2))
    fits = (place @ terms[:, 0] <= (room - overhang)[:, None]) & (
        place @ terms[:, 1] <= config.steering.max_rate
    )
    possible = fits.any(axis=1)
    fastest = v[len(v) - 1 - fits[:, ::-1].argmax(axis=1)]
    fastest = np.where(possible, fastest, slowest_speed(car))
    return np.minimum(fastest, comfortable), possible


class Governor:
    """Holds the speed limits for a stretch of lane, and turns them into a profile."""

    def __init__(self, car: Car) -> None:
        self._car = car
        config = car.config
        self._spacing = config.vehicle.wheelbase / 2
        self._response = max(_RESPONSE * car.scale, 2 * config.control.period)
        self._key: tuple[object, ...] = ()
        self._start = self._end = 0.0
        self._limits = np.zeros(0)
        self._envelope: list[float] = []
        self._halt = math.inf
        self._cautions: list[tuple[float, float, float]] = []

    def shift(self, distance: float) -> None:
        """Progress is counted from another origin now: add `distance` to every place."""
        self._cautions = [(a + distance, z + distance, v) for a, z, v in self._cautions]

    def back_off(self, place: float, speed: float) -> None:
        """The tube did not fit at `place` at `speed`: be slower on the way there."""
        car = self._car
        slower = max(0.95 * speed, car.crawl_speed * 1.1)
        span = car.config.vehicle.wheelbase + speed * car.scale
        self._cautions.append((place - span, place + span / 2, slower))
        self._restrict(*self._cautions[-1])
        self._brake_ahead()

    def plan(
        self, lane: Lane, design: Design, with_vy: bool, progress: float, speed: float, cap: float
    ) -> SpeedPlan:
        """The profile from here, never aiming above `cap`. A `cap` of 0 brakes hard."""
        car, limits = self._car, self._car.config.speed
        period, response = car.config.control.period, self._response
        top = max(speed, limits.target)
        ahead = top * (car.config.control.horizon + _LEAD * response + top / 2 / limits.deceleration)
        key = (lane, design, with_vy)
        if key != self._key or not self._start <= progress <= self._end - ahead - 4 * self._spacing:
            self._key = key
            self._survey(lane, design, with_vy, progress, 1.5 * ahead + 20 * self._spacing)

        envelope, per_cell = self._envelope, 1 / self._spacing
        lead, start = _LEAD * response * per_cell, self._start
        # No command is below 0, so the speed falls no faster than its own lag lets it.
        fade = (1 - math.exp(-period / limits.time_constant)) if limits.time_constant else 1.0
        fade /= period
        coasting = max(limits.time_constant, period) + response
        halt, hardest, gentlest = self._halt, -limits.emergency_deceleration, -limits.deceleration
        target, quickest, creep = limits.target, limits.acceleration, 0.1 * self._spacing
        s, v, speeds, accelerations, stopping = progress, speed, [speed], [], False
        for k in range(car.steps):
            near = (s - start) * per_cell
            far = near + v * lead
            cell = int(far)
            aim = envelope[cell] + (envelope[cell + 1] - envelope[cell]) * (far - cell)
            aim = min(aim, *envelope[int(near) : cell + 1])
            left = halt - s - v * coasting
            if left < creep or cap <= 0:
                a = max(-v * fade, hardest)
                stopping |= k == 0
            else:
                if left < ahead:
                    aim = min(aim, math.sqrt(-2 * gentlest * left), left / (2 * response))
                if aim >= target and cap >= target:
                    a = min(max((target - v) * fade, gentlest), quickest)
                else:
                    a = min((aim - v) / response, max((cap - v) / response, gentlest), quickest)
                    a = max(min(a, max((target - v) * fade, gentlest)), hardest, -v * fade)
            s += period * (v + a * period / 2)
            v = max(v + a * period, 0.0)
            speeds.append(v)
            accelerations.append(a)
        return SpeedPlan(np.array(speeds), accelerations, stopping)

    def command(self, speed: float, acceleration: float) -> tuple[float, float]:
        """The `AckermannDrive` speed and acceleration that give this mean acceleration."""
        limits, period = self._car.config.speed, self._car.config.control.period
        lag = limits.time_constant
        reach = period / (1 - math.exp(-period / lag)) if lag else period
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

    def _survey(
        self, lane: Lane, design: Design, with_vy: bool, progress: float, length: float
    ) -> None:
        body, spacing = self._car.config.vehicle, self._spacing
        self._start = (math.floor(progress / spacing) - 2) * spacing
        places = self._start + spacing * np.arange(math.ceil(length / spacing) + 2)
        self._end = float(places[-1])
        low, high, left, right = lane.bounds(places - body.wheelbase, places + body.wheelbase)
        room = (left + right - body.width) / 2
        tight = np.minimum(left, right) - body.width / 2
        self._limits, _ = speed_limits(
            design,
            with_vy,
            np.maximum(high, -low),
            (high - low) / (2 * body.wheelbase),
            np.maximum(tight, (room + tight) / 2),
        )
        blocked = places[(room < -0.02 * body.width) & (places >= progress - spacing)]
        end = blocked[0] if len(blocked) else math.inf if lane.closed else lane.length
        bounds, horizon = self._car.config.bounds, self._car.config.control.horizon
        slack = 3 * bounds.position + 1.5 * bounds.speed * horizon + 0.3 * body.wheelbase
        self._halt = float(end) - body.front_axle - slack
        self._cautions = [c for c in self._cautions if c[1] >= progress][-200:]
        for caution in self._cautions:
            self._restrict(*caution)
        self._brake_ahead()

    def _restrict(self, start: float, end: float, speed: float) -> None:
        first = max(int((start - self._start) / self._spacing), 0)
        last = max(int((end - self._start) / self._spacing) + 2, 0)
        np.minimum(self._limits[first:last], speed, out=self._limits[first:last])

    def _brake_ahead(self) -> None:
        ramp = 2 * self._car.config.speed.deceleration * self._spacing * np.arange(len(self._limits))
        squares = np.minimum.accumulate((self._limits**2 + ramp)[::-1])[::-1] - ramp
        self._envelope = (np.sqrt(np.maximum(squares, 0.0)) + 1e-9).tolist()
