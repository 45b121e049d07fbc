"""Before driving: the fastest steady speed that the predictor certifies in a bend, and why."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from riap_control.arrays import Array
from riap_control.config import PARAMETERS, Config
from riap_control.vehicle.certify.verify import Rejection
from riap_control.vehicle.control.design import Design, prior_design
from riap_control.vehicle.control.gain_schedule import retune
from riap_control.vehicle.control.jobs import finish
from riap_control.vehicle.control.trial import trial
from riap_control.vehicle.lane import Lane, fit_lane
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.stiffness_set import region_of
from riap_control.vehicle.supervision.fault_table import sentence

STIFFNESS = "stiffness"
"""The last resort among the remedies: half the width of the stiffness set."""
REMEDIES = {
    "bounds.lateral_disturbance": 0.5,
    "bounds.yaw_disturbance": 0.5,
    "bounds.position": 0.5,
    "bounds.heading": 0.5,
    "bounds.lateral_velocity": 0.5,
    "bounds.yaw_rate": 0.5,
    "bounds.steering_angle": 0.5,
    "bounds.speed": 0.5,
    "bounds.actuator": 0.5,
    "steering.max_rate": 2.0,
    "steering.max_angle": 2.0,
}
"""The other remedies: a parameter, and the factor that relaxes it."""
_STRIDE = 12
"""Slower is not always safer, so the search tries every so many speeds before it bisects."""
_RANKING_REACH = 1.25
"""Remedies are compared up to this many times the cap, because several may reach the cap itself."""


@dataclass(frozen=True)
class Finding:
    """One bend radius and lane width, with one set of stiffness."""

    radius: float
    width: float
    speed: float
    """0 where nothing is certified."""
    limit: str
    """What costs the most: a parameter, `STIFFNESS`, or nothing if no single remedy helps."""
    failure: str = ""
    """Why the predictor refuses the next speed up; empty at a cap."""
    relaxed_speed: float | None = None
    """The certified speed once the remedy for `limit` is applied."""


class Survey:
    """Finds certified speeds for one car and one box of stiffness (by default the prior)."""

    def __init__(self, config: Config, box: Array | None = None, with_vy: bool = True) -> None:
        self._config, self._with_vy = config, with_vy
        design = prior_design(config)
        if box is not None:
            region = region_of(box)
            gains = finish(retune(design.car, region, design.gains.room, design.gains, with_vy))
            design = Design(design.car, region, gains)
        self._design, self._relaxed = design, _relaxed_designs(design)
        self._remedies = [name for name in self._relaxed if name != STIFFNESS]
        # Below this a car does not steer with its full authority.
        slowest = min(0.4 * design.car.crawl_speed, config.speed.target)
        speeds = np.append(design.speeds, config.speed.target).round(9)
        self._speeds: list[float] = np.unique(speeds[speeds >= max(slowest, 1e-3) - 1e-9]).tolist()

    def find(self, radius: float, width: float) -> Finding:
        """`radius` is infinite for a straight."""
        config = self._config
        if width <= config.vehicle.width:
            return Finding(radius, width, 0.0, "vehicle.width", "the car is wider than the lane")
        if radius <= max(width / 2, config.vehicle.rear_axle):
            return Finding(radius, width, 0.0, "", "the bend is too tight for the lane model")
        cap, capped_by = min(
            (config.speed.target, "speed.target"),
            (
                math.sqrt(config.speed.max_lateral_acceleration * radius),
                "speed.max_lateral_acceleration",
            ),
        )
        bend = _Bend(config, radius, width, _RANKING_REACH * cap, self._with_vy)
        top = self._index(cap)
        best = self._fastest(bend, self._design, -1, top)
        if best == top:
            return Finding(radius, width, self._speed(best), capped_by)
        failure = bend.failure(self._design, self._speeds[best + 1])

        limit, record, reach = "", best, self._index(_RANKING_REACH * cap)
        for name in self._remedies:
            if (index := self._improved(bend, self._relaxed[name], record, reach)) > record:
                limit, record = name, index
        if limit:  # the next bend probably has the same cause, and trying it first saves searches
            self._remedies.sort(key=lambda name: name != limit)
        elif (record := self._improved(bend, self._relaxed[STIFFNESS], best, reach)) > best:
            limit = STIFFNESS
        else:
            return Finding(radius, width, self._speed(best), "", failure)
        if record > top:
            record = self._fastest(bend, self._relaxed[limit], best, top)
        return Finding(radius, width, self._speed(best), limit, failure, self._speed(record))

    def _index(self, speed: float) -> int:
        return int(np.searchsorted(self._speeds, speed + 1e-8)) - 1

    def _speed(self, index: int) -> float:
        return self._speeds[index] if index >= 0 else 0.0

    def _test(self, bend: "_Bend", design: Design) -> Callable[[int], bool]:
        return lambda index: not bend.failure(design, self._speeds[index])

    def _fastest(self, bend: "_Bend", design: Design, floor: int, top: int) -> int:
        """The highest certified index found up to `top`, or else `floor`."""
        passes, failed = self._test(bend, design), top + 1
        coarse = [i for i in range(top - 1, floor, -1) if i % _STRIDE == 0]
        for index in [top, *coarse] if top > floor else []:
            if passes(index):
                return _bisect(passes, index, failed)
            failed = index
        return floor

    def _improved(self, bend: "_Bend", design: Design, record: int, top: int) -> int:
        """As `_fastest`, but one refusal settles it for a remedy that cannot beat `record`."""
        if record < 0:
            return self._fastest(bend, design, record, top)
        passes = self._test(bend, design)
        return (
            _bisect(passes, record + 1, top + 1) if record < top and passes(record + 1) else record
        )


def _bisect(passes: Callable[[int], bool], good: int, bad: int) -> int:
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if passes(middle) else (good, middle)
    return good


def _relaxed_designs(design: Design) -> dict[str, Design]:
    """One design for each remedy. They keep the gains, so they understate what it would bring."""
    config, box = design.car.config, design.box
    narrow = (box + box.mean(axis=1, keepdims=True)) / 2
    designs = {STIFFNESS: Design(design.car, region_of(narrow), design.gains)}
    for key, factor in REMEDIES.items():
        if config[key]:
            car = Car.of(_with(config, key, min(factor * config[key], PARAMETERS[key].high)))
            designs[key] = Design(car, design.region, design.gains)
    return designs


def _with(config: Config, key: str, value: float) -> Config:
    section, name = key.split(".")
    return replace(config, **{section: replace(getattr(config, section), **{name: value})})


class _Bend:
    """A car that is measured on the centre line of an arc, in steady cornering."""

    def __init__(
        self, config: Config, radius: float, width: float, fastest: float, with_vy: bool
    ) -> None:
        self._with_vy, self._start = with_vy, 10 * config.vehicle.wheelbase
        length = 2 * self._start + 1.5 * fastest * config.control.horizon
        self._lane = _arc(_with(config, "lane.width", width), radius, length, self._start)

    def failure(self, design: Design, speed: float) -> str:
        """Why the feedback is not certified at this speed; empty if it is."""
        verdict = trial(design, self._with_vy, self._lane, self._start, speed)
        return sentence(verdict.fault) if isinstance(verdict, Rejection) else ""


def _arc(config: Config, radius: float, length: float, start: float) -> Lane:
    """It runs diagonally at `start`, where the errors of x and y add up."""
    along = np.linspace(0.0, min(length, math.tau * radius), 241)
    if math.isinf(radius):
        points = along.astype(complex)
    else:
        points = -1j * radius * np.expm1(1j * (along - start) / radius)
    points *= np.exp(1j * math.pi / 4)
    return fit_lane(np.column_stack((points.real, points.imag)), config=config)
