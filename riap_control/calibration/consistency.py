"""Checks that the signals agree with each other.

A wrong gain, sign or mounting point can leave a good-looking line with the wrong slope. Each
check returns the reason for refusing the log, or an empty string.
"""

import numpy as np

from riap_control.arrays import Array
from riap_control.calibration.findings import regress
from riap_control.calibration.models import AY_GAINS, Model
from riap_control.calibration.recording import Mask, size
from riap_control.calibration.stiffness import Fit

_LATENCY = 0.025  # s between the sensors of a full-size car that passes as ordinary


def accelerometer_gain(model: Model, rows: Mask) -> tuple[float, str]:
    """ay against the acceleration of the path. Body roll adds up to about a tenth."""
    motion = model.motion
    if motion.ay is None:
        return 1.0, ""
    path = motion.turning if motion.vy is None else model.path_acceleration(motion.vy)
    (gain, lever, _), residuals = regress(motion.ay, [path, model.yaw_acceleration], rows)
    doubt = residuals.std() / (path[rows].std() + 1e-12)
    if motion.vy is None:
        # The car's own lag, which is fitted later, takes up to half of ay in quick swings.
        if not 0.4 - doubt < gain < AY_GAINS[1] + doubt:
            return 1.0, f"ay is {gain:.3g} times vx × yaw_rate, and should equal it"
        return 1.0, ""
    if not AY_GAINS[0] - doubt < gain < AY_GAINS[1] + doubt:
        return 1.0, f"ay is {gain:.3g} times the acceleration that vx, vy and yaw_rate give"
    speed = float(np.median(motion.vx[rows]))
    allowed = 0.15 * model.car.wheelbase + speed * _LATENCY * size(model.config)
    seconds = rows.sum() * motion.step / size(model.config)
    error = residuals.std() / (model.yaw_acceleration[rows].std() * np.sqrt(seconds) + 1e-12)
    if abs(lever) > allowed + 3 * error:
        return 1.0, (
            f"ay is measured {abs(lever):.2g} m {'ahead of' if lever > 0 else 'behind'} vy, or "
            f"{1000 * abs(lever) / speed:.0f} ms apart from it; both must refer to the centre of "
            "gravity"
        )
    return (float(np.clip(gain, 0.8, 1.25)) if doubt < 0.5 else 1.0), ""


def speed_varies(vx: Array) -> bool:
    return bool(np.quantile(vx, 0.9) >= 1.2 * np.quantile(vx, 0.1))


def geometry(model: Model, fit: Fit, rows: Mask, box: Array) -> str:
    """Whether the misfit grows with the path's curvature, as it does when geometry is wrong."""
    if model.motion.vy is None:
        return _steering_gain(model, fit, rows, box)
    motion = model.motion
    slips, forces = model.axles(fit.stiffness)
    curvature = motion.yaw_rate / model.vx
    # At one speed curvature goes with force, and noise in one variable alone can improve one of
    # the two regressions below, but not both: their remaining shares sum to 1 or more. At several
    # speeds it hardly improves either.
    enough = 1.7 if speed_varies(motion.vx[rows]) else 0.85
    for axle in (1, 0):
        late = motion.rate(slips[:, 1] if axle else motion.steering)
        plain, bent = [], []
        for latency in _LATENCY * size(model.config) * np.linspace(-1, 1, 5):
            slip = slips[:, axle] + latency * late
            plain.append(_both_ways(slip, forces[:, axle], [], rows))
            bent.append(_both_ways(slip, forces[:, axle], [curvature], rows))
        before, after = (min(each, key=lambda found: found[0].prod()) for each in (plain, bent))
        if np.sum(after[0] / before[0]) < enough and _outside(after[1], box[axle]):
            if axle:
                return (
                    "the rear slip angle has an error that grows with the curvature: vy is not "
                    "that of the centre of gravity, or vehicle.rear_axle is wrong"
                )
            return (
                "the front slip angle has an error that grows with the curvature: the steering "
                "ratio or vehicle.front_axle is wrong"
            )
    return ""


def _both_ways(slip: Array, force: Array, extra: list[Array], rows: Mask) -> tuple[Array, float]:
    """The residual variances of force on slip and of slip on force, and the second's stiffness."""
    columns = np.cov([each[rows] for each in (slip, force, *extra)])
    precision = np.linalg.pinv(columns / np.outer(*[np.sqrt(np.diag(columns)) + 1e-30] * 2))
    variances = np.diag(columns)[:2] / (np.diag(precision)[:2] + 1e-30)
    compliance = -precision[0, 1] / precision[0, 0] * np.sqrt(columns[0, 0] / columns[1, 1])
    return variances + 1e-30, float(1 / (compliance + 1e-30))


def _outside(value: float, interval: Array) -> bool:
    return not interval[0] <= value <= interval[1]


def _steering_gain(model: Model, fit: Fit, rows: Mask, box: Array) -> str:
    """Without vy: one linear step in both compliances, with and without a gain on steering."""
    motion = model.motion
    front = model.residuals(fit.stiffness)[:, 0]
    slopes = [
        (front - model.residuals(fit.stiffness / factor)[:, 0]) / 0.01
        for factor in (np.array([1.01, 1.0]), np.array([1.0, 1.01]))
    ]
    _, plain = regress(front, slopes, rows)
    slopes.append(motion.rate(motion.steering))
    change, before = regress(front, slopes, rows)
    if before.var() < 0.5 * plain.var() and _outside(fit.stiffness[1] / (1 + change[1]), box[1]):
        return (
            f"the steering angle is about {1000 * abs(change[2]):.0f} ms "
            f"{'ahead of' if change[2] > 0 else 'behind'} the other signals"
        )
    change, after = regress(front, [*slopes, motion.yaw_rate / model.vx], rows)
    # A gain g on the steering scales the wheelbase and the compliances that the log shows by g.
    gain = 1 + change[3] / model.car.wheelbase
    enough = 0.8 if speed_varies(motion.vx[rows]) else 0.5
    corrected = fit.stiffness[0] * gain / (1 + change[0])
    if after.var() < enough * before.var() and _outside(corrected, box[0]):
        return (
            f"the steering angle is {gain:.3g} times what the path's curvature needs: the "
            "steering ratio or the wheelbase is wrong"
        )
    return ""
