"""A car and a drive written from the public interface alone, with no code of the package's."""

import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from riap_control import LaneKeeper, Measurement, load_config

VAN = {
    "vehicle.mass": 2300, "vehicle.yaw_inertia": 4900, "vehicle.width": 1.9,
    "vehicle.front_axle": 1.45, "vehicle.rear_axle": 1.65,
    "tyres.front_stiffness": [91000, 189000], "tyres.rear_stiffness": [110000, 230000],
    "steering.max_angle": 0.55, "steering.max_rate": 0.5, "steering.time_constant": 0.1,
    "steering.delay": 0.08, "speed.target": 15, "speed.time_constant": 0.5, "lane.width": 3.6,
}  # fmt: skip
STEP = 0.005


def road(*pieces, heading=0.0, origin=(0.0, 0.0)):
    """Points 1 m apart, from (length, curvature) pieces with 20 m transitions."""
    curvature = np.concatenate([np.full(length, float(bend)) for length, bend in pieces])
    curvature = np.convolve(np.pad(curvature, 10, "edge"), np.ones(21) / 21, "valid")
    yaw = heading + np.cumsum(curvature) - curvature / 2
    steps = np.column_stack([np.cos(yaw), np.sin(yaw)])
    return origin + np.vstack([[0, 0], np.cumsum(steps, axis=0)])


def lag(time_constant, lowest=-6.0, highest=3.0):
    """A speed loop: the acceleration, from the command and the speed."""
    return lambda out, speed: min(max((out.speed - speed) / time_constant, lowest), highest)


def ramp(out, speed):
    return min(max((out.speed - speed) / STEP, -out.acceleration), out.acceleration)


def cruise(out, speed):
    return 0.0


@dataclass
class Car:
    """Each field may be changed while it drives."""

    front: float = 125000.0
    rear: float = 180000.0
    friction: tuple = (math.inf, math.inf)
    gain: float = 1.0
    offset: float = 0.0
    bank: float = 0.0
    noise: float = 0.5
    loop: object = field(default_factory=lambda: lag(0.5))


class Trip:
    def __init__(
        self, centre, speed=15.0, car=None, settings=None, aside=0.0, turned=0.0, angle=0.0
    ):
        self.config = load_config(None, {**VAN, **(settings or {})})
        self.car, self.centre, self.keeper = car or Car(), centre, LaneKeeper(self.config)
        self.keeper.set_lane(centre)
        yaw = math.atan2(*(centre[6] - centre[4])[::-1])
        self.x, self.y = centre[5] + aside * np.array([-math.sin(yaw), math.cos(yaw)])
        self.yaw, self.vx, self.angle = yaw + turned, speed, angle
        self.time = self.vy = self.yaw_rate = self.ay = 0.0
        self._pipe = deque([angle] * round(self.config.steering.delay / STEP))
        self._random, self._near = np.random.default_rng(0), 5
        self.outputs, self.rows = [], []

    def run(self, duration, spoil=lambda measurement: measurement, replan=True):
        period, steering = self.config.control.period, self.config.steering
        for _ in range(round(duration / period)):
            out = self.keeper.step(spoil(self._measure()), replan=replan)
            assert math.isfinite(out.speed + out.acceleration) and "internal" not in out.reason
            assert abs(out.steering_angle) <= steering.max_angle
            self.outputs.append(out)
            self.rows.append((self.time, self.vx, *self._place()))
            for _ in range(round(period / STEP)):
                self._pipe.append(out.steering_angle)
                self._move(self._pipe.popleft(), self.car.loop(out, self.vx))
            self.time = len(self.rows) * period
        return self

    def change(self, **fields):
        self.car = replace(self.car, **fields)
        return self

    def get(self, name, start=0.0, end=math.inf):
        """`time`, `vx`, `error`, `clearance` or a field of the outputs, between two times."""
        columns = dict(
            zip(("time", "vx", "error", "clearance"), np.array(self.rows).T, strict=True)
        )
        values = columns[name] if name in columns else [getattr(o, name) for o in self.outputs]
        return np.array(values)[(columns["time"] > start - 1e-6) & (columns["time"] < end - 1e-6)]

    def says(self, words, *span):
        return any(words in reason for reason in self.get("reason", *span))

    def _measure(self):
        b = self.config.bounds
        true = (self.x, self.y, self.yaw, self.vx, self.vy, self.yaw_rate, self.ay, self.angle)
        sizes = (
            b.position, b.position, b.heading, b.speed / 2, b.lateral_velocity, b.yaw_rate,
            b.lateral_acceleration, b.steering_angle,
        )  # fmt: skip
        *values, angle = (true + self.car.noise * self._random.uniform(-1, 1, 8) * sizes).tolist()
        return Measurement(self.time, *values, None, angle)

    def _place(self):
        """The lateral error, and the least distance from a wheel to an edge."""
        body, first = self.config.vehicle, max(self._near - 20, 0)
        nearby = self.centre[first : first + 41]
        errors = []
        for arm in (body.front_axle, -body.rear_axle, 0.0):
            point = (self.x + arm * math.cos(self.yaw), self.y + arm * math.sin(self.yaw))
            k = int(np.argmin(np.hypot(*(point - (nearby[1:] + nearby[:-1]) / 2).T)))
            (dx, dy), (px, py) = nearby[k + 1] - nearby[k], point - nearby[k]
            errors.append((dx * py - dy * px) / math.hypot(dx, dy))
        self._near = first + k
        return errors[2], (self.config.lane.width - body.width) / 2 - max(map(abs, errors))

    def _move(self, aim, acceleration):
        car, body, steering = self.car, self.config.vehicle, self.config.steering
        a, b, wheels = body.front_axle, body.rear_axle, car.gain * self.angle + car.offset
        if self.vx > 1.0:
            slips = (
                wheels - math.atan((self.vy + a * self.yaw_rate) / self.vx),
                -math.atan((self.vy - b * self.yaw_rate) / self.vx),
            )
            most = [
                mu * 9.81 * body.mass * arm / (a + b)
                for mu, arm in zip(car.friction, (b, a), strict=True)
            ]
            front = min(max(car.front * slips[0], -most[0]), most[0]) * math.cos(wheels)
            rear = min(max(car.rear * slips[1], -most[1]), most[1])
            self.ay = (front + rear) / body.mass
            self.vy += STEP * (self.ay + 9.81 * car.bank - self.vx * self.yaw_rate)
            self.yaw_rate += STEP * (a * front - b * rear) / body.yaw_inertia
        else:
            self.yaw_rate = self.vx * math.tan(wheels) / (a + b)
            self.vy, self.ay = b * self.yaw_rate, self.vx * self.yaw_rate
        yaw = self.yaw + STEP * self.yaw_rate / 2
        self.x += STEP * (self.vx * math.cos(yaw) - self.vy * math.sin(yaw))
        self.y += STEP * (self.vx * math.sin(yaw) + self.vy * math.cos(yaw))
        self.yaw += STEP * self.yaw_rate
        self.vx += STEP * acceleration
        turn = (aim - self.angle) * (1 - math.exp(-STEP / steering.time_constant))
        self.angle += min(max(turn, -STEP * steering.max_rate), STEP * steering.max_rate)
