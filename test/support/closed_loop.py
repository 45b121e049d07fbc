"""The controller as the nodes wire it on the simulated car, with the checks that always hold."""

import math
from functools import cache

import numpy as np

from riap_control import load_config
from riap_control.sim.deployment import Deployment
from riap_control.sim.plant import Plant
from riap_control.sim.roads import load_road
from riap_control.sim.score import holds
from riap_control.vehicle.lane import fit_lane

STRAIGHT = "straight:length=1500"
BENDS = "winding:length=1500,radius=90"
QUIET = {"noise": 0, "gusts": 0}


@cache
def lane_of(road):
    road = load_road(road)
    return fit_lane(road.centre, road.left, road.right, config=load_config())


class Drive:
    """`sim` holds the `sim.*` parameters, which need no new tuning; `settings` holds the rest."""

    def __init__(self, lane=STRAIGHT, speed=15.0, settings=None, at=10.0, wiring=Deployment, **sim):
        overrides = {f"sim.{key}": value for key, value in {"start_speed": speed, **sim}.items()}
        self.config = load_config(None, {"speed.target": 15.0, **(settings or {}), **overrides})
        self.lane = lane_of(lane) if isinstance(lane, str) else lane
        self.plant = Plant(self.config, *map(float, self.lane.pose(at)))
        self.keeper = wiring(self.config)
        self.keeper.use_lane(self.lane)
        self.outputs, self.truths, self._states, self._progress = [], [], [], at

    def run(self, duration, ask=None):
        """`ask(measurement)` stands in for the call of the keeper."""
        period = self.config.control.period
        for _ in range(round(duration / period)):
            truth = self.plant.truth
            out = (ask or self.ask)(self.plant.measure())
            self.record(truth, out)
            self.plant.command(out.steering_angle, out.speed, out.acceleration)
            self.plant.advance(period)
        return self

    def ask(self, measurement, **options):
        if measurement is None:
            return self.keeper.coast(self.plant.time + self.plant.truth.clock_offset)
        return self.keeper.step(measurement, **options)

    def record(self, truth, out):
        check_output(self.config, out, self.outputs[-1] if self.outputs else None)
        place = self.lane.project(truth.x, truth.y, truth.yaw, self._progress)
        self._progress = place.progress
        wheels = truth.steering_angle - truth.steering_error
        self._states.append((place[1], place[2], truth.vy, truth.yaw_rate, wheels))
        self.truths.append(truth)
        self.outputs.append(out)

    def since(self, start=0.0, end=math.inf):
        """The slice of the records between two times."""
        first, last = np.searchsorted(self.truth("time"), (start - 1e-6, end - 1e-6))
        return slice(first, last)

    def out(self, name, *span):
        return np.array([getattr(out, name) for out in self.outputs[self.since(*span)]])

    def truth(self, name, *span):
        truths = self.truths[self.since(*span)] if span else self.truths
        return np.array([getattr(truth, name) for truth in truths])

    def error(self, *span):
        return np.array(self._states)[self.since(*span), 0]

    def says(self, words, *span):
        return any(words in reason for reason in self.out("reason", *span))

    def clearance(self, *span):
        """The least distance from a wheel to an edge of a lane of `lane.width`."""
        body, (error, heading) = (
            self.config.vehicle,
            np.array(self._states)[self.since(*span), :2].T,
        )
        axles = error + np.outer((body.front_axle, -body.rear_axle), np.sin(heading))
        return (self.config.lane.width - body.width) / 2 - np.abs(axles).max()

    def escapes(self, *span):
        """The times of certified steps whose tube misses the true state then or a period later."""
        times = []
        for k in range(len(self.outputs) - 1)[self.since(*span)]:
            if self.outputs[k].certified:
                tube = self.outputs[k].tube
                states = np.array(self._states[k : k + 2])[: len(tube.time)]
                if np.any((states < tube.lower[:2] - 1e-9) | (states > tube.upper[:2] + 1e-9)):
                    times.append(self.truths[k].time)
        return times

    def holds_truth(self, *span):
        """For each step, whether the true stiffness is in Θ̂."""
        steps = zip(self.outputs, self.truths, strict=True)
        return np.array([holds(out, true.stiffness) for out, true in steps])[self.since(*span)]


def check_output(config, out, before=None):
    steering = config.steering
    assert math.isfinite(out.steering_angle + out.speed + out.acceleration)
    assert abs(out.steering_angle) <= steering.max_angle
    assert 0 <= out.speed <= config.speed.target and out.acceleration >= 0
    assert "internal error" not in out.reason
    assert out.certified == (not out.reason)
    assert out.tube is not None or not out.certified
    if before is not None:
        change = abs(out.steering_angle - before.steering_angle)
        assert change <= steering.max_rate * config.control.period + 1e-12
