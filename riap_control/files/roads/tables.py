"""Roads as tables: one row for each point of the centre line."""

import os
import re
import warnings
from dataclasses import replace
from typing import TextIO

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files import units
from riap_control.files.output import write_text
from riap_control.files.roads.options import RoadOptions
from riap_control.files.roads.projection import look_like_degrees, project
from riap_control.files.roads.road import (
    MAX_COORDINATE,
    MAX_POINTS,
    MAX_WIDTH,
    Road,
    RoadFile,
    make_road,
)
from riap_control.files.table import Column, Table, parse_table


def _column(kind: str, names: str, optional: bool = False) -> Column:
    return Column(kind, tuple(names.split()), optional=optional)


_DEGREES = "latitude or longitude"
_COLUMNS = {
    "x": _column("length", "x posx positionx xref easting east xlocal localx"),
    "y": _column("length", "y posy positiony yref northing north ylocal localy"),
    "lat": _column(_DEGREES, "lat latitude gpslat gpslatitude fieldlatitude", True),
    "lon": _column(_DEGREES, "lon longitude long lng gpslon gpslongitude fieldlongitude", True),
    "width": _column("length", "width lanewidth roadwidth trackwidth w"),
    "left": _column("length", "wtrleft wleft widthleft leftwidth left dleft"),
    "right": _column("length", "wtrright wright widthright rightwidth right dright"),
    "speed": _column("speed", "speedlimit maxspeed vmax"),
    # These may be a plan's speeds, or those of the car that recorded the road.
    "some speed": _column("speed", "targetspeed speed velocity v vx", True),
}
_UNNAMED = {2: ("x", "y"), 3: ("x", "y", "width"), 4: ("x", "y", "right", "left")}
_SAME_QUANTITY = (("x", "y", "lat", "lon"), ("width", "left", "right"), ("speed", "some speed"))
_PAIRS = (("x", "y"), ("lat", "lon"), ("left", "right"))
_MOST_COLUMNS = 1000  # of a file with no header, whose first two are x and y
_LIKE_AN_EDGE = re.compile(r"width|left|right|edge|bound|border", re.IGNORECASE)
_TIMES = ("t", "time", "timestamp", "stamp")
_HOW_TO_NAME = (
    "to name the columns, add a first line such as x_m,y_m,z_m,speed_mps, or give --column x=1 "
    "--column y=2 and perhaps --column speed=3 (in sim.road: FILE:x=1,y=2,speed=3)"
)


def read_table_road(file: TextIO, name: str, options: RoadOptions) -> RoadFile:
    """The road in an open table."""
    chosen = options.columns
    unnamed = dict.fromkeys(range(2, _MOST_COLUMNS), ("x", "y")) if chosen else _UNNAMED
    table = parse_table(file, _columns(options), max_lines=MAX_POINTS, unnamed=unnamed)
    for key, heading in chosen.items():
        if key not in table.values and heading != "none":
            raise InputError(f"has no column {heading[:40]!r} for {key}; {_has(table)}")
    position = _position_keys(table, options)
    if table.sources[position[0]] == table.sources[position[1]]:
        raise InputError(f"{table.sources[position[0]]} cannot be both {' and '.join(position)}")
    guessed = not (table.headings or chosen) and len(table.values) > 2
    taken = f"has no header; its columns are taken as {', '.join(table.values)}"
    centre, projection = _centre(table, position, options)
    try:
        sides = _width_keys(table)
    except InputError as error:
        if guessed:
            raise InputError(f"{taken}, but {error}; {_HOW_TO_NAME}") from None
        raise
    if guessed:
        warnings.warn(f"{taken}; {_HOW_TO_NAME}", stacklevel=2)
    elif not any(key in chosen for key in ("width", "left", "right")):
        _warn_of_widths(table, sides)
    widths = None
    if sides:
        left, right = (table.values[key] / (2 if key == "width" else 1) for key in sides)
        widths = left, right
    speed = _speed_key(table)
    road = make_road(name, centre, widths, table.values[speed] if speed else None)
    used = {key: table.sources[key] for key in (*position, *sides)}
    used |= {"speed": table.sources[speed]} if speed else {}
    return RoadFile(road, "table", projection, tuple(used.items()))


def write_road(path: str | os.PathLike[str], road: Road) -> None:
    """Write the CSV that reads back as `road`, to a micrometre."""
    columns = {"x_m": road.centre[:, 0], "y_m": road.centre[:, 1]}
    if widths := road.widths:
        columns |= {"w_tr_right_m": widths[1], "w_tr_left_m": widths[0]}
    if road.speeds is not None:
        columns["speed_limit_mps"] = road.speeds
    layout = ",".join(["%.6f"] * len(columns))
    rows = (layout % tuple(row) for row in np.column_stack(list(columns.values())).tolist())
    write_text(path, "\n".join([",".join(columns), *rows, ""]))


