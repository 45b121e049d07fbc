"""Which lanes of a map lead from one point to another, with no change of lane."""

import cmath
import heapq
import warnings
from typing import NamedTuple

import numpy as np

from riap_control.errors import InputError
from riap_control.files.roads.lane_map import MapLane, nearest_on_segments
from riap_control.files.roads.options import Pair

MAX_DISTANCE = 10.0  # m from a given point to the edge of the nearest lane
_EQUALLY_NEAR = 0.05  # m; a point on the line between two lanes is in both
_OFF_CENTRE_COST = 3.0  # m of route for each metre from a lane's centre, where lanes overlap
_SAME_PLACE = 0.01  # m between the ends of a route that is a lap
_NEARLY_LONGEST = 0.9  # so that a two-way road is driven in its own direction, not its outer lane


class Route(NamedTuple):
    lanes: list[int]
    start: float
    """Metres into the first lane."""
    end: float
    """Metres into the last lane. A lap has its first lane only once, and ends where it starts."""
    closed: bool


class _Place(NamedTuple):
    along: float
    off_centre: float


def find_route(lanes: list[MapLane], start: Pair | None, goal: Pair | None) -> Route:
    """The shortest route; a lap if `goal` is `start`; and straight on if there is no goal."""
    if start is None:
        route = _straight_on(lanes, _longest_start(lanes), 0.0)
        if len(route.lanes) < len(lanes):
            warnings.warn(
                f"the longest way straight on is taken, over {len(route.lanes)} of the map's "
                f"{len(lanes)} lanes; choose a route with --from=X,Y --to=X,Y (in sim.road: "
                "FILE:from=X,Y,to=X,Y)",
                stacklevel=2,
            )
        return route
    starts = _places(lanes, start, "from")
    if goal is None:
        first = min(starts, key=lambda index: starts[index].off_centre)
        return _straight_on(lanes, first, starts[first].along)
    if abs(complex(*start) - complex(*goal)) < _SAME_PLACE:
        for first in sorted(starts, key=lambda index: starts[index].off_centre):
            here = {first: starts[first]}
            if lap := _shortest(lanes, here, here):
                return lap._replace(lanes=lap.lanes[:-1], closed=True)
    elif found := _shortest(lanes, starts, _places(lanes, goal, "to")):
        return found
    raise InputError(
        f"no route leads from {_text(start)} to {_text(goal)} without changing lanes or driving "
        "against the traffic; is each point in the lane that goes your way?"
    )


def _text(point: Pair) -> str:
    return f"{point[0]:.10g},{point[1]:.10g}"


def _places(lanes: list[MapLane], point: Pair, option: str) -> dict[int, _Place]:
    """The lanes that hold `point`, or else the nearest."""
    places, outside = {}, {}
    for index, lane in enumerate(lanes):
        distances, shares = nearest_on_segments(np.array([complex(*point)]), lane.centre)
        at = int(distances.argmin())
        along = lane.along[at] + shares[0, at] * (lane.along[at + 1] - lane.along[at])
        places[index] = _Place(float(along), float(distances[0, at]))
        outside[index] = max(distances[0, at] - abs(lane.left[at] - lane.right[at]) / 2, 0.0)
    least = min(outside.values())
    if least > MAX_DISTANCE:
        every = np.concatenate([lane.centre for lane in lanes])
        raise InputError(
            f"{option}={_text(point)} is {least:.0f} m from the nearest lane; the lanes span x "
            f"from {every.real.min():.0f} to {every.real.max():.0f} m and y from "
            f"{every.imag.min():.0f} to {every.imag.max():.0f} m"
        )
    return {index: places[index] for index in places if outside[index] <= least + _EQUALLY_NEAR}


def _shortest(
    lanes: list[MapLane], starts: dict[int, _Place], goals: dict[int, _Place]
) -> Route | None:
    """Dijkstra's search. The cost of a lane is that of the way to its start."""
    options: list[tuple[float, list[int]]] = []
    queue = []
    for index, start in starts.items():
        cost = _OFF_CENTRE_COST * start.off_centre - start.along
        if index in goals and goals[index].along > start.along + _SAME_PLACE:
            options.append((cost, [index]))
        # The complement marks the first lane, which a route may enter again later.
        queue += [(cost + lanes[index].length, after, ~index) for after in lanes[index].successors]
    heapq.heapify(queue)
    before: dict[int, int] = {}
    while queue:
        cost, index, previous = heapq.heappop(queue)
        if index in before:
            continue
        before[index] = previous
        if index in goals:
            back = [index]
            while back[-1] >= 0:
                back.append(before[back[-1]])
            options.append((cost, [~back[-1], *back[-2::-1]]))
        for after in lanes[index].successors:
            heapq.heappush(queue, (cost + lanes[index].length, after, index))
    if not options:
        return None

    def total(option: tuple[float, list[int]]) -> float:
        goal = goals[option[1][-1]]
        return option[0] + goal.along + _OFF_CENTRE_COST * goal.off_centre

    path = min(options, key=total)[1]
    return Route(path, starts[path[0]].along, goals[path[-1]].along, False)


def _straightest(lanes: list[MapLane], index: int) -> int | None:
    """The successor that turns least."""

    def turn(after: int) -> float:
        lane = lanes[after]
        first, last = (complex(lane.left[at] - lane.right[at]) for at in (0, -1))
        return abs(cmath.phase(last * first.conjugate()))

    return min(lanes[index].successors, key=turn, default=None)


def _straight_on(lanes: list[MapLane], first: int, along: float) -> Route:
    """Until the lanes end, or one would be driven twice."""
    path, index = {first: None}, _straightest(lanes, first)
    while index is not None and index not in path:
        path[index] = None
        index = _straightest(lanes, index)
    order = list(path)
    closed = index == first
    return Route(order, along, along if closed else lanes[order[-1]].length, closed)


def _longest_start(lanes: list[MapLane]) -> int:
    """The lane from which the way straight on is longest. A way into a lap ends at the lap."""
    reach: dict[int, float] = {}
    on_a_lap: set[int] = set()
    for first in range(len(lanes)):
        path: dict[int, None] = {}
        index: int | None = first
        while index is not None and index not in reach and index not in path:
            path[index] = None
            index = _straightest(lanes, index)
        order = list(path)
        if index in path:
            order, lap = order[: order.index(index)], order[order.index(index) :]
            on_a_lap.update(lap)
            reach.update(dict.fromkeys(lap, sum(lanes[member].length for member in lap)))
        rest = 0.0 if index is None or index in on_a_lap else reach[index]
        for member in reversed(order):
            rest = reach[member] = rest + lanes[member].length
    followers = {_straightest(lanes, index) for index in range(len(lanes))} - on_a_lap
    heads = [index for index in range(len(lanes)) if index not in followers]
    longest = max(reach[index] for index in heads)
    return next(index for index in heads if reach[index] >= _NEARLY_LONGEST * longest)
