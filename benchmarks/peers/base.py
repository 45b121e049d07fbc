"""What every peer is given: the lane, a model, delay compensation, a trim and a rate limit."""

from collections import deque

import numpy as np
from scipy.linalg import expm

from riap_control.vehicle.signals import Estimate, Output

SLOWEST = 1.0  # m/s; the model divides by the speed
SPEED_STEP = 0.1  # m/s between two tabulated models


class Model:
    """The linear bicycle in (e, ψ, vy, r, δ), with the command and the curvature as inputs."""

    def __init__(self, config, stiffness):
        self._config = config
        self._front, self._rear = stiffness
        top = max(config.speed.target, config.sim.start_speed) + 1
        self.speeds = np.arange(SLOWEST, top + SPEED_STEP, SPEED_STEP)
        self.steps = [self._discretise(speed) for speed in self.speeds]

    def index(self, speed):
        return min(max(round((speed - SLOWEST) / SPEED_STEP), 0), len(self.speeds) - 1)

    def at(self, speed):
        """(A, B, E) of x' = A x + B u + E κ, over one period."""
        return self.steps[self.index(speed)]

    def steady(self, speed):
        """The state in a steady bend, per unit of curvature."""
        car = self._config.vehicle
        load = car.mass * speed**2 / car.wheelbase
        front_slip = load * car.rear_axle / self._front
        rear_slip = load * car.front_axle / self._rear
        sideslip = car.rear_axle - rear_slip
        angle = car.wheelbase + front_slip - rear_slip
        return np.array([0.0, -sideslip, speed * sideslip, speed, angle])

    def _discretise(self, v):
        car, lag = self._config.vehicle, self._config.steering.time_constant
        front = self._front * np.array([0, 0, -1 / v, -car.front_axle / v, 1])
        rear = self._rear * np.array([0, 0, -1 / v, car.rear_axle / v, 0])
        m = np.zeros((7, 7))
        m[0, 1:3] = v, 1
        m[1, [3, 6]] = 1, -v
        m[2, :5] = (front + rear) / car.mass
        m[2, 3] -= v
        m[3, :5] = (car.front_axle * front - car.rear_axle * rear) / car.yaw_inertia
        m[4, 4:6] = -1 / lag, 1 / lag
        step = expm(m * self._config.control.period)
        return step[:5, :5].copy(), step[:5, 5].copy(), step[:5, 6].copy()


def cost_rows(config, gains, speed):
    """The stage cost of LQR and of the MPCs is |rows @ (x, u)|².

    It weighs the lateral error, its rate and the steering rate, which are all zero in a steady
    bend. The last weight grows with the speed, since the same angle then does more.
    """
    effort = gains["effort"] * (speed / 15) ** gains["effort_power"]
    effort /= config.steering.time_constant
    rows = np.zeros((3, 6))
    rows[0, 0] = 1.0
    rows[1, 1:3] = gains["damping"] * speed, gains["damping"]
    rows[2, 4:6] = -effort, effort
    return rows


class Peer:
    """Subclasses give `steer`, and in `START` the gains that their tuning starts from."""

    def __init__(self, config, speeds, gains):
        self.config, self.gains = config, gains
        self.box = Estimate.prior(config).stiffness
        self.model = Model(config, self.box.mean(axis=1))
        self.failures = 0
        """Steps at which a solver did not report success."""
        self._speeds = iter(speeds)
        self._speed = config.sim.start_speed
        delay = round(config.steering.delay / config.control.period)
        self._pending = deque([0.0] * delay, maxlen=delay)
        self._progress = None
        self._trim = 0.0
        # The gap between command and wheel at which the wheel turns at its limit.
        self.reach = config.steering.max_rate * config.steering.time_constant

    def use_lane(self, lane):
        self.lane = lane

    def step(self, m):
        period, limit = self.config.control.period, self.config.steering.max_angle
        where = self.lane.project(m.x, m.y, m.yaw, self._progress)
        self._progress = where.progress
        speed = max(m.vx, SLOWEST)
        # Integral action, which takes out what wind and wrong stiffness leave.
        self._trim -= self.gains["integral"] * where.lateral_error * period
        state = np.array([
            where.lateral_error, where.heading_error, m.vy, m.yaw_rate,
            m.steering_angle - self._trim,
        ])  # fmt: skip
        a, b, e = self.model.at(speed)
        bends = self.ahead(where.progress, speed, len(self._pending))
        for command, bend in zip(self._pending, bends, strict=True):
            state = a @ state + b * command + e * bend
        command = self.steer(state, where.progress + speed * period * len(self._pending), speed)
        command = min(max(command, state[4] - self.reach), state[4] + self.reach)
        self._pending.append(command)
        self._speed = next(self._speeds, self._speed)
        angle = min(max(command + self._trim, -limit), limit)
        return Output(angle, self._speed, 0.0, False, "peer", "gives no certificate", self.box)

    def steer(self, state, s, speed):
        """The command for the state and the progress at which it will reach the wheels."""
        raise NotImplementedError

    def ahead(self, s, speed, steps):
        """The curvature in the middle of each coming step."""
        return self.lane.curvature(s + speed * self.config.control.period * np.arange(0.5, steps))

    def corridor(self, s, speed, steps):
        """The least and the greatest lateral error that fit in the lane after each coming step."""
        along = s + speed * self.config.control.period * np.arange(1, steps + 1)
        left, right = self.lane.edges(along)
        half = self.config.vehicle.width / 2
        return half - right, left - half
