"""Set membership: every pair of stiffnesses that explains the data within the bounds.

With f and r each axle's stiffness over its own mass, the model gives two balances:

    lateral   share_f · f · slip_f + share_r · r · slip_r + constant = ay
    yaw       f · slip_f - r · slip_r + constant = (arm_f - arm_r) · ṙ

They are used as they stand, and not solved for each axle's force. The lateral one then holds at
every instant without ṙ, and the error of vy all but cancels from the yaw one, so few errors must
be near their bounds together for a sample to cut deep. The constants hold the steering offset
and the bank. They are free, and cancel when an upper bound is added to a lower one.
"""

import math
from collections.abc import Sequence

from riap_control.config import Config
from riap_control.vehicle.estimation.band import OPEN
from riap_control.vehicle.estimation.car import Car, Range
from riap_control.vehicle.estimation.windows import Window

_Row = tuple[float, float, float, float, float]
"""(F, R, S, Z, time), for F·f + R·r - S·|f - r| ± constant ≤ Z."""
_Polygon = list[tuple[float, float]]
Line = tuple[float, float, float, float]
"""The likeliest f and r, and the slip of each axle at no load."""

UNBOUNDED = (OPEN, OPEN, OPEN)


class _Balance:
    """The most telling upper and lower bounds on one balance, for left bends, right ones and none.

    Dropping a bound only widens the set, and three rules drop them. Each place keeps two, from
    different moments, and the weaker counts, so that one outlier cuts nothing. A bound that
    excludes the least-squares fit is thrown out. Bounds loosen with age, by the drift.
    """

    def __init__(self, weights: Range, tilt: Range, limit: _Row, drift: float, apart: float):
        """`tilt` leads from the likeliest pair to the edge that a left bend's upper bound cuts."""
        self._weights, self._tilt, self._limit = weights, tilt, limit
        self._drift, self._apart = drift, apart
        self.clear()

    def clear(self) -> None:
        self._kept: dict[tuple[int, int], list[_Row]] = {
            (sign, bend): [] for sign in (1, -1) for bend in (1, 0, -1)
        }
        # The room that a new bound must beat. It spares most samples the full comparison.
        self._bar = dict.fromkeys(self._kept, math.inf)

    def add(self, centre: _Row, errors: tuple[float, float, float], bend: int, line: Line) -> None:
        """`centre` is the balance itself, and `errors` are those of its F, R and Z."""
        front, rear, skew, value, time = centre
        f, r = line[0], line[1]
        slack = errors[0] * f + errors[1] * r + errors[2] + skew * abs(f - r)
        miss = front * f + rear * r + self._constant(line) - value
        if abs(miss) > slack:
            return
        # Only the side that the sample leans to can be among the most telling.
        sign = 1 if miss > 0 else -1
        for side in (sign, -sign) if abs(miss) < slack / 4 else (sign,):
            row = (side * front - errors[0], side * rear - errors[1], skew)
            self._offer((*row, side * value + errors[2], time), side, bend, line)

    def half_planes(self, time: float, line: Line) -> list[_Row]:
        """Sums of an upper and a lower bound, in which the constant has cancelled."""
        upper, lower = self._confirmed(1, time, line), self._confirmed(-1, time, line)
        return [
            (a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], time)
            for bend, a in upper
            for other, b in lower
            if bend != other
        ]

    def _constant(self, line: Line) -> float:
        return -self._weights[0] * line[0] * line[2] - self._weights[1] * line[1] * line[3]

    def _probe(self, lean: int, line: Line) -> Range:
        return line[0] * (1 + lean * self._tilt[0]), line[1] * (1 + lean * self._tilt[1])

    def _aged(self, row: _Row, time: float) -> _Row:
        front, rear, skew, value, then = row
        share = self._drift * (time - then)
        front -= share * (abs(front) + skew)
        return front, rear - share * (abs(rear) + skew), skew, value, then

    def _offer(self, row: _Row, sign: int, bend: int, line: Line) -> None:
        kept, time = self._kept[sign, bend], row[4]
        f, r = self._probe(sign * bend, line)
        if _room(row, f, r) > self._bar[sign, bend]:
            return
        rivals = [old for old in kept if time - old[4] < self._apart]
        if not rivals and len(kept) < 2:
            kept.append(row)
            return
        room, weakest = max([(_room(self._aged(old, time), f, r), old) for old in rivals or kept])
        if _room(row, f, r) < room:
            kept[kept.index(weakest)] = row

    def _confirmed(self, sign: int, time: float, line: Line) -> list[tuple[int, _Row]]:
        constant = sign * self._constant(line)
        rows = [(0, self._limit)] if _room(self._limit, line[0], line[1]) >= constant else []
        for bend in (0, 1, -1):
            kept = self._kept[sign, bend]
            aged = [self._aged(row, time) for row in kept]
            for old, row in zip(tuple(kept), aged, strict=True):
                if _room(row, line[0], line[1]) < constant:
                    kept.remove(old)
            self._bar[sign, bend] = math.inf
            if len(kept) == 2:
                f, r = self._probe(sign * bend, line)
                self._bar[sign, bend], weaker = max([(_room(row, f, r), row) for row in aged])
                rows = [*rows, (bend, weaker)] if bend else [(bend, weaker)]
        return rows


