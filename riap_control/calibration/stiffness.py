"""The stiffness set that a stretch of driving supports.

Each axle's force is fitted to its slip angle by least squares. The set's width follows the ratio
of misfit to cornering, so it does not shrink with the log's length. Without vy the stiffness shows
only as a lag between signals, so the set also covers their misalignment.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import OptimizeResult, least_squares

from riap_control.arrays import Array
from riap_control.calibration.models import LEAST_SPEED, HiddenSlip, Model, axle_loads
from riap_control.calibration.recording import Mask, Motion, deviation, size
from riap_control.config import Config

CORRELATION = 0.6
"""The set holds the truth while the errors correlate no more than this with the signal."""
_OUTLIER = 4.0  # standard deviations
_SETTLING = 0.4  # s for a full-size car
_TINY = 1e-12


@dataclass(frozen=True)
class Selection:
    """Which moments can be fitted, and why the others cannot."""

    usable: Mask
    cornering: Mask
    """Part of `usable`."""
    slow: Mask
    saturated: Mask
    threshold: float
    """The lateral acceleration that counts as cornering."""


@dataclass(frozen=True)
class Fit:
    """Least squares, and how far from it the truth can be."""

    stiffness: Array
    spread: Array
    """The truth is within a factor of exp(spread), for each axle."""
    offsets: Array
    tolerance: Array
    """The mean of each residual, and the size that ordinary errors stay within."""
    rows: Mask

    def box(self, margin: float = 0.0) -> Array:
        spread = np.minimum(self.spread, 10.0)
        low = np.minimum(np.exp(-spread), 1 - margin)
        high = np.maximum(np.exp(spread), 1 + margin)
        return self.stiffness[:, None] * np.column_stack([low, high])


def hull(one: Array, other: Array) -> Array:
    return np.column_stack([np.minimum(one, other)[:, 0], np.maximum(one, other)[:, 1]])


def select(motion: Motion, config: Config) -> Selection:
    limit = config.tyres.linear_limit
    threshold = min(1.0, limit / 4)
    lateral = abs(motion.turning)
    slow = motion.vx < LEAST_SPEED * size(config)
    saturated = lateral > limit
    if motion.ay is not None:
        saturated |= abs(motion.ay) > limit
    usable = motion.valid & ~slow & ~saturated
    if motion.vy is None:  # the reconstructed vy needs a moment to forget a bad stretch
        reach = 2 * round(_SETTLING * size(config) / motion.step) + 1
        usable = ndimage.minimum_filter1d(usable, reach)
    return Selection(usable, usable & (lateral > threshold), slow, saturated & ~slow, threshold)


def balanced(selection: Selection, part: Mask | None = None) -> Mask:
    """The bends, and no more straight driving than that: it shows the offsets, and only noise."""
    part = selection.usable if part is None else part & selection.usable
    rows = selection.cornering & part
    straight = np.flatnonzero(part & ~rows)
    count = min(len(straight), int(rows.sum()))
    rows[straight[np.linspace(0, len(straight) - 1, count).astype(int)]] = True
    return rows


def fit_stiffness(model: Model, rows: Mask, start: Array | None = None) -> Fit:
    """Fit `rows`, leaving out those whose residuals are outliers."""
    typical = 12 * axle_loads(model.config)
    point = np.zeros(2) if start is None else np.clip(np.log(start / typical), -3.9, 3.9)

    def errors(point: Array, kept: Mask, scale: Array) -> Array:
        residuals = model.residuals(typical * np.exp(point))[kept]
        return ((residuals - residuals.mean(axis=0)) / scale).ravel()

    kept = rows
    for attempt in range(4):
        residuals = model.residuals(typical * np.exp(point))
        residuals = residuals - np.median(residuals[rows], axis=0)
        scale = np.array([deviation(column) for column in residuals[rows].T]) + _TINY
        # Noise-free logs have only systematic errors, none of which is an outlier.
        within = np.maximum(_OUTLIER * scale, 0.05 * _signal(model, typical * np.exp(point), rows))
        kept = rows & np.all(abs(residuals) <= within, axis=1)
        if attempt == 3:
            scale = residuals[kept].std(axis=0) + _TINY
        found = least_squares(errors, point, bounds=(-4, 4), args=(kept, scale), xtol=1e-4)
        point = found.x
    stiffness = typical * np.exp(point)
    residuals = model.residuals(stiffness)
    offsets = residuals[kept].mean(axis=0)
    tolerance = 1.2 * np.quantile(abs(residuals[rows] - offsets), 0.95, axis=0)
    spread = spread_of(found, model, kept)
    spread[abs(point) > 3.9] = np.inf
    if isinstance(model, HiddenSlip):
        # The residuals are linear in 1/stiffness, so the room above is the larger.
        spread = -np.log(np.maximum(1 - spread, _TINY))
    return Fit(stiffness, spread, offsets, tolerance, kept)


def spread_of(found: OptimizeResult, model: Model, rows: Mask) -> Array:
    """How far the truth can be from each value that least squares has `found` on `rows`."""
    # An error e moves the estimate by at most correlation × |e| × sqrt(diag (JᵀJ)⁻¹).
    seconds = rows.sum() * model.motion.step / size(model.config)
    correlation = min(1.0, max(CORRELATION, 2.5 / np.sqrt(seconds)))
    energy = 2 * found.cost * rows.sum() / len(found.fun)
    information = found.jac.T @ found.jac
    ridge = _TINY * (1 + np.trace(information)) * np.eye(len(found.x))
    return np.asarray(correlation * np.sqrt(energy * np.diag(np.linalg.inv(information + ridge))))


def _signal(model: Model, stiffness: Array, rows: Mask) -> Array:
    """How much each residual changes with the stiffness."""
    return (model.residuals(1.1 * stiffness) - model.residuals(stiffness))[rows].std(axis=0) * 10


def explained(model: Model, fit: Fit, box: Array) -> Mask:
    """The moments at which some stiffness in `box` leaves only ordinary errors."""
    corners = np.array([model.residuals(np.array(corner)) for corner in itertools.product(*box)])
    corners -= fit.offsets
    reached = (corners.min(axis=0) <= fit.tolerance) & (corners.max(axis=0) >= -fit.tolerance)
    return np.all(reached, axis=1)
