"""What the tight predictor takes and returns.

Sizes: V models, C cells, n states, q known inputs, c channels (the first g have generators),
o outputs, r rates, N steps.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riap_control.arrays import Array


@dataclass(frozen=True)
class Models:
    """Discrete models, one per (model, cell). Each array has the leading axes (V, C).

    One step is z' = transition z + known d + (what the channels add, as in `Discrete`).
    """

    transition: Array
    """(n, n)."""
    known: Array
    """(n, q)."""
    mean: Array
    slope: Array
    """(n, g)."""
    residual: Array
    """(n, c), not negative."""
    output: Array
    """(o, n). Its first `tracked` rows must be the first `tracked` states."""
    rate: Array
    """(r, n + q): the rates at the start of a step, from z and d; usually ẋ(0)."""
    bend: Array
    """(o, r): how far each output can leave its chord, per unit of each rate."""
    tracked: int
    """The other states get one interval step from the last bounds, which suits a delay line."""
    bend_radius: Array | None = None
    """(o, o + n): how far each output can leave its chord, per unit of the radius of each output
    and each state. It stands in for `bend @ |rate|` on the radius, which loses correlations."""
    lead: Array | None = None
    """(o, c): as in `Discrete`. It tightens the bounds between samples."""
    coupling: Array | None = None
    """(c, o): each cell's addition to `Schedule.coupling`."""

    def radius_bend(self) -> Array:
        """`bend_radius`, or its plain default."""
        if self.bend_radius is not None:
            return self.bend_radius
        plain = self.bend @ np.abs(self.rate[..., : self.transition.shape[-1]])
        return np.concatenate((np.zeros((*plain.shape[:-1], plain.shape[-2])), plain), axis=-1)


@dataclass(frozen=True)
class Schedule:
    """What changes from step to step. With a terminal bound, one more row holds for ever after.

    Over step k, channel magnitudes are at most
    `magnitude[k] + coupling[k] @ sup |output - origin[k]|`.
    """

    model: NDArray[np.int64]
    """(N,): index into `Models`."""
    known: Array
    """(N, q)."""
    magnitude: Array
    """(N, c)."""
    coupling: Array
    """(N, c, o)."""
    origin: Array
    """(N, o)."""


@dataclass(frozen=True)
class Prediction:
    """Hulls over all cells. They are infinite from the step at which no bound can be given."""

    lower: Array
    upper: Array
    """(N + 1, o): the outputs at the samples."""
    sweep_lower: Array
    sweep_upper: Array
    """(N + 1, o): the outputs throughout each step. The last row is the terminal bound, which
    holds for all later time; it is infinite unless one was asked for."""
    centre: Array
    """(N + 1, o): the cells' mean undisturbed outputs."""
    radius: Array
    """(N + 1, o): the largest radius of a single cell."""
    later: Array
    """(2, o): the terminal bound, low and high, at the samples alone."""
