"""A camera's lane: the stretch ahead of the car, less exact with distance, and often renewed."""

import cmath
import math

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.files.roads import Road
from riap_control.sim.noise import BoundedNoise
from riap_control.sim.traits import Stream, true_traits
from riap_control.sim.truth import Truth
from riap_control.vehicle.lane import Lane

_BEHIND = 2.0  # wheelbases of lane that are remembered behind the car, to cover its rear wheels
_SPACING = 0.5  # wheelbases between points
_MOST_OF_A_LAP = 0.75  # more than this would look like a closed lane

View = tuple[Array, Array | None, Array | None, Array | None]
"""The centre, the left and right edges, and the speeds, as `set_lane` takes them."""


class Camera:
    """Sees the lane from the true car, and places it in the map by the localiser's pose.

    So the localiser's slow error is in the lane too, and cancels. Each view has a fresh error: 0
    at the car, within `sim.camera_error` at the far end, and between a line and a parabola.
    """

    def __init__(self, config: Config, road: Road, lane: Lane) -> None:
        sim, wheelbase = true_traits(config), config.vehicle.wheelbase
        if sim.camera_range < wheelbase:
            raise InputError(
                f"sim.camera_range: must be 0, or at least a wheelbase, {wheelbase:g} m"
            )
        self._road, self._lane, self._interval = road, lane, 1 / sim.camera_rate
        self._behind, self._spacing = _BEHIND * wheelbase, _SPACING * wheelbase
        self._range = sim.camera_range
        self._most = _MOST_OF_A_LAP * lane.length if lane.closed else math.inf
        self._end = math.inf if lane.closed or config.lane.open_end else lane.length
        self._errors = BoundedNoise([sim.camera_error, 1.0], (sim.seed, Stream.CAMERA), sim.extreme)
        self._due = 0.0
        self._progress: float | None = None
        self._limits = _speed_limits(road, lane)

    def view(self, truth: Truth, believed: tuple[float, float, float]) -> View | None:
        """The lane if one is due, given the pose at which the localiser believes the car to be."""
        if truth.time < self._due - 1e-6:
            return None
        self._due = (math.floor(truth.time / self._interval + 1e-6) + 1) * self._interval
        here = self._progress = self._lane.project(
            truth.x, truth.y, truth.yaw, self._progress
        ).progress
        first = min(here, self._end) - self._behind
        last = min(here + self._range, self._end, first + self._most)
        along = np.linspace(first, last, math.ceil((last - first) / self._spacing) + 1)
        speeds = self._speeds(along)
        far_error, shape = self._errors.draw()
        share = np.maximum(along - here, 0.0) / self._range
        error = far_error * share * (share + (1 - share) * (1 + shape) / 2)
        x, y, heading = self._lane.pose(along)
        seen, leftward = x + 1j * y - complex(truth.x, truth.y), 1j * np.exp(1j * heading)
        origin, turn = complex(*believed[:2]), cmath.exp(1j * (believed[2] - truth.yaw))

        def line(aside: Array) -> Array:
            points = origin + turn * (seen + aside * leftward)
            return np.column_stack([points.real, points.imag])

        left, right = self._lane.edges(along)
        return (
            line(error),
            None if self._road.left is None else line(error + left),
            None if self._road.right is None else line(error - right),
            speeds,
        )

    def _speeds(self, along: Array) -> Array | None:
        """The road's limit from each point on. Moves one of `along` onto a stop line."""
        if self._limits is None:
            return None
        starts, limits = self._limits
        lap = along[0] // self._lane.length * self._lane.length if self._lane.closed else 0.0
        index = np.maximum(np.searchsorted(starts, along - lap, "right") - 1, 0)
        speeds = limits[index]
        for point in np.flatnonzero(np.diff(index)):
            passed = slice(index[point] + 1, index[point + 1] + 1)
            if (least := limits[passed].min()) < speeds[point]:
                speeds[point] = least
                if least == 0 and point and speeds[point - 1]:  # a stop line must not move
                    along[point] = lap + starts[passed][limits[passed].argmin()]
        return speeds


def _speed_limits(road: Road, lane: Lane) -> tuple[Array, Array] | None:
    """Where along the lane each of the road's speeds begins, and its value; two laps of a lap."""
    speeds = getattr(road, "speeds", None)
    if speeds is None:
        return None
    points = np.vstack([road.centre, road.centre[:1]]) if lane.closed else road.centre
    along = np.r_[0.0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
    starts = (along * lane.length / along[-1])[: len(speeds)]
    if lane.closed:
        return np.r_[starts, starts + lane.length], np.tile(speeds, 2)
    return starts, np.asarray(speeds, dtype=float)
