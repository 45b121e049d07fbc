"""The single-track model's residuals along a drive, as functions of the two stiffnesses."""

import numpy as np
from scipy.linalg import solve_banded

from riap_control.arrays import Array
from riap_control.calibration.recording import Motion, size
from riap_control.config import Config

GRAVITY = 9.81
AY_GAINS = (0.85, 1.2)
LEAST_SPEED = 5.0  # m/s for a full-size car; slip angles are mostly noise below it


def axle_loads(config: Config) -> Array:
    """(front, rear), in N, at rest."""
    car = config.vehicle
    return GRAVITY * car.mass * np.array([car.rear_axle, car.front_axle]) / car.wheelbase


class Model:
    """What the two ways of fitting share. Arrays of two columns are (front, rear)."""

    def __init__(self, motion: Motion, config: Config) -> None:
        self.motion = motion
        self.config = config
        self.car = config.vehicle
        self.vx = np.maximum(motion.vx, LEAST_SPEED * size(config) / 2)
        self.yaw_acceleration = motion.rate(motion.yaw_rate)

    def residuals(self, stiffness: Array) -> Array:
        """(n, k) errors of the model's k equations, each but for a constant."""
        raise NotImplementedError

    def lateral_velocity(self, stiffness: Array) -> Array:
        raise NotImplementedError

    def axles(self, stiffness: Array) -> tuple[Array, Array]:
        """Slip angles and forces."""
        raise NotImplementedError

    def path_acceleration(self, vy: Array) -> Array:
        """v̇y + vx·r: what an accelerometer reads on a level road."""
        return self.motion.rate(vy) + self.motion.turning

    def slip_causes(self) -> list[Array]:
        """Signals in which either axle's slip angle is linear, whatever its stiffness; ay first.

        ay has lost its steady difference from the path's acceleration.
        """
        motion = self.motion
        path = motion.turning if motion.vy is None else self.path_acceleration(motion.vy)
        ay = path if motion.ay is None else motion.ay - np.median((motion.ay - path)[motion.valid])
        # The last is for the load that braking moves between the axles.
        causes = [ay, self.yaw_acceleration, ay * motion.rate(motion.vx)]
        if motion.ay is None and motion.vy is None:  # v̇y follows the rear slip's rate
            change = self.vx * motion.rate(path)
            causes += [change, self.vx * motion.rate(change)]
        return causes

    def slips(self, vy: Array) -> Array:
        motion, car = self.motion, self.car
        front = motion.steering - np.arctan((vy + car.front_axle * motion.yaw_rate) / self.vx)
        rear = -np.arctan((vy - car.rear_axle * motion.yaw_rate) / self.vx)
        return np.column_stack([front, rear])

    def forces(self, ay: Array) -> Array:
        car = self.car
        moment = car.yaw_inertia * self.yaw_acceleration
        cosine = np.cos(np.clip(self.motion.steering, -1.0, 1.0))
        front = (car.mass * car.rear_axle * ay + moment) / cosine
        rear = car.mass * car.front_axle * ay - moment
        return np.column_stack([front, rear]) / car.wheelbase


class MeasuredSlip(Model):
    """With vy: each axle's force against its slip angle."""

    def __init__(self, motion: Motion, config: Config) -> None:
        super().__init__(motion, config)
        assert motion.vy is not None
        self._vy = motion.vy
        self._slips = self.slips(motion.vy)
        ay = self.path_acceleration(motion.vy) if motion.ay is None else motion.ay
        self._forces = self.forces(ay)

    def residuals(self, stiffness: Array) -> Array:
        return self._forces - stiffness * self._slips

    def lateral_velocity(self, stiffness: Array) -> Array:
        return self._vy

    def axles(self, stiffness: Array) -> tuple[Array, Array]:
        return self._slips, self._forces


class HiddenSlip(Model):
    """Without vy: the rear axle's equation gives it from the yaw rate, for any rear stiffness.

    What is left to compare is the front axle, and the accelerometer if there is one.
    """

    def __init__(self, motion: Motion, config: Config) -> None:
        super().__init__(motion, config)
        linear = abs(motion.turning) < config.tyres.linear_limit
        self._ordinary = motion.valid & linear & (motion.vx >= LEAST_SPEED * size(config))

    def residuals(self, stiffness: Array) -> Array:
        vy = self.lateral_velocity(stiffness)
        ay = self.path_acceleration(vy)
        front = self.slips(vy)[:, 0] - self.forces(ay)[:, 0] / stiffness[0]
        if self.motion.ay is None:
            return front[:, None]
        # Body roll adds gravity to the accelerometer's reading, so its gain is left free.
        felt, path = self.motion.ay[self._ordinary], ay[self._ordinary]
        gain = np.cov(felt, path)[0, 1] / (path.var() + 1e-12) if len(path) > 1 else 1.0
        return np.column_stack([front, self.motion.ay - np.clip(gain, *AY_GAINS) * ay])

    def lateral_velocity(self, stiffness: Array) -> Array:
        # The rear axle's sideways speed q = b·r − vy obeys q' = −pole·q + drive.
        motion, car = self.motion, self.car
        moment = car.mass * car.front_axle
        pole = car.wheelbase * stiffness[1] / (moment * self.vx)
        drive = motion.turning + (car.rear_axle - car.yaw_inertia / moment) * self.yaw_acceleration
        half = motion.step / 2
        bands = np.array([1 + half * pole, half * pole - 1])  # the trapezoidal rule
        right = half * (drive + np.roll(drive, 1))
        right[0] = bands[0, 0] * drive[0] / pole[0]
        return car.rear_axle * motion.yaw_rate - solve_banded((1, 0), bands, right)

    def axles(self, stiffness: Array) -> tuple[Array, Array]:
        vy = self.lateral_velocity(stiffness)
        return self.slips(vy), self.forces(self.path_acceleration(vy))


def make_model(motion: Motion, config: Config) -> Model:
    return HiddenSlip(motion, config) if motion.vy is None else MeasuredSlip(motion, config)
