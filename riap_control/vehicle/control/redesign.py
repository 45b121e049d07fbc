"""Keeps a design that covers Θ̂, and works out tighter ones and better gains a slice at a time."""

import math
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.control.design import Design
from riap_control.vehicle.control.gain_schedule import GainSchedule, retune
from riap_control.vehicle.control.jobs import Job
from riap_control.vehicle.control.partition import partition
from riap_control.vehicle.control.speed_survey import Outlook
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.model.stiffness_set import covers, region_of
from riap_control.vehicle.signals import Estimate

_PADDING = 1.025
"""A design reaches this far past Θ̂, so that drift does not outgrow it at once."""
_PADDING_IN_HASTE = 1.2
"""While no design covers Θ̂, it is probably still growing."""
_BEYOND_PRIOR = 1.1
"""More padding at an end that has left the prior, since no wider design waits there."""
_WORTH_REBUILDING = (1.08, 1.025)
_WORTH_RETUNING = (1.15, 1.06)
"""Factors by which Θ̂ must have shrunk: as a rule, and while the tube holds the car back."""
_SUITED = 1.15
"""Gains suit a region or a room that differs from theirs by less than this."""
_WORTH_KEEPING, _KEPT = 1.06, 4
"""So many earlier designs are kept, each this much wider than the last."""
_URGENT_SLICES = 3
"""Slices of work at a time while no design covers Θ̂, and so nothing is certified."""


class _Building(NamedTuple):
    region: Array
    sensors: list[bool]
    job: Job[Design]


def _prepared(design: Design, slowest: float) -> Job[Design]:
    yield from design.prepare(slowest)
    yield  # the velocity planner's new limits come with its adoption, and take a slice's time
    return design


def _padded(region: Array, factor: float) -> Array:
    return region * (1 / factor, factor)


def _looseness(region: Array, inner: Array) -> float:
    """How many times wider than `inner`, in ratio of its ends, `region` is on either axle.

    The band on their ratio has the width of both, so it counts half.
    """
    front, rear, ratio = (region[:, 1] / region[:, 0] * inner[:, 0] / inner[:, 1]).tolist()
    return float(max(front, rear, math.sqrt(ratio)))


