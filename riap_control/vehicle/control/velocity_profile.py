"""Turns the speed limits along the lane into the speeds of one plan."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.compiled import kernel

EASING_SPARE = 0.3
"""A closing stop begins this many of its time constants before it must."""


class Course(NamedTuple):
    """What a profile must keep to."""

    period: float
    target: float
    quickest: float
    gentlest: float
    firmest: float
    hardest: float
    """Accelerations: the largest; planned braking; late braking; and braking for a stop."""
    response: float
    """The time constant with which the speed follows its limit."""
    fade: float
    """Commands lie between 0 and the target, so the speed nears those only at this rate."""
    lead: float
    """A limit applies this long before the car gets there."""
    coasting: float
    spacing: float
    crawl_speed: float
    start: float
    """The envelope has a limit every `spacing` from this place on."""
    halt: float
    ahead: float
    """The place to stop at, and the distance from which that matters."""
    cap: float
    stopping: bool
    easing: float
    """Unless 0, the rate at which the speed decays, just in time to be a crawl at the end."""


def speed_profile(
    course: Course,
    envelope: Array,
    lattice: Array,
    start: tuple[float, float],
    steps: int,
    compiled: bool = True,
) -> tuple[Array, list[float]]:
    """From a place and a speed: the speed at each sample, and each step's mean acceleration."""
    if kernel is None or not compiled:
        return _integrate(course, envelope.tolist(), lattice.tolist(), *start, steps)
    speeds, accelerations = np.empty(steps + 1), np.empty(steps)
    given = np.array(course, float), envelope, lattice
    kernel.profile(*start, steps, (*given, speeds, accelerations))
    return speeds, accelerations.tolist()


def _integrate(
    c: Course, envelope: list[float], lattice: list[float], s: float, v: float, steps: int
) -> tuple[Array, list[float]]:
    stopping, eager = c.stopping, round(c.response / c.period)
    settled = max(steps - 3 * eager, steps // 2)
    speeds, accelerations = [v], []
    for k in range(steps):
        left, a = c.halt - s - v * c.coasting, c.hardest
        # A plan that would end at a crawl ends in a stop, which later plans keep putting off.
        stopping = stopping or (2 * k > steps and v < c.crawl_speed) or left < 0.1 * c.spacing
        if not stopping:
            near = (s - c.start) / c.spacing
            far = near + v * c.lead / c.spacing
            cell = int(far)
            aim = envelope[cell] + (envelope[cell + 1] - envelope[cell]) * (far - cell)
            aim = min(aim, *envelope[int(near) : cell + 1])
            if left < c.ahead:
                aim = min(aim, math.sqrt(-2 * c.gentlest * left), left / (2 * c.response))
            a = c.quickest
            if aim < c.target or c.cap < c.target:
                a = min((aim - v) / c.response, max((c.cap - v) / c.response, c.gentlest), a)
                a = a if left < c.ahead else max(a, c.firmest)
            # The next plans will go on changing the speed. This one settles on the lattice
            # wherever that is safe, which makes the tube tighter and quicker to work out.
            if k >= eager and (a > -0.01 * v or (k >= settled and left > c.ahead)):
                goal = lattice[bisect_right(lattice, v * (1.01 if a > 0 else 1.000001)) - 1]
                a = 0.0 if goal < c.crawl_speed else (goal - v) / c.period
                a = min(max(a, c.gentlest), c.quickest)
            a = min(a, max((c.target - v) * c.fade, c.gentlest))
        decay = c.easing * (steps - k) * c.period - EASING_SPARE
        if c.easing and k >= eager and v * math.exp(-decay) > c.crawl_speed:
            a = min(a, -v * c.easing)
        a = max(a, c.hardest, -v * c.fade)
        s += c.period * (v + a * c.period / 2)
        v = max(v + a * c.period, 0.0)
        speeds.append(v)
        accelerations.append(a)
    return np.array(speeds), accelerations
