"""Before driving: the steady speeds that the verifier certifies in a bend, and what limits them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.sim.error_sources import changed, scaled, sources_of
from riap_control.sim.steady_bend import SteadyBend
from riap_control.vehicle.control.design import Design, prior_design
from riap_control.vehicle.control.gain_schedule import retune
from riap_control.vehicle.control.jobs import finish
from riap_control.vehicle.fault import Code
from riap_control.vehicle.model.stiffness_set import region_of
from riap_control.vehicle.supervision.fault_table import sentence

GUARANTEES = ("stop", "horizon", "reaction")
REACH = "reach"
"""How far ahead the lane is known."""
LIMITS = {
    Code.TUBE_PAST_END: REACH,
    Code.TUBE_RATE_LIMIT: "steering.max_rate",
    Code.TUBE_ANGLE_LIMIT: "steering.max_angle",
}
"""The remedy for one of these is to double it. That for a source of error is to halve it."""
_STRIDE, _FINE_STRIDE = 12, 4
"""Slower is not always safer, so a search tries every so many speeds before it bisects. The fine
one is for a car that would otherwise only crawl."""
_RANKING_REACH = 1.25
"""Remedies are compared up to this many times the cap, because several may reach the cap itself."""
_CRAWLING = 2.0  # crawl speeds: up to here a certificate says nothing of higher speeds


@dataclass(frozen=True)
class Finding:
    """One bend radius and lane width, with one set of stiffness."""

    radius: float
    width: float
    speed: float
    """The fastest that is certified; 0 where none is."""
    limit: str
    """What costs the most: a cap, a source of error or one of `LIMITS`. Empty if none helps."""
    failure: str = ""
    """Why the verifier refuses the next speed up; empty at a cap."""
    relaxed_speed: float | None = None
    """The certified speed once the remedy for `limit` is applied."""
    slowest: float = 0.0
    """Where the certified speeds that end at `speed` begin; 0 if they begin at rest."""

    @property
    def radius_name(self) -> str:
        return "straight" if math.isinf(self.radius) else f"{self.radius:g}"


def with_guarantee(config: Config, guarantee: str) -> Config:
    """The same car. Only `reaction` leaves the speed to somebody else."""
    if guarantee == guarantee_of(config):
        return config
    return changed(changed(config, "speed.mode", "own"), "control.guarantee", guarantee)


def guarantee_of(config: Config) -> str:
    if config.speed.mode == "external":
        return "reaction"
    return "horizon" if config.control.guarantee == "auto" else config.control.guarantee


class Survey:
    """Finds certified speeds for one car and one box of stiffness (by default the prior).

    It is quickest when it is asked about wide lanes and gentle bends first.
    """

    def __init__(
        self,
        config: Config,
        box: Array | None = None,
        with_vy: bool = True,
        reach: float = math.inf,
    ) -> None:
        self.config, self.with_vy, self._reach = config, with_vy, reach
        design = prior_design(config)
        if box is not None:
            region = region_of(box)
            gains = finish(retune(design.car, region, design.gains.room, design.gains, with_vy))
            design = Design(design.car, region, gains, [with_vy])
        self.design, self.sources = design, sources_of(config, with_vy)
        self._likeliest, self._relaxed = list(self.sources), {REACH: design}
        self._barren: dict[str, list[SteadyBend]] = defaultdict(list)
        """For each remedy, the bends in which a search has found nothing above a crawl."""
        # Below this a car does not steer with its full authority.
        slowest = min(0.4 * design.car.crawl_speed, config.speed.target)
        speeds = np.append(design.speeds, config.speed.target).round(9)
        self._speeds: list[float] = np.unique(speeds[speeds >= max(slowest, 1e-3) - 1e-9]).tolist()
        self._crawl = self._index(_CRAWLING * design.car.crawl_speed)

    def find(self, radius: float, width: float, blame: bool = True) -> Finding:
        """`radius` is infinite for a straight. Without `blame` no remedy is tried."""
        if (obstacle := self.obstacle(radius, width)) is not None:
            return obstacle
        (cap, capped_by), bend = self._cap(radius), self.bend(radius, width)
        passes, top = self._test(bend, self.design), self._index(cap)
        best = _fastest(passes, -1, top, _STRIDE)
        if best <= self._crawl:
            best = self._past_crawl("", bend, passes, best, top, _FINE_STRIDE)
        speed, slowest = self._speed(best), self._speed(_slowest(passes, best))
        fault = None if best == top else bend.fault(self.design, self._speeds[best + 1])
        if fault is None:
            return Finding(radius, width, speed, capped_by, slowest=slowest)
        limit, relaxed = "", None
        if blame:
            limit, record = self._blame(bend, fault.code, best, self._index(_RANKING_REACH * cap))
            if record > top:
                record = _fastest(self._remedied(limit, bend), best, top, _STRIDE)
            relaxed = self._speed(record) if limit else None
        return Finding(radius, width, speed, limit, sentence(fault), relaxed, slowest)

    def obstacle(self, radius: float, width: float) -> Finding | None:
        """What rules out every speed, whatever the errors."""
        if width <= self.config.vehicle.width:
            return Finding(radius, width, 0.0, "vehicle.width", "the car is wider than the lane")
        if radius <= max(width / 2, self.config.vehicle.rear_axle):
            return Finding(radius, width, 0.0, "", "the bend is too tight for the lane model")
        return None

    def bend(self, radius: float, width: float, reach: float | None = None) -> SteadyBend:
        fastest = self._speeds[-1]
        return SteadyBend(self.config, radius, width, fastest, self.with_vy, reach or self._reach)

    def halved_speed(self, source: str, found: Finding) -> float:
        """The fastest that is certified with half of this source of error."""
        passes = self._remedied(source, self.bend(found.radius, found.width))
        top = self._index(self._cap(found.radius)[0])
        return self._speed(_fastest(passes, self._index(found.speed), top, _STRIDE))

    def critical_speed(self, found: Finding) -> float:
        """The cap if it is certified, or else the next speed up, or else the nearest miss."""
        best, top = self._index(found.speed), self._index(self._cap(found.radius)[0])
        if best == top or best > self._crawl:
            return self._speeds[max(min(best + 1, top), 0)]
        bend, first = self.bend(found.radius, found.width), best + 1
        speeds = self._speeds[min(self._crawl, top) + (top > self._crawl) : top + 1 : _FINE_STRIDE]
        load, speed = min((bend.load(bend.use(self.design, v)), v) for v in speeds)
        return speed if math.isfinite(load) else self._speeds[first]

    def _cap(self, radius: float) -> tuple[float, str]:
        limits = self.config.speed
        cornering = math.sqrt(limits.max_lateral_acceleration * radius)
        return min((limits.target, "speed.target"), (cornering, "speed.max_lateral_acceleration"))

    def _blame(self, bend: SteadyBend, code: Code, best: int, top: int) -> tuple[str, int]:
        """The remedy that gains the most, and the index that it reaches.

        Errors come before the steering's limits. It is the errors' tube that meets those, while
        the car itself may use little of them; and doubling a limit is like halving every error.
        """
        limit = [LIMITS[code]] if code in LIMITS else []
        for names in ([REACH] * (limit == [REACH]), self._likeliest, limit):
            blamed, record = self._best_of(names, bend, best, top)
            if blamed:  # the next bend probably has the same cause, so that is then tried first
                self._likeliest.sort(key=lambda name: name != blamed)
                return blamed, record
        return "", best

    def _best_of(
        self, names: Iterable[str], bend: SteadyBend, record: int, top: int
    ) -> tuple[str, int]:
        """Above a crawl, one refusal settles it for a remedy that cannot beat the record."""
        best = ""
        for name in names:
            passes, index = self._remedied(name, bend), record
            if record <= self._crawl:
                index = self._past_crawl(name, bend, passes, record, top, _STRIDE)
            if index == record < top and passes(record + 1):
                index = _bisect(passes, record + 1, top + 1)
            if index > record:
                best, record = name, index
        return best, record

    def _past_crawl(
        self,
        name: str,
        bend: SteadyBend,
        passes: Callable[[int], bool],
        floor: int,
        top: int,
        stride: int,
    ) -> int:
        """As `_fastest`, unless the same search has failed in an easier bend."""
        barren = self._barren[name]
        if any(other.radius >= bend.radius and other.width >= bend.width for other in barren):
            top = min(top, self._crawl)
        if (index := _fastest(passes, floor, top, stride)) <= self._crawl < top:
            barren.append(bend)
        return index

    def _remedied(self, name: str, bend: SteadyBend) -> Callable[[int], bool]:
        if name == REACH:
            bend = self.bend(bend.radius, bend.width, 2 * self._reach)
        elif name not in self._relaxed:
            factor = 2.0 if name in LIMITS.values() else 0.5
            self._relaxed[name] = scaled(self.config, self.design, {name: factor}, self.with_vy)
        return self._test(bend, self._relaxed[name])

    def _index(self, speed: float) -> int:
        return int(np.searchsorted(self._speeds, speed + 1e-8)) - 1

    def _speed(self, index: int) -> float:
        return self._speeds[index] if index >= 0 else 0.0

    def _test(self, bend: SteadyBend, design: Design) -> Callable[[int], bool]:
        return cache(lambda index: bend.fault(design, self._speeds[index]) is None)


def _fastest(passes: Callable[[int], bool], floor: int, top: int, stride: int) -> int:
    """The highest index found to pass up to `top`, or else `floor`."""
    failed = top + 1
    for index in range(top, floor, -1):
        if index in (top, floor + 1) or index % stride == 0:
            if passes(index):
                return _bisect(passes, index, failed)
            failed = index
    return floor


def _slowest(passes: Callable[[int], bool], fastest: int) -> int:
    """The lowest index of the run that ends at `fastest`; -1 if no lower one is found to fail."""
    good = fastest
    for index in reversed(range(0, fastest, _STRIDE)):
        if not passes(index):
            return _bisect(passes, good, index)
        good = index
    return -1


def _bisect(passes: Callable[[int], bool], good: int, bad: int) -> int:
    while abs(bad - good) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if passes(middle) else (good, middle)
    return good
