"""The second mode: a plan from a QP on top of the feedback, for when that fails or is harsh.

It certifies nothing. It proposes a policy, and the predictor judges it.
"""

import math
from functools import cache

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.certify.constraint_check import STEERING
from riap_control.vehicle.certify.constraints import LIMITED
from riap_control.vehicle.certify.plan import JudgedPlan
from riap_control.vehicle.control import qp
from riap_control.vehicle.control.ancillary import Policy, Task
from riap_control.vehicle.model import bicycle as b

_KNOTS = 15  # enough to shape a lane change, and few enough for a solve in 0.2 ms
_BACK_OFF = 0.04
"""The share of each limit that the QP leaves, for the tube's growth under the new plan."""
_NEAR = 0.08  # wheelbases from the centre within which there is nothing harsh to correct
_COMFORT, _CORRECTION = 0.65, 0.4
"""Shares of `speed.max_lateral_acceleration`: what a plan may use, and may add to a bend's."""
_RESPONSE, _USUAL_RATE = 0.45, 0.4
"""s at full size that the cost looks ahead, with a steering rate of at least so many rad/s."""
_TURNING = 0.3  # the yaw rate's weight in that look ahead
_SMOOTHNESS = (0.01, 0.05)  # the weights of the lateral jerk and of the steering rate
_DISCOMFORT = 5.0  # times the cost of a car that is a wheelbase off the centre


def is_gentle(now: Task, plan: JudgedPlan) -> bool:
    """Whether the undisturbed car keeps to the steering limits and to a comfortable ay."""
    steering, limits = plan.prediction.centre[:, STEERING], plan.conditions
    if not ((steering >= limits.lower[:, ::3]) & (steering <= limits.upper[:, ::3])).all():
        return False
    # Near the centre any excess is the cells' own mismatch.
    car, error = now.design.car, (plan.data.centre - now.reference.state[0]).tolist()
    drift = now.reference.speed.item(0) * error[b.HEADING] + error[b.SIDE_SPEED]
    if abs(error[b.LATERAL]) + abs(drift) * car.scale / 2 < _NEAR * car.config.vehicle.wheelbase:
        return True
    ay = now.reference.speed * np.abs(plan.prediction.centre[:, b.YAW_RATE])
    return bool((ay <= _comfort(now)).all())


def optimised_policy(now: Task, feedback: JudgedPlan) -> Policy | None:
    """The best plan whose corners, widened by the feedback's tube, keep every limit."""
    tube, limits = feedback.prediction, feedback.conditions
    early, axles = slice(now.design.car.delay_steps + 1), slice(b.FRONT_AXLE, b.REAR_AXLE + 1)
    if np.any(tube.lower[early, axles] < limits.lower[early, 1:3]) or np.any(
        tube.upper[early, axles] > limits.upper[early, 1:3]
    ):
        return None  # it is too late for any command
    spare = tube.radius[:, LIMITED] * (1 + _BACK_OFF)
    spare += _BACK_OFF * (limits.upper - limits.lower) / 4
    low, high = limits.lower + spare, limits.upper - spare
    if reaction := now.design.car.reaction_steps:  # after which only the nominal limits count
        low[reaction + 1 :], high[reaction + 1 :] = low[reaction], high[reaction]
    return _Programme(now, feedback).solve(low, high) if np.all(low <= high) else None


def _comfort(now: Task) -> Array:
    """The lateral acceleration that a plan may use: the bend's, and some more to correct with."""
    limit = now.design.car.config.speed.max_lateral_acceleration
    bend = now.reference.speed * np.abs(now.reference.state[:, b.YAW_RATE])
    return np.maximum(_COMFORT * limit, bend + _CORRECTION * limit)


def _likeliest_slips(now: Task) -> Array:
    """(samples, 2): slip to add to the tabulated nominal car, so that it follows the reference.

    The reference is made for the likeliest stiffness, and the table for the middle.
    """
    car, reference = now.design.car, now.reference
    body, state = car.config.vehicle, reference.state
    arms = np.array([body.front_axle, -body.rear_axle])
    sideways = state[:, b.SIDE_SPEED, None] + arms * state[:, b.YAW_RATE, None]
    slips = -sideways / np.maximum(reference.speed, car.crawl_speed)[:, None]
    slips[:, 0] += state[:, b.ANGLE]
    force = body.mass * (reference.speed**2 * reference.curvature - now.estimate.bank)
    return np.outer(force, np.abs(arms[::-1]) / body.wheelbase / now.design.cells.middle) - slips


