"""Quick looks at the closed loop of some cells, for the tuner, the velocity planner and the QP.

The kernel works them out in a tenth of the time, which building a keeper in a second needs. The
NumPy code is the reference and the fallback.
"""

from functools import lru_cache

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.certify.closed_loop import ClosedLoop
from riap_control.vehicle.control.ultimate_bound import (
    channel_sizes,
    response_steps,
    steady_load,
    steady_reaches,
    ultimate_bound,
)
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import measurement_errors
from riap_control.vehicle.model.stiffness_set import Cells

_SETTLED, _ROUGHLY_SETTLED, _PATIENCE = 0.02, 0.12, 4.0
"""The terminal bound follows the loop until it has decayed to one of these, and then closes. After
so many seconds, at full size, even a tight bound starts to make do with less."""
_MAX_TERMINAL_STEPS = 1200  # a minute at 20 Hz: a slower loop is not worth a certificate
_STRIDE = 8  # steps between tries


class Previews:
    """Each method takes a speed, and the gains that make the next command from the state."""

    def __init__(self, car: Car, cells: Cells, compiled: bool = True) -> None:
        self._car, self._cells, self._errors = car, cells, measurement_errors(car)
        self._all = ClosedLoop(car, cells.centre, cells.upper, compiled)
        centre, upper = (
            np.concatenate((cells.middle[None], ends.take(cells.corners, axis=0)))
            for ends in (cells.centre, cells.upper)
        )
        self._corners = ClosedLoop(car, centre, upper, compiled)
        self._stride = max(_STRIDE, car.states)
        self._limits = _settling_limits(self._stride, car.config.control.period / car.scale)

    def steady(self, speed: float, gains: Array, ay: float) -> Array:
        """As `ultimate_bound`, for a car that is faster than a crawl."""
        car, cells = self._car, self._cells
        if self._all.kernel is None:
            speeds = np.array([speed])
            models = b.open_loop(car, speeds, cells.centre, cells.upper)
            cases = steady_reaches(car, cells, speeds, models, gains[None], ay)[0].tolist()
        else:
            sizes = channel_sizes(car, speed, np.abs(gains).dot(self._errors))
            given = cells.middle.tolist(), ay, car.speed_error(speed), steady_load(car), sizes
            loop = self._all.for_kernel(speed, gains)
            cases = self._all.kernel.steady(loop, (*given, response_steps(car, speed)))
        return ultimate_bound(car, cases, speed, ay)

    def preview(
        self, speed: float, gains: Array, transition: Array, known: Array, output: Array
    ) -> list[int]:
        """Fill these for the middle and the corner cells; `output` is the same for all.

        Returns the steps that a tight terminal bound takes, and that a quick one does.
        """
        loop = self._corners
        if loop.kernel is None:
            closed = loop.models(speed, gains)
            transition[:], known[:] = closed.transition[0], closed.known[0]
            output[:] = closed.output[0, 0]
            moving = speed >= self._car.crawl_speed
            tries = self._settling(transition) if moving else [len(self._limits)] * 2
        else:
            arrays = self._limits, transition, known, output
            tries = loop.kernel.preview(loop.for_kernel(speed, gains), self._stride, arrays)
        # If it never settles, spend little on it.
        return [self._stride * (index + 2 if index < len(self._limits) else 1) for index in tries]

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
