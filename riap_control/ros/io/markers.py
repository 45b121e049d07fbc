"""What RViz shows. Points are relative to the car, since RViz draws them in single precision."""

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import NDArray
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.ros.io.messages import quaternion
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.model.band import OPEN, vertices
from riap_control.vehicle.signals import Measurement, Tube

Colour = tuple[float, float, float, float]
GREEN, AMBER, RED = (0.1, 0.85, 0.2, 1.0), (1.0, 0.7, 0.0, 1.0), (1.0, 0.15, 0.1, 1.0)
_BLUE = (0.2, 0.5, 1.0, 0.6)
_WHITE, _GREY = (1.0, 1.0, 1.0, 1.0), (0.6, 0.6, 0.6, 1.0)
NAMES = (
    "tube", "terminal_set", "left_edge", "right_edge", "car", "prior", "theta", "status", "promise",
    "stop",
)  # fmt: skip
_MOST_POINTS = 61


class Scene:
    """One picture around the car. Whatever is not drawn is deleted from the last one."""

    def __init__(self, config: Config, frame: str, car: Measurement) -> None:
        self._config, self._frame, self._car = config, frame, car
        self._size = config.vehicle.wheelbase
        self._markers: dict[str, Marker] = {}

    def message(self) -> MarkerArray:
        markers = [self._markers.get(name) or Marker(action=Marker.DELETE) for name in NAMES]
        for name, marker in zip(NAMES, markers, strict=True):
            marker.ns, marker.header.frame_id = name, self._frame
            marker.lifetime.sec = 2  # so that no certificate outlives the monitor
        return MarkerArray(markers=markers)

    def draw_edges(self, lane: Lane, progress: float, stop: Tube | None = None) -> None:
        """They reach past the tube, and past the `stop` if there is one."""
        reach = max(self._config.speed.target * self._config.control.horizon, 10 * self._size)
        start, end = progress - reach / 4, progress + 1.5 * reach
        if stop is not None:
            end = max(end, self._along(stop, progress)[-1] + reach / 4)
        if not lane.closed:
            start, end = np.clip([start, end], 0, lane.length)
        along = np.linspace(start, end, _MOST_POINTS)
        left, right = lane.edges(along)
        self._line("left_edge", self._beside(lane, along, left), _WHITE)
        self._line("right_edge", self._beside(lane, along, -right), _WHITE)

    def draw_tube(self, lane: Lane, tube: Tube, progress: float, terminal: Array | None) -> None:
        """Where the centre of gravity may be. `progress` is the car's at the tube's start."""
        along = self._along(tube, progress)
        shown, low, high = _sections(tube)
        if len(shown) > 1 and np.isfinite([low, high]).all():
            marker = self._band("tube", lane, along[shown], low, high)
            shares = np.linspace(0, 1, len(shown)).tolist()
            colours = [ColorRGBA(r=1.0 - share, g=share, a=0.85) for share in shares]
            marker.colors = [colours[index // 2] for index in _triangles(len(shown))]
        if terminal is not None and np.isfinite(terminal[0]).all():
            beyond = along[-1] + np.linspace(0, 3 * self._size, 4)
            marker = self._band("terminal_set", lane, beyond, *terminal[0])
            marker.color = ColorRGBA(g=1.0, a=0.5)

    def draw_stop(self, lane: Lane, stop: Tube, progress: float) -> None:
        """The verified stop, under the tube that is its start, and a line where it ends."""
        shown, low, high = _sections(stop)
        if len(shown) > 1 and np.isfinite([low, high]).all():
            marker = self._band("stop", lane, self._along(stop, progress)[shown], low, high)
            marker.color, marker.pose.position.z = _rgba(_BLUE), -0.01 * self._size
        self.draw_promise(lane, stop, progress, stop.time[-1], GREEN)

    def draw_promise(
        self, lane: Lane, tube: Tube, progress: float, until: float, colour: Colour
    ) -> None:
        """A line across the lane, where the car will be when the proof ends at the time `until`."""
        reached = np.interp([until], tube.time, self._along(tube, progress))
        left, right = lane.edges(reached)
        self._line("promise", self._beside(lane, reached.repeat(2), np.r_[left, -right]), colour)

    def draw_car(self, colour: Colour) -> None:
        car = self._config.vehicle
        marker = self._add("car", Marker.LINE_STRIP, colour)
        corners = _rectangle(np.array([[-car.rear_axle, car.front_axle], [-0.5, 0.5]]))
        marker.points = _points(corners * [1, car.width])
        marker.pose.orientation = quaternion(self._car.yaw)

    def draw_theta(self, theta: Array, prior: Array, ratio: tuple[float, float] = OPEN) -> None:
        """Θ̂ inside the prior, on a panel beside the car: front along x, rear along y."""
        middle = prior.mean(axis=1)
        shapes = (("prior", vertices(prior, OPEN), _GREY), ("theta", vertices(theta, ratio), GREEN))
        for name, shape, colour in shapes:
            corners = (np.vstack([shape, shape[0]]) / middle - 1) * 2.5 + (0, -2.5)
            self._line(name, corners * self._size, colour)
            self._markers[name].pose.orientation = quaternion(self._car.yaw)

    def draw_text(self, text: str, colour: Colour) -> None:
        marker = self._add("status", Marker.TEXT_VIEW_FACING, colour)
        marker.text, marker.scale.z = text, 0.3 * self._size
        marker.pose.position.z = 1.5 * self._size

    def _along(self, tube: Tube, progress: float) -> Array:
        along = progress + tube.progress - tube.progress[0]
        if np.isfinite(along).all():
            return along
        return progress + self._car.vx * (tube.time - tube.time[0])

    def _add(self, name: str, kind: int, colour: Colour) -> Marker:
        marker = self._markers[name] = Marker(type=kind, action=Marker.ADD)
        marker.pose.position.x, marker.pose.position.y = float(self._car.x), float(self._car.y)
        marker.color = _rgba(colour)
        if kind == Marker.LINE_STRIP:
            marker.scale.x = 0.04 * self._size
        return marker

    def _line(self, name: str, points: Array, colour: Colour) -> None:
        self._add(name, Marker.LINE_STRIP, colour).points = _points(points)

    def _band(self, name: str, lane: Lane, along: Array, low: Array, high: Array) -> Marker:
        sides = np.stack([self._beside(lane, along, high), self._beside(lane, along, low)], axis=1)
        corners = _points(sides.reshape(-1, 2))
        marker = self._add(name, Marker.TRIANGLE_LIST, _WHITE)
        marker.scale.x = marker.scale.y = marker.scale.z = 1.0
        marker.points = [corners[index] for index in _triangles(len(along))]
        return marker

    def _beside(self, lane: Lane, along: Array, offset: Array) -> Array:
        x, y, heading = lane.pose(along)
        return np.column_stack(
            [x - self._car.x - offset * np.sin(heading), y - self._car.y + offset * np.cos(heading)]
        )


def _rgba(colour: Colour) -> ColorRGBA:
    return ColorRGBA(**dict(zip("rgba", colour, strict=True)))


def _sections(tube: Tube) -> tuple[NDArray[np.int_], Array, Array]:
    """The steps that are drawn, and at each the bounds of all the steps up to its neighbours."""
    shown = np.unique(np.linspace(0, len(tube.time) - 1, _MOST_POINTS // 2 + 1).astype(int))
    return shown, _envelope(tube.lower[:, 0], shown), -_envelope(-tube.upper[:, 0], shown)


def _envelope(values: Array, shown: NDArray[np.int_]) -> Array:
    """At each shown index, the least of its value and of the values that are skipped beside it."""
    before, after = np.r_[0, shown[:-1] + 1], np.r_[shown[1:], shown[-1] + 1]
    return np.array([values[a:b].min() for a, b in zip(before, after, strict=True)])


def _triangles(sections: int) -> list[int]:
    """Anticlockwise, over corners that are numbered left, right, left, right, ..."""
    return [2 * i + corner for i in range(sections - 1) for corner in (0, 1, 2, 1, 3, 2)]


def _rectangle(box: Array) -> Array:
    return np.column_stack([box[0, [0, 1, 1, 0, 0]], box[1, [0, 0, 1, 1, 0]]])


def _points(points: Array) -> list[Point]:
    return [Point(x=x, y=y) for x, y in points.tolist()]
