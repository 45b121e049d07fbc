"""The optimal control problem. Solvers propose inputs, and only the predictor accepts them."""

from collections.abc import Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from riap_control.arrays import Array
from riap_control.linear import sets
from riap_control.linear.forms import as_vector
from riap_control.linear.integrator import Integrator, hold
from riap_control.linear.limits import Limits
from riap_control.linear.solver import solve
from riap_control.linear.system import System
from riap_control.linear.terminal import TerminalSet

SOLVERS = ("convex", "sampling")
# Shares of the room left to what the solvers' discrete model misses, tried in turn.
_MARGINS = (0.003, 0.03, 0.12)
_SAMPLES, _ELITE, _ROUNDS, _KNOTS = 300, 25, 20, 8


@dataclass(frozen=True)
class Weights:
    """W₁ and W₂ weigh the box (x̲, x̄), which is ξ when Z = I. W₃ weighs v."""

    W1: Array
    W2: Array
    W3: Array

    @classmethod
    def of(cls, system: System) -> "Weights":
        """The system's own, or else the inverse squares of the sizes of 𝕏 and 𝕌."""
        states = np.diag(np.tile(sets.radius(system.array("X")) ** -2.0, 2))
        inputs = np.diag(sets.radius(system.array("U")) ** -2.0)
        return cls(
            states if system.W1 is None else system.W1,
            states if system.W2 is None else system.W2,
            inputs if system.W3 is None else system.W3,
        )


@dataclass(frozen=True)
class Plan:
    """Inputs whose predicted intervals keep the limits at all times, and end in X_f."""

    inputs: Array
    """(n, q): v, held over each step."""
    xi: Array
    """(n + 1, 2p)."""
    arrival: int
    """The first step at which X_f covers ξ."""


