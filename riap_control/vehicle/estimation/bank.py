"""The road's bank: a steady lateral acceleration that the tyres do not explain."""

from riap_control.config import Config
from riap_control.vehicle.estimation.car import Car, Range, Timer, times
from riap_control.vehicle.estimation.steady import Constant
from riap_control.vehicle.estimation.windows import LONGEST, History, Window

WRONG_AY = (
    "the lateral acceleration contradicts the yaw rate and speed: check the sign, "
    "frame and unit of the IMU"
)


class Bank:
    """Finds bank in two places, since ay may or may not include gravity's share.

    An accelerometer does not feel it, so there it is v̇y + vx·r minus the reading. A localiser's
    acceleration includes it, so there it is what the rear tyres do not account for.
    """

    def __init__(self, config: Config, car: Car) -> None:
        self.fault = ""
        self._largest = config.estimator.max_bank + config.bounds.lateral_disturbance
        self._limit = config.tyres.linear_limit
        self._unfelt = Constant(3 * car.scale, 0.3 * car.scale)
        self._felt = Constant(5 * car.scale, 1.0 * car.scale)
        self._wrong = Timer(0.25 * car.scale, 0.5 * car.scale)

    @property
    def report(self) -> tuple[float, float]:
        """The bank and its error."""
        felt, felt_error = self._felt.report
        unfelt, error = self._unfelt.report
        # It may be a gust that the sensor misses and that will turn, so 0 stays possible.
        low, high = min(unfelt - error, 0.0), max(unfelt + error, 0.0)
        return felt + (low + high) / 2, felt_error + (high - low) / 2

    def idle(self, time: float) -> None:
        """Let a fault run out while there is nothing to test."""
        self.fault = WRONG_AY if self._wrong.update(time, False) else ""

    def update(self, window: Window, step: float, history: History, rear: Range | None) -> None:
        """`rear` is the rear compliance, or None while it cannot be trusted."""
        gap = history.unsensed(4)
        wrong = gap is not None and abs(gap[0]) > gap[1] + self._largest
        self.fault = WRONG_AY if self._wrong.update(window.time, wrong) else ""
        if history.count % 4 or self.fault:
            return
        gap = history.unsensed(min(history.count, LONGEST))
        if gap is None:
            self._unfelt.forget()
        else:
            self._unfelt.update((gap[0] - gap[1], gap[0] + gap[1]), 4 * step)
        if window.has_vy and rear is not None and abs(window.ay) < self._limit:
            load, load_error, slip, slip_error = window.rear
            low, high = times((1 / rear[1], 1 / rear[0]), slip, slip_error)
            self._felt.update((load - load_error - high, load + load_error - low), 4 * step)
