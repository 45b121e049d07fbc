"""The steering laws that need no solver."""

import math
from dataclasses import replace

from peers.base import Peer
from riap_control.sim.look_ahead import LookAhead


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


class PacedLookAhead(LookAhead):
    """The project's yardstick, whose gains are the same on every car."""

    failures = 0

    def __init__(self, config, pace, gains):
        super().__init__(config)
        self._pace = pace

    def prepare(self):
        """It has no tables to build."""

    def step(self, measurement):
        out = super().step(measurement)
        speed, acceleration = self._pace(self._lane, out.progress, measurement.vx)
        return replace(out, speed=speed, acceleration=acceleration)
