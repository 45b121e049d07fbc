"""The estimator's outlier filter. It can wait a sample to judge one, which the keeper cannot."""

import math

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import GRAVITY, Axles
from riap_control.vehicle.sensing.sample import Sample


class OutlierFilter:
    """Spaces samples evenly, and drops values that jump and come straight back."""

    def __init__(self, config: Config, car: Axles) -> None:
        bounds = config.bounds
        self.dropped = 0
        self._car = car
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

    def restart(self) -> None:
        self._last = self._suspect = None

    def admit(self, sample: Sample) -> tuple[Sample, ...]:
        """The samples that are ready. One that jumps waits for the next to bear it out."""
        time = sample.time
        if time - self._newest < self._car.spacing:
            return ()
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
