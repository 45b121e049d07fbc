"""One axle's likeliest compliance, its change detector, and the range that is reported."""

from enum import Enum

from riap_control.config import Config
from riap_control.vehicle.estimation.car import Axle, Car, Range, Timer, times
from riap_control.vehicle.estimation.fit import LineFit
from riap_control.vehicle.estimation.windows import Reading

_DOMAIN = 4.0
"""Compliance is sought up to this factor outside the prior."""
_OUTSIDE = 0.3
"""Outside the prior, Θ̂ reaches this share either side of the likeliest stiffness."""


class Change(Enum):
    NONE = 0
    SLOPE = 1
    INTERCEPT = 2
    """The line moved where there is too little load for the slope to be the cause."""


class AxleGrip:
    """A compliance that lies in the prior until the data say otherwise."""

    def __init__(self, config: Config, car: Car, axle: Axle, offset: float) -> None:
        """`offset` is the largest steering offset that reaches this axle."""
        self.axle = axle
        low, high = axle.prior
        intercept = offset / 2 + axle.middle * axle.disturbance
        self.fit = LineFit(axle.middle, max(high - low, high / 5) / 2, intercept, 15 * car.scale)
        self.allowed = axle.prior
        """The prior, widened once the data have left it."""
        self.range = axle.prior
        self.doubts_prior = False
        self.sudden = 1.0
        """The factor by which the compliance may just have changed."""
        self.before = axle.middle
        """The compliance before the last change."""
        self.cornering = 0.0
        """Seconds of telling load since the last change."""
        self._margin = config.estimator.margin
        self._limit = config.tyres.linear_limit
        self._memory = 10 * car.scale
        self._odd = Timer(0.09 * car.scale)
        self._scatter = 0.0
        self._watched = 0.0
        self._past = (0.0, 0.0)

    def follow(self, time: float, step: float, reading: Reading) -> Change:
        """Update the fit, unless the reading is further from it than gusts and scatter go.

        Worst-case bounds are too wide to show a change soon, so this is a test of likelihood.
        It only ever widens Θ̂.
        """
        fit, load = self.fit, reading.load
        excited = abs(load) > max(min(reading.load_error, self._limit / 4), self._limit / 20)
        residual = reading.slip - fit.slope * load
        bound = reading.slip_error + fit.slope * reading.load_error
        # An intercept may be a steady error within the bounds, which can end or change sign.
        usual = fit.slope * self.axle.disturbance + 2 * self._scatter + abs(fit.intercept)
        usual += bound * max(0.1, 1 - 5 * self._watched / self._memory)
        limit = min(usual, bound) + self._scatter + 2 * fit.doubt(load)
        odd = abs(_beyond(residual, fit.intercept)) > limit
        if self._odd.update(time, odd):
            self._odd.clear()
            return Change.SLOPE if excited else Change.INTERCEPT
        if not odd:
            self._watched = min(self._watched + step, self._memory)
            seen = min(abs(residual - fit.intercept), bound)
            self._scatter += (seen - self._scatter) * min(step / self._watched, 1.0)
            fit.update(reading, step, excited)
            low, high = self.axle.prior
            fit.slope = min(max(fit.slope, low / _DOMAIN), high * _DOMAIN)
            self.cornering += step * excited
        return Change.NONE

    def remember(self, load: float) -> None:
        """Keep the line as it is now, for `refutes_the_past`."""
        self.before = self.fit.slope
        self._past = (self.fit.intercept, 2 * self.fit.doubt(load) + 2 * self._scatter)

    def reopen(self) -> None:
        self.fit.reopen_slope(self.fit.slope)
        self.cornering = 0.0
        self.doubts_prior = True

    def refutes_the_past(self, reading: Reading) -> int:
        """1 if no errors within the bounds make the axle as stiff as it was, -1 if as soft."""
        intercept, doubt = self._past
        miss = _beyond(reading.slip - self.before * reading.load, intercept)
        if abs(miss) <= reading.slip_error + self.before * reading.load_error + doubt:
            return 0
        return 1 if miss * reading.load > 0 else -1

    def contradicts(self, reading: Reading) -> bool:
        """Whether no compliance in use explains the reading, with or without the intercept."""
        low, high = times(self.range, reading.load, reading.load_error)
        low += min(self.fit.intercept, 0.0) - reading.slip_error
        high += max(self.fit.intercept, 0.0) + reading.slip_error
        return not low <= reading.slip <= high

    def lies_outside(self, limits: Range, slack: float = 1.0) -> bool:
        """Whether the fit is clearly beyond these compliances, by more than the factor `slack`."""
        slope, doubt = self.fit.slope, 2 * self.fit.spread
        return slope - doubt > limits[1] * slack or slope + doubt < limits[0] / slack

    def update_range(self, learnt: Range) -> None:
        """`learnt` is what set membership leaves."""
        likeliest, (low, high) = self.fit.slope, self.axle.prior
        if self.doubts_prior or self.lies_outside(self.axle.prior, 1.1):
            self.doubts_prior = True
            low, high = min(low, likeliest / (1 + _OUTSIDE)), max(high, likeliest / (1 - _OUTSIDE))
        if self.sudden != 1.0:
            jumped = self.before * self.sudden
            low, high = min(low, jumped), max(high, jumped)
        self.allowed = (low, high)
        likeliest = min(max(likeliest, low), high)
        self.range = (
            max(low, min(learnt[0], likeliest / (1 + self._margin))),
            min(high, max(learnt[1], likeliest / (1 - self._margin))),
        )


def _beyond(residual: float, intercept: float) -> float:
    """How far outside the span from 0 to `intercept`."""
    low, high = (intercept, 0.0) if intercept < 0 else (0.0, intercept)
    return residual - high if residual > high else min(residual - low, 0.0)
