"""Roads as tables and GPS traces: which column is what, and degrees."""

import math

import numpy as np
import pytest

from riap_control import InputError
from riap_control.files.roads import gpx, markup, write_road
from riap_control.sim.roads import load_road, load_road_file

# WGS 84's radii of curvature at 47.1° north, along the meridian and across it.
LATITUDE, LONGITUDE = 47.1, 9.3
_W2 = 1 - 0.00669437999014 * math.sin(math.radians(LATITUDE)) ** 2
NORTH, EAST = 6378137 * (1 - 0.00669437999014) / _W2**1.5, 6378137 / _W2**0.5
METRES = np.column_stack([20 * np.sin(np.linspace(0, 3, 150)), np.linspace(0, 450, 150)])
DEGREES = [LATITUDE, LONGITUDE] + np.degrees(
    METRES[:, ::-1] / [NORTH, EAST * math.cos(math.radians(LATITUDE))]
)


def rows(table, header=""):
    lines = [",".join(f"{value:.10f}" for value in row) for row in table]
    return "\n".join([header] * bool(header) + lines) + "\n"


def points(tag, degrees=DEGREES):
    return "".join(f'<{tag} lat="{lat:.10f}" lon="{lon:.10f}"/>' for lat, lon in degrees)


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "road.txt").write_text(text, encoding)
        return str(tmp_path / "road.txt")

    return write


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows(DEGREES, "lat,lon"), ""),
        (rows(DEGREES[:, ::-1], "Longitude (deg),Latitude (deg)"), ""),
        (rows(np.radians(DEGREES), "lat_rad,lon_rad"), ""),
        (rows(DEGREES), ":lat=1,lon=2"),
        (rows(DEGREES, "x,y"), ":lat=x,lon=y"),
        (f"<gpx><trk><trkseg>{points('trkpt')}</trkseg></trk></gpx>", ""),
        (f"<?xml version='1.0'?><gpx xmlns='urn:gpx'><rte>{points('rtept')}</rte></gpx>", ""),
        (f"\n<gpx>{points('wpt')}</gpx>\0\0", ""),
    ],
    ids=range(8),
)
def test_latitude_and_longitude_become_metres_east_and_north(save, text, options):
    assert load_road(save(text) + options).centre == pytest.approx(METRES, abs=0.005)


def test_gpx_in_utf_16_with_a_paused_track_and_a_short_one(save):
    parts = "".join(f"<trkseg>{points('trkpt', part)}</trkseg>" for part in np.split(DEGREES, 2))
    short = f"<trk><trkseg>{points('trkpt', DEGREES[5:8])}</trkseg></trk>"
    text = f'<?xml version="1.0" encoding="UTF-16"?><gpx>{short}<trk>{parts}</trk></gpx>'
    with pytest.warns(UserWarning, match="has 2 tracks"):
        assert load_road(save(text, "utf-16")).centre == pytest.approx(METRES, abs=0.005)


def test_an_origin_or_a_crs_places_the_road(save):
    path = save(rows(DEGREES, "lat,lon"))
    moved = load_road(f"{path}:origin={DEGREES[50, 0]},{DEGREES[50, 1]}").centre
    assert moved == pytest.approx(METRES - METRES[50], abs=0.005)
    # Zone 32 has its central meridian at 9° east, where the easting is 500 km by definition.
    utm = load_road(save("lat,lon\n0,9\n0.01,9\n") + ":crs=EPSG:32632").centre
    assert utm == pytest.approx(np.array([[5e5, 0], [5e5, 0.9996 * 1105.743]]), abs=0.01)


def test_a_trace_may_cross_the_date_line(save):
    centre = load_road(save("lat,lon\n0,179.999\n0,-179.999\n")).centre
    assert centre[1] == pytest.approx([6378137 * math.radians(0.002), 0], abs=0.01)


@pytest.mark.parametrize("header", ["", "x,y", "x_m,y_m"])
@pytest.mark.parametrize("degrees", [DEGREES, DEGREES[:, ::-1], DEGREES - DEGREES[0]])
def test_degrees_are_never_taken_as_metres(save, header, degrees):
    with pytest.raises(InputError, match="look like degrees.*--column lat="):
        load_road(save(rows(degrees, header)))


def test_a_long_trace_is_degrees_and_a_model_cars_track_is_not(save):
    with pytest.raises(InputError, match="look like degrees"):
        load_road(save(rows(np.linspace([47, 9], [48, 10], 500))))
    track = np.linspace([1, 1], [3.5, 2], 20)
    assert load_road(save(rows(track))).centre == pytest.approx(track)


def test_metres_are_preferred_to_degrees_beside_them(save):
    path = save(rows(np.c_[DEGREES, METRES + 6], "lat,lon,x_local,y_local"))
    assert load_road(path).centre == pytest.approx(METRES + 6)
    assert load_road(f"{path}:lat=lat,lon=lon").centre == pytest.approx(METRES, abs=0.005)


