"""A nominal MPC on OSQP's own interface: set up once, updated in place and warm-started."""

import numpy as np
import osqp
from scipy import sparse

from peers.base import Peer, cost_rows

STEPS = 60
SLACK_WEIGHT = 100.0
SETTINGS = {"eps_abs": 1e-4, "eps_rel": 1e-4, "max_iter": 4000, "verbose": False}


class OsqpMpc(Peer):
    """Hard limits on the steering's angle and rate, and a soft one on the lane.

    The variables are (x, u, slack) for each step, and then the last x.
    """

    START = {"damping": 0.3, "effort": 2.0, "effort_power": 1.0, "integral": 0.003}

    def __init__(self, config, speeds, gains):
        super().__init__(config, speeds, gains)
        self._index = self.model.index(config.sim.start_speed)
        # Entries are numbered, so that their values can be put into the solver's order at once.
        self._cost_order, self._rule_order = _numbered_matrices()
        cost, rules = self._cost_order.astype(float), self._rule_order.astype(float)
        cost.data, rules.data = self._values()
        self._upper = np.zeros(5 + 8 * STEPS)
        self._upper[5:].reshape(STEPS, 8)[:, 5:7] = config.steering.max_angle, self.reach
        self._lower = -self._upper
        self._solver = osqp.OSQP()
        self._solver.setup(
            cost, np.zeros(cost.shape[0]), rules, self._lower, self._upper, **SETTINGS
        )

    def steer(self, state, s, speed):
        if self.model.index(speed) != self._index:
            self._index = self.model.index(speed)
            cost, rules = self._values()
            self._solver.update(Px=cost, Ax=rules)
        drift = -np.outer(self.ahead(s, speed, STEPS), self.model.at(speed)[2])
        for bound, edge in zip(
            (self._lower, self._upper), self.corridor(s, speed, STEPS), strict=True
        ):
            bound[:5] = state
            stages = bound[5:].reshape(STEPS, 8)
            stages[:, :5], stages[:, 7] = drift, edge
        self._solver.update(l=self._lower, u=self._upper)
        result = self._solver.solve(raise_error=False)
        self.failures += result.info.status != "solved"
        return result.x[5] if np.isfinite(result.x[5]) else state[4]

    def _values(self):
        a, b, _ = self.model.steps[self._index]
        rows = cost_rows(self.config, self.gains, self.model.speeds[self._index])
        cost = 2 * np.r_[0.0, (rows.T @ rows).ravel(), SLACK_WEIGHT]
        rules = np.r_[0.0, np.c_[a, b].ravel(), 1.0, -1.0]
        return cost[self._cost_order.data], rules[self._rule_order.data]


def _numbered_matrices():
    """The cost and the constraints, each entry an index into the lists of `_values`."""
    one, minus_one = 31, 32
    stage = np.zeros((7, 7), int)
    used = np.zeros((6, 6), bool)
    used[0, 0] = used[1:3, 1:3] = used[4:, 4:] = True
    stage[:6, :6], stage[6, 6] = np.triu(np.arange(1, 37).reshape(6, 6) * used), 37
    size = 7 * STEPS + 5
    cost, rules = np.zeros((size, size), int), np.zeros((5 + 8 * STEPS, size), int)
    rules[:5, :5] = one * np.eye(5)
    # Which entries of (A, B) are not zero at every speed.
    moves = np.triu(np.ones((5, 6), bool))
    moves[3, 2] = True
    for k in range(STEPS):
        cost[7 * k : 7 * k + 7, 7 * k : 7 * k + 7] = stage
        block = rules[5 + 8 * k : 13 + 8 * k, 7 * k : 7 * k + 12]
        block[:5, :6] = np.arange(1, 31).reshape(5, 6) * moves
        block[:5, 7:] = minus_one * np.eye(5)
        block[5, 5] = one
        block[6, 4:6] = minus_one, one
        block[7, 6:8] = minus_one, one
    return sparse.csc_matrix(cost), sparse.csc_matrix(rules)
