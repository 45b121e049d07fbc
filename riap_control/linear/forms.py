"""The interval and polytopic forms of A(θ), and the extended form of the two predictors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array
from riap_control.linear import sets
from riap_control.linear.sets import negative, positive
from riap_control.linear.system import System


def interval_form(system: System, theta: Array) -> tuple[Array, Array]:
    """A̲ and Ā over the box `theta`."""
    middle = system.matrix(sets.centre(theta))
    spread = np.tensordot(sets.radius(theta), np.abs(system.phi), axes=1)
    return middle - spread, middle + spread


def polytopic_form(system: System, theta: Array) -> tuple[Array, Array]:
    """A₀ at the centre of the box `theta`, and the 2^d matrices ΔAᵢ = Σⱼ hᵢⱼ Δθⱼ φⱼ."""
    middle = sets.centre(theta)
    return system.matrix(middle), np.tensordot(sets.vertices(theta) - middle, system.phi, axes=1)


@dataclass(frozen=True)
class ExtendedForm:
    """ξ̇ = 𝓐₀ ξ + 𝓐₁ ξ⁺ + 𝓐₂ ξ⁻ + 𝓑 v + δ, where ξ = (z̲, z̄) bounds z = Z⁻¹ x.

    In w = (−z̲, z̄), which grows with the interval, it reads ẇ = L w + N w⁺ + ±(𝓑 v + δ) with
    L Metzler and N ≥ 0. So it keeps the order of intervals, and it is convex.
    """

    A0: Array
    A1: Array
    A2: Array
    B: Array
    D: Array
    """Z⁻¹ D."""
    Z: Array

    @property
    def states(self) -> int:
        return len(self.Z)

    @cached_property
    def signs(self) -> Array:
        """w = signs · ξ, and back."""
        return np.repeat([-1.0, 1.0], self.states)

    @cached_property
    def inner(self) -> Array:
        """L: the slopes where w is negative."""
        return self._slopes(self.signs < 0)

    @cached_property
    def outer(self) -> Array:
        """L + N: the slopes where w is positive, as for an interval that holds the origin."""
        return self._slopes(self.signs > 0)

    @property
    def growth_rate(self) -> float:
        """The width grows at least at this exponential rate, whatever the input does."""
        return float(np.linalg.eigvals(self.outer).real.max())

    def derivative(self, xi: Array, v: Array, delta: Array) -> Array:
        return self.A0 @ xi + self.A1 @ positive(xi) + self.A2 @ negative(xi) + self.B @ v + delta

    def delta(self, omega: Array) -> Array:
        """δ for a box of ω, or for a stack of boxes."""
        return as_vector(sets.image(self.D, omega))

    def enclose(self, box: Array) -> Array:
        """The ξ of a box of x, rounded outwards."""
        inverse = np.asarray(np.linalg.inv(self.Z), dtype=float)
        rounding = np.outer(np.abs(inverse) @ sets.magnitude(box), [-1e-13, 1e-13])
        return as_vector(sets.image(inverse, box) + rounding)

    def box(self, xi: Array) -> Array:
        """The box of x for a ξ, or for a stack of them."""
        return sets.image(self.Z, as_box(xi))

    def _slopes(self, xi_is_positive: NDArray[np.bool_]) -> Array:
        slopes = self.A0 + np.where(xi_is_positive, self.A1, -self.A2)
        return slopes * np.outer(self.signs, self.signs)


def as_vector(box: Array) -> Array:
    """(low, high) in one vector."""
    return np.concatenate([box[..., 0], box[..., 1]], axis=-1)


def as_box(xi: Array) -> Array:
    return np.stack(np.split(xi, 2, axis=-1), axis=-1)


def simple_form(system: System, theta: Array | None = None) -> ExtendedForm:
    """The simple predictor over `theta`, which is Θ unless given."""
    system = system.closed_loop()
    low, high = interval_form(system, system.theta if theta is None else theta)
    first = np.block([[positive(low), -negative(low)], [-negative(high), positive(high)]])
    second = np.block([[-positive(high), negative(high)], [negative(low), -positive(low)]])
    stacked = np.vstack([system.B, system.B])
    return ExtendedForm(np.zeros_like(first), first, second, stacked, system.D, np.eye(len(low)))


def enhanced_form(
    system: System, transform: Array, theta: Array | None = None, sharp: bool = False
) -> ExtendedForm:
    """The enhanced predictor in the coordinates z = Z⁻¹ x, where Z is `transform`.

    The paper's ΔA± are sums over the vertices. `sharp` takes the largest entries in their place,
    which bounds every convex combination too, and is up to 2^(d − 1) times smaller.

    What keeps Z⁻¹ A₀ Z from being Metzler moves into ΔA₋. That is only rounding for a Z from
    `metzler_transforms`, and it lets the same Z serve after Θ̂ has moved its centre.
    """
    system = system.closed_loop()
    inverse = np.linalg.inv(transform)
    middle, deviations = polytopic_form(system, system.theta if theta is None else theta)
    middle, deviations = inverse @ middle @ transform, inverse @ deviations @ transform
    rest = negative(middle - np.diag(np.diag(middle)))
    combine = np.maximum.reduce if sharp else np.add.reduce
    plus, minus = combine(positive(deviations)), combine(negative(deviations)) + rest
    zero = np.zeros_like(middle)
    return ExtendedForm(
        np.block([[middle + rest, zero], [zero, middle + rest]]),
        np.block([[zero, -minus], [zero, plus]]),
        np.block([[-plus, zero], [minus, zero]]),
        np.vstack([inverse @ system.B] * 2),
        inverse @ system.D,
        transform,
    )
