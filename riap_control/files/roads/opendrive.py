"""OpenDRIVE maps: the driving lanes, their widths and speed limits, and how they join."""

import math
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files import units
from riap_control.files.roads.lane_map import MapLane, SampleBudget, spacing_for
from riap_control.files.roads.markup import number
from riap_control.files.roads.plan_view import ReferenceLine, read_plan_view

_FOR_CARS = (
    "driving", "bidirectional", "entry", "exit", "onramp", "offramp", "connectingramp", "sliplane",
    "mwyentry", "mwyexit",
)  # fmt: skip
_TURN = 0.03  # rad between a lane's points: in a 10 m bend a chord cuts 1 mm off the arc
_MAX_STEP_ASIDE = 0.2  # lane widths between linked lanes; a longer step is a change of lane
_SAME_S = 1e-6  # m by which rounding may move the start of a record
_CONTACTS = {"predecessor": "start", "successor": "end"}


class _End(NamedTuple):
    """The start or the end of a lane, in the direction of its road's `s`."""

    road: str
    section: int
    lane: int
    contact: str


def read_opendrive(root: Element) -> list[MapLane]:
    """The lanes that a car may drive. Those that run along their road come first."""
    roads = {road.get("id", ""): road for road in root.findall("road")}
    budget = SampleBudget()
    found: list[tuple[MapLane, _End, _End]] = []
    joints: list[tuple[_End, _End]] = []
    sections: dict[str, list[Element]] = {}
    for name, road in roads.items():
        try:
            sections[name] = _in_order(road.findall("lanes/laneSection"), "s")
            found += _road_lanes(road, sections[name], budget)
        except InputError as error:
            raise InputError(f"road {name[:40]}: {error}") from None
    if not found:
        raise InputError("has no driving lanes")
    for road in roads.values():
        joints += _road_joints(road, sections)
    for connection in root.findall("junction/connection"):
        joints += _junction_joints(connection, sections)
    found.sort(key=lambda item: item[1].contact != "start")
    entries = {entry: index for index, (_, entry, _) in enumerate(found)}
    exits = {leave: lane for lane, _, leave in found}
    for leave, entry in sorted({*joints, *((b, a) for a, b in joints)}):
        if leave in exits and entry in entries and _meet(exits[leave], found[entries[entry]][0]):
            exits[leave].successors.append(entries[entry])
    return [lane for lane, _, _ in found]


def _in_order(records: list[Element], start: str) -> list[Element]:
    return sorted(records, key=lambda record: number(record, start, 0.0))


def _road_lanes(
    road: Element, sections: list[Element], budget: SampleBudget
) -> Iterator[tuple[MapLane, _End, _End]]:
    """Each lane, with the end where a car enters it and the end where it leaves."""
    line = read_plan_view(road, budget)
    offset = _Cubics(road.findall("lanes/laneOffset"), "s")
    limit = _Limits([(number(kind, "s", 0.0), kind.find("speed")) for kind in road.findall("type")])
    bounds = [*(number(section, "s", 0.0) for section in sections), float(line.s[-1])]
    for index, section in enumerate(sections):
        if section.get("singleSide") == "true":
            raise InputError("has a lane section for one side only, which cannot be read")
        start = bounds[index]
        s = _stations(line, section, start, max(bounds[index + 1], start), limit.starts, budget)
        # The offset may jump where the next section starts.
        shift = offset(np.r_[s[:-1], max(s[-1] - 2 * _SAME_S, start)])
        for lane, inner, outer in _borders(section, s - start, shift, budget):
            if lane.get("type", "").lower() not in _FOR_CARS:
                continue
            key = int(number(lane, "id"))
            left, right = (
                line.point(s, t) for t in ((outer, inner) if key > 0 else (inner, outer))
            )
            own = _Limits([(start + number(v, "sOffset", 0.0), v) for v in lane.findall("speed")])(
                s
            )
            speeds = np.where(np.isnan(own), limit(s), own)
            along = MapLane((left + right) / 2, left, right, speeds)
            ends = [_End(road.get("id", ""), index, key, contact) for contact in ("start", "end")]
            both = lane.get("type") == "bidirectional" or lane.get("direction") == "both"
            forward = (
                (key < 0) ^ (road.get("rule") == "LHT") ^ (lane.get("direction") == "reversed")
            )
            if forward or both:
                yield along, ends[0], ends[1]
            if not forward or both:
                yield along.reversed(), ends[1], ends[0]


def _stations(
    line: ReferenceLine,
    section: Element,
    start: float,
    end: float,
    changes: Array,
    budget: SampleBudget,
) -> Array:
    """The values of `s` at which a section is sampled: closer in bends, and at each new record."""
    widest = max((number(width, "a") for width in section.findall("*/lane/width")), default=0.0)
    first, last = np.searchsorted(line.s, [start, end])
    s = np.r_[start, line.s[first:last], end]
    turns = abs(np.diff(np.interp(s, line.s, line.heading)))
    steps = np.maximum(np.diff(s) / spacing_for(widest or math.inf), turns / _TURN)
    effort = np.r_[0.0, np.cumsum(steps)]
    even = np.interp(np.linspace(0, effort[-1], budget.take(effort[-1] + 2)), effort, s)
    records = [start + number(item, "sOffset", 0.0) for item in section.findall("*/lane/*")]
    extra = np.r_[changes[slice(*np.searchsorted(changes, [start, end]))], records]
    return np.r_[start, np.union1d(even[1:-1], extra[(extra > start) & (extra < end)]), end]


