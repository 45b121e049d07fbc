"""The closed loop without ROS, faster than real time."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from riap_control.config import Config
from riap_control.files.roads import Road
from riap_control.sim.camera import Camera, View
from riap_control.sim.deployment import Deployment
from riap_control.sim.driver import Driver
from riap_control.sim.plant import Plant
from riap_control.sim.roads import load_road
from riap_control.sim.trace import Trace
from riap_control.sim.truth import Truth
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.signals import Measurement, Output

_STALL = 15.0  # s without progress, after which a drive without a duration is given up
_PULL_AWAY = 2.0  # s between held plans at a crawl, each of which ends in a stop
_SETTLE = 1.0  # s at rest at the end of an open road


def start_plant(config: Config, lane: Lane) -> Plant:
    """A plant at the start of `lane`, with a driver if the speed is not the controller's."""
    x, y, heading = lane.pose(0.0)
    driver = Driver(config, lane) if config.speed.mode == "external" else None
    return Plant(config, float(x), float(y), float(heading), driver)


class Finish:
    """Says when a drive is over, and why."""

    def __init__(self, trace: Trace, duration: float | None = None) -> None:
        self._trace, self._duration = trace, duration
        self._wheelbase = trace.config.vehicle.wheelbase
        # A camera or a driver sees such a road go on, so nobody is meant to stop at its end.
        config = trace.config
        sees = config.sim.camera_range > 0 or config.speed.mode == "external"
        self._goes_on = config.lane.open_end and sees
        self._start: tuple[float, float] | None = None
        self._moved = self._advanced = 0.0
        self._furthest = -math.inf
        self.share = 0.0
        """How much of the drive is done, from 0 to 1."""

    def check(self, truth: Truth) -> str:
        """Call after each `Trace.record`. Empty while the drive goes on."""
        trace, lane, wheelbase = self._trace, self._trace.lane, self._wheelbase
        progress = trace.progress or 0.0
        if self._start is None:
            self._start, self._moved = (truth.time, progress), truth.time
        if abs(truth.vx) > 0.03 * math.sqrt(wheelbase):
            self._moved = truth.time
        if progress > self._furthest + 0.1 * wheelbase:
            self._furthest, self._advanced = progress, truth.time
        at_rest = truth.time - self._moved
        elapsed = (truth.time - self._start[0]) / (self._duration or math.inf)
        covered = (progress - self._start[1] * lane.closed) / lane.length
        laps_on = lane.closed and self._duration is not None
        self.share = min(max(elapsed, 0.0 if laps_on else covered), 1.0)
        if not trace.clearance > -10 * wheelbase:
            return "left the road"
        if not lane.closed and progress > lane.length:
            return "reached the end" if self._goes_on else "ran past the end"
        if not lane.closed and at_rest > _SETTLE and lane.length - progress < 10 * wheelbase:
            return "stopped at the end"
        if self._duration is not None:
            return "time is up" if elapsed >= 1 - 1e-9 else ""
        if truth.time - self._advanced > _STALL:
            return "stopped short"
        return "lap done" if covered >= 1 else ""


def drive(
    config: Config,
    road: Road | None = None,
    controller: Any = None,
    duration: float | None = None,
    on_step: Callable[[Truth, Output | None, float], None] | None = None,
) -> Trace:
    """Drive an open road to its end, or a closed one for a lap, or either for `duration` seconds.

    The defaults are the road `sim.road` and the lane keeper, wired as the nodes are. Any other
    controller needs `set_lane` and `step`; its `coast` and `retune` are used if it has them.
    `set_lane` is given `speeds` only on a road that has them.
    `on_step` is given the truth, the controller's answer and the share of the drive that is done.
    """
    return deque(driving(config, road, controller, duration, on_step), maxlen=1)[0]


def driving(
    config: Config,
    road: Road | None = None,
    controller: Any = None,
    duration: float | None = None,
    on_step: Callable[[Truth, Output | None, float], None] | None = None,
) -> Iterator[Trace]:
    """`drive`, pausing after each step, so that several drives can take turns."""
    road = road or load_road(config.sim.road)
    trace = Trace(config, road)
    plant = start_plant(config, trace.lane)
    loop = _Loop(config, Deployment(config) if controller is None else controller, trace)
    finish = Finish(trace, duration)
    while not trace.end:
        truth = plant.truth
        out = loop.step(plant)
        trace.end = finish.check(truth)
        if on_step is not None:
            on_step(truth, out, finish.share)
        plant.advance(config.control.period)
        yield trace


class _Loop:
    """Calls the controller as a node would, times it, and records the step."""

    def __init__(self, config: Config, controller: Any, trace: Trace) -> None:
        self._controller, self._trace, self._hold = controller, trace, config.sim.hold
        self._held_until, self._crawl = -math.inf, Car.of(config).crawl_speed
        self._camera, road = None, trace.road
        if config.sim.camera_range:
            self._camera = Camera(config, road, trace.lane)
        elif hasattr(controller, "use_lane"):
            controller.use_lane(trace.lane)
        else:
            self._set_lane((road.centre, road.left, road.right, getattr(road, "speeds", None)))

    def _set_lane(self, view: View) -> None:
        *lines, speeds = view
        self._controller.set_lane(*lines, **({} if speeds is None else {"speeds": speeds}))

    def step(self, plant: Plant) -> Output | None:
        truth, measurement = plant.truth, plant.measure()
        view = self._camera and self._camera.view(truth, plant.believed_pose)
        if view and "no_lane" not in plant.faults:
            self._set_lane(view)
        held = truth.time < self._held_until - 1e-6
        began = time.perf_counter()
        out = self._ask(measurement, truth.time + truth.clock_offset, held)
        self._trace.record(truth, out, time.perf_counter() - began, held)
        if out is None:
            return None
        plant.command(out.steering_angle, out.speed, out.acceleration)
        if not out.certified:
            self._held_until = -math.inf
        elif not held and (truth.vx > self._crawl or truth.time > self._held_until + _PULL_AWAY):
            self._held_until = truth.time + self._hold
        if hasattr(self._controller, "retune"):
            self._controller.retune()
        return out

    def _ask(self, measurement: Measurement | None, stamp: float, held: bool) -> Output | None:
        controller = self._controller
        if measurement is None:
            return controller.coast(stamp) if hasattr(controller, "coast") else None
        return controller.step(measurement, replan=False) if held else controller.step(measurement)
