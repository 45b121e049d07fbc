"""The tight predictor for any system: Θ is split wherever the bounds are still loose.

How loose they are is judged against what is really reached at sample values of θ. That only steers
the splitting. The result is the hull of sound bounds on cells that cover Θ, whenever it stops.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.linear import sets
from riap_control.linear.cells import CellPredictor
from riap_control.linear.system import System

BUDGET = 15.0
"""Seconds of processor time after which the splitting stops."""
_TOLERANCE = 0.06  # of the true width, on each side
_NEGLIGIBLE = 1e-5  # a width below this share of the state's largest is not worth refining
_PHASE_PER_SUBSTEP = 0.5  # rad, of the fastest mode
# An oscillation must be resolved. A fast decay is only while that is cheap, since `discretise`
# bounds it well up to this many time constants a substep.
_DECAY_PER_SUBSTEP = 80.0
_CHEAP_SUBSTEPS, _MAX_SUBSTEPS = 500, 4000  # over the whole horizon
_OPENING_STEPS = 3
_BATCH_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Reach:
    boxes: Array
    """(k, p, 2): holds every trajectory. Infinite where no bound was found."""
    reached: Array
    """(k, p, 2): what trajectories do reach, for the values of θ that were tried."""


def reach(system: System, budget: float = BUDGET) -> Reach:
    """Bounds on x from x0 with v = 0, at each step of the horizon."""
    system, count = system.closed_loop(), system.count("horizon")
    opening = min(count, _OPENING_STEPS)
    whole = _Refinement(system, count, _substeps(system, count, 1)).run(0.9 * budget)
    # Until the inputs have spread to every state, one step is a coarse grid. So the opening is
    # predicted once more on a finer one.
    first = _Refinement(system, opening, _substeps(system, opening, 16)).run(0.1 * budget)
    whole.boxes[: opening + 1] = sets.intersect(whole.boxes[: opening + 1], first.boxes)
    return whole


def looseness(boxes: Array, reached: Array) -> float:
    """The largest ratio of the widths, over the times and states that are not negligible."""
    with np.errstate(all="ignore"):
        ratios = sets.radius(boxes) / np.maximum(sets.radius(reached), _floor(reached))
    return float(max(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max(), 1.0))


def _substeps(system: System, count: int, least: int) -> int:
    poles = np.linalg.eigvals(system.matrix(sets.vertices(system.theta)))
    turn, size = (np.abs(part).max() * system.seconds("step") for part in (poles.imag, poles))
    wanted = (
        min(math.ceil(turn / _PHASE_PER_SUBSTEP), _MAX_SUBSTEPS // count),
        min(math.ceil(size / _PHASE_PER_SUBSTEP), _CHEAP_SUBSTEPS // count),
        min(math.ceil(size / _DECAY_PER_SUBSTEP), _MAX_SUBSTEPS // count),
    )
    return max(least, *wanted)


def _floor(reached: Array) -> Array:
    rounding = 1e-7 * sets.magnitude(reached).max(axis=1, keepdims=True) + 1e-300
    return np.maximum(_NEGLIGIBLE * sets.radius(reached).max(axis=0), rounding)


def _hull(boxes: Array) -> Array:
    return np.stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)], axis=-1)


class _Refinement:
    """Each part of Θ is predicted as four cells, which become parts themselves if it is loose."""

    def __init__(self, system: System, count: int, substeps: int) -> None:
        self._theta = system.theta
        self._predictor = CellPredictor(system, count, substeps)
        self._batch = max(_BATCH_NUMBERS // (4 * count * substeps * system.states**2), 1)
        middle = sets.centre(system.theta)
        at_middle = self._predictor.reached(middle[None])
        self._reached = at_middle[0]
        self._visit(sets.vertices(system.theta)[:: max(2 ** len(middle) // self._batch // 16, 1)])
        # One cell of no width shows what the time grid costs, and no splitting can win that back.
        # Thin cells along each parameter show which is worth splitting.
        widths = np.vstack([np.zeros(len(middle)), np.diag(sets.radius(system.theta) / 256)])
        probes = self._predictor.enclose(np.tile(middle, (len(widths), 1, 1)), widths)
        with np.errstate(all="ignore"):
            self._allowance = 1.5 * np.nan_to_num(
                sets.radius(probes[0]) - sets.radius(at_middle[0]), posinf=0.0
            )
            gains = (sets.radius(probes[1:]) - sets.radius(probes[0])) / self._width()
            gains = np.nan_to_num(gains, posinf=1e3).max(axis=(1, 2), initial=0.0)
        self._weight = np.clip(gains, 1e-9, 1e3) / np.maximum(sets.radius(system.theta), 1e-300)

    def run(self, seconds: float) -> Reach:
        deadline = time.process_time() + seconds
        parts = self._theta[None]
        boxes = self._enclose(parts)
        settled = np.broadcast_to([np.inf, -np.inf], self._reached.shape)
        batch = 1
        while True:
            excess = self._excess(boxes)
            tight = excess <= _TOLERANCE
            settled = _hull(np.concatenate([settled[None], boxes[tight]]))
            parts, boxes, excess = parts[~tight], boxes[~tight], excess[~tight]
            began = time.process_time()
            if not len(parts) or began > deadline or not sets.radius(self._theta).any():
                return Reach(_hull(np.concatenate([settled[None], boxes])), self._reached)
            order = np.lexsort((-(sets.radius(parts) @ self._weight), -excess))
            worst, rest = order[:batch], order[batch:]
            children = self._quarters(parts[worst]).reshape(-1, *self._theta.shape)
            self._visit(self._landmarks(children))
            refined = sets.intersect(self._enclose(children), np.repeat(boxes[worst], 4, axis=0))
            parts = np.concatenate([parts[rest], children])
            boxes = np.concatenate([boxes[rest], refined])
            batch = min(2 * batch, self._batch, 64, len(parts) // 4 + 1)

    def _enclose(self, parts: Array) -> Array:
        cells = self._quarters(parts)
        half_widths = sets.radius(cells).max(axis=1) + np.spacing(sets.magnitude(parts))
        return self._predictor.enclose(sets.centre(cells), half_widths)

    def _quarters(self, parts: Array) -> Array:
        """(n, 4, d, 2): each part halved twice, along the parameter that matters most."""
        cells = parts[:, None]
        for _ in range(2 if len(self._theta) else 0):
            axis = np.argmax(sets.radius(cells[:, 0]) * self._weight, axis=1)
            along = np.eye(len(self._theta), dtype=bool)[axis][:, None, :, None]
            middle = sets.centre(cells)[..., None]
            halves = [
                np.where(along & side, middle, cells) for side in ([False, True], [True, False])
            ]
            cells = np.concatenate(halves, axis=1)
        return cells

    def _landmarks(self, parts: Array) -> Array:
        """A θ in each part: on the faces of Θ that it touches, where extremes tend to lie."""
        low, high = (parts[..., side] == self._theta[:, side] for side in (0, 1))
        return np.select(
            [low & ~high, high & ~low], [parts[..., 0], parts[..., 1]], sets.centre(parts)
        )

    def _visit(self, thetas: Array) -> None:
        for start in range(0, len(thetas), 4 * self._batch):
            boxes = self._predictor.reached(thetas[start : start + 4 * self._batch])
            self._reached = _hull(np.concatenate([self._reached[None], boxes]))

    def _width(self) -> Array:
        return 2 * np.maximum(sets.radius(self._reached), _floor(self._reached))

    def _excess(self, boxes: Array) -> Array:
        """How far each box sticks out of what is reached, as a share of that width."""
        with np.errstate(all="ignore"):
            low, high = self._reached[..., 0] - boxes[..., 0], boxes[..., 1] - self._reached[..., 1]
            shares = (np.maximum(low, high) - self._allowance) / self._width()
        return np.where(np.isnan(shares), 0.0, shares).max(axis=(1, 2))
