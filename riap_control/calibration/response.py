"""How a signal follows its command: a dead time, then a first- or second-order lag with a limit.

The steering servo and the speed loop are both fitted by simulating this from the commands alone.

The fit uses the stretches in which the commands change most sharply, so a few seconds of steps in
a long log are enough. It is then checked on every commanded stretch.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal
from scipy.optimize import least_squares

from riap_control.arrays import Array
from riap_control.calibration.findings import SURE
from riap_control.calibration.recording import period, white_noise
from riap_control.files.logs import Series

_SILENCE = 0.5  # s without a command, after which someone else may be in control
_STEPS_PER_WINDOW = 1600
_FITTED_WINDOWS = 10
_MOST_SAMPLES = 800  # of one window
_SIGNIFICANT = 16.0  # a fall of χ² by four standard deviations
_NEGLIGIBLE = 1e-3  # of the signal: a misfit as small as that of the simulation's own grid
_BINDS = 1.15  # a rate limit is seen only where the signal would have gone this much faster
_LEAST_EXPLAINED = 0.8  # of the variance that is not noise
_NOISE_ROOM = 1.5  # times the noise, which a short window may hold by chance
_DAMPINGS = (0.2, 2.0)  # above, a second-order lag is a first-order one with a little more delay


@dataclass(frozen=True)
class Response:
    delay: float
    lag: float
    """The time constant; of a second-order lag, 2 × damping / natural frequency."""
    damping: float = 0.0
    """0 is a first-order lag."""
    limit: float = math.inf
    """Of the rate, upwards."""
    downwards: float = 1.0
    """The limit downwards, as a multiple of `limit`."""

    @property
    def lateness(self) -> float:
        """By how much a slow command is followed late."""
        return self.delay + self.lag

    @property
    def frequency(self) -> float:
        return 2 * self.damping / self.lag

    def with_lateness(self, lateness: float) -> "Response":
        """The same shape, slower or quicker."""
        factor = lateness / self.lateness
        return replace(self, delay=factor * self.delay, lag=factor * self.lag)

    def simulate(self, aims: Array, start: float, step: float) -> Array:
        """Before and after each step, from rest at `start`. The delay is left to the caller."""
        if self.damping:
            system = np.array([[0, 1], [-(self.frequency**2), -2 * self.damping * self.frequency]])
            (a, b), (c, d) = linalg.expm(system * step).tolist()
        else:
            a, b, c, d = math.exp(-step / self.lag), 0.0, 0.0, 0.0
        numerator = [0.0, 1 - a, -b * c - d * (1 - a)]
        free = signal.lfilter(numerator, [1.0, -a - d, a * d - b * c], np.append(aims - start, 0.0))
        up, down = self.limit, -self.limit * self.downwards
        most, least, changes = up * step, down * step, np.diff(free)
        if least <= changes.min() and changes.max() <= most:
            return np.asarray(start + free)
        value, rate, values = start, 0.0, [start]
        for aim in aims.tolist():
            gap = value - aim
            change, rate = (a - 1) * gap + b * rate, c * gap + d * rate
            rate = up if rate > up else down if rate < down else rate
            value += most if change > most else least if change < least else change
            values.append(value)
        return np.array(values)


class Window(NamedTuple):
    """Some seconds of unbroken commands. Times run from its start: a calendar's lack the digits."""

    start: float
    aims: Array
    step: float
    measured: Series
    first: int
    """The samples before this one may answer earlier commands, and give only the initial state."""

    @property
    def compared(self) -> Array:
        return self.measured.value[self.first :]

    def predict(self, response: Response) -> Array:
        start = float(np.interp(response.delay, *self.measured))
        values = response.simulate(self.aims, start, self.step)
        grid = response.delay + self.step * np.arange(len(values))
        return np.asarray(np.interp(self.measured.time[self.first :], grid, values))


def stretches(commands: Series) -> list[tuple[float, float]]:
    """When each run of commands starts and ends."""
    time = commands.time
    breaks = np.flatnonzero(np.diff(time) > max(_SILENCE, 3 * period(commands)))
    return list(zip(time[np.r_[0, breaks + 1]], time[np.r_[breaks, -1]], strict=True))