class ControlProblem:
    """Problem (OCP) for one predictor, horizon after horizon."""

    def __init__(
        self, integrator: Integrator, limits: Limits, terminal: TerminalSet, weights: Weights
    ) -> None:
        self.integrator = integrator
        self._limits, self._terminal = limits, terminal
        form = integrator.form
        self._rows = limits.on_interval(form)
        to_box = as_vector(form.box(np.diag(form.signs)))
        self._roots = [to_box @ _root(weights.W1), to_box @ _root(weights.W2), _root(weights.W3)]
        transition, response = hold(form.inner, integrator.step)
        self._transition = transition.T
        self._kink = (response @ (form.outer - form.inner)).T
        self._drive = (response * form.signs).T

    def solve(self, xi: Array, deltas: Array, solver: str = "convex") -> Plan | None:
        """The best plan found from ξ, with one δ for each step. None if none is verified."""
        proposals = self._convex(xi, deltas) if solver == "convex" else self._sampled(xi, deltas)
        return next(filter(None, (self.verify(xi, inputs, deltas) for inputs in proposals)), None)

    def advance(self, xi: Array, v: Array, delta: Array) -> Array | None:
        """ξ after one step, or None unless the limits hold throughout that step."""
        room = self._limits.room - self._limits.on_input @ v
        for split in (0, 3):
            following, swept = self.integrator.advance(xi, v, delta, split)
            if np.all(swept @ self._rows.T <= room):
                return following
        return None

    def verify(self, xi: Array, inputs: Array, deltas: Array) -> Plan | None:
        """The plan of these inputs, if the predictor shows that it meets every constraint."""
        path = [xi]
        for v, delta in zip(inputs, deltas, strict=True):
            following = self.advance(path[-1], v, delta)
            if following is None:
                return None
            path.append(following)
        covered = [self._terminal.covers(point) for point in path]
        return Plan(inputs, np.array(path), covered.index(True)) if covered[-1] else None

    def _convex(self, xi: Array, deltas: Array) -> Iterator[Array]:
        """In w the dynamics are convex and keep order, so an inequality can stand for them."""
        form, limits = self.integrator.form, self._limits
        scale, unit = np.diag(limits.state_scale(form)), np.diag(limits.input_scale())
        scaled = cp.Variable((len(deltas) + 1, len(xi)))
        inputs = cp.Variable((len(deltas), len(unit)))
        w, v, outside = scaled @ scale, inputs @ unit, cp.pos(scaled) @ scale
        pushed = (outside[:-1] + outside[1:]) / 2 @ self._kink + (
            v @ form.B.T + deltas
        ) @ self._drive
        rows = (self._rows * form.signs).T / limits.room
        spent = v @ (limits.on_input.T / limits.room)
        steered = limits.on_input.any(axis=1)
        final, running, effort = self._roots
        cost = cp.sum_squares(w[-1] @ final) + self.integrator.step * (
            cp.sum_squares(w[1:] @ running) + cp.sum_squares(v @ effort)
        )
        for margin in _MARGINS:
            size = np.sqrt(self._terminal.hull_weights / self._terminal.level)
            constraints = [
                scaled[0] == form.signs * xi / np.diag(scale),
                (w[1:] - w[:-1] @ self._transition - pushed) @ np.linalg.inv(scale) >= 0,
                w[1:] @ rows + spent <= 1 - margin,
                w[:-1] @ rows[:, steered] + spent[:, steered] <= 1 - margin,
                cp.norm(cp.multiply(size, outside[-1])) <= 1 - margin,
            ]
            problem = cp.Problem(cp.Minimize(cost), constraints)
            if solve(problem):
                yield np.asarray(v.value)
            elif margin == _MARGINS[0] and problem.status == cp.INFEASIBLE:
                return
            else:
                break
        yield from self._sampled(xi, deltas)

    def _sampled(self, xi: Array, deltas: Array) -> Iterator[Array]:
        """The paper's sampling scheme: the cross-entropy method over a few knots, seeded."""
        random = np.random.default_rng(0)
        knots = np.linspace(0, 1, _KNOTS) ** 2
        times = np.linspace(0, 1, len(deltas))
        basis = np.array([np.interp(times, knots, row) for row in np.eye(_KNOTS)]).T
        unit = self._limits.input_scale()
        elite = np.zeros((1, _KNOTS, len(unit)))
        spread = unit * np.ones((_KNOTS, 1))
        for _ in range(_ROUNDS):
            noise = random.standard_normal((_SAMPLES, *spread.shape))
            drawn = np.clip(elite.mean(axis=0) + spread * noise, -0.99 * unit, 0.99 * unit)
            drawn = np.concatenate([elite, drawn])
            excess, cost = self._score(xi, basis @ drawn, deltas)
            elite = drawn[np.lexsort((cost, excess))[:_ELITE]]
            spread = (spread + elite.std(axis=0)) / 2
        yield from basis @ elite[:5]

    def _score(self, xi: Array, inputs: Array, deltas: Array) -> tuple[Array, Array]:
        """For each sequence of inputs: by how much it breaks the constraints, and its cost."""
        form, limits = self.integrator.form, self._limits
        drives = (inputs @ form.B.T + deltas) @ self._drive
        w = np.empty((len(inputs), len(deltas) + 1, len(xi)))
        w[:, 0] = form.signs * xi
        for k in range(len(deltas)):
            free, outside = w[:, k] @ self._transition + drives[:, k], sets.positive(w[:, k])
            guess = sets.positive(free + outside @ self._kink)
            w[:, k + 1] = free + (outside + guess) / 2 @ self._kink
        reach = w @ (self._rows * form.signs).T
        used = (np.maximum(reach[:, :-1], reach[:, 1:]) + inputs @ limits.on_input.T) / limits.room
        end = np.sqrt(
            sets.positive(w[:, -1]) ** 2 @ self._terminal.hull_weights / self._terminal.level
        )
        allowed = 1 - _MARGINS[1]
        excess = sets.positive(used - allowed).max(axis=(1, 2)) + sets.positive(end - allowed)
        final, running, effort = self._roots
        stage = ((w[:, 1:] @ running) ** 2).sum(axis=2) + ((inputs @ effort) ** 2).sum(axis=2)
        return excess, ((w[:, -1] @ final) ** 2).sum(axis=1) + self.integrator.step * stage.sum(
            axis=1
        )


def _root(weight: Array) -> Array:
    """R with R Rᵀ = `weight`."""
    values, vectors = np.linalg.eigh(weight)
    return vectors * np.sqrt(sets.positive(values))
