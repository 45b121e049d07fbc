"""Sound bounds on everything that the linear model leaves out.

The true car has exact planar kinematics, slip angles by arctangent, a front force that turns with
the wheel, and a speed within `bounds.speed` of the plan. Its difference from the linear model at
the lattice speed becomes known inputs and bounded channels. The bounds hold while the car stays
within `allowance` of the reference; the caller must check that the tube does so.
docs/guarantee.md derives each term.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.linear.tube_problem import Schedule
from riap_control.vehicle import bicycle as b
from riap_control.vehicle.design import Design
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.reference import Reference
from riap_control.vehicle.signals import Estimate

ALLOWED = [*range(b.PHYSICAL), b.FRONT_SLIP, b.REAR_SLIP]
STRAY = len(ALLOWED)
"""An allowance has a row for each output in `ALLOWED`, then this one for the progress."""
ROLLING_SLIP = 0.1
"""The largest slip angle with which a wheel still counts as rolling."""
_LARGEST_ANGLE = 1.2
_DEEPEST = 0.5
"""How far towards a bend's centre, as a share of its radius, lane coordinates are trusted."""


@dataclass(frozen=True)
class Remainders:
    """One column (or row of `schedule`) per step, and a last one for all time after the tube."""

    schedule: Schedule
    """Without commands: its `ADD_COMMAND` column is 0."""
    stray: Array
    """The true progress is within this of the plan's."""
    wiggle: Array
    """The heading error leaves the modelled one by at most this within a step."""
    right: Array
    left: Array
    """Both axles' outputs must stay within [right, left] to keep every wheel in the lane."""
    valid: bool


