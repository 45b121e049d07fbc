"""The record of a drive, from `drive` or from ROS topics, in bounded memory."""

import math
from typing import Any, Generic, TypeVar

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.files.roads import Road
from riap_control.sim.edges import EdgeJudge
from riap_control.sim.score import Score
from riap_control.sim.timeline import Timeline
from riap_control.sim.truth import Truth
from riap_control.sim.weave import WeaveDetector
from riap_control.vehicle.lane import Lane, fit_lane
from riap_control.vehicle.signals import Output, Tube

SUMMARY_VERSION = 1
COLUMNS = (
    "time", "x", "y", "progress", "lateral_error", "clearance", "speed", "lateral_acceleration",
    "steering_angle", "true_front", "true_rear", "steering_command", "certified", "front_low",
    "front_high", "rear_low", "rear_high", "tube_low", "tube_high",
)  # fmt: skip
_MOST_TUBES = 256
_T = TypeVar("_T")


class Thinned(Generic[_T]):
    """At most `capacity` evenly spaced items of a stream of any length."""

    def __init__(self, capacity: int) -> None:
        self.items: list[_T] = []
        self._capacity, self._stride, self._seen = capacity, 1, -1

    def wants_next(self) -> bool:
        """Call once for each item of the stream, and append it to `items` if the answer is yes."""
        self._seen += 1
        if len(self.items) >= self._capacity:
            self.items, self._stride = self.items[::2], 2 * self._stride
        return self._seen % self._stride == 0


class Trace:
    """Scores every step exactly, and keeps a timeline and a sample of tubes for the report."""

    def __init__(self, config: Config, road: Road, lane: Lane | None = None) -> None:
        self.config, self.road = config, road
        lines, speeds = (road.centre, road.left, road.right), getattr(road, "speeds", None)
        self.lane = lane or fit_lane(*lines, config=config, speeds=speeds)
        self.score = self._new_score()
        self.timeline = Timeline(config.control.period)
        self.end = ""
        """Why the drive ended."""
        self.progress: float | None = None
        self.clearance = math.inf
        """Where the car was at the last step."""
        self.lane_changes = 0
        self._judge = EdgeJudge(road, config, self.lane.closed)
        self._weave = WeaveDetector(config.vehicle.wheelbase)
        self._rows: Thinned[tuple[float, ...]] = Thinned(4096)
        self._tubes: Thinned[tuple[float, Tube]] = Thinned(_MOST_TUBES)

    def change_lane(self, road: Road, lane: Lane) -> None:
        """Score against this lane from now on. The tubes along the old one are dropped."""
        self.lane, self.progress, self.lane_changes = lane, None, self.lane_changes + 1
        self._judge = EdgeJudge(road, self.config, lane.closed)
        self._tubes = Thinned(_MOST_TUBES)

    def record(
        self,
        truth: Truth,
        out: Output | None = None,
        step_time: float | None = None,
        held: bool = False,
        applied: float | None = None,
    ) -> None:
        """Add one control step: the true state, and the controller's answer to it.

        `held` says that the controller was told not to replan, so its earlier tube still binds it.
        `applied` is the steering command that the car got, if that is not the controller's.
        """
        where = self.lane.project(truth.x, truth.y, truth.yaw, self.progress)
        self.progress = where.progress
        self.clearance = self._judge.clearance(truth.x, truth.y, truth.yaw)
        error, angle = where.lateral_error, truth.steering_angle - truth.steering_error
        state = [error, where.heading_error, truth.vy, truth.yaw_rate, angle]
        self.score.add(truth, np.array(state), self.clearance, out, held)
        demand = truth.vx**2 * float(self.lane.curvature(where.progress))
        self._weave.add(truth.time, error, truth.ay, demand)
        if step_time is not None:
            self.score.add_step_time(step_time)
        row = (
            truth.time, truth.x, truth.y, where.progress, error, self.clearance, truth.vx, truth.ay,
            truth.steering_angle, *(truth.stiffness or (math.nan, math.nan)), *_answer(out),
        )  # fmt: skip
        if self._rows.wants_next():
            self._rows.items.append(row)
        signals = dict(zip(COLUMNS, row, strict=True))
        signals["longitudinal_acceleration"] = self.score.acceleration
        signals["lane_heading"] = truth.yaw - where.heading_error
        signals["left"], signals["right"] = map(float, self.lane.edges(where.progress))
        signals["steering_applied"] = math.nan if applied is None else applied
        self.timeline.add(signals, out)
        if out is not None and out.tube is not None and self._tubes.wants_next():
            self._tubes.items.append((where.progress, _copy(out.tube)))

    def columns(self) -> dict[str, Array]:
        """The sampled steps by name. `tube_low` and `tube_high` bound the tube's lateral error."""
        table = np.array(self._rows.items, dtype=float).reshape(-1, len(COLUMNS))
        return dict(zip(COLUMNS, table.T, strict=True))

    @property
    def tubes(self) -> list[tuple[float, Tube]]:
        """The sampled tubes, each with the car's progress when it was predicted."""
        return self._tubes.items

    def summary(self) -> dict[str, Any]:
        """The figures of the whole drive, ready for JSON."""
        about = {"road": self.road.name, "end": self.end, "version": SUMMARY_VERSION}
        return {**self.score.summary(), "weave": self._weave.longest, **about}

    def _new_score(self) -> Score:
        return Score()


def _answer(out: Output | None) -> tuple[float, ...]:
    if out is None:
        return (math.nan, 0.0) + (math.nan,) * 6
    reach = (math.nan, math.nan)
    if out.tube is not None and out.certified:
        reach = (float(out.tube.lower[:, 0].min()), float(out.tube.upper[:, 0].max()))
    return (out.steering_angle, out.certified, *np.ravel(out.stiffness).tolist(), *reach)


def _copy(tube: Tube) -> Tube:
    """The arrays may be views of a large buffer, or of one that is used again."""
    return Tube(*map(np.array, (tube.time, tube.lower, tube.upper, tube.progress, tube.speed)))
