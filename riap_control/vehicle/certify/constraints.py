"""Tightened constraints: the lane and the steering limits, as bounds on each step's outputs."""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.certify.domain import Domain
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.model import bicycle as b

LIMITED = slice(b.COMMAND, b.RATE + 1)
"""The outputs that have limits: the command, both axles and the steering rate."""
_SIDES = np.array([1.0, -1.0])[:, None, None]


def limits_for(data: ProblemData, p: Domain) -> tuple[Array, Array]:
    """(steps + 1, 4) lower and upper limits on the outputs `LIMITED`."""
    config, offset = data.car.config, data.estimate.steering_offset
    body, steering = config.vehicle, config.steering
    upper, lower = both = np.empty((2, 4, len(p.speed)))
    upper[0] = math.tan(min(steering.max_angle + offset, 1.55))
    lower[0] = -math.tan(min(steering.max_angle - offset, 1.55))

    # (18). A wheel is at (arm cos ψ ∓ half sin ψ, e + arm sin ψ ± half cos ψ) in the lane's
    # tangent frame. A lane that bends away from it by κ adds at most κ x² / 2 to its offset.
    arms, half = np.array([[body.front_axle], [-body.rear_axle]]), body.width / 2
    turn, heading = p.enclosure[b.HEADING], p.most[b.HEADING]
    along = np.abs(arms * p.cos - _SIDES * (half * p.sin)) + turn * (np.abs(arms) * heading + half)
    room = p.room[:, None] - p.wheel_curvature[:, None] * (along * along / 2)
    across = half * np.cos(np.maximum(p.size[b.HEADING] - turn, 0.0))
    across = across + np.abs(arms) * (p.wiggle + heading * heading * turn / 2)
    both[:, 1:3] = _SIDES * (np.where(room >= 0, room, -1e9) - across)
    both[:, 1:3] -= arms * (p.sin - p.origin[b.HEADING])

    # The output is the rate of the tangent, which is larger than the wheel's own.
    # The actuator's error may flip within a step, and acts before a late command arrives too.
    max_rate, lag, delay_rest, aim_error = data.car.modelled_actuator
    error, late = aim_error / lag, 2 - math.exp(-delay_rest / lag)
    rate = max_rate - error * late if 2 * error <= max_rate else -1.0
    gap = max_rate * lag * (1 + p.most[b.ANGLE] ** 2)
    least = np.maximum(p.size[b.ANGLE] - p.enclosure[b.ANGLE] - gap, 0.0)
    upper[3] = min(rate, 0.7 / lag) * (1 + least * least)
    lower[3] = -upper[3]
    return lower.T, upper.T
