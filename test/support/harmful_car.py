"""A car with every error of `config/ordinary.yaml` at its bound, each steered to do harm.

It has its own integrator, and takes only the parameters from the package.
"""

import math
import random
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from open_loop_car import Run, at, bends
from places import ROOT

from riap_control import Measurement, load_config
from riap_control.vehicle.estimator import StiffnessEstimator

ERRORS = (
    "x", "y", "yaw", "vx", "vy", "r", "ay", "angle", "gust", "twist",
    "drift", "heading", "scale", "delay", "play",
)  # fmt: skip
SPEED_NOISE = 0.0125
PARTS = 20


def ordinary(name="ordinary", **settings):
    return load_config(ROOT / "config" / f"{name}.yaml", settings)


def harm(kind, seed=0, **fixed):
    """A function of (time, wanted ay) to each error's share of its bound.

    The slow errors run towards that share at their fastest rate. `fixed` gives the sign of some.
    """
    rng = random.Random(seed)
    signs = {name: rng.choice((-1.0, 1.0)) for name in ERRORS}
    signs.update(fixed)
    periods = {name: rng.uniform(0.3, 9.0) for name in ERRORS}

    def benign(name, t, ay):
        if name in ("gust", "twist"):
            return 0.5 * math.sin(2 * math.pi * t / (2 + periods[name]) + seed)
        if name in ("drift", "heading", "play"):
            return math.sin(2 * math.pi * t / (2 + periods[name] * (1 if name == "play" else 5)))
        return rng.uniform(-1, 1)

    share = {
        "benign": benign,
        "constant": lambda name, t, ay: signs[name],
        "following": lambda name, t, ay: signs[name] * math.copysign(1, ay),
        "square": lambda name, t, ay: signs[name] * (1 if t / periods[name] % 1 < 0.5 else -1),
        "random": lambda name, t, ay: rng.choice((-1.0, 1.0)),
    }[kind]
    return lambda t, ay: {name: share(name, t, ay) for name in ERRORS} | {"scale": signs["scale"]}


@dataclass
class Trip:
    """Anything that is callable is a function of time."""

    stiffness: object = (1.0, 1.0)
    """At static load, with the steering's compliance, as shares of the prior's middle."""
    speed: float = 15.0
    wanted: object = field(default_factory=bends)
    errors: object = field(default_factory=lambda: harm("benign"))
    acceleration: object = 0.0
    bank: object = 0.0
    compliance: float = 1.2e-6
    with_vy: bool = False


class Truth(NamedTuple):
    stiffness: list
    vy: float
    bank: float