def remainders(
    design: Design,
    with_vy: bool,
    lane: Lane,
    reference: Reference,
    estimate: Estimate,
    errors: Array,
    allowance: Array,
) -> Remainders:
    """`errors` bounds the measurements that the feedback will use, one per state."""
    car, config = design.car, design.car.config
    body, bounds, period = config.vehicle, config.bounds, config.control.period
    rows = car.steps + 1

    # Values at each step's start and end; the terminal row starts and ends at the horizon.
    start = np.empty((4 + b.PHYSICAL, rows))
    start[:4] = reference.speed, reference.progress, reference.heading, reference.curvature
    start[4:] = reference.state[:, : b.PHYSICAL].T
    end = np.empty_like(start)
    end[:, :-1], end[:, -1] = start[:, 1:], start[:, -1]
    mean, (gained, advance, turned) = (start + end) / 2, end[:3] - start[:3]
    v, origin = mean[0], mean[4:]
    size = np.abs(origin)
    most = size + allowance[: b.PHYSICAL]
    lateral, side_speed = most[b.LATERAL], most[b.SIDE_SPEED]
    heading = np.minimum(most[b.HEADING], _LARGEST_ANGLE)
    sin, cos = np.sin(origin[b.HEADING]), np.cos(origin[b.HEADING])

    model = design.index(v)
    rounding = v - design.speeds[model]
    tolerance = bounds.speed + 0.55 * np.abs(gained)
    off_lattice, fastest = np.abs(rounding) + tolerance, v + tolerance

    # The lane around each step, and around the wheels. After the tube it keeps its last shape.
    overhang = max(body.front_axle, body.rear_axle) + body.width / 2 * heading
    margins = np.array([allowance[STRAY], allowance[STRAY] + overhang / (1 - _DEEPEST)])
    low, high, left, right = lane.bounds(start[1] - margins, end[1] + margins)
    low[:, -1] = high[:, -1] = mean[3, -1]
    curvature, spread = np.maximum(high, -low), high[0] - low[0]
    inward = np.minimum(curvature[0] * lateral, _DEEPEST)
    wheels_inward = curvature[1] * (lateral + body.width / 2 + overhang * heading)
    valid = bool(wheels_inward.max() <= _DEEPEST and most[b.HEADING].max() <= _LARGEST_ANGLE)

    # Progress: ṡ (1 - κ e) = v cos ψ - vy sin ψ, expanded around the reference.
    turn, slide = allowance[b.HEADING], allowance[b.SIDE_SPEED]
    pace = v * cos - origin[b.SIDE_SPEED] * sin
    advance[-1] = period * pace[-1]
    turned[-1] = advance[-1] * mean[3, -1]
    drift = np.abs(v * sin + origin[b.SIDE_SPEED] * cos)
    pace_error = bounds.speed + np.abs(pace - advance / period) + slide * heading
    pace_error += turn * (drift + tolerance * heading + (v + size[b.SIDE_SPEED]) * turn / 2)
    pace_error += (advance / period + pace_error) * inward / (1 - inward)
    place_error = math.sqrt(2) * bounds.position / (1 - _DEEPEST)
    stray = place_error + period * pace_error.cumsum()
    stray[-1] = stray[-2]
    wiggle = period / 4 * ((fastest + side_speed) * spread + 2 * curvature[0] * (pace_error + tolerance))

    known = np.zeros((b.KNOWN, rows))
    magnitude = np.zeros((b.CHANNELS, rows))
    coupling = np.zeros((rows, b.CHANNELS, b.OUTPUTS))
    known[b.ADD_TURN] = -turned / period
    magnitude[b.TURN] = np.minimum(stray, advance) * spread / period + curvature[0] * pace_error
    known[b.ADD_DRIFT] = rounding * origin[b.HEADING]
    magnitude[b.DRIFT] = tolerance * size[b.HEADING] + fastest * wiggle
    magnitude[b.DRIFT] += heading * heading * (fastest * heading / 6 + side_speed / 2)
    coupling[:, b.DRIFT, b.HEADING] = off_lattice
    known[b.ADD_PUSH] = estimate.bank - rounding * origin[b.YAW_RATE]
    push = bounds.lateral_disturbance + estimate.bank_error
    magnitude[b.PUSH] = push + tolerance * size[b.YAW_RATE]
    coupling[:, b.PUSH, b.YAW_RATE] = off_lattice
    magnitude[b.TWIST] = bounds.yaw_disturbance
    _tyres(design, estimate, model, v, tolerance, origin, allowance, known, magnitude, coupling)
    crawling = np.flatnonzero(v < car.crawl_speed)
    if len(crawling):
        rolling = _rolling(design, estimate, crawling, gained, fastest, origin, most, off_lattice)
        known[b.ADD_FRONT_SLIP, crawling], sideways, per_angle = rolling
        magnitude[:b.GENERATED, crawling] = coupling[crawling, :b.GENERATED] = 0.0
        for channel, arm in ((b.PUSH, max(body.front_axle, body.rear_axle)), (b.TWIST, 1.0)):
            magnitude[channel, crawling] = sideways * arm / body.wheelbase
            coupling[crawling, channel, b.ANGLE] = per_angle * arm / body.wheelbase

    # Errors in x and y add up across a lane that runs diagonally.
    gains = np.abs(design.loops[with_vy].gains[model])
    slant = np.abs(np.cos(end[2])) + np.abs(np.sin(end[2])) + curvature[0] * (stray + place_error)
    slant[-1] = slant[-1] if mean[3, -1] == 0 else 2.0
    slant = np.minimum(slant / math.sqrt(2), 1.0)
    magnitude[b.NOISE] = gains @ errors + bounds.actuator * (2 - design.authority[model])
    magnitude[b.NOISE] += gains[:, b.HEADING] * curvature[0] * place_error
    magnitude[b.NOISE] -= gains[:, b.LATERAL] * errors[b.LATERAL] * (1 - slant)

    # A wheel's offset from the centre line, against the axle's in the tangent frame.
    body_reach = body.width / 2 + overhang * (heading**3 / 6 + wiggle)
    sag = overhang**2 / (2 * (1 - np.minimum(wheels_inward, _DEEPEST)))
    origins = np.zeros((rows, b.OUTPUTS))
    origins[:, : b.PHYSICAL] = origin.T
    origins[:, b.FRONT_SLIP :] = -known[b.ADD_FRONT_SLIP : b.ADD_REAR_SLIP + 1].T
    return Remainders(
        Schedule(model, known.T, magnitude.T, coupling, origins),
        stray,
        wiggle,
        body_reach + sag * np.maximum(high[1], 0.0) - right[1],
        left[1] - body_reach + sag * np.minimum(low[1], 0.0),
        valid,
    )


