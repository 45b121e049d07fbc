"""Keeping the few bounds on one balance that cut deepest. `membership` defines f and r."""

import math

from riap_control.vehicle.estimation.axles import Range

Row = tuple[float, float, float, float, float]
"""(F, R, S, Z, time), for F·f + R·r - S·|f - r| ± constant ≤ Z."""
Equation = tuple[float, ...]
"""(F, R, Z, dF, dR, dZ, S), for |F·f + R·r + constant - Z| ≤ dF·f + dR·r + dZ + S·|f - r|."""
Line = tuple[float, float, float, float]
"""The likeliest f and r, and the slip of each axle at no load."""

_NO_BOUND = (0.0, 0.0, 0.0, math.inf, 0.0)
# An edge is probed between these shares of the likeliest stiffness away from it: from inside the
# default `estimator.margin` to outside the default prior.
_NEAREST, _FURTHEST = 0.05, 0.4


class _Edge:
    """The most telling upper and lower bounds at one edge of the set.

    The constant cancels from their sum, so the best pair is the best of each at the edge itself,
    whichever bends or straights they come from. `probe` follows the edge as it closes in.
    """

    def __init__(self, tilt: Range, trust: float, drift: float, apart: float) -> None:
        """`tilt` leads from the likeliest pair towards the edge."""
        self._tilt, self._trust, self._drift, self._apart = tilt, trust, drift, apart
        self._kept: tuple[list[Row], list[Row]] = ([], [])
        self._reach = _FURTHEST
        self.probe = (0.0, 0.0)
        self.bars = [-math.inf, -math.inf]
        """The room that a new upper or lower bound must beat, which spares most the comparison."""

    def offer(self, row: Row, side: int) -> None:
        """`side` is 0 for an upper bound and 1 for a lower one."""
        kept, time, (f, r) = self._kept[side], row[4], self.probe
        rivals = [old for old in kept if time - old[4] < self._apart]
        if not rivals and len(kept) < 2:
            kept.append(row)
            return
        room, weakest = max([(_room(self._aged(old, time), f, r), old) for old in rivals or kept])
        if _room(row, f, r) < room:
            kept[kept.index(weakest)] = row

    def half_plane(self, time: float, line: Line, constant: float, limit: Row) -> Row:
        """The sum of an upper and a lower bound. `limit` is that on the constant itself."""
        f, r = line[0], line[1]
        towards = (f * self._tilt[0], r * self._tilt[1])
        self.probe = (f + self._reach * towards[0], r + self._reach * towards[1])
        a = self._confirmed(0, time, line, constant, limit)
        b = self._confirmed(1, time, line, -constant, limit)
        plane = (a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], time)
        room, left = _room(plane, f, r), _room(plane, *self.probe)
        reach = self._reach * room / (room - left) if room > left else _FURTHEST
        self._reach = min(max(reach, _NEAREST), _FURTHEST)
        return plane

    def _aged(self, row: Row, time: float) -> Row:
        front, rear, skew, value, then = row
        share = self._drift * (time - then)
        front -= share * (abs(front) + skew)
        return front, rear - share * (abs(rear) + skew), skew, value, then

    def _confirmed(self, side: int, time: float, line: Line, constant: float, limit: Row) -> Row:
        kept, (f, r), rooms = self._kept[side], self.probe, []
        for old in tuple(kept):
            row = self._aged(old, time)
            if _room(row, line[0], line[1]) < constant:
                kept.remove(old)
            else:
                rooms.append((_room(row, f, r), row))
        if len(rooms) < 2:
            self.bars[side] = room = math.inf
            row = _NO_BOUND
        else:
            (least, row), (self.bars[side], _) = sorted(rooms)
            room = max(least, self.bars[side] - self._trust)
            row = (*row[:3], row[3] + room - least, row[4])
        binds = _room(limit, f, r) < room and _room(limit, line[0], line[1]) >= constant
        return limit if binds else row


class Balance:
    """The bounds on one balance, kept at the two edges that it cuts.

    Three rules weaken bounds, which only widens the set. Each place keeps two, from different
    moments, and the better may pass the other by `trust` at most, so that one outlier cuts little.
    A bound that excludes the least-squares fit is thrown out. Bounds loosen with age, by the drift.
    """

    def __init__(
        self, weights: Range, tilt: Range, limit: Row, trust: float, ageing: Range
    ) -> None:
        """`ageing` is the drift, and the time that sets two moments apart."""
        self._weights, self._limit = weights, limit
        self._tilts, self._settings = (tilt, (-tilt[0], -tilt[1])), (trust, *ageing)
        self.clear()

    def clear(self) -> None:
        self._edges = [_Edge(tilt, *self._settings) for tilt in self._tilts]

    def add(self, equation: Equation, time: float, line: Line) -> bool:
        """False if the equation excludes the fit, and so is not used."""
        front, rear, value, front_error, rear_error, error, skew = equation
        f, r = line[0], line[1]
        slack = front_error * f + rear_error * r + error + skew * abs(f - r)
        if abs(front * f + rear * r + self._constant(line) - value) > slack:
            return False
        for edge in self._edges:
            f, r = edge.probe
            slack = front_error * f + rear_error * r + error + skew * abs(f - r)
            miss = front * f + rear * r - value
            if slack - miss < edge.bars[0]:
                edge.offer((front - front_error, rear - rear_error, skew, error + value, time), 0)
            if slack + miss < edge.bars[1]:
                edge.offer((-front - front_error, -rear - rear_error, skew, error - value, time), 1)
        return True

    def half_planes(self, time: float, line: Line) -> list[Row]:
        """One for each edge, in which the constant has cancelled."""
        constant = self._constant(line)
        planes = [edge.half_plane(time, line, constant, self._limit) for edge in self._edges]
        return [plane for plane in planes if plane[3] < math.inf]

    def _constant(self, line: Line) -> float:
        return -self._weights[0] * line[0] * line[2] - self._weights[1] * line[1] * line[3]


def _room(row: Row, f: float, r: float) -> float:
    return row[3] - row[0] * f - row[1] * r + row[2] * abs(f - r)