class _Programme:
    """QPs over the steering rate of the nominal car, at knots that are dense at first.

    The corner cells follow the nominal car under the feedback, so they are linear in it too.
    """

    def __init__(self, now: Task, feedback: JudgedPlan) -> None:
        self._now, self._feedback, self._start = now, feedback, feedback.data.centre
        car = now.design.car
        steering, period = car.config.steering, car.config.control.period
        # A steady ramp of commands turns the wheels faster than itself, just after each one.
        peak = period / steering.time_constant / (1 - math.exp(-period / steering.time_constant))
        self._commands = _ramps(car.steps) * (period * steering.max_rate / peak)
        self._commands[:, 0] = np.clip(self._start[b.COMMAND + 1], *now.first_range)
        self._states = self._roll_out()
        self._hessian, self._gradient = self._cost()

    def _roll_out(self) -> Array:
        """(samples, nominal and corners, states, 1 + knots): a constant, then each knot."""
        now, schedule = self._now, self._feedback.conditions.schedule
        transition = now.loop.preview_transition[now.rows]
        inputs = now.loop.preview_known[now.rows][..., : b.ADD_COMMAND]
        known = (inputs @ schedule.known[:, None, : b.ADD_COMMAND, None])[..., 0]
        slips = inputs[:, 0, :, b.ADD_FRONT_SLIP : b.ADD_REAR_SLIP + 1]
        known[:, 0] += (slips @ _likeliest_slips(now)[..., None])[..., 0]
        samples, cells, size = known.shape
        # Every cell is given its own feedback, less the nominal car's, plus the planned command.
        joint = np.zeros((samples, cells, size, cells, size))
        for cell in range(cells):
            joint[:, cell, :, cell] = transition[:, cell]
        joint[:, :, b.COMMAND, 0] -= transition[:, :1, b.COMMAND]
        known[:, :, b.COMMAND] -= known[:, :1, b.COMMAND].copy()
        states = np.zeros((samples, cells, size, self._commands.shape[1]))
        states[0, :, :, 0], states[1:, :, :, 0] = self._start, known[:-1]
        states[0, :, b.COMMAND] = 0.0
        states[:, :, b.COMMAND] += self._commands[:, None]
        flat = list(states.reshape(samples, cells * size, -1))
        steps = joint.reshape(samples, cells * size, -1)
        for step, before, after in zip(steps, flat, flat[1:], strict=False):
            after += step.dot(before)
        return states

    def _response_time(self) -> float:
        """How far ahead the cost looks. Slow steering must unwind long before the centre."""
        car, speed = self._now.design.car, float(self._now.reference.speed[0])
        config, pace = car.config, max(speed, car.crawl_speed)
        error, heading = np.abs(self._start[: b.SIDE_SPEED]).tolist()
        usual = (
            car.scale
            * _RESPONSE
            * max(_USUAL_RATE / (config.steering.max_rate * car.scale), 1.0) ** 0.5
        )
        error += pace * min(heading, 1.0) * usual
        jerk = pace**2 * config.steering.max_rate / config.vehicle.wheelbase
        turning = math.sqrt(error / config.speed.max_lateral_acceleration)
        return max(usual, (error / jerk) ** (1 / 3), turning)

    def _cost(self) -> tuple[Array, Array]:
        now, car = self._now, self._now.design.car
        config, speed = car.config, now.reference.speed[:, None]
        error = self._states[:, 0, : b.COMMAND + 1].copy()
        error[..., 0] -= now.reference.state[:, : b.COMMAND + 1]
        length = config.vehicle.wheelbase
        pace = np.maximum(speed, 2 * car.crawl_speed)
        damping = self._response_time()
        course = damping * pace * (error[:, b.HEADING] + error[:, b.SIDE_SPEED] / pace)
        turning = _TURNING * damping**2 * pace * error[:, b.YAW_RATE]
        steering = np.diff(error[:, b.COMMAND], axis=0, append=error[-1:, b.COMMAND])
        steering *= (
            _SMOOTHNESS[0] * car.scale**3 * pace**2 / length + _SMOOTHNESS[1] * length * car.scale
        ) / config.control.period
        terms = np.stack((error[:, b.LATERAL], course, turning, steering), axis=1) / length
        terms[-1] *= 2 * math.sqrt(car.scale / config.control.period)
        flat = terms.reshape(-1, terms.shape[-1])
        both = flat.T @ flat
        both /= np.trace(both[1:, 1:]) / len(both) + 1e-12
        return both[1:, 1:] + 1e-9 * np.eye(len(both) - 1), both[1:, 0]

    def solve(self, least: Array, most: Array) -> Policy | None:
        """Keep the corners' outputs `LIMITED` within these. One more variable buys extra ay."""
        now, knots = self._now, len(self._gradient)
        block = now.design.outputs[now.rows, None, LIMITED] @ self._states[:, 1:]
        config = now.design.car.config
        lower, upper = ((limit[:, None] - block[..., 0]).ravel() for limit in (least, most))
        rows = block.reshape(-1, knots + 1)[:, 1:]
        # No knot exceeds 1, so most rows can never bind. Nor can those that no knot moves.
        reach = np.abs(rows).sum(axis=1)
        binding = (reach > 1e-9) & ((lower > -reach) | (upper < reach))
        rows, lower, upper, reach = (array[binding] for array in (rows, lower, upper, reach))
        if np.any(lower > reach) or np.any(upper < -reach):
            return None
        size = np.abs(rows).max(axis=1)

        limit = config.speed.max_lateral_acceleration
        ay = (now.reference.speed[:, None] * self._states[:, 0, b.YAW_RATE] / limit)[::2]
        ay, comfort = np.vstack((ay, -ay)), np.tile(_comfort(now)[::2] / limit, 2)
        every = np.zeros((knots + 1 + len(rows) + len(ay), knots + 1))
        every[: knots + 1] = np.eye(knots + 1)
        every[knots + 1 :, :-1] = np.vstack((rows / size[:, None], ay[:, 1:]))
        every[-len(ay) :, -1] = -1.0
        lower = np.hstack((np.full(knots, -1.0), 0.0, lower / size, np.full(len(ay), -math.inf)))
        upper = np.hstack((np.ones(knots), math.inf, upper / size, comfort - ay[:, 0]))
        first = (np.array(now.first_range) - self._commands[0, 0]) / self._commands[0, 1]
        lower[0], upper[0] = np.clip(first, -1.0, 1.0)

        hessian = np.zeros((knots + 1, knots + 1))
        hessian[:-1, :-1], hessian[-1, -1] = self._hessian, self._price_of_discomfort()
        problem = qp.Problem(hessian, np.append(self._gradient, 0.0), every, lower, upper)
        answer = qp.solve(problem, config.control.solver)
        return None if answer is None else self._policy(np.append(1.0, answer[:-1]))

    def _price_of_discomfort(self) -> float:
        lateral = self._states[:, 0, b.LATERAL, 1:] / self._now.design.car.config.vehicle.wheelbase
        return float(
            _DISCOMFORT * len(lateral) * np.trace(self._hessian) / (np.sum(lateral**2) + 1e-3)
        )

    def _policy(self, weights: Array) -> Policy:
        path, gains = self._states[:, 0] @ weights, self._feedback.data.gains
        offsets = self._feedback.conditions.schedule.known[:, b.ADD_COMMAND].copy()
        offsets[:-1] = path[1:, b.COMMAND] - (gains[:-1] * path[1:]).sum(axis=1)
        return Policy(float(np.clip(path[0, b.COMMAND], *self._now.first_range)), offsets)


@cache
def _ramps(steps: int) -> Array:
    """(samples, 1 + knots): the steps that each knot has lasted, after an empty first column."""
    edges = np.unique(np.round((steps + 1) * np.linspace(0, 1, _KNOTS + 1) ** 1.5))
    ramps = np.clip(np.arange(1.0, steps + 2)[:, None] - edges[:-1], 0, np.diff(edges))
    return np.pad(ramps, ((0, 0), (1, 0)))
