"""Running processes on a DDS domain of their own, on loopback, and ending them all."""

import contextlib
import ctypes
import os
import random
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from riap_control.errors import NegativeResult
from riap_control.ros.runtime.description import shared_file
from riap_control.ros.runtime.process import ONE_THREAD

_WIDENING = (
    "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", "CYCLONEDDS_URI",
    "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE",
)  # fmt: skip
_GRACE = 8.0  # s between SIGINT and SIGKILL
_SET_PARENT_DEATH_SIGNAL = 1


@contextlib.contextmanager
def private_domain(log_directory: Path) -> Iterator[None]:
    """Put this process and its children on loopback, on a domain that nothing here is using."""
    before = dict(os.environ)
    with _claim_domain() as domain:
        for name in _WIDENING:
            os.environ.pop(name, None)
        os.environ.update(
            ONE_THREAD,
            ROS_DOMAIN_ID=str(domain),
            ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
            ROS_LOG_DIR=str(log_directory),
        )
        if "fastrtps" in os.environ.setdefault("RMW_IMPLEMENTATION", "rmw_fastrtps_cpp"):
            # With LOCALHOST, Fast DDS would still listen on every interface.
            profile = str(shared_file("config", "loopback.xml"))
            for library in ("FASTRTPS", "FASTDDS"):  # its name up to Jazzy, and from Kilted on
                os.environ[f"{library}_DEFAULT_PROFILES_FILE"] = profile
            os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SYSTEM_DEFAULT"
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(before)


@contextlib.contextmanager
def _claim_domain() -> Iterator[int]:
    """A domain has 250 ports. Its first participants take the tenth on; the last marks it ours."""
    for domain in random.SystemRandom().sample(range(43, 101), 58):
        first = 7400 + 250 * domain
        with contextlib.ExitStack() as claim:
            try:
                claim.enter_context(_bound(first + 249))
                for port in range(first + 10, first + 20):
                    _bound(port).close()
            except OSError:
                continue
            yield domain
            return
    raise NegativeResult("no DDS domain is free on loopback")


def _bound(port: int) -> socket.socket:
    with contextlib.ExitStack() as on_error:
        claim = on_error.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        claim.bind(("127.0.0.1", port))
        on_error.pop_all()
        return claim


class Stack:
    """Named processes, each in a group of its own, with its output in `log_directory`."""

    def __init__(self, log_directory: Path, environment: Mapping[str, str] | None = None) -> None:
        log_directory.mkdir(parents=True, exist_ok=True)
        self.processes: dict[str, subprocess.Popen] = {}
        self._logs, self._environment = log_directory, dict(environment or {})

    def __enter__(self) -> "Stack":
        return self

    def __exit__(self, *_: object) -> None:
        """Interrupt them all, and kill whatever is left of their groups."""
        try:
            for process in self.processes.values():
                if process.poll() is None:
                    _signal_group(process, signal.SIGINT)
            deadline = time.monotonic() + _GRACE
            for process in self.processes.values():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(max(deadline - time.monotonic(), 0.0))
        finally:
            for process in self.processes.values():
                _signal_group(process, signal.SIGKILL)
                process.wait()

    def start(self, name: str, command: Sequence[str]) -> None:
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        with self.log(name).open("wb") as log:
            self.processes[name] = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=os.environ | self._environment,
                start_new_session=True,
                # They end even if this process is killed outright.
                preexec_fn=prctl and (lambda: prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)),
            )

    def log(self, name: str) -> Path:
        return self._logs / f"{name}.log"

    def last_words(self, name: str) -> str:
        lines = self.log(name).read_text(errors="replace").strip().splitlines()
        return lines[-1] if lines else "it said nothing"

    def peak_memory(self) -> dict[str, float]:
        """The most resident memory of each living process and of its children, in MB (Linux)."""
        sizes = {}
        for name, process in self.processes.items():
            sizes[name] = _peak_bytes(process.pid)
            sizes[f"{name}_children"] = sum(map(_peak_bytes, descendants(process.pid)))
        return {name: round(size / 1e6, 1) for name, size in sizes.items() if size}


def _signal_group(process: subprocess.Popen, number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, number)


def _peak_bytes(pid: int) -> int:
    try:
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    except (OSError, IndexError):
        return 0


def descendants(pid: int) -> Iterator[int]:
    with contextlib.suppress(OSError):
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in map(int, listing.read_text().split()):
                yield child
                yield from descendants(child)
