"""Steps of an extended form that still enclose its exact solution, and so the true state.

Euler steps do not. In w = (−z̲, z̄) the form is ẇ = L w + N w⁺ + c, which is linear while no
component changes sign, and is then solved exactly. Its rate obeys a linear equation whose matrix
is Metzler and at most L + N, so with Γ = ∫₀ʰ exp((L + N) s) ds the whole step stays within
[w − Γ ẇ⁻, w + Γ ẇ⁺]. That shows which signs can change, and bounds the error where one does.
Both facts hold for a step of any length, however stiff the system is.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from riap_control.arrays import Array
from riap_control.linear.forms import ExtendedForm
from riap_control.linear.sets import negative, positive

_ROUNDING = 1e-14
_MAX_CACHED = 2048


def hold(matrix: Array, step: float) -> tuple[Array, Array]:
    """exp(M h) and ∫₀ʰ exp(M s) ds, which solve ẋ = M x + c exactly for a constant c."""
    size = len(matrix)
    block = np.zeros((2 * size, 2 * size))
    block[:size] = np.hstack([matrix * step, np.eye(size)])
    with np.errstate(all="ignore"):
        solution = expm(block)[:size]
    return solution[:, :size], solution[:, size:] * step


class Integrator:
    """Advances ξ by `step`. It halves a step up to `depth` times where a sign changes."""

    def __init__(
        self, form: ExtendedForm, step: float, tolerance: float = 1e-5, depth: int = 8
    ) -> None:
        self.form = form
        self.step = step
        self._tolerance, self._depth = tolerance, depth
        self._kink = form.outer - form.inner
        self._rounding = _ROUNDING * (10 + np.abs(form.outer).max() * step)
        self._mirror = np.roll(np.arange(2 * form.states), form.states)
        self._everywhere = np.ones(2 * form.states, dtype=bool)
        self._cache: dict[tuple[bytes, int], tuple[Array, Array]] = {}

    def advance(self, xi: Array, v: Array, delta: Array, split: int = 0) -> tuple[Array, Array]:
        """ξ after the step, and the ξ that hold throughout each of its 2^split parts.

        A predictor that has diverged returns values that are not finite.
        """
        signs = self.form.signs
        w, drive = signs * xi, signs * (self.form.B @ v + delta)
        peaks = []
        with np.errstate(all="ignore"):
            for _ in range(2**split):
                w, peak = self._advance(w, drive, split)
                peaks.append(peak)
        return signs * w, signs * np.array(peaks)

    def _advance(self, w: Array, drive: Array, level: int) -> tuple[Array, Array]:
        spread = self._flow(self._everywhere, level)[1]
        rate = self.form.inner @ w + self._kink @ positive(w) + drive
        high, low = w + spread @ positive(rate), w - spread @ negative(rate)
        # Taking w⁺ as w, or as 0, for the whole step is wrong by at most this.
        excess = positive(np.minimum(high, -low))
        if excess.any():
            push = self._kink @ excess
            size = np.abs(w) + np.abs(w[self._mirror]) + 1e-6 * np.abs(high).max()
            if level < self._depth and np.any(spread @ push > self._tolerance * size):
                middle, first = self._advance(w, drive, level + 1)
                end, second = self._advance(middle, drive, level + 1)
                return end, np.maximum(first, second)
            drive = drive + push
        transition, response = self._flow(high > -low, level)
        rounding = self._rounding * (transition @ np.abs(w) + response @ np.abs(drive)).max()
        return transition @ w + response @ drive + rounding, high + rounding

    def _flow(self, pattern: NDArray[np.bool_], level: int) -> tuple[Array, Array]:
        key = (pattern.tobytes(), level)
        if key not in self._cache:
            if len(self._cache) >= _MAX_CACHED:
                self._cache.clear()
            transition, response = hold(
                self.form.inner + self._kink * pattern, self.step / 2**level
            )
            self._cache[key] = (positive(transition), positive(response))
        return self._cache[key]
