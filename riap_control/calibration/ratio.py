"""The steering ratio, from bends that are all at one speed.

In a steady bend a wrong ratio passes for another front stiffness. In a swing the axle's course and
its force are out of phase, which tells the two apart. A wheel angle that is logged late or early
looks nearly the same as a wrong ratio.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from riap_control.arrays import Array
from riap_control.calibration.models import Model, make_model
from riap_control.calibration.stiffness import Fit, fit_stiffness, hull

_BLOCKS = 10
_SURE = 2.0  # standard errors
_HARMLESS = 0.03
_UNKNOWN = 0.2
"""A ratio that the log says nothing of is taken to be within this share of the truth."""


@dataclass(frozen=True)
class Ratio:
    """The logged wheel angle over the true one, and how far off that figure may be."""

    value: float
    error: float

    @property
    def suspect(self) -> bool:
        return abs(self.value - 1) > max(self.error, _HARMLESS)

    @property
    def ends(self) -> tuple[float, float]:
        low, high = self.value - self.error, self.value + self.error
        if self.suspect:
            return max(low, 0.1), max(high, 0.1)
        return max(low, 1 - _UNKNOWN), min(high, 1 + _UNKNOWN)

    def __str__(self) -> str:
        if self.suspect:
            return (
                f"the wheel angle seems {self.value:.2f} ± {self.error:.2f} times the true one, or "
                "out of step with the other signals"
            )
        if self.error <= _UNKNOWN:
            return f"the steering ratio is confirmed to {abs(self.value - 1) + self.error:.0%}"
        return "the log cannot confirm the steering ratio"


def steering_ratio(model: Model, fit: Fit) -> Ratio:
    """Regress the wheel angle on the front axle's course and force.

    Gusts move both of those, so the wheel angle and its derivatives serve as instruments.
    """
    slips, forces = model.axles(_without_steering(model, fit))
    angles = [model.motion.steering]
    for _ in range(3):
        angles.append(model.motion.rate(angles[-1]))
    causes = [angles[0] - slips[:, 0], forces[:, 0] / fit.stiffness[0]]
    in_step = _first_factor(causes, angles[:3], fit)
    any_timing = _first_factor([*causes, angles[1]], angles, fit)
    only_timing = not any_timing.suspect and (
        abs(any_timing.value - in_step.value) > any_timing.error
    )
    return any_timing if in_step.suspect and only_timing else in_step


def cover_ratio(box: Array, model: Model, fit: Fit, ratio: Ratio) -> Array:
    """Grow `box` over the stiffness that the log gives with the wheel angle put right."""
    for end in ratio.ends:
        motion = replace(model.motion, steering=model.motion.steering / end)
        best = fit_stiffness(make_model(motion, model.config), fit.rows, fit.stiffness).stiffness
        box = hull(box, replace(fit, stiffness=best).box())
    return box


def _first_factor(causes: list[Array], angles: list[Array], fit: Fit) -> Ratio:
    """Two-stage least squares of the first angle, with a jackknife over stretches of the log."""
    one = np.ones_like(angles[0])
    regressors, instruments = (np.column_stack([*each, one])[fit.rows] for each in (causes, angles))
    block = np.arange(len(instruments)) * _BLOCKS // len(instruments)

    def without(number: int) -> float:
        kept = instruments[block != number]
        expected = kept @ np.linalg.lstsq(kept, regressors[block != number], rcond=None)[0]
        return float(np.linalg.lstsq(expected, kept[:, 0], rcond=None)[0][0])

    jackknife = np.std([without(number) for number in range(_BLOCKS)]) * np.sqrt(_BLOCKS - 1)
    return Ratio(without(-1), _SURE * float(jackknife))


def _without_steering(model: Model, fit: Fit) -> Array:
    """The stiffness, with a rear one that a wrong ratio has not misled, if ay gives one."""
    if model.motion.vy is not None or model.motion.ay is None:
        return fit.stiffness

    def misfit(change: float) -> float:
        return float(model.residuals(fit.stiffness * np.exp([0, change]))[fit.rows, 1].var())

    found = minimize_scalar(misfit, bounds=(-1, 1), options={"xatol": 1e-3}, method="bounded")
    return fit.stiffness * np.exp([0, found.x])
