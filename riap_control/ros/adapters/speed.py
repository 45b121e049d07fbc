"""The speed command in the form that each kind of vehicle needs. It needs no ROS.

The keeper plans for a loop with the dead time `speed.delay` and the lag `speed.time_constant`. For
a vehicle that has another, the same model runs here, and the vehicle is made to follow it.
"""

import math
from collections import deque

from riap_control.config import Config
from riap_control.vehicle.model.speed_loop import SpeedLoop

_CREEP = 0.03  # m/s per √m of wheelbase, 0.05 m/s at full size: below it, a stop is completed
_STIFFNESS, _LEARNING = 1.0, 0.25  # 1/s and 1/s² on the error of the speed: critically damped
_STEEPEST = 1.5  # m/s² that may be learnt, as on a slope of 15 %
_SMOOTHING = 0.05  # s over which the measured acceleration is smoothed
_BRIDGE_THRESHOLD = 1.0  # m/s², its `min_accel`
_NATIVE_LEAD = 7.0  # m/s of error, at which its speed PID is saturated


class SpeedForm:
    """`lag`: the vehicle's loop is the keeper's model, so the command goes out as it is."""

    def __init__(self, config: Config) -> None:
        self._config, self._period = config, config.control.period
        self._seen = 0.0

    def convert(
        self, time: float, aim: float, acceleration: float, measured: float | None
    ) -> tuple[float, float]:
        """The speed and the signed acceleration to send for `Output.speed` and `.acceleration`.

        Call it once a period. `measured` is the car's speed, or None without odometry.
        """
        self._seen = self._seen if measured is None else measured
        return aim, -acceleration if not aim or aim < self._seen else acceleration


class Ramp(SpeedForm):
    """`step`: the vehicle takes up any speed at once, so it is sent the model's."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._model = SpeedLoop(config)
        self._creep = _CREEP * math.sqrt(config.vehicle.wheelbase)
        self._time, self._speed = -math.inf, 0.0

    def convert(
        self, time: float, aim: float, acceleration: float, measured: float | None
    ) -> tuple[float, float]:
        if abs(time - self._time) > self._config.control.timeout:
            self._restart(max(measured or 0.0, 0.0))
        self._time = time
        limit = self._config.speed.emergency_deceleration if aim else acceleration
        change = self._model.acceleration(self._speed, (aim, limit))
        self._speed += change * self._period
        if not aim and self._speed < self._creep:
            self._speed = 0.0
        return self._speed, change

    def _restart(self, speed: float) -> None:
        """Somebody else has been driving."""
        self._speed = speed


class Servo(Ramp):
    """`acceleration`: the vehicle follows that field, so the loop on the speed is closed here."""

    LEARNING = _LEARNING

    def _restart(self, speed: float) -> None:
        super()._restart(speed)
        kept = self._model.delay_steps + 1
        self._due = deque([speed] * kept, maxlen=kept)
        """The first is the speed that the car should have now."""
        self._learnt = 0.0

    def convert(
        self, time: float, aim: float, acceleration: float, measured: float | None
    ) -> tuple[float, float]:
        speed, wanted = super().convert(time, aim, acceleration, measured)
        due, limits = self._due[0], self._config.speed
        self._due.append(speed)
        if not aim and (measured is None or measured < self._creep):
            self._restart(0.0 if measured is not None else speed)
            return 0.0, -(acceleration if measured is None else limits.deceleration)
        error = 0.0 if measured is None else due - measured
        self._learnt += self.LEARNING * error * self._period
        self._learnt = min(max(self._learnt, -_STEEPEST), _STEEPEST)
        wanted += _STIFFNESS * error + self._learnt
        hardest = limits.emergency_deceleration
        return self._fields(speed, min(max(wanted, -hardest), hardest), measured)

    def _fields(self, speed: float, wanted: float, measured: float | None) -> tuple[float, float]:
        return speed, wanted


class _Carla(Servo):
    """CARLA's pedal takes about 2 s to make an acceleration. Feeding the error of that back with
    the gain `BOOST` leaves about 0.3 s, which `speed.delay` stands for."""

    BOOST: float
    LEARNING = 0.0  # The pedal is an integrator already.

    def _restart(self, speed: float) -> None:
        super()._restart(speed)
        self._last: float | None = None
        self._made = self._owed = 0.0

    def _boosted(self, wanted: float, measured: float | None) -> float:
        last, self._last = self._last, measured
        if measured is None or last is None:
            return wanted
        share = -math.expm1(-self._period / _SMOOTHING)
        self._made += share * ((measured - last) / self._period - self._made)
        return wanted + self.BOOST * (wanted - self._made)


class CarlaBridge(_Carla):
    """`carla_bridge`: it obeys only large accelerations, so a small one is sent as their mean."""

    BOOST = 4.0

    def _fields(self, speed: float, wanted: float, measured: float | None) -> tuple[float, float]:
        self._owed += self._boosted(wanted, measured)
        sent = math.copysign(max(abs(self._owed), _BRIDGE_THRESHOLD), self._owed)
        self._owed -= sent
        return max(speed, self._creep), sent  # A speed of 0 would be full braking.


class CarlaNative(_Carla):
    """`carla_native`: the acceleration is only a limit, so the speed is put far enough off."""

    BOOST = 5.0

    def _fields(self, speed: float, wanted: float, measured: float | None) -> tuple[float, float]:
        sent = self._boosted(wanted, measured)
        far = max(speed + math.copysign(_NATIVE_LEAD, sent), 0.0)
        return far, math.copysign(max(abs(sent), 1e-3), sent)  # 0 would mean no limit.


def speed_form(config: Config) -> SpeedForm:
    """The one that `drive.speed_loop` names."""
    forms = {
        "lag": SpeedForm, "step": Ramp, "acceleration": Servo,
        "carla_bridge": CarlaBridge, "carla_native": CarlaNative,
    }  # fmt: skip
    return forms[config.drive.speed_loop](config)
