"""The steering actuator as the controller sees it: a delay, then a rate-limited lag."""

import copy
import math
from collections import deque

from riap_control.config.controller import Steering


def follow(steering: Steering, angle: float, aim: float, duration: float) -> float:
    """The wheel angle after `duration` with a constant `aim`, exactly."""
    gap = aim - angle
    saturated = (abs(gap) - steering.max_rate * steering.time_constant) / steering.max_rate
    if saturated > 0:
        spent = min(saturated, duration)
        gap -= math.copysign(steering.max_rate * spent, gap)
        duration -= spent
    return aim - gap * math.exp(-duration / steering.time_constant)


class ActuatorModel:
    """Follows the commands, to give the wheel angle and the commands still inside the delay."""

    def __init__(self, steering: Steering) -> None:
        self._steering = steering
        self.reset(0.0, 0.0)

    def reset(self, time: float, angle: float) -> None:
        """Start again with the wheels at rest at `angle`."""
        self.time = time
        self.angle = angle
        self._aim = angle
        self._queue: deque[tuple[float, float]] = deque()

    def copy(self) -> "ActuatorModel":
        twin = copy.copy(self)
        twin._queue = self._queue.copy()
        return twin

    @property
    def last_command(self) -> float:
        return self._queue[-1][1] if self._queue else self._aim

    @property
    def rate(self) -> float:
        """How fast the modelled wheels are turning."""
        steering = self._steering
        return min(abs(self._aim - self.angle) / steering.time_constant, steering.max_rate)

    def command(self, time: float, angle: float) -> None:
        """Record a command that was computed for `time`. It replaces any that is not older."""
        due = time + self._steering.delay
        while self._queue and self._queue[-1][0] >= due:
            self._queue.pop()
        self._queue.append((due, angle))

    def advance(self, time: float) -> float:
        """Move on to `time`, never backwards, and return the modelled wheel angle."""
        while self._queue and self._queue[0][0] <= time:
            due, aim = self._queue.popleft()
            self._run_until(due)
            self._aim = aim
        self._run_until(time)
        return self.angle

    def mean_aim(self, start: float, end: float) -> float:
        """The mean of what the wheels will aim for between two times that lie ahead."""
        total = self._aim * (end - start)
        before = self._aim
        for due, aim in self._queue:
            if due < end:
                total += (aim - before) * (end - (due if due > start else start))
            before = aim
        return total / (end - start)

    def predict(self, time: float, angle: float) -> float:
        """Where wheels that are at `angle` now will be at `time`, given the commands so far."""
        now, aim = self.time, self._aim
        for due, following in self._queue:
            if due >= time:
                break
            angle = follow(self._steering, angle, aim, max(due - now, 0.0))
            now, aim = max(due, now), following
        return follow(self._steering, angle, aim, max(time - now, 0.0))

    def allowed(self, time: float, angle: float, error: float, span: float) -> tuple[float, float]:
        """The commands that keep the steering limits, `span` after the last one.

        The wheels are within `error` of `angle` now.
        """
        steering, last = self._steering, self.last_command
        arrival = self.predict(time + steering.delay, angle)
        reach = steering.max_rate * steering.time_constant
        # Where the errors leave no room, no plan is certified; but the fallback must still steer.
        reach = max(0.97 * reach - error, 0.5 * reach)
        change = steering.max_rate * span * (1 - 1e-9)
        limit = steering.max_angle * (1 - 1e-6)
        low, high = (
            min(max(min(max(aim, last - change), last + change), -limit), limit)
            for aim in (arrival - reach, arrival + reach)
        )
        return low, high

    def _run_until(self, time: float) -> None:
        if time > self.time:
            self.angle = follow(self._steering, self.angle, self._aim, time - self.time)
            self.time = time
