"""The nominal MPC that the three solvers share."""

import numpy as np

from peers.base import Peer

STEPS = 60
SLACK_WEIGHT = 100.0  # per m² outside the lane, against 1 for the lateral error


class Mpc(Peer):
    """Hard limits on the steering's angle and rate, and a soft one on the lane."""

    START = {"damping": 0.1, "effort": 3.0, "effort_power": 1.0, "integral": 0.02}

    def steer(self, state, s, speed):
        left, right = self.lane.edges(
            s + speed * self.config.control.period * np.arange(1, STEPS + 1)
        )
        half, bends = self.config.vehicle.width / 2, self.ahead(s, speed, STEPS)
        command = self.solve(state, self.model.index(speed), bends, half - right, left - half)
        self.failures += command is None
        return state[4] if command is None else command

    def solve(self, state, index, bends, low, high):
        """The first command, or None. `low` and `high` bound the lateral error after each step."""
        raise NotImplementedError

    def cost_rows(self, index):
        """The stage cost at one of the model's speeds is |rows @ (x, u)|².

        It weighs the lateral error, its rate and the steering rate, which are all zero in a steady
        bend. The last weight grows with the speed, since the same angle then does more.
        """
        gains, speed = self.gains, self.model.speeds[index]
        effort = gains["effort"] * (speed / 15) ** gains["effort_power"] / self.model.lag
        rows = np.zeros((3, 6))
        rows[0, 0] = 1.0
        rows[1, 1:3] = gains["damping"] * speed, gains["damping"]
        rows[2, 4:6] = -effort, effort
        return rows
