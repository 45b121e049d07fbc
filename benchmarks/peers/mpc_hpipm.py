"""The MPC on HPIPM, the Riccati-based interior-point solver of acados, as CasADi ships it."""

import casadi
import numpy as np

from peers.mpc import SLACK_WEIGHT, STEPS, Mpc

SETTINGS = {"mode": "speed", "res_g_max": 1e-4, "res_m_max": 1e-6, "iter_max": 50}


class HpipmMpc(Mpc):
    """The variables are (x, u, slack) for each step, and then the last x.

    The rows of a step are the dynamics, the steering's rate and the lane. The solver reads NumPy
    arrays in place, so no time goes into converting them.
    """

    def __init__(self, config, pace, gains):
        super().__init__(config, pace, gains)
        self._stages = [self._stage(index) for index in range(len(self.model.speeds))]
        cost, rules = np.zeros((2, 7 * STEPS + 5, 7 * STEPS + 5), int)
        for k in range(STEPS):
            for matrix, numbers in zip((cost, rules), _numbered(*self._stages[0]), strict=True):
                matrix[7 * k : 7 * k + 7, 7 * k : 7 * k + numbers.shape[1]] = numbers
        matrices = {"h": cost, "a": rules[:-5]}
        self._order = [matrix.T[matrix.T > 0] - 1 for matrix in matrices.values()]
        shapes = {name: casadi.sparsify(casadi.DM(m)).sparsity() for name, m in matrices.items()}
        sizes = {"nx": [5] * (STEPS + 1), "nu": [2] * STEPS + [0], "ng": [2] * STEPS + [0]}
        options = {"N": STEPS, **sizes, "hpipm": SETTINGS, "error_on_fail": False}
        solver = casadi.conic("mpc", "hpipm", shapes, options)

        self._buffer, self._run = solver.buffer()
        # CasADi's interface to HPIPM crashes unless every input and output has an array.
        given = self._given = {name: np.zeros(solver.nnz_in(name)) for name in solver.name_in()}
        self._found = {name: np.zeros(solver.nnz_out(name)) for name in solver.name_out()}
        for place, array in enumerate(given.values()):
            self._buffer.set_arg(place, memoryview(array))
        given["ubx"][:], given["ubx"][5::7] = np.inf, config.steering.max_angle
        given["uba"][5::7] = self.reach
        given["lbx"][:], given["lba"][:] = -given["ubx"], -given["uba"]

    def solve(self, state, index, bends, low, high):
        given = self._given
        for name, stage, order in zip("ha", self._stages[index], self._order, strict=True):
            stage.take(order, out=given[name])
        drift = np.outer(bends, self.model.steps[index][2])
        for side, edge in (("lb", low), ("ub", high)):
            given[side + "x"][:5] = state
            rows = given[side + "a"].reshape(STEPS, 7)
            rows[:, :5], rows[:, 6] = -drift, edge - drift[:, 0]
        for place, array in enumerate(self._found.values()):  # each solve overwrites the pointers
            self._buffer.set_res(place, memoryview(array))
        self._run()
        return self._found["x"][5] if self._buffer.stats()["success"] else None

    def _stage(self, index):
        """One step's Hessian, and its rows over (x, u, slack, the next x)."""
        (a, b, _), rows = self.model.steps[index], self.cost_rows(index)
        cost, rules = np.zeros((7, 7)), np.zeros((7, 12))
        cost[:6, :6], cost[6, 6] = 2 * rows.T @ rows, 2 * SLACK_WEIGHT
        rules[:5, :6], rules[:5, 7:] = np.c_[a, b], -np.eye(5)
        rules[5, 4:6] = -1.0, 1.0
        rules[6, :6], rules[6, 6] = rules[0, :6], -1.0
        return cost, rules


def _numbered(*blocks):
    """Each entry that is not zero, as its place in its block, from 1."""
    return [(1 + np.arange(block.size).reshape(block.shape)) * (block != 0) for block in blocks]
