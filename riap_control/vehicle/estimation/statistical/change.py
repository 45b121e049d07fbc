"""Seeing that an axle has left its fitted line.

Worst-case bounds are too wide to show a change soon, so these are tests of likelihood: one on
each reading, and a finer one on the last half second of cornering. They only ever widen Θ̂.
"""

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axle, Axles, Range, Timer, clamp
from riap_control.vehicle.estimation.membership.windows import AxleReading
from riap_control.vehicle.estimation.statistical.fit import LineFit

_ORDINARY_JITTER = 0.08
"""The residual's quick part, as a share of its bound, under noise that is spread evenly."""
_OVERSHOOT = 1.25
"""The recent slope lags a change, so Θ̂ covers this multiple of its departure from the fit."""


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
        self._memory = 10 * car.scale
        self._odd, self._drifted = Timer(0.09 * car.scale), Timer(0.09 * car.scale)
        self._recent, self._recent_load = fit.slope, 0.0
        self._departures = (1.0, 1.0)
        self._guess, self._guessed = fit.slope, 1.0
        self._recent_size = (self._limit / 2) ** 2 * 0.5 * car.scale
        self._scatter = self._watched = self._cornered = 0.0
        self._smooth = self._jitter = self._bound = 0.0
        self._roughness = 1.0
        self._earlier = (fit.slope, 0.0, 0.0)
        self._past = (0.0, 0.0)

    @property
    def spread(self) -> float:
        """Two standard deviations of the slope, for errors of the size that has been seen."""
        return 2 * self._roughness * self._fit.spread

    @property
    def noisiness(self) -> float:
        """The share by which errors of the size seen so far could tilt the line, if they lasted."""
        excess = max(self._jitter - _ORDINARY_JITTER, 0.0)
        share = max(12 * excess, self.chatter)
        return share * self._bound / (self._fit.slope * max(self._recent_load, self._limit / 10))

    @property
    def at_bounds(self) -> bool:
        """Whether the errors are rougher than noise that is spread evenly within its bounds."""
        return self.chatter > 0.5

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
        steady = abs(intercept) + bound * max(0.05, 1 - 5 * self._watched / self._memory)
        gusts, doubt = slope * self._disturbance, 2 * self._roughness * fit.doubt(load)
        odd = abs(miss) > min(gusts + steady + 2 * scatter, bound) + scatter + doubt
        drifted = False
        if excited:
            self._follow_recent(slope + clamp(miss, -3 * bound, 3 * bound) / load, load, step)
            limit = min(max(gusts, 3 * scatter) + steady, bound + scatter) + doubt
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
        self._past = (intercept, 2 * self._roughness * self._fit.doubt(load) + 1.5 * scatter)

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
        self._smooth += (residual - self._smooth) * step / (step + self._memory / 30)
        quick = abs(residual - self._smooth) / (bound + 1e-9)
        self._jitter += (quick - self._jitter) * step / self._watched
        self.chatter = clamp(2.5 * (self._jitter / _ORDINARY_JITTER - 1.35), 0.0, 1.0)
        self._bound, seen = bound, min(abs(residual), bound)
        self._scatter += (seen - self._scatter) * step / self._watched
        slope, intercept, scatter = self._earlier
        lag = clamp(self._cornered - self._memory / 5, 0.0, self._memory) / 2
        share = step / (step + lag)
        self._earlier = (
            slope + (fit.slope - slope) * share,
            intercept + (fit.intercept - intercept) * share,
            scatter + (self._scatter - scatter) * share,
        )
        self._roughness = clamp(5 * scatter / (bound + 1e-9), 0.5, 1.0)

    def _follow_recent(self, seen: float, load: float, step: float) -> None:
        share = min(load * load * step / self._recent_size, 1.0)
        self._recent += (seen - self._recent) * share
        self._recent_load += (abs(load) - self._recent_load) * share
        self.trend += (seen - self.trend) * share / 8
        # What is left of the first guess in the recent slope is no evidence against the fit.
        self._guessed *= 1 - share
        slope = self._fit.slope
        recent = self._recent + self._guessed * (slope - self._guess)
        telling = self._recent_load > self._limit / 5
        self.departure = max(1 + _OVERSHOOT * (recent / slope - 1), 0.1) if telling else 1.0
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
