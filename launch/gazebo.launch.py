"""Gazebo Harmonic as a vehicle. `lane_keeping.launch.py simulator:=gazebo` adds the nodes."""

import os
import shutil
import tempfile
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnShutdown

from launch import LaunchDescription
from riap_control.config import load_config
from riap_control.errors import InputError
from riap_control.ros.harness.gazebo import processes
from riap_control.ros.harness.gazebo.world import write_world

HAS_SCREEN = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
ARGUMENTS = {
    "road": ("", "Road CSV to paint on the ground.", None),
    "params_file": ("", "Parameter file, for its sim.road and lane.width.", None),
    "namespace": ("", "Namespace of the car's topics.", None),
    "gui": (str(HAS_SCREEN), "Open Gazebo's window.", ["true", "false", "True", "False"]),
}


def _actions(context):
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    if not processes.harmonic_is_present():
        raise InputError(
            "simulator:=gazebo needs Gazebo Harmonic and ros_gz_bridge "
            "(apt install ros-jazzy-ros-gz); scripts/gazebo runs without them"
        )
    road = {"sim.road": given["road"]} if given["road"] else {}
    config = load_config(given["params_file"] or None, road)
    directory = Path(tempfile.mkdtemp(prefix="riap_world_"))
    world = write_world(directory, config)
    commands = processes.harmonic(world, given["namespace"], given["gui"].lower() == "true")
    tidy = OnShutdown(on_shutdown=lambda *_: shutil.rmtree(directory, ignore_errors=True))
    return [RegisterEventHandler(tidy)] + [
        ExecuteProcess(
            cmd=command,
            name=name,
            additional_env=processes.environment(),
            output="screen",
            on_exit=Shutdown(reason=f"{name} ended"),
        )
        for name, command in commands.items()
    ]


def generate_launch_description():
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, (default, text, choices) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_actions)])
