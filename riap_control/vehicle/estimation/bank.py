"""The road's bank: a steady lateral acceleration that the tyres do not explain."""

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range, Timer, times
from riap_control.vehicle.estimation.membership.history import LONGEST
from riap_control.vehicle.estimation.membership.windows import AxleReading, Windows
from riap_control.vehicle.estimation.statistical.constant import Constant

WRONG_AY = (
    "the lateral acceleration contradicts the yaw rate and speed: check the sign, "
    "frame and unit of the IMU"
)


class Bank:
    """Finds bank in two places, since ay may or may not include gravity's share.

    An accelerometer does not feel it, so there it is v̇y + vx·r minus the reading. A localiser's
    acceleration includes it, so there it is what the rear tyres do not account for.
    """

    def __init__(self, config: Config, car: Axles) -> None:
        self.fault = ""
        self._largest = config.estimator.max_bank + config.bounds.lateral_disturbance
        self._gust = config.bounds.lateral_disturbance
        self._limit = config.tyres.linear_limit
        self._unfelt = Constant(3 * car.scale, 0.3 * car.scale)
        self._felt = Constant(5 * car.scale, 1.0 * car.scale)
        self._wrong = Timer(0.17 * car.scale, 0.5 * car.scale)

    @property
    def report(self) -> tuple[float, float]:
        """The bank and its error."""
        felt, felt_error = self._felt.report
        unfelt, error = self._unfelt.report
        low, high = unfelt - error, unfelt + error
        # One this small may be a gust that the sensor misses and that will turn.
        if abs(unfelt) - error <= self._gust:
            low, high = min(low, 0.0), max(high, 0.0)
        return felt + (low + high) / 2, felt_error + (high - low) / 2

    def idle(self, time: float) -> None:
        """Let a fault run out while there is nothing to test."""
        self.fault = WRONG_AY if self._wrong.update(time, False) else ""

    def update(self, windows: Windows, step: float, rear: AxleReading, grip: Range | None) -> None:
        """`grip` is the rear compliance, or None while it cannot be trusted."""
        history = windows.history
        if history.steps % 2:
            return
        gap, error = windows.unfelt(4) if history.has_ay else (0.0, 0.0)
        wrong = abs(gap) > error + self._largest
        self.fault = WRONG_AY if self._wrong.update(history.back(0).sample.time, wrong) else ""
        if history.steps % 4 or self.fault:
            return
        if history.has_ay:
            gap, error = windows.unfelt(min(history.steps, LONGEST))
            self._unfelt.update((gap - error, gap + error), 4 * step)
        else:
            self._unfelt.forget()
        if history.has_vy and grip is not None and abs(rear.load) < self._limit:
            load, error = rear.load, rear.load_error
            low, high = times((1 / grip[1], 1 / grip[0]), rear.slip, rear.slip_error)
            self._felt.update((load - error - high, load + error - low), 4 * step)
