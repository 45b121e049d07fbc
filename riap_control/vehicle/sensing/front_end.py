"""The first stage: from whatever was passed as a measurement to a `BoundedState` and its faults."""

import copy
import math
from dataclasses import dataclass, field

from riap_control.vehicle.certify.plan import Command
from riap_control.vehicle.fault import Code, Fault
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.sensing.actuator_fit import Actuator, ActuatorFit
from riap_control.vehicle.sensing.actuator_residual import ActuatorResidual
from riap_control.vehicle.sensing.cadence import Cadence
from riap_control.vehicle.sensing.covariance import CovarianceCheck
from riap_control.vehicle.sensing.dead_reckoning import dead_reckon
from riap_control.vehicle.sensing.frenet import Frenet, FrenetObserver
from riap_control.vehicle.sensing.parity import HeadingParity, YawRateParity
from riap_control.vehicle.sensing.plausibility import PlausibilityCheck
from riap_control.vehicle.sensing.sample import Sample
from riap_control.vehicle.sensing.screen import LATEST, Screen, number, stamp_of
from riap_control.vehicle.sensing.speed_response import SpeedMonitor
from riap_control.vehicle.sensing.time_base import TimeBase
from riap_control.vehicle.sensing.wheel_model import WheelModel
from riap_control.vehicle.signals import Estimate

_UNSEEN_ANGLE = 0.05  # rad: how far wheels without a sensor may start from what the yaw rate says
_ROLLING_BACK = 0.05  # of the crawl speed, past the speed's error: slower is the rocking of a stop
_LINEAR_SHARE = 0.97  # of the rate limit; the rest is for the tube's remainders
_LONGEST_RECKONING = 4  # timeouts in one step; after a longer one the last sample says nothing


@dataclass
class Observation:
    """What one period has shown."""

    time: float
    sample: Sample | None = None
    """Measured, or else dead-reckoned."""
    state: BoundedState | None = None
    """None without a sample or a lane, or if the car is reversing."""
    faults: list[Fault] = field(default_factory=list)
    step: float | None = None
    """The time since the last measurement: 0 for the same one again, and None without one."""
    usable: bool = False
    """The sample is new, whole and in the right frame, so the estimator may learn from it."""
    turning_trusted: bool = True
    """The yaw rate agrees with the heading."""
    timing_trusted: bool = False
    """Nothing shows the steering to have another delay, lag or rate than declared."""
    pose_trusted: bool = True
    """The pose follows on from the last one."""
    jumped: bool = False
    """The clock jumped, so nothing follows on from the last step."""
    restarted: bool = False
    """What the wheels were told up to now is not known."""
    engaging: bool = False
    """The car obeys the keeper from this step on."""
    obeyed: bool = True
    """It has obeyed the last command."""
    commands_known: bool = True
    """Every command that has reached the wheels in this step was seen."""
    followed: bool = True
    """It has obeyed it, or has been given the same by somebody else."""
    origin_shift: float = 0.0
    """What a new lane has added to the progress."""
    last_command: float = 0.0
    reach: tuple[float, float] = (0.0, 0.0)
    """The commands that keep the limits on angle and rate now."""
    linear_reach: tuple[float, float] = (0.0, 0.0)
    """Those among them that do not saturate the modelled actuator."""
    actuator: Actuator = Actuator(0.0, 0.0, 0.0)
    wheels_missed: bool = False
    """Neither the bounds nor a delay explain this wheel angle."""


