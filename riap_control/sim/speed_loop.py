"""The simulated car's own speed control: dead time, a lag, and hills that it has to learn."""

import math
from collections import deque

from riap_control.config import Config
from riap_control.sim.chassis import GRAVITY
from riap_control.sim.noise import BoundedNoise, Wander
from riap_control.sim.traits import Stream, true_traits

_HILL_LENGTH = 40.0  # wheelbases from one slope to the next, about 100 m at full size


class SpeedLoop:
    """v̇ = (aim − v) / lag + pull − learnt pull, within the acceleration that a command allows.

    It holds the measured speed, which is `sensor_gain` times the true one, at the command.
    """

    def __init__(self, config: Config, sensor_gain: float = 1.0) -> None:
        sim = self._sim = true_traits(config)
        self._lag, self._sensor_gain = sim.speed_time_constant, sensor_gain
        self._emergency = config.speed.emergency_deceleration
        self.speed = self._aim = sim.start_speed
        self._ramp = sim.max_acceleration
        self._queue: deque[tuple[float, float, float]] = deque()
        slopes = BoundedNoise([sim.hills], (sim.seed, Stream.HILLS), sim.extreme)
        self._hills = Wander(slopes, _HILL_LENGTH * config.vehicle.wheelbase)
        self._distance = self._unlearnt = 0.0
        self._learnt = self.pull(0.0)

    def pull(self, distance: float) -> float:
        """The forward acceleration that the slope gives there. `distance` only grows."""
        return GRAVITY * math.sin(math.atan(self._hills.at(distance)[0]))

    def command(self, speed: float, acceleration: float, now: float, deadband: float = 0.0) -> None:
        """`acceleration` limits the change of speed, unless it is 0."""
        if abs(speed) < deadband:
            speed = 0.0
        # A lag asks for `acceleration` by itself, so there the limit is only for hard changes.
        usual = self._emergency if self._lag else 0.0
        limit = max(abs(acceleration), usual) if acceleration else math.inf
        aim, ramp = speed / self._sensor_gain, min(limit, self._sim.max_acceleration)
        if self._sim.speed_delay:
            self._queue.append((now + self._sim.speed_delay, aim, ramp))
        else:
            self._aim, self._ramp = aim, ramp

    def brake(self) -> None:
        """Stop, as the car does by itself when the commands have ended."""
        self._queue.clear()
        self._aim, self._ramp = 0.0, min(self._emergency, self._sim.max_acceleration)

    def deliver(self, time: float) -> float:
        """Take up the commands that are due; return when the next is due."""
        while self._queue and self._queue[0][0] <= time:
            _, self._aim, self._ramp = self._queue.popleft()
        return self._queue[0][0] if self._queue else math.inf

    def after(self, ahead: float, forced: float | None = None) -> tuple[float, float]:
        """The speed and its derivative `ahead` seconds from now. `forced` replaces the aim."""
        aim, lag = self._aim if forced is None else forced, self._lag
        if self._unlearnt and aim > 0:  # at a commanded stop, the brakes hold the car on any hill
            aim = max(aim + lag * self._unlearnt, 0.0)
        gap = aim - self.speed
        ramping = abs(gap) / self._ramp - lag
        if ramping > ahead:
            ax = math.copysign(self._ramp, gap)
            return self.speed + ax * ahead, ax
        if not lag:
            return aim, 0.0
        if ramping > 0:
            gap, ahead = math.copysign(self._ramp * lag, gap), ahead - ramping
        gap *= math.exp(-ahead / lag)
        return aim - gap, gap / lag

    def advance(self, duration: float, speed: float) -> None:
        """Move on to the `speed` that `after(duration)` gave."""
        if self._sim.hills:
            self._distance += abs(self.speed + speed) / 2 * duration
            pull = self.pull(self._distance)
            self._learnt -= (pull - self._learnt) * math.expm1(-duration / self._sim.hill_learning)
            self._unlearnt = pull - self._learnt
        self.speed = speed
