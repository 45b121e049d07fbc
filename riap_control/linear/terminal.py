"""The terminal set X_f, and Assumption 5."""

import math
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.linear import sets
from riap_control.linear.certificate import Certificate
from riap_control.linear.feedback import Feedback
from riap_control.linear.forms import ExtendedForm
from riap_control.linear.limits import Limits


@dataclass(frozen=True)
class TerminalSet:
    """X_f = {V ≤ level}. Every level from `attracting` up is invariant under the feedback."""

    certificate: Certificate
    attracting: float
    """The paper's level, α⁻¹ sup δ̃ᵀ Γ δ̃, which every trajectory approaches."""
    admissible: float
    """The largest level on which the limits hold; infinite without limits."""
    binding: str
    """The name of the limit that sets `admissible`."""

    @property
    def assumption_holds(self) -> bool:
        """Assumption 5: some invariant level set keeps the limits."""
        return self.attracting < self.admissible

    @property
    def share(self) -> float:
        """The size of the smallest invariant set over that of the largest admissible one."""
        return math.sqrt(self.attracting / self.admissible) if self.admissible else math.inf

    @property
    def level(self) -> float:
        """The largest invariant level inside the limits, or the paper's where there is none."""
        usable = self.assumption_holds and math.isfinite(self.admissible)
        return self.admissible if usable else self.attracting

    @property
    def hull_weights(self) -> Array:
        """The weights of V for an interval that holds the origin."""
        above, below = self.certificate.weights
        half = len(above) // 2
        return np.concatenate([below[:half], above[half:]])

    def covers(self, xi: Array) -> bool:
        """Whether the interval ξ lies within one in X_f. Shrinking ξ never makes this false."""
        return bool(self.certificate.value(hull_with_origin(xi)) <= self.level)

    def member(self, xi: Array) -> Array:
        """A ξ in X_f around an interval that X_f covers: itself, or its hull with the origin."""
        return xi if self.certificate.value(xi) <= self.level else hull_with_origin(xi)

    def extent(self, form: ExtendedForm) -> Array:
        """The (p, 2) box around every x of every interval in X_f."""
        p = form.states
        identity = Limits.between("", np.eye(p), np.zeros((p, 0)), np.zeros((p, 2)))
        reach = np.sqrt(self.level * identity.on_interval(form) ** 2 @ (1 / self.hull_weights))
        return np.column_stack([-reach[p:], reach[:p]])


def hull_with_origin(xi: Array) -> Array:
    half = len(xi) // 2
    return np.concatenate([np.minimum(xi[:half], 0.0), np.maximum(xi[half:], 0.0)])


def limit_slopes(form: ExtendedForm, feedback: Feedback, limits: Limits) -> Array:
    """(2, rows, 2p): how fast each row grows with each ξ⁺, and with each ξ⁻, under the feedback."""
    rows = limits.on_interval(form)
    above = rows + limits.on_input @ (feedback.K0 + feedback.K1)
    below = -rows + limits.on_input @ (feedback.K2 - feedback.K0)
    return sets.positive(np.array([above, below]))


def limit_room(feedback: Feedback, limits: Limits, delta: Array) -> Array:
    """The room that S δ leaves in each row."""
    return limits.room - sets.image(limits.on_input @ feedback.S, delta)[:, 1]


def terminal_set(
    form: ExtendedForm, feedback: Feedback, certificate: Certificate, limits: Limits, delta: Array
) -> TerminalSet:
    """X_f for any δ(t) in the box `delta`."""
    attracting = float(certificate.Gamma @ feedback.residual(form, delta) ** 2 / certificate.decay)
    if not limits.names:
        return TerminalSet(certificate, attracting, math.inf, "")
    # On {V ≤ c} a row reaches exactly √(c · demand), each component taking its worse sign.
    squares = limit_slopes(form, feedback, limits) ** 2 / certificate.weights[:, None]
    demand = squares.max(axis=0).sum(axis=1)
    room = limit_room(feedback, limits, delta)
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = np.where(room > 0, (1 - 1e-9) * room**2 / demand, 0.0)
    return TerminalSet(certificate, attracting, float(levels.min()), limits.names[levels.argmin()])
