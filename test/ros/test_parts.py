"""The parts of the nodes that need no ROS."""

import math
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from riap_control import InputError, Measurement, Tube, load_config
from riap_control.config.sections import values_for
from riap_control.ros.adapters.wheel_angle import WheelAngle
from riap_control.ros.io.copies import Copies
from riap_control.ros.io.paths import encode_path
from riap_control.ros.runtime import lane_worker
from riap_control.ros.runtime.description import SIMULATORS, check, describe, layered_config
from riap_control.ros.runtime.lane_worker import Fitter, ProcessFitter, RawPath
from riap_control.ros.runtime.pacing import Decimator, Silence
from riap_control.ros.runtime.priority import IDLE, LOW, USUAL
from riap_control.vehicle.lane import fit_lane
from riap_control.vehicle.supervision.tube_watch import TubeWatch

CONFIG = load_config()
STRAIGHT = np.array([[0.0, 0.0], [500.0, 0.0]])


def picked(stamps, period=0.05):
    decimator = Decimator(period)
    return np.array([stamp for stamp in stamps if decimator.accept(stamp)])


@pytest.mark.parametrize("rate", [20, 30, 40, 50, 100, 250])
@pytest.mark.parametrize("start", [0.0, 1.8e9])
def test_steps_keep_the_period_at_any_odometry_rate(rate, start):
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, 20 * rate) / rate
    spacing = np.diff(picked(start + np.arange(20 * rate) / rate + jitter))
    assert spacing.mean() == pytest.approx(0.05, rel=0.02)
    assert np.abs(spacing - 0.05).max() < 1.01 / rate


def test_a_rate_that_divides_the_period_gives_even_steps():
    assert np.diff(picked(1.8e9 + np.arange(500) / 100)) == pytest.approx(0.05, abs=1e-6)


def test_a_sample_one_period_after_a_step_is_taken_whichever_were_lost():
    decimator, random, last = Decimator(0.02), np.random.default_rng(1), 0
    decimator.accept(0.0)
    for sample in range(1, 5000):
        due = sample == last + 5
        if (due or random.random() < 0.1) and decimator.accept(sample * 0.004):
            last = sample
        assert sample < last + 5


def test_slow_odometry_is_never_skipped():
    assert len(picked(np.arange(50) / 10)) == 50


def test_steps_resume_at_once_after_clock_jumps_and_never_repeat():
    stamps = [100.0, 100.02, 0.0, 0.0, 0.0, 0.05, 0.04, 500.0, 500.05]
    assert picked(stamps).tolist() == [100.0, 0.0, 0.05, 500.0, 500.05]


def test_silence_goes_on_counting_across_a_jump_back():
    silence = Silence()
    assert silence.age(5.0) == math.inf
    silence.reset(100.0)
    assert [silence.age(now) for now in (100.25, 0.0, 0.25)] == [0.25, 0.25, 0.5]


def test_an_old_wheel_angle_is_carried_forward_along_the_commands():
    steering, wheel = CONFIG.steering, WheelAngle(CONFIG)
    commands = {0.05 * k: 0.03 * math.sin(k) for k in range(20)}

    def rate(t, angle):
        aim = [0.0, *(u for at, u in commands.items() if at + steering.delay <= t)][-1]
        return np.clip((aim - angle) / steering.time_constant, -0.4, 0.4)

    truth = solve_ivp(rate, (0, 1), [0.0], max_step=1e-3, dense_output=True).sol
    for command in commands.items():
        wheel.add_command(*command)
    wheel.add_sample(0.91, truth(0.91)[0])
    assert abs(truth(1.0)[0] - truth(0.91)[0]) > 1e-3
    assert wheel.at(1.0) == pytest.approx(truth(1.0)[0], abs=1e-4)
    assert wheel.at(1.5) is None


def tube(start, half_width=0.1):
    time = start + np.arange(61) * 0.05
    upper = np.tile([half_width, 0.1, 1.0, 1.0, 1.0], (61, 1))
    return Tube(time, -upper, upper, 10 * (time - start), np.full(61, 10.0))


def escape(watch, time, offset, lanes=None):
    lanes = lanes or [fit_lane(STRAIGHT, config=CONFIG)]
    return watch.check(Measurement(time, 10 * time, offset, 0.0, 10.0, 0.0), lanes)


