"""The bounds of a lane are sound, and not much wider than a brute-force search finds."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lane_shapes import CONFIG, QUICK, circle, figure_of_eight, road

from riap_control.errors import InputError
from riap_control.vehicle.lane import fit_lane

STRAIGHT = np.c_[np.arange(201.0), np.zeros(201)]


def offset(points, distance):
    dx, dy = np.gradient(points, axis=0).T
    return points + np.reshape(distance, (-1, 1)) * np.c_[-dy, dx] / np.hypot(dx, dy)[:, None]


def distance_to(polyline, lane, s):
    """From the fitted line at each s to the nearest of all segments."""
    x, y, _ = lane.pose(s)
    z = np.asarray(polyline, float) @ [1, 1j]
    gap = (x + 1j * y)[:, None] - z[:-1]
    share = np.clip((gap / np.diff(z)).real, 0, 1)
    return np.abs(gap - share * np.diff(z)).min(axis=1)


@QUICK
@given(
    st.lists(st.floats(-0.04, 0.04), min_size=5, max_size=5),
    st.lists(st.floats(1.0, 5.0), min_size=8, max_size=8),
    st.sampled_from([30, 100, 500]),
    st.sampled_from([10, 100, 400, 800]),
    st.booleans(),
)
def test_room_never_exceeds_the_distance_to_the_edge(bends, widths, spacing, edge_spacing, reverse):
    truth = road(lambda s: np.interp(s, np.linspace(0, 120, 5), bends), 120)
    width = np.interp(np.arange(len(truth)), [0, 2e3, 2.1e3, 5e3, 7e3, 7.02e3, 9e3, 12e3], widths)
    normal = offset(truth, 1.0) - truth
    edges = [(truth + side * width[:, None] * normal)[::edge_spacing] for side in (1, -1)]
    lane = fit_lane(truth[::spacing], *(e[::-1] if reverse else e for e in edges), config=CONFIG)
    s = np.arange(0, lane.length, 0.07)
    for edge, room in zip(edges, lane.edges(s), strict=True):
        assert (room <= distance_to(edge, lane, s) + 1e-9).all()
        assert room.min() > min(widths) - 0.4


@QUICK
@given(st.booleans(), st.integers(0, 2**31), st.sampled_from([5.0, 300.0, 5000.0]))
def test_bounds_hold_the_extremes_of_each_interval(closed, seed, spread):
    rng = np.random.default_rng(seed)
    angle = np.arange(100 if closed else 80) * math.tau / 100
    points = (30 + 3 * np.sin(3 * angle + seed))[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    lane = fit_lane(points, offset(points, rng.uniform(1.5, 2, len(points))), config=CONFIG)
    assert lane.closed == closed
    start = rng.choice([0, 50, lane.length]) + rng.uniform(-spread, spread, 12)
    end = start + rng.choice([0, 0.1, 5, 60, 500], 12)
    for i, found in enumerate(np.transpose(lane.bounds(start, end))):
        assert found.tolist() == list(lane.bounds(start[i], end[i]))
        for margin, sound in ((0.0, True), (0.5, False)):
            s = np.linspace(start[i] - margin, end[i] + margin, 20000)
            bend, (left, right) = lane.curvature(s), lane.edges(s)
            extremes = np.array([bend.min(), -bend.max(), left.min(), right.min()])
            excess = found * [1, -1, 1, 1] - extremes
            assert excess.max() <= 1e-12 if sound else excess.min() >= -1e-4


@pytest.mark.parametrize("points", [STRAIGHT, circle(40, 100)])
def test_bounds_of_unknown_places_are_those_of_the_whole_lane(points):
    lane = fit_lane(points, offset(points, np.linspace(2, 1.5, len(points))), config=CONFIG)
    left = lane.bounds([3.0, math.nan, 0.0], [4.0, 5.0, math.inf])[2]
    assert left[0] > 1.9
    assert left[1] == left[2] == lane.bounds(0.0, lane.length)[2]
    assert lane.bounds([], [])[2].shape == (0,)


def test_a_narrow_lane_loses_little_room():
    points = road(lambda s: 0.01 * np.sin(s / 40), 300)[::100]
    for edges in ((), (offset(points, 1.25), offset(points, -1.25))):
        lane = fit_lane(points, *edges, config=CONFIG)
        half = 1.25 if edges else 1.75
        assert np.min(lane.edges(np.arange(0, 300, 0.1))) > half - 0.02


def test_without_edges_the_fit_error_comes_off_the_room_where_it_is():
    points = np.c_[np.arange(0, 200, 0.05), np.zeros(4000)]
    points[2000, 1] = 0.3
    lane = fit_lane(points, config=CONFIG)
    assert lane.fit_error > 0.25
    assert lane.bounds(99.0, 101.0)[2] == pytest.approx(1.75 - lane.fit_error)
    assert lane.bounds(0.0, 60.0)[2] > 1.74


def test_one_edge_of_two_points():
    lane = fit_lane(STRAIGHT, right=[(-50, -1.3), (900, -1.3)], config=CONFIG)
    assert lane.bounds(-10.0, 300.0)[2:] == pytest.approx((1.75, 1.3), abs=0.006)


def test_a_wide_edge_does_not_count_where_it_is_missing():
    points = road(lambda s: ((s > 60) & (s < 60 + 15 * math.pi)) / 15, 170)[::100]
    lane = fit_lane(points, offset(points, 4.0)[10:50], config=CONFIG)
    assert lane.bounds(12.0, 45.0)[2] > 3.9
    assert lane.edges(np.r_[0:9, 51:170])[0].max() <= 1.75


def test_the_edge_after_a_deep_side_street_still_counts():
    left = [(0, 3), (90, 3), (90, 80), (94, 80), (94, 1), (200, 1)]
    lane = fit_lane(STRAIGHT, left, config=CONFIG)
    s = np.arange(0, 200, 0.1)
    assert (lane.edges(s)[0] <= distance_to(left, lane, s)).all()
    assert lane.bounds(0.0, 200.0)[2] > 0.99


@pytest.mark.parametrize("width", [3.0, 6.0, 8.0])
def test_a_hairpin_tighter_than_the_track_is_wide(width):
    points = road(lambda s: ((s > 60) & (s < 72)) / 6, 130)[::100]
    left = offset(points, width)
    lane = fit_lane(points, left, offset(points, -width), config=CONFIG)
    s = np.arange(0, lane.length, 0.1)
    slack = distance_to(left, lane, s) - lane.edges(s)[0]
    assert slack.min() >= 0
    assert slack.max() < 0.3


def test_few_edge_points_on_a_bend_are_sound_as_chords_and_as_a_curve():
    points = circle(300, 10, turn=500 / 300)
    edges = [circle(300 - d, 10, turn=500 / 300) + (0, d) for d in (1.75, -1.75)]
    lane = fit_lane(points, *edges, config=CONFIG)
    s = np.arange(0, lane.length, 0.5)
    inside, outside = lane.edges(s)
    assert 1.7 < inside.min() <= inside.max() < 1.76
    assert (outside <= distance_to(edges[1], lane, s)).all()


@pytest.mark.parametrize("shift", [0, 137])
@pytest.mark.parametrize("reverse", [1, -1])
def test_the_edges_of_the_other_pass_do_not_count_at_a_crossing(shift, reverse):
    points = figure_of_eight()
    width = np.where(np.abs(np.arange(400) - 200) < 40, 1.3, 2.0)
    left, right = (np.roll(offset(points, d), shift, axis=0)[::reverse] for d in (width, -width))
    lane = fit_lane(points, left, right, config=CONFIG)
    for middle, half in ((0.0, 2.0), (lane.length / 2, 1.3)):
        room = np.array(lane.edges(middle + np.arange(-15, 15, 0.1)))
        assert half - 0.03 < room.min() <= room.max() < half + 0.015


def test_each_lap_of_an_open_lane_keeps_its_own_edges():
    points = circle(40, 500, turn=2 * math.tau - 1)
    width = np.interp(np.arange(500), [220, 240], [2.5, 1.3])
    lane = fit_lane(points, offset(points, width), config=CONFIG)
    assert lane.bounds(5.0, 190.0)[2] == pytest.approx(2.5, abs=0.03)
    s = np.arange(230.0, 400.0)
    assert (lane.edges(s)[0] <= distance_to(offset(points, width)[240:], lane, s)).all()


def test_a_window_of_a_lap_finds_its_place_on_the_whole_edge():
    lap = circle(60, 400)
    edge = circle(58.7, 400) + (0, 1.3)
    lane = fit_lane(np.roll(lap, 60, axis=0)[:300], edge, config=CONFIG)
    assert lane.edges(np.arange(lane.length))[0] == pytest.approx(1.29, abs=0.01)


@pytest.mark.parametrize(
    "left, right, cause",
    [
        (STRAIGHT - (0, 2), STRAIGHT + (0, 2), "left and right swapped"),
        (None, STRAIGHT + (0, 2), "right edge lies left"),
        ([(0, 2), (100, 2), (200, -2)], None, "left edge crosses the lane centre 150"),
        (STRAIGHT + (500, 2), None, "left edge does not run beside"),
        ([(0, 2)], None, "left edge has too few"),
        (None, [(0, -2), (math.nan, -2)], "right edge: point 1 is not finite"),
    ],
)
def test_bad_edges_are_refused_by_name(left, right, cause):
    with pytest.raises(InputError, match=cause):
        fit_lane(STRAIGHT, left, right, config=CONFIG)
