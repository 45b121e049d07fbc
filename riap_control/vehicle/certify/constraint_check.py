"""Holds a tube against its limits, its a priori enclosure and the ends of the lane."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.reach.problem import Prediction
from riap_control.vehicle.certify.conditions import Conditions
from riap_control.vehicle.certify.constraints import LIMITED
from riap_control.vehicle.certify.domain import DEEPEST
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.certify.proposal import ALONG_TRACK, ENCLOSED, STEERING_RATE
from riap_control.vehicle.model import bicycle as b

STEERING = slice(LIMITED.start, LIMITED.stop, 3)
"""The command and the steering rate, among the outputs; every third of those with limits."""
_ENCLOSED = np.array(ENCLOSED)


class ConstraintCheck(NamedTuple):
    """Each count is of the steps before the first that fails. The terminal set is the last step.

    A number that is NaN fails every test.
    """

    slack: Array
    """How far the tube stays within the limits on the outputs `LIMITED`."""
    used: Array
    """Its distance from the reference, in the form of an enclosure."""
    within_limits: int
    unsaturated: int
    """The same for the steering limits alone."""
    within_enclosure: int
    on_lane: int
    """Between the ends of the lane."""


def check_constraints(
    data: ProblemData, tube: Prediction, given: Conditions, enclosure: Array
) -> ConstraintCheck:
    """It first widens the tube's swept heading by the lane's wiggle, in place."""
    origin = given.schedule.origin
    tube.sweep_lower[:, b.HEADING] -= given.wiggle
    tube.sweep_upper[:, b.HEADING] += given.wiggle
    reach = np.maximum(tube.sweep_upper - origin, origin - tube.sweep_lower)
    used = np.empty(enclosure.shape)
    used[:ALONG_TRACK], used[ALONG_TRACK] = reach.take(_ENCLOSED, axis=1).T, given.along_track
    # No remainder at a crawl rests on the slips.
    used[b.PHYSICAL : ALONG_TRACK, data.bank.speeds.take(data.rows) < data.car.crawl_speed] = 0.0

    low, high = tube.sweep_lower[:, LIMITED].copy(), tube.sweep_upper[:, LIMITED].copy()
    # Commands exist only at the samples, and the wheels are fastest just as one arrives.
    low[:, ::3], high[:, ::3] = tube.lower[:, STEERING], tube.upper[:, STEERING]
    low[-1, ::3], high[-1, ::3] = tube.later[:, STEERING]
    if data.car.delay_rest and not data.car.servo:  # until then the wheels aim for the oldest
        lead = abs(data.centre[-1] - data.centre[b.ANGLE]) + data.radius[-1] + data.radius[b.ANGLE]
        high[0, 3] = np.maximum(high[0, 3], lead / data.car.config.steering.time_constant)
    if data.unevenness > 1:
        low[:, 3] *= data.unevenness
        high[:, 3] *= data.unevenness
    used[STEERING_RATE] = np.maximum(high[:, 3], -low[:, 3]) if data.car.gap_memory else 0.0
    slack = np.minimum(given.upper - high, low - given.lower)
    kept = slack >= 0
    return ConstraintCheck(
        slack,
        used,
        _leading_rows(kept),
        _leading_rows(kept[:, ::3]),
        _leading_rows((used < enclosure).T),
        _on_lane(data, given, enclosure),
    )


def _on_lane(data: ProblemData, given: Conditions, enclosure: Array) -> int:
    body, progress = data.car.config.vehicle, data.progress
    if data.lane.closed:
        return len(progress)
    if not progress.item(0) >= -body.wheelbase:
        return 0
    heading = np.abs(given.schedule.origin[:, b.HEADING]) + enclosure[b.HEADING]
    arm, front = body.front_axle + body.width / 2 * heading, given.along_track.copy()
    front[:-1] += progress[1:]
    front[-1] += progress[-1]
    arm += (displaced := data.car.pose.at_wheels(body))
    end, furthest = data.lane.length, arm.max() / (1 - DEEPEST)
    if front.max() + furthest <= end:
        return len(progress)
    # On the inside of a bend, a metre ahead of the car is more than a metre along the lane.
    sideways = np.abs(given.schedule.origin[:, b.LATERAL]) + enclosure[b.LATERAL]
    sideways += body.width / 2 + body.front_axle * heading + displaced
    depth = np.minimum(data.lane.sharpest(end - furthest, end) * sideways, DEEPEST)
    return _leading_rows((front + arm / (1 - depth) <= end)[:, None])


def _leading_rows(holds: NDArray[np.bool_]) -> int:
    """How many rows at the start are true throughout."""
    first = holds.tobytes().find(0)
    return len(holds) if first < 0 else first // holds.shape[1]
