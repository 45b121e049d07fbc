"""The law that steers without a certificate: look-ahead on the pose, with the whole actuator.

It asks for a curvature: the lane's, plus a correction that closes the lateral error over the
look-ahead distance, from the pose that the commands on their way will lead to. Two observers remove
steady errors. One finds how far the car slips sideways of its heading. The other finds the pull:
the wheel angle that its turning shows beyond the real one. It reads only the pose, the speed and
the wheels, so a wrong yaw rate or vy cannot mislead it.
"""

import math

from riap_control.vehicle.control.steady_state import SteadyState
from riap_control.vehicle.estimation.handling import Handling
from riap_control.vehicle.estimation.source import Knowledge
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.state import BoundedState
from riap_control.vehicle.sensing.front_end import Observation
from riap_control.vehicle.sensing.plausibility import displacement
from riap_control.vehicle.sensing.sample import Sample

_UNMEASURED = 0.5
"""s at full size that are added to the look-ahead if no wheel angle shows the real lateness."""
DAMPING = 0.9  # the damping ratio of the lateral error
_NEAREST = 1.2  # wheelbases: the look-ahead at a crawl
_SLIP_MEMORY, _PULL_MEMORY = 0.7, 1.0  # look-ahead distances, so both are slower than the loop
_LARGEST_SLIP = 0.05  # rad of steady sideslip that the first observer may find
_LARGEST_PULL = 3.0  # m/s² that the second may make up for
_BLIND_MEMORY = 0.5  # s at full size in which both fade while there is no measurement
_STEEPEST_APPROACH = 0.8  # rad towards the lane
_UNHURRIED = 0.7  # of the steepest approach that the steering rate could still straighten out
_CORRECTION = 0.8  # of `speed.max_lateral_acceleration`, unless the car is upset
_LONGEST_STEP = 2.5  # periods between two poses whose difference is used
_PLAY_GAIN, _PLAY_SHARE = 2.0, 0.8
"""How quickly a reversal takes up backlash, and what share of it: the declared one is a bound."""
_NEW_GAIN = 0.2  # a relative change of the fitted gain that voids the pull