def test_a_third_column_without_a_header_is_a_width_unless_it_is_named(save):
    path = save("0,0,5\n10,0,4\n20,0,3\n")
    with pytest.warns(UserWarning, match="taken as x, y, width.*--column speed=3"):
        assert list(2 * load_road(path).widths[0]) == [5, 4, 3]
    road = load_road(f"{path}:speed=3")
    assert road.left is None and list(road.speeds) == [5, 4, 3]


def test_height_and_yaw_without_a_header_say_how_they_were_taken(save):
    path = save("0,6,0,-0.002\n10,6,0,-0.004\n")
    with pytest.raises(InputError, match="no header.*x, y, right, left.*add a first line"):
        load_road(path)
    assert load_road(f"{path}:x=1,y=2").centre.tolist() == [[0, 6], [10, 6]]


def test_widths_under_other_names_are_used_or_named(save):
    road = load_road(save("x_m,y_m,d_left,d_right\n0,0,0.8,0.7\n100,0,0.8,0.7\n"))
    assert (road.left[0, 1], road.right[0, 1]) == (0.8, -0.7)
    path = save("x_m,y_m,to_left_cm,to_right_cm\n0,0,80,70\n100,0,80,70\n")
    with pytest.warns(UserWarning, match="to_left_cm, to_right_cm are not read"):
        assert load_road(path).left is None
    assert load_road(f"{path}:left=to_left_cm,right=4").right[0, 1] == pytest.approx(-0.7)


@pytest.mark.parametrize("text", ["0,1\n50.0,30.0\n60.0,30.0\n", ",0,1\n0,50,30\n1,60,30\n"])
def test_the_header_that_pandas_gives_an_array_is_no_point(save, text):
    assert load_road(save(text)).centre.tolist() == [[50, 30], [60, 30]]


def test_a_road_may_still_start_at_0_1(save):
    assert load_road(save("0,1\n10,1\n20,1\n")).centre[0].tolist() == [0, 1]


def test_a_width_from_a_column_named_w_is_announced(save):
    path = save("x,y,z,w\n0,0,0,1\n100,0,0,1\n")
    with pytest.warns(UserWarning, match="width is taken from the column w"):
        assert dict(load_road_file(path).columns)["width"] == "w"
    assert load_road(f"{path}:width=none").left is None


def test_a_recorded_speed_is_no_limit(save):
    with pytest.warns(UserWarning, match="speed of a recorded drive"):
        assert load_road(save("t,x,y,vx\n0,0,0,3\n1,3,0,3\n")).speeds is None


def test_a_written_road_reads_back(save, tmp_path):
    text = "x,y,left,right,speed_limit (km/h)\n0,0,1,2,\n9,1,1.5,2,36\n20,0,1,2,\n30,0,1,2,0\n"
    road = load_road(save(text))
    write_road(tmp_path / "out.csv", road)
    again = load_road(tmp_path / "out.csv")
    assert list(again.speeds) == [math.inf, 10, 10, 0]
    assert np.c_[again.left, again.right] == pytest.approx(np.c_[road.left, road.right], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("lat,lon\n47.1,9.3\n0,0\n", "", "line 3 is more than the limit of 300 km.*no GPS fix"),
        ("lat,lon\n4706.0,918.0\n4706.1,918.0\n", "", "line 2: the latitude must be within"),
        ("lat,lon\n47.1,9.3\n47.2,9.3\n", ":crs=EPSG:3857", "changes lengths"),
        ("lat,lon\n47.1,9.3\n47.2,9.3\n", ":crs=EPSG:4326", "not a projection in metres"),
        ("lat,lon\n47.1,9.3\n47.2,9.3\n", ":crs=nowhere", "is not known"),
        ("x,y\n0,0\n9,0\n", ":origin=47,9", "is in metres"),
        ("x,y\n0,0\n9,0\n", ":from=0,0", "not a map"),
        ("x,y\n0,0\n9,0\n", ":speed=v", "has no column 'v' for speed; its columns are x, y"),
        ("x,y\n0,0\n9,0\n", ":colour=red", "not 'colour'"),
        ("a,b\n0,0\n9,0\n", "", "--column x=HEADING"),
        ("<gpx><wpt lat='1' lon='east'/></gpx>", "", "point 1: lon of <wpt> is 'east'"),
        ("<gpx><trk/></gpx>", "", "no track or route"),
        ("<gpx>\n<trk>", "", "line 2: the XML is damaged or cut short"),
        ("<kml/>", "", "root <kml>, not GPX"),
        ("<!DOCTYPE gpx [<!ENTITY a 'b'>]><gpx>&a;</gpx>", "", "entities and DTDs are refused"),
        ("<!DOCTYPE gpx SYSTEM 'other.dtd'><gpx/>", "", "entities and DTDs are refused"),
    ],
)
def test_what_cannot_be_read_names_its_cause(save, text, options, cause):
    with pytest.raises(InputError, match=cause):
        load_road(save(text) + options)


@pytest.mark.parametrize(("module", "limit"), [(gpx, "MAX_POINTS"), (markup, "MAX_ELEMENTS")])
def test_limits_of_xml(save, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 100)
    with pytest.raises(InputError, match="limit of 100 "):
        load_road(save(f"<gpx>{points('wpt')}</gpx>"))
