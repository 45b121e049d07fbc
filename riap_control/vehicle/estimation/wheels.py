"""The wheel angle that the estimator goes by, and whether the measured one follows the commands."""

import math
from collections import deque

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range, Timer
from riap_control.vehicle.sensing.quantisation import QuantisationDetector
from riap_control.vehicle.sensing.sample import Modelled, Sample

_LATEST = 0.5  # s at full size: wheels that are only so late still follow, and can be steered with
_GAIN_SLACK = 0.15  # a share of the angle by which a healthy actuator may miss it


class WheelAngle:
    """Joins the measured wheel angle and the modelled one, and checks that they agree."""

    def __init__(self, config: Config, car: Axles) -> None:
        self.failed = False
        """No steady offset between the two, nor a generous error of timing, explains them."""
        self._noise = self._bound = config.bounds.steering_angle
        self._resolution = QuantisationDetector(self._bound)
        self._settings = config.estimator
        self._period, self._backlash = config.control.period, config.bounds.backlash
        self._memory = 10 * car.scale
        self._apart = Timer(0.15 * car.scale)
        self._time, self._latest = 0.0, _LATEST * car.scale
        self._recent: deque[tuple[float, float]] = deque()
        self._agreed = 0.0
        self._trust_after = 2 * car.scale
        self._gaps = (-math.inf, math.inf)

    def update(self, sample: Sample) -> Range | None:
        """The wheel angle with its calibrated offset, and its error; None if nothing gives it."""
        span, self._time = sample.time - self._time, sample.time
        measured, model, offset = sample.angle, sample.model, self._settings.steering_offset
        self._noise = self._bound + self._resolution.update(measured)
        if measured is not None and model is not None:
            self._compare(measured, model, span)
            angle, error = self._better(measured, model, span)
            return angle + offset, error + self._backlash
        self._gaps = (-math.inf, math.inf)
        self.failed = self._apart.update(sample.time, False)
        if model is not None:
            # Unchecked, a command may act at any time within its period.
            error = self._noise + model.error + model.rate * self._period / 2
            return model.angle + offset, error + self._backlash
        return None if measured is None else (measured + offset, self._noise + self._backlash)

    def _better(self, measured: float, model: Modelled, span: float) -> Range:
        """The model has no noise, so it is used while no sample has contradicted it."""
        error = model.error + model.rate * self._settings.timing_error
        if abs(measured - model.angle) > self._noise + error:
            self._agreed = -self._memory
        self._agreed = min(self._agreed + span, self._trust_after)
        if self._agreed < self._trust_after or model.error > self._noise:
            return measured, self._noise
        return model.angle, model.error

    def _compare(self, measured: float, model: Modelled, span: float) -> None:
        recent, largest = self._recent, self._settings.max_steering_offset
        recent.append((self._time, model.angle))
        while not 0 <= self._time - recent[0][0] <= self._latest:
            recent.popleft()
        angles = [angle for _, angle in recent]
        slack = 2 * self._noise + model.error + 1.5 * model.rate * self._period
        slack += largest / 4 + _GAIN_SLACK * abs(model.angle)
        least, most = measured - max(angles) - slack, measured - min(angles) + slack
        creep = largest * span / self._memory
        low, high = max(self._gaps[0] - creep, -largest), min(self._gaps[1] + creep, largest)
        apart = least > high or most < low
        self._gaps = (low, high) if apart else (max(low, least), min(high, most))
        self.failed = self._apart.update(self._time, apart)
