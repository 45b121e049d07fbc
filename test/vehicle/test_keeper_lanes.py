"""Lanes that move, end, narrow and cross, and starts far from the centre, in closed loop."""

import math

import numpy as np
import pytest
from closed_loop import BENDS, QUIET, Drive, lane_of
from places import DATA

from riap_control import load_config
from riap_control.sim.roads import load_road
from riap_control.vehicle.control import qp
from riap_control.vehicle.lane import fit_lane

SUZUKA = DATA / "roads/tum_Suzuka.csv"
solvers = pytest.mark.parametrize("solver", ["daqp", "osqp"])


def with_solver(solver):
    return {"control.solver": solver}


@solvers
def test_a_lane_that_jumps_sideways_is_joined_smoothly(solver):
    drive = Drive(settings=with_solver(solver)).run(0.5)
    drive.keeper.set_lane([[0, 1], [1500, 1]])
    drive.run(5)
    assert not drive.outputs[10].certified and drive.out("certified", 2).all()
    assert abs(drive.truth("ay")).max() < drive.config.speed.max_lateral_acceleration
    assert drive.error().max() < 1.15 and abs(drive.error()[-1] - 1) < 0.05


@solvers
def test_a_start_near_the_edge_is_certified_by_the_mpc(solver):
    drive = Drive(settings=with_solver(solver), start_offset=0.72, tyres="linear").run(3)
    assert drive.outputs[0].mode == "mpc" and drive.outputs[-1].mode == "feedback"
    assert drive.out("certified").all() and not drive.escapes() and drive.error().min() > -0.1


@solvers
@pytest.mark.slow
def test_slow_steering_unwinds_in_time(solver):
    slow = {"steering.max_rate": math.radians(10), "speed.target": 5.0, **with_solver(solver)}
    drive = Drive(speed=5.0, settings=slow, start_heading=math.radians(30)).run(10)
    assert drive.error().max() < 3 and drive.error().min() > -0.2
    assert abs(drive.error()[-1]) < 0.1 and drive.outputs[-1].certified and not drive.escapes()


def test_engaged_with_the_wheels_turned():
    drive = Drive(speed=2.0, start_steering=0.3).run(5)
    assert 0.3 - 0.4 * 0.05 - 0.001 <= drive.outputs[0].steering_angle < 0.3
    assert abs(drive.error()[-1]) < 0.1 and drive.outputs[-1].certified and not drive.escapes()


@pytest.mark.parametrize("speed", [5, 10, 30])
def test_one_tuning_does_not_weave(speed):
    fast = {"speed.target": 30.0}
    drive = Drive(speed=speed, settings=fast, faults=f"speed={speed}", start_offset=0.4, **QUIET)
    drive.run(8)
    assert drive.error().min() > -0.12 and abs(drive.error(7)).max() < 0.04


@pytest.mark.parametrize("answer", [math.nan, 1e3, None])
def test_a_solver_that_fails_costs_no_command_and_no_false_certificate(answer, monkeypatch):
    drive = Drive(start_offset=0.72, tyres="linear")
    with monkeypatch.context() as patch:
        patch.setitem(qp.SOLVERS, "daqp", lambda problem: problem.gradient * 0 + answer)
        drive.run(0.1)
    drive.run(2.5)
    assert "mpc" not in drive.out("mode", 0, 0.1) and "mpc" in drive.out("mode", 0.1)
    assert not drive.escapes() and abs(drive.error()[-1]) < 0.1


@pytest.mark.parametrize("every", [1, 20])
def test_a_moving_window_makes_no_step_in_the_command(every):
    centre, whole, drive = load_road(BENDS).centre, Drive(BENDS).run(4), Drive(BENDS)

    def ask(measurement):
        if len(drive.outputs) % every == 0:
            near = np.hypot(*(centre - (measurement.x, measurement.y)).T).argmin()
            drive.keeper.set_lane(centre[max(near - 5, 0) : near + 80])
        return drive.ask(measurement)

    drive.run(4, ask)
    assert drive.out("certified").all()
    assert abs(drive.out("steering_angle") - whole.out("steering_angle")).max() < 0.005


def test_the_same_lane_again_changes_nothing_and_a_bad_one_is_refused():
    road, usual, drive = load_road(BENDS), Drive(BENDS).run(3), Drive(BENDS).run(2.5)
    drive.keeper.set_lane(road.centre)
    for bad in ([], [[1, 1]] * 50, [[0, 0], [math.nan, 1]]):
        with pytest.raises(ValueError, match="lane"):
            drive.keeper.set_lane(bad)
    assert drive.run(0.5).out("steering_angle") == pytest.approx(usual.out("steering_angle"))


def test_a_lane_that_is_too_narrow_is_never_certified():
    centre, aside = np.array([[0.0, 0.0], [500.0, 0.0]]), np.array([0, 0.91])
    drive = Drive(fit_lane(centre, centre + aside, centre - aside, config=Drive().config)).run(3)
    assert not drive.out("certified").any() and drive.says("edge")
    assert drive.truth("vx")[-1] < 11 and abs(drive.error()).max() < 0.05


def test_it_stops_before_the_lane_ends():
    drive = Drive("straight:length=20", 5.0, at=0.0).run(9)
    assert 12 < drive.truth("x")[-1] < 20 - drive.config.vehicle.front_axle
    assert drive.truth("vx")[-1] < 0.01 and drive.outputs[-1].mode == "stopping"
    assert abs(drive.out("steering_angle")).max() < 0.03


@pytest.mark.parametrize(
    ("turn", "origin", "faults"),
    [(math.pi, (0, 0), ""), (math.pi, (0, 0), "unwrapped_yaw"), (0.0, (388096, 3948996), "")],
)
def test_the_frame_does_not_matter(turn, origin, faults):
    usual = Drive(BENDS, at=20.0, **QUIET).run(2.5)
    centre = load_road(BENDS).centre * math.cos(turn) + origin
    drive = Drive(fit_lane(centre, config=usual.config), at=20.0, faults=faults, **QUIET).run(2.5)
    assert drive.out("steering_angle") == pytest.approx(usual.out("steering_angle"), abs=1e-4)
    assert drive.out("certified").all()


@pytest.mark.skipif(not SUZUKA.exists(), reason="needs the shared roads")
def test_progress_is_continuous_over_a_crossing_and_the_seam():
    lane = lane_of(str(SUZUKA))
    places = np.arange(0.0, lane.length, 4.0)
    x, y, _ = lane.pose(places)
    apart = np.hypot(x[:, None] - x, y[:, None] - y)
    along = abs(places[:, None] - places)
    apart[(along < 200) | (along > lane.length - 200)] = math.inf
    assert apart.min() < 4
    for place in (*places[list(divmod(apart.argmin(), len(places)))], lane.length):
        drive = Drive(lane, 10.0, at=place - 15).run(2.5)
        advance = np.diff(drive.out("progress"))
        assert advance.min() > 0.3 and advance.max() < 0.8 and drive.out("certified", 0.5).all()


def test_a_hairpin_is_certified_above_a_crawl():
    along = np.arange(0.0, 110.0, 0.25)
    heading = np.cumsum(np.interp(along, (30, 40, 62, 72), (0, 0.1, 0.1, 0))) * 0.25
    points = np.cumsum(np.c_[np.cos(heading), np.sin(heading)], axis=0) * 0.25
    drive = Drive(fit_lane(points, config=load_config()), 7.0).run(14)
    assert drive.out("certified").all() and not drive.escapes() and drive.clearance() > 0.5
    assert drive.truth("vx").min() > 2 and drive.outputs[-1].progress > 55
