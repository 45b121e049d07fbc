"""The data of one proof, worked out from the state, the estimate, the lane and the commands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.certify.proposal import Proposal
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.speed_loop import SpeedCommand
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.signals import Estimate


@dataclass(frozen=True)
class ProblemData:
    """Arrays have an entry for each sample, from now to the horizon."""

    car: Car
    bank: ModelBank
    lane: Lane
    estimate: Estimate
    wheel_error: float
    """rad from the modelled wheels to the true ones: the offset's error, the gap and backlash."""
    centre: Array
    radius: Array
    """The true state, in tangents, is within this of `centre`."""
    errors: Array
    """Bounds on the measurements to come."""
    speed: Array
    speed_error: Array
    """Through the step after each sample, the true speed is within this of the planned one."""
    acceleration_error: float
    """m/s²: how fast the speed may change on top of the plan, under the `reaction` guarantee."""
    progress: Array
    heading: Array
    end_curvature: float
    """The lane's, at `progress`."""
    lane_seen_from: float
    reference: Array
    rows: NDArray[np.int64]
    gains: Array
    """The bank's row for each step, and its gains."""

    @classmethod
    def of(cls, state: BoundedState, estimate: Estimate, proposal: Proposal) -> "ProblemData":
        bank, car, lane = proposal.bank, proposal.bank.car, state.lane
        bounds = car.config.bounds
        obedient, speed = planned_speeds(car, state, proposal.speed_commands)
        speed_error = np.full(len(speed), car.speed_error(speed.max()))
        free, period = 0.0, car.config.control.period
        if car.reaction_steps:
            free = bounds.acceleration
            gained = free * period * np.arange(1, len(speed) + 1)
            if car.config.speed.mode == "own":  # the keeper's own braking may be harder
                # Its speed loop acts on the measured speed, which may have the wrong scale.
                changes = (obedient - state.speed) / (1 - bounds.speed_scale)
                free = max(free, float(np.abs(np.diff(changes)).max()) / period)
                own = np.maximum.accumulate(np.abs(changes))
                gained = np.maximum(gained, np.append(own[1:], own[-1]))
            speed_error += gained
        progress = proposal.progress + (state.progress - proposal.progress[0])
        centre, radius = in_tangents(state, estimate.steering_offset)
        centre[b.COMMAND] = proposal.first
        rows = bank.nearest(speed)
        wheel_error = estimate.steering_offset_error + state.wheel_gap + bounds.backlash
        return cls(
            car, bank, lane, estimate, wheel_error, centre, radius, state.errors, speed,
            speed_error, free, progress, lane.heading(progress),
            lane.curvature_at(progress.item(-1)), state.lane_seen_from,
            np.ascontiguousarray(proposal.reference), rows, bank.gains.take(rows, axis=0),
        )  # fmt: skip


def planned_speeds(
    car: Car, state: BoundedState, commands: Sequence[SpeedCommand]
) -> tuple[Array, Array]:
    """The speeds that these commands ask for, and those that the tube is made for.

    The `reaction` guarantee assumes nothing of the commands, so it centres on the present speed.
    """
    loop = car.speed_loop
    obedient = loop.obedient_speeds(state.speed, [*state.speed_commands, *commands][: car.steps])
    if car.reaction_steps:
        return obedient, np.full(car.steps + 1, state.speed)
    return obedient, loop.expected_speeds(obedient, state.speed_response, max(commands)[0])


def in_tangents(state: BoundedState, offset: float) -> tuple[Array, Array]:
    """The state's centre and radius in the model's form, with no command yet."""
    angles, radius = state.centre.tolist(), state.radius.tolist()
    centre = b.to_tangents(angles, offset)
    for i in range(b.ANGLE, len(centre)):
        if radius[i]:
            furthest = min(abs(angles[i] + offset) + radius[i], b.STEEPEST)
            radius[i] = abs(math.tan(furthest) - abs(centre[i]))
    centre[b.COMMAND] = radius[b.COMMAND] = 0.0
    return np.array(centre), np.array(radius)
