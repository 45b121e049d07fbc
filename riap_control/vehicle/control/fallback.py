"""The law that steers without a certificate: look-ahead steering, with the whole actuator.

It asks for the lane's bend, plus a correction that closes the lateral error over the look-ahead
distance, from the pose that the commands on their way will lead to. Two observers remove steady
errors. One finds how far the car slips sideways of its heading. The other finds the pull: the wheel
angle that its turning shows beyond the real one. While the yaw rate can be trusted and the
steering's lateness is known, it damps the tail.

The constants come from a search for the least error in a gust, among loops that are stable for
delays up to 0.45 s and for every corner of priors up to ±35 % well below its critical speed.
"""

import math

import numpy as np

from riap_control.vehicle.control.gain_schedule import usual_room
from riap_control.vehicle.control.smooth_line import SmoothLine
from riap_control.vehicle.control.steady_state import SteadyState
from riap_control.vehicle.estimation.handling import Handling
from riap_control.vehicle.estimation.source import Knowledge
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.sensing.front_end import Observation
from riap_control.vehicle.sensing.plausibility import displacement
from riap_control.vehicle.sensing.sample import Sample

_LATENESS = 2.2  # times the steering's delay and lag are added to `fallback.look_ahead`
_UNMEASURED = 0.6  # s at full size are added too, while nothing shows the real lateness
_NEAREST = 1.2  # wheelbases: the look-ahead at a crawl
DAMPING, _UNAIDED_DAMPING = 0.72, 1.0  # ratios: with the yaw rate's help, and without it
_YAW_GAIN = 1.0  # the share of an unexplained yaw rate that is steered against at once
_SWINGS = 5.0  # crawl speeds at which half of that applies
_SLIP_MEMORY, _PULL_MEMORY = 0.4, 1.4  # look-ahead distances
_JITTER = 0.1  # of the steering rate, at the most, for the noise that the first observer passes on
_LARGEST_SLIP = 0.05  # rad of steady sideslip that the first observer may find
_LARGEST_PULL = 3.0  # m/s² that the second may make up for
_TRANSFER, _SURGE_MEMORY = 0.5, 0.4
"""Braking makes a car turn more. The share of the most load transfer that is steered for, as in the
tube's models, and the s at full size over which the acceleration is averaged."""
_BLIND_MEMORY = 0.5  # s at full size in which both fade while there is no measurement
_STEEPEST_APPROACH = 0.8  # rad towards the lane
_UNHURRIED = 0.7  # of the steepest approach that the steering rate could still straighten out
_CORRECTION = 0.8  # of `speed.max_lateral_acceleration`, unless the car is upset
_CALM = 0.4  # of the room: the law firms up for a car that is heading further out than this
_TURNING_IN = 0.25
"""Of the steering rate, for its line. A slow actuator shows only in the first tight bend."""
_LONGEST_STEP = 2.5  # periods between two poses whose difference is used
_PLAY_GAIN, _PLAY_SHARE = 2.0, 0.6
"""How quickly a reversal takes up backlash, and what share of it: the declared one is a bound."""
_NEW_GAIN = 0.2  # a relative change of the fitted gain that voids the pull


def look_ahead_time(car: Car, lateness: float = 0.0, timed: bool = True) -> float:
    """For steering that is this late, or as late as declared if that is more."""
    steering = car.config.steering
    ahead = (car.config.fallback.look_ahead + _UNMEASURED * (not timed)) * car.scale
    return ahead + _LATENESS * max(lateness, steering.delay + steering.time_constant)