def _columns(options: RoadOptions) -> dict[str, Column]:
    """The user's choice of a column puts aside the other ways to give its quantity."""
    columns = dict(_COLUMNS)
    for key, heading in options.columns.items():
        partners = next((pair for pair in _PAIRS if key in pair), (key,))
        for other in next(group for group in _SAME_QUANTITY if key in group):
            if other not in options.columns and (other not in partners or heading == "none"):
                columns.pop(other, None)
        if heading == "none":
            del columns[key]
        else:
            columns[key] = replace(_COLUMNS[key], heading=heading, optional=False)
    return columns


def _has(table: Table) -> str:
    if table.headings:
        return f"its columns are {', '.join(table.headings)[:200]}"
    return "it has no header, so its columns go by number, from 1"


def _position_keys(table: Table, options: RoadOptions) -> tuple[str, str]:
    """Metres are preferred, unless the user says how degrees are to be projected."""
    choices = [("x", "y"), ("lat", "lon")]
    for first, second in choices[::-1] if options.origin or options.crs else choices:
        if first in table.values and second in table.values:
            return first, second
    for key in ("lat", "lon"):
        if key in table.problems:
            raise InputError(table.problems[key])
    if not table.headings and not options.columns:
        raise InputError(f"has more than 4 columns and no header; {_HOW_TO_NAME}")
    raise InputError(
        f"needs the columns x_m and y_m, or lat and lon, but {_has(table)}; choose them with "
        "--column x=HEADING --column y=HEADING (in sim.road: FILE:x=HEADING,y=HEADING)"
    )


def _centre(table: Table, keys: tuple[str, str], options: RoadOptions) -> tuple[Array, str]:
    for key in keys:
        within = abs(table.values[key]) <= MAX_COORDINATE
        _require(table, key, within, f"within ±{MAX_COORDINATE:g}")
    points = np.column_stack([table.values[key] for key in keys])
    if not np.ptp(points, axis=0).any():
        raise InputError("a road needs at least 2 different points")
    if keys == ("lat", "lon"):
        return project(points, options, lambda row: f"line {table.lines[row]:.0f}")
    first, second = (table.sources[key] for key in keys)
    if look_like_degrees(points, labelled_metres=bool(units.unit_in(first, "length"))):
        one, other = (source.removeprefix("column ") for source in (first, second))
        raise InputError(
            f"{first} and {second} look like degrees, not metres. If they are latitude and "
            f"longitude, head them lat,lon or give --column lat={one} --column lon={other} (in "
            f"sim.road: FILE:lat={one},lon={other}), or the other way round; if they are metres, "
            "head them x_m,y_m, and the road must span half a metre"
        )
    return points, ""


def _width_keys(table: Table) -> tuple[str, ...]:
    """The columns for the left side and the right, if there are any."""
    values = table.values
    if ("left" in values) != ("right" in values):
        raise InputError("has a width to one side only; give both w_tr_right_m and w_tr_left_m")
    keys = ("left", "right") if "left" in values else ("width",) * 2 if "width" in values else ()
    for key in reversed(keys):
        good = (values[key] > 0) & (values[key] <= MAX_WIDTH)
        _require(table, key, good, f"above 0, to {MAX_WIDTH:g} m")
    return keys


def _warn_of_widths(table: Table, sides: tuple[str, ...]) -> None:
    if "width" in sides and units.plain(table.sources["width"]) == "w":
        warnings.warn(
            f"the width is taken from the column {table.sources['width']}; if that is something "
            "else, such as part of a quaternion, give --column width=none",
            stacklevel=2,
        )
    unread = [heading for heading in table.headings if _LIKE_AN_EDGE.search(heading)]
    if unread and not sides:
        warnings.warn(
            f"{', '.join(unread)[:200]} {'is' if len(unread) == 1 else 'are'} not read, so the "
            "width is lane.width; name a width width_m, or give --column width=HEADING, or "
            "--column left=HEADING --column right=HEADING",
            stacklevel=2,
        )


def _speed_key(table: Table) -> str:
    """The column with the speed limits, or ""."""
    if "speed" in table.values:
        _require(table, "speed", ~(table.values["speed"] < 0), "0 or more")
        return "speed"
    if "some speed" in table.problems:
        warnings.warn(f"no speeds are read: {table.problems['some speed']}", stacklevel=2)
    if "some speed" not in table.values:
        return ""
    speeds, source = table.values["some speed"], table.sources["some speed"]
    is_timed = any(units.unit_of(heading, _TIMES, "time") is not None for heading in table.headings)
    if not is_timed and (speeds[:-1] > 0).all() and speeds[-1] >= 0:
        return "some speed"
    warnings.warn(
        f"{source} looks like the speed of a recorded drive, so it is not taken as a limit; "
        f"--column speed={source} takes it",
        stacklevel=2,
    )
    return ""


def _require(table: Table, key: str, good: np.ndarray, expected: str) -> None:
    if not good.all():
        row = int(np.argmin(good))
        what = "is missing" if np.isnan(table.values[key][row]) else f"must be {expected}"
        raise InputError(f"line {table.lines[row]:.0f}: {table.sources[key]} {what}")
