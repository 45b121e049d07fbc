"""All the nodes together, in lock step with `sim_node`."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dds
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray

from riap_control import load_config
from riap_control.cli.main import main
from riap_control.ros.harness.recorder import Recorder
from riap_control.ros.harness.runner import run_drive, write_parameters
from riap_control.ros.io.messages import read_record
from riap_control.ros.io.status import Status
from riap_control.ros.runtime.description import SIMULATORS, describe, layered_config
from riap_control.sim.roads import load_road
from riap_control.sim.score import holds
from riap_control.sim.trace import Trace

pytestmark = pytest.mark.slow

DEMO = [sys.executable, "-m", "riap_control.ros.harness.demo"]
FAST = {"sim_node.real_time_factor": 4, "sim_node.samples": 1}
BENDS = {"sim.road": "winding:length=600,radius=60", "sim.start_speed": 10, "speed.target": 11}
AT_SPEED = {"sim.road": "winding:length=900,radius=90", "sim.start_speed": 15, "speed.target": 15}


def demo(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*DEMO, *map(str, arguments)], **pipes, **options)


def test_the_demo_drives_from_rest_to_the_end_of_a_road_and_reports(tmp_path):
    fast = [word for item in FAST.items() for word in ("--set", "{}={}".format(*item))]
    process = demo("--road", "winding:length=120,radius=40", "--out", tmp_path, "--json", *fast)
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    summary = json.loads(output)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert (summary["end"], summary["departures"]) == ("stopped at the end", 0)
    assert summary["distance"] > 100 and summary["max_error"] < 0.15
    assert summary["certified_share"] > 0.9 and summary["tube_escapes"] == 0
    assert summary["monitor"]["checked"] > 100 and summary["monitor"]["escapes"] == 0
    assert {"estimator_node", "mpc_node", "monitor_node"} <= set(summary["peak_memory_mb"])
    assert "<svg" in (tmp_path / "report.html").read_text()
    assert load_config(tmp_path / "parameters.yaml").control.guarantee == "stop"


def test_a_recorded_demo_is_replayed_to_the_step_and_keeps_the_roads_limit(tmp_path, capsys):
    (tmp_path / "road.csv").write_text("x,y,speed_limit\n0,0,6\n500,0,6\n")
    settings = {"sim_node.real_time_factor": 3, "sim.start_speed": 5, "sim.faults": "wind=3@5+1"}
    settings["control.guarantee"] = "horizon"  # replay cannot follow a stop that the car held
    words = [word for item in settings.items() for word in ("--set", "{}={}".format(*item))]
    words += ["--road", tmp_path / "road.csv", "--duration", 12, "--out", tmp_path]
    output, errors = demo(*words, "--record", "--json").communicate(timeout=300)
    driven = json.loads(output)
    assert driven["max_speed"] == pytest.approx(6, abs=0.2), errors
    bag, parameters = tmp_path / "drive.mcap", tmp_path / "parameters.yaml"
    assert main(["replay", str(bag), "--config", str(parameters), "--json"]) == 0
    got = json.loads(capsys.readouterr().out)
    assert got["certified_share"] == pytest.approx(driven["certified_share"], abs=0.03)
    replayed, recorded = got["losses"][0], got["recorded"]["losses"][0]
    assert (replayed["start"], replayed["fault"]) == (
        pytest.approx(recorded["start"], abs=1e-3),
        recorded["fault"],
    )
    assert "limit" in got["limited_by"]


@pytest.mark.parametrize(
    ("option", "text"), [("--road", "x,y\n1,1\n"), ("--config", "/**: {ros__parameters: {mas: 1}}")]
)
def test_the_demo_refuses_a_bad_file_in_one_line(tmp_path, option, text):
    (tmp_path / "input").write_text(text)
    process = demo(option, tmp_path / "input", "--out", tmp_path / "out")
    _, errors = process.communicate(timeout=300)
    assert process.returncode == 2 and len(errors.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def processes_of(directory):
    """Every node inherits the log directory."""
    found = []
    for number in filter(str.isdigit, os.listdir("/proc")):
        try:
            if os.fsencode(directory) in Path("/proc", number, "environ").read_bytes():
                found.append(number)
        except OSError:  # it has ended since
            continue
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(tmp_path, number):
    process, deadline = demo("--out", tmp_path), time.monotonic() + dds.PATIENCE
    while len(processes_of(tmp_path / "logs")) < 5:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.1)
    process.send_signal(number)
    _, errors = process.communicate(timeout=dds.PATIENCE)
    assert "Traceback" not in errors
    while processes_of(tmp_path / "logs"):
        assert time.monotonic() < deadline + dds.PATIENCE
        time.sleep(0.1)


SHORT = {"sim.road": "winding:length=60,radius=40", "speed.target": 5}


@pytest.mark.parametrize(
    ("simulator", "overrides"),
    [
        ("carla", SHORT),
        ("carla_native", SHORT | {"sim_node.steering_gain": 0.3, "drive.steering_gain": 0.3}),
        ("ros2_control", SHORT | {"sim.road": "winding:length=45,radius=30"}),
        ("vesc", {"sim.road": "winding:length=9,radius=4", "speed.target": 2}),
    ],
)
def test_each_real_speed_loop_is_driven_from_rest_to_rest(tmp_path, simulator, overrides):
    config = layered_config(SIMULATORS[simulator].parameters, None, FAST | overrides)
    with dds.world(tmp_path) as world:
        recorder = start_without_monitor(world, config, tmp_path, simulator)
        truths = world.listen(DiagnosticArray, "riap/truth")
        world.until(lambda: recorder.trace.end, "the end")
    summary, limits = recorder.trace.summary(), config.speed
    assert (summary["end"], summary["departures"]) == ("stopped at the end", 0)
    assert summary["max_speed"] == pytest.approx(limits.target, rel=0.03)
    assert summary["certified_share"] >= 0.9 and summary["tube_escapes"] == 0
    assert summary["max_lateral_acceleration"] > 0.2 and summary["max_error"] < 0.15
    # A VESC jumps its dead band, and CARLA brakes fully from 0.1 m/s, whatever they are told.
    time, speed = np.array([(t["time"], t["vx"]) for t in map(read_record, truths)]).T
    moving = np.minimum(speed[1:], speed[:-1]) > (0.6 if simulator == "vesc" else 0.1)
    accelerations = np.diff(speed)[moving] / np.diff(time)[moving]
    assert -limits.deceleration < accelerations.min()
    assert accelerations.max() < 1.05 * limits.acceleration


def test_the_f1tenth_simulators_servo_is_driven_without_a_certificate(tmp_path):
    files, road = SIMULATORS["f1tenth"].parameters, {"sim.road": "circle:radius=2"}
    summary = run_drive(layered_config(files, None, FAST | road), tmp_path, 3.0, "f1tenth")
    assert summary["departures"] == 0 and summary["max_error"] < 0.25
    assert summary["distance"] > 2 and summary["modes"]["fallback"] > 0.7 * summary["steps"]
    assert summary["false_certificates"] == 0  # it has some while it pulls away


def start_without_monitor(world, config, directory, simulator):
    recorder = Recorder(world.node, Trace(config, load_road(config.sim.road)))
    parameters = str(write_parameters(config, directory / "car.yaml"))
    for node in describe(simulator, parameters, use_sim_time=True, stand_in=True):
        if node.executable != "monitor_node":
            world.stack.start(node.executable, node.command())
    return recorder


def statuses_of_a_drive(directory, faults, duration):
    """With every node running: each step's status and the true speed, and the drive's summary."""
    config = load_config(overrides=FAST | AT_SPEED | {"sim.faults": faults})
    parameters = write_parameters(config, directory / "car.yaml")
    with dds.world(directory) as world:
        recorder = Recorder(world.node, Trace(config, load_road(config.sim.road)))
        for node in describe(params_file=str(parameters), use_sim_time=True):
            world.stack.start(node.executable, node.command())
        messages = world.listen(DiagnosticArray, "riap/status")
        world.until(lambda: recorder.truth and recorder.truth.time > duration, "the drive")
        statuses = [Status.read(message) for message in list(messages)]
        return statuses, recorder.truth, recorder.trace.summary()


def test_a_fall_in_grip_is_named_learnt_and_certified_again(tmp_path):
    statuses, truth, summary = statuses_of_a_drive(tmp_path, "grip=0.6@11", 21.0)
    assert any({"grip_changed", "front_grip_changed"} & set(s.out.faults) for s in statuses)
    assert summary["departures"] == 0 and holds(statuses[-1].out, truth.stiffness)
    assert any(status.out.certified for status in statuses[-40:])


def test_a_wrong_steering_gain_is_named_and_stops_the_car_in_its_lane(tmp_path):
    statuses, truth, summary = statuses_of_a_drive(tmp_path, "actuator_gain=0.3@6", 16.0)
    assert statuses[-1].out.faults[0] == "steering_gain_low" and not statuses[-1].out.certified
    assert summary["departures"] == 0 and truth.vx < 0.5


def test_the_car_survives_the_death_of_each_node(tmp_path):
    config = load_config(overrides=FAST | BENDS | {"sim.road": "circle:radius=60"})
    parameters = write_parameters(config, tmp_path / "car.yaml")
    with dds.world(tmp_path) as world:
        recorder = Recorder(world.node, Trace(config, load_road(config.sim.road)))
        for node in describe(params_file=str(parameters), use_sim_time=True):
            world.stack.start(node.executable, node.command())

        def drive(seconds):
            world.until(lambda: recorder.truth, "the start")
            end = recorder.truth.time + seconds
            world.until(lambda: recorder.truth.time > end, "the drive")

        world.until(lambda: world.value("mpc_node", "theta_source") == "riap/theta", "Θ̂ in use")
        drive(3.0)
        for name in ("monitor_node", "estimator_node"):
            world.stack.processes[name].kill()
            drive(3.0)
            assert recorder.truth.vx > 9
        world.until(lambda: world.value("mpc_node", "theta_source") == "prior", "the prior in use")
        assert recorder.trace.summary()["certified_share"] > 0.8

        world.stack.processes["mpc_node"].kill()
        world.until(lambda: recorder.truth.vx < 0.1, "the car at rest")
        assert recorder.trace.summary()["departures"] == 0


def test_the_death_of_the_vehicle_brings_a_stop_command(tmp_path):
    with dds.world(tmp_path) as world:
        for name in ("sim_node", "mpc_node"):
            world.start(name, "sim.road:=straight", "sim.start_speed:=10")
        commands = world.listen(dds.AckermannDriveStamped, "drive")
        world.until(lambda: commands and commands[-1].drive.speed > 5, "a command")
        world.stack.processes["sim_node"].kill()
        world.until(lambda: commands[-1].drive.speed == 0, "the stop")
        world.until(lambda: "odom is silent" in world.says("mpc_node"), "the cause")
        world.stack.processes["mpc_node"].terminate()
        assert world.stack.processes["mpc_node"].wait(dds.PATIENCE) == 0
