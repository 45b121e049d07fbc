"""A plan as the verifier judged it: its commands, and the tube that they lead to."""

import math
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.reach.problem import Prediction
from riap_control.vehicle.certify.conditions import Conditions
from riap_control.vehicle.certify.constraint_check import ConstraintCheck
from riap_control.vehicle.certify.domain import DEEPEST
from riap_control.vehicle.certify.problem import ProblemData, planned_speeds
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.speed_loop import SpeedCommand
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.signals import Tube

_LANE_SLOPE = 2.0
"""Times `bounds.lane`: the error of the lane's direction, if its place errs as a parabola does."""


@dataclass(frozen=True)
class Command:
    """What goes to the car."""

    steering: float
    speed: SpeedCommand


@dataclass(frozen=True)
class JudgedPlan:
    """It promises nothing by itself: only a `Certificate` does."""

    start: BoundedState
    data: ProblemData
    speed_commands: tuple[SpeedCommand, ...]
    conditions: Conditions
    prediction: Prediction
    check: ConstraintCheck
    enclosed_steps: int
    """For so many steps the prediction holds the car, whether or not that keeps the lane."""
    safe_steps: int
    """For so many steps it also keeps the lane. One more than the horizon means for ever."""

    def sample(self, time: float) -> int:
        """The one that is nearest to `time`."""
        return round((time - self.start.time) / self.data.car.config.control.period)

    def command(self, state: BoundedState) -> Command:
        """What the plan commands where `state` is measured, within its horizon or at its stop."""
        data, sample = self.data, self.sample(state.time)
        offset = data.estimate.steering_offset
        if not sample:
            return Command(math.atan(data.centre[b.COMMAND]) - offset, self.speed_commands[0])
        if sample > data.steps:
            return Command(state.centre.item(b.COMMAND + 1), self._speed_command(sample))
        tangent = data.gains[sample - 1] @ b.to_tangents(state.centre.tolist(), offset)
        tangent += self.conditions.schedule.known[sample - 1, b.ADD_COMMAND]
        return Command(math.atan(tangent) - offset, self._speed_command(sample))

    def _speed_command(self, sample: int) -> SpeedCommand:
        car, last = self.data.car, self.data.speed.item(-1)
        aim, limit = self.speed_commands[min(sample, self.data.steps - 1)]
        if sample + len(self.start.speed_commands) >= self.data.steps and not car.reaction_steps:
            # It acts after the horizon, so it must be what the terminal set assumes.
            braking = car.config.speed.emergency_deceleration
            return (0.0, braking) if last < car.crawl_speed else (last, limit)
        # A car that makes only a share of each change is asked for the same change again.
        obedient, expected = planned_speeds(car, self.start, self.speed_commands)
        acts = min(sample + len(self.start.speed_commands), self.data.steps)
        aim = aim and max(aim + float(expected[acts] - obedient[acts]), 0.0)
        return min(aim, max(self.speed_commands)[0]), limit

    def physical(self, outputs: Array) -> Array:
        """The five states of a `Tube`, from the predictor's outputs."""
        return b.to_angles(outputs[..., : b.PHYSICAL], self.data.estimate.steering_offset)

    @property
    def shown_steps(self) -> int:
        """The length of the tube that is published; 0 if it is too short to be of use."""
        car, steps = self.data.car, self.data.steps
        if self.enclosed_steps < (car.reaction_steps or steps):
            return 0
        safe = 0 < car.reaction_steps <= self.safe_steps
        return min(self.safe_steps if safe else self.enclosed_steps, steps)

    @property
    def margin(self) -> float:
        """The least distance from a wheel in the published tube to an edge; 0 without one."""
        steps = self.shown_steps
        return float(self.check.slack[:steps, 1:3].min()) if steps else 0.0

    def tube(self, sample: int = 0, shift: float = 0.0, terminal: bool = False) -> Tube | None:
        """What is left of the tube from `sample` on, with `shift` added to its times."""
        data, bounds, end = self.data, self.prediction, self.shown_steps + 1
        sample = min(sample, data.steps) if terminal else sample  # a stop's end holds for good
        if end <= max(sample, 1):
            return None
        part, count = slice(sample, end), end - sample
        rows = bounds.lower[part], bounds.upper[part], bounds.sweep_lower[-1:]
        states = self.physical(np.concatenate((*rows, bounds.sweep_upper[-1:])))
        lower, upper, ends = states[:count], states[count:-2], states[-2:].T
        if (apart := self._from_the_truth(part)) is not None:
            lower -= apart[:-1]
            upper += apart[:-1]
            ends += apart[-1, :, None] * (-1, 1)
        return Tube(
            data.car.config.control.period * np.arange(sample, end) + (self.start.time + shift),
            lower,
            upper,
            data.progress[part].copy(),
            data.speed[part].copy(),
            ends if terminal else None,
        )

    def _from_the_truth(self, part: slice) -> Array | None:
        """How far the true states may be from the predictor's: at these samples, then for ever."""
        data, pose = self.data, self.data.car.pose
        error = data.car.config.bounds.lane
        if not (error or pose.drift or pose.heading_drift or data.wheel_gap.item(-1)):
            return None
        rows = np.append(np.arange(part.start, part.stop), -1)
        apart = np.zeros((len(rows), b.PHYSICAL))
        apart[:, b.ANGLE] = data.wheel_gap[rows]
        along = self.conditions.along_track[rows]
        if pose.drift or pose.heading_drift:  # (3)
            moved = pose.drift / (1 - DEEPEST)
            along = along + moved
            reach = along.max()
            bend = data.lane.sharpest(data.progress.item(0) - reach, data.progress.item(-1) + reach)
            apart[:, : b.SIDE_SPEED] = pose.drift, pose.heading_drift + bend * moved
        if error:  # the true lane is not quite the given one
            ahead = np.maximum(data.progress[rows] + along - data.lane_seen_from, 0.0)
            apart[:, b.LATERAL] += error * ahead + data.lane.fit_error
            apart[:, b.HEADING] += error * _LANE_SLOPE
        return apart
