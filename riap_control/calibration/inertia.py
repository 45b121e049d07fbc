"""The yaw inertia, for logs without vy.

There the stiffness shows as the lag of the car's answer, to which inertia adds as soft tyres do. So
a guessed inertia can give a set that misses the truth, with a fit that still looks good.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from riap_control.arrays import Array
from riap_control.calibration.findings import Finding
from riap_control.calibration.models import Model, make_model
from riap_control.calibration.recording import Mask
from riap_control.calibration.stiffness import Fit, spread_of
from riap_control.config import Config

_MOST_FACTOR = 3.0
"""Times the configured inertia, or over it. Past that, a unit is wrong and not a guess."""
_REWEIGHTINGS = 4  # of each equation by its own misfit, which leads to the likeliest values
_TINY = 1e-12


def with_inertia(config: Config, inertia: float) -> Config:
    return replace(config, vehicle=replace(config.vehicle, yaw_inertia=inertia))


def yaw_inertia(model: Model, fit: Fit, mistimed: list[Model]) -> Finding:
    """Fitted together with the stiffness. `mistimed` is the same log with its signals shifted.

    The error is that of the fit, plus the most that such a shift does.
    """
    start = np.log([*fit.stiffness, model.car.yaw_inertia])
    best, spread = _fit(model, fit.rows, start, _REWEIGHTINGS)
    if abs(best[2] - start[2]) >= math.log(_MOST_FACTOR):
        return Finding(model.car.yaw_inertia, math.inf)
    value = math.exp(best[2])
    shift = max(abs(math.exp(_fit(each, fit.rows, best, 1)[0][2]) - value) for each in mistimed)
    return Finding(value, value * float(spread[2]) + shift)


def _fit(model: Model, rows: Mask, start: Array, rounds: int) -> tuple[Array, Array]:
    """The logarithms of both stiffnesses and the inertia, and their spreads."""

    def errors(step: Array, scale: Array | float = 1.0) -> Array:
        values = np.exp(start + step)
        changed = make_model(model.motion, with_inertia(model.config, float(values[2])))
        residuals = changed.residuals(values[:2])[rows]
        return ((residuals - residuals.mean(axis=0)) / scale).ravel()

    step = np.zeros(3)
    for _ in range(rounds):
        scale = errors(step).reshape(rows.sum(), -1).std(axis=0) + _TINY
        found = least_squares(errors, step, bounds=(-4, 4), args=(scale,), ftol=1e-4)
        step = found.x
    return start + step, spread_of(found, model, rows)
