"""A lane as the controller uses it: a smooth centre line with the room on either side.

The line is a chain of short cells of equal length, each a clothoid, so a look-up costs the same on
any lane. Distance along it is `s`. It runs on over the laps of a closed lane, and straight on past
the ends of an open one.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.vehicle.lane.line import CELLS_PER_WHEELBASE, CentreLine
from riap_control.vehicle.lane.points import read_points
from riap_control.vehicle.lane.speeds import SpeedLimits, place_speeds


class Projection(NamedTuple):
    """A pose in the lane's coordinates. Left is positive."""

    progress: float
    lateral_error: float
    heading_error: float
    """Within ±π."""
    heading: float
    """Of the lane, at `progress`."""


def fit_lane(
    centre: ArrayLike,
    left: ArrayLike | None = None,
    right: ArrayLike | None = None,
    *,
    config: Config,
    speeds: ArrayLike | None = None,
) -> "Lane":
    """Fit (n, 2) arrays of points. An `InputError` names what is wrong with them.

    `speeds` has the most that is allowed from each point of `centre` on.
    """
    # Imported late: a node that is handed its lanes saves the memory of the fit's libraries.
    from riap_control.vehicle.lane.edges import edge_room
    from riap_control.vehicle.lane.fit import fit_centre

    wheelbase = config.vehicle.wheelbase
    points = read_points(centre, "the lane centre", wheelbase)
    edges = {
        side: read_points(edge, f"the {side} edge", wheelbase)
        for side, edge in (("left", left), ("right", right))
        if edge is not None
    }
    origin = complex(points[0])
    line = fit_centre(points, origin, config)
    unmarked = np.maximum(config.lane.width / 2 - line.cell_error, 0.0)
    left_room, right_room = (
        edge_room(line, edges[side] - origin, side, unmarked) if side in edges else unmarked
        for side in ("left", "right")
    )
    lane = Lane(line, origin, left_room, right_room)
    if speeds is not None:
        lane.speed_limits = place_speeds(lane.project, lane.length, lane.closed, centre, speeds)
    return lane


class Tables(NamedTuple):
    """A lane as kernel/model/car.h reads it."""

    shape: tuple[int, bool, float, float]
    heading: Array
    curvature: Array
    slope: Array
    least: Array


