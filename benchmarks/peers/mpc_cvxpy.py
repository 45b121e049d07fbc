"""The MPC as most people write it: a parametrised, warm-started cvxpy problem, solved by OSQP."""

import cvxpy as cp
import numpy as np

from peers.mpc import SLACK_WEIGHT, STEPS, Mpc

SETTINGS = {"eps_abs": 1e-4, "eps_rel": 1e-4, "max_iter": 4000, "verbose": False}


class CvxpyMpc(Mpc):
    """It is compiled before the drive, so no timed step pays for that."""

    def __init__(self, config, pace, gains):
        super().__init__(config, pace, gains)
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
        self.solve(np.zeros(5), self.model.index(config.sim.start_speed), *np.zeros((3, STEPS)))

    def solve(self, state, index, bends, low, high):
        (a, b, e), rows = self.model.steps[index], self.cost_rows(index)
        values = (state, np.c_[a, b], np.outer(e, bends), low, high, rows[1, 1], rows[2, 5])
        for parameter, value in zip(self._given.values(), values, strict=True):
            parameter.value = value
        self._problem.solve(cp.OSQP, warm_start=True, enforce_dpp=True, polishing=False, **SETTINGS)
        return self._u.value[0] if self._problem.status == cp.OPTIMAL else None
