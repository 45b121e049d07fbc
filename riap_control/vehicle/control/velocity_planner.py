"""The velocity planner: the fastest comfortable profile that lane, limits and tube allow."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from riap_control.vehicle.control.design import Design
from riap_control.vehicle.control.feed_forward import Reference
from riap_control.vehicle.control.speed_survey import PLANNED_SHARE, Outlook, SpeedSurvey
from riap_control.vehicle.control.stop_profile import early_stop, stop_commands
from riap_control.vehicle.control.ultimate_bound import GENTLEST
from riap_control.vehicle.control.velocity_profile import (
    Course,
    speed_profile,
    stopping_speed,
)
from riap_control.vehicle.model.speed_loop import SpeedCommand
from riap_control.vehicle.model.state import BoundedState

_RESPONSE = 0.4  # s, at full size: the time constant with which the speed follows its limit
_APPROACH = 3.0  # s, at full size: the same near the tube's limit
_ARRIVED = (0.05, 0.5)  # wheelbases short of a halt at which the car stops, and may drive on
_TOO_FAST = 1.1  # times the speed for a bend: its lateral acceleration would be a fifth too high
_FALLEN, _LEAST_BRAKING = 1.05, 0.25
"""So far above the tube's limit, it brakes with at least this share of `speed.deceleration`."""
_STUCK = 1.0  # s for which a car at rest may ignore a command to move
_BOOST = 0.5  # of `speed.acceleration`: how quickly the command then rises, up to the crawl speed
SETTABLE = ("target", "max_lateral_acceleration", "acceleration", "deceleration", "max_jerk")
"""The parameters of `speed` that may change while driving."""


class Restraint(NamedTuple):
    """What the state machine allows."""

    speed: float = math.inf
    braking: float = 0.0
    """The share of `speed.deceleration` with which to get there."""
    hard: bool = False
    """Stop at `speed.emergency_deceleration`."""
    cause: str = "fault"


class SpeedPlan(NamedTuple):
    commands: list[SpeedCommand]
    stopping: bool
    """It asks for a halt from its first step."""
    limited_by: str
    early: Callable[[], list[SpeedCommand] | None] | None
    """Makes a plan with the same first command and an early stop, if the car is slow enough."""


