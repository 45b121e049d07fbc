"""Sound bounds on everything that the linear model leaves out.

The true car has exact planar kinematics, slip angles by arctangent, a front force that turns with
the wheel, and a speed within its error of the plan. Its difference from the linear model at
the lattice speed becomes known inputs and bounded channels. Numbers in
brackets are the equations of docs/safety-case.md.
"""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.reach.problem import Schedule
from riap_control.vehicle.certify.domain import Domain
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.certify.proposal import ALONG_TRACK
from riap_control.vehicle.model import bicycle as b

_ROLLING_SLIP = 0.1
"""The largest slip, as a tangent, with which a wheel still counts as rolling."""
_CREEP = 0.4
"""Nearly at rest, a tyre is taken to creep as it would at this share of the crawl speed."""


class _Terms:
    """A schedule in the making, with the steps along the last axis."""

    def __init__(self, rows: int) -> None:
        self.known = np.zeros((b.KNOWN, rows))
        self.magnitude = np.zeros((b.CHANNELS, rows))
        self.coupling = np.zeros((rows, b.CHANNELS, b.OUTPUTS))
        self.gain = self.coupling.transpose(1, 2, 0)


def schedule_for(data: ProblemData, p: Domain) -> Schedule:
    """The predictor's schedule, with 0 for the commands."""
    terms = _Terms(len(p.speed))
    _kinematics(data, p, terms)
    _tyres(data, p, terms)
    crawling = p.speed < data.car.crawl_speed
    if crawling.any():
        rolling = _Terms(len(p.speed))
        _rolling(data, p, rolling)
        terms.known[:, crawling] = rolling.known[:, crawling]
        terms.magnitude[:, crawling] = rolling.magnitude[:, crawling]
        terms.coupling[crawling] = rolling.coupling[crawling]
    terms.magnitude[b.DRIFT] += p.wander  # (2)
    terms.magnitude[b.TURN] += data.car.pose.heading_drift_rate
    _steering(data, p, terms)
    origin = np.zeros((len(p.speed), b.OUTPUTS))
    origin[:, : b.PHYSICAL] = p.origin.T
    origin[:, b.FRONT_SLIP :] = -terms.known[b.ADD_FRONT_SLIP : b.ADD_REAR_SLIP + 1].T
    return Schedule(data.models, terms.known.T, terms.magnitude.T, terms.coupling, origin)


def _turning_error(data: ProblemData, p: Domain, terms: _Terms) -> None:
    """(11): bounds the mean of κ ṡ over a step, less the plan's, apart from the speed's error."""
    mean = p.turned / np.maximum(p.advance, 1e-12)
    shifted = np.minimum(
        p.along_track * (p.high - p.low), p.advance * np.maximum(p.high - mean, mean - p.low)
    )
    shifted = np.abs(shifted) / data.car.config.control.period
    pace_error = p.pace_floor + p.pace_per_lateral * p.size[b.LATERAL]
    terms.magnitude[b.TURN] = shifted + p.curvature * pace_error
    terms.gain[b.TURN, b.LATERAL] = p.curvature * p.pace_per_lateral
    terms.gain[b.TURN, b.SIDE_SPEED] = p.curvature * p.most[b.HEADING]


def _kinematics(data: ProblemData, p: Domain, terms: _Terms) -> None:
    """(11)-(13): ė = v sin ψ + vy cos ψ, ψ̇ = r - κ ṡ, and the v r in v̇y."""
    config, origin, heading = data.car.config, p.origin, p.most[b.HEADING]
    terms.known[b.ADD_TURN] = p.turned / -config.control.period
    _turning_error(data, p, terms)
    terms.magnitude[b.TURN] += p.curvature * data.speed_error

    terms.known[b.ADD_DRIFT] = p.drift - p.lattice * origin[b.HEADING] - origin[b.SIDE_SPEED]
    slope = p.speed * p.cos - origin[b.SIDE_SPEED] * p.sin
    turn = p.enclosure[b.HEADING]
    curve = (p.speed * (p.size[b.HEADING] + turn / 3) + p.size[b.SIDE_SPEED]) * turn / 2
    per_heading = np.abs(slope - p.lattice) + p.tolerance + curve
    terms.magnitude[b.DRIFT] = (
        p.tolerance * p.size[b.HEADING] + (p.lattice + per_heading) * p.wiggle
    )
    terms.gain[b.DRIFT, b.HEADING] = per_heading
    terms.gain[b.DRIFT, b.SIDE_SPEED] = heading * heading / 2

    terms.known[b.ADD_PUSH] = data.estimate.bank - (p.speed - p.lattice) * origin[b.YAW_RATE]
    push = config.bounds.lateral_disturbance + data.bank_error
    terms.magnitude[b.PUSH] = push + p.tolerance * p.size[b.YAW_RATE]
    terms.gain[b.PUSH, b.YAW_RATE] = p.off_lattice
    terms.magnitude[b.TWIST] = config.bounds.yaw_disturbance


