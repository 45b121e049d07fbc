"""Lanes in other frames. The ROS wheels have no tf2, so these need a full ROS install."""

import math

import dds
import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Path

from riap_control import load_config
from riap_control.sim.plant import Plant

pytestmark = pytest.mark.slow

tf2_ros = pytest.importorskip("tf2_ros")


def transform(parent, child, x, y, yaw, seconds=0.0):
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp = parent, dds.stamp(seconds)
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, turn.z, turn.w = float(x), float(y), math.sin(yaw / 2), math.cos(yaw / 2)
    return message


@pytest.fixture
def car(tmp_path):
    with dds.world(tmp_path) as world:
        world.start("mpc_node", "use_sim_time:=true", "speed.target:=10")
        car = dds.Vehicle(world)
        car.plant, car.frame = Plant(load_config(overrides={"sim.start_speed": 10}), 20.0), "odom"
        world.advertise(Path, "lane", dds.LATCHED, readers=3)
        yield car


def test_a_lane_in_the_map_frame_is_followed_as_the_transform_drifts(car):
    broadcaster = tf2_ros.StaticTransformBroadcaster(car.world.node)
    broadcaster.sendTransform(transform("map", "odom", 500, 100, math.pi / 2))
    car.world.send("lane", dds.path([(499.7, 100), (499.7, 2100)]))
    car.connect()
    car.drive_until(lambda status: status["certified"] == "true", "a certificate")
    car.drive(8.0)
    assert car.plant.truth.y == pytest.approx(0.3, abs=0.06)

    broadcaster.pub_tf.publish(
        type(broadcaster.net_message)(
            transforms=[transform("map", "odom", 499.5, 100, math.pi / 2)]
        )
    )
    car.drive(8.0)
    assert car.plant.truth.y == pytest.approx(-0.2, abs=0.06)


def test_a_lane_from_a_camera_stays_where_it_was_seen(car):
    mounting = tf2_ros.StaticTransformBroadcaster(car.world.node)
    mounting.sendTransform(transform("base_link", "camera", 2.0, 0.1, 0.0))
    broadcaster = tf2_ros.TransformBroadcaster(car.world.node)
    car.connect()

    def look(status):
        at = car.plant.truth
        broadcaster.sendTransform(transform("odom", "base_link", at.x, at.y, at.yaw, car.now))
        ahead = np.arange(-10.0, 400.0, 10.0) + 1j * (0.3 - at.y)
        seen = ahead * np.exp(-1j * at.yaw) - (2.0 + 0.1j)
        lane = dds.path(zip(seen.real, seen.imag, strict=True), "camera")
        lane.header.stamp = dds.stamp(car.now)
        car.world.send("lane", lane)
        return status["certified"] == "true"

    car.drive_until(look, "a certificate")
    car.drive(10.0)
    assert car.plant.truth.y == pytest.approx(0.3, abs=0.06)