class VelocityPlanner:
    """It plans from its own model of the speed, held within the sensor's error of the measured
    one. So neither noise nor the speed loop's dead time reaches the commands."""

    def __init__(self, prior: Design) -> None:
        car = prior.car
        self._car, self._limits = car, car.config.speed
        self._survey = SpeedSurvey(prior)
        self._response = max(_RESPONSE * car.scale, 2 * car.config.control.period)
        self.limit = math.inf
        """The caller's cap on the speed."""
        self._speed = self._acceleration = 0.0
        self._arrived = False
        self._stuck = self._boost = 0.0

    @property
    def outlook(self) -> Outlook:
        return self._survey.outlook

    @property
    def notices(self) -> list[str]:
        stuck = "the car does not move as commanded: a brake is on, or the drive has a dead band"
        return [stuck] if self._stuck > _STUCK else []

    def set_limits(self, **values: float) -> None:
        self._limits = replace(self._limits, **values)  # type: ignore[arg-type]

    def shift(self, distance: float) -> None:
        """Progress is counted from another origin now: add `distance` to every place."""
        if distance:
            self._survey.shift(distance)

    def expect(self, bank_error: float) -> None:
        """The estimate of this step has this error."""
        self._survey.expect(bank_error, self._car.config.control.period)

    def sent(self, command: SpeedCommand) -> None:
        if math.isnan(self._speed):
            return
        self._acceleration = self._car.speed_loop.acceleration(self._speed, command)
        self._speed = max(self._speed + self._acceleration * self._car.config.control.period, 0.0)

    def restart(self) -> None:
        """The car has not been following the commands."""
        self._speed, self._acceleration, self._stuck = math.nan, 0.0, 0.0

    def give_way(self, design: Design, reference: Reference, step: int) -> None:
        """The tube failed at `step`, too far ahead for the car's present errors to be the cause."""
        car, speeds, place = self._car, reference.speed, reference.progress.item(step)
        speed = speeds.item(step)
        if car.verifies_stop:  # a stop from here has failed, wherever it did
            place, speed = reference.progress.item(0), speeds.item(0)
        elif speeds[-1] < car.crawl_speed:  # leave the closing stop aside
            speed = max(speed, speeds.item(min(step, car.steps // 2)))
        self._survey.back_off(design, place, speed)

    def survey(self, state: BoundedState, design: Design, ahead_of_time: bool = False) -> None:
        """Make sure that the limits cover the next plan."""
        config, limits = self._car.config, self._limits
        top, time = max(state.speed, limits.target), config.control.horizon + limits.delay
        braking = PLANNED_SHARE * min(limits.deceleration, 2 * self._survey.braking(top))
        ahead = top * (time + self._lead + top / (2 * braking))
        spare = 2 * state.speed * config.control.period * ahead_of_time
        self._survey.cover(state, design, limits, ahead, spare)

    def plan(
        self, state: BoundedState, design: Design, restraint: Restraint, lane_age: float
    ) -> SpeedPlan:
        """`lane_age` is the time since a lane last came."""
        car, limits, survey, period = (
            self._car,
            self._limits,
            self._survey,
            self._car.config.control.period,
        )
        self.survey(state, design)
        # The plan starts where the commands inside the dead time will have taken the car.
        coming = car.speed_loop.obedient_speeds(state.speed, state.speed_commands).tolist()
        place = state.progress + period * (sum(coming) - (coming[0] + coming[-1]) / 2)
        error, own = car.config.bounds.speed, self._speed
        speed = (
            coming[-1] if math.isnan(own) else min(max(own, coming[-1] - error), coming[-1] + error)
        )
        self._speed = speed = max(speed, 0.0)

        halt = survey.halt(state, lane_age)
        left = halt.place - place - speed * car.speed_loop.reach
        near = left < _ARRIVED[self._arrived] * car.config.vehicle.wheelbase
        # From this speed, a command of 0 brakes no harder than the car is braking already.
        slow = (
            max(-self._acceleration * car.speed_loop.reach, car.still_speed)
            + car.config.bounds.speed
        )
        self._arrived = near and (self._arrived or speed <= slow)
        limit = self.limit * (1 - car.config.bounds.speed_scale)
        cap, braking, cause = restraint.speed, restraint.braking, restraint.cause
        if cause == "tube":
            cap = max(cap, survey.carry_on(place))
        envelope = survey.envelope
        if speed > _FALLEN * survey.tube_limit(place):
            # The tube's limit has fallen under the car. That is no emergency, so it eases off.
            envelope, braking = survey.without_tube(), max(braking, _LEAST_BRAKING)
            cap, cause = min((cap, cause), (survey.tube_limit(place), "tube"))
        if limit <= cap or limit < speed:
            cap, braking, cause = min(limit, cap) if braking == 1 else limit, 1.0, "limit"
        stopping = self._arrived or restraint.hard or (cap <= 0 and speed < car.still_speed)
        late = speed > _TOO_FAST * survey.comfortable(place)
        hardest = limits.emergency_deceleration
        # Where a certificate is lost or given up, there is none to brake gently for.
        deceleration = min(survey.braking(speed), hardest)
        cap_braking = (
            deceleration if cause == "limit" else braking * min(limits.deceleration, hardest)
        )
        deceleration = max(deceleration, cap_braking)
        # Load transfer widens the tube, so the car comes up to the tube's limit gently.
        acceleration = min(limits.acceleration, car.hardest)
        headroom = (survey.tube_limit(place) - speed) / (_APPROACH * car.scale)
        acceleration = min(max(headroom, GENTLEST * acceleration), acceleration)
        mean_braking = min(survey.mean_braking(speed), hardest)
        # A car that ramps should come to rest as softly as one that lags.
        last = min(max(speed / car.speed_loop.reach, _LEAST_BRAKING * deceleration), deceleration)
        course = Course(
            period, limits.target, acceleration, deceleration,
            PLANNED_SHARE * mean_braking, hardest, limits.max_jerk / car.scale, self._response,
            car.speed_loop.reach, self._lead, car.crawl_speed, survey.spacing, survey.start,
            envelope, design.lattice, halt.place, halt.last, cap, cap_braking,
            late, stopping * (hardest if restraint.hard else last),
            math.ceil(car.config.fallback.hold_share * car.steps) + 1,
        )  # fmt: skip
        # The end of an emergency is as sudden as its start.
        start = self._acceleration if late else max(self._acceleration, -deceleration)
        profile = speed_profile(course, place, speed, start, car.steps)
        first = self._unstick(state.speed, next(profile), min(cap, limits.target))
        if car.verifies_stop:
            braking_at = (lambda _: hardest) if restraint.hard or late else survey.braking
            commands = stop_commands(car, coming[-1], first, braking_at)
        else:
            commands = [first, *profile]

        candidates = [
            (limits.target, "target"), survey.lowest(place, speed * self._lead), (cap, cause),
            (stopping_speed(course, halt.place - place, speed), halt.cause),
        ]  # fmt: skip
        # The car follows its last certified plan, so early stops would keep it that slow for good.
        trapped = not car.verifies_stop and survey.is_slowest(place, speed)
        early = None if trapped else partial(early_stop, car, coming[-1], first)
        return SpeedPlan(commands, stopping, min(candidates, key=lambda pair: pair[0])[1], early)

    @property
    def _lead(self) -> float:
        """The response, and half of the time from full acceleration to full braking."""
        limits = self._limits
        swing = (limits.acceleration + limits.deceleration) * self._car.scale / limits.max_jerk
        return 1.5 * self._response + swing / 2

    def _unstick(self, speed: float, command: SpeedCommand, most: float) -> SpeedCommand:
        """A drive with a dead band ignores the small speeds with which a car pulls away."""
        car, period, (aim, limit) = self._car, self._car.config.control.period, command
        if aim <= speed or speed > self._boost > 0 or self._limits.mode == "external":
            self._stuck = self._boost = 0.0
        elif speed < car.still_speed and aim > 2 * car.still_speed:
            self._stuck += period
        elif not self._boost:
            self._stuck = 0.0
        if self._stuck > _STUCK + self._limits.delay and speed < car.still_speed:
            rise = _BOOST * self._limits.acceleration * period
            self._boost = min(max(self._boost, aim) + rise, car.crawl_speed, most)
        return max(aim, min(self._boost, most)), limit
