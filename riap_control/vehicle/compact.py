"""The car's step in the form in which the kernel carries it through the past, at half the cost.

The closed loop is the open one's sparse flow, followed by the feedback. A force acts on vy and the
yaw rate alone, so its two generators are nearly an impulse at the start of the step and one at its
end. What they differ by joins the residual. That is sound for any choice of impulses, and widens
the tube by a percent or two. kernel/compact.h reads the result.
"""

import numpy as np

from riap_control.arrays import Array
from riap_control.linear.table import Compact
from riap_control.linear.tube_problem import Models
from riap_control.vehicle import bicycle as b

COMPACT_FROM = 2.5
"""Crawl speeds. Below, the tyres settle within a step, and the impulses fit too badly."""
_TYRES = slice(b.SIDE_SPEED, b.ANGLE)
_FORCES = slice(b.FRONT_FORCE, b.GENERATED)


def compact_loop(opened: Models, gains: Array, closed: Models) -> Compact:
    """The loop `closed`, which is `bicycle.closed_loop(opened, gains)`."""
    flow, states = opened.transition, gains.shape[1]
    # |λ late| + |λ early| is the larger of |λ mean| and |λ slope|.
    late, early = (opened.mean - opened.slope) / 2, (opened.mean + opened.slope) / 2

    at_end = np.zeros_like(late)
    at_end[..., _TYRES, :] = late[..., _TYRES, :]
    at_end[..., b.YAW_RATE, b.PUSH] = at_end[..., b.SIDE_SPEED, b.TWIST] = 0.0
    pushed = at_end[..., b.SIDE_SPEED, _FORCES]
    twist = _quotient(at_end[..., b.YAW_RATE, _FORCES], pushed)
    at_end[..., b.YAW_RATE, _FORCES] = twist * pushed
    carried = flow @ at_end
    share = _quotient((carried * early).sum(axis=-2), (carried * carried).sum(axis=-2))

    residual = closed.residual.copy()
    for missed in (late - at_end, early - carried * share[..., None, :]):
        missed[..., b.COMMAND : b.COMMAND + 1, :] += gains[:, None, None, :] @ missed
        residual[..., : b.GENERATED] += np.abs(missed)
    sizes = np.abs(at_end[..., b.SIDE_SPEED, :])
    sizes[..., b.TWIST] = np.abs(at_end[..., b.YAW_RATE, b.TWIST])

    values = (
        flow[..., :1, b.HEADING],
        *(flow[..., : b.ANGLE, column] for column in (b.SIDE_SPEED, b.YAW_RATE)),
        *(flow[..., : b.PHYSICAL, column] for column in (b.ANGLE, -2, -1)),
        twist,
        sizes,
        sizes * np.abs(share),
        np.broadcast_to(gains[:, None], (*flow.shape[:2], states)),
    )
    return Compact(np.concatenate(values, axis=-1), residual)


def _quotient(above: Array, below: Array) -> Array:
    """0 where there is no force, as at a crawl."""
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)
