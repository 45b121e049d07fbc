"""The likeliest line `slip = slope * load + intercept` of one axle."""

import math

from riap_control.vehicle.estimation.axles import TINY, clamp
from riap_control.vehicle.estimation.membership.windows import AxleReading

_DEVIATION = 1 / 4  # share of its bound that an error is taken to have: a sum of several even ones
_INDEPENDENT = 40  # independent errors in the memory: each lasts about two short windows
_OUTLIER = 3.0  # standard deviations of the line, past the bound, at which a miss is cut off


class LineFit:
    """Recursive least squares with slow forgetting. No bound rests on it."""

    def __init__(self, slope: float, spread: float, intercept_spread: float, memory: float) -> None:
        self.slope, self.intercept = slope, 0.0
        self._spreads = (spread, intercept_spread)
        self._memory = memory
        self._ss, self._si, self._ii = spread**2, 0.0, intercept_spread**2

    @property
    def spread(self) -> float:
        """The standard deviation of the slope."""
        return math.sqrt(self._ss)

    def doubt(self, load: float) -> float:
        """The standard deviation of the line at `load`."""
        return math.sqrt(max((self._ss * load + 2 * self._si) * load + self._ii, 0.0))

    def reopen_slope(self, spread: float) -> None:
        self._ss, self._si = max(self._ss, spread**2), 0.0

    def reopen_intercept(self) -> None:
        self._ii, self._si = max(self._ii, self._spreads[1] ** 2), 0.0

    def update(self, reading: AxleReading, step: float, excited: bool) -> None:
        """Take in `step` seconds of data. A load that is not `excited` leaves the slope alone."""
        bound = reading.slip_error + abs(self.slope) * reading.load_error + TINY
        density = (_DEVIATION * bound) ** 2 * self._memory / _INDEPENDENT
        wander = density * step / self._memory**2
        self._ii += wander
        load = reading.load if excited else 0.0
        if excited:
            self._ss += wander / load**2
        to_slope, to_intercept = self._ss * load + self._si, self._si * load + self._ii
        own = to_slope * load + to_intercept
        total = own + density / step
        limit = bound + _OUTLIER * math.sqrt(max(own, 0.0))
        miss = reading.slip - self.slope * reading.load - self.intercept
        miss = clamp(miss, -limit, limit) / total
        self.slope += to_slope * miss
        self.intercept += to_intercept * miss
        self._ss = max(self._ss - to_slope * to_slope / total, 0.0)
        self._si -= to_slope * to_intercept / total
        self._ii = max(self._ii - to_intercept * to_intercept / total, 0.0)
