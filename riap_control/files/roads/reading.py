"""Finds a road file's format from its content, and reads it."""

import os
import warnings
from pathlib import Path
from typing import TextIO

from riap_control.errors import InputError
from riap_control.files.roads.gpx import read_gpx
from riap_control.files.roads.lane_map import MapLane, as_pairs
from riap_control.files.roads.markup import is_xml, parse_xml
from riap_control.files.roads.opendrive import read_opendrive
from riap_control.files.roads.options import RoadOptions
from riap_control.files.roads.road import Road, RoadFile
from riap_control.files.roads.route_road import road_along
from riap_control.files.roads.routing import find_route
from riap_control.files.roads.tables import read_table_road
from riap_control.files.text import open_text

MAX_BYTES = 100_000_000


def read_road(path: str | os.PathLike[str], options: RoadOptions | None = None) -> Road:
    """The road at `path`, or an `InputError` of one line."""
    return read_road_file(path, options).road


def read_road_file(path: str | os.PathLike[str], options: RoadOptions | None = None) -> RoadFile:
    """As `read_road`, with how the file was read. Errors and warnings begin with `path`."""
    options = options or RoadOptions()
    with open_text(path, MAX_BYTES) as file, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            found = _read(file, Path(path).stem, options)
            if (options.origin or options.crs) and not found.projection:
                raise InputError("is in metres; origin and crs are for latitude and longitude")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    for warning in caught:
        warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=2)
    return found


def _read(file: TextIO, name: str, options: RoadOptions) -> RoadFile:
    root = parse_xml(file) if is_xml(file) else None
    if options.start and (root is None or root.tag == "gpx"):
        raise InputError("is one line, not a map; from and to are for Lanelet2 and OpenDRIVE")
    if root is None:
        return read_table_road(file, name, options)
    if options.columns:
        raise InputError("is XML, which has no columns to name")
    if root.tag == "gpx":
        return read_gpx(root, name, options)
    if root.tag == "OpenDRIVE":
        return _on_map(read_opendrive(root), name, options, "OpenDRIVE")
    if root.tag == "osm":
        from riap_control.files.roads.lanelet2 import read_lanelet2  # it loads SciPy

        found = read_lanelet2(root, options)
        return _on_map(found.lanes, name, found.options, "Lanelet2", found.projection)
    raise InputError(f"is XML with the root <{root.tag[:40]}>, not GPX, Lanelet2 or OpenDRIVE")


def _on_map(
    lanes: list[MapLane], name: str, options: RoadOptions, kind: str, projection: str = ""
) -> RoadFile:
    route = find_route(lanes, options.start, options.goal)
    road = road_along(lanes, route, name, smooth=kind == "Lanelet2")
    return RoadFile(
        road, kind, projection, map_lanes=tuple(as_pairs(lane.centre) for lane in lanes)
    )
