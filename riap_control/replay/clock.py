"""One time that never goes back, for a log whose stamps may."""

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.logs import Series

_OUT_OF_ORDER = 3  # samples by which a row may be misplaced; further back, the clock was set back
_MOST_JUMPS = 1000


def spacing(time: Array) -> float:
    """The usual time between two samples; 0 if there is none."""
    steps = np.diff(time)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


class Clock:
    """Equal to the odometry's stamps until they jump back, and from there on continued."""

    def __init__(self, stamps: Array, period: float) -> None:
        self._period = period
        stamps = stamps[np.isfinite(stamps)]
        pieces = np.split(stamps, self._jumps(stamps))
        self._spans = np.array([(piece.min(), piece.max()) for piece in pieces])
        gaps = self._spans[:-1, 1] + spacing(stamps) - self._spans[1:, 0]
        self._shifts = np.r_[0.0, np.cumsum(gaps)]

    @property
    def jumps(self) -> Array:
        """The times at which the stamps jumped back."""
        return (self._spans[:, 0] + self._shifts)[1:]

    def stamps(self, times: Array) -> Array:
        return times - self._shifts[np.searchsorted(self.jumps, times, side="right")]

    def times(self, stamps: Array) -> Array:
        """For the stamps of any topic, in the order in which they were recorded."""
        times, first = [], 0
        for piece in np.split(stamps, self._jumps(stamps)) if len(stamps) else ():
            low, high = self._spans[first:].T
            overlap = np.minimum(high, piece.max()) - np.maximum(low, piece.min())
            # The first stretch of the odometry that holds most of this piece.
            own = first + int(np.argmax(overlap >= overlap.max() - abs(overlap.max()) / 2))
            times.append(piece + self._shifts[own])
            first = min(own + 1, len(self._spans) - 1)
        return np.concatenate(times) if times else stamps

    def ordered(self, series: Series) -> Series:
        """On this clock and in order. Of samples with one stamp, the first is kept."""
        known = np.isfinite(series.time)
        time, first = np.unique(self.times(series.time[known]), return_index=True)
        return Series(time, series.value[known][first])

    def _jumps(self, stamps: Array) -> np.ndarray:
        least = max(_OUT_OF_ORDER * spacing(stamps), self._period)
        jumps = np.flatnonzero(np.diff(stamps) < -least) + 1
        if len(jumps) > _MOST_JUMPS:
            raise InputError(
                f"its time jumps back more than {_MOST_JUMPS} times; are two clocks mixed in it?"
            )
        return jumps
