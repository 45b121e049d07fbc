"""Seeing that an axle has left its fitted line.

Worst-case bounds are too wide to show a change soon, so these are tests of likelihood: one on
each reading, and a finer one on the last half second of cornering. They only ever widen Θ̂.
"""

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import TINY, Axle, Axles, Range, Timer, clamp
from riap_control.vehicle.estimation.membership.windows import AxleReading
from riap_control.vehicle.estimation.statistical.fit import LineFit

# Times are those of a full-size car: see `Axles.scale`.
_MEMORY = 10.0  # s over which errors are sized up: several gusts
_ALARM_WAIT = 0.09  # s: three samples in a row at 20 Hz, so that one outlier raises no alarm
_RECENT = 0.5  # s of cornering in the recent slope, at `_RECENT_LOAD`: soon, yet over two windows
_RECENT_LOAD = 1 / 2  # share of `tyres.linear_limit`: an ordinary bend
_TELLING = 1 / 5  # share of that limit below which the recent slope is mostly gusts
_LEAST_LOAD = 1 / 10  # share of that limit; keeps `noisiness` finite on a straight
_TREND = 8.0  # times as long as the recent slope: between that and the fit
_OVERSHOOT = 1.25  # multiple of the recent slope's departure that Θ̂ covers, since it lags a change
_LEAST_DEPARTURE = 0.1  # factor; keeps the compliance positive
_SMOOTHING = 1 / 30  # share of the memory; what is quicker is noise, and not a gust or a misfit
_CONVERGING = 1 / 5  # share of the memory for which a new fit is followed without a lag
_WARM_UP = 1 / 5  # share of the memory after which the scatter seen replaces the bound
_LEAST_STEADY = 0.05  # share of the bound that is still allowed then, for a scatter near 0
_DRIFT_SHARE = 0.25  # of the bound on drift that counts as a gust; the scatter takes up the rest
_LARGEST_MISS = 3.0  # bounds; an outlier moves the recent slope by no more

# The residual's quick part is its jitter, as a share of its bound.
_ORDINARY_JITTER = 0.08  # under noise that is spread evenly
_CHATTER_ONSET = 1.35  # times the ordinary jitter, which even noise does not reach
_CHATTER_GAIN = 2.5  # chatter is then full at √3 times, the jitter of errors at their bounds
_AT_BOUNDS = 0.5  # chatter: half-way between the two kinds of error
_TILT_GAIN = 12.0  # bounds per excess jitter: a whole bound at twice the ordinary jitter

# The scatter is the residual's mean size.
_ROUGH_SCATTER = 1 / 5  # share of the bound; the mean size of the errors that the fit assumes
_LEAST_ROUGHNESS = 0.5  # share of those errors; quiet data may still be biased
_DEVIATIONS = 2.0  # standard deviations of the fit that are allowed for: 95 %
_ODD_SCATTERS = 2.0  # by which one reading may miss, on top of gusts: the peak of even noise
_DRIFT_SCATTERS = 3.0  # by which the recent slope may miss, in place of gusts: more than that peak
_PAST_SCATTERS = 1.5  # by which the old line may have been off; near one standard deviation


