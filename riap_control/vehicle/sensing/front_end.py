"""Takes measurements in: their time, whether they are usable, and what they teach."""

import math
from dataclasses import replace
from typing import NamedTuple

from riap_control.vehicle.estimation.source import EstimateSource
from riap_control.vehicle.model.actuator import ActuatorModel
from riap_control.vehicle.model.bicycle import Car
from riap_control.vehicle.sensing.frenet import FrenetObserver
from riap_control.vehicle.sensing.plausibility import (
    LATEST,
    WRONG_FRAME,
    PlausibilityCheck,
    Reading,
    number,
)
from riap_control.vehicle.sensing.time_base import TimeBase
from riap_control.vehicle.signals import Measurement

_DROPPED = "the measurement was dropped: not finite, or a spike"
_FROZEN = "the same measurement keeps arriving: the odometry is stale"


class Arrival(NamedTuple):
    reading: Reading | None
    cause: str = ""
    """Why there is no reading."""
    step: float = 0.0
    """Time since the last reading; 0 for the same one again."""
    jumped: bool = False
    """The clock jumped, so nothing follows on from the last step."""
    obeyed: bool = True
    """Whether the car has been following our commands."""


class FrontEnd:
    """Keeps the time, the screen, the estimate and the observer's actuator model in step."""

    def __init__(self, car: Car, observer: FrenetObserver, learn: bool) -> None:
        self._car, self._observer = car, observer
        self.knowledge = EstimateSource(car.config, learn)
        self._screen, self._timeline = PlausibilityCheck(car), TimeBase(car.config.control)
        self._reading: Reading | None = None
        self._pose: tuple[float, ...] = ()
        """The stamp and the pose that came last."""
        self._repeats = 0
        self._engaged = False
        self._commanded = -math.inf
        self._before_waiting: ActuatorModel | None = None
        """The actuator as it was at the last measurement, plus the commands since."""

    @property
    def now(self) -> float:
        return self._timeline.now

    @property
    def shift(self) -> float:
        """What turns `now` into the time of the stamps."""
        return self._timeline.shift

    @property
    def silence(self) -> float:
        """The time since the last reading."""
        measured = self._timeline.measured
        return math.inf if measured is None else self.now - measured

    @property
    def dropped(self) -> int:
        return self._screen.dropped + self.knowledge.dropped

    def take(self, measurement: object, engaged: bool) -> Arrival:
        """Move on to whatever was passed as a measurement."""
        m, timeline = self._screen.clean(measurement), self._timeline
        obeyed = self._engaged = self._engaged and engaged
        before, self._pose = self._pose, (m.time, m.x, m.y, m.yaw)
        if before == self._pose and math.isfinite(sum(before)):
            return self._repeat(engaged)
        jumped = self._tick(m)
        if jumped:
            self._screen.forget()
            self._observer.interrupt()
            self.knowledge.estimator.interrupt()
        if engaged and not obeyed:
            self.knowledge.estimator.acknowledge()

        reading = self._screen.read(self.now, m)
        command = self._observer.actuator.last_command if obeyed else None
        timed = m if m.time == self.now else replace(m, time=self.now)
        usable = reading is not None and reading.fault != WRONG_FRAME
        self.knowledge.update(timed, command, usable)
        if reading is None:
            if not obeyed and (angle := number(m.steering_angle)) is not None:
                self._observer.rest_at(self.now, angle)
            return Arrival(None, _DROPPED, jumped=jumped)
        step = self._car.config.control.period if self._reading is None else self.silence
        self._reading, timeline.measured, self._engaged = reading, self.now, engaged
        if not obeyed:
            self._observer.start(self.now, reading)
        return Arrival(reading, "", step, jumped, obeyed)

    def wait(self, stamp: object = None) -> None:
        """Move on without a measurement."""
        if self._before_waiting is None:
            self._before_waiting = self._observer.actuator.copy()
        self._timeline.wait(number(stamp, LATEST))
        self._observer.actuator.advance(self.now)

    def allowed(self, angle: float, error: float) -> tuple[float, float]:
        """The commands that keep the steering limits, from wheels within `error` of `angle`."""
        config = self._car.config
        span = self.now - self._commanded
        if not (self._engaged and 0 < span < config.control.period):
            span = config.control.period
        error += 2 * config.bounds.actuator
        return self._observer.actuator.allowed(self.now, angle, error, span)

    def commanded(self, steering: float) -> None:
        self._commanded = self.now
        self._observer.actuator.command(self.now, steering)
        # A measurement that is a timeout late will not be rewound to, so the record can end.
        if self._before_waiting is not None and self.silence <= self._car.config.control.timeout:
            self._before_waiting.command(self.now, steering)

    def _repeat(self, engaged: bool) -> Arrival:
        """Once is a message that came twice. More is a hung localiser, or a paused world."""
        self._repeats += 1
        if self._repeats == 1 and self.silence == 0 and self._reading is not None:
            obeyed, self._engaged = self._engaged, engaged
            if not obeyed:
                self._observer.start(self.now, self._reading)
            return Arrival(self._reading, obeyed=obeyed)
        if self._repeats == 2 and self.silence == 0:
            self.wait()
        self.wait()
        return Arrival(None, _FROZEN)

    def _tick(self, m: Measurement) -> bool:
        """Move to the time of `m`, and tell whether the clock jumped."""
        if math.isnan(m.time):
            self.wait()
            return False
        waited, last, period = self.now, self._reading, self._car.config.control.period
        barely_moved = last is not None and (
            math.hypot(m.x - last.x, m.y - last.y) < 2 * period * last.vx
            and last.vx > self._car.crawl_speed
        )
        jumped = self._timeline.measure(m.time, barely_moved)
        earlier, self._before_waiting = self._before_waiting, None
        if earlier is not None and self.now < waited:
            # Waiting ran ahead of this measurement. The last command stands, and those that
            # answered repeats were all given at one instant of a paused world.
            given = earlier.time if self._repeats else self.now
            earlier.command(given, self._observer.actuator.last_command)
            self._observer.actuator = earlier
        self._repeats = 0
        self._observer.actuator.advance(self.now)
        return jumped
