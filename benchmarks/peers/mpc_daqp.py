"""The MPC as a condensed QP on DAQP, factorised once for each tabulated speed."""

from functools import cache

import daqp
import numpy as np

from peers.mpc import SLACK_WEIGHT, STEPS, Mpc


class DaqpMpc(Mpc):
    """The variables are the commands, then the slacks. The data are the state, then the bends."""

    def __init__(self, config, pace, gains):
        super().__init__(config, pace, gains)
        self._limits = np.repeat([config.steering.max_angle, self.reach], STEPS)
        self._condensed = cache(self._condense)

    def prepare(self):
        for index in range(len(self.model.speeds)):
            self._condensed(index)

    def solve(self, state, index, bends, low, high):
        solver, gradient, unforced = self._condensed(index)
        data = np.concatenate((state, bends))
        shift = unforced @ data
        solver.update(
            f=gradient @ data,
            bupper=np.concatenate((self._limits, high)) - shift,
            blower=np.concatenate((-self._limits, low)) - shift,
        )
        solution, _, status, _ = solver.solve()
        return solution[0] if status > 0 else None

    def _condense(self, index):
        """A solver, and the maps from the data to its gradient and to the shift of its bounds."""
        a, b, e = self.model.steps[index]
        size = 2 * STEPS
        # Each of these is a linear function of (variables, data), with one row for each step.
        command, slack, state, bend = np.split(np.eye(size + 5 + STEPS), [STEPS, size, size + 5])
        states = [state]
        for k in range(STEPS):
            states.append(a @ states[-1] + np.outer(b, command[k]) + np.outer(e, bend[k]))
        states = np.array(states)
        stages = self.cost_rows(index) @ np.concatenate((states[:-1], command[:, None]), axis=1)
        residuals = np.vstack((*stages, np.sqrt(SLACK_WEIGHT) * slack))
        cost = 2 * residuals[:, :size].T @ residuals
        limited = np.vstack((command, command - states[:-1, 4], states[1:, 0] - slack))
        solver, bound = daqp.Model(), np.ones(3 * STEPS)
        # DAQP takes the bounds that have no row as those of the first variables.
        rows = limited[STEPS:, :size].copy()
        solver.setup(cost[:, :size].copy(), np.zeros(size), rows, bound, -bound)
        return solver, cost[:, size:].copy(), limited[:, size:].copy()
