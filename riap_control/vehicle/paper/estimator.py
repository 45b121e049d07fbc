"""The paper's least squares on the two stiffnesses, with the methods of `StiffnessEstimator`."""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import NegativeResult
from riap_control.linear import sets
from riap_control.linear.least_squares import LeastSquares
from riap_control.linear.regression import Sample
from riap_control.linear.set_membership import SetMembership
from riap_control.linear.system import System
from riap_control.vehicle.paper.model import tyre_terms
from riap_control.vehicle.signals import Estimate, Measurement

_LEAST_SPEED = 0.8  # of speed.target, for which the bounds on the noise are worked out
_FAULT = "the accelerations contradict the stiffness prior or bounds.*"


class PaperEstimator:
    """Set membership runs beside least squares, because it sees a contradiction much sooner."""

    def __init__(self, config: Config, learn: bool = True) -> None:
        self._config = config
        self._learn = learn and config.estimator.enabled
        self._has_yaw_acceleration = False
        self._doubted_at: float | None = None
        self._dropped = 0
        self._restart()

    def update(self, measurement: Measurement, command: float | None = None) -> None:
        """Learn from a measurement that has vy, ay and the wheel angle. It never raises."""
        m, config = measurement, self._config
        if self._doubted_at is not None and abs(m.time - self._doubted_at) > config.control.horizon:
            self._doubted_at = None
        if m.vy is None or m.ay is None or m.steering_angle is None:
            return
        if self._has_yaw_acceleration and m.yaw_acceleration is None:
            return
        values = (m.time, m.vx, m.vy, m.yaw_rate, m.steering_angle, m.ay, m.yaw_acceleration or 0)
        if not all(math.isfinite(value) for value in values) or max(map(abs, values[1:])) > 1e6:
            self._dropped += 1
            return
        if m.vx <= _LEAST_SPEED * config.speed.target or abs(m.vy) + abs(m.yaw_rate) > m.vx:
            return
        if m.yaw_acceleration is not None and not self._has_yaw_acceleration:
            self._has_yaw_acceleration = True
            self._restart()
        slips = np.array([m.vy / m.vx, m.yaw_rate / m.vx, m.steering_angle])
        sample = Sample(
            m.time, slips, np.array([m.ay, m.yaw_acceleration or 0.0, 0.0]), np.zeros(0)
        )
        try:
            self.set_membership.update(sample)
            self.least_squares.update(sample)
        except NegativeResult:
            self._doubted_at = m.time
            self._restart()

    def acknowledge(self) -> None:
        """Nothing to clear: its faults run out by themselves."""

    def estimate(self) -> Estimate:
        chosen = self._config.paper.estimator == "least-squares"
        learner = self.least_squares if chosen else self.set_membership
        box = (learner.box if self._learn else self._prior).copy()
        nominal = np.clip(learner.estimate, *box.T) if self._learn else sets.centre(box)
        return Estimate(
            box,
            nominal,
            status="prior" if np.array_equal(box, self._prior) else "learning",
            fault="" if self._doubted_at is None else _FAULT,
            dropped=self._dropped,
        )

    def _restart(self) -> None:
        system = _regression_system(self._config, self._has_yaw_acceleration)
        self._prior: Array = system.theta
        self.least_squares = LeastSquares(system, self._config.control.period)
        self.set_membership = SetMembership(system)


def _regression_system(config: Config, has_yaw_acceleration: bool) -> System:
    """y₂ = (ay, ṙ, 0) against y₁ = (vy / vx, r / vx, δ), so that φ is free of the speed."""
    bounds, seen = config.bounds, np.diag([1.0, has_yaw_acceleration, 0.0])
    phi = seen[:, :2] @ tyre_terms(config)
    slowest = max(_LEAST_SPEED * config.speed.target - bounds.speed, 1e-9)
    # `update` has seen to it that |vy| and |r| are below vx.
    ratios = (np.array([bounds.lateral_velocity, bounds.yaw_rate]) + bounds.speed) / slowest
    derivatives = seen @ [bounds.lateral_acceleration, bounds.yaw_acceleration, 0.0]
    noise = np.concatenate([ratios, [bounds.steering_angle], derivatives])
    omega = np.array([bounds.lateral_disturbance, bounds.yaw_disturbance])
    return System(
        A=np.zeros((3, 3)),
        phi=phi,
        B=np.zeros((3, 0)),
        D=seen[:, :2],
        theta=Estimate.prior(config).stiffness,
        omega=sets.SignalBounds.constant(sets.around(0 * omega, omega)),
        noise=sets.SignalBounds.constant(sets.around(0 * noise, noise)),
        excitation_window=config.paper.excitation_window,
    )
