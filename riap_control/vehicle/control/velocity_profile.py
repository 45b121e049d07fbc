"""Turns the speed limits along the lane into the speed commands of one plan."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from riap_control.vehicle.model.speed_loop import SpeedCommand

_ROUND_UP = 1.01  # half a step of the lattice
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
    stopping: float
    """Unless 0, the braking with which to stop from the first step on."""
    held_steps: int
    """The steps that the car may really follow. Later ones need no jerk limit."""


def speed_profile(c: Course, s: float, v: float, a: float, steps: int) -> Iterator[SpeedCommand]:
    """From this place, speed and acceleration. Only the commands that are taken are worked out."""
    period, change = c.period, c.jerk * c.period
    eager = round(c.response / period)
    settled = max(steps - 3 * eager, steps // 2)
    halts = min(c.halt, c.last_halt) - s <= _stopping_distance(c, v, steps)
    for k in range(steps):
        # A plan that would end at a crawl ends in a stop, which later plans keep putting off.
        crawling = v < c.crawl_speed and 2 * k > steps
        if c.stopping or crawling or c.last_halt - s < v * c.reach:
            yield from [(0.0, c.stopping or c.hardest)] * (steps - k)
            return
        # The next plans will go on changing the speed. This one settles on the lattice wherever
        # that is safe, which makes the tube tighter and quicker to work out.
        settling = k >= settled and not halts
        wanted = 0.0 if settling else _wanted(c, s, v, a, halts)
        smooth = k < c.held_steps and not (c.late and wanted < a)
        if k >= eager and wanted > -_STEADY * v:
            wanted = 0.0 if smooth else _towards_lattice(c, v, wanted > 0)
        a = wanted if not smooth else min(max(wanted, a - change), a + change)
        if halts and v * v > 2 * c.deceleration * (c.last_halt - s - v * period):
            a = min(a, -v * v / max(2 * (c.last_halt - s - v * c.reach / 2), 1e-9))
        a = max(a, -c.hardest, -v / c.reach)
        aim = v + a * c.reach
        if aim > c.target:
            a = max((c.target - v) / c.reach, -c.deceleration)
            command = c.target, c.hardest if v <= c.target else -a + 1e-9
        else:
            command = aim if aim > 1e-9 else 0.0, c.hardest if a <= c.hardest else a
        yield command
        if abs(a) < 1e-6 and v > c.crawl_speed and k >= eager and not halts:
            cell = int((s - c.start) / c.spacing)
            last = cell + 2 + int(v * ((settled - k) * period + c.lead) / c.spacing)
            clear = settling or min(c.cap, *c.envelope[cell:last]) >= v * (1 - 1e-6)
            if clear and abs(_towards_lattice(c, v, True)) < 1e-3:
                yield from [command] * (steps - k - 1)
                return
        s += period * (v + a * period / 2)
        v += a * period


def _wanted(c: Course, s: float, v: float, a: float, halts: bool) -> float:
    """The acceleration that follows the limits, before the jerk limit."""
    envelope, near = c.envelope, (s - c.start) / c.spacing
    far = near + v * c.lead / c.spacing
    cell = int(far)
    aim = envelope[cell] + (envelope[cell + 1] - envelope[cell]) * (far - cell)
    aim = min(aim, c.target, min(envelope[int(near) : cell + 1]))
    if halts:
        aim = min(aim, stopping_speed(c, c.halt - s, v))
    # The speed at which the present acceleration would end, if it were eased off now.
    coming = v + a * abs(a) / (2 * c.jerk)
    capped = max((c.cap - coming) / c.response, -c.cap_braking)
    wanted = min((aim - coming) / c.response, capped, c.acceleration)
    return max(wanted, -c.hardest if c.late else -c.deceleration)


def _towards_lattice(c: Course, v: float, rising: bool) -> float:
    """The acceleration to the lattice speed below, or just above if the car may be faster."""
    goal = c.lattice[bisect_right(c.lattice, v * (_ROUND_UP if rising else 1.000001)) - 1]
    wanted = 0.0 if goal < c.crawl_speed else (goal - v) / c.period
    return min(max(wanted, -c.deceleration), c.acceleration)


def stopping_speed(c: Course, left: float, v: float) -> float:
    """The speed to aim for with a halt so far ahead. The last metres need little lead."""
    room = max(left - v * min(c.lead, 1.5 * c.response + v / (2 * c.planned)), 0.0)
    return min(math.sqrt(2 * c.planned * room), room / c.response)


def _stopping_distance(c: Course, v: float, steps: int) -> float:
    """From the fastest that a plan can go, with a horizon before the braking starts."""
    top = min(v + c.acceleration * steps * c.period, max(v, c.target))
    return top * (steps * c.period + c.lead + top / (2 * c.planned))
