"""`simulator:=autoware` over DDS."""

import dds
import numpy as np
import pytest

pytest.importorskip("autoware_control_msgs")

from autoware_adapi_v1_msgs.msg import OperationModeState
from autoware_control_msgs.msg import Control
from autoware_planning_msgs.msg import Trajectory
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.serialization import deserialize_message

from riap_control.ros.harness.runner import write_parameters
from riap_control.ros.io.messages import read_record
from riap_control.ros.io.status import Status
from riap_control.ros.runtime.description import describe, layered_config

pytestmark = pytest.mark.slow

FOLLOWER, STATE = "/control/trajectory_follower", "controller_node_exe: control_state"
LIGHT, PARKED = 8.0, 42.0


def intended(x):
    """1.5 m to the left from 5 m before the parked car to 5 m after, with 25 m to get there."""
    share = np.clip((30 - abs(x - PARKED)) / 25, 0, 1)
    return 1.5 * (10 * share**3 - 15 * share**4 + 6 * share**5)


def test_it_stops_at_the_light_passes_a_parked_car_and_follows_the_mode(tmp_path):
    (tmp_path / "road.csv").write_text("x,y\n0,0\n200,0\n")
    settings = {
        "sim.road": str(tmp_path / "road.csv"), "speed.target": 7, "sim_node.real_time_factor": 2,
        "sim_node.red_light": LIGHT, "sim_node.parked_car": PARKED,
    }  # fmt: skip
    config = layered_config(["autoware.yaml"], None, settings)
    parameters = str(write_parameters(config, tmp_path / "car.yaml"))
    with dds.world(tmp_path) as world:
        for node in describe("autoware", parameters, use_sim_time=True, stand_in=True):
            if node.executable != "monitor_node":
                world.stack.start(node.executable, node.command())
        predictions, topic = [], f"{FOLLOWER}/lateral/predicted_trajectory"
        world.node.create_subscription(Trajectory, topic, predictions.append, 100, raw=True)
        truths = world.listen(DiagnosticArray, "riap/truth")
        steps = world.listen(DiagnosticArray, "riap/status")
        commands = world.listen(Control, f"{FOLLOWER}/control_cmd", dds.LATCHED)
        for place in (LIGHT, PARKED, PARKED + 30):
            world.until(lambda at=place: truths and read_record(truths[-1])["x"] > at, "the drive")
        drive, statuses = list(map(read_record, truths)), list(map(Status.read, steps))
        predicted = [deserialize_message(data, Trajectory) for data in predictions[-60:-40:5]]
        assert world.health[STATE].level == DiagnosticStatus.OK

        # Autoware's own steering goes out unchanged where it is certified, and only there.
        world.advertise(Control, f"{FOLLOWER}/proposed_cmd")

        def sent_while_proposing(angle):
            first, proposal = len(commands), Control()
            proposal.lateral.steering_tire_angle = angle
            for count in range(first, first + 15):
                proposal.stamp = commands[-1].stamp
                world.send(f"{FOLLOWER}/proposed_cmd", proposal)
                world.until(lambda least=count: len(commands) > least, "a command")
            return [command.lateral.steering_tire_angle for command in commands[first:]]

        assert 2**-10 in sent_while_proposing(2**-10)
        assert max(sent_while_proposing(0.5)) < 0.1

        # A driver takes over: the keeper lets go, and commands go on.
        world.advertise(OperationModeState, "/system/operation_mode/state", dds.LATCHED)
        manual = OperationModeState(mode=OperationModeState.AUTONOMOUS)
        world.send("/system/operation_mode/state", manual)
        world.until(lambda: not Status.read(steps[-1]).engaged, "the hand-over")
        count = len(commands)
        world.until(lambda: len(commands) > count + 10, "commands under a driver")
        assert commands[-1].longitudinal.acceleration == 0

        world.stack.processes["mpc_node"].kill()
        world.until(lambda: commands[-1].longitudinal.acceleration == -4, "braking")
        world.until(lambda: world.health[STATE].level == DiagnosticStatus.ERROR, "the alarm")

    x, y, yaw, speed = (np.array([at[key] for at in drive]) for key in ("x", "y", "yaw", "vx"))
    x, y = x - config.vehicle.rear_axle * np.cos(yaw), y - config.vehicle.rear_axle * np.sin(yaw)
    waiting = x[(speed == 0) & (x > 1)]
    assert len(waiting) > 50 and LIGHT - 1 < waiting.min() <= waiting.max() <= LIGHT
    assert abs(y - intended(x)).max() < 0.3 and speed.max() == pytest.approx(7, abs=0.1)
    assert not statuses[5].engaged and statuses[-1].engaged
    assert np.mean([status.out.certified for status in statuses if status.engaged]) >= 0.9
    for prediction in predicted:
        ahead = np.array([(p.pose.position.x, p.pose.position.y) for p in prediction.points])
        assert np.ptp(ahead[:, 0]) > 15
        assert abs(ahead[:, 1] - np.interp(ahead[:, 0], x, y)).max() < 0.3
