"""The wheel angle that the commands give, with a bound on its error."""

import math
from dataclasses import replace

from riap_control.vehicle.model.actuator import ActuatorModel
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.sample import Modelled


class WheelModel(ActuatorModel):
    """The actuator's model, and how much of an unknown start is still left in it."""

    def __init__(self, car: Car) -> None:
        steering = car.config.steering
        super().__init__(replace(steering, max_rate=max(steering.max_rate, car.full_rate)))
        self._car = car
        self.doubt = 0.0
        """rad: what commands that were not seen can add to the model's error."""
        self.recent_rate = 0.0
        self._fades_from = 0.0

    @property
    def error(self) -> float:
        """How far the wheels of the equivalent actuator may be from the model's."""
        return self._car.config.bounds.actuator + self.doubt

    @property
    def modelled(self) -> Modelled:
        return Modelled(self.angle, self.error + self._car.wheel_gap, self.recent_rate, self.travel)

    def start(self, time: float, angle: float, error: float | None = None) -> None:
        """Begin with wheels at rest at `angle`: a guess with this `error`, or else measured."""
        limit = self._steering.max_angle
        self.reset(time, min(max(angle, -limit), limit))
        self.doubt = self.recent_rate = 0.0
        self.lose_track(error)

    def lose_track(self, error: float | None = None, until: float = -math.inf) -> None:
        """Commands were missed, which may move the wheels by `error`, or for a whole delay."""
        config, steering = self._car.config, self._steering
        unseen = steering.delay + config.control.period
        if error is None:
            error = config.bounds.steering_angle + steering.max_rate * unseen
        self.doubt, self._fades_from = max(self.doubt, error), max(self.time, until) + unseen

    def advance(self, time: float) -> float:
        before, span, steering = self.angle, time - self.time, self._steering
        angle = super().advance(time)
        if span > 0:
            fading = math.exp(-span / steering.time_constant)
            self.recent_rate = max(self.recent_rate * fading, abs(angle - before) / span)
            if time > self._fades_from:
                self.doubt = max(self.doubt * fading, self.doubt - steering.max_rate * span)
            if self._car.wheel_gap:  # which holds only within the equivalent actuator's rate limit
                allowed = self._car.config.steering.max_rate * steering.time_constant
                self.doubt = max(self.doubt, abs(self._aim - angle) - allowed)
        return angle
