"""Gazebo 11 in a chroot with no network, stepped through the socket of lock_step.cc."""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from riap_control.errors import InputError
from riap_control.ros.harness.gazebo import ASSETS, PERIOD

_PATIENCE = 120.0  # s of silence after which Gazebo counts as hung
_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


class State(NamedTuple):
    """The truth at the centre of gravity, in the order of lock_step.cc."""

    time: float
    x: float
    y: float
    yaw: float
    vx: float
    vy: float
    yaw_rate: float
    ax: float
    ay: float
    az: float
    left_angle: float
    right_angle: float


_STATE = struct.Struct(f"{len(State._fields)}d")


def root_directory() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "riap_control/gazebo11")


def installed() -> bool:
    """Whether the chroot is complete, with a plugin built from today's source."""
    built = root_directory() / "lock_step.cc"
    return built.is_file() and built.read_bytes() == (ASSETS / "lock_step.cc").read_bytes()


def install() -> None:
    """Make or finish the chroot, through sudo unless we are root."""
    if installed():
        return
    sudo = ["sudo"] if os.geteuid() else []
    if not all(map(shutil.which, ["apt-get", *sudo])):
        raise InputError("Gazebo Harmonic is not here, and installing Gazebo 11 needs apt and root")
    root = root_directory()
    root.parent.mkdir(parents=True, exist_ok=True)
    log_path = root.with_suffix(".log")
    print(f"Setting up: Gazebo 11 in {root} (2.5 GB, a few minutes, once)", file=sys.stderr)
    script = [*sudo, "sh", str(ASSETS / "install_gazebo11.sh"), str(root)]
    with open(log_path, "a") as log:
        fcntl.flock(log, fcntl.LOCK_EX)  # two first runs take turns
        mirror = os.environ.get("DEBIAN_MIRROR", "")
        if subprocess.call([*script, mirror], stdin=subprocess.DEVNULL, stdout=log, stderr=log):
            raise InputError(f"Gazebo 11 could not be installed; see {log_path}")


class Server:
    """A running world, which stands still between calls of `step`."""

    def __init__(self, channel: socket.socket, log: Path) -> None:
        self._channel = channel
        self._log = log
        self.state = self._exchange(b"")

    def step(self, steering: float, torque: float) -> State:
        """Run for one `PERIOD`."""
        self.state = self._exchange(struct.pack("2d", steering, torque))
        return self.state

    def _exchange(self, command: bytes) -> State:
        try:
            if command:
                self._channel.sendall(command)
            return State(*_STATE.unpack(self._channel.recv(_STATE.size)))
        except (OSError, struct.error):
            last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"Gazebo 11 stopped answering: {last or 'it left no log'}") from None


@contextmanager
def serve(world: Path) -> Iterator[Server]:
    """Run `world` headless. Its ports open in a network namespace that has only loopback."""
    root = root_directory()
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    ours.settimeout(_PATIENCE)
    with ours, tempfile.TemporaryDirectory(dir=root / "tmp") as outside:
        home = Path("/tmp", Path(outside).name)
        for file in (world, *world.parent.glob("*.obj")):
            shutil.copy(file, outside)
        log = Path(outside, "gzserver.log")
        environment = {
            "PATH": _PATH,
            "HOME": str(home),
            "TMPDIR": str(home),
            "GAZEBO_IP": "127.0.0.1",
            "IGN_IP": "127.0.0.1",
            "GAZEBO_MASTER_URI": "http://127.0.0.1:11345",
            "GAZEBO_MODEL_DATABASE_URI": "",
            "RIAP_SOCKET": str(theirs.fileno()),
            "RIAP_PERIOD": str(PERIOD),
        }
        isolate = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
        start = 'ip link set lo up && exec gzserver --verbose "$0"'
        with theirs, open(log, "w") as output:
            process = subprocess.Popen(
                [*isolate, "chroot", str(root), "sh", "-c", start, str(home / world.name)],
                env=environment, pass_fds=[theirs.fileno()], start_new_session=True,
                stdin=subprocess.DEVNULL, stdout=output, stderr=output,
            )  # fmt: skip
        try:
            yield Server(ours, log)
        finally:
            process.kill()
            process.wait()
