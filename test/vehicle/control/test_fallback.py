"""Cars that nothing certifies, or that are worse than declared, beside look-ahead steering."""

import numpy as np
import pytest
from closed_loop import Drive
from places import ROOT

from riap_control import load_config
from riap_control.sim.campaign.plan import Campaign
from riap_control.sim.drive import drive
from riap_control.sim.look_ahead import LookAhead

pytestmark = pytest.mark.slow
ORDINARY = ROOT / "config/ordinary.yaml"
HELD = {"speed.mode": "external", "sim.driver_lateral_acceleration": 0.0}
DRIVES = {
    "cambered motorway": (ORDINARY, 36.0, {"sim.road": "motorway", "sim.camber": 0.025}),
    "roundabout": (ORDINARY, 5.3, {"sim.road": "roundabout"}),
    "junction with a third of the steering rate": (
        ORDINARY,
        6.0,
        {"sim.road": "junction:radius=14", "sim.steering_rate": 0.14},
    ),
    "no backlash after all": (ORDINARY, 36.0, {"sim.road": "motorway", "sim.backlash": 0.0}),
    "late steering": (
        None,
        24.0,
        {"sim.road": "motorway", "sim.steering_delay": 0.26, "sim.steering_time_constant": 0.26},
    ),
}


@pytest.mark.parametrize("name", DRIVES)
def test_it_keeps_the_centre_at_least_as_well_as_look_ahead_steering(name):
    file, speed, values = DRIVES[name]
    config = load_config(file, HELD | values | {"speed.target": speed, "sim.start_speed": speed})
    ours, theirs = (drive(config, None, who, 20).summary() for who in (None, LookAhead(config)))
    assert ours["max_error"] < min(0.45, theirs["max_error"] + 0.02) and ours["weave"] is None


def test_a_car_that_no_speed_certifies_carries_on_smoothly_unless_the_lane_is_tight():
    def driven(road):
        config = load_config(ORDINARY, {"sim.road": road, "sim.start_speed": 15.0})
        return drive(config, duration=15).summary()

    roomy, tight = driven("country"), driven("straight:length=600,width=2.4")
    assert roomy["min_speed"] > 10 and roomy["rms_longitudinal_jerk"] < 1.1
    assert tight["min_speed"] < 5


def test_a_car_that_only_a_crawl_certifies_still_pulls_away():
    config = load_config(ORDINARY, {"sim.road": "country", "sim.start_speed": 0.0})
    summary = drive(config, duration=12).summary()
    assert summary["max_speed"] > 7 and summary["false_certificates"] == 0


def test_braking_in_a_bend_does_not_pull_a_heavy_car_over_the_inner_edge():
    """Its localiser drifts twice as far as declared, which leaves little room."""
    drawn = Campaign(groups=("ordinary", "misdeclared")).drive(351)
    summary = drive(load_config(None, drawn.overrides), duration=16).summary()
    assert summary["max_braking"] > 2 and summary["max_error"] > 0.5
    assert summary["departures"] == 0


def test_a_noisy_position_does_not_shake_the_wheels_of_a_slow_car():
    settings = {"speed.target": 3.0, "speed.mode": "external", "bounds.acceleration": 3.0}
    drive = Drive(speed=3.0, settings=settings).run(8)
    assert not drive.out("certified").any()
    assert np.diff(drive.out("steering_angle", 2)).std() < 0.4 * 0.4 * 0.05  # of the rate limit


def test_a_tube_that_fails_at_a_crawl_does_not_keep_the_car_slow():
    config = load_config(None, {"sim.road": "straight", "bounds.speed": 0.25})
    assert drive(config, duration=10).summary()["max_speed"] > 7


@pytest.mark.parametrize(("delay", "lag", "rate"), [(0.3, 0.25, 0.4), (0.2, 0.15, 0.05)])
def test_the_real_actuator_is_learnt(delay, lag, rate):
    real = {"steering_delay": delay, "steering_time_constant": lag, "steering_rate": rate}
    drive = Drive(speed=8.0, start_offset=0.6, gusts=0, **real).run(10)
    learnt = drive.keeper._seen.actuator
    assert learnt.lateness == pytest.approx(delay + lag, abs=0.08)
    assert rate / 2.1 < learnt.rate < 2.1 * rate
    assert abs(drive.error()[-1]) < 0.1 and drive.error().min() > -0.2
    assert drive.truth("vx").min() > 2
