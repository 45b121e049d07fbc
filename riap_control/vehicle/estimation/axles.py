"""The constants that the estimator's parts share.

An axle's *load* is its lateral force over the mass that it carries, in m/s²: `ay + arm * ṙ`.
Its *compliance* is slip angle per load, the inverse of its stiffness over that mass.
"""

import math

from riap_control.config import Config

GRAVITY = 9.81  # m/s²
TINY = 1e-9  # in any unit; added to a bound that may be 0, before dividing by it
Range = tuple[float, float]

_FULL_SIZE_WHEELBASE = 2.7  # m; a saloon, for which the estimator's times and speeds are written
_SPACING = 0.045  # s between samples; just under 20 Hz, so that jitter skips none at that rate
_LONGEST_GAP = 0.26  # s; five samples at 20 Hz, and about the time in which the yaw rate answers
GAP_STEPS = 2.5  # usual steps that make a gap: one lost sample does not, two do
_CHECKING_SPEED = 2.0  # m/s; below it, slip angles are mostly noise over the speed
_LEARNING_SPEED = 5.0  # m/s; below it, that noise still outweighs the slip of an ordinary bend


class Axle:
    """One axle. `side` is 1 at the front and -1 at the rear."""

    def __init__(self, config: Config, side: int) -> None:
        car, bounds = config.vehicle, config.bounds
        other = car.rear_axle if side > 0 else car.front_axle
        self.stiffness = config.tyres.front_stiffness if side > 0 else config.tyres.rear_stiffness
        self.mass = car.mass * other / car.wheelbase
        self.arm = side * car.yaw_inertia / (car.mass * other)
        self.prior: Range = (self.mass / self.stiffness[1], self.mass / self.stiffness[0])
        self.middle = 2 * self.mass / sum(self.stiffness)
        self.disturbance = bounds.lateral_disturbance + abs(self.arm) * bounds.yaw_disturbance
        # The share of its weight that the axle gains per m/s² of forward acceleration.
        self.transfer = -side * config.estimator.height_ratio * car.wheelbase / (GRAVITY * other)


class Axles:
    """Both axles, and the times and speeds that go with the car's size."""

    def __init__(self, config: Config) -> None:
        self.front = Axle(config, 1)
        self.rear = Axle(config, -1)
        # Times and speeds of similar cars go with the root of their length, so this stands
        # for one second, and for one metre per second, of a full-size car.
        self.scale = math.sqrt(config.vehicle.wheelbase / _FULL_SIZE_WHEELBASE)
        self.spacing = _SPACING * self.scale
        self.longest_gap = max(_LONGEST_GAP * self.scale, GAP_STEPS * config.control.period)
        self.checking_speed = _CHECKING_SPEED * self.scale
        self.learning_speed = _LEARNING_SPEED * self.scale


def clamp(value: float, low: float, high: float) -> float:
    """It takes a third of the time of `min` and `max`, which counts at every sample."""
    return low if value < low else high if value > high else value


def times(compliance: Range, load: float, error: float) -> Range:
    """The range of `compliance * (load ± error)`, for a positive compliance."""
    low, high = load - error, load + error
    least, most = compliance
    return low * (most if low < 0 else least), high * (most if high > 0 else least)


class Timer:
    """Tells when a condition has held for `wait`, and keeps saying so for `hold` afterwards."""

    def __init__(self, wait: float, hold: float = 0.0) -> None:
        self._wait, self._hold = wait, hold
        self.clear()

    def clear(self) -> None:
        self._since = math.inf
        self._until = -math.inf

    def update(self, time: float, condition: bool) -> bool:
        if not condition:
            self._since = math.inf
        elif time < self._since:
            self._since = time
        if time - self._since >= self._wait:
            self._until = time + self._hold
        return time <= self._until
