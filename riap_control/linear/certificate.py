"""Theorem 1 on plain numbers: its matrices, its check, and its Lyapunov function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.linear import sets


def upsilon(loop: Sequence[Array], m: Mapping[str, Any], stack: Callable[..., Any]) -> Any:
    """Υ from 𝓓₀, 𝓓₁, 𝓓₂ and the matrices `m`. `stack` is `numpy.block` or `cvxpy.bmat`."""
    d0, d1, d2 = loop
    p, z_plus, z_minus = m["P"], m["Z_plus"], m["Z_minus"]
    u11 = d0.T @ p + p @ d0 + m["Q"]
    u12 = d0.T @ z_plus + p @ d1 + m["Psi_plus"]
    u13 = p @ d2 - d0.T @ z_minus - m["Psi_minus"]
    u22 = z_plus @ d1 + d1.T @ z_plus + m["Q_plus"]
    u23 = z_plus @ d2 - d1.T @ z_minus + m["Psi"]
    u33 = -z_minus @ d2 - d2.T @ z_minus + m["Q_minus"]
    return stack(
        [
            [u11, u12, u13, p],
            [u12.T, u22, u23, z_plus],
            [u13.T, u23.T, u33, -z_minus],
            [p, z_plus, -z_minus, -m["Gamma"]],
        ]
    )


@dataclass(frozen=True)
class Certificate:
    """The diagonals of Theorem 1's ten matrices."""

    P: Array
    Z_plus: Array
    Z_minus: Array
    Q: Array
    Q_plus: Array
    Q_minus: Array
    Psi_plus: Array
    Psi_minus: Array
    Psi: Array
    Gamma: Array

    @property
    def omega(self) -> Array:
        least = np.minimum(self.Q_plus, self.Q_minus)
        return self.Q + least + 2 * np.minimum(self.Psi_plus, self.Psi_minus)

    @cached_property
    def weights(self) -> Array:
        """V(ξ) = Σ weights[0] (ξ⁺)² + weights[1] (ξ⁻)²."""
        return self.P + np.array([self.Z_plus, self.Z_minus])

    @property
    def decay(self) -> float:
        """α in V̇ ≤ −α V + δ̃ᵀ Γ δ̃. Each sign of ξ is taken alone, so it is at least the paper's."""
        rates = [self.Q_plus + 2 * self.Psi_plus, self.Q_minus + 2 * self.Psi_minus]
        return float(((self.Q + np.array(rates)) / self.weights).min())

    def value(self, xi: Array) -> Array:
        """V(ξ), for one ξ or a stack of them."""
        return sets.positive(xi) ** 2 @ self.weights[0] + sets.negative(xi) ** 2 @ self.weights[1]

    def upsilon(self, loop: Sequence[Array]) -> Array:
        return upsilon(loop, {name: np.diag(d) for name, d in asdict(self).items()}, np.block)

    def holds(self, loop: Sequence[Array]) -> bool:
        """Whether these very numbers satisfy Theorem 1 for the closed loop 𝓓₀, 𝓓₁, 𝓓₂."""
        matrix = self.upsilon(loop)
        signs = (self.weights, self.Gamma, self.omega, -np.diag(matrix))
        if not (np.isfinite(matrix).all() and all(np.all(values > 0) for values in signs)):
            return False
        size = np.sqrt(-np.diag(matrix))
        return bool(np.linalg.eigvalsh(matrix / np.outer(size, size))[-1] < -1e-13)

    def made_strict(self, loop: Sequence[Array]) -> "Certificate":
        """With Υ pushed just below 0 at the cost of Ω and Γ, since solvers stop on either side."""
        eigenvalues = np.linalg.eigvalsh(self.upsilon(loop))
        shift = max(eigenvalues[-1], 0.0) + 1e-10 * abs(eigenvalues[0])
        lowered = {name: getattr(self, name) - shift for name in ("Q", "Q_plus", "Q_minus")}
        return replace(self, Gamma=self.Gamma + shift, **lowered)

    def unscaled(self, scale: Array, rate: float) -> "Certificate":
        """The certificate for ξ and t, given this one for ξ / scale and rate · t."""
        factors = {"P": 1.0, "Z_plus": 1.0, "Z_minus": 1.0, "Gamma": 1 / rate}
        return Certificate(
            **{name: d * factors.get(name, rate) / scale**2 for name, d in asdict(self).items()}
        )
