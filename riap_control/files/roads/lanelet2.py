"""Lanelet2 maps, as its own tools and Autoware's write them."""

import math
import re
import warnings
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import cKDTree

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files import units
from riap_control.files.roads.lane_map import (
    MapLane,
    Points,
    SampleBudget,
    arc_length,
    as_pairs,
    spacing_for,
)
from riap_control.files.roads.markup import number, to_number
from riap_control.files.roads.options import Pair, RoadOptions
from riap_control.files.roads.projection import project

_FOR_CARS = ("road", "highway", "play_street", "exit")
_YES, _NO = ("yes", "true", "1"), ("no", "false", "0")
_SAME_POINT = 0.05  # m between the ends of two bounds that join, where a map repeats its nodes
_MOST_SUCCESSORS = 16
_MARGIN = 1e-3  # degrees, about 100 m, around a map's nodes
_SPEED = re.compile(r"\s*(\d{1,4}(?:[.,]\d{1,20})?)\s*([a-zA-Z/]*)\s*")


@dataclass(frozen=True)
class Lanelet2Map:
    lanes: list[MapLane]
    projection: str
    options: RoadOptions
    """With the ends of the route in metres."""


def read_lanelet2(root: Element, options: RoadOptions) -> Lanelet2Map:
    """The lanelets that a car may drive."""
    nodes, ways, relations = (_by_id(root, kind) for kind in ("node", "way", "relation"))
    lanelets = {key: item for key, item in relations.items() if _is_for_cars(_tags(item))}
    if not lanelets:
        raise InputError(
            "has no lanelets for cars; a plain OpenStreetMap file has no lanes to read"
        )
    positions, projection, options = _positions(nodes, options)
    lanes, budget, unread = [], SampleBudget(), []
    for key, lanelet in lanelets.items():
        try:
            left, right, centre = (
                _line(lanelet, role, ways, positions) for role in ("left", "right", "centerline")
            )
            if left is None or right is None:
                raise InputError("needs a left and a right bound")
            speed = _speed_limit(lanelet, relations)
            lanes.append(_lane(left, right, centre, math.nan if speed is None else speed, budget))
        except InputError as error:
            raise InputError(f"lanelet {key[:40]}: {error}") from None
        if speed is None:
            unread.append(key)
        if _tags(lanelet).get("one_way") in _NO:
            lanes.append(lanes[-1].reversed())
    if unread:
        names = ", ".join(unread)[:100]
        warnings.warn(f"the speed limit of lanelet {names} is not understood", stacklevel=2)
    _link(lanes)
    return Lanelet2Map(lanes, projection, options)


def _by_id(root: Element, kind: str) -> dict[str, Element]:
    """JOSM keeps deleted elements in the file."""
    return {
        item.get("id", ""): item for item in root.findall(kind) if item.get("action") != "delete"
    }


def _tags(element: Element) -> dict[str, str]:
    return {tag.get("k", ""): tag.get("v", "") for tag in element.findall("tag")}


def _is_for_cars(tags: dict[str, str]) -> bool:
    if tags.get("type") != "lanelet":
        return False
    if any(key.startswith("participant:") for key in tags):
        return tags.get("participant:vehicle:car", tags.get("participant:vehicle")) in _YES
    return tags.get("subtype", "road") in _FOR_CARS


def _positions(
    nodes: dict[str, Element], options: RoadOptions
) -> tuple[dict[str, complex], str, RoadOptions]:
    """Autoware's `local_x` and `local_y` if every node has them, or else projected degrees."""
    tags = {key: _tags(node) for key, node in nodes.items()}
    is_local = all("local_x" in own and "local_y" in own for own in tags.values())
    is_local &= not (nodes and (options.origin or options.crs))
    values = np.empty((len(nodes), 2))
    for index, (key, node) in enumerate(nodes.items()):
        try:
            if is_local:
                values[index] = [to_number(tags[key][k], k) for k in ("local_x", "local_y")]
            else:
                values[index] = number(node, "lat"), number(node, "lon")
        except InputError as error:
            raise InputError(f"node {key[:40]}: {error}") from None
    projection, names = "", list(nodes)
    if not is_local:
        if any("local_x" in own for own in tags.values()) and not (options.origin or options.crs):
            warnings.warn("not every node has local_x and local_y, so none are used", stacklevel=2)
        start, goal = (_in_metres(end, values, options) for end in (options.start, options.goal))
        values, projection = project(values, options, lambda index: f"node {names[index][:40]}")
        options = replace(options, start=start, goal=goal)
    return dict(zip(names, (values @ [1, 1j]).tolist(), strict=True)), projection, options


