"""The data of one proof, worked out from the state, the estimate, the lane and the commands.

Numbers in brackets are the equations of docs/safety-case.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.certify.proposal import STEERING_RATE, Proposal
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.servo import Past
from riap_control.vehicle.model.speed_loop import SpeedCommand
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.signals import Estimate

_SPEED_ERROR_TIME = 1.0
"""s at full size. Load transfer is allowed for as if the speed's error could build up so soon."""
_WINDING = 1.5
"""Progress along the lane for each metre that the car rolls, at the most."""
_Start = tuple[Array, Array]


@dataclass(frozen=True)
class ProblemData:
    """Arrays have an entry for each sample, from now to the horizon."""

    car: Car
    bank: ModelBank
    lane: Lane
    estimate: Estimate
    steering_rate: Array
    """What the wheel gap allows for."""
    unevenness: float
    """The tube's steering rate counts so many times: over 1 if a servo's commands are uneven."""
    wheel_gap: Array
    """rad from the modelled actuator to the true one."""
    wheel_error: Array
    """The same to the road wheels, with the offset's error and the backlash."""
    bank_error: Array
    """The bank is within this of the estimate's."""
    load_error: Array
    """(samples, 2): the share by which load transfer can move each stiffness from the model's."""
    centre: Array
    radius: Array
    """The state in the localiser's frame, in tangents, is within this of `centre`."""
    start: tuple[Array, Array]
    """The same two, with the states that `servo_loop` adds."""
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
    roll_out: float
    """Under `stop`: the lane past the last sample on which the car must come to rest. Else 0, and
    the lane is taken to go on as it is there."""
    lane_seen_from: float
    reference: Array
    rows: NDArray[np.int64]
    gains: Array
    """The bank's speed for each step, and its gains."""
    models: NDArray[np.int64]
    """Its model for each step."""

    @property
    def steps(self) -> int:
        return len(self.speed) - 1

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
        levels, load_error = _load_error(bank, speed, free)
        wheels = (_servo if car.servo else _lag)(state, estimate, proposal, (centre, radius))
        rate, unevenness, gap, start = wheels
        return cls(
            car, bank, lane, estimate, rate, unevenness, gap,
            gap + (estimate.steering_offset_error + bounds.backlash),
            _bank_error(car, estimate, speed), load_error, centre, radius, start, state.errors,
            speed, speed_error, free, progress, lane.heading(progress),
            lane.curvature_at(progress.item(-1)), _roll_out(car, speed, speed_error),
            state.lane_seen_from, np.ascontiguousarray(proposal.reference), rows,
            bank.gains.take(rows, axis=0), levels * len(bank.speeds) + rows,
        )  # fmt: skip


def _lag(
    state: BoundedState, estimate: Estimate, proposal: Proposal, start: _Start
) -> tuple[Array, float, Array, _Start]:
    """(4): the fields `steering_rate`, `unevenness`, `wheel_gap` and `start`."""
    car, rate = proposal.bank.car, proposal.enclosure[STEERING_RATE]
    rate = _fastest_steering(car, state.past_rate, rate) if car.gap_memory else rate
    return rate, 1.0, np.full(len(rate), state.wheel_gap) + car.gap_at(rate), start


def _servo(
    state: BoundedState, estimate: Estimate, proposal: Proposal, start: _Start
) -> tuple[Array, float, Array, _Start]:
    """(5)-(7): the same for a second-order servo, whose start the past commands alone decide."""
    car, offset = proposal.bank.car, estimate.steering_offset
    servo, history, past = car.servo, state.history, servo_past(state, estimate, proposal)
    assert servo and history and past
    # Past commands are angles, and the tube has the rate of their tangents, which is the larger.
    given = math.tan(min(max(map(abs, history.angles)) + abs(offset), b.STEEPEST))
    rate = _fastest_steering(car, past.rate * (1 + given**2), proposal.enclosure[STEERING_RATE])
    wheels = np.abs(proposal.reference[:, b.ANGLE])
    wheels = np.maximum(wheels, np.append(wheels[1:], 0.0)) + proposal.enclosure[b.ANGLE]
    furthest = np.maximum(np.maximum.accumulate(wheels) + rate * servo.lead, given)
    gap = servo.gap(rate, furthest, car.config.bounds.actuator) + (state.wheel_gap + past.gap)

    angle, turning = servo.state(history, state.time, offset)
    fastest = min(rate.item(-1), servo.rate * (1 + furthest.item(-1) ** 2))
    centre, radius = np.append(start[0], (turning, 0.0)), np.append(start[1], (0.0, fastest))
    centre[b.ANGLE], radius[b.ANGLE] = angle, 0.0
    return rate, past.unevenness, gap, (centre, radius)


