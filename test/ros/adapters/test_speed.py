"""Each form of the speed command against the loop that it is for. It needs no ROS."""

from collections import deque

import numpy as np
import pytest

from riap_control import load_config
from riap_control.ros.adapters.speed import speed_form
from riap_control.ros.harness.speed_loops import (
    AutowareLoop,
    CarlaBridgeLoop,
    CarlaNativeLoop,
    Powertrain,
)
from riap_control.ros.runtime.description import SIMULATORS, layered_config

LOOPS = {"carla": CarlaBridgeLoop, "carla_native": CarlaNativeLoop, "autoware": AutowareLoop}
PLAN = [0, 1.2, 8, 9.2, 12, 13.7, 16, 17.7, 25], [0, 1.2, 1.2, 0, 0, -1.7, -1.7, 0, 0]
"""Times and accelerations: up to 9.6 m/s, and down to 2.8."""


def shipped(simulator):
    return layered_config(SIMULATORS[simulator].parameters, None, {})


def follow(config, loop, commands, speed=0.0, late=0, slope=0.0):
    """The car's speed before each of the keeper's commands."""
    form, period, speeds = speed_form(config), config.control.period, []
    on_the_way = deque([(speed, 0.0)] * late)
    for step, command in enumerate(commands):
        speeds.append(speed)
        on_the_way.append(form.convert(step * period, *command, speed))
        loop.command(*on_the_way.popleft())
        speed = max(speed + (loop.tick(speed, period) - slope) * period, 0.0)
    return np.array(speeds)


def errors_on_the_plan(config, loop, **options):
    period, lag = config.control.period, config.speed.time_constant
    times = np.arange(0, PLAN[0][-1], period)
    accelerations = np.interp(times, *PLAN)
    planned = (accelerations.cumsum() - accelerations) * period
    aims = planned + accelerations * period / (1 - np.exp(-period / lag))
    speeds = follow(config, loop, zip(aims, abs(accelerations), strict=True), **options)
    return speeds - np.interp(times - config.speed.delay, times, planned)


def test_the_bridges_own_speed_control_creeps():
    """carla_ackermann_control's own code gains 0.049 m/s² from these commands."""
    loop, speed = CarlaBridgeLoop(), 0.0
    for _ in range(1200):
        loop.command(speed + 0.47, 0.9)
        speed = max(speed + 0.05 * loop.tick(speed, 0.05), 0.0)
    assert speed / 60 == pytest.approx(0.049, abs=0.002)


@pytest.mark.parametrize("late", [0, 1])
@pytest.mark.parametrize("pedals", [(3, 6), (4, 8), (7, 11)])
@pytest.mark.parametrize("simulator", ["carla", "carla_native"])
def test_carla_keeps_the_speed_bound_with_weak_and_strong_cars(simulator, pedals, late):
    config = shipped(simulator)
    errors = errors_on_the_plan(config, LOOPS[simulator](Powertrain(*pedals)), late=late)
    assert abs(errors).max() < config.bounds.speed


def test_a_vehicle_that_follows_the_acceleration_keeps_the_bound_and_learns_a_slope():
    config = shipped("autoware")
    assert abs(errors_on_the_plan(config, AutowareLoop())).max() < config.bounds.speed
    assert abs(errors_on_the_plan(config, AutowareLoop(), slope=0.5)[-1]) < 0.01


@pytest.mark.parametrize("simulator", LOOPS)
def test_an_emergency_stop_is_as_hard_as_asked_and_holds(simulator):
    config = shipped(simulator)
    period, speed, cruise = config.control.period, config.speed, 100
    commands = [(14.0, 0.0)] * cruise + [(0.0, 4.0)] * 400
    speeds = follow(config, LOOPS[simulator](), commands, speed=14.0)[cruise:]
    # The keeper's model eases off with its lag, and CARLA's own speed PID with a longer one.
    tail = 4 * (0.25 / 0.15 if simulator == "carla_native" else speed.time_constant) ** 2 / 2
    assert speeds.sum() * period < 1.1 * (14 * speed.delay + 14**2 / 8 + tail)
    assert -np.diff(speeds).min() / period < 1.25 * 4 and not speeds[-50:].any()


def test_a_step_vehicle_is_ramped_from_its_own_speed_and_anew_after_a_hand_over():
    form = speed_form(load_config(overrides={"drive.speed_loop": "step"}))
    sent = [form.convert(0.05 * step, 0.0, 4.0, 10.0)[0] for step in range(120)]
    assert sent[:3] == pytest.approx([9.8, 9.6, 9.4]) and sent[-1] == 0
    assert form.convert(60.0, 7.0, 0.0, 7.0) == (7.0, 0.0)


@pytest.mark.parametrize("simulator", LOOPS)
def test_a_stop_without_odometry_is_a_plain_stop(simulator):
    form = speed_form(shipped(simulator))
    form.convert(0.0, 10.0, 0.0, 10.0)
    assert form.convert(0.05, 0.0, 4.0, None) == (0.0, -4.0)
