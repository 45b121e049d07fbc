"""The generated roads, measured from their points alone."""

import math

import numpy as np
import pytest

from riap_control import InputError
from riap_control.sim.roads import load_road


def shape(text):
    """Arc length, curvature and total turn in degrees."""
    steps = np.diff(load_road(text).centre @ [1, 1j])
    turns = np.angle(steps[1:] / steps[:-1])
    return np.cumsum(abs(steps[:-1])), turns / abs(steps[1:]), math.degrees(turns.sum())


@pytest.mark.parametrize(
    ("text", "radius", "angle"),
    [("junction", 10, 90), ("junction:radius=6.5", 6.5, 90), ("junction:angle=-90", 10, -90)],
)
def test_a_junction_turns_by_its_angle_with_transitions_of_5_m(text, radius, angle):
    along, curvature, turn = shape(text)
    share = abs(curvature) * radius
    assert (turn, share.max()) == pytest.approx((angle, 1), rel=0.002)
    assert np.ptp(along[share > 0.1]) - np.ptp(along[share > 0.9]) == pytest.approx(8, abs=0.7)


def test_a_roundabout_is_entered_and_left_the_other_way():
    _, curvature, turn = shape("roundabout")
    entry, leave = (part.min() for part in np.split(curvature, [curvature.argmax()]))
    assert (1 / entry, 1 / curvature.max(), 1 / leave) == pytest.approx((-15, 14, -15), rel=0.002)
    assert turn == pytest.approx(90, abs=0.2)


def test_a_country_road_reaches_its_radius_and_has_no_straights():
    along, curvature, _ = shape("country")
    assert 1 / abs(curvature).max() == pytest.approx(70, rel=0.002)
    assert np.mean(abs(curvature[along > 80]) < 1 / 2000) < 0.04


def test_a_transition_that_is_longer_than_its_bend_is_refused():
    with pytest.raises(InputError, match="shorter than its shortest bend, 3.14 m"):
        load_road("junction:radius=2")
