"""The speed limits on the stretch of lane ahead, and the place at which the car must stop."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.config.controller import Speed
from riap_control.vehicle.control.braking import braking_limits
from riap_control.vehicle.control.design import Design
from riap_control.vehicle.control.gain_schedule import usual_bank_error, usual_room
from riap_control.vehicle.control.speed_envelope import Stretch, floors, tube_speeds
from riap_control.vehicle.control.stop_profile import eased
from riap_control.vehicle.control.trial import is_certifiable
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model.state import BoundedState

PLANNED_SHARE = 0.85
"""Of `speed.deceleration`. The rest is for catching up with the plan, and for hills."""
_CAUSES = ("bend", "limit", "tube", "tube")
"""The tube has two rows: where it has failed, and where it is expected to fit."""
_BACK_OFF = 0.97  # of the speed at which a tube failed: a step or two of the lattice
_PRESSED = 0.2  # the share of a stretch on which the tube must set the speed, to be worth more work
_BLOCKED = 0.02  # of the car's width: a lane that is narrower than the car by this much ends there
_END_GAP = 0.3  # wheelbases left before a lane's end, besides the errors
_LINE_GAP = 0.15  # wheelbases left before a stop line: the middle of a metre, less the last roll
_LESSON = 10.0  # about the seconds for which a failure counts, so that the speed does not hunt
_BANK_MEMORY, _BANK_STEP = 2.0, 0.05  # s, and the m/s² that are worth new limits
_FASTEST = 1e3  # m/s: stands for no limit
_KEPT = 100  # cautions


class Outlook(NamedTuple):
    """What the stretch ahead asks of the tube."""

    room: float
    """The least beside the car, and at most that of `lane.width`."""
    pressed: bool
    """The tube sets the speed on a good part of it."""


class _Caution(NamedTuple):
    start: float
    end: float
    speed: float
    estimate: float
    """The tube failed where this speed was expected to fit. It will wherever no more is."""


class Halt(NamedTuple):
    place: float
    last: float
    """A stop that would come later than this is worth hard braking."""
    cause: str


class SpeedSurvey:
    def __init__(self, prior: Design) -> None:
        self._prior, car = prior, prior.car
        self._car, self._limits = car, car.config.speed
        for with_vy in (False, True):  # now, and not in the first step
            is_certifiable(prior, with_vy)
        self.spacing = car.config.vehicle.wheelbase / 2
        self.start = self._end = 0.0
        self.envelope: list[float] = []
        """From `start` on: the speeds from which planned braking keeps every limit ahead."""
        self.outlook = Outlook(usual_room(car), False)
        self._lane: Lane | None = None
        self._limited_for: tuple[object, ...] = ()
        self._stretch = Stretch(*np.zeros((3, 0)))
        self._speeds = self._envelopes = np.zeros((len(_CAUSES), 0))
        """A row for each of `_CAUSES`."""
        self._floors = self._carry_on = self._comfortable = np.zeros(0)
        self._blocked, self._stop_lines = math.inf, np.zeros((2, 0))
        self._cautions: list[_Caution] = []
        self._lattice, self._squares = prior.lattice, np.append(prior.speeds, _FASTEST) ** 2
        self._plan_braking(np.full(len(prior.speeds), self._limits.deceleration))
        self._bank_error = self._mean_error = usual_bank_error(car)

    def expect(self, bank_error: float, step: float) -> None:
        """Follow the error of the bank's estimate slowly, so that the speed does not hunt."""
        self._mean_error += (bank_error - self._mean_error) * min(step / _BANK_MEMORY, 1.0)
        if not (bank_error and self._bank_error):  # the road is level, or has just ceased to be
            self._bank_error = self._mean_error = bank_error
        elif abs(self._mean_error - self._bank_error) > _BANK_STEP:
            self._bank_error = self._mean_error

    def cover(
        self, state: BoundedState, design: Design, limits: Speed, ahead: float, spare: float
    ) -> None:
        """Make sure that the limits reach `ahead` and `spare` past the car."""
        reached = self.start <= state.progress <= self._end - ahead - spare - 4 * self.spacing
        if state.lane is not self._lane or limits is not self._limits or not reached:
            self._limits = limits
            self._survey(state.lane, state.progress, 1.5 * ahead + 20 * self.spacing)
        if (design, state.with_vy, self._bank_error) != self._limited_for:
            self._limit(design, state.with_vy, state.progress)

    def shift(self, distance: float) -> None:
        self._cautions = [
            c._replace(start=c.start + distance, end=c.end + distance) for c in self._cautions
        ]

    def back_off(self, design: Design, place: float, speed: float) -> None:
        """The tube did not fit at `place` at `speed`: be slower there and in like places."""
        if self.is_slowest(place, speed):  # a tube is wide near a crawl, and says nothing of speed
            return
        cell = self._cell(place)
        floor = self._floors[max(cell - 2, 0) : cell + 3].min()
        slower = float(max(design.round_down(np.array(_BACK_OFF * speed)), floor))
        span = self._car.config.vehicle.wheelbase + speed * self._car.scale
        end, estimate = place + _LESSON * span, self._speeds.item(3, cell)
        self._cautions.append(_Caution(place - span, end, slower, estimate))
        self._cautions.append(_Caution(place - span, place + span / 2, slower, math.inf))
        self._restrict(self._cautions[-2:])

    def braking(self, speed: float) -> float:
        """The most that is planned at this speed."""
        return self._braking[min(bisect_left(self._lattice, speed), len(self._lattice) - 1)]

    def mean_braking(self, speed: float) -> float:
        """The constant braking that stops from this speed in the same distance."""
        squared = max(speed, self._car.crawl_speed) ** 2
        return squared / 2 / float(np.interp(squared, self._squares, self._stops))

    def _plan_braking(self, braking: Array) -> None:
        """One for each lattice speed. The last goes on above."""
        self._braking: list[float] = braking.tolist()
        if self._car.verifies_stop:
            braking = eased(self._car, self._prior.speeds, braking)
        self._stops = np.append(0.0, (np.diff(self._squares) / (2 * braking)).cumsum())

    def comfortable(self, place: float) -> float:
        """The speed from which `speed.deceleration` just makes every bend ahead."""
        return self._comfortable.item(self._cell(place))

    def carry_on(self, place: float) -> float:
        """The speed to keep where the tube does not fit."""
        return self._carry_on.item(self._cell(place))

    def is_slowest(self, place: float, speed: float) -> bool:
        """Whether the car is below the speed that it is to keep even without a certificate."""
        return speed < _BACK_OFF**2 * self._floors.item(self._cell(place))

    def tube_limit(self, place: float) -> float:
        return self._envelopes.item(3, self._cell(place))

    def without_tube(self) -> list[float]:
        """`envelope`, without what is only expected of the tube."""
        return self._envelopes[:3].min(axis=0).tolist()  # type: ignore[no-any-return]

    def lowest(self, place: float, distance: float) -> tuple[float, str]:
        """The envelope's least value over this stretch, and what sets it."""
        cells = slice(self._cell(place), self._cell(place + distance) + 1)
        speeds = self._envelopes[:, cells].min(axis=1).tolist()
        return min(speeds), _CAUSES[speeds.index(min(speeds))]

    def halt(self, state: BoundedState, lane_age: float) -> Halt:
        config, lane = self._car.config, state.lane
        body, end, overrun = config.vehicle, self._blocked, 0.0
        if not lane.closed and lane.length < end:
            if not config.lane.open_end or self._car.verifies_stop:
                end = lane.length
            elif lane_age > config.control.timeout:
                # The road goes on. Driving straight on keeps it until its last bend takes the room.
                bend = lane.sharpest(lane.length * 0.75, lane.length * (1 - 1e-9))
                end, overrun = lane.length, math.sqrt(2 * self.outlook.room / max(bend, 1e-12))
        errors = 3 * config.bounds.position + 1.5 * config.bounds.speed * config.control.horizon
        last = end - body.front_axle - errors
        halts = [Halt(last - _END_GAP * body.wheelbase, last + overrun, "lane_end")]
        starts, ends = self._stop_lines
        for line in starts[ends > state.progress][:1].tolist():
            halts.append(Halt(line - _LINE_GAP * body.wheelbase, line, "limit"))
        return min(halts)._replace(last=min(halt.last for halt in halts))

    def _cell(self, place: float) -> int:
        return min(max(int((place - self.start) / self.spacing), 0), len(self._floors) - 1)

    def _survey(self, lane: Lane, progress: float, length: float) -> None:
        self._lane, self._limited_for = lane, ()
        config, spacing = self._car.config, self.spacing
        body = config.vehicle
        self.start = (math.floor(progress / spacing) - 2) * spacing
        places = self.start + spacing * np.arange(math.ceil(length / spacing) + 2)
        self._end = float(places[-1])
        behind, ahead = places - body.wheelbase, places + body.wheelbase
        if not lane.closed:  # where an open lane's bend ends with it, the road's does not
            behind, ahead = (ends.clip(0.0, lane.length * (1 - 1e-9)) for ends in (behind, ahead))
        low, high, left, right = lane.bounds(behind, ahead)
        curvature, slope = np.maximum(high, -low), (high - low) / (2 * body.wheelbase)
        self._stretch = Stretch(curvature, slope, np.minimum(left, right) - body.width / 2)
        narrow = left + right < (1 - 2 * _BLOCKED) * body.width
        self._blocked = min(
            places[narrow & (places >= progress - spacing)].tolist(), default=math.inf
        )

        self._speeds = np.full((len(_CAUSES), len(places)), math.inf)
        ay = self._limits.max_lateral_acceleration
        self._speeds[0] = np.sqrt(ay / np.maximum(curvature, 1e-9))
        stops = self._squares / (2 * self._limits.deceleration)
        self._comfortable = self._in_time(self._speeds[0], stops)
        self._stop_lines = np.zeros((2, 0))
        if lane.speed_limits is not None:
            self._place_limits(*lane.speed_limits.around(self.start, self._end), places)

    def _place_limits(self, starts: Array, speeds: Array, places: Array) -> None:
        """A limit of 0 is a stop line. Each cell takes the lowest limit that touches it."""
        starts, ends = starts.copy(), np.append(starts[1:], math.inf)
        starts[0] = min(starts[0], self.start)
        self._stop_lines = np.array([starts, ends])[:, speeds == 0]
        speeds = np.where(speeds > 0, speeds * (1 - self._car.config.bounds.speed_scale), math.inf)
        limits = speeds[(starts.searchsorted(places, side="right") - 1).clip(0)]
        np.minimum.at(
            limits,
            ((starts - self.start) / self.spacing).astype(int).clip(0, len(places) - 1),
            speeds,
        )
        self._speeds[1] = limits

    def _limit(self, design: Design, with_vy: bool, progress: float) -> None:
        self._limited_for, target = (design, with_vy, self._bank_error), self._limits.target
        bends = np.sqrt(
            self._limits.max_lateral_acceleration / np.maximum(self._stretch.curvature, 1e-9)
        )
        self._speeds[0] = np.where(bends > target, bends, design.round_down(0.995 * bends))
        self._floors, self._carry_on = floors(self._prior, with_vy, self._stretch)
        self._speeds[2] = math.inf
        braking = np.full(len(self._lattice), self._limits.deceleration)
        if is_certifiable(self._prior, with_vy) and not self._car.reaction_steps:
            braking = braking_limits(design, with_vy, self._bank_error, self._limits.deceleration)
        self._plan_braking(braking)
        self._speeds[3] = np.maximum(
            tube_speeds(design, with_vy, self._stretch, target, self._bank_error), self._floors
        )
        ahead = slice(max(self._cell(progress) - 2, 0), None)
        held_back = (self._speeds[3] < np.minimum(_BACK_OFF * bends, 0.99 * target))[ahead]
        self.outlook = Outlook(
            max(min(float(self._stretch.room[ahead].min()), usual_room(self._car)), 0.0),
            bool(np.count_nonzero(held_back) > _PRESSED * len(held_back)),
        )
        self._cautions = [caution for caution in self._cautions if caution.end >= progress][-_KEPT:]
        self._restrict(self._cautions)

    def _restrict(self, cautions: list[_Caution]) -> None:
        for start, end, speed, estimate in cautions:
            cells = slice(self._cell(start), self._cell(end) + 2)
            limits = self._speeds[2, cells]
            np.minimum(limits, speed, out=limits, where=self._speeds[3, cells] <= estimate)
        self._envelopes = self._in_time(self._speeds, self._stops / PLANNED_SHARE)
        self.envelope = self._envelopes.min(axis=0).tolist()

    def _in_time(self, limits: Array, stops: Array) -> Array:
        """`stops` is the braking distance from each of `_squares`."""
        ramp = self.spacing * np.arange(limits.shape[-1])
        ends = np.interp(limits**2, self._squares, stops) + ramp
        left = np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1] - ramp
        return np.asarray(np.sqrt(np.interp(left, stops, self._squares)) + 1e-9)