class Lane:
    """Made by `fit_lane`. It never changes, so threads can share it, and it can be pickled."""

    speed_limits: SpeedLimits | None = None

    def __init__(self, line: CentreLine, origin: complex, left: Array, right: Array) -> None:
        self._count = len(left)
        self._step = line.step
        self._closed = line.closed
        self._fit_error = line.fit_error
        self._origin = origin
        self._scale = CELLS_PER_WHEELBASE * line.step
        self._lap_turn = float(line.heading[-1] - line.heading[0])
        # Each table has one more cell at either end: the straight extensions of an open lane.
        slope = np.diff(line.curvature) / line.step
        start = np.diff(line.heading) / line.step - slope * line.step / 2
        end = start + slope * line.step
        behind = line.position[0] - line.step * cmath.exp(1j * line.heading[0])
        self._position = np.r_[behind, line.position]
        self._heading = np.r_[line.heading[0], line.heading]
        self._curvature = np.r_[0.0, start, 0.0]
        self._slope = np.r_[0.0, slope, 0.0]
        self._least = np.pad(
            [np.minimum(start, end), -np.maximum(start, end), left, right], ((0, 0), (1, 1)), "edge"
        )
        self._least[:2, [0, -1]] = 0.0
        self._coarse = line.position[::CELLS_PER_WHEELBASE].copy()

    @property
    def length(self) -> float:
        """From the first point to the last, or once round a closed lane."""
        return self._count * self._step

    @property
    def closed(self) -> bool:
        return self._closed

    @property
    def fit_error(self) -> float:
        """The largest distance of the given points from the fitted line."""
        return self._fit_error

    @property
    def tables(self) -> Tables:
        shape = (self._count, self._closed, self._step, self._lap_turn)
        return Tables(shape, self._heading, self._curvature, self._slope, self._least)

    def curvature(self, s: ArrayLike) -> Array:
        cell, u, _ = self._cells(s)
        return self._curvature[cell] + self._slope[cell] * u

    def curvature_at(self, s: float) -> float:
        """`curvature` for one place, which is quicker."""
        return self._frame(0j, s)[3]

    def heading(self, s: ArrayLike) -> Array:
        """The integral of the curvature, so never wrapped."""
        cell, u, turned = self._cells(s)
        return (
            turned + self._heading[cell] + u * (self._curvature[cell] + self._slope[cell] * u / 2)
        )

    def pose(self, s: ArrayLike) -> tuple[Array, Array, Array]:
        """x, y and heading of the centre line."""
        cell, u, turned = self._cells(s)
        heading, bend, twist = self._heading[cell], self._curvature[cell] * u, self._slope[cell] * u
        chord = u * (1 - bend**2 / 24) * np.exp(1j * (heading + bend / 2 + twist * u / 6))
        point = self._position[cell] + chord + self._origin
        return point.real, point.imag, turned + heading + bend + twist * u / 2

    def edges(self, s: ArrayLike) -> tuple[Array, Array]:
        """The room to the left and to the right."""
        cell = self._cells(s)[0]
        return self._least[2, cell], self._least[3, cell]

    def bounds(self, start: ArrayLike, end: ArrayLike) -> tuple[Array, Array, Array, Array]:
        """Bounds over each [start[i], end[i]]: curvature low and high, least room left and right.

        The cost grows with the stretch that the intervals cover, not with the lane.
        """
        low, high = np.minimum(start, end), np.maximum(start, end)
        if low.size == 0:
            return low, low, low, low
        cells = np.empty((low.size, 2))
        cells[:, 0], cells[:, 1] = low.ravel(), high.ravel()
        cells = np.floor(cells.ravel() / self._step)
        first, last = cells.min(), cells.max()
        if first >= 0 and last < self._count:
            table = self._least[:, int(first) + 1 : int(last) + 3]
        else:
            cells, first, table = self._beyond_ends(cells, first, last)
        cuts = (cells - first).astype(np.intp)
        cuts[1::2] += 1
        least = np.minimum.reduceat(table, cuts, axis=1)[:, ::2].reshape(4, *low.shape)
        return least[0], -least[1], least[2], least[3]

    def sharpest(self, start: float, end: float) -> float:
        """The largest |curvature| over an interval; quicker than `bounds` for a single one."""
        first, last = start / self._step, end / self._step
        if self._closed:
            laps = first // self._count * self._count
            first, last = first - laps, last - laps
        if 0 <= first <= last < self._count:
            return -float(self._least[:2, int(first) + 1 : int(last) + 2].min())
        low, high, _, _ = self.bounds(start, end)
        return max(float(high), -float(low))

    def project(self, x: float, y: float, yaw: float, hint: float | None = None) -> Projection:
        """The nearest place on the lane; `hint` is the last progress.

        The hint keeps progress continuous over laps and crossings. Without one, or when it does
        not lead to a place where the car is in the lane, the whole lane is searched by distance
        and heading.
        """
        if not math.isfinite(x + y + yaw):
            return Projection(math.nan, math.nan, math.nan, math.nan)
        point = complex(x, y) - self._origin
        if hint is None or not abs(hint) < 1e12:
            return self._search(point, yaw, None)[0]
        near, cost, plausible = self._descend(point, yaw, float(hint))
        if plausible:
            return near
        found, found_cost = self._search(point, yaw, hint)
        return found if found_cost < cost - self._scale / 4 else near

    def _cells(self, s: ArrayLike) -> tuple[np.ndarray, Array, Array | float]:
        """The cell of each s, the distance into it, and the heading gained in earlier laps."""
        along = np.asarray(s, dtype=float)
        turned: Array | float = 0.0
        lowest, highest = -1, self._count
        if self._closed:
            laps = np.floor(along / self.length)
            along, turned = along - laps * self.length, laps * self._lap_turn
            lowest, highest = 0, self._count - 1
        cell = np.fmin(np.fmax(np.floor(along / self._step), lowest), highest)
        return cell.astype(np.intp) + 1, along - cell * self._step, turned

    def _beyond_ends(self, cells: Array, first: float, last: float) -> tuple[Array, float, Array]:
        """For `bounds`: the cells, the first of them, and a table from that one past the last."""
        count = self._count
        if not self._closed:
            if not first <= last:  # NaN could be anywhere
                cells[::2], cells[1::2] = np.fmax(cells[::2], -1), np.fmin(cells[1::2], count)
                first, last = -1, count
            first, last = min(max(first, -1), count), min(max(last, -1), count)
            table = self._least.take(np.arange(int(first) + 1, int(last) + 3), 1, mode="clip")
            return np.minimum(np.maximum(cells, -1), count), first, table
        if not last - first < 2 * count:
            spans = np.fmin(cells[1::2] - cells[::2], count)
            cells[::2] = np.nan_to_num(cells[::2], posinf=0, neginf=0) % count
            cells[1::2] = cells[::2] + spans
            first, last = 0, 2 * count
        return cells, first, self._least.take(np.arange(int(first), int(last) + 2) % count + 1, 1)

    def _descend(self, point: complex, yaw: float, s: float) -> tuple[Projection, float, bool]:
        """Newton's method from `s`: the foot, its cost, and whether the car is in the lane."""
        for _ in range(30):
            cell, offset, heading, curvature = self._frame(point, s)
            move = offset.real / max(1 - curvature * offset.imag, 0.2)
            if abs(move) < 1e-4 * self._scale:
                s, heading = s + move, heading + curvature * move
                offset = complex(0.0, offset.imag)
                break
            longest = max(0.3 / max(abs(curvature), 1e-9), self._step)
            s += min(max(move, -longest), longest)
        else:
            cell, offset, heading, curvature = self._frame(point, s)
        error = math.remainder(yaw - heading, math.tau)
        outside = 0.0 if self._closed else max(-s, s - self.length, 0.0)
        cost = math.hypot(abs(offset), outside) + self._misalignment(math.cos(error))
        room = self._least.item(2 if offset.imag > 0 else 3, cell)
        plausible = abs(offset) <= room and abs(error) < 0.8 and outside < 2 * self._scale
        return Projection(s, offset.imag, error, heading), cost, plausible

    def _frame(self, point: complex, s: float) -> tuple[int, complex, float, float]:
        """`pose` for one s, in plain floats: the cell, the point seen from there, heading and κ."""
        laps = 0.0
        if self._closed:
            laps, s = divmod(s, self._count * self._step)
        cell = min(max(math.floor(s / self._step), -1), self._count - self._closed) + 1
        u = s - (cell - 1) * self._step
        heading, curvature = self._heading.item(cell), self._curvature.item(cell)
        bend, twist = curvature * u, self._slope.item(cell) * u
        chord = cmath.rect(u * (1 - bend * bend / 24), heading + bend / 2 + twist * u / 6)
        heading += bend + twist * u / 2
        offset = (point - self._position.item(cell) - chord) * cmath.rect(1.0, -heading)
        return cell, offset, heading + laps * self._lap_turn, curvature + twist

    def _search(self, point: complex, yaw: float, hint: float | None) -> tuple[Projection, float]:
        """The best place on the whole lane, in the lap that is nearest to `hint`, and its cost."""
        around = self.length / 2 - self._scale if hint is None else hint
        distance = np.abs(self._coarse - point)
        near = np.flatnonzero(distance <= distance.min() + self._misalignment(-1.0) + self._scale)
        heading = self._heading[near * CELLS_PER_WHEELBASE + 1]
        cost = distance[near] + 1.5 * self._scale * (1 - np.cos(yaw - heading))
        results = []
        for s in (near[np.argsort(cost, kind="stable")[:4]] * self._scale).tolist():
            found, found_cost, _ = self._descend(point, yaw, s)
            if self._closed:
                lap = round((around - found.progress) / self.length)
                found = found._replace(
                    progress=found.progress + lap * self.length,
                    heading=found.heading + lap * self._lap_turn,
                )
            results.append((found, found_cost))
        # Of places that fit equally well, as where a lane is driven twice, the nearest or first.
        good = min(cost for _, cost in results) + self._scale / 100
        return min(results, key=lambda r: (r[1] > good, abs(r[0].progress - (hint or 0.0))))

    def _misalignment(self, cosine: float) -> float:
        """The distance that a heading error counts for."""
        return 1.5 * self._scale * (1 - cosine)
