"""Independent linear-tyre cars that hold one plan, and the worst inputs for it.

They share no code with the controller's model: Cartesian kinematics, slip angles by arctangent, a
rate-limited actuator and Runge-Kutta steps. The tests and benchmarks/held_plan.py both use them.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riap_control import LaneKeeper, Measurement
from riap_control.vehicle.lane import fit_lane

SUBSTEPS = 5
"""Inputs switch, and states are recorded, this often a period. Delays must be whole substeps."""
CHANNELS = 10
PUSH, TWIST, SPEED, AIM = range(6, CHANNELS)
"""The channels before these are the errors of x, y, yaw, vy, yaw rate and wheel angle."""


def start_of(config):
    return 5 * config.vehicle.wheelbase


def lane_for(config, curvature, slope=0.0, direction=0.0, after=0.0):
    """An arc or a clothoid, with this curvature and direction where the cars start.

    With `after`, the slope begins only so far ahead of them.
    """
    wheelbase = config.vehicle.wheelbase
    longest = 120 if curvature or slope else 300  # so that its end is no reason to brake
    length = min(longest * wheelbase, 3.5 / max(abs(curvature), math.sqrt(abs(slope)), 1e-9))
    s = np.linspace(-start_of(config), length, 4001)
    middle = (s[1:] + s[:-1]) / 2
    sloped = np.maximum(middle - after, 0.0) if after > 0 else middle
    steps = np.diff(s) * np.exp(1j * (direction + curvature * middle + slope * sloped**2 / 2))
    points = np.append(0, steps.cumsum())[::10]
    return fit_lane(np.c_[points.real, points.imag], config=config)


def corners(config):
    return np.array([*itertools.product(config.tyres.front_stiffness, config.tyres.rear_stiffness)])


def sizes(config):
    b = config.bounds
    errors = [b.position, b.position, b.heading, b.lateral_velocity, b.yaw_rate, b.steering_angle]
    return np.array([*errors, b.lateral_disturbance, b.yaw_disturbance, b.speed, b.actuator])


def cornering(config, lane, speed, offset=0.0, heading=0.0):
    """x, y, yaw, vy, yaw rate and wheel angle of a middling car in the bend at the start."""
    car, place = config.vehicle, start_of(config)
    x, y, direction = map(float, lane.pose(place))
    curvature = float(lane.curvature(place))
    shares = np.array([car.rear_axle, car.front_axle]) / car.wheelbase
    front, rear = car.mass * speed**2 * curvature * shares / corners(config).mean(axis=0)
    bend = curvature / math.sqrt(1 - (car.rear_axle * curvature) ** 2)
    beta = car.rear_axle * bend - rear
    x, y = x - offset * math.sin(direction), y + offset * math.cos(direction)
    yaw, angle = direction - math.atan(beta) + heading, math.atan(beta + car.front_axle * bend)
    return np.array([x, y, yaw, speed * beta, speed * bend, angle + front])


class Arc:
    """The lane that the terminal condition assumes: one curvature for ever."""

    def __init__(self, curvature):
        self._curvature = curvature

    def curvature(self, s):
        return self._curvature

    def pose(self, s):
        heading = self._curvature * s
        chord = s * np.sinc(heading / math.tau)
        return chord * np.cos(heading / 2), chord * np.sin(heading / 2), heading


def project(lane, x, y, s):
    """Progress, lateral error and the lane's heading, by Newton's method from `s`."""
    for _ in range(3):
        foot_x, foot_y, heading = lane.pose(s)
        local = (x - foot_x + 1j * (y - foot_y)) * np.exp(-1j * heading)
        s = s + local.real / (1 - lane.curvature(s) * local.imag)
    return s, local.imag, heading


class Run(NamedTuple):
    """What the cars did. The last axis is theirs."""

    states: np.ndarray
    """(substeps + 1, 5, cars): the tube's states."""
    poses: np.ndarray
    """(substeps + 1, 4, cars): x, y, yaw and progress."""
    rates: np.ndarray
    """(substeps, cars): what the actuator was asked for, before its limit."""
    commands: np.ndarray
    measured: np.ndarray
    """(steps, cars) and (steps, 6, cars)."""