def test_an_escape_is_what_measurement_error_cannot_explain():
    watch = TubeWatch(CONFIG)
    watch.add_tube(tube(1.0))
    assert escape(watch, 2.02, 0.12) is None
    found = escape(watch, 2.02, -0.2)
    assert found.state == "lateral_error"
    assert found.excess == pytest.approx(0.1 - 0.02 * math.sqrt(2))
    assert escape(watch, 0.9, 1.0) is None and escape(watch, 4.1, 1.0) is None


def test_a_tube_binds_until_the_wheels_answer_the_next_command():
    watch = TubeWatch(CONFIG)
    watch.add_tube(tube(1.0))
    watch.add_tube(tube(1.05, half_width=1.0))
    assert escape(watch, 1.15, 0.5) is not None
    assert escape(watch, 1.16, 0.5) is None
    watch.add_step(1.1, binding=False)
    assert escape(watch, 1.2, 1.5) is not None
    assert escape(watch, 1.21, 1.5) is None


def test_a_tube_that_is_not_certified_or_not_driven_promises_nothing():
    watch = TubeWatch(CONFIG)
    watch.add_step(1.0, binding=False)
    watch.add_tube(tube(1.0))
    assert escape(watch, 1.05, 1.0) is None and watch.checked == 0


def test_a_lane_that_has_just_moved_is_no_escape():
    watch = TubeWatch(CONFIG)
    watch.add_tube(tube(1.0))
    old, new = (fit_lane(STRAIGHT + [0, shift], config=CONFIG) for shift in (0, 1))
    assert escape(watch, 1.5, 0.0, [new]) is not None
    assert escape(watch, 1.5, 0.0, [new, old]) is None


def test_the_fitting_process_answers_and_comes_back_after_it_dies():
    fitter = ProcessFitter(CONFIG)
    try:
        request = (RawPath(encode_path(STRAIGHT, "map")), None, None)
        assert fitter.fit(request).length == pytest.approx(500)
        assert fitter.fit(request) is None
        assert "lane centre" in fitter.fit((RawPath(encode_path(STRAIGHT[:1], "map")), None, None))
        fitter._child.kill()
        turned = RawPath(encode_path(STRAIGHT, "car"), (5.0, 7.0, math.pi / 2))
        assert fitter.fit((turned, None, None)).pose(100.0) == pytest.approx((5, 107, math.pi / 2))
    finally:
        fitter.close()


def straight_request(length, points=2):
    along = np.linspace(0.0, length, points)
    return RawPath(encode_path(np.column_stack([along, 0 * along]), "map")), None, None


@pytest.mark.skipif(sys.platform != "linux", reason="needs SCHED_IDLE")
def test_only_long_lanes_that_can_wait_are_fitted_in_idle_time(monkeypatch):
    def priority(*_, **__):
        return os.sched_getscheduler(0), os.nice(0)

    monkeypatch.setattr(lane_worker, "fit_lane", priority)
    policy, nice = usual = priority()
    for request, niceness, expected in [
        (straight_request(5000), IDLE, (os.SCHED_IDLE, nice)),
        (straight_request(300, 20_000), IDLE, (os.SCHED_IDLE, nice)),
        (straight_request(5000), LOW, (policy, min(nice + LOW, 19))),
        (straight_request(300, 300), IDLE, usual),
        (straight_request(5000), USUAL, usual),
    ]:
        answers = []
        Fitter(CONFIG).answer(request, niceness, answers.append)
        assert answers == [expected] and priority() == usual


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_streamed_lanes_come_back_exact_and_leave_no_file_open():
    fitter = ProcessFitter(CONFIG)
    try:
        first, counts = fitter.fit(straight_request(100)), set()
        for length in range(101, 121):
            lane = fitter.fit(straight_request(length))
            files = (os.listdir(f"/proc/{pid}/fd") for pid in ("self", fitter._child.pid))
            counts.add(sum(map(len, files)))
        assert max(counts) - min(counts) <= 6
        assert "Path" in fitter.fit((RawPath(straight_request(9)[0].data[:40]), None, None))
    finally:
        fitter.close()
    for got, length in ((first, 100), (lane, 120)):
        local, along = fit_lane([[0, 0], [length, 0]], config=CONFIG), np.linspace(-5, 130, 50)
        assert np.array_equal(got.pose(along), local.pose(along))
        assert np.array_equal(got.edges(along), local.edges(along))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_fit_that_gets_no_time_is_done_again_by_a_new_child(monkeypatch):
    monkeypatch.setattr(lane_worker, "_WATCH", 0.2)
    fitter = ProcessFitter(CONFIG)
    try:
        assert fitter.fit(straight_request(100)).length == pytest.approx(100)
        starved = fitter._child
        starved.send_signal(signal.SIGSTOP)
        assert fitter.fit(straight_request(5000)).length == pytest.approx(5000)
        assert starved.wait(60) == -signal.SIGKILL
    finally:
        fitter.close()


