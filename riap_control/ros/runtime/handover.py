"""Passing large values between two processes in shared memory, so the receiver copies nothing."""

import mmap
import os
import pickle
import socket
import struct
import tempfile
from collections import deque
from typing import IO, Any

_SIZE = struct.Struct("<Q")
_ALIGNMENT = 64


class Link:
    """One end of a Unix socket. The sender keeps the memory of its last `kept` values open.

    Whoever lets go of such memory last spends the time that it takes to free it.
    """

    def __init__(self, end: socket.socket, kept: int = 0) -> None:
        self.end = end
        self._kept, self._files = kept, deque[IO[bytes]]()

    def send(self, value: Any) -> None:
        """Arrays travel beside the pickle, and are written without Python's global lock."""
        buffers: list[pickle.PickleBuffer] = []
        head = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        parts = [memoryview(head), *(buffer.raw() for buffer in buffers)]
        sizes = b"".join(map(_SIZE.pack, [len(parts), *(part.nbytes for part in parts)]))
        self._files.append(file := _memory_file())
        try:
            for part in (memoryview(sizes), *parts):
                file.write(part)
                file.write(bytes(-part.nbytes % _ALIGNMENT))
            file.flush()
            socket.send_fds(self.end, [b"\0"], [file.fileno()])
        finally:
            while len(self._files) > self._kept:
                self._files.popleft().close()

    def receive(self) -> Any:
        """The next value. An `EOFError` says that the other end has gone."""
        descriptors = socket.recv_fds(self.end, 1, 1)[1]
        if not descriptors:
            raise EOFError
        try:
            memory = memoryview(mmap.mmap(descriptors[0], 0, access=mmap.ACCESS_COPY))
        finally:
            os.close(descriptors[0])
        offset, parts = _SIZE.size * (1 + _SIZE.unpack_from(memory)[0]), []
        for (size,) in _SIZE.iter_unpack(memory[_SIZE.size : offset]):
            offset += -offset % _ALIGNMENT
            parts.append(memory[offset : offset + size])
            offset += size
        return pickle.loads(parts[0], buffers=parts[1:])


def _memory_file() -> IO[bytes]:
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("riap_lane"), "w+b")
    return tempfile.TemporaryFile()
