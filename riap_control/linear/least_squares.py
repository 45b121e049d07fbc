"""The paper's estimator: least squares, Proposition 1's radius and the running intersection."""

import math
from collections import deque

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import NegativeResult
from riap_control.linear import sets
from riap_control.linear.regression import Sample, perturbation, regression
from riap_control.linear.system import System

WINDOW = 1.0
"""ℓ in the system's unit of time, for a system that names none."""


class Excitation:
    """Assumption 3 on the data so far: the largest ϑ with ∫ ΦᵀΦ ≥ ϑ I over every window."""

    def __init__(self, samples: int, step: float) -> None:
        self.window = samples * step
        self._step = step
        self._terms: deque[Array] = deque(maxlen=samples)
        self._least = math.inf

    @property
    def level(self) -> float:
        """ϑ. It is 0 until one window is full, and for good once a window has no excitation."""
        return self._least if math.isfinite(self._least) else 0.0

    def update(self, regressor: Array) -> None:
        self._terms.append(regressor.T @ regressor * self._step)
        if len(self._terms) == self._terms.maxlen and regressor.size:
            eigenvalues = np.linalg.eigvalsh(np.sum(self._terms, axis=0))
            self._least = min(self._least, max(eigenvalues[0] - 1e-12 * eigenvalues[-1], 0.0))


def error_radius(phi: Array, excitation: Excitation, state: float, eta: float) -> float:
    """Proposition 1's Δθ, with the factor √d that the paper lacks.

    `state` bounds |y₁|, which the paper writes ‖x‖∞ + ‖ν₁‖∞, and `eta` is η̄.
    """
    if excitation.level == 0:
        return math.inf
    regressor = math.sqrt(len(phi)) * max(np.linalg.norm(term, 2) for term in phi) * state
    return float(2 * excitation.window / excitation.level * regressor * eta)


class LeastSquares:
    """θ̂ and Θ̂ from samples that each stand for `step` seconds.

    `window` is ℓ. Unless given it is the system's `excitation_window`, or else `WINDOW`.
    """

    def __init__(self, system: System, step: float, window: float | None = None) -> None:
        if window is None:
            window = system.excitation_window or WINDOW
        count = len(system.phi)
        self.box = system.theta.copy()
        """The box around Θ̂."""
        self.estimate = sets.centre(system.theta)
        self.radius = math.inf
        self.excitation = Excitation(max(round(window / step), 1), step)
        self._system = system
        self._gram = np.zeros((count, count))
        self._moment = np.zeros(count)
        self._state = self._eta = 0.0

    def update(self, sample: Sample) -> None:
        """Raises `NegativeResult`, and keeps Θ̂, when no θ is left."""
        y, regressor = regression(self._system, sample)
        eta = sets.magnitude(perturbation(self._system, sample, self.box))
        self._gram += regressor.T @ regressor
        self._moment += regressor.T @ y
        self._state = max(self._state, float(np.linalg.norm(sample.y1)))
        self._eta = max(self._eta, float(np.linalg.norm(eta)))
        self.excitation.update(regressor)
        self.radius = error_radius(self._system.phi, self.excitation, self._state, self._eta)
        if math.isinf(self.radius):
            return
        self.estimate = np.asarray(np.linalg.solve(self._gram, self._moment), dtype=float)
        box = sets.intersect(self.box, sets.around(self.estimate, self.radius))
        if sets.is_empty(box):
            raise NegativeResult("no theta explains the measurements within omega and noise")
        self.box = box
