"""Roads, the judge of departures, the score and the closed loop, without the lane keeper."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import DATA
from sim_controllers import Follower

from riap_control import InputError, load_config
from riap_control.files.roads import Road
from riap_control.sim import roads
from riap_control.sim.drive import drive
from riap_control.sim.edges import EdgeJudge
from riap_control.sim.trace import Thinned, Trace
from riap_control.sim.truth import Truth
from riap_control.vehicle.signals import Output, Tube

CONFIG = load_config()
SHARED = DATA / "roads"
BOX = np.array([[60e3, 90e3], [100e3, 130e3]])


def wheels(x, y, yaw):
    corners = np.array([1.2 + 0.9j, 1.2 - 0.9j, -1.5 + 0.9j, -1.5 - 0.9j])
    return complex(x, y) + corners * np.exp(1j * yaw)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(turn=st.floats(0, 7), aside=st.floats(-1.5, 1.5), skew=st.floats(-0.4, 0.4))
def test_clearance_on_a_circle_is_that_of_the_worst_wheel(turn, aside, skew):
    judge = EdgeJudge(roads.circle(30, width=3.5), CONFIG, closed=True)
    for angle in np.linspace(turn, turn + 7, 30):
        x, y = (30 - aside) * math.sin(angle), 30 - (30 - aside) * math.cos(angle)
        exact = (1.75 - abs(abs(wheels(x, y, angle + skew) - 30j) - 30)).min()
        assert judge.clearance(x, y, angle + skew) == pytest.approx(exact, abs=0.005)


def test_each_side_has_its_own_width_which_changes_along_the_road():
    centre = np.array([[0.0, 0], [50, 0], [50, 0], [100, 0]])
    left, right = centre + [[0, 3], [0, 3], [0, 3], [0, 1]], centre - [0, 1.2]
    judge = EdgeJudge(Road(centre, left, right, ""), CONFIG, closed=False)
    assert judge.clearance(-5, 0, 0) == pytest.approx(0.3)
    assert judge.clearance(20, 2, 0) == pytest.approx(0.1)
    assert judge.clearance(73.8, 1.5, 0) == pytest.approx(-0.4)


def test_sparse_points_allow_the_arc_and_the_chord_but_no_more():
    angles = np.arange(8) * 0.25
    centre = 200 * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    judge = EdgeJudge(Road(centre, None, None, ""), CONFIG, closed=False)

    def at(radius):
        return judge.clearance(radius * math.sin(0.625), 200 - radius * math.cos(0.625), 0.625)

    assert at(201) < 0 < at(200.7)
    assert at(197.4) < 0 < at(198.44)


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs ../shared/data")
def test_the_judge_keeps_its_place_where_a_lap_crosses_itself():
    road = roads.load_road(SHARED / "tum_Suzuka.csv")
    judge = EdgeJudge(road, CONFIG, closed=True)
    ahead = np.roll(road.centre, -1, axis=0) - road.centre
    narrower = np.minimum(*(np.hypot(*(edge - road.centre).T) for edge in (road.left, road.right)))
    poses = np.column_stack([road.centre, np.arctan2(ahead[:, 1], ahead[:, 0])])
    found = np.array([judge.clearance(*pose) for pose in [*poses, *poses]])
    assert found == pytest.approx(np.tile(narrower - 0.9, 2), abs=0.6)


@pytest.mark.parametrize(
    ("text", "length", "radius", "closed"),
    [("", 1168, 55, True), ("circle:radius=40", 251.3, 40, True), ("roadworks", 1000, 200, False),
     ("winding:length=900,radius=30,seed=2", 900, 30, False), ("motorway", 2000, 600, False),
     ("sine", 614.5, 50.7, False), ("winding:length=300,straight=200", 500, 80, False)],
)  # fmt: skip
def test_roads_have_their_stated_shape(text, length, radius, closed):
    lane = Trace(CONFIG, roads.load_road(text)).lane
    tightest = 1 / abs(lane.curvature(np.linspace(0, lane.length, 2000))).max()
    assert (lane.length, lane.closed) == (pytest.approx(length, rel=0.005), closed)
    assert 0.9 * radius < tightest < 2.5 * radius


def test_roadworks_narrow_in_the_bend():
    lane = Trace(CONFIG, roads.roadworks()).lane
    assert sum(lane.edges([100, 500, 900])) == pytest.approx([3.5, 2.6, 3.5], abs=0.05)
    assert lane.curvature(500) == pytest.approx(1 / 200, rel=0.02)


@pytest.mark.parametrize(
    ("text", "named"),
    [("winding:radious=3", "takes length, radius"), ("circle:radius=-1", "radius must be"),
     ("straight:length=nan", "length must be"), ("winding:length=2e5,radius=1", "too long"),
     ("windy", "windy")],
)  # fmt: skip
def test_bad_roads_are_named(text, named):
    with pytest.raises(InputError, match=named):
        roads.load_road(text)


@pytest.mark.parametrize(
    ("road", "options", "duration", "end"),
    [("straight:length=60", {}, None, "stopped at the end"),
     ("straight:length=60", {}, 100, "stopped at the end"),
     ("straight:length=60", {"stops": False}, None, "ran past the end"),
     ("straight:length=60", {"speed": 0}, None, "stopped short"),
     ("straight", {"aside": 60}, None, "stopped short"),  # it circles on full lock
     ("straight", {"aside": 40, "speed": 40}, None, "left the road"),
     ("circle:radius=40", {}, None, "lap done"),
     ("circle:radius=40", {}, 40, "time is up")],
)  # fmt: skip
@pytest.mark.slow
def test_a_drive_ends_and_says_why(road, options, duration, end):
    summary = drive(CONFIG, roads.load_road(road), Follower(CONFIG, **options), duration).summary()
    assert summary["end"] == end
    if end == "lap done":
        assert summary["distance"] == pytest.approx(math.tau * 40, abs=3)
    if end == "time is up":
        assert (summary["duration"], summary["steps"]) == (pytest.approx(40), 801)


@pytest.mark.parametrize(("aside", "departures"), [(0.6, 0), (1.0, 1), (-1.0, 1)])
def test_a_wheel_over_the_edge_is_one_departure_and_refutes_certificates(aside, departures):
    follower = Follower(CONFIG, aside=aside, reach=0.7)
    summary = drive(CONFIG, roads.straight(), follower, 15).summary()
    assert summary["departures"] == summary["departures_after_certificate"] == departures
    assert bool(summary["tube_escapes"]) == bool(summary["false_certificates"]) == bool(departures)
    assert summary["max_error"] == pytest.approx(abs(aside), rel=0.15)


def answer(time, reach, certified=True, mode="feedback"):
    size = np.tile([reach, 1, 1, 1, 1], (21, 1))
    tube = Tube(time + np.arange(21) * 0.05, -size, size, np.arange(21.0), np.ones(21))
    return Output(0.0, 10.0, 0.0, certified, mode, "" if certified else "rain at 3 m", BOX, tube)


def score(errors, answers, **options):
    trace = Trace(CONFIG, roads.straight())
    for step, (error, out) in enumerate(zip(errors, answers, strict=True)):
        trace.record(Truth(step * 0.05, 10 + step * 0.5, error, 0, 10), out, **options)
    return trace.summary()


def test_a_new_tube_does_not_excuse_an_escape_from_the_last():
    summary = score([0, 0.2, 0.2], [answer(0, 0.1), answer(0.05, 0.3), answer(0.1, 0.3)])
    assert summary["tube_escapes"] == summary["false_certificates"] == 1
    assert summary["events"] == [{"time": 0.05, "kind": "escape", "what": "lateral_error by 0.1"}]


@pytest.mark.parametrize(
    ("mode", "held", "escapes"), [("feedback", False, 0), ("holding", False, 2), ("mpc", True, 2)]
)
def test_a_held_plan_is_judged_by_its_first_tube(mode, held, escapes):
    answers = [answer(0, 0.1)] + [answer(k * 0.05, 0.3, mode=mode) for k in (1, 2, 3)]
    assert score([0, 0, 0.2, 0.2], answers, held=held)["tube_escapes"] == escapes


def test_only_certificates_that_reach_the_departure_are_false():
    answers = [answer(k * 0.05, 2.0, certified=k < 30) for k in range(41)]
    summary = score([0] * 40 + [1], answers)
    assert summary["false_certificates"] == 10  # those from 1.0 s to 1.45 s
    assert summary["certified_share"] == 30 / 41
    assert list(summary["reasons"].values()) == [11]


def test_figures_of_a_known_motion():
    trace = Trace(CONFIG, roads.straight())
    for step in range(200):
        time = step * 0.05
        truth = Truth(
            time, 10 * time, 0.1 * math.sin(math.pi * time), 0, 10, ay=0.3 * time,
            steering_angle=0.02 * time, stiffness=(70e3, 110e3 if step < 150 else 90e3),
        )  # fmt: skip
        trace.record(truth, answer(time, 0.5, certified=step < 170), 1e-3 * (step + 1))
    got = trace.summary()
    assert (got["rms_error"], got["max_error"]) == pytest.approx((0.1 / math.sqrt(2), 0.1))
    assert (got["rms_lateral_jerk"], got["rms_steering_rate"]) == pytest.approx((0.3, 0.02))
    assert (got["mean_speed"], got["min_clearance"]) == pytest.approx((10, 0.75), rel=1e-3)
    assert (got["truth_inside_share"], got["certified_outside_theta"]) == (0.75, 20)
    assert got["step_time"] == pytest.approx({"median": 0.1, "p99": 0.198, "max": 0.2}, rel=0.01)


def test_a_peak_between_the_kept_samples_still_counts():
    trace = Trace(CONFIG, roads.straight())
    for step in range(9000):
        trace.record(Truth(step * 0.05, step * 0.1, 0.9 * (step == 8191), 0, 2))
    assert len(trace.columns()["time"]) <= 4096
    assert trace.columns()["lateral_error"].max() < 0.1
    assert (trace.summary()["departures"], trace.summary()["steps"]) == (1, 9000)


def test_thinning_stays_even_and_bounded():
    kept = Thinned(64)
    for item in range(10_000):
        if kept.wants_next():
            kept.items.append(item)
    assert kept.items == list(range(0, 10_000, 256))


def test_the_loop_coasts_holds_and_retunes():
    calls = []

    class Spy(Follower):
        def step(self, read, replan=True):
            calls.append("step" if replan else "hold")
            self.last = super().step(read)
            return self.last

        def coast(self, time):
            calls.append("coast")
            return replace(self.last, certified=False)

        def retune(self):
            calls.append("retune")

    config = load_config(overrides={"sim.hold": 0.1, "sim.faults": "dropout@0.15+0.05"})
    drive(config, roads.straight(), Spy(config, reach=0.5), 0.25)
    assert calls[::2] == ["step", "hold", "step", "coast", "step", "hold"]
    assert calls[1::2] == ["retune"] * 6
