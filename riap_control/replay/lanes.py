"""The lanes of a replay, each with the time from which it holds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.files.roads import Road
from riap_control.files.roads.lane_map import arc_length, as_pairs
from riap_control.replay.bag import LINES, BagContext, RecordedPath
from riap_control.replay.steps import Steps

_TOGETHER = 0.1  # s within which a centre line and its edges are one lane, as in `mpc_node`
_SPACING = 0.25  # wheelbases between the points of a driven path; the fit averages closer ones
_SHORTEST_LEG = 4.0  # wheelbases
_BREAK = 1.0  # wheelbases of one step that the speed does not explain, after which a new leg starts
_RUN_OUT = 30.0  # s of straight road after a driven path, so that no stop is planned at its end


class TimedRoad(NamedTuple):
    time: float
    road: Road


def recorded_lanes(context: BagContext, steps: Steps, config: Config) -> list[TimedRoad]:
    """The bag's lanes. If they are in another fixed frame, the poses of `steps` move into it."""
    frames = {path.frame for path in context.paths if path.frame and len(path.points)}
    if len(frames) > 1:
        raise InputError(f"its lanes are in several frames: {', '.join(sorted(frames))[:200]}")
    frame = frames.pop() if frames and context.frame else context.frame
    rides = frame != context.frame and context.body in context.transforms.ancestry(frame)
    if frame != context.frame and not rides:
        origin, turn = context.transforms.pose(context.frame, frame, steps.time, steps.clock)
        position = origin + (steps.signals["x"] + 1j * steps.signals["y"]) * np.exp(1j * turn)
        steps.signals.update(x=position.real, y=position.imag, yaw=steps.signals["yaw"] + turn)
        context.frame = frame
    # `lane_node` sends a road with speeds in both forms, under one stamp.
    twins = {path.stamp for path in context.paths if path.topic == "trajectory" and path.stamp}
    paths = [path for path in context.paths if path.topic != "lane" or path.stamp not in twins]
    times = steps.clock.times(np.array([path.arrived for path in paths])).tolist()
    lines: dict[str, Array | None] = dict.fromkeys(LINES)
    lanes: list[TimedRoad] = []
    for time, group in _together(times, paths):
        before = list(lines.values())
        for path in group:
            age = path.arrived - path.stamp if path.stamp else 0.0
            points = _placed(path, time - age, context, steps, config) if rides else path.points
            lines[path.topic if path.topic in LINES else "lane"] = points if len(points) else None
        centre, left, right = lines.values()
        if lanes and all(old is new for old, new in zip(before, lines.values(), strict=True)):
            lanes += [lanes[-1]._replace(time=time)] * (centre is not None)
        elif centre is not None:
            speeds = centre[:, 2] if centre.shape[1] > 2 else None
            lanes.append(TimedRoad(time, Road(centre[:, :2], left, right, "the bag's", speeds)))
    return lanes


def _together(
    times: list[float], paths: list[RecordedPath]
) -> Iterator[tuple[float, list[RecordedPath]]]:
    group: dict[str, RecordedPath] = {}
    start = last = -math.inf
    for time, path in zip(times, paths, strict=True):
        if group and (path.topic in group or time > start + _TOGETHER):
            yield last, list(group.values())
            group = {}
        start, last, group[path.topic] = start if group else time, time, path
    if group:
        yield last, list(group.values())


def _placed(
    path: RecordedPath, time: float, context: BagContext, steps: Steps, config: Config
) -> Array:
    """A path that was seen from the car at `time`, in the odometry's frame."""
    after = int(np.clip(np.searchsorted(steps.time, time), 1, len(steps.time) - 1))
    near = slice(after - 1, after + 1)
    x, y, yaw = (steps.signals[name][near] for name in ("x", "y", "yaw"))
    car, heading = (np.interp(time, steps.time[near], v) for v in (x + 1j * y, np.unwrap(yaw)))
    origin, turn = context.transforms.pose(path.frame, context.body, np.array([time]), steps.clock)
    on_body = origin + path.points[:, :2] @ [1, 1j] * np.exp(1j * turn)
    placed = car + (complex(*config.odometry.position) + on_body) * np.exp(1j * heading)
    return np.c_[as_pairs(placed), path.points[:, 2:]]


def driven_path(steps: Steps, config: Config) -> list[TimedRoad]:
    """A lane along each leg of forward driving. Reversing or a leap of the pose ends a leg."""
    wheelbase, signals = config.vehicle.wheelbase, steps.signals
    rows = np.flatnonzero(np.isfinite(signals["x"] + signals["y"] + signals["yaw"] + signals["vx"]))
    time, yaw, speed = steps.time[rows], signals["yaw"][rows], signals["vx"][rows]
    position = signals["x"][rows] + 1j * signals["y"][rows]
    headway = np.diff(time) * (speed[1:] + speed[:-1]) / 2
    unexplained = abs(np.diff(position) - headway * np.exp(1j * yaw[:-1]))
    breaks = np.flatnonzero(unexplained > _BREAK * wheelbase + abs(headway) / 2) + 1
    along = np.r_[0.0, np.cumsum(headway)]
    legs = []
    for part in np.split(np.arange(len(rows)), breaks):
        for kept in _forward_runs(along[part].tolist(), _SPACING * wheelbase):
            leg = part[kept]
            if arc_length(position[leg])[-1] >= _SHORTEST_LEG * wheelbase:
                points = _run_out(position[leg][::-1], 0.0, 0.0, wheelbase)[::-1]
                points = as_pairs(_run_out(points, speed[leg[-1]], speed[leg].max(), wheelbase))
                legs.append(TimedRoad(time[leg[0]], Road(points, None, None, "the driven path")))
    if not legs:
        raise InputError("has no lane, and the car hardly moves forward; give a lane with --road")
    return [legs[0]._replace(time=-math.inf), *legs[1:]]


def _forward_runs(along: list[float], spacing: float) -> Iterator[list[int]]:
    """The indices of points `spacing` apart, for each run in which `along` grows."""
    kept = [0]
    for index, distance in enumerate(along):
        if distance >= along[kept[-1]] + spacing:
            kept.append(index)
        elif distance < along[kept[-1]] - spacing:
            yield kept
            kept = [index]
    if along:
        yield kept


def _run_out(points: np.ndarray, speed: float, top: float, wheelbase: float) -> np.ndarray:
    """`points`, and then a road whose last bend eases into a straight. `speed` is the last."""
    reach = min(round(2 / _SPACING), (len(points) - 1) // 2) or 1
    older, newer = np.diff(points[[max(-1 - 2 * reach, -len(points)), -1 - reach, -1]])
    turn = float(np.angle(newer * older.conjugate()))
    step, easing = max(abs(points[-1] - points[-2]), _SPACING * wheelbase), 4 * wheelbase + speed
    along = np.arange(step / 2, _RUN_OUT * top + 10 * wheelbase, step)
    heading = turn / 2 + turn / abs(newer) * easing * -np.expm1(-along / easing)
    onward = np.cumsum(step * np.exp(1j * heading)) * newer / abs(newer)
    return np.r_[points, points[-1] + onward]
