"""The second mode: a plan from a QP on top of the feedback, for when that fails or is harsh.

It certifies nothing. It proposes a policy, and the predictor judges it.
"""

import math
from functools import cache

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.certify.constraints import LIMITED
from riap_control.vehicle.certify.problem import Policy, ProblemData
from riap_control.vehicle.certify.verify import Verdict
from riap_control.vehicle.control import qp
from riap_control.vehicle.model import bicycle as b

_KNOTS = 15
_BACK_OFF = 0.04
"""The share of each limit that the QP leaves, for the tube's growth under the new plan."""


def is_gentle(now: ProblemData, verdict: Verdict) -> bool:
    """Whether the undisturbed car keeps to the steering limits and to a comfortable ay."""
    if not verdict.steerable:
        return False
    # Near the centre there is nothing harsh to correct: any excess is the cells' own mismatch.
    car, error = now.design.car, (now.state - now.reference.state[0]).tolist()
    drift = now.reference.speed.item(0) * error[b.HEADING] + error[b.SIDE_SPEED]
    if abs(error[b.LATERAL]) + abs(drift) * car.scale / 2 < 0.08 * car.config.vehicle.wheelbase:
        return True
    ay = now.reference.speed * np.abs(verdict.prediction.centre[:, b.YAW_RATE])
    return bool((ay <= _comfort(now)).all())


def _ay_limit(now: ProblemData) -> float:
    """In a stop after a severe fault, staying in the lane comes before comfort."""
    config = now.design.car.config
    usual = config.speed.max_lateral_acceleration
    return max(usual, 1.5 * config.tyres.linear_limit) if now.estimate.severe else usual


def _comfort(now: ProblemData) -> Array:
    """The lateral acceleration that a plan may use: the bend's, and some more to correct with."""
    limit = _ay_limit(now)
    bend = now.reference.speed * np.abs(now.reference.state[:, b.YAW_RATE])
    return np.maximum(0.65 * limit, bend + 0.4 * limit)


def _likeliest_slips(now: ProblemData) -> Array:
    """(samples, 2): slip to add to the tabulated nominal car, so that it follows the reference.

    The reference is made for the likeliest stiffness and the trim, and the table for the middle.
    """
    car, reference = now.design.car, now.reference
    body, state = car.config.vehicle, reference.state
    arms = np.array([body.front_axle, -body.rear_axle])
    sideways = state[:, b.SIDE_SPEED, None] + arms * state[:, b.YAW_RATE, None]
    slips = -sideways / np.maximum(reference.speed, car.crawl_speed)[:, None]
    slips[:, 0] += state[:, b.ANGLE]
    force = body.mass * (reference.speed**2 * reference.curvature - now.estimate.bank)
    return np.outer(force, np.abs(arms[::-1]) / body.wheelbase / now.design.cells.middle) - slips


