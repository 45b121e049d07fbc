"""The terminal condition of a plan that ends at a crawl: the car holds its last command and stops."""

import math
from dataclasses import astuple

import numpy as np

from riap_control.arrays import Array
from riap_control.linear.tight import predict
from riap_control.linear.tube_problem import Prediction, Schedule
from riap_control.vehicle import bicycle as b
from riap_control.vehicle.remainders import ROLLING_SLIP
from riap_control.vehicle.situation import Situation


def predict_halt(now: Situation, schedule: Schedule, centre: Array, memory: int) -> Prediction:
    """The tube, whose last sweep row bounds the car until it is at rest."""
    car = now.design.car
    steps = car.steps
    # The commands that are inside the delay at the horizon must still reach the wheels.
    rows = np.minimum(np.arange(steps + car.delay_steps + 1), steps)
    longer = Schedule(*(array[rows] for array in vars(schedule).values()))
    tube = predict(now.loop.models, longer, centre, now.radius, memory=memory)
    low, high = tube.sweep_lower[steps:-1].min(axis=0), tube.sweep_upper[steps:-1].max(axis=0)
    for output in (b.COMMAND, b.RATE):
        low[output] = tube.lower[steps:, output].min()
        high[output] = tube.upper[steps:, output].max()
    low[b.ANGLE], high[b.ANGLE] = low[b.ANGLE : b.COMMAND + 1].min(), high[b.ANGLE : b.COMMAND + 1].max()
    growth = _rolling_out(now, max(-low[b.ANGLE], high[b.ANGLE]), max(-low[b.HEADING], high[b.HEADING]))
    tube.sweep_lower[steps], tube.sweep_upper[steps] = low - growth, high + growth
    return Prediction(*(array[: steps + 1] for array in astuple(tube)))


def _rolling_out(now: Situation, angle: float, heading: float) -> Array:
    """How far each output can move while the car stops, from bounds on these two angles."""
    config, estimate = now.design.car.config, now.estimate
    wheelbase = config.vehicle.wheelbase
    speed = float(now.reference.speed[-1]) + config.bounds.speed
    lag = config.speed.time_constant + config.control.period
    distance = speed * (lag + speed / (2 * config.speed.emergency_deceleration))
    angle += abs(estimate.steering_offset) + estimate.steering_offset_error
    tangent = math.tan(min(angle + ROLLING_SLIP, 1.5))
    bend = (tangent + math.tan(ROLLING_SLIP)) / wheelbase
    turn = distance * (bend + 2 * abs(float(now.reference.curvature[-1])) * (1 + tangent))
    shift = distance * (heading + turn / 2 + tangent)
    growth = np.zeros(b.OUTPUTS)
    growth[: b.ANGLE] = shift, turn, speed * tangent, speed * bend
    growth[b.FRONT_AXLE] = shift + config.vehicle.front_axle * turn
    growth[b.REAR_AXLE] = shift + config.vehicle.rear_axle * turn
    return growth
