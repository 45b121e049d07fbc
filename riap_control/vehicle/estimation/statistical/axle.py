"""One axle's likeliest compliance, and the range that is reported around it."""

from enum import Enum

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axle, Axles, Range, clamp, times
from riap_control.vehicle.estimation.membership.windows import AxleReading
from riap_control.vehicle.estimation.statistical.change import ChangeDetector
from riap_control.vehicle.estimation.statistical.fit import LineFit

# Times are those of a full-size car: see `Axles.scale`.
_DOMAIN = 4.0  # factor outside the prior up to which compliance is sought; beyond it is no tyre
_FAR_STIFFER = 2.0  # factor past the prior's stiff end that a side wind explains better than tyres
_OUTSIDE = 0.3  # share either side of a fit outside the prior: about the default prior's width
_LEAST_WIDTH = 1 / 5  # share of the compliance; lets the fit move although the prior is a point
_MEMORY = 15.0  # s of the fit: a bend to each side, which parts the slope from the intercept
_CONVINCING = 8.0  # s of cornering, about two bends, after which errors no longer swing the fit
# Shares of `tyres.linear_limit`. A load tells once it passes its own error, kept between these so
# that tight bounds do not learn from a straight, and loose ones still learn from a bend.
_LEAST_TELLING, _ALWAYS_TELLING = 1 / 20, 1 / 4
_FADED = 1.12  # factor by which the trend must have risen, and be near the prior's end: past gusts
_JUST_OUTSIDE = 1.04  # factor past the prior that the curvature of tyres gives a car at its edge
_WELL_INSIDE = 1.08  # factor within the prior that restores it; twice the above, against flicker
# The share of the worst tilt by drift that is allowed for towards softer tyres. With more, a wet
# road would be found seconds later; with none, drift widens Θ̂ for half of an ordinary drive.
_SOFT_SHARE = 0.25


class Change(Enum):
    NONE = 0
    SLOPE = 1
    INTERCEPT = 2
    """The line moved where there is too little load for the slope to be the cause."""