def servo_past(state: BoundedState, estimate: Estimate, proposal: Proposal) -> Past | None:
    servo, first = proposal.bank.car.servo, math.atan(proposal.first) - estimate.steering_offset
    return servo.past(state.history, state.time, first) if servo and state.history else None


def _fastest_steering(car: Car, past: float, rates: Array) -> Array:
    """The steering rate up to each step, past commands and early ones included."""
    fastest = np.maximum.accumulate(np.maximum(rates, past))
    return fastest.take(np.arange(len(rates)) + car.gap_lead, mode="clip")


def _roll_out(car: Car, speed: Array, error: Array) -> float:
    """A guess, which the standstill terminal set checks."""
    if not car.verifies_stop:
        return 0.0
    fastest, delay = (
        speed.item(-1) + error.item(-1),
        (car.delay_steps + 1) * car.config.control.period,
    )
    return (
        _WINDING * ((fastest + car.pose.drift_rate) * delay + car.stopping_distance(fastest)) + 1e-3
    )


def _bank_error(car: Car, estimate: Estimate, speed: Array) -> Array:
    """(8). A stop is on the real road. Other terminal sets are for a road with the present bank."""
    config = car.config
    if estimate.is_level:
        return np.zeros(len(speed))
    changed = config.bounds.bank_rate * config.control.period * np.arange(1, len(speed) + 1)
    widest = max(config.estimator.max_bank + abs(estimate.bank), estimate.bank_error)
    error = np.minimum(estimate.bank_error + changed, widest)
    stops = speed.item(-1) < car.crawl_speed and config.bounds.bank_rate > 0
    error[-1] = widest if stops else estimate.bank_error
    return np.asarray(error)


def _load_error(bank: ModelBank, speed: Array, free: float) -> tuple[NDArray[np.int64], Array]:
    """(9): each step's level of braking, and `load_error`. `free` is what others may add."""
    car = bank.car
    planned = np.zeros(len(speed))
    planned[:-1] = (speed[1:] - speed[:-1]) / car.config.control.period
    levels = bank.levels(planned)
    bounds, mean = car.config.bounds, np.abs(planned) + free * (car.config.speed.mode == "own")
    spread = np.minimum(car.speed_loop.bow * mean, np.maximum(car.hardest - mean, mean))
    spread += (mean + spread) * (bounds.speed_scale / (1 - bounds.speed_scale))
    spread += free + bounds.speed / (_SPEED_ERROR_TIME * car.scale)
    transfer, modelled = np.array(car.load_transfer), bank.loads.take(levels, axis=0)
    loaded = np.abs(1 + planned[:, None] * transfer - modelled) + spread[:, None] * np.abs(transfer)
    return levels, np.maximum(loaded, np.abs(modelled - 1)) / modelled


def planned_speeds(
    car: Car, state: BoundedState, commands: Sequence[SpeedCommand]
) -> tuple[Array, Array]:
    """The speeds that these commands ask for, and those that the tube is made for.

    The `reaction` guarantee assumes nothing of the commands, so it centres on the present speed.
    """
    loop = car.speed_loop
    obedient = loop.obedient_speeds(
        state.speed, [*state.speed_commands, *commands][: len(commands)]
    )
    if car.reaction_steps:
        return obedient, np.full(len(obedient), state.speed)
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
