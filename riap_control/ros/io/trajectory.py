"""`trajectory_msgs/MultiDOFJointTrajectory` as a lane with speeds."""

import math

import numpy as np
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory

from riap_control.arrays import Array
from riap_control.errors import InputError


def decode_trajectory(data: bytes) -> Array:
    """(n, 3): x, y and speed of the first joint. A point without a velocity has no limit."""
    try:
        points = deserialize_message(data, MultiDOFJointTrajectory).points
    except Exception:  # the middleware's own errors have no common base
        raise InputError("the message is not a trajectory_msgs/MultiDOFJointTrajectory") from None
    rows = np.empty((len(points), 3))
    for row, point in zip(rows, points, strict=True):
        if not point.transforms:
            raise InputError("each point of the trajectory needs a transform")
        place, speed = point.transforms[0].translation, math.inf
        if point.velocities:
            speed = math.hypot(point.velocities[0].linear.x, point.velocities[0].linear.y)
        row[:] = place.x, place.y, speed
    return rows