def _in_metres(point: Pair | None, degrees: Array, options: RoadOptions) -> Pair | None:
    """An end of the route is a latitude and a longitude if, as such, it lies on the map."""
    if point is None:
        return None
    if (point < degrees.min(axis=0) - _MARGIN).any() or (
        point > degrees.max(axis=0) + _MARGIN
    ).any():
        return point
    x, y = project(np.array([degrees[0], point]), options, lambda _: "the route")[0][1]
    return float(x), float(y)


def _line(
    lanelet: Element, role: str, ways: dict[str, Element], positions: dict[str, complex]
) -> Points | None:
    names = [m.get("ref", "") for m in lanelet.findall("member") if m.get("role") == role]
    if not names:
        return None
    if len(names) > 1:
        raise InputError(f"has {len(names)} ways in the role {role}, and may have one")
    try:
        points = np.array([positions[nd.get("ref", "")] for nd in ways[names[0]].findall("nd")])
    except KeyError as error:
        raise InputError(f"needs the way or node {str(error)[:40]}, which is missing") from None
    if len(points) < 2 or (points == points[0]).all():
        raise InputError(f"its way {names[0][:40]} has fewer than 2 different points")
    return points


def _speed_limit(lanelet: Element, relations: dict[str, Element]) -> float | None:
    """In m/s. NaN if the lanelet has none, and None if it has one that cannot be read."""
    texts = [_tags(lanelet).get("speed_limit")]
    for member in lanelet.findall("member"):
        rule = relations.get(member.get("ref", "")) if member.get("type") == "relation" else None
        if rule is not None and (tags := _tags(rule)).get("subtype") == "speed_limit":
            texts.append(tags.get("sign_type", ""))
    stated = [text for text in texts if text is not None]
    limits = [
        float(match[1].replace(",", ".")) * scale
        for match in map(_SPEED.fullmatch, stated)
        if match and (scale := units.scale(match[2] or "km/h", "speed"))
    ]
    return min(limits) if limits else None if stated else math.nan


def _lane(
    left: Points, right: Points, centre: Points | None, speed: float, budget: SampleBudget
) -> MapLane:
    """Ways are shared and run either way: the driving direction has the left bound on its left."""
    right = _same_way(right, left)
    outline = np.r_[right, left[::-1]] - left[0]
    area = (outline.conj() * np.roll(outline, -1)).imag.sum() / 2
    if area < 0:
        left, right = left[::-1], right[::-1]
    spacing = spacing_for(2 * abs(area) / (arc_length(left)[-1] + arc_length(right)[-1]))
    left, right = _subdivided(left, spacing, budget), _subdivided(right, spacing, budget)
    on_left, on_right = _side_by_side(left, right)
    left, right = left[on_left], right[on_right]
    middle = (left + right) / 2
    if centre is not None:
        centre = _subdivided(_same_way(centre, middle), spacing, budget)
        on_centre, on_middle = _side_by_side(centre, middle)
        middle, left, right = centre[on_centre], left[on_middle], right[on_middle]
    return MapLane(middle, left, right, np.full(len(middle), speed))


def _same_way(line: Points, model: Points) -> Points:
    """`line` or its reverse, whichever keeps nearer to `model` from end to end."""
    shares = np.linspace(0, 1, 5)
    own, other = (
        np.interp(shares * along[-1], along, points)
        for points, along in ((line, arc_length(line)), (model, arc_length(model)))
    )
    return line if abs(own - other).sum() <= abs(own[::-1] - other).sum() else line[::-1]


def _subdivided(line: Points, spacing: float, budget: SampleBudget) -> Points:
    """The same polyline, with all its vertices and no segment longer than `spacing`."""
    vertices = np.r_[0, np.cumsum(np.maximum(np.ceil(abs(np.diff(line)) / spacing), 1))]
    return np.interp(np.arange(budget.take(vertices[-1] + 1)), vertices, line)


def _side_by_side(one: Points, other: Points) -> tuple[list[int], list[int]]:
    """Indices that walk along both lines, always by the step that keeps them nearer together."""
    a, b = one.tolist(), other.tolist()
    i = j = 0
    on_one, on_other = [0], [0]
    for _ in range(len(a) + len(b) - 2):
        if j + 1 == len(b) or (i + 1 < len(a) and abs(a[i + 1] - b[j]) <= abs(a[i] - b[j + 1])):
            i += 1
        else:
            j += 1
        on_one.append(i)
        on_other.append(j)
    return on_one, on_other


def _link(lanes: list[MapLane]) -> None:
    """A lanelet follows another if both its bounds start where the other's end."""
    starts, ends = (
        as_pairs(np.ravel([(lane.left[at], lane.right[at]) for lane in lanes])).reshape(-1, 4)
        for at in (0, -1)
    )
    _, found = cKDTree(starts).query(ends, _MOST_SUCCESSORS, distance_upper_bound=_SAME_POINT)
    for lane, followers in zip(lanes, found.tolist(), strict=True):
        lane.successors.extend(sorted(index for index in followers if index < len(lanes)))
