"""Steering a car whose wheels do not do what they are told, while it brakes to a halt.

Nothing here is certified. It finds the factor between the commands and the car's answer, so that
the planner can work in true wheel angles.
"""

import math
from dataclasses import replace

from riap_control.vehicle import bicycle as b
from riap_control.vehicle.design import Design
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.observer import Observation
from riap_control.vehicle.pilot import Pilot
from riap_control.vehicle.plan import Plan
from riap_control.vehicle.sensing import Reading
from riap_control.vehicle.signals import Estimate

_MEMORY = 0.6  # s, at full size
_LEAST_FIT = 0.8
"""The share of the car's answer that one factor must explain. A lag or a stuck wheel fails this."""
_SLIDING = 0.07  # rad at the rear axle
_WEAKEST, _STRONGEST = 0.25, 2.0


class SteeringGain:
    """Least squares of the wheel angle that the car's turning needs, on the commanded one."""

    def __init__(self, car: b.Car) -> None:
        self._car = car
        body, tyres = car.config.vehicle, car.config.tyres
        front, rear = (2 / sum(ends) for ends in (tyres.front_stiffness, tyres.rear_stiffness))
        self._understeer = body.mass * (body.rear_axle * front - body.front_axle * rear)
        self._understeer = max(self._understeer / body.wheelbase, 0.0)
        self._inertia = body.yaw_inertia * (front + rear) / body.wheelbase
        self._last: tuple[Reading, float] | None = None
        self._slide = 0.0
        self.forget()

    def forget(self) -> None:
        """The steering is trusted, so what it did so far says nothing of a fault to come."""
        self.value = 1.0
        self.too_weak = False
        """Whether to make up for `value` before the estimator has condemned the steering."""
        self._sums = (0.0, 0.0, 0.0)

    def straying(self) -> None:
        """The car is on its way out of the lane, so a weak answer cannot wait for proof."""
        self.too_weak = self.too_weak or 0 < self.value < 0.5

    def update(self, step: float, reading: Reading, commanded: float) -> None:
        """`commanded` is where the commands should have put the wheels by now."""
        car, body = self._car, self._car.config.vehicle
        last, self._last = self._last, (reading, commanded)
        if last is None or reading.vx < car.crawl_speed:
            return
        if not 0.1 <= step / car.config.control.period <= 2.5:
            return
        old, speed = last[0], reading.vx
        yaw_rate = (old.yaw_rate + reading.yaw_rate) / 2
        yaw = old.yaw + math.remainder(reading.yaw - old.yaw, math.tau) / 2
        across = (reading.y - old.y) * math.cos(yaw) - (reading.x - old.x) * math.sin(yaw)
        slide = (across / step - body.rear_axle * yaw_rate) / speed
        self._slide += (slide - self._slide) * min(step / (0.3 * car.scale), 1.0)
        # A sliding car turns against its steering too, and must not have it reversed.
        if abs(self._slide) > _SLIDING:
            return
        given = (last[1] + commanded) / 2
        needed = yaw_rate * (body.wheelbase / speed + self._understeer * speed)
        needed += self._inertia * (reading.yaw_rate - old.yaw_rate) / step
        keep, (gg, gn, nn) = math.exp(-step / (_MEMORY * car.scale)), self._sums
        gg, gn, nn = keep * gg + given**2, keep * gn + given * needed, keep * nn + needed**2
        self._sums = gg, gn, nn
        if gn * gn > _LEAST_FIT * gg * nn and gg > car.config.estimator.max_steering_offset**2:
            self.value = math.copysign(min(max(abs(gn / gg), _WEAKEST), _STRONGEST), gn)


def plan_rescue(
    pilot: Pilot,
    time: float,
    seen: Observation,
    lane: Lane,
    prior: Design,
    commanded: float,
    gain: float,
    allowed: tuple[float, float],
) -> tuple[Plan, float]:
    """A stop for wheels at `gain` times the `commanded` angle, and the command that begins it.

    It uses the prior, because the fault has misled the estimator.
    """
    config, state = prior.car.config, seen.state.copy()
    limit = config.steering.max_angle
    state[b.ANGLE] = commanded
    state[b.ANGLE :] = (gain * state[b.ANGLE :]).clip(-limit, limit)
    low, high = sorted(min(max(gain * end, -limit), limit) for end in allowed)
    seen, estimate = replace(seen, state=state), replace(Estimate.prior(config), severe=True)
    plan = pilot.plan(time, seen, lane, prior, estimate, 0.0, (low, high))
    steering = min(max(plan.command(0, state) / gain, allowed[0]), allowed[1])
    return plan.withdrawn("the steering is not trusted", False), steering
