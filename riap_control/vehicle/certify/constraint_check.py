"""Holds a tube against its limits and its enclosure. The kernel has a compiled twin."""

from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.compiled import kernel
from riap_control.reach.problem import Prediction
from riap_control.vehicle.certify.conditions import Conditions
from riap_control.vehicle.certify.constraints import LIMITED
from riap_control.vehicle.certify.domain import ALLOWED
from riap_control.vehicle.control.enclosure import HEADROOM, EnclosureGuess
from riap_control.vehicle.model import bicycle as b

_STEERING = slice(LIMITED.start, LIMITED.stop, 3)
"""The command and the steering rate, among the outputs; every third of those with limits."""


class ConstraintCheck(NamedTuple):
    """A number that is NaN fails every test here."""

    slack: Array
    """How far the tube stays within the limits on the outputs `LIMITED`."""
    used: Array
    """Its distance from the reference, in the form of an allowance."""
    following: Array
    """The usual guess at the next allowance."""
    exceeded: int
    """The first entry of the flattened `slack` that is negative, or its size."""
    outside: int
    """The first step that is not strictly inside the allowance, or the count of steps."""
    unsaturated: bool
    """The tube keeps the steering limits up to the horizon."""
    steerable: bool
    """Its centre keeps them."""
    margin: float
    """The least slack of the axles up to the horizon."""
    spare: float
    """The least slack of the terminal bound, as a share of half the room between its limits."""


def examine(
    tube: Prediction,
    given: Conditions,
    allowance: EnclosureGuess,
    rate: float,
    compiled: bool = True,
) -> ConstraintCheck:
    """`rate` is a steering rate that the first step may have, besides those in the tube.

    It widens the tube's swept heading by the lane's wiggle, in place.
    """
    if kernel is None or not compiled:
        return _examine(tube, given, allowance, rate)
    rows = len(given.stray)
    results = np.empty((rows, 4)), np.empty(allowance.sizes.shape), np.empty(allowance.sizes.shape)
    arrays = (
        tube.lower, tube.upper, tube.centre, tube.later, given.schedule.origin, given.lower,
        given.upper, given.wiggle, given.stray, allowance.sizes, allowance.floor, allowance.ceiling,
        tube.sweep_lower, tube.sweep_upper, *results,
    )  # fmt: skip
    return ConstraintCheck(
        *results, *kernel.findings(rows, allowance.early, HEADROOM, rate, arrays)
    )


def _examine(
    tube: Prediction, given: Conditions, allowance: EnclosureGuess, rate: float
) -> ConstraintCheck:
    lower, upper, origin = given.lower, given.upper, given.schedule.origin
    tube.sweep_lower[:, b.HEADING] -= given.wiggle
    tube.sweep_upper[:, b.HEADING] += given.wiggle
    reach = np.maximum(tube.sweep_upper - origin, origin - tube.sweep_lower)
    used = np.vstack((reach.T[ALLOWED], given.stray))

    low, high = tube.sweep_lower[:, LIMITED].copy(), tube.sweep_upper[:, LIMITED].copy()
    # Commands exist only at the samples, and the wheels are fastest just as one arrives.
    low[:, ::3], high[:, ::3] = tube.lower[:, _STEERING], tube.upper[:, _STEERING]
    low[-1, ::3], high[-1, ::3] = tube.later[:, _STEERING]
    high[0, 3] = np.maximum(high[0, 3], rate)
    slack = np.minimum(upper - high, low - lower)
    kept, inside = slack >= 0, (used < allowance.sizes).all(axis=0)
    steering = tube.centre[:, _STEERING]
    with np.errstate(all="ignore"):
        spare = np.where(kept[-1], 2 * slack[-1] / (upper[-1] - lower[-1]), -1.0)
    return ConstraintCheck(
        slack,
        used,
        allowance.after(used),
        int(np.append(kept, False).argmin()),
        int(np.append(inside, False).argmin()),
        bool(kept[:-1, ::3].all()),
        bool(((lower[:, ::3] <= steering) & (steering <= upper[:, ::3])).all()),
        float(slack[:-1, 1:3].min()),
        float(spare.min()),
    )
