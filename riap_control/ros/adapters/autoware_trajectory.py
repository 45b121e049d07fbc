"""Autoware's trajectories: the planner's as a lane with speeds, and our plan as a prediction.

Autoware describes the rear axle, and the keeper the centre of gravity. The messages are read and
written as CDR bytes, since rclpy would hold up the commands while it built each point's objects.
"""

import math
import struct
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from riap_control.arrays import Array
from riap_control.config.controller import Vehicle
from riap_control.errors import InputError
from riap_control.ros.io import cdr
from riap_control.vehicle.signals import Measurement, Tube

_SPACING = 0.35  # wheelbases between the lane's points, 1 m at full size
_PAST_STOP = 3.0  # wheelbases of lane after a stop, for the nose and the keeper's gap to the end
_LONGEST = 2000.0  # wheelbases; a planner's trajectory has about a hundred
_EARLY = 0.05  # m per m: of two passes near the car, the earlier is the present one
_PREVIEW = 1.5  # s, a little more than the car takes to answer a higher speed
_STOPPED = 1e-3  # m/s; Autoware's follower takes less for a stop

# One point from its pose on, and then the next point's time, which the last one lacks.
_POINT = [("position", "f8", 3), ("orientation", "f8", 4), ("speed", "f4"), ("rest", "f4", 5),
          ("next_time", "i4", 2)]  # fmt: skip
_LANE_POINT = np.dtype(
    [("position", "<f8", 3), ("orientation", "<f8", 4), ("velocities", "<u4", 2),
     ("twist", "<f8", 6), ("accelerations_and_time", "<u4", 3), ("next_transforms", "<u4")]
)  # fmt: skip


class Path(NamedTuple):
    """Points (n, 2), and the speed from each on."""

    points: Array
    speeds: Array

    @property
    def distances(self) -> Array:
        return np.append(0.0, np.hypot(*np.diff(self.points, axis=0).T).cumsum())

    def place_of(self, x: float, y: float) -> float:
        """The distance along it of the point beside (x, y)."""
        distances, offsets = self.distances, (x, y) - self.points[:-1]
        i = int((np.hypot(*offsets.T) + _EARLY * distances[:-1]).argmin())
        step = self.points[i + 1] - self.points[i]
        return float(distances[i] + offsets[i] @ step / max(math.hypot(*step), 1e-9))


def decode(data: bytes) -> Path:
    """An `autoware_planning_msgs/Trajectory`."""
    order = cdr.byte_order(data)
    layout = np.dtype(_POINT).newbyteorder(order)  # type: ignore[arg-type]
    try:
        offset = cdr.after_header(data, len(cdr.LITTLE_ENDIAN), order, 4)
        (count,) = struct.unpack_from(order + "I", data, offset)
    except struct.error:
        raise InputError("it is cut short") from None
    if count < 2:
        raise InputError("it has fewer than two points")
    offset += 4 + cdr.STAMP_SIZE
    offset += (len(cdr.LITTLE_ENDIAN) - offset) % 8
    data += bytes(cdr.STAMP_SIZE)
    spare = len(data) - offset - count * layout.itemsize
    if not 0 <= spare < 2 * cdr.STAMP_SIZE:
        raise InputError("its points are not laid out as in autoware_planning_msgs 1")
    points = np.frombuffer(data, layout, count, offset)
    return Path(points["position"][:, :2].astype(float), points["speed"].astype(float))


def as_lane(path: Path, car: Measurement, body: Vehicle) -> Path:
    """The same line, with each speed where the centre of gravity is as the rear axle meets it."""
    if not (np.isfinite(path.points).all() and np.isfinite(path.speeds).all()):
        raise InputError("it holds a value that is not finite")
    distances, spacing = path.distances, _SPACING * body.wheelbase
    if not spacing / 2 <= distances[-1] <= _LONGEST * body.wheelbase:
        raise InputError(f"it is {distances[-1]:.3g} m long")
    behind = body.rear_axle * math.cos(car.yaw), body.rear_axle * math.sin(car.yaw)
    here = path.place_of(car.x - behind[0], car.y - behind[1])
    first = min(int(distances.searchsorted(here)), len(distances) - 1)
    stop = _stop(path.speeds, first)
    if (path.speeds[first:stop] < 0).any():
        raise InputError("it reverses, and the keeper only drives forwards")

    # A point of the lane lies exactly on the stop.
    line = distances[stop] + body.rear_axle if stop < len(distances) else math.inf
    start, end = 0.0, distances[-1]
    if line < math.inf:
        start, end = line % spacing, max(end, line + _PAST_STOP * body.wheelbase)
    places = np.arange(start, end + 1e-9, spacing)
    speeds = np.zeros(len(places))
    if stop:
        ahead = slice(min(first, stop - 1), stop)  # Speeds behind the car are left-overs.
        at, limits = distances[ahead], np.abs(path.speeds[ahead])
        limits = _without_ramp(at - here, limits, body.wheelbase)
        speeds = np.interp(places, at + body.rear_axle, limits)
        # Where a fall ends between two points, its speed holds from the earlier.
        cells = (places.searchsorted(at + body.rear_axle, side="right") - 1).clip(0)
        floors = np.append(np.diff(limits) >= 0, False)
        np.minimum.at(speeds, cells[floors], limits[floors])
        speeds[places > line - spacing / 2] = 0.0
    return Path(_resampled(path.points, distances, places, spacing / 2), speeds)


