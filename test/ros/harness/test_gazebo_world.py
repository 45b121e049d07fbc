"""The world, the car and the manoeuvres. Nothing here needs Gazebo or ROS."""

import math
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from riap_control import load_config
from riap_control.errors import NegativeResult
from riap_control.ros.harness.gazebo import ASSETS, PERIOD, manoeuvres
from riap_control.ros.harness.gazebo.car import (
    COMMAND_TIMEOUT,
    STEERING_DELAY,
    DriveByWire,
    GazeboCar,
    mean_wheel_angle,
    numbers,
    read_model,
)
from riap_control.ros.harness.gazebo.world import write_world
from riap_control.ros.runtime.description import shared_file
from riap_control.sim.plant import Plant

CAR = GazeboCar.read()


@pytest.fixture(scope="module")
def arc(tmp_path_factory):
    """A 4 m lane, of radius 50 m about (200, 100), that starts due north."""
    road = tmp_path_factory.mktemp("road") / "arc.csv"
    angles = np.linspace(0, 2, 60)
    rows = [f"{200 + 50 * math.cos(a)},{100 + 50 * math.sin(a)},4" for a in angles]
    road.write_text("\n".join(["x_m,y_m,width_m", *rows]))
    return load_config(overrides={"sim.road": str(road)})


def mesh(path):
    lines = [line.replace("//1", "").split() for line in path.read_text().splitlines()]
    vertices = np.array([words[1:] for words in lines if words[0] == "v"], float)
    return vertices, np.array([words[1:] for words in lines if words[0] == "f"], int) - 1


def test_the_road_is_painted_where_the_csv_says_and_faces_up(arc, tmp_path):
    world = ElementTree.parse(write_world(tmp_path, arc))
    spans = {"asphalt.obj": (48, 52), "left_line.obj": (47.88, 48), "right_line.obj": (52, 52.12)}
    assert {uri.text for uri in world.iterfind(".//uri")} == set(spans)
    for name, (inner, outer) in spans.items():
        vertices, faces = mesh(tmp_path / name)
        radii = np.hypot(vertices[:, 0] - 200, vertices[:, 1] - 100)
        assert radii[0::2] == pytest.approx(inner, abs=0.04)
        assert radii[1::2] == pytest.approx(outer, abs=0.04)
        a, b, c = (vertices[corner] for corner in faces.T)
        areas = np.cross(b - a, c - a)[:, 2] / 2
        assert areas.min() > 0
        assert areas.sum() == pytest.approx(outer**2 - inner**2, rel=0.02)
    start = numbers(world.getroot(), "world/model[@name='car']/pose")
    assert start == pytest.approx([250, 100, 0, 0, 0, math.pi / 2], abs=0.03)


@pytest.mark.skipif(not shutil.which("ign"), reason="needs sdformat's checker, `ign sdf`")
@pytest.mark.parametrize("classic", [False, True])
@pytest.mark.slow
def test_sdformat_accepts_the_world_and_refuses_a_broken_one(arc, tmp_path, classic):
    def check():
        return subprocess.run(["ign", "sdf", "--check", world], capture_output=True, text=True)

    world = write_world(tmp_path, arc, classic)
    done = check()
    assert (done.returncode, done.stdout.strip()) == (0, "Valid."), done.stderr
    assert "Warning" not in done.stderr
    world.write_text(world.read_text().replace("<child>rear_left_wheel", "<child>spare"))
    assert check().returncode != 0


def test_both_gazebos_get_the_same_bodies_tyres_and_steering(arc, tmp_path):
    harmonic, classic = (
        ElementTree.parse(write_world(tmp_path, arc, classic)) for classic in (False, True)
    )
    for shared in ("inertial", "collision", "joint", "plugin/wheel", "plugin/steer_p_gain"):
        ours, theirs = (
            [" ".join(element.itertext()).split() for element in world.iterfind(f".//{shared}")]
            for world in (harmonic, classic)
        )
        assert ours and ours == theirs
    libraries = {plugin.get("filename") for plugin in classic.iterfind(".//plugin")}
    assert libraries == {"libWheelSlipPlugin.so", "libriap_lock_step.so"}


