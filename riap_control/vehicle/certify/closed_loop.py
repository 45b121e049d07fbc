"""The closed loop of some cells at one speed, in the forms that a design and the tuner need.

The kernel builds them in a tenth of the time. The NumPy code is the reference and the fallback.
"""

from functools import lru_cache

import numpy as np

from riap_control.arrays import Array
from riap_control.compiled import kernel
from riap_control.reach import table
from riap_control.reach.problem import Models
from riap_control.vehicle.control.ultimate_bound import (
    measurement_errors,
    response_steps,
    steady_tube,
)
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.stiffness_set import Cells

COMPACT_FROM = 2.5
"""Crawl speeds. Below, the tyres settle within a step, and the compact table fits them badly."""
_SETTLED, _ROUGHLY_SETTLED, _PATIENCE = 0.02, 0.12, 4.0
"""The terminal bound follows the loop until it has decayed to one of these, and then closes. After
so many seconds, at full size, even a tight bound starts to make do with less."""
_MAX_TERMINAL_STEPS = 1200


class Rows:
    """Each method takes a speed, and the gains that make the next command from the state."""

    def __init__(self, car: b.Car, cells: Cells, compiled: bool = True) -> None:
        self._car, self._cells, self._errors = car, cells, measurement_errors(car)
        self._bits = table.VECTOR_BITS * compiled
        self._kernel = kernel if self._bits else None
        self._all = tuple(map(np.ascontiguousarray, (cells.centre, cells.upper)))
        self._previewed = tuple(
            np.concatenate((cells.middle[None], ends.take(cells.corners, axis=0)))
            for ends in self._all
        )
        body, period = car.config.vehicle, car.config.control.period
        self._constants = (
            period, body.front_axle, body.rear_axle, body.mass, body.yaw_inertia,
            car.config.steering.time_constant, car.delay_rest, car.crawl_speed, car.delay_steps,
        )  # fmt: skip
        self._stride = max(8, car.states)
        self._limits = _settling_limits(self._stride, period / car.scale)

    def tabulate(self, models: table.Table, row: int, speed: float, gains: Array) -> None:
        """Put the loop into this row of a table in single precision."""
        if self._kernel is None:
            models.put(row, self._closed(self._all, speed, gains))
            return
        sizes = self._car.states, b.KNOWN, b.GENERATED, b.CHANNELS, b.OUTPUTS, b.PHYSICAL + 1
        models.expect(len(self._all[0]), *sizes, b.COMMAND + 1, leads=True)
        compact = speed >= COMPACT_FROM * self._car.crawl_speed
        given = self._given(self._all, speed, gains)
        pattern, memory, skip, size = self._kernel.tabulate(given, models.bits // 32, compact)
        models.rows[row] = pattern, np.frombuffer(memory, np.uint8, size, skip)

    def steady(self, speed: float, gains: Array, ay: float) -> Array:
        """(3, 2): the fields of `UltimateBound`, for a car that is faster than a crawl."""
        car, bounds, cells = self._car, self._car.config.bounds, self._cells
        if self._kernel is None:
            speeds = np.array([speed])
            models = b.open_loop(car, speeds, cells.centre, cells.upper)
            tube = steady_tube(car, cells, speeds, models, gains[None], ay)
            return np.concatenate((tube.straight, tube.per_acceleration, tube.per_turn))
        sizes = (
            *cells.middle.tolist(), ay, bounds.speed, bounds.lateral_disturbance,
            bounds.yaw_disturbance, np.abs(gains).dot(self._errors), bounds.actuator,
            response_steps(car, speed),
        )  # fmt: skip
        return np.array(self._kernel.steady(self._given(self._all, speed, gains), sizes))

    def preview(
        self, speed: float, gains: Array, transition: Array, known: Array, output: Array
    ) -> list[int]:
        """Fill these for the middle and the corner cells; `output` is the same for all.

        Returns the steps that a tight terminal bound takes, and that a quick one does.
        """
        if self._kernel is None:
            closed = self._closed(self._previewed, speed, gains)
            transition[:], known[:] = closed.transition[0], closed.known[0]
            output[:] = closed.output[0, 0]
            moving = speed >= self._car.crawl_speed
            tries = self._settling(transition) if moving else [len(self._limits)] * 2
        else:
            given = self._given(self._previewed, speed, gains)
            arrays = self._limits, transition, known, output
            tries = self._kernel.preview(given, self._stride, arrays)
        # If it never settles, spend little on it.
        return [self._stride * (index + 2 if index < len(self._limits) else 1) for index in tries]

    def _given(self, cells: tuple[Array, ...], speed: float, gains: Array) -> tuple[object, ...]:
        return self._constants, self._bits, speed, (gains, *cells)

    def _closed(self, cells: tuple[Array, ...], speed: float, gains: Array) -> Models:
        return b.closed_loop(b.open_loop(self._car, np.array([speed]), *cells), gains[None])

    def _settling(self, transition: Array) -> list[int]:
        """For both limits, the first try by which a box of states has settled in every cell."""
        power = leap = np.linalg.matrix_power(transition, self._stride)
        tries = np.full((len(transition), 2), never := len(self._limits))
        for index, limits in enumerate(self._limits):
            with np.errstate(all="ignore"):
                power = power @ leap
                # Near the spectral radius of |power|, and independent of the states' units.
                size = np.abs(power * power.swapaxes(-1, -2)).sum(axis=(-1, -2))[:, None]
            tries[(tries == never) & ~((size > limits) & (size < 1e6))] = index
            if tries.max() < never:
                break
        return [int(index) for index in tries.max(axis=0)]


@lru_cache(maxsize=4)
def _settling_limits(stride: int, period: float) -> Array:
    """(tries, 2), after 2, 3, ... strides. `period` is that of a full-size car."""
    late = np.maximum(np.arange(2 * stride, _MAX_TERMINAL_STEPS, stride) * period / _PATIENCE, 1.0)
    tight = np.minimum(_SETTLED * late**3, _ROUGHLY_SETTLED)
    return np.column_stack((tight, np.full_like(tight, _ROUGHLY_SETTLED))) ** 2
