"""What a stack expects of any node: its lifecycle, its parameters, and outliving a failure."""

import signal
import sys

import dds
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from std_srvs.srv import SetBool

from riap_control.config.sections import NODES

pytestmark = pytest.mark.slow

# The state machine of design.ros2.org/articles/node_lifecycle.html, with lifecycle_msgs' ids.
EXITS = {
    "unconfigured": {(1, "configure"): "inactive", (5, "shutdown"): "finalized"},
    "inactive": {
        (2, "cleanup"): "unconfigured", (3, "activate"): "active", (6, "shutdown"): "finalized",
    },
    "active": {(4, "deactivate"): "inactive", (7, "shutdown"): "finalized"},
    "finalized": {},
}  # fmt: skip
IDS = sorted(
    {getattr(Transition, name) for name in dir(Transition) if name.startswith("TRANSITION_")}
)
LABELS = [
    "create", "configure", "cleanup", "activate", "deactivate", "shutdown", "destroy",
    "transition_success", "transition_failure", "transition_error", "Activate",
]  # fmt: skip


@pytest.fixture
def world(tmp_path):
    with dds.world(tmp_path) as world:
        yield world


class Manager:
    def __init__(self, world, name):
        self._world = world
        self._change = world.node.create_client(ChangeState, f"{name}/change_state")
        self._get = world.node.create_client(GetState, f"{name}/get_state")
        world.call(GetState, f"{name}/get_state")
        for client, request in ((self._get, GetState), (self._change, ChangeState)):
            # The first answers can be lost. Neither request changes anything.
            world.until(lambda c=client, r=request: self._ask(c, r.Request(), 1.0), name)

    def _ask(self, client, request, patience=dds.PATIENCE):
        future = client.call_async(request)
        self._world.within(patience, future.done)
        return future.result()

    @property
    def state(self):
        return self._ask(self._get, GetState.Request()).current_state.label

    def request(self, key):
        """By id or by label. It must succeed exactly if the state has such an exit."""
        before = self.state
        after = next((to for way, to in EXITS[before].items() if key in way), None)
        transition = Transition(label=key) if isinstance(key, str) else Transition(id=key)
        answer = self._ask(self._change, ChangeState.Request(transition=transition))
        assert (answer.success, self.state) == (after is not None, after or before), (before, key)

    def request_all_that_do_not_fit(self):
        fitting = {key for way in EXITS[self.state] for key in way}
        for key in (*IDS, 255, *LABELS):
            if key not in fitting:
                self.request(key)


ENDINGS = {
    "mpc_node": [1, 3, 7],
    "estimator_node": [1, 3, "shutdown"],
    "monitor_node": [1, 6],
    "lane_node": [5],
    "sim_node": [1, "shutdown"],
    "autoware_node": ["shutdown"],
}
"""A node can be shut down only once, so they share the ways."""


@pytest.mark.parametrize("name", NODES)
def test_every_transition_from_every_state_leaves_the_node_alive(world, name):
    if name == "autoware_node":
        pytest.importorskip("autoware_control_msgs")
    world.start(name, "node.autostart:=false", "sim.road:=straight", "drive.acceleration:=signed")
    manager = Manager(world, name)
    for key in (1, 3, 4, 2, "configure", "activate", "deactivate", "cleanup"):
        manager.request_all_that_do_not_fit()
        manager.request(key)
    for key in ENDINGS[name]:
        manager.request(key)
    assert manager.state == "finalized"
    manager.request_all_that_do_not_fit()
    process = world.stack.processes[name]
    process.send_signal(signal.SIGINT)
    assert process.wait(dds.PATIENCE) == 0
    assert "Traceback" not in world.stack.log(name).read_text()


BROKEN = """
from riap_control.ros import mpc_node
from riap_control.ros.nodes import mpc

def fails(real, count):
    def method(*args):
        if next(count, 0):
            raise ZeroDivisionError(real.__name__)
        return real(*args)
    return method

for name in ("_on_odometry", "_on_engage", "poll", "health", "on_activate"):
    setattr(mpc.MpcNode, name, fails(getattr(mpc.MpcNode, name), iter([1])))
mpc_node.main()
"""


