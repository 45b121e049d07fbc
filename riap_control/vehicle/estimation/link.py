"""How Θ̂ travels from an estimator to a keeper that runs apart from it.

The nodes and the simulator both follow these rules, so what is simulated is what is deployed.
"""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.signals import Estimate

PUBLISH_INTERVAL = 0.1
"""s of the measurements' time. Θ̂ changes slowly, and a new fault does not wait for this."""


class PublishSchedule:
    """Says when the estimate is sent: ten times a second, and whenever its fault changes."""

    def __init__(self) -> None:
        self._sent_at = -math.inf
        self._fault = ""

    def is_due(self, stamp: float, estimate: Estimate) -> bool:
        recent = 0 <= stamp - self._sent_at < PUBLISH_INTERVAL - 1e-6
        return not recent or estimate.fault != self._fault

    def sent(self, stamp: float, estimate: Estimate) -> None:
        self._sent_at, self._fault = stamp, estimate.fault


def misses_prior(box: Array, prior: Array) -> Array:
    """For each axle, whether the two ranges have no stiffness in common."""
    return np.asarray((box[:, 1] < prior[:, 0]) | (box[:, 0] > prior[:, 1]))


def hull(box: Array, other: Array) -> Array:
    """The smallest box that holds both."""
    return np.column_stack((np.minimum(box, other)[:, 0], np.maximum(box, other)[:, 1]))


def received_box(box: Array, prior: Array) -> Array:
    """Where a received box misses the prior, either may be wrong, so the result holds both."""
    return np.where(misses_prior(box, prior)[:, None], hull(box, prior), box)
