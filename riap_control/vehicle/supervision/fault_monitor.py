"""Decides when a certificate must be withheld whatever the tube says, and how far to slow down."""

import math

from riap_control.vehicle.control.speed_envelope import slowest_speed
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.sensing.frenet import BoundedState
from riap_control.vehicle.sensing.plausibility import Reading
from riap_control.vehicle.signals import Estimate
from riap_control.vehicle.supervision.actuator_residual import ActuatorResidual

_DOUBT_TIME = 0.5  # s, at full size: a contradiction is remembered for this long
_RELAPSE, _MOST_WARY = 3.0, 8
"""The same escape within so many seconds of a recovery doubles that time, up to this factor."""
_ECHO = 8.0
"""For so many seconds after an escape, a wheel angle past its bound shows that the fault lasts."""
_SPEED_MEMORY = 1.0  # s
_LATE_SHARE = 1.35
"""Measurements that come this many periods apart, on average, cannot run the tube's feedback."""
_LOOK_AHEAD = 0.7  # s, at full size


def is_straying(car: b.Car, lane: Lane, seen: BoundedState) -> bool:
    """Whether the car is moving outwards, and will soon have used half of its room."""
    error, heading, vy = seen.state[: b.YAW_RATE].tolist()
    outwards = seen.speed * math.sin(heading) + vy * math.cos(heading)
    _, _, left, right = lane.bounds(seen.progress, seen.progress)
    room = float(left if outwards > 0 else right) - car.config.vehicle.width / 2
    soon = error + outwards * _LOOK_AHEAD * car.scale
    return abs(outwards) > 0.2 * car.scale and math.copysign(1, outwards) * soon > room / 2


class FaultMonitor:
    """Told what happened at each step; holds the little memory that this takes."""

    def __init__(self, car: b.Car) -> None:
        self._car = car
        self.ordered_stop = ""
        self._severe = ""
        self._speed = 0.0
        self.restart()

    @property
    def halt(self) -> str:
        """Why the car must stop, if it must."""
        return self.ordered_stop or self._severe

    @property
    def contradicted(self) -> bool:
        """Whether the measurements have lately spoken against the assumptions."""
        return bool(self._severe) or self._doubt_left > 0

    def restart(self) -> None:
        """Forget a past in which the car did not obey."""
        self._doubt, self._doubt_left, self._wariness = "", 0.0, 1
        self._step = self._pace = self._car.config.control.period
        self._excess, self._cap = 0.0, math.inf
        self._escape, self._escaped = "", math.inf

    def measured(self, step: float) -> None:
        """A usable measurement came, `step` after the last."""
        period = self._car.config.control.period
        self._step = min(step, 2 * period)
        self._pace += (self._step - self._pace) * (0.1 if step else 0.0)

    def review(
        self,
        reading: Reading,
        estimate: Estimate,
        escape: str,
        speed_excess: float,
        wheels: ActuatorResidual,
    ) -> str:
        """Why this step cannot be certified, or nothing.

        `speed_excess` is by how much the car has braked less than the last command asked.
        """
        config = self._car.config
        self._escaped = 0.0 if escape else self._escaped + self._step
        # The wheel angle shows an error past its bound far more often than the other signals do.
        lasting = wheels.missed and self._escaped < _ECHO * self._car.scale
        self._escape = escape or self._escape
        contradiction = estimate.fault or reading.fault or escape or wheels.fault
        contradiction = contradiction or (self._escape if lasting else "")
        self._severe = reading.fault if reading.severe else ""
        if estimate.severe and not self._severe:
            self._severe = estimate.fault or "the estimator reports a severe fault"
        self._excess = max(self._excess * math.exp(-self._step / _SPEED_MEMORY) + speed_excess, 0.0)
        if self._excess > 2 * config.bounds.speed + 0.5 * config.speed.deceleration * _SPEED_MEMORY:
            contradiction = contradiction or "the car does not slow down as commanded"
        self._doubt_left -= self._step
        if contradiction:
            # A bound that is too low is caught only now and then, so each relapse counts for more.
            if self._doubt_left < -_RELAPSE * self._car.scale:
                self._wariness = 1
            elif self._doubt_left <= 0 and contradiction == self._doubt == escape:
                self._wariness = min(2 * self._wariness, _MOST_WARY)
            self._doubt = contradiction
            self._doubt_left = self._wariness * _DOUBT_TIME * self._car.scale
        if self.halt or self._doubt_left > 0:
            return self.halt or self._doubt
        if self._pace > _LATE_SHARE * config.control.period:
            return "measurements arrive more slowly than control.period"
        return ""

    def speed_cap(self, speed: float, doubted: bool, straying: bool) -> float:
        """The highest speed to aim for now; 0 brakes hard. Call `planned` with the outcome.

        A car is `straying` if it is on its way to an edge.
        """
        self._speed = speed
        if self.halt or (straying and self._doubt_left > 0 and speed > slowest_speed(self._car)):
            return 0.0
        if doubted:
            self._lower_cap()
            # `speed.uncertified` is for a tube that does not fit, not for a fault.
            return min(self._cap, max(speed - self._lead(), 2 * self._car.crawl_speed))
        return self._cap

    def planned(self, certified: bool) -> None:
        limits, floor = self._car.config.speed, slowest_speed(self._car)
        if not certified:
            self._lower_cap()
        elif self._cap < limits.target:
            self._cap = max(self._cap, floor) + 2 * limits.acceleration * self._step
        else:
            self._cap = math.inf

    def _lower_cap(self) -> None:
        """A little below the present speed, so that the car brakes for as long as this goes on."""
        self._cap = max(min(self._cap, self._speed - self._lead()), slowest_speed(self._car), 1e-9)

    def _lead(self) -> float:
        return self._car.config.speed.deceleration * 0.5 * self._car.scale
