"""Publishing a road as a latched lane."""

import numpy as np
from nav_msgs.msg import Path
from trajectory_msgs.msg import MultiDOFJointTrajectory

from riap_control.arrays import Array
from riap_control.ros.io import qos
from riap_control.ros.io.messages import to_stamp
from riap_control.ros.io.paths import encode_path
from riap_control.ros.io.trajectory import trajectory_message
from riap_control.ros.runtime.base import BaseNode


class LaneOutput:
    """One publisher for each line that exists, since a silent one would keep readers waiting."""

    def __init__(
        self, node: BaseNode, lines: dict[str, Array | None], speeds: Array | None = None
    ) -> None:
        """With `speeds`, the line `lane` also goes out as a `trajectory`, under the same stamp."""
        self._node, self._trajectory = node, None
        if speeds is not None and (centre := lines.get("lane")) is not None:
            publisher = node.publisher(MultiDOFJointTrajectory, "trajectory", qos.LATCHED)
            self._trajectory = publisher, trajectory_message(centre, speeds)
        self._lines = [
            (node.publisher(Path, topic, qos.LATCHED), points)
            for topic, points in lines.items()
            if points is not None
        ]

    def publish(self, empty: bool = False) -> None:
        time = max(self._node.get_clock().now().nanoseconds, 1) * 1e-9  # 0 would mean no stamp
        if self._trajectory and not empty:
            publisher, message = self._trajectory
            message.header.stamp = to_stamp(time)
            message.header.frame_id = self._node.config.node.frame
            publisher.publish(message)
        for publisher, points in reversed(self._lines):  # the edges first
            shown = np.empty((0, 2)) if empty else points
            publisher.publish(encode_path(shown, self._node.config.node.frame, time))
