"""An interval that holds the road's bank. docs/safety-case.md derives it.

The bank is the sideways pull of gravity. It stays within `estimator.max_bank`, and changes no
faster than `bounds.bank_rate`. So the interval starts at that limit, grows at that rate, and is cut
by each witness. A witness gives the bank's mean over a window, and so its value now, within the
rate times the window's mean age.

With `estimator.assume_level`, the road is reported as level while the interval lies around 0.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range, Timer, times
from riap_control.vehicle.estimation.membership.windows import AxleReading, Window, Windows
from riap_control.vehicle.estimation.statistical.constant import Constant
from riap_control.vehicle.fault import Code

# Times are those of a full-size car: see `Axles.scale`.
_STEPS = 4  # in the IMU's check, and in the window that gives vy where it is not measured
_LAGS = (3, 5, 7, 10, 14, 20, 30, 48, 76)  # steps; the best one depends on the rate and the noise
_TYRE_STEPS = 8  # in the tyres' window without ay: the noise of vy against the bank's change
_SMOOTHING = 0.3  # s; lag of the reported centre, which the steering follows
_WRONG_WAIT = 0.17  # s: three checks in a row at 20 Hz, which a kerb does not last
_WRONG_HOLD = 0.5  # s; bridges the moment between two bends
_SIGN_OF_BANK = {True: 0.38, False: 0.5}
"""With an accelerometer, with vy and without: the interval's middle, over its half-width, that ends
the assumption of a level road. That is 4.5 standard deviations of noise that fills its bounds."""
_SIGN_LASTS = 0.12  # s: three samples at 20 Hz, since the first windows are short and noisy
_LEVEL_AGAIN = 8.0  # s without half of such a sign: longer than an S-bend takes to reverse its bank
_FELT_MEMORY = 5.0  # s; outlasts gusts, which enter these readings whole
_FELT_PROOF = 1.0  # s of data before a felt pull is reported, for the same reason

_Seen = tuple[Window, AxleReading]
"""The newest window, and its reading of the rear axle."""


def grown(bank: Range, change: float, largest: float) -> Range:
    """Where the bank can be after this `change`. An end that is past `largest` stays there."""
    low, high = bank
    return max(low - change, min(low, -largest)), min(high + change, max(high, largest))


class _Mark(NamedTuple):
    """vy + ∫(vx·r - ay), at an instant or as a window's mean. Its slope is the bank.

    It lies between `low` and `high`, less the rear compliance times `slide ± slide_error`.
    """

    time: float
    low: float
    high: float
    error: float
    """The integral's own, since its start. Only its growth between two marks counts."""
    slide: float
    slide_error: float
    centripetal: float


