"""What the predictor must allow for along a plan, and the limits that its tube must keep."""

from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.compiled import kernel
from riap_control.reach.problem import Schedule
from riap_control.vehicle.certify.constraints import limits_for
from riap_control.vehicle.certify.domain import Domain
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.certify.remainders import schedule_for
from riap_control.vehicle.model import bicycle as b


@dataclass(frozen=True)
class Conditions:
    """They hold while the car stays within the allowance that they were made for."""

    schedule: Schedule
    lower: Array
    upper: Array
    """The limits on the outputs `LIMITED`."""
    wiggle: Array
    stray: Array
    valid: bool
    """As in `Domain`."""
    halt: Domain | None = None
    """The passage of a plan that ends at a crawl."""


def conditions_for(now: ProblemData, allowance: Array, compiled: bool = True) -> Conditions:
    """The kernel's twin serves every plan that stays above a crawl."""
    crawl = now.design.car.crawl_speed
    fast = compiled and min(now.reference.speed.tolist()) >= crawl and _from_kernel(now, allowance)
    if fast:
        return fast
    p = Domain(now, allowance)
    halt = p if p.speed[-1] < crawl else None
    lower, upper = map(np.ascontiguousarray, limits_for(now, p))
    return Conditions(schedule_for(now, p), lower, upper, p.wiggle, p.stray, p.valid, halt)


def _from_kernel(now: ProblemData, allowance: Array) -> Conditions | None:
    if kernel is None:
        return None
    reference, design, lane, model = now.reference, now.design, now.lane.tables, now.rows
    rows = len(model)
    known, magnitude = np.zeros((rows, b.KNOWN)), np.zeros((rows, b.CHANNELS))
    origin, coupling = np.zeros((rows, b.OUTPUTS)), np.zeros((rows, b.CHANNELS, b.OUTPUTS))
    limits, wiggle, stray = np.empty((2, rows, 4)), np.empty(rows), np.empty(rows)
    arrays = (
        _constants(now), reference.speed, reference.progress, reference.heading,
        reference.curvature, reference.state, now.errors, allowance, lane.least,
        design.speeds.take(model), now.gains,
        known, magnitude, coupling, origin, limits, wiggle, stray,
    )  # fmt: skip
    valid = kernel.conditions(rows, design.car.states, lane.shape, arrays)
    if valid is None:
        return None
    schedule = Schedule(model, known, magnitude, coupling, origin)
    return Conditions(schedule, limits[0], limits[1], wiggle, stray, valid)


def _constants(now: ProblemData) -> Array:
    car, known = now.design.car, now.estimate
    body, steering, bounds = car.config.vehicle, car.config.steering, car.config.bounds
    return np.array((
        car.config.control.period, body.front_axle, body.rear_axle, body.width, steering.max_angle,
        steering.max_rate, steering.time_constant, car.delay_rest, car.crawl_speed,
        bounds.position, bounds.speed, bounds.actuator, bounds.lateral_disturbance,
        bounds.yaw_disturbance, known.steering_offset, known.steering_offset_error, known.bank,
        known.bank_error, now.radius[-1],
    ), float)  # fmt: skip
