"""What the predictor must allow for along a plan, and the limits that its tube must keep.

kernel/certify/conditions.c computes them at every speed. domain.py, remainders.py and
constraints.py are its readable reference, and run only where there is no kernel.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.compiled import kernel
from riap_control.reach.problem import Schedule
from riap_control.vehicle.certify.constraints import limits_for
from riap_control.vehicle.certify.domain import Domain
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.certify.remainders import rolling_slip, schedule_for
from riap_control.vehicle.model import bicycle as b


class Ending(NamedTuple):
    """The domain after the horizon, as far as the standstill terminal set needs it."""

    fastest: float
    slip: float
    low: float
    high: float
    """The lane's curvature."""
    heading: float
    stretch: float


@dataclass(frozen=True)
class Conditions:
    """They hold while the car stays within the enclosure that they were made for."""

    schedule: Schedule
    lower: Array
    upper: Array
    """The limits on the outputs `LIMITED`."""
    wiggle: Array
    along_track: Array
    """As in `Domain`."""
    valid_steps: int
    """The steps before the first one in which lane coordinates are not well defined."""
    ending: Ending


def conditions_for(data: ProblemData, enclosure: Array) -> Conditions:
    if kernel is None:
        return reference_conditions(data, enclosure)
    lane, rows = data.lane.tables, len(data.rows)
    known, magnitude = np.zeros((rows, b.KNOWN)), np.zeros((rows, b.CHANNELS))
    origin, coupling = np.zeros((rows, b.OUTPUTS)), np.zeros((rows, b.CHANNELS, b.OUTPUTS))
    limits, wiggle, along_track = np.empty((2, rows, 4)), np.empty(rows), np.empty(rows)
    arrays = (
        _constants(data), data.speed, data.speed_error, data.progress, data.heading,
        data.reference, data.errors, enclosure, data.wheel_error, data.bank_error, data.load_error,
        lane.least, data.bank.speeds.take(data.rows),
        data.gains, known, magnitude, coupling, origin, limits, wiggle, along_track,
    )  # fmt: skip
    valid_steps, *ending = kernel.conditions(rows, data.car.states, lane.shape, arrays)
    schedule = Schedule(data.models, known, magnitude, coupling, origin)
    return Conditions(
        schedule, limits[0], limits[1], wiggle, along_track, valid_steps, Ending(*ending)
    )


def reference_conditions(data: ProblemData, enclosure: Array) -> Conditions:
    """The same in NumPy."""
    p = Domain(data, enclosure)
    lower, upper = map(np.ascontiguousarray, limits_for(data, p))
    last = p.fastest, rolling_slip(data, p), p.low, p.high, p.most[b.HEADING], p.stretch
    return Conditions(
        schedule_for(data, p), lower, upper, p.wiggle, p.along_track,
        int(np.append(p.valid, False).argmin()), Ending(*(float(row[-1]) for row in last)),
    )  # fmt: skip


def _constants(data: ProblemData) -> Array:
    car, known, config = data.car, data.estimate, data.car.config
    body, steering, bounds, pose = config.vehicle, config.steering, config.bounds, car.pose
    return np.array((
        config.control.period, body.front_axle, body.rear_axle, body.width, body.mass,
        body.yaw_inertia, steering.max_angle, *car.modelled_actuator, car.wheel_rate,
        car.crawl_speed, config.speed.time_constant, config.speed.emergency_deceleration,
        bounds.lateral_disturbance, bounds.yaw_disturbance, bounds.lane, known.steering_offset,
        known.bank, min(data.bank.region.item(0, 0), data.bank.region.item(1, 0)), data.radius[-1],
        data.end_curvature, data.roll_out, data.lane_seen_from, data.acceleration_error,
        max(map(abs, car.load_transfer)), pose.misplaced, pose.half_jump, pose.at_wheels(body),
        pose.drift_rate, pose.heading_drift, pose.heading_drift_rate,
    ), float)  # fmt: skip
