"""The paper's continuous preliminary feedback, carried out by sampled and delayed commands."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.linear.integrator import hold
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.paper.model import PaperModel


@dataclass(frozen=True)
class Outlook:
    """The nominal motion from a measurement until the next command starts to act."""

    time: float
    progress: float
    states: Array
    """(delay steps + 1, 5), one period apart."""
    curvatures: Array
    """The lane's at each of those instants."""
    means: Array
    """The lane's mean curvature over the period that follows each."""


class InnerLoop:
    """Remembers the commands that are still inside the delay."""

    def __init__(self, config: Config, model: PaperModel) -> None:
        self._model, self._steering = model, config.steering
        # The lower half integrates the state, which gives its mean over a period.
        block = np.block([[model.nominal, np.zeros((5, 5))], [np.eye(5), np.zeros((5, 5))]])
        transition, response = hold(block, model.period)
        drives = np.column_stack([model.input, -model.speed * np.eye(5)[1]])
        both = np.hstack([transition[:, :5], response[:, :5] @ drives])
        self._advance, self._mean = both[:5], both[5:] / model.period
        self._tolerance = model.prediction_error(np.eye(5), model.period) + model.noise
        self._sent: deque[float] = deque(maxlen=model.delay_steps)
        self.expected: Array | None = None
        """The nominal state one period after the last measurement."""

    @property
    def is_primed(self) -> bool:
        """Whether every command inside the delay is known."""
        return len(self._sent) == self._model.delay_steps

    def forget(self) -> None:
        self._sent.clear()
        self.expected = None

    def surprise(self, state: Array) -> int | None:
        """The component, if any, that is further from the expected state than the bounds allow."""
        if self.expected is None:
            return None
        shares = np.abs(state - self.expected) / (self._tolerance + 1e-12)
        return int(shares.argmax()) if shares.max() > 1 else None

    def look_ahead(self, lane: Lane, time: float, progress: float, state: Array) -> Outlook:
        model = self._model
        length = model.speed * model.period
        along = progress + length * np.arange(model.delay_steps + 2.0)
        means = np.diff(lane.heading(along)) / length
        commands = [state[4]] * (model.delay_steps - len(self._sent)) + list(self._sent)
        states = [state]
        for command, curvature in zip(commands, means, strict=False):
            states.append(self._advance @ np.append(states[-1], (command, curvature)))
        return Outlook(time, progress, np.array(states), lane.curvature(along[:-1]), means)

    def command(self, outlook: Outlook, v: float) -> float:
        """The mean of the ideal command over the period in which this one will act."""
        model, curvature = self._model, outlook.means[-1]
        free = self._mean @ np.append(outlook.states[-1], (0.0, curvature))
        wanted = model.gain @ (free - model.steady * curvature) + model.steady[4] * curvature + v
        return float(wanted / (1 - model.gain @ self._mean[:, 5]))

    def rough_command(self, outlook: Outlook, speed: float) -> float:
        """The preliminary feedback on the measured state, for speeds that the model is not for."""
        model = self._model
        steady = model.steady * outlook.means[-1] * [1, 1, 1, speed / model.speed, 1]
        return float(model.gain @ (outlook.states[0] - steady) + steady[4])

    def limited(self, outlook: Outlook, command: float) -> float:
        """`command`, kept within the angle and the rate that the actuator can follow."""
        steering, angle = self._steering, outlook.states[-1, 4]
        gap = max(steering.max_rate * steering.time_constant - self._tolerance[4], 0.0)
        command = np.clip(command, angle - gap, angle + gap)
        return float(np.clip(command, -steering.max_angle, steering.max_angle))

    def send(self, outlook: Outlook, command: float) -> None:
        primed = self.is_primed
        acting = self._sent[0] if self._sent else command
        self._sent.append(command)
        following = self._advance @ np.append(outlook.states[0], (acting, outlook.means[0]))
        self.expected = following if primed else None