def _stop(speeds: Array, first: int) -> int:
    """The first point of the stop that is next, or that the car is in; else the length."""
    moving = np.abs(speeds) >= _STOPPED
    if moving[first]:
        return first + int(np.append(moving[first:], False).argmin())
    return int(np.flatnonzero(np.append(True, moving[:first]))[-1])


def _without_ramp(ahead: Array, speeds: Array, wheelbase: float) -> Array:
    """A planner's speeds rise from the car's own. Taken as limits, they would hold it there."""
    rising = np.append(np.diff(speeds) > 0, False) & (ahead < wheelbase + _PREVIEW * speeds[0])
    top = int(rising.argmin())
    return np.concatenate([np.full(top, speeds[top]), speeds[top:]])


def _resampled(points: Array, distances: Array, places: Array, gap: float) -> Array:
    """On a spline through points about `gap` apart or more, and straight on past the last."""
    kept = [0]
    while (i := int(distances.searchsorted(distances[kept[-1]] + gap))) < len(distances):
        kept.append(i)
    kept[-1] = len(distances) - 1
    spline = CubicSpline(distances[kept], points[kept])
    inside = places.clip(max=distances[-1])
    return np.asarray(spline(inside) + (places - inside)[:, None] * spline(distances[-1], 1))


def encode_lane(lane: Path, time: float, frame: str) -> bytes:
    """A `trajectory_msgs/MultiDOFJointTrajectory`."""
    points = np.zeros(len(lane.speeds), _LANE_POINT)
    points["position"][:, :2], points["twist"][:, 0] = lane.points, lane.speeds
    points["orientation"][:, 3] = points["velocities"][:, 0] = points["next_transforms"] = 1
    start = cdr.pad(cdr.header(time, frame), 4) + struct.pack("<I", 1)
    start += cdr.pad(cdr.string("base_link"), 4) + struct.pack("<II", len(points), 1)
    return cdr.LITTLE_ENDIAN + cdr.pad(start, 8) + points.tobytes()[:-4]


class Prediction(NamedTuple):
    """Of the rear axle, from now on."""

    times: Array
    points: Array
    yaws: Array
    speeds: Array

    def encode(self, time: float, frame: str, height: float) -> bytes:
        """An `autoware_planning_msgs/Trajectory`."""
        points = np.zeros(len(self.times), np.dtype(_POINT).newbyteorder("<"))
        points["position"][:, :2], points["position"][:, 2] = self.points, height
        points["orientation"][:, 2] = np.sin(self.yaws / 2)
        points["orientation"][:, 3] = np.cos(self.yaws / 2)
        points["speed"] = self.speeds
        later = np.divmod(np.rint(self.times[1:] * 1e6).astype(np.int64) * 1000, 10**9)
        points["next_time"][:-1] = np.transpose(later)
        start = cdr.pad(cdr.header(time, frame), 4) + struct.pack("<IiI", len(points), 0, 0)
        return cdr.LITTLE_ENDIAN + cdr.pad(start, 8) + points.tobytes()[: -cdr.STAMP_SIZE]


def along_tube(tube: Tube, lane: Path, car: Measurement, body: Vehicle) -> Prediction:
    """The middle of a tube, which is given in the coordinates of `lane`."""
    spline = CubicSpline(lane.distances, lane.points @ (1, 1j))
    places = lane.place_of(car.x, car.y) + tube.progress - tube.progress[0]
    lateral, heading = ((tube.lower[:, :2] + tube.upper[:, :2]) / 2).T
    direction = np.angle(spline(places, 1))
    yaws = direction + heading
    axle = (
        spline(places) + 1j * lateral * np.exp(1j * direction) - body.rear_axle * np.exp(1j * yaws)
    )
    return Prediction(tube.time - tube.time[0], np.c_[axle.real, axle.imag], yaws, tube.speed)


def along_arc(times: Array, angle: float, car: Measurement, body: Vehicle) -> Prediction:
    """For want of a plan: the present speed, with the wheels held at `angle`."""
    turns = car.vx * times * math.tan(angle) / body.wheelbase
    chords = car.vx * times * np.sinc(turns / math.tau) * np.exp(0.5j * turns)
    axle = complex(car.x, car.y) + (chords - body.rear_axle) * np.exp(1j * car.yaw)
    speeds = np.full(len(times), car.vx)
    return Prediction(times, np.c_[axle.real, axle.imag], car.yaw + turns, speeds)
