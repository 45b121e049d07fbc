"""Guesses the next tube's distance from its reference. A wrong guess costs time, not soundness."""

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.model.bicycle import Car

HEADROOM = 1.13


class EnclosureGuess:
    """`sizes` has the rows that passage.py lists, and a column for each step."""

    def __init__(self, car: Car) -> None:
        length, scale = car.config.vehicle.wheelbase, car.scale
        ends = [
            (0.01 * length, 20 * length), (0.006, 1.0), (0.02 * scale, 5 * scale),
            (0.01 / scale, 2 / scale), (0.008, 1.0), (0.006, 0.5), (0.006, 0.5),
            (0.02 * length, 20 * length),
        ]  # fmt: skip
        self.floor, self.ceiling = np.array(ends).T[..., None].copy()
        self.sizes: Array = np.tile(self.floor, car.steps + 1)
        self.early = min(round(0.8 * scale / car.config.control.period), car.steps)
        """So many steps at the start go with the next measurement's errors."""

    def after(self, used: Array, headroom: float = HEADROOM, spare: float = HEADROOM) -> Array:
        """The next tube will be much like this one, a step earlier.

        Steps that are not `spare` times below the ceiling say nothing of it.
        """
        sane = (spare * used < self.ceiling).all(axis=0)
        known = np.maximum.accumulate(np.where(sane, used, 0.0), axis=1)
        known[:, :-2] = known[:, 1:-1]
        known[:, : self.early] = known[:, self.early, None]
        return np.asarray(headroom * known + self.floor)
