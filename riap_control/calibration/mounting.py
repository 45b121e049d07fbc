"""How the sensors sit on the car, from how their signals must agree with each other.

Each result is relative to what has already been put right in the model's motion.
"""

import numpy as np

from riap_control.arrays import Array
from riap_control.calibration.findings import Finding, estimate
from riap_control.calibration.models import Model
from riap_control.calibration.recording import Mask


def turned_per_reported(model: Model, rows: Mask) -> Finding:
    """The rate at which the yaw turns, over the reported one."""
    motion = model.motion
    assert motion.yaw is not None
    return estimate(motion.rate(motion.yaw), [motion.yaw_rate], rows)[0]


def travelled_per_reported(model: Model, rows: Mask) -> Finding:
    """The speed at which the position moves, over the reported one."""
    motion = model.motion
    assert motion.forward is not None and motion.sideways is not None
    # Along the heading, less its steady offset: in a bend, a point far from the rear axle moves
    # sideways too. The other terms take up a point off the centre line, and a late speed.
    offset = np.median(np.arctan2(motion.sideways, motion.forward)[rows])
    ratio = (motion.forward * np.cos(offset) + motion.sideways * np.sin(offset)) / model.vx
    return estimate(ratio, [motion.yaw_rate / model.vx, motion.rate(motion.vx) / model.vx], rows)[
        -1
    ]


def twist_mounting(model: Model, rows: Mask) -> tuple[Finding, Finding]:
    """How far ahead vy is measured, which takes two speeds, and how far left its frame is turned.

    The rear axle slips only under force. A point further ahead adds to vy in step with the yaw
    rate, and a turned frame in step with the speed.
    """
    motion = model.motion
    assert motion.vy is not None
    rear_slip, causes = model.slips(motion.vy)[:, 1], model.slip_causes()
    timing = motion.rate(causes[0])
    ahead, force, *_, turned = estimate(
        rear_slip, [-motion.yaw_rate / model.vx, *causes, timing], rows
    )
    # A steady ay is the accelerometer's bias, or a road that is not level, on which the car crabs.
    crab = 0.0 if motion.ay is None else abs(force.value * (motion.ay - causes[0])[0])
    return ahead, Finding(turned.value, turned.error + float(crab))


def pose_mounting(
    model: Model, vy: Array, rows: Mask, free_slip: bool = False
) -> tuple[Finding, Finding]:
    """How far the pose is ahead of the point whose `vy` this is, and how far left it is turned.

    With `free_slip`, the part of `vy` that comes from the rear tyres' slip may be of any size.
    """
    motion = model.motion
    assert motion.forward is not None and motion.sideways is not None
    course = np.arctan2(motion.sideways, motion.forward)
    causes = [-motion.yaw_rate / model.vx, *([motion.turning] if free_slip else [])]
    ahead, *_, turned = estimate(np.arctan(vy / model.vx) - course, causes, rows)
    return ahead, turned


def roll_gain(model: Model, vy: Array, rows: Mask) -> Finding:
    """ay over the path's acceleration. A body that leans outwards adds gravity to the reading."""
    motion = model.motion
    assert motion.ay is not None
    path = model.path_acceleration(vy)
    return estimate(motion.ay, [path, model.yaw_acceleration, motion.rate(path)], rows)[0]
