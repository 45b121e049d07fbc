"""The controller as the nodes wire it, without ROS."""

import math
from dataclasses import replace
from typing import Any

from riap_control.config import Config
from riap_control.vehicle.estimation.link import PublishSchedule, misses_prior, received_box
from riap_control.vehicle.methods import make_estimator, make_keeper
from riap_control.vehicle.model.band import OPEN
from riap_control.vehicle.sensing.screen import number, stamp_of
from riap_control.vehicle.signals import Estimate, Measurement, Output


class Deployment:
    """An estimator as in `estimator_node`, and a keeper as in `mpc_node`.

    Only the estimator gets the accelerations. The keeper does not learn, and gets each published
    Θ̂ one step late, because the two nodes answer the same odometry at the same time. Every other
    call is the keeper's own.
    """

    def __init__(self, config: Config) -> None:
        self.keeper = make_keeper(config, learn=False)
        self.estimator = make_estimator(config)
        self._config, self._prior = config, Estimate.prior(config).stiffness
        self._schedule = PublishSchedule()
        self._in_transit: Estimate | None = None
        self._published_at = math.inf
        self._command: float | None = None
        self._engaged = False
        self._stamp: float | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.keeper, name)

    def step(
        self,
        measurement: Measurement,
        replan: bool = True,
        engaged: bool = True,
        *,
        applied: float | None = None,
        proposed: float | None = None,
    ) -> Output:
        if not isinstance(measurement, Measurement):
            return self.keeper.step(
                measurement, replan, engaged, applied=applied, proposed=proposed
            )
        if not self._config.odometry.lateral_velocity:
            measurement = replace(measurement, vy=None)
        if (stamp := stamp_of(measurement)) != self._stamp:
            self._deliver(stamp)
        self._stamp = stamp
        without_imu = replace(measurement, ay=None, yaw_acceleration=None)
        out = self.keeper.step(without_imu, replan, engaged, applied=applied, proposed=proposed)
        self._estimate(measurement, engaged)
        self._command, self._engaged = out.steering_angle if engaged else applied, engaged
        return out

    def coast(self, time: float, *, applied: float | None = None) -> Output:
        self._deliver(number(time))
        out = self.keeper.coast(time, applied=applied)
        self._command = out.steering_angle if self._engaged else applied
        return out

    def _estimate(self, measurement: Measurement, engaged: bool) -> None:
        if engaged and not self._engaged:
            self.estimator.acknowledge()
        self.estimator.update(measurement, self._command)
        estimate = self.estimator.estimate()
        if (stamp := stamp_of(measurement)) is not None and self._schedule.is_due(stamp, estimate):
            self._schedule.sent(stamp, estimate)
            self._in_transit, self._published_at = estimate, stamp

    def _deliver(self, time: float | None) -> None:
        estimate, self._in_transit = self._in_transit, None
        if estimate is not None:
            if misses_prior(estimate.stiffness, self._prior).any():
                box = received_box(estimate.stiffness, self._prior)
                estimate = replace(estimate, stiffness=box, stiffness_ratio=OPEN)
            self.keeper.set_estimate(estimate)
        elif time is not None and time - self._published_at > self._config.node.theta_timeout:
            self._published_at = math.inf
            self.keeper.set_estimate(None)
