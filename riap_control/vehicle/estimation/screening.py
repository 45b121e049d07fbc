"""Turning raw measurements into evenly spaced samples without spikes or placeholders."""

import math
from typing import NamedTuple

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import GRAVITY, Axles
from riap_control.vehicle.signals import Measurement


class Modelled(NamedTuple):
    """The wheel angle that the commands give."""

    angle: float
    error: float
    """Its error, if the commands' timing is exact."""
    rate: float
    """The size of its recent rate."""


class Sample(NamedTuple):
    """A measurement without its biases, on a clock that never jumps back."""

    time: float
    vx: float
    yaw_rate: float
    vy: float | None
    ay: float | None
    yaw_acceleration: float | None
    angle: float | None
    """The measured wheel angle."""
    model: Modelled | None
    pose: tuple[float, float, float]

    @property
    def signals(self) -> tuple[float | None, ...]:
        return self[1:7]


class Clock:
    """Follows the stamps, and takes a jump backwards as one ordinary step."""

    def __init__(self, period: float) -> None:
        self.time = 0.0
        self.jumps = 0
        self._period = period
        self._stamp: float | None = None

    def tick(self, stamp: float) -> None:
        step = 0.0 if self._stamp is None else stamp - self._stamp
        self._stamp = stamp
        if step < 0:
            self.jumps += 1
            step = self._period
        self.time += min(step, 3600.0)


class Screen:
    """Drops what is not finite or not physical, and values that jump and come straight back."""

    def __init__(self, config: Config, car: Axles) -> None:
        bounds = config.bounds
        self.dropped = 0
        self._settings = config.estimator
        self._car = car
        acceleration = 3 * max(config.tyres.linear_limit, GRAVITY) + bounds.lateral_acceleration
        turn = acceleration / config.vehicle.wheelbase
        self._largest = (200.0, 10 / car.scale, 50.0, acceleration, 5 * turn, math.pi / 2)
        ay = bounds.lateral_acceleration + bounds.lateral_disturbance
        turning = bounds.yaw_acceleration + bounds.yaw_disturbance
        brisk = config.tyres.linear_limit / 4
        # For each signal: the step that noise explains, and the rate of brisk driving.
        self._steps = (
            (3 * bounds.speed, GRAVITY),
            (3 * bounds.yaw_rate, 2 * turning + brisk / config.vehicle.wheelbase),
            (3 * bounds.lateral_velocity, 2 * ay + brisk),
            (2.5 * ay, 5 * brisk / car.scale),
            (2.5 * turning, 5 * brisk / (config.vehicle.wheelbase * car.scale)),
            (3 * bounds.steering_angle, config.steering.max_rate / 4),
        )
        self._last: Sample | None = None
        self._suspect: Sample | None = None
        self._newest = -math.inf
        self._ay_filled = False

    def restart(self) -> None:
        self._last = self._suspect = None

    def is_sound(self, measurement: Measurement) -> bool:
        """Whether every signal in use is a number that a car can give. Counts those that fail."""
        m = measurement
        values = (m.vx, m.yaw_rate, m.vy, m.ay, m.yaw_acceleration, m.steering_angle)
        try:
            sound = math.isfinite(m.time + m.x + m.y + m.yaw + m.vx + m.yaw_rate)
            for value, largest in zip(values, self._largest, strict=True):
                if value is not None and not -largest <= value <= largest:
                    sound = False
        except (TypeError, ValueError, OverflowError):
            sound = False
        self.dropped += not sound
        return sound

    def is_due(self, time: float) -> bool:
        return time - self._newest >= self._car.spacing

    def admit(
        self, time: float, measurement: Measurement, model: Modelled | None
    ) -> tuple[Sample, ...]:
        """The samples that are ready. One that jumps waits for the next to bear it out."""
        m, settings = measurement, self._settings
        # An ay that has never been anything but 0 is a field that nobody fills.
        self._ay_filled = self._ay_filled or bool(m.ay)
        ay = m.ay if self._ay_filled else None
        sample = Sample(
            time,
            float(m.vx),
            float(m.yaw_rate) - settings.yaw_rate_bias,
            None if m.vy is None else float(m.vy),
            None if ay is None else float(ay) - settings.lateral_acceleration_bias,
            None if m.yaw_acceleration is None else float(m.yaw_acceleration),
            None if m.steering_angle is None else float(m.steering_angle),
            model,
            (float(m.x), float(m.y), float(m.yaw)),
        )
        if time - self._newest > self._car.longest_gap:
            self.restart()
        self._newest = time
        last, suspect = self._last, self._suspect
        if last is None:
            self._last = sample
            return (sample,)
        jumped = self._jumps(last, sample if suspect is None else suspect)
        if suspect is None and jumped:
            self._suspect = sample
            return ()
        self._last, self._suspect = sample, None
        if suspect is None:
            return (sample,)
        if any(_came_back(last.signals[i], suspect.signals[i], sample.signals[i]) for i in jumped):
            self.dropped += 1
            return (sample,)
        return suspect, sample

    def _jumps(self, before: Sample, after: Sample) -> list[int]:
        span = after.time - before.time
        jumped = []
        signals = zip(before.signals, after.signals, self._steps, strict=True)
        for index, (old, new, (noise, rate)) in enumerate(signals):
            if old is not None and new is not None and abs(new - old) > noise + rate * span:
                jumped.append(index)
        return jumped


def _came_back(before: float | None, suspect: float | None, after: float | None) -> bool:
    if before is None or suspect is None or after is None:
        return False
    return abs(after - before) < abs(suspect - before) / 2


class PlaceholderWatch:
    """Sees that a lateral velocity which stays at exactly 0 in a moving car is not measured."""

    def __init__(self, car: Axles) -> None:
        self.usable = True
        self._car = car
        self._patience = 0.2 * car.scale
        self._zero_since = math.inf

    def update(self, sample: Sample) -> None:
        if sample.vy != 0.0:
            if sample.vy is not None:
                self.usable = True
                # A real sensor with coarse steps can read 0 for a while on a straight.
                self._patience = 2.0 * self._car.scale
            self._zero_since = math.inf
        elif sample.yaw_rate != 0.0 and sample.vx > self._car.checking_speed / 4:
            self._zero_since = min(self._zero_since, sample.time)
            if sample.time - self._zero_since >= self._patience:
                self.usable = False
