"""A car in steady cornering on the centre line of an arc, as the verifier judges it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riap_control.config import Config
from riap_control.vehicle.certify.verify import Certificate, Rejection
from riap_control.vehicle.control.ancillary import Task, feedback_policy
from riap_control.vehicle.control.design import Design
from riap_control.vehicle.control.enclosure import EnclosureSearch
from riap_control.vehicle.control.stop_profile import early_stop
from riap_control.vehicle.control.trial import steady_task
from riap_control.vehicle.fault import Fault
from riap_control.vehicle.lane import Lane, fit_lane
from riap_control.vehicle.model.car import Car

_RUN_UP = 10  # wheelbases of lane behind the car, and past its plan
_GUESSES = 5  # searches for an enclosure, after which a tube counts as having no bound


class Use(NamedTuple):
    """The most that a tube takes, at any time. Infinite where no bound on it is found."""

    room: float
    """m, of the room between a wheel of a centred car and the edge."""
    rate: float
    """As a share of `steering.max_rate`."""


class SteadyBend:
    """`radius` is infinite for a straight. The lane ends `reach` ahead of the car."""

    def __init__(
        self,
        config: Config,
        radius: float,
        width: float,
        fastest: float,
        with_vy: bool,
        reach: float = math.inf,
    ) -> None:
        self.radius, self.width, self.room = radius, width, (width - config.vehicle.width) / 2
        self._with_vy, self._start = with_vy, _RUN_UP * config.vehicle.wheelbase
        self._max_rate, car = config.steering.max_rate, Car.of(config)
        steps = car.longest_stop if car.verifies_stop else 1.5 * car.steps
        ahead = min(self._start + fastest * steps * config.control.period, reach)
        config = replace(config, lane=replace(config.lane, width=width))
        self._lane = _arc(config, radius, self._start + ahead, self._start)

    def fault(self, design: Design, speed: float) -> Fault | None:
        """Why the feedback is not certified at this speed."""
        faults = []
        for task in self._tasks(design, speed):
            verdict = EnclosureSearch(design.car).judge(task, feedback_policy(task))
            if isinstance(verdict, Certificate):
                return None
            faults.append(verdict.fault)
        return faults[0]

    def use(self, design: Design, speed: float) -> Use:
        """Of the plan that fits best, whether or not it fits."""
        return min(map(self._use, self._tasks(design, speed)), key=self.load)

    def load(self, use: Use) -> float:
        """Above 1 the tube does not fit."""
        return max(use.room / self.room, use.rate)

    def _tasks(self, design: Design, speed: float) -> Iterator[Task]:
        """The plans that the controller would try."""
        place = design, self._with_vy, self._lane, self._start, speed
        yield steady_task(*place)
        if commands := early_stop(design.car, speed, (speed, design.car.hardest)):
            yield steady_task(*place, commands)

    def _use(self, task: Task) -> Use:
        car = task.design.car
        search, policy = EnclosureSearch(car), feedback_policy(task)
        needed = car.reaction_steps or len(task.speed_commands) + 1
        # The search stops at the first broken limit, so the rest of the tube takes more rounds.
        for _ in range(_GUESSES):
            verdict: Certificate | Rejection = search.judge(task, policy)
            plan = verdict.plan
            if plan and min(plan.check.within_enclosure, plan.conditions.valid_steps) >= needed:
                _, *axles, rate = plan.check.slack[:needed].min(axis=0).tolist()
                return Use(self.room - min(axles), 1 - rate / self._max_rate)
        return Use(math.inf, math.inf)


def _arc(config: Config, radius: float, length: float, start: float) -> Lane:
    """It runs diagonally at `start`, where the errors of x and y add up."""
    along = np.linspace(0.0, min(length, math.tau * radius), 241)
    if math.isinf(radius):
        points = along.astype(complex)
    else:
        points = -1j * radius * np.expm1(1j * (along - start) / radius)
    points *= np.exp(1j * math.pi / 4)
    return fit_lane(np.column_stack((points.real, points.imag)), config=config)
