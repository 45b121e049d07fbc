"""A set of stiffness as the controller holds it, and its division into cells.

A region is a (3, 2) array of [low, high]: the front stiffness, the rear one, and front over rear.
"""

from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.model import band
from riap_control.vehicle.model.band import Range

_ROUNDING = 1e-11
"""Relative. A cell's lower end is worked out from its centre, which rounds."""


def region_of(box: Array, ratio: Range = band.OPEN) -> Array:
    """`box`, cut by a band on the ratio. Each row is as narrow as the other two make it."""
    (left, right), (bottom, top) = box.tolist()
    ends = max(ratio[0], left / top), min(ratio[1], right / bottom)
    return np.array([*band.tightened(box, band.cutting(box, ratio)), ends])


def covers(region: Array, inner: Array) -> bool:
    (a, b), (c, d), (e, f) = region.tolist()
    (p, q), (r, s), (t, u) = inner.tolist()
    return bool(a <= p and q <= b and c <= r and s <= d and e <= t and u <= f)


@dataclass(frozen=True)
class Cells:
    """Boxes that together hold a region: columns of front stiffness, each split by the rear."""

    centre: Array
    upper: Array
    """(cells, 2)."""
    corners: list[int]
    """Those at the region's corners, where the tube is widest."""
    middle: Array
    """(2,): the stiffness to steer for, so that the tube is centred in a bend."""

    @property
    def spread(self) -> Array:
        """Each cell's half-widths over its upper ends."""
        return 1 - self.centre / self.upper

    def at_corners(self) -> "Cells":
        chosen = self.corners
        return Cells(self.centre[chosen], self.upper[chosen], list(range(len(chosen))), self.middle)

    def cover(self, region: Array) -> bool:
        """Whether every stiffness of the region is in some cell.

        Between two neighbouring front edges, the cells that span that strip must leave no hole in
        the region's range of rear stiffness there.
        """
        (left, right), (bottom, top), (low, high) = region.tolist()
        lower, upper = (
            (2 * self.centre - self.upper) * (1 - _ROUNDING),
            self.upper * (1 + _ROUNDING),
        )
        boxes = sorted(np.hstack((lower, upper)).tolist(), key=lambda box: box[1])
        edges = sorted({left, right, *(x for x in self.upper[:, 0].tolist() if left < x < right)})
        for start, end in zip(edges, edges[1:] or edges, strict=False):
            reached, needed = max(bottom, start / high), min(top, end / low)
            spanning = [box for box in boxes if box[0] <= start and end <= box[2]]
            for _, rear_low, _, rear_high in spanning:
                if rear_low <= reached:
                    reached = max(reached, rear_high)
            if reached <= needed:
                return False
        return True
