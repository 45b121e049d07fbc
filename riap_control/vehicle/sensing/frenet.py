"""Turns readings into the planner's state, with a true bound on its error."""

import math
from dataclasses import dataclass, replace

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.control.ultimate_bound import measurement_errors
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.actuator import ActuatorModel
from riap_control.vehicle.sensing.complementary_filter import ComplementaryFilter
from riap_control.vehicle.sensing.plausibility import Reading
from riap_control.vehicle.sensing.quantisation import QuantisationDetector
from riap_control.vehicle.sensing.sideslip import SideslipObserver
from riap_control.vehicle.signals import Estimate
from riap_control.vehicle.supervision.actuator_residual import ActuatorResidual

_UNSEEN_ANGLE = 0.05  # rad: how far wheels without a sensor may start from the guess
_MODELLED_ANGLE = 3
"""A wheel angle that is modelled from the commands gets this many times `bounds.steering_angle`."""
_TRUST_VY_AFTER = 1.0  # s
_ROUNDED = {b.SIDE_SPEED: "vy", b.YAW_RATE: "yaw_rate", b.ANGLE: "steering_angle"}
"""The signals that are watched for rounding."""
_UNTRIED_SHARE = 0.05
"""The first wheel angles may prove to be rounded. They get twice their bound, if that takes no more
than this share of the steering rate."""
_WORTH_TELLING = 0.2
"""A step of this share of a signal's bound."""


@dataclass(frozen=True)
class BoundedState:
    progress: float
    speed: float
    state: Array
    """With 0 for the command that is still to be chosen."""
    radius: Array
    """The true state is within this of `state`."""
    errors: Array
    """Bounds on the measurements to come, if the same sensors go on."""
    with_vy: bool
    smoothing: tuple[float, float] = (0.0, 0.0)
    """What to add to the lateral error and the heading error for their likeliest values."""
    gap: float = 0.0
    """How far the real wheels may be from those that `state` and the tube describe."""


