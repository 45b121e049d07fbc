"""Boxes, held as (n, 2) arrays of [low, high], and boxes that change with time."""

import itertools
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array

_SAME_INSTANT = 1e-12


def positive(values: Array) -> Array:
    """The paper's A⁺."""
    return np.maximum(values, 0.0)


def negative(values: Array) -> Array:
    """The paper's A⁻, which is never negative itself."""
    return np.maximum(-values, 0.0)


def centre(box: Array) -> Array:
    return box[..., 0] / 2 + box[..., 1] / 2


def radius(box: Array) -> Array:
    return box[..., 1] / 2 - box[..., 0] / 2


def magnitude(box: Array) -> Array:
    return np.abs(box).max(axis=-1)


def around(middle: Array, half_width: Array | float) -> Array:
    return np.stack([middle - half_width, middle + half_width], axis=-1)


def image(matrix: Array, box: Array) -> Array:
    """The smallest box around `matrix` times `box`. `box` may have leading axes."""
    return positive(matrix) @ box - negative(matrix) @ box[..., ::-1]


def intersect(first: Array, second: Array) -> Array:
    """The common part. Where there is none, low comes out above high."""
    low = np.maximum(first[..., 0], second[..., 0])
    return np.stack([low, np.minimum(first[..., 1], second[..., 1])], axis=-1)


def is_empty(box: Array) -> bool:
    return not np.all(box[..., 0] <= box[..., 1])


def contains(outer: Array, inner: Array) -> bool:
    return bool(np.all(outer[..., 0] <= inner[..., 0]) and np.all(inner[..., 1] <= outer[..., 1]))


def vertices(box: Array) -> Array:
    """All 2ⁿ corners, one in each row."""
    return np.array(list(itertools.product(*box)), dtype=float).reshape(2 ** len(box), len(box))


@dataclass(frozen=True)
class SignalBounds:
    """Bounds on a signal: `boxes[i]` holds from `starts[i]` on. The first start is 0."""

    starts: Array
    boxes: Array

    @classmethod
    def constant(cls, box: Array) -> "SignalBounds":
        return cls(np.zeros(1), np.asarray(box, dtype=float).reshape(1, -1, 2))

    def at(self, time: float) -> Array:
        return self.boxes[self._piece(time * (1 + _SAME_INSTANT))]

    def over(self, start: float, end: float = np.inf) -> Array:
        """The smallest box that holds from `start` until just before `end`."""
        if len(self.starts) == 1:
            return self.boxes[0]
        first = self._piece(start * (1 + _SAME_INSTANT))
        last = max(first, self._piece(end * (1 - _SAME_INSTANT)))
        pieces = self.boxes[first : last + 1]
        return np.stack([pieces[..., 0].min(axis=0), pieces[..., 1].max(axis=0)], axis=-1)

    def steps(self, start: float, step: float, count: int) -> Array:
        """The (count, n, 2) bounds over each of `count` steps."""
        if len(self.starts) == 1:
            return np.broadcast_to(self.boxes[0], (count, *self.boxes[0].shape))
        times = start + step * np.arange(count + 1)
        return np.array([self.over(*ends) for ends in itertools.pairwise(times)])

    def rows(self, rows: slice) -> "SignalBounds":
        return SignalBounds(self.starts, self.boxes[:, rows])

    def join(self, other: "SignalBounds") -> "SignalBounds":
        """Bounds on this signal with `other` stacked under it."""
        starts = np.union1d(self.starts, other.starts)
        return SignalBounds(
            starts, np.array([np.vstack([self.at(t), other.at(t)]) for t in starts])
        )

    def _piece(self, time: float) -> int:
        return max(int(np.searchsorted(self.starts, time, side="right")) - 1, 0)
