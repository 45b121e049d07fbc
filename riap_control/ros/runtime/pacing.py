"""When to step: which odometry samples start a control period, and when one is overdue."""

import math


class Decimator:
    """Picks the samples nearest to a grid of one control period, by their stamps alone."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._last = self._due = -math.inf
        self._interval = 0.0
        self._number: int | None = None
        self.spacing = period
        """Time between the last two samples that were picked."""
        self._picked = -math.inf

    def accept(self, stamp: float, number: int | None = None) -> bool:
        """`number` is the publisher's count of its samples, which shows how many were skipped."""
        period, gap = self._period, stamp - self._last
        samples = max(number - self._number, 1) if number and self._number else 1
        self._number = number
        if -period < gap <= 0:
            return False
        self._last = stamp
        if 0 < gap < 2 * period:
            # Samples that a busy node skipped must not pass for a slower sensor.
            growth = 1.1 if gap < 1.5 * self._interval else 1.01
            self._interval = min(gap / samples, growth * self._interval or gap)
        earliest = min(self._due - 0.49 * min(self._interval, period), self._picked + period - 1e-6)
        if gap > 0 and stamp < earliest:
            return False
        on_grid = abs(stamp - self._due) < 0.51 * min(self._interval, period)
        self._due = (self._due if on_grid else stamp) + period
        self.spacing = stamp - self._picked if 0 < gap < math.inf else period
        self._picked = stamp
        return True


class Silence:
    """Time since an event, on a clock that may jump back."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._now = 0.0

    def reset(self, now: float, ahead: float = 0.0) -> None:
        """The event is `ahead` of `now` when it overtakes the message that moves the clock."""
        self._since, self._now = now + ahead, now

    def age(self, now: float) -> float:
        """Infinite before the first event. A jump back leaves the age as it was."""
        if self._since is None:
            return math.inf
        self._since += min(now - self._now, 0.0)
        self._now = now
        return now - self._since
