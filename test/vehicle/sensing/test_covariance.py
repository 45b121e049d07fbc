"""A localiser that says that it is less sure than the bounds assume."""

import math
from dataclasses import replace

import pytest
from closed_loop import Drive

from riap_control import Measurement, load_config
from riap_control.vehicle.estimation.alignment import at_centre_of_gravity
from riap_control.vehicle.sensing.covariance import CovarianceCheck

CHECKED = {"odometry.covariance_sigmas": 3.0}
SURE = {"position_sigma": 0.0066, "heading_sigma": 0.0009}  # the bounds are 0.02 and 0.003
STILL = Measurement(0.0, 0.0, 0.0, 0.0, 0.0, **SURE)


def stating(drive, **sigmas):
    return lambda measurement: drive.ask(replace(measurement, **SURE | sigmas))


@pytest.mark.parametrize(("name", "sigma"), [("position", 0.0068), ("heading", 0.0011)])
def test_the_certificate_is_withdrawn_at_once_and_comes_back(name, sigma):
    drive = Drive(settings=CHECKED)
    drive.run(1, stating(drive)).run(0.5, stating(drive, **{f"{name}_sigma": sigma}))
    assert drive.out("certified", 0.5, 1).all() and not drive.out("certified", 1).any()
    out = drive.outputs[-1]
    assert out.faults[0] == "pose_uncertain" and name in out.reason and out.certified_for == 0
    assert drive.run(2, stating(drive)).outputs[-1].certified


def test_it_is_checked_only_on_request():
    drive = Drive()
    assert drive.run(1, stating(drive, position_sigma=10.0)).outputs[-1].certified


@pytest.mark.parametrize("sigma", [math.nan, math.inf, -1.0, "small"])
def test_an_unknown_covariance_is_too_large(sigma):
    check = CovarianceCheck(load_config(overrides=CHECKED)).check
    assert not check(STILL) and check(replace(STILL, position_sigma=sigma))


@pytest.mark.parametrize("sigma", [None, 0.0])
def test_a_covariance_that_is_not_filled_in_is_named(sigma):
    drive = Drive(settings=CHECKED)
    out = drive.run(1, stating(drive, heading_sigma=sigma)).outputs[-1]
    assert out.certified and "no covariance of its heading" in out.notice


def test_drift_widens_the_bound_and_a_lever_arm_the_error():
    drifting = load_config(overrides=CHECKED | {"bounds.position_drift": 0.2})
    assert not CovarianceCheck(drifting).check(replace(STILL, position_sigma=0.07))
    assert CovarianceCheck(drifting).check(replace(STILL, position_sigma=0.08))
    at_axle = load_config(overrides=CHECKED | {"odometry.position": [-1.5, 0.0]})
    assert CovarianceCheck(at_axle).check(at_centre_of_gravity(STILL, at_axle))
