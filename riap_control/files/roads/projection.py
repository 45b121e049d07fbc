"""From WGS 84 latitude and longitude to metres."""

from collections.abc import Callable

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.roads.options import RoadOptions

MAX_REACH = 300e3  # m from the first point; a local frame's scale is 0.1 % off there
_MAX_SCALE_ERROR = 0.005  # UTM stays within 0.001 in its own zone, and Web Mercator does not
# Coordinates with no unit that could be degrees are taken as such in these cases:
_NO_ROAD = 0.5  # they span less than this, which in metres is no road even for a model car
_LONG_TRACE = 5.0  # or they span less than this, 550 km in degrees, and
_FAR_OFF = 5.0  # lie this many spans from the origin,
_FINE_STEP = 0.002  # or one span from it, with steps under this: 2 mm, or 220 m in degrees


def project(
    degrees: Array, options: RoadOptions, name_of: Callable[[int], str]
) -> tuple[Array, str]:
    """(n, 2) latitudes and longitudes as x east and y north, and the projection's definition.

    `name_of` says where in the file a point stands.
    """
    import pyproj

    valid = _on_the_globe(degrees)
    if not valid.all():
        raise InputError(
            f"{name_of(int(np.argmin(valid)))}: the latitude must be within ±90° and the "
            "longitude within ±360°, in decimal degrees"
        )
    latitude, longitude = degrees.T
    first_latitude, first_longitude = np.broadcast_to(degrees[0], degrees.shape).T
    distance = pyproj.Geod(ellps="WGS84").inv(first_longitude, first_latitude, longitude, latitude)[
        2
    ]
    if distance.max() > MAX_REACH:
        raise InputError(
            f"{name_of(int(np.argmax(distance > MAX_REACH)))} is more than the limit of "
            f"{MAX_REACH / 1e3:g} km from {name_of(0)}; has one of them no GPS fix?"
        )
    origin = options.origin or tuple(degrees[0].tolist())
    if not _on_the_globe(np.array([origin])).all():
        raise InputError("origin must be a latitude within ±90° and a longitude within ±360°")
    definition = (
        options.crs or f"+proj=tmerc +lat_0={origin[0]!r} +lon_0={origin[1]!r} +datum=WGS84"
    )
    try:
        crs = pyproj.CRS(definition)
        if not crs.is_projected or crs.axis_info[0].unit_conversion_factor != 1:
            raise InputError(f"the crs {definition[:60]!r} is not a projection in metres")
        transformer = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
        points = np.column_stack(transformer.transform(longitude.tolist(), latitude.tolist()))
        factors = pyproj.Proj(crs).get_factors(longitude[0], latitude[0])
    except pyproj.exceptions.ProjError:
        raise InputError(f"the crs {definition[:60]!r} is not known; try EPSG:32632") from None
    scales = np.array([factors.meridional_scale, factors.parallel_scale])
    if not (np.isfinite(points).all() and abs(scales - 1).max() <= _MAX_SCALE_ERROR):
        raise InputError(
            f"{definition[:80]!r} changes lengths on this road by more than "
            f"{100 * _MAX_SCALE_ERROR:g} %; choose an origin or a crs that is made for its place"
        )
    return points, definition


def look_like_degrees(points: Array, labelled_metres: bool) -> bool:
    """Whether (n, 2) coordinates are more likely to be degrees, in either order, than metres."""
    if not (_on_the_globe(points).all() or _on_the_globe(points[:, ::-1]).all()):
        return False
    span = np.hypot(*np.ptp(points, axis=0))
    if span < _NO_ROAD or labelled_metres or span >= _LONG_TRACE:
        return bool(span < _NO_ROAD)
    is_fine = np.median(np.hypot(*np.diff(points, axis=0).T)) < _FINE_STEP
    return bool(np.hypot(*points.T).min() > span * (1 if is_fine else _FAR_OFF))


def _on_the_globe(degrees: Array) -> np.ndarray:
    return (abs(degrees[:, 0]) <= 90) & (abs(degrees[:, 1]) <= 360)
