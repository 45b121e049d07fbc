"""The two modes: the feedback alone, and a plan from a QP on top of it.

Neither certifies anything. They propose a policy, and the predictor judges it.
"""

import math

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle import bicycle as b
from riap_control.vehicle import qp
from riap_control.vehicle.certificate import Verdict
from riap_control.vehicle.limits import LIMITED
from riap_control.vehicle.situation import Policy, Situation

_KNOTS = 15
_BACK_OFF = 0.04
"""The share of each limit that the QP leaves, for the tube's growth under the new plan."""


def feedback_policy(now: Situation) -> Policy:
    """Feed-forward plus feedback around the reference."""
    speed = now.reference.speed
    rows = now.design.index((speed + np.concatenate((speed[1:], speed[-1:]))) / 2)
    gains, authority = now.loop.gains[rows], now.design.authority[rows]
    aimed = np.concatenate((now.reference.state[1:], now.reference.state[-1:]))
    offsets = authority * aimed[:, b.COMMAND] - (gains * aimed).sum(axis=1)
    here = now.reference.state[0]
    wanted = authority[0] * here[b.COMMAND] + gains[0] @ (now.state - here)
    wanted += (1 - authority[0]) * now.state[b.COMMAND + 1]
    gains[:, b.COMMAND + 1] += 1 - authority
    return Policy(float(min(max(wanted, now.first_range[0]), now.first_range[1])), gains, offsets)


def is_gentle(now: Situation, verdict: Verdict) -> bool:
    """Whether the undisturbed car keeps to the steering limits and to a comfortable ay."""
    centre = verdict.prediction.centre
    excess = now.reference.speed * np.abs(centre[:, b.YAW_RATE]) - _comfort(now)
    steering = centre[:, LIMITED][:, ::3]
    within = (verdict.lower[:, ::3] <= steering) & (steering <= verdict.upper[:, ::3])
    return bool(excess.max() <= 0 and within.all())


def _comfort(now: Situation) -> Array:
    """The lateral acceleration that a plan may use: the bend's, and some more to correct with."""
    limit = now.design.car.config.speed.max_lateral_acceleration
    bend = now.reference.speed * np.abs(now.reference.state[:, b.YAW_RATE])
    return np.maximum(0.65 * limit, bend + 0.4 * limit)


