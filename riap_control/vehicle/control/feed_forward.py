"""The motion that keeps the centre of gravity on the lane's centre, and the steering for it.

This only aims the car. The tube is computed for whatever commands come out of it.
"""

import math
from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car

_HAND_OVER = 0.6
"""s at full size. The likeliest stiffness steers now; after this, the middle of Θ̂ has taken over,
which keeps the tube centred."""
_SIDEWAYS = 0.7  # the sine of a sideslip angle that no bend on the lane needs


@dataclass(frozen=True)
class Reference:
    """One entry per sample, from now to the horizon."""

    speed: Array
    progress: Array
    curvature: Array
    """The lane's, at `progress`."""
    state: Array
    """(samples, states), with the feed-forward commands in the delay line."""
    sideslip: tuple[float, float]
    """Where the next step's reference starts: sideslip, and yaw rate per unit of speed."""


class FeedForward:
    """Makes references for one car."""

    def __init__(self, car: Car) -> None:
        self._car = car
        period, steering = car.config.control.period, car.config.steering
        self._samples = np.arange(1.0 + (car.longest_stop if car.verifies_stop else car.steps))
        lead = (steering.delay + steering.time_constant) / period + 0.5
        self._command_times = self._samples[:, None] + lead - np.arange(car.states - b.COMMAND)
        later = np.maximum(self._samples - lead - 2, 0.0) * period
        self._trust = np.exp(-later / (_HAND_OVER * car.scale))

    def reference(
        self,
        lane: Lane,
        progress: float,
        speed: Array,
        stiffness: Array,
        middle: Array,
        bank: float = 0.0,
        offset: float = 0.0,
        sideslip: tuple[float, float] | None = None,
    ) -> Reference:
        """Along these speeds, for `stiffness` now and `middle` later on.

        `offset` is the likeliest steering offset beyond the estimate's own, and fades likewise.
        `sideslip` is that of the last step's reference, if there was one.
        """
        body, period = self._car.config.vehicle, self._car.config.control.period
        travel = np.empty_like(speed)
        travel[0], travel[1:] = 0.0, (speed[1:] + speed[:-1]) * (period / 2)
        # In a tight bend the centre of gravity moves faster than vx.
        sideways = np.minimum(
            body.rear_axle * np.abs(lane.curvature(progress + travel.cumsum())), _SIDEWAYS
        )
        places = progress + (travel / np.sqrt(1 - sideways**2)).cumsum()
        heading, curvature = lane.heading(places), lane.curvature(places)

        count, trust = len(speed), self._trust[: len(speed)]
        front, rear = middle[:, None] + (stiffness - middle)[:, None] * trust
        force = body.mass * (speed**2 * curvature - bank * (speed >= self._car.crawl_speed))
        beta, bend = self._zero_dynamics(speed, travel, heading, curvature, force, rear, sideslip)
        rear_force = rear * (body.rear_axle * bend - beta)
        angle = beta + body.front_axle * bend + (force - rear_force) / front - offset * trust
        limit = math.tan(self._car.config.steering.max_angle)
        angle = np.minimum(np.maximum(angle, -limit), limit)

        state = np.zeros((len(speed), self._car.states))
        state[:, b.HEADING], state[:, b.SIDE_SPEED] = -np.arctan(beta), speed * beta
        state[:, b.YAW_RATE], state[:, b.ANGLE] = speed * bend, angle
        state[:, b.COMMAND :] = np.interp(self._command_times[:count], self._samples[:count], angle)
        return Reference(speed, places, curvature, state, (beta[1], bend[1]))

    def _zero_dynamics(
        self,
        speed: Array,
        travel: Array,
        heading: Array,
        curvature: Array,
        force: Array,
        rear: Array,
        start: tuple[float, float] | None,
    ) -> tuple[Array, Array]:
        """vy / v and r / v of a car that stays on the centre line, by implicit steps."""
        body = self._car.config.vehicle
        arm, inertia = body.rear_axle, body.yaw_inertia / self._car.config.control.period
        moments, grips = body.front_axle * force, body.wheelbase * rear
        beta, bend = start or (arm * curvature[0] - moments[0] / grips[0], curvature[0])
        beta, bend, before = float(beta), float(bend), float(speed[0])
        betas, bends = [beta], [bend]
        columns = (speed[1:], travel[1:] / 2, heading[1:] - heading[:-1], moments[1:], grips[1:])
        for v, half, turned, moment, grip in zip(*(c.tolist() for c in columns), strict=True):
            beta += (1 + beta * beta) * (turned - half * bend)
            bend = (inertia * before * bend + moment + grip * beta) / (
                inertia * v + grip * (arm + half)
            )
            beta, before = beta - half * bend * (1 + beta * beta), v
            if not -2 < beta < 2:  # a bend that this car cannot drive
                beta = math.copysign(2, beta)
            betas.append(beta)
            bends.append(bend)
        return np.array(betas), np.array(bends)