class FallbackLaw:
    def __init__(self, car: Car) -> None:
        self._car = car
        self._last: tuple[Sample, float] | None = None
        self._slip = self._pull = self._pending = self._wanted = self._play = self._taken_up = 0.0
        self._gain = 1.0
        self._wheels_measured = False

    def observe(self, seen: Observation, known: Knowledge) -> None:
        """Call it at every step, whichever law steers, so that this one is ready to take over."""
        car, sample, period = self._car, seen.sample, self._car.config.control.period
        if sample is None or seen.step == 0:
            return
        # The mean of the commands that have not yet had their effect.
        share = 1.0 if seen.restarted else -math.expm1(-period / seen.actuator.lateness)
        self._pending += (seen.last_command - self._pending) * share
        self._taken_up += (self._play - self._taken_up) * share
        if seen.step is None:
            keep = math.exp(-period / (_BLIND_MEMORY * car.scale))
            self._slip, self._pull = keep * self._slip, keep * self._pull
            return
        self._wheels_measured = sample.angle is not None
        wheels = seen.actuator.angle - self._taken_up + car.config.estimator.steering_offset
        last, self._last = self._last, (sample, wheels)
        continuous = seen.step <= _LONGEST_STEP * period and seen.pose_trusted
        if last is None or not continuous or min(sample.vx, last[0].vx) < car.crawl_speed / 2:
            return
        model = SteadyState(car, sample.vx, *known.aim.tolist())
        _, across, turned = displacement(last[0], sample)
        travel, distance = (sample.vx + last[0].vx) / 2 * seen.step, self._distance(seen, sample.vx)
        slip = across / travel - model.sideslip * turned / travel
        pull = model.length * turned / travel - self._gain * math.tan((wheels + last[1]) / 2)
        self._slip += (slip - self._slip) * min(travel / (_SLIP_MEMORY * distance), 1.0)
        self._pull += (pull - self._pull) * min(travel / (_PULL_MEMORY * distance), 1.0)
        self._slip = _within(self._slip, _LARGEST_SLIP)
        self._pull = _within(self._pull, model.length * _LARGEST_PULL / sample.vx**2)

    def command(
        self, seen: Observation, state: BoundedState, known: Knowledge, handling: Handling | None
    ) -> float:
        """Before the actuator's limits. `handling` is given for a car that is upset."""
        car, config, lane = self._car, self._car.config, state.lane
        gain, offset, slide = handling or Handling()
        if abs(gain - self._gain) > _NEW_GAIN * abs(gain):
            self._pull = 0.0
        self._gain, self._pull = gain, max(self._pull, offset, key=abs)
        model = SteadyState(car, state.speed, *known.aim.tolist())

        def bend(ahead: float) -> float:
            """Yaw rate over vx that holds the centre of gravity on the lane, so far ahead."""
            place = state.progress + ahead
            curvature = lane.curvature_at(place if lane.closed else min(place, lane.length - 1e-6))
            return curvature / math.sqrt(max(1 - (config.vehicle.rear_axle * curvature) ** 2, 0.25))

        # Until a new command acts, the car goes on turning as the pending ones say.
        error, heading = state.centre[: b.SIDE_SPEED].tolist()
        blind, lead = state.speed * seen.actuator.lateness, model.lag_distance
        wheels = (
            gain * math.tan(self._pending - self._taken_up + config.estimator.steering_offset)
            + self._pull
        )
        course = heading - slide + math.atan(model.sideslip * bend(min(lead, 0.0)) + self._slip)
        turn = blind * (wheels / model.length - bend(lead))
        error, course = error + blind * math.sin(course + turn / 2), course + turn

        limit = _CORRECTION * config.speed.max_lateral_acceleration
        limit = config.tyres.linear_limit if handling else limit
        wanted = bend(blind + lead + state.speed * config.control.period / 2)
        wanted += self._correction(seen, state.speed, model, error, course, limit)
        wheels = math.atan(model.length * wanted - self._pull) - slide
        # A reversal is made larger at first, to take up the declared backlash.
        moved, self._wanted = wheels - self._wanted, wheels
        self._play = _within(self._play + _PLAY_GAIN * moved, _PLAY_SHARE * config.bounds.backlash)
        return (wheels + self._play) / gain - config.estimator.steering_offset

    def _correction(
        self,
        seen: Observation,
        speed: float,
        model: SteadyState,
        error: float,
        course: float,
        limit: float,
    ) -> float:
        """A curvature. Far from the centre, it asks only for what the steering can undo in time,
        and for a lateral acceleration of at most `limit`."""
        pace, distance = max(speed, self._car.crawl_speed), self._distance(seen, speed)
        sharpening = seen.actuator.rate / model.length / pace  # 1/m²
        approach = min(
            math.atan(abs(error) / distance),
            _UNHURRIED * (sharpening * error * error) ** (1 / 3),
            math.sqrt(limit * abs(error)) / pace,
            _STEEPEST_APPROACH,
        )
        turn = -course - math.copysign(approach, error)
        most = min(math.sqrt(sharpening * abs(turn)), limit / pace**2)
        return _within(4 * DAMPING**2 * turn / distance, most)

    def _distance(self, seen: Observation, speed: float) -> float:
        car, steering = self._car, self._car.config.steering
        lateness = max(seen.actuator.lateness, steering.delay + steering.time_constant)
        ahead = car.config.fallback.look_ahead + _UNMEASURED * (not self._wheels_measured)
        time = ahead * car.scale + lateness
        return math.hypot(speed * time, _NEAREST * car.config.vehicle.wheelbase)


def _within(value: float, size: float) -> float:
    return min(max(value, -size), size)
