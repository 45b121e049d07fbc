"""The whole loop is stable over the range of delays, speeds and priors, whichever law steers."""

import numpy as np
import pytest
from closed_loop import QUIET, Drive

from riap_control import load_config
from riap_control.vehicle.control.design import prior_design
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car

pytestmark = pytest.mark.slow
CARS = [(0.0, 0.05), (0.0, 0.35), (0.2, 0.15), (0.3, 0.35), (0.45, 0.05), (0.45, 0.35)]


def settings(delay, width):
    ends = np.array([1 - width, 1 + width])
    return {
        "steering.delay": delay, "speed.target": 36.0,
        "tyres.front_stiffness": (1e5 * ends).tolist(),
        "tyres.rear_stiffness": (1.1e5 * ends).tolist(),
    }  # fmt: skip


def dies_away(drive):
    """From 3 cm, with no lasting swing."""
    early, late = (abs(drive.error(*span)).max() for span in ((0, 6), (11, 14)))
    return early < 0.035 and late < 0.004


@pytest.mark.parametrize(("delay", "width"), CARS)
def test_an_offset_dies_away_whether_or_not_the_speed_obeys(delay, width):
    for speed, held in ((5, True), (20, True), (36, True), (36, False)):
        drive = Drive(
            speed=float(speed), settings=settings(delay, width), start_offset=0.03, **QUIET,
            faults=f"speed={speed}" * held, front_stiffness=1, rear_stiffness=1,
        )  # fmt: skip
        assert dies_away(drive.run(14)), (speed, held)


@pytest.mark.parametrize(("delay", "speed"), [(0.2, 36), (0.45, 25), (0.45, 36)])
def test_it_dies_away_on_the_most_oversteering_car_too(delay, speed):
    drive = Drive(
        speed=float(speed), settings=settings(delay, 0.15), start_offset=0.03, **QUIET,
        faults=f"speed={speed}", front_stiffness=1.149, rear_stiffness=0.851,
    )  # fmt: skip
    assert dies_away(drive.run(14))


@pytest.mark.parametrize("sensor", ["", "no_steering"])
def test_it_dies_away_with_three_times_the_declared_lateness(sensor):
    drive = Drive(
        speed=24.0, settings={"speed.target": 24.0, "speed.mode": "external"}, faults=sensor,
        start_offset=0.3, steering_delay=0.35, steering_time_constant=0.3, **QUIET,
    ).run(25)  # fmt: skip
    assert abs(drive.error()).max() < 0.85 and abs(drive.error(20)).max() < 0.03
    # A certificate would bring back the quick gains, which these wheels cannot follow.
    assert not any(out.certified for out in drive.outputs[60:])


@pytest.mark.parametrize(("delay", "width"), CARS)
def test_the_tuned_gains_bear_more_delay_and_another_gain(delay, width):
    """By the eigenvalues of a loop with the extra delay in it, wherever a tube could close."""
    values = settings(delay, width)
    design = prior_design(load_config(overrides=values))
    later = Car.of(load_config(overrides=values | {"steering.delay": delay + 0.05}))
    cells, checked = design.cells.at_corners(), 0
    for loop in design.loops.values():
        for row in np.flatnonzero((design.speeds >= 5) & (loop.steady[:, 0, 0] < 1.0))[::8]:
            speed, gains = design.speeds[row : row + 1], loop.bank.gains[row]
            for car, factor in ((later, 1.0), (design.car, 0.8), (design.car, 1.3)):
                padded = np.pad(gains, (0, car.states - len(gains)))
                padded[: b.PHYSICAL] *= factor
                opened = b.open_loop(car, speed, cells.centre, cells.centre)
                transition = b.closed_loop(opened, padded[None]).transition
                assert abs(np.linalg.eigvals(transition)).max() < 1, (speed, factor)
                checked += 1
    assert checked > 20
