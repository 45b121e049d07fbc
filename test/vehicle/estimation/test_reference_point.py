"""Odometry that is not the centre of gravity's is named, and sound odometry is not."""

import math
from dataclasses import replace

import numpy as np
import pytest
from open_loop_car import Scene, bends, errors, run

from riap_control.config import load_config
from riap_control.vehicle.estimator import StiffnessEstimator

CONFIG = load_config()
TRUTH = (0.88, 1.09)
REAR = CONFIG.vehicle.rear_axle


def behind(lever, until=math.inf):
    def spoil(m):
        x, y = m.x - lever * math.cos(m.yaw), m.y - lever * math.sin(m.yaw)
        vy = None if m.vy is None else m.vy - lever * m.yaw_rate
        return replace(m, x=x, y=y, vy=vy) if m.time < until else m

    return spoil


def named(result):
    return np.array(["odometry.position" in estimate.fault for estimate in result.estimates])


@pytest.mark.parametrize(
    "lever, speed, missing, learn, by",
    [
        (REAR, 12.0, (), True, 8),
        (REAR, 18.0, (), True, 14),
        (REAR, 6.0, ("ay",), False, 4),
        (REAR, 6.0, ("ay", "vy"), True, 4),
        (-CONFIG.vehicle.front_axle, 9.0, ("ay",), True, 4),
    ],
)
def test_another_point_stays_named_and_the_set_is_the_prior(lever, speed, missing, learn, by):
    wanted = bends(2.0)
    scene = Scene(TRUTH, speed, lambda t: wanted(t) * (t < 18), missing=missing)
    result = run(CONFIG, scene, 35, behind(lever), StiffnessEstimator(CONFIG, learn))
    late = result.time > by
    assert named(result)[late].all() and result.inside[late].all()
    assert not result.last.severe and abs(result.last.bank) < 1e-3


def test_without_ay_the_set_keeps_the_truth_where_the_point_cannot_be_told():
    result = run(CONFIG, Scene(TRUTH, 12.0, bends(2.0), missing=("ay",)), 30, behind(REAR))
    assert result.inside.all()


def test_the_fault_ends_when_the_odometry_is_mended():
    result = run(CONFIG, Scene(TRUTH, 6.0, bends(2.0)), 30, behind(REAR, until=12))
    assert named(result)[200] and not named(result)[result.time > 18].any() and result.inside[-1]


@pytest.mark.parametrize("kind", ["benign", "square", "following"])
@pytest.mark.parametrize("speed, missing", [(5.0, ("ay",)), (12.0, ()), (22.0, ())])
def test_a_soft_car_on_a_wet_road_with_adverse_camber_is_not_blamed(kind, speed, missing):
    wanted = bends(2.0)
    scene = Scene(
        (0.4, 0.4), speed, wanted, errors(kind, 3), bank=lambda t: -0.2 * wanted(t),
        feels_bank=False, missing=missing,
    )  # fmt: skip
    assert not named(run(CONFIG, scene, 30)).any()
