"""Regions of stiffness, their cells, and the designs that follow Θ̂ while the car drives."""

import numpy as np
import pytest
from closed_loop import BENDS, QUIET, Drive
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import differential_evolution

from riap_control import LaneKeeper, load_config
from riap_control.vehicle.control import gain_schedule as gains
from riap_control.vehicle.control.design import prior_design
from riap_control.vehicle.control.jobs import finish
from riap_control.vehicle.control.partition import partition
from riap_control.vehicle.model.stiffness_set import covers, region_of
from riap_control.vehicle.signals import Estimate

NARROW = {"lane.width": 2.5, "speed.target": 30.0}


def inside(points, region):
    values = np.column_stack((points, points[:, 0] / points[:, 1]))
    return ((region[:, 0] <= values) & (values <= region[:, 1])).all(axis=1)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.integers(1, 16))
def test_the_cells_hold_every_stiffness_of_the_box_that_is_in_the_band(seed, most):
    rng = np.random.default_rng(seed)
    true = rng.uniform(5e4, 2e5, 2)
    spans = 1 + rng.choice([0, 0.01, 0.3, 2], (3, 2)) * rng.random((3, 2))
    given = np.append(true, true[0] / true[1])[:, None] * spans ** (-1, 1)
    region = region_of(given[:2], tuple(given[2]))
    cells = partition(region, most)

    points = given[:2, 0] + rng.uniform(-0.2, 1.2, (2000, 2)).clip(0, 1) * np.diff(given[:2]).T
    points = np.vstack((true, points[inside(points, given)]))
    assert inside(points, region * (1 - 1e-12, 1 + 1e-12)).all()
    distance = np.abs(points[:, None] - cells.centre) - cells.spread * cells.upper
    assert (distance.max(axis=2).min(axis=1) <= 1e-6).all()
    assert len(cells.centre) <= most**2


def test_asking_for_more_cells_gives_more():
    region = region_of(np.array([[6.5e4, 13.5e4], [6.5e4, 13.5e4]]))
    counts = [len(partition(region, most).centre) for most in (2, 4, 8, 12, 16)]
    assert np.all(np.array(counts[1:]) > 1.5 * np.array(counts[:-1]))


def test_a_narrow_region_gets_fewer_cells_and_the_finest_lie_between():
    wide, narrow = (region_of(np.array([ends, ends])) for ends in ([6e4, 14e4], [8e4, 11e4]))
    few, finer, most = (
        len(partition(region, 8, finest).centre)
        for region, finest in ((narrow, False), (narrow, True), (wide, True))
    )
    assert few <= 16 < finer <= 24 < most <= 32


def test_a_region_covers_another_only_if_its_band_does():
    box = np.array([[7e4, 13e4], [7e4, 13e4]])
    assert covers(region_of(box), region_of(box, (0.8, 1.2)))
    assert not covers(region_of(box, (0.8, 1.2)), region_of(box, (0.8, 1.21)))


@pytest.mark.parametrize("idle_time", [False, True])
@pytest.mark.slow
def test_learning_makes_the_car_bolder_whether_or_not_anybody_calls_retune(idle_time):
    speeds = []
    for enabled in (True, False):
        road = "winding:length=400,radius=50,straight=800,width=2.5"
        drive = Drive(road, 9.0, NARROW | {"estimator.enabled": enabled})

        def ask(measurement, keeper=drive.keeper):
            out = keeper.step(measurement)
            if idle_time:
                keeper.retune()
            return out

        drive.run(48, ask)
        assert drive.out("certified").all() and drive.holds_truth().all() and not drive.escapes()
        speeds.append(drive.truth("vx", 46).min())
    assert speeds[0] > 1.1 * speeds[1]


def test_the_estimators_parameters_reach_it_through_the_keeper():
    drive = Drive(BENDS, settings={"estimator.enabled": False}).run(12)
    prior = (drive.config.tyres.front_stiffness, drive.config.tyres.rear_stiffness)
    assert np.all(drive.out("stiffness") == prior)

    worst = []
    for told in (0.0, 0.004):
        drive = Drive(settings={"estimator.steering_offset": told}, faults="offset=0.004", **QUIET)
        worst.append(np.abs(drive.run(4).error()).max())
    # Untold, the keeper soon suspects the offset, and removes it.
    assert worst[1] < min(worst[0] / 2, 0.017)


def test_a_set_that_grows_again_falls_back_to_an_earlier_design_and_brakes_gently():
    """The wider design keeps its older gains, so from much faster the car must brake hard."""
    settings, road = NARROW | {"speed.target": 24.0}, "straight:length=900,width=2.5"
    drive = Drive(road, 20.0, settings, wiring=LaneKeeper, front_stiffness=1, rear_stiffness=1)
    middle = Estimate.prior(drive.config).nominal

    def told(share):
        drive.keeper.set_estimate(Estimate(np.outer(middle, (1 - share, 1 + share)), middle))

    for share, duration in ((0.25, 8), (0.2, 8)):
        told(share)
        drive.run(duration)
    told(0.23)
    drive.run(0.05)
    design = drive.keeper._control.designs.design
    assert design.box[0, 1] < 1.3 * middle[0] and drive.outputs[-1].certified
    drive.run(4)
    braking = -np.diff(drive.truth("vx", 16)) / drive.config.control.period
    assert 0.5 < braking.max() < drive.config.speed.emergency_deceleration * 0.7


def test_retuning_nearly_reaches_what_a_global_search_finds():
    """From gains that were tuned for a prior on which this speed is far out of reach."""
    prior = {"tyres.front_stiffness": [60e3, 140e3], "tyres.rear_stiffness": [66e3, 154e3]}
    design = prior_design(load_config(overrides=NARROW | prior))
    car, tuned = design.car, design.gains
    region = region_of(np.array([[74e3, 122e3], [82e3, 138e3]]), (0.76, 1.06))
    row = int(np.searchsorted(tuned.speeds, 30.0))
    cost = gains._Cost(car, partition(region, 8), tuned.speeds[row : row + 1], tuned.room)
    found = finish(gains.retune(car, region, tuned.room, tuned, True))
    assert not found.settled
    while not found.settled:
        found = finish(gains.retune(car, region, tuned.room, found, True))
    limits = [(-0.15, 0), (-3, 0), (-0.06, 0), (-0.4, 0), (-1, 1), (0, 0), (-1, 1), (-1, 1)]
    best = differential_evolution(
        lambda x: cost(x[None])[0], limits, seed=0, tol=0.01, polish=False
    )
    assert cost(found.rows[1, row : row + 1])[0] < 1.02 * best.fun