def test_the_bridge_carries_every_topic_of_the_car():
    model = read_model()
    entries = yaml.safe_load((ASSETS / "bridge.yaml").read_text())
    bridged = {(entry["gz_topic_name"], entry["direction"]) for entry in entries}
    world = ElementTree.parse(ASSETS / "world.sdf").find("world").get("name")
    outputs = [topic.text for tag in ("topic", "odom_topic") for topic in model.iter(tag)]
    driven = model.findall("plugin[@name='gz::sim::systems::ApplyJointForce']/joint_name")
    inputs = [f"/model/{model.get('name')}/joint/{joint.text}/cmd_force" for joint in driven]
    assert bridged == {(topic, "GZ_TO_ROS") for topic in [*outputs, f"/world/{world}/clock"]} | {
        (topic, "ROS_TO_GZ") for topic in [*inputs, f"/model/{model.get('name')}/steer_angle"]
    }
    named = {joint.text for joint in model.iter("joint_name")}
    assert named == {joint.get("name") for joint in model.findall("joint")}


def test_odometry_describes_the_centre_of_gravity():
    links = read_model().findall("link")
    masses = [numbers(link, "inertial/mass")[0] for link in links]
    places = [numbers(link, "pose")[:2] for link in links]
    assert np.average(places, axis=0, weights=masses) == pytest.approx([0, 0], abs=1e-9)


def test_the_shipped_calibration_is_of_this_car():
    config = load_config(shared_file("config", "gazebo.yaml"))
    assert config.vehicle == CAR.vehicle
    assert vars(config.steering) == pytest.approx(vars(CAR.steering), abs=0.003)
    for axle in ("front", "rear"):
        tyre = read_model().find(f"plugin/wheel[@link_name='{axle}_left_wheel']")
        [load], [compliance] = (
            numbers(tyre, name) for name in ("wheel_normal_force", "slip_compliance_lateral")
        )
        low, high = config[f"tyres.{axle}_stiffness"]
        assert low < 2 * load / compliance < high


@pytest.mark.parametrize("radius", [5.0, -8.0, 300.0, math.inf])
def test_the_mean_wheel_angle_turns_about_the_same_point(radius):
    left, middle, right = (math.atan(2.7 / (radius + aside)) for aside in (-0.78, 0, 0.78))
    assert mean_wheel_angle(left, right) == pytest.approx(middle)


@pytest.mark.parametrize("arrival", [100, 101, 104])
def test_steering_acts_one_delay_after_its_stamp_whenever_it_arrives(arrival):
    car, aims = DriveByWire(CAR), []
    for tick in range(120):
        if tick == arrival:
            car.command(100 * PERIOD, 0.1, 0.0)
        aims.append(car.update(tick * PERIOD, 0.0)[0])
    due = 100 + round(STEERING_DELAY / PERIOD)
    assert aims == pytest.approx([0.0] * due + [0.1] * (120 - due))


def test_the_car_brakes_when_commands_cease_or_are_not_finite():
    car = DriveByWire(CAR)
    car.update(5.0, 10.0)
    car.command(5.0, 0.0, 12.0)
    assert car.update(5.0 + 0.9 * COMMAND_TIMEOUT, 10.0)[1] > 0
    car.command(5.4, math.nan, 12.0)
    angle, torque = car.update(5.0 + 1.1 * COMMAND_TIMEOUT, 10.0)
    assert angle == 0 and torque < 0
    assert car.update(9.0, 0.0)[1] == 0


def test_a_reset_world_forgets_its_commands():
    car = DriveByWire(CAR)
    car.update(5.0, 0.0)
    car.command(5.0, 0.2, 12.0)
    car.update(5.2, 0.0)
    assert car.update(0.01, 0.0) == (0, 0)


def test_circles_recover_the_stiffness_of_a_known_car_and_refuse_an_unsteady_one():
    known = {"sim.tyres": "linear", "sim.gusts": 0, "sim.front_stiffness": 0.8}
    plant, rows = Plant(load_config(overrides=CAR.data_sheet() | known)), []
    while plant.time < manoeuvres.END:
        plant.command(*manoeuvres.command_at(plant.time, CAR.vehicle))
        plant.advance(0.05)
        at = plant.truth
        rows.append((at.time, at.vx, at.vy, at.yaw_rate, at.steering_angle))
    log = dict(zip(("time", "vx", "vy", "yaw_rate", "steering"), np.array(rows).T, strict=True))
    for circle in manoeuvres.circle_stiffness(log, CAR.vehicle):
        assert circle == pytest.approx(plant.truth.stiffness, rel=0.01)
    log["yaw_rate"] += 0.01 * np.sin(5 * log["time"])
    with pytest.raises(NegativeResult, match="did not settle"):
        manoeuvres.circle_stiffness(log, CAR.vehicle)
