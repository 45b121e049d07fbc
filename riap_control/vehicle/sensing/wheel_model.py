"""The wheel angle that the commands give, with a bound on its error."""

import math
from collections import deque
from dataclasses import replace

from riap_control.vehicle.model.actuator import ActuatorModel
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.servo import CommandHistory
from riap_control.vehicle.sensing.sample import Modelled


class WheelModel(ActuatorModel):
    """The actuator's model, and how much of an unknown start is still left in it."""

    def __init__(self, car: Car) -> None:
        steering = car.config.steering
        super().__init__(replace(steering, max_rate=max(steering.max_rate, car.full_rate)))
        self._car = car
        self.doubt = 0.0
        """rad: what commands that were not seen can add to the model's error."""
        self.recent_rate = 0.0
        self._fades_from = 0.0
        self._rates: deque[tuple[float, float]] = deque()
        """When each command reaches the wheels, and how fast it then turns them."""
        self._given: deque[tuple[float, float]] = deque([(-math.inf, 0.0)])
        self._unseen = (-math.inf, 0.0)
        """Until when commands may have been missed, and what they can differ by."""

    def __copy__(self) -> "WheelModel":
        twin = super().__copy__()
        assert isinstance(twin, WheelModel)
        twin._rates, twin._given = self._rates.copy(), self._given.copy()
        return twin

    @property
    def past_rate(self) -> float:
        """As in `BoundedState`."""
        return max([rate for _, rate in self._rates], default=0.0)

    @property
    def history(self) -> CommandHistory | None:
        """As in `BoundedState`."""
        if self._car.servo is None:
            return None
        times, angles = zip(*self._given, strict=True)
        return CommandHistory(times, angles, self._unseen_error)

    @property
    def _unseen_error(self) -> float:
        until, error = self._unseen
        return error if self.time < until + self._car.gap_memory else 0.0

    @property
    def gap(self) -> float:
        """How far the declared actuator's wheels may be from those of the equivalent one."""
        return float(self._car.gap_at(self.past_rate))

    @property
    def error(self) -> float:
        """How far the wheels of the equivalent actuator may be from the model's."""
        return self._car.config.bounds.actuator + self.doubt

    @property
    def modelled(self) -> Modelled:
        return Modelled(self.angle, self.error + self.gap, self.recent_rate, self.travel)

    def start(self, time: float, angle: float, error: float | None = None) -> None:
        """Begin with wheels at rest at `angle`: a guess with this `error`, or else measured."""
        limit = self._steering.max_angle
        self.reset(time, min(max(angle, -limit), limit))
        self.doubt = self.recent_rate = 0.0
        self._rates.clear()
        self.lose_track(error)
        self._given = deque([(-math.inf, self.angle)])
        self._unseen = self._fades_from, error or self._car.config.bounds.steering_angle

    def lose_track(self, error: float | None = None, until: float = -math.inf) -> None:
        """Commands were missed, which may move the wheels by `error`, or for a whole delay."""
        config, steering = self._car.config, self._steering
        unseen = steering.delay + config.control.period
        if error is None:
            error = config.bounds.steering_angle + steering.max_rate * unseen
        self.doubt, self._fades_from = max(self.doubt, error), max(self.time, until) + unseen
        self._note(self._fades_from, error / steering.time_constant + self.past_rate)
        self._unseen = self._fades_from, max(error, self._unseen_error)

    def command(self, time: float, angle: float) -> None:
        if self._car.gap_memory:
            due = time + self._steering.delay
            lead = abs(angle - self.predict(due, self.angle)) + self.doubt
            self._note(due, lead / self._steering.time_constant)
        if self._car.servo:
            given, forgotten = self._given, time - self._steering.delay - self._car.gap_memory
            while len(given) > 1 and given[-1][0] >= time:
                given.pop()
            given.append((time, angle))
            while given[1][0] < forgotten:
                given.popleft()
        super().command(time, angle)

    def postpone(self, lateness: float) -> None:
        super().postpone(lateness)
        self._note(self.time + self._steering.delay + lateness, self._steering.max_rate)
        missed = self._steering.max_rate * (lateness + self._car.config.control.period)
        self._unseen = self.time + self._steering.delay + lateness, max(missed, self._unseen_error)

    def _note(self, time: float, rate: float) -> None:
        rates, memory = self._rates, self._car.gap_memory
        if memory:
            rates.append((time, rate))
            # A command goes on turning the wheels until the next one comes.
            while len(rates) > 1 and max(rates[0][0], rates[1][0]) < self.time - memory:
                rates.popleft()

    def advance(self, time: float) -> float:
        before, span, steering = self.angle, time - self.time, self._steering
        angle = super().advance(time)
        if span > 0:
            fading = math.exp(-span / steering.time_constant)
            self.recent_rate = max(self.recent_rate * fading, abs(angle - before) / span)
            if time > self._fades_from:
                self.doubt = max(self.doubt * fading, self.doubt - steering.max_rate * span)
            if self._car.wheel_gap:  # which holds only within the equivalent actuator's rate limit
                allowed = self._car.config.steering.max_rate * steering.time_constant
                self.doubt = max(self.doubt, abs(self._aim - angle) - allowed)
        return angle
