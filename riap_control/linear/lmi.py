"""The two LMIs: Theorem 1's, for given gains, and the corrected corollary's, which finds gains.

Both are posed for ξ / scale and in units of the width's decay time, where the numbers are near 1.
Both ask that {V ≤ 1} keep the limits, and make the level that δ sustains as small as they can.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import matrix_balance, solve_continuous_are

from riap_control.arrays import Array
from riap_control.linear.certificate import Certificate, upsilon
from riap_control.linear.feedback import Feedback
from riap_control.linear.forms import ExtendedForm
from riap_control.linear.limits import Limits
from riap_control.linear.solver import solve
from riap_control.linear.terminal import limit_room, limit_slopes

# The multipliers of ξ = ξ⁺ − ξ⁻ would grow without end if they were free.
_MULTIPLIER_PRICE = 1e-5
_LEAST_WEIGHT = 0.02
_PULL_TO_LQR = 1.0
_MOST_AUTHORITY = 30.0  # of an input, against one that moves ξ as fast as the width decays
_LQR_SHARE = 0.5  # of 𝕌


@dataclass(frozen=True)
class LmiData:
    """What both LMIs need. `limits` must leave room around the origin after S δ."""

    form: ExtendedForm
    limits: Limits
    delta: Array
    """The (2p, 2) box of δ(t)."""

    @property
    def rate(self) -> float:
        return -self.form.growth_rate

    @property
    def scale(self) -> Array:
        p = self.form.states
        width = self.form.outer[:p, :p] + self.form.outer[:p, p:]
        scale = self.limits.state_scale(self.form)
        if np.isfinite(scale).all():
            return scale
        return np.tile(matrix_balance(width, permute=False, separate=True)[1][0], 2)

    @property
    def room(self) -> Array:
        return limit_room(Feedback.without_gains(self.form), self.limits, self.delta)

    @property
    def load(self) -> Array:
        """The squares of the scaled δ̃, summing to about 1, and none so small as to be ignored."""
        squares = (
            Feedback.without_gains(self.form).residual(self.form, self.delta) / self.scale
        ) ** 2
        return squares / (squares.sum() or 1.0) + 0.01 / len(squares)

    def scaled(self, matrix: Array) -> Array:
        return matrix * np.outer(1 / self.scale, self.scale) / self.rate


def certify(data: LmiData, feedback: Feedback, decay: float) -> Certificate | None:
    """Theorem 1's matrices for these gains, with α about `decay` times the width's own rate.

    The answer has passed `Certificate.holds`. None means that no certificate was found.
    """
    size = len(data.scale)
    m = {field.name: cp.Variable(size) for field in fields(Certificate)}
    loop = [data.scaled(matrix) for matrix in feedback.closed_loop(data.form)]
    above, below = m["P"] + m["Z_plus"], m["P"] + m["Z_minus"]
    constraints = [
        upsilon(loop, {name: cp.diag(d) for name, d in m.items()}, cp.bmat) << 0,
        m["Psi_plus"] == m["Psi_minus"],
        m["Q"] + m["Q_plus"] + 2 * m["Psi_plus"] >= decay * above,
        m["Q"] + m["Q_minus"] + 2 * m["Psi_minus"] >= decay * below,
        cp.minimum(above, below) >= _LEAST_WEIGHT * cp.maximum(above, below),
        cp.maximum(above, below) <= 1e6,
    ]
    slopes = limit_slopes(data.form, feedback, data.limits) * data.scale / data.room[:, None]
    for up, down in zip(*slopes**2, strict=True):
        worse = cp.maximum(cp.multiply(up, cp.inv_pos(above)), cp.multiply(down, cp.inv_pos(below)))
        constraints.append(cp.sum(worse) <= 1)
    if "X" not in data.limits.names:
        constraints += [above >= 1, below >= 1]
    price = _MULTIPLIER_PRICE * cp.norm1(cp.hstack([m["Q"], m["P"], m["Gamma"]])) / size
    if not solve(cp.Problem(cp.Minimize(data.load @ m["Gamma"] + price), constraints)):
        return None
    scaled = Certificate(**{name: np.asarray(d.value) for name, d in m.items()}).made_strict(loop)
    certificate = scaled.unscaled(data.scale, data.rate)
    return certificate if certificate.holds(feedback.closed_loop(data.form)) else None


def pi_constraints(form: list[Array], b: Array, x: Any, u: list[Any], decay: float) -> Any:
    """The corollary with Z₊ = Z₋ = P, where `x` is the diagonal of P⁻¹ and Kᵢ = Uᵢ P.

    With one matrix scaling them all, Q̃ + min Q̃± + 2 min Ψ̃± > 0 does imply Theorem 1's Ω > 0.
    Returns the constraints and the variables Γ and Q̃.
    """
    size = len(b)
    q, q_plus, q_minus, psi_plus, psi_minus, psi, gamma = (cp.Variable(size) for _ in range(7))
    d0, d1, d2 = (a @ cp.diag(x) + b @ gain for a, gain in zip(form, u, strict=True))
    p12 = d1 + d0.T + cp.diag(psi_plus)
    p13 = d2 - d0.T - cp.diag(psi_minus)
    p23 = d2 - d1.T + cp.diag(psi)
    one = np.eye(size)
    pi = cp.bmat(
        [
            [d0 + d0.T + cp.diag(q), p12, p13, one],
            [p12.T, d1 + d1.T + cp.diag(q_plus), p23, one],
            [p13.T, p23.T, cp.diag(q_minus) - d2 - d2.T, -one],
            [one, one, -one, -cp.diag(gamma)],
        ]
    )
    omega = q + cp.minimum(q_plus, q_minus) + 2 * cp.minimum(psi_plus, psi_minus)
    return [pi << 0, omega >= 2 * decay * x, x >= 1e-6], gamma, q


def find_gains(data: LmiData, decay: float, step: float | None) -> Feedback | None:
    """Gains from the corrected corollary, near an LQR's, and mild enough to be held over `step`.

    They are only a proposal until `certify` has passed them.
    """
    form, scale = data.form, data.scale
    b = form.B / scale[:, None] / data.rate
    allowed, natural = data.limits.input_scale(), 1 / (np.linalg.norm(b, axis=0) + 1e-9)
    unit = np.where(np.isfinite(allowed), np.minimum(allowed, _MOST_AUTHORITY * natural), natural)
    b = b * unit
    x = cp.Variable(len(b))
    u = [cp.Variable(b.T.shape) for _ in range(3)]
    matrices = [data.scaled(a) for a in (form.A0, form.A1, form.A2)]
    constraints, gamma, multiplier = pi_constraints(matrices, b, x, u, decay)
    above, below = u[0] + u[1], u[2] - u[0]
    constraints += _limit_constraints(data, x, unit, above, below)
    if step is not None:
        fastest = 0.25 / (step * data.rate)
        constraints += [
            np.linalg.norm(b, axis=0) @ cp.abs(g) <= fastest * x for g in (above, below)
        ]
    aim = _lqr(matrices[0], b) @ cp.diag(x)
    pull = cp.sum_squares(u[0] - aim) + cp.sum_squares(u[1]) + cp.sum_squares(u[2])
    price = _MULTIPLIER_PRICE * cp.norm1(cp.hstack([multiplier, gamma])) / len(b)
    cost = data.load @ gamma + _PULL_TO_LQR * pull + price
    if not solve(cp.Problem(cp.Minimize(cost), constraints)):
        return None
    k0, k1, k2 = (unit[:, None] * gain.value / x.value / scale for gain in u)
    return replace(Feedback.without_gains(form), K0=k0, K1=k1, K2=k2)


def _limit_constraints(data: LmiData, x: Any, unit: Array, above: Any, below: Any) -> list[Any]:
    """That {2 ξᵀ P ξ ≤ 1} keeps the limits; the slopes along ξ⁺ and ξ⁻ are given times P⁻¹."""
    constraints = [] if "X" in data.limits.names else [x <= 2]
    on_xi = data.limits.on_interval(data.form) * data.scale / data.room[:, None]
    on_input = data.limits.on_input * unit / data.room[:, None]
    for state, gain in zip(on_xi, on_input, strict=True):
        if not gain.any():
            constraints.append(state**2 @ x <= 2)
            continue
        own = cp.multiply(state, x)
        slope, square = cp.Variable(len(state)), cp.Variable(len(state))
        constraints += [
            slope >= cp.maximum(own + gain @ above, gain @ below - own),
            cp.SOC(square + x, cp.vstack([2 * slope, square - x])),  # square ≥ slope² / x
            cp.sum(square) <= 2,
        ]
    return constraints


def _lqr(a: Array, b: Array) -> Array:
    """An LQR on the centre of the interval, as a gain on ξ."""
    p = len(a) // 2
    try:
        cost = solve_continuous_are(a[:p, :p], b[:p], 10 * np.eye(p), np.eye(b.shape[1]))
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros(b.T.shape)
    gain = np.tile(-b[:p].T @ cost / 2, 2)
    return gain / np.maximum(np.linalg.norm(gain, axis=1, keepdims=True) / _LQR_SHARE, 1.0)