def _tyres(
    design: Design,
    estimate: Estimate,
    model: NDArray[np.int64],
    v: Array,
    tolerance: Array,
    origin: Array,
    allowance: Array,
    known: Array,
    magnitude: Array,
    coupling: Array,
) -> None:
    """Fill in the force channels: a cell's width, and the error of the linear slip angle."""
    car, body = design.car, design.car.config.vehicle
    v, lattice = np.maximum(v, car.crawl_speed), np.maximum(design.speeds[model], car.crawl_speed)
    slowest = np.maximum(v - tolerance, 1e-9)
    arms = np.array([[body.front_axle], [-body.rear_axle]])
    # Both axles at once: their sideways speed, and the tangent of their direction of travel.
    sideways = origin[b.SIDE_SPEED] + arms * origin[b.YAW_RATE]
    course = sideways / v
    speed_error = np.abs(course) * (tolerance / slowest)
    slips = sideways / lattice - np.arctan(course)
    slips[0] += estimate.steering_offset
    # The sideways speed over `lattice` is the wheel's angle less its slip. So its distance from
    # the reference is at most the reference's own slip, the slip, and the wheel's distance.
    own = slips - sideways / lattice
    own[0] += origin[b.ANGLE]
    own = np.abs(own)
    departure = own + allowance[b.PHYSICAL : STRAY]
    departure[0] += allowance[b.ANGLE]
    steepest = (np.abs(course) + speed_error + departure * (lattice / slowest)) ** 2
    per_angle = (np.abs(v - lattice) + tolerance + steepest * lattice) / slowest
    error = (1 + steepest) * speed_error + per_angle * own
    error[0] += estimate.steering_offset_error

    wheel = np.abs(origin[b.ANGLE]) + allowance[b.ANGLE]
    turned = (wheel + abs(estimate.steering_offset) + estimate.steering_offset_error) ** 2 / 2
    error[0] *= 1 + turned
    per_angle[0] *= 1 + turned
    forces = slice(b.FRONT_FORCE, b.REAR_FORCE + 1)
    known[b.ADD_FRONT_SLIP : b.ADD_REAR_SLIP + 1], magnitude[forces] = slips, error
    coupling[:, b.FRONT_FORCE, b.ANGLE] = per_angle[0]
    coupling[:, b.FRONT_FORCE, b.FRONT_SLIP] = design.cells.spread[0] + per_angle[0] + turned
    coupling[:, b.REAR_FORCE, b.REAR_SLIP] = design.cells.spread[1] + per_angle[1]


def _rolling(
    design: Design,
    estimate: Estimate,
    rows: NDArray[np.intp],
    gained: Array,
    fastest: Array,
    origin: Array,
    most: Array,
    off_lattice: Array,
) -> tuple[Array, Array, Array]:
    """At a crawl: the known addition to the wheel angle, and the error of (wheelbase × yaw rate).

    The error is a constant plus a slope times the wheel angle's distance from the reference.
    """
    config = design.car.config
    body, bounds = config.vehicle, config.bounds
    fastest, off_lattice = fastest[rows], off_lattice[rows]
    angle = origin[b.ANGLE, rows] + estimate.steering_offset
    widest = most[b.ANGLE, rows] + abs(estimate.steering_offset) + estimate.steering_offset_error
    tangent = np.tan(np.minimum(widest + ROLLING_SLIP, 1.5))
    # The tyres carry the disturbances and the inertia of the rolling motion quasi-statically.
    turning = fastest * config.steering.max_rate * (1 + tangent**2)
    turning += np.abs(gained[rows]) / config.control.period * tangent
    push = bounds.lateral_disturbance + abs(estimate.bank) + estimate.bank_error
    arm = max(body.front_axle, body.rear_axle) / body.wheelbase
    force = body.mass * arm * (push + turning * arm + fastest**2 * tangent / body.wheelbase)
    force += body.yaw_inertia * (bounds.yaw_disturbance + turning / body.wheelbase) / body.wheelbase
    slip = force * np.sqrt(1 + tangent**2) / design.box[:, 0].min()

    cubic = np.tan(angle) - angle
    error = slip + (1 + tangent**2) * (slip + estimate.steering_offset_error)
    sideways = off_lattice * np.abs(angle + cubic) + fastest * error
    sideways[(slip > ROLLING_SLIP) | (widest + ROLLING_SLIP > 1.5)] = math.inf
    return estimate.steering_offset + cubic, sideways, off_lattice + fastest * tangent**2
