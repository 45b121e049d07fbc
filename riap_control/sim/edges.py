"""How far each wheel is from the road's own edges. It shares nothing with the fitted lane.

Between two points of a bend the road may follow the chord or the arc, and a wheel is over the edge
when it is so for both. A short step backwards or sideways is a slip of the recording, and is left
out.
"""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.files.roads import Road

# Lengths are in wheelbases.
_APART = 0.1  # between points that give a direction
_JUMP = 20.0  # of the car in one step, after which it is looked for on the whole road
_SAME_PASS = 0.1  # by which a later pass must be nearer than an earlier one
_SLIP = 2.0  # the longest step that can be a slip of the recording, and not the road
_COURSE = 3.0  # to either side, over which the road's general direction is taken
_ACROSS = math.cos(math.radians(75))  # a short step at more than this angle to that is a slip
_END_CHORD = (0.25, 1.25)  # from an end: the stretch that gives a direction free of slips
_WINDOW = 500  # segments to either side in which a wheel's nearest one is sought


class EdgeJudge:
    """Follows four wheels along the road's points, with the widths that the road gives.

    Between two points that are far apart a bend could follow the chord or the arc, and a wheel is
    over the edge when it is so for both. Open ends go on straight. Recordings have slips, such
    as swapped rows or a jump of the fix: a point that makes no headway is left out.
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
        self._ends = [] if closed else _end_chords(self._segments, car.wheelbase)
        self._cursors: list[int] = []
        self._position = (math.inf, math.inf)

    def clearance(self, x: float, y: float, yaw: float) -> float:
        """The least distance from a wheel to its nearer edge; negative when one is over it."""
        if math.dist((x, y), self._position) > _JUMP * self._wheelbase:
            self._cursors = [self._nearest(x, y, yaw)] * 4
        self._position = (x, y)
        cos, sin = math.cos(yaw), math.sin(yaw)
        return min(
            self._follow(wheel, x + ahead * cos - aside * sin, y + ahead * sin + aside * cos)
            for wheel, (ahead, aside) in enumerate(self._wheels)
        )

    def _nearest(self, x: float, y: float, yaw: float) -> int:
        """Where the road runs over itself, as a lap recorded past its start: the first pass."""
        cos, sin = self._segments[:, 2:4].T
        misaligned = 1 - cos * math.cos(yaw) - sin * math.sin(yaw)
        cost = _distances(self._segments, x, y) + self._wheelbase * misaligned
        return int(np.argmax(cost <= cost.min() + _SAME_PASS * self._wheelbase))

    def _follow(self, wheel: int, x: float, y: float) -> float:
        """Move the wheel's cursor to the segment beside it, and return its room there."""
        count, index, moving = len(self._segments), self._cursors[wheel], 0
        for _ in range(count):
            x0, y0, cos, sin, length = self._segments[index, :5].tolist()
            along = (x - x0) * cos + (y - y0) * sin
            move = 1 if along > length else -1 if along < 0 else 0
            if not move or move == -moving or not (self._closed or 0 <= index + move < count):
                break
            index, moving = (index + move) % count, move
        room = self._room(index, x, y)
        if room < 0:  # at a kink the first segment beside the wheel need not be the nearest
            index = self._nearest_on_this_pass(index, x, y)
            room = self._room(index, x, y)
        self._cursors[wheel] = index
        return room

    def _nearest_on_this_pass(self, index: int, x: float, y: float) -> int:
        """Of the segments that are reached from `index` without going much further away."""
        count = len(self._segments)
        window = np.arange(index - _WINDOW, index + _WINDOW + 1)
        window = window % count if self._closed else np.clip(window, 0, count - 1)
        distance = _distances(self._segments[window], x, y)
        stretch = np.cumsum(distance > distance[_WINDOW] + self._wheelbase)
        return int(window[np.argmin(np.where(stretch == stretch[_WINDOW], distance, np.inf))])

    def _room(self, index: int, x: float, y: float) -> float:
        x0, y0, cos, sin, length, bend, *widths = self._segments[index].tolist()
        left, next_left, right, next_right = widths
        along = (x - x0) * cos + (y - y0) * sin
        offset = (y - y0) * cos - (x - x0) * sin
        inside = min(max(along, 0.0), length)
        share, arc = inside / length, -bend * inside * (length - inside) / 2
        left += share * (next_left - left) + max(arc, 0.0)
        right += share * (next_right - right) - min(arc, 0.0)
        # Outside a corner, the corner itself is nearest.
        offsets = [math.copysign(math.hypot(offset, along - inside), offset)]
        for (point, direction), end, onward in zip(self._ends, (0, -1), (-1, 1), strict=False):
            if index == end % len(self._segments):
                if onward * (along - inside) > 0:
                    offsets.append(offset)
                # The end segment may be a slip, so the road may also go on as it does near its end.
                tip = complex(x0, y0) - end * length * complex(cos, sin)
                if onward * ((complex(x, y) - tip) / direction).real > 0:
                    offsets.append(((complex(x, y) - point) / direction).imag)
        return max(min(left - offset, right + offset) for offset in offsets)


