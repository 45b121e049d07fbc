"""What a user can say about a road file, as in `town.xodr:from=10,-2,to=90,-50`."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from riap_control.errors import InputError

COLUMN_KEYS = ("x", "y", "lat", "lon", "width", "left", "right", "speed")
KEYS = ("from", "to", "origin", "crs", *COLUMN_KEYS)
_FIRST = re.compile(r":\s*(\w+)\s*=")
_NEXT = re.compile(r",(?=\s*\w+\s*=)")

Pair = tuple[float, float]


@dataclass(frozen=True)
class RoadOptions:
    start: Pair | None = None
    goal: Pair | None = None
    """The ends of a route on a map."""
    origin: Pair | None = None
    """The latitude and longitude that become x = y = 0."""
    crs: str = ""
    """In place of `origin`: a projected coordinate system, such as `EPSG:32632`."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """For any of `COLUMN_KEYS`: a heading, a position from 1, or `none`."""


def split_source(source: str) -> tuple[str, RoadOptions]:
    """The path and the options in `FILE` or `FILE:KEY=VALUE,KEY=VALUE`."""
    if not os.path.exists(source):
        for match in _FIRST.finditer(source):
            path = source[: match.start()]
            if match[1] in KEYS or os.path.exists(path):
                return path, _parse(source[match.start() + 1 :])
    return source, RoadOptions()


def join_source(source: str, options: Mapping[str, str]) -> str:
    """`source` with more options, which override its own."""
    if not options:
        return source
    mark = ":" if split_source(source)[0] == source else ","
    return source + mark + ",".join(f"{key}={value}" for key, value in options.items())


def _parse(text: str) -> RoadOptions:
    given = {}
    for option in _NEXT.split(text):
        key, _, value = (part.strip() for part in option.partition("="))
        if key not in KEYS:
            raise InputError(f"a road file takes {', '.join(KEYS)}, not {key[:40]!r}")
        if not value:
            raise InputError(f"the road's option {key} has no value")
        given[key] = value
    if "origin" in given and "crs" in given:
        raise InputError("give the road an origin or a crs, not both")
    if "to" in given and "from" not in given:
        raise InputError("a route needs from as well as to")
    start, goal, origin = (_pair(key, given.get(key)) for key in ("from", "to", "origin"))
    columns = {key: given[key] for key in COLUMN_KEYS if key in given}
    return RoadOptions(start, goal, origin, given.get("crs", ""), columns)


def _pair(key: str, text: str | None) -> Pair | None:
    if text is None:
        return None
    try:
        first, second = map(float, text.strip("()[]").split(","))
    except ValueError:
        first = second = math.nan
    if not math.isfinite(first + second):
        form = "LATITUDE,LONGITUDE" if key == "origin" else "X,Y"
        raise InputError(f"{key} must be two numbers, {form}, not {text[:40]!r}")
    return first, second
