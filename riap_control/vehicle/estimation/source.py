"""The keeper's second stage: its own estimate, or another estimator's with its own checks added."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.vehicle.estimation.bank import grown
from riap_control.vehicle.estimation.handling import Handling, HandlingFit
from riap_control.vehicle.estimation.link import hull
from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.model.band import OPEN, moved_inside
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.front_end import Observation
from riap_control.vehicle.signals import Estimate

_AIM_RATE = 0.15
"""1/s at full size: the share by which the stiffness that aims the car may move. A gust that is
taken for a change of grip is over before it has moved far."""
_STIFFEST = 1e9  # N/rad
_ANY = np.array([[1 / _STIFFEST, _STIFFEST]] * 2)


class Knowledge(NamedTuple):
    estimate: Estimate
    """What a new certificate assumes."""
    proven: Estimate
    """The same without what is only suspected, which is no reason to give up a plan."""
    aim: Array
    """The (front, rear) stiffness to steer for. It follows the likeliest slowly, and no alarm."""
    aim_offset: float
    """The likeliest steering offset. It follows no alarm either."""
    handling: Handling


class EstimateSource:
    def __init__(self, config: Config, learn: bool) -> None:
        self._car, self._learn = Car.of(config), learn
        self._estimator = StiffnessEstimator(config, learn)
        self._own = self._estimator.estimate()
        self._given: Estimate | None = None
        self._stale: Array | None = None
        self._time = math.inf
        self._handling = HandlingFit(self._car)
        self._aim: Array | None = None
        self._aim_offset = config.estimator.steering_offset
        self._join()

    @property
    def dropped(self) -> int:
        """Usable measurements in which the estimator found a spike."""
        return self._own.dropped

    def give(self, estimate: Estimate | None) -> None:
        """None goes back to the own estimator. One that does not learn has only the prior, which
        the last Θ̂ may have refuted; then the estimate holds both."""
        checked = None if estimate is None else _checked(estimate)
        if self._given is not None and not self._learn:
            self._stale = hull(self._given.stiffness, self._own.stiffness)
        self._given = checked
        self._estimator.assume_bank(checked.bank if checked else 0.0)
        if checked is None:
            self._estimator.assume(self._stale)
        else:  # an estimator that follows the grip checks its own set, and with more signals
            follows = checked.status in ("learning", "changed")
            self._estimator.assume(_ANY if follows else checked.stiffness)
        self._join()

    def update(self, seen: Observation, alarmed: bool) -> Knowledge:
        """`alarmed` is whether the last step had an alarm in force."""
        if seen.jumped:
            self._estimator.interrupt()
        if seen.engaging:
            self._estimator.acknowledge()
        if seen.usable and seen.sample:
            self._estimator.take(seen.sample)
        else:
            self._estimator.wait(seen.time)
        if self._given is not None and seen.time > self._time:
            self._given = self._aged(self._given, seen.time - self._time)
            self._join()
        self._time = seen.time
        if seen.step is not None:
            self._own = self._estimator.estimate()
            self._join()
        estimate = self.estimate
        if self._aim is None:
            self._aim = estimate.nominal
        elif seen.step and not (alarmed or estimate.fault or estimate.severe):
            most = 1 + _AIM_RATE * min(seen.step / self._car.scale, 1.0)
            self._aim = np.minimum(np.maximum(estimate.nominal, self._aim / most), self._aim * most)
        if seen.step and seen.sample:
            if not alarmed or not seen.turning_trusted:
                self._aim_offset = 2 * estimate.steering_offset - self._proven.steering_offset
                self._handling.restart(self._aim, self._aim_offset)
            with_vy = seen.state is not None and seen.state.with_vy
            self._handling.update(seen.sample, seen.actuator.angle, with_vy)
        handling = self._handling.result if seen.turning_trusted else Handling()
        return Knowledge(estimate, self._proven, self._aim, self._aim_offset, handling)

    def _aged(self, given: Estimate, span: float) -> Estimate:
        """A given bank is that of the step before it came, and the road goes on changing."""
        if given.is_level:
            return given
        config, bank, error = self._car.config, given.bank, given.bank_error
        change = config.bounds.bank_rate * span
        low, high = grown((bank - error, bank + error), change, config.estimator.max_bank)
        return replace(given, bank_error=max(high - bank, bank - low))

    def _join(self) -> None:
        known = self._own
        if self._given is not None:
            known = _merged(self._given, known)
        elif self._stale is not None:
            known = replace(known, stiffness=self._stale, stiffness_ratio=OPEN)
        self.estimate = self._proven = known
        half = self._estimator.suspected_offset / 2
        if half and not known.steering_offset_error:
            offset = known.steering_offset + half
            self.estimate = replace(known, steering_offset=offset, steering_offset_error=abs(half))


def _checked(estimate: Estimate) -> Estimate:
    box, rest = np.array(estimate.stiffness, dtype=float), vars(estimate).values()
    sound = all(math.isfinite(value) for value in rest if isinstance(value, float))
    if box.shape != (2, 2) or not sound or not all(0 < a <= z < _STIFFEST for a, z in box.tolist()):
        raise ValueError("an estimate needs finite numbers and 0 < low ≤ high on both axles")
    if estimate.steering_offset_error < 0 or estimate.bank_error < 0:
        raise ValueError("the errors of an estimate cannot be negative")
    ratio = np.asarray(estimate.stiffness_ratio, dtype=float)
    if ratio.shape != (2,) or not 0 <= ratio[0] <= ratio[1]:
        raise ValueError("the stiffness ratio of an estimate needs 0 ≤ low ≤ high")
    low, high = ratio.tolist()
    if low > box[0, 1] / box[1, 0] or high < box[0, 0] / box[1, 1]:
        raise ValueError("the stiffness ratio of an estimate leaves nothing of its box")
    nominal = np.fmin(np.fmax(estimate.nominal, box[:, 0]), box[:, 1])
    nominal = moved_inside(nominal, box, (low, high))
    return replace(estimate, stiffness=box, nominal=nominal, stiffness_ratio=(low, high))


def _merged(given: Estimate, own: Estimate) -> Estimate:
    """An offset or a bank that is 0 and has no error was left out, as from a bare Θ̂."""
    offset = given if given.steering_offset or given.steering_offset_error else own
    bank = own if given.is_level else given
    blamed = own if own.severe or not (given.fault or given.severe) else given
    return Estimate(
        given.stiffness, given.nominal, offset.steering_offset, offset.steering_offset_error,
        bank.bank, bank.bank_error, given.lateral_velocity_usable and own.lateral_velocity_usable,
        given.status, blamed.fault, blamed.severe, own.dropped, given.stiffness_ratio,
        blamed.fault_code,
    )  # fmt: skip
