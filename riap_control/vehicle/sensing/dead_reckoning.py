"""The likeliest sample for a period without a measurement. Nothing is certified on it."""

import math

from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.sample import Sample
from riap_control.vehicle.signals import Estimate

_GRAVITY = 9.81  # m/s²
_SUBSTEPS = 5  # a step; implicit Euler then lags the true motion by a tenth of a period


def dead_reckon(
    car: Car, last: Sample, time: float, speed: float, angle: float, estimate: Estimate
) -> Sample:
    """Move `last` on to `time`, at which the car has this speed and this reported wheel angle."""
    body, (front, rear) = car.config.vehicle, estimate.nominal.tolist()
    a, b, mass, inertia = body.front_axle, body.rear_axle, body.mass, body.yaw_inertia
    h, v = (time - last.time) / _SUBSTEPS, (last.vx + speed) / 2
    if h > 0:  # braking moves load, and grip with it, to the front
        shift = car.config.estimator.height_ratio * body.wheelbase / _GRAVITY
        shift *= (last.vx - speed) / (time - last.time)
        front, rear = front * max(1 + shift / b, 0.0), rear * max(1 - shift / a, 0.0)
    wheels = math.tan((angle + (last.angle or angle)) / 2 + estimate.steering_offset)
    (x, y, yaw), vy, r = last.pose, last.vy or 0.0, last.yaw_rate
    # Both balances are multiplied by the speed, so that they hold down to a standstill.
    p, q = mass * v + h * (front + rear), h * (a * front - b * rear + mass * v * v)
    s, t = h * (a * front - b * rear), inertia * v + h * (a * a * front + b * b * rear)
    for _ in range(_SUBSTEPS if h > 0 and p * t > q * s else 0):
        side = v * (mass * (vy + h * estimate.bank) + h * front * wheels)
        turn = v * (inertia * r + h * a * front * wheels)
        vy, r = (side * t - q * turn) / (p * t - q * s), (p * turn - s * side) / (p * t - q * s)
        cos, sin = math.cos(yaw + h * r / 2), math.sin(yaw + h * r / 2)
        x, y, yaw = x + h * (v * cos - vy * sin), y + h * (v * sin + vy * cos), yaw + h * r
    return Sample(time, speed, r, vy, None, None, angle, None, (x, y, yaw))
