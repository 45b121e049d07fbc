"""Work that gives way to other processes. It needs no privilege."""

import contextlib
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

USUAL, LOW, IDLE = 0, 8, 19
"""Against one busy process, `LOW` gets a seventh of a core, and `IDLE` next to nothing."""
_T = TypeVar("_T")


def at_niceness(niceness: int, work: Callable[[], _T]) -> _T:
    """The result of `work`. Off Linux it runs at the usual priority."""

    def run() -> _T:
        with contextlib.suppress(AttributeError, OSError):
            if niceness == IDLE:
                os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
            elif sys.platform == "linux":  # Elsewhere the whole process would stay so.
                os.nice(niceness)
        return work()

    _renice_session(niceness)
    try:
        # A thread may give up its priority but not take it back, so one is spent on the work.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(run).result()
    finally:
        _renice_session(0)


def cpu_seconds(pid: int) -> float:
    """The processor time that a process has used, or NaN off Linux."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return float("nan")
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _renice_session(niceness: int) -> None:
    """Linux may share the cores among sessions first, whatever their threads' priorities."""
    if os.getsid(0) != os.getpid():
        return  # The session is not this process's own.
    for _ in range(10):
        try:
            Path("/proc/self/autogroup").write_text(str(niceness))
            return
        except BlockingIOError:  # The whole system is allowed ten such changes a second.
            time.sleep(0.1)
        except OSError:
            return
