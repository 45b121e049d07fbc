"""A Chrono vehicle, driven by the estimator and the keeper as the nodes wire them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from multibody.plant import ChronoPlant
from riap_control.sim.deployment import Deployment
from riap_control.sim.drive import Finish
from riap_control.sim.trace import Trace
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.signals import STATE_NAMES

INSTANT = 1e-6  # s
REPLANNING = {"horizon": 1.0, "stop": 12.0}
"""s before each held plan, by guarantee. After a stop, the vehicle needs time to gain speed."""


class Holder:
    """Holds certified plans to the end of their tubes, and notes how much of each tube is used."""

    def __init__(self, config):
        car = Car.of(config)
        self._crawl_speed, self._tube = car.crawl_speed, None
        self._pause = self._next = REPLANNING["stop" if car.verifies_stop else "horizon"]
        self.counts = Counter()
        """Plans `begun`, and how they ended: `whole`, `withdrawn` by the keeper, or `escaped`."""
        self.used = dict.fromkeys(STATE_NAMES, 0.0)
        """The largest distance from a tube's middle, in half-widths: over 1 is an escape."""

    @property
    def holding(self):
        return self._tube is not None

    def judge(self, time, state):
        """Compare the true state with the held tube, as it was when it was certified."""
        if (tube := self._tube) is None:
            return
        sample = np.abs(tube.time - time).argmin()
        lower, upper = tube.lower[sample], tube.upper[sample]
        shares = np.abs(2 * state - lower - upper) / (upper - lower)
        for name, share in zip(STATE_NAMES, shares.tolist(), strict=True):
            self.used[name] = max(self.used[name], share)
        if shares.max() > 1:
            self._release(time, "escaped")
        elif time > tube.time[-1] - INSTANT:
            self._release(time, "whole")

    def follow(self, time, speed, out):
        if self.holding and not out.certified:
            self._release(time, "withdrawn")
        elif not self.holding and out.certified and time > self._next and speed > self._crawl_speed:
            self._tube = out.stop or out.tube
            self.counts["begun"] += 1

    def _release(self, time, why):
        self.counts[why] += 1
        self._tube, self._next = None, time + self._pause


def lap(name, config, road, hold=False, duration=None):
    """The `Trace` of a drive from rest, and its `Holder`."""
    trace, controller = Trace(config, road), Deployment(config)
    finish, holder = Finish(trace, duration), Holder(config)
    controller.use_lane(trace.lane)
    with ChronoPlant(name, *map(float, trace.lane.pose(0.0)), seed=config.sim.seed) as plant:
        while not trace.end:
            # A tube bounds the servo's own angle, counted as the calibration counts it.
            servo = config.steering.scale * plant.servo_angle
            truth = replace(plant.truth, steering_error=plant.truth.steering_angle - servo)
            where = trace.lane.project(truth.x, truth.y, truth.yaw, trace.progress)
            state = [where.lateral_error, where.heading_error, truth.vy, truth.yaw_rate, servo]
            holder.judge(truth.time, np.array(state))
            out = controller.step(plant.measure(), replan=not holder.holding)
            trace.record(truth, out, held=holder.holding)
            if hold:
                holder.follow(truth.time, truth.vx, out)
            controller.retune()
            plant.command(out.steering_angle, out.speed)
            trace.end = finish.check(truth)
            plant.advance(config.control.period)
    return trace, holder
