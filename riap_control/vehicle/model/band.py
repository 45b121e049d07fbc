"""Θ̂ as a polygon: a box of both stiffnesses, cut by a band on front over rear."""

import math

import numpy as np

from riap_control.arrays import Array

Range = tuple[float, float]
OPEN: Range = (0.0, math.inf)


def cutting(box: Array, ratio: Range) -> Range:
    """`ratio`, with each end left open that takes nothing off the box."""
    (left, right), (bottom, top) = box.tolist()
    low, high = ratio
    return low if low > left / top else 0.0, high if high < right / bottom else math.inf


def vertices(box: Array, ratio: Range) -> Array:
    """The 4 to 6 corners, anticlockwise from the softest. The band must meet the box."""
    (left, right), (bottom, top) = tightened(box, ratio)
    low, high = ratio
    points = [(left, bottom), (right, bottom), (right, top), (left, top)]
    if low * top > left:
        points[3:] = [(min(low * top, right), top), (left, max(left / low, bottom))]
    if high * bottom < right:
        points[1:2] = [(max(high * bottom, left), bottom), (right, min(right / high, top))]
    return np.array(points)


def moved_inside(point: Array, box: Array, ratio: Range) -> Array:
    """`point`, or one near it on the polygon's edge."""
    (left, right), (bottom, top) = tightened(box, ratio)
    front = min(right, max(left, point[0]))
    rear = min(front / ratio[0] if ratio[0] else top, max(front / ratio[1], point[1]))
    return np.array([front, min(top, max(bottom, rear))])


def tightened(box: Array, ratio: Range) -> tuple[Range, Range]:
    """The smallest box around the polygon."""
    (left, right), (bottom, top) = box.tolist()
    low, high = ratio
    return (
        (max(left, low * bottom), min(right, high * top)),
        (max(bottom, left / high), min(top, right / low) if low else top),
    )