def _borders(
    section: Element, s: Array, offset: Array, budget: SampleBudget
) -> Iterator[tuple[Element, Array, Array]]:
    """Each lane from the middle outwards, with its inner and outer border to the left."""
    for side, sign in (("right", -1), ("left", 1)):
        inner = offset
        for lane in sorted(section.findall(f"{side}/lane"), key=lambda e: abs(number(e, "id"))):
            budget.take(len(s))
            if widths := lane.findall("width"):
                width = _Cubics(widths, "sOffset")(s)
            else:
                width = sign * (_Cubics(lane.findall("border"), "sOffset")(s) - inner)
            outer = inner + sign * np.maximum(width, 0.0)
            yield lane, inner, outer
            inner = outer


class _Cubics:
    """Records of a + b ds + c ds² + d ds³, each valid until the next. It is 0 before the first."""

    def __init__(self, records: list[Element], start: str) -> None:
        rows = [
            [
                number(record, start, 0.0),
                number(record, "a"),
                *(number(record, k, 0.0) for k in "bcd"),
            ]
            for record in _in_order(records, start)
        ]
        self._table = np.array([[0.0] * 5, *rows])

    def __call__(self, s: Array) -> Array:
        start, a, b, c, d = self._table[np.searchsorted(self._table[1:, 0], s + _SAME_S)].T
        ds = s - start
        return a + ds * (b + ds * (c + ds * d))


class _Limits:
    """Speed limits in m/s, each valid until the next; NaN where none is stated."""

    def __init__(self, records: list[tuple[float, Element | None]]) -> None:
        records = sorted(records, key=lambda record: record[0])
        self.starts = np.array([start for start, _ in records])
        self._values = np.array([math.nan, *(_speed(speed) for _, speed in records)])

    def __call__(self, s: Array) -> Array:
        return self._values[np.searchsorted(self.starts, s + _SAME_S)]


def _speed(record: Element | None) -> float:
    if record is None or record.get("max") == "undefined":
        return math.nan
    if record.get("max") == "no limit":
        return math.inf
    scale = units.scale(record.get("unit", ""), "speed")
    if scale is None:
        raise InputError(f"{record.get('unit', '')[:40]!r} is not a unit of speed")
    # Exporters write 0 or -1 for a limit that they do not know.
    return number(record, "max") * scale if number(record, "max") > 0 else math.nan


def _end_of(road: str, lane: int, contact: str, sections: dict[str, list[Element]]) -> _End:
    return _End(road, 0 if contact == "start" else len(sections.get(road, ())) - 1, lane, contact)


def _road_joints(road: Element, sections: dict[str, list[Element]]) -> Iterator[tuple[_End, _End]]:
    """The ends that meet between sections and between roads. `_meet` drops wrong guesses."""
    name = road.get("id", "")
    for kind, contact in _CONTACTS.items():
        link = road.find(f"link/{kind}")
        for index, section in enumerate(sections[name]):
            beside = index + (1 if contact == "end" else -1)
            for lane in section.findall("*/lane"):
                key = int(number(lane, "id", 0.0))
                here = _End(name, index, key, contact)
                linked = [int(number(other, "id")) for other in lane.findall(f"link/{kind}")]
                for other in linked or (key, -key):
                    for there in ("start", "end"):
                        if 0 <= beside < len(sections[name]):
                            if there != contact:
                                yield here, _End(name, beside, other, there)
                        elif (
                            link is not None
                            and link.get("elementType", "road") == "road"
                            and link.get("contactPoint", there) == there
                        ):
                            yield here, _end_of(link.get("elementId", ""), other, there, sections)


def _junction_joints(
    connection: Element, sections: dict[str, list[Element]]
) -> Iterator[tuple[_End, _End]]:
    """A connection does not say which end of its incoming road is meant, so both are tried."""
    incoming = connection.get("incomingRoad", "")
    onward = connection.get("connectingRoad") or connection.get("linkedRoad", "")
    contact = connection.get("contactPoint", "start")
    for link in connection.findall("laneLink"):
        there = _end_of(onward, int(number(link, "to")), contact, sections)
        for end in ("start", "end"):
            yield _end_of(incoming, int(number(link, "from")), end, sections), there


def _meet(lane: MapLane, follower: MapLane) -> bool:
    """Whether `follower` starts where `lane` ends, and does not turn back there."""
    before, after = lane.left[-1] - lane.right[-1], follower.left[0] - follower.right[0]
    near = abs(follower.centre[0] - lane.centre[-1]) <= _MAX_STEP_ASIDE * max(
        abs(before), abs(after)
    )
    return bool(near and (after * before.conjugate()).real > 0)
