"""Everything that depends on Θ̂ but not on the moment: cells, gains, models and their previews.

Speeds are rounded to a lattice, so that models can be tabulated; the tube allows for the rounding.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.control.gain_schedule import GainSchedule, tune
from riap_control.vehicle.control.jobs import Job, finish
from riap_control.vehicle.control.partition import partition
from riap_control.vehicle.control.previews import Previews
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.stiffness_set import Cells, region_of
from riap_control.vehicle.signals import Estimate

_TUNED_FOR = ("vehicle", "tyres", "steering", "lane", "speed", "control", "bounds")
_TUNED_FOR_TOO = ("height_ratio", "max_bank", "assume_level")  # of the estimator's parameters
_SPEED_RATIO = 1.02  # so a speed is at most 1 % from its model, which widens the tube by about that
_CRAWL_SPEEDS = 12


@dataclass(frozen=True)
class Loop:
    """The closed loop at every lattice speed, for one set of sensors."""

    bank: ModelBank
    preview_transition: Array
    preview_known: Array
    """(speeds, cells, ...): the middle of the region, then its corner cells."""
    steady: Array
    """(speeds, 4, 2): as `ultimate_bound` gives them."""
    terminal_steps: NDArray[np.int64]
    """(speeds, 2): for a tight terminal bound, and for a quick one."""


class Design:
    """The tables for one region of stiffness. Rows are worked out on demand, or ahead by `prepare`.

    `sensors` lists the loops to build: without a measured vy, with one, or both. Until a row is
    worked out, the velocity planner goes by the estimates of `like`.
    """

    def __init__(
        self,
        car: Car,
        region: Array,
        gains: GainSchedule,
        sensors: Iterable[bool] = (False, True),
        like: "Design | None" = None,
        cells: Cells | None = None,
    ) -> None:
        self.car, self.region, self.box, self.gains = car, region, region[:2], gains
        self.cells = cells or partition(region, car.config.control.cells)
        self.speeds = _lattice(car, gains.speeds[-1])
        self.lattice: list[float] = self.speeds.tolist()
        self.authority = car.authority(self.speeds)
        self._cruise = int(np.searchsorted(self.speeds, car.config.speed.target * (1 + 1e-9)))
        self.outputs = np.zeros((len(self.speeds), b.OUTPUTS, car.states))
        self.loops = {with_vy: self._allocate(with_vy) for with_vy in sensors}
        for with_vy, loop in self.loops.items():
            loop.steady[:] = 0.0 if like is None else like.loops[with_vy].steady
        self._previews = Previews(car, self.cells)
        self._done = np.zeros(len(self.speeds), bool)
        braking = car.config.speed.deceleration * car.verifies_stop
        self._usual = np.array([0.0, -braking / 2, -braking])
        """The accelerations whose models are built ahead of time."""

    def rows(self, speeds: Array, with_vy: bool) -> NDArray[np.int64]:
        """Those that the verifier will use for these speeds. They are then ready."""
        rows = self.loops[with_vy].bank.nearest(speeds)
        if 0 in self._done.take(rows).tobytes():  # quicker than `all`
            finish(self.fill(int(rows.min()), int(rows.max()) + 1))
        return rows

    def round_down(self, speeds: Array) -> Array:
        """Speeds on the lattice, at which the tube is tightest. The slowest stay as they are."""
        below = self.speeds[np.searchsorted(self.speeds, speeds, side="right") - 1]
        return np.where(below < self.car.crawl_speed, speeds, below)

    def is_prepared(self, slowest: float) -> bool:
        """Whether the rows from `slowest` to just past the target speed are ready."""
        return bool(self._done[self._first(slowest) : self._cruise + 2].all())

    def prepare(self, slowest: float) -> Job[None]:
        """Work out those rows."""
        return self.fill(self._first(slowest), self._cruise + 2)

    def fill(self, start: int, stop: int) -> Job[None]:
        """Work out the missing rows in this range, fastest first."""
        for row in reversed(range(start, min(stop, len(self._done)))):
            if not self._done[row]:
                yield
                self._build(row)

    def _first(self, slowest: float) -> int:
        return min(int(self.speeds.searchsorted(slowest)), self._cruise - 1)

    def _build(self, row: int) -> None:
        speed, ay = self.speeds.item(row), self.car.config.speed.max_lateral_acceleration
        for loop in self.loops.values():
            loop.bank.build(row + len(self.speeds) * np.unique(loop.bank.levels(self._usual)))
            gains = loop.bank.gains[row]
            previews = loop.preview_transition[row], loop.preview_known[row], self.outputs[row]
            loop.terminal_steps[row] = self._previews.preview(speed, gains, *previews)
            if speed >= self.car.crawl_speed:
                loop.steady[row] = self._previews.steady(speed, gains, ay)
        self._done[row] = True

    def _allocate(self, with_vy: bool) -> Loop:
        count, states = len(self.speeds), self.car.states
        # A car that is nearly at rest keeps part of its last command.
        gains = self.gains.at(self.speeds, with_vy) * self.authority[:, None]
        gains[:, b.COMMAND + 1] += 1 - self.authority
        preview = (count, 1 + len(self.cells.corners), states)
        return Loop(
            ModelBank(self.car, self.region, self.cells, self.speeds, gains),
            np.zeros((*preview, states)),
            np.zeros((*preview, b.KNOWN)),
            np.zeros((count, 4, 2)),
            np.zeros((count, 2), np.int64),
        )


def prior_design(config: Config) -> Design:
    """The design for the prior. Its gains are tuned once per car in a process."""
    return _prior_design(_only(config, *_TUNED_FOR, "estimator"))


def _only(config: Config, *sections: str) -> Config:
    return Config(**{name: getattr(config, name) for name in sections})


@lru_cache(maxsize=4)
def _prior_design(config: Config) -> Design:
    shaping = {name: getattr(config.estimator, name) for name in _TUNED_FOR_TOO}
    tuned_for = _only(config, *_TUNED_FOR)
    gains = _prior_gains(replace(tuned_for, estimator=replace(tuned_for.estimator, **shaping)))
    design = Design(Car.of(config), gains.region, gains)
    finish(design.fill(0, len(design.speeds)))
    return design


@lru_cache(maxsize=256)
def _prior_gains(config: Config) -> GainSchedule:
    return tune(Car.of(config), region_of(Estimate.prior(config).stiffness))


def _lattice(car: Car, top: float) -> Array:
    """Even steps through the crawl, then geometric ones that hit the target speed exactly."""
    anchor = max(car.config.speed.target, car.crawl_speed)
    first = math.ceil(math.log(car.crawl_speed / anchor, _SPEED_RATIO))
    last = max(math.ceil(math.log(top / anchor, _SPEED_RATIO)), 2)
    crawl = np.linspace(0.0, car.crawl_speed, _CRAWL_SPEEDS, endpoint=False)
    moving = np.maximum(anchor * _SPEED_RATIO ** np.arange(first, last + 1), car.crawl_speed)
    return np.concatenate((crawl, moving))
