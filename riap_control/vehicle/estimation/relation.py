"""One learnt line of slip against load, with its change detector."""

import math
from enum import Enum

from riap_control.config import Config
from riap_control.vehicle.estimation.car import Car, Range, Timer
from riap_control.vehicle.estimation.lines import LineFit, LineSet
from riap_control.vehicle.estimation.windows import Reading


class Change(Enum):
    NONE = 0
    SOFTER = 1
    STIFFER = 2
    SHIFTED = 3
    """The line moved where there is too little load for the slope to be the cause."""


class Relation:
    """A slope, known to lie in `prior` until the data show a change."""

    def __init__(
        self, config: Config, car: Car, prior: Range, middle: float, intercept: Range, size: float
    ) -> None:
        """`intercept` is (usual, largest), and `size` is the scale of the slope."""
        settings, limit = config.estimator, config.tyres.linear_limit
        self.size = size
        self.slopes = prior
        """The range in use, which its owner keeps up to date."""
        spread = max((prior[1] - prior[0]) / 2, size / 10)
        self.fit = LineFit(middle, spread, intercept[0], 15 * car.scale)
        self.set = LineSet(limit / 4, intercept[1], settings.drift, 0.25 * car.scale)
        self.cornering = 0.0
        """Seconds of telling load since the last change."""
        self.before = (middle, 0.0, math.inf)
        """Slope, intercept and doubt before the last change."""
        self._limit = limit
        self._scatter = 0.0
        self._watched = 0.0
        self._memory = 10 * car.scale
        self._odd = Timer(0.09 * car.scale)

    def is_excited(self, reading: Reading) -> bool:
        return abs(reading.load) > max(min(reading.load_error, self._limit / 4), self._limit / 20)

    def cut(self, time: float, reading: Reading) -> None:
        self.set.add(time, reading, self.fit, self.slopes, self.size)

    def refresh(self, time: float) -> None:
        self.set.refresh(time, self.fit, self.slopes, self.size)

    def follow(self, time: float, step: float, reading: Reading, gusts: float) -> Change:
        """Update the fit, unless the reading is further from it than gusts and scatter go.

        `gusts` is the slip that the stated disturbance accounts for.
        """
        fit, load = self.fit, reading.load
        excited = self.is_excited(reading)
        residual = reading.slip - fit.slope * load
        miss = _beyond(residual, fit.intercept)
        bound = reading.slip_error + abs(fit.slope) * reading.load_error
        known = min(self._watched / self._memory * 5, 1.0)
        usual = min(gusts + 3 * self._scatter + (bound - gusts) * (1.2 - known), bound)
        odd = abs(miss) > usual + 2 * fit.doubt(load)
        if self._odd.update(time, odd):
            self._odd.clear()
            if not excited:
                return Change.SHIFTED
            return Change.SOFTER if miss * load > 0 else Change.STIFFER
        if not odd:
            self._watched = min(self._watched + step, self._memory)
            seen = min(abs(residual - fit.intercept), bound)
            self._scatter += (seen - self._scatter) * min(step / self._watched, 1.0)
            fit.update(reading, step, excited)
            self.cornering += step * excited
        return Change.NONE

    def reopen(self, load: float) -> None:
        """Forget the slope."""
        fit = self.fit
        self.before = (fit.slope, fit.intercept, fit.doubt(load))
        fit.reopen_slope(max(abs(fit.slope), self.size) / 2)
        self.set.clear()
        self.cornering = 0.0

    def shift(self) -> None:
        """Forget the intercept, and the points that rest on it."""
        self.fit.reopen_intercept()
        self.set.clear()

    def refutes_the_past(self, reading: Reading) -> bool:
        """Whether no errors within the bounds put the reading on the line from before the change."""
        slope, intercept, doubt = self.before
        miss = _beyond(reading.slip - slope * reading.load, intercept)
        return abs(miss) > reading.slip_error + abs(slope) * reading.load_error + 2 * doubt


def _beyond(residual: float, intercept: float) -> float:
    """How far outside the span from 0 to `intercept`, which may be a steady error that ends."""
    low, high = (intercept, 0.0) if intercept < 0 else (0.0, intercept)
    return residual - high if residual > high else min(residual - low, 0.0)