class Redesign:
    """The work is counted in slices and never timed, so the same calls give the same designs."""

    def __init__(self, prior: Design) -> None:
        self.prior = self.design = prior
        self.covered = True
        """Whether `design` covers Θ̂. It fails to only while that lies past the prior."""
        self._theta, self._speed, self._with_vy = prior.region, 0.0, True
        self._gains, self._outlook = prior.gains, Outlook(prior.gains.room, False)
        self._wider: list[Design] = []
        """Earlier designs, tightest first, for a Θ̂ that outgrows the present one."""
        self._building: _Building | None = None
        self._tuning: Job[GainSchedule] | None = None
        self._reviewed: tuple[object, ...] = ()
        self._worked = True

    def follow(self, estimate: Estimate, seen: BoundedState, outlook: Outlook) -> None:
        """Choose the design for this step, after a slice of work if none was done in idle time."""
        self._theta = theta = region_of(estimate.stiffness, estimate.stiffness_ratio)
        self._speed, self._with_vy, self._outlook = seen.speed, seen.with_vy, outlook
        if not self._worked:
            self.work()
        self._worked = False
        if seen.with_vy not in self.design.loops:
            self.design = self.prior
        for design in (self.design, *self._wider, self.prior):
            if covered := seen.with_vy in design.loops and covers(design.region, theta):
                self.design = design
                break
        self.covered = covered
        if self._overshoots(self.design.region):
            if self.design not in self._wider:
                self._wider.append(self.design)
            self.design, self._gains, self._tuning = self.prior, self.prior.gains, None

    def work(self) -> None:
        """Do a slice of whatever is most needed."""
        self._review()
        if self._building is None and self.covered:
            self._tune()
        for _ in range(1 if self.covered else _URGENT_SLICES):
            self._build()
        self._worked = True

    def _suits(self, coming: _Building) -> bool:
        fits = covers(coming.region, self._theta) and not self._overshoots(coming.region)
        return fits and self._with_vy in coming.sensors

    def _overshoots(self, region: Array) -> bool:
        """Whether Θ̂ is back within the prior, and this region much wider than that."""
        prior = self.prior.region
        return (
            region is not prior
            and covers(prior, self._theta)
            and _looseness(region, prior) > _SUITED
        )

    def _review(self) -> None:
        """Start on a design that fits Θ̂ closely, or on the rows that a slowing car will need."""
        theta, design, prior = self._theta, self.design, self.prior
        coming = self._building
        if coming is not None and self._suits(coming):
            return
        self._building = None
        config = prior.car.config
        braked = self._speed - config.speed.deceleration * config.control.horizon
        slowest = 0.0 if prior.car.verifies_stop else min(0.7 * self._speed, 0.95 * braked)
        pressed = self._outlook.pressed
        question = (theta.tobytes(), design, id(self._gains), self._with_vy, pressed)
        if question != self._reviewed:
            self._reviewed = question
            padding = _PADDING if self.covered else _PADDING_IN_HASTE
            wanted = self._around(theta, padding, _BEYOND_PRIOR)
            if not covers(_padded(self._gains.region, _SUITED), wanted):
                self._gains = design.gains if self.covered else prior.gains
            if (
                not covers(design.region, self._around(theta, _PADDING**0.4, 1.0))
                or _looseness(design.region, wanted) > _WORTH_REBUILDING[pressed]
                or self._gains is not design.gains
            ):
                job = self._new_design(wanted, pressed, 0.9 * slowest)
                self._building = _Building(wanted, [self._with_vy], job)
                return
        if not design.is_prepared(slowest):
            self._building = _Building(
                design.region, [*design.loops], _prepared(design, 0.9 * slowest)
            )

    def _new_design(self, region: Array, finest: bool, slowest: float) -> Job[Design]:
        car, gains, sensors = self.prior.car, self._gains, [self._with_vy]
        yield
        cells = partition(region, car.config.control.cells, finest)
        yield
        design = Design(car, region, gains, sensors, self.prior, cells)
        return (yield from _prepared(design, slowest))

    def _build(self) -> None:
        if self._building is not None:
            building, self._building = self._building, None
            try:
                next(building.job)
                self._building = building
            except StopIteration as done:
                self._adopt(done.value)

    def _adopt(self, design: Design) -> None:
        earlier, self.design, self._wider = [self.design, *self._wider], design, []
        last = design
        for other in sorted(earlier, key=lambda other: _looseness(other.region, design.region)):
            if other is not self.prior and _looseness(other.region, last.region) > _WORTH_KEEPING:
                self._wider.append(last := other)
        del self._wider[_KEPT:]

    def _tune(self) -> None:
        region, tuned = self.design.region, self._gains
        job, self._tuning = self._tuning, None
        if job is None:
            suited = covers(_padded(tuned.region, _SUITED), region)
            rooms = sorted(max(room, 1e-3) for room in (tuned.room, self._outlook.room))
            shrunk = _looseness(tuned.region, region) > _WORTH_RETUNING[self._outlook.pressed]
            unfinished = self._outlook.pressed and not tuned.settled
            if suited and rooms[1] < _SUITED * rooms[0] and not (shrunk or unfinished):
                return
            job = retune(
                self.prior.car, region, self._outlook.room, self.design.gains, self._with_vy
            )
        try:
            next(job)
            self._tuning = job
        except StopIteration as done:
            self._gains = done.value

    def _around(self, theta: Array, factor: float, more: float) -> Array:
        """`theta`, padded, but not past an end of the prior that it keeps to."""
        ends, outside, beyond = [], min(factor, _PADDING) * more, False
        for (low, high), (least, most) in zip(
            theta.tolist(), self.prior.region.tolist(), strict=True
        ):
            beyond = beyond or low < least or high > most
            lower = low / factor if low > most else max(low / factor, least)
            upper = high * factor if high < least else min(high * factor, most)
            ends.append(
                (low / outside if low < least else lower, high * outside if high > most else upper)
            )
        # The band's ends move with both axles.
        both = factor * factor * (more if beyond else 1.0)
        return region_of(np.array(ends[:2]), (theta.item(2, 0) / both, theta.item(2, 1) * both))
