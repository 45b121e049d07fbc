"""The minimal-risk manoeuvre: firm steering for a car that is upset, while it slows down.

The gentle law is too slow to catch a sliding tail or a sudden pull. If the wheels keep their
declared timing, the prior's tuned gains can, once the wheels' effect is put right.
"""

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.control.design import Design
from riap_control.vehicle.estimation.handling import Handling
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.state import BoundedState

_FARTHEST = 0.15
"""Wheelbases of lateral error that count. More would ask for a turn that the steering rate cannot
undo in time."""


def manoeuvre_command(
    prior: Design, state: BoundedState, reference: Array, handling: Handling, known_offset: float
) -> float:
    """Before the actuator's limits. `reference` is the feed-forward's state for this moment."""
    gain, slide = handling.gain, handling.slide
    # Turned back by its slide, the car is an ordinary one. The offset then steers into the slide.
    offset = known_offset + handling.offset + slide
    effective = state.centre.copy()
    effective[b.HEADING] -= slide
    effective[b.SIDE_SPEED] += slide * state.speed
    effective[b.ANGLE :] = gain * effective[b.ANGLE :] + offset
    aimed = reference.copy()
    aimed[b.ANGLE :] = np.arctan(aimed[b.ANGLE :])
    error, farthest = effective - aimed, _FARTHEST * prior.car.config.vehicle.wheelbase
    error[b.LATERAL] = min(max(error[b.LATERAL], -farthest), farthest)
    gains = prior.gains.at(np.array([state.speed]), state.with_vy)[0]
    return float(aimed[b.COMMAND] + gains @ error - offset) / gain
