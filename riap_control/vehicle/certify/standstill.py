"""The standstill terminal set, for a plan that ends at a crawl: hold the last command, and stop."""

import math
from dataclasses import replace

import numpy as np

from riap_control.arrays import Array
from riap_control.reach.predictor import predict
from riap_control.reach.problem import Prediction, Schedule
from riap_control.vehicle.certify.conditions import Conditions, Ending
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.certify.proposal import Effort
from riap_control.vehicle.model import bicycle as b


def predict_to_rest(data: ProblemData, given: Conditions, effort: Effort) -> Prediction:
    """The tube, whose last sweep row bounds the car until it is at rest."""
    car = data.car
    steps = data.steps
    # The commands that are inside the delay at the horizon must still reach the wheels.
    rows = np.minimum(np.arange(steps + car.delay_steps + 1), steps)
    longer = Schedule(*(array.take(rows, axis=0) for array in vars(given.schedule).values()))
    tube = predict(data.bank.models, longer, *data.start, memory=effort.memory, pool=effort.pool)
    low, high = tube.sweep_lower[steps:-1].min(axis=0), tube.sweep_upper[steps:-1].max(axis=0)
    if np.isfinite(high - low).all():
        _roll_out(data, given.ending, low, high)
    tube.sweep_lower[steps], tube.sweep_upper[steps] = low, high
    tube.later[:] = low, high
    timed = {name: array[: steps + 1] for name, array in vars(tube).items() if name != "later"}
    return replace(tube, **timed)


def _roll_out(data: ProblemData, ending: Ending, low: Array, high: Array) -> None:
    """(19): widen the outputs' bounds by what they can move while the car stops."""
    config = data.car.config
    body, speed = config.vehicle, ending.fastest
    distance, slip = data.car.stopping_distance(speed), ending.slip
    curvature = max(ending.high, -ending.low)
    beyond = 2 * config.bounds.actuator
    if data.car.servo:  # it overshoots its last command
        beyond = data.car.servo.lead * data.steering_rate.item(-1)
    low[b.ANGLE] = min(low[b.ANGLE], low[b.COMMAND]) - beyond
    high[b.ANGLE] = max(high[b.ANGLE], high[b.COMMAND]) + beyond
    bends = np.array([low[b.ANGLE] - 2 * slip, high[b.ANGLE] + 2 * slip]) / body.wheelbase
    betas = body.rear_axle * np.array([low[b.ANGLE], high[b.ANGLE]]) / body.wheelbase + (
        -slip,
        slip,
    )

    # With the course χ = ψ + atan β, each metre moves e by hypot(1, β) sin χ, and turns the lane
    # by κ hypot(1, β) cos χ / (1 - κ e).
    length = math.hypot(1, float(np.abs(betas).max()))
    most = min(ending.heading + math.pi / 2, math.pi)
    course = float(np.abs(np.array([low[b.HEADING], high[b.HEADING]]) + np.arctan(betas)).max())
    course += data.car.pose.heading_drift  # the localiser's frame is held as it is at the horizon
    steering, stretch = max(bends[1] - ending.low, ending.high - bends[0]), 1 + ending.stretch
    for _ in range(3):  # each bound on χ gives a smaller one
        error = max(length * stretch - 1, 1 - math.cos(most) / stretch, 1 - math.cos(most))
        turn = distance * (steering + curvature * error)
        most = min(course + turn, most)
    shift = distance * length * (course + turn / 2)
    waiting = (data.car.delay_steps + 1) * config.control.period
    rolled = (distance + speed * waiting) * length + data.car.pose.drift_rate * waiting
    if data.roll_out and not rolled * stretch <= data.roll_out:
        shift = math.inf
    growth = np.zeros(b.OUTPUTS)
    growth[[b.LATERAL, b.HEADING]] = shift, turn
    growth[[b.FRONT_AXLE, b.REAR_AXLE]] = shift + turn * np.array([body.front_axle, body.rear_axle])
    low -= growth
    high += growth
    for state, (least, most) in ((b.SIDE_SPEED, speed * betas), (b.YAW_RATE, speed * bends)):
        low[state], high[state] = min(low[state], least, 0.0), max(high[state], most, 0.0)
