"""The estimate in use: the keeper's own, or another estimator's with the keeper's checks added."""

import math
from dataclasses import replace

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.model.band import moved_inside
from riap_control.vehicle.signals import Estimate, Measurement


class EstimateSource:
    def __init__(self, config: Config, learn: bool) -> None:
        self.estimator = StiffnessEstimator(config, learn)
        self.estimate = self._own = self.estimator.estimate()
        self.proven = self.estimate
        """`estimate` without what is only suspected, which is no reason to give up a plan."""
        self.dropped = 0
        """Usable measurements in which the estimator found a spike."""
        self._given: Estimate | None = None

    def give(self, estimate: Estimate | None) -> None:
        """Use this from the next measurement on. None goes back to the own estimator."""
        if estimate is not None:
            box, rest = np.asarray(estimate.stiffness, dtype=float), vars(estimate).values()
            sound = all(math.isfinite(value) for value in rest if isinstance(value, float))
            if box.shape != (2, 2) or not sound or not all(0 < a <= z < 1e9 for a, z in box):
                raise ValueError(
                    "an estimate needs finite numbers and 0 < low ≤ high on both axles"
                )
            if estimate.steering_offset_error < 0 or estimate.bank_error < 0:
                raise ValueError("the errors of an estimate cannot be negative")
            ratio = _checked_ratio(estimate.stiffness_ratio, box)
            nominal = np.fmin(np.fmax(estimate.nominal, box[:, 0]), box[:, 1])
            nominal = moved_inside(nominal, box, ratio)
            estimate = replace(estimate, stiffness=box, nominal=nominal, stiffness_ratio=ratio)
        self._given = estimate
        self.estimator.assume(None if estimate is None else estimate.stiffness)

    def update(self, measurement: Measurement, command: float | None, usable: bool) -> None:
        """Of a measurement that is not `usable`, only the time counts."""
        before = self._own.dropped
        self.estimator.update(measurement if usable else replace(measurement, vx=math.nan), command)
        self._own = self.estimator.estimate()
        self.dropped += usable * (self._own.dropped - before)
        known = self._own if self._given is None else _merged(self._given, self._own)
        self.estimate = self.proven = known
        half = self.estimator.suspected_offset / 2
        if half and not known.steering_offset_error:
            offset = known.steering_offset + half
            self.estimate = replace(known, steering_offset=offset, steering_offset_error=abs(half))


def _checked_ratio(given: tuple[float, float], box: Array) -> tuple[float, float]:
    ratio = np.asarray(given, dtype=float)
    if ratio.shape != (2,) or not 0 <= ratio[0] <= ratio[1]:
        raise ValueError("the stiffness ratio of an estimate needs 0 ≤ low ≤ high")
    low, high = ratio.tolist()
    if low > box[0, 1] / box[1, 0] or high < box[0, 0] / box[1, 1]:
        raise ValueError("the stiffness ratio of an estimate leaves nothing of its box")
    return low, high


def _merged(given: Estimate, own: Estimate) -> Estimate:
    # An estimate that comes from a bare Θ̂ says nothing of the offset and the bank.
    constants = given if given.steering_offset_error or given.bank_error else own
    return replace(
        constants,
        stiffness=given.stiffness,
        nominal=given.nominal,
        stiffness_ratio=given.stiffness_ratio,
        fault=own.fault if own.severe else given.fault or own.fault,
        severe=given.severe or own.severe,
        lateral_velocity_usable=given.lateral_velocity_usable and own.lateral_velocity_usable,
    )
