"""The paper's whole loop (estimate, predict, plan, switch) on a simulated plant."""

import itertools
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError, NegativeResult
from riap_control.linear import sets
from riap_control.linear.dual_mode import DualMode, horizon_steps
from riap_control.linear.integrator import hold
from riap_control.linear.least_squares import LeastSquares
from riap_control.linear.ocp import SOLVERS
from riap_control.linear.regression import Sample
from riap_control.linear.set_membership import SetMembership
from riap_control.linear.synthesis import Design, synthesize
from riap_control.linear.system import System

ESTIMATORS = ("set-membership", "least-squares")


class Plant:
    """The true system, solved exactly. The preliminary feedback runs inside it, continuously.

    ω and ν are drawn anew for each step, half of the time at one end of their bounds.
    """

    def __init__(self, system: System, theta: Array, seed: int = 0) -> None:
        self._system, self._theta = system, theta
        self._random = np.random.default_rng(seed)
        self._signals = system.omega.join(system.noise)
        self._closed = system.closed_loop().matrix(theta)
        self.x = np.array([self._random.uniform(low, high) for low, high in system.array("x0")])
        self._draw()

    def measure(self, time: float) -> Array:
        """y₁."""
        return self.x + self._values(time)[1]

    def sample(self, time: float, v: Array) -> Sample:
        """The observation at `time`, once v is applied."""
        system = self._system
        omega, on_state, on_derivative = self._values(time)
        u = system.gain @ (self.x + on_state) + v
        slope = system.matrix(self._theta) @ self.x + system.B @ u + system.D @ omega
        return Sample(time, self.x + on_state, slope + on_derivative, u)

    def advance(self, start: float, end: float, v: Array) -> None:
        system, changes = self._system, self._signals.starts
        inside = changes[(start < changes) & (changes < end)]
        for left, right in itertools.pairwise([start, *inside, end]):
            omega, on_state, _ = self._values(left)
            transition, response = hold(self._closed, right - left)
            drive = system.B @ (system.gain @ on_state + v) + system.D @ omega
            self.x = transition @ self.x + response @ drive
        self._draw()

    def _draw(self) -> None:
        self._shares = np.clip(self._random.uniform(-0.5, 1.5, self._signals.boxes.shape[1]), 0, 1)

    def _values(self, time: float) -> list[Array]:
        low, high = self._signals.at(time).T
        disturbances = self._system.D.shape[1]
        return np.split(
            low + self._shares * (high - low), [disturbances, disturbances + len(self.x)]
        )


@dataclass(frozen=True)
class Run:
    """One row for each step."""

    time: Array
    x: Array
    u: Array
    """The whole input at that instant, the preliminary feedback included."""
    theta: Array
    """(k, d, 2): the box around Θ̂."""
    xi: Array
    """The controller's interval around Z⁻¹ x."""
    mode: list[str]
    design: Design


def regulate(
    system: System,
    theta: Array,
    estimator: str = "set-membership",
    solver: str = "convex",
    seed: int = 0,
) -> Run:
    """Run for `system.duration` with the true parameters `theta`, which only the plant is told.

    Raises `NegativeResult` if the assumptions cannot be verified, or there is no first plan.
    """
    theta = np.asarray(theta, dtype=float)
    if estimator not in ESTIMATORS or solver not in SOLVERS:
        raise InputError(f"the estimator must be in {ESTIMATORS}, and the solver in {SOLVERS}")
    _check(system, theta)
    step, times = system.seconds("step"), system.times("duration")
    controller = DualMode(system, _design(system), solver)
    learner = LeastSquares(system, step) if estimator == "least-squares" else SetMembership(system)
    plant, form = Plant(system, theta, seed), controller.design.form
    rows, modes = [], []
    for time in times:
        box = measured_box(system, time, plant.measure(time))
        if time == 0:
            box = sets.intersect(box, system.array("x0"))
        decision = controller.step(time, form.enclose(box), learner.box)
        sample = plant.sample(time, decision.v)
        rows.append((plant.x, sample.u, learner.box, decision.xi))
        modes.append(decision.mode)
        learner.update(sample)
        plant.advance(time, time + step, decision.v)
    x, u, boxes, xi = (np.array(column) for column in zip(*rows, strict=True))
    return Run(times, x, u, boxes, xi, modes, controller.design)


def measured_box(system: System, time: float, y1: Array) -> Array:
    """[y₁ − ν̄₁, y₁ − ν̲₁], which holds x."""
    return y1[:, None] - system.state_noise.at(time)[:, ::-1]


def _design(system: System) -> Design:
    """That of `riap synthesize`, or one with the sharper ΔA± where the paper's will not do."""
    if len(system.phi) > 1:  # With one parameter the two are the same.
        with suppress(NegativeResult):
            design = synthesize(system)
            if design.terminal.assumption_holds:
                return design
    return synthesize(system, sharp=True)


def _check(system: System, theta: Array) -> None:
    start, states, _ = (system.array(key) for key in ("x0", "X", "U"))
    system.count("duration")
    horizon_steps(system)
    if theta.shape != (len(system.theta),):
        raise InputError(f"theta: needs {len(system.theta)} true values, not {theta.size}")
    if not sets.contains(system.theta, sets.around(theta, 0.0)):
        raise InputError(
            f"theta: the true value {theta.tolist()} is outside {system.theta.tolist()}"
        )
    if not sets.contains(states, start):
        raise NegativeResult("infeasible: x0 does not lie within X")
