"""The simulated steering: dead time, a servo, and the linkage to the wheels.

It shares no code with the controller's model of the actuator. The servo's angle is in radians at
the road wheel as the controller counts them: `steering.scale` times what is commanded and reported.
"""

import cmath
import math
from collections import deque

from riap_control.config import Config
from riap_control.sim.noise import BoundedNoise
from riap_control.sim.traits import Stream, true_traits

_TINY = 1e-9  # stands in for a lag or a rate limit of 0
_PHASE_STEP = 0.25  # rad of the servo's own oscillation between looks at its limits
_BISECTIONS = 20  # finds the moment at which the rate limit is reached to a millionth of a step


class FirstOrderServo:
    """A lag with a rate limit."""

    def __init__(self, time_constant: float) -> None:
        self._lag = max(time_constant, _TINY)

    def move(
        self, angle: float, rate: float, aim: float, limit: float, duration: float
    ) -> tuple[float, float]:
        """The angle after `duration`, exactly. The rate is no state of this servo, and is 0."""
        gap = aim - angle
        saturated = (abs(gap) - limit * self._lag) / limit
        if saturated > 0:
            spent = min(saturated, duration)
            gap -= math.copysign(limit * spent, gap)
            duration -= spent
        return aim - gap * math.exp(-duration / self._lag), 0.0


class SecondOrderServo:
    """δ̈ = ω²(aim − δ) − 2ζω δ̇, with δ̇ held within the rate limit and δ within the end stops."""

    def __init__(self, frequency: float, damping: float, end_stop: float) -> None:
        self._frequency, self._decay, self._end_stop = frequency, damping * frequency, end_stop
        # Imaginary for a servo that overshoots. Never 0, since `_free` divides by it.
        self._spread = frequency * (cmath.sqrt(damping**2 - 1) or 1e-6j)

    def move(
        self, angle: float, rate: float, aim: float, limit: float, duration: float
    ) -> tuple[float, float]:
        """The angle and its rate after `duration`."""
        error, rate = angle - aim, min(max(rate, -limit), limit)
        while duration > 0:
            # At the limit it runs on until the damping outweighs the pull towards the aim.
            saturated = -error / rate - 2 * self._decay / self._frequency**2 if rate else 0.0
            if abs(rate) == limit and saturated > _TINY:
                step = min(saturated, duration)
                error += rate * step
            else:
                step = min(duration, _PHASE_STEP / self._frequency)
                step, error, rate = self._until_limit(error, rate, limit, step)
            if abs(aim + error) > self._end_stop and rate * (aim + error) > 0:
                error, rate = math.copysign(self._end_stop, aim + error) - aim, 0.0
            duration -= step
        return aim + error, rate

    def _until_limit(
        self, error: float, rate: float, limit: float, step: float
    ) -> tuple[float, float, float]:
        """Move freely for `step`, or until the rate limit: the time taken, the error, the rate."""
        after = self._free(error, rate, step)
        if abs(after[1]) > limit * (1 + _TINY):
            early = 0.0
            for _ in range(_BISECTIONS):
                middle = (early + step) / 2
                if abs(self._free(error, rate, middle)[1]) > limit:
                    step = middle
                else:
                    early = middle
            after = self._free(error, rate, step)
        return step, after[0], min(max(after[1], -limit), limit)

    def _free(self, error: float, rate: float, time: float) -> tuple[float, float]:
        fade, phase = math.exp(-self._decay * time), self._spread * time
        even, odd = cmath.cosh(phase).real, (cmath.sinh(phase) / self._spread).real
        return (
            fade * (error * even + (rate + self._decay * error) * odd),
            fade * (rate * even - (self._frequency**2 * error + self._decay * rate) * odd),
        )


class Steering:
    """Takes commands, and says where the servo and the wheels are."""

    def __init__(self, config: Config) -> None:
        sim, declared = true_traits(config), config.steering
        self._servo = (
            SecondOrderServo(sim.steering_frequency, sim.steering_damping, declared.max_angle)
            if sim.steering_frequency > _TINY
            else FirstOrderServo(sim.steering_time_constant)
        )
        self._sim, self._declared = sim, declared
        self._gain = sim.steering_scale / declared.scale
        self._jitter = BoundedNoise([sim.delay_jitter], (sim.seed, Stream.JITTER), sim.extreme)
        self.angle = self._aim = sim.start_steering
        """The servo's own angle, which the sensor reads."""
        self._rate, self._wheels = 0.0, self.angle * self._gain
        self._queue: deque[tuple[float, float]] = deque()
        self.slow_down(1.0)

    def slow_down(self, share: float) -> None:
        """Leave the servo this share of its rate limit."""
        self._limit = max(self._sim.steering_rate * share, _TINY)

    def command(self, angle: float, issued: float, extra_delay: float, now: float) -> None:
        """Queue a command. It replaces those that would arrive after it."""
        due = issued + self._sim.steering_delay + extra_delay
        if self._sim.delay_jitter:
            due += self._jitter.draw()[0]
        due, most = max(due, now), self._declared.max_angle
        while self._queue and self._queue[-1][0] >= due:
            self._queue.pop()
        self._queue.append((due, min(max(angle * self._declared.scale, -most), most)))

    def deliver(self, time: float, play: float) -> float:
        """Hand the servo the commands that are due, through `play`; return when the next is due."""
        while self._queue and self._queue[0][0] <= time:
            wanted = self._queue.popleft()[1]
            self._aim = _dragged(self._aim, wanted, play) if play else wanted
        return self._queue[0][0] if self._queue else math.inf

    def wheels(self, ahead: float) -> float:
        """The wheels' angle `ahead` seconds from now, before they give way to their force."""
        angle = self._servo.move(self.angle, self._rate, self._aim, self._limit, ahead)[0]
        play = self._sim.backlash
        return _dragged(self._wheels, angle * self._gain, play) if play else angle * self._gain

    def advance(self, duration: float) -> None:
        self.angle, self._rate = self._servo.move(
            self.angle, self._rate, self._aim, self._limit, duration
        )
        if self._sim.backlash:
            self._wheels = _dragged(self._wheels, self.angle * self._gain, self._sim.backlash)


def _dragged(follower: float, leader: float, play: float) -> float:
    """A part that stays where it is until the one that leads it has crossed the play."""
    return min(max(follower, leader - play), leader + play)