class Fleet:
    """Cars that all gave the same first measurement, and so share one plan.

    `stiffness` is (cars, 2). Inputs are shares of their bounds: `first` is (6, cars), the errors of
    that measurement, and later `signs` are (steps, substeps, channels, cars).
    """

    def __init__(self, held, stiffness, first):
        self.config, self.lane, self.plan = held.config, held.lane, held.plan
        self._stiffness, self._sizes = stiffness.T, sizes(self.config)[:, None]
        self.state = held.measured[:, None] - first * self._sizes[:6]
        if not held.with_vy:
            low, high = held.output.tube.lower[0, 2], held.output.tube.upper[0, 2]
            self.state[3] = (low + high) / 2 - first[3] * (high - low) / 2
        self._with_vy, estimate = held.with_vy, self.plan.data.estimate
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, len(stiffness)))
        self._offset = estimate.steering_offset + signs[0] * estimate.steering_offset_error
        self._bank = estimate.bank + signs[1] * estimate.bank_error
        self._first_bank, self._loads, self._rolls_on = self._bank, np.ones((2, 1)), False
        self._follows = np.arange(len(stiffness)) // 4 % 3 != 1
        """Whether a car's stiffness follows its load, fully."""
        self._progress = np.full(len(stiffness), start_of(self.config))
        self._sample, self._speed = 0, held.speed
        self._step = self.config.control.period / SUBSTEPS
        delay = self.config.steering.delay / self._step
        assert abs(delay - round(delay)) < 1e-9
        self._aims = [self.state[5].copy()] * round(delay)
        older = len(self.plan.data.centre) - 6
        self._issued = [np.full(len(stiffness), held.measured[5])] * older
        self._halting = False

    def pass_the_horizon(self):
        """Go on as the terminal condition says, on an exact arc of the plan's last curvature."""
        data, state = self.plan.data, self.state
        state[1], state[2] = self._in_lane(state, self._progress)[0][:2]
        state[0] = self._progress = np.zeros_like(self._progress)
        self.lane = Arc(data.end_curvature)
        self._halting = data.speed[-1] < data.car.crawl_speed
        if not self._halting:
            self._bank, self._rolls_on = self._first_bank, True

    def come_to_rest(self):
        """Go on as a verified stop says, on the same lane."""
        self._halting = True

    @property
    def speed(self):
        return self._speed

    def drive(self, signs):
        states, places, rates, commands, measured = [self.state], [self._progress], [], [], []
        for step in signs:
            inputs = np.broadcast_to(step, (SUBSTEPS, *step.shape[1:])) * self._sizes
            measured.append(self._measure(inputs[0, :6]))
            commands.append(self._command(measured[-1]))
            self._send(commands[-1], step[0, AIM])
            for now, shares in zip(inputs, np.broadcast_to(step, inputs.shape), strict=True):
                aim, rate = self._actuate(now, shares)
                before = self._speed
                rates.append(rate)
                self._speed = self._next_speed()
                self._change_road_and_loads(before, shares)
                self._advance(aim, before, now)
                self._progress = self._progress + self._step * before
                states.append(self.state)
                places.append(self._progress)
            self._sample += 1
            self._progress = project(self.lane, *self.state[:2], self._progress)[0]
        state = np.stack(states, axis=1)
        truth, progress = self._in_lane(state, np.array(places))
        poses = np.array([*state[:3], progress])
        histories = map(np.array, (rates, commands, measured))
        return Run(truth.swapaxes(0, 1), poses.swapaxes(0, 1), *histories)

    def _measure(self, errors):
        return self.state + errors

    def _change_road_and_loads(self, before, shares):
        """The bank goes with the gust, and the speed's error moves load."""
        config, car = self.config, self.config.vehicle
        if not (self.plan.data.estimate.is_level or self._rolls_on):
            bank = self._bank + config.bounds.bank_rate * self._step * shares[PUSH]
            self._bank = bank.clip(-config.estimator.max_bank, config.estimator.max_bank)
        ax = (self._speed - before) / self._step
        ax += shares[SPEED] * config.bounds.speed / math.sqrt(car.wheelbase / 2.7)
        if config.speed.mode == "external":
            ax += shares[SPEED] * config.bounds.acceleration
        moved = self._follows * ax * config.estimator.height_ratio * car.wheelbase / 9.81
        self._loads = np.array([1 - moved / car.rear_axle, 1 + moved / car.front_axle])

    def _send(self, command, shares):
        self._aims += [command] * SUBSTEPS

    def _actuate(self, inputs, shares):
        """The aim of this substep, and the rate that it asks for."""
        aim = self._aims.pop(0) + inputs[AIM]
        return aim, (aim - self.state[5]) / self.config.steering.time_constant

    def _in_lane(self, state, hint):
        progress, lateral, heading = project(self.lane, state[0], state[1], hint)
        error = (state[2] - heading + math.pi) % math.tau - math.pi
        return np.array([lateral, error, *state[3:]]), progress

    def _command(self, measured):
        data, k = self.plan.data, self._sample
        offsets = self.plan.conditions.schedule.known[:, -1]
        steps, offset = len(offsets) - 1, self.plan.data.estimate.steering_offset
        if k == 0:
            command = np.full_like(measured[0], math.atan(data.centre[5]) - offset)
        elif self._halting and k > steps:
            command = self._issued[0]
        else:
            seen = self._in_lane(measured, self._progress)[0]
            seen[2] *= self._with_vy
            angles = np.array([seen[4], 0 * seen[4], *self._issued]) + offset
            seen = np.array([*seen[:4], *np.tan(angles)])
            row = min(k - 1, steps)
            command = np.arctan(data.gains[row] @ seen + offsets[row]) - offset
        self._issued = [command, *self._issued[:-1]]
        return command

    def _next_speed(self):
        planned, limits = self.plan.data.speed, self.config.speed
        if self._halting:
            braking = min(self._speed / limits.time_constant, limits.emergency_deceleration)
            return self._speed - self._step * braking
        k = min(self._sample, len(planned) - 1)
        return self._speed + (planned[min(k + 1, len(planned) - 1)] - planned[k]) / SUBSTEPS

    def _advance(self, aim, before, inputs):
        car = self.config.vehicle
        error = inputs[SPEED]
        if self._halting:  # a car that is too fast has further to go
            error = np.maximum(error, 0) * before / max(self.plan.data.speed[-1], before, 1e-9)
        # Near rest the tyres settle within a millisecond or so, and are taken to roll.
        creep = 0.2 * math.sqrt(car.wheelbase)
        slowest = min(before, self._speed) + error.min()
        fastest_mode = 1.3 * self._stiffness.sum(axis=0).max() / car.mass / max(slowest, creep)
        rolling = slowest < creep
        pieces = 1 if rolling else math.ceil(self._step * fastest_mode / 1.5)
        h, speeds = self._step / pieces, np.linspace(before, self._speed, 2 * pieces + 1)
        for i in range(pieces):
            s, (v0, v1, v2) = self.state, np.maximum(speeds[2 * i : 2 * i + 3, None] + error, 0)
            k1 = self._rates(s, aim, v0, inputs, rolling)
            k2 = self._rates(s + h / 2 * k1, aim, v1, inputs, rolling)
            k3 = self._rates(s + h / 2 * k2, aim, v1, inputs, rolling)
            k4 = self._rates(s + h * k3, aim, v2, inputs, rolling)
            self.state = s + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        if rolling:
            self.state[4] = v2 * np.tan(self.state[5] + self._offset) / car.wheelbase
            self.state[3] = car.rear_axle * self.state[4]

    def _rates(self, state, aim, v, inputs, rolling):
        car, steering = self.config.vehicle, self.config.steering
        _, _, yaw, vy, r, angle = state
        rates, wheel = np.zeros_like(state), angle + self._offset
        if rolling:
            r = v * np.tan(wheel) / car.wheelbase
            vy = car.rear_axle * r
        else:
            front = wheel - np.arctan((vy + car.front_axle * r) / v)
            front *= self._stiffness[0] * self._loads[0] * np.cos(wheel)
            rear = self._stiffness[1] * self._loads[1] * np.arctan((car.rear_axle * r - vy) / v)
            rates[3] = (front + rear) / car.mass - v * r + self._bank + inputs[PUSH]
            rates[4] = (car.front_axle * front - car.rear_axle * rear) / car.yaw_inertia
            rates[4] += inputs[TWIST]
        cos, sin = np.cos(yaw), np.sin(yaw)
        rates[0], rates[1], rates[2] = v * cos - vy * sin, v * sin + vy * cos, r
        wanted = (aim - angle) / steering.time_constant
        rates[5] = np.maximum(np.minimum(wanted, steering.max_rate), -steering.max_rate)
        return rates


