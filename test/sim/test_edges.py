"""The judge of departures, on roads with the slips that recordings have."""

import math

import numpy as np
import pytest

from riap_control import load_config
from riap_control.files.roads import Road
from riap_control.sim.edges import EdgeJudge

CONFIG = load_config()
ROOM = 0.85  # m beside each wheel of the default car, in the middle of the default lane


def straight(change):
    points = np.column_stack([np.arange(0, 120, 0.5), np.zeros(240)])
    return change(points), [(x, 0.0, 0.0) for x in np.arange(0, 118, 0.3)]


def swapped(points):
    points[[100, 101]] = points[[101, 100]]
    return points


def parked_then_jump(points):
    return np.vstack([np.random.default_rng(0).normal([0, 0.45], 0.001, (50, 2)), points])


def lap_past_its_start():
    turn = np.arange(194) / 30
    points = 30 * np.column_stack([np.sin(turn), 1 - np.cos(turn)])
    poses = [(30 * math.sin(a), 30 - 30 * math.cos(a), a) for a in np.arange(0, 6.35, 0.01)]
    return points + np.random.default_rng(1).normal(0, 0.04, points.shape), poses


@pytest.mark.parametrize(
    ("points", "poses"), [straight(swapped), straight(parked_then_jump), lap_past_its_start()]
)
@pytest.mark.parametrize("aside", [0.0, 1.1, -1.1])
def test_only_a_car_that_is_off_the_line_departs(points, poses, aside):
    judge = EdgeJudge(Road(points, None, None, "recorded"), CONFIG, closed=False)
    room = np.array([
        judge.clearance(x - aside * math.sin(yaw), y + aside * math.cos(yaw), yaw)
        for x, y, yaw in poses
    ])  # fmt: skip
    assert room[20:-20] == pytest.approx(ROOM - abs(aside), abs=0.15)
    assert aside or room.min() > 0.3
