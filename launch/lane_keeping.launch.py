"""The lane keeper's nodes, connected to a simulator or to a vehicle."""

import itertools
import posixpath
import sys

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from launch import LaunchDescription
from riap_control.ros.runtime.description import SIMULATORS, check, describe, shared_file

FLAG = ["true", "false", "True", "False"]
ARGUMENTS = {
    "simulator": ("builtin", "What the nodes drive; none is your own vehicle.", list(SIMULATORS)),
    "params_file": ("", "Parameter file, applied over the simulator's own.", None),
    "road": ("", "Road CSV to drive, or to publish as the lane.", None),
    "namespace": ("", "Namespace of the nodes and their topics.", None),
    "rviz": ("false", "Start RViz.", FLAG),
    "shadow": ("false", "Publish no command until riap/engage is called.", FLAG),
    "use_sim_time": ("auto", "With auto, true for Gazebo and CARLA.", ["auto", *FLAG]),
    "stand_in": ("false", "Let sim_node play the simulator.", FLAG),
    "role_name": ("ego_vehicle", "Name of the vehicle in CARLA's topics.", None),
}


def _actions(context):
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    if pushed := context.launch_configurations.get("ros_namespace"):  # by PushRosNamespace
        given["namespace"] = posixpath.join(pushed, given["namespace"]).rstrip("/")
    flags = {name: value.lower() == "true" for name, value in given.items()}
    nodes = describe(
        given["simulator"],
        given["params_file"],
        given["road"],
        given["namespace"],
        use_sim_time=None if given["use_sim_time"] == "auto" else flags["use_sim_time"],
        shadow=flags["shadow"],
        stand_in=flags["stand_in"],
        role=given["role_name"],
    )
    check(nodes, given["namespace"])
    # What may not be installed starts first: launch leaves earlier nodes running when it fails.
    actions = []
    if given["simulator"] == "gazebo":
        source = PythonLaunchDescriptionSource(str(shared_file("launch", "gazebo.launch.py")))
        passed = [("road", nodes[0].value("sim.road", "")), ("namespace", given["namespace"])]
        actions.append(IncludeLaunchDescription(source, launch_arguments=passed))
    if flags["rviz"]:
        layout = str(shared_file("config", "lane_keeping.rviz"))
        simulated = nodes[0].value("use_sim_time", False)
        pairs = itertools.pairwise(nodes[0].arguments)
        remaps = [word for pair in pairs if pair[0] == "-r" for word in pair]
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=given["namespace"],
                arguments=["-d", layout, "--ros-args", *remaps],
                parameters=[{"use_sim_time": simulated}],
            )
        )
        follower = [sys.executable, "-m", "riap_control.ros.adapters.car_frame"]
        actions.append(ExecuteProcess(cmd=[*follower, "--ros-args", *remaps], name="car_frame"))
    return actions + [
        Node(
            package="riap_control",
            executable=node.executable,
            arguments=list(node.arguments),
            output="screen",
            on_exit=_end_on_bad_input,
        )
        for node in nodes
    ]


def _end_on_bad_input(event, context):
    """Any other death must leave the rest running: the car may be moving."""
    return [Shutdown(reason="bad input")] if event.returncode == 2 else None


def generate_launch_description():
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, (default, text, choices) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_actions)])
