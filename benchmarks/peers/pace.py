"""A peer's speed command and its acceleration, from the lane, the progress and the speed."""

import numpy as np

_SIGHT = np.arange(0.0, 200.0, 2.0)  # m ahead; enough to brake from 28 m/s at 2 m/s²


def repeating(commands):
    """Another controller's commands, one for each step. The list may grow; the last one stays."""
    step = -1

    def pace(lane, progress, speed):
        nonlocal step
        step += 1
        return commands[min(step, len(commands) - 1)]

    return pace


def by_the_bends(config):
    """As fast as `speed.target` and the comfort limits allow, whatever the lane's width."""
    limits = config.speed
    late = limits.delay + limits.time_constant

    def pace(lane, progress, speed):
        bend = np.abs(lane.curvature(progress + _SIGHT)) + 1e-9
        to_brake = np.maximum(_SIGHT - speed * late, 0.0)
        squared = limits.max_lateral_acceleration / bend + 2 * limits.deceleration * to_brake
        fastest = speed + limits.acceleration * late
        return min(limits.target, fastest, float(np.sqrt(squared.min()))), 0.0

    return pace
