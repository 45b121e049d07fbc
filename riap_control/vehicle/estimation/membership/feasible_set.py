"""Set membership: every pair of stiffnesses that explains the data within the bounds.

With f and r each axle's stiffness over its own mass, the model gives two balances:

    lateral   share_f · f · slip_f + share_r · r · slip_r + constant = ay
    yaw       f · slip_f - r · slip_r + constant = (arm_f - arm_r) · ṙ

They are used as they stand, and not solved for each axle's force. The lateral one then holds at
every instant without ṙ, and the error of vy all but cancels from the yaw one, so few errors must
be near their bounds together for a sample to cut deep. The constants hold the steering offset
and the bank. They are free, and cancel when an upper bound is added to a lower one. A bank that
changes is no constant: unless ay is an accelerometer's, it counts as an error of the lateral one.
"""

import math
from collections.abc import Sequence

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range
from riap_control.vehicle.estimation.membership.balance import Balance, Equation, Line, Row
from riap_control.vehicle.estimation.membership.windows import Window
from riap_control.vehicle.model.band import OPEN

_Polygon = list[tuple[float, float]]

UNBOUNDED = (OPEN, OPEN, OPEN)
# The share of the disturbance's bound that one sample may cut without another to back it: little
# enough for `estimator.margin` to absorb an outlier.
TRUST = 1 / 3
APART = 0.25  # s at full size; samples further apart share no short window, and so no outlier
# The directions in (f, r), as shares, in which each balance cuts the set. The second has half the
# length, since it changes the ratio through both axles.
_BOTH_STIFFER, FRONT_OVER_REAR = (1.0, 1.0), (0.5, -0.5)


