"""Feedback gains, tuned against the tube at a few speeds, with and without a measured vy."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.linalg import solve_discrete_are

from riap_control.arrays import Array
from riap_control.linear.tube_problem import Models
from riap_control.vehicle import bicycle as b
from riap_control.vehicle.steady import steady_tube

T = TypeVar("T")
Job = Generator[None, None, T]
"""Work that pauses after each small slice, so that it can be spread over idle time."""

_ANCHORS = np.array([1.5, 3.0, 6.0, 10.0, 15.0, 20.0, 25.0, 32.0, 45.0])  # m/s, at full size
_COMFORTABLE = 0.72
"""The share of the room and of the steering rate that the steady tube may use unpunished."""
_ROUNDS = 80


def finish(job: Job[T]) -> T:
    """Run a job to its end."""
    while True:
        try:
            next(job)
        except StopIteration as end:
            return end.value


@dataclass(frozen=True)
class Gains:
    """Gains at anchor speeds, and the box of stiffness that they were tuned for."""

    speeds: Array
    rows: Array
    """(2, speeds, states): without vy, then with it."""
    box: Array

    def at(self, speeds: Array, with_vy: bool) -> Array:
        """(speeds, states): interpolated, and constant outside the anchors."""
        where, anchors = np.log(np.maximum(speeds, self.speeds[0])), np.log(self.speeds)
        return np.stack([np.interp(where, anchors, row) for row in self.rows[int(with_vy)].T], 1)


def anchor_speeds(car: b.Car) -> Array:
    """Speeds from a crawl to well past the target, which is one of them."""
    target = car.config.speed.target
    speeds = np.append(_ANCHORS * car.scale, [1.5 * target] if target > 35 * car.scale else [])
    speeds = np.append(car.crawl_speed, speeds[speeds > 1.3 * car.crawl_speed])
    if target > 1.3 * car.crawl_speed:
        speeds = np.append(speeds[np.abs(np.log(speeds / target)) > 0.12], target)
    return np.sort(speeds)


def tune(car: b.Car, box: Array, start: Gains | None = None) -> Job[Gains]:
    """Tune for `box`: from scratch, or from `start` at the speeds that the car will use."""
    cells = b.Cells.split(box, car.config.control.cells)
    speeds = anchor_speeds(car)
    target = car.config.speed.target
    rows = np.zeros((2, len(speeds), car.states)) if start is None else start.rows.copy()
    for i, speed in enumerate(speeds):
        if start is not None and not 0.35 * target <= speed <= 1.01 * target:
            continue
        here = speeds[i : i + 1]
        models = b.open_loop(car, here, cells.centre[cells.corners], cells.upper[cells.corners])
        cost = _cost(car, cells, here, models)
        best = rows[0, i]
        if start is None:
            guesses = [_lqr(car, speed, models, weight) for weight in (0.1, 1.0, 10.0)]
            best = min([*guesses, *rows[0, max(i - 1, 0) : i]], key=cost)
        for with_vy in (False, True):
            if start is not None and with_vy:
                best = rows[1, i]
            for size in (0.5, 0.3) if start is None else (0.3,):
                best = yield from _search(cost, best, size * _directions(car, speed, best, with_vy))
            rows[int(with_vy), i] = best
    return Gains(speeds, rows, box)


def _cost(car: b.Car, cells: b.Cells, speed: Array, models: Models) -> Callable[[Array], float]:
    config = car.config
    wheelbase = config.vehicle.wheelbase
    # Lanes with their own edges may be narrower than lane.width, and a tight loop tracks better.
    room = max((config.lane.width - config.vehicle.width) / 2, 0.1 * wheelbase)
    tight = min(room, 0.2 * wheelbase)
    ay = min(config.speed.max_lateral_acceleration, 0.1 * speed[0] ** 2 / wheelbase)
    max_rate = config.steering.max_rate
    usable_rate = min(max_rate, 1.0 / car.scale)

    def cost(gain: Array) -> float:
        tube = steady_tube(car, cells, speed, models, gain[None], ay)
        (reach, rate), (more_reach, more_rate) = tube.straight[0], tube.per_acceleration[0]
        use = max(reach / room, rate / max_rate)
        # First certify a straight with a margin, then the hardest bend, then leave both to spare.
        bend = min((0.95 * room - reach) / more_reach, (0.95 * max_rate - rate) / more_rate, ay)
        bend = max(bend, 0.0)
        shares = (reach + bend * more_reach) / tight, (rate + bend * more_rate) / usable_rate
        balance = (shares[0] ** 8 + shares[1] ** 8) ** 0.125
        return float(10 * max(use - _COMFORTABLE, 0.0) + 2 * (1 - bend / ay) + balance)

    return cost


def _lqr(car: b.Car, speed: float, models: Models, boldness: float) -> Array:
    """A first guess, which penalises the lateral error and the steering rate."""
    transition, output = models.transition[0].mean(axis=0), models.output[0, 0]
    n, wheelbase = car.states, car.config.vehicle.wheelbase
    course = np.zeros(n)
    course[[b.HEADING, b.SIDE_SPEED]] = speed, 1.0
    penalised = np.array([output[b.LATERAL], 0.3 * car.scale * course]) * 2.7 / wheelbase
    rate = output[b.RATE] / min(car.config.steering.max_rate, 1.0 / car.scale)
    weight = boldness * penalised.T @ penalised + np.outer(rate, rate)
    command = np.eye(n)[:, b.COMMAND : b.COMMAND + 1]
    cost_to_go = solve_discrete_are(
        transition, command, weight + 1e-9 * np.eye(n), np.eye(1) * 1e-6
    )
    # The state holds the next command, so its best value is read off the cost to go.
    gain = -cost_to_go[b.COMMAND] / cost_to_go[b.COMMAND, b.COMMAND]
    gain[[b.SIDE_SPEED, b.COMMAND]] = 0.0
    return gain


def _directions(car: b.Car, speed: float, gain: Array, with_vy: bool) -> Array:
    """The directions of the search. The older commands in the delay move together."""
    typical = np.abs(gain)
    typical[b.SIDE_SPEED] += 0.5 * typical[b.HEADING] / speed
    typical[b.YAW_RATE] += 0.05 * typical[b.HEADING] * car.scale
    typical[b.ANGLE :] += 0.3
    tuned = [b.LATERAL, b.HEADING, b.YAW_RATE, b.ANGLE, b.COMMAND + 1] + [b.SIDE_SPEED] * with_vy
    # The heading's direction scales the whole gain, which no single entry can do alone.
    directions = np.diag(typical)[tuned]
    directions[1, : b.ANGLE] = gain[: b.ANGLE]
    older = car.states - b.COMMAND - 2
    if older:
        together = np.zeros(car.states)
        together[-older:] = 0.3 / older
        directions = np.vstack((directions, together))
    return directions


def _search(cost: Callable[[Array], float], start: Array, directions: Array) -> Job[Array]:
    """Nelder-Mead. SciPy's cannot pause between evaluations."""

    def scored(point: Array) -> Job[tuple[float, Array]]:
        yield
        value = cost(point)
        return (value if math.isfinite(value) else math.inf), point

    simplex = []
    for point in (start, *(start + directions)):
        simplex.append((yield from scored(point)))
    for _ in range(_ROUNDS):
        simplex.sort(key=lambda vertex: vertex[0])
        (lowest, best), (highest, worst) = simplex[0], simplex[-1]
        if highest - lowest < 2e-3 * lowest:
            break
        middle = sum(point for _, point in simplex[:-1]) / len(directions)
        trial = yield from scored(2 * middle - worst)
        if trial[0] < lowest:
            further = yield from scored(3 * middle - 2 * worst)
            trial = further if further[0] < trial[0] else trial
        elif trial[0] >= simplex[-2][0]:
            trial = yield from scored((middle + (trial[1] if trial[0] < highest else worst)) / 2)
        if trial[0] < highest:
            simplex[-1] = trial
        else:
            for i in range(1, len(simplex)):
                simplex[i] = yield from scored((best + simplex[i][1]) / 2)
    return min(simplex, key=lambda vertex: vertex[0])[1]
