"""A road, whichever file it came from."""

from dataclasses import dataclass

import numpy as np

from riap_control.arrays import Array

MAX_POINTS = 1_000_000
MAX_COORDINATE = 1e8
MAX_WIDTH = 1000.0


@dataclass(frozen=True)
class Road:
    """(n, 2) arrays, point for point. The edges are None when the file has no widths."""

    centre: Array
    left: Array | None
    right: Array | None
    name: str
    speeds: Array | None = None
    """(n,), in m/s: the most from each point on. It is `inf` where there is no limit."""

    @property
    def widths(self) -> tuple[Array, Array] | None:
        """The distance from each point to the left edge and to the right."""
        if self.left is None or self.right is None:
            return None
        return np.hypot(*(self.left - self.centre).T), np.hypot(*(self.right - self.centre).T)


@dataclass(frozen=True)
class RoadFile:
    """A road, and how it was read."""

    road: Road
    format: str
    projection: str = ""
    """The PROJ definition that turned degrees into metres; empty if the file has metres."""
    columns: tuple[tuple[str, str], ...] = ()
    """Each quantity of a table, and the column that gave it."""
    map_lanes: tuple[Array, ...] = ()
    """The centre lines of all the lanes of a map."""


def make_road(
    name: str, centre: Array, widths: tuple[Array, Array] | None, speeds: Array | None = None
) -> Road:
    """`widths` are to the left and to the right. A speed of NaN keeps the limit before it."""
    if speeds is not None:
        last_known = np.maximum.accumulate(np.where(np.isnan(speeds), 0, np.arange(len(speeds))))
        speeds = np.where(np.isnan(speeds), np.inf, speeds)[last_known]
        speeds = speeds if np.isfinite(speeds).any() else None
    if widths is None:
        return Road(centre, None, None, name, speeds)
    left, right = widths
    normal = _normals(centre, reach=float(np.median(left + right)) / 4)
    edges = centre + left[:, None] * normal, centre - right[:, None] * normal
    return Road(centre, *edges, name, speeds)


def _normals(centre: Array, reach: float) -> Array:
    """Unit vectors to the left. Chords of ±`reach` ride over repeated and rounded points."""
    along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(centre, axis=0).T))])
    ahead, behind = along + reach, along - reach
    if (centre[0] == centre[-1]).all() and along[-1] > 4 * reach:  # a lap has no ends
        ahead, behind = ahead % along[-1], behind % along[-1]
    dx, dy = (np.interp(ahead, along, axis) - np.interp(behind, along, axis) for axis in centre.T)
    heading = np.arctan2(dy, dx)
    return np.column_stack([-np.sin(heading), np.cos(heading)])
