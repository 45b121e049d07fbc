"""`riap replay` on logs of simulated drives, against what the keeper said while it drove."""

import json

import numpy as np
import pytest
from logged_drives import BENDS, DATE, logged_drive, write_bag, write_csv
from places import DATA
from rosbags.rosbag2 import Reader

from riap_control.cli.main import main
from riap_control.sim.roads import load_road

ROAD = BENDS["sim.road"]
TARGET = ("--set", f"speed.target={BENDS['speed.target']}")


@pytest.fixture
def riap(capsys):
    def run(*words, status=0):
        assert main(["replay", "--json", *TARGET, *map(str, words)]) == status
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture(scope="module")
def plain():
    return logged_drive(8)[0]


def lane(time=0.0, frame="map", change=lambda points: points):
    return [(time, "lane", frame, change(load_road(ROAD).centre))]


@pytest.mark.slow
def test_faults_are_found_to_the_step(riap, tmp_path):
    log, trace = logged_drive(12, sim__faults="dropout@2+0.2 nan@4+0.1 position_jump=0.4@8")
    got = riap(write_bag(tmp_path / "bag", log, lane()), "--out", tmp_path / "out")
    assert (got["steps"], got["lane"]) == (trace.summary()["steps"], "bag")
    assert got["certified_share"] == pytest.approx(trace.summary()["certified_share"], abs=0.03)
    found = [(round(loss["start"] - DATE, 3), loss["fault"]) for loss in got["losses"]]
    assert found == [(loss["start"], loss["fault"]) for loss in trace.timeline.losses]
    assert [start for start, _ in found[:3]] == [2.0, 4.0, 8.0]
    assert got["losses"][0]["end"] - DATE == pytest.approx(2.2, abs=1e-3)
    assert [item["parameter"] for item in got["contradictions"]] == ["bounds.position_jump"]
    assert got == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert "pose_jump" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["delay=0.1", "wind=2.5@6+1"])
def test_a_car_that_is_worse_than_declared_is_not_flattered(riap, tmp_path, fault):
    log, trace = logged_drive(12, sim__faults=fault)
    got, driven = riap(write_csv(tmp_path / "log.csv", log), "--road", ROAD), trace.summary()
    assert driven["certified_share"] < 0.97
    assert got["certified_share"] == pytest.approx(driven["certified_share"], abs=0.03)
    assert got["losses"][0]["start"] == pytest.approx(trace.timeline.losses[0]["start"], abs=0.051)
    assert got["tube_escapes"] > 0 or "wind" not in fault


@pytest.mark.slow
def test_other_parameters_do_not_blame_the_car_for_commands_it_never_got(riap, plain, tmp_path):
    path = write_csv(tmp_path / "log.csv", plain)
    slower = riap(path, "--road", ROAD, "--set", "speed.target=6")
    assert (slower["certified_share"], slower["tube_escapes"]) == (1, 0)
    narrow = riap(path, "--road", ROAD, "--set", "lane.width=1.9")
    assert narrow["certified_share"] < 0.1 and narrow["tube_escapes"] == 0
    assert set(narrow["faults"]) == {"tube_at_edge"}


@pytest.mark.parametrize("without", [(), ("command",), ("command", "x", "y", "yaw")])
def test_without_a_lane_the_driven_path_is_certified_to_its_end(riap, plain, tmp_path, without):
    log = {name: column for name, column in plain.items() if name not in without}
    got = riap(write_csv(tmp_path / "log.csv", log))
    assert got["lane"] == "path" and got["certified_share"] > 0.95 and got["max_error"] < 0.12
    assert any("no steering commands" in note for note in got["notes"]) == bool(without)


def test_a_lane_in_another_frame_is_joined_by_tf(riap, plain, tmp_path):
    def in_site(points):  # the map's origin is at (100, 20) there, and its x points north
        return points @ [[0, 1], [-1, 0]] + [100, 20]

    lanes, tf = lane(frame="site", change=in_site), [("site", "map", 100.0, 20.0, np.pi / 2)]
    got = riap(write_bag(tmp_path / "with", plain, lanes, tf, prefix="/car"))
    assert got["certified_share"] == 1 and got["max_error"] < 0.1
    assert "no transform" in riap(write_bag(tmp_path / "no", plain, lanes), status=2)["error"]


def test_a_cameras_lanes_follow_one_another_until_they_go_stale(riap, plain, tmp_path):
    centre, lanes = load_road(ROAD).centre[:200] @ [1, 1j], []
    for row in range(0, 101, 10):
        seen = (centre - plain["x"][row] - 1j * plain["y"][row]) * np.exp(-1j * plain["yaw"][row])
        seen = seen[(seen.real > -10) & (abs(seen) < 120)] - 2
        lanes.append((plain["time"][row], "lane", "camera", np.c_[seen.real, seen.imag]))
    bag = write_bag(tmp_path / "bag", plain, lanes, [("base_link", "camera", 2.0, 0.0, 0.0)])
    got = riap(bag, "--set", "node.lane_timeout=1.02", "--out", tmp_path / "out")
    assert got["max_error"] < 0.15 and got["losses"][-1]["fault"] == "lane_stale"
    assert got["losses"][-1]["start"] - DATE == pytest.approx(6.05, abs=0.051)


def test_ros_reads_the_bag_that_it_writes(riap, plain, tmp_path):
    deserialize = pytest.importorskip("rclpy.serialization").deserialize_message
    from diagnostic_msgs.msg import DiagnosticArray
    from visualization_msgs.msg import MarkerArray

    from riap_control.ros.io.status import Status

    got = riap(
        write_csv(tmp_path / "log.csv", plain), "--road", ROAD, "--mcap", tmp_path / "a.mcap"
    )
    with Reader(tmp_path / "a.mcap") as reader:
        raws = [(link.topic, bytes(raw)) for link, _, raw in reader.messages()]
    status = [Status.read(deserialize(r, DiagnosticArray)) for t, r in raws if t == "/riap/status"]
    assert [step.time for step in status] == pytest.approx(plain["time"])
    assert np.mean([step.out.certified for step in status]) == got["certified_share"]
    first = deserialize(next(raw for topic, raw in raws if topic == "/riap/markers"), MarkerArray)
    markers = {marker.ns: marker for marker in first.markers}
    assert markers["left_edge"].points[3].y == pytest.approx(1.75, abs=0.1)
    assert max(point.x for point in markers["tube"].points) == pytest.approx(37, abs=3)
    assert "certified" in markers["status"].text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--ignore", "x", "--road", ROAD], "cannot be placed on a road"),
        (["--end", "0.3"], "hardly moves"),
        (["--mcap", "a.bag"], "must end in .mcap"),
        (["--topic", "lanes=x"], "is not one of"),
        (["--from=0,0"], "--road"),
    ],
)
def test_bad_input_names_its_cause(riap, plain, tmp_path, words, cause):
    assert cause in riap(write_csv(tmp_path / "log.csv", plain), *words, status=2)["error"]


def test_the_log_is_not_overwritten(riap, plain, tmp_path):
    file = next(write_bag(tmp_path / "bag", plain).glob("*.mcap"))
    before = file.read_bytes()
    for log in (file, file.parent):
        assert "part of the log" in riap(log, "--mcap", file, status=2)["error"]
    assert file.read_bytes() == before


@pytest.mark.skipif(not DATA.exists(), reason="the public logs are absent")
def test_a_real_cars_log_is_replayed(riap):
    got = riap(DATA / "logs" / "genesis_fast_lap.csv", "--end", 10)
    assert (got["steps"], got["departures"]) == (200, 0) and "internal_error" not in got["faults"]