def _tyres(data: ProblemData, p: Domain, terms: _Terms) -> None:
    """(14). An axle's force is C γ (tan δ - w / v), with w its sideways speed and γ at most 1."""
    car, body = data.car, data.car.config.vehicle
    v, lattice = np.maximum(p.speed, car.crawl_speed), np.maximum(p.lattice, car.crawl_speed)
    slowest = np.maximum(v - p.tolerance, 1e-9)
    arms = np.array([[body.front_axle], [-body.rear_axle]])
    sideways = p.origin[b.SIDE_SPEED] + arms * p.origin[b.YAW_RATE]
    course = sideways / v
    terms.known[b.ADD_FRONT_SLIP : b.ADD_REAR_SLIP + 1] = sideways / lattice - course
    # The speed's error acts on the reference's w, and with the lattice's on the rest of w. At the
    # rear that rest is the slip, less the reference's own.
    per_angle = p.off_lattice / slowest
    error = np.abs(course) * (p.tolerance / slowest)
    error[1] += np.abs(course[1]) * per_angle
    error[0] += _wheel_error(data, p)
    # γ is cos δ times the mean of 1 / (1 + ξ²) from w / v to tan δ, which is convex in ξ².
    wheel = np.zeros_like(error)
    wheel[0] = p.most[b.ANGLE] + _wheel_error(data, p)
    spread = p.enclosure[b.SIDE_SPEED] + np.abs(arms) * p.enclosure[b.YAW_RATE]
    by_slip = wheel + p.enclosure[b.PHYSICAL : ALONG_TRACK] + error + per_angle * spread / lattice
    steepest = np.minimum((np.abs(sideways) + spread) / slowest, by_slip)
    square = (wheel * wheel + steepest * (wheel + steepest)) / 3
    softer = 1 - 1 / (np.sqrt(1 + wheel * wheel) * (1 + square))
    loaded = data.load_error.T
    per_front, per_rear = (1 + loaded) * per_angle
    terms.magnitude[b.FRONT_FORCE : b.REAR_FORCE + 1] = (1 + loaded) * error
    terms.gain[b.FRONT_FORCE, b.SIDE_SPEED] = per_front / lattice
    terms.gain[b.FRONT_FORCE, b.YAW_RATE] = per_front / lattice * body.front_axle
    terms.gain[b.FRONT_FORCE, b.FRONT_SLIP] = softer[0] + loaded[0]
    terms.gain[b.REAR_FORCE, b.REAR_SLIP] = softer[1] + loaded[1] + per_rear


def _wheel_error(data: ProblemData, p: Domain) -> Array:
    """What the error of the wheel angle can add to its tangent."""
    return _tangent_error(p.most[b.ANGLE], data.wheel_error)


def _tangent_error(tangent: Array, angle: Array | float) -> Array:
    """The most that `angle` can add to a tangent of at most this size."""
    step = np.tan(np.minimum(angle, 1.5))
    return np.asarray(step * (1 + tangent * tangent) / np.maximum(1 - tangent * step, 1e-9))


def rolling_slip(data: ProblemData, p: Domain) -> Array:
    """(15): at a crawl, bounds the tangent of each axle's direction of travel, less its wheel's.

    The tyres carry the disturbances and the inertia of the rolling motion quasi-statically.
    """
    config, estimate = data.car.config, data.estimate
    body, bounds = config.vehicle, config.bounds
    tangent = p.most[b.ANGLE] + _ROLLING_SLIP
    secant2 = 1 + tangent * tangent
    turning = p.fastest * data.car.wheel_rate * secant2
    braking = np.abs(p.gained) / config.control.period
    lag = config.speed.time_constant + 1e-9
    braking[-1] = min(config.speed.emergency_deceleration, p.fastest[-1] / lag)
    turning += (braking + data.acceleration_error) * tangent
    push = bounds.lateral_disturbance + abs(estimate.bank) + data.bank_error
    arm = max(body.front_axle, body.rear_axle) / body.wheelbase
    force = body.mass * arm * (push + turning * arm + p.fastest**2 * tangent / body.wheelbase)
    force += body.yaw_inertia * (bounds.yaw_disturbance + turning / body.wheelbase) / body.wheelbase
    lifted = max(map(abs, data.car.load_transfer)) * braking + data.load_error.max(axis=1)
    unloaded = np.maximum(1 - lifted, 1e-9)
    slip = force * secant2**1.5 / (unloaded * data.bank.region[:2, 0].min()) + _wheel_error(data, p)
    return np.where(slip <= _ROLLING_SLIP, slip, 1e9)


