"""A likelier pose than the measured one, so that the sensors' noise does not shake the wheels.

It only aims the command of this step. The tube starts from the measurement and its bounds.
"""

import math

from riap_control.vehicle.model.bicycle import Car
from riap_control.vehicle.sensing.plausibility import Reading

_TIME = 0.5  # s, at full size, over which the measured pose takes over from dead reckoning


class ComplementaryFilter:
    """Dead reckoning from the twist, held within the bounds of each measured pose."""

    def __init__(self, car: Car) -> None:
        self._bounds, self._time = car.config.bounds, _TIME * car.scale
        self._last: tuple[float, ...] | None = None

    def correction(self, step: float, reading: Reading, vy: float) -> tuple[float, float, float]:
        """What to add to the measured x, y and yaw."""
        if self._last is None or not 0 < step < self._time:
            dx = dy = turn = 0.0
        else:
            x, y, yaw, forward, sideways, yaw_rate = self._last
            turned = step * (yaw_rate + reading.yaw_rate) / 2
            forward, sideways = step * (forward + reading.vx) / 2, step * (sideways + vy) / 2
            cos, sin = math.cos(yaw + turned / 2), math.sin(yaw + turned / 2)
            keep, reach = math.exp(-step / self._time), self._bounds.position
            dx = _kept(x + forward * cos - sideways * sin - reading.x, keep, reach)
            dy = _kept(y + forward * sin + sideways * cos - reading.y, keep, reach)
            turn = math.remainder(yaw + turned - reading.yaw, math.tau)
            turn = _kept(turn, keep, self._bounds.heading)
        pose = reading.x + dx, reading.y + dy, reading.yaw + turn
        self._last = (*pose, reading.vx, vy, reading.yaw_rate)
        return dx, dy, turn


def _kept(difference: float, share: float, bound: float) -> float:
    """Errors explain twice the bound. Past 2.5 times, the pose has jumped or the twist is wrong."""
    return min(max(share * difference, -bound), bound) if abs(difference) <= 2.5 * bound else 0.0
