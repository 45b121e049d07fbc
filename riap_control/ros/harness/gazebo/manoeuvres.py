"""Open-loop drives on the open ground: a slalom to calibrate from, and circles to check it by.

A circle gives each axle's share of m·vx·r over its slip angle, from a second of steady turning.
"""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.config.controller import Vehicle
from riap_control.errors import NegativeResult

Log = dict[str, Array]
"""The columns time, vx, vy, yaw_rate, ay, steering and command."""

RUN_UP = 5.0
SLALOM_END = 45.0
CIRCLES = ((20.0, 2.5), (20.0, -2.5), (15.0, 2.5), (15.0, -2.5), (10.0, 2.0), (10.0, -2.0))
"""Speed, and the lateral acceleration that tyres without slip would give."""
CIRCLE_TIME = 4.0
END = SLALOM_END + CIRCLE_TIME * len(CIRCLES)
_STEADY_TIME = 1.0
_STEADY_SPREAD = 0.02


def command_at(time: float, car: Vehicle) -> tuple[float, float]:
    """The steering angle and the speed to ask for."""
    if time < RUN_UP:
        return 0.0, 10.0
    if time < SLALOM_END:
        since = time - RUN_UP
        speed = 10 + 10 * since / (SLALOM_END - RUN_UP)
        # The slow wave shows the tyres, and the fast one the steering's lag and delay.
        turn = 3.0 * math.sin(math.tau * since / 8) + 0.5 * math.sin(math.tau * since / 1.25)
    else:
        speed, turn = CIRCLES[min(int((time - SLALOM_END) / CIRCLE_TIME), len(CIRCLES) - 1)]
    return turn * car.wheelbase / speed**2, speed


def between(log: Log, start: float, end: float) -> Log:
    rows = (log["time"] >= start) & (log["time"] < end)
    return {name: column[rows] for name, column in log.items()}


def circle_stiffness(log: Log, car: Vehicle) -> Array:
    """(front, rear) for each circle: the axle's share of m·vx·r over its slip angle.

    A steady turn needs no accelerometer, no yaw inertia and no fit, so this shares nothing with
    the estimator or with `riap calibrate`.
    """
    rows = []
    for number in range(1, len(CIRCLES) + 1):
        end = SLALOM_END + number * CIRCLE_TIME
        steady = between(log, end - _STEADY_TIME, end)
        rates = steady["yaw_rate"]
        if not len(rates) or not np.ptp(rates) < _STEADY_SPREAD * abs(rates.mean()):
            raise NegativeResult(f"the car did not settle on circle {number}")
        vx, vy, rate, angle = (steady[name].mean() for name in ("vx", "vy", "yaw_rate", "steering"))
        per_arm = car.mass * vx * rate / car.wheelbase
        front_slip = angle - math.atan2(vy + car.front_axle * rate, vx)
        rear_slip = -math.atan2(vy - car.rear_axle * rate, vx)
        front_force = per_arm * car.rear_axle / math.cos(angle)
        rows.append((front_force / front_slip, per_arm * car.front_axle / rear_slip))
    return np.array(rows)
