"""A bicycle with its own integrator and a simple driver, to test the estimator against."""

import math
import random
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.signals import Measurement

CHANNELS = ("vy", "r", "angle", "ay", "turning", "gust", "twist", "x", "y", "yaw")


def bends(peak=2.2, period=12.0):
    """Lateral acceleration of alternating bends, each held for a while."""
    return lambda t: peak * max(-1.0, min(1.0, 1.6 * math.sin(2 * math.pi * t / period)))


def straight(t):
    return 0.0


def errors(kind, seed=0, gusts=0.5):
    """A function of (time, wanted ay) to each channel's error, as a share of its bound."""
    rng = random.Random(seed)
    signs = [rng.choice((-1.0, 1.0)) for _ in CHANNELS]
    periods = [rng.uniform(0.3, 9.0) for _ in CHANNELS]

    def benign(t, ay):
        wind = [gusts * math.sin(1.3 * t + seed), gusts * math.sin(0.9 * t + 2 * seed)]
        return (
            [rng.uniform(-1, 1) for _ in range(5)] + wind + [rng.uniform(-1, 1) for _ in range(3)]
        )

    return {
        "none": lambda t, ay: [0.0] * len(CHANNELS),
        "benign": benign,
        "constant": lambda t, ay: signs,
        "flip": lambda t, ay: [sign * (1 if t < 15 + seed % 7 else -1) for sign in signs],
        "random": lambda t, ay: [rng.choice((-1.0, 1.0)) for _ in CHANNELS],
        "square": lambda t, ay: [1.0 if t % p < p / 2 else -1.0 for p in periods],
        "following": lambda t, ay: [math.copysign(1, ay) * sign for sign in signs],
    }[kind]


@dataclass
class Scene:
    """What the car does. Anything that is callable is a function of time."""

    stiffness: object = (1.0, 1.0)
    """As shares of the prior's middle."""
    speed: object = 20.0
    wanted: object = field(default_factory=bends)
    errors: object = field(default_factory=lambda: errors("benign"))
    offset: object = 0.0
    bank: object = 0.0
    feels_bank: bool = True
    gain: object = 1.0
    echo: bool = True
    """The reported angle is the actuator's own idea of it, without gain or offset."""
    friction: float = math.inf
    missing: tuple = ("yaw_acceleration",)
    period: float = 0.05


def at(value, time):
    return value(time) if callable(value) else value