def test_no_callback_can_end_a_node_or_leave_it_deaf(world):
    world.stack.start("mpc_node", [sys.executable, "-c", BROKEN])
    manager = Manager(world, "mpc_node")
    assert manager.state == "unconfigured"
    manager.request("configure")
    manager.request("activate")
    world.until(lambda: "ZeroDivisionError: health" in world.says("mpc_node"), "the report")
    assert not world.call(SetBool, "riap/engage", data=False).success
    world.until(lambda: "ZeroDivisionError: _on_engage" in world.says("mpc_node"), "the cause")
    assert world.health["mpc_node"].level == world.health["mpc_node"].ERROR
    assert world.call(SetBool, "riap/engage", data=False).success
    world.advertise(Odometry, "odom")
    stamps = iter(range(1, 10**6))

    def send():
        world.send("odom", b"\x00\x01\x00\x00 cut short")
        world.within(0.05, lambda: False)
        world.send("odom", dds.odometry(0.05 * next(stamps), 0.0))
        world.within(0.05, lambda: False)

    world.until(lambda: "no lane has been set" in world.says("mpc_node"), "a step", send)


def test_parameters_as_a_launch_file_gives_them(world, tmp_path):
    (tmp_path / "stack.yaml").write_text(
        "/**:\n  ros__parameters:\n    wheel_base: 2.7\n    vehicle: {mass: 1400, width: 1.9}\n"
        "    tyres.front_stiffness: [65000, 1.2e5]\n"
        "    odometry.position: !!python/tuple [-1.5, 0.0]\n"
        "/car/keeper:\n  ros__parameters: {lane.width: 3, speed.target: 9, sim.faults: ''}\n"
        "/keeper:\n  ros__parameters: {lane.width: 4}\n"
        "ekf_node:\n  ros__parameters: {vehicle.mass: -1}\n"
    )
    before = "-r __ns:=/car -r __node:=keeper -p vehicle.width:=1.7 -p max_steer_angle:=0.7"
    arguments = (*before.split(), "--params-file", str(tmp_path / "stack.yaml"))
    as_set_parameter = "estimator.imu_position:=(1, -0.5)"
    world.start(
        "estimator_node",
        "speed.target:=12",
        "other:lane.width:=5",
        as_set_parameter,
        arguments=arguments,
    )
    reals = {"vehicle.mass": 1400, "vehicle.width": 1.9, "lane.width": 3, "speed.target": 12}
    lists = {"tyres.front_stiffness": [65000, 120000], "odometry.position": [-1.5, 0]}
    lists["estimator.imu_position"] = [1, -0.5]
    values = world.call(GetParameters, "car/keeper/get_parameters", names=[*reals, *lists]).values
    got = [list(value.double_array_value) or value.double_value for value in values]
    assert got == [*reals.values(), *lists.values()]


def test_a_node_warns_of_a_section_that_misses_it(world, tmp_path):
    (tmp_path / "car.yaml").write_text("/estimator_node: {ros__parameters: {vehicle.mass: 1800}}")
    arguments = ("-r", "__ns:=/car", "--params-file", str(tmp_path / "car.yaml"))
    world.start("estimator_node", arguments=arguments)
    world.until(lambda: world.says("car/estimator_node"), "the node")
    assert "/estimator_node does not match" in world.stack.log("estimator_node").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("stray", "follow --ros-args"),
        ("--ros-args --params-file", "needs a value"),
        ("--ros-args -p speed.target=3", "speed.target=3"),
        ("--ros-args -p speed.targte:=3", "did you mean speed.target"),
        ("--ros-args -p use_sim_time:=3", "true or false"),
    ],
)
def test_a_bad_command_line_names_its_cause(world, words, cause):
    command = [sys.executable, "-m", "riap_control.ros.estimator_node", *words.split()]
    world.stack.start("node", command)
    assert world.stack.processes["node"].wait(dds.PATIENCE) == 2
    assert cause in world.stack.last_words("node")


def test_a_state_file_may_be_in_the_home_directory(world, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    world.start("estimator_node", "estimator.state_file:=~/s.json")
    world.until(lambda: "odom" in world.says("estimator_node"), "the node")
    world.stack.processes["estimator_node"].send_signal(signal.SIGINT)
    world.until((tmp_path / "s.json").exists, "the file")
