"""The drives of `yardstick.py`, and what the lane keeper must show in each."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from riap_control import Config, Measurement, Output
from riap_control.files.roads import Road
from riap_control.sim.campaign.comparison import RecordedDrive
from riap_control.sim.deployment import Deployment

CONFIGS = Path(__file__).resolve().parents[1] / "config"
ORDINARY, RTK = CONFIGS / "ordinary.yaml", CONFIGS / "rtk.yaml"
REFERENCE = "default"
"""The drive that those with a quicker actuator are held against."""
PAST_THE_BOUNDS = ("motorway", "gust", "late", "slow")
"""These break an assumption of the certificate on purpose, so a false one is no miss."""
LINE = 500.0  # m along the road, where the stop line is or the speed limit begins
LIMIT = 14.0  # m/s: 50 km/h
LIMIT_TIME = 8.0  # s; when `set_speed_limit` is called
LIMIT_GRACE = 3.0  # s, on top of the braking itself, for the jerk limit and the speed loop's lag
CRUISE = 25.0  # m/s before the line or the limit
DECELERATION = 2.0  # m/s², the `speed.deceleration` of these drives


class Goal(NamedTuple):
    """A figure that must stay within limits on every seed, to the digits that are shown."""

    key: str
    text: str
    low: float = -math.inf
    high: float = math.inf
    digits: int = 2


class Case(NamedTuple):
    title: str
    file: Path | None
    speed: float
    duration: float
    values: dict[str, Any]
    goals: tuple[Goal, ...]
    road: Callable[[int], Road] | None = None
    """For each seed, in place of `sim.road`."""
    keeper: Callable[[Config], Deployment] = Deployment
    measure: Callable[[RecordedDrive], dict[str, float]] | None = None
    """Figures that the drive's summary does not have."""
    holds_speed: bool = False
    """The look-ahead controller holds `speed`. Otherwise it repeats the keeper's commands."""


def long_bend(seed: int) -> Road:
    """100 m of straight, a transition of 150 m, then a bend of 1,000 m radius to either side."""
    along = np.arange(0.0, 2000.0, 5.0)
    curvature = np.interp(along, [100.0, 250.0], [0.0, (1 if seed % 2 else -1) / 1000.0])
    heading = cumulative_trapezoid(curvature, along, initial=0)
    direction = np.column_stack([np.cos(heading), np.sin(heading)])
    return Road(cumulative_trapezoid(direction, along, axis=0, initial=0), None, None, "long bend")


def limited_to(speed: float) -> Callable[[int], Road]:
    """The long bend, with this limit from `LINE` on."""

    def road(seed: int) -> Road:
        bend = long_bend(seed)
        along = np.r_[0.0, np.cumsum(np.hypot(*np.diff(bend.centre, axis=0).T))]
        return replace(bend, speeds=np.where(along.round() < LINE, math.inf, speed))

    return road


class Capped(Deployment):
    """A keeper that is given a speed limit while it drives."""

    def step(self, measurement: Measurement, replan: bool = True, engaged: bool = True) -> Output:
        if measurement.time >= LIMIT_TIME:
            self.keeper.set_speed_limit(LIMIT)
        return super().step(measurement, replan, engaged)


def at_the_line(driven: RecordedDrive) -> dict[str, float]:
    progress, speeds = np.array(driven.progress), np.array(driven.speeds)
    # A car that never gets there has not shown that it keeps the limit.
    past = speeds[progress >= LINE]
    return {"short": LINE - progress.max(), "over": max(past, default=math.inf) - LIMIT}


def after_the_call(driven: RecordedDrive) -> dict[str, float]:
    due = LIMIT_TIME + (CRUISE - LIMIT) / DECELERATION + LIMIT_GRACE
    later = driven.speeds[round(due / driven.trace.config.control.period) :]
    return {"over": max(later, default=math.inf) - LIMIT}


def error(most: float) -> Goal:
    return Goal("max_error", "error {} m", high=most)


def braking(most: float) -> Goal:
    return Goal("max_braking", "braking {} m/s²", high=most, digits=1)


def least_speed(least: float) -> Goal:
    return Goal("min_speed", "least speed {} m/s", low=least, digits=1)


def certified(least: float) -> Goal:
    return Goal("certified", "certified {} %", low=least, digits=1)


def quick(title: str, values: dict[str, Any]) -> Case:
    """As fast and as accurate as the default car, to within what a seed's noise changes."""
    slower = Goal("slower", "slower by {} %", high=1.0, digits=1)
    worse = Goal("worse", "further off by {} m", high=0.01)
    return Case(title, None, 15.0, 30.0, WINDING | values, (certified(95.0), slower, worse))


