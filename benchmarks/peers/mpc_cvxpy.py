"""The MPC of `mpc_osqp` as most people write it: a parametrised, warm-started cvxpy problem."""

import cvxpy as cp
import numpy as np

from peers.base import Peer, cost_rows
from peers.mpc_osqp import SETTINGS, SLACK_WEIGHT, STEPS


class CvxpyMpc(Peer):
    """It is compiled before the drive, so no timed step pays for that."""

    def __init__(self, config, speeds, gains):
        super().__init__(config, speeds, gains)
        x, self._u = cp.Variable((5, STEPS + 1)), cp.Variable(STEPS)
        slack = cp.Variable(STEPS)
        shapes = {
            "start": 5, "model": (5, 6), "drift": (5, STEPS), "low": STEPS, "high": STEPS,
            "per_heading": (), "effort": (),
        }  # fmt: skip
        p = self._given = {name: cp.Parameter(shape) for name, shape in shapes.items()}
        now, gap = x[:, :-1], self._u - x[4, :-1]
        cost = (
            cp.sum_squares(now[0])
            + cp.sum_squares(p["per_heading"] * now[1] + gains["damping"] * now[2])
            + cp.sum_squares(p["effort"] * gap)
            + SLACK_WEIGHT * cp.sum_squares(slack)
        )
        rules = [
            x[:, 0] == p["start"],
            x[:, 1:] == p["model"] @ cp.vstack([now, self._u[None, :]]) + p["drift"],
            self._u <= config.steering.max_angle,
            self._u >= -config.steering.max_angle,
            gap <= self.reach,
            gap >= -self.reach,
            x[0, 1:] - slack >= p["low"],
            x[0, 1:] - slack <= p["high"],
        ]
        self._problem = cp.Problem(cp.Minimize(cost), rules)
        self._solve(np.zeros(5), config.sim.start_speed, np.zeros(STEPS), *np.zeros((2, STEPS)))

    def steer(self, state, s, speed):
        return self._solve(
            state, speed, self.ahead(s, speed, STEPS), *self.corridor(s, speed, STEPS)
        )

    def _solve(self, state, speed, bends, low, high):
        a, b, e = self.model.at(speed)
        rows = cost_rows(self.config, self.gains, self.model.speeds[self.model.index(speed)])
        values = (state, np.c_[a, b], np.outer(e, bends), low, high, rows[1, 1], rows[2, 5])
        for parameter, value in zip(self._given.values(), values, strict=True):
            parameter.value = value
        self._problem.solve(cp.OSQP, warm_start=True, enforce_dpp=True, polishing=False, **SETTINGS)
        self.failures += self._problem.status != cp.OPTIMAL
        return state[4] if self._u.value is None else self._u.value[0]
