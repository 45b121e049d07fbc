"""How the feedback takes over from another controller: extra steering that fades to nothing."""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.control.ancillary import Policy, Task
from riap_control.vehicle.model import bicycle as b

_RETURN = 1.5
"""s at full size in which the car is led back to the centre. The feedback alone would throw it
back at the rate limit, and so refuse any controller that keeps a little to one side."""
_FADE = 0.2  # s at full size: the time constant of what is left of the other's command


def hand_back(task: Task, lead: float) -> Array:
    """What to add to each of the feedback's commands, beginning with `lead` for the first."""
    car, reference = task.design.car, task.reference
    rows = np.append(task.rows[0], task.rows)
    ages = car.config.control.period * np.arange(len(rows))
    duration = min(_RETURN * car.scale, ages.item(-1))
    phase = math.pi * np.minimum(ages / duration, 1.0)
    aside = task.state.centre.item(b.LATERAL) - reference.state.item(0, b.LATERAL)
    speed = np.maximum(task.design.speeds[rows], car.crawl_speed)
    heading = -aside * math.pi / (2 * duration) * np.sin(phase) / speed
    gains = task.loop.bank.gains[rows]
    extra = -gains[:, b.LATERAL] * aside * (1 + np.cos(phase)) / 2 - gains[:, b.HEADING] * heading
    return np.asarray(extra + (lead - extra[0]) * np.exp(-ages / (_FADE * car.scale)))


def with_extra(own: Policy, first: float, extra: Array) -> Policy:
    """`own` after `first`, with as much of `extra` as fits. The terminal set gets none."""
    offsets, count = own.offsets.copy(), min(len(extra), len(own.offsets) - 1)
    offsets[:count] += extra[:count]
    return Policy(first, offsets)
