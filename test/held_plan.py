"""An independent linear-tyre car on an arc, and the worst inputs for a held plan.

It shares no code with the controller's model: Cartesian kinematics, slip angles by arctangent, a
rate-limited actuator and Runge-Kutta steps. The tests and benchmarks/held_plan.py both use it.
"""

import copy
import itertools

import numpy as np

from riap_control import LaneKeeper, Measurement

SUBSTEPS = 10
CHANNELS = 9
"""Errors of x, y, yaw, vy, yaw rate and wheel angle; both disturbances; the speed's error."""


def arc(curvature, length=260.0):
    s = np.arange(-15.0, length if not curvature else min(length, 5 / abs(curvature)), 0.5)
    if not curvature:
        return np.c_[s, 0 * s]
    return np.c_[np.sin(s * curvature), 1 - np.cos(s * curvature)] / curvature


class Cars:
    """A batch of cars. The state is x, y, yaw, vy, yaw rate, wheel angle and the speed loop's."""

    def __init__(self, config, stiffness, speed, curvature, count=1, offset=0.0):
        self.config, self.stiffness = config, stiffness
        car, ay = config.vehicle, speed**2 * curvature
        front, rear = car.mass * ay * np.array([car.rear_axle, car.front_axle]) / car.wheelbase
        beta = car.rear_axle * curvature - rear / stiffness[1]
        angle = np.arctan(beta + car.front_axle * curvature) + front / stiffness[0]
        start = [0, offset, -np.arctan(beta), speed * beta, speed * curvature, angle, speed]
        self.state = np.tile(np.array(start, float)[:, None], count)
        self.time, self.aims = 0.0, [(-np.inf, np.full(count, angle))]

    def sizes(self):
        b = self.config.bounds
        errors = [b.position, b.position, b.heading, b.lateral_velocity, b.yaw_rate]
        return np.array([*errors, b.steering_angle, b.lateral_disturbance, b.yaw_disturbance, b.speed])

    def measure(self, signs, i=0):
        x, y, yaw, vy, r, angle = self.state[:6, i] + signs[:6] * self.sizes()[:6]
        return Measurement(self.time, x, y, yaw, self.state[6, i], vy, r, None, None, angle)

    def advance(self, steering, speed, signs):
        """`signs` is (channels, cars) or, to vary within the period, (substeps, channels, cars)."""
        config = self.config
        self.aims.append((self.time + config.steering.delay, np.asarray(steering)))
        step = config.control.period / SUBSTEPS
        signs = np.broadcast_to(signs, (SUBSTEPS, CHANNELS, self.state.shape[1]))
        for push in signs * self.sizes()[:, None]:
            aim = next(a for due, a in reversed(self.aims) if due <= self.time + step / 2)
            pieces = int(np.ceil(step * 120 / max(self.state[6].min(), 0.2))) if step else 1
            for _ in range(pieces):
                h, s = step / pieces, self.state
                k1 = self._rates(s, aim, speed, push)
                k2 = self._rates(s + h / 2 * k1, aim, speed, push)
                k3 = self._rates(s + h / 2 * k2, aim, speed, push)
                k4 = self._rates(s + h * k3, aim, speed, push)
                self.state = s + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
            self.time += step

    def _rates(self, state, aim, speed, push):
        car, steering = self.config.vehicle, self.config.steering
        _, _, yaw, vy, r, angle, loop = state
        v = np.maximum(loop + push[8], 0.1)
        front = self.stiffness[0] * (angle - np.arctan((vy + car.front_axle * r) / v)) * np.cos(angle)
        rear = -self.stiffness[1] * np.arctan((vy - car.rear_axle * r) / v)
        return np.array(
            [
                v * np.cos(yaw) - vy * np.sin(yaw),
                v * np.sin(yaw) + vy * np.cos(yaw),
                r,
                (front + rear) / car.mass - v * r + push[6],
                (car.front_axle * front - car.rear_axle * rear) / car.yaw_inertia + push[7],
                np.clip((aim - angle) / steering.time_constant, -steering.max_rate, steering.max_rate),
                (speed - loop) / self.config.speed.time_constant,
            ]
        )


def in_lane(lane, state):
    """(cars, 5): the tube's five states, from x, y, yaw, vy, yaw rate and wheel angle."""
    return np.array([(*lane.project(*car[:3], 15.0)[1:3], *car[3:6]) for car in state.T])


def corners(config):
    return list(itertools.product(config.tyres.front_stiffness, config.tyres.rear_stiffness))


def hold(config, lane, start, signs):
    """Plan once, then hold the plan through the public interface.

    `signs` is (steps, channels) or (steps, substeps, channels). Returns the first output, the true
    states at the tube's times, and whether each later step stayed certified.
    """
    cars, keeper = copy.deepcopy(start), LaneKeeper(config)
    keeper.use_lane(lane)
    outputs, truth = [], [in_lane(lane, cars.state)[0]]
    for k, now in enumerate(signs):
        outputs.append(keeper.step(cars.measure(now.reshape(-1, CHANNELS)[0]), replan=k == 0))
        cars.advance([outputs[-1].steering_angle], outputs[-1].speed, now[..., None])
        truth.append(in_lane(lane, cars.state)[0])
    return outputs[0], np.array(truth), [out.certified for out in outputs]


def worst_signs(config, lane, start, first):
    """(5, steps, channels): the inputs that push each state furthest up at the horizon.

    Each is the sign of the response to a pulse, under the plan made with the errors `first`.
    """
    keeper, steps = LaneKeeper(config), round(config.control.horizon / config.control.period)
    keeper.use_lane(lane)
    out = keeper.step(start.measure(first))
    plan, count = keeper._plan, steps * CHANNELS + 1
    pulses = 0.1 * np.eye(count)[1:].reshape(steps, CHANNELS, count)
    cars = copy.deepcopy(start)
    cars.state = np.tile(cars.state, count)
    commands = np.full((len(plan.situation.state) - 5, count), start.measure(first).steering_angle)
    steering, speed = np.full(count, out.steering_angle), out.speed
    for k in range(steps):
        if k:
            seen = in_lane(lane, cars.state[:6] + pulses[k, :6] * cars.sizes()[:6, None])
            steering = np.array([plan.command(k, s) for s in np.c_[seen, commands.T]])
            speed = keeper._pilot.governor.command(
                plan.speeds.speed[k], plan.speeds.acceleration[k]
            )[0]
        cars.advance(steering, speed, pulses[k])
        commands[0] = steering
        commands = np.roll(commands, 1, axis=0)
    end = in_lane(lane, cars.state)
    return np.sign(end[1:] - end[0]).T.reshape(5, steps, CHANNELS)


def spread(config, lane, speed, curvature, states=range(5), speed_error=True):
    """The tube at the horizon, the hull of the worst runs there, and the count of escapes.

    Every run starts from the same measurement, so that all of them share one tube.
    """
    middle = np.mean(corners(config), axis=0)
    nominal, ends, escapes = Cars(config, middle, speed, curvature), [], 0
    for stiffness in corners(config):
        start = copy.deepcopy(nominal)
        start.stiffness = stiffness
        worst = worst_signs(config, lane, start, np.zeros(CHANNELS))
        worst[..., 8] *= speed_error
        for state, direction in itertools.product(states, (1, -1)):
            signs = direction * worst[state]
            signs[0, :6] = 0.0
            out, truth, _ = hold(config, lane, start, signs)
            escapes += int(np.sum((truth < out.tube.lower) | (truth > out.tube.upper)))
            ends.append(truth[-1])
    return out, np.ptp(ends, axis=0), escapes
