"""The band on front over rear stiffness holds the truth, and is carried with the box."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open_loop_car import Scene, bends, errors, run, straight

from riap_control.config import load_config
from riap_control.sim.score import holds
from riap_control.vehicle.estimation.source import EstimateSource
from riap_control.vehicle.estimator import StiffnessEstimator
from riap_control.vehicle.signals import Estimate

CONFIG = load_config()
PRIOR = Estimate.prior(CONFIG)


def test_bends_rule_out_the_two_corners_and_keep_the_nominal():
    drive = run(CONFIG, Scene((0.9, 1.1)), 30)
    (low, high), ((left, right), (bottom, top)) = drive.last.stiffness_ratio, drive.last.stiffness
    assert drive.inside.all() and high / low < 0.75 * (right / bottom) / (left / top)
    assert all(holds(estimate, estimate.nominal) for estimate in drive.estimates)


def test_gentle_bends_narrow_the_band_although_the_box_stays_wide():
    drive = run(CONFIG, Scene(speed=13.0, wanted=bends(1.4)), 30)
    low, high = drive.last.stiffness_ratio
    assert drive.inside.all() and (high - low) / (high + low) < 0.3


def test_the_band_is_open_until_something_is_learnt():
    for drive in (
        run(CONFIG, Scene(wanted=straight), 5),
        run(CONFIG, Scene(), 15, estimator=StiffnessEstimator(CONFIG, learn=False)),
    ):
        assert {estimate.stiffness_ratio for estimate in drive.estimates} == {(0.0, math.inf)}


@pytest.mark.slow
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(
    axle=st.sampled_from([0, 1]),
    factor=st.sampled_from([0.6, 0.75, 0.85, 0.92, 1.1, 1.2]),
    start=st.floats(13, 19),
    peak=st.sampled_from([1.4, 2.2]),
    seed=st.integers(0, 999),
)
def test_a_change_of_one_axle_is_back_inside_within_five_seconds(axle, factor, start, peak, seed):
    def stiffness(t):
        return [1.1 * (factor if t >= start and index == axle else 1.0) for index in (0, 1)]

    drive = run(CONFIG, Scene(stiffness, 14.0, bends(peak), errors("benign", seed)), start + 8)
    assert drive.inside[(drive.time < start) | (drive.time > start + 5)].all()


def test_a_given_band_is_used_and_the_nominal_is_moved_into_it():
    knowledge = EstimateSource(CONFIG, learn=False)
    knowledge.give(replace(PRIOR, stiffness_ratio=[1.0, 1.2]))
    assert knowledge.estimate.stiffness_ratio == (1.0, 1.2)
    assert not holds(knowledge.estimate, PRIOR.nominal)
    assert holds(knowledge.estimate, knowledge.estimate.nominal)


@pytest.mark.parametrize(
    "ratio", [(1.1, 0.9), (-1, 1), (math.nan, 1), (0, 0), (3, 4), (math.inf,) * 2, (1,), np.eye(2)]
)
def test_a_band_that_is_no_set_is_refused(ratio):
    with pytest.raises(ValueError, match="ratio"):
        EstimateSource(CONFIG, learn=False).give(replace(PRIOR, stiffness_ratio=ratio))
