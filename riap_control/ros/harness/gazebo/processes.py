"""The processes that make Gazebo a vehicle, for the launch file and for `scripts/gazebo`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from riap_control.ros.harness.gazebo import ASSETS


def harmonic_is_present() -> bool:
    """Whether `gz sim` is version 8 or later, and the sourced ROS has ros_gz_bridge."""
    if not (shutil.which("gz") and _ros_gz_bridge()):
        return False
    answer = subprocess.run(
        ["gz", "sim", "--versions"], stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    major = answer.stdout.partition(".")[0].strip()
    return major.isdigit() and int(major) >= 8


def _ros_gz_bridge() -> str:
    """The executable itself, since `ros2 run` does not pass a SIGINT on to it."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    places = (Path(prefix, "lib/ros_gz_bridge/parameter_bridge") for prefix in prefixes)
    return next((str(place) for place in places if place.is_file()), "")


def environment() -> dict[str, str]:
    """Keeps Gazebo's transport on loopback, and apart from any other Gazebo's."""
    ours = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"riap_{os.getpid()}"}
    return ours | {"GAZEBO_MODEL_DATABASE_URI": ""}


def harmonic(world: Path, namespace: str = "", gui: bool = False) -> dict[str, list[str]]:
    """Command lines, by name."""
    ros = ["--ros-args", "-r", f"__ns:=/{namespace.strip('/')}"]
    return {
        "gazebo": ["gz", "sim", "-r", *([] if gui else ["-s"]), str(world)],
        "ros_gz_bridge": [_ros_gz_bridge(), *ros, "-p", f"config_file:={ASSETS / 'bridge.yaml'}"],
        "gazebo_adapter": [sys.executable, "-m", f"{__package__}.adapter", *ros],
    }


def gazebo11(world: Path, period: float, hurry: bool = False) -> dict[str, list[str]]:
    """As `harmonic`. `period` is the time between commands."""
    bridge = [sys.executable, "-m", f"{__package__}.bridge", str(world), str(period)]
    return {"gazebo_bridge": [*bridge, *(["--hurry"] if hurry else [])]}
