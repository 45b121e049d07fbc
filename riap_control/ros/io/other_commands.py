"""In shadow mode: the steering that another controller sends on `drive`."""

import math
from typing import Any

from riap_control.config import Config
from riap_control.ros.adapters.commands import DriveAdapter
from riap_control.ros.io.messages import seconds


class OtherCommands:
    """Times are the odometry's stamps."""

    def __init__(self, config: Config) -> None:
        self._adapter, self._control = DriveAdapter(config), config.control
        self.forget()

    def forget(self) -> None:
        self._time, self._angle = -math.inf, math.nan

    def add(self, message: Any, now: float) -> None:
        """One that has no stamp, or that of another clock, is taken to answer the sample `now`."""
        stamp = seconds(message.header.stamp) if hasattr(message, "header") else 0.0
        self._time = stamp if stamp and abs(stamp - now) < self._control.timeout else now
        self._angle = self._adapter.steering_angle(message)

    def in_force(self, time: float) -> float | None:
        """None once the commands have stopped."""
        return self._angle if abs(time - self._time) < self._control.timeout else None

    def is_coming(self, time: float) -> bool:
        """Whether the command for the period that begins at `time` is still to be expected."""
        return self.in_force(time) is not None and self._time < time - self._control.period / 4
