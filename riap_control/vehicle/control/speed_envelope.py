"""The estimated speed limit at each place, from the bend, the room and the steady tube."""

from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.compiled import kernel
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.control.ultimate_bound import UNBOUNDED
from riap_control.vehicle.model.bicycle import Car

_CAUTION = np.array([[1.06, 1.035], [0.98, 1.035], [1.05, 1.035]])
"""The predictor's reach and steering rate, over each field of their steady estimates."""
_SLOWEST_CRAWL = 0.45


class Stretch(NamedTuple):
    """Places along a lane."""

    curvature: Array
    slope: Array
    """|κ| and |dκ/ds|."""
    room: Array
    """Beside the car."""
    floor: Array
    comfortable: Array
    """The speeds between which the tube decides."""

    @classmethod
    def of(cls, car: Car, curvature: Array, slope: Array, room: Array) -> "Stretch":
        ay = car.config.speed.max_lateral_acceleration
        comfortable = np.sqrt(ay / np.maximum(curvature, 1e-9))
        return cls(curvature, slope, room, _floors(car, curvature, slope), comfortable)


class _Constants(NamedTuple):
    stray: float
    """The car may be ahead of its plan by the speed's error, and by cutting a bend's inside."""
    understeer: float
    wheelbase: float
    overhang: float
    horizon: float
    max_rate: float


def slowest_speed(car: Car) -> float:
    """The speed of a car that nothing certifies, but that need not stop."""
    limits = car.config.speed
    return min(limits.uncertified, limits.target) or min(2 * car.crawl_speed, 0.5 * limits.target)


def _floors(car: Car, curvature: Array, slope: Array) -> Array:
    """Where slowing down any further is not expected to help the tube."""
    length = car.config.vehicle.wheelbase
    floors = slowest_speed(car) / (1 + 8 * length * curvature + 15 * length**2 * slope)
    if car.config.speed.uncertified:  # no certificate is expected, so only the steering rate counts
        turning = 0.5 * car.config.steering.max_rate / np.maximum(length * slope, 1e-9)
        floors = np.minimum(slowest_speed(car), turning)
    return np.maximum(floors, min(_SLOWEST_CRAWL * car.crawl_speed, slowest_speed(car)))


def speed_limits(
    design: ModelBank, with_vy: bool, stretch: Stretch, compiled: bool = True
) -> Array:
    car, config, body = design.car, design.car.config, design.car.config.vehicle
    first, moving = design.speeds.searchsorted((_SLOWEST_CRAWL * car.crawl_speed, car.crawl_speed))
    comfortable = 0.995 * stretch.comfortable
    if first >= design.cruise:
        return np.minimum(comfortable, config.speed.target)
    speeds, steady = design.speeds[first : design.cruise], design.loops[with_vy].steady
    steady = steady.take(np.maximum(np.arange(first, design.cruise), moving), axis=0)
    constants = _Constants(
        3 * config.bounds.position + config.bounds.speed * config.control.horizon,
        max(car.understeer(*(sum(ends) / 2 for ends in design.box.tolist())), 0.0),
        body.wheelbase,
        body.rear_axle * max(body.front_axle, body.rear_axle),
        config.control.horizon,
        config.steering.max_rate,
    )
    if kernel is None or not compiled:
        fastest = _fastest(constants, speeds, steady, stretch)
    else:
        fastest = np.empty(len(comfortable))
        arrays = speeds, steady, _CAUTION, *stretch[:3], fastest
        kernel.fastest(constants, len(speeds), len(fastest), arrays)
    return np.minimum(np.maximum(fastest, stretch.floor), design.round_down(comfortable))


def _fastest(c: _Constants, v: Array, steady: Array, stretch: Stretch) -> Array:
    """The highest of the speeds `v` at which the tube fits each place, or 0."""
    straight, per_acceleration, per_turn = (_CAUTION * steady).transpose(1, 2, 0)
    turning = 0.5 * per_turn * v
    terms = np.array(
        [straight, per_acceleration * v**2, turning * c.stray, turning * v * straight[0]]
    )
    # Steering through a change of curvature takes rate; understeer adds to it.
    terms[2, 1] += v * (c.wheelbase + c.understeer * v**2)
    terms[1, 0] += c.overhang
    curvature, slope, room = stretch[:3]
    place = np.array((np.ones_like(room), curvature, slope, curvature * slope * c.horizon)).T
    reach, rate = place @ np.minimum(terms, UNBOUNDED).swapaxes(0, 1)
    return np.asarray((v * ((reach <= room[:, None]) & (rate <= c.max_rate))).max(axis=1))