def _rolling(data: ProblemData, p: Domain, terms: _Terms) -> None:
    """(15): r = v tan δ / L and vy = b r, up to the slip. Errors of speed largely cancel."""
    config, heading = data.car.config, p.most[b.HEADING]
    wheelbase, rear = config.vehicle.wheelbase, config.vehicle.rear_axle
    # A tyre under a side force creeps even when it hardly rolls.
    slip = np.maximum(p.fastest, _CREEP * data.car.crawl_speed) * rolling_slip(data, p)
    bend = p.origin[b.ANGLE] / wheelbase
    rounding = p.speed - p.lattice

    terms.known[b.ADD_TURN] = rounding * bend - p.turned / config.control.period
    mismatch = np.maximum(p.high - bend, bend - p.low) + p.curvature * heading * heading / 2
    _turning_error(data, p, terms)
    terms.magnitude[b.TURN] += p.tolerance * mismatch + 2 * slip / wheelbase
    terms.gain[b.TURN, b.ANGLE] = p.off_lattice / wheelbase

    beta = rear * bend
    course = p.sin + beta * p.cos
    terms.known[b.ADD_DRIFT] = p.speed * course - p.lattice * (p.origin[b.HEADING] + beta)
    curve = np.abs(p.cos - beta * p.sin - 1) + (heading + np.abs(beta)) * p.enclosure[b.HEADING] / 2
    per_heading = p.off_lattice + p.fastest * curve
    terms.magnitude[b.DRIFT] = (
        p.tolerance * np.abs(course) + slip + (p.lattice + per_heading) * p.wiggle
    )
    terms.gain[b.DRIFT, b.HEADING] = per_heading
    terms.gain[b.DRIFT, b.ANGLE] = (p.off_lattice + p.fastest * heading**2 / 2) * rear / wheelbase

    # Here these two channels are only the errors of vy and of the yaw rate themselves.
    rolled = p.off_lattice * np.abs(bend)
    terms.magnitude[b.PUSH] = rear * rolled + slip
    terms.magnitude[b.TWIST] = rolled + 2 * slip / wheelbase
    terms.gain[b.PUSH, b.ANGLE] = p.off_lattice * rear / wheelbase
    terms.gain[b.TWIST, b.ANGLE] = p.off_lattice / wheelbase


def _steering(data: ProblemData, p: Domain, terms: _Terms) -> None:
    """(16), (17): measurement errors through the gains, and the lag written in tangents."""
    config, errors = data.car.config, data.errors
    period = config.control.period
    gains = np.abs(data.gains)
    # Errors in x and y add up across a lane that runs diagonally.
    slant = np.abs(np.cos(p.lane_heading)) + np.abs(np.sin(p.lane_heading))
    slant += p.curvature * (p.along_track + p.place_error)
    slant[-1] += p.curvature[-1] > 0
    slant = np.minimum(slant / math.sqrt(2), 1.0)
    noise = gains[:, b.SIDE_SPEED : b.ANGLE] @ errors[b.SIDE_SPEED : b.ANGLE]
    noise += gains[:, b.LATERAL] * (
        errors[b.LATERAL] * slant + data.car.pose.half_jump * (1 - slant)
    )
    noise += gains[:, b.HEADING] * (errors[b.HEADING] + p.curvature * p.place_error)
    noise += gains[:, b.ANGLE] * _tangent_error(p.most[b.ANGLE], errors[b.ANGLE])
    if data.radius[-1]:  # the feedback sees the commands in the delay only as they were inferred
        noise[: gains.shape[1]] += (
            gains[: gains.shape[1], b.COMMAND :].sum(axis=1) * data.radius[-1]
        )
    terms.magnitude[b.NOISE] = noise

    # Within the rate limit, the command is at most `gap` from the wheels.
    max_rate, lag, rest, aim_error = data.car.modelled_actuator
    gap = min(max_rate * lag, 0.7)
    tangent = np.tan(np.minimum(np.arctan(p.most[b.ANGLE]) + gap, 1.5))
    secant2 = 1 + tangent * tangent
    # Taylor's remainder weighs the wheels' end of the gap twice as much as the command's.
    tangent = (2 * p.most[b.ANGLE] + tangent) / 3
    terms.magnitude[b.AIM] = secant2 * aim_error
    per_gap = secant2 * tangent * gap
    terms.gain[b.AIM, b.RATE] = per_gap * lag
    if rest:
        # Until the new command arrives, what is left of the last step's gap counts instead.
        older = np.full(len(per_gap), math.exp(2 * (rest - period) / lag))
        older[0] = 1.0
        terms.magnitude[b.AIM] += per_gap * gap * older
        terms.gain[b.AIM, b.RATE] *= 1 - older
