"""Everything that depends on Θ̂ but not on the moment: cells, gains and discretised models.

Speeds are rounded to a lattice, so that models can be tabulated; the tube allows for the rounding.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.linear.tube_problem import Models
from riap_control.vehicle import bicycle as b
from riap_control.vehicle.gains import Gains, Job, finish, tune
from riap_control.vehicle.signals import Estimate
from riap_control.vehicle.steady import steady_tube

_SPEED_RATIO = 1.02
_CRAWL_SPEEDS = 12
_SETTLED = 0.04
"""The terminal bound follows the loop until it has decayed to this, and then closes."""
_MAX_TERMINAL_STEPS = 1200
_CHUNK = 40
"""Models (speeds × cells) that are discretised in one slice of work."""
_ARRAYS = [field.name for field in fields(Models) if field.name != "tracked"]
_FED_BACK = ("transition", "known", "mean", "slope", "residual")


@dataclass(frozen=True)
class Loop:
    """The closed loop at every lattice speed, for one set of sensors."""

    models: Models
    gains: Array
    """(speeds, states), scaled by the car's authority at that speed."""
    preview_transition: Array
    preview_known: Array
    """(speeds, 5, ...): the middle of the box, then its corner cells."""
    steady: Array
    """(speeds, 3, 2): the fields of `SteadyTube`."""
    terminal_steps: NDArray[np.int64]


