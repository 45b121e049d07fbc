"""Telling a new message from a copy that a second subscription to its topic has brought."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

_KEPT = 16  # messages
_LAG = 3.0  # s that Fast DDS may take to send a lost part again


class Copies:
    """By content, since Humble does not tell a callback when a message was sent."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._recent: deque[tuple[float, Any]] = deque(maxlen=_KEPT)
        self._ahead: set[int] = set()
        """The readers that have brought the newest message. Whatever they bring next is newer."""

    def is_copy(self, reader: int, content: Any) -> bool:
        now, recent = self._clock(), self._recent
        known = any(content == other and now < at + _LAG for at, other in recent)
        if known and reader not in self._ahead:
            if content == recent[-1][1]:
                self._ahead.add(reader)
            return True
        recent.append((now, content))
        self._ahead = {reader}
        return False
