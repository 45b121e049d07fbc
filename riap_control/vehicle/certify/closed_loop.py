"""The closed loop of some cells at one speed, in the form that the predictor reads.

The kernel builds it in a tenth of the time. The NumPy code is the reference and the fallback, and
alone builds the loop of a second-order servo.
"""

import numpy as np

from riap_control.arrays import Array
from riap_control.compiled import kernel
from riap_control.reach import table
from riap_control.reach.problem import Models
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car

COMPACT_FROM = 2.5
"""Crawl speeds. Below, the tyres settle within a step, and the compact table fits them badly."""


class ClosedLoop:
    """Each method takes a speed, and the gains that make the next command from the state."""

    def __init__(self, car: Car, centre: Array, upper: Array, compiled: bool = True) -> None:
        self._car, self._cells = car, tuple(map(np.ascontiguousarray, (centre, upper)))
        self._bits = table.VECTOR_BITS * compiled
        self.kernel = kernel if self._bits else None
        body = car.config.vehicle
        self._constants = (
            car.config.control.period, body.front_axle, body.rear_axle, body.mass, body.yaw_inertia,
            car.config.steering.time_constant, car.delay_rest, car.crawl_speed, car.delay_steps,
        )  # fmt: skip

    def models(self, speed: float, gains: Array) -> Models:
        return b.closed_loop(b.open_loop(self._car, np.array([speed]), *self._cells), gains[None])

    def whole_models(self, speed: float, gains: Array) -> Models:
        """With a second-order servo as it is, where `models` has the equivalent actuator."""
        if (servo := self._car.servo) is None:
            return self.models(speed, gains)
        models = b.servo_loop(self._car, servo, np.array([speed]), *self._cells)
        return b.closed_loop(models, np.append(gains, (0.0, 0.0))[None])

    def for_kernel(self, speed: float, gains: Array) -> tuple[object, ...]:
        """The same loop, as kernel/certify/loop_call.h reads it."""
        return self._constants, self._bits, speed, (gains, *self._cells)

    def tabulate(self, models: table.Table, row: int, speed: float, gains: Array) -> None:
        """Put the loop into this row of a table in single precision."""
        if self.kernel is None or self._car.servo:
            models.put(row, self.whole_models(speed, gains))
            return
        sizes = self._car.states, b.KNOWN, b.GENERATED, b.CHANNELS, b.OUTPUTS, b.RATES
        models.expect(len(self._cells[0]), *sizes, b.COMMAND + 1, leads=True)
        compact = speed >= COMPACT_FROM * self._car.crawl_speed
        given = self.for_kernel(speed, gains)
        pattern, memory, skip, size = self.kernel.tabulate(given, models.bits // 32, compact)
        models.rows[row] = pattern, np.frombuffer(memory, np.uint8, size, skip)
