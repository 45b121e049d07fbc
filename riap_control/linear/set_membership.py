"""The default estimator: every θ that explains all samples within the bounds on η."""

import numpy as np
from scipy.optimize import linprog

from riap_control.arrays import Array
from riap_control.errors import NegativeResult
from riap_control.linear import sets
from riap_control.linear.regression import Sample, perturbation, regression
from riap_control.linear.system import System

_CUTS_PER_PARAMETER = 40


class SetMembership:
    """Keeps a polytope of bounded size around the consistent θ, and its bounding box."""

    def __init__(self, system: System) -> None:
        count = len(system.phi)
        self.box = system.theta.copy()
        """The box around Θ̂."""
        self._system = system
        self._normals = np.zeros((0, count))
        self._offsets = np.zeros(0)
        self._directions = np.vstack([np.eye(count), -np.eye(count)])
        # The polytope's lowest point along each direction. While it stands, so does that face.
        self._extremes = self.estimate - self._directions * sets.radius(self.box)

    @property
    def estimate(self) -> Array:
        return sets.centre(self.box)

    def update(self, sample: Sample) -> None:
        """Raises `NegativeResult`, and keeps Θ̂, when no θ is left."""
        y, regressor = regression(self._system, sample)
        eta = perturbation(self._system, sample, self.box)
        normals = np.vstack([self._normals, regressor, -regressor])
        offsets = np.concatenate([self._offsets, y - eta[:, 0], eta[:, 1] - y])
        reach = sets.image(normals, self.box)
        if np.any(reach[:, 0] > offsets):
            raise NegativeResult("no theta explains the measurements within omega and noise")
        cuts = reach[:, 1] > offsets
        size = np.linalg.norm(normals[cuts], axis=1) + np.finfo(float).tiny
        normals, offsets = normals[cuts] / size[:, None], offsets[cuts] / size
        self._tighten(normals, offsets)
        slack = (offsets - self._extremes @ normals.T).min(axis=0, initial=np.inf)
        keep = np.argsort(slack)[: _CUTS_PER_PARAMETER * len(self.box)]
        self._normals, self._offsets = normals[keep], offsets[keep]

    def _tighten(self, normals: Array, offsets: Array) -> None:
        box, extremes = self.box.copy(), self._extremes.copy()
        for index in np.flatnonzero((extremes @ normals.T > offsets + 1e-9).any(axis=1)):
            direction = self._directions[index]
            answer = linprog(direction, normals, offsets, bounds=self.box, method="highs")
            if answer.status == 2 and _is_empty(normals, offsets, self.box):
                raise NegativeResult("no theta explains the measurements within omega and noise")
            if answer.status == 0:
                least = _dual_bound(direction, -answer.ineqlin.marginals, normals, offsets, box)
                side, parameter = divmod(index, len(box))
                box[parameter, side] = np.clip(-least if side else least, *box[parameter])
                extremes[index] = answer.x
        self.box, self._extremes = box, extremes


def _dual_bound(cost: Array, prices: Array, normals: Array, offsets: Array, box: Array) -> float:
    """A lower bound on costᵀθ over the polytope that holds however inexact `prices` are."""
    prices = sets.positive(prices)
    rounding = 1e-14 * prices @ (np.abs(offsets) + np.abs(normals) @ sets.magnitude(box))
    return float(sets.image(cost + prices @ normals, box)[0] - prices @ offsets - rounding)


def _is_empty(normals: Array, offsets: Array, box: Array) -> bool:
    """Whether the polytope is provably empty, and not only too thin for the solver."""
    count = len(box)
    relaxed = np.hstack([normals, -np.ones((len(normals), 1))])
    answer = linprog(
        np.eye(count + 1)[-1], relaxed, offsets, bounds=[*box, (0, None)], method="highs"
    )
    if answer.status != 0:
        return False
    return _dual_bound(np.zeros(count), -answer.ineqlin.marginals, normals, offsets, box) > 0