HELD = {"speed.mode": "external", "sim.driver_lateral_acceleration": 0.0}
WINDING = {"sim.road": "winding:seed={seed}", "speed.target": 25.0}
COUNTRY = {"sim.road": "country", "speed.target": 25.0}
NARROW_PRIOR = {
    "tyres.front_stiffness": [85e3, 115e3], "tyres.rear_stiffness": [93.5e3, 126.5e3],
    "sim.front_stiffness": 1.0, "sim.rear_stiffness": 1.0,
}  # fmt: skip
"""±15 %. On the default ±35 % the keeper would not be doing 36 m/s when the gust comes."""
BRAKES = {"speed.deceleration": DECELERATION}
JERK = Goal("rms_longitudinal_jerk", "jerk {} m/s³ rms", high=1.1)
OVER = Goal("over", "over the limit by {} m/s", high=0.3)
SHORT = Goal("short", "short of the line by {} m", 0.0, 1.0)
CASES = {
    "motorway": Case(
        "`ordinary`, motorway, 2.5 % camber, 36 m/s", ORDINARY, 36.0, 60.0,
        HELD | {"sim.road": "motorway:length=3500,radius=900,seed={seed}", "sim.camber": 0.025},
        (error(0.45),), holds_speed=True,
    ),
    "gust": Case(
        "Default car, gust in a 1,000 m bend, 36 m/s", None, 36.0, 30.0,
        {"sim.gust_lateral": 0.85, "sim.gust_yaw": 0.2, "sim.gust_start": 15.0} | NARROW_PRIOR,
        (error(0.5), braking(2.5), least_speed(27.0)), long_bend, holds_speed=True,
    ),
    "junction": Case(
        "`ordinary`, junction of 6.5 m, 3.4 m/s", ORDINARY, 3.4, 30.0,
        HELD | {"sim.road": "junction:radius=6.5"}, (error(0.45),), holds_speed=True,
    ),
    "roundabout": Case(
        "`ordinary`, roundabout, 5.3 m/s", ORDINARY, 5.3, 30.0,
        HELD | {"sim.road": "roundabout"}, (error(0.5),), holds_speed=True,
    ),
    "late": Case(
        "Undeclared 0.26 s delay, 0.26 s lag, 24 m/s", None, 24.0, 60.0,
        HELD | {"sim.road": "motorway:seed={seed}", "sim.steering_delay": 0.26,
                "sim.steering_time_constant": 0.26},
        (error(0.45),), holds_speed=True,
    ),
    "slow": Case(
        "Undeclared 0.2 s, 0.15 s, 0.05 rad/s, 21 m/s", None, 21.0, 60.0,
        HELD | {"sim.road": "motorway:seed={seed}", "sim.steering_delay": 0.2,
                "sim.steering_time_constant": 0.15, "sim.steering_rate": 0.05},
        (error(0.45),), holds_speed=True,
    ),
    REFERENCE: Case("Default car, winding road", None, 15.0, 30.0, WINDING, (certified(95.0),)),
    "rate-5": quick("The same, 5 rad/s", {"steering.max_rate": 5.0}),
    "rate-100": quick("The same, 100 rad/s", {"steering.max_rate": 100.0}),
    "no-lag": quick("The same, 1 ms of lag", {"steering.time_constant": 0.001}),
    "instant": quick(
        "The same, 100 rad/s and 1 ms",
        {"steering.max_rate": 100.0, "steering.time_constant": 0.001},
    ),
    "camera": Case(
        "100 m camera, 0.15 m off, motorway, 28 m/s", None, 28.0, 60.0,
        {"sim.road": "motorway:radius=900,seed={seed}", "sim.camera_range": 100.0,
         "bounds.lane": 0.0015, "lane.open_end": True},
        (certified(90.0), Goal("mean_speed", "mean speed {} m/s", low=28.0, digits=0)),
    ),
    "stop-line": Case(
        "Stop line, from 25 m/s", None, CRUISE, 45.0, BRAKES,
        (SHORT, braking(DECELERATION)), limited_to(0.0), measure=at_the_line,
    ),
    "lane-limit": Case(
        "14 m/s along the lane, from 25 m/s", None, CRUISE, 40.0, BRAKES,
        (OVER, braking(DECELERATION)), limited_to(LIMIT), measure=at_the_line,
    ),
    "set-limit": Case(
        "14 m/s by `set_speed_limit`, from 25 m/s", None, CRUISE, 30.0, BRAKES,
        (OVER, braking(DECELERATION)), long_bend, Capped, after_the_call,
    ),
    "country-rtk": Case("`rtk`, country road", RTK, 10.0, 80.0, COUNTRY, (JERK,)),
    "country-ordinary": Case("`ordinary`, country road", ORDINARY, 10.0, 80.0, COUNTRY, (JERK,)),
}  # fmt: skip
