"""How hard the car can brake at each speed, and still expect a certificate."""

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.control.design import Design
from riap_control.vehicle.control.ultimate_bound import CAUTION, GENTLEST, bank_reach

_RADIUS, _BEND = 200.0, 0.8  # wheelbases, and m/s² at most: a fast road's bend, to brake in
_RATE_PER_LOAD = 6.0  # the tube's steering rate grows by this times the share of load that moves


def braking_limits(design: Design, with_vy: bool, bank_error: float, most: float) -> Array:
    """m/s² at each lattice speed, up to `most`: the braking with which the tube is expected to fit.

    Braking takes load off the rear, and a car that may oversteer then needs more steering rate.
    """
    car, rates = design.car, (CAUTION * design.loops[with_vy].steady)[..., 1]
    bend = np.minimum(design.speeds**2 / (_RADIUS * car.config.vehicle.wheelbase), _BEND)
    rate = rates[:, 0] + rates[:, 1] * bend + rates[:, 3] * bank_reach(car, bank_error) + 1e-9
    per_braking = max(_RATE_PER_LOAD * max(map(abs, car.load_transfer)), 1e-9)
    spare = (car.modelled_actuator.max_rate / rate - 1) / per_braking
    return np.minimum.accumulate(np.clip(GENTLEST * most + spare, GENTLEST * most, most))
