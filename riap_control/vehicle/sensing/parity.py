"""Parity checks: over some seconds, the pose must move as the twist says.

Each is a fading sum of differences. In such a sum the errors of the pose cancel but for its two
ends, so it shows a steady error that is far too small for any one step to show.
"""

import math

from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.plausibility import displacement
from riap_control.vehicle.sensing.sample import Sample

_MEMORY = 2.5  # s, at full size: long enough for a steady error to outgrow the ends' errors
_MARGIN = 1.25  # over what the bounds explain, for the trapezoid rule
_GROSS = 4.0  # times what the bounds explain: the signal is not merely noisier than declared
_LONGEST_STEP = 2.5  # periods; the trapezoid rule says too little of a longer one


class _Sum:
    def __init__(self, car: Car) -> None:
        self._memory = _MEMORY * car.scale
        self.total = self.allowed = self.duration = 0.0

    def add(self, step: float, difference: float, ends: float, rate: float) -> float:
        """The sum over what errors of `ends` in all, and of `rate` each second, explain.

        One step counts for no more than those explain, so that no spike or jump can trip it.
        """
        keep, most = math.exp(-step / self._memory), ends + rate * step
        self.total = keep * self.total + min(max(difference, -most), most)
        self.allowed = keep * self.allowed + rate * step
        self.duration = keep * self.duration + step
        return abs(self.total) / (ends + self.allowed + 1e-12)


class YawRateParity:
    """The yaw rate against the heading."""

    def __init__(self, car: Car) -> None:
        self._car, self._sum = car, _Sum(car)
        self._last: Sample | None = None
        self._fastest = 0.0
        self.condemned = False
        """The yaw rate is grossly wrong. At rest nothing shows that, so this stays set."""

    def check(self, new: Sample) -> tuple[Sample, Code | None]:
        """A yaw rate that is condemned is replaced by the heading's own rate."""
        config, old, self._last = self._car.config, self._last, new
        step = 0.0 if old is None else new.time - old.time
        if old is None or not 0 < step <= _LONGEST_STEP * config.control.period:
            return (
                (new._replace(yaw_rate=0.0), Code.YAW_RATE_WRONG) if self.condemned else (new, None)
            )
        turned, bounds = displacement(old, new)[2], config.bounds
        rate, memory = (old.yaw_rate + new.yaw_rate) / 2, _MEMORY * self._car.scale
        agreed = min(abs(rate), abs(turned) / step)
        self._fastest = max(self._fastest * math.exp(-step / memory), agreed)
        ends = 2 * (bounds.heading + config.estimator.timing_error * self._fastest)
        error = bounds.yaw_rate + bounds.yaw_disturbance * step / 4
        # A spike spoils two steps, so the better sample stands for a step that is far out.
        miss, most = turned - rate * step, ends + error * step
        if abs(miss) > most:
            miss = min(miss, turned - old.yaw_rate * step, turned - new.yaw_rate * step, key=abs)
        excess = self._sum.add(step, miss, ends, error)
        self.condemned = self.condemned or excess > _GROSS
        if self.condemned:
            return new._replace(yaw_rate=turned / step), Code.YAW_RATE_WRONG
        return new, Code.YAW_RATE_MISMATCH if excess > _MARGIN else None


class HeadingParity:
    """The heading against the direction in which the position moves."""

    def __init__(self, car: Car) -> None:
        self._car, self._sum = car, _Sum(car)
        self._last: tuple[Sample, float, float] | None = None

    def check(self, new: Sample, vy: float, vy_error: float) -> Fault | None:
        config, last, self._last = self._car.config, self._last, (new, vy, vy_error)
        step = 0.0 if last is None else new.time - last[0].time
        if last is None or not 0 < step <= _LONGEST_STEP * config.control.period:
            return None
        bounds, speed = config.bounds, max(abs(new.vx), self._car.crawl_speed)
        across = displacement(last[0], new)[1] - (last[1] + vy) / 2 * step
        heading = bounds.heading + abs(new.yaw_rate) * config.estimator.timing_error
        error = speed * heading + max(last[2], vy_error) + bounds.lateral_disturbance * step / 4
        if self._sum.add(step, across, 2 * math.sqrt(2) * bounds.position, error) <= _MARGIN:
            return None
        return Fault(Code.HEADING_BIAS, f"{-self._sum.total / self._sum.duration / speed:+.2g}")