def _distances(segments: Array, x: float, y: float) -> Array:
    x0, y0, cos, sin, length = segments[:, :5].T
    along = np.clip((x - x0) * cos + (y - y0) * sin, 0, length)
    return np.hypot(x0 + along * cos - x, y0 + along * sin - y)


def _end_chords(segments: Array, wheelbase: float) -> list[tuple[complex, complex]]:
    """A point and a direction for the road near its start, and near its end."""
    starts, directions = segments[:, :2] @ [1, 1j], segments[:, 2:4] @ [1, 1j]
    points = np.r_[starts, starts[-1] + directions[-1] * segments[-1, 4]]
    along = np.r_[0.0, np.cumsum(segments[:, 4])]
    reach = wheelbase * np.array(_END_CHORD)
    chords = []
    for end, stations in ((0, reach), (-1, along[-1] - reach[::-1])):
        first, last = np.interp(stations, along, points)
        if segments[end, 4] >= wheelbase or first == last:
            chords.append((complex(starts[end]), complex(directions[end])))
        else:
            chords.append((complex(first), complex((last - first) / abs(last - first))))
    return chords


def _segments(road: Road, config: Config, closed: bool) -> np.ndarray:
    """Rows of start (2), direction (2), length, curvature, and left and right width at each end."""
    half = np.full(len(road.centre), config.lane.width / 2)
    left, right = (
        half if edge is None else np.hypot(*(edge - road.centre).T)
        for edge in (road.left, road.right)
    )
    wheelbase = config.vehicle.wheelbase
    kept = _apart(road.centre.tolist(), _APART * wheelbase, closed)
    kept = [kept[index] for index in _onward(road.centre[kept] @ [1, 1j], wheelbase, closed)]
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


def _onward(points: np.ndarray, wheelbase: float, closed: bool) -> list[int]:
    """The points, as x + iy, that a short step backwards or sideways does not lead to."""
    along = np.r_[0.0, np.cumsum(abs(np.diff(points)))]
    reach = min(_COURSE * wheelbase, along[-1] / 8)
    middles = (along[:-1] + along[1:]) / 2
    period = along[-1] if closed else None
    ahead, behind = (
        np.interp(middles + to, along, points, period=period) for to in (reach, -reach)
    )
    courses, line, kept = (ahead - behind).tolist(), points.tolist(), [0]
    for index, course in enumerate(courses, 1):
        step = line[index] - line[kept[-1]]
        headway = (step * course.conjugate()).real > _ACROSS * abs(step) * abs(course)
        if headway or abs(step) > _SLIP * wheelbase:
            kept.append(index)
    if len(kept) < 2 + 2 * closed:
        return list(range(len(line)))
    if closed:
        kept[-1] = len(line) - 1
    return kept
