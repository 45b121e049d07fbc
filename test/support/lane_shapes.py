"""Roads of a known shape, for the tests of the lane."""

import math

import numpy as np
from hypothesis import settings

from riap_control.config import load_config

CONFIG = load_config()
QUICK = settings(max_examples=40, deadline=None, derandomize=True, database=None)


def road(curvature, length, heading=0.3):
    """Points 1 cm apart on the road with this curvature."""
    middle = np.arange(0.005, length, 0.01)
    turn = 0.01 * (curvature(middle) + 0 * middle)
    z = np.r_[0, np.cumsum(0.01 * np.exp(1j * (heading + np.cumsum(turn) - turn / 2)))]
    return np.c_[z.real, z.imag]


def circle(radius, count, turn=math.tau):
    angle = np.arange(count) * turn / count
    return radius * np.c_[np.sin(angle), 1 - np.cos(angle)]


def figure_of_eight():
    """It starts on the crossing."""
    angle = np.arange(400) * math.tau / 400
    return np.c_[80 * np.sin(angle), 30 * np.sin(2 * angle)]
