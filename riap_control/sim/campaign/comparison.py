"""A drive of the lane keeper, repeated by the look-ahead controller at the same speeds."""

import math
from typing import Any

from riap_control.config import Config
from riap_control.files.roads import Road
from riap_control.sim.drive import driving
from riap_control.sim.look_ahead import LookAhead
from riap_control.sim.trace import Trace
from riap_control.sim.truth import Truth
from riap_control.vehicle.signals import Output

_SAME_PLACE = 3.0  # s either side of a departure in which the other's counts: two look-ahead times


class RecordedDrive:
    """Drives, and keeps each step's speed command and whether a wheel was over the edge."""

    def __init__(
        self, config: Config, road: Road | None, controller: Any, duration: float | None
    ) -> None:
        self.speeds: list[float] = []
        """The true speed."""
        self.progress: list[float] = []
        self.outside: list[bool] = []
        self._commands: list[tuple[float, float]] = []
        for trace in driving(config, road, controller, duration, self._note):
            self.outside.append(not trace.clearance >= 0)
            self.progress.append(trace.progress or 0.0)
        self.trace: Trace = trace

    def by_look_ahead(self, longer: float = 0.0) -> "RecordedDrive":
        """The same car, noise, gusts and speed commands, for as long and `longer` seconds more."""
        config = self.trace.config
        speeds, accelerations = zip(*self._commands, strict=True)
        duration = max(len(speeds) - 1, 1) * config.control.period + longer
        peer = LookAhead(config, speeds, accelerations)
        return RecordedDrive(config, self.trace.road, peer, duration)

    def compare_departures(self) -> list[dict[str, Any]]:
        """When each departure began, and whether the look-ahead controller kept the lane there."""
        outside, period = self.outside, self.trace.config.control.period
        starts = [k for k, out in enumerate(outside) if out and not (k and outside[k - 1])]
        if not starts:
            return []
        peer = self.by_look_ahead(_SAME_PLACE)
        theirs, reach = peer.outside, math.ceil(_SAME_PLACE / period)
        end = peer.trace.end
        # A drive that has ended, off the road or at its end, stays as it was.
        near = (theirs[max(k - reach, 0) : k + reach + 1] or theirs[-1:] for k in starts)
        return [
            {"time": round(k * period, 3), "avoided": not any(steps), "look_ahead_end": end}
            for k, steps in zip(starts, near, strict=True)
        ]

    def _note(self, truth: Truth, out: Output | None, share: float) -> None:
        self.speeds.append(truth.vx)
        if out is not None:
            self._commands.append((out.speed, out.acceleration))