class Design:
    """The tables for one box of stiffness. Rows are worked out on demand, or ahead by `prepare`."""

    def __init__(self, car: b.Car, box: Array, gains: Gains) -> None:
        self.car, self.box, self.gains = car, box, gains
        self.cells = b.Cells.split(box, car.config.control.cells)
        self.speeds = _lattice(car, gains.speeds[-1])
        self.speed_list: list[float] = self.speeds.tolist()
        self.authority = car.authority(self.speeds)
        self.cruise = int(np.searchsorted(self.speeds, car.config.speed.target * (1 + 1e-9)))
        """The speeds up to the target are those before this index."""
        self.loops: list[Loop] = []
        """Without vy, then with it."""
        self._edges = (self.speeds[1:] + self.speeds[:-1]) / 2
        self._edges[_CRAWL_SPEEDS - 1] = car.crawl_speed
        self._chunk = max(_CHUNK // len(self.cells.centre), 1)
        self._done = [False] * math.ceil(len(self.speeds) / self._chunk)
        self._fill(0)

    def index(self, speeds: Array) -> NDArray[np.int64]:
        """The nearest lattice speeds, whose rows are then ready."""
        index = np.searchsorted(self._edges, speeds, side="right")
        for chunk in range(index.min() // self._chunk, index.max() // self._chunk + 1):
            if not self._done[chunk]:
                self._fill(chunk)
        return index

    def round_down(self, speeds: Array) -> Array:
        """Speeds on the lattice, at which the tube is tightest. The slowest stay as they are."""
        below = self.speeds[np.searchsorted(self.speeds, speeds, side="right") - 1]
        return np.where(below < self.car.crawl_speed, speeds, below)

    def prepare(self, slowest: float = 0.0, like: "Design | None" = None) -> Job["Design"]:
        """Work out the rows from `slowest` to just past the target speed.

        Below that, the governor goes by the estimates of `like` until a row is needed.
        """
        first = int(np.searchsorted(self.speeds, slowest)) // self._chunk
        if like is not None:
            for loop, other in zip(self.loops, like.loops, strict=True):
                loop.steady[: first * self._chunk] = other.steady[: first * self._chunk]
        for chunk in range(first, min((self.cruise + 1) // self._chunk + 1, len(self._done))):
            if not self._done[chunk]:
                yield
                self._fill(chunk)
        return self

    def _fill(self, chunk: int) -> None:
        car, cells = self.car, self.cells
        rows = slice(chunk * self._chunk, (chunk + 1) * self._chunk)
        speeds, authority = self.speeds[rows], self.authority[rows]
        middle = cells.middle
        opened = b.open_loop(
            car, speeds, np.vstack((cells.centre, middle)), np.vstack((cells.upper, middle))
        )
        corners = replace(opened, **{n: getattr(opened, n)[:, cells.corners] for n in _ARRAYS})
        previewed = [-1, *cells.corners]
        for with_vy in (False, True):
            gains = self.gains.at(speeds, with_vy) * authority[:, None]
            held = gains.copy()
            held[:, b.COMMAND + 1] += 1 - authority
            closed = b.closed_loop(opened, held)
            if len(self.loops) <= with_vy:
                self.loops.append(self._allocate(closed))
            loop = self.loops[with_vy]
            for name in _FED_BACK if with_vy else _ARRAYS:
                getattr(loop.models, name)[rows] = getattr(closed, name)[:, :-1]
            loop.gains[rows] = gains
            loop.preview_transition[rows] = closed.transition[:, previewed]
            loop.preview_known[rows] = closed.known[:, previewed]
            if speeds[-1] >= car.crawl_speed:
                moving = np.maximum(speeds, car.crawl_speed)
                ay = car.config.speed.max_lateral_acceleration
                tube = steady_tube(car, cells, moving, corners, gains, ay)
                loop.steady[rows] = np.stack(
                    (tube.straight, tube.per_acceleration, tube.per_turn), 1
                )
                loop.terminal_steps[rows] = _settling(
                    closed.transition[:, cells.corners], speeds >= car.crawl_speed
                )
        self._done[chunk] = True

    def _allocate(self, sample: Models) -> Loop:
        count, cells = len(self.speeds), len(self.cells.centre)

        def table(name: str, width: int) -> Array:
            return np.zeros((count, width, *getattr(sample, name).shape[2:]))

        like, names = (self.loops[0].models, _FED_BACK) if self.loops else (sample, _ARRAYS)
        tables: dict[str, Any] = {name: table(name, cells) for name in names}
        return Loop(
            replace(like, **tables),
            np.zeros((count, self.car.states)),
            table("transition", 5),
            table("known", 5),
            np.zeros((count, 3, 2)),
            np.zeros(count, np.int64),
        )


def prior_design(config: Config) -> Design:
    """The design for the prior, tuned once per car in a process."""
    sections = ("vehicle", "tyres", "steering", "lane", "speed", "control", "bounds")
    return _prior_design(Config(**{name: getattr(config, name) for name in sections}))


@lru_cache(maxsize=32)
def _prior_design(config: Config) -> Design:
    car, box = b.Car.of(config), Estimate.prior(config).stiffness
    return finish(Design(car, box, finish(tune(car, box))).prepare())


def _settling(transition: Array, wanted: NDArray[np.bool_]) -> NDArray[np.int64]:
    """For each speed, the steps until a box of states has shrunk to `_SETTLED` in every cell."""
    stride = max(8, transition.shape[-1])
    power = leap = np.linalg.matrix_power(transition, stride)
    steps = np.where(wanted, 0, stride)
    for count in range(2 * stride, _MAX_TERMINAL_STEPS, stride):
        power = power @ leap
        # Near the spectral radius of |power|, and independent of the states' units.
        size = np.abs(power * power.swapaxes(-1, -2)).sum(axis=(-1, -2)).max(axis=1)
        steps[(steps == 0) & ~((size > _SETTLED**2) & (size < 1e6))] = count
        if steps.all():
            return steps
    return np.where(steps, steps, stride)  # it never settles, so spend little on it


def _lattice(car: b.Car, top: float) -> Array:
    """Even steps through the crawl, then geometric ones that hit the target speed exactly."""
    anchor = max(car.config.speed.target, car.crawl_speed)
    first = math.ceil(math.log(car.crawl_speed / anchor, _SPEED_RATIO))
    last = max(math.ceil(math.log(top / anchor, _SPEED_RATIO)), 2)
    crawl = np.linspace(0.0, car.crawl_speed, _CRAWL_SPEEDS, endpoint=False)
    moving = np.maximum(anchor * _SPEED_RATIO ** np.arange(first, last + 1), car.crawl_speed)
    return np.concatenate((crawl, moving))