class StiffnessSet:
    """Both balances, and the ranges of what they leave."""

    def __init__(self, config: Config, car: Axles) -> None:
        settings, mass = config.estimator, config.vehicle.mass
        self._bounds, self._vehicle = config.bounds, config.vehicle
        self.offset = settings.max_steering_offset
        """The largest steering offset that is still possible."""
        self._shares = (car.front.mass / mass, car.rear.mass / mass)
        self._arms = car.front.arm - car.rear.arm
        ageing = (settings.drift, APART * car.scale)
        limit = (-self._shares[0] * self.offset, 0.0, 0.0, settings.max_bank, 0.0)
        trust = TRUST * config.bounds.lateral_disturbance
        self._lateral = Balance(self._shares, _BOTH_STIFFER, limit, trust, ageing)
        limit = (-self.offset, 0.0, 0.0, 0.0, 0.0)
        trust = TRUST * config.bounds.yaw_disturbance * self._arms
        self._yaw = Balance((1.0, -1.0), FRONT_OVER_REAR, limit, trust, ageing)
        self.clear()

    def clear(self) -> None:
        self._lateral.clear()
        self._yaw.clear()
        self._mean: Equation = (0.0,) * 7
        self._mean_time, self._closing = -math.inf, 0.0
        self._planes: list[list[Row]] = [[], []]
        self.ranges: tuple[Range, Range, Range] = UNBOUNDED
        """The compliances, front and rear, and rear over front."""

    def add_lateral(self, window: Window, line: Line) -> None:
        """Take the lateral balance of a window or an instant."""
        front, rear, front_error, rear_error, sliding, yawing = self._slips(window)
        ahead, behind = self._shares
        equation = (
            ahead * front, behind * rear, window.ay,
            ahead * (front_error + sliding), behind * (rear_error + sliding),
            window.ay_error + self._bounds.lateral_disturbance + window.changing_bank,
            ahead * self._vehicle.front_axle * yawing,
        )  # fmt: skip
        self._lateral.add(equation, window.time, line)

    def add_yaw_instant(self, window: Window, line: Line) -> None:
        """Take the yaw balance of an instant at which ṙ is measured."""
        self._yaw.add(self._yaw_equation(window, window.turning_error), window.time, line)

    def add_yaw_step(self, window: Window, line: Line, softest: Range) -> None:
        """Take the yaw balance of one step, alone and in a fading mean with the steps before it.

        A yaw rate's error enters the step that it ends and the step that it opens with opposite
        signs. The mean's weights cancel the two for the `softest` compliances, and leave them
        one sign for every stiffer car. The errors of ṙ then cost nothing, and only the newest
        yaw rate need be near its bound for the mean to cut deep.
        """
        car, noise, span = self._vehicle, self._bounds.yaw_rate, window.span
        damping = (car.front_axle / softest[0] + car.rear_axle / softest[1]) / 2
        opening = max(self._arms / span - damping * window.slowness[0], 0.0)
        step = self._yaw_equation(window, 0.0)
        alone = (*step[:5], step[5] + 2 * opening * noise, step[6])
        follows = abs(window.time - span - self._mean_time) < span / 2
        self._mean_time = window.time
        weight = self._closing / (self._closing + opening) if follows else 1.0
        if not self._yaw.add(alone, window.time, line):
            self._mean_time = -math.inf
        elif weight < 1:
            parts = zip(self._mean, step, strict=True)
            self._mean = tuple([old + (new - old) * weight for old, new in parts])
            self._yaw.add(self._mean, window.time, line)
        else:
            self._mean = alone
        self._closing = weight * (self._arms / span + damping * window.slowness[1])

    def _yaw_equation(self, window: Window, turning_error: float) -> Equation:
        front, rear, front_error, rear_error, sliding, yawing = self._slips(window)
        car = self._vehicle
        return (
            front, -rear, self._arms * window.turning,
            front_error + window.sag + car.front_axle * yawing, rear_error + car.rear_axle * yawing,
            self._arms * (turning_error + self._bounds.yaw_disturbance), sliding,
        )  # fmt: skip

    def _slips(self, window: Window) -> tuple[float, float, float, float, float, float]:
        """Both slips, their errors without those of vy and r, and those two over the speed."""
        terms, bounds, car = window.terms, self._bounds, self._vehicle
        sliding, yawing = bounds.lateral_velocity * terms.slowness, bounds.yaw_rate * terms.slowness
        # Load transfer and the turned wheels scale a slip by 1 + change, within a doubt.
        change, doubt = window.front_shift
        front = terms.front_slip * (1 + change - terms.projection)
        doubt += terms.projection
        front_error = window.front_error + sliding + car.front_axle * yawing + self.offset
        front_error = window.front_error + doubt * (abs(terms.front_slip) + 2 * front_error)
        change, doubt = window.rear_shift
        rear = terms.rear_slip * (1 + change)
        rear_error = terms.rear_error + sliding + car.rear_axle * yawing
        rear_error = terms.rear_error + doubt * (abs(terms.rear_slip) + 2 * rear_error)
        return front, rear, front_error, rear_error, sliding, yawing

    def gather(self, which: int, time: float, line: Line) -> None:
        """Bring the half-planes of the lateral (0) or the yaw (1) balance up to date."""
        self._planes[which] = (self._lateral, self._yaw)[which].half_planes(time, line)

    def intersect(self, front: Range, rear: Range) -> bool:
        """Work out `ranges` inside these compliances. False if nothing there fits the data."""
        left, right, bottom, top = 1 / front[1], 1 / front[0], 1 / rear[1], 1 / rear[0]
        corners = corners_within((left, right), (bottom, top), self._planes[0] + self._planes[1])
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


def corners_within(fronts: Range, rears: Range, planes: list[Row]) -> _Polygon:
    """Of what these half-planes leave of a box."""
    (left, right), (bottom, top) = fronts, rears
    box = [(left, bottom), (right, bottom), (right, top), (left, top)]
    corners: _Polygon = []
    # |f - r| is linear on either side of the diagonal.
    for side in (1, -1):
        polygon = _clipped(box, -side, side, 0.0)
        for f, r, skew, value, _ in planes:
            polygon = _clipped(polygon, f - side * skew, r + side * skew, value)
        corners += polygon
    return corners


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
