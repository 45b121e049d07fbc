"""How a car that does not do what it is told answers its steering, and how far its tail has slid.

Nothing here is certified. It is fitted from the first sign of a fault, for the minimal-risk
manoeuvre, which cannot wait for the estimator's proof.
"""

import math
from typing import NamedTuple

from riap_control.arrays import Array
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.sensing.plausibility import displacement
from riap_control.vehicle.sensing.sample import Sample
from riap_control.vehicle.signals import Estimate

_MEMORY = 0.6  # s, at full size: about two answers of the steering
_SMOOTHING, _NOISE = 0.1, 0.02  # s at full size; and rad of a change that is no noise and passes
_LEAST_FIT = 0.8
"""The share of the car's answer that one factor must explain. A lag or a stuck wheel fails this."""
_POSE_MEMORY = 0.3  # s, at full size, over which the pose takes over from the integrated vy
_WEAKEST, _STRONGEST = 0.25, 2.0  # gains past these are not made up for
_PROOF = 4  # samples; fewer may be a spike
_STEPS = (0.1, 2.5)  # periods between two samples whose difference can be used


class Handling(NamedTuple):
    """The wheels act as if they were at `gain` times their angle, plus `offset`."""

    gain: float = 1.0
    offset: float = 0.0
    slide: float = 0.0
    """The rear slip angle beyond the front one, and beyond what the prior's tyres need."""


class HandlingFit:
    """Least squares of the wheel angle that the car's motion needs, on the commanded one.

    The wheels are taken to have either a wrong gain or an offset, whichever explains more.
    """

    def __init__(self, car: Car) -> None:
        self._car = car
        self._last: tuple[Sample, float] | None = None
        self._vy = 0.0
        self.restart(Estimate.prior(car.config).nominal, 0.0)

    @property
    def result(self) -> Handling:
        return Handling(self._gain, self._offset, self._slide)

    def restart(self, stiffness: Array, offset: float) -> None:
        """Nothing is wrong with this car, so its past says nothing of a fault to come."""
        self._gain, self._offset, self._slide = 1.0, 0.0, 0.0
        self._stiffness, self._known_offset = stiffness, offset
        self._smoothed: tuple[float, float] | None = None
        self._sums: tuple[float, ...] = (0.0,) * 6

    def update(self, sample: Sample, commanded: float, with_vy: bool) -> None:
        """`commanded` is where the commands should have put the wheels by now."""
        car = self._car
        last, self._last = self._last, (sample, commanded)
        if last is None or sample.vx < car.crawl_speed:
            self._slide = 0.0
            return
        step = sample.time - last[0].time
        if not _STEPS[0] <= step / car.config.control.period <= _STEPS[1]:
            return
        given = (last[1] + commanded) / 2
        needed = self._needed(step, last[0], sample, given, with_vy) - self._known_offset
        # Both are smoothed alike, since `needed` comes from differences of noisy signals.
        if self._smoothed is not None:
            before, was_needed = self._smoothed
            share = -math.expm1(-step / (_SMOOTHING * car.scale))
            share = min(share + (abs(needed - was_needed) / _NOISE) ** 2, 1.0)
            given, needed = (
                before + (given - before) * share,
                was_needed + (needed - was_needed) * share,
            )
        self._smoothed = given, needed
        keep = math.exp(-step / (_MEMORY * car.scale))
        terms = (1.0, given, needed, given**2, given * needed, needed**2)
        self._sums = tuple([keep * old + new for old, new in zip(self._sums, terms, strict=True)])
        self._explain()

    def _needed(self, step: float, old: Sample, new: Sample, given: float, with_vy: bool) -> float:
        """The wheel angle that gives the front axle its force, midway between two samples."""
        config, body, speed = self._car.config, self._car.config.vehicle, new.vx
        yaw_rate = (old.yaw_rate + new.yaw_rate) / 2
        ay = speed * yaw_rate
        if old.ay is not None and new.ay is not None:
            ay = (old.ay + new.ay) / 2
        elif with_vy and old.vy is not None and new.vy is not None:
            ay += (new.vy - old.vy) / step
        moment = body.yaw_inertia * (new.yaw_rate - old.yaw_rate) / step
        front = (body.mass * body.rear_axle * ay + moment) / body.wheelbase
        rear = (body.mass * body.front_axle * ay - moment) / body.wheelbase
        rolling = body.wheelbase * yaw_rate / speed

        vy, error = self._follow_pose(step, old, new, ay - speed * yaw_rate)
        measured = [end for end in (old.vy, new.vy) if with_vy and end is not None]
        if measured:
            vy, error = sum(measured) / len(measured), 2 * config.bounds.lateral_velocity
        slip = (body.rear_axle * yaw_rate - vy) / speed
        steady = body.mass * body.front_axle / body.wheelbase * speed * yaw_rate
        beyond = (
            abs(slip) - max(abs(rear), abs(steady)) / config.tyres.rear_stiffness[0] - error / speed
        )
        oversteer = math.copysign(1.0, slip) * (rolling - self._gain * given)
        self._slide = math.copysign(max(min(beyond, oversteer), 0.0), slip)
        front_stiffness, rear_stiffness = self._stiffness.tolist()
        if not measured:  # the tyres' own slip, as far as the pose allows it
            slip = min(max(rear / rear_stiffness, slip - error / speed), slip + error / speed)
        return rolling + front / front_stiffness - slip

    def _follow_pose(
        self, step: float, old: Sample, new: Sample, rate: float
    ) -> tuple[float, float]:
        """vy and its rough error, from its `rate` of change and from where the pose has gone."""
        bounds, memory = self._car.config.bounds, _POSE_MEMORY * self._car.scale
        across = displacement(old, new)[1]
        self._vy += rate * step
        self._vy += (across / step - self._vy) * min(step / memory, 1.0)
        error = bounds.position / memory + bounds.heading * new.vx
        return self._vy, error + bounds.lateral_disturbance * memory

    def _explain(self) -> None:
        """Choose between a gain and an offset. `g` stands for given, and `n` for needed."""
        count, g, n, gg, gn, nn = self._sums
        largest = self._car.config.estimator.max_steering_offset
        offset = (n - g) / count
        by_offset = nn - 2 * gn + gg - count * offset**2
        by_gain = nn - gn * gn / gg if gg > 1e-12 else nn
        # Until the wheels move, the two look alike. Then an offset of the usual size is likelier.
        doubt = count * (largest / 5) ** 2
        small = abs(offset) <= largest
        if by_gain + (doubt if small else -doubt) < by_offset:
            if gn * gn > _LEAST_FIT * gg * nn and gg > largest**2:
                self._gain = math.copysign(min(max(abs(gn / gg), _WEAKEST), _STRONGEST), gn)
                self._offset = 0.0
            elif count < _PROOF or self._gain * gn <= 0:  # a spike, and not the wheels
                self._gain = 1.0
        else:
            # An offset that comes and goes is the tyres' own answer. Chasing it would add a lag.
            steady = count * offset**2 > _LEAST_FIT * (nn - 2 * gn + gg)
            self._gain, self._offset = 1.0, offset * (steady and abs(offset) > largest / 4)
