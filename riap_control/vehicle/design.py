"""Everything that depends on Θ̂ but not on the moment: cells, gains and discretised models.

Speeds are rounded to a lattice, so that models can be tabulated; the tube allows for the rounding.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.linear.table import Table, select
from riap_control.vehicle import bicycle as b
from riap_control.vehicle.compact import COMPACT_FROM, compact_loop
from riap_control.vehicle.gains import Gains, tune
from riap_control.vehicle.jobs import Job, finish
from riap_control.vehicle.region import Cells, region_of
from riap_control.vehicle.signals import Estimate
from riap_control.vehicle.steady import steady_tube

_TUNED_FOR = ("vehicle", "tyres", "steering", "lane", "speed", "control", "bounds")
_SPEED_RATIO = 1.02
_CRAWL_SPEEDS = 12
_SETTLED, _ROUGHLY_SETTLED, _PATIENCE = 0.02, 0.12, 4.0
"""The terminal bound follows the loop until it has decayed to one of these, and then closes. After
so many seconds, at full size, even a tight bound starts to make do with less."""
_MAX_TERMINAL_STEPS = 1200
_CHUNK = 128
"""Models (speeds × cells) that are discretised in one slice of work."""


@dataclass(frozen=True)
class Loop:
    """The closed loop at every lattice speed, for one set of sensors."""

    models: Table
    gains: Array
    """(speeds, states), scaled by the car's authority at that speed."""
    preview_transition: Array
    preview_known: Array
    """(speeds, cells, ...): the middle of the region, then its corner cells."""
    steady: Array
    """(speeds, 3, 2): the fields of `SteadyTube`."""
    terminal_steps: NDArray[np.int64]
    """(speeds, 2): for a tight terminal bound, and for a quick one."""


