"""Turns the speed limits along the lane into the speed commands of one plan."""

import math
from bisect import bisect_right
from typing import NamedTuple

from riap_control.vehicle.model.speed_loop import SpeedCommand

EASING_SPARE = 0.3
"""A closing stop begins this many of its time constants before it must."""
_STEADY = 0.01  # of the speed each second: slower braking than this only follows a limit's ripple


class Course(NamedTuple):
    """What a profile must keep to. Accelerations are sizes."""

    period: float
    target: float
    acceleration: float
    deceleration: float
    planned: float
    """The braking that the envelope was made for, which leaves some of `deceleration` in hand."""
    hardest: float
    jerk: float
    response: float
    """The time constant with which the speed follows its limit."""
    reach: float
    """As in `SpeedLoop`. Aims lie between 0 and the target, so the speed nears those slowly."""
    lead: float
    """A limit applies this long before the car gets there, so that the braking can build up."""
    crawl_speed: float
    spacing: float
    start: float
    envelope: list[float]
    """It has a limit every `spacing` from the place `start` on."""
    lattice: list[float]
    halt: float
    last_halt: float
    """The place to stop at, and the one that is worth braking hard for."""
    cap: float
    cap_braking: float
    """A speed to stay under, and the braking that may be used to get there."""
    late: bool
    """A bend is too close for planned braking."""
    stopping: bool
    easing: float
    """Unless 0, the rate at which the speed decays, just in time to be a crawl at the end."""
    held_steps: int
    """The steps that the car may really follow. Later ones need no jerk limit."""


def speed_profile(c: Course, s: float, v: float, a: float, steps: int) -> list[SpeedCommand]:
    """From this place, speed and acceleration."""
    period, response, jerk, envelope = c.period, c.response, c.jerk, c.envelope
    stopping, eager, commands = c.stopping, round(response / period), []
    settled, cruise = max(steps - 3 * eager, steps // 2), -1.0
    unhindered = min(envelope) >= c.target and c.halt - s > _stopping_distance(c, v, steps)
    for k in range(steps):
        left = c.halt - s
        # A plan that would end at a crawl ends in a stop, which later plans keep putting off.
        stopping = stopping or (2 * k > steps and v < c.crawl_speed) or left < v * c.reach
        if stopping and (v < c.crawl_speed or c.stopping or c.last_halt - s < v * c.reach):
            commands += [(0.0, c.hardest)] * (steps - k)
            break
        aim, firmest = c.target, c.hardest if c.late else c.deceleration
        if not unhindered:
            near = (s - c.start) / c.spacing
            far = near + v * c.lead / c.spacing
            cell = int(far)
            aim = envelope[cell] + (envelope[cell + 1] - envelope[cell]) * (far - cell)
            aim = min(aim, stopping_speed(c, left, v), *envelope[int(near) : cell + 1])
        # The speed at which the present acceleration would end, if it were eased off now.
        coming = v + a * abs(a) / (2 * jerk)
        wanted = max((c.cap - coming) / response, -c.cap_braking)
        wanted = min(wanted, (min(aim, c.target) - coming) / response, c.acceleration)
        wanted, smooth = max(wanted, -firmest), k < c.held_steps and not (c.late and wanted < a)
        # The next plans will go on changing the speed. This one settles on the lattice wherever
        # that is safe, which makes the tube tighter and quicker to work out.
        if k >= eager and (
            wanted > -_STEADY * v or (k >= settled and _halt_is_far(c, s, v, steps))
        ):
            goal = c.lattice[bisect_right(c.lattice, v * (1.01 if wanted > 0 else 1.000001)) - 1]
            wanted = 0.0 if smooth or goal < c.crawl_speed else (goal - v) / period
            wanted = min(max(wanted, -c.deceleration), c.acceleration)
            cruise = goal if abs(goal - v) < 1e-9 else -1.0
        a = min(max(wanted, a - jerk * period), a + jerk * period) if smooth else wanted
        if not unhindered and v * v > 2 * c.deceleration * (c.last_halt - s - v * period):
            a = min(a, -v * v / max(2 * (c.last_halt - s - v * c.reach / 2), 1e-9))
        decay = c.easing * (steps - k) * period - EASING_SPARE
        if c.easing and k >= eager and v * math.exp(-decay) > c.crawl_speed:
            a = min(a, -v * c.easing)
        a = max(a, -c.hardest, -v / c.reach)
        aim = v + a * c.reach
        if aim > c.target:
            a = max(min(a, (c.target - v) / c.reach), -c.deceleration)
            commands.append((c.target, c.hardest if v <= c.target else -a + 1e-9))
        else:
            commands.append((aim if aim > 1e-9 else 0.0, c.hardest if a <= c.hardest else a))
        if cruise > 0 and unhindered and abs(a) < 1e-6 and not c.easing and c.cap >= v:
            commands += commands[-1:] * (steps - k - 1)
            break
        s += period * (v + a * period / 2)
        v = max(v + a * period, 0.0)
    return commands


def stopping_speed(c: Course, left: float, v: float) -> float:
    """The speed to aim for with a halt so far ahead. The last metres need little lead."""
    room = max(left - v * min(c.lead, 1.5 * c.response + v / (2 * c.planned)), 0.0)
    return min(math.sqrt(2 * c.planned * room), room / c.response)


def _halt_is_far(c: Course, s: float, v: float, steps: int) -> bool:
    return c.halt - s > _stopping_distance(c, v, steps)


def _stopping_distance(c: Course, v: float, steps: int) -> float:
    """From the fastest that a plan can go, with a horizon before the braking starts."""
    top = min(v + c.acceleration * steps * c.period, max(v, c.target))
    return top * (steps * c.period + c.lead + top / (2 * c.planned))
