"""The highest speed at each place at which the tube is expected to fit."""

from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.control.design import Design
from riap_control.vehicle.control.ultimate_bound import UNBOUNDED
from riap_control.vehicle.model.car import Car

_CAUTION = np.array([[1.06, 1.035], [0.98, 1.035], [1.05, 1.035]])
"""The predictor's reach and steering rate, over each field of their steady estimates."""
_SLOWEST_CRAWL = 0.45  # of the crawl speed: slower, the steering loses its authority
_FLOOR_BEND, _FLOOR_SLOPE = 8.0, 15.0
"""How the speed of a car without a certificate falls with κ and with dκ/ds, in wheelbases."""
_HAIRPIN = 0.23
"""The wheels' tangent at which the front force is so far from linear that no steady tube closes.
It is fitted to `riap check`. Under twice the crawl speed, plans end in a stop and need none."""
_TURNING_SHARE = 0.5  # of the steering rate that a change of curvature may take without a tube


class Stretch(NamedTuple):
    """Places along a lane."""

    curvature: Array
    slope: Array
    """|κ| and |dκ/ds|."""
    room: Array
    """Beside the car."""


def floors(car: Car, stretch: Stretch) -> Array:
    """Where slowing down any further is not expected to help the tube."""
    length, slowest = car.config.vehicle.wheelbase, car.uncertified_speed
    if car.config.speed.uncertified:  # no certificate is expected, so only the steering rate counts
        turning = _TURNING_SHARE * car.full_rate / np.maximum(length * stretch.slope, 1e-9)
        result = np.minimum(slowest, turning)
    else:
        bend = _FLOOR_BEND * length * stretch.curvature + _FLOOR_SLOPE * length**2 * stretch.slope
        result = slowest / (1 + bend)
    return np.asarray(np.maximum(result, min(_SLOWEST_CRAWL * car.crawl_speed, slowest)))


def tube_speeds(design: Design, with_vy: bool, stretch: Stretch, target: float) -> Array:
    """The highest lattice speed that fits each place, or 0; infinite if `target` does."""
    car, config, body = design.car, design.car.config, design.car.config.vehicle
    ends = _SLOWEST_CRAWL * car.crawl_speed, car.crawl_speed, target * (1 - 1e-9)
    first, moving, last = design.speeds.searchsorted(ends).tolist()
    if first >= last:
        return np.full(len(stretch.room), np.inf)
    v, horizon = design.speeds[first : last + 1], config.control.horizon
    steady = design.loops[with_vy].steady.take(np.maximum(first + np.arange(len(v)), moving), 0)
    straight, per_acceleration, per_turn = (_CAUTION * steady).transpose(1, 2, 0)
    # The car may be ahead of its plan by the speed's error, and by cutting a bend's inside.
    ahead = 3 * config.bounds.position + config.bounds.speed * horizon
    turning = 0.5 * per_turn * v
    terms = np.array(
        [straight, per_acceleration * v**2, turning * ahead, turning * v * straight[0]]
    )
    # Steering through a change of curvature takes rate; understeer adds to it.
    understeer = max(car.understeer(*(sum(ends) / 2 for ends in design.box.tolist())), 0.0)
    terms[2, 1] += v * (body.wheelbase + understeer * v**2)
    terms[1, 0] += body.rear_axle * max(body.front_axle, body.rear_axle)
    terms[0, 0] += config.bounds.lane * (v * horizon + 3 * body.wheelbase)
    curvature, slope, room = stretch
    place = np.array((np.ones_like(room), curvature, slope, curvature * slope * horizon)).T
    reach, rate = place @ np.minimum(terms, UNBOUNDED).swapaxes(0, 1)
    linear = np.maximum(1 - (body.wheelbase * curvature / _HAIRPIN) ** 4, 0.0)[:, None]
    room = room[:, None] * np.where(v > 2 * car.crawl_speed, linear, 1.0)
    fastest = (v * ((reach <= room) & (rate <= config.steering.max_rate))).max(axis=1)
    return np.where(fastest < v[-1], fastest, np.inf if v[-1] >= ends[2] else v[-1])