class StiffnessSet:
    """Both balances, and the ranges of what they leave."""

    def __init__(self, config: Config, car: Car) -> None:
        settings, mass = config.estimator, config.vehicle.mass
        self._bounds, self._vehicle = config.bounds, config.vehicle
        self.offset = settings.max_steering_offset
        """The largest steering offset that is still possible."""
        self._shares = (car.front.mass / mass, car.rear.mass / mass)
        self._arms = car.front.arm - car.rear.arm
        front, rear = config.vehicle.front_axle, config.vehicle.rear_axle
        self._stiffest = 1.5 * (front / car.front.prior[0] + rear / car.rear.prior[0])
        self._bend = config.tyres.linear_limit / 8
        ageing = (settings.drift, 0.25 * car.scale)
        limit = (-self._shares[0] * self.offset, 0.0, 0.0, settings.max_bank, 0.0)
        self._lateral = _Balance(self._shares, (0.15, 0.15), limit, *ageing)
        limit = (-self.offset, 0.0, 0.0, 0.0, 0.0)
        self._yaw = _Balance((1.0, -1.0), (0.07, -0.07), limit, *ageing)
        self.clear()

    def clear(self) -> None:
        self._lateral.clear()
        self._yaw.clear()
        self._planes: list[list[_Row]] = [[], []]
        self.ranges: tuple[Range, Range, Range] = UNBOUNDED
        """The compliances, front and rear, and rear over front."""

    def add(self, window: Window, line: Line, lateral: bool, yaw: bool) -> None:
        """Take the window's lateral balance, its yaw balance, or both."""
        terms, bounds, car = window.terms, self._bounds, self._vehicle
        sliding, yawing = bounds.lateral_velocity * terms.slowness, bounds.yaw_rate * terms.slowness
        # Load transfer and the turned wheels scale a slip by something between 1 and 1 + change.
        change = window.front_shift / 2
        front = terms.front_slip * (1 + change - terms.projection)
        doubt = abs(change) + terms.projection
        front_error = window.front_error + sliding + car.front_axle * yawing + self.offset
        front_error = window.front_error + doubt * (abs(terms.front_slip) + 2 * front_error)
        change = window.rear_shift / 2
        rear = terms.rear_slip * (1 + change)
        rear_error = terms.rear_error + sliding + car.rear_axle * yawing
        rear_error = terms.rear_error + abs(change) * (abs(terms.rear_slip) + 2 * rear_error)
        bend = (window.ay > self._bend) - (window.ay < -self._bend)
        if lateral:
            ahead, behind = self._shares
            skew = ahead * car.front_axle * yawing
            self._lateral.add(
                (ahead * front, behind * rear, skew, window.ay, window.time),
                (
                    ahead * (front_error + sliding),
                    behind * (rear_error + sliding),
                    window.ay_error + bounds.lateral_disturbance,
                ),
                bend,
                line,
            )
        if yaw:
            # The first yaw rate's error enters the slips and ṙ with opposite signs, so the two
            # ends together cost only the larger of their two effects.
            ends = 2 * window.end_weight * yawing
            excess = max(
                self._stiffest * ends - 2 * self._arms * bounds.yaw_rate / window.span, 0.0
            )
            yawing -= ends
            self._yaw.add(
                (front, -rear, sliding, self._arms * window.turning, window.time),
                (
                    front_error + car.front_axle * yawing,
                    rear_error + car.rear_axle * yawing,
                    self._arms * (window.turning_error + bounds.yaw_disturbance) + excess,
                ),
                bend,
                line,
            )

    def gather(self, which: int, time: float, line: Line) -> None:
        """Bring the half-planes of the lateral (0) or the yaw (1) balance up to date."""
        self._planes[which] = (self._lateral, self._yaw)[which].half_planes(time, line)

    def intersect(self, front: Range, rear: Range) -> bool:
        """Work out `ranges` inside these compliances. False if nothing there fits the data."""
        left, right, bottom, top = 1 / front[1], 1 / front[0], 1 / rear[1], 1 / rear[0]
        box = [(left, bottom), (right, bottom), (right, top), (left, top)]
        corners: _Polygon = []
        # |f - r| is linear on either side of the diagonal.
        for side in (1, -1):
            polygon = _clipped(box, -side, side, 0.0)
            for f, r, skew, value, _ in self._planes[0] + self._planes[1]:
                polygon = _clipped(polygon, f - side * skew, r + side * skew, value)
            corners += polygon
        if corners:
            fronts, rears = zip(*corners, strict=True)
            self.ranges = (
                _inverse(fronts, left, right),
                _inverse(rears, bottom, top),
                _inverse([r / f for f, r in corners], bottom / right, top / left),
            )
        else:
            self.ranges = UNBOUNDED
        return bool(corners)


def _room(row: _Row, f: float, r: float) -> float:
    return row[3] - row[0] * f - row[1] * r + row[2] * abs(f - r)


def _clipped(polygon: _Polygon, a: float, b: float, limit: float) -> _Polygon:
    """The part of a convex polygon where a·x + b·y ≤ limit."""
    for x, y in polygon:
        if a * x + b * y > limit:
            break
    else:
        return polygon
    kept = []
    last_x, last_y = polygon[-1]
    last_over = a * last_x + b * last_y - limit
    for x, y in polygon:
        over = a * x + b * y - limit
        if (over > 0) != (last_over > 0):
            share = last_over / (last_over - over)
            kept.append((last_x + share * (x - last_x), last_y + share * (y - last_y)))
        if over <= 0:
            kept.append((x, y))
        last_x, last_y, last_over = x, y, over
    return kept


def _inverse(values: Sequence[float], low: float, high: float) -> Range:
    """The range of 1 / value. An end that only the search box gave stays open."""
    least, most = min(values), max(values)
    return (1 / most if most < high else 0.0), (1 / least if least > low else math.inf)
