"""The first mode: feed-forward plus the tuned feedback around the reference."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.vehicle.certify.problem import in_tangents
from riap_control.vehicle.control.design import Design, Loop
from riap_control.vehicle.control.feed_forward import Reference
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.speed_loop import SpeedCommand
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.signals import Estimate


@dataclass(frozen=True)
class Task:
    """What the steering of one plan is chosen for. Angles of the wheels are tangents."""

    state: BoundedState
    estimate: Estimate
    design: Design
    speed_commands: list[SpeedCommand]
    reference: Reference
    rows: NDArray[np.int64]
    first_range: tuple[float, float]
    """The first commands that keep the steering limits."""

    @property
    def loop(self) -> Loop:
        return self.design.loops[self.state.with_vy]


@dataclass(frozen=True)
class Policy:
    """As in `Proposal`."""

    first: float
    offsets: Array


def feedback_policy(task: Task) -> Policy:
    gains, authority = task.loop.bank.gains.take(task.rows, 0), task.design.authority[task.rows]
    aimed = task.reference.state
    aimed = np.concatenate((aimed, aimed[-1:]))
    # The first command is made as the later ones are, with the first step's gains.
    gains, authority = np.concatenate((gains[:1], gains)), np.append(authority[0], authority)
    offsets = authority * aimed[:, b.COMMAND] + (1 - authority) * aimed[:, b.COMMAND + 1]
    offsets -= (gains * aimed).sum(axis=1)
    first = offsets[0] + gains[0] @ in_tangents(task.state, task.estimate.steering_offset)[0]
    return Policy(min(max(float(first), task.first_range[0]), task.first_range[1]), offsets[1:])