def drive(config, trip, duration):
    """Yield (measurement, previous command, truth) once a period."""
    car, bounds, steering = config.vehicle, config.bounds, config.steering
    a, b, mass, period = car.front_axle, car.rear_axle, car.mass, config.control.period
    middle = (sum(config.tyres.front_stiffness) / 2, sum(config.tyres.rear_stiffness) / 2)
    omega, h = steering.natural_frequency, period / PARTS
    state, queue, command, trim = [0.0] * 7 + [trip.speed], [(-1.0, 0.0)], None, 0.0
    drift = heading = play = ax = 0.0
    jumped, e = -math.inf, dict.fromkeys(ERRORS, 0.0)

    def rates(time, aim, vy, r, angle, turning, x, y, yaw, vx):
        moved = config.estimator.height_ratio * car.wheelbase * ax / 9.81
        tyre = truth[0] / (1 - trip.compliance * truth[0]) * (1 - moved / b)
        wheel = angle + play
        front = tyre / (1 + trip.compliance * tyre) * (wheel - math.atan((vy + a * r) / vx))
        front *= math.cos(wheel - trip.compliance * front)
        rear = -truth[1] * (1 + moved / a) * math.atan((vy - b * r) / vx)
        return (
            (front + rear) / mass + gust + at(trip.bank, time) - vx * r,
            (a * front - b * rear) / car.yaw_inertia + twist,
            max(-steering.max_rate, min(steering.max_rate, turning)),
            omega**2 * (aim - angle) - 2 * steering.damping * omega * turning,
            vx * math.cos(yaw) - vy * math.sin(yaw),
            vx * math.sin(yaw) + vy * math.cos(yaw),
            r,
            ax,
        )

    def towards(value, aim, most):
        return value + max(-most, min(most, aim - value))

    for step in range(round(duration / period)):
        t = step * period
        wanted, bank = at(trip.wanted, t), at(trip.bank, t)
        truth = [share * c for share, c in zip(at(trip.stiffness, t), middle, strict=True)]
        e = trip.errors(t, wanted)
        gust, twist = e["gust"] * bounds.lateral_disturbance, e["twist"] * bounds.yaw_disturbance
        vy, r, angle, _, x, y, yaw, vx = state
        aim = e["drift"] * bounds.position_drift
        if t - jumped >= 5 and abs(aim - drift) > bounds.position_jump:
            drift, jumped = towards(drift, aim, bounds.position_jump), t
        # Across the heading, as far as the rate allows: the vector must also turn with the car.
        swung = min(abs(drift * r), bounds.position_drift_rate)
        drift = towards(drift, aim, math.sqrt(bounds.position_drift_rate**2 - swung**2) * period)
        heading = towards(
            heading, e["heading"] * bounds.heading_drift, bounds.heading_drift_rate * period
        )
        yield (
            Measurement(
                t,
                x - drift * math.sin(yaw) + e["x"] * bounds.position,
                y + drift * math.cos(yaw) + e["y"] * bounds.position,
                math.remainder(yaw + heading + e["yaw"] * bounds.heading, math.tau),
                vx * (1 + e["scale"] * bounds.speed_scale) + e["vx"] * SPEED_NOISE,
                vy + e["vy"] * bounds.lateral_velocity if trip.with_vy else None,
                r + e["r"] * bounds.yaw_rate,
                rates(t, 0.0, *state)[0] + vx * r - bank + e["ay"] * bounds.lateral_acceleration,
                None,
                angle + e["angle"] * bounds.steering_angle,
            ),
            command,
            Truth(truth, vy, bank),
        )
        ax = at(trip.acceleration, t)
        gradient = mass / car.wheelbase * (b / truth[0] - a / truth[1])
        per_ay, miss = car.wheelbase / vx**2 + gradient, wanted - vx * r
        trim += 0.5 * per_ay * miss * period
        command = per_ay * wanted + trim
        queue = [*queue[-12:], (t + steering.delay + e["delay"] * bounds.delay, command)]
        for part in range(PARTS):
            time = t + (part + 0.5) * h
            aim = next(value for due, value in reversed(queue) if due <= time)
            # Loose wheels may be anywhere in the play, and cross it within a period.
            play = towards(play, e["play"] * bounds.backlash, 2 * bounds.backlash / PARTS)
            half = [s + h / 2 * d for s, d in zip(state, rates(time, aim, *state), strict=True)]
            state = [s + h * d for s, d in zip(state, rates(time, aim, *half), strict=True)]


def run(config, trip, duration):
    """Drive the trip past an estimator."""
    estimator, times, truths, estimates = StiffnessEstimator(config), [], [], []
    for measurement, command, truth in drive(config, trip, duration):
        estimator.update(measurement, command)
        times.append(measurement.time)
        truths.append(truth.stiffness)
        estimates.append(estimator.estimate())
    return Run(np.array(times), np.array(truths), estimates, estimator)


SHARP = {
    "bounds.lateral_disturbance": 0.01, "bounds.yaw_disturbance": 0.003,
    "bounds.lateral_velocity": 0.001, "bounds.yaw_rate": 0.0001, "bounds.steering_angle": 0.00005,
    "bounds.lateral_acceleration": 0.005, "bounds.speed": 0.013, "estimator.timing_error": 0.0,
    "bounds.backlash": 0.0, "bounds.speed_scale": 0.0, "bounds.delay": 0.0, "bounds.bank_rate": 0.0,
}  # fmt: skip
"""Bounds so tight that none has room to spare for another error."""


def surging(t):
    """Full braking and driving in turn, with no transition."""
    return (0.0, -3.0, 0.0, 3.0)[int(t + 1e-9) % 4]
