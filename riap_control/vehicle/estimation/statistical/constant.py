"""A constant, such as the steering offset, that is reported only once the data prove it."""

import math

from riap_control.vehicle.estimation.axles import TINY, Range, clamp

# Shares of one interval's error.
_LEAST_SHARE = 0.4  # the least that is reported; errors that last do not average out
_SUSPECT = (0.25, 0.35)  # the mean goes from being ignored to being heeded; gusts stay below
_STEPPED = 0.6  # a centre this far from the mean is past ordinary noise, so the past is dropped
_CREEP = 20.0  # memories in which the intersection loosens by one error: far slower than the mean
_SHARPNESS = 4  # power of the error in a weight; above 2, since a bend's error is not random


class Constant:
    """The intersection of intervals that each hold the constant, and their weighted mean.

    The intersection loosens with time, and always leaves room around the mean, so that it can
    follow a constant that steps.
    """

    def __init__(self, memory: float, least_time: float) -> None:
        self._memory = memory
        self._least_time = least_time
        self.forget()

    def forget(self) -> None:
        self.proven = False
        """Whether the data have ruled out 0."""
        self._mean = self._spread = self._weight = self._time = 0.0
        self._low, self._high = self._last = (-math.inf, math.inf)

    def assume(self, value: float, error: float) -> None:
        """Start from an earlier result, which counts as a moment's data."""
        self.forget()
        self._mean, self._spread, self.proven = value, error, True
        self._low, self._high = value - error, value + error
        self._time = self._least_time
        self._weight = self._time / (error + TINY) ** _SHARPNESS

    def update(self, interval: Range, step: float) -> None:
        centre, error = (interval[0] + interval[1]) / 2, (interval[1] - interval[0]) / 2
        # Narrow intervals, which straights give, count for far more than those of bends.
        weight = step / (error + TINY) ** _SHARPNESS
        stale = abs(centre - self._mean) > _STEPPED * error
        memory = self._least_time if stale else self._memory
        self._weight = self._weight * max(1 - step / memory, 0.0) + weight
        self._time += step
        self._mean += (centre - self._mean) * weight / self._weight
        self._spread += (error - self._spread) * weight / self._weight
        # Only what two intervals in a row rule out is cut.
        creep, room = self._spread * step / (_CREEP * self._memory), _LEAST_SHARE * self._spread
        low = max(self._low - creep, min(interval[0], self._last[0]))
        high = min(self._high + creep, max(interval[1], self._last[1]))
        self._low, self._high = min(low, self._mean - room), max(high, self._mean + room)
        self._last = interval
        if not self._low <= 0 <= self._high:
            self.proven = self.proven or self._time >= self._least_time
        elif abs(self._mean) < room:
            self.proven = False

    @property
    def suspected(self) -> float:
        """The mean, while it is far from 0 although errors at their bounds could explain it."""
        if self.proven or not self._spread:
            return 0.0
        least, most = _SUSPECT
        return self._mean * clamp((abs(self._mean) / self._spread - least) / (most - least), 0, 1)

    @property
    def report(self) -> tuple[float, float]:
        """The value and its error: both 0 while the stated bounds alone explain the data."""
        if not self.proven:
            return 0.0, 0.0
        return (self._low + self._high) / 2, (self._high - self._low) / 2
