"""Divides a region of stiffness into cells. The model bank checks that they cover it."""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.model import band
from riap_control.vehicle.model.band import Range
from riap_control.vehicle.model.stiffness_set import Cells

_CELL_RATIOS = (1.135, 1.25)
"""The mean ratio of high to low within a cell. The front stiffness widens the tube more."""
_BATCH = 16
"""The predictor takes so many cells for the price of one, so they are refined to fill a batch."""
_FINEST = 0.4
_USUAL = 8
"""`control.cells` above this makes the cells smaller in proportion."""
_GRADING = (1.15, 1.3)
"""Soft tyres give the widest tubes, so their cells are the narrowest. 1 makes all alike."""


def partition(region: Array, most: int, finest: bool = False) -> Cells:
    """With at most `most` cells along each axle, and about half of `most`² in all.

    A narrow region gets fewer. The `finest` are half a batch more; others gain little.
    """

    def count(size: float) -> int:
        return sum([column[2] for column in _columns(region, most, size)])

    size = usual = min(_USUAL / most, 1.0)
    needed, limit = _in_batches(count(size)), _in_batches(most**2 / 2)
    room = min(needed + finest * _BATCH // 2, limit)
    while count(size) > room:
        size *= 1.05
    # Bisect for the finest size that fits.
    sizes = [size * 0.95**i for i in range(1 + int(math.log(_FINEST * usual / size, 0.95)))]
    fits, too_fine = 0, len(sizes)
    while too_fine - fits > 1:
        trial = (fits + too_fine) // 2
        fits, too_fine = (trial, too_fine) if count(sizes[trial]) <= room else (fits, trial)
    boxes = [
        (front, piece)
        for front, rear, pieces in _columns(region, most, sizes[fits])
        for piece in _pieces(*rear, pieces, _GRADING[1])
    ]
    lower, upper = np.array(boxes).transpose(2, 0, 1)
    centre, box, ratio = (lower + upper) / 2, region[:2], (region[2, 0], region[2, 1])
    distance = np.log(band.vertices(box, ratio)[:, None] / np.sqrt(lower * upper))
    outside = (np.abs(distance) - np.log(upper / lower) / 2).max(axis=2)
    # The error in a bend goes with compliance, and the soft front cells have the wider tubes.
    middle = 1 / ((np.array([[0.6, 0.4], [0.5, 0.5]]) / box).sum(axis=1))
    # Cells overhang the band. The one that oversteers the most need not be at a corner.
    nervous = (upper[:, 0] / lower[:, 1] * (1 - 1e-6 * np.arange(len(boxes)))).argmax()
    corners = np.unique([*outside.argmin(axis=1), nervous]).tolist()
    return Cells(centre, upper, corners, band.moved_inside(middle, box, ratio))


def _in_batches(cells: float) -> int:
    return math.ceil(cells / _BATCH) * _BATCH


def _columns(region: Array, most: int, size: float) -> list[tuple[Range, Range, int]]:
    """For each column: its front range, its rear range, and the count of cells in it."""
    (left, right), (bottom, top), (low, high) = region.tolist()
    columns, per_front, per_rear = [], _CELL_RATIOS[0] ** size, _CELL_RATIOS[1] ** size
    for front in _pieces(left, right, _count(left, right, per_front, most), _GRADING[0]):
        rear = (
            min(max(bottom, front[0] / high * (1 - 1e-12)), top),
            max(min(top, front[1] / low * (1 + 1e-12)), bottom),
        )
        columns.append((front, rear, _count(*rear, per_rear, most)))
    return columns


def _count(low: float, high: float, ratio: float, most: int) -> int:
    return min(max(math.ceil(math.log(high / low, ratio)), 1), most)


def _pieces(low: float, high: float, count: int, grading: float) -> list[Range]:
    edges = [low * (high / low) ** ((i / count) ** grading) for i in range(count)] + [high]
    return list(zip(edges, edges[1:], strict=False))
