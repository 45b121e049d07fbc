"""The speed commands of a plan that ends at rest, for `control.guarantee: stop`."""

from collections.abc import Callable

from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.speed_loop import SpeedCommand

_ENDS_AT = 0.25
"""Of the crawl speed. The standstill terminal set has the rest, and costs less than steps."""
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
    while speed > slow and len(commands) < car.longest_stop - loop.delay_steps - 1:
        acceleration = max(acceleration - change, -braking(speed), -speed / loop.reach)
        commands.append((max(speed + acceleration * loop.reach, 0.0), hardest))
        speed += acceleration * period
    # Those that act after the plan has ended; and a plan must outlast the steering's delay.
    return commands + [(0.0, hardest)] * max(loop.delay_steps + 1, car.states - len(commands))