class _Accelerometer:
    """It feels tyres and gusts but not gravity, so the bank is v̇y + vx·r - ay."""

    def __init__(self, config: Config) -> None:
        self._bounds, self._rear_axle = config.bounds, config.vehicle.rear_axle
        self._timing = config.estimator.timing_error
        self._marks: deque[_Mark] = deque(maxlen=_LAGS[-1] + 1)
        self._sums: deque[tuple[float, float, float]] = deque(maxlen=_STEPS + 1)
        """The integral, its error, and the time."""

    def clear(self) -> None:
        self._marks.clear()
        self._sums.clear()

    def add(self, windows: Windows, seen: _Seen | None) -> None:
        """Take in the newest sample. `seen` is the window that it ends, if that is full."""
        history, bounds = windows.history, self._bounds
        new = history.back(0)
        time, total, error = new.sample.time, 0.0, 0.0
        if self._sums:
            old = history.back(1)
            step, (total, error, _) = time - old.sample.time, self._sums[-1]
            before, after = (end.terms.centripetal - end.terms.ay for end in (old, new))
            total += (before + after) / 2 * step
            # Between two samples it may be at either's value, as after a gust's sudden onset.
            noise = abs(after - before) / 2 + bounds.lateral_acceleration + windows.ripple(1)
            error += (noise + max(old.terms.centripetal_error, new.terms.centripetal_error)) * step
        self._sums.append((total, error, time))
        if history.has_vy:
            middle, half = total + (new.sample.vy or 0.0), bounds.lateral_velocity
            ends = middle - half, middle + half
            self._marks.append(_Mark(time, *ends, error, 0.0, 0.0, new.terms.centripetal))
        elif seen is not None and len(self._sums) > _STEPS:
            self._marks.append(self._from_rear_tyres(windows, *seen))
        else:
            self._marks.clear()

    def _from_rear_tyres(self, windows: Windows, window: Window, rear: AxleReading) -> _Mark:
        """vy = rear_axle·r - vx·compliance·load, as a mean over the window."""
        history, bounds, span = windows.history, self._bounds, window.span
        total = error = yaw_rate = 0.0
        samples = [history.back(_STEPS - k).sample for k in range(_STEPS + 1)]
        for k in range(_STEPS):
            old, new = self._sums[k], self._sums[k + 1]
            weight = (new[2] - old[2]) / (2 * span)
            total += (old[0] + new[0]) * weight
            error += (old[1] + new[1]) * weight
            yaw_rate += (samples[k].yaw_rate + samples[k + 1].yaw_rate) * weight
        speed = (samples[0].vx + samples[-1].vx) / 2
        speed_error = history.speed_error(speed) + abs(samples[-1].vx - samples[0].vx) / 2
        half = self._rear_axle * (bounds.yaw_rate + windows.ripple(_STEPS) / speed)
        half += bounds.bank_rate * span**2 / 24  # between a mean and the value at its middle
        middle = total + self._rear_axle * yaw_rate
        return _Mark(
            window.time - span / 2, middle - half, middle + half, error, speed * rear.load,
            (speed + speed_error) * rear.load_error + speed_error * abs(rear.load),
            window.terms.centripetal,
        )  # fmt: skip

    def bounds(self, now: float, compliance: Range) -> Iterator[Range]:
        """What each window says of the bank now, the shortest first."""
        marks, rate = self._marks, self._bounds.bank_rate
        for lag in _LAGS:
            if lag >= len(marks):
                return
            old, new = marks[-1 - lag], marks[-1]
            least, most = times(
                compliance, new.slide - old.slide, new.slide_error + old.slide_error
            )
            error = new.error - old.error + self._timing * abs(new.centripetal - old.centripetal)
            span, aged = new.time - old.time, rate * (now - (old.time + new.time) / 2)
            yield (
                (new.low - old.high - most - error) / span - aged,
                (new.high - old.low - least + error) / span + aged,
            )


