"""Roads: a centre line, with or without widths, from a CSV file."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.table import Column, Table, read_table

MAX_BYTES = 100_000_000
MAX_POINTS = 1_000_000
MAX_COORDINATE = 1e8
MAX_WIDTH = 1000.0

_COLUMNS = {
    "x": Column("length", ("x", "posx", "positionx", "xref", "easting", "east")),
    "y": Column("length", ("y", "posy", "positiony", "yref", "northing", "north")),
    "width": Column("length", ("width", "lanewidth", "roadwidth", "trackwidth", "w")),
    "left": Column("length", ("wtrleft", "wleft", "widthleft", "leftwidth", "left")),
    "right": Column("length", ("wtrright", "wright", "widthright", "rightwidth", "right")),
}
_UNNAMED = {2: ("x", "y"), 3: ("x", "y", "width"), 4: ("x", "y", "right", "left")}


@dataclass(frozen=True)
class Road:
    """(n, 2) arrays, point for point. The edges are None when the file has no widths."""

    centre: Array
    left: Array | None
    right: Array | None
    name: str
    speeds: Array | None = None
    """(n,), in m/s: the most from each point on. It is `inf` where there is no limit."""


def read_road(path: str | os.PathLike[str]) -> Road:
    """The road at `path`, or an `InputError` of one line."""
    table = read_table(path, _COLUMNS, max_bytes=MAX_BYTES, max_lines=MAX_POINTS, unnamed=_UNNAMED)
    try:
        _check(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    values = table.values
    if not table.headings and len(values) > 2:
        order = ", ".join(values)
        warnings.warn(f"{path}: has no header; its columns are taken as {order}", stacklevel=2)
    if len(values) == 2 and (unread := [h for h in table.headings if "width" in h.lower()]):
        warnings.warn(f"{path}: {unread[0]} is not read; name it width_m", stacklevel=2)
    centre = np.column_stack([values["x"], values["y"]])
    name = Path(path).stem
    if "left" in values:
        left, right = values["left"], values["right"]
    elif "width" in values:
        left = right = values["width"] / 2
    else:
        return Road(centre, None, None, name)
    normal = _normals(centre, reach=float(np.median(left + right)) / 4)
    return Road(centre, centre + left[:, None] * normal, centre - right[:, None] * normal, name)


def _check(table: Table) -> None:
    values = table.values
    if "x" not in values or "y" not in values:
        has = ", ".join(table.headings)[:120] or "more than 4 columns and no header"
        raise InputError(f"needs the columns x_m and y_m, in metres, but has {has}")
    if ("left" in values) != ("right" in values):
        raise InputError("has a width to one side only; give both w_tr_right_m and w_tr_left_m")
    for key, column in values.items():
        if key in ("x", "y"):
            good, expected = abs(column) <= MAX_COORDINATE, f"within ±{MAX_COORDINATE:g} m"
        else:
            good, expected = (column > 0) & (column <= MAX_WIDTH), f"above 0, to {MAX_WIDTH:g} m"
        if not good.all():
            row = int(np.argmin(good))
            what = "is missing" if np.isnan(column[row]) else f"must be {expected}"
            raise InputError(f"line {table.lines[row]:.0f}: {table.sources[key]} {what}")
    if np.ptp(values["x"]) == 0 and np.ptp(values["y"]) == 0:
        raise InputError("a road needs at least 2 different points")


def _normals(centre: Array, reach: float) -> Array:
    """Unit vectors to the left. Chords of ±`reach` ride over repeated and rounded points."""
    along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(centre, axis=0).T))])
    dx, dy = (
        np.interp(along + reach, along, axis) - np.interp(along - reach, along, axis)
        for axis in centre.T
    )
    heading = np.arctan2(dy, dx)
    return np.column_stack([-np.sin(heading), np.cos(heading)])
