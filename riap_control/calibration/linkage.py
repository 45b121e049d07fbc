"""From the reported steering angle to the wheels: the scale, the backlash and the timing.

The two axles' slip angles differ by δ − atan(L·r/vx), whatever vy is. Each is its axle's force over
its stiffness, and the forces are linear in ay and the yaw acceleration. So one regression holds for
any stiffness. The curvature's term gives the scale, once a second speed tells it from ay's.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from riap_control.arrays import Array
from riap_control.calibration.findings import Finding, estimate, regress
from riap_control.calibration.models import Model
from riap_control.calibration.recording import Mask

_PLAYS = np.array([0.0, 0.5, 1, 2, 4, 8, 16, 32]) * 1e-3  # rad; the search starts on these
_PLAY_STEP = 1e-4  # rad, to which it is found


def through_play(angle: Array, play: float) -> Array:
    """Wheels that stay where they are until `angle` is `play` away, and then trail it."""
    if not play:
        return angle
    wheels, result = float(angle[0]), []
    for value in angle.tolist():
        gap = value - wheels
        wheels += gap - play if gap > play else gap + play if gap < -play else 0.0
        result.append(wheels)
    return np.array(result)


def backlash(model: Model, rows: Mask) -> Finding:
    """Half the play. Unlike a delay, it holds the wheels back by the same angle at every rate."""
    angle, causes = model.motion.steering, _causes(model)

    def misfit(play: float) -> float:
        wheels = through_play(angle, play)
        return float(np.mean(abs(regress(wheels, causes, rows)[1])) / (wheels[rows].std() + 1e-12))

    plays = _PLAYS[: max(2, int(np.searchsorted(_PLAYS, angle[rows].std())))]
    nearest = int(np.argmin([misfit(play) for play in plays]))
    around = plays[max(nearest - 1, 0)], plays[min(nearest + 1, len(plays) - 1)]
    options = {"xatol": _PLAY_STEP}
    play = float(minimize_scalar(misfit, bounds=around, method="bounded", options=options).x)
    wheels = through_play(angle, play)
    slope = (wheels - through_play(angle, play + _PLAY_STEP)) / _PLAY_STEP
    return Finding(play, estimate(wheels, [slope, *causes], rows)[0].error)


def reported_per_true(model: Model, rows: Mask) -> Finding:
    """The model's wheel angle over the one that the path needs. It takes bends at two speeds."""
    return estimate(model.motion.steering, _causes(model), rows)[0]


def wheels_late(model: Model, rows: Mask) -> Finding:
    """By how many seconds the car's motion trails the model's wheel angle."""
    motion = model.motion
    if motion.vy is None:
        return estimate(motion.steering, _causes(model), rows)[1]
    felt = model.path_acceleration(motion.vy) if motion.ay is None else motion.ay
    causes = [motion.rate(motion.steering), model.forces(felt)[:, 0], motion.steering]
    late, _, left_out, _ = estimate(model.slips(motion.vy)[:, 0], causes, rows)
    share = max(1 - left_out.value, 0.1)  # of the reported angle, which reaches the wheels
    return Finding(late.value / share, late.error / share)


def _causes(model: Model) -> list[Array]:
    """The path's own angle, the rate of steering for its timing, and what makes slip."""
    motion = model.motion
    geometric = np.arctan(model.car.wheelbase * motion.yaw_rate / model.vx)
    slip = model.slip_causes()
    softening = slip[0] ** 3  # of the tyres, as their force grows
    return [geometric, motion.rate(motion.steering), *slip, softening]