class Bank:
    """The interval, and the check that ay is at all what the motion says."""

    def __init__(self, config: Config, car: Axles) -> None:
        self.fault: Code | None = None
        self._largest, self._rate = config.estimator.max_bank, config.bounds.bank_rate
        self._gust, self._limit = config.bounds.lateral_disturbance, config.tyres.linear_limit
        self._smoothing = _SMOOTHING * car.scale
        self._accelerometer = _Accelerometer(config)
        self._felt = Constant(_FELT_MEMORY * car.scale, _FELT_PROOF * car.scale)
        """A steady pull past the gusts' bound that the accelerometer does feel, such as a wind."""
        self._wrong = Timer(_WRONG_WAIT * car.scale, _WRONG_HOLD * car.scale)
        self._range: Range = (-self._largest, self._largest)
        self._aliased = self._centre = 0.0
        self._level_after = _LEVEL_AGAIN * car.scale if config.estimator.assume_level else math.inf
        self._unsuspected = math.inf if config.estimator.assume_level else 0.0
        """s since the last sign of a bank."""
        self._sign_for, self._sign_lasts = 0.0, _SIGN_LASTS * car.scale

    def report(self, age: float) -> tuple[float, float]:
        """The bank and its error, `age` seconds after the last sample."""
        if self._unsuspected >= self._level_after:
            return self._felt.report
        low, high = self._reported(age)
        return self._centre, max(high - self._centre, self._centre - low)

    def forget(self) -> None:
        self._range = (-self._largest, self._largest)
        self._accelerometer.clear()
        self._felt.forget()

    def idle(self, windows: Windows, time: float, step: float) -> None:
        """Move on by `step`, to a sample that ends no window. A fault runs out."""
        self.fault = Code.IMU_MISMATCH if self._wrong.update(time, False) else None
        self._advance(windows, step, None, None)

    def update(self, windows: Windows, step: float, seen: _Seen, grip: Range | None) -> None:
        """Move on by `step`. `grip` is the rear compliance, or None while it cannot be trusted."""
        history = windows.history
        if history.steps % (_STEPS // 2) == 0:
            gap, error, aliased = windows.unfelt(_STEPS) if history.has_ay else (0.0, 0.0, 0.0)
            wrong = abs(gap) > error + aliased + self._largest
            self.fault = Code.IMU_MISMATCH if self._wrong.update(seen[0].time, wrong) else None
        linear = grip is not None and abs(seen[1].load) < self._limit
        self._advance(windows, step, seen if linear else None, grip)

    def _advance(
        self, windows: Windows, step: float, seen: _Seen | None, grip: Range | None
    ) -> None:
        history = windows.history
        self._range = grown(self._range, self._rate * step, self._largest)
        if self.fault:
            self.forget()
        elif history.steps and windows.has_accelerometer:
            self._aliased = 2 * self._gust
            self._accelerometer.add(windows, seen)
            self._cut(self._accelerometer.bounds(history.back(0).sample.time, grip or (0.0, 0.0)))
            if seen and grip and history.has_vy and history.steps % _STEPS == 0:
                self._felt.update(_uncarried(seen[1], grip), _STEPS * step)
        else:
            self._accelerometer.clear()
            if seen and grip and history.has_vy:
                self._aliased = 0.0
                self._felt.forget()
                self._cut(self._from_tyres(windows, seen, grip))
        self._suspect(step, _SIGN_OF_BANK[history.has_vy] if windows.has_accelerometer else 1.0)
        middle = sum(self._reported(0.0)) / 2
        self._centre += (middle - self._centre) * -math.expm1(-step / self._smoothing)

    def _suspect(self, step: float, share: float) -> None:
        """The tyres' witness leans to one side with Θ̂, so only its proof counts."""
        low, high = self._range
        share *= 1.0 if self._unsuspected >= self._level_after or share == 1 else 0.5
        self._sign_for = self._sign_for + step if abs(low + high) > share * (high - low) else 0.0
        self._unsuspected = 0.0 if self._sign_for > self._sign_lasts else self._unsuspected + step

    def _from_tyres(self, windows: Windows, seen: _Seen, grip: Range) -> Iterator[Range]:
        """Without an accelerometer only the sum of bank and gust shows, so gusts count in full."""
        window, rear = seen
        if not windows.history.has_ay:
            if windows.history.steps % _STEPS or windows.history.steps < _TYRE_STEPS:
                return
            window = windows.over(_TYRE_STEPS)._replace(pull=0.0)
            rear = windows.readings(window)[1]
        (low, high), aged = _uncarried(rear, grip), self._rate * window.span / 2
        yield low - aged, high + aged

    def _cut(self, bounds: Iterator[Range]) -> None:
        """A bound that leaves nothing shows a broken assumption. Either side may be the wrong one,
        so both are kept, and the samples up to it are not used again."""
        low, high = self._range
        for least, most in bounds:
            if least > high or most < low:
                low, high = min(self._range[0], least), max(self._range[1], most)
                self._accelerometer.clear()
                break
            low, high = max(low, least), min(high, most)
        self._range = low, high

    def _reported(self, age: float) -> Range:
        """The interval, with two safeguards against what its assumptions leave out."""
        low, high = grown(self._range, self._rate * age, self._largest)
        # A gust can be at one bound at every sample and at the other in between. The accelerometer
        # is assumed not to miss that, but a level road is not ruled out on that assumption alone.
        if low > self._aliased or high < -self._aliased:
            low, high = grown((low, high), self._aliased, self._largest)
        else:
            low, high = min(low, 0.0), max(high, 0.0)
        felt, error = self._felt.report
        return low + felt - error, high + felt + error


def _uncarried(rear: AxleReading, grip: Range) -> Range:
    """The part of the rear load that neither the slip nor a gust carries."""
    low, high = times((1 / grip[1], 1 / grip[0]), rear.slip, rear.slip_error)
    return rear.load - rear.load_error - high, rear.load + rear.load_error - low
