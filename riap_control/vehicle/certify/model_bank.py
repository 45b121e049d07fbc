"""The closed loop for each cell of stiffness, each speed of a lattice and each level of braking."""

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.reach.table import Table
from riap_control.vehicle.certify.closed_loop import ClosedLoop
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.stiffness_set import Cells

_LEVELS = 4
"""Of acceleration on either side of 0, up to the hardest that the car is declared to make."""


class ModelBank:
    """Any cells, speeds and gains are sound here; bad ones only give a wide tube.

    The bank keeps its own read-only copy of the gains. The models and a certificate's commands
    are both made from that copy, so they cannot differ. Rows are built when first asked for.
    """

    def __init__(self, car: Car, region: Array, cells: Cells, speeds: Array, gains: Array) -> None:
        """`gains` has a row for each of `speeds`, which rise from below a crawl to above it."""
        if not cells.cover(region):
            raise ValueError("the cells do not cover the region of stiffness")
        rolling = int(np.searchsorted(speeds, car.crawl_speed))
        if not (0 < rolling < len(speeds) and (np.diff(speeds) >= 0).all()):
            raise ValueError("the speeds must rise, from below the crawl speed to above it")
        if gains.shape != (len(speeds), car.states) or gains[:, b.COMMAND].any():
            raise ValueError("the gains need a row for each speed, with 0 for the command itself")
        if car.servo and gains[:, b.ANGLE].any():
            raise ValueError("the feedback does not see the angle of a second-order servo")
        self.car, self.region, self.speeds, self.gains = car, *map(_frozen, (region, speeds, gains))
        self.models = Table((2 * _LEVELS + 1) * len(speeds), single=True)
        """A row for each speed at a steady speed, then the same for each other level."""
        self._cells = cells.centre.copy(), cells.upper.copy()
        self._loops: dict[int, ClosedLoop] = {}
        levels = np.roll(np.arange(-_LEVELS, _LEVELS + 1), -_LEVELS) * (car.hardest / _LEVELS)
        self.loads = _frozen(np.clip(1 + np.outer(levels, car.load_transfer) / 2, 0.5, 1.5))
        """(levels, 2): what the models multiply each axle's stiffness by. It is half of the change
        of load, since a real tyre's stiffness may follow its load fully, or not at all."""
        self._edges = (self.speeds[1:] + self.speeds[:-1]) / 2
        # The models and the remainders must change to rolling wheels at the same speed.
        self._edges[rolling - 1] = car.crawl_speed
        self._built = np.zeros(len(self.models.rows), bool)
        self.uses_vy = bool(self.gains[:, b.SIDE_SPEED].any())

    def nearest(self, speeds: Array) -> NDArray[np.int64]:
        """The row for each step of these speeds, and a last one for all time after them."""
        means = (speeds + np.concatenate((speeds[1:], speeds[-1:]))) / 2
        return self._edges.searchsorted(means, side="right")

    def levels(self, accelerations: Array) -> NDArray[np.int64]:
        """The nearest to each. A row of `models` is this times the speeds, plus `nearest`."""
        levels = np.rint(accelerations * (_LEVELS / self.car.hardest)).astype(np.int64)
        return np.minimum(np.maximum(levels, -_LEVELS), _LEVELS) % len(self.loads)

    def build(self, rows: NDArray[np.int64]) -> None:
        """Make sure that `models` has these rows."""
        if 0 in self._built.take(rows).tobytes():  # quicker than `all`
            for row in np.unique(rows[~self._built[rows]]).tolist():
                level, i = divmod(row, len(self.speeds))
                if level not in self._loops:
                    cells = (ends * self.loads[level] for ends in self._cells)
                    self._loops[level] = ClosedLoop(self.car, *cells)  # type: ignore[arg-type]
                self._loops[level].tabulate(self.models, row, self.speeds.item(i), self.gains[i])
                self._built[row] = True


def _frozen(array: Array) -> Array:
    return np.frombuffer(np.asarray(array, float).tobytes()).reshape(array.shape)
