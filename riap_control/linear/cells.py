"""A general system in the terms of the tight predictor, for any cell of Θ.

Around the centre of a cell, (θᵢ − centre) φᵢ x is a sum of rank-one terms g (c x). Each is an input
along g, no larger than the cell's half-width times the bound on the output c x.
"""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.linear import sets
from riap_control.linear.integrator import hold
from riap_control.linear.system import System
from riap_control.reach import predictor as tight
from riap_control.reach.discretise import discretise
from riap_control.reach.problem import Models, Schedule

MAX_CHANNEL_STEPS = 200_000
# Inputs that have decayed by e⁻¹² are folded into a box, which keeps long horizons cheap.
_FORGET = 12.0
# So are younger ones where a prediction would otherwise take more multiplications than this.
_MOST_WORK = 2e9


def rank_one_terms(matrix: Array) -> tuple[Array, Array]:
    """G and C with G C = `matrix` up to rounding, and few terms."""
    columns, rows = np.flatnonzero(matrix.any(axis=0)), np.flatnonzero(matrix.any(axis=1))
    identity = np.eye(len(matrix))
    left, gains, right = np.linalg.svd(matrix)
    rank = int(np.sum(gains > 1e-15 * gains[0]))
    left[np.setdiff1d(range(len(matrix)), rows)] = 0.0
    right[:, np.setdiff1d(range(len(matrix)), columns)] = 0.0
    if len(columns) > rank and len(rows) == rank:
        return identity[:, rows], matrix[rows]
    pushes, reads = left[:, :rank] * gains[:rank], right[:rank]
    # The factors serve only if they give back even the smallest entry.
    if len(columns) > rank and np.all(np.abs(pushes @ reads - matrix) <= 1e-13 * np.abs(matrix)):
        return pushes, reads
    return matrix[:, columns], identity[columns]


class CellPredictor:
    """Bounds on x over the first `count` steps of a system that has no feedback left to close."""

    def __init__(self, system: System, count: int, substeps: int) -> None:
        self._system, self._substeps = system, substeps
        self._steps, self._step = count * substeps, system.seconds("step") / substeps
        self._start = system.array("x0")
        self._omega = system.omega.steps(0.0, self._step, self._steps)
        p, disturbances = system.D.shape
        channels, outputs, owners = [system.D], [np.eye(p)], []
        for parameter in np.flatnonzero(sets.radius(system.theta)):
            pushes, reads = rank_one_terms(system.phi[parameter])
            channels.append(pushes)
            outputs.append(reads)
            owners += [parameter] * len(reads)
        # The predictor wants at least one channel and one known input, so each may get an idle one.
        self._channels = np.hstack([*channels, np.zeros((p, int(not owners)))])
        if count * self._channels.shape[1] > MAX_CHANNEL_STEPS:
            raise InputError(
                f"horizon: is {count} steps, with {self._channels.shape[1]} disturbances, inputs "
                f"and rank-one terms of phi; the tight predictor's limit on their product is "
                f"{MAX_CHANNEL_STEPS}"
            )
        every_output = np.vstack(outputs)
        _, first, which = np.unique(every_output, axis=0, return_index=True, return_inverse=True)
        self._outputs = every_output[np.sort(first)]
        place = np.argsort(np.argsort(first))[which.ravel()]
        self._coupling = np.zeros((self._channels.shape[1], len(first), len(system.phi)))
        self._coupling[disturbances + np.arange(len(owners)), place[p:], owners] = 1.0
        self._magnitude = np.zeros((self._steps, self._channels.shape[1]))
        self._magnitude[:, :disturbances] = sets.radius(self._omega)
        self._known = np.column_stack([sets.centre(self._omega), np.zeros(self._steps)])
        self._known_matrix = np.column_stack([system.D, np.zeros(p)])

    def enclose(self, centres: Array, half_widths: Array) -> Array:
        """(groups, count + 1, p, 2) boxes that hold for every θ in any cell of each group.

        `centres` is (groups, cells, d). The cells of a group share their (groups, d) half-widths.
        """
        a = self._system.matrix(centres)
        channels, outputs, known = (
            np.broadcast_to(shared, (*a.shape[:2], *shared.shape))
            for shared in (self._channels, self._outputs, self._known_matrix)
        )
        with np.errstate(all="ignore"):
            step = discretise(a, channels, outputs, self._step)
        parts = (
            step.transition, step.integral @ known, step.mean, step.slope, step.residual,
            outputs, np.concatenate([a, known], axis=-1), step.bend,
        )  # fmt: skip
        decay = -np.linalg.eigvals(a).real.max(axis=(1, 2)) * self._step
        affordable = math.ceil(_MOST_WORK / (self._steps * math.prod(self._coupling.shape[:2])))
        boxes = []
        for group, half_width in enumerate(half_widths):
            transition, known, mean, slope, residual, output, rate, bend = (
                np.ascontiguousarray(part[group : group + 1]) for part in parts
            )
            models = Models(
                transition, known, mean, slope, residual, output, rate, bend, a.shape[-1]
            )
            memory = math.ceil(_FORGET / max(decay[group], _FORGET / self._steps))
            boxes.append(self._run(models, half_width, min(memory, affordable)))
        return np.array(boxes)

    def reached(self, thetas: Array) -> Array:
        """(n, count + 1, p, 2): the boxes reached at each θ by an ω held over each substep."""
        pairs = [hold(a, self._step) for a in self._system.matrix(thetas)]
        transition, integral = (np.array(column) for column in zip(*pairs, strict=True))
        flows = np.broadcast_to(np.eye(transition.shape[-1]), (1, *transition.shape))
        with np.errstate(all="ignore"):
            while len(flows) <= self._steps:
                more = flows[: self._steps + 1 - len(flows)] @ (flows[-1] @ transition)
                flows = np.concatenate([flows, more])
            pulses = flows[:-1] @ (integral @ self._system.D)
            up, down = (np.cumsum(part(pulses), axis=0) for part in (sets.positive, sets.negative))
            at = np.arange(0, self._steps + 1, self._substeps)
            boxes = sets.image(flows[at], self._start)
            changes = np.diff(self._omega, axis=0, prepend=0.0)
            for k in np.flatnonzero(changes.any(axis=(1, 2))):
                lags = at[at > k] - k - 1
                boxes[at > k] += up[lags] @ changes[k] - down[lags] @ changes[k][:, ::-1]
        return boxes.swapaxes(0, 1)

    def _run(self, models: Models, half_width: Array, memory: int) -> Array:
        coupling = self._coupling @ half_width
        schedule = Schedule(
            np.zeros(self._steps, dtype=np.int64),
            self._known,
            self._magnitude,
            np.broadcast_to(coupling, (self._steps, *coupling.shape)),
            np.zeros((self._steps, len(self._outputs))),
        )
        start = sets.centre(self._start), sets.radius(self._start)
        tube = tight.predict(models, schedule, *start, memory=memory)
        box = np.stack([tube.lower, tube.upper], axis=-1)[:: self._substeps, : models.tracked]
        return np.where(np.isfinite(box), box, [-np.inf, np.inf])
