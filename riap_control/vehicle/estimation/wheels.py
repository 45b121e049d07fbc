"""The wheel angle that the commands give, and whether the measured one follows it."""

import math

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range, Timer
from riap_control.vehicle.estimation.screening import Modelled, Sample
from riap_control.vehicle.model.actuator import ActuatorModel
from riap_control.vehicle.sensing.quantisation import QuantisationDetector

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
    ) -> Modelled | None:
        """The wheels at `time`, after a command issued at `before`; None without commands."""
        steering, period = self._config.steering, self._config.control.period
        actuator = self._actuator
        idle = before - self._commanded > 3 * period or time - before > self._config.control.timeout
        if command is not None:
            command = min(max(command, -steering.max_angle), steering.max_angle)
            if idle:
                self._start(time, command, measured)
            elif time - before > 1.5 * period:
                # Commands in between were not seen.
                self._doubt = max(self._doubt, 2 * abs(command - actuator.last_command))
                self._started = time
            if command != actuator.last_command:
                actuator.command(before, command)
            self._commanded = time
        elif idle:
            return None
        previous, span = actuator.angle, time - actuator.time
        angle = actuator.advance(time)
        if span > 0:
            fading = math.exp(-span / steering.time_constant)
            self._rate = max(self._rate * fading, abs(angle - previous) / span)
            if time > self._started + steering.delay:
                self._doubt = max(self._doubt * fading, self._doubt - steering.max_rate * span)
        return Modelled(angle, self._config.bounds.actuator + self._doubt, self._rate)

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


class WheelAngle:
    """Joins the measured wheel angle and the modelled one, and checks that they agree."""

    def __init__(self, config: Config, car: Axles) -> None:
        self.failed = False
        """No steady offset between the two, nor a generous error of timing, explains them."""
        self._noise = self._bound = config.bounds.steering_angle
        self._resolution = QuantisationDetector(self._bound)
        self._settings = config.estimator
        self._period = config.control.period
        self._memory = 10 * car.scale
        self._apart = Timer(0.15 * car.scale)
        self._time = 0.0
        self._agreed = 0.0
        self._trust_after = 2 * car.scale
        self._gaps = (-math.inf, math.inf)

    def update(self, sample: Sample) -> Range | None:
        """The wheel angle with its calibrated offset, and its error; None if nothing gives it."""
        span, self._time = sample.time - self._time, sample.time
        measured, model, offset = sample.angle, sample.model, self._settings.steering_offset
        self._noise = self._bound + self._resolution.update(measured)
        if measured is not None and model is not None:
            self._compare(measured - model.angle, model, span)
            angle, error = self._better(measured, model, span)
            return angle + offset, error
        self._gaps = (-math.inf, math.inf)
        self.failed = self._apart.update(sample.time, False)
        if model is not None:
            # Unchecked, a command may act at any time within its period.
            return model.angle + offset, self._noise + model.error + model.rate * self._period / 2
        return None if measured is None else (measured + offset, self._noise)

    def _better(self, measured: float, model: Modelled, span: float) -> Range:
        """The model has no noise, so it is used while no sample has contradicted it."""
        error = model.error + model.rate * self._settings.timing_error
        if abs(measured - model.angle) > self._noise + error:
            self._agreed = -self._memory
        self._agreed = min(self._agreed + span, self._trust_after)
        if self._agreed < self._trust_after or model.error > self._noise:
            return measured, self._noise
        return model.angle, model.error

    def _compare(self, gap: float, model: Modelled, span: float) -> None:
        largest = self._settings.max_steering_offset
        slack = 2 * self._noise + model.error + 1.5 * model.rate * self._period
        slack += largest / 4 + 0.15 * abs(model.angle)
        creep = largest * span / self._memory
        low, high = max(self._gaps[0] - creep, -largest), min(self._gaps[1] + creep, largest)
        apart = gap - slack > high or gap + slack < low
        self._gaps = (low, high) if apart else (max(low, gap - slack), min(high, gap + slack))
        self.failed = self._apart.update(self._time, apart)