class TubeMpc:
    """QPs over the steering rate of the nominal car, at knots that are dense at first.

    The corner cells follow the nominal car under the feedback, so they are linear in it too.
    """

    def __init__(self, now: ProblemData, feedback: Verdict) -> None:
        self._now, self._feedback = now, feedback
        car = now.design.car
        steering, period = car.config.steering, car.config.control.period
        # A steady ramp of commands turns the wheels faster than itself, just after each one.
        peak = period / steering.time_constant / (1 - math.exp(-period / steering.time_constant))
        self._commands = _ramps(car.steps) * (period * steering.max_rate / peak)
        self._commands[:, 0] = np.clip(now.state[b.COMMAND + 1], *now.first_range)
        self._states = self._roll_out()
        self._hessian, self._gradient = self._cost()

    def robust(self) -> Policy | None:
        """The best plan whose corners, widened by the tube, keep every limit."""
        verdict = self._feedback
        tube, early = verdict.prediction, slice(self._now.design.car.delay_steps + 1)
        axles = slice(b.FRONT_AXLE, b.REAR_AXLE + 1)
        if np.any(tube.lower[early, axles] < verdict.lower[early, 1:3]) or np.any(
            tube.upper[early, axles] > verdict.upper[early, 1:3]
        ):
            return None  # it is too late for any command
        spare = tube.radius[:, LIMITED] * (1 + _BACK_OFF)
        spare += _BACK_OFF * (verdict.upper - verdict.lower) / 4
        low, high = verdict.lower + spare, verdict.upper - spare
        if not np.all(low <= high):
            return None
        outputs = self._now.design.outputs[verdict.schedule.model, None, LIMITED]
        return self._solve(outputs @ self._states[:, 1:], low[:, None], high[:, None])

    def nominal(self) -> Policy | None:
        """The best plan for the nominal car within the steering limits. It always exists."""
        verdict = self._feedback
        return self._solve(self._commands, verdict.lower[:, 0], verdict.upper[:, 0])

    def _roll_out(self) -> Array:
        """(samples, nominal and corners, states, 1 + knots): a constant, then each knot."""
        now, schedule = self._now, self._feedback.schedule
        transition = now.loop.preview_transition[schedule.model]
        inputs = now.loop.preview_known[schedule.model][..., : b.ADD_COMMAND]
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
        states[0, :, :, 0], states[1:, :, :, 0] = now.state, known[:-1]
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
        error, heading = np.abs(self._now.state[: b.SIDE_SPEED]).tolist()
        usual = car.scale * 0.45 * max(0.4 / (config.steering.max_rate * car.scale), 1.0) ** 0.5
        error += pace * min(heading, 1.0) * usual
        jerk = pace**2 * config.steering.max_rate / config.vehicle.wheelbase
        turning = math.sqrt(error / _ay_limit(self._now))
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
        turning = 0.3 * damping**2 * pace * error[:, b.YAW_RATE]
        steering = np.diff(error[:, b.COMMAND], axis=0, append=error[-1:, b.COMMAND])
        steering *= (
            0.01 * car.scale**3 * pace**2 / length + 0.05 * length * car.scale
        ) / config.control.period
        terms = np.stack((error[:, b.LATERAL], course, turning, steering), axis=1) / length
        terms[-1] *= 2 * math.sqrt(car.scale / config.control.period)
        flat = terms.reshape(-1, terms.shape[-1])
        both = flat.T @ flat
        both /= np.trace(both[1:, 1:]) / len(both) + 1e-12
        return both[1:, 1:] + 1e-9 * np.eye(len(both) - 1), both[1:, 0]

    def _solve(self, block: Array, least: Array, most: Array) -> Policy | None:
        """Keep `block` @ (1, knots) within these limits. One more variable buys extra ay."""
        now, knots = self._now, len(self._gradient)
        config = now.design.car.config
        lower, upper = ((limit - block[..., 0]).ravel() for limit in (least, most))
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
        """High beside the cost of a car that is a wheelbase off the centre."""
        lateral = self._states[:, 0, b.LATERAL, 1:] / self._now.design.car.config.vehicle.wheelbase
        return float(20 * len(lateral) * np.trace(self._hessian) / (np.sum(lateral**2) + 1e-3) / 4)

    def _policy(self, weights: Array) -> Policy:
        feedback = self._feedback.policy
        path = self._states[:, 0] @ weights
        offsets = feedback.offsets.copy()
        offsets[:-1] = path[1:, b.COMMAND] - (feedback.gains[:-1] * path[1:]).sum(axis=1)
        return Policy(
            float(np.clip(path[0, b.COMMAND], *self._now.first_range)), feedback.gains, offsets
        )


@cache
def _ramps(steps: int) -> Array:
    """(samples, 1 + knots): the steps that each knot has lasted, after an empty first column."""
    edges = np.unique(np.round((steps + 1) * np.linspace(0, 1, _KNOTS + 1) ** 1.5))
    ramps = np.clip(np.arange(1.0, steps + 2)[:, None] - edges[:-1], 0, np.diff(edges))
    return np.pad(ramps, ((0, 0), (1, 0)))
