"""Steps the controller, wired as the nodes are, through a recorded drive."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.files.logs import Log
from riap_control.files.roads import Road
from riap_control.replay.bag import BagContext, RecordedStep
from riap_control.replay.bounds import contradictions
from riap_control.replay.lanes import TimedRoad, driven_path, recorded_lanes
from riap_control.replay.steps import Steps, known, make_steps
from riap_control.replay.trace import Motion, ReplayTrace
from riap_control.sim.deployment import Deployment
from riap_control.sim.truth import Truth
from riap_control.vehicle.lane import Lane, fit_lane
from riap_control.vehicle.signals import Output

OnStep = Callable[[ReplayTrace, Truth, Output, float], None]
_LATCHED = 1.0  # s; a first lane that is recorded this soon after the odometry was there before
_SAME_COMMAND = 3e-4
"""rad. Commands differ by less when only the timing of Θ̂ differs from that on the car."""
_WOBBLE = 0.02  # wheelbases by which a driven path may be smoothed, beyond its position's errors
_DIFFERENT = 0.03  # of the steps; recorded and replayed shares that differ by more get a note


def replay(
    log: Log,
    config: Config,
    name: str,
    road: Road | None = None,
    context: BagContext | None = None,
    on_step: OnStep | None = None,
) -> ReplayTrace:
    """The lane is `road`, or else that of a bag's `context`, or else the driven path.

    `on_step` is given the trace, the car, the keeper's answer and the share that is done.
    """
    steps = make_steps(log, config, is_table=context is None)
    found = contradictions(steps, config)  # before the poses move into a lane's frame
    source, roads = _roads(steps, config, road, context)
    lanes = _Lanes(roads, _for_paths(config) if source == "path" else config, steps.notes)
    trace = ReplayTrace(config, replace(lanes.road, name=name), lanes.lane)
    trace.motion, trace.notes, trace.contradictions = Motion(steps, config), steps.notes, found
    trace.lane_source, trace.frame = source, (context and context.frame) or config.node.frame
    first = 0 if lanes.time < steps.time[0] + _LATCHED else int(steps.time.searchsorted(lanes.time))
    if first == len(steps.time):
        raise InputError("its first lane comes after its last odometry; give a lane with --road")
    if first:
        steps.notes.append(f"the {lanes.time - steps.time[0]:.1f} s before any lane are left out")
    trace.recorded = _recorded(context, steps, first)
    _run(steps, first, lanes, trace, on_step)
    trace.end = "the log ends"
    _add_notes(steps, trace)
    return trace


def _roads(
    steps: Steps, config: Config, road: Road | None, context: BagContext | None
) -> tuple[str, list[TimedRoad]]:
    if road is not None:
        if not steps.has_pose:
            raise InputError("has no x, y and yaw, so it cannot be placed on a road")
        return "road", [TimedRoad(-math.inf, road)]
    if context and steps.has_pose and (recorded := recorded_lanes(context, steps, config)):
        return "bag", recorded
    steps.notes.append(
        f"the lane is the driven path, {config.lane.width:g} m wide, so the car is in its middle "
        "by construction; give the real lane with --road"
    )
    return "path", driven_path(steps, config)


def _for_paths(config: Config) -> Config:
    """The noise of a driven path, and its driver's corrections, are no part of the road."""
    noise = 2 * config.bounds.position + config.bounds.position_jump
    tolerance = config.lane.tolerance or noise + _WOBBLE * config.vehicle.wheelbase
    return replace(config, lane=replace(config.lane, tolerance=tolerance))


class _Lanes:
    """Fits each lane when its time has come. As on the car, a bad one leaves the last in use."""

    def __init__(self, roads: list[TimedRoad], config: Config, notes: list[str]) -> None:
        self._waiting, self._config, self._notes = deque(roads), config, notes
        self._problem = ""
        self.road: Road = None  # type: ignore[assignment]
        self.lane: Lane
        self.time = -math.inf
        """When the last good lane came."""
        while not self._take(self._waiting.popleft()):
            if not self._waiting:
                raise InputError(f"the lane is refused: {self._problem}")

    def changed_by(self, now: float) -> bool:
        due, before = [], self.lane
        while self._waiting and self._waiting[0].time < now:
            due.append(self._waiting.popleft())
        return any(map(self._take, reversed(due))) and self.lane is not before

    def _take(self, item: TimedRoad) -> bool:
        road = item.road
        try:
            if road is not self.road:
                lines = road.centre, road.left, road.right
                self.lane = fit_lane(*lines, config=self._config, speeds=road.speeds)
        except InputError as error:
            if not self._problem:
                self._notes.append(f"the lane at {item.time:.2f} s is the first refused: {error}")
            self._problem = str(error)
            return False
        self.time, self.road = item
        return True


def _run(steps: Steps, first: int, lanes: _Lanes, trace: ReplayTrace, hook: OnStep | None) -> None:
    config = trace.config
    latency = config.estimator.odometry_latency
    # As in `mpc_node`: the keeper counts from the moment of measuring, the delay from the stamp.
    dated = replace(config.steering, delay=config.steering.delay + latency)
    controller = Deployment(replace(config, steering=dated))
    controller.keeper.applied_tolerance = _SAME_COMMAND  # type: ignore[union-attr]
    controller.use_lane(lanes.lane)
    moments = steps.clock.stamps(steps.time) - latency
    for index in range(first, len(moments)):
        car, applied = trace.motion.at(index), known(steps.signals["command"].item(index))
        if lanes.changed_by(car.time):
            controller.use_lane(lanes.lane)
            trace.change_lane(lanes.road, lanes.lane)
        # A road file is as if `lane_node` kept sending it.
        controller.set_lane_age(
            max(car.time - lanes.time, 0.0) if trace.lane_source == "bag" else 0
        )
        began, moment = time.perf_counter(), moments.item(index)
        if steps.measured[index]:
            out = controller.step(steps.measurement(index, moment), engaged=False, applied=applied)
        else:
            out = controller.coast(moment, applied=applied)
        trace.record(car, out, time.perf_counter() - began, applied=applied)
        controller.retune()
        if hook is not None:
            hook(trace, car, out, (index + 1) / len(moments))


def _recorded(context: BagContext | None, steps: Steps, first: int) -> list[RecordedStep]:
    status = context.status if context else []
    times = steps.clock.times(np.array([step.stamp for step in status])).tolist()
    start, end = steps.time[first] - 1e-3, steps.time[-1] + 1e-3
    return [s._replace(stamp=t) for s, t in zip(status, times, strict=True) if start <= t <= end]


def _add_notes(steps: Steps, trace: ReplayTrace) -> None:
    summary, notes = trace.summary(), trace.notes
    if unknown := float(np.isnan(steps.signals["command"]).mean()):
        share = "the log has" if unknown == 1 else f"{math.ceil(100 * unknown)} % of the steps have"
        notes.append(f"{share} no steering commands, so the actuator is taken to be as declared")
    recorded = summary["recorded"]
    if recorded and abs(recorded["certified_share"] - summary["certified_share"]) > _DIFFERENT:
        notes.append(
            "the keeper on the car certified another share of the steps: its parameters or its "
            "lane were different, or it had faults that a log does not show, such as late commands"
        )
