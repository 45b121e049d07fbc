"""Interval prediction from x0 under the system's input, by any of the three predictors."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError, NegativeResult
from riap_control.linear import sets
from riap_control.linear.forms import ExtendedForm, simple_form
from riap_control.linear.integrator import Integrator
from riap_control.linear.metzler import enhanced_forms
from riap_control.linear.reach import BUDGET, looseness, reach
from riap_control.linear.system import System

UNBOUNDED = 1e300
"""Stands for infinity, which JSON lacks, once a predictor has overflowed."""


@dataclass(frozen=True)
class Intervals:
    """Bounds on x at each time: `lower` and `upper` are (k, p)."""

    time: Array
    lower: Array
    upper: Array
    looseness: float | None = None
    """From the tight predictor: the largest ratio of its width to that of states really reached."""

    @property
    def unbounded_from(self) -> float | None:
        """The first time at which a bound has overflowed."""
        lost = ((self.lower <= -UNBOUNDED) | (self.upper >= UNBOUNDED)).any(axis=1)
        return float(self.time[lost][0]) if lost.any() else None


def predict(system: System, method: str = "tight", budget: float = BUDGET) -> Intervals:
    """`budget` limits the tight predictor's processor time, in seconds.

    Raises `NegativeResult` if `method` is `enhanced` and no Metzler transform is found.
    """
    system = system.driven()
    start, times = system.array("x0"), system.times("horizon")
    ratio = None
    if method == "simple":
        boxes = follow(simple_form(system), system)
    elif method == "enhanced":
        boxes = follow(enhanced_forms(system)[0], system)
    elif method == "tight":
        found = reach(system, budget)
        boxes = found.boxes
        with suppress(NegativeResult):  # It is the better one where a mode is very fast.
            boxes = sets.intersect(boxes, follow(enhanced_forms(system, sharp=True)[0], system))
        ratio = min(looseness(boxes, found.reached), UNBOUNDED)
    else:
        raise InputError(f"method: must be simple, enhanced or tight, not {method!r}")
    boxes = _finite(boxes)
    boxes[0] = start
    return Intervals(times, boxes[..., 0], boxes[..., 1], ratio)


def follow(form: ExtendedForm, system: System) -> Array:
    """The (k, p, 2) boxes of x that `form` predicts."""
    step, count = system.seconds("step"), system.count("horizon")
    integrator = Integrator(form, step)
    path = np.full((count + 1, 2 * system.states), np.nan)
    path[0] = form.enclose(system.array("x0"))
    for k, delta in enumerate(form.delta(system.closed_loop().omega.steps(0.0, step, count))):
        following, _ = integrator.advance(path[k], np.zeros(system.inputs), delta)
        if not np.all(np.abs(following) < UNBOUNDED):
            break
        path[k + 1] = following
    with np.errstate(all="ignore"):
        return _finite(form.box(path))


def _finite(boxes: Array) -> Array:
    return np.where(np.abs(boxes) < UNBOUNDED, boxes, [-UNBOUNDED, UNBOUNDED])