class OrdinaryFleet(Fleet):
    """Cars with any actuator, backlash, a delay that varies, a localiser that drifts, and a speed
    loop or a driver.

    The share of `AIM` also makes a command early or late, and takes up the backlash. That of
    `SPEED` also gives the error of the speed's scale, and the driver's acceleration. Those of the
    pose also give the direction of its drift and of its corrections.
    """

    _TICKS = 10
    """Of the actuators, in a substep."""

    def __init__(self, held, stiffness, first):
        super().__init__(held, stiffness, first)
        count, self._held, self._steady_offset = len(stiffness), held, self._offset
        self._time, self._sent = -len(held.earlier) * self.config.control.period, []
        self._rest = np.full(count, held.measured[5]) if held.earlier else self.state[5].copy()
        self._angle = self._modelled = self._rest
        self._rate, self._pushed = np.zeros((2, count))
        for out in held.earlier:
            self._send(np.full(count, out.steering_angle), np.zeros(count))
            for _ in range(SUBSTEPS):
                self._turn(0.0)
        self.state[5] = self._angle
        newest = [command for _, _, command in self._sent[::-1]]
        self._issued = (newest + self._issued)[: len(self._issued)]
        self._speed_commands = list(self.plan.start.speed_commands)
        # Half of the cars have their whole drift still to come, and half have had it.
        bounds, had = self.config.bounds, np.where(np.arange(count) // 12 % 2, 1, -1)
        self._drift = had * bounds.position_drift * self._direction(first)
        self._slew = had * bounds.heading_drift * first[2]
        self._jump_at = np.resize([1, 3, 12, 25, 40, 55, 80], count)
        self.state[:3] -= self._drift.real, self._drift.imag, self._slew

    def _direction(self, shares):
        """Across the lane, and for every fifth car along it."""
        along = np.exp(1j * self.lane.pose(self._progress)[2])
        return np.where(np.arange(len(along)) % 5 == 4, shares[0], 1j * shares[1]) * along

    def _wander(self, change):
        drift, most = self._drift + change, self.config.bounds.position_drift
        self._drift = drift * np.minimum(most / np.maximum(abs(drift), 1e-300), 1.0)

    def pass_the_horizon(self):
        self._drift = self._drift * np.exp(-1j * self.lane.pose(self._progress)[2])
        super().pass_the_horizon()

    def _measure(self, errors):
        due = (self._sample - self._jump_at) % round(5 / self.config.control.period) == 0
        self._wander(due * self.config.bounds.position_jump * self._direction(np.sign(errors)))
        measured = self.state + errors
        measured[:3] += self._drift.real, self._drift.imag, self._slew
        return measured

    def _command(self, measured):
        """The feedback is given the equivalent actuator's angle, with the error that it assumes."""
        share = (measured[5] - self.state[5]) / self._sizes[5]
        angle = self._modelled + share * self.plan.start.errors[4]
        time = (
            self.plan.start.time + min(self._sample, self.plan.data.steps) * self._step * SUBSTEPS
        )
        self._speed_commands.append(self.plan.command(replace(self.plan.start, time=time)).speed)
        self._acting = self._speed_commands.pop(0)
        return super()._command(np.array([*measured[:5], angle]))

    def _send(self, command, shares):
        in_flight = self._sent[-len(self._issued) - 1 :]
        self._sent = [*in_flight, (self._time, shares * self.config.bounds.delay, command)]

    def _aim(self, delay, punctual):
        aim = self._rest
        for time, late, command in self._sent:
            aim = np.where(self._time >= time + delay + late * (not punctual), command, aim)
        return aim

    def _turn(self, error):
        """Move both actuators on by a substep. Returns the most that a servo's rate would be."""
        real, model, h = self.config.steering, self.plan.data.car.config.steering, self._step
        h, omega, most = h / self._TICKS, real.natural_frequency, 0 * self._angle
        for _ in range(self._TICKS):
            self._time += h / 2
            lead = self._aim(real.delay, False) + error - self._angle
            if omega:
                self._rate += h * omega * (omega * lead - 2 * real.damping * self._rate)
                most = np.maximum(most, abs(self._rate))
            else:
                self._rate = lead * -math.expm1(-h / real.time_constant) / h
            self._rate = self._rate.clip(-real.max_rate, real.max_rate)
            self._angle = self._angle + h * self._rate
            lead = self._aim(model.delay, True) + error - self._modelled
            self._modelled = self._modelled - lead * math.expm1(-h / model.time_constant)
            self._time += h / 2
        return most

    def _actuate(self, inputs, shares):
        """The aim that it returns is the wheels' mean rate, for `_rates`."""
        bounds, before = self.config.bounds, self._angle
        self._offset = self._steady_offset + bounds.backlash * shares[AIM]
        if bounds.position_drift:
            self._wander(bounds.position_drift_rate * self._step * self._direction(shares))
        slew = self._slew + bounds.heading_drift_rate * self._step * shares[2]
        self._slew = slew.clip(-bounds.heading_drift, bounds.heading_drift)
        # The rest of `bounds.speed` is for the speed loop's bow within a step.
        inputs[SPEED] *= 0.8
        inputs[SPEED] += self._speed * bounds.speed_scale * shares[SPEED] + self._pushed
        if self.config.speed.mode == "external":
            self._pushed = self._pushed + bounds.acceleration * self._step * shares[SPEED]
        most = self._turn(inputs[AIM])
        return (self._angle - before) / self._step, most

    def _next_speed(self):
        if self.config.speed.mode == "external":
            return self._speed
        aim, limit = self._acting
        change = (self._speed - aim) * math.expm1(-self._step / self.config.speed.time_constant)
        return self._speed + min(max(change, -limit * self._step), limit * self._step)

    def _rates(self, state, aim, v, inputs, rolling):
        rates = super()._rates(state, aim, v, inputs, rolling)
        rates[5] = aim
        return rates


class Held:
    """The first step of a `LaneKeeper`, for a car that is measured in steady cornering.

    With `settle`, the car has come straight on for so many steps, and `earlier` has their outputs.
    """

    def __init__(
        self, config, lane, speed, offset=0.0, heading=0.0, estimate=None, with_vy=True, settle=0
    ):
        self.config, self.lane, self.speed, self.with_vy = config, lane, speed, with_vy
        self.measured = cornering(config, lane, speed, offset, heading)
        self.keeper = LaneKeeper(config)
        self.keeper.use_lane(lane)
        if estimate is not None:
            self.measured[5] -= estimate.steering_offset
            self.keeper.set_estimate(estimate)
        first = self.measurement(0, speed, self.measured)
        if estimate is not None and estimate.stiffness_ratio[0]:  # let it adapt, as a passenger
            back = speed * config.control.period
            x, y = first.x - back * math.cos(first.yaw), first.y - back * math.sin(first.yaw)
            self.keeper.step(replace(first, time=-config.control.period, x=x, y=y), engaged=False)
            for _ in range(200):
                self.keeper.retune()
        self.earlier = []
        for time in np.arange(-settle, 0) * config.control.period:
            x, y = (speed * time * turn(first.yaw) for turn in (math.cos, math.sin))
            before = replace(first, time=time, x=first.x + x, y=first.y + y)
            self.earlier.append(self.keeper.step(before))
        self.output = self.keeper.step(first)
        self.plan = self.keeper._modes.plan
        self.steps = round(config.control.horizon / config.control.period)

    def measurement(self, sample, speed, values):
        x, y, yaw, vy, r, angle = values.tolist()
        time = sample * self.config.control.period
        vy = vy if self.with_vy else None
        return Measurement(time, x, y, yaw, speed, vy, r, steering_angle=angle)


def clearance(config, lane, run, edges):
    """The least distance of any wheel from an edge. `edges(s)` gives both distances."""
    car, (x, y, yaw, progress) = config.vehicle, run.poses.swapaxes(0, 1)
    least = math.inf
    for arm, side in itertools.product((car.front_axle, -car.rear_axle), (1, -1)):
        wheel = x + 1j * y + (arm + 0.5j * side * car.width) * np.exp(1j * yaw)
        place, lateral, _ = project(lane, wheel.real, wheel.imag, progress + arm)
        left, right = edges(place)
        least = min(least, (left - lateral).min(), (right + lateral).min())
    return least


def worst_run(held, speed_error=True):
    """For each corner, state and direction, the inputs that push it furthest at the horizon.

    Each input takes the sign of the response to a pulse of it.
    """
    steps, stiffness = held.steps, corners(held.config)
    count = steps * CHANNELS + 1
    pulses = np.tile(0.1 * np.eye(count)[1:].reshape(steps, 1, CHANNELS, count), len(stiffness))
    fleet = Fleet(held, stiffness.repeat(count, axis=0), pulses[0, 0, :6])
    for step in pulses:
        end = fleet.drive(step[None]).states[-1].reshape(5, len(stiffness), count)
    worst = np.sign(end[..., 1:] - end[..., :1]).reshape(-1, steps, 1, CHANNELS)
    signs = np.moveaxis(np.concatenate((worst, -worst)), 0, -1)
    signs[:, :, SPEED] *= speed_error
    return Fleet(held, np.tile(stiffness, (10, 1)), signs[0, 0, :6]).drive(signs)


def escapes(tube, run):
    """How many sampled states lie outside the tube."""
    truth = run.states[::SUBSTEPS]
    inside = (truth >= tube.lower[..., None] - 1e-9) & (truth <= tube.upper[..., None] + 1e-9)
    return int(np.sum(~inside))


def width_ratios(tube, run):
    """For each state, the tube's width at the horizon over the cars' spread."""
    return (tube.upper[-1] - tube.lower[-1]) / np.ptp(run.states[-1], axis=-1)