class FallbackLaw:
    def __init__(self, car: Car) -> None:
        self._car = car
        self._last: tuple[Sample, float] | None = None
        self._slip = self._pull = self._pending = self._wanted = self._play = self._taken_up = 0.0
        self._gain, self._timed, self._acceleration = 1.0, False, 0.0

    def observe(self, seen: Observation, known: Knowledge) -> None:
        """Call it at every step, whichever law steers, so that this one is ready to take over."""
        car, sample, period = self._car, seen.sample, self._car.config.control.period
        if sample is None or seen.state is None or seen.step == 0:
            return
        # The mean of the commands that have not yet had their effect.
        share = 1.0 if seen.restarted else -math.expm1(-period / seen.actuator.lateness)
        self._pending += (seen.last_command - self._pending) * share
        self._taken_up += (self._play - self._taken_up) * share
        if seen.step is None:
            keep = math.exp(-period / (_BLIND_MEMORY * car.scale))
            self._slip, self._pull = keep * self._slip, keep * self._pull
            return
        self._timed, wheels = sample.angle is not None or seen.actuator.learnt, self._wheels(seen)
        last, self._last = self._last, (sample, wheels)
        continuous = seen.step <= _LONGEST_STEP * period and seen.pose_trusted
        if last is None or not continuous or min(sample.vx, last[0].vx) < car.crawl_speed / 2:
            return
        gained = _within((sample.vx - last[0].vx) / seen.step, car.hardest) - self._acceleration
        self._acceleration += gained * min(seen.step / (_SURGE_MEMORY * car.scale), 1.0)
        model = self._model(seen, seen.state, known)
        _, across, turned = displacement(last[0], sample)
        travel, distance = (sample.vx + last[0].vx) / 2 * seen.step, self._distance(seen, sample.vx)
        slip = (across - model.sideslip * turned) / travel
        pull = model.wheels_for(turned / travel) - (wheels + last[1]) / 2
        # Noise in the position passes for slip, which a short look-ahead would turn into jitter.
        jitter = 4 * DAMPING**2 * model.feedback_length / distance * 2 * car.pose.noise
        memory = max(_SLIP_MEMORY * distance, jitter / (_JITTER * car.full_rate * period))
        self._slip += (slip - self._slip) * min(travel / memory, 1.0)
        self._pull += (pull - self._pull) * min(travel / (_PULL_MEMORY * distance), 1.0)
        self._slip = _within(self._slip, _LARGEST_SLIP)
        self._pull = _within(self._pull, model.length * _LARGEST_PULL / sample.vx**2)

    def command(
        self, seen: Observation, state: BoundedState, known: Knowledge, handling: Handling | None
    ) -> float:
        """Before the actuator's limits. `handling` is given for a car that is upset."""
        config, speed = self._car.config, state.speed
        gain, offset, slide = handling or Handling()
        if abs(gain - self._gain) > _NEW_GAIN * abs(gain):
            self._pull = 0.0
        self._gain, self._pull = gain, max(self._pull, offset, key=abs)
        model = self._model(seen, state, known)

        # Until a new command acts, the car goes on turning as the pending ones say.
        error, heading, _, yaw_rate = state.centre[: b.ANGLE].tolist()
        aside, slant, _ = model.line.deviation(np.array([state.progress])).ravel().tolist()
        error, heading = error - aside, heading - slant
        sideslip = model.sideslip * model.bend(min(model.lead, 0.0)) + self._slip
        course, blind = heading - slide + math.atan(sideslip), speed * seen.actuator.lateness
        turn = (
            blind
            * (self._effect(self._pending) + self._pull - model.wheels)
            / model.feedback_length
        )
        error, course = error + blind * math.sin(course + turn / 2), course + turn

        limit = _CORRECTION * config.speed.max_lateral_acceleration
        limit = config.tyres.linear_limit if handling else limit
        wheels = model.length * model.bend(blind + model.lead + speed * config.control.period / 2)
        wheels += model.feedback_length * self._correction(seen, speed, model, error, course, limit)
        if self._is_aided(seen):
            unexplained = model.wheels_for(yaw_rate / max(speed, self._car.crawl_speed))
            unexplained -= self._wheels(seen) + self._pull
            # At a crawl the tail cannot swing, and yaw rate over speed is mostly noise.
            wheels -= (
                _YAW_GAIN
                * unexplained
                * speed**2
                / (speed**2 + (_SWINGS * self._car.crawl_speed) ** 2)
            )
        wheels = math.atan(wheels - self._pull) - slide
        # A reversal is made larger at first, to take up the declared backlash.
        moved, self._wanted = wheels - self._wanted, wheels
        self._play = _within(self._play + _PLAY_GAIN * moved, _PLAY_SHARE * config.bounds.backlash)
        return (wheels + self._play) / gain - config.estimator.steering_offset

    def _model(self, seen: Observation, state: BoundedState, known: Knowledge) -> SteadyState:
        line = SmoothLine.at(self._car, state, _TURNING_IN * seen.actuator.rate)
        loads = 1 + _TRANSFER * self._acceleration * np.array(self._car.load_transfer)
        return SteadyState(self._car, state, line, *(known.aim * loads.clip(0.5, 1.5)).tolist())

    def _is_aided(self, seen: Observation) -> bool:
        """Damping the tail is a quick loop, which steering of unknown lateness would upset."""
        return seen.turning_trusted and self._timed

    def _wheels(self, seen: Observation) -> float:
        """Measured wheels keep the actuator's surprises out of what the car is taken to do."""
        angle = seen.sample and seen.sample.angle
        return self._effect(seen.actuator.angle if angle is None else angle)

    def _effect(self, angle: float) -> float:
        """The tangent of the wheels that a reported or commanded angle stands for."""
        offset = self._car.config.estimator.steering_offset
        return self._gain * math.tan(angle - self._taken_up + offset)

    def _correction(
        self,
        seen: Observation,
        speed: float,
        model: SteadyState,
        error: float,
        course: float,
        limit: float,
    ) -> float:
        """A bend. Far from the centre, it asks only for what the steering can undo in time, and
        for a lateral acceleration of at most `limit`."""
        pace, distance = max(speed, self._car.crawl_speed), self._distance(seen, speed)
        # On the way out of the lane, the likeliest car matters more than the most nervous one.
        reached = abs(error + course * distance / 2) / max(usual_room(self._car), 1e-3)
        urgency = min(max(reached - _CALM, 0.0) / (1 - _CALM), 1.0) * self._is_aided(seen)
        distance = max(distance - urgency * speed * seen.actuator.lateness, distance / 2)
        firmness = (model.length / model.feedback_length) ** urgency
        sharpening = seen.actuator.rate / model.length / pace  # 1/m²
        approach = min(
            math.atan(abs(error) / distance),
            _UNHURRIED * (sharpening * error * error) ** (1 / 3),
            math.sqrt(limit * abs(error)) / pace,
            _STEEPEST_APPROACH,
        )
        turn = -course - math.copysign(approach, error)
        most = min(
            math.sqrt(sharpening * abs(turn)),
            limit / pace**2 * model.length / model.feedback_length,
        )
        damping = DAMPING if self._is_aided(seen) else _UNAIDED_DAMPING
        return _within(4 * firmness * damping**2 * turn / distance, most)

    def _distance(self, seen: Observation, speed: float) -> float:
        time = look_ahead_time(self._car, seen.actuator.lateness, self._timed)
        return math.hypot(speed * time, _NEAREST * self._car.config.vehicle.wheelbase)


def _within(value: float, size: float) -> float:
    return min(max(value, -size), size)
