"""A plain controller, so that the simulator's tests do not rest on the lane keeper."""

import math

import numpy as np

from riap_control.vehicle.lane import fit_lane
from riap_control.vehicle.signals import Estimate, Output, Tube


class Follower:
    """Follows the lane `aside` metres to the left, and claims a fixed tube of ±`reach` around 0."""

    def __init__(self, config, speed=10.0, aside=0.0, reach=None, stops=True):
        self.config, self.speed, self.aside, self.reach = config, speed, aside, reach
        self.stops, self.progress = stops, None

    def set_lane(self, centre, left=None, right=None):
        self.lane = fit_lane(centre, left, right, config=self.config)

    def step(self, read, replan=True):
        self.progress, error, heading, _ = self.lane.project(
            read.x, read.y, read.yaw, self.progress
        )
        wheelbase = self.config.vehicle.wheelbase
        ahead = 2 * wheelbase + 0.6 * read.vx
        bend = float(self.lane.curvature(self.progress + 0.3 * read.vx))
        angle = wheelbase * (bend - 2 * (error - self.aside + ahead * heading) / ahead**2)
        speed = self.speed
        if self.stops and not self.lane.closed:
            left = self.lane.length - self.progress - 3 * wheelbase
            speed = min(speed, math.sqrt(2 * max(left, 0)))
        tube = None
        if self.reach is not None:
            time = np.arange(61) * 0.05
            size = np.tile([self.reach, 1, 1, 1, 1], (61, 1))
            along = self.progress + read.vx * time
            tube = Tube(read.time + time, -size, size, along, np.full(61, read.vx))
        box = Estimate.prior(self.config).stiffness
        reason = "" if tube else "no certificate"
        return Output(angle, speed, 0.0, tube is not None, "feedback", reason, box, tube)