class Design:
    """The tables for one region of stiffness. Rows are worked out on demand, or ahead by `prepare`.

    `sensors` lists the loops to build: without a measured vy, with one, or both. Until a row is
    worked out, the governor goes by the estimates of `like`.
    """

    def __init__(
        self,
        car: b.Car,
        region: Array,
        gains: Gains,
        sensors: Iterable[bool] = (False, True),
        like: "Design | None" = None,
        finest: bool = False,
    ) -> None:
        self.car, self.region, self.box, self.gains = car, region, region[:2], gains
        self.cells = Cells.split(region, car.config.control.cells, finest)
        self.speeds = _lattice(car, gains.speeds[-1])
        self.authority = car.authority(self.speeds)
        self.cruise = int(np.searchsorted(self.speeds, car.config.speed.target * (1 + 1e-9)))
        """The speeds up to the target are those before this index."""
        self.outputs = np.zeros((len(self.speeds), b.OUTPUTS, car.states))
        self.loops = {with_vy: self._allocate() for with_vy in sensors}
        for with_vy, loop in self.loops.items():
            loop.steady[:] = 0.0 if like is None else like.loops[with_vy].steady
        self._edges = (self.speeds[1:] + self.speeds[:-1]) / 2
        self._edges[_CRAWL_SPEEDS - 1] = car.crawl_speed
        self._done = np.zeros(len(self.speeds), bool)

    def index(self, speeds: Array) -> NDArray[np.int64]:
        """The nearest lattice speeds, whose rows are then ready."""
        index = self._edges.searchsorted(speeds, side="right")
        if not self._done[index].all():
            finish(self._fill(int(index.min()), int(index.max()) + 1))
        return index

    def row(self, speed: float) -> int:
        """`index`, for one speed."""
        row = int(self._edges.searchsorted(speed, side="right"))
        return row if self._done[row] else int(self.index(np.array([speed]))[0])

    def round_down(self, speeds: Array) -> Array:
        """Speeds on the lattice, at which the tube is tightest. The slowest stay as they are."""
        below = self.speeds[np.searchsorted(self.speeds, speeds, side="right") - 1]
        return np.where(below < self.car.crawl_speed, speeds, below)

    def is_prepared(self, slowest: float) -> bool:
        """Whether the rows from `slowest` to just past the target speed are ready."""
        return bool(self._done[self._first(slowest) : self.cruise + 2].all())

    def prepare(self, slowest: float) -> Job[None]:
        """Work out those rows."""
        return self._fill(self._first(slowest), self.cruise + 2)

    def _first(self, slowest: float) -> int:
        return min(int(self.speeds.searchsorted(slowest)), self.cruise - 1)

    def _fill(self, start: int, stop: int) -> Job[None]:
        """The missing rows in this range, fastest first.

        A row's last digits depend on the others in its chunk, so the chunks are always the same.
        """
        size = max(_CHUNK // len(self.cells.centre), 1)
        for first in reversed(range(start // size * size, min(stop, len(self._done)), size)):
            if not self._done[first]:
                yield from self._build(slice(first, first + size))

    def _build(self, rows: slice) -> Job[None]:
        car, cells = self.car, self.cells
        speeds, authority = self.speeds[rows], self.authority[rows]
        middle = cells.middle
        yield
        opened = b.open_loop(
            car, speeds, np.vstack((cells.centre, middle)), np.vstack((cells.upper, middle))
        )
        self.outputs[rows] = opened.output[:, 0]
        previewed, in_cells = [-1, *cells.corners], select(opened, np.s_[:, :-1])
        for with_vy, loop in self.loops.items():
            yield
            gains = self.gains.at(speeds, with_vy) * authority[:, None]
            held = gains.copy()
            held[:, b.COMMAND + 1] += 1 - authority
            closed = b.closed_loop(opened, held)
            tabled = select(closed, np.s_[:, :-1])
            quick = speeds[0] >= COMPACT_FROM * car.crawl_speed
            compact = compact_loop(in_cells, held, tabled) if quick else None
            loop.models.put(rows.start, tabled, compact)
            loop.gains[rows] = gains
            loop.preview_transition[rows] = closed.transition[:, previewed]
            loop.preview_known[rows] = closed.known[:, previewed]
            if speeds[-1] >= car.crawl_speed:
                yield
                moving = np.maximum(speeds, car.crawl_speed)
                ay = car.config.speed.max_lateral_acceleration
                tube = steady_tube(car, cells, moving, in_cells, gains, ay)
                loop.steady[rows] = np.stack(
                    (tube.straight, tube.per_acceleration, tube.per_turn), 1
                )
                loop.terminal_steps[rows] = _settling(
                    car, closed.transition[:, cells.corners], speeds >= car.crawl_speed
                )
        self._done[rows] = True

    def _allocate(self) -> Loop:
        count, states = len(self.speeds), self.car.states
        preview = (count, 1 + len(self.cells.corners), states)
        return Loop(
            Table(count, single=True),
            np.zeros((count, states)),
            np.zeros((*preview, states)),
            np.zeros((*preview, b.KNOWN)),
            np.zeros((count, 3, 2)),
            np.zeros((count, 2), np.int64),
        )


def prior_design(config: Config) -> Design:
    """The design for the prior. Its gains are tuned once per car in a process."""
    return _prior_design(_only(config, *_TUNED_FOR, "estimator"))


def _only(config: Config, *sections: str) -> Config:
    return Config(**{name: getattr(config, name) for name in sections})


@lru_cache(maxsize=4)
def _prior_design(config: Config) -> Design:
    gains = _prior_gains(_only(config, *_TUNED_FOR))
    design = Design(b.Car.of(config), gains.region, gains)
    finish(design.prepare(0.0))
    return design


@lru_cache(maxsize=256)
def _prior_gains(config: Config) -> Gains:
    return tune(b.Car.of(config), region_of(Estimate.prior(config).stiffness))


def _settling(car: b.Car, transition: Array, wanted: NDArray[np.bool_]) -> NDArray[np.int64]:
    """For each speed, the steps until a box of states has settled in every cell."""
    stride = max(8, transition.shape[-1])
    power = leap = np.linalg.matrix_power(transition, stride)
    steps = np.where(wanted[:, None], (0, 0), stride)
    for count in range(2 * stride, _MAX_TERMINAL_STEPS, stride):
        power = power @ leap
        # Near the spectral radius of |power|, and independent of the states' units.
        size = np.abs(power * power.swapaxes(-1, -2)).sum(axis=(-1, -2)).max(axis=1)[:, None]
        late = max(count * car.config.control.period / (_PATIENCE * car.scale), 1.0)
        enough = np.array([min(_SETTLED * late**3, _ROUGHLY_SETTLED), _ROUGHLY_SETTLED])
        steps[(steps == 0) & ~((size > enough**2) & (size < 1e6))] = count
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
