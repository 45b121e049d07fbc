"""Checks measured states against the tubes that were predicted for them."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.signals import STATE_NAMES, Measurement, Tube

_KEPT = 256  # steps
_INSTANT = 1e-5  # s; stamps of the present date are rounded to some 1e-7 s


@dataclass(frozen=True)
class Escape:
    """A measured state that no allowed measurement error brings inside the tube."""

    time: float
    state: str
    excess: float

    def __str__(self) -> str:
        return f"{self.state} is {self.excess:.2g} outside the tube predicted for it"


class TubeWatch:
    """A tube binds from its start until the wheels answer the command of a later step."""

    def __init__(self, config: Config) -> None:
        self._config = Car.of(config).config
        self._tubes: deque[Tube] = deque(maxlen=_KEPT)
        self._steps: dict[float, bool] = {}
        self._progress: dict[int, float] = {}
        self.checked = 0

    def add_tube(self, tube: Tube) -> None:
        if self._tubes and tube.time[0] < self._tubes[-1].time[0] - _INSTANT:
            self._tubes.clear()  # The clock has jumped back.
        self._tubes.append(tube)

    def add_step(self, time: float, binding: bool) -> None:
        """A step whose tube is not certified, or whose command is not sent, is not `binding`."""
        if self._steps and time < next(reversed(self._steps)) - self._config.control.timeout:
            self._steps.clear()
        self._steps[time] = binding
        if len(self._steps) > _KEPT:
            del self._steps[next(iter(self._steps))]

    def check(self, measurement: Measurement, lanes: list[Lane]) -> Escape | None:
        """The worst escape, if there is one on each of the lanes that the tube may refer to."""
        tubes = self._binding(measurement.time)
        if not tubes:
            return None
        self.checked += 1
        bounds = np.array([bounds_at(tube, measurement.time) for tube in tubes])
        lower, upper = bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)
        found = []
        for lane in lanes or [None]:  # type: ignore[list-item]
            state, error = self._state(measurement, lane)
            excess = np.nan_to_num(np.maximum(lower - state, state - upper) - error, nan=-1.0)
            worst = int(excess.argmax())
            if excess[worst] <= 1e-9:
                return None
            found.append(Escape(measurement.time, STATE_NAMES[worst], float(excess[worst])))
        return found[0]

    def _binding(self, time: float) -> list[Tube]:
        effective = time - self._config.steering.delay - _INSTANT
        starts = (float(tube.time[0]) for tube in self._tubes)
        ruling = max((t for t in (*self._steps, *starts) if t < effective), default=-math.inf)
        old = ruling - self._config.control.period
        while self._tubes and self._tubes[0].time[0] < old:
            self._tubes.popleft()
        self._steps = {t: binding for t, binding in self._steps.items() if t >= old}
        void = [t for t, binding in self._steps.items() if not binding and t > ruling - _INSTANT]
        # A held plan keeps its own grid of times, which the steps only come near to.
        near = self._config.control.period / 3
        return [
            tube
            for tube in self._tubes
            if ruling - _INSTANT <= tube.time[0] <= time + _INSTANT
            and time <= tube.time[-1] + _INSTANT
            and not any(abs(tube.time[0] - t) < near for t in void)
        ]

    def _state(self, measured: Measurement, lane: Lane | None) -> tuple[Array, Array]:
        """The state, NaN where it is not measured, and the most by which it may be wrong."""
        bounds = self._config.bounds
        position = bounds.position * math.sqrt(2)
        lateral = heading = math.nan
        turn = 0.0
        if lane is not None and math.isfinite(measured.x + measured.y + measured.yaw):
            where = lane.project(measured.x, measured.y, measured.yaw, self._progress.get(id(lane)))
            if len(self._progress) > 16:
                self._progress.clear()
            self._progress[id(lane)] = where.progress
            lateral, heading = where.lateral_error, where.heading_error
            turn = position * abs(float(lane.curvature(where.progress)))
        vy = measured.vy or math.nan  # An exact 0 is a field that is not filled.
        yaw_rate = measured.yaw_rate - self._config.estimator.yaw_rate_bias
        error = [position, bounds.heading + turn, bounds.lateral_velocity, bounds.yaw_rate, 0.0]
        return np.array([lateral, heading, vy, yaw_rate, math.nan]), np.array(error)


def bounds_at(tube: Tube, time: float) -> tuple[Array, Array]:
    """Between two points of the tube, the hull of both, and as much as a smooth path can bulge."""
    after = min(int(np.searchsorted(tube.time, time - _INSTANT)), len(tube.time) - 1)
    if not after or tube.time[after] - time < _INSTANT:
        return tube.lower[after], tube.upper[after]
    near = slice(max(after - 2, 0), after + 2)
    with np.errstate(invalid="ignore"):
        bends = np.abs(np.diff([tube.lower[near], tube.upper[near]], 2, axis=1))
    bulge = np.nan_to_num(bends, posinf=0.0).max(axis=(0, 1), initial=0.0) / 8
    pair = slice(after - 1, after + 1)
    return tube.lower[pair].min(axis=0) - bulge, tube.upper[pair].max(axis=0) + bulge