class AxleGrip:
    """A compliance that lies in the prior until the data say otherwise."""

    def __init__(self, config: Config, car: Axles, axle: Axle, offset: float) -> None:
        """`offset` is the largest steering offset that reaches this axle."""
        self.axle = axle
        low, high = axle.prior
        intercept = offset / 2 + axle.middle * axle.disturbance
        self.fit = LineFit(
            axle.middle, max(high - low, _LEAST_WIDTH * high) / 2, intercept, _MEMORY * car.scale
        )
        self.detector = ChangeDetector(config, car, axle, self.fit)
        self.allowed = axle.prior
        """The prior, widened once the data have left it."""
        self.range = axle.prior
        self.doubts_prior = False
        self.sudden = 1.0
        """The factor by which the compliance may just have changed."""
        self.cornering = 0.0
        """Seconds of telling load since the last change."""
        self.heaviest = 0.0
        """The largest load that has shown the tyres to be far stiffer than the prior."""
        self.swing = 1.0
        """The factor by which errors at their bounds may yet move the fit."""
        self._margin = config.estimator.margin
        self._limit = config.tyres.linear_limit
        self._convincing = _CONVINCING * car.scale
        self._settled = axle.middle
        self._memory = _MEMORY * car.scale
        self._drift = self._loads = 0.0

    def follow(self, time: float, step: float, reading: AxleReading, explained: bool) -> Change:
        """Update the fit, unless the reading is further from it than gusts and scatter go."""
        least = clamp(
            reading.load_error, _LEAST_TELLING * self._limit, _ALWAYS_TELLING * self._limit
        )
        excited = abs(reading.load) > least
        if self.detector.alarmed(time, step, reading, excited, explained):
            return Change.SLOPE if excited else Change.INTERCEPT
        if not self.detector.suspicious:
            fit, (low, high) = self.fit, self.axle.prior
            fit.update(reading, step, excited)
            fit.slope = clamp(fit.slope, low / _DOMAIN, high * _DOMAIN)
            self.cornering += step * excited
            if excited:
                keep, load = 1 - step / self._memory, abs(reading.load)
                self._drift = keep * self._drift + reading.drift * load * step
                self._loads = keep * self._loads + load * load * step
            far = fit.slope < low / _FAR_STIFFER
            self.heaviest = max(self.heaviest, abs(reading.load)) if far else 0.0
        return Change.NONE

    def reopen(self) -> None:
        self.fit.reopen_slope(self.fit.slope)
        self.detector.restart()
        self.cornering = 0.0
        # Errors at their bounds raise alarms too, so there the change must first be proven.
        self.doubts_prior = self.doubts_prior or not self.detector.at_bounds

    def contradicts(self, reading: AxleReading) -> bool:
        """Whether no compliance in use explains the reading, with or without the intercept."""
        low, high = times(self.range, reading.load, reading.load_error)
        intercept = self.fit.intercept
        low, high = (low + intercept, high) if intercept < 0 else (low, high + intercept)
        return not low - reading.slip_error <= reading.slip <= high + reading.slip_error

    def lies_outside(self, limits: Range, slack: float = 1.0) -> bool:
        """Whether the fit is clearly beyond these compliances, by more than the factor `slack`."""
        slope, doubt, tilt = self.fit.slope, self.detector.spread, self._tilt()
        softer = slope - doubt - _SOFT_SHARE * tilt > limits[1] * slack
        return softer or slope + doubt + tilt < limits[0] / slack

    def update_range(self, learnt: Range) -> None:
        """`learnt` is what set membership leaves."""
        likeliest, (low, high) = self.fit.slope, self.axle.prior
        self._judge_prior()
        if self.doubts_prior:
            low, high = min(low, likeliest / (1 + _OUTSIDE)), max(high, likeliest / (1 - _OUTSIDE))
        if self.sudden != 1.0:
            jumped = self.detector.before * self.sudden
            low, high = min(low, jumped), max(high, jumped)
        self.allowed = (low, high)
        least, most = self.detector.envelope
        least, most = min(likeliest, least, high), max(likeliest, most, low)
        # Errors at their bounds swing the fit in the first bends, which would undo any narrowing.
        self.swing = 1.0
        if chatter := self.detector.chatter:
            self.swing += chatter * self._fading() * self.detector.noisiness
        least, most = (
            least / self.swing / (1 + self._margin),
            most * self.swing / (1 - self._margin),
        )
        self.range = (
            low if least < low else clamp(learnt[0], low, least),
            high if most > high else clamp(learnt[1], most, high),
        )

    def _tilt(self) -> float:
        """The most by which the localiser's drift can have tilted the fit."""
        return self._drift / self._loads if self._loads else 0.0

    def _fading(self) -> float:
        return self._convincing / (self._convincing + 2 * self.cornering)

    def _judge_prior(self) -> None:
        likeliest, (low, high) = self.fit.slope, self.axle.prior
        convinced = self.cornering > self._convincing
        if not convinced:
            self._settled = likeliest
        # Grip that has been fading towards the end of the prior need not stop there.
        trend = self.detector.trend - _SOFT_SHARE * self._tilt()
        fading = convinced and trend > high / _FADED
        faded = fading and trend > (_FADED + self.detector.noisiness) * self._settled
        if self.sudden != 1.0 or faded:
            self.doubts_prior = True
        elif not low < likeliest < high:
            # Errors within their bounds can hold the fit outside for a bend or two.
            slack = _JUST_OUTSIDE + self._fading() * self.detector.noisiness
            self.doubts_prior = self.doubts_prior or self.lies_outside(self.axle.prior, slack)
        elif convinced and low * _WELL_INSIDE < likeliest < high / _WELL_INSIDE:
            self.doubts_prior = False
