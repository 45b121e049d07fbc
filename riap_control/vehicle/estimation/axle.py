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
        self._drifted = Timer(0.09 * car.scale)
        self._recent, self._recent_load = axle.middle, 0.0
        self._recent_size = (self._limit / 2) ** 2 * 0.5 * car.scale
        self._envelope = (axle.middle, axle.middle)
        self._roughness = 1.0
        self._scatter = 0.0
        self._watched = 0.0
        self._past = (0.0, 0.0)

    def follow(self, time: float, step: float, reading: Reading) -> Change:
        """Update the fit, unless the reading is further from it than gusts and scatter go.

        Worst-case bounds are too wide to show a change soon, so these are tests of likelihood:
        one on the reading, and a finer one on the last half second of cornering. They only ever
        widen Θ̂.
        """
        fit, load = self.fit, reading.load
        excited = abs(load) > max(min(reading.load_error, self._limit / 4), self._limit / 20)
        residual = reading.slip - fit.slope * load
        bound = reading.slip_error + fit.slope * reading.load_error
        # An intercept may be a steady error within the bounds, which can end or change sign.
        steady = abs(fit.intercept) + bound * max(0.05, 1 - 5 * self._watched / self._memory)
        gusts, scatter, doubt = fit.slope * self.axle.disturbance, self._scatter, self._doubt(load)
        miss = _beyond(residual, fit.intercept)
        odd = abs(miss) > min(gusts + steady + 2 * scatter, bound) + scatter + doubt
        drifted = False
        if excited:
            self._follow_recent(load, miss, step, 3 * bound)
            limit = min(max(gusts, 3 * scatter) + steady, bound + scatter / 2) + doubt
            drifted = abs(self._recent - fit.slope) * self._recent_load > limit
        if self._odd.update(time, odd) | self._drifted.update(time, drifted):
            self._odd.clear()
            self._drifted.clear()
            return Change.SLOPE if excited else Change.INTERCEPT
        if not (odd or drifted):
            self._watched = min(self._watched + step, self._memory)
            seen = min(abs(residual - fit.intercept), bound)
            self._scatter += (seen - self._scatter) * min(step / self._watched, 1.0)
            self._roughness = min(max(5 * self._scatter / (bound + 1e-9), 0.5), 1.0)
            fit.update(reading, step, excited)
            low, high = self.axle.prior
            fit.slope = min(max(fit.slope, low / _DOMAIN), high * _DOMAIN)
            self.cornering += step * excited
        return Change.NONE

    def _follow_recent(self, load: float, miss: float, step: float, largest: float) -> None:
        share = min(load * load * step / self._recent_size, 1.0)
        seen = self.fit.slope + min(max(miss, -largest), largest) / load
        self._recent = max(self._recent + (seen - self._recent) * share, self.fit.slope / _DOMAIN)
        self._recent_load += (abs(load) - self._recent_load) * share
        # Θ̂ covers where that has lately been, so it follows a change that raises no alarm.
        (softest, stiffest), slope = self._envelope, self.fit.slope
        softest += (slope - softest) * step / self._memory
        stiffest += (slope - stiffest) * step / self._memory
        if self._recent_load > self._limit / 3:
            softest, stiffest = max(softest, self._recent), min(stiffest, self._recent)
        self._envelope = (softest, stiffest)

    def _doubt(self, load: float) -> float:
        """Two standard deviations of the line, for errors of the size that has been seen."""
        return 2 * self._roughness * self.fit.doubt(load)

    def remember(self, load: float) -> None:
        """Keep the line as it is now, for `refutes_the_past`."""
        self.before = self.fit.slope
        self._past = (self.fit.intercept, self._doubt(load) + 1.5 * self._scatter)

    def reopen(self) -> None:
        self.fit.reopen_slope(self.fit.slope)
        self.cornering = self._recent_load = 0.0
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
        slope, doubt = self.fit.slope, 2 * self._roughness * self.fit.spread
        return slope - doubt > limits[1] * slack or slope + doubt < limits[0] / slack

    def update_range(self, learnt: Range) -> None:
        """`learnt` is what set membership leaves."""
        likeliest, (low, high) = self.fit.slope, self.axle.prior
        margin = self._margin
        if not low < likeliest < high:
            self.doubts_prior = self.doubts_prior or self.lies_outside(self.axle.prior, 1.04)
        elif self.cornering > self._memory / 2 and low * 1.08 < likeliest < high / 1.08:
            self.doubts_prior = False
        if self.doubts_prior:
            low, high = min(low, likeliest / (1 + _OUTSIDE)), max(high, likeliest / (1 - _OUTSIDE))
        if self.sudden != 1.0:
            jumped = self.before * self.sudden
            low, high = min(low, jumped), max(high, jumped)
        self.allowed = (low, high)
        likeliest = min(max(likeliest, low), high)
        softest, stiffest = self._envelope
        self.range = (
            max(low, min(learnt[0], likeliest / (1 + margin), stiffest)),
            min(high, max(learnt[1], likeliest / (1 - margin), softest)),
        )


def _beyond(residual: float, intercept: float) -> float:
    """How far outside the span from 0 to `intercept`."""
    low, high = (intercept, 0.0) if intercept < 0 else (0.0, intercept)
    return residual - high if residual > high else min(residual - low, 0.0)
