"""The localiser's error, split into a slow part and a quick one.

The tube is made for the car as the slow part displaces it: the localiser's frame. There the slow
part acts only through its rate, and its size is taken off the room. (Safety case, equations 1-3.)
"""

import math
from typing import NamedTuple

from riap_control.config.controller import Bounds, Vehicle

JUMP_INTERVAL = 5.0
"""s between two corrections of the position, at the least."""
_QUICK = 1.0
"""s at full size. A drift that can cross its bound sooner costs less as noise."""


class PoseError(NamedTuple):
    noise: float
    """m, in x and in y."""
    half_jump: float
    """m, in any direction: what is left of a correction that is spread over its interval."""
    drift: float
    drift_rate: float
    heading_noise: float
    heading_drift: float
    heading_drift_rate: float

    @classmethod
    def of(cls, bounds: Bounds, scale: float) -> "PoseError":
        drift = max(bounds.position_drift, bounds.position_jump)
        rate = bounds.position_drift_rate + bounds.position_jump / JUMP_INTERVAL
        position = bounds.position, bounds.position_jump / 2, drift, rate
        if rate * _QUICK * scale >= drift:
            position = bounds.position + drift, 0.0, 0.0, 0.0
        heading = bounds.heading, bounds.heading_drift, bounds.heading_drift_rate
        if bounds.heading_drift_rate * _QUICK * scale >= bounds.heading_drift:
            heading = bounds.heading + bounds.heading_drift, 0.0, 0.0
        return cls(*position, *heading)

    @property
    def misplaced(self) -> float:
        """The furthest that a measured position is from that in the localiser's frame."""
        return math.sqrt(2) * self.noise + self.half_jump

    def at_wheels(self, body: Vehicle) -> float:
        """The furthest that a true wheel is from that in the localiser's frame."""
        arm = math.hypot(max(body.front_axle, body.rear_axle), body.width / 2)
        return self.drift + self.heading_drift * arm