def drive(config, scene, duration):
    """Yield (measurement, previous command, true stiffness) once a period."""
    car, bounds, steering = config.vehicle, config.bounds, config.steering
    a, b, mass = car.front_axle, car.rear_axle, car.mass
    middle = (sum(config.tyres.front_stiffness) / 2, sum(config.tyres.rear_stiffness) / 2)
    parts = max(round(scene.period / (0.005 * math.sqrt(car.wheelbase / 2.7))), 1)
    h = scene.period / parts
    pipe = deque([0.0] * round(steering.delay / h))
    state, command, trim = [0.0] * 6, None, 0.0

    def force(stiffness, slip, arm):
        most = scene.friction * mass * 9.81 * arm / car.wheelbase
        return stiffness * slip if math.isinf(most) else most * math.tanh(stiffness * slip / most)

    def rates(vy, r, angle, x, y, yaw, aim):
        wheel = gain * angle + offset
        front = force(truth[0], wheel - math.atan((vy + a * r) / vx), b) * math.cos(wheel)
        rear = force(truth[1], -math.atan((vy - b * r) / vx), a)
        rate = (aim - angle) / steering.time_constant
        return (
            (front + rear) / mass + gust + bank - vx * r,
            (a * front - b * rear) / car.yaw_inertia + twist,
            max(-steering.max_rate, min(steering.max_rate, rate)),
            vx * math.cos(yaw) - vy * math.sin(yaw),
            vx * math.sin(yaw) + vy * math.cos(yaw),
            r,
        )

    for step in range(round(duration / scene.period)):
        t = step * scene.period
        vx, wanted, gain, offset, bank = (
            at(v, t) for v in (scene.speed, scene.wanted, scene.gain, scene.offset, scene.bank)
        )
        truth = [share * c for share, c in zip(at(scene.stiffness, t), middle, strict=True)]
        e = scene.errors(t, wanted)
        gust, twist = e[5] * bounds.lateral_disturbance, e[6] * bounds.yaw_disturbance
        vy, r, angle, x, y, yaw = state
        slide, turning, *_ = rates(*state, 0.0)
        ay = slide + vx * r - (0.0 if scene.feels_bank else bank)
        reported = angle if scene.echo else gain * angle + offset
        measurement = Measurement(
            t, x + e[7] * bounds.position, y + e[8] * bounds.position,
            math.remainder(yaw + e[9] * bounds.heading, math.tau), vx,
            vy + e[0] * bounds.lateral_velocity,
            r + e[1] * bounds.yaw_rate,
            ay + e[3] * bounds.lateral_acceleration,
            turning + e[4] * bounds.yaw_acceleration,
            reported + e[2] * bounds.steering_angle,
        )  # fmt: skip
        yield replace(measurement, **dict.fromkeys(scene.missing)), command, truth
        gradient = mass / car.wheelbase * (b / truth[0] - a / truth[1])
        per_ay = max(car.wheelbase / vx**2 + gradient, 0.3 * car.wheelbase / vx**2)
        miss = wanted - vx * measurement.yaw_rate
        trim += 0.6 * per_ay * miss * scene.period
        command = per_ay * wanted + trim + 0.1 * car.wheelbase / 2.7 * miss / vx
        command = max(-steering.max_angle, min(steering.max_angle, command))
        for _ in range(parts):
            pipe.append(command)
            aim = pipe.popleft()
            half = [x + h / 2 * dx for x, dx in zip(state, rates(*state, aim), strict=True)]
            state = [x + h * dx for x, dx in zip(state, rates(*half, aim), strict=True)]


@dataclass
class Run:
    """Every estimate of one drive."""

    time: np.ndarray
    truth: np.ndarray
    estimates: list
    estimator: StiffnessEstimator

    @property
    def last(self):
        return self.estimates[-1]

    @property
    def boxes(self):
        return np.array([estimate.stiffness for estimate in self.estimates])

    @property
    def in_band(self):
        low, high = np.array([estimate.stiffness_ratio for estimate in self.estimates]).T
        ratio = self.truth[:, 0] / self.truth[:, 1]
        return (low <= ratio * (1 + 1e-12)) & (ratio * (1 - 1e-12) <= high)

    @property
    def inside(self):
        return self.in_box & self.in_band

    @property
    def in_box(self):
        boxes = self.boxes
        low, high = boxes[:, :, 0] * (1 - 1e-12), boxes[:, :, 1] * (1 + 1e-12)
        return ((low <= self.truth) & (self.truth <= high)).all(axis=1)

    @property
    def faulty(self):
        return np.array([bool(estimate.fault) for estimate in self.estimates])

    @property
    def width(self):
        """Half the final width over the middle, for each axle."""
        low, high = self.last.stiffness.T
        return (high - low) / (high + low)

    def first(self, test):
        """The time of the first estimate that passes `test`, or infinity."""
        times = (t for t, estimate in zip(self.time, self.estimates, strict=True) if test(estimate))
        return next(times, math.inf)


def run(config, scene, duration, spoil=None, estimator=None):
    """Drive the scene past an estimator. `spoil` may change each measurement on the way."""
    estimator = estimator or StiffnessEstimator(config)
    times, truths, estimates = [], [], []
    for measurement, command, truth in drive(config, scene, duration):
        estimator.update(spoil(measurement) if spoil else measurement, command)
        times.append(measurement.time)
        truths.append(truth)
        estimates.append(estimator.estimate())
    return Run(np.array(times), np.array(truths), estimates, estimator)