def test_closing_the_fitter_ends_a_fit_that_is_under_way():
    fitter = ProcessFitter(CONFIG)
    child = fitter._child
    child.send_signal(signal.SIGSTOP)
    with ThreadPoolExecutor(1) as thread:
        answer = thread.submit(fitter.fit, straight_request(100))
        time.sleep(0.1)
        fitter.close()
        assert "died" in answer.result(60)
    assert fitter._child is child


def test_a_lane_can_be_used_without_the_libraries_that_fit_one():
    code = "import sys, riap_control.vehicle.lane; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("arrivals", "taken"),
    [
        ("0a 1a 0b 1b", "ab"),
        ("0a 1a 1a 0a", "aa"),
        ("0a 0b 1a 1b", "ab"),
        ("0a 1a 0b 1b 1a 0a", "aba"),
        ("1b 0a 0b", "bab"),  # The slower reader brings an older message, and then the newest.
    ],
)
def test_each_message_is_taken_once_and_the_newest_last(arrivals, taken):
    copies = Copies()
    new = [text for reader, text in arrivals.split() if not copies.is_copy(int(reader), text)]
    assert "".join(new) == taken


def test_the_same_message_from_another_publisher_is_new_after_a_while():
    copies = Copies(iter([0.0, 1.0, 10.0]).__next__)
    assert [copies.is_copy(*arrival) for arrival in [(0, "a"), (0, "b"), (1, "a")]] == [False] * 3


@pytest.mark.parametrize(
    ("options", "extra"),
    [
        ({}, ["sim_node"]),
        ({"road": "a.csv"}, ["sim_node"]),
        ({"simulator": "none"}, []),
        ({"simulator": "none", "road": "a.csv"}, ["lane_node"]),
        ({"simulator": "carla"}, []),
        ({"simulator": "carla", "road": "a.csv"}, ["lane_node"]),
        ({"simulator": "f1tenth", "road": "a.csv", "stand_in": True}, ["lane_node", "sim_node"]),
    ],
)
def test_the_lane_has_one_source(options, extra):
    nodes = describe(**options)
    names = [node.executable for node in nodes]
    assert names == ["estimator_node", "mpc_node", "monitor_node", *extra]
    remapped = any(word.startswith("lane:=") for word in nodes[1].arguments)
    assert remapped == (options == {"simulator": "carla"})


def test_a_users_file_and_arguments_override_the_simulators_file(tmp_path):
    file = tmp_path / "car.yaml"
    file.write_text("/**:\n  ros__parameters: {speed: {target: 7}}\n")
    node = describe("carla", str(file), "winding:seed=2", "car", shadow=True, role="hero")[1]
    values = values_for(node.settings, "/car/mpc_node")
    config = load_config(overrides=values)
    assert (config.speed.target, config.drive.type) == (7, "AckermannDrive")
    assert config.sim.road == "winding:seed=2" and config.node.shadow and values["use_sim_time"]
    assert {"__ns:=/car", "odom:=/carla/hero/odometry"} <= set(node.arguments)


@pytest.mark.parametrize(
    "options",
    [
        {"simulator": "lgsvl"},
        {"simulator": "f1tenth"},
        {"simulator": "none", "stand_in": True},
        {"namespace": "my car"},
        {"params_file": "absent.yaml"},
        {"road": "absent.csv"},
    ],
)
def test_a_bad_launch_is_refused(options):
    check(describe(namespace="car"), "car")
    with pytest.raises(InputError):
        check(describe(**options))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [name for name, item in SIMULATORS.items() if item.parameters])
def test_each_simulators_file_loads_without_a_warning(name):
    assert layered_config(SIMULATORS[name].parameters, None, {}) != CONFIG
