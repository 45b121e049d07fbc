"""The simulated car: a planar single-track body, its steering, its speed loop and its sensors."""

import math
from collections import deque
from dataclasses import replace

from riap_control.config import Config
from riap_control.sim.chassis import GRAVITY, make_chassis
from riap_control.sim.faults import Schedule, parse_faults
from riap_control.sim.sensors import Gusts, Sensors
from riap_control.sim.truth import Truth
from riap_control.vehicle.model.actuator import follow
from riap_control.vehicle.signals import Measurement

_LONGEST_STEP = 0.0251  # s
_INSTANT = 1e-9  # s; events closer than this are one


class Plant:
    """A car that starts at time 0 on a lane whose centre has the pose (x, y, yaw).

    `sim.start_*` place it relative to that pose. The same calls give the same drive.
    """

    def __init__(self, config: Config, x: float = 0.0, y: float = 0.0, yaw: float = 0.0) -> None:
        sim = config.sim
        self.time = 0.0
        self._config = config
        self._schedule = Schedule(parse_faults(sim.faults))
        self._gusts = Gusts(config)
        self._sensors = Sensors(config)
        x, y = x - sim.start_offset * math.sin(yaw), y + sim.start_offset * math.cos(yaw)
        self._state = [x, y, yaw + sim.start_heading, 0.0, 0.0]  # ..., vy, yaw rate
        self._vx = self._speed_aim = sim.start_speed
        self._ramp = sim.max_acceleration
        self._angle = self._aim = sim.start_steering
        self._queue: deque[tuple[float, float]] = deque()
        self._deadline = math.inf
        self._truth: Truth | None = None
        self._apply_faults()

    def command(
        self, steering: float, speed: float, acceleration: float = 0.0, stamp: float | None = None
    ) -> None:
        """Take a command; one that is not finite is ignored.

        The steering delay runs from `stamp`, that of the measurement which the command answers,
        or else from now. `acceleration` limits the change of speed, unless it is 0.
        """
        if not math.isfinite(steering + speed + acceleration):
            return
        sim, actuator = self._config.sim, self._config.steering
        issued = self.time
        if stamp is not None and math.isfinite(stamp):
            issued = min(issued, stamp - self.faults.get("clock_jump", 0.0))
        due = max(issued + actuator.delay + self.faults.get("delay", 0.0), self.time)
        while self._queue and self._queue[-1][0] >= due:
            self._queue.pop()
        self._queue.append((due, min(max(steering, -actuator.max_angle), actuator.max_angle)))
        self._speed_aim = speed
        # A lag asks for `acceleration` by itself, so there the limit is only for hard changes.
        loop = self._config.speed
        usual = loop.emergency_deceleration if loop.time_constant else 0.0
        limit = max(abs(acceleration), usual) if acceleration else math.inf
        self._ramp = min(limit, sim.max_acceleration)
        self._deadline = self.time + (sim.command_timeout or math.inf)

    def advance(self, duration: float) -> None:
        """Drive on for `duration` seconds."""
        end = round(self.time + duration, 9)  # whole nanoseconds, so that the clock does not drift
        while self.time < end - _INSTANT:
            while self._queue and self._queue[0][0] <= self.time + _INSTANT:
                self._aim = self._queue.popleft()[1]
            if self.time >= self._deadline - _INSTANT:
                self._speed_aim, self._deadline = 0.0, math.inf
                braking = self._config.speed.emergency_deceleration
                self._ramp = min(braking, self._config.sim.max_acceleration)
            due = self._queue[0][0] if self._queue else math.inf
            span = min(end, due, self._deadline, self._faults_end) - self.time
            longest = min(_LONGEST_STEP, self._chassis.longest_step(self._vx))
            self._step(span / math.ceil(span / longest))
            if self.time >= self._faults_end - _INSTANT:
                self._apply_faults()
        self.time = end if duration > 0 else self.time
        self._truth = None

    def measure(self) -> Measurement | None:
        """What the sensors report now, with fresh noise; `None` during a dropout."""
        truth = self.truth
        return self._sensors.read(truth, truth.ay - self._gravity, self._angle, self.faults)

    @property
    def truth(self) -> Truth:
        """The state now, without noise."""
        if self._truth is None:
            x, y, yaw, vy, yaw_rate = self._state
            _, ax, angle = self._inputs(0.0)
            ay, turning = self._chassis.accelerations(self._vx, vy, yaw_rate, angle, ax)
            push, twist = self._disturbance(self.time)
            self._truth = Truth(
                self.time, x, y, yaw, self._vx, vy, yaw_rate, ay + push, turning + twist, angle,
                self._chassis.stiffness, self.faults.get("clock_jump", 0.0), angle - self._angle,
            )  # fmt: skip
        return self._truth

    def _apply_faults(self) -> None:
        self.faults, self._faults_end = self._schedule.at(self.time)
        self._chassis = make_chassis(self._config, self.faults)
        steering = self._config.steering
        rate = steering.max_rate * self.faults.get("slow_steering", 1.0)
        self._steering = replace(steering, max_rate=rate)
        self._gravity = GRAVITY * math.sin(math.atan(self.faults.get("bank", 0.0)))

    def _disturbance(self, time: float) -> tuple[float, float]:
        push, twist = self._gusts.at(time)
        return push + self._gravity + self.faults.get("wind", 0.0), twist

    def _inputs(self, ahead: float) -> tuple[float, float, float]:
        """Speed, its derivative and the true wheel angle, `ahead` seconds from now, exactly."""
        angle = follow(self._steering, self._angle, self._aim, ahead)
        angle = angle * self.faults.get("actuator_gain", 1.0) + self.faults.get("offset", 0.0)
        aim, lag = self.faults.get("speed", self._speed_aim), self._config.speed.time_constant
        gap = aim - self._vx
        ramping = abs(gap) / self._ramp - lag
        if ramping > ahead:
            ax = math.copysign(self._ramp, gap)
            return self._vx + ax * ahead, ax, angle
        if not lag:
            return aim, 0.0, angle
        if ramping > 0:
            gap, ahead = math.copysign(self._ramp * lag, gap), ahead - ramping
        gap *= math.exp(-ahead / lag)
        return aim - gap, gap / lag, angle

    def _step(self, step: float) -> None:
        """One classical Runge-Kutta step, with the gust held at its value in the middle."""
        push, twist = self._disturbance(self.time + step / 2)
        x, y, yaw, vy, yaw_rate = self._state
        start, middle, end = self._inputs(0.0), self._inputs(step / 2), self._inputs(step)
        d_yaw = d_vy = d_rate = 0.0
        stages = ((0.0, start, 1 / 6), (0.5, middle, 1 / 3), (0.5, middle, 1 / 3), (1, end, 1 / 6))
        state = self._state
        for share, (vx, ax, angle), weight in stages:
            ahead, weight = share * step, weight * step
            heading, sideways = yaw + ahead * d_yaw, vy + ahead * d_vy
            d_yaw = yaw_rate + ahead * d_rate
            ay, turning = self._chassis.accelerations(vx, sideways, d_yaw, angle, ax)
            d_vy, d_rate = ay + push - vx * d_yaw, turning + twist
            cos, sin = math.cos(heading), math.sin(heading)
            x += weight * (vx * cos - sideways * sin)
            y += weight * (vx * sin + sideways * cos)
            state[2] += weight * d_yaw
            state[3] += weight * d_vy
            state[4] += weight * d_rate
        state[0], state[1] = x, y
        self._vx = end[0]
        self._angle = follow(self._steering, self._angle, self._aim, step)
        self.time += step
