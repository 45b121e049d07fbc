"""From the lanes of a route to one road, whose edges stay inside the map's."""

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.roads.lane_map import (
    MapLane,
    Points,
    as_pairs,
    nearest_on_segments,
    spacing_for,
)
from riap_control.files.roads.road import MAX_COORDINATE, MAX_POINTS, MAX_WIDTH, Road, make_road
from riap_control.files.roads.routing import Route

_SMOOTHING = 9  # points, or two lane widths: it rounds a polyline's corners and keeps an arc
_CLOSEST = 0.1  # spacings between two points that are both kept
_REACH = 2.0  # lane widths along the route, within which an edge belongs to a point
_CHUNK = 16  # points whose widths are found together
_LEAST_WIDTH = 1e-3  # m, where a lane tapers to nothing; a road file needs widths above 0


def road_along(lanes: list[MapLane], route: Route, name: str, smooth: bool) -> Road:
    """`smooth` is for maps whose lanes are polylines, with a kink at each vertex."""
    chain = [lanes[index] for index in route.lanes]
    start, length = route.start, sum(lane.length for lane in chain)
    end = start + length if route.closed else length - chain[-1].length + route.end
    if route.closed:  # a lap before and after gives its ends the same neighbours as any point
        chain, start, end = chain * 3, start + length, end + length
    centre, left, right, speeds = (
        np.concatenate([getattr(lane, part) for lane in chain])
        for part in ("centre", "left", "right", "speeds")
    )
    # The small gaps between lanes do not count, so that `start` and `end` keep their meaning.
    offsets = np.cumsum([0.0, *(lane.length for lane in chain[:-1])])
    along = np.concatenate([lane.along + at for lane, at in zip(chain, offsets, strict=True)])
    width = float(np.median(abs(left - right)))
    spacing = spacing_for(width)
    if not (abs(centre).max() <= MAX_COORDINATE and abs(left - right).max() <= MAX_WIDTH):
        raise InputError(f"the route is over {MAX_WIDTH:g} m wide or {MAX_COORDINATE:g} m away")
    if end - start < spacing:
        raise InputError(f"the route is only {end - start:.2f} m long")
    if (end - start) / spacing > MAX_POINTS:
        raise InputError(f"the route has more than the limit of {MAX_POINTS:,} points")
    if smooth:
        stations = np.linspace(start, end, round((end - start) / spacing) + 1)
        points = _smoothed(np.interp(stations, along, centre), route.closed)
    else:
        stations = _thinned(along, start, end, _CLOSEST * spacing)
        points = np.interp(stations, along, centre)
    if route.closed:
        points[-1] = points[0]
    reach = _REACH * width
    widths = (
        _room(stations, points, along, left, reach),
        _room(stations, points, along, right, reach),
    )
    return make_road(name, as_pairs(points), widths, _limits(stations, along, speeds))


def _thinned(along: Array, start: float, end: float, least: float) -> Array:
    kept = [start]
    for station in along[(along > start) & (along < end - least)].tolist():
        if station - kept[-1] >= least:
            kept.append(station)
    return np.array([*kept, end])


def _smoothed(points: Points, closed: bool) -> Points:
    from scipy.signal import savgol_filter

    if len(points) <= _SMOOTHING:
        return points
    local = as_pairs(points[: len(points) - closed] - points[0])
    local = savgol_filter(local, _SMOOTHING, 3, axis=0, mode="wrap" if closed else "interp")
    smooth = local @ [1, 1j] + points[0]
    return np.r_[smooth, smooth[0]] if closed else smooth


def _room(stations: Array, points: Points, along: Array, edge: Points, reach: float) -> Array:
    """The distance to `edge` from the two segments at each point, so no corner is cut."""
    room = np.empty(len(points) - 1)
    for first in range(0, len(room), _CHUNK):
        line = points[first : first + _CHUNK + 1]
        low, high = np.searchsorted(
            along, [stations[first] - reach, stations[first + len(line) - 1] + reach]
        )
        near = edge[max(low - 1, 0) : high + 1]
        from_points = nearest_on_segments(line, near)[0].min(axis=1)
        from_corners = nearest_on_segments(near, line)[0].min(axis=0)
        room[first : first + _CHUNK] = np.min([from_points[:-1], from_points[1:], from_corners], 0)
    return np.maximum(np.minimum(np.r_[room[0], room], np.r_[room, room[-1]]), _LEAST_WIDTH)


def _limits(stations: Array, along: Array, speeds: Array) -> Array:
    """The lowest limit between each station and the next."""
    has_length = np.r_[np.diff(along) > 1e-9, False]
    along, speeds = along[has_length], speeds[has_length]
    first = np.maximum(np.searchsorted(along, stations + 1e-6) - 1, 0)
    last = np.maximum(np.searchsorted(along, stations[1:] - 1e-6) - 1, 0)
    between = np.fmin(np.fmin.reduceat(speeds, first)[:-1], speeds[last])
    return np.r_[between, between[-1]]
