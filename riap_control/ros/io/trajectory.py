"""`trajectory_msgs/MultiDOFJointTrajectory` as a lane with speeds."""

import math

import numpy as np
from geometry_msgs.msg import Transform, Twist, Vector3
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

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


def trajectory_message(centre: Array, speeds: Array) -> MultiDOFJointTrajectory:
    """A lane with its speed limits, and no header yet."""
    message = MultiDOFJointTrajectory(joint_names=["base_link"])
    for (x, y), speed in zip(centre.tolist(), speeds.tolist(), strict=True):
        point = MultiDOFJointTrajectoryPoint(transforms=[Transform(translation=Vector3(x=x, y=y))])
        if speed < math.inf:
            point.velocities = [Twist(linear=Vector3(x=float(speed)))]
        message.points.append(point)
    return message
