"""The bicycle model in a steady bend along a lane, as the fallback law uses it."""

import math

import numpy as np

from riap_control.vehicle.control.smooth_line import SmoothLine
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState

_NERVOUS = 0.55
_LEAST_LENGTH = 0.7
"""The feedback is scaled this far, geometrically, from the likeliest car towards the prior's most
oversteering one, whose length counts as at least so many wheelbases."""
_TIGHTEST = 0.25  # the least squared cosine of the sideslip angle


class SteadyState:
    """Lengths are in metres. A bend is a yaw rate over vx."""

    def __init__(
        self, car: Car, state: BoundedState, line: SmoothLine, front: float, rear: float
    ) -> None:
        body, tyres = car.config.vehicle, car.config.tyres
        a, b, squared = body.front_axle, body.rear_axle, state.speed**2
        self._progress, self.line, self._rear_axle = state.progress, line, b
        self.length = body.wheelbase + max(car.understeer(front, rear), 0.0) * squared
        """The tangent of the wheel angle, over the bend."""
        nervous = car.understeer(tyres.front_stiffness[1], tyres.rear_stiffness[0]) * squared
        least = min(max(body.wheelbase + nervous, _LEAST_LENGTH * body.wheelbase), self.length)
        self.feedback_length = self.length * (least / self.length) ** _NERVOUS
        """The same for corrections, which must suit every car of the prior."""
        self.sideslip = b - body.mass * a / body.wheelbase * squared / rear
        """vy over the yaw rate."""
        damping = body.mass * (a * a * front + b * b * rear) + body.yaw_inertia * (front + rear)
        self.lead = squared * damping / (front * rear * body.wheelbase * self.length) - b
        """By how much the wheels lead the path of the centre of gravity."""
        self.wheels, self.turning = self.length * self.bend(self.lead), self.bend(-self.sideslip)
        """The wheels' tangent and the bend of a car that keeps to the line here."""

    def bend(self, ahead: float) -> float:
        """That of the line, so far ahead. An open lane's last bend goes on."""
        lane, place = self.line.lane, self._progress + ahead
        curvature = lane.curvature_at(place if lane.closed else min(place, lane.length - 1e-6))
        if self.line.width:
            curvature += self.line.deviation(np.array([place])).item(2)
        return curvature / math.sqrt(max(1 - (self._rear_axle * curvature) ** 2, _TIGHTEST))

    def wheels_for(self, bend: float) -> float:
        """The tangent that would turn the car so."""
        return self.wheels + self.feedback_length * (bend - self.turning)
