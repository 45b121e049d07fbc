"""An IMU in any orientation, against SciPy's rotations."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from riap_control.vehicle.estimation.mounting import Mounting

SQUARE = list(itertools.product(np.arange(-1, 3) * math.pi / 2, repeat=3))
ANY = np.random.default_rng(0).uniform(-math.pi, math.pi, (50, 3)).tolist()


def test_a_reading_comes_back_in_the_cars_axes():
    in_car = np.array([0.7, -2.0, 9.81])
    for angles in SQUARE + ANY:
        turn = Rotation.from_euler("xyz", angles)
        read = SimpleNamespace(**dict(zip("xyz", turn.inv().apply(in_car), strict=True)))
        for imu in (Mounting(*angles), Mounting.of_quaternion(*turn.as_quat())):
            assert (imu.left(read), imu.up(read)) == pytest.approx(in_car[1:], abs=1e-9), angles


def test_axes_that_a_planar_imu_does_not_fill_do_no_harm():
    assert Mounting(math.pi).left(SimpleNamespace(x=math.nan, y=2.0, z=math.nan)) == -2.0
