"""`step(proposed=...)`, on a car that shares no code with the package."""

import math
import re
import runpy
from dataclasses import replace

import numpy as np
import proposers
import pytest
from outside_car import Car, Trip, road
from places import ROOT

pytestmark = pytest.mark.slow

BENDS = road((40, 0), (70, 1 / 150), (70, -1 / 150), (400, 0))
GUARANTEES = pytest.mark.parametrize("guarantee", ["stop", "horizon"])
WIND = 0.28 / 9.81  # as a bank, just inside `bounds.lateral_disturbance`


def guarded(make, guarantee="horizon", car=None, **settings):
    trip = Trip(BENDS, car=car, settings={"control.guarantee": guarantee, **settings})
    trip.keeper = proposers.Guarded(trip.keeper, make(trip.config, trip.keeper.lane))
    return trip


def assert_passed_bit_for_bit(trip):
    passed = ~trip.get("intervened")
    assert passed.mean() >= 0.95 and trip.get("certified").all()
    assert (trip.get("steering_angle")[passed] == np.array(trip.keeper.proposals)[passed]).all()
    assert not any(trip.get("intervention")[passed])


def assert_keeps_the_steering_rate(trip):
    """No command asks a lag for more than its rate limit. A held plan's may change more quickly."""
    steering, period = trip.config.steering, trip.config.control.period
    commands, wheels = trip.get("steering_angle"), 0.0
    for command in commands:
        assert abs(command - wheels) <= steering.max_rate * steering.time_constant
        wheels = command + (wheels - command) * math.exp(-period / steering.time_constant)
    replanned = trip.get("mode")[1:] != "holding"
    assert np.abs(np.diff(commands))[replanned].max() <= steering.max_rate * period


@GUARANTEES
def test_a_sensible_controller_steers(guarantee):
    trip = guarded(proposers.sensible, guarantee).run(10)
    assert_passed_bit_for_bit(trip)
    assert trip.get("vx").min() > 14


def test_a_controller_may_keep_to_one_side():
    def aside(config, lane):
        law = proposers.sensible(config, lane)
        return lambda measurement, last: law(replace(measurement, y=measurement.y - 0.3), last)

    trip = guarded(aside).run(10)
    assert_passed_bit_for_bit(trip)
    assert trip.get("error", 5).mean() > 0.25


def test_a_proposal_is_in_the_units_of_the_command():
    scale = 1.3
    trip = guarded(proposers.sensible, car=Car(gain=scale), **{"steering.scale": scale}).run(10)
    assert_passed_bit_for_bit(trip)
    # The certificate is for the angle that the wheels really get.
    for out, later in zip(trip.outputs[:-3], trip.outputs[3:], strict=True):
        assert out.tube.lower[3, 4] <= later.state[4] + 1e-3
        assert out.tube.upper[3, 4] >= later.state[4] - 1e-3


@GUARANTEES
@pytest.mark.parametrize("make", [proposers.pull, proposers.full_lock, proposers.search])
def test_no_controller_puts_a_wheel_over_an_edge(make, guarantee):
    car = Car(front=100e3, rear=125e3, bank=WIND, noise=1.0)
    trip = guarded(make, guarantee, car).run(10)
    intervened = trip.get("intervened")
    assert trip.get("certified").all() and trip.get("clearance").min() > 0
    # It did steer, and used much of the 0.85 m of room.
    assert 0.05 < intervened.mean() < 0.8 and trip.get("clearance").min() < 0.5
    assert all(trip.get("intervention")[intervened])
    assert_keeps_the_steering_rate(trip)


@pytest.mark.parametrize("make", [proposers.pull, proposers.full_lock, proposers.search])
def test_unguarded_they_all_leave_the_lane(make):
    trip = guarded(make)
    step = trip.keeper.keeper.step
    trip.keeper.keeper.step = lambda measurement, replan, proposed: replace(
        step(measurement, engaged=False), steering_angle=proposed
    )
    assert any(trip.run(0.1).get("clearance").min() < 0 for _ in range(30))


@pytest.mark.parametrize("angle", [0.55, -3.0, 1e300])
def test_a_jump_to_full_lock_is_refused_and_says_why(angle):
    trip = guarded(lambda *_: lambda *_: angle).run(1)
    assert trip.get("intervened").all() and trip.get("certified").all()
    assert all("limit on angle or rate" in why for why in trip.get("intervention"))
    assert np.abs(trip.get("steering_angle")).max() < 0.01


@pytest.mark.parametrize("nothing", [None, math.nan, math.inf, -math.inf])
def test_a_proposal_that_is_missing_or_not_finite_is_none(nothing):
    trip, alone = guarded(lambda *_: lambda *_: nothing).run(1), Trip(BENDS).run(1)
    assert (trip.get("steering_angle") == alone.get("steering_angle")).all()
    assert trip.get("certified").all() and not trip.get("intervened").any()


def test_the_keeper_takes_over_gently_from_a_controller_that_falls_silent():
    def dying(config, lane):
        pull = proposers.pull(config, lane)
        return lambda measurement, last: pull(measurement, last) if measurement.time < 2 else None

    trip = guarded(dying, "stop").run(6)
    assert trip.get("certified").all() and abs(trip.get("error", 1.9, 2.1)).min() > 0.2
    assert abs(trip.get("error", 5)).max() < 0.15
    changes = np.abs(np.diff(trip.get("steering_angle")))
    assert changes.max() <= 0.6 * trip.config.steering.max_rate * trip.config.control.period


def test_the_example_is_caught(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["guard.py", str(tmp_path / "guard.png")])
    runpy.run_path(str(ROOT / "examples" / "guard.py"), run_name="__main__")
    alone, caught = map(float, re.findall(r"(\S+) m$", capsys.readouterr().out, re.MULTILINE))
    assert alone < 0 < caught and (tmp_path / "guard.png").read_bytes().startswith(b"\x89PNG")


def test_nothing_passes_without_a_certificate():
    trip = guarded(proposers.sensible).run(1)
    trip.run(0.5, spoil=lambda measurement: replace(measurement, y=measurement.y + 1.5))
    lost = ~trip.get("certified")
    assert lost.any() and trip.get("intervened")[lost].all()
