"""What every peer is given: the lane, a model, an observer, delay compensation and a trim."""

from collections import deque

import numpy as np
from scipy.linalg import expm

from riap_control.vehicle.signals import Estimate, Output

SLOWEST = 1.0  # m/s; the model divides by the speed
SPEED_STEP = 0.1  # m/s between two tabulated models


class Model:
    """The linear bicycle in (e, ψ, vy, r, δ), with the command and the curvature as inputs."""

    def __init__(self, config):
        self._config, steering, period = config, config.steering, config.control.period
        self._front, self._rear = Estimate.prior(config).nominal
        frequency = steering.natural_frequency
        lag = 2 * steering.damping / frequency if frequency else steering.time_constant
        self.delay = round(steering.delay / period)
        self.lag = lag + steering.delay - self.delay * period
        """Whole periods of dead time, and a first-order lag for the rest of the lateness."""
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
        car, lag = self._config.vehicle, self.lag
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


class Peer:
    """Subclasses give `steer`, and in `START` the gains that their tuning starts from."""

    def __init__(self, config, pace, gains):
        self.config, self.gains, self._pace = config, gains, pace
        self.model = Model(config)
        self.failures = 0
        """Steps at which a solver did not report success."""
        self.reach = config.steering.max_rate * self.model.lag
        """The gap between command and wheel at which the wheel turns at its limit."""
        self._stiffness = Estimate.prior(config).stiffness
        self._pending = deque([0.0] * self.model.delay, maxlen=self.model.delay)
        self._progress = None
        self._trim = -config.estimator.steering_offset
        self._modelled_vy = 0.0

    def prepare(self):
        """Do now whatever would otherwise fall into a timed step."""

    def use_lane(self, lane):
        self.lane = lane

    def step(self, m):
        config, steering, period = self.config, self.config.steering, self.config.control.period
        where = self.lane.project(m.x, m.y, m.yaw, self._progress)
        self._progress = where.progress
        speed = max(m.vx, SLOWEST)
        # Integral action, which takes out what wind and wrong stiffness leave.
        self._trim -= self.gains["integral"] * where.lateral_error * period
        state = np.array([
            where.lateral_error, where.heading_error,
            m.vy if config.odometry.lateral_velocity else self._modelled_vy,
            m.yaw_rate - config.estimator.yaw_rate_bias,
            m.steering_angle * steering.scale - self._trim,
        ])  # fmt: skip
        a, b, e = self.model.at(speed)
        # A reduced-order observer: vy follows the measured yaw rate and wheel angle.
        self._modelled_vy = a[2] @ state + b[2] * (self._pending[0] if self._pending else state[4])
        bends = self.ahead(where.progress, speed, len(self._pending))
        for command, bend in zip(self._pending, bends, strict=True):
            state = a @ state + b * command + e * bend
        command = self.steer(state, where.progress + speed * period * len(self._pending), speed)
        command = min(max(command, state[4] - self.reach), state[4] + self.reach)
        self._pending.append(command)
        angle = min(max(command + self._trim, -steering.max_angle), steering.max_angle)
        return Output(
            angle / steering.scale, *self._pace(self.lane, where.progress, speed), False, "peer",
            "gives no certificate", self._stiffness,
        )  # fmt: skip

    def steer(self, state, s, speed):
        """The command for the state and the progress at which it will reach the wheels."""
        raise NotImplementedError

    def ahead(self, s, speed, steps):
        """The curvature in the middle of each coming step."""
        return self.lane.curvature(s + speed * self.config.control.period * np.arange(0.5, steps))
