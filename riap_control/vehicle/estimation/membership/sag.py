"""The error of the trapezoid rule: how far a step's mean front slip is from that of its ends."""

import math

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles
from riap_control.vehicle.sensing.sample import Modelled, Sample

_ROUNDING = 1e-5  # s; stamps that count from 1970 are rounded to under a microsecond


class Sag:
    """Bounds that error, step by step.

    Wheels may make their whole move at the start of a step or at its end, so their mean can be off
    by half of the way that they travel. Less is allowed only while they follow the actuator's
    model, and its commands arrive at the samples. A smooth signal's mean is off by step / 12 times
    the change of its slope (Euler-Maclaurin).
    """

    def __init__(self, config: Config, car: Axles) -> None:
        vehicle, front, rear = config.vehicle, car.front.stiffness[1], car.rear.stiffness[1]
        a, b, inertia = vehicle.front_axle, vehicle.rear_axle, vehicle.yaw_inertia
        self._period, self._wheelbase = config.control.period, vehicle.wheelbase
        self._offset = config.estimator.steering_offset
        phase = abs(math.remainder(config.steering.delay, self._period))
        self._arrival = phase + config.bounds.delay
        lags = self._period / config.steering.time_constant
        self._lag_share = -1 / math.expm1(-lags) - 1 / lags - 1 / 2
        # Both in m/s². Over the speed, they are the rates at which the slips answer the wheels,
        # and at which the yaw rate settles.
        self._response = front * (vehicle.wheelbase * a / inertia + 1 / vehicle.mass)
        self._damping = (a * a * front + b * b * rear) / inertia
        self._angle = self._move = self._yaw_rate = 0.0
        self._modelled = False
        self._model: Modelled | None = None

    def update(self, sample: Sample, angle: float, step: float | None) -> float:
        """The bound in rad for the step that `sample` ends. `step` is None at the first sample."""
        move, turn = abs(angle - self._angle), abs(sample.yaw_rate - self._yaw_rate)
        modelled = sample.model is not None and angle == sample.model.angle + self._offset
        earlier, was_modelled = self._move, self._modelled
        self._angle, self._yaw_rate, self._modelled = angle, sample.yaw_rate, modelled
        self._move = 0.0 if step is None else move
        old, new = self._model, sample.model
        self._model = new
        if step is None:
            return 0.0
        if old is not None and new is not None:
            # The commands tell what the wheels did there and back, which no sample shows.
            earlier = max(earlier, new.travel - old.travel - abs(new.angle - old.angle))
        bending = step / (12 * sample.vx)
        if self._arrival + abs(step - self._period) > _ROUNDING:
            # The wheels may go on as in the step before, and turn back when a command arrives.
            wheels = (move + earlier) / 2
        elif modelled and was_modelled:
            wheels = move * min(self._lag_share + self._response * bending, 1 / 2)
        else:
            wheels = move / 2
        return wheels + min(self._damping * bending, 1 / 2) * self._wheelbase * turn / sample.vx
