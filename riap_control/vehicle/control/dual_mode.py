"""The dual-mode policy: the feedback if that is certified and gentle, and else the QP's plan."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riap_control.vehicle.certify.plan import JudgedPlan
from riap_control.vehicle.certify.verify import Certificate, Rejection
from riap_control.vehicle.control import qp
from riap_control.vehicle.control.ancillary import Policy, Task, feedback_policy
from riap_control.vehicle.control.enclosure import EnclosureSearch
from riap_control.vehicle.control.hand_back import hand_back, with_extra
from riap_control.vehicle.control.tube_mpc import is_gentle, optimised_policy
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car

_HAND_BACK_RATE = 0.5
"""The share of the rate limit that a hand-back may plan to use. Bends and noise get the rest."""
_HANDED_BACK = 1e-4  # rad: so little of another controller's command is dropped at once


class Choice(NamedTuple):
    verdict: Certificate | Rejection
    optimised: bool
    feedback: JudgedPlan | None
    """The feedback's plan, whichever was chosen."""
    unfit_step: int | None = None
    """Where the feedback's tube fails, if the car's present errors are not the cause."""


class DualModePolicy:
    def __init__(self, car: Car) -> None:
        self._car, self._search = car, EnclosureSearch(car)
        self._guard_search = EnclosureSearch(car)
        self._other = 0.0, np.zeros(0)
        """When another controller's command last passed, and the hand-back from there."""
        qp.warm_up(car.config.control.solver)

    def guard(self, task: Task, angle: float) -> Certificate | Rejection:
        """The verdict on another controller's command, from which the feedback then takes over."""
        first = math.tan(angle := angle + task.estimate.steering_offset)
        if not (abs(angle) < math.pi / 2 and task.first_range[0] <= first <= task.first_range[1]):
            return Rejection(Fault(Code.PROPOSAL_TOO_QUICK))
        own = feedback_policy(task)
        extra = hand_back(task, first - own.first)
        verdict = self._guard_search.judge(task, with_extra(own, first, extra[1:]))
        if isinstance(verdict, Rejection):
            return verdict
        commands = verdict.plan.prediction.centre[:, b.COMMAND] - task.reference.state[:, b.COMMAND]
        most = _HAND_BACK_RATE * self._car.full_rate * self._car.config.control.period
        if np.abs(np.diff(commands)).max() > most:
            return Rejection(Fault(Code.PROPOSAL_TOO_FAR))
        self._other = task.state.time, extra
        return verdict

    def _hand_back(self, task: Task, own: Policy) -> Certificate | None:
        """Go on with the plan that came with another controller's last command."""
        time, extra = self._other
        age = round((task.state.time - time) / self._car.config.control.period)
        if not 0 <= age < len(extra) or np.abs(extra[age:]).max() < _HANDED_BACK:
            return None
        first = min(max(own.first + extra.item(age), task.first_range[0]), task.first_range[1])
        verdict = self._search.judge(task, with_extra(own, first, extra[age + 1 :]))
        return verdict if isinstance(verdict, Certificate) else None

    def choose(self, task: Task, first: float | None, thorough: bool) -> Choice:
        """With `first`, the feedback takes over only after that command. Unless `thorough`, the
        plan will get no certificate in any case, so no time is spent on one."""
        policy = feedback_policy(task)
        if first is not None:
            policy = replace(policy, first=first)
        elif thorough and (eased := self._hand_back(task, policy)):
            return Choice(eased, False, eased.plan)
        verdict = self._search.judge(task, policy, thorough)
        plan, certified = verdict.plan, isinstance(verdict, Certificate)
        if plan is None or not thorough:
            return Choice(verdict, False, plan)
        if self._car.verifies_stop:  # too long for the QP, and the last stop is there to follow
            early = certified or plan.safe_steps in (
                plan.check.on_lane,
                *range(2 * self._car.states),
            )
            return Choice(verdict, False, plan, None if early else 0)
        gentle, failed = is_gentle(task, plan), plan.safe_steps
        if gentle and certified:
            return Choice(verdict, False, plan)
        if gentle and failed == plan.check.on_lane:  # no steering makes the lane longer
            return Choice(verdict, False, plan)
        unfit = failed if gentle and 2 * self._car.states < failed <= self._car.steps else None
        if not (gentle and failed >= self._car.steps) and (better := optimised_policy(task, plan)):
            optimised = self._search.judge(task, better)
            if isinstance(optimised, Certificate):
                return Choice(optimised, True, plan, unfit)
        return Choice(verdict, False, plan, unfit)
