"""The linear regression y = Φ θ + η, and bounds on η."""

from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.linear import sets
from riap_control.linear.system import System

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Sample:
    """One observation: y₁ = x + ν₁, y₂ = ẋ + ν₂, and the whole input u at that instant."""

    time: float
    y1: Array
    y2: Array
    u: Array


def regression(system: System, sample: Sample) -> tuple[Array, Array]:
    """y (p,) and Φ (p, d)."""
    return sample.y2 - system.A @ sample.y1 - system.B @ sample.u, (system.phi @ sample.y1).T


def perturbation(system: System, sample: Sample, theta: Array) -> Array:
    """The (p, 2) box around η = D ω − A(θ) ν₁ + ν₂ for every θ in the box `theta`."""
    noise = system.noise.at(sample.time)
    on_state, on_derivative = noise[: system.states], noise[system.states :]
    spread = np.tensordot(sets.radius(theta), np.abs(system.phi), axes=1)
    size = np.abs(system.matrix(sets.centre(theta))) + np.abs(system.A) + spread
    rounding = np.abs(sample.y2) + size @ np.abs(sample.y1) + np.abs(system.B) @ np.abs(sample.u)
    slack = spread @ sets.magnitude(on_state) + _ROUNDING * rounding
    return (
        sets.image(system.D, system.omega.at(sample.time))
        + sets.image(-system.matrix(sets.centre(theta)), on_state)
        + on_derivative
        + sets.around(np.zeros(system.states), slack)
    )
