"""The steering actuator as the controller sees it: a delay, then a rate-limited lag."""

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
        self.travel = 0.0
        """How far the modelled wheels have turned in all, both ways."""
        self.reset(0.0, 0.0)

    def reset(self, time: float, angle: float) -> None:
        """Start again with the wheels at rest at `angle`."""
        self.time = time
        self.angle = angle
        self._aim = angle
        self._queue: deque[tuple[float, float]] = deque()

    def __copy__(self) -> "ActuatorModel":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _queue=self._queue.copy())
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

    def postpone(self, lateness: float) -> None:
        """The last command reaches the wheels so much later."""
        if self._queue:
            due, angle = self._queue.pop()
            self._queue.append((due + lateness, angle))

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

    def _run_until(self, time: float) -> None:
        if time > self.time:
            angle = follow(self._steering, self.angle, self._aim, time - self.time)
            self.travel += abs(angle - self.angle)
            self.angle = angle
            self.time = time
