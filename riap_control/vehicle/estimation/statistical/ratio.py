"""The range that is reported around the likeliest ratio of the two axles."""

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range
from riap_control.vehicle.estimation.statistical.axle import AxleGrip
from riap_control.vehicle.estimation.statistical.change import enveloping
from riap_control.vehicle.model.band import OPEN

_MEMORY = 10.0  # s of cornering at full size in which the envelope fades, as each axle's does


class GripRatio:
    """Rear compliance over front compliance, with the safeguards that each axle's range has.

    A gust or an error of vy tilts both axles' lines alike, so the ratio has an envelope of its
    own, which is narrower than the two axles' envelopes would give.
    """

    def __init__(self, config: Config, car: Axles, front: AxleGrip, rear: AxleGrip) -> None:
        self.range = OPEN
        self._front, self._rear = front, rear
        self._margin = config.estimator.margin
        self._memory = _MEMORY * car.scale
        self._envelope = (1.0, 1.0)

    def follow(self, step: float) -> None:
        """Take in `step` seconds of cornering, which both detectors have seen."""
        front, rear = self._front.detector, self._rear.detector
        reach = rear.departure / front.departure
        self._envelope = enveloping(self._envelope, reach, step / self._memory)

    def update_range(self, learnt: Range, likeliest: Range) -> None:
        """`learnt` is what set membership leaves, and `likeliest` is the nominal pair."""
        fitted, aimed = self._rear.fit.slope / self._front.fit.slope, likeliest[1] / likeliest[0]
        swing = self._front.swing * self._rear.swing
        low, high = self._envelope[0] / swing, self._envelope[1] * swing
        self.range = (
            min(learnt[0], aimed, fitted * low * (1 - self._margin)),
            max(learnt[1], aimed, fitted * high * (1 + self._margin)),
        )