class Optimiser:
    """QPs over the steering rate of the nominal car, at knots that are dense at first.

    The corner cells follow the nominal car under the feedback, so they are linear in it too.
    """

    def __init__(self, now: Situation, feedback: Verdict) -> None:
        self._now, self._feedback = now, feedback
        car = now.design.car
        steering, period = car.config.steering, car.config.control.period
        # A steady ramp of commands turns the wheels faster than itself, just after each one.
        peak = period / steering.time_constant / (1 - math.exp(-period / steering.time_constant))
        self._commands = _ramps(car.steps) * (period * steering.max_rate / peak)
        self._commands[:, 0] = np.clip(now.state[b.COMMAND + 1], *now.first_range)
        self._states = self._roll_out()
        rows = feedback.schedule.model
        self._outputs = now.loop.models.output[rows, :1] @ self._states
        self._hessian, self._gradient = self._cost()

    def robust(self) -> Policy | None:
        """The best plan whose corners, widened by the tube, keep every limit."""
        verdict, blocks = self._feedback, []
        radius = verdict.prediction.radius
        for output, low, high in zip(
            range(b.OUTPUTS)[LIMITED], verdict.lower.T, verdict.upper.T, strict=True
        ):
            spare = radius[:, output] * (1 + _BACK_OFF) + _BACK_OFF * (high - low) / 4
            low, high = low + spare, high - spare
            if not np.all(low <= high):
                return None
            cells = slice(1, 2) if output == b.COMMAND else slice(1, None)
            blocks.append((self._outputs[:, cells, output], low[:, None], high[:, None]))
        return self._solve(blocks)

    def nominal(self) -> Policy | None:
        """The best plan for the nominal car within the steering limits. It always exists."""
        verdict = self._feedback
        return self._solve([(self._commands[:, None], verdict.lower[:, :1], verdict.upper[:, :1])])

    def _roll_out(self) -> Array:
        """(samples, nominal and corners, states, 1 + knots): a constant, then each knot's effect."""
        now, schedule = self._now, self._feedback.schedule
        transition = now.loop.preview_transition[schedule.model]
        inputs = now.loop.preview_known[schedule.model][..., : b.ADD_COMMAND]
        known = (inputs @ schedule.known[:, None, : b.ADD_COMMAND, None])[..., 0]
        states = np.zeros((len(transition), 5, len(now.state), self._commands.shape[1]))
        states[0, :, :, 0] = now.state
        states[0, :, b.COMMAND] = self._commands[0]
        for k, state in enumerate(states[1:]):
            np.matmul(transition[k], states[k], out=state)
            state[:, :, 0] += known[k]
            state[:, b.COMMAND] += self._commands[k + 1] - state[0, b.COMMAND]
        return states

    def _cost(self) -> tuple[Array, Array]:
        now, car = self._now, self._now.design.car
        config, speed = car.config, now.reference.speed[:, None]
        error = self._states[:, 0, : b.COMMAND + 1].copy()
        error[..., 0] -= now.reference.state[:, : b.COMMAND + 1]
        length = config.vehicle.wheelbase
        pace = np.maximum(speed, 2 * car.crawl_speed)
        # Slow steering must begin to unwind long before the car is back on the centre.
        damping = car.scale * 0.45 * max(0.4 / (config.steering.max_rate * car.scale), 1.0) ** 0.5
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

    def _solve(self, blocks: list[tuple[Array, Array, Array]]) -> Policy | None:
        """Blocks are (rows by sample and cell, lower, upper). The last variable buys extra ay."""
        now, knots = self._now, len(self._gradient)
        config = now.design.car.config
        low, high = self._now.first_range
        blocks = [*blocks, (self._commands[:1, None], np.array(low), np.array(high))]
        rows, lower, upper = [np.eye(knots + 1)], [np.full(knots + 1, -1.0)], [np.ones(knots + 1)]
        lower[0][-1], upper[0][-1] = 0.0, math.inf
        for block, least, most in blocks:
            size = np.abs(block[..., 1:]).max(axis=-1)
            movable = size > 1e-9 * size.max()
            scale = size[movable]
            rows.append(np.pad(block[movable][:, 1:] / scale[:, None], ((0, 0), (0, 1))))
            lower.append((least - block[..., 0])[movable] / scale)
            upper.append((most - block[..., 0])[movable] / scale)
        limit = config.speed.max_lateral_acceleration
        ay = (now.reference.speed[:, None] * self._states[:, 0, b.YAW_RATE] / limit)[::2]
        for sign in (1.0, -1.0):
            rows.append(np.column_stack((sign * ay[:, 1:], np.full(len(ay), -1.0))))
            lower.append(np.full(len(ay), -math.inf))
            upper.append(_comfort(now)[::2] / limit - sign * ay[:, 0])
        hessian = np.zeros((knots + 1, knots + 1))
        hessian[:-1, :-1], hessian[-1, -1] = self._hessian, self._price_of_discomfort()
        problem = qp.Problem(
            hessian,
            np.append(self._gradient, 0.0),
            np.vstack(rows),
            *map(np.hstack, (lower, upper)),
        )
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


def _ramps(steps: int) -> Array:
    """(samples, 1 + knots): the steps that each knot has lasted, after an empty first column."""
    edges = np.unique(np.round((steps + 1) * np.linspace(0, 1, _KNOTS + 1) ** 1.5))
    ramps = np.clip(np.arange(1.0, steps + 2)[:, None] - edges[:-1], 0, np.diff(edges))
    return np.pad(ramps, ((0, 0), (1, 0)))
