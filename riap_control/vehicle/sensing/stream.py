"""The front end of an estimator that runs apart from the keeper, and only hears its commands."""

import math

from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.sample import Sample
from riap_control.vehicle.sensing.screen import Screen, number, stamp_of
from riap_control.vehicle.sensing.time_base import TimeBase
from riap_control.vehicle.sensing.wheel_model import WheelModel

_IDLE = 3  # periods without a command, after which somebody else is taken to be steering
_UNSEEN_SHARE = 0.25  # of the angle limit: how far unmeasured wheels may be from a first command


class SampleStream:
    """The keeper's clock, screen and wheel model, at any rate of measurements."""

    def __init__(self, car: Car) -> None:
        self._config = car.config
        self._clock, self._screen = TimeBase(car.config.control), Screen(car)
        self._wheels = WheelModel(car)
        self._commanded = -math.inf

    @property
    def dropped(self) -> int:
        return self._screen.dropped

    @property
    def now(self) -> float:
        """The time of the last measurement, usable or not."""
        return self._clock.now

    def read(self, measurement: object, command: object) -> tuple[Sample | None, bool]:
        """The sample if it is whole and new, and whether the clock jumped.

        `command` was issued at the call before.
        """
        clock, stamp, sample = self._clock, stamp_of(measurement), self._screen.read(measurement)
        if stamp is None or stamp == clock.stamp:
            return None, False
        before = stamp if clock.stamp is None else clock.now
        jumped = clock.measure(stamp, barely_moved=False)
        obeyed = self._follow(before, number(command), sample and sample.angle)
        if sample is None or self._screen.spiked:
            return None, jumped
        model = self._wheels.modelled if obeyed else None
        return sample._replace(time=clock.now, model=model), jumped

    def _follow(self, before: float, command: float | None, measured: float | None) -> bool:
        """Move the wheels' model on, and tell whether it has commands to go by."""
        steering, control, wheels = self._config.steering, self._config.control, self._wheels
        time = self._clock.now
        idle = before - self._commanded > _IDLE * control.period or time - before > control.timeout
        if command is None and idle:
            return False
        if command is not None:
            command = min(max(command * steering.scale, -steering.max_angle), steering.max_angle)
            if idle and measured is None:
                wheels.start(time, command, _UNSEEN_SHARE * steering.max_angle)
            elif idle and measured is not None:
                wheels.start(time, measured)
            elif time - before > 1.5 * control.period:  # commands in between were not seen
                wheels.lose_track(2 * abs(command - wheels.last_command), time)
            if command != wheels.last_command:
                wheels.command(before, command)
            self._commanded = time
        wheels.advance(time)
        return True
