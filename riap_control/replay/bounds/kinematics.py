"""The pose against the velocities, over a few seconds, in which noise averages out."""

import math
from collections.abc import Iterator

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.replay.bounds.finding import Contradiction, Windows, rounded_up, unwrapped, worst
from riap_control.replay.steps import Steps

_WINDOW = 4.0  # s: under the 5 s that must lie between two jumps of the position
_SHORTEST = 5.0  # wheelbases in a window; over less, a direction means little
_ACCELERATION_WINDOW = 1.0  # s


def check_kinematics(steps: Steps, config: Config) -> Iterator[Contradiction]:
    if config.speed.mode == "external":
        yield from _check_acceleration(steps, config)
    if steps.has_pose:
        windows = Windows(steps.time, _WINDOW, config.control.period)
        yield from _check_yaw_rate(steps, windows, config)
        yield from _check_course(steps, windows, config)


def _check_acceleration(steps: Steps, config: Config) -> Iterator[Contradiction]:
    windows, bounds = (
        Windows(steps.time, _ACCELERATION_WINDOW, config.control.period),
        config.bounds,
    )
    change = abs(windows.change(steps.signals["vx"]))
    index, least = worst((change * (1 - bounds.speed_scale) - 2 * bounds.speed) / windows.span)
    if least > bounds.acceleration:
        size = (change[index] + 2 * bounds.speed) / windows.span[index]
        evidence = f"the speed changes by {change[index]:.2g} m/s in {windows.span[index]:.2g} s"
        yield Contradiction(
            "bounds.acceleration", bounds.acceleration, rounded_up(size), windows.time[index],
            evidence,
        )  # fmt: skip


def _check_yaw_rate(steps: Steps, windows: Windows, config: Config) -> Iterator[Contradiction]:
    bounds, rate = config.bounds, steps.signals["yaw_rate"] - config.estimator.yaw_rate_bias
    miss = windows.mean(rate) - windows.change(unwrapped(steps.signals["yaw"])) / windows.span
    timing = config.estimator.timing_error * abs(windows.change(rate))
    allowed = (2 * bounds.heading + timing) / windows.span + bounds.heading_drift_rate
    if worst(abs(miss) - allowed)[1] <= bounds.yaw_rate:
        return
    usual, declared = float(np.nanmedian(miss)), config.estimator.yaw_rate_bias
    if abs(usual) > bounds.yaw_rate / 2:
        evidence = f"the yaw rate is usually {usual:+.2g} rad/s more than the heading's change"
        bias, time = float(f"{declared + usual:.2g}"), windows.time[worst(abs(miss))[0]]
        yield Contradiction("estimator.yaw_rate_bias", declared, bias, time, evidence)
        miss -= bias - declared
    index, least = worst(abs(miss) - allowed)
    if least > bounds.yaw_rate:
        evidence = f"the yaw rate differs from the heading's change by {miss[index]:+.2g} rad/s"
        held = rounded_up(abs(miss[index]) + bounds.yaw_rate)
        yield Contradiction("bounds.yaw_rate", bounds.yaw_rate, held, windows.time[index], evidence)


def _check_course(steps: Steps, windows: Windows, config: Config) -> Iterator[Contradiction]:
    bounds, signals = config.bounds, steps.signals
    vy, vy_error = _lateral_velocity(steps, config)
    velocity = (signals["vx"] + 1j * vy) * np.exp(1j * signals["yaw"])
    expected, moved = windows.mean(velocity), windows.change(signals["x"] + 1j * signals["y"])
    speed = abs(expected)
    speed[speed * windows.span < _SHORTEST * config.vehicle.wheelbase] = np.nan
    miss = (moved / windows.span - expected) * expected.conj() / speed**2
    timing = config.estimator.timing_error * abs(windows.change(velocity))
    pose = 2 * math.sqrt(2) * bounds.position + bounds.position_jump + timing
    pose = pose / windows.span + bounds.position_drift_rate
    # In a bend, an error of either velocity also shows across the chord.
    bend = abs(windows.change(unwrapped(signals["yaw"]))) / 4
    sideways, along = windows.mean(vy_error), bounds.speed
    for key, error, allowed, what in (
        ("heading_drift", miss.imag, (pose + sideways + bend * along) / speed + bounds.heading,
         "the course is {:+.2g} rad left of the heading, and usually {:+.2g}"),
        ("speed_scale", miss.real, (pose + along + bend * sideways) / speed,
         "the pose moves faster than the speed says by a share of {:+.2g}, and usually {:+.2g}"),
    ):  # fmt: skip
        index, least = worst(abs(error) - allowed)
        if least > (declared := config[f"bounds.{key}"]):
            evidence = what.format(error[index], np.nanmedian(error))
            held = rounded_up(abs(error[index]))
            yield Contradiction(f"bounds.{key}", declared, held, windows.time[index], evidence)


def _lateral_velocity(steps: Steps, config: Config) -> tuple[Array, Array]:
    """As measured; or else that of rear tyres that do not slip, and the most that they can."""
    vx, vy, yaw_rate = (steps.signals[name] for name in ("vx", "vy", "yaw_rate"))
    if steps.has_vy:
        return vy, np.full(len(vy), config.bounds.lateral_velocity)
    car = config.vehicle
    pull = abs(vx * yaw_rate) + config.estimator.max_bank + config.bounds.lateral_disturbance
    slip = car.mass * car.front_axle / car.wheelbase * pull / config.tyres.rear_stiffness[0]
    return car.rear_axle * yaw_rate, abs(vx) * slip + car.rear_axle * config.bounds.yaw_rate
