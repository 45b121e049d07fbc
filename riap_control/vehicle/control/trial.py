"""Asks the verifier about a car that corners steadily on the centre line, before any drive."""

import math
from functools import lru_cache

import numpy as np

from riap_control.arrays import Array
from riap_control.vehicle.certify.verify import Certificate, Rejection
from riap_control.vehicle.control.ancillary import Task, feedback_policy
from riap_control.vehicle.control.braking import braking_limits
from riap_control.vehicle.control.design import Design
from riap_control.vehicle.control.enclosure import EnclosureSearch
from riap_control.vehicle.control.feed_forward import FeedForward
from riap_control.vehicle.control.gain_schedule import usual_bank_error
from riap_control.vehicle.control.stop_profile import stop_commands
from riap_control.vehicle.lane import Lane
from riap_control.vehicle.lane.line import CELLS_PER_WHEELBASE, CentreLine
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.servo import CommandHistory
from riap_control.vehicle.model.speed_loop import SpeedCommand
from riap_control.vehicle.model.state import BoundedState, measurement_errors
from riap_control.vehicle.sensing.sideslip import SideslipObserver
from riap_control.vehicle.signals import Estimate

_PAST_CRAWL = 2.05  # crawl speeds: that of a car without a certificate


def trial(
    design: Design, with_vy: bool, lane: Lane, start: float, speed: float
) -> Certificate | Rejection:
    """The verdict on the feedback, at this place and speed."""
    task = steady_task(design, with_vy, lane, start, speed)
    return EnclosureSearch(design.car).judge(task, feedback_policy(task))


def steady_task(
    design: Design,
    with_vy: bool,
    lane: Lane,
    start: float,
    speed: float,
    commands: list[SpeedCommand] | None = None,
) -> Task:
    """Without `commands` the car keeps its speed, or stops if its guarantee asks for that."""
    car, middle = design.car, design.cells.middle
    estimate = Estimate(design.box, middle, bank_error=usual_bank_error(car))
    steady = speed, car.hardest
    if commands is None and car.verifies_stop:
        design.rows(np.array([0.0, speed]), with_vy)  # the braking goes by those that are ready
        most = braking_limits(design, with_vy, estimate.bank_error, car.config.speed.deceleration)
        commands = stop_commands(
            car, speed, steady, lambda v: float(np.interp(v, design.speeds, most))
        )
    commands = commands or [steady] * car.steps
    speeds = car.speed_loop.obedient_speeds(speed, commands)
    reference = FeedForward(car).reference(lane, start, speeds, middle, middle)
    centre, errors = reference.state[0].copy(), measurement_errors(car)
    radius = errors.copy()
    radius[b.HEADING] += 2 * errors[b.LATERAL] * abs(reference.curvature[0])
    if not with_vy:
        radius[b.SIDE_SPEED] = _unmeasured_vy(car, speed, centre, estimate)
    centre[b.ANGLE :], centre[b.COMMAND] = np.arctan(centre[b.ANGLE :]), 0.0
    state = BoundedState(
        0.0, lane, start, speed, centre, radius, errors, with_vy,
        lane_seen_from=start, past_rate=0.0,
        history=CommandHistory((-math.inf,), (centre.item(b.ANGLE),)),
    )  # fmt: skip
    rows = design.rows(speeds, with_vy)
    return Task(state, estimate, design, commands, reference, rows, (-math.inf, math.inf))


@lru_cache(maxsize=8)
def is_certifiable(design: Design, with_vy: bool) -> bool:
    """Whether a straight of `lane.width` is certified at the speed that the car would fall to."""
    car, config = design.car, design.car.config
    speed = float(design.round_down(np.array(_PAST_CRAWL * car.crawl_speed)))
    step = config.vehicle.wheelbase / CELLS_PER_WHEELBASE
    count = math.ceil(
        3 * speed * (config.control.horizon + speed / config.speed.deceleration) / step
    )
    zeros, half = np.zeros(count + 1), np.full(count, config.lane.width / 2)
    line = CentreLine(
        step=step,
        closed=False,
        position=step * np.arange(count + 1) + 0j,
        heading=zeros,
        curvature=zeros,
        fit_error=0.0,
        cell_error=zeros[1:],
        bulge=zeros,
    )
    lane = Lane(line, 0j, half, half)
    return isinstance(trial(design, with_vy, lane, 0.0, speed), Certificate)


def _unmeasured_vy(car: Car, speed: float, state: Array, estimate: Estimate) -> float:
    """The half-width at which the observer's interval settles."""
    observer = SideslipObserver(car)
    for _ in range(car.steps):
        observer.update(car.config.control.period, speed, float(state[b.YAW_RATE]), estimate)
    return (observer.high - observer.low) / 2