class ChangeDetector:
    """Compares readings with the fit as it was a few seconds ago, before it took a change in."""

    def __init__(self, config: Config, car: Axles, axle: Axle, fit: LineFit) -> None:
        self.suspicious = False
        """The last reading was too far from the line to be fitted."""
        self.envelope: Range = (fit.slope, fit.slope)
        """Where the slope has lately been, which follows a change too small for an alarm."""
        self.departure = 1.0
        """The factor by which the slope may have left the fit, going by the latest cornering."""
        self.trend = fit.slope
        """The slope over the last few seconds of cornering. It leads the fit in a slow change."""
        self.chatter = 0.0
        """From 0 for errors of the ordinary kind, to 1 for errors that keep to their bounds."""
        self.before = fit.slope
        """The slope before the last change."""
        self._fit, self._disturbance = fit, axle.disturbance
        self._limit = config.tyres.linear_limit
        self._memory = _MEMORY * car.scale
        self._odd, self._drifted = Timer(_ALARM_WAIT * car.scale), Timer(_ALARM_WAIT * car.scale)
        self._recent, self._recent_load = fit.slope, 0.0
        self._departures = (1.0, 1.0)
        self._guess, self._guessed = fit.slope, 1.0
        self._recent_size = (_RECENT_LOAD * self._limit) ** 2 * _RECENT * car.scale
        self._scatter = self._watched = self._cornered = 0.0
        self._smooth = self._jitter = self._bound = 0.0
        self._roughness = 1.0
        self._earlier = (fit.slope, 0.0, 0.0)
        self._past = (0.0, 0.0)

    @property
    def spread(self) -> float:
        """Two standard deviations of the slope, for errors of the size that has been seen."""
        return _DEVIATIONS * self._roughness * self._fit.spread

    @property
    def noisiness(self) -> float:
        """The share by which errors of the size seen so far could tilt the line, if they lasted."""
        excess = max(self._jitter - _ORDINARY_JITTER, 0.0)
        share = max(_TILT_GAIN * excess, self.chatter)
        load = max(self._recent_load, _LEAST_LOAD * self._limit)
        return share * self._bound / (self._fit.slope * load)

    @property
    def at_bounds(self) -> bool:
        """Whether the errors are rougher than noise that is spread evenly within its bounds."""
        return self.chatter > _AT_BOUNDS

    def alarmed(
        self, time: float, step: float, reading: AxleReading, excited: bool, explained: bool
    ) -> bool:
        """Take in a reading, and tell whether the line has changed.

        `explained` says that a compliance in use gives the reading, with errors within bounds.
        """
        fit, load = self._fit, reading.load
        slope, intercept, scatter = self._earlier
        miss = _beyond(reading.slip - slope * load, intercept)
        bound = reading.slip_error + slope * reading.load_error
        # An intercept may be a steady error within the bounds, which can end or change sign.
        unseen = 1 - self._watched / (_WARM_UP * self._memory)
        steady = abs(intercept) + bound * max(_LEAST_STEADY, unseen)
        gusts = slope * self._disturbance + _DRIFT_SHARE * reading.drift
        doubt = _DEVIATIONS * self._roughness * fit.doubt(load)
        odd = abs(miss) > min(gusts + steady + _ODD_SCATTERS * scatter, bound) + scatter + doubt
        drifted = False
        if excited:
            most = _LARGEST_MISS * bound
            self._follow_recent(slope + clamp(miss, -most, most) / load, load, step)
            limit = min(max(gusts, _DRIFT_SCATTERS * scatter) + steady, bound + scatter) + doubt
            drifted = abs(self._recent - slope) * self._recent_load > limit
        # Such errors can hold the line itself a whole bound away, so a miss of it proves nothing.
        if explained and self.at_bounds:
            odd = drifted = False
        self.suspicious = odd or drifted
        if not self.suspicious:
            self._settle(reading, bound, step, excited)
        if self._odd.update(time, odd) | self._drifted.update(time, drifted):
            self._odd.clear()
            self._drifted.clear()
            return True
        return False

    def remember(self, load: float) -> None:
        """Keep the line as it has been, for `refutes_the_past`."""
        self.before, intercept, scatter = self._earlier
        self._past = (
            intercept,
            _DEVIATIONS * self._roughness * self._fit.doubt(load) + _PAST_SCATTERS * scatter,
        )

    def restart(self) -> None:
        """Follow the fit closely again, because it has been reopened."""
        self._cornered = self._recent_load = 0.0

    def refutes_the_past(self, reading: AxleReading) -> int:
        """1 if no errors within the bounds make the axle as stiff as it was, -1 if as soft."""
        intercept, doubt = self._past
        miss = _beyond(reading.slip - self.before * reading.load, intercept)
        if abs(miss) <= reading.slip_error + self.before * reading.load_error + doubt:
            return 0
        return 1 if miss * reading.load > 0 else -1

    def _settle(self, reading: AxleReading, bound: float, step: float, excited: bool) -> None:
        fit = self._fit
        self._watched = min(self._watched + step, self._memory)
        self._cornered += step * excited
        residual = reading.slip - fit.slope * reading.load - fit.intercept
        # Unlike the scatter, the quick part is not swollen by a fit that is still converging.
        self._smooth += (residual - self._smooth) * step / (step + _SMOOTHING * self._memory)
        quick = abs(residual - self._smooth) / (bound + TINY)
        self._jitter += (quick - self._jitter) * step / self._watched
        self.chatter = clamp(
            _CHATTER_GAIN * (self._jitter / _ORDINARY_JITTER - _CHATTER_ONSET), 0.0, 1.0
        )
        self._bound, seen = bound, min(abs(residual), bound)
        self._scatter += (seen - self._scatter) * step / self._watched
        slope, intercept, scatter = self._earlier
        lag = clamp(self._cornered - _CONVERGING * self._memory, 0.0, self._memory) / 2
        share = step / (step + lag)
        self._earlier = (
            slope + (fit.slope - slope) * share,
            intercept + (fit.intercept - intercept) * share,
            scatter + (self._scatter - scatter) * share,
        )
        self._roughness = clamp(scatter / _ROUGH_SCATTER / (bound + TINY), _LEAST_ROUGHNESS, 1.0)

    def _follow_recent(self, seen: float, load: float, step: float) -> None:
        share = min(load * load * step / self._recent_size, 1.0)
        self._recent += (seen - self._recent) * share
        self._recent_load += (abs(load) - self._recent_load) * share
        self.trend += (seen - self.trend) * share / _TREND
        # What is left of the first guess in the recent slope is no evidence against the fit.
        self._guessed *= 1 - share
        slope = self._fit.slope
        recent = self._recent + self._guessed * (slope - self._guess)
        telling = self._recent_load > _TELLING * self._limit
        self.departure = (
            max(1 + _OVERSHOOT * (recent / slope - 1), _LEAST_DEPARTURE) if telling else 1.0
        )
        self._departures = enveloping(self._departures, self.departure, step / self._memory)
        self.envelope = (slope * self._departures[0], slope * self._departures[1])


def enveloping(envelope: Range, factor: float, fading: float) -> Range:
    """The envelope, drawn towards 1 by the share `fading`, and widened to hold `factor`."""
    low, high = envelope
    low, high = low + (1 - low) * fading, high + (1 - high) * fading
    return (factor if factor < low else low), (factor if factor > high else high)


def _beyond(residual: float, intercept: float) -> float:
    """How far outside the span from 0 to `intercept`."""
    low, high = (intercept, 0.0) if intercept < 0 else (0.0, intercept)
    return residual - clamp(residual, low, high)
