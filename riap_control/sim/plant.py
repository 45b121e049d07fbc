"""The simulated car: a planar single-track body, its steering, its speed loop and its sensors."""

import math

from riap_control.config import Config
from riap_control.config.sim import Sim
from riap_control.sim.chassis import GRAVITY, make_chassis
from riap_control.sim.driver import Driver
from riap_control.sim.faults import Fault, Schedule, parse_faults
from riap_control.sim.noise import gusts
from riap_control.sim.sensors import Sensors
from riap_control.sim.speed_loop import SpeedLoop
from riap_control.sim.steering import Steering
from riap_control.sim.truth import Truth
from riap_control.vehicle.signals import Measurement

_LONGEST_STEP = 0.0251  # s
_INSTANT = 1e-9  # s; events closer than this are one


class Plant:
    """A car that starts at time 0 on a lane whose centre has the pose (x, y, yaw).

    `sim.start_*` place it relative to that pose. The same calls give the same drive. With a
    `driver`, the speed is the driver's, and that of a command is ignored.
    """

    def __init__(
        self,
        config: Config,
        x: float = 0.0,
        y: float = 0.0,
        yaw: float = 0.0,
        driver: Driver | None = None,
    ) -> None:
        sim = config.sim
        self.time = 0.0
        self._config, self._driver = config, driver
        self._schedule = Schedule(parse_faults(sim.faults) + _surroundings(sim))
        self._gusts = gusts(config)
        self._sensors = Sensors(config)
        x, y = x - sim.start_offset * math.sin(yaw), y + sim.start_offset * math.cos(yaw)
        self._state = [x, y, yaw + sim.start_heading, 0.0, 0.0]  # ..., vy, yaw rate
        self._steering = Steering(config)
        self._speed = SpeedLoop(config, self._sensors.speed_gain)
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
        issued, faults = self.time, self.faults
        if stamp is not None and math.isfinite(stamp):
            issued = min(issued, stamp - faults.get("clock_jump", 0.0))
        self._steering.command(steering, issued, faults.get("delay", 0.0), self.time)
        if self._driver is None:
            self._speed.command(speed, acceleration, self.time, faults.get("speed_deadband", 0.0))
            self._deadline = self.time + (self._config.sim.command_timeout or math.inf)

    def advance(self, duration: float) -> None:
        """Drive on for `duration` seconds."""
        end = round(self.time + duration, 9)  # whole nanoseconds, so that the clock does not drift
        if self._driver is not None and duration > 0:
            # The driver's speed is the true one, whatever the car's own sensor says.
            wanted = self._driver.speed(self.truth, duration) * self._sensors.speed_gain
            self._speed.command(wanted, 0.0, self.time)
        while self.time < end - _INSTANT:
            now = self.time + _INSTANT
            due = self._steering.deliver(now, self.faults.get("play", 0.0))
            due = min(due, self._speed.deliver(now))
            if self.time >= self._deadline - _INSTANT:
                self._speed.brake()
                self._deadline = math.inf
            span = min(end, due, self._deadline, self._faults_end) - self.time
            longest = min(_LONGEST_STEP, self._chassis.longest_step(self._speed.speed))
            self._step(span / math.ceil(span / longest))
            if self.time >= self._faults_end - _INSTANT:
                self._apply_faults()
        self.time = end if duration > 0 else self.time
        self._truth = None

    def measure(self) -> Measurement | None:
        """What the sensors report now, with fresh noise; `None` during a dropout."""
        truth, angle = self.truth, self._steering.angle
        return self._sensors.read(truth, truth.ay - self._gravity, angle, self.faults)

    @property
    def believed_pose(self) -> tuple[float, float, float]:
        """The true pose plus the localiser's slow error."""
        return self._sensors.slow_pose(self.truth)

    @property
    def truth(self) -> Truth:
        """The state now, without noise."""
        if self._truth is None:
            x, y, yaw, vy, yaw_rate = self._state
            vx, (_, ax, angle) = self._speed.speed, self._inputs(0.0)
            ay, turning = self._chassis.accelerations(vx, vy, yaw_rate, angle, ax)
            angle = self._chassis.loaded_angle(vx, vy, yaw_rate, angle, ax)
            push, twist = self._disturbance(self.time)
            self._truth = Truth(
                self.time, x, y, yaw, vx, vy, yaw_rate, ay + push, turning + twist, angle,
                self._chassis.stiffness, self.faults.get("clock_jump", 0.0),
                angle - self._steering.angle,
            )  # fmt: skip
        return self._truth

    def _apply_faults(self) -> None:
        self.faults, self._faults_end = self._schedule.at(self.time)
        self._chassis = make_chassis(self._config, self.faults)
        self._steering.slow_down(self.faults.get("slow_steering", 1.0))
        self._gravity = GRAVITY * math.sin(math.atan(self.faults.get("bank", 0.0)))

    def _disturbance(self, time: float) -> tuple[float, float]:
        push, twist = self._gusts.at(time)
        faults = self.faults
        return push + self._gravity + faults.get("wind", 0.0), twist + faults.get("yaw_wind", 0.0)

    def _inputs(self, ahead: float) -> tuple[float, float, float]:
        """Speed, its derivative and the unloaded wheels' angle, `ahead` seconds from now."""
        faults = self.faults
        vx, ax = self._speed.after(ahead, faults.get("speed"))
        angle = self._steering.wheels(ahead)
        return vx, ax, angle * faults.get("actuator_gain", 1.0) + faults.get("offset", 0.0)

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
        self._speed.advance(step, end[0])
        self._steering.advance(step)
        self.time += step


def _surroundings(sim: Sim) -> list[Fault]:
    """Camber and the one strong gust, which act as the faults of their kind do."""
    when = sim.gust_start, sim.gust_duration
    effects = (
        Fault("bank", sim.camber),
        Fault("wind", sim.gust_lateral, *when),
        Fault("yaw_wind", sim.gust_yaw, *when),
    )
    return [effect for effect in effects if effect.value]
