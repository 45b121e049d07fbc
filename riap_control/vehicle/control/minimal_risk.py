"""Steering a car that does not do what it is told, while it brakes to a halt.

Nothing here is certified. It finds how the wheels answer the commands and how far the tail has
slid, so that the planner can work on an ordinary car.
"""

import math
from dataclasses import replace

from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.control.dual_mode import DualModePolicy
from riap_control.vehicle.control.plan import Plan
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.sensing.frenet import BoundedState
from riap_control.vehicle.sensing.plausibility import Reading
from riap_control.vehicle.signals import Estimate

_MEMORY = 0.6  # s, at full size
_LEAST_FIT = 0.8
"""The share of the car's answer that one factor must explain. A lag or a stuck wheel fails this."""
_POSE_MEMORY = 0.3  # s, at full size
_WEAKEST, _STRONGEST = 0.25, 2.0
_PROOF = 4  # samples
_REVERSED = -0.7
"""A gain below this is acted on at once: no loss of grip turns the front force so far round."""


class Handling:
    """Least squares of the wheel angle that the car's motion needs, on the commanded one.

    The wheels are taken to have either a wrong gain or an offset, whichever explains more.
    """

    def __init__(self, car: b.Car) -> None:
        self._car = car
        self._last: tuple[Reading, float] | None = None
        self._vy = 0.0
        self.trust(Estimate.prior(car.config))

    def trust(self, estimate: Estimate) -> None:
        """Nothing is wrong, so what the steering did so far says nothing of a fault to come."""
        self.gain, self.offset = 1.0, 0.0
        self.slide = 0.0
        """The rear slip angle beyond the front one, and beyond what the prior's tyres need."""
        self.trusted = estimate
        self._pressing = False
        self._sums: tuple[float, ...] = (0.0,) * 6

    @property
    def urgent(self) -> bool:
        """Whether to make up for all this before the estimator has condemned the steering."""
        return self._pressing or self.gain < _REVERSED or bool(self.slide)

    def explain(self, doubt: str) -> str:
        """`doubt`, and the slide behind it if there is one."""
        return f"{doubt}; the tail is sliding" if doubt and self.slide else doubt

    def straying(self) -> None:
        """The car is on its way out of the lane, so a weak answer cannot wait for proof."""
        self._pressing = self._pressing or self.gain < 0.5 or bool(self.offset)

    def update(self, step: float, reading: Reading, commanded: float, with_vy: bool) -> None:
        """`commanded` is where the commands should have put the wheels by now."""
        car = self._car
        last, self._last = self._last, (reading, commanded)
        if last is None or reading.vx < car.crawl_speed:
            self.slide = 0.0
            return
        if not 0.1 <= step / car.config.control.period <= 2.5:
            return
        given = (last[1] + commanded) / 2
        needed = self._needed(step, last[0], reading, given, with_vy) - self.trusted.steering_offset
        keep = math.exp(-step / (_MEMORY * car.scale))
        terms = (1.0, given, needed, given**2, given * needed, needed**2)
        self._sums = tuple(keep * old + new for old, new in zip(self._sums, terms, strict=True))
        self._explain()

    def _needed(
        self, step: float, old: Reading, new: Reading, given: float, with_vy: bool
    ) -> float:
        """The wheel angle that gives the front axle its force, midway between two readings."""
        config, body, speed = self._car.config, self._car.config.vehicle, new.vx
        yaw_rate = (old.yaw_rate + new.yaw_rate) / 2
        ay = speed * yaw_rate if old.ay is None or new.ay is None else (old.ay + new.ay) / 2
        moment = body.yaw_inertia * (new.yaw_rate - old.yaw_rate) / step
        front = (body.mass * body.rear_axle * ay + moment) / body.wheelbase
        rear = (body.mass * body.front_axle * ay - moment) / body.wheelbase
        rolling = body.wheelbase * yaw_rate / speed

        vy, error = self._follow_pose(step, old, new, ay - speed * yaw_rate)
        measured = [end for end in (old.vy, new.vy) if with_vy and end is not None]
        if measured:
            vy, error = sum(measured) / len(measured), 2 * config.bounds.lateral_velocity
        slip = (body.rear_axle * yaw_rate - vy) / speed
        beyond = abs(slip) - abs(rear) / config.tyres.rear_stiffness[0] - error / speed
        oversteer = math.copysign(1.0, slip) * (rolling - given)
        self.slide = math.copysign(max(min(beyond, oversteer), 0.0), slip)
        front_stiffness, rear_stiffness = self.trusted.nominal.tolist()
        if not measured:
            slip = rear / rear_stiffness + self.slide
        return rolling + front / front_stiffness - slip

    def _follow_pose(
        self, step: float, old: Reading, new: Reading, rate: float
    ) -> tuple[float, float]:
        """vy and its rough error, from its `rate` of change and from where the pose has gone."""
        bounds, memory = self._car.config.bounds, _POSE_MEMORY * self._car.scale
        yaw = old.yaw + math.remainder(new.yaw - old.yaw, math.tau) / 2
        across = (new.y - old.y) * math.cos(yaw) - (new.x - old.x) * math.sin(yaw)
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
                self.gain = math.copysign(min(max(abs(gn / gg), _WEAKEST), _STRONGEST), gn)
                self.offset = 0.0
            elif count < _PROOF or self.gain * gn <= 0:  # a spike, and not the wheels
                self.gain = 1.0
        else:
            self.gain, self.offset = 1.0, offset if abs(offset) > largest / 4 else 0.0


def plan_rescue(
    pilot: DualModePolicy,
    time: float,
    seen: BoundedState,
    lane: Lane,
    prior: ModelBank,
    commanded: float,
    handling: Handling,
    allowed: tuple[float, float],
) -> tuple[Plan, float]:
    """A stop for wheels that answer as `handling` has found, and the command that begins it.

    It uses the prior, because the fault has misled the estimator.
    """
    config, state = prior.car.config, seen.state.copy()
    limit, gain, slide = config.steering.max_angle, handling.gain, handling.slide
    # Turned back by its slide, the car is an ordinary one. The offset then steers into the slide.
    offset = handling.offset + handling.trusted.steering_offset + slide
    state[b.HEADING] -= slide
    state[b.SIDE_SPEED] += slide * seen.speed * seen.with_vy
    state[b.ANGLE] = commanded
    state[b.ANGLE :] = (gain * state[b.ANGLE :] + offset).clip(-limit, limit)
    low, high = sorted(min(max(gain * end + offset, -limit), limit) for end in allowed)
    seen, estimate = replace(seen, state=state), replace(Estimate.prior(config), severe=True)
    # Hard braking would take load off a sliding tail, and any cap above 0 brakes gently.
    cap = 1e-9 if slide else 0.0
    plan = pilot.plan(time, seen, lane, prior, estimate, cap, (low, high))
    steering = min(max((plan.command(0, state) - offset) / gain, allowed[0]), allowed[1])
    return plan.withdrawn("the steering is not trusted", False), steering
