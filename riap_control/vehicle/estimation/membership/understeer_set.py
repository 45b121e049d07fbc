"""Set membership without vy, which cancels from the difference of the two slips.

With f and r each axle's compliance:

    f · load_f - r · load_r + constant = slip_f - slip_r

The constant holds the steering offset. This bounds little but f - r, so only the band is cut.
"""

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range
from riap_control.vehicle.estimation.membership.balance import Balance, Line
from riap_control.vehicle.estimation.membership.feasible_set import (
    APART,
    FRONT_OVER_REAR,
    TRUST,
    corners_within,
)
from riap_control.vehicle.estimation.membership.windows import Understeer, scaling
from riap_control.vehicle.model.band import OPEN


class UndersteerSet:
    def __init__(self, config: Config, car: Axles) -> None:
        settings, front, rear = config.estimator, car.front, car.rear
        limit = (0.0, 0.0, settings.max_bank, settings.max_steering_offset, 0.0)
        twist = config.bounds.yaw_disturbance * (front.arm * front.middle - rear.arm * rear.middle)
        ageing = (settings.drift, APART * car.scale)
        self._balance = Balance((-1.0, 1.0), FRONT_OVER_REAR, limit, TRUST * twist, ageing)
        self.clear()

    def clear(self) -> None:
        self._balance.clear()
        self.ratio = OPEN
        """Rear compliance over front compliance."""

    def add(self, understeer: Understeer, line: Line) -> None:
        window, error, front, rear, shared, _ = understeer
        # A bank that changes is an error of both loads, which load transfer may scale unevenly.
        bank = window.changing_bank + abs(window.pull)
        uneven = bank * (scaling(window.front_shift) + scaling(window.rear_shift))
        uneven += bank * 2 * window.terms.projection
        equation = (
            front.load, -rear.load, window.terms.front_slip - window.terms.rear_slip,
            front.load_error - shared + uneven, rear.load_error - shared + uneven, error,
            shared + bank,
        )  # fmt: skip
        self._balance.add(equation, window.time, _compliances(line))

    def intersect(self, time: float, line: Line, front: Range, rear: Range) -> None:
        """Work out `ratio` inside these compliances."""
        planes = self._balance.half_planes(time, _compliances(line))
        ratios = [r / f for f, r in corners_within(front, rear, planes)] if planes else []
        low, high = (min(ratios), max(ratios)) if ratios else OPEN
        self.ratio = (
            low if low > rear[0] / front[1] else OPEN[0],
            high if high < rear[1] / front[0] else OPEN[1],
        )


def _compliances(line: Line) -> Line:
    """The same line for a `Balance` in compliances: each with the load that gives its intercept."""
    front, rear, front_slip, rear_slip = line
    return 1 / front, 1 / rear, front_slip * front, rear_slip * rear
