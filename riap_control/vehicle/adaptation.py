"""Keeps a design that covers Θ̂, and builds tighter ones a slice at a time."""

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.design import Design
from riap_control.vehicle.gains import Gains, Job, tune

_PADDING = 1.025
"""A design reaches this far past Θ̂, so that drift does not outgrow it at once."""
_PADDING_BEYOND_PRIOR = 1.1
_WORTH_REBUILDING = 1.08
_WORTH_RETUNING = 1.15


def covers(box: Array, inner: Array) -> bool:
    (a, b), (c, d) = box.tolist()
    (p, q), (r, s) = inner.tolist()
    return bool(a <= p and q <= b and c <= r and s <= d)


def _padded(box: Array, factor: float) -> Array:
    return box * (1 / factor, factor)


def _looseness(box: Array, inner: Array) -> float:
    """How many times wider than `inner`, in ratio of its ends, `box` is on the looser axle."""
    return float((box[:, 1] / box[:, 0] * inner[:, 0] / inner[:, 1]).max())


class Adaptation:
    """The work is counted in slices and never timed, so the same calls give the same designs."""

    def __init__(self, prior: Design) -> None:
        self.prior = self.design = prior
        self._gains = prior.gains
        self._seen = prior.box
        self._building: tuple[Design, Job[Design]] | None = None
        self._tuning: Job[Gains] | None = None

    def design_for(self, theta: Array) -> Design:
        """The design to use now. It fails to cover `theta` only while that lies past the prior."""
        if not covers(self.design.box, theta) and covers(self.prior.box, theta):
            self.design = self.prior
        return self.design

    def work(self, theta: Array, speed: float = 0.0) -> None:
        """Do one slice towards a design that fits `theta` closely, from a little below `speed`."""
        if self._building is not None and covers(self._building[0].box, theta):
            try:
                next(self._building[1])
            except StopIteration as done:
                self.design, self._building = done.value, None
                self._seen = self.design.box
            return
        self._building = None
        if theta.tobytes() == self._seen.tobytes():
            return
        self._seen = theta
        wanted, box = self._around(theta, _PADDING), self.design.box
        suited = covers(_padded(self._gains.box, 1.15), wanted)
        gains = self._gains if suited else self.prior.gains
        if (
            not covers(box, self._around(theta, _PADDING**0.4))
            or _looseness(box, wanted) > _WORTH_REBUILDING
            or gains is not self.design.gains
        ):
            design = Design(self.prior.car, wanted, gains)
            self._building = design, design.prepare(0.6 * speed, self.prior)

    def retune(self) -> None:
        """Do one slice towards gains that are tuned for the present design's box."""
        box, tuned = self.design.box, self._gains.box
        if self._tuning is None:
            if _looseness(tuned, box) < _WORTH_RETUNING and covers(_padded(tuned, 1.15), box):
                return
            self._tuning = tune(self.prior.car, box, self.design.gains)
        try:
            for _ in range(3):
                next(self._tuning)
        except StopIteration as done:
            self._gains, self._tuning, self._seen = done.value, None, box

    def _around(self, theta: Array, factor: float) -> Array:
        """`theta`, padded, but not past an end of the prior that it keeps to."""
        prior, padded = self.prior.box, _padded(theta, factor)
        beyond = (theta - prior) * (-1, 1) > 0
        within = np.clip(padded, prior[:, :1], prior[:, 1:])
        outside = _padded(theta, factor * (_PADDING_BEYOND_PRIOR if factor == _PADDING else 1.0))
        strayed = (theta < prior[:, :1]) | (theta > prior[:, 1:])
        return np.where(beyond, outside, np.where(strayed, padded, within))
