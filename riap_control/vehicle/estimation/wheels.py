"""The wheel angle that the commands give, and whether the measured one follows it."""

import math

from riap_control.config import Config
from riap_control.vehicle.actuator import ActuatorModel
from riap_control.vehicle.estimation.car import Car, Timer
from riap_control.vehicle.estimation.screening import Sample

NOT_FOLLOWING = (
    "the wheels do not follow the steering commands: check the actuator, its gain and its sign"
)


class WheelModel:
    """Runs the actuator's model on the commands, with a bound on its error."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._actuator = ActuatorModel(config.steering)
        self._commanded = -math.inf
        self._started = 0.0
        self._doubt = 0.0
        self._rate = 0.0

    def update(
        self, before: float, time: float, command: float | None, measured: float | None
    ) -> tuple[float | None, float]:
        """The angle at `time` and its error, for a command issued at `before`.

        The angle is None while nobody commands the wheels.
        """
        steering, period = self._config.steering, self._config.control.period
        actuator = self._actuator
        idle = before - self._commanded > 3 * period or time - before > self._config.control.timeout
        if command is not None:
            command = min(max(command, -steering.max_angle), steering.max_angle)
            if idle:
                self._start(time, command, measured)
            if command != actuator.last_command:
                actuator.command(before, command)
            self._commanded = time
        elif idle:
            return None, 0.0
        previous, span = actuator.angle, time - actuator.time
        angle = actuator.advance(time)
        if span > 0:
            fading = math.exp(-span / steering.time_constant)
            self._rate = max(self._rate * fading, abs(angle - previous) / span)
            if time > self._started + steering.delay:
                self._doubt = max(self._doubt * fading, self._doubt - steering.max_rate * span)
        # A command acts some time within its period, so the model may be early or late.
        return angle, self._config.bounds.actuator + self._doubt + self._rate * period / 2

    def _start(self, time: float, command: float, measured: float | None) -> None:
        steering = self._config.steering
        self._started = time
        self._rate = 0.0
        self._actuator.reset(time, command if measured is None else measured)
        if measured is None:
            self._doubt = steering.max_angle / 4
        else:
            unseen = steering.max_rate * (steering.delay + self._config.control.period)
            self._doubt = self._config.bounds.steering_angle + unseen


class FollowingCheck:
    """Compares the measured wheel angle with the modelled one."""

    def __init__(self, config: Config, car: Car) -> None:
        self._noise = config.bounds.steering_angle
        self._offset = config.estimator.max_steering_offset
        self._memory = 10 * car.scale
        self._timer = Timer(0.15 * car.scale)
        self._time = 0.0
        self._low, self._high = -self._offset, self._offset

    def failed(self, sample: Sample) -> bool:
        """Whether no steady offset between the two, nor a doubled timing error, explains them."""
        span, self._time = sample.time - self._time, sample.time
        if sample.angle is None or sample.model is None:
            self._low, self._high = -self._offset, self._offset
            return self._timer.update(sample.time, False)
        gap = sample.angle - sample.model
        slack = 2 * self._noise + 3 * sample.model_error + self._offset / 4
        slack += 0.15 * abs(sample.model)
        creep = self._offset * span / self._memory
        low = max(self._low - creep, -self._offset)
        high = min(self._high + creep, self._offset)
        apart = gap - slack > high or gap + slack < low
        if not apart:
            self._low, self._high = max(low, gap - slack), min(high, gap + slack)
        return self._timer.update(sample.time, apart)
