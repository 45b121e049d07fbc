"""What each source of error takes of the lane's room and of the steering rate."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from riap_control.sim.error_sources import scaled
from riap_control.sim.feasibility import Finding, Survey
from riap_control.sim.steady_bend import Use

REST = "rest"
"""What a car without errors takes: the bend itself, and the margins of the model."""


@dataclass(frozen=True)
class Item:
    source: str
    room: float
    rate: float
    """As in `Use`. Infinite for the source without which the tube has a bound at all; NaN for one
    that is taken away before that."""
    halved_speed: float | None
    """The fastest that is certified with half of it. None at a cap, and for `REST`."""


@dataclass(frozen=True)
class Budget:
    radius: float
    width: float
    speed: float
    room: float
    """m beside a centred car."""
    total: Use
    items: list[Item]
    """They add up to `total`. The largest is first, and `REST` is last."""


def budget(
    survey: Survey,
    found: Finding,
    speed: float | None = None,
    progress: Callable[[list[str]], Iterable[str]] = iter,
) -> Budget:
    """The sources are taken away one after another, and each is charged with what that frees.

    Those that multiply the others go first. The rest then add up, whatever their order.
    """
    speed = speed or survey.critical_speed(found)
    bend = survey.bend(found.radius, found.width, math.inf)
    total = before = bend.use(survey.design, speed)
    items, gone = [], {}
    for source in progress(survey.sources):
        gone[source] = 0.0
        after = bend.use(scaled(survey.config, survey.design, gone, survey.with_vy), speed)
        # A guessed enclosure can be a little wider with less error. That frees nothing.
        after = Use(min(after.room, before.room), min(after.rate, before.rate))
        halved = survey.halved_speed(source, found) if found.failure else None
        items.append(Item(source, before.room - after.room, before.rate - after.rate, halved))
        before = after

    def size(item: Item) -> float:
        return math.inf if math.isnan(item.room) else bend.load(Use(item.room, item.rate))

    items.sort(key=size, reverse=True)
    items.append(Item(REST, *before, None))
    return Budget(found.radius, found.width, speed, bend.room, total, items)
