"""What a plan is made from, and what it consists of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.vehicle.certify.model_bank import Loop, ModelBank
from riap_control.vehicle.control.feed_forward import Reference
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.signals import Estimate


@dataclass(frozen=True)
class ProblemData:
    """All that a plan is made from."""

    design: ModelBank
    with_vy: bool
    lane: Lane
    reference: Reference
    estimate: Estimate
    state: Array
    """The measured state, in tangents; its `COMMAND` entry is still to be chosen."""
    radius: Array
    """The true state is within this of `state`."""
    errors: Array
    """Bounds on the measurements to come."""
    first_range: tuple[float, float]
    """The tangents that the first command may have."""
    smoothing: tuple[float, float] = (0.0, 0.0)
    """As in `BoundedState`."""

    @property
    def loop(self) -> Loop:
        return self.design.loops[self.with_vy]

    @cached_property
    def rows(self) -> NDArray[np.int64]:
        """The design's row for each step, and a last one for all time after the tube."""
        speed = self.reference.speed
        return self.design.index((speed + np.concatenate((speed[1:], speed[-1:]))) / 2)

    @cached_property
    def gains(self) -> Array:
        """The loop's gains in those rows."""
        return self.loop.gains.take(self.rows, axis=0)


@dataclass(frozen=True)
class Policy:
    """The command now, and `gains[k] @ measured state + offsets[k]` at sample k + 1."""

    first: float
    gains: Array
    offsets: Array
