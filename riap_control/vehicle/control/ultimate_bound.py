"""A quick estimate of the tube's limit at constant speed and curvature.

It sums the absolute impulse responses of some cells, and closes the loop through the slip
angles by a small-gain solve. It tunes the gains and guides the velocity planner. It certifies
nothing. kernel/control/ultimate_bound.h is its compiled twin: tuning calls it 10,000 times.
"""

import math
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.reach.problem import Models
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import measurement_errors
from riap_control.vehicle.model.stiffness_set import Cells

_WATCHED = slice(b.FRONT_AXLE, b.OUTPUTS)  # both axles, the steering rate, both slip angles
_FORCES = slice(b.FRONT_FORCE, b.REAR_FORCE + 1)
# Stand-ins for the predictor's small terms, which are larger in a bend, where the speed changes.
_EXTRA_SPREAD = np.array([[0.008, 0.022, 0.02], [0.005, 0.01, 0.01]])
_BEND_INFLATION = 1.02
_BETWEEN_SAMPLES = 1.1
UNBOUNDED = 1e6


@dataclass(frozen=True)
class UltimateBound:
    """Each array is (speeds, 2): the axles' lateral reach, and the steering rate."""

    straight: Array
    per_acceleration: Array
    """What each m/s² of steady lateral acceleration adds."""
    per_turn: Array
    """What each rad/s of error in the lane's turning rate adds."""


def steady_tube(
    car: Car, cells: Cells, speeds: Array, models: Models, gains: Array, ay: Array | float
) -> UltimateBound:
    """`models` is the open loop of `cells` at `speeds`, none of them a crawl.

    The result is exact on a straight and at the lateral acceleration `ay`, and an upper estimate
    in between.
    """
    body, bounds = car.config.vehicle, car.config.bounds
    total, signed = _impulse_sums(car, float(speeds.min()), models, gains)

    # Three cases, along the last axis: a straight, 1 m/s² of bend, and 1 rad/s of turning error.
    v, ay = speeds[:, None], np.reshape(ay, (-1, 1))
    slack = np.array([[car.speed_error(speed) / speed] for speed in speeds.tolist()])
    sizes = np.zeros((len(speeds), 1, b.CHANNELS, 3))
    sizes[..., b.PUSH, 0], sizes[..., b.TWIST, 0] = disturbances(car, cells)
    sizes[..., b.NOISE, 0] = (np.abs(gains) @ measurement_errors(car))[:, None]
    sizes[..., b.AIM, 0] = bounds.actuator
    # A car that is off the centre of a bend, or askew in it, gains on its plan.
    gaining = 0.006 + 0.15 * np.minimum(ay * body.wheelbase / v**2, 0.4)
    sizes[..., b.PUSH, 1], sizes[..., b.TURN, 1] = slack, (slack + gaining) / v
    sizes[..., b.FRONT_FORCE, 1] = slack * body.wheelbase / v**2
    sizes[..., b.TURN, 2] = 1.0
    reach = total @ sizes

    # The feed-forward is made for the middle of the box, so a cell settles off the centre.
    middle = cells.middle
    slip = body.mass * np.array([body.rear_axle, body.front_axle]) / body.wheelbase / middle
    surplus = (cells.centre - middle) / cells.upper * slip
    settled = (signed[..., _FORCES] @ surplus[..., None])[..., 0]
    settled[..., 3:] += slip
    reach[..., 1] += np.abs(settled)

    reach[..., 1] = _BEND_INFLATION * reach[..., 0] + ay[..., None] * reach[..., 1]
    spread = (
        _BETWEEN_SAMPLES * cells.spread[:, None, :, None]
        + slack[..., None, None, None]
        + _EXTRA_SPREAD
    )
    feed = total[..., _FORCES, None] * spread
    (p, q), (r, s) = np.moveaxis(feed[..., 3:, :, :], (-3, -2), (0, 1))
    determinant = (1 - p) * (1 - s) - q * r
    closes = (determinant > 1e-3) & (p < 1)
    determinant = np.where(closes, determinant, 1.0)
    front = ((1 - s) * reach[..., 3, :] + q * reach[..., 4, :]) / determinant
    rear = (r * reach[..., 3, :] + (1 - p) * reach[..., 4, :]) / determinant
    reach += feed[..., 0, :] * front[..., None, :] + feed[..., 1, :] * rear[..., None, :]
    # Growing with the loop gain, so that a search can find its way back.
    reach = np.where(closes[..., None, :], reach, UNBOUNDED * (1 + np.log1p(p + s))[..., None, :])

    worst = reach.max(axis=1)
    both = np.stack((worst[:, :2].max(axis=1), worst[:, 2]), axis=1)
    return UltimateBound(
        both[..., 0], np.maximum((both[..., 1] - both[..., 0]) / ay, 1e-12), both[..., 2]
    )


def disturbances(car: Car, cells: Cells) -> tuple[float, float]:
    """The bounds on the lateral and yaw accelerations, with what the wheels' declared gap adds."""
    body, bounds = car.config.vehicle, car.config.bounds
    force = cells.middle.item(0) * (car.wheel_gap + bounds.backlash)
    return (
        bounds.lateral_disturbance + force / body.mass,
        bounds.yaw_disturbance + force * body.front_axle / body.yaw_inertia,
    )


def response_steps(car: Car, speed: float) -> int:
    """For how long an impulse is followed, at the least."""
    config = car.config
    lag = config.steering.delay + config.steering.time_constant
    span = max(5.0 * car.scale, 8 * config.vehicle.wheelbase / speed, 15 * lag)
    return min(max(math.ceil(span / config.control.period), 8), 2048)


def _impulse_sums(car: Car, slowest: float, models: Models, gains: Array) -> tuple[Array, Array]:
    """The absolute and the signed sum of each channel's response in the watched outputs."""
    doublings = math.ceil(math.log2(response_steps(car, slowest)))
    both = np.concatenate((models.transition, models.mean, models.residual[..., b.GENERATED :]), -1)
    both[..., b.COMMAND : b.COMMAND + 1, :] += gains[:, None, None, :] @ both
    power, response = both[..., : car.states], both[..., car.states :]
    # Half of the doublings go to the rows and half to the columns: one product gives every lag.
    rows = models.output[..., _WATCHED, :]
    with np.errstate(all="ignore"):
        for level in range(doublings):
            if level < doublings // 2:
                response = np.concatenate((response, power @ response), axis=-1)
            else:
                rows = np.concatenate((rows, rows @ power), axis=-2)
            power = power @ power
        batch = rows.shape[:2]
        seen = rows @ response
        fold = np.tile(np.eye(b.CHANNELS), (2 ** (doublings // 2), 1))
        signed = (seen @ fold).reshape(*batch, -1, 5, b.CHANNELS).sum(axis=2)
        halves = (np.abs(seen, out=seen) @ fold).reshape(*batch, 2, -1, 5, b.CHANNELS).sum(axis=3)
        early, late = halves[:, :, 0], halves[:, :, 1]
        # The rest is taken to fall off as the second half did.
        decay = np.minimum(late / (early + 1e-300), 0.99)
        total = np.fmin(early + late / (1 - decay), 1e30)
    return total, np.fmax(np.fmin(signed, 1e30), -1e30)
