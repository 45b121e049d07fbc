"""A quick estimate of the tube's limit at constant speed and curvature.

It sums the absolute impulse responses of some cells, and closes the loop through the slip
angles by a small-gain solve. It tunes the gains and guides the velocity planner. It certifies
nothing. kernel/control/ultimate_bound.h is its compiled twin: tuning calls it 10,000 times.
"""

import math
from collections.abc import Sequence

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
_EXTRA_SPREAD = np.array([[0.008, 0.022, 0.02, 0.008, 0.02], [0.005, 0.01, 0.01, 0.005, 0.01]])
_BEND_INFLATION = 1.02
_BETWEEN_SAMPLES = 1.1
_RATE_HEADROOM = 1.2  # of the enclosure over the tube
CAUTION = np.array([[1.06, 1.035], [0.98, 1.035], [1.05, 1.035], [1.0, 0.8]])
"""The predictor's reach and steering rate, over each row of `ultimate_bound`."""
_PER_SLACK = 3.5
"""The speed's error also scales the kinematics. The tube grows by this times its share."""
GENTLEST = 0.3
"""The share of `speed.deceleration` that is to be certified at every speed that is driven."""
_LEFT_OPEN = 0.85  # of such braking: half of it, and the distance to the nearest modelled level
_ANSWER = 1.5  # s at full size: a push this late in a plan hardly moves the car any more
_COMMAND_RATE = 0.85  # the commands' rate in a tube, over the equivalent actuator's peak
_LEAST_LEFT = 0.05  # of the loop through the wheel gap; with less, no tube is of use
UNBOUNDED = 1e6


def steady_reaches(
    car: Car, cells: Cells, speeds: Array, models: Models, gains: Array, ay: Array | float
) -> Array:
    """(speeds, 5, 2): the axles' lateral reach and the steering rate, in five cases.

    They are a straight, the lateral acceleration `ay`, and a unit of error in each of the lane's
    turning rate, the bank and the wheel angle. `models` is the open loop of `cells` at `speeds`,
    none of them a crawl.
    """
    body = car.config.vehicle
    total, signed = _impulse_sums(car, float(speeds.min()), models, gains)

    v, ay = speeds[:, None], np.reshape(ay, (-1, 1))
    slack = np.array([[car.speed_error(speed) / speed] for speed in speeds.tolist()])
    sizes = np.zeros((len(speeds), 1, b.CHANNELS, 5))
    for i, speed in enumerate(speeds.tolist()):
        sizes[i, 0, :, 0] = channel_sizes(car, speed, np.abs(gains[i]) @ measurement_errors(car))
    # A car that is off the centre of a bend, or askew in it, gains on its plan.
    gaining = 0.006 + 0.15 * np.minimum(ay * body.wheelbase / v**2, 0.4)
    sizes[..., b.PUSH, 1], sizes[..., b.TURN, 1] = slack, (slack + gaining) / v
    sizes[..., b.FRONT_FORCE, 1] = slack * body.wheelbase / v**2
    sizes[..., b.TURN, 2] = sizes[..., b.PUSH, 3] = sizes[..., b.FRONT_FORCE, 4] = 1.0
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
        + np.array(steady_load(car))[:, None]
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
    return np.stack((worst[:, :2].max(axis=1), worst[:, 2]), axis=-1)


def ultimate_bound(car: Car, cases: Sequence[Sequence[float]], speed: float, ay: float) -> Array:
    """(4, 2): on a straight; and what each unit adds of bend, of turning error, and of bank.

    It closes the loop from the steering rate to the wheel gap around one speed's `cases`. The
    result is exact on a straight and at `ay`, and an upper estimate in between.
    """
    (*found, (per_wheel, rate_per_wheel)), rows = cases, []
    gap = car.wheel_gap / car.config.steering.max_rate * bool(car.gap_memory)
    share = _COMMAND_RATE if car.servo else 1.0
    gap = _RATE_HEADROOM * (share * car.servo.mistiming if car.servo else gap)
    left = max(1 - gap * rate_per_wheel, _LEAST_LEFT)
    error = car.speed_error(speed)
    wider = 1 / max(1 - _PER_SLACK * error / (speed - error), _LEAST_LEFT)
    for reach, rate in wider * np.array(found):
        rows.append([reach + gap * per_wheel * rate / left, share * rate / left])
    rows[1] = [max((bend - flat) / ay, 1e-12) for flat, bend in zip(*rows[:2], strict=True)]
    rows[0][0] += car.pose.at_wheels(car.config.vehicle)
    return np.array(rows)


def channel_sizes(car: Car, speed: float, noise: float) -> list[float]:
    """On a straight, with so much `noise` in the commands."""
    config, pose, sizes = car.config, car.pose, [0.0] * b.CHANNELS
    bounds = config.bounds
    sizes[b.PUSH], sizes[b.TWIST] = bounds.lateral_disturbance, bounds.yaw_disturbance
    sizes[b.FRONT_FORCE] = bounds.backlash + car.wheel_gap * (not car.gap_memory)
    sizes[b.DRIFT] = pose.drift_rate + pose.heading_drift * speed
    sizes[b.TURN], sizes[b.AIM], sizes[b.NOISE] = pose.heading_drift_rate, bounds.actuator, noise
    return sizes


def bank_reach(car: Car, error: float) -> float:
    """m/s²: the bank that counts for the tube, around an estimate with this error."""
    if not error:
        return 0.0
    control = car.config.control
    span = control.reaction_time if car.reaction_steps else control.horizon
    span = max(span - _ANSWER * car.scale, 0.0)
    return min(
        error + car.config.bounds.bank_rate * span, max(error, car.config.estimator.max_bank)
    )


def steady_load(car: Car) -> list[float]:
    """The share by which load transfer may move each axle's stiffness from the model's."""
    surge = (
        car.config.bounds.speed / car.scale + GENTLEST * car.config.speed.deceleration * _LEFT_OPEN
    )
    return [abs(share) * surge for share in car.load_transfer]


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
