"""The steering laws that need no solver."""

import cmath
import math

import numpy as np
from scipy.linalg import solve_discrete_are

from peers.base import Peer, cost_rows


class Stanley(Peer):
    """Front-axle error and heading, with yaw damping, steady sideslip and feed-forward."""

    START = {
        "gain": 1.5, "soft_speed": 2.0, "heading": 0.6, "yaw_damping": 0.05, "preview": 0.2,
        "integral": 0.003,
    }  # fmt: skip

    def steer(self, state, s, speed):
        gains, steady = self.gains, self.model.steady(speed)
        here, coming = self.lane.curvature([s, s + speed * gains["preview"]])
        error, heading, _, yaw_rate, _ = state - here * steady
        front = error + self.config.vehicle.front_axle * math.sin(heading)
        return (
            coming * steady[4]
            - gains["heading"] * heading
            - math.atan(gains["gain"] * front / (gains["soft_speed"] + speed))
            - gains["yaw_damping"] * yaw_rate
        )


class PurePursuit(Peer):
    """The arc from the rear axle to a point ahead, allowing for understeer and rear slip."""

    START = {"distance": 2.0, "time": 0.5, "slip_share": 1.0, "integral": 0.003}

    def steer(self, state, s, speed):
        gains, steady, back = self.gains, self.model.steady(speed), self.config.vehicle.rear_axle
        x, y, heading = self.lane.pose([s, s - back + gains["distance"] + gains["time"] * speed])
        yaw = heading[0] + state[1]
        rear = complex(x[0], y[0]) + cmath.rect(state[0], heading[0] + math.pi / 2)
        rear -= cmath.rect(back, yaw)
        rear_slip = (back + steady[1]) * float(self.lane.curvature(s))
        goal = (complex(x[1], y[1]) - rear) * cmath.rect(1.0, gains["slip_share"] * rear_slip - yaw)
        return math.atan(steady[4] * 2 * goal.imag / abs(goal) ** 2)


class Lqr(Peer):
    """Gains scheduled on speed, around the steady state of the bend a little way ahead."""

    START = {
        "damping": 0.3, "effort": 2.0, "effort_power": 1.0, "preview": 0.3, "integral": 0.003,
    }  # fmt: skip

    def __init__(self, config, speeds, gains):
        super().__init__(config, speeds, gains)
        solved = self.model.speeds[::10]
        table = np.array([self._gain(speed) for speed in solved])
        self._table = np.array([np.interp(self.model.speeds, solved, k) for k in table.T]).T

    def steer(self, state, s, speed):
        steady = self.model.steady(speed)
        here, coming = self.lane.curvature([s, s + speed * self.gains["preview"]])
        reference = here * steady
        reference[4] = coming * steady[4]
        return reference[4] - self._table[self.model.index(speed)] @ (state - reference)

    def _gain(self, speed):
        a, b, _ = self.model.at(speed)
        rows = cost_rows(self.config, self.gains, speed)
        cost = rows.T @ rows
        p = solve_discrete_are(a, b[:, None], cost[:5, :5], cost[5:, 5:], s=cost[:5, 5:])
        return (b @ p @ a + cost[5, :5]) / (cost[5, 5] + b @ p @ b)
