"""The stabilising control v = K₀ ξ + K₁ ξ⁺ + K₂ ξ⁻ + S δ."""

from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.linear import sets
from riap_control.linear.forms import ExtendedForm


@dataclass(frozen=True)
class Feedback:
    """Each gain is (q, 2p), and acts on ξ = (z̲, z̄) or δ in the coordinates z = Z⁻¹ x."""

    K0: Array
    K1: Array
    K2: Array
    S: Array

    @classmethod
    def without_gains(cls, form: ExtendedForm) -> "Feedback":
        """K = 0, with the S that minimises the norm of 𝓑 S + I."""
        zero = np.zeros(form.B.T.shape)
        return cls(zero, zero, zero, -np.linalg.pinv(form.B) + 0.0)

    def __call__(self, xi: Array, delta: Array) -> Array:
        linear = self.K0 @ xi + self.S @ delta
        return linear + self.K1 @ sets.positive(xi) + self.K2 @ sets.negative(xi)

    def closed_loop(self, form: ExtendedForm) -> tuple[Array, Array, Array]:
        """𝓓₀, 𝓓₁ and 𝓓₂."""
        return form.A0 + form.B @ self.K0, form.A1 + form.B @ self.K1, form.A2 + form.B @ self.K2

    def residual(self, form: ExtendedForm, delta: Array) -> Array:
        """The largest |δ̃| = |(𝓑 S + I) δ| of each component, for δ in the box `delta`."""
        return sets.magnitude(sets.image(form.B @ self.S + np.eye(len(form.B)), delta))
