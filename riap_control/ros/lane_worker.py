"""Decodes and fits lanes in a process of its own.

In a thread, the fit would hold Python's global lock while a command is due.
"""

import contextlib
import os
import pickle
import struct
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.ros.paths import decode_path
from riap_control.vehicle.lane import Lane, fit_lane

_SIZE = struct.Struct("<Q")


@dataclass(frozen=True)
class RawPath:
    """A serialised `nav_msgs/Path`, and the pose (x, y, yaw) of its frame if it must be moved."""

    data: Any
    placement: tuple[float, float, float] | None = None

    def points(self) -> Array:
        points = decode_path(bytes(self.data))
        if self.placement is None:
            return points
        x, y, yaw = self.placement
        return points @ np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]]) + (x, y)


Request = tuple[RawPath | None, RawPath | None, RawPath | None]
"""The centre, the left edge and the right edge."""
Answer = Lane | str | None
"""The fitted lane; or why there is none; or `None` if the points are those of the last good one."""


class Fitter:
    """The child's side. It does not fit the same points twice running."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._fitted: list[Array] = []

    def fit(self, request: Request) -> Answer:
        try:
            lines = [np.empty((0, 2)) if path is None else path.points() for path in request]
            if self._fitted and all(map(np.array_equal, lines, self._fitted)):
                return None
            left, right = (edge if len(edge) else None for edge in lines[1:])
            lane = fit_lane(lines[0], left, right, config=self._config)
        except Exception as error:  # Whatever a planner sends, the last good lane stays.
            return str(error) if isinstance(error, ValueError) else f"the fit failed: {error!r}"
        self._fitted = lines
        return lane


class ProcessFitter:
    """Fits in a child process, which ends with its parent and is started again if it dies."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._closed = False
        self._start()

    def fit(self, request: Request) -> Answer:
        shared = [
            path and RawPath(np.frombuffer(path.data, np.uint8), path.placement) for path in request
        ]
        for _ in range(2):
            try:
                _send(self._child.stdin, (self._config, shared))
                return _receive(self._child.stdout)
            except (OSError, EOFError):
                if self._closed:
                    break
                self._end()
                self._start()
        return "the process that fits lanes died"

    def close(self) -> None:
        self._closed = True
        self._end()

    def _end(self) -> None:
        self._child.kill()
        self._child.wait()

    def _start(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parents[2],  # So it imports this very package.
            start_new_session=True,  # Ctrl-C is for the node to answer.
        )


def _send(pipe: Any, value: Any) -> None:
    """Arrays travel beside the pickle, so that only the kernel copies them."""
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    pipe.write(_SIZE.pack(len(buffers) + 1))
    for part in (memoryview(head), *(buffer.raw() for buffer in buffers)):
        pipe.write(_SIZE.pack(part.nbytes))
        pipe.write(part)
    pipe.flush()


def _receive(pipe: Any) -> Any:
    def read(size: int) -> Any:
        buffer = np.empty(size, np.uint8)
        if pipe.readinto(buffer) != size:
            raise EOFError
        return buffer

    def read_size() -> int:
        return _SIZE.unpack(read(_SIZE.size))[0]

    head, *buffers = [read(read_size()) for _ in range(read_size())]
    return pickle.loads(head, buffers=buffers)


def _serve() -> None:
    fitter = None
    with contextlib.suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)
        while True:
            config, request = _receive(sys.stdin.buffer)
            fitter = fitter or Fitter(config)
            _send(answers, fitter.fit(request))


if __name__ == "__main__":
    _serve()
