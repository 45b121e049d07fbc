"""examples/guard_node.py, as a process beside `mpc_node`."""

import sys

import dds
import numpy as np
import pytest
from ackermann_msgs.msg import AckermannDriveStamped
from nav_msgs.msg import Path
from places import ROOT

from riap_control import load_config
from riap_control.sim.plant import Plant


@pytest.mark.slow
def test_the_example_steers_and_is_caught(tmp_path):
    with dds.world(tmp_path) as world:
        world.advertise(Path, "lane", dds.LATCHED, readers=0)
        world.send("lane", dds.path([(x, 0) for x in range(0, 2000, 20)]))
        world.start("mpc_node", "use_sim_time:=true", "speed.target:=12.0")
        world.stack.start("example", [sys.executable, str(ROOT / "examples" / "guard_node.py")])
        car = dds.Vehicle(world)
        car.plant = Plant(load_config(overrides={"sim.start_speed": 12}), 10.0, 0.0)
        proposals = world.listen(AckermannDriveStamped, "drive/proposed")
        car.connect()
        car.drive_until(lambda status: status["certified"] == "true" and proposals, "proposals")
        statuses, offsets = zip(*[(car.step(), car.plant.truth.y) for _ in range(150)], strict=True)
    proposed = {message.drive.steering_angle for message in proposals}
    assert sum(command.drive.steering_angle in proposed for command in car.commands) > 10
    assert any(status["intervened"] == "true" for status in statuses)
    assert 0.1 < np.abs(offsets).max() < 0.85  # the room beside the car
