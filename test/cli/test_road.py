"""`riap road`, and the same files under `riap simulate --road`."""

import json
import math

import pytest
from places import DATA

from riap_control import load_config
from riap_control.cli.main import main
from riap_control.sim.roads import load_road
from riap_control.sim.trace import Trace
from riap_control.sim.truth import Truth

TOWN, KART = (DATA / "maps" / name for name in ("carla_Town01.xodr", "aichallenge_kart_track.osm"))
needs_maps = pytest.mark.skipif(not TOWN.exists(), reason="the public maps are absent")


def riap(capsys, *words):
    status = main([*map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_it_measures_writes_and_draws_a_road(capsys, tmp_path):
    out, plot = tmp_path / "ring.csv", tmp_path / "ring.png"
    status, got = riap(capsys, "road", "circle:radius=40,width=3", "--out", out, "--plot", plot)
    assert (status, got["points"], got["closed"]) == (0, 240, True)
    assert (got["length"], got["min_radius"]) == pytest.approx((math.tau * 40, 40), rel=0.002)
    assert riap(capsys, "road", out)[1]["width"] == pytest.approx([3, 3], abs=1e-5)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_columns_are_named_alike_for_road_and_simulate(capsys, tmp_path):
    (path := tmp_path / "a.csv").write_text("47.1,9.3\n47.101,9.3\n")
    named = ("--column", "lat=1", "--column", "lon=2")
    assert riap(capsys, "road", path, *named)[1]["length"] == pytest.approx(111.17, abs=0.01)
    assert riap(capsys, "simulate", "--road", path, "--duration", 0.2, *named)[0] == 0
    status, got = riap(capsys, "simulate", "--road", path)
    assert status == 2 and "look like degrees" in got["error"]


def test_the_file_that_is_read_is_not_overwritten(capsys, tmp_path):
    (path := tmp_path / "a.csv").write_text(text := "x,y,note\n0,0,a\n50,0,b\n")
    assert riap(capsys, "road", path, "--out", path)[0] == 2 and path.read_text() == text


@needs_maps
@pytest.mark.slow
def test_a_route_through_town01_is_driven_without_a_departure(capsys):
    status, got = riap(capsys, "simulate", "--road", TOWN, "--from=280,-2", "--to=100,-55.5")
    assert (status, got["departures"], got["end"]) == (0, 0, "stopped at the end")
    assert got["distance"] > 320


@needs_maps
@pytest.mark.filterwarnings("ignore:.*longest way straight on")
def test_the_kart_track_is_a_lap_with_room_for_a_car():
    trace = Trace(load_config(), load_road(KART))
    for station in range(365):
        trace.record(Truth(station, *map(float, trace.lane.pose(station)), vx=1.0))
    assert trace.lane.closed and trace.summary()["min_clearance"] > 0.5
    assert trace.road.speeds == pytest.approx(15 / 3.6)
