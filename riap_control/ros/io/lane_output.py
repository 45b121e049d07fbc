"""Publishing a road as a latched lane."""

import numpy as np
from nav_msgs.msg import Path

from riap_control.arrays import Array
from riap_control.ros.io import qos
from riap_control.ros.io.paths import encode_path
from riap_control.ros.runtime.base import BaseNode


class LaneOutput:
    """One publisher for each line that exists, since a silent one would keep readers waiting."""

    def __init__(self, node: BaseNode, lines: dict[str, Array | None]) -> None:
        self._node = node
        self._lines = [
            (node.publisher(Path, topic, qos.LATCHED), points)
            for topic, points in lines.items()
            if points is not None
        ]

    def publish(self, empty: bool = False) -> None:
        time = self._node.get_clock().now().nanoseconds * 1e-9
        for publisher, points in reversed(self._lines):  # the edges first
            shown = np.empty((0, 2)) if empty else points
            publisher.publish(encode_path(shown, self._node.config.node.frame, time))
