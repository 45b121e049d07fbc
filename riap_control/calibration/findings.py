"""Values with their errors, the regression that gives them, and what a log did not show.

An error comes from a jackknife over stretches of the log, since neighbouring samples are not
independent.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.calibration.recording import Mask, deviation

SURE = 2.5
"""Standard errors in the error of a finding: about 97 % for a jackknife over ten blocks."""
_BLOCKS = 10
_OUTLIER = 5.0  # standard deviations


class Finding(NamedTuple):
    """The truth is probably within `error` of `value`."""

    value: float
    error: float

    def contradicts(self, value: float) -> bool:
        return abs(self.value - value) > self.error

    def at_least(self, error: float) -> "Finding":
        """With a floor under the error, for what the model leaves out."""
        return Finding(self.value, max(self.error, error))


@dataclass
class Findings:
    """All by parameter."""

    shown: dict[str, Finding] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    """To be written."""
    errors: dict[str, float] = field(default_factory=dict)
    """What the `bounds.*` must cover."""
    unseen: dict[str, str] = field(default_factory=dict)
    """Why the log does not show it."""
    notes: list[str] = field(default_factory=list)
    problem: str = ""
    advice: str = ""
    """Why nothing may be written, and what to do about it."""

    def settle(self, key: str, finding: Finding, configured: float) -> float:
        """The value to go on with: the configured one, unless the log contradicts it."""
        self.shown[key] = finding
        self.values[key] = finding.value if finding.contradicts(configured) else configured
        return float(self.values[key])

    def miss(self, why: str, *keys: str) -> None:
        self.unseen.update(dict.fromkeys(keys, why))

    def refuse(self, problem: str, advice: str) -> None:
        """The first problem stands."""
        if not self.problem:
            self.problem, self.advice = problem, advice


def regress(target: Array, regressors: list[Array], rows: Mask) -> tuple[Array, Array]:
    """Coefficients, the constant last, and the residuals on `rows`, without their outliers."""
    design, target = _inliers(target, regressors, rows)
    coefficients = np.asarray(np.linalg.lstsq(design, target, rcond=None)[0], dtype=np.float64)
    return coefficients, target - design @ coefficients


def estimate(target: Array, regressors: list[Array], rows: Mask) -> list[Finding]:
    """The coefficients of `regress`, with errors from a jackknife over stretches of the log."""
    design, target = _inliers(target, regressors, rows)
    block = np.arange(len(target)) * _BLOCKS // len(target)
    whole, *parts = (
        np.linalg.lstsq(design[block != number], target[block != number], rcond=None)[0]
        for number in range(-1, _BLOCKS)
    )
    errors = SURE * np.std(parts, axis=0) * np.sqrt(_BLOCKS - 1)
    return [Finding(*pair) for pair in zip(whole.tolist(), errors.tolist(), strict=True)]


def _inliers(target: Array, regressors: list[Array], rows: Mask) -> tuple[Array, Array]:
    design = np.column_stack([*(each[rows] for each in regressors), np.ones(rows.sum())])
    target = target[rows]
    kept = np.ones(len(target), dtype=bool)
    for _ in range(2):
        residuals = target - design @ np.linalg.lstsq(design[kept], target[kept], rcond=None)[0]
        kept = abs(residuals) <= _OUTLIER * deviation(residuals)
    return design[kept], target[kept]