def is_echo(commands: Series, measured: Series) -> bool:
    """Whether the measured signal is only a copy of the command."""
    last = np.searchsorted(commands.time, measured.time, side="right") - 1
    recent = commands.value[np.clip(last + np.array([[-1], [0], [1]]), 0, len(commands.time) - 1)]
    ends = np.ravel(stretches(commands))
    moving = (np.ptp(recent, axis=0) > 1e-6) & (np.searchsorted(ends, measured.time) % 2 == 1)
    copied = np.min(abs(recent - measured.value), axis=0) < 1e-7
    return bool(moving.any() and np.mean(copied[moving]) > 0.95)


def held(commands: Series, start: float, end: float, step: float) -> Array:
    """The mean command in each step from `start` to `end`. A command holds until the next."""
    first, last = np.searchsorted(commands.time, [start, end + step], side="right")
    time = np.r_[0.0, commands.time[first:last] - start, end - start + 2 * step]
    area = np.r_[0.0, np.cumsum(commands.value[first - 1 : last] * np.diff(time))]
    return np.diff(np.interp(step * np.arange((end - start) // step + 2), time, area)) / step


def windows(commands: Series, measured: Series, length: float, lead: float) -> list[Window]:
    """All the commanded time, in pieces of `length`, each with the `lead` seconds before it."""
    found, step = [], length / _STEPS_PER_WINDOW
    for begin, finish in stretches(commands):
        for start in np.arange(begin, finish - lead, length).tolist():
            end = min(start + lead + length, finish)
            first, last = np.searchsorted(measured.time, [start, end])
            rows = slice(first, last, (last - first) // _MOST_SAMPLES + 1)
            part = Series(measured.time[rows] - start, measured.value[rows])
            settled = int(np.searchsorted(part.time, lead))
            if 0 < settled < len(part.time) - 2:
                found.append(Window(start, held(commands, start, end, step), step, part, settled))
    return found


class ResponseFit:
    """Least squares on the windows in which the commands change most sharply, steps first."""

    def __init__(self, everything: Sequence[Window], longest: Response) -> None:
        """`longest` holds the largest delay and lag that may be found."""
        self.everything, self._longest = everything, longest
        self._windows = sorted(everything, key=_sharpness)[-_FITTED_WINDOWS:]
        self._measured = np.concatenate([window.compared for window in self._windows])
        self._block = max(len(window.compared) for window in self._windows) // 8 + 1
        self._spread = float(self._measured.std()) + 1e-12
        self.noise = white_noise(np.concatenate([window.compared for window in everything]))
        """The sensor's standard deviation."""

    @property
    def is_excited(self) -> bool:
        """Whether the commands move by clearly more than the sensor's noise."""
        moves = max(float(np.ptp(window.aims)) for window in self._windows)
        return len(self._measured) >= 50 and moves > max(6 * self.noise, 1e-6)

    def gain(self, response: Response) -> float:
        return float(self._line(response)[0][0])

    def best(self, start: Response, *free: str) -> Response:
        """With the fields in `free` fitted. "lateness" moves the delay and the lag together."""
        ranges = {
            "delay": (0.0, self._longest.delay),
            "lag": (0.005 if start.damping else 0.001, self._longest.lag),
            "lateness": (0.005, start.lateness / max(self._shares(start))),
            "damping": _DAMPINGS,
            "limit": (start.limit / 5, start.limit * 5),
            "downwards": (0.1, 10.0),
        }

        def changed(point: Array) -> Response:
            values = dict(zip(free, point.tolist(), strict=True))
            lateness = values.pop("lateness", None)
            return replace(start if lateness is None else start.with_lateness(lateness), **values)

        low, high = np.array([ranges[name] for name in free]).T
        inside = 1e-3 * (high - low)
        point = np.clip([getattr(start, name) for name in free], low + inside, high - inside)
        found = least_squares(
            lambda point: self._line(changed(point))[1], point, bounds=(low, high),
            x_scale=np.maximum(point, 0.05), xtol=1e-3, ftol=1e-4, max_nfev=20,
        )  # fmt: skip
        return changed(found.x)

    def first_order(self, lag: float, *limits: str) -> Response:
        """From a typical `lag`. The fields in `limits` are fitted if the log reaches a limit."""
        delays = self._longest.delay * np.array([0.02, 0.1, 0.2, 0.4, 0.7])
        starts = (Response(delay, lag) for delay in delays.tolist())
        free = self.best(min(starts, key=self._misfit), "delay", "lag")
        # A rate limit passes for a long lag, so the search also starts from a shorter one.
        fastest = self.fastest(lag)
        starts = (
            Response(free.delay, share * free.lag, limit=reached * fastest)
            for share in (0.3, 0.6, 1.0)
            for reached in (0.5, 0.7, 0.9)
        )
        limited = self.best(min(starts, key=self._misfit), "delay", "lag", *limits)
        return limited if self.binds(limited) and self.is_better(limited, free) else free

    def fastest(self, span: float) -> float:
        """The signal's largest mean rate over about `span` seconds."""
        rates = []
        for time, value in (window.measured for window in self._windows):
            later = np.interp(time + span, time, value)
            rates.append(float(abs(later - value).max()) / span)
        return max(*rates, 1e-6)

    def binds(self, response: Response) -> bool:
        """Whether the rate limit is clearly reached."""
        looser = replace(response, limit=_BINDS * response.limit)
        free = replace(response, limit=math.inf)
        return not np.array_equal(self._line(looser)[1], self._line(free)[1])

    def is_better(self, one: Response, other: Response) -> bool:
        """Whether the log speaks clearly for `one`."""
        residuals = self._line(one)[1]
        gained = self._misfit(other) - float(residuals.var())
        return gained > max(
            _SIGNIFICANT * self._variance(residuals) / len(residuals), _NEGLIGIBLE**2
        )

    def errors(self, response: Response) -> tuple[float, float]:
        """Of the lateness, and of the lag."""
        residuals, nudge = self._line(response)[1], 1e-3
        slopes = np.column_stack([
            (self._line(moved)[1] - residuals) / nudge
            for moved in (
                replace(response, delay=response.delay + nudge),
                replace(response, delay=response.delay - nudge, lag=response.lag + nudge),
            )
        ])  # fmt: skip
        covariance = np.linalg.inv(slopes.T @ slopes + 1e-9 * np.eye(2))
        lateness, lag = SURE * np.sqrt(self._variance(residuals) * np.diag(covariance))
        return float(lateness), float(lag)

    def strays(self, response: Response) -> tuple[float, float] | None:
        """The stretch of the whole log that `response` explains worst, unless it explains all."""
        (gain, offset), _ = self._line(response)
        errors = [
            each.compared - gain * each.predict(response) - offset for each in self.everything
        ]
        left = np.array([np.mean(each**2) for each in errors]) - (_NOISE_ROOM * self.noise) ** 2
        moves = abs(gain) * max(float(np.ptp(each.aims)) for each in self._windows) > 3 * self.noise
        if moves and left.max() < (1 - _LEAST_EXPLAINED) * self._spread**2:
            return None
        worst = self.everything[int(np.argmax(left))]
        start, end = worst.start + worst.measured.time[[worst.first, -1]]
        return float(start), float(end)

    def _shares(self, response: Response) -> tuple[float, float]:
        return response.delay / self._longest.delay, response.lag / self._longest.lag

    def _line(self, response: Response) -> tuple[Array, Array]:
        """The gain and the offset that suit `response`, and the residuals over the spread."""
        modelled = np.concatenate([window.predict(response) for window in self._windows])
        centred = modelled - modelled.mean()
        gain = centred @ self._measured / (centred @ centred + 1e-30)
        offset = self._measured.mean() - gain * modelled.mean()
        return np.array([gain, offset]), (self._measured - gain * modelled - offset) / self._spread

    def _misfit(self, response: Response) -> float:
        return float(self._line(response)[1].var())

    def _variance(self, residuals: Array) -> float:
        """That of independent errors which would mislead as much as these, which last a while."""
        sums = np.add.reduceat(residuals, np.arange(0, len(residuals), self._block))
        return max(float(residuals.var()), float(sums @ sums) / len(residuals))


def _sharpness(window: Window) -> float:
    span = _STEPS_PER_WINDOW // 80  # longer than a command is held, so that its rate has no say
    return float(np.sum((window.aims[span:] - window.aims[:-span]) ** 2))
