"""Seeing that an axle has left its fitted line.

Worst-case bounds are too wide to show a change soon, so these are tests of likelihood: one on
each reading, and a finer one on the last half second of cornering. They only ever widen Θ̂.
"""

from riap_control.config import Config
from riap_control.vehicle.estimation.car import Axle, Car, Range, Timer
from riap_control.vehicle.estimation.fit import LineFit
from riap_control.vehicle.estimation.windows import Reading

_ORDINARY_JITTER = 0.08
"""The residual's quick part, as a share of its bound, under noise that is spread evenly."""
_OVERSHOOT = 1.25
"""The recent slope lags a change, so Θ̂ covers this multiple of its departure from the fit."""


class ChangeDetector:
    """Compares readings with the fit as it was a few seconds ago, before it took a change in."""

    def __init__(self, config: Config, car: Car, axle: Axle, fit: LineFit) -> None:
        self.suspicious = False
        """The last reading was too far from the line to be fitted."""
        self.envelope: Range = (fit.slope, fit.slope)
        """Where the slope has lately been, which follows a change too small for an alarm."""
        self.trend = fit.slope
        """The slope over the last few seconds of cornering. It leads the fit in a slow change."""
        self.before = fit.slope
        """The slope before the last change."""
        self._fit, self._disturbance = fit, axle.disturbance
        self._limit = config.tyres.linear_limit
        self._memory = 10 * car.scale
        self._odd, self._drifted = Timer(0.09 * car.scale), Timer(0.09 * car.scale)
        self._recent, self.recent_load = fit.slope, 0.0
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
    def departure(self) -> float:
        """The factor by which the slope may have left the fit, going by the latest cornering."""
        return max(1 + _OVERSHOOT * (self._recent / self._fit.slope - 1), 0.1)

    @property
    def noisiness(self) -> float:
        """The share by which errors of the size seen so far could tilt the line, if they lasted."""
        excess = max(self._jitter - _ORDINARY_JITTER, 0.0)
        share = max(12 * excess, float(self.at_bounds))
        return share * self._bound / (self._fit.slope * max(self.recent_load, self._limit / 10))

    @property
    def at_bounds(self) -> bool:
        """Whether the errors are rougher than noise that is spread evenly within its bounds."""
        return self._jitter > 1.25 * _ORDINARY_JITTER

    def alarmed(self, time: float, step: float, reading: Reading, excited: bool) -> bool:
        """Take in a reading, and tell whether the line has changed."""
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
            self._follow_recent(slope + min(max(miss, -3 * bound), 3 * bound) / load, load, step)
            limit = min(max(gusts, 3 * scatter) + steady, bound + scatter) + doubt
            drifted = abs(self._recent - slope) * self.recent_load > limit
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
        self._cornered = self.recent_load = 0.0

    def refutes_the_past(self, reading: Reading) -> int:
        """1 if no errors within the bounds make the axle as stiff as it was, -1 if as soft."""
        intercept, doubt = self._past
        miss = _beyond(reading.slip - self.before * reading.load, intercept)
        if abs(miss) <= reading.slip_error + self.before * reading.load_error + doubt:
            return 0
        return 1 if miss * reading.load > 0 else -1

    def _settle(self, reading: Reading, bound: float, step: float, excited: bool) -> None:
        fit = self._fit
        self._watched = min(self._watched + step, self._memory)
        self._cornered += step * excited
        residual = reading.slip - fit.slope * reading.load - fit.intercept
        # Unlike the scatter, the quick part is not swollen by a fit that is still converging.
        self._smooth += (residual - self._smooth) * step / (step + self._memory / 30)
        quick = abs(residual - self._smooth) / (bound + 1e-9)
        self._jitter += (quick - self._jitter) * step / self._watched
        self._bound, seen = bound, min(abs(residual), bound)
        self._scatter += (seen - self._scatter) * step / self._watched
        slope, intercept, scatter = self._earlier
        lag = min(max(self._cornered - self._memory / 5, 0.0) / 2, self._memory / 2)
        share = step / (step + lag)
        self._earlier = (
            slope + (fit.slope - slope) * share,
            intercept + (fit.intercept - intercept) * share,
            scatter + (self._scatter - scatter) * share,
        )
        self._roughness = min(max(5 * scatter / (bound + 1e-9), 0.5), 1.0)

    def _follow_recent(self, seen: float, load: float, step: float) -> None:
        share = min(load * load * step / self._recent_size, 1.0)
        self._recent += (seen - self._recent) * share
        self.recent_load += (abs(load) - self.recent_load) * share
        self.trend += (seen - self.trend) * share / 8
        (low, high), slope = self.envelope, self._fit.slope
        low += (slope - low) * step / self._memory
        high += (slope - high) * step / self._memory
        if self.recent_load > self._limit / 3:
            reach = slope + _OVERSHOOT * (self._recent - slope)
            low, high = min(low, reach), max(high, reach)
        self.envelope = (low, high)


def _beyond(residual: float, intercept: float) -> float:
    """How far outside the span from 0 to `intercept`."""
    low, high = (intercept, 0.0) if intercept < 0 else (0.0, intercept)
    return residual - high if residual > high else min(residual - low, 0.0)
