"""Roads and logs, as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import DATA

from riap_control import InputError
from riap_control.files import logs, roads, table
from riap_control.files.logs import read_csv_log
from riap_control.files.roads import read_road

SHARED = DATA / "roads"
ROAD = "x_m,y_m,width_m\n0.0,-1.25,3.5\n1200.5,-1.25,3.5\n2400.75,-1.25,3.0\n"
CENTRE = [[0.0, -1.25], [1200.5, -1.25], [2400.75, -1.25]]
GERMAN = ROAD.replace(",", ";").replace(".", ",")
LOG = "t_s,delta_rad,vx_mps,yaw_rate_radps\n0,0.1,10,0.5\n0.5,0.2,20,0.25\n"


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


FORMS = {
    "clean": ROAD,
    "bom": ROAD.encode("utf-8-sig"),
    "utf-16": ROAD.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": ROAD.encode("utf-16-be"),
    "utf-32": ROAD.encode("utf-32"),
    "code page": ("Straße über Köln\n" + GERMAN).encode("cp1252"),
    "crlf": ROAD.replace("\n", "\r\n"),
    "cr": ROAD.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "excel's hint": "sep=;\n" + GERMAN,
    "thousands": GERMAN.replace("1200", "1.200").replace("2400", "2 400"),
    "quoted commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "quoted thousands": ROAD.replace("1200.5", '"1,200.5"'),
    "titles": 'Track 7, "north\nRun,2024,5\n,,\n\n' + ROAD,
    "blank lines": ROAD.replace("\n", "\n\n,,\n"),
    "comments": "# x, y and width\n" + ROAD + "# the end, 1, 2\n",
    "case and units": ROAD.replace("x_m,y_m,width_m", " X (m) , Y [M] , Lane Width"),
    "row of units": ROAD.replace("x_m,y_m,width_m", "x,y,width\nm,m,m"),
    "other units": "x_km,y (cm),width in mm\n0,-125,3500\n1.2005,-125,3500\n2.40075,-125,3000\n",
    "spaces": ROAD.replace(",", "   "),
    "spaces and units": ROAD.replace(",", " ").replace("_m", " (m)"),
    "aligned": ROAD.replace(",", ",  "),
    "trailing delimiter": ROAD.replace("\n", ",\n"),
    "typographic minus": ROAD.replace("-", "\u2212"),
    "joined files": ROAD.replace("2400", "x_m,y_m,width_m\n2400"),
    "index and text": ',name,width,y,x\n0,a b,3.5,-1.25,0\n1,"c,\nd",3.5,-1.25,1200.5\n'
    "2,,3,-1.25,2400.75\n",
    "padded text": ROAD.replace("\n", ",map\0\0\0\n"),
    "power cut": ROAD.encode() + bytes(100),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_road_reads_alike(save, form):
    road = read_road(save(FORMS[form]))
    np.testing.assert_allclose(road.centre, CENTRE)
    np.testing.assert_allclose(road.left[:, 1], [0.5, 0.5, 0.25])
    np.testing.assert_allclose(road.right[:, 1], [-3.0, -3.0, -2.75])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("x,y\n1,2\n1,2\n", "2 different points"),
        ("x,y\n0,0\n\n1,nan\n2,0\n", "line 4: y is missing"),
        ("x,y\n#DIV/0!,0\n1,0\n2,0\n", "line 2: x is missing"),
        ("x,y\n0,0\n1,inf\n", "line 3: y must be within"),
        ("x,y\n0,0\n1,two\n2,0\n", "line 3: y is 'two'"),
        ("x,y\n0,5,1,5\n2,5,3,5\n", "line 2: has 4 cells"),
        ("z x y\n0 0 0\n1 0\n0 2 0\n", "line 3: has 2 cells"),
        ("x,y,width\n0,0,3\n1,0\n", "line 3: width is missing"),
        ("x,y,width\n0,0,3\n1,0,-3\n", "line 3: width must be above 0"),
        ("x,y,w_tr_left_m\n0,0,3\n1,0,3\n", "one side only"),
        ("a,b\n48.1,11.2\n48.2,11.3\n", "its columns are a, b; .*--column x="),
        ("x (furlong),y\n0,0\n1,0\n", "not a unit of length"),
        ("x,X,y\n0,1,0\n1,2,0\n", "could both be x"),
        ('x,y\n990,0\n"1,000",0\n', "thousands separator"),
        ('x,y\n0,0\n1,"0\n2,0\n', "never closed"),
        ("x,y\n" + "1" * 200_000, "longer than the limit"),
        (b"PK\x03\x04....", "spreadsheet"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_road_names_its_cause(save, content, cause):
    with pytest.raises(InputError, match=f"file.csv: .*{cause}"):
        read_road(save(content))


def test_missing_file_and_directory(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(InputError, match=path.name):
            read_road(path)


def test_widths_to_each_side(save):
    road = read_road(save("# x_m, y_m, w_tr_right_m, w_tr_left_m\n0, 0, 1, 2\n0, 5, 1, 2\n"))
    np.testing.assert_allclose(road.left, [[-2, 0], [-2, 5]], atol=1e-12)
    np.testing.assert_allclose(road.right, [[1, 0], [1, 5]], atol=1e-12)


def test_no_header(save):
    road = read_road(save("0,0\n5,1\n"))
    assert road.centre.tolist() == [[0, 0], [5, 1]] and road.left is None
    with pytest.warns(UserWarning, match="taken as x, y, width"):
        assert read_road(save("0;0;3,5\n5;0;3,5\n")).left[0, 1] == 1.75


def test_a_width_that_is_not_read_gets_a_warning(save):
    with pytest.warns(UserWarning, match="half_width is not read"):
        assert read_road(save(ROAD.replace("width_m", "half_width"))).left is None


def test_edges_of_a_circle_with_repeated_and_rounded_points(save):
    angle = np.repeat(np.arange(0, 3, 0.002), 2)
    rows = "".join(f"{20 * np.cos(a):.2f},{20 * np.sin(a):.2f},3.5\n" for a in angle)
    road = read_road(save("x,y,width\n" + rows))
    np.testing.assert_allclose(np.hypot(*road.left.T), 18.25, atol=0.01)
    np.testing.assert_allclose(np.hypot(*road.right.T), 21.75, atol=0.01)


def test_limits(save, monkeypatch):
    path = save(ROAD)
    monkeypatch.setattr(roads.tables, "MAX_POINTS", 2)
    with pytest.raises(InputError, match="limit of 2 lines"):
        read_road(path)
    with path.open("wb") as file:
        file.truncate(logs.MAX_BYTES + 1)
    for read in (read_road, read_csv_log):
        with pytest.raises(InputError, match="larger than the limit"):
            read(path)


def test_decimal_commas_that_begin_late(save, monkeypatch):
    monkeypatch.setattr(table, "_CHUNK_CELLS", 10)
    road = read_road(save("x;y\n" + "".join(f"{n};0\n" for n in range(600)) + "600,5;1,250\n"))
    assert road.centre[-1].tolist() == [600.5, 1.25] and len(road.centre) == 601


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    points=st.lists(st.tuples(*[st.floats(-1e7, 1e7)] * 2), min_size=1, max_size=8),
    style=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|.", " .", " ,"]),
    digits=st.sampled_from([".1f", ".3f", ".6f", ".4e"]),
)
def test_numbers_come_back_as_written(tmp_path_factory, points, style, digits):
    rows = [[format(value, digits) for value in point] for point in [*points, (2e7, 2e7)]]
    text = "\n".join(style[0].join(row).replace(".", style[1]) for row in [["x", "y"], *rows])
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(text)
    assert read_road(path).centre.tolist() == [[float(cell) for cell in row] for row in rows]


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real roads are not in the repository")
def test_real_roads_agree_with_numpy():
    for path in SHARED.glob("*.csv"):
        expected = np.loadtxt(path, delimiter=",", skiprows=1)
        road = read_road(path)
        np.testing.assert_array_equal(road.centre, expected[:, :2])
        np.testing.assert_allclose(np.hypot(*(road.left - road.right).T), expected[:, 2:].sum(1))


def test_a_log_in_other_units(save):
    text = "Time [ms];Speed (km/h);Yaw rate (°/s);Steering angle (°);ay_g\n500;36;90;-45;0,5\n"
    signals = read_csv_log(save(text.encode("cp1252"))).signals
    expected = {"vx": 10, "yaw_rate": np.pi / 2, "steering": -np.pi / 4, "ay": 4.903325}
    assert {name: s.value[0] for name, s in signals.items()} == pytest.approx(expected)
    assert signals["vx"].time[0] == 0.5


def test_mapped_columns_keep_their_units_and_win_over_names(save):
    text = "Zeit,LW [deg],v_kph,r,steer\n1,180,36,2,9\n"
    log = read_csv_log(
        save(text), {"time": "zeit", "steering": "LW", "command": "steer"}, {"yaw_rate": "mrad/s"}
    )
    expected = {"vx": 10, "yaw_rate": 0.002, "steering": np.pi, "command": 9}
    assert {name: s.value[0] for name, s in log.signals.items()} == pytest.approx(expected)


@pytest.mark.parametrize("day", ["", "2024-05-01 ", "2024-05-01T"])
def test_clock_times(save, day):
    text = LOG.replace("\n0,", f"\n{day}12:59:59.75,").replace("\n0.5,", f"\n{day}13:00:00.25,")
    assert np.diff(read_csv_log(save(text)).signals["vx"].time) == [0.5]


def test_a_log_says_which_column_it_lacks(save):
    with pytest.raises(InputError, match="--column steering=HEADING .*steering_wheel_deg"):
        read_csv_log(save(LOG.replace("delta_rad", "steering_wheel_deg")))
    with pytest.raises(InputError, match="no column 'lat'"):
        read_csv_log(save(LOG), {"vy": "lat"})
