"""The dual-mode controller: the MPC until X_f is reached, and the feedback from then on.

Theorem 2 rests on each interval lying within the one that was predicted for it. So a measurement
only ever cuts the predicted interval, and a certified plan gives way only to another certified
one that reaches X_f before the first plan's horizon is over.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError, NegativeResult
from riap_control.linear import sets
from riap_control.linear.forms import ExtendedForm, as_box, as_vector, enhanced_form
from riap_control.linear.integrator import Integrator
from riap_control.linear.ocp import ControlProblem, Plan, Weights
from riap_control.linear.synthesis import Design
from riap_control.linear.system import System

MAX_HORIZON_STEPS = 1000
_REPLANS_PER_HORIZON = 30
# Theorem 1 is about a continuous feedback. Held over a step, it may have to be softened.
_FEEDBACK_SHARES = (1.0, 0.5, 0.0)


@dataclass(frozen=True)
class Decision:
    """What to apply for one step: u = F y₁ + v."""

    v: Array
    mode: str
    """`mpc` on the newest plan, `holding` on an older one since that failed, or `feedback`."""
    xi: Array
    """The interval around z now."""
    plan: Plan | None
    """What is left of the plan, from now on. None in `feedback`."""


def horizon_steps(system: System) -> int:
    steps = system.count("horizon")
    if steps > MAX_HORIZON_STEPS:
        raise InputError(f"horizon: is {steps} steps; the limit for the MPC is {MAX_HORIZON_STEPS}")
    return steps


class DualMode:
    """Call `step` once every `system.step` seconds."""

    def __init__(self, system: System, design: Design, solver: str = "convex") -> None:
        if not design.terminal.assumption_holds:
            raise NegativeResult(design.verdict)
        self.design = design
        self._system, self._solver = system, solver
        self._omega = system.closed_loop().omega
        self._step, self._horizon = system.seconds("step"), horizon_steps(system)
        self._application = math.ceil(self._horizon / _REPLANS_PER_HORIZON)
        if system.application_time is not None:
            self._application = system.count("application_time")
        self._weights = Weights.of(system)
        self._prior = self._problem(design.form)
        self.reset()

    def reset(self) -> None:
        """Forget the prediction and the plan, as after a gap in the measurements."""
        self._predicted: Array | None = None
        self._plan: Plan | None = None
        self._mode = "mpc"
        self._until_replan = 0
        self._deadline = self._horizon

    def step(self, time: float, xi: Array, theta: Array, replan: bool = True) -> Decision:
        """Decide from the measured interval ξ and the box Θ̂.

        Raises `NegativeResult` if there is no first plan, or the measurement is impossible.
        """
        if self._predicted is not None:
            box = sets.intersect(as_box(xi), as_box(self._predicted))
            if sets.is_empty(box):
                raise NegativeResult("the measurement is outside the interval predicted for it")
            xi = as_vector(box)
        if self.design.terminal.covers(xi):
            xi = self.design.terminal.member(xi)
            held = self._feedback_step(time, xi)
            if held is not None:
                self.reset()
                v, self._predicted = held
                return Decision(v, "feedback", xi, None)
        if replan and (self._plan is None or self._until_replan <= 0):
            self._replan(time, xi, theta)
        return self._follow(xi)

    def forecast(self, time: float, decision: Decision) -> Array:
        """ξ at each step of the horizon if no measurement cuts it: the plan, then the feedback.

        It is cut short at a step that cannot be verified.
        """
        plan = decision.plan
        path = [decision.xi] if plan is None else list(plan.xi[: max(plan.arrival, 1) + 1])
        while len(path) <= self._horizon:
            start = self.design.terminal.member(path[-1])
            held = self._feedback_step(time + (len(path) - 1) * self._step, start)
            if held is None:
                break
            path.append(held[1])
        return np.array(path)

    def _problem(self, form: ExtendedForm) -> ControlProblem:
        integrator = Integrator(form, self._step, tolerance=1e-3, depth=4)
        return ControlProblem(integrator, self.design.limits, self.design.terminal, self._weights)

    def _feedback_step(self, time: float, xi: Array) -> tuple[Array, Array] | None:
        """v and the next ξ, verified to keep the limits and to stay in X_f."""
        feedback = self.design.feedback
        delta = self.design.form.delta(self._omega.over(time, time + self._step))
        for share in _FEEDBACK_SHARES:
            v = feedback(share * xi, delta)
            following = self._prior.advance(xi, v, delta)
            if following is not None and self.design.terminal.covers(following):
                return v, following
        return None

    def _replan(self, time: float, xi: Array, theta: Array) -> None:
        deltas = self.design.form.delta(self._omega.steps(time, self._step, self._horizon))
        learnt = enhanced_form(self._system, self.design.form.Z, theta, sharp=True)
        plan = self._problem(learnt).solve(xi, deltas, self._solver)
        if plan is None and self._plan is None and not np.array_equal(theta, self._system.theta):
            plan = self._prior.solve(xi, deltas, self._solver)
        self._mode, self._until_replan = "holding", self._application
        if plan is not None and (self._plan is None or plan.arrival <= self._deadline):
            self._plan, self._mode = plan, "mpc"

    def _follow(self, xi: Array) -> Decision:
        plan = self._plan
        if plan is None:
            raise NegativeResult(
                "infeasible: no input was found that keeps the predicted interval within X and U "
                "and brings it into X_f within the horizon"
            )
        rest = replace(plan, inputs=plan.inputs[1:], xi=plan.xi[1:], arrival=plan.arrival - 1)
        self._plan = rest if len(rest.inputs) else None
        self._predicted = rest.xi[0]
        self._until_replan -= 1
        self._deadline -= 1
        return Decision(plan.inputs[0], self._mode, xi, plan)
