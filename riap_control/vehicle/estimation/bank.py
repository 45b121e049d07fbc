"""The road's bank: a steady lateral acceleration that the tyres do not explain."""

from riap_control.config import Config
from riap_control.vehicle.estimation.axles import Axles, Range, Timer, times
from riap_control.vehicle.estimation.membership.history import LONGEST
from riap_control.vehicle.estimation.membership.windows import AxleReading, Windows
from riap_control.vehicle.estimation.statistical.constant import Constant
from riap_control.vehicle.fault import Code

# Times are those of a full-size car: see `Axles.scale`.
_STEPS = 4  # in the IMU's check, and between updates of the bank, which changes slowly
_UNFELT_MEMORY = 3.0  # s; about as long as a road takes to change its bank
_UNFELT_PROOF = 0.3  # s of data before it is reported: more than one update
_FELT_MEMORY = 5.0  # s; longer, because gusts enter these readings whole
_FELT_PROOF = 1.0  # s; longer for the same reason
_WRONG_WAIT = 0.17  # s: three checks in a row at 20 Hz, which a kerb does not last
_WRONG_HOLD = 0.5  # s; bridges the moment between two bends


class Bank:
    """Finds bank in two places, since ay may or may not include gravity's share.

    An accelerometer does not feel it, so there it is v̇y + vx·r minus the reading. A localiser's
    acceleration includes it, so there it is what the rear tyres do not account for.
    """

    def __init__(self, config: Config, car: Axles) -> None:
        self.fault: Code | None = None
        self._largest = config.estimator.max_bank
        self._gust = config.bounds.lateral_disturbance
        self._limit = config.tyres.linear_limit
        self._aliased = 0.0
        self._unfelt = Constant(_UNFELT_MEMORY * car.scale, _UNFELT_PROOF * car.scale)
        self._felt = Constant(_FELT_MEMORY * car.scale, _FELT_PROOF * car.scale)
        self._wrong = Timer(_WRONG_WAIT * car.scale, _WRONG_HOLD * car.scale)

    @property
    def report(self) -> tuple[float, float]:
        """The bank and its error."""
        felt, felt_error = self._felt.report
        unfelt, error = self._unfelt.report
        near, far = abs(unfelt) - error - self._aliased, abs(unfelt) + error
        if near > 0:
            far = max(far, min(far + self._aliased, self._largest))
        else:
            near = 0.0  # Gusts between the samples explain it on a flat road, and may turn.
        middle = (near + far) / 2
        return felt + (middle if unfelt > 0 else -middle), felt_error + (far - near) / 2

    def idle(self, time: float) -> None:
        """Let a fault run out while there is nothing to test."""
        self.fault = Code.IMU_MISMATCH if self._wrong.update(time, False) else None

    def update(self, windows: Windows, step: float, rear: AxleReading, grip: Range | None) -> None:
        """`grip` is the rear compliance, or None while it cannot be trusted."""
        history = windows.history
        if history.steps % (_STEPS // 2):
            return
        gap, error, aliased = windows.unfelt(_STEPS) if history.has_ay else (0.0, 0.0, 0.0)
        wrong = abs(gap) > error + aliased + self._largest
        self.fault = (
            Code.IMU_MISMATCH if self._wrong.update(history.back(0).sample.time, wrong) else None
        )
        if history.steps % _STEPS or self.fault:
            return
        if history.has_ay:
            steps = min(history.steps, LONGEST)
            gap, error, self._aliased = windows.unfelt(steps)
            # One gust that the samples miss is no reason even to suspect a bank.
            error += self._gust * _STEPS / steps
            self._unfelt.update((gap - error, gap + error), _STEPS * step)
        else:
            self._unfelt.forget()
        if history.has_vy and grip is not None and abs(rear.load) < self._limit:
            load, error = rear.load, rear.load_error
            low, high = times((1 / grip[1], 1 / grip[0]), rear.slip, rear.slip_error)
            self._felt.update((load - error - high, load + error - low), _STEPS * step)
