"""A bag's `/tf` and `/tf_static`, in the plane. A pose is x + iy and a yaw."""

import math
from array import array
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.errors import InputError
from riap_control.files.logs import Series
from riap_control.replay.clock import Clock

Poses = tuple[np.ndarray, Array]


class Transforms:
    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._rows: dict[str, array[float]] = {}
        self._tables: dict[str, list[Series]] = {}

    def add(self, message: Any) -> None:
        """A `tf2_msgs/TFMessage`."""
        for item in message.transforms:
            child, stamp = item.child_frame_id.lstrip("/"), item.header.stamp
            shift, q = item.transform.translation, item.transform.rotation
            yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
            self._parents[child] = item.header.frame_id.lstrip("/")
            row = [stamp.sec + 1e-9 * stamp.nanosec, shift.x, shift.y, yaw]
            self._rows.setdefault(child, array("d")).fromlist(row)

    def ancestry(self, frame: str) -> list[str]:
        """`frame`, its parent, and so on."""
        chain = [frame]
        while chain[-1] in self._parents and self._parents[chain[-1]] not in chain:
            chain.append(self._parents[chain[-1]])
        return chain

    def pose(self, frame: str, within: str, times: Array, clock: Clock) -> Poses:
        """Where `frame` was in `within`, by the newest transforms at each time."""
        own, other = self.ancestry(frame), self.ancestry(within)
        shared = next((name for name in own if name in other), None)
        if shared is None:
            raise InputError(
                f"has no transform between the frames {frame[:60]!r} and {within[:60]!r}; record "
                "/tf and /tf_static, or give the lane with --road"
            )
        (position, yaw), (origin, turn) = (
            self._along(chain[: chain.index(shared)], times, clock) for chain in (own, other)
        )
        return (position - origin) * np.exp(-1j * turn), yaw - turn

    def _along(self, chain: list[str], times: Array, clock: Clock) -> Poses:
        position, yaw = np.zeros(len(times), complex), np.zeros(len(times))
        for child in chain:
            if child not in self._tables:
                stamps, *columns = np.array(self._rows[child]).reshape(-1, 4).T
                self._tables[child] = [clock.ordered(Series(stamps, each)) for each in columns]
            table = self._tables[child]
            newest = np.maximum(np.searchsorted(table[0].time, times, side="right") - 1, 0)
            x, y, turn = (series.value[newest] for series in table)
            position, yaw = x + 1j * y + position * np.exp(1j * turn), yaw + turn
        return position, yaw
