"""`drive/proposed`: the steering of a controller that is being guarded."""

import math
from typing import Any

from riap_control.config import Config
from riap_control.ros.adapters.commands import DriveAdapter
from riap_control.ros.io.messages import seconds

_PERIODS = 2.5  # An answer to the last step's odometry is one period old, and one may be lost.


class Proposals:
    """The newest one. No step waits for it. Times are the odometry's stamps."""

    def __init__(self, config: Config) -> None:
        self._adapter = DriveAdapter(config)
        self._timeout = config.node.proposal_timeout or _PERIODS * config.control.period
        self._newest: tuple[float, float] | None = None
        self.problem = ""

    def add(self, message: Any, now: float) -> None:
        """One that has no stamp is taken to answer the sample `now`."""
        stamp = seconds(message.header.stamp) if hasattr(message, "header") else 0.0
        self._newest = stamp or now, self._adapter.steering_angle(message)

    def at(self, time: float) -> float | None:
        if self._newest is None:
            return None
        stamp, angle = self._newest
        if abs(time - stamp) > self._timeout:
            self.problem = f"drive/proposed is {'late' if stamp < time else 'from the future'}"
        else:
            self.problem = "" if math.isfinite(angle) else "drive/proposed is not finite"
        return None if self.problem else angle
