"""Which samples and commands of a log become the keeper's steps."""

import numpy as np
import pytest
from logged_drives import as_log

from riap_control import InputError, load_config
from riap_control.files.logs import Series
from riap_control.replay.lanes import driven_path
from riap_control.replay.steps import make_steps

CONFIG = load_config()


def circling(rate=100, seconds=10.0, start=0.0):
    """At 10 m/s on a circle of 50 m."""
    time = np.arange(round(seconds * rate)) / rate
    yaw, ones = time / 5, np.ones(len(time))
    return {
        "time": start + time, "x": 50 * np.sin(yaw), "y": 50 - 50 * np.cos(yaw), "yaw": yaw,
        "vx": 10 * ones, "yaw_rate": ones / 5, "steering": 0.06 * ones,
    }  # fmt: skip


def steps_of(columns, is_table=True, config=CONFIG):
    return make_steps(as_log(columns), config, is_table)


@pytest.mark.parametrize("start", [0.0, 1.8e9])
def test_steps_fall_on_the_rows_at_which_a_held_command_changes(start):
    log = circling(start=start)
    log["command"] = np.maximum(np.arange(1000) - 3, -1) // 5 * 1e-4
    steps = steps_of(log)
    assert steps.time[1:] - start == pytest.approx(0.03 + 0.05 * np.arange(200), abs=1e-6)
    assert steps.signals["command"][1:] == pytest.approx(1e-4 * np.arange(200))


def test_a_table_at_50_hz_is_interpolated_and_a_bag_is_not():
    table, bag = steps_of(circling(50)), steps_of(circling(50), is_table=False)
    assert np.diff(table.time) == pytest.approx(0.05) and "50 Hz" in table.notes[0]
    assert table.signals["x"] == pytest.approx(50 * np.sin(table.time / 5), abs=1e-3)
    assert set(np.diff(bag.time).round(3)) == {0.04, 0.06}


def test_a_gap_becomes_steps_without_a_measurement():
    log = circling(20)
    steps = steps_of({name: np.delete(column, [40, 41, 42]) for name, column in log.items()})
    assert steps.time == pytest.approx(log["time"])
    assert list(np.flatnonzero(~steps.measured)) == [40, 41, 42]


@pytest.mark.parametrize("jump", [-100.0, -3.0, 500.0])
def test_a_clock_that_jumps_keeps_each_signal_with_its_odometry(jump):
    log = circling(20)
    log["steering"] = log["time"] / 100
    log["time"] = log["time"] + jump * (np.arange(200) >= 120)
    steps = steps_of(log)
    assert (np.diff(steps.time) > 0).all() and steps.measured.all()
    assert steps.clock.stamps(steps.time) == pytest.approx(log["time"])
    assert steps.signals["steering_angle"] == pytest.approx(log["steering"])


def test_swapped_rows_and_slower_columns_change_nothing():
    clean, log = steps_of(circling()), circling()
    log["vx"][np.arange(1000) % 9 > 0] = np.nan
    order = np.r_[:500, 501, 500, 502:1000]
    steps = steps_of({name: column[order] for name, column in log.items()})
    for name, column in clean.signals.items():
        np.testing.assert_allclose(steps.signals[name], column)


def test_the_parameters_of_the_topics_apply_as_on_the_car():
    log = as_log(circling(20) | {"command": np.full(200, -0.2)})
    log.signals["twist_speed"] = Series(log.signals["vx"].time, np.full(200, 10.0))
    config = load_config(
        overrides={"odometry.position": [-1.5, 0.0], "drive.steering_positive": "right"}
    )
    signals = make_steps(log, config, False).signals
    assert signals["x"][0] == 1.5 and signals["command"] == pytest.approx(np.arctan(0.054))


def test_without_a_pose_the_path_is_integrated():
    log = circling()
    steps = steps_of({name: log[name] for name in log.keys() - {"x", "y", "yaw"}})
    assert not steps.has_pose and steps.signals["y"] == pytest.approx(log["y"][::5], abs=1e-3)


def test_time_in_milliseconds_is_refused_with_the_remedy():
    log = circling()
    with pytest.raises(InputError, match="--unit time=ms"):
        steps_of(log | {"time": 1000 * log["time"]})


def test_the_driven_path_starts_a_new_leg_after_reversing():
    time = np.arange(600) / 20
    speed = np.where((time >= 10) & (time < 15), -2.0, 5.0)
    log = dict.fromkeys(("y", "yaw", "yaw_rate", "steering"), 0 * time)
    log |= {"time": time, "vx": speed, "x": np.cumsum(speed) / 20}
    first, second = driven_path(steps_of(log), CONFIG)
    assert second.time == pytest.approx(15, abs=0.7)
    assert second.road.centre[0] == pytest.approx([40 - 27, 0], abs=1.5)  # with its run-in
    assert all((np.diff(leg.road.centre[:, 0]) > 0).all() for leg in (first, second))
