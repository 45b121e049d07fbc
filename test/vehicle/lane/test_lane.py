"""Fitting and projection, against roads integrated from their curvature."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lane_shapes import CONFIG, QUICK, circle, figure_of_eight, road
from places import DATA
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import cKDTree

from riap_control.config import load_config
from riap_control.errors import InputError
from riap_control.files.roads import read_road
from riap_control.vehicle.lane import fit_lane

ROADS = DATA / "roads"


def scaled_car(scale):
    return load_config(
        overrides={
            "vehicle.front_axle": 1.2 * scale,
            "vehicle.rear_axle": 1.5 * scale,
            "vehicle.width": 1.8 * scale,
            "vehicle.yaw_inertia": 2500 * scale**2,
            "lane.width": 3.5 * scale,
        }
    )


def stray(lane, truth):
    """The signed distances of the fitted line from a densely sampled one."""
    x, y, heading = lane.pose(np.arange(0.5, lane.length - 0.5, 0.25))
    dx, dy = (np.c_[x, y] - truth[cKDTree(truth).query(np.c_[x, y])[1]]).T
    return dy * np.cos(heading) - dx * np.sin(heading)


CLEAN = {
    "straight": road(lambda s: 0, 300, heading=0.004),
    "arc": road(lambda s: 1 / 30, 150),
    "junctions": road(lambda s: ((s > 100) & (s < 200)) / 100, 300),
    "clothoids": road(lambda s: np.interp(s, [50, 110, 170, 230], [0, 0.01, 0.01, 0]), 300),
    "sine": road(lambda s: 0.02 * np.sin(s / 16), 300),
}


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("spacing, digits", [(1, 12), (100, 12), (500, 12), (10, 2), (100, 2)])
def test_clean_and_rounded_roads_are_fitted_closely(name, spacing, digits):
    lane = fit_lane(CLEAN[name][::spacing].round(digits), config=CONFIG)
    error = stray(lane, CLEAN[name])
    assert np.abs(error).max() < 0.02
    assert np.sqrt(np.mean(error**2)) < 0.008
    assert lane.length == pytest.approx((len(CLEAN[name]) - 1) / 100, abs=0.03)
    assert not lane.closed


@pytest.mark.parametrize("curvature", [0.0, 0.005])
@pytest.mark.parametrize("spoil", ["1 cm", "10 cm", "noise", "50 m"])
def test_spoilt_points_give_the_curvature_of_the_road(curvature, spoil):
    points = road(lambda s: curvature, 400, heading=0.004)[::100]
    points = {
        "1 cm": points.round(2),
        "10 cm": points.round(1),
        "noise": points + np.random.default_rng(1).normal(0, 0.03, points.shape),
        "50 m": points[::50],
    }[spoil]
    lane = fit_lane(points, config=CONFIG)
    assert np.abs(lane.curvature(np.arange(1, 399)) - curvature).max() < 2e-4


def test_noise_is_averaged_out_and_not_spent_on_cutting_bends():
    truth = CLEAN["sine"]
    noise = np.random.default_rng(2).normal(0, 0.03, truth[::100].shape)
    assert stray(fit_lane(truth[::100] + noise, config=CONFIG), truth).std() < 0.025


def test_a_wider_tolerance_gives_a_smoother_line():
    points, s = CLEAN["junctions"][::100], np.arange(0, 300, 0.5)
    close = fit_lane(points, config=CONFIG)
    loose = fit_lane(points, config=load_config(overrides={"lane.tolerance": 0.1}))
    assert 0.03 < loose.fit_error <= 0.1
    assert np.diff(loose.curvature(s)).max() < np.diff(close.curvature(s)).max() / 2


@pytest.mark.parametrize(
    "points",
    [
        [(0, 0), (1, 0), (1, 0), (2, 0)],
        [(0, 0), (2, 0)],
        [(0, 0), (0.02, 0)],
        [(0, 0), (20000, 0)],
        [(0, 0), (0.01, 0), (0.02, 0), (140, 0), (140.01, 0), (5000, 0)],
        [(0, 0), (5, 0), (10, 0), (9, 0), (15, 0), (20, 0)],
    ],
)
def test_straight_lanes(points):
    lane = fit_lane(points, config=CONFIG)
    assert lane.length == pytest.approx(points[-1][0])
    for x in (-30.0, 1.0, lane.length + 30):
        assert lane.project(x, 0.4, 0.1) == pytest.approx((x, 0.4, 0.1, 0.0), abs=1e-6)


@pytest.mark.parametrize("second_bend", [1, -1])
def test_a_long_straight_between_tight_bends_does_not_bulge(second_bend):
    truth = road(lambda s: ((s < 15) + second_bend * (s > 155)) / 10, 170)
    points = np.r_[truth[:1501:100], truth[15500::100]].round(2)
    assert np.abs(stray(fit_lane(points, config=CONFIG), truth)).max() < 0.06


def test_a_gap_in_a_bend_keeps_the_bend():
    truth = road(lambda s: 1 / 150, 200)
    points = np.r_[truth[:8000:100], truth[13000::100]]
    assert np.abs(stray(fit_lane(points, config=CONFIG), truth)).max() < 0.02


def test_a_corner_is_rounded_and_the_room_pays_for_it():
    lane = fit_lane([(0, 0), (100, 0), (100, 100)], config=CONFIG)
    assert np.abs(lane.pose(np.arange(70))[1]).max() < 0.1
    assert lane.fit_error > 0.5
    corner = lane.project(100, 0, math.pi / 4).progress
    assert max(lane.edges(corner)) <= 1.75 - lane.fit_error + 1e-9


def test_laps_are_periodic():
    angle = np.arange(150) * math.tau / 150
    points = np.c_[120 * np.cos(angle), 60 * np.sin(angle)].round(2)
    for given_points in (points, np.r_[points, points[:1]]):
        lane = fit_lane(given_points, config=CONFIG)
        assert lane.closed
        s = np.linspace(-20, 20, 4001)
        x, y, heading = lane.pose(s)
        assert np.allclose(lane.pose(s + 3 * lane.length), (x, y, heading + 3 * math.tau))
        assert np.allclose(np.hypot(np.diff(x), np.diff(y)), 0.01, atol=1e-4)
        assert np.abs(np.diff(lane.curvature(s))).max() < 2e-5


@pytest.mark.parametrize(
    "points",
    [
        circle(50, 300, turn=math.radians(350)),
        road(lambda s: ((s > 50) & (s < 50 + 5 * math.pi)) / 5, 115)[::500],
        [(0, 0), (50, 0), (100, 10), (150, 30)],
    ],
)
def test_lanes_that_end_near_their_start_stay_open(points):
    assert not fit_lane(points, config=CONFIG).closed


def test_progress_is_continuous_over_crossings_and_laps():
    lane = fit_lane(figure_of_eight(), config=CONFIG)
    hint = None
    for s in np.arange(0, 2.2 * lane.length, 1.1):
        x, y, heading = lane.pose(s)
        aside = 2.5 * math.sin(s / 7)
        found = lane.project(
            x - aside * np.sin(heading), y + aside * np.cos(heading), heading, hint
        )
        assert found == pytest.approx((s, aside, 0.0, heading), abs=1e-3)
        hint = found.progress


def test_the_heading_chooses_the_pass_at_a_crossing():
    lane = fit_lane(figure_of_eight(), config=CONFIG)
    for s in (0.0, lane.length / 2):
        for hint in (None, 20.0, lane.length / 2 - 3):
            found = lane.project(0.0, 0.3, float(lane.heading(s)), hint)
            assert found.progress == pytest.approx(s, abs=0.5)


HAIRPINS = fit_lane(
    road(lambda s: 0.2 * np.sin(s / 40).round() ** 3 * (s % 125.66 < 37), 400)[::50], config=CONFIG
)


@QUICK
@given(st.floats(0, 390), st.floats(-1, 1), st.floats(-1e4, 1e4) | st.just(math.nan))
def test_a_wrong_hint_recovers(s, aside, hint):
    x, y, heading = HAIRPINS.pose(s)
    x, y = x - aside * np.sin(heading), y + aside * np.cos(heading)
    found = HAIRPINS.project(x, y, heading + 4 * math.tau + 0.1, hint)
    assert found[:3] == pytest.approx((s, aside, 0.1), abs=1e-3)


def test_a_pose_that_is_not_finite_does_not_raise():
    assert math.isnan(HAIRPINS.project(math.inf, 0.0, 0.0, 3.0).progress)
    assert math.isfinite(HAIRPINS.project(1e30, 0.0, 0.0, 3.0).lateral_error)


def test_heading_and_position_are_the_integrals_of_curvature():
    s = np.arange(-5, HAIRPINS.length, 0.01)
    x, y, heading = HAIRPINS.pose(s)
    assert np.allclose(heading, HAIRPINS.heading(s), atol=1e-12)
    turned = cumulative_trapezoid(HAIRPINS.curvature(s), s, initial=0)
    assert np.abs(heading - heading[0] - turned).max() < 1e-4
    moved = cumulative_trapezoid(np.exp(1j * heading), s, initial=0)
    assert np.abs(x - x[0] + 1j * (y - y[0]) - moved).max() < 1e-3


def test_map_coordinates_and_pickling_change_nothing():
    points, shift = CLEAN["sine"][::100].round(2), (388096, 3948996)
    here = fit_lane(points, config=CONFIG)
    there = pickle.loads(pickle.dumps(fit_lane(points + shift, config=CONFIG)))
    s = np.arange(300.0)
    assert np.allclose(here.curvature(s), there.curvature(s), atol=1e-7)
    x, y = points[77] + 0.3
    expected = here.project(x, y, 0.2)
    assert there.project(x + shift[0], y + shift[1], 0.2) == pytest.approx(expected, abs=1e-6)


def test_a_small_car_gets_the_same_line_on_a_small_road():
    points = CLEAN["junctions"][::100]
    full, small = fit_lane(points, config=CONFIG), fit_lane(points / 8, config=scaled_car(1 / 8))
    s = np.arange(1.0, 299.0)
    assert np.allclose(small.curvature(s / 8) / 8, full.curvature(s), atol=1e-6)


@pytest.mark.parametrize("name", CLEAN)
def test_moving_windows_agree_with_the_road_from_their_first_metre(name):
    truth = CLEAN[name]
    for start in range(0, 6000, 730):
        lane = fit_lane(truth[start : start + 9000 : 100], config=CONFIG)
        for i in (start + 1, start + 500, start + 2000):
            dx, dy = truth[i + 1] - truth[i - 1]
            found = lane.project(*truth[i], math.atan2(dy, dx))
            assert abs(found.lateral_error) < 0.012
            assert abs(found.heading_error) < 0.002


@pytest.mark.parametrize(
    "points, cause",
    [
        ([], "too few"),
        ([(1, 2)], "too few"),
        ([(1, 2)] * 50, "too few"),
        ([(0, 0), (1, math.nan), (2, 0)], "point 1 is not finite"),
        ([(0, 0, 0), (1, 0, 0)], r"shape \(n, 2\), not \(2, 3\)"),
        ([(0, 0), (1,)], "shape"),
        ([("a", "b"), ("c", "d")], "numbers"),
        (None, "shape"),
        ([(0, 0), (1e300, 0)], "coordinate past the limit"),
        ([(0, 0), (3e5, 0)], "300 km long, past the limit"),
        (np.broadcast_to(0.0, (10**9, 2)), "more points than the limit"),
        ([(0, 0), (50, 0), (20, 0)], "turns back on itself 50.0 m"),
    ],
)
def test_bad_points_are_refused_by_name(points, cause):
    with pytest.raises(InputError, match=cause):
        fit_lane(points, config=CONFIG)


@settings(QUICK, max_examples=150)
@given(st.lists(st.tuples(st.floats(-2.5, 3), st.floats(-2.4, 2.4)), min_size=1, max_size=12))
def test_any_polyline_is_refused_or_fitted_with_its_true_error(legs):
    size, turn = np.array(legs).T
    z = np.r_[0, np.cumsum(10**size * np.exp(1j * np.cumsum(turn**3 / 5)))]
    points = np.c_[z.real, z.imag]
    try:
        lane = fit_lane(points, config=CONFIG)
    except InputError:
        return
    x, y, _ = lane.pose(np.arange(-5, lane.length + 5, 0.04))
    assert cKDTree(np.c_[x, y]).query(points)[0].max() <= lane.fit_error + 0.02
    assert np.isfinite(lane.bounds(0.0, lane.length)).all()
    assert lane.length < 1.5 * np.abs(np.diff(z)).sum() + 0.1


@pytest.mark.skipif(not ROADS.is_dir(), reason="the public roads are not beside the repository")
@pytest.mark.parametrize("path", sorted(ROADS.glob("*.csv")), ids=str)
def test_public_roads_can_be_followed(path):
    config = scaled_car(1 / 8) if path.stem.startswith("f1tenth") else CONFIG
    given_road = read_road(path)
    lane = fit_lane(given_road.centre, given_road.left, given_road.right, config=config)
    low, high, left, right = lane.bounds(0.0, lane.length)
    assert lane.closed == path.stem.startswith(("tum", "f1tenth"))
    assert max(-low, high) < 0.85 * math.tan(0.6) / config.vehicle.wheelbase
    assert lane.fit_error < 0.07
    assert min(left, right) > 0.8 * config.vehicle.width


@pytest.mark.parametrize("closed", [False, True])
def test_sharpest_is_the_largest_curvature_of_bounds_on_any_lap_and_past_the_ends(closed):
    turn = np.linspace(0, (2 if closed else 1.5) * np.pi, 400)
    lane = fit_lane(
        np.c_[np.cos(turn), np.sin(turn)] * (60 + 9 * np.sin(3 * turn))[:, None], config=CONFIG
    )
    assert lane.closed == closed
    rng = np.random.default_rng(0)
    starts = np.r_[rng.uniform(-1, 3, 200) * lane.length, lane.length * np.arange(3) - 0.05]
    ends = starts + rng.uniform(0.1, 3, len(starts))
    low, high, _, _ = lane.bounds(starts, ends)
    found = list(map(lane.sharpest, starts.tolist(), ends.tolist()))
    np.testing.assert_array_equal(found, np.maximum(high, -low))
