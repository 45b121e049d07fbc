"""The highest speed at each place at which the tube is expected to fit."""

from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.control.design import Design
from riap_control.vehicle.control.fallback import DAMPING, look_ahead_time
from riap_control.vehicle.control.stop_profile import early_stop_speed
from riap_control.vehicle.control.trial import is_certifiable
from riap_control.vehicle.control.ultimate_bound import CAUTION, UNBOUNDED, bank_reach

_SLOWEST_CRAWL = 0.45  # of the crawl speed: slower, the steering loses its authority
_FLOOR_BEND, _FLOOR_SLOPE = 8.0, 15.0
"""How the speed of a car without a certificate falls with κ and with dκ/ds, in wheelbases."""
_HAIRPIN = 0.23
"""The wheels' tangent at which the front force is so far from linear that no steady tube closes.
It is fitted to `riap check`. A plan with an early stop needs none."""
_EARLY_STOP = 0.4  # of the horizon: the time in which the errors of such a plan build up
_FALLBACK_MARGIN = 1.5  # over the steady error, for the transients
_TURNING_SHARE = 0.5  # of the steering rate that a change of curvature may take without a tube


class Stretch(NamedTuple):
    """Places along a lane."""

    curvature: Array
    slope: Array
    """|κ| and |dκ/ds|."""
    room: Array
    """Beside the car."""


def floors(prior: Design, with_vy: bool, stretch: Stretch) -> tuple[Array, Array]:
    """Where slowing down any further is not expected to help the tube; and the speed at which to
    carry on without a certificate."""
    car = prior.car
    length, slowest = car.config.vehicle.wheelbase, car.uncertified_speed
    turning = _TURNING_SHARE * car.full_rate / np.maximum(length * stretch.slope, 1e-9)
    carry_on = np.full(len(turning), slowest)
    if car.config.speed.uncertified:  # no certificate is expected, so only the steering rate counts
        result = np.minimum(slowest, turning)
    elif not is_certifiable(prior, with_vy):  # and so crawling would gain nothing
        carry_on = np.maximum(_fallback_speeds(prior, stretch), slowest)
        result = np.minimum(carry_on, turning)
    else:
        bend = _FLOOR_BEND * length * stretch.curvature + _FLOOR_SLOPE * length**2 * stretch.slope
        result = slowest / (1 + bend)
    return np.maximum(result, min(_SLOWEST_CRAWL * car.crawl_speed, slowest)), carry_on


def _fallback_speeds(prior: Design, stretch: Stretch) -> Array:
    """The highest speed at which the fallback law's error, from the bounds, fits each place."""
    car, v = prior.car, prior.speeds
    body, bounds = car.config.vehicle, car.config.bounds
    length = body.wheelbase + max(car.understeer(*prior.cells.middle.tolist()), 0.0) * v * v
    pull = bounds.lateral_disturbance + (bounds.backlash + bounds.actuator) * v * v / length
    # The yaw damping halves what a pull does.
    error = _FALLBACK_MARGIN * (
        bounds.position + pull * (look_ahead_time(car) / (2 * DAMPING)) ** 2 / 2
    )
    room = stretch.room - stretch.curvature * body.rear_axle * body.front_axle
    return np.append(0.0, v)[np.maximum.accumulate(error).searchsorted(room)]


def tube_speeds(
    design: Design, with_vy: bool, stretch: Stretch, target: float, bank_error: float
) -> Array:
    """The highest lattice speed that fits each place, or 0; infinite if `target` does."""
    car, config, body = design.car, design.car.config, design.car.config.vehicle
    ends = _SLOWEST_CRAWL * car.crawl_speed, car.crawl_speed, target * (1 - 1e-9)
    first, moving, last = design.speeds.searchsorted(ends).tolist()
    if first >= last or car.reaction_steps:  # a short promise does not need the steady tube
        return np.full(len(stretch.room), np.inf)
    v = design.speeds[first : last + 1]
    stops = v <= early_stop_speed(car)
    horizon = config.control.horizon * np.where(stops, _EARLY_STOP, 1.0)
    steady = design.loops[with_vy].steady.take(np.maximum(first + np.arange(len(v)), moving), 0)
    straight, per_acceleration, per_turn, per_bank = (CAUTION * steady).transpose(1, 2, 0)
    straight = straight + per_bank * bank_reach(car, bank_error)
    # The car may be ahead of its plan by the speed's error, and by cutting a bend's inside.
    ahead = 2 * car.pose.misplaced + (car.speed_error(v) + car.pose.drift_rate) * horizon
    turning = 0.5 * per_turn * v
    terms = np.array(
        [straight, per_acceleration * v**2, turning * ahead, turning * v * horizon * straight[0]]
    )
    # Steering through a change of curvature takes rate; understeer adds to it.
    understeer = max(car.understeer(*(sum(ends) / 2 for ends in design.box.tolist())), 0.0)
    terms[2, 1] += v * (body.wheelbase + understeer * v**2)
    terms[1, 0] += body.rear_axle * max(body.front_axle, body.rear_axle)
    terms[0, 0] += config.bounds.lane * (v * horizon + 3 * body.wheelbase)
    curvature, slope, room = stretch
    place = np.array((np.ones_like(room), curvature, slope, curvature * slope)).T
    reach, rate = place @ np.minimum(terms, UNBOUNDED).swapaxes(0, 1)
    linear = np.maximum(1 - (body.wheelbase * curvature / _HAIRPIN) ** 4, 0.0)[:, None]
    room = room[:, None] * np.where(stops, 1.0, linear)
    fastest = (v * ((reach <= room) & (rate <= car.modelled_actuator.max_rate))).max(axis=1)
    return np.where(fastest < v[-1], fastest, np.inf if v[-1] >= ends[2] else v[-1])
