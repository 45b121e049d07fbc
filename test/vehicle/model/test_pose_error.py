"""The localiser's frame exists: it is built here for drifts and corrections at their bounds."""

from dataclasses import replace

import numpy as np
import pytest

from riap_control import load_config
from riap_control.vehicle.model.pose_error import PoseError

BOUNDS = replace(
    load_config().bounds, position=0.005, position_drift=0.2, position_drift_rate=0.05,
    position_jump=0.1, heading_drift=0.006, heading_drift_rate=0.002,
)  # fmt: skip
STEP, EVERY, CARS = 0.05, 100, 400


def within(points, radius):
    return points * np.minimum(radius / np.maximum(abs(points), 1e-300), 1.0)


def test_a_slow_frame_stays_near_every_allowed_error():
    rng, pose = np.random.default_rng(0), PoseError.of(BOUNDS, 1.0)
    ways = np.exp(0.5j * np.pi * rng.integers(0, 4, (2, 12, CARS))).repeat(EVERY // 2, axis=1)
    errors, quick = [within(ways[0, 0], 0.2)], np.zeros(ways.shape[1:], complex)
    for k in range(1, len(quick)):
        errors.append(within(errors[-1] + 0.05 * STEP * ways[0, k], 0.2))
        if k % EVERY == EVERY // 2:
            jump = within(errors[-1] + 0.1 * ways[1, k], 0.2) - errors[-1]
            errors[-1] = errors[-1] + jump
            ages = np.arange(-EVERY // 2, EVERY // 2)
            quick[k + ages] = np.outer((ages >= 0) - (ages / EVERY + 0.5), jump)
    frame = within(errors - quick, pose.drift)
    assert abs(np.diff(frame, axis=0)).max() / STEP == pytest.approx(pose.drift_rate)
    assert abs(errors - frame).max() == pytest.approx(pose.half_jump)
    assert abs(errors - frame + 0.005 * (1 + 1j)).max() <= pose.misplaced


def test_an_error_that_is_too_quick_for_a_frame_counts_as_noise():
    pose = PoseError.of(replace(BOUNDS, position_drift_rate=1.0, heading_drift_rate=1.0), 1.0)
    assert pose == pytest.approx(PoseError(0.205, 0, 0, 0, BOUNDS.heading + 0.006, 0, 0))


def test_a_correction_needs_room_even_where_no_drift_is_declared():
    assert PoseError.of(replace(BOUNDS, position_drift=0.0), 1.0).drift == 0.1
