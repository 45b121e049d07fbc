"""Whether measurements come once a period, as the tube's feedback assumes."""

import math
from collections import deque

from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model.car import Car

_STEPS = 20  # that are remembered
_SLOW = 1.35  # periods between measurements, on average: one in four is missing
_EXACT = 0.002  # of a period: the rounding of stamps
_HELD = 0.01  # of a period: the largest jitter through which a plan may be held
_UNEVEN = 0.25  # of a period: the largest jitter that is allowed for
_HEADROOM = 1.25  # so that a held plan outlives the next, slightly larger jitter
_FORGET = 8.0  # s after which a jitter that has not come back is dropped
_JUMPS = 3  # among the remembered steps. One wrong stamp makes two


class Cadence:
    def __init__(self, car: Car) -> None:
        self._period, self._steering = car.config.control.period, car.config.steering
        self._steps = deque([self._period] * _STEPS, maxlen=_STEPS)
        self._jitters: deque[float] = deque(maxlen=_STEPS)
        self._jumps: deque[bool] = deque(maxlen=_STEPS)
        self._lasting = self._unneeded = 0.0
        self.jitter = 0.0
        """s by which steps may come early or late, as far as the tube allows for that."""

    def stamped(self, jumped: bool) -> None:
        self._jumps.append(jumped)

    def measured(self, step: float, bridged: bool) -> None:
        """A usable measurement came. A `bridged` gap had a command in each of its periods."""
        period = self._period
        self._steps.append(min(step, 2 * period))
        self._jitters.append(abs(math.remainder(step, period) if bridged else step - period))
        # One uneven step says nothing of those to come, unless there is little else to go by.
        ranked = sorted(self._jitters)
        self._lasting = lasting = ranked[-2 if len(ranked) > _STEPS // 4 else -1]
        needed = min(lasting, _UNEVEN * period) * (lasting > _EXACT * period)
        self._unneeded = self._unneeded + step if needed < self.jitter / 2 else 0.0
        if needed > self.jitter or self._unneeded > _FORGET:
            self.jitter = _HEADROOM * needed

    def is_even(self, step: float) -> bool:
        """Whether a held plan's own grid of times outlasts this step."""
        allowed = max(min(self.jitter, _HELD * self._period), _EXACT * self._period)
        return abs(step - self._period) <= allowed

    @property
    def wheel_gap(self) -> float:
        """rad by which commands that come early or late can move the wheels from their plan.

        Until the next step only one command is mistimed. Under a held plan they all are, and early
        rises and late falls add up for as long as the lag remembers them.
        """
        kept = math.exp(-self._period / self._steering.time_constant)
        held = min(self.jitter, _HELD * self._period) * (1 + kept) / (1 - kept)
        return self._steering.max_rate * max(2 * self.jitter, held)

    @property
    def fault(self) -> Fault | None:
        if sum(self._jumps) >= _JUMPS:
            return Fault(Code.TWO_CLOCKS)
        if sum(self._steps) > _SLOW * _STEPS * self._period:
            return Fault(Code.SLOW_ODOMETRY)
        if self._lasting > _UNEVEN * self._period:
            return Fault(Code.UNEVEN_STEPS, f"{1e3 * self._lasting:.0f}")
        return None

    @property
    def notice(self) -> str:
        """Jitter under a twentieth of a period is usual, and costs next to nothing."""
        if self.jitter < self._period / 20:
            return ""
        return f"steps come up to {1e3 * self.jitter:.0f} ms early or late: the tube allows for it"
