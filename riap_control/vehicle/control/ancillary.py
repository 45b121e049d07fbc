"""The first mode: feed-forward plus feedback around the reference. The predictor judges it."""

import numpy as np

from riap_control.arrays import Array
from riap_control.compiled import kernel
from riap_control.vehicle.certify.problem import Policy, ProblemData
from riap_control.vehicle.model import bicycle as b


def feedback_policy(now: ProblemData, compiled: bool = True) -> Policy:
    """A car that is nearly at rest keeps part of its last command."""
    given = now.gains, now.design.authority.take(now.rows), now.reference.state, now.state
    if kernel is None or not compiled:
        wanted, gains, offsets = _policy(*given)
    else:
        gains, offsets = np.empty(now.gains.shape), np.empty(len(now.gains))
        wanted = kernel.policy(*gains.shape, (*given, gains, offsets))
    wanted += gains.item(b.LATERAL) * now.smoothing[0] + gains.item(b.HEADING) * now.smoothing[1]
    return Policy(float(min(max(wanted, now.first_range[0]), now.first_range[1])), gains, offsets)


def _policy(
    gains: Array, authority: Array, reference: Array, measured: Array
) -> tuple[float, Array, Array]:
    aimed = np.concatenate((reference[1:], reference[-1:]))
    offsets = authority * aimed[:, b.COMMAND] - (gains * aimed).sum(axis=1)
    wanted = authority[0] * reference[0, b.COMMAND] + (1 - authority[0]) * measured[b.COMMAND + 1]
    held = gains.copy()
    held[:, b.COMMAND + 1] += 1 - authority
    return float(wanted + gains[0] @ (measured - reference[0])), held, offsets
