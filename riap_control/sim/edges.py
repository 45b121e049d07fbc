"""How far each wheel is from the road's own edges. It shares nothing with the fitted lane."""

import math

import numpy as np

from riap_control.config import Config
from riap_control.files.roads import Road


class EdgeJudge:
    """Follows four wheels along the road's points, with the widths that the road gives.

    Between two points that are far apart a bend could follow the chord or the arc, and a wheel is
    over the edge when it is so for both. Open ends go on straight.
    """

    def __init__(self, road: Road, config: Config, closed: bool) -> None:
        car = config.vehicle
        self._wheels = [
            (ahead, side * car.width / 2)
            for ahead in (car.front_axle, -car.rear_axle)
            for side in (1, -1)
        ]
        self._closed = closed
        self._wheelbase = car.wheelbase
        self._segments = _segments(road, config, closed)
        self._cursors: list[int] = []
        self._position = (math.inf, math.inf)

    def clearance(self, x: float, y: float, yaw: float) -> float:
        """The least distance from a wheel to its nearer edge; negative when one is over it."""
        if math.dist((x, y), self._position) > 20 * self._wheelbase:
            self._cursors = [self._nearest(x, y, yaw)] * 4
        self._position = (x, y)
        cos, sin = math.cos(yaw), math.sin(yaw)
        return min(
            self._room(wheel, x + ahead * cos - aside * sin, y + ahead * sin + aside * cos)
            for wheel, (ahead, aside) in enumerate(self._wheels)
        )

    def _nearest(self, x: float, y: float, yaw: float) -> int:
        x0, y0, cos, sin, length = self._segments[:, :5].T
        along = np.clip((x - x0) * cos + (y - y0) * sin, 0, length)
        distance = np.hypot(x0 + along * cos - x, y0 + along * sin - y)
        misaligned = 1 - cos * math.cos(yaw) - sin * math.sin(yaw)
        return int(np.argmin(distance + self._wheelbase * misaligned))

    def _room(self, wheel: int, x: float, y: float) -> float:
        count, index, moving = len(self._segments), self._cursors[wheel], 0
        for _ in range(count + 1):
            self._cursors[wheel] = index
            x0, y0, cos, sin, length, bend, *widths = self._segments[index].tolist()
            along = (x - x0) * cos + (y - y0) * sin
            move = 1 if along > length else -1 if along < 0 else 0
            at_end = not (self._closed or 0 <= index + move < count)
            if not move or move == -moving or at_end:
                break
            index, moving = (index + move) % count, move
        left, next_left, right, next_right = widths
        offset = (y - y0) * cos - (x - x0) * sin
        inside = min(max(along, 0.0), length)
        if not at_end:  # outside a corner, the corner itself is nearest
            offset = math.copysign(math.hypot(offset, along - inside), offset)
        share, arc = inside / length, -bend * inside * (length - inside) / 2
        return min(
            left + share * (next_left - left) + max(arc, 0.0) - offset,
            right + share * (next_right - right) - min(arc, 0.0) + offset,
        )


def _segments(road: Road, config: Config, closed: bool) -> np.ndarray:
    """Rows of start (2), direction (2), length, curvature, and left and right width at each end."""
    half = np.full(len(road.centre), config.lane.width / 2)
    left, right = (
        half if edge is None else np.hypot(*(edge - road.centre).T)
        for edge in (road.left, road.right)
    )
    kept = _apart(road.centre.tolist(), 0.1 * config.vehicle.wheelbase, closed)
    points, left, right = road.centre[kept], left[kept], right[kept]
    chords = np.diff(points, axis=0)
    length = np.hypot(*chords.T)
    heading = np.arctan2(chords[:, 1], chords[:, 0])
    turn = (heading - np.roll(heading, 1) + math.pi) % math.tau - math.pi
    before = 2 * turn / (length + np.roll(length, 1))
    after = np.roll(before, -1)
    if not closed:
        before[0], after[-1] = after[0], before[-1]
    # The gentler of the bends at its two ends, so that a straight before a corner stays straight.
    bend = np.where(abs(before) < abs(after), before, after) * (before * after > 0)
    widths = (left[:-1], left[1:], right[:-1], right[1:])
    return np.column_stack([points[:-1], chords / length[:, None], length, bend, *widths])


def _apart(points: list[list[float]], least: float, closed: bool) -> list[int]:
    """The points that are far enough apart to give a direction. A lap ends on its first."""
    kept = [0]
    for index, point in enumerate(points):
        if math.dist(point, points[kept[-1]]) >= least:
            kept.append(index)
    if len(kept) == 1:
        return [0, max(range(len(points)), key=lambda index: math.dist(points[index], points[0]))]
    if closed and math.dist(points[kept[-1]], points[0]) < least:
        kept.pop()
    return kept + [0] * closed