class FrenetObserver:
    """Owns the actuator model, the progress along the lane, and the stand-in for vy."""

    def __init__(self, car: b.Car) -> None:
        self._car = car
        self.actuator = ActuatorModel(car.config.steering)
        self.sideslip = SideslipObserver(car)
        self._smoother = ComplementaryFilter(car)
        self.lane: Lane | None = None
        self._pose = (0.0, 0.0, 0.0)
        self.progress: float | None = None
        self._errors: list[float] = measurement_errors(car).tolist()
        self._resolutions = {state: QuantisationDetector(self._errors[state]) for state in _ROUNDED}
        self.tracking = ActuatorResidual(car)
        self._unseen = 0.0
        self._commands = 0
        self._vy_missed = math.inf
        self._vy_seen = False

    @property
    def notice(self) -> str:
        """What the tube allows for beyond the configured bounds."""
        notes = [
            f"{_ROUNDED[state]} comes in steps of {found.step:.3g}: half a step is added to its "
            "bound"
            for state, found in self._resolutions.items()
            if found.step > _WORTH_TELLING * self._errors[state]
        ]
        if finding := self.tracking.finding:
            notes.insert(0, finding)
        return "; ".join(notes)

    def start(self, time: float, reading: Reading) -> None:
        """Take the wheels to be at rest where they are: nobody obeyed our commands so far."""
        config, angle = self._car.config, reading.steering_angle
        self._unseen = 0.0 if angle is not None else _UNSEEN_ANGLE
        self._commands = 0
        if angle is None:
            turning = reading.yaw_rate / max(abs(reading.vx), self._car.crawl_speed)
            angle = math.atan(config.vehicle.wheelbase * turning)
        self.rest_at(time, angle)

    def rest_at(self, time: float, angle: float) -> None:
        limit = self._car.config.steering.max_angle
        self.actuator.reset(time, min(max(angle, -limit), limit))
        self.tracking.restart()

    def interrupt(self) -> None:
        """The clock has jumped, so nobody knows how long the last step was."""
        self.sideslip.forget()
        self.tracking.restart()

    def change_lane(self, lane: Lane, reading: Reading) -> float:
        """Find the car on a new lane, and return by how much that changes its progress."""
        old, before, self.lane, self.progress = self.lane, self.progress, lane, None
        if old is None or before is None:
            return 0.0
        # The same road sent again keeps its progress; the hint is dropped if it is far off.
        before = old.project(reading.x, reading.y, reading.yaw, before).progress
        self.progress = lane.project(reading.x, reading.y, reading.yaw, before).progress
        return self.progress - before

    def on_lane(self, seen: BoundedState, lane: Lane, near: float) -> BoundedState:
        """The last observation, in the coordinates of another lane."""
        place, state = lane.project(*self._pose, near), seen.state.copy()
        state[[b.LATERAL, b.HEADING]] = place.lateral_error, place.heading_error
        return replace(seen, progress=place.progress, state=state)

    def observe(
        self, time: float, step: float, reading: Reading, lane: Lane, estimate: Estimate
    ) -> BoundedState:
        config, errors = self._car.config, self._errors.copy()
        self._pose = reading.x, reading.y, reading.yaw
        place = lane.project(*self._pose, self.progress)
        self.progress = place.progress

        if step > 0:
            for index, name in _ROUNDED.items():
                self._resolutions[index].update(getattr(reading, name))
        for index, found in self._resolutions.items():
            if found.step:
                errors[index] += found.step / 2
        angle = reading.steering_angle
        self.tracking.update(step, self.actuator, angle, errors[b.ANGLE])
        if self._commands > self._car.delay_steps + 1:
            self._unseen *= math.exp(-step / config.steering.time_constant)
        if angle is None:
            angle = self.actuator.angle
            errors[b.ANGLE] = (
                _MODELLED_ANGLE * errors[b.ANGLE] + config.bounds.actuator + self._unseen
            )
        vy, vy_error, with_vy = self._lateral_velocity(step, reading, angle, errors, estimate)

        state = self.with_commands(time, (place[1], place[2], vy, reading.yaw_rate, angle))
        radius = errors.copy()
        radius[b.SIDE_SPEED] = vy_error
        if self._resolutions[b.ANGLE].undecided and reading.steering_angle is not None:
            reach = config.steering.max_rate * config.steering.time_constant
            radius[b.ANGLE] += min(config.bounds.steering_angle, _UNTRIED_SHARE * reach)
        # Until our own commands fill the delay, what is in it is only inferred from the wheels.
        for age in range(len(radius) - b.COMMAND - 1):
            radius[b.COMMAND + 1 + age] = radius[b.ANGLE] * (age >= self._commands)
        self._commands += step > 0
        # An error in position moves the foot of the projection too, and the lane's heading with it.
        reach = 2 * errors[b.LATERAL]
        turn = lane.sharpest(place.progress - reach, place.progress + reach) * reach
        slant = abs(math.cos(place.heading)) + abs(math.sin(place.heading)) + turn
        radius[b.LATERAL] = config.bounds.position * min(slant, math.sqrt(2))
        radius[b.HEADING] += turn
        dx, dy, turn = self._smoother.correction(step, reading, vy)
        aside = dy * math.cos(place.heading) - dx * math.sin(place.heading)
        speed, smoothing = max(reading.vx, 0.0), (aside * with_vy, turn)
        return BoundedState(
            place.progress, speed, state, np.array(radius), np.array(errors), with_vy, smoothing
        )

    def allowing_for_gap(self, seen: BoundedState) -> BoundedState:
        """The same with the configured actuator's wheels, if the real ones are known to differ."""
        gap = self.tracking.gap
        if not gap:
            return seen
        state, radius, errors = seen.state.copy(), seen.radius.copy(), seen.errors.copy()
        error = errors[b.ANGLE] + gap
        if self.tracking.model_error < error:
            state[b.ANGLE], error = self.actuator.angle, self.tracking.model_error
        radius[b.ANGLE] = errors[b.ANGLE] = error
        return replace(seen, state=state, radius=radius, errors=errors, gap=gap)

    def with_commands(self, time: float, physical: tuple[float, ...] | Array) -> Array:
        """The whole state: these five values, then the commands that are still in the delay."""
        car, actuator = self._car, self.actuator
        period, due = car.config.control.period, time + car.config.steering.delay
        state = [*physical, *[0.0] * (car.states - b.PHYSICAL)]
        state[b.COMMAND + 1] = actuator.last_command
        for age in range(1, car.delay_steps + 1 + (car.delay_rest > 0)):
            start = max(due - age * period, time)
            state[b.COMMAND + age] = actuator.mean_aim(start, due - (age - 1) * period)
        return np.array(state, float)

    def _lateral_velocity(
        self, step: float, reading: Reading, angle: float, errors: list[float], estimate: Estimate
    ) -> tuple[float, float, bool]:
        """vy, its error, and whether the feedback may rely on its being measured."""
        observer, bound = self.sideslip, errors[b.SIDE_SPEED]
        vy = reading.vy if estimate.lateral_velocity_usable else None
        # Many drivers fill in exactly 0 for a vy that they do not have. Until there has been
        # another value, a 0 is believed only on a car that is not turning.
        turning = abs(reading.yaw_rate) > 2 * errors[b.YAW_RATE]
        self._vy_seen = self._vy_seen or bool(vy)
        if vy == 0 and turning and not self._vy_seen:
            vy = None
        self._vy_missed = 0.0 if vy is None else self._vy_missed + step
        if vy is None or (vy == 0 and (observer.started or turning)):
            speed, angle_error = reading.vx, errors[b.ANGLE] + self.tracking.unexplained
            rounding = self._resolutions[b.YAW_RATE].step / 2
            observer.update(step, speed, reading.yaw_rate, angle, angle_error, estimate, rounding)
            middle, half = (observer.low + observer.high) / 2, (observer.high - observer.low) / 2
            if vy is None:
                return middle, half, False
            bound = max(bound, abs(middle) + half)
        else:
            observer.measured(reading.vx, reading.yaw_rate, angle, vy - bound, vy + bound)
        return vy, bound, self._vy_missed >= _TRUST_VY_AFTER
