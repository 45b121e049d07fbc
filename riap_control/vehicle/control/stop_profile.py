"""The speed commands of a plan that ends at rest, for `control.guarantee: stop`."""

from collections.abc import Callable

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.speed_loop import SpeedCommand

_ENDS_AT = 0.25
"""Of the crawl speed. The standstill terminal set has the rest, and costs less than steps."""
_BRAKING_SHARE = 0.6  # of the horizon; the rest is for the braking to build up and to fade
_EASED, _EASED_FROM = 0.9, 1.6
"""m/s², from so many crawl speeds down to one. The remainders of the tyres are largest there, and
in a tight bend the tube does not close with more load transfer."""
_SOONER = 2.0
"""Its braking builds up at this times `speed.max_jerk`, so a planned stop is the longer one."""


def stop_commands(
    car: Car, speed: float, first: SpeedCommand, braking: Callable[[float], float]
) -> list[SpeedCommand]:
    """`first`, then a stop. `speed` is the car's when `first` acts.

    `braking` gives the deceleration to use at each speed.
    """
    loop, limits, period = car.speed_loop, car.config.speed, car.config.control.period
    change, slow = _SOONER * limits.max_jerk / car.scale * period, _ENDS_AT * car.crawl_speed
    commands, hardest = [first], limits.emergency_deceleration
    acceleration = loop.acceleration(speed, first)
    speed += acceleration * period
    longest = car.longest_stop - loop.delay_steps - 1
    while speed > slow and len(commands) < longest:
        most = _EASED if 0.9 < speed / car.crawl_speed < _EASED_FROM else hardest
        acceleration = max(acceleration - change, -min(braking(speed), most), -speed / loop.reach)
        commands.append((max(speed + acceleration * loop.reach, 0.0), hardest))
        speed += acceleration * period
    # Those that act after the plan has ended; and a plan must outlast the steering's delay.
    return commands + [(0.0, hardest)] * max(loop.delay_steps + 1, car.states - len(commands))


def eased(car: Car, speeds: Array, braking: Array) -> Array:
    """`braking` at these speeds, for a car that must leave room for such a stop."""
    return np.where(speeds < _EASED_FROM * car.crawl_speed, np.minimum(braking, _EASED), braking)


def early_stop(car: Car, speed: float, first: SpeedCommand) -> list[SpeedCommand] | None:
    """The same within the horizon, or None if the car is too fast for that.

    In a tight bend no bound holds for ever, and a long tube grows wide. A slow car needs neither.
    """
    if speed > early_stop_speed(car):
        return None
    braking = max(speed / _braking_time(car), car.config.speed.deceleration)
    commands = stop_commands(car, speed, first, lambda _: min(braking, car.hardest))
    return commands if car.verifies_stop else (commands + commands[-1:] * car.steps)[: car.steps]


def early_stop_speed(car: Car) -> float:
    """The highest from which a stop fits into the horizon."""
    limits, time = car.config.speed, _braking_time(car)
    building = _SOONER * limits.max_jerk / car.scale * time
    return time * min(limits.emergency_deceleration, building) * (not car.reaction_steps)


def _braking_time(car: Car) -> float:
    return max(car.config.control.horizon - car.config.speed.delay, 0.0) * _BRAKING_SHARE
