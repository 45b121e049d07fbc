"""GPX: a recorded track or a planned route, with no edges and no speed limits."""

import warnings
from xml.etree.ElementTree import Element

import numpy as np

from riap_control.errors import InputError
from riap_control.files.roads.markup import number
from riap_control.files.roads.options import RoadOptions
from riap_control.files.roads.projection import project
from riap_control.files.roads.road import MAX_POINTS, RoadFile, make_road


def read_gpx(root: Element, name: str, options: RoadOptions) -> RoadFile:
    """The track with the most points; failing that a route; failing that the waypoints."""
    tracks = [track.findall("trkseg/trkpt") for track in root.findall("trk")]
    routes = [route.findall("rtept") for route in root.findall("rte")]
    lines = [line for line in tracks if len(line) > 1] or [line for line in routes if len(line) > 1]
    points = max(lines or [root.findall("wpt")], key=len)
    if len(lines) > 1:
        message = f"has {len(lines)} tracks or routes; the one with the most points is read"
        warnings.warn(message, stacklevel=2)
    if len(points) > MAX_POINTS:
        raise InputError(f"has more than the limit of {MAX_POINTS:,} points")
    degrees = np.empty((len(points), 2))
    for index, point in enumerate(points):
        try:
            degrees[index] = number(point, "lat"), number(point, "lon")
        except InputError as error:
            raise InputError(f"point {index + 1}: {error}") from None
    if not len(points) or not np.ptp(degrees, axis=0).any():
        raise InputError("has no track or route with at least 2 different points")
    centre, projection = project(degrees, options, lambda index: f"point {index + 1}")
    return RoadFile(make_road(name, centre, None), "GPX", projection)
