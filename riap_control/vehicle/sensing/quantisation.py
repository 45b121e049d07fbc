"""Finds the steps in which a signal is reported. Its rounding adds half of one to its error."""

import math
from collections import deque
from itertools import pairwise

_KEPT = 8  # distinct values
_FIRST = 12  # samples
_TOLERANCE = 0.01  # of a step
_STRAYS = 3
"""So many values in a row that are off the grid end it. Fewer may be spikes."""
_FINEST = 0.01
"""A step under this share of the bound is ignored, since floats have a grid too."""
_COARSEST = 10
"""Two values alone prove no step of more than this many bounds: the signal may have jumped."""


class QuantisationDetector:
    """A rounded signal repeats its values exactly, and they lie on a grid. Noise does neither."""

    def __init__(self, bound: float) -> None:
        self.step = 0.0
        """0 while the signal seems continuous."""
        self._bound = bound
        self._values: deque[float] = deque(maxlen=_KEPT)
        self._on_grid = 0.0
        self._strays = self._count = 0

    @property
    def undecided(self) -> bool:
        """Whether the first few values leave it open that the signal is rounded."""
        if self.step or self._count > _FIRST:
            return False
        return len(self._values) < 3 or bool(self._grid())

    def update(self, value: float | None) -> float:
        """Take in a finite value, if there is one, and return what rounding adds to its error."""
        if value is None:
            return self.step / 2
        self._count += 1
        repeated = value in self._values
        if not repeated:
            self._values.append(value)
        if self.step and _is_multiple(value - self._on_grid, self.step):
            self._on_grid, self._strays = value, 0
        elif (repeated or self.step) and (step := self._grid()):
            self.step, self._on_grid, self._strays = step, value, 0
        elif self.step:
            self._values.remove(value)
            self._strays += 1
            if self._strays >= _STRAYS:
                self.step = 0.0
                self._values.clear()
        return self.step / 2

    def _grid(self) -> float:
        """The least gap between the values, if the others are multiples of it."""
        values = sorted(self._values)
        gaps = [high - low for low, high in pairwise(values)]
        step = min(gaps, default=0.0)
        if step <= max(_FINEST * self._bound, 1e-9):
            return 0.0
        if len(gaps) == 1:
            return step * (step <= _COARSEST * self._bound and _is_multiple(values[0], step))
        return step * all(_is_multiple(gap, step) for gap in gaps)


def _is_multiple(value: float, step: float) -> bool:
    return abs(math.remainder(value, step)) <= _TOLERANCE * step
