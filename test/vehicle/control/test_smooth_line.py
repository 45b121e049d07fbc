"""The fallback's line through abrupt bends."""

import numpy as np
import pytest
from closed_loop import lane_of
from scipy.integrate import cumulative_trapezoid

from riap_control.vehicle.control.smooth_line import SmoothLine

PLACES = np.arange(30.0, 110.0, 0.05)


@pytest.fixture(scope="module")
def junction():
    lane = lane_of("junction:radius=14,angle=150,transition=1")
    return lane, SmoothLine(lane, 10.0).deviation(PLACES)


def test_offset_heading_and_curvature_are_those_of_one_curve(junction):
    _, (aside, slant, sharper) = junction
    assert abs(aside).max() > 0.02
    assert cumulative_trapezoid(sharper, PLACES, initial=0) == pytest.approx(slant, abs=0.002)
    assert cumulative_trapezoid(slant, PLACES, initial=0) == pytest.approx(aside, abs=0.004)


def test_it_halves_the_steering_rate_and_keeps_the_centre_of_a_steady_bend(junction):
    lane, (aside, _, sharper) = junction
    curvature = lane.curvature(PLACES)
    assert abs(np.diff(curvature + sharper)).max() < 0.5 * abs(np.diff(curvature)).max()
    assert abs(aside).max() < 0.07
    middle = np.median(PLACES[abs(curvature) > 0.06])
    assert abs(np.interp(middle, PLACES, aside)) < 0.002
