"""Other vehicles' speed loops, written from their descriptions. It needs no ROS.

Each takes an `AckermannDrive`'s speed and acceleration, and gives the car's acceleration.

The sources: CARLA's ros-bridge (e9063d9) and AckermannController.cpp (07b1c79), ros2_controllers
(94e74de), f1tenth_system (ae64e05) and vesc (153998d). Gear changes are not imitated.
"""

import math
from collections import deque

from riap_control.sim.chassis import GRAVITY

_MOST_ACCELERATION, _MOST_BRAKING = 3.0, 8.0  # m/s², in both of CARLA's controllers
_STANDING = 0.1  # m/s


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class Powertrain:
    """A saloon's answer to a pedal from -1 to 1. CARLA's own engines and gears are not imitated."""

    _LAG = 0.1  # s
    _ROLLING, _AIR = 0.01 * GRAVITY, 2.3e-4  # m/s², and the same per (m/s)²

    def __init__(self, engine: float = 4.0, brakes: float = 8.0) -> None:
        """In m/s², with the pedal down."""
        self._engine, self._brakes, self._push = engine, brakes, 0.0

    def acceleration(self, pedal: float, speed: float, tick: float) -> float:
        wanted = pedal * (self._engine if pedal > 0 else self._brakes)
        self._push += (self._push - wanted) * math.expm1(-tick / self._LAG)
        return self._push - self._ROLLING - self._AIR * speed * speed


class _Increment:
    """CARLA's PID, whose output is added to a sum at every tick. It damps on the measurement."""

    def __init__(self, proportional: float, derivative: float) -> None:
        self._gains = proportional, derivative
        self.last: float | None = None

    def __call__(self, target: float, measured: float, tick: float) -> float:
        rate = 0.0 if self.last is None else (measured - self.last) / tick
        self.last = measured
        return _clip(self._gains[0] * (target - measured) - self._gains[1] * rate, -1.0, 1.0)


class VehicleLoop:
    """It holds the last command."""

    def __init__(self) -> None:
        self._speed = self._acceleration = 0.0

    def command(self, speed: float, acceleration: float) -> None:
        self._speed, self._acceleration = speed, acceleration

    def tick(self, speed: float, tick: float) -> float:
        raise NotImplementedError


class _Carla(VehicleLoop):
    """A speed PID sums into an acceleration target, and an acceleration PID into the pedal."""

    SPEED_GAINS: tuple[float, float]
    PEDAL_GAINS: tuple[float, float]
    _SMOOTHING = 0.2  # the weight of each new difference of the speed

    def __init__(self, powertrain: Powertrain | None = None) -> None:
        super().__init__()
        self._powertrain = powertrain or Powertrain()
        self._outer, self._inner = _Increment(*self.SPEED_GAINS), _Increment(*self.PEDAL_GAINS)
        self._target = self._pedal = self._measured = 0.0
        self._last_speed: float | None = None

    def tick(self, speed: float, tick: float) -> float:
        change = 0.0 if self._last_speed is None else speed - self._last_speed
        self._measured += self._SMOOTHING * (change / tick - self._measured)
        self._last_speed = speed
        return self._powertrain.acceleration(self._control(speed, tick), speed, tick)

    def _control(self, speed: float, tick: float) -> float:
        raise NotImplementedError

    def _follow_speed(self, speed: float, tick: float) -> None:
        size = abs(self._acceleration)
        limits = (-size, size) if size > 1e-4 else (-_MOST_BRAKING, _MOST_ACCELERATION)
        self._target = _clip(self._target + self._outer(self._speed, speed, tick), *limits)

    def _follow_acceleration(self, most: float, tick: float) -> None:
        change = self._inner(self._target, self._measured, tick)
        self._pedal = _clip(self._pedal + change, -most, most)


class CarlaBridgeLoop(_Carla):
    """`carla_ackermann_control` with its stock settings. Its pedal is in m/s²."""

    SPEED_GAINS, PEDAL_GAINS = (0.05, 0.5), (0.05, 0.05)
    _FOLLOWED, _TICKS = 1.0, 5
    """From so many m/s² on it obeys the acceleration. After so many ticks below, the speed."""
    _RESISTANCE, _ENGINE_BRAKE = 0.1, 0.27  # m/s² that it assumes, for a car of 1850 kg
    _gentle = 0

    def command(self, speed: float, acceleration: float) -> None:
        wanted = acceleration if speed else -_MOST_BRAKING
        super().command(speed, _clip(wanted, -_MOST_BRAKING, _MOST_ACCELERATION))

    def _control(self, speed: float, tick: float) -> float:
        if speed < _STANDING and not self._speed:
            self._target = self._pedal = self._measured = 0.0
            return -1.0
        step = 1 if abs(self._acceleration) < self._FOLLOWED else -1
        self._gentle = min(max(self._gentle + step, 0), self._TICKS)
        if self._gentle == self._TICKS:
            self._follow_speed(speed, tick)
        else:
            self._target, self._outer.last = self._acceleration, None
        self._follow_acceleration(_MOST_ACCELERATION, tick)
        pedal = self._pedal + self._RESISTANCE
        pedal = pedal if pedal > 0 else min(pedal + self._ENGINE_BRAKE, 0.0)
        return _clip(pedal / _MOST_ACCELERATION, -1.0, 1.0)


class CarlaNativeLoop(_Carla):
    """The Ackermann controller inside CARLA, with its stock settings."""

    SPEED_GAINS, PEDAL_GAINS = (0.15, 0.25), (0.01, 0.01)

    def _control(self, speed: float, tick: float) -> float:
        if speed < _STANDING and self._speed < _STANDING:
            return -1.0
        self._follow_speed(speed, tick)
        self._follow_acceleration(1.0, tick)
        return self._pedal


class AutowareLoop(VehicleLoop):
    """Autoware's planning simulator: the acceleration after a dead time and a lag. It ignores the
    speed."""

    _DELAY = _LAG = 0.1  # s

    def __init__(self) -> None:
        super().__init__()
        self._coming: deque[float] = deque()
        self._push = 0.0

    def tick(self, speed: float, tick: float) -> float:
        self._coming.append(self._acceleration)
        if len(self._coming) > round(self._DELAY / tick):
            self._push += (self._push - self._coming.popleft()) * math.expm1(-tick / self._LAG)
        return self._push
