"""The closed loop for each cell of stiffness and each speed of a lattice."""

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.reach.table import Table
from riap_control.vehicle.certify.closed_loop import ClosedLoop
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.stiffness_set import Cells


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
        self.car, self.region, self.speeds, self.gains = car, *map(_frozen, (region, speeds, gains))
        self.models = Table(len(speeds), single=True)
        self._loop = ClosedLoop(car, cells.centre.copy(), cells.upper.copy())
        self._edges = (self.speeds[1:] + self.speeds[:-1]) / 2
        # The models and the remainders must change to rolling wheels at the same speed.
        self._edges[rolling - 1] = car.crawl_speed
        self._built = np.zeros(len(speeds), bool)
        self.uses_vy = bool(self.gains[:, b.SIDE_SPEED].any())

    def nearest(self, speeds: Array) -> NDArray[np.int64]:
        """The row for each step of these speeds, and a last one for all time after them."""
        means = (speeds + np.concatenate((speeds[1:], speeds[-1:]))) / 2
        return self._edges.searchsorted(means, side="right")

    def build(self, rows: NDArray[np.int64]) -> None:
        """Make sure that `models` has these rows."""
        if 0 in self._built.take(rows).tobytes():  # quicker than `all`
            for row in np.unique(rows[~self._built[rows]]).tolist():
                self._loop.tabulate(self.models, row, self.speeds.item(row), self.gains[row])
                self._built[row] = True


def _frozen(array: Array) -> Array:
    return np.frombuffer(np.asarray(array, float).tobytes()).reshape(array.shape)
