"""The uncertain system ẋ = (A + Σ θᵢ φᵢ) x + B u + D ω, its bounds and its constraints."""

import math
from dataclasses import dataclass, replace

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.linear.sets import SignalBounds


@dataclass(frozen=True)
class System:
    """The fields are the keys of a SYSTEM file. `load_system` and `make_system` check them."""

    A: Array
    phi: Array
    B: Array
    D: Array
    theta: Array
    omega: SignalBounds
    noise: SignalBounds
    """On x, then on its derivative."""
    x0: Array | None = None
    X: Array | None = None
    U: Array | None = None
    horizon: float | None = None
    step: float | None = None
    duration: float | None = None
    application_time: float | None = None
    feedback: Array | None = None
    """F in u = F y₁ + v. The predictors and the MPC then work with v."""
    W1: Array | None = None
    W2: Array | None = None
    W3: Array | None = None
    input: SignalBounds | None = None
    """The signal v for `predict`, as bounds of no width. It is 0 unless given."""
    excitation_window: float | None = None
    """ℓ of Assumption 3, for least squares."""

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def inputs(self) -> int:
        return self.B.shape[1]

    @property
    def gain(self) -> Array:
        """The preliminary feedback, or zeros."""
        return np.zeros(self.B.T.shape) if self.feedback is None else self.feedback

    @property
    def state_noise(self) -> SignalBounds:
        return self.noise.rows(slice(self.states))

    def matrix(self, theta: Array) -> Array:
        """A(θ) of Assumption 2. `theta` may have leading axes."""
        return self.A + np.tensordot(theta, self.phi, axes=1)

    def closed_loop(self) -> "System":
        """The same system from v on: A + B F, with the noise that F sees as more disturbance."""
        if self.feedback is None:
            return self
        through = self.B @ self.feedback
        return replace(
            self,
            A=self.A + through,
            D=np.hstack([self.D, through]),
            omega=self.omega.join(self.state_noise),
            feedback=None,
        )

    def driven(self) -> "System":
        """The same system with its `input` as one more disturbance, which is known exactly."""
        if self.input is None:
            return self
        return replace(
            self, D=np.hstack([self.D, self.B]), omega=self.omega.join(self.input), input=None
        )

    def array(self, key: str) -> Array:
        """An optional matrix or set that the caller cannot do without."""
        return np.asarray(self._given(key))

    def seconds(self, key: str) -> float:
        """An optional time that the caller cannot do without."""
        return float(self._given(key))

    def count(self, key: str) -> int:
        """How many steps cover the time `key`."""
        return max(math.ceil(self.seconds(key) / self.seconds("step") - 1e-9), 1)

    def times(self, key: str) -> Array:
        """0 and the end of each of those steps."""
        return np.arange(self.count(key) + 1, dtype=float) * self.seconds("step")

    def _given(self, key: str) -> Array:
        value = getattr(self, key)
        if value is None:
            raise InputError(f"{key}: is missing from the system, and is needed here")
        return value
