"""Whether the pose and vy are those of the centre of gravity.

A point that lies `lever` behind it has a vy that is less by lever·r. That adds lever·r / vx to both
slip angles, which at one speed looks just like softer tyres, and would give a false Θ̂.
"""

import math

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range, Timer, clamp, times
from riap_control.vehicle.estimation.membership.windows import AxleReading, Window, Windows
from riap_control.vehicle.estimation.statistical.lever import LeverFit
from riap_control.vehicle.fault import Code

_STEPS = 16  # in a window: long enough for the noise of vy and of the poses to matter little
_EVERY = 4  # steps between checks; the windows overlap, so more would add nothing
_ANY_ROAD = 2.0  # factor by which a road may take the tyres outside the prior
_LASTING = 1.0  # s at full size for which the slip must say the same; a jolt is shorter
_NEAR = 1 / 3  # share of `vehicle.rear_axle` that roll and errors of timing can add to the lever
_NOISE_SHARE = 0.1  # of a window's worst-case error: about the deviation of even noise
_SHOWN = 5.0  # standard deviations; errors at their bounds that follow the bends reach over four
_CLEARED = 3.0  # standard deviations by which the lever must be small to end the fault


class ReferencePointCheck:
    """Two witnesses. In a slow turn, no tyre slips so much. At speed, ay and v̇y disagree.

    The fault stays until one of them clears the odometry, since a straight shows nothing.
    """

    def __init__(self, config: Config, car: Axles) -> None:
        self.fault: Code | None = None
        self._vehicle, self._settings = config.vehicle, config.estimator
        low, high = car.rear.prior
        self._any_road = (low / _ANY_ROAD, high * _ANY_ROAD)
        self._least = _NEAR * config.vehicle.rear_axle
        self._fit = LeverFit(car.scale)
        self._wrong, self._right = Timer(_LASTING * car.scale), Timer(_LASTING * car.scale)
        self._scale = car.scale
        self._lever = 0.0  # m; the likeliest one while there is a fault

    def update(self, windows: Windows, step: float) -> bool:
        """True when the fault begins."""
        history = windows.history
        steps = min(history.steps if history.has_vy else history.posed_steps, _STEPS)
        if history.steps % _EVERY or steps < (_EVERY if history.has_vy else _STEPS):
            return False
        before, window = self.fault, windows.over(steps)
        readings = (
            windows.readings(window) if history.has_vy else windows.readings_from_poses(steps)
        )
        low, high = self._levers(window, readings[1])
        # A slide gives a slip that no point of the car explains.
        needed, length = clamp(0.0, low, high), self._vehicle.wheelbase
        wrong = self._wrong.update(window.time, 0 < abs(needed) < length)
        if history.has_vy and history.has_ay:
            unfelt, fit = windows.unfelt(steps), self._fit
            noise = _NOISE_SHARE * unfelt.error
            fit.update(-unfelt.mean, window.turning, window.terms.centripetal, noise, _EVERY * step)
        if abs(self._fit.lever) + _CLEARED * self._fit.spread < self._least and not wrong:
            self.fault = None
        elif self._right.update(window.time, not needed and not low <= self._lever <= high):
            self.fault, self._lever, self._fit = None, 0.0, LeverFit(self._scale)
        elif wrong:
            self.fault, self._lever = Code.ODOMETRY_POINT, clamp((low + high) / 2, -length, length)
        elif not self.fault and low <= self._fit.lever <= high and self._accelerations_show():
            self.fault, self._lever = Code.ODOMETRY_POINT, self._fit.lever
        return bool(self.fault) and not before

    def _levers(self, window: Window, rear: AxleReading) -> Range:
        """The levers with which some road and some bank explain the rear slip."""
        terms = window.terms
        curvature = (terms.angle - terms.front_slip + terms.rear_slip) / self._vehicle.wheelbase
        if not curvature:
            return -math.inf, math.inf
        least, most = times(self._any_road, rear.load, rear.load_error + self._settings.max_bank)
        low = (rear.slip - rear.slip_error - most) / curvature
        high = (rear.slip + rear.slip_error - least) / curvature
        return (low, high) if curvature > 0 else (high, low)

    def _accelerations_show(self) -> bool:
        """A bank that leads or trails the bends looks like any lever, so only one is heeded."""
        fit = self._fit
        at_the_axle = abs(fit.lever - self._vehicle.rear_axle) <= self._least
        return at_the_axle and fit.lever > _SHOWN * fit.spread