class FrontEnd:
    """The keeper's one clock, one screen and one model of the wheels, and the checks on them."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self.clock, self._cadence = TimeBase(car.config.control), Cadence(car)
        self._screen, self._plausibility = Screen(car), PlausibilityCheck(car)
        self._yaw_rate, self._heading = YawRateParity(car), HeadingParity(car)
        self._wheels, self._residual = WheelModel(car), ActuatorResidual(car)
        self._actuator, self._speed = ActuatorFit(car), SpeedMonitor(car)
        self._observer = FrenetObserver(car)
        self._covariance = CovarianceCheck(car.config)
        self._measured: Sample | None = None
        self._reckoned: Sample | None = None
        """The last measured sample, and that moved on through the periods since."""
        self._received: tuple[object, ...] = ()
        self._repeats = self._implausible = 0
        self._engaged = self._tracking = False
        """Whether the last command was obeyed, and whether the one that was obeyed is known."""
        self._followed = False
        self._commanded = self._unbroken_since = -math.inf
        self._lane_seen_from = 0.0
        self._before_waiting: WheelModel | None = None
        """The wheels as they were at the last measurement, plus the commands since."""

    @property
    def engaged(self) -> bool:
        return self._engaged

    @property
    def dropped(self) -> int:
        return self._screen.dropped + self._implausible

    @property
    def notices(self) -> list[str]:
        """What the tube allows for beyond the configured bounds."""
        notes = self._residual.finding, self._cadence.notice, *self._observer.notices
        return [note for note in (*notes, self._covariance.notice) if note]

    @property
    def progress(self) -> float:
        return self._observer.progress or 0.0

    @property
    def last_command(self) -> float:
        return self._wheels.last_command

    def update(
        self, measurement: object, lane: Lane | None, estimate: Estimate, engaged: bool
    ) -> Observation:
        if not engaged and self._engaged:
            self._engaged = self._tracking = False
        stamp, sample = stamp_of(measurement), self._screen.read(measurement)
        before, self._received = self._received, (stamp, sample and sample.pose)
        if sample is not None and before == self._received:
            seen = self._repeat()
        elif stamp is None:
            seen = self._wait(None, Code.MEASUREMENT_DROPPED)
        else:
            seen = self._take(stamp, sample, engaged and not self._engaged)
            seen.faults += self._covariance.check(measurement)
        if seen.step is not None:
            self._engage(seen, engaged)
        elif not self._tracking:
            angle = number(getattr(measurement, "steering_angle", None))
            if angle is not None:
                self._wheels.start(seen.time, angle * self._car.config.steering.scale)
        return self._locate(seen, lane, estimate)

    def coast(self, stamp: object, lane: Lane | None, estimate: Estimate) -> Observation:
        """A period without a measurement."""
        return self._locate(self._wait(stamp, Code.MEASUREMENT_MISSING), lane, estimate)

    def commanded(
        self, command: Command, applied: float | None = None, tolerance: float = 0.0
    ) -> None:
        """The keeper has answered. If somebody else steers, `applied` is what the car got."""
        self._followed = applied is not None and abs(applied - command.steering) <= tolerance
        now, steering = self.clock.now, command.steering if applied is None else applied
        self._tracking = self._engaged or applied is not None
        if now != self._commanded:
            self._actuator.commanded(steering)
            self._speed.commanded(command.speed)
            self._observer.commands += 1
        self._commanded = now
        self._wheels.command(now, steering)
        # A measurement that is a timeout late will not be rewound to, so the record can end.
        if self._before_waiting is not None and self._silence <= self._car.config.control.timeout:
            self._before_waiting.command(now, steering)

    def postpone(self, lateness: float) -> None:
        """The last command left so much later than the steering's delay allows."""
        self._wheels.postpone(lateness)
        self._unbroken_since = math.inf

    @property
    def _silence(self) -> float:
        return math.inf if self._measured is None else self.clock.now - self._measured.time

    def _wait(self, stamp: object, cause: Code) -> Observation:
        if self._before_waiting is None:
            self._before_waiting = copy.copy(self._wheels)
        self.clock.wait(number(stamp, LATEST))
        self._wheels.advance(self.clock.now)
        return Observation(self.clock.now, faults=[Fault(cause)])

    def _repeat(self) -> Observation:
        """Once is a message that came twice. More is a hung localiser, or a paused world."""
        self._repeats += 1
        if self._silence == 0:
            if self._repeats == 1:
                return Observation(self.clock.now, self._measured, step=0.0)
            self._wait(None, Code.ODOMETRY_FROZEN)
        return self._wait(None, Code.ODOMETRY_FROZEN)

    def _take(self, stamp: float, sample: Sample | None, engaging: bool) -> Observation:
        bridged = self._silence > 0
        jumped = self._tick(stamp, sample)
        seen = Observation(self.clock.now, jumped=jumped)
        if engaging and self._yaw_rate.condemned:
            self._yaw_rate = YawRateParity(self._car)
        if sample is not None:
            sample, turning = self._yaw_rate.check(sample._replace(time=seen.time))
            if jumped:
                self._plausibility.redate(sample)
            moving = None
            if not self._yaw_rate.condemned:  # or else every other check blames the wrong signal
                sample, moving = self._plausibility.check(sample)
            self._implausible += sample is None and not self._screen.spiked
            seen.faults = [Fault(code) for code in (turning, moving) if code]
            seen.turning_trusted, seen.pose_trusted = turning is None, not (moving or jumped)
            seen.usable = not (self._screen.spiked or turning or moving is Code.TWIST_FRAME)
        if sample is None:
            seen.faults.append(Fault(Code.MEASUREMENT_DROPPED))
            seen.usable = False
            return seen

        last, period = self._measured, self._car.config.control.period
        seen.step = step = period if last is None else sample.time - last.time
        if last is not None:
            self._cadence.measured(step, bridged)
        self._observer.watch_rounding(sample)
        if self._tracking:
            sample = sample._replace(model=self._wheels.modelled)
            seen.faults += self._check_wheels(step, sample)
            seen.wheels_missed = self._residual.missed
            seen.timing_trusted = not (self._actuator.actuator(0.0).learnt or self._residual.late)
        unbroken = (self._engaged or self._followed) and not (bridged or jumped)
        if last and unbroken and (code := self._speed.check(step, last.vx, sample.vx)):
            # A car that never got the speed commands is not at fault; it only does not follow.
            seen.faults += [Fault(code)] * self._engaged
            self._followed = False
        if not (unbroken and self._cadence.is_even(step)) or self._unbroken_since > seen.time:
            self._unbroken_since = seen.time
        seen.sample = self._measured = sample
        return seen

    def _tick(self, stamp: float, sample: Sample | None) -> bool:
        """Move to the time of a measurement, and tell whether the clock jumped."""
        waited, last, period = self.clock.now, self._measured, self._car.config.control.period
        barely_moved = (
            last is not None
            and sample is not None
            and math.dist(sample.pose[:2], last.pose[:2]) < 2 * period * last.vx
            and last.vx > self._car.crawl_speed
        )
        jumped = self.clock.measure(stamp, barely_moved)
        self._cadence.stamped(jumped)
        earlier, self._before_waiting = self._before_waiting, None
        if earlier is not None and self.clock.now < waited:
            # Waiting ran ahead of this measurement. The last command stands, and those that
            # answered repeats were all given at one instant of a paused world.
            given = earlier.time if self._repeats else self.clock.now
            earlier.command(given, self._wheels.last_command)
            self._wheels = earlier
        self._repeats = 0
        self._wheels.advance(self.clock.now)
        if jumped:  # nobody knows how long the last step was
            self._wheels.lose_track(self._wheels.recent_rate * period)
            self._observer.sideslip.forget()
            self._residual.restart()
        return jumped

    def _check_wheels(self, step: float, sample: Sample) -> list[Fault]:
        wheels = self._wheels
        astray = self._residual.update(step, wheels, sample.angle, self._observer.angle_noise)
        if wheels.doubt < self._observer.angle_noise:
            self._actuator.measured(sample, wheels.angle, wheels.recent_rate)
        if sample.angle is None and (found := self._actuator.actuator(wheels.angle)).learnt:
            return [Fault(Code.STEERING_LATE, f"{found.lateness:.2f}")]
        return [Fault(Code.WHEELS_ASTRAY)] if astray else []

    def _engage(self, seen: Observation, engaged: bool) -> None:
        """Where the car has not been obeying, start from what is measured."""
        sample, car = seen.sample, self._car
        assert sample is not None
        seen.engaging, seen.restarted = engaged and not self._engaged, not self._tracking
        seen.obeyed = self._engaged
        seen.commands_known = self._tracking and self._observer.commands > car.delay_steps + 1
        seen.followed = self._engaged or (self._followed and not engaged)
        if not seen.followed:
            self._speed.restart(sample.vx)
            self._unbroken_since = seen.time
        self._engaged = engaged
        if self._tracking:
            return
        if sample.angle is None:
            turning = sample.yaw_rate / max(abs(sample.vx), car.crawl_speed)
            guess = math.atan(car.config.vehicle.wheelbase * turning)
            self._wheels.start(seen.time, guess, _UNSEEN_ANGLE)
        else:
            self._wheels.start(seen.time, sample.angle)
        self._actuator.start(self._wheels.angle)
        self._residual.restart()
        self._observer.commands = 0

    def _locate(self, seen: Observation, lane: Lane | None, estimate: Estimate) -> Observation:
        """Add the state on the lane, and the faults that last."""
        car, observer, wheels = self._car, self._observer, self._wheels
        seen.last_command, seen.reach = wheels.last_command, self._reach()
        seen.actuator = self._actuator.actuator(wheels.angle)
        if seen.step is None:
            seen.sample = self._reckon(seen, estimate)
        if fault := self._cadence.fault:
            seen.faults.append(fault)
        sample = self._reckoned = seen.sample
        if lane is None:
            seen.faults.append(Fault(Code.NO_LANE))
        elif sample and sample.vx < -_ROLLING_BACK * car.crawl_speed - car.config.bounds.speed:
            seen.faults.append(Fault(Code.REVERSING))
            sample = None
        if lane is None or sample is None:
            observer.sideslip.forget()
            return seen

        new_lane = lane is not observer.lane
        if new_lane:
            seen.origin_shift = observer.change_lane(lane, sample)
        gap = self._residual.gap + self._cadence.wheel_gap
        found = observer.observe(seen.step, sample, lane, wheels, gap + wheels.gap, estimate)
        if new_lane:
            self._lane_seen_from = found.progress
        vy, vy_error = found.centre.item(b.SIDE_SPEED), found.radius.item(b.SIDE_SPEED)
        self._reckoned = sample._replace(vy=vy)
        if seen.step and (fault := self._heading.check(sample, vy, vy_error)):
            seen.faults.append(fault)
        seen.linear_reach = self._linear_reach(found, *seen.reach)
        seen.state = BoundedState(
            seen.time, lane, found.progress, max(sample.vx, 0.0), found.centre, found.radius,
            found.errors, found.with_vy, gap, tuple(self._speed.in_flight), self._speed.response,
            self._lane_seen_from, math.inf if seen.step is None else self._unbroken_since,
            wheels.past_rate, wheels.history,
        )  # fmt: skip
        return seen

    def _reach(self) -> tuple[float, float]:
        car, period = self._car, self._car.config.control.period
        span = self.clock.now - self._commanded
        change = car.full_rate * (span if self._engaged and 0 < span < period else period)
        change, limit = change * (1 - 1e-9), car.config.steering.max_angle * (1 - 1e-6)
        last = min(max(self._wheels.last_command, -limit), limit)
        return max(last - change, -limit), min(last + change, limit)

    def _linear_reach(self, found: Frenet, low: float, high: float) -> tuple[float, float]:
        steering, bounds = self._car.config.steering, self._car.config.bounds
        arrival = self._wheels.predict(self.clock.now + steering.delay, found.centre.item(b.ANGLE))
        lead = _LINEAR_SHARE * steering.max_rate * steering.time_constant
        lead = max(lead - found.radius.item(b.ANGLE) - 2 * bounds.actuator, 0.0)
        return min(max(arrival - lead, low), high), min(max(arrival + lead, low), high)

    def _reckon(self, seen: Observation, estimate: Estimate) -> Sample | None:
        last, timeout = self._reckoned, self._car.config.control.timeout
        if math.inf > self._silence >= timeout - 1e-9:
            seen.faults.append(Fault(Code.ODOMETRY_LOST, f"{self._silence:.1f}"))
        if last is None or seen.time - last.time > _LONGEST_RECKONING * timeout:
            return None
        speed = self._speed.expected(max(last.vx, 0.0), max(seen.time - last.time, 0.0))
        return dead_reckon(self._car, last, seen.time, speed, seen.actuator.angle, estimate)
