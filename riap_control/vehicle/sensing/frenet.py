"""Turns samples into lane (Frenet) coordinates, with a true bound on each error."""

import math
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import measurement_errors
from riap_control.vehicle.sensing.quantisation import QuantisationDetector
from riap_control.vehicle.sensing.sample import Sample
from riap_control.vehicle.sensing.sideslip import SideslipObserver
from riap_control.vehicle.sensing.wheel_model import WheelModel
from riap_control.vehicle.signals import Estimate

_MODELLED_ANGLE = 3
"""A wheel angle that is modelled from the commands gets this many times `bounds.steering_angle`."""
_TRUST_VY_AFTER = 1.0  # s without a gap, so that a flickering signal does not switch the gains
_ROUNDED = {b.SIDE_SPEED: "vy", b.YAW_RATE: "yaw_rate", b.ANGLE: "steering_angle"}
"""The signals that are watched for rounding."""
_UNTRIED_SHARE = 0.05
"""The first wheel angles may prove to be rounded. They get twice their bound, if that takes no more
than this share of the steering rate."""
_WORTH_TELLING = 0.2
"""A step of this share of a signal's bound."""


class Frenet(NamedTuple):
    """As in `BoundedState`."""

    progress: float
    centre: Array
    radius: Array
    errors: Array
    with_vy: bool


class FrenetObserver:
    """Owns the progress along the lane, the rounding of the signals, and the stand-in for vy."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self.sideslip = SideslipObserver(car)
        self.lane: Lane | None = None
        self.progress: float | None = None
        self.commands = 0
        """Those that the wheels have been given since they were last in other hands."""
        self._errors: list[float] = measurement_errors(car).tolist()
        self._grids = {state: QuantisationDetector(self._errors[state]) for state in _ROUNDED}
        self._vy_missed = math.inf
        self._vy_seen = self._with_vy = False

    @property
    def notices(self) -> list[str]:
        return [
            f"{_ROUNDED[state]} comes in steps of {found.step:.3g}: half a step is added to its "
            "bound"
            for state, found in self._grids.items()
            if found.step > _WORTH_TELLING * self._errors[state]
        ]

    @property
    def angle_noise(self) -> float:
        return self._errors[b.ANGLE] + self._grids[b.ANGLE].step / 2

    def watch_rounding(self, sample: Sample) -> None:
        values = sample.vy, sample.yaw_rate, sample.angle
        for grid, value in zip(self._grids.values(), values, strict=True):
            grid.update(value)

    def change_lane(self, lane: Lane, sample: Sample) -> float:
        """Find the car on a new lane, and return by how much that changes its progress."""
        old, before, self.lane, self.progress = self.lane, self.progress, lane, None
        if old is None or before is None:
            return 0.0
        # The same road sent again keeps its progress; the hint is dropped if it is far off.
        before = old.project(*sample.pose, before).progress
        self.progress = lane.project(*sample.pose, before).progress
        return self.progress - before

    def observe(
        self,
        step: float | None,
        sample: Sample,
        lane: Lane,
        wheels: WheelModel,
        gap: float,
        estimate: Estimate,
    ) -> Frenet:
        """`step` is None for a sample that is only dead-reckoned. The real wheels are within `gap`
        of the equivalent actuator's, which the state describes."""
        config, errors = self._car.config, self._errors.copy()
        place = lane.project(*sample.pose, self.progress)
        self.progress = place.progress
        for index, found in self._grids.items():
            errors[index] += found.step / 2
        measured = sample.angle is not None
        if sample.angle is None:
            angle, errors[b.ANGLE] = wheels.angle, _MODELLED_ANGLE * errors[b.ANGLE] + wheels.error
        else:
            angle = sample.angle
        if step is None:
            vy, vy_error = sample.vy or 0.0, errors[b.SIDE_SPEED]
        else:
            vy, vy_error = self._lateral_velocity(step, sample, errors, estimate)
        if measured and gap:
            errors[b.ANGLE] += gap
            if wheels.error < errors[b.ANGLE]:
                angle, errors[b.ANGLE], measured = wheels.angle, wheels.error, False

        radius = errors.copy()
        radius[b.SIDE_SPEED] = vy_error
        if measured and gap:  # which grows with the steering rate of the plan
            errors[b.ANGLE] = min(errors[b.ANGLE] + self._car.wheel_gap - wheels.gap, wheels.error)
        if measured and self._grids[b.ANGLE].undecided:
            reach = config.steering.max_rate * config.steering.time_constant
            radius[b.ANGLE] += min(config.bounds.steering_angle, _UNTRIED_SHARE * reach)
        # Until our own commands fill the delay, what is in it is only inferred from the wheels.
        for age in range(len(radius) - b.COMMAND - 1):
            radius[b.COMMAND + 1 + age] = radius[b.ANGLE] * (age >= self.commands)
        # An error in position moves the foot of the projection too, and the lane's heading with it.
        reach = 2 * errors[b.LATERAL]
        turn = lane.sharpest(place.progress - reach, place.progress + reach) * reach
        slant = abs(math.cos(place.heading)) + abs(math.sin(place.heading)) + turn
        pose = self._car.pose
        radius[b.LATERAL] = pose.noise * min(slant, math.sqrt(2)) + pose.half_jump
        radius[b.HEADING] += turn
        centre = [place.lateral_error, place.heading_error, vy, sample.yaw_rate, angle, 0.0]
        centre += self._delay_line(sample.time, wheels)
        arrays = map(np.array, (centre, radius, errors))
        return Frenet(place.progress, *arrays, self._with_vy)  # type: ignore[call-arg, arg-type]

    def _delay_line(self, time: float, wheels: WheelModel) -> list[float]:
        """The commands that have not yet reached the wheels, newest first."""
        car = self._car
        period, due = car.config.control.period, time + car.config.steering.delay
        return [
            wheels.mean_aim(max(due - age * period, time), due - (age - 1) * period)
            for age in range(1, car.delay_steps + 1 + (car.delay_rest > 0))
        ] or [wheels.last_command]

    def _lateral_velocity(
        self, step: float, sample: Sample, errors: list[float], estimate: Estimate
    ) -> tuple[float, float]:
        """vy and its error. It also notes whether the feedback may rely on its being measured."""
        observer, bound = self.sideslip, errors[b.SIDE_SPEED]
        vy = sample.vy if estimate.lateral_velocity_usable else None
        # Many drivers fill in exactly 0 for a vy that they do not have. Until there has been
        # another value, a 0 is believed only on a car that is not turning.
        turning = abs(sample.yaw_rate) > 2 * errors[b.YAW_RATE]
        self._vy_seen = self._vy_seen or bool(vy)
        if vy == 0 and turning and not self._vy_seen:
            vy = None
        self._vy_missed = 0.0 if vy is None else self._vy_missed + step
        self._with_vy = self._vy_missed >= _TRUST_VY_AFTER
        rounding = self._grids[b.YAW_RATE].step / 2
        if vy is None or (vy == 0 and (observer.started or turning)):
            observer.update(step, sample.vx, sample.yaw_rate, estimate, rounding)
            middle, half = (observer.low + observer.high) / 2, (observer.high - observer.low) / 2
            if vy is None:
                return middle, half
            bound = max(bound, abs(middle) + half)
        else:
            observer.measured(sample.vx, sample.yaw_rate, vy - bound, vy + bound, rounding)
        return vy, bound
