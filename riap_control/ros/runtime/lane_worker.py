"""Decodes and fits lanes in a process of its own.

In a thread, the fit would hold Python's global lock while a command is due.

A short lane, as a planner streams it, is fitted at the usual priority, and a long one in idle time.
If the machine has none, a new child fits it at a low priority, which can delay commands.
"""

import contextlib
import math
import os
import select
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.errors import InputError
from riap_control.ros.io.paths import decode_path
from riap_control.ros.runtime.handover import Link
from riap_control.ros.runtime.priority import IDLE, LOW, USUAL, at_niceness, cpu_seconds
from riap_control.vehicle.lane import Lane, fit_lane

_LONG_WHEELBASES, _LONG_BYTES = 500, 500_000
"""Past either, a lane is long: its fit takes more than a few hundredths of a second."""
_WATCH, _LEAST_SHARE = 2.0, 0.05
"""A fit is starved if it gets less than this share of a core over this many seconds."""
_HURRY = 60.0  # s for which no fit waits for idle time, after one was starved


@dataclass(frozen=True)
class RawPath:
    """A serialised `nav_msgs/Path`, and the pose (x, y, yaw) of its frame if it must be moved."""

    data: Any
    placement: tuple[float, float, float] | None = None
    is_trajectory: bool = False
    """It is a `trajectory_msgs/MultiDOFJointTrajectory` instead."""

    def points(self) -> Array:
        """(n, 2), with the speed as a third column for a trajectory."""
        if self.is_trajectory:
            from riap_control.ros.io.trajectory import decode_trajectory  # it loads rclpy

            points = decode_trajectory(bytes(self.data))
        else:
            points = decode_path(memoryview(self.data))
        if self.placement is None:
            return points
        x, y, yaw = self.placement
        turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
        points[:, :2] = points[:, :2] @ turn + (x, y)
        return points


Request = tuple[RawPath | None, RawPath | None, RawPath | None]
"""The centre, the left edge and the right edge."""
Answer = Lane | str | None
"""The fitted lane; or why there is none; or `None` if the points are those of the last good one."""


class Fitter:
    """The child's side. It does not fit the same points twice running."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._fitted: list[Array] = []

    def answer(self, request: Request, niceness: int, send: Callable[[Answer], None]) -> None:
        """A long lane is fitted and sent at this `niceness`."""
        if niceness != USUAL and self._is_long(request):
            at_niceness(niceness, lambda: send(self._fit(request)))
        else:
            send(self._fit(request))

    def _is_long(self, request: Request) -> bool:
        paths = [path for path in request if path is not None]
        if sum(len(path.data) for path in paths) > _LONG_BYTES:
            return True
        try:
            with np.errstate(all="ignore"):
                lengths = [
                    np.hypot(*np.diff(path.points()[:, :2], axis=0).T).sum() for path in paths
                ]
        except InputError:
            return False
        return max(lengths, default=0.0) > _LONG_WHEELBASES * self._config.vehicle.wheelbase

    def _fit(self, request: Request) -> Answer:
        try:
            lines = [np.empty((0, 2)) if path is None else path.points() for path in request]
            if self._fitted and all(map(np.array_equal, lines, self._fitted)):
                return None
            left, right = (edge if len(edge) else None for edge in lines[1:])
            speeds = lines[0][:, 2] if lines[0].shape[1] > 2 else None
            lane = fit_lane(lines[0][:, :2], left, right, config=self._config, speeds=speeds)
        except Exception as error:  # Whatever a planner sends, the last good lane stays.
            return str(error) if isinstance(error, ValueError) else f"the fit failed: {error!r}"
        self._fitted = lines
        return lane


class ProcessFitter:
    """Fits in a child process, which ends with its parent and is started again if it dies.

    Once there is a lane to drive on, a long one is fitted in idle time. If the machine has none,
    a new child fits it at a low priority, which still gets a share.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._closed = self._has_lane = False
        self._patient_from = -math.inf
        self._start()

    def fit(self, request: Request) -> Answer:
        shared = [
            path and replace(path, data=np.frombuffer(path.data, np.uint8)) for path in request
        ]
        for _ in range(2):
            try:
                answer = self._ask(shared)
            except (OSError, EOFError):
                if self._closed:
                    break
                self._restart()
                continue
            self._has_lane |= isinstance(answer, Lane)
            return answer
        return "the process that fits lanes died"

    def close(self) -> None:
        self._closed = True
        self._child.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(1.0)
        self._link.end.close()

    def _ask(self, request: list[RawPath | None]) -> Answer:
        niceness = IDLE if time.monotonic() > self._patient_from else LOW
        self._link.send((self._config, request, niceness if self._has_lane else USUAL))
        if self._has_lane and niceness == IDLE and self._starves():
            self._patient_from = time.monotonic() + _HURRY
            self._restart()
            return self._ask(request)
        return self._link.receive()

    def _starves(self) -> bool:
        """Wait for the answer, or until the child is seen to get no time."""
        used, answer = cpu_seconds(self._child.pid), select.poll()
        answer.register(self._link.end, select.POLLIN)
        while not answer.poll(1000 * _WATCH):
            before, used = used, cpu_seconds(self._child.pid)
            if used - before < _LEAST_SHARE * _WATCH:
                return not self._closed
        return False

    def _restart(self) -> None:
        old = self._child
        old.kill()
        self._link.end.close()
        self._start()
        with contextlib.suppress(subprocess.TimeoutExpired):
            old.wait(0.3)  # A starved process is slow even to die. `Popen` reaps it later.

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        self._link = Link(ours)
        with theirs:
            self._child = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                cwd=Path(__file__).parents[3],  # So it imports this very package.
                env=os.environ | {"MALLOC_ARENA_MAX": "1"},  # Its threads then reuse one heap.
                start_new_session=True,  # Ctrl-C is for the node to answer.
            )


def _serve() -> None:
    fitter = None
    with contextlib.suppress(EOFError, OSError), socket.socket(fileno=0) as end:
        link = Link(end, kept=2)
        while True:
            config, request, niceness = link.receive()
            fitter = fitter or Fitter(config)
            fitter.answer(request, niceness, link.send)
            del request


if __name__ == "__main__":
    _serve()
