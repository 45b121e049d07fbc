"""A quintic smoothing spline that is as stiff, at each place, as a tolerance allows.

It minimises ∫ |r − points|² + ℓ(t)⁶ |r‴ + κ² r′|² dt. For a curve of unit speed the second term is
the squared slope of the curvature, so straights and arcs cost nothing. The smoothing length ℓ
starts long, and is shortened only around the points that the curve misses.
"""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded
from scipy.sparse import csr_matrix

from riap_control.arrays import Array
from riap_control.vehicle.lane_points import Points

DEGREE = 5
LONGEST, SHORTEST, CORNERING = 6.0, 0.25, 1.2
"""Smoothing lengths in wheelbases: the start, the least, and the most for rounding a corner."""
TAPER = 0.15
"""Largest slope of the smoothing length along the lane."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_ROW, _COLUMN = np.tril_indices(DEGREE + 1)


def smooth(
    t: Array, position: Points, tolerance: Array, wheelbase: float, sharpest: float
) -> BSpline:
    """Fit the points, but round off kinks of curvature over `sharpest`.

    `tolerance` has two rows: for the miss of each point, and for the mean miss of nine around it.
    """
    problem = _Problem(t, position)
    length = np.full(len(t), min(LONGEST * wheelbase, t[-1] - t[0]))
    shortest = min(SHORTEST * wheelbase, length[0])
    for _ in range(2):
        problem.solve(np.minimum(length, wheelbase))
    for _ in range(16):
        problem.solve(length)
        miss = problem.miss()
        excess = (np.abs([miss, np.convolve(miss, np.full(9, 1 / 9))[4:-4]]) / tolerance).max(0)
        missed = (excess > 1) & (length > shortest)
        if not missed.any():
            break
        wanted = length * np.clip((0.8 / np.maximum(excess, 1)) ** 0.4, 0.6, 1)
        length = _lower_envelope(t, np.where(missed, np.maximum(wanted, shortest), length), TAPER)
    for _ in range(12):
        kinked = (problem.curvature() > sharpest) & (length < CORNERING * wheelbase)
        if not kinked.any():
            break
        wanted = np.where(kinked, np.minimum(1.2 * length, CORNERING * wheelbase), 0.0)
        length = np.maximum(length, -_lower_envelope(t, -wanted, TAPER))
        problem.solve(length)
    return BSpline(problem.knots, problem.coefficients.view(float).reshape(-1, 2), DEGREE)


def evaluate(spline: BSpline, t: Array, derivative: int = 0) -> Points:
    """The curve, or one of its derivatives, as complex numbers."""
    return spline(t, derivative).view(complex)[:, 0]


def _lower_envelope(t: Array, values: Array, slope: float) -> Array:
    """The highest function under `values` that is nowhere steeper than `slope`."""
    ramp = slope * t
    rising = np.minimum.accumulate(values - ramp) + ramp
    falling = np.minimum.accumulate((values + ramp)[::-1])[::-1] - ramp
    return np.minimum(values, np.minimum(rising, falling) + 1e-9)


class _Problem:
    """The banded least-squares problem, with a knot at each point."""

    def __init__(self, t: Array, position: Points) -> None:
        gaps = np.diff(t)
        steps = np.arange(1, DEGREE + 1)
        self.knots = np.r_[t[0] - gaps[0] * steps[::-1], t, t[-1] + gaps[-1] * steps]
        self._size = len(gaps) + DEGREE
        self._gaps = gaps
        self._position = position
        self._weight = (np.r_[gaps, 0.0] + np.r_[0.0, gaps]) / 2
        self._quadrature = gaps[:, None] * _WEIGHTS / 2
        spans = np.arange(len(gaps))
        own = np.r_[spans, spans[-1]]
        nodes = (t[:-1, None] + gaps[:, None] * (_NODES + 1) / 2).ravel()
        self._value, self._tangent = self._bases(t, own, (0, 1))
        self._first, self._second, self._third = self._bases(nodes, spans.repeat(3), (1, 2, 3))
        self._value_t, self._third_t = self._value.T, self._third.T

        value = self._value.data.reshape(-1, DEGREE + 1)
        third = self._third.data.reshape(-1, 3, DEGREE + 1)
        gram = (third * self._quadrature[:, :, None]).transpose(0, 2, 1) @ third
        self._gram = np.ascontiguousarray(gram[:, _ROW, _COLUMN])
        slots = (_ROW - _COLUMN) * self._size + _COLUMN + own[:, None]
        self._slots = slots[:-1]
        self._data_band = self._band(
            slots, self._weight[:, None] * value[:, _ROW] * value[:, _COLUMN]
        )
        centres = np.convolve(self.knots[1:-1], np.full(DEGREE, 1 / DEGREE), "valid")
        self.coefficients: Points = np.interp(centres, t, position)
        self._turning = np.zeros(len(nodes), complex)
        self._curvature = np.zeros(len(nodes))

    def solve(self, length: Array) -> None:
        """Refit with a smoothing length for each point, and κ² r′ from the last fit."""
        # A span far longer than its smoothing length would leave the equations singular.
        stiffness = np.maximum(length[:-1] * length[1:], (self._gaps / 16) ** 2) ** 3
        band = self._data_band + self._band(self._slots, self._gram * stiffness[:, None])
        band[0] *= 1 + 1e-14
        # Solving for the change keeps rounding errors independent of the size of the lane.
        rough = self._third @ self.coefficients + self._turning
        pull = self._value_t @ (self._weight * (self._position - self._value @ self.coefficients))
        pull -= self._third_t @ ((self._quadrature * stiffness[:, None]).ravel() * rough)
        change = solveh_banded(
            band, pull.view(float).reshape(-1, 2), lower=True, check_finite=False
        )
        self.coefficients = self.coefficients + change[:, 0] + 1j * change[:, 1]
        first = self._first @ self.coefficients
        rate = ((self._second @ self.coefficients) / first).imag
        self._curvature = np.abs(rate / first)
        # Held below one radian per smoothing length or span, where the iteration is stable.
        reach = np.maximum(length[:-1], self._gaps).repeat(3)
        self._turning = np.minimum(rate**2, reach**-2.0) * first

    def miss(self) -> Array:
        """The signed distance of each point from the curve, measured across it."""
        tangent = self._tangent @ self.coefficients
        gap = self._position - self._value @ self.coefficients
        return (gap * tangent.conj()).imag / np.abs(tangent)

    def curvature(self) -> Array:
        """The largest curvature next to each point."""
        span = self._curvature.reshape(-1, 3).max(axis=1)
        return np.maximum(np.r_[span, 0.0], np.r_[0.0, span])

    def _band(self, slots: np.ndarray, entries: Array) -> Array:
        total = np.bincount(slots.ravel(), entries.ravel(), (DEGREE + 1) * self._size)
        return total.reshape(DEGREE + 1, self._size).astype(float, copy=False)

    def _bases(self, t: Array, span: np.ndarray, derivatives: tuple[int, ...]) -> list[csr_matrix]:
        """The matrices that take the coefficients to each derivative at `t`."""
        # Six consecutive basis functions are alive at any t, so six interleaved sums give them all.
        order = DEGREE + 1
        combs = BSpline(self.knots, np.eye(order)[np.arange(self._size) % order], DEGREE)
        columns = (span[:, None] + np.arange(order)).astype(np.int32)
        rows = np.arange(len(t) + 1, dtype=np.int32) * order
        picks = (rows[:-1, None] + columns % order).ravel()
        return [
            csr_matrix((combs(t, n).ravel()[picks], columns.ravel(), rows), (len(t), self._size))
            for n in derivatives
        ]
