"""A quintic smoothing spline that is as stiff, at each place, as a tolerance allows.

It minimises ∫ |r − points|² + ℓ(t)⁶ |r‴ + κ² r′|² dt. For a curve of unit speed the second term is
the squared slope of the curvature, so straights and arcs cost nothing. The smoothing length ℓ
starts long, and is shortened only around the points that the curve misses.
"""

import math

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import csr_matrix

from riap_control.arrays import Array
from riap_control.vehicle.lane.points import Points

DEGREE = 5
LONGEST, SHORTEST, CORNERING = 6.0, 0.25, 1.2
"""Smoothing lengths in wheelbases: the start, the least, and the most for rounding a corner."""
TAPER = 0.15
"""Largest slope of the smoothing length along the lane."""

_BLOCK = 2048
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Spline:
    """A polynomial on each span. SciPy's own would cost a node's child 14 MB to import."""

    def __init__(self, knots: Array, coefficients: Points) -> None:
        self._starts = knots[DEGREE : -DEGREE - 1]
        spans = np.arange(len(self._starts))
        self._derivatives = [
            _basis(knots, self._starts, spans, n) @ coefficients for n in range(DEGREE + 1)
        ]

    def __call__(self, t: Array, derivative: int = 0) -> Points:
        """The curve, or one of its derivatives."""
        span = self._starts[1:].searchsorted(t, "right")
        into, value = t - self._starts[span], np.zeros(len(t), complex)
        for n in range(DEGREE, derivative - 1, -1):
            value *= into
            value += self._derivatives[n][span] * (1 / math.factorial(n - derivative))
        return value


def smooth(
    t: Array, position: Points, tolerance: Array, wheelbase: float, sharpest: float
) -> Spline:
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
    knots, coefficients = problem.knots, problem.coefficients
    del problem
    return Spline(knots, coefficients)


def _basis(knots: Array, t: Array, span: np.ndarray, derivative: int) -> csr_matrix:
    """The matrix that takes the coefficients to a derivative at each `t`, by Cox and de Boor."""
    order = DEGREE + 1
    entries = np.empty((len(t), order))
    for start in range(0, len(t), _BLOCK):
        block = slice(start, start + _BLOCK)
        around = knots[span[block] + np.arange(1, 2 * DEGREE + 1)[:, None]]
        values = np.ones((1, around.shape[1]))
        for degree in range(1, order):
            low, high = around[DEGREE - degree : DEGREE], around[DEGREE : DEGREE + degree]
            scaled = values / (high - low)
            plain = degree <= DEGREE - derivative
            values = np.zeros((degree + 1, around.shape[1]))
            values[:-1] = scaled * (high - t[block] if plain else -degree)
            values[1:] += scaled * (t[block] - low if plain else degree)
        entries[block] = values.T
    columns = span.astype(np.int32)[:, None] + np.arange(order, dtype=np.int32)
    rows = np.arange(len(t) + 1, dtype=np.int32) * order
    return csr_matrix((entries.ravel(), columns.ravel(), rows), (len(t), len(knots) - order))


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
        self._value, self._tangent = (_basis(self.knots, t, own, n) for n in (0, 1))
        self._first, self._second, self._third = (
            _basis(self.knots, nodes, spans.repeat(3), n) for n in (1, 2, 3)
        )
        self._value_t, self._third_t = self._value.T, self._third.T

        value = self._value.data.reshape(-1, DEGREE + 1)
        third = self._third.data.reshape(-1, 3, DEGREE + 1)
        # Of each span's Gram matrix, the entries on one diagonal after another.
        self._gram = [
            np.einsum(
                "sqi,sq,sqi->is", third[:, :, k:], self._quadrature, third[:, :, : -k or None]
            )
            for k in range(DEGREE + 1)
        ]
        self._data_band = np.zeros((DEGREE + 1, self._size))
        for row, column in zip(*np.tril_indices(DEGREE + 1), strict=True):
            entries = self._weight * value[:, row] * value[:, column]
            self._data_band[row - column] += np.bincount(own + column, entries, self._size)
        centres = np.convolve(self.knots[1:-1], np.full(DEGREE, 1 / DEGREE), "valid")
        self.coefficients: Points = np.interp(centres, t, position)
        self._turning = np.zeros(len(nodes), complex)
        self._curvature = np.zeros(len(nodes))

    def solve(self, length: Array) -> None:
        """Refit with a smoothing length for each point, and κ² r′ from the last fit."""
        # A span far longer than its smoothing length would leave the equations singular.
        stiffness = np.maximum(length[:-1] * length[1:], (self._gaps / 16) ** 2) ** 3
        band = self._data_band.copy()
        for diagonal, gram in zip(band, self._gram, strict=True):
            for column, entries in enumerate(gram * stiffness):
                diagonal[column : column + len(entries)] += entries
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
