"""Which nodes run, with which parameters and remappings. It needs no ROS.

The launch file and the demo both start what `describe` returns.
"""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from riap_control.config import Config, load_config
from riap_control.config.loading import read_values
from riap_control.config.sections import (
    CONTROLLER,
    EVERY_NODE,
    Setting,
    doubts_for,
    read_settings,
    values_for,
)
from riap_control.errors import InputError
from riap_control.files.parameters import spell


@dataclass(frozen=True)
class Simulator:
    """What a simulator publishes, and where. `{role}` is the name of CARLA's vehicle."""

    parameters: tuple[str, ...] = ()
    topics: dict[str, str] = field(default_factory=dict)
    has_clock: bool = False
    has_lane: bool = False
    convention: str = ""
    """How `sim_node` stands in for it."""
    adapters: tuple[str, ...] = ()
    """Nodes that convert its messages."""


SIMULATORS = {
    "builtin": Simulator(has_lane=True, convention="riap"),
    "gazebo": Simulator(("gazebo.yaml",), has_clock=True),
    "carla": Simulator(
        ("carla.yaml",),
        {
            "odom": "/carla/{role}/odometry",
            "imu": "/carla/{role}/imu",
            "lane": "/carla/{role}/waypoints",
            "drive": "/carla/{role}/ackermann_cmd",
        },
        has_clock=True,
        has_lane=True,
        convention="carla",
    ),
    "carla_native": Simulator(
        ("carla_native.yaml",),
        {"imu": "/carla/{role}/imu", "drive": "/carla/{role}/ackermann_control_cmd"},
        has_clock=True,
        convention="carla_native",
    ),
    "f1tenth": Simulator(
        ("f1tenth.yaml", "f1tenth_gym.yaml"),
        {"odom": "/ego_racecar/odom", "drive": "/drive"},
        convention="f1tenth",
    ),
    "vesc": Simulator(("f1tenth.yaml", "vesc.yaml"), {"drive": "/drive"}, convention="vesc"),
    "ros2_control": Simulator(
        ("ros2_control.yaml",),
        {"drive": "ackermann_steering_controller/reference"},
        convention="ros2_control",
    ),
    "autoware": Simulator(
        ("autoware.yaml",),
        {"odom": "/localization/kinematic_state", "imu": "/sensing/imu/imu_data"},
        has_lane=True,
        convention="autoware",
        adapters=("autoware_node",),
    ),
    "none": Simulator(),
}


@dataclass(frozen=True)
class NodeDescription:
    """An executable of this package, and its command line."""

    executable: str
    arguments: tuple[str, ...]
    settings: tuple[Setting, ...] = ()
    """The parameters among the arguments, those in files included."""
    namespace: str = ""

    @property
    def full_name(self) -> str:
        return "/" + f"{self.namespace.strip('/')}/{self.executable}".lstrip("/")

    def value(self, key: str, default: Any) -> Any:
        """What the command line, with its parameter files, sets `key` to."""
        return values_for(self.settings, self.full_name).get(key, default)

    def command(self) -> list[str]:
        return [sys.executable, "-m", f"riap_control.ros.{self.executable}", *self.arguments]


def shared_file(folder: str, name: str) -> Path:
    """A file of `config/` or `launch/`: from the checkout, or else from where it is installed."""
    above = [str(parent) for parent in Path(__file__).parents[3:]]
    prefixes = [*above, *os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]
    roots = [Path(above[0]), *(Path(path, "share", "riap_control") for path in prefixes if path)]
    for root in roots:
        if (root / folder / name).is_file():
            return root / folder / name
    raise InputError(f"{folder}/{name} is not installed with riap_control")


def describe(
    simulator: str = "builtin",
    params_file: str = "",
    road: str = "",
    namespace: str = "",
    *,
    use_sim_time: bool | None = None,
    shadow: bool = False,
    stand_in: bool = False,
    role: str = "ego_vehicle",
) -> list[NodeDescription]:
    """The simulator's parameter files apply first, then `params_file`, then the arguments.

    With `stand_in`, `sim_node` plays the simulator. By default time is simulated if the simulator
    publishes a clock.
    """
    if simulator not in SIMULATORS:
        raise InputError(f"simulator: must be one of {', '.join(SIMULATORS)}, not {simulator!r}")
    target, stand_in = SIMULATORS[simulator], stand_in or simulator == "builtin"
    if stand_in and not target.convention:
        raise InputError(f"sim_node cannot stand in for the simulator {simulator!r}")
    files = [str(shared_file("config", name)) for name in target.parameters]
    files += [os.path.abspath(params_file)] if params_file else []
    settings = [setting for path in files for setting in read_settings(path)]
    given = {s.key: s.value for s in settings if s.is_for_our_nodes}
    values: dict[str, Any] = {"sim.road": road} if road else {}
    values |= {"node.shadow": True} if shadow else {}
    if use_sim_time is not None or (target.has_clock and "use_sim_time" not in given):
        values["use_sim_time"] = use_sim_time is not False
    common = ["--ros-args", *_namespace(namespace)]
    common += [word for path in files for word in ("--params-file", path)]

    def node(name: str, words: Sequence[str], own: Mapping[str, Any]) -> NodeDescription:
        rules = [word for key, value in own.items() for word in ("-p", f"{key}:={spell(value)}")]
        later = [Setting(EVERY_NODE, key, value) for key, value in own.items()]
        return NodeDescription(name, (*common, *rules, *words), (*settings, *later), namespace)

    has_road = bool(road or given.get("sim.road"))
    needs_lane = not target.has_lane and (has_road or stand_in or simulator == "gazebo")
    own_lane = needs_lane or (has_road and not stand_in)
    if simulator == "f1tenth" and not own_lane:
        raise InputError(
            "the F1TENTH simulator publishes no lane: give the track's CSV as the road"
        )
    if target.adapters and own_lane:
        raise InputError(f"road: with {simulator}, the lane comes from its planner")
    topics = {name: to for name, to in target.topics.items() if not (own_lane and name == "lane")}
    remaps = [word for name, to in topics.items() for word in ("-r", f"{name}:={to}")]
    remaps = [word.format(role=role) for word in remaps]
    nodes = [node(name, remaps, values) for name in CONTROLLER + target.adapters]
    if own_lane:
        nodes.append(node("lane_node", [], values))
    if stand_in:
        nodes.append(node("sim_node", [], values | {"sim_node.convention": target.convention}))
    return nodes


def layered_config(
    presets: Sequence[str], params_file: str | None, overrides: Mapping[str, Any]
) -> Config:
    """The files of `config/` that `presets` names, then `params_file`, then `overrides`."""
    files = [str(shared_file("config", name)) for name in presets]
    files += [] if params_file is None else [params_file]
    values = {key: value for path in files for key, value in read_values(path).items()}
    return load_config(overrides={**values, **overrides})


def check(nodes: list[NodeDescription], namespace: str = "") -> None:
    """Raise the `InputError` that a node would, before any is started."""
    from riap_control.sim.roads import load_road

    for node in nodes:
        name = replace(node, namespace=namespace or node.namespace).full_name
        doubts_for(node.settings, name)
        config = load_config(overrides=values_for(node.settings, name))
        if node.executable not in CONTROLLER:
            load_road(config.sim.road)


def _namespace(namespace: str) -> list[str]:
    name = namespace.strip("/")
    if name and not re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise InputError(f"namespace: {namespace!r} is not a ROS name")
    return ["-r", f"__ns:=/{name}"] if name else []
