"""The dual-mode policy: the feedback if that is certified and gentle, and else the QP's plan."""

from dataclasses import replace
from typing import NamedTuple

from riap_control.vehicle.certify.plan import JudgedPlan
from riap_control.vehicle.certify.verify import Certificate, Rejection
from riap_control.vehicle.control import qp
from riap_control.vehicle.control.ancillary import Task, feedback_policy
from riap_control.vehicle.control.enclosure import EnclosureSearch
from riap_control.vehicle.control.tube_mpc import is_gentle, optimised_policy
from riap_control.vehicle.model.car import Car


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
        qp.warm_up(car.config.control.solver)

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
