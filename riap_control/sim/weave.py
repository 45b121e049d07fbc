"""Finds a weave: a lasting lateral oscillation that the road does not ask for."""

import math
from typing import NamedTuple

_ACCELERATION_SWING = 1.0  # m/s², peak to peak: plain to a passenger, and thrice the usual gusts
_ERROR_SWING = 0.15  # wheelbases, peak to peak: 0.4 m at full size, which finds a slow weave
_SLOWEST_SWING = 4.0  # s from peak to peak; anything slower is wander, as a localiser's drift gives
_LEAST_SWINGS = 6  # three cycles; a gust or a roundabout that is answered well gives fewer
_LEAST_DURATION = 3.0  # s
_ROAD_SHARE = 0.5  # of a swing; if the road's own demand changes by more, the road may explain it


class _Sample(NamedTuple):
    time: float
    error: float
    excess: float
    """The lateral acceleration beyond `demand`."""
    demand: float
    """The lateral acceleration of the centre line at this speed."""


class _Swings:
    """Follows one field of the samples from peak to peak, and keeps its longest run of swings."""

    def __init__(self, field: str, least: float) -> None:
        self._field, self._least = _Sample._fields.index(field), least
        self._side = 0
        """+1 on the way to a high peak, -1 to a low one, and 0 before the first swing."""
        self._ends: dict[int, _Sample] = {}
        """The highest (+1) and the lowest (-1) sample since the last peak."""
        self._peak: _Sample | None = None
        self._start, self._swings, self._unexplained = 0.0, 0, 0
        self._sizes = (0.0, 0.0)
        self.longest: dict[str, float] | None = None

    def add(self, sample: _Sample) -> None:
        field, ends = self._field, self._ends
        for side in (self._side,) if self._side else (1, -1):
            back = side * (ends.setdefault(side, sample)[field] - sample[field])
            if back < 0:
                ends[side] = sample
            elif back >= self._least:
                self._add_peak(ends[side])
                self._side, ends[-side] = -side, sample
                return

    def _add_peak(self, peak: _Sample) -> None:
        last, self._peak = self._peak, peak
        if last is None or not 0 < peak.time - last.time <= _SLOWEST_SWING:
            self._start, self._swings, self._unexplained, self._sizes = peak.time, 0, 0, (0.0, 0.0)
            return
        error, excess = abs(peak.error - last.error), abs(peak.excess - last.excess)
        self._swings += 1
        self._unexplained += abs(peak.demand - last.demand) < _ROAD_SHARE * excess
        self._sizes = (max(self._sizes[0], error / 2), max(self._sizes[1], excess / 2))
        duration = peak.time - self._start
        longer = self.longest is None or duration > self.longest["duration"]
        if self._unexplained >= _LEAST_SWINGS and duration >= _LEAST_DURATION and longer:
            self.longest = {
                "start": self._start,
                "duration": duration,
                "frequency": self._swings / 2 / duration,
                "lateral_error": self._sizes[0],
                "lateral_acceleration": self._sizes[1],
            }


class WeaveDetector:
    """Watches the lateral acceleration for a quick weave, and the lateral error for a slow one."""

    def __init__(self, wheelbase: float) -> None:
        self._watches = (
            _Swings("excess", _ACCELERATION_SWING),
            _Swings("error", _ERROR_SWING * wheelbase),
        )

    def add(self, time: float, error: float, ay: float, demand: float) -> None:
        """`demand` is the lateral acceleration that following the centre line takes."""
        if math.isfinite(error + ay + demand):
            sample = _Sample(time, error, ay - demand, demand)
            for watch in self._watches:
                watch.add(sample)

    @property
    def longest(self) -> dict[str, float] | None:
        """The longest weave so far: its start, duration, frequency and largest amplitudes."""
        found = [watch.longest for watch in self._watches if watch.longest]
        return max(found, key=lambda weave: weave["duration"], default=None)
