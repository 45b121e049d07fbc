"""A contradicted parameter, and the windows of steps over which the checks average."""

import math
from dataclasses import dataclass, replace

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config

Value = float | tuple[float, float]
SLACK = 1.1
"""By this factor a sensor must pass its bound, since the checks' own models are not exact."""
_UNEVEN = 1.6  # periods; a longer step has lost a sample


@dataclass(frozen=True)
class Contradiction:
    parameter: str
    declared: Value
    held: Value
    """A value with which the drive passes this check."""
    time: float
    """Of the worst case."""
    evidence: str

    def applied_to(self, config: Config) -> Config:
        section, key = self.parameter.split(".")
        return replace(config, **{section: replace(getattr(config, section), **{key: self.held})})


def rounded_up(value: float, digits: int = 2) -> float:
    unit = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
    return float(f"{(math.floor(value / unit) + 1) * unit:.{digits}g}")


def worst(values: Array) -> tuple[int, float]:
    """The index and the size of the largest value that is known; -inf if none is."""
    values = np.append(np.where(np.isfinite(values), values, -np.inf), -np.inf)
    return int(values.argmax()), float(values.max())


class Windows:
    """Stretches of `duration` that overlap by half. Results are NaN where a sample is missing."""

    def __init__(self, time: Array, duration: float, period: float) -> None:
        count = max(round(duration / period), 2)
        self._rows = np.arange(0, len(time) - count, count // 2)[:, None] + np.arange(count + 1)
        steps = np.diff(time[self._rows])
        self._steps = np.where(steps > _UNEVEN * period, np.nan, steps)
        self.span = self._steps.sum(axis=1)
        self.time = time[self._rows[:, count // 2]]

    def mean(self, values: np.ndarray) -> np.ndarray:
        rows = values[self._rows]
        return ((rows[:, 1:] + rows[:, :-1]) / 2 * self._steps).sum(axis=1) / self.span

    def change(self, values: np.ndarray) -> np.ndarray:
        return values[self._rows[:, -1]] - values[self._rows[:, 0]]

    def largest(self, values: Array) -> Array:
        return values[self._rows].max(axis=1)


def unwrapped(yaw: Array) -> Array:
    """`numpy.unwrap`, past samples that are missing."""
    result, known = yaw.copy(), np.isfinite(yaw)
    result[known] = np.unwrap(yaw[known])
    return result
