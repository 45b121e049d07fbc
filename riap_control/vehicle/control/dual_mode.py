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
from riap_control.vehicle.control.tube_mpc import is_gentle, optimised_policy
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.model.car import Car

_HAND_BACK = 0.1  # s at full size, over which a proposed command gives way to the feedback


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
        qp.warm_up(car.config.control.solver)

    def guard(self, task: Task, angle: float) -> Certificate | Rejection:
        """The verdict on another controller's command, from which the feedback then takes over."""
        first = math.tan(angle := angle + task.estimate.steering_offset)
        if not (abs(angle) < math.pi / 2 and task.first_range[0] <= first <= task.first_range[1]):
            return Rejection(Fault(Code.PROPOSAL_TOO_QUICK))
        own, car = feedback_policy(task), self._car
        ages = car.config.control.period * np.arange(1, len(own.offsets) + 1)
        fading = (first - own.first) * np.exp(-ages / (_HAND_BACK * car.scale))
        fading[-1] = 0.0
        return self._guard_search.judge(task, Policy(first, own.offsets + fading))

    def choose(self, task: Task, first: float | None, thorough: bool) -> Choice:
        """With `first`, the feedback takes over only after that command. Unless `thorough`, the
        plan will get no certificate in any case, so no time is spent on one."""
        policy = feedback_policy(task)
        if first is not None:
            policy = replace(policy, first=first)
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
